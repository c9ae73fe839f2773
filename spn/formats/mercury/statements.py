"""A Mercury script as blocks of statements. A block is parsed only when it is needed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from spn.errors import ModelError, Position, near_miss
from spn.formats.common import formulas
from spn.formats.common.document import COMMENT, Document
from spn.formats.common.nodes import named
from spn.language.mistakes import decimal_comma
from spn.language.syntax import Call, Expression, Name, Text

_STRING = r'"[^"]*"|[“„”][^"“„”]*["“”]'
_HEAD = re.compile(r"\s*(?:(\w+)\s+(\w+)\s*(?:\([^()]*\)\s*)?|(main)\s*)\Z")
_CONTROL = re.compile(r"(?:\A|[;{}])\s*(for|if|while)\b[^;{}]*\{")


@dataclass(frozen=True)
class Block:
    """`kind name { … }`, with the offsets of its inside."""

    kind: str
    name: str
    position: Position
    start: int
    end: int


@dataclass(frozen=True)
class Statement:
    """`keyword name(arguments);` or `keyword name = value;`. An assignment has no keyword."""

    keyword: str
    name: Name
    call: Call
    value: Expression | None = None

    def error(self, cause: str, hint: str = "") -> ModelError:
        return ModelError.at(self.name.position, cause, hint)


class Script:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.text = re.sub(f"({_STRING})|{COMMENT}", _without_comment, document.text)
        self.bare = re.sub(_STRING, lambda match: _blank(match[0]), self.text)
        self.blocks: list[Block] = []
        self.outside: list[tuple[int, int]] = []  # the stretches between blocks
        self._split()

    def _split(self) -> None:
        depth = last = opened = 0
        for brace in re.finditer("[{}]", self.bare):
            depth += 1 if brace[0] == "{" else -1
            if depth < 0:
                raise ModelError.at(self.document.at(brace.start()), "this '}' closes nothing")
            if brace[0] == "{" and depth == 1:
                opened = brace.start()
            elif depth == 0:
                start = max(last, self.bare.rfind(";", last, opened) + 1)
                if not (head := _HEAD.match(self.bare, start, opened)):
                    cause = "expected the start of a block, such as SPN Name { or main {"
                    raise ModelError.at(self._first_word(start), cause, "Is a ';' missing?")
                kind, name = head[1] or "main", named(head[2] or "").word
                where = self._first_word(start)
                self.blocks.append(Block(kind, name, where, opened + 1, brace.start()))
                self.outside.append((last, start))
                last = brace.end()
        if depth:
            raise ModelError.at(self.document.at(opened), "this '{' is never closed")
        self.outside.append((last, len(self.text)))

    def _first_word(self, offset: int) -> Position:
        match = re.compile(r"\S").search(self.text, offset)
        return self.document.at(match.start() if match else offset)

    def statements(self, start: int, end: int) -> Iterator[Statement]:
        def locate(offset: int) -> Position:
            return self.document.at(start + offset)

        if control := _CONTROL.search(self.bare[start:end]):
            cause = f"spn cannot read a model that is built with '{control[1]}'"
            hint = "Write the statements out, or use the loops of the .net language."
            raise ModelError.at(locate(control.start(1)), cause, hint)
        for tree in formulas.parse_tree(self.text[start:end], "script", locate).children:
            *keyword, label, last = tree.children
            name = named(label.rstrip("="), where := locate(label.start_pos))
            call, value = Call(name.word, position=where), None
            if tree.data != "statement":
                value = formulas.build(last, locate)
            elif last is not None:
                call = formulas.build_call(name.word, last.children, where, locate)
            yield Statement("".join(keyword), name, call, value)


def settings(call: Call, *known: str, unnamed: bool = False) -> dict[str, Expression]:
    """The arguments of `call` by their names, which are `known` ones in any letter case."""
    for argument in call.arguments if not unnamed else ():
        if comma := decimal_comma(argument.position):
            raise ModelError(comma)
        raise ModelError.at(argument.position, "this argument needs a name", _expected(known))
    spelled, given = {word.lower(): word for word in known}, {}
    for key, value in call.keywords:
        if key.lower() not in spelled:
            hint = near_miss(key, known) or _expected(known)
            raise ModelError.at(value.position, f"spn cannot tell what '{key}' means here", hint)
        if spelled[key.lower()] in given:
            raise ModelError.at(value.position, f"'{key}' is given twice")
        given[spelled[key.lower()]] = value
    return given


def unquoted(node: Expression | None) -> Expression | None:
    """The formula that `node` is, or that it holds in quotes."""
    if isinstance(node, Text) and (at := node.position):
        return formulas.parse(node.value, Position(at.file, at.line, at.column + 1, at.text))
    return node


def _expected(known: tuple[str, ...]) -> str:
    return f"It reads {', '.join(known)}." if known else ""


def _without_comment(match: re.Match[str]) -> str:
    return match[1] or _blank(match[0])


def _blank(text: str) -> str:
    return re.sub(".", " ", text)
