"""The syntax tree of a model: what the parser and the importers build, and the printer prints.

Every node takes `position=`, which equality ignores. A node without one is reported at the
nearest statement that has one. For example:

    File((
        Place(Name("Up"), Number(2)),
        Transition(
            Name("Fail"),
            inputs=(Arc(Name("Up")),),
            lifetime=Call("exponential", keywords=(("mean", Number(500)),)),
            servers=Number(math.inf),
        ),
        Metric(Name("A"), Measure("P", (Operation(">", (Tokens(Name("Up")), Number(0))),))),
    ))
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Literal, TypeVar, dataclass_transform

from spn.errors import Position
from spn.model.automaton import Memory

RESERVED = frozenset(
    {"after", "immediate", "when", "unless", "case"}
    | {"and", "or", "not", "if", "then", "else", "true", "false"}
)
FUNCTIONS = (
    *("min", "max", "abs", "floor", "ceil", "sqrt", "exp", "log", "log10", "sin", "cos"),
    *("asin", "acos", "atan", "atleast"),
)
AGGREGATES = {"sum": "+", "all": "and", "any": "or"}

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def node_class(kind: type[T]) -> type[T]:
    """A dataclass that only mypy holds frozen, and whose other methods are those of `Node`.

    Classes and nodes are then both made several times as fast, and start-up is made of these.
    """
    return dataclass(eq=False, repr=False)(kind)


@node_class
class Node:
    position: Position | None = field(default=None, compare=False, repr=False, kw_only=True)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _content(self) == _content(other)

    def __hash__(self) -> int:
        return hash(_content(self))

    def __repr__(self) -> str:
        shown = (f"{x.name}={getattr(self, x.name)!r}" for x in fields(self) if x.repr)
        return f"{type(self).__name__}({', '.join(shown)})"


def _content(node: Node) -> tuple[object, ...]:
    kind: type = type(node)
    return tuple([getattr(node, name) for name in _compared(kind)])


@cache
def _compared(kind: type) -> list[str]:
    return [x.name for x in fields(kind) if x.compare]


@node_class
class Number(Node):
    """Also `true`, `false` and, as `math.inf`, the `inf` of `servers inf`."""

    value: float


@node_class
class Text(Node):
    """A file or column name in quotes."""

    value: str


@node_class
class Name(Node):
    """`owner.word[indices]`. Any string will do as a word."""

    word: str
    indices: tuple[Expression, ...] = ()
    owner: Name | None = None


@node_class
class Tokens(Node):
    """`#place`."""

    place: Name


@node_class
class Operation(Node):
    """One of `+ - * / % and or`, from left to right over two operands or more; `^ = != < <= > >=`
    over two; `neg` or `not` over one; or `if` over three."""

    operator: str
    operands: tuple[Expression, ...]


@node_class
class Call(Node):
    """One of `FUNCTIONS`, a distribution such as `weibull` or `scipy.fisk`, or a component."""

    function: str
    arguments: tuple[Expression, ...] = ()
    keywords: tuple[tuple[str, Expression], ...] = ()


@node_class
class Items(Node):
    """`[a, b, c]`."""

    items: tuple[Expression, ...]


@node_class
class Range(Node):
    """`index in first..last`."""

    index: str
    first: Expression
    last: Expression


@node_class
class Aggregate(Node):
    """`function(over: body)`, for one of `AGGREGATES`."""

    function: str
    over: Range
    body: Expression


@node_class
class Measure(Node):
    """`kind{…}`. The arguments of `reach` are the goal and then `before`."""

    kind: str
    arguments: tuple[Expression, ...]


Expression = Number | Text | Name | Tokens | Operation | Call | Items | Aggregate | Measure


@node_class
class Definition(Node):
    """A statement that gives a name a value, or a start value."""

    name: Name
    value: Expression | None = None


class Param(Definition):
    """Without a value, it must be set from outside."""


class Place(Definition):
    """Without a value, it starts empty."""


class Real(Definition):
    """A real variable. Without a value, it starts at 0."""


class Random(Definition):
    """Its value is a distribution."""


class Let(Definition):
    """A named expression, list or distribution."""


@node_class
class Var(Definition):
    """An integer variable, or one that takes the named `values`."""

    values: tuple[str, ...] = ()


@node_class
class Arc(Node):
    place: Name
    multiplicity: Expression | None = None


@node_class
class Case(Node):
    """One outcome: `assignments`, and for a transition also `outputs`."""

    outputs: tuple[Arc, ...] = ()
    assignments: tuple[tuple[Name, Expression], ...] = ()
    probability: Expression | None = None


@node_class
class Transition(Node):
    """A transition or an event. It is immediate without a lifetime; `None` leaves a clause out."""

    name: Name
    inputs: tuple[Arc, ...] = ()
    cases: tuple[Case, ...] = (Case(),)
    lifetime: Expression | None = None
    guard: Expression | None = None
    inhibitors: tuple[Arc, ...] = ()
    servers: Expression | None = None
    memory: Memory | None = None
    speed: Expression | None = None
    priority: Expression | None = None
    weight: Expression | None = None
    kind: Literal["transition", "event"] = "transition"


@node_class
class Metric(Node):
    """`text` is the expression as its file spells it; if empty, as the printer does."""

    name: Name | None
    value: Expression
    text: str = field(default="", compare=False)


@node_class
class Invariant(Node):
    condition: Expression
    text: str = field(default="", compare=False)


@node_class
class Loop(Node):
    over: Range
    body: tuple[Statement, ...]


@node_class
class Component(Node):
    """A template. Each of `parameters` holds its default, if it has one."""

    name: Name
    parameters: tuple[Param, ...]
    body: tuple[Statement, ...]


@node_class
class Part(Node):
    name: Name
    call: Call


@node_class
class Import(Node):
    """A file, or with `library` a bundled one. Its statements take this place before lowering."""

    target: str
    library: bool = False


Statement = Definition | Transition | Metric | Invariant | Loop | Component | Part | Import


@node_class
class LayoutEntry(Node):
    """The centre of one node, or the bends of the arc from the first node to the second.

    It is no statement, so that two files which differ only in these mean the same.
    """

    nodes: tuple[Name | Tokens, ...]
    points: tuple[complex, ...]
    inhibitor: bool = False


@dataclass(frozen=True)
class Link:
    """An `fdep`, `seq` or `mutex` of a fault tree, which no statement names. It is for drawings."""

    kind: str
    name: str
    inputs: tuple[str, ...]


@node_class
class File(Node):
    """A whole model. `warnings` and `untimed` pass to the `Model` as they are.

    The reader gives each transition in `untimed` the lifetime `exponential(rate = 1)`.
    """

    statements: tuple[Statement, ...]
    title: str | None = None
    kind: Literal["net", "automaton"] = "net"
    warnings: tuple[str, ...] = field(default=(), compare=False)
    untimed: tuple[str, ...] = ()
    layout: tuple[LayoutEntry, ...] = field(default=(), compare=False)
    labels: Mapping[str, str] = field(default_factory=dict, compare=False)  # what each name means
    links: tuple[Link, ...] = field(default=(), compare=False)


LEVELS = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "%": 6}  # of the operators that chain


def chain(node: Operation) -> list[tuple[str, Expression]]:
    """The operands of `a + b - c`, each with the operator before it (the first has none).

    A long chain is a deep tree, so nothing may recurse along it.
    """
    level = LEVELS[node.operator]
    links: list[tuple[str, Expression]] = []
    first: Expression = node
    while isinstance(first, Operation) and LEVELS.get(first.operator) == level:
        links += [(first.operator, operand) for operand in first.operands[:0:-1]]
        first = first.operands[0]
    return [("", first), *reversed(links)]


def walk(*roots: object) -> Iterator[Node]:
    """Every node under `roots`, parents first and in the order of their fields."""
    stack = list(reversed(roots))
    while stack:
        item = stack.pop()
        if isinstance(item, tuple):
            stack += reversed(item)
        elif isinstance(item, Node):
            yield item
            stack += reversed(vars(item).values())
