"""A fault tree on its way to a syntax tree.

A basic event is a part of the bundled library, and a gate is a `let` that holds while the gate has
failed. Names stay as the file spells them, since any text is a name in back quotes.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from spn.errors import ModelError, Position, Problem, listing, near_miss
from spn.formats.common.nodes import call, operation, rewrite, tidy
from spn.language import limits, syntax
from spn.language.syntax import Call, Expression, Name, Number


@syntax.node_class
class Failed(Name):
    """The condition that a gate or an event has failed. It may be defined later."""


class _Node(NamedTuple):
    statement: syntax.Let | syntax.Part | syntax.Param
    inputs: tuple[Name, ...]


def failed(name: Name) -> Failed:
    return Failed(name.word, position=name.position)


def voting(least: int, inputs: Iterable[Expression], at: Position | None = None) -> Expression:
    """The condition that so many of `inputs` hold, as the plainest gate that says it."""
    every = tuple(inputs)
    if not 0 < least <= len(every):
        return Number(least <= 0)
    if least in (1, len(every)):
        return operation("or" if least == 1 else "and", *every, at=at)
    return call("atleast", least, *every, at=at)


class Tree:
    """Any expression that it is given may hold `failed(name)`."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.definitions: list[syntax.Definition] = []  # parameters, and what follows from them
        self.metrics: list[syntax.Metric] = []
        self.warnings: list[str] = []
        self.labels: dict[str, str] = {}  # descriptions, by name
        self.links: list[syntax.Link] = []
        self.nodes: dict[str, _Node] = {}

    def warn(self, where: Position | None, message: str) -> None:
        place = replace(where, column=0) if where else self.file
        self.warnings.append(f"{place}: {message}")

    def gate(self, name: Name, formula: Expression) -> None:
        self._add(syntax.Let(name, formula, position=name.position), _inputs(formula))

    def part(self, name: Name, component: Call, inputs: Iterable[Name] | None = None) -> None:
        """A basic event or a gate with a state: any component that has `failed`.

        Its `inputs`, which must not lead back to it, are by default all that it reads.
        """
        read = _inputs(component) if inputs is None else tuple(inputs)
        self._add(syntax.Part(name, component, position=name.position), read)

    def house(self, name: Name, value: bool) -> None:
        """An event that is switched on or off, as by --set."""
        self._add(syntax.Param(name, Number(value), position=name.position), ())

    def metric(self, word: str, value: Expression, at: Position | None = None) -> None:
        self.metrics.append(syntax.Metric(Name(word, position=at), value, position=at))

    def _add(
        self, statement: syntax.Let | syntax.Part | syntax.Param, inputs: tuple[Name, ...]
    ) -> None:
        name = statement.name
        if name.word in self.nodes:
            raise defined_twice(name, self.nodes[name.word].statement.position)
        self.nodes[name.word] = _Node(statement, inputs)

    def tops(self) -> list[Name]:
        """The gates that no other reads."""
        read = {name.word for node in self.nodes.values() for name in node.inputs}
        gates = (x for x, _ in self.nodes.values() if isinstance(x, syntax.Let))
        return [gate.name for gate in gates if gate.name.word not in read]

    def check(self) -> None:
        """Refuse a name that is not defined, and a circle."""
        statements = (*(node.statement for node in self.nodes.values()), *self.metrics)
        used = (*(x for node in self.nodes.values() for x in node.inputs), *_inputs(*statements))
        unknown = {x.word: x for x in reversed(used) if x.word not in self.nodes}
        problems = [
            Problem(f"'{word}' is not defined", name.position, near_miss(word, self.nodes))
            for word, name in list(unknown.items())[::-1][: limits.PROBLEMS]
        ]
        if problems:
            raise ModelError(*problems)
        self.below(self.nodes)

    def below(self, tops: Iterable[str]) -> list[str]:
        """`tops` and all that they read, depth first, each where it is first met."""
        found: dict[str, None] = {}
        for top in tops:
            path = {} if top in found else {top: iter(self.nodes[top].inputs)}
            found[top] = None
            while path:
                name = next(path[next(reversed(path))], None)
                if name is None:
                    path.popitem()
                elif name.word in path:
                    circle = list(path)[list(path).index(name.word) :]
                    hint = f"The circle runs through {listing(circle)}." * (len(circle) > 1)
                    raise ModelError.at(name.position, f"'{name.word}' is its own input", hint)
                elif name.word not in found:
                    found[name.word] = None
                    path[name.word] = iter(self.nodes[name.word].inputs)
        return list(found)

    def finish(self, title: str = "", tops: Iterable[str] | None = None) -> syntax.File:
        """Parameters, gates from the top down, parts and metrics; only those below any `tops`."""
        self.check()
        if tops is None:
            tops = (*(top.word for top in self.tops()), *self.nodes)
        kept = [self.nodes[word].statement for word in self.below(tops)]
        kinds = (syntax.Param, syntax.Let, syntax.Part)
        nodes = (x for kind in kinds for x in kept if isinstance(x, kind))
        statements = map(self._resolved, (*self.definitions, *nodes, *self.metrics))
        return syntax.File(
            (syntax.Import("parts", library=True), *statements),
            tidy(title) or None,
            warnings=tuple(self.warnings),
            labels=self.labels,
            links=tuple(self.links),
        )

    def _resolved(
        self, statement: syntax.Definition | syntax.Part | syntax.Metric
    ) -> syntax.Statement:
        def change(node: Expression) -> Expression:
            if not isinstance(node, Failed):
                return node
            name = Name(node.word, position=node.position)
            part = isinstance(self.nodes[node.word].statement, syntax.Part)
            return Name("failed", owner=name, position=node.position) if part else name

        if isinstance(statement, syntax.Part):
            return replace(statement, call=rewrite(statement.call, change))  # type: ignore[arg-type]
        if statement.value is None:
            return statement
        return replace(statement, value=rewrite(statement.value, change))


def defined_twice(name: Name, other: Position | None) -> ModelError:
    hint = ""
    if other and other.line:
        same = name.position and name.position.file == other.file
        hint = f"The other is {'on line ' if same else f'at {other.file}:'}{other.line}."
    return ModelError.at(name.position, f"'{name.word}' is defined twice", hint)


def repeated(names: Iterable[Name]) -> Name | None:
    """The first that has come before."""
    seen: set[str] = set()
    for name in names:
        if name.word in seen:
            return name
        seen.add(name.word)
    return None


def check_notation(text: str, at: Position) -> None:
    """Refuse a number that is written as in a spreadsheet."""
    if percent := re.fullmatch(r"([0-9]*[.,]?[0-9]+)\s*%", text):
        share = float(percent[1].replace(",", ".")) / 100
        raise ModelError.at(at, f"'{text}' is a percentage", f"Write {share:.12g}.")
    if comma := re.fullmatch(r"([-+]?[0-9]+),([0-9]+)([eE][-+]?[0-9]+)?", text):
        thousands = len(comma[2]) == 3 and not comma[3] and comma[1].strip("+-0")
        other = f" for a fraction, or {text.replace(',', '')}" if thousands else ", with a point"
        hint = f"Write {text.replace(',', '.')}{other}."
        raise ModelError.at(at, f"'{text}' looks like a number with a decimal comma", hint)


def _inputs(*roots: syntax.Node) -> tuple[Name, ...]:
    return tuple(_failures(roots))


def _failures(roots: Iterable[syntax.Node]) -> Iterator[Failed]:
    return (node for node in syntax.walk(*roots) if isinstance(node, Failed))
