"""Expressions over the state: immutable trees of real numbers, with conditions as 0 and 1."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import reduce
from typing import Any
from weakref import WeakValueDictionary

from spn.model.recursion import SMALL, recursive


class Undefined(ArithmeticError):
    """An expression has no value; the message says why."""


class Expr:
    """A node. `==` compares structure; the other operators build larger expressions."""

    __slots__ = ("_hash", "_reads", "args", "depth", "label", "size")

    def __init__(self, label: Hashable, args: tuple[Expr, ...] = ()) -> None:
        self.label = label
        self.args = args
        size, code = 1, hash(label)
        for arg in args:  # a large model makes millions, and a generator would double the cost
            size += arg.size
            code = hash((code, arg._hash))
        self.size: int = size
        self.depth: int = 1 + max([arg.depth for arg in args]) if size > SMALL else 0
        self._hash: int = code
        self._reads: tuple[int, ...] | None = None

    @property
    def vast(self) -> bool:
        """Whether it has so many gates that only a `recursive` function may descend into it."""
        return self.size > 1_000_000 or self.depth > 120

    def with_args(self, args: Sequence[Expr]) -> Expr:
        """The same node over other operands."""
        return self

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            type(other) is type(self)
            and self._hash == other._hash
            and (
                (self.label, self.args) == (other.label, other.args)
                if self.size <= SMALL
                else _alike(self, other)
            )
        )

    def __bool__(self) -> bool:
        raise TypeError("an expression has no truth value until it is evaluated")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, (self.label, *self.args)))})"

    def __add__(self, other: Operand) -> Expr:
        return op("+", self, other)

    def __radd__(self, other: float) -> Expr:
        return op("+", other, self)

    def __sub__(self, other: Operand) -> Expr:
        return op("-", self, other)

    def __rsub__(self, other: float) -> Expr:
        return op("-", other, self)

    def __mul__(self, other: Operand) -> Expr:
        return op("*", self, other)

    def __rmul__(self, other: float) -> Expr:
        return op("*", other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return op("/", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return op("/", other, self)

    def __mod__(self, other: Operand) -> Expr:
        return op("%", self, other)

    def __pow__(self, other: Operand) -> Expr:
        return op("^", self, other)

    def __neg__(self) -> Expr:
        return op("neg", self)

    def __lt__(self, other: Operand) -> Expr:
        return op("<", self, other)

    def __le__(self, other: Operand) -> Expr:
        return op("<=", self, other)

    def __gt__(self, other: Operand) -> Expr:
        return op(">", self, other)

    def __ge__(self, other: Operand) -> Expr:
        return op(">=", self, other)

    def __and__(self, other: Operand) -> Expr:
        return op("and", self, other)

    def __or__(self, other: Operand) -> Expr:
        return op("or", self, other)

    def __invert__(self) -> Expr:
        return op("not", self)


Operand = Expr | float


def _alike(one: Expr, other: Expr) -> bool:
    stack, seen = [(one, other)], set[tuple[int, int]]()
    while stack:
        a, b = stack.pop()
        if a is not b and (id(a), id(b)) not in seen:
            seen.add((id(a), id(b)))
            if (type(a), hash(a), a.label, len(a.args)) != (type(b), hash(b), b.label, len(b.args)):
                return False
            stack += zip(a.args, b.args, strict=True)
    return True


class Const(Expr):
    __slots__ = ("value",)

    def __init__(self, value: float) -> None:
        self.value = self.label = value = float(value)
        self.args, self.size, self.depth, self._hash, self._reads = (), 1, 0, hash(value), ()


class Var(Expr):
    """`model.variables[index]`. A `random` or a `real` is not `whole`."""

    __slots__ = ("index", "whole")

    def __init__(self, index: int, whole: bool = True) -> None:
        self.index = index
        self.whole = whole
        self.label = label = index if whole else (index, "real")
        self.args, self.size, self.depth, self._hash, self._reads = (), 1, 0, hash(label), None


class Function(Expr):
    """A function of one operand that is not among `OPERATIONS`."""

    __slots__ = ()

    def of(self, x: float) -> float:
        raise NotImplementedError


class Op(Expr):
    """One of `OPERATIONS`, or `and`, `or` and `if`, which evaluate only what they need."""

    __slots__ = ("__weakref__", "name")

    def __init__(self, name: str, args: tuple[Expr, ...]) -> None:
        self.name = name
        Expr.__init__(self, name, args)

    def with_args(self, args: Sequence[Expr]) -> Expr:
        return op(self.name, *args)


class Require(Expr):
    """`args[1]` if the condition `args[0]` holds; else an error, with the value put in `{}`."""

    __slots__ = ("complaint",)

    def __init__(self, complaint: str, args: tuple[Expr, ...]) -> None:
        self.complaint = complaint
        super().__init__(complaint, args)

    def with_args(self, args: Sequence[Expr]) -> Expr:
        return require(args[0], args[1], self.complaint)


ZERO, ONE, INFINITY = Const(0), Const(1), Const(math.inf)


def _power(base: float, exponent: float) -> float:
    if base == 0 and exponent < 0:
        raise ZeroDivisionError
    return math.pow(base, exponent)


def _rounding(function: Callable[[float], int]) -> Callable[[float], float]:
    return lambda x: function(x) if math.isfinite(x) else x


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: reduce(operator.add, terms),
    "*": lambda *factors: reduce(operator.mul, factors),
    "-": operator.sub,
    "/": operator.truediv,
    "%": operator.mod,
    "^": _power,
    "neg": operator.neg,
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "not": operator.not_,
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "abs": abs,
    "floor": _rounding(math.floor),
    "ceil": _rounding(math.ceil),
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "sin": math.sin,
    "cos": math.cos,
    "asin": math.asin,
    "acos": math.acos,
    "atan": math.atan,
    # The rest serve the distributions; the language has no spelling for them.
    "log1p": math.log1p,
    "expm1": math.expm1,
    "tgamma": math.gamma,
    "erfc": math.erfc,
}
COMPARISONS = frozenset({"=", "!=", "<", "<=", ">", ">="})
ASSOCIATIVE = frozenset({"+", "*", "min", "max", "and", "or"})  # these take any number of operands


def op(name: str, *operands: Operand) -> Expr:
    """Build an operation, and work it out now if that is possible.

    A constant without a value, such as 1/0, stays a tree: it may stand in a branch never taken.
    """
    found: list[Any] = []
    constants = 0
    for x in operands:
        found.append(x := x if isinstance(x, Expr) else Const(x))
        constants += isinstance(x, Const)
    args: tuple[Expr, ...] = tuple(found)
    if name == "if":
        test = args[0]
        return args[1 if test.value else 2] if isinstance(test, Const) else Op(name, args)
    if name in ("and", "or"):
        return _junction(name, args)
    if len(args) == 1 and name in ASSOCIATIVE:
        return args[0]
    if constants == len(args):
        try:
            return Const(apply(name, [arg.value for arg in found]))
        except Undefined:
            pass
    return _single(Op(name, args))


_large: WeakValueDictionary[tuple[str, tuple[Expr, ...]], Op] = WeakValueDictionary()


def _single(node: Op) -> Op:
    """One object for all large expressions that are equal, so that comparing them is quick."""
    return node if node.size <= SMALL else _large.setdefault((node.name, node.args), node)


def _junction(name: str, args: tuple[Expr, ...]) -> Expr:
    decisive, rest = name == "or", []
    for arg in args:
        if not isinstance(arg, Const):
            rest.append(arg)
        elif bool(arg.value) == decisive:
            return Const(decisive)
    if len(rest) > 1:
        return _single(Op(name, tuple(rest)))
    return as_condition(rest[0]) if rest else Const(not decisive)


def require(condition: Expr, value: Expr, complaint: str) -> Expr:
    holds = isinstance(condition, Const) and condition.value
    return value if holds else Require(complaint, (condition, value))


def is_condition(expr: Expr) -> bool:
    """Whether `expr` can only be 0 or 1."""
    if isinstance(expr, Op):
        return expr.name in COMPARISONS or expr.name in ("and", "or", "not")
    return isinstance(expr, Const) and expr.value in (0, 1)


def as_condition(expr: Expr) -> Expr:
    return expr if is_condition(expr) else op("!=", expr, ZERO)


def apply(name: str, values: Sequence[float]) -> float:
    try:
        result = float(OPERATIONS[name](*values))
    except ZeroDivisionError:
        raise Undefined("division by zero") from None
    except OverflowError:
        return -math.inf if name == "^" and values[0] < 0 and values[1] % 2 else math.inf
    except ValueError:
        result = math.nan
    if math.isnan(result):
        shown = [f"{value:g}" for value in values]
        text = f"{name}({shown[0]})" if len(shown) == 1 else f" {name} ".join(shown)
        raise Undefined(f"{text} has no value")
    return result


def evaluate(
    expr: Expr, state: Sequence[float] = (), other: Callable[[Any], float] | None = None
) -> float:
    """The value of `expr` in `state`. `other` gives the value of measures and of random nodes."""
    if expr.size <= SMALL:
        return _value(expr, state, other, _value)

    def operand(node: Expr, *_: object) -> float:
        return shared(node) if node.size > SMALL else _value(node, state, other, _value)

    @recursive
    def shared(node: Expr) -> float:
        return _value(node, state, other, operand)

    return shared(expr)


def _value(
    node: Expr,
    state: Sequence[float],
    other: Callable[[Any], float] | None,
    value: Callable[..., float],
) -> float:
    """`value` is a function like this one, for the operands."""
    if isinstance(node, Op):
        name, args = node.name, node.args
        if name in COMPARISONS:
            left, right = value(args[0], state, other, value), value(args[1], state, other, value)
            return 1.0 if OPERATIONS[name](left, right) else 0.0
        if name in ("and", "or"):
            decisive = name == "or"
            for arg in args:
                if bool(value(arg, state, other, value)) == decisive:
                    return float(decisive)
            return float(not decisive)
        if name == "if":
            return value(args[1 if value(args[0], state, other, value) else 2], state, other, value)
        values = []
        for arg in args:
            values.append(value(arg, state, other, value))
        return apply(name, values)
    if isinstance(node, Var):
        return state[node.index]
    if isinstance(node, Const):
        return node.value
    if isinstance(node, Require):
        result = value(node.args[1], state, other, value)
        if not value(node.args[0], state, other, value):
            raise Undefined(node.complaint.replace("{}", f"{result:.12g}", 1))
        return result
    if isinstance(node, Function):
        return node.of(value(node.args[0], state, other, value))
    if other is None:
        raise TypeError(f"{node!r} has no value in a state")
    return other(node)


def walk(*roots: Expr) -> Iterator[Expr]:
    """Each distinct node under `roots`, parents first and from left to right."""
    seen: set[Expr] = set()
    stack = list(reversed(roots))
    while stack:
        node = stack.pop()
        known = len(seen)
        seen.add(node)  # which asks for the hash only once
        if len(seen) > known:
            yield node
            stack += node.args[::-1]


def reads(*roots: Expr) -> set[int]:
    """The variables that `roots` depend on."""
    found: set[int] = set()
    if len(roots) > 1 and any(root.size > SMALL for root in roots):  # they may share their gates
        found.update(_variables(roots))
        return found
    for root in roots:
        if root._reads is None:
            root._reads = _variables((root,))
        found.update(root._reads)
    return found


def _variables(roots: Sequence[Expr]) -> tuple[int, ...]:
    found: dict[int, None] = {}
    seen: set[int] = set()
    stack = list(reversed(roots))
    while stack:
        node = stack.pop()
        if isinstance(node, Var):
            found[node.index] = None
        elif node.args and id(node) not in seen:
            seen.add(id(node))
            stack += node.args[::-1]
    return tuple(found)


def substitute(expr: Expr, replacement: Callable[[Expr], Expr | None]) -> Expr:
    """`expr` with each outermost node for which `replacement` gives one put in its place."""

    def changed(node: Expr) -> Expr:
        new = replacement(node)
        return node.with_args([changed(arg) for arg in node.args]) if new is None else new

    if expr.size > SMALL:
        changed = recursive(changed)
    return changed(expr)
