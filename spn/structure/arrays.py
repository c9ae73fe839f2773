"""The value of an expression in many states at once. It is NaN where there is none."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from spn import deadline
from spn.model.expressions import Const, Expr, Require, Var
from spn.model.recursion import recursive
from spn.model.variates import Draw, Lookup, Now, Rejection, StandardVariate
from spn.stats.intervals import Floats


def _gamma(x: Floats) -> Any:
    from scipy.special import gamma

    return gamma(x)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "-": np.subtract,
    "/": np.divide,
    "%": np.mod,
    "^": np.power,
    "neg": np.negative,
    "=": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "not": np.logical_not,
    "if": np.where,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "tgamma": _gamma,
    "erfc": np.vectorize(math.erfc),
}
_FOLDS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "*": np.multiply,
    "min": np.minimum,
    "max": np.maximum,
    "and": np.logical_and,
    "or": np.logical_or,
}


class Values:
    """`column(i)` gives variable i in each of `count` states, and `rng` draws for variates."""

    def __init__(
        self,
        count: int,
        column: Callable[[int], Any],
        rng: np.random.Generator | None = None,
        now: float = math.nan,
    ) -> None:
        self._count, self._column, self._rng, self._now = count, column, rng, now
        self._done: dict[Expr, Floats] = {}

    def __call__(self, expr: Expr) -> Floats:
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._of(expr), self._count)

    def holds(self, expr: Expr) -> Any:
        return np.abs(self(expr)) > 0

    @recursive
    def _of(self, expr: Expr) -> Floats:
        if expr not in self._done:
            self._done[expr] = np.asarray(self._fresh(expr), np.float64)
        return self._done[expr]

    def _fresh(self, expr: Expr) -> Any:
        if isinstance(expr, Const):
            return expr.value
        if isinstance(expr, Var):
            return self._column(expr.index)
        if isinstance(expr, Now):
            return self._now
        if isinstance(expr, Draw):
            return Values(self._count, self._column, self._rng, self._now)(expr.args[0])
        deadline.check()
        args = [self._of(arg) for arg in expr.args]
        if isinstance(expr, StandardVariate):
            return self._noise(expr.kind, args)
        if isinstance(expr, Rejection):
            return np.where(args[1], args[0], np.nan)
        if isinstance(expr, Require):
            return np.where(args[0], args[1], np.nan)
        if isinstance(expr, Lookup):
            table = np.array(expr.table.values)
            if expr.rank:
                return np.searchsorted(table, args[0], "right")
            return table[np.clip(np.nan_to_num(args[0]), 0, len(table) - 1).astype(int)]
        name = str(expr.label)
        if name in _FOLDS:
            return reduce(_FOLDS[name], args)
        return (_FUNCTIONS.get(name) or getattr(np, name))(*args)

    def _noise(self, kind: str, args: list[Floats]) -> Any:
        if kind == "serial":
            return np.arange(self._count)
        given: list[Any] = [np.minimum(np.fmax(arg, 0), 1e15) for arg in args]  # NaN gives 0
        if kind == "binomial":
            given = [given[0].astype(np.int64), np.minimum(given[1], 1)]
        return getattr(self._rng, kind)(*given, size=self._count)
