"""Machine code for the model's expressions.

It has no branches and raises nothing: each value comes with a flag that says whether it is
undefined, and Python finds the cause afterwards by evaluating the same expression.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from spn.engine.codegen import branching, ir
from spn.engine.codegen.branching import Tabled
from spn.engine.codegen.ir import Bool, Int, Real, libm, maximum, minimum, otherwise, select, when
from spn.engine.codegen.memory import Array, Local, append
from spn.engine.codegen.shapes import Row
from spn.model.expressions import Const, Expr, Op, Require, Var, walk
from spn.model.recursion import recursive
from spn.model.variates import MOST_TRIES, Draw, Lookup, Now, Rejection, StandardVariate, Table

Group = tuple[Any, ...]  # the same node in each item of one shape
Leaf = Callable[[Group, list[Real]], Real]
_NO = Bool(False)
_TWO = Const(2)


class Cell(Var):
    """A word after the model's variables that holds a subexpression: NaN if that is undefined."""

    __slots__ = ()


_LEAVES: dict[type[Expr], int] = {Cell: -3, Tabled: -4}


class Outcome(NamedTuple):
    raw: Real | Bool
    undefined: Bool = _NO

    @property
    def value(self) -> Real:
        return self.raw.real() if isinstance(self.raw, Bool) else self.raw

    @property
    def holds(self) -> Bool:
        return self.raw if isinstance(self.raw, Bool) else self.raw.ne(0)


Drawn = Mapping[int, Outcome]  # the draws of a firing, by their keys


def _remainder(a: Real, b: Real) -> Real:
    rest = a % b  # C's takes the sign of a, and the language's that of b
    return select(rest * b < 0, rest + b, rest)


def _call(name: str) -> Callable[..., Real]:
    return lambda *arguments: libm(name, *arguments)


_TOTAL: dict[str, Callable[..., Real | Bool]] = {
    "+": lambda *terms: reduce(operator.add, terms),
    "*": lambda *factors: reduce(operator.mul, factors),
    "min": lambda *values: reduce(minimum, values),
    "max": lambda *values: reduce(maximum, values),
    "-": operator.sub,
    "neg": operator.neg,
    "abs": abs,
    "=": Real.eq,
    "!=": Real.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    **{name: _call(name) for name in ("floor", "ceil", "exp", "expm1", "erfc", "atan")},
}
# These may be undefined: where they give NaN, and at the pole.
_PARTIAL: dict[str, tuple[Callable[..., Real], Callable[..., Bool] | None]] = {
    "/": (operator.truediv, lambda a, b: b.eq(0)),
    "%": (_remainder, None),
    "^": (_call("pow"), lambda a, b: a.eq(0) & (b < 0)),
    "log": (_call("log"), lambda a: a.eq(0)),
    "log1p": (_call("log1p"), lambda a: a.eq(-1)),
    **{name: (_call(name), None) for name in ("sqrt", "sin", "cos", "asin", "acos", "tgamma")},
}


class Shapes:
    def __init__(self) -> None:
        self._shapes: dict[Expr, int] = {}
        self._numbers: dict[Hashable, int] = {}

    @recursive
    def of(self, expr: Expr) -> int:
        """A number shared by expressions that differ only in their constants and variables."""
        if isinstance(expr, Const | Var | Tabled):
            return -1 if isinstance(expr, Const) else _LEAVES.get(type(expr), -2)
        if expr not in self._shapes:
            label = expr.rank if isinstance(expr, Lookup) else expr.label
            key = None if isinstance(expr, Require) else label, _square(expr)
            whole = key, *map(self.of, expr.args)
            self._shapes[expr] = self._numbers.setdefault(whole, len(self._numbers))
        return self._shapes[expr]


class Formulas:
    """Writes expressions over `state`, with `functions` in place of the C library's."""

    def __init__(
        self, state: Array[Real], functions: Mapping[str, Callable[..., Real]] | None = None
    ) -> None:
        self.state, self.functions = state, functions or {}
        self.shape = Shapes().of
        self._tables: dict[Table, int] = {}
        self._programs: dict[Tabled, int] = {}

    def evaluate(
        self, row: Row, exprs: Sequence[Expr], leaf: Leaf | None = None, drawn: Drawn | None = None
    ) -> Outcome:
        """The running item's one of `exprs`. `leaf` gives the value of noise and of counts."""
        return _Evaluation(self, row, leaf, drawn or {}).of(tuple(exprs))

    def place(self, table: Table) -> int:
        if table not in self._tables:
            self._tables[table] = append(np.array(table.values, np.float64))
        return self._tables[table]

    def follow(self, row: Row, conditions: Sequence[Tabled]) -> Real:
        new = [x for x in dict.fromkeys(conditions) if x not in self._programs]
        self._programs |= zip(new, branching.write(new), strict=True)
        return self._follower(row.index([self._programs[x] for x in conditions]))

    @cached_property
    def _follower(self) -> Callable[[Int], Real]:
        return branching.follower(self.state)


def always_defined(expr: Expr) -> bool:
    return not any(
        isinstance(node, Cell | Require) or (isinstance(node, Op) and node.name in _PARTIAL)
        for node in walk(expr)
    )


def _whole(expr: Expr) -> bool:
    return isinstance(expr, Var) and expr.whole


def _square(expr: Expr) -> bool:
    return isinstance(expr, Op) and expr.name == "^" and expr.args[1] == _TWO


class _Evaluation:
    def __init__(self, formulas: Formulas, row: Row, leaf: Leaf | None, drawn: Drawn) -> None:
        self.formulas, self.row, self.leaf, self.drawn = formulas, row, leaf, drawn
        self.done: dict[Group, Outcome] = {}

    def of(self, group: Group) -> Outcome:
        if group not in self.done:
            self.done[group] = self._fresh(group)
        return self.done[group]

    def _fresh(self, group: Group) -> Outcome:
        node = group[0]
        if isinstance(node, Const):
            return Outcome(self.row.number([member.value for member in group]))
        if isinstance(node, Var):
            value = self.formulas.state[self.row.index([member.index for member in group])]
            return Outcome(value, value.ne(value) if isinstance(node, Cell) else _NO)
        if isinstance(node, Draw):
            return self.drawn[node.key]
        if isinstance(node, Now):
            return Outcome(self.formulas.state[self.formulas.state.length - 1])
        if isinstance(node, Tabled):
            value = self.formulas.follow(self.row, group)
            return Outcome(value, value.ne(value))
        operands = list(zip(*(member.args for member in group), strict=True))
        if isinstance(node, Rejection):
            return self._retry(*operands)
        if node.label == "if":
            return self._choice(*operands)
        args = [self.of(operand) for operand in operands]
        if node.label in ("and", "or"):
            return _junction(node.label == "and", args)
        undefined = reduce(operator.or_, (arg.undefined for arg in args), _NO)
        if isinstance(node, Require):
            return Outcome(args[1].raw, undefined | ~args[0].holds)
        if node.label == "not":
            return Outcome(~args[0].holds, undefined)
        values = [arg.value for arg in args]
        if isinstance(node, Lookup):
            return Outcome(self._lookup(group, values[0]), undefined)
        if not isinstance(node, Op):
            assert self.leaf is not None
            # A sampler may never return from a bad argument.
            return Outcome(self.leaf(group, [select(~undefined, x, 1) for x in values]), undefined)
        if _square(node):
            return Outcome(values[0] * values[0], undefined)
        if node.name == ">=" and values[1].known == 1 and all(map(_whole, operands[0])):
            return Outcome(values[0] > 0, undefined)  # 0 need not be loaded
        own = self.formulas.functions.get(node.name)
        if node.name not in _PARTIAL:
            return Outcome((own or _TOTAL[node.name])(*values), undefined)
        operation, pole = _PARTIAL[node.name]
        result = (own or operation)(*values)
        return Outcome(result, undefined | result.ne(result) | (pole(*values) if pole else _NO))

    def _choice(self, condition: Group, yes: Group, no: Group) -> Outcome:
        test = self.of(condition)
        if not any(isinstance(node, StandardVariate) for node in walk(yes[0], no[0])):
            a, b = self.of(yes), self.of(no)
            undefined = test.undefined | select(test.holds, a.undefined, b.undefined)
            return Outcome(select(test.holds, a.value, b.value), undefined)
        value, failed = Local(Real(0)), Local(_NO)  # only the branch taken draws its noise
        with when(test.holds):
            self._apart(yes, value, failed)
        with otherwise():
            self._apart(no, value, failed)
        return Outcome(value.value, test.undefined | failed.value)

    def _apart(self, group: Group, value: Local[Real], undefined: Local[Bool]) -> None:
        before = dict(self.done)
        outcome = self.of(group)
        value.value, undefined.value = outcome.value, outcome.undefined
        self.done = before

    def _retry(self, variate: Group, accept: Group) -> Outcome:
        before, tries = dict(self.done), Local(Int(0))
        with ir.loop() as attempts:
            result, test = self.of(variate), self.of(accept)
            tries.value += 1
            undefined = result.undefined | test.undefined | (tries.value >= MOST_TRIES)
            attempts.stop_if(test.holds | undefined)
        self.done = before
        return Outcome(result.raw, undefined)

    def _lookup(self, group: Group, x: Real) -> Real:
        start = self.row.index([self.formulas.place(member.table) for member in group])
        length = self.row.index([len(member.table) for member in group])
        if not group[0].rank:
            index = minimum(maximum(x, 0), (length - 1).real()).int()
            return ir.from_table(Real, start + index * 2)
        low, high = Local(Int(0)), Local(length)
        with ir.loop() as search:
            search.stop_if(low.value >= high.value)
            middle = (low.value + high.value) >> 1
            below = ir.from_table(Real, start + middle * 2) <= x
            low.value = select(below, middle + 1, low.value)
            high.value = select(below, high.value, middle)
        return low.value.real()


def _junction(conjunction: bool, args: Sequence[Outcome]) -> Outcome:
    undecided, undefined = Bool(True), _NO
    for arg in args:
        undefined = undefined | (undecided & arg.undefined)
        undecided = undecided & (arg.holds if conjunction else ~arg.holds)
    return Outcome(undecided if conjunction else ~undecided, undefined)


def finite(x: Real) -> Bool:
    return abs(x) < math.inf
