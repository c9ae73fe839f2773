"""Conditions as branching programs in the table. One routine follows them all, so that a thousand
unlike guards cost no more code than one."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Int, Real, select, when
from spn.engine.codegen.memory import Array, Local, append
from spn.model.expressions import COMPARISONS, Const, Expr, Op, Var

_TRUE, _FALSE = -1, -2
# A test leads to `yes` if the variable is from `low` to `high`. Other tests are given by position.
_TEST = np.dtype(
    [("low", "f8"), ("high", "f8"), ("variable", "i4"), ("yes", "i4"), ("no", "i4"), ("", "i4")]
)
_WIDTH = _TEST.itemsize // 4


class Tabled(Expr):
    """1 if `args[0]` holds and else 0. That is `and`, `or` and `not` over what `is_test`."""

    __slots__ = ()

    def __init__(self, condition: Expr) -> None:
        super().__init__("tabled", (condition,))


def is_junction(expr: Expr) -> bool:
    return isinstance(expr, Op) and expr.name in ("and", "or", "not")


def is_test(expr: Expr) -> bool:
    """Whether it compares a variable with a constant."""
    compares = isinstance(expr, Op) and expr.name in COMPARISONS
    return compares and isinstance(expr.args[0], Var) and isinstance(expr.args[1], Const)


def write(conditions: Sequence[Tabled]) -> list[int]:
    """Put the programs in the table, and say where each starts."""
    start, tests = append(np.zeros(0)), list[tuple[float, float, int, int, int, int]]()

    def lead(node: Expr, yes: int, no: int) -> int:
        if node.label == "not":
            return lead(node.args[0], no, yes)
        if is_junction(node):
            following = yes if node.label == "and" else no
            for arg in reversed(node.args):
                exits = (following, no) if node.label == "and" else (yes, following)
                following = lead(arg, *exits)
            return following
        variable, limit = node.args
        assert isinstance(variable, Var) and isinstance(limit, Const)
        name = str(node.label)
        # The others are the opposites of those that include the limit.
        exits = (yes, no) if name in ("=", "<=", ">=") else (no, yes)
        low = -math.inf if name in ("<=", ">") else limit.value
        high = math.inf if name in (">=", "<") else limit.value
        tests.append((low, high, variable.index, *exits, 0))
        return start + _WIDTH * (len(tests) - 1)

    starts = [lead(condition.args[0], _TRUE, _FALSE) for condition in conditions]
    append(np.array(tests, _TEST))
    return starts


def follower(state: Array[Real]) -> Callable[[Int], Real]:
    """From where a program starts to its value, which is NaN if a variable that it reads is."""

    def body(start: Int) -> Real:
        position = Local(start)
        with ir.loop() as tests:
            at = position.value
            variable, yes, no = (ir.from_table(Int, at + i) for i in (4, 5, 6))
            x = state[variable]
            with when(x.ne(x), rarely=True):
                ir.leave(x)
            within = (x >= ir.from_table(Real, at)) & (x <= ir.from_table(Real, at + 2))
            position.value = select(within, yes, no)
            tests.stop_if(position.value < 0)
        return (position.value - _FALSE).real()

    return ir.function(body, Real, [Int])
