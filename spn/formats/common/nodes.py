"""Short ways to build and rebuild the expressions of the syntax tree."""

import math
import re
import unicodedata
from collections.abc import Callable, Container, Iterator
from dataclasses import replace

from spn.errors import Position
from spn.language import syntax
from spn.language.syntax import Call, Expression, Name, Number, Operation

INFINITE = Number(math.inf)
Operand = Expression | float


def operation(operator: str, *operands: Operand, at: Position | None = None) -> Expression:
    if len(operands) == 1 and operator in syntax.LEVELS:
        return _node(operands[0])
    return Operation(operator, tuple(map(_node, operands)), position=at)


def call(
    function: str, /, *arguments: Operand, at: Position | None = None, **keywords: Operand
) -> Call:
    named = tuple((key, _node(value)) for key, value in keywords.items())
    return Call(function, tuple(map(_node, arguments)), named, position=at)


def operands_of(node: Expression, operator: str) -> tuple[Expression, ...]:
    """The terms of a sum or the factors of a product; anything else is its own only one."""
    return node.operands if isinstance(node, Operation) and node.operator == operator else (node,)


def named(label: str, at: Position | None = None) -> Name:
    """A label from a drawing as a name: on one line, and composed as the lexer composes it."""
    return Name(tidy(label), position=at)


def tidy(label: str) -> str:
    return unicodedata.normalize("NFC", re.sub(r"[\s\x00-\x1f]+", " ", label).strip())


def fresh(word: str, taken: Container[str]) -> str:
    """`word`, with as many `_` after it as make it new."""
    while word in taken:
        word += "_"
    return word


def unless_one(node: Expression | None) -> Expression | None:
    """`node`, unless it only spells out the default of a multiplicity, weight or priority."""
    return None if node == Number(1) else node


def rewrite(node: Expression, change: Callable[[Expression], Expression]) -> Expression:
    """`node` with `change` applied to each expression in it, from the leaves up."""
    return change(with_parts(node, lambda part: rewrite(part, change)))


def with_parts(node: Expression, change: Callable[[Expression], Expression]) -> Expression:
    """`node` with `change` applied to its operands or arguments."""
    match node:
        case Operation():
            return replace(node, operands=tuple(map(change, node.operands)))
        case Call():
            keywords = tuple((key, change(value)) for key, value in node.keywords)
            return replace(node, arguments=tuple(map(change, node.arguments)), keywords=keywords)
        case syntax.Measure():
            return replace(node, arguments=tuple(map(change, node.arguments)))
        case syntax.Items():
            return replace(node, items=tuple(map(change, node.items)))
    return node


def values_read(*roots: object) -> Iterator[Name]:
    """The names in `roots` that stand for a value, and not for a place or a transition."""
    others: set[int] = set()
    for node in syntax.walk(*roots):
        if isinstance(node, syntax.Tokens | syntax.Arc):
            others.add(id(node.place))
        elif isinstance(node, syntax.Transition | syntax.Definition | syntax.Metric):
            others.add(id(node.name))
        elif isinstance(node, syntax.Measure) and node.kind == "throughput":
            others.add(id(node.arguments[0]))
        elif isinstance(node, Name) and id(node) not in others:
            yield node


def _node(operand: Operand) -> Expression:
    return Number(operand) if isinstance(operand, int | float) else operand
