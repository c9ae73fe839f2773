"""TimeNET's .TN text: records for the net, and then the formulas that they refer to."""

import re
from dataclasses import dataclass

from spn.errors import ModelError, Position
from spn.formats.common import formulas
from spn.formats.common.document import Document
from spn.formats.common.net import Net, arc
from spn.formats.common.nodes import named
from spn.formats.timenet import edspn
from spn.language import syntax
from spn.language.syntax import Expression

_PARAMETERS = ("DEFINITION_PARAMETER", "MARKPAR", "DELAYPAR")
_FORMULAS = {  # how many names come before each formula
    **dict.fromkeys(("EXP_DELAY", "DET_DELAY", "GEN_DELAY", "WEIGHT", "FUNCTION"), 1),
    "MEASURE": 1,
    "DELAYPAR_DEF": 1,
    "CARDINALITY": 3,
}
_ARCS = {"INPARCS": "inputs", "OUTPARCS": "outputs", "INHARCS": "inhibitors"}
_KEYWORDS = "|".join((*_PARAMETERS, *_FORMULAS, "PLACE", "TRANSITION"))
_RECORD = re.compile(rf"^[^\S\n]*({_KEYWORDS}|[A-Z_]+:)(?=\s)", re.MULTILINE)
_ELSEWHERE = ("<MD>", "<PMF>")


@dataclass
class _Word:
    text: str
    position: Position

    @property
    def formula(self) -> Expression | None:
        return formulas.formula(self.text, self.position)


class _Record:
    """The words from one keyword to the next."""

    def __init__(self, document: Document, text: str, head: re.Match[str], end: int) -> None:
        self.document, self.text, self.at, self.end = document, text, head.end(), end
        self.keyword, self.position = head[1], document.at(head.start(1))

    def word(self, what: str) -> _Word:
        match = re.compile(r"\S+").search(self.text, self.at, self.end)
        if not match:
            raise ModelError.at(self.position, f"this {self.keyword} ends before its {what}")
        self.at = match.end()
        return _Word(match[0], self.document.at(match.start()))

    def count(self, what: str) -> int:
        word = self.word(what)
        if not re.fullmatch("[0-9]{1,9}", word.text):
            raise ModelError.at(word.position, f"expected the {what}, not '{word.text}'")
        return int(word.text)

    def rest(self) -> _Word:
        text = self.text[self.at : self.end].lstrip()
        return _Word(text, self.document.at(self.end - len(text)))


def read(document: Document) -> syntax.File:
    document.check_single()
    return _Reader(document).read()


class _Reader:
    def __init__(self, document: Document) -> None:
        text = re.sub(r"(?m)^[^\S\n]*--.*", lambda match: " " * len(match[0]), document.text)
        heads = list(_RECORD.finditer(text))
        ends = [*(head.start() for head in heads[1:]), len(text)]
        self.records = [_Record(document, text, *pair) for pair in zip(heads, ends, strict=False)]
        self.document, self.net = document, Net(document.file)
        self.formulas: dict[tuple[str, ...], _Word] = {}

    def _all(self, *keywords: str) -> list[_Record]:
        return [record for record in self.records if record.keyword in keywords]

    def read(self) -> syntax.File:
        net = self.net
        self._check_header()
        for record in self._all(*_FORMULAS):
            names = [record.word("name").text for _ in range(_FORMULAS[record.keyword])]
            if (key := (record.keyword, *names)) in self.formulas:
                raise ModelError.at(record.position, f"{' '.join(key)} is given twice")
            self.formulas[key] = record.rest()
        for record in self._all(*_PARAMETERS):
            name, value = record.word("name"), record.word("value")
            value = self.formulas.pop(("DELAYPAR_DEF", name.text), value)
            net.define(named(name.text, name.position), value.formula)
        for record in self._all("PLACE"):
            name = record.word("name")
            net.place(None, named(name.text, name.position), record.word("marking").formula)
        for record in self._all("TRANSITION"):
            self._transition(record)
        measures = edspn.Measures(net)
        for (keyword, *names), word in self.formulas.items():
            if keyword != "MEASURE":
                cause = f"nothing in the net refers to {keyword} {' '.join(names)}"
                raise ModelError.at(word.position, cause)
            measures.add(named(names[0], word.position), formulas.parse(word.text, word.position))
        return net.finish()

    def _check_header(self) -> None:
        """The counts reveal a file that is cut short."""
        for record in self._all("NET_TYPE:"):
            if (kind := record.word("type")).text.upper() not in ("EDSPN", "DSPN", "GSPN"):
                raise ModelError.at(kind.position, f"spn cannot read a net of type '{kind.text}'")
        counted = {"PLACES:": "PLACE", "TRANSITIONS:": "TRANSITION", "REWARD_MEASURES:": "MEASURE"}
        for record in self._all(*counted):
            stated, keyword = record.count("count"), counted[record.keyword]
            found = len(self._all(keyword))
            if found < stated or (found > stated and keyword != "MEASURE"):
                cause = f"the header announces {stated} of {keyword}, but the file has {found}"
                raise ModelError.at(record.position, cause)

    def _resolved(self, word: _Word, *key: str) -> _Word:
        if word.text not in _ELSEWHERE:
            return word
        if key not in self.formulas:
            raise ModelError.at(word.position, f"the formula {' '.join(key)} is missing")
        return self.formulas.pop(key)

    def _transition(self, record: _Record) -> None:
        fields = ("name", "delay", "server type", "kind", "firing policy", "priority")
        label, delay, servers, kind, memory, priority = map(record.word, fields)
        name, guard = (
            named(label.text, label.position),
            self.formulas.pop(("FUNCTION", label.text), None),
        )
        clauses = {"guard": guard and guard.formula}
        if kind.text == "IM":
            weight = self._resolved(delay, "WEIGHT", label.text)
            clauses |= {"weight": weight.formula, "priority": priority.formula}
        elif kind.text in ("EXP", "DET", "GEN"):
            delay = self._resolved(delay, f"{kind.text}_DELAY", label.text)
            law = formulas.parse(delay.text, delay.position)
            clauses |= edspn.timing(self.net, name, kind.text, law, servers.text, memory.text)
        else:
            cause = f"spn cannot represent a transition of the kind '{kind.text}'"
            raise ModelError.at(kind.position, cause)
        draft = self.net.transition(None, name, **clauses)
        for keyword, side in _ARCS.items():
            while (word := record.word(keyword)).text != keyword:  # past the drawing's coordinates
                if not re.fullmatch(r"[-+0-9.,eE]+", word.text):
                    raise ModelError.at(word.position, f"expected {keyword}, not '{word.text}'")
            for _ in range(record.count("number of arcs")):
                count, place = record.word("multiplicity"), record.word("place")
                count = self._resolved(count, "CARDINALITY", keyword[:-1], label.text, place.text)
                for _ in range(2 * record.count("number of bends")):
                    record.word("coordinates")
                amount = edspn.multiplicity(count.formula)
                getattr(draft, side).append(arc(named(place.text).word, amount, place.position))
        if (extra := record.rest()).text:
            raise ModelError.at(extra.position, f"unexpected '{extra.text.split()[0][:40]}'")
