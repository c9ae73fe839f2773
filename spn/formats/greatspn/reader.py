"""GreatSPN projects (.PNPRO)."""

import re
from typing import Any

from spn.formats.common import formulas
from spn.formats.common.densities import distribution
from spn.formats.common.elements import Element
from spn.formats.common.formulas import field
from spn.formats.common.net import COLOURS, Net
from spn.formats.common.nodes import INFINITE, call, named, operation, with_parts
from spn.language import syntax
from spn.language.printer import print_expression
from spn.language.syntax import Call, Expression, Number, Operation
from spn.model.expressions import COMPARISONS

_LAWS = {  # the densities of general transitions, with the language's names for their arguments
    "I": ("deterministic", "value"),
    "Uniform": ("uniform", "min", "max"),
    "Erlang": ("erlang", "rate", "k"),
}
_NO_MEASURE = ("STAT", "RG", "TRG")  # these ask for a listing
_COEFFICIENT = re.compile(r"(?<=[\w.])\s+(?=[PEX]\{)|(?<=[0-9])(?=[PEX]\{)")


def read(root: Element) -> syntax.File:
    pages = {page.need("name"): page for page in root.all("gspn")}
    if not pages:
        raise root.error("this <project> holds no GreatSPN net (<gspn>)")
    if len(pages) < len(root.all("gspn")):
        raise root.error("two nets have the same name")
    page = root.document.choose(pages)
    studies = [m for m in root.all("measures") if m.get("gspn-name") == page.get("name")]
    return _Reader(page, studies).read()


class _Reader:
    def __init__(self, page: Element, studies: list[Element]) -> None:
        self.page, self.studies, self.net = page, studies, Net(page.document.file)
        self.nodes = [node for group in page.all("nodes") for node in group.children]
        self.reals = {
            x.get("name") for x in self.nodes if "REAL" in (x.get("consttype"), x.get("type"))
        }

    def read(self) -> syntax.File:
        for node in self.nodes:
            if node.get("domain"):
                cause = f"'{node.get('name')}' has colours (the domain {node.get('domain')})"
                raise node.error(cause, COLOURS)
            if node.get("type") in ("CONTINUOUS", "CONT"):
                raise node.error(
                    f"spn cannot represent the continuous {node.tag} '{node.get('name')}'"
                )
        readers = {
            "constant": self._constant,
            "template": self._template,
            "place": self._place,
            "transition": self._transition,
        }
        for tag, reader in readers.items():
            for node in self.nodes:
                if node.tag == tag:
                    reader(node, named(node.need("name"), node.position))
        known = (*readers, "text-box", "color-class", "color-var")
        for node in self.nodes:
            if node.tag not in known:
                raise node.error(f"spn cannot represent GreatSPN's <{node.tag}>")
        for group in self.page.all("edges"):
            for arc in group.children:
                self._arc(arc)
        self._measures()
        return self.net.finish(self.page.get("name"))

    def _whole(self, element: Element, attribute: str) -> Expression | None:
        node = field(element, attribute)
        return node and _rounded(node)

    def _real(self, element: Element, attribute: str) -> Expression | None:
        node = field(element, attribute)
        return node and self._comparing(node)

    def _comparing(self, node: Expression) -> Expression:
        """A comparison without a real number in it works in whole numbers."""
        if isinstance(node, Operation) and node.operator in COMPARISONS:
            real = any(
                (isinstance(x, Number) and not isinstance(x.value, int))
                or (isinstance(x, syntax.Name) and x.word in self.reals)
                for x in syntax.walk(node)
            )
            if not real:
                return _rounded(node)
        return with_parts(node, self._comparing)

    def _constant(self, node: Element, name: syntax.Name) -> None:
        read = self._real if name.word in self.reals else self._whole
        self.net.define(name, read(node, "value"))

    def _template(self, node: Element, name: syntax.Name) -> None:
        """Its value is the one that the project last gave it, if there is one."""
        saved = [
            (item, "single-val")
            for study in self.studies
            for group in study.all("assignments")
            for item in group.children
            if item.get("varname") == name.word and item.get("bind-model") == "SINGLE_VALUE"
        ]
        read = self._real if name.word in self.reals else self._whole
        value = next(filter(None, (read(*x) for x in [*saved, (node, "last-binding")])), None)
        if value:
            shown = print_expression(value)
            note = f"the template {name.word} is {shown}, as last saved, unless it is set"
            self.net.warn(node.position, note)
        self.net.define(name, value)

    def _place(self, node: Element, name: syntax.Name) -> None:
        self.net.place(node.need("name"), name, self._whole(node, "marking"))

    def _transition(self, node: Element, name: syntax.Name) -> None:
        if node.get("delay").startswith("FN:") and node.get("type") != "IMM":
            raise node.error(f"spn cannot represent the external function '{node.get('delay')}'")
        clauses: dict[str, Any] = {"guard": self._real(node, "guard")}
        match node.need("type"):
            case "IMM":
                clauses["weight"] = self._real(node, "weight")
                clauses["priority"] = self._whole(node, "priority")
            case "EXP":
                rate = self._real(node, "delay") or Number(1)
                clauses["lifetime"] = call("exponential", rate=rate, at=node.position_of("delay"))
                infinite = node.get("nservers", "Infinite") == "Infinite"
                servers = INFINITE if infinite else self._whole(node, "nservers")
                clauses["servers"] = self.net.servers(name, servers, rate, "GreatSPN")
            case "GEN":
                clauses["lifetime"] = _law(node)
            case kind:
                raise node.error(f"spn cannot represent a transition of the type '{kind}'")
        self.net.transition(node.need("name"), name, **clauses)

    def _arc(self, arc: Element) -> None:
        kind, tail = arc.get("kind") or arc.need("type"), arc.need("tail")
        if kind not in ("INPUT", "OUTPUT", "INHIBITOR"):
            raise arc.error(f"spn cannot represent an arc of the kind '{kind}'")
        ends = tail, arc.need("head")
        self.net.arc(ends, self._whole(arc, "mult"), arc.position, kind == "INHIBITOR")
        if isinstance(self.net.nodes[tail], syntax.Name) == (kind == "OUTPUT"):
            raise arc.error(f"an {kind} arc cannot start at '{tail}'")

    def _measures(self) -> None:
        seen: set[Expression] = set()
        others, names, everything = [], set(), False
        for item in (x for s in self.studies for g in s.all("formulas") for x in g.children):
            language, where = item.get("language"), item.position_of("expr")
            if language == "ALL":
                everything = True
            elif language not in ("PERFORMANCE_INDEX", *_NO_MEASURE):
                others.append(f"the {language} formulas")
            elif language == "PERFORMANCE_INDEX":
                value = formulas.formula(_COEFFICIENT.sub("*", item.get("expr")), where)
                word = item.get("comment")
                word = word if word.isidentifier() and word not in names else ""
                if value and _is_conditional(value):
                    others.append(item.get("expr"))
                elif value and (word or value not in seen):
                    seen.add(value)
                    names.add(word)
                    self.net.metric(named(word, where), self._comparing(value), where)
        if everything and not self.net.metrics:
            self._basic_measures()
        self.net.skipped(others, "spn reads only sums of P{…}, E{…} and X{…} without conditions")

    def _basic_measures(self) -> None:
        """GreatSPN's "all measures": each place's mean and each transition's throughput."""
        for place in self.net.places:
            self.net.metric(None, syntax.Measure("E", (syntax.Tokens(place.name),)), place.position)
        for name in (draft.name for draft in self.net.transitions):
            self.net.metric(None, syntax.Measure("throughput", (name,)), name.position)


def _rounded(node: Expression) -> Expression:
    """`node` with GreatSPN's division of whole numbers, which drops the remainder."""
    if isinstance(node, Call) and node.function in ("floor", "ceil"):  # these take real numbers
        return node
    node = with_parts(node, _rounded)
    if not (isinstance(node, Operation) and node.operator == "/"):
        return node
    first, *divisors = node.operands
    quotient = operation("/", first, operation("*", *divisors), at=node.position)
    return call("floor", quotient, at=node.position)


def _is_conditional(node: Expression) -> bool:
    """In `E{#A / #B > 0}` the stroke means "given that", and reads here as a division."""
    return any(
        isinstance(x, syntax.Measure)
        and x.kind != "P"
        and getattr(x.arguments[0], "operator", "") in (*COMPARISONS, "and", "or")
        for x in syntax.walk(node)
    )


def _law(node: Element) -> Expression:
    where = node.position_of("delay")
    density = formulas.parse(node.get("delay"), where)
    if density is None:
        raise node.error(f"the general transition '{node.get('name')}' has no density")
    return distribution(density, _LAWS)
