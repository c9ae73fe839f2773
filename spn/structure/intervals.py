"""Interval arithmetic: the values that an expression can have over a box of states.

A range covers every state of the box in which the expression has a value at all.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from operator import itemgetter

from spn.model.expressions import (
    COMPARISONS,
    Const,
    Expr,
    Op,
    Require,
    Undefined,
    Var,
    apply,
    is_condition,
)
from spn.model.recursion import recursive
from spn.model.variates import Draw, Lookup, Now, Rejection, StandardVariate
from spn.structure.linear import terms

Range = tuple[float, float]
INF = math.inf
ANY: Range = (-INF, INF)
_NO, _YES, _MAYBE = (0.0, 0.0), (1.0, 1.0), (0.0, 1.0)
_OPPOSITE = {"=": "!=", "!=": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_RISING = {"floor": -INF, "ceil": -INF, "exp": -INF, "sqrt": 0.0, "log": 5e-324}  # from where
_SLACK = 1e-9
_LOW, _HIGH = itemgetter(0), itemgetter(1)


class Box:
    """A range for each variable: that in `narrowed`, or else that in `base`."""

    def __init__(self, base: Sequence[Range], narrowed: dict[int, Range] | None = None) -> None:
        self.base, self.narrowed = base, dict(narrowed or {})
        self.work = 0  # nodes visited
        self.known: Callable[[Expr], float | None] | None = None  # the value of a conserved sum

    def __getitem__(self, variable: int) -> Range:
        return self.narrowed.get(variable) or self.base[variable]

    @recursive
    def range(self, expr: Expr) -> Range:
        self.work += 1
        if isinstance(expr, Const):
            return expr.value, expr.value
        if isinstance(expr, Var):
            return self[expr.index]
        if isinstance(expr, Require | Rejection | Draw):
            return self.range(expr.args[isinstance(expr, Require)])
        if isinstance(expr, Lookup):
            values = expr.table.values
            return (0, len(values)) if expr.rank else (min(values), max(values))
        if isinstance(expr, StandardVariate):
            most = self.range(expr.args[0])[1] if expr.kind == "binomial" else INF
            return {"uniform": _MAYBE, "normal": ANY}.get(expr.kind, (0.0, most))
        if not isinstance(expr, Op):
            return (0.0, INF) if isinstance(expr, Now) else ANY
        if self.known and (value := self.known(expr)) is not None:
            return value, value
        if expr.name == "if":
            branches = [(self.given(expr.args[0], way), way) for way in (True, False)]
            return hull([box.range(expr.args[2 - way]) for box, way in branches if box])
        low, high = _operation(expr.name, [self.range(arg) for arg in expr.args])
        return -INF if math.isnan(low) else low, INF if math.isnan(high) else high

    def given(self, condition: Expr, holds: bool = True) -> "Box | None":
        """A copy narrowed by `condition`, or None if no state is left."""
        box = Box(self.base, self.narrowed)
        box.known = self.known
        possible = box.assume(condition, holds)
        self.work += box.work
        return box if possible else None

    def assume(self, condition: Expr, holds: bool = True) -> bool:
        """Narrow the box to where `condition` is not 0 (or is). False if that is nowhere."""
        name, args = condition.name if isinstance(condition, Op) else "", condition.args
        if condition.vast:
            return _truth(self.range(condition)) != (_NO if holds else _YES)
        if isinstance(condition, Require):
            return self.assume(args[1], holds)
        if name == "not":
            return self.assume(args[0], not holds)
        if name == ("and" if holds else "or") or (holds and name in ("*", "min") and args):
            parts = args if name != "min" or self.range(condition)[0] >= 0 else ()
            return all(self.assume(arg, holds) for arg in parts)
        if name in ("and", "or"):
            return self._either([self.given(arg, holds) for arg in args])
        if name == "if":
            ways = [(self.given(args[0], way), args[2 - way]) for way in (True, False)]
            return self._either([box and box.given(value, holds) for box, value in ways])
        if _truth(self.range(condition)) == (_NO if holds else _YES):
            return False
        if name in COMPARISONS:
            return self._compare(name if holds else _OPPOSITE[name], _difference(*args))
        return self._compare("!=" if holds else "=", _difference(condition, Const(0)))

    def limit(self, variable: int, low: float, high: float) -> bool:
        """Narrow a whole-numbered variable. False if no value is left."""
        before = self[variable]
        low = math.ceil(low - _SLACK * max(1, abs(low))) if math.isfinite(low) else -INF
        high = math.floor(high + _SLACK * max(1, abs(high))) if math.isfinite(high) else INF
        after = max(before[0], low), min(before[1], high)
        if after != before:
            self.narrowed[variable] = after
        return after[0] <= after[1]

    def confine(self, parts: Sequence[tuple[Expr, int]], low: float, high: float) -> bool:
        """Narrow the box to where Σ factor·part lies from `low` to `high`."""
        ranges = [
            self.range(part) if factor == 1 else _product(self.range(part), (factor, factor))
            for part, factor in parts
        ]
        lows, highs = _without_each([r[0] for r in ranges]), _without_each([r[1] for r in ranges])
        for (part, factor), least, most in zip(parts, lows, highs, strict=True):
            if isinstance(part, Var) and part.whole:
                ends = (low - most) / factor, (high - least) / factor
                if not self.limit(part.index, *(ends if factor > 0 else ends[::-1])):
                    return False
        return True

    def _compare(self, relation: str, parts: Sequence[tuple[Expr, int]]) -> bool:
        """Narrow the box to where the sum of `parts` stands in `relation` to 0."""
        gap = float(all(_counts(part) for part, _ in parts))
        if relation == "!=":
            return self._either_side(parts) if gap else True
        low = {"=": 0, ">=": 0, ">": gap}.get(relation, -INF)
        high = {"=": 0, "<=": 0, "<": -gap}.get(relation, INF)
        return self.confine(parts, low, high)

    def _either_side(self, parts: Sequence[tuple[Expr, int]]) -> bool:
        sides = [(Box(self.base, self.narrowed), relation) for relation in "<>"]
        return self._either([box if box._compare(way, parts) else None for box, way in sides])

    def _either(self, options: Sequence["Box | None"]) -> bool:
        boxes = [box for box in options if box]
        if boxes:
            known = self.narrowed.get
            changed = [v for v, x in boxes[0].narrowed.items() if x is not known(v)]
            self.narrowed.update({v: hull([box[v] for box in boxes]) for v in changed})
        return bool(boxes)


def hull(ranges: Sequence[Range]) -> Range:
    return (min(map(_LOW, ranges)), max(map(_HIGH, ranges))) if ranges else ANY


def _counts(part: Expr) -> bool:
    if isinstance(part, Const):
        return part.value.is_integer()
    return part.whole if isinstance(part, Var) else is_condition(part)


@lru_cache(maxsize=1 << 14)
def _difference(left: Expr, right: Expr) -> tuple[tuple[Expr, int], ...]:
    return tuple(terms(Op("-", (left, right))).items())


def _without_each(values: Sequence[float]) -> list[float]:
    """For each value, the sum of the others. Done without subtracting, as some may be infinite."""
    sums, total = [], 0.0
    for value in values:
        sums.append(total)
        total += value
    total = 0.0
    for i in reversed(range(len(values))):
        sums[i] += total
        total += values[i]
    return sums


def _truth(x: Range) -> Range:
    return _NO if x == _NO else _YES if x[0] > 0 or x[1] < 0 else _MAYBE


def _product(a: Range, b: Range) -> Range:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)


def _quotient(a: Range, b: Range) -> Range:
    if b[0] > 0 or b[1] < 0:
        corners = [x / y for x in a for y in b]
        return ANY if any(map(math.isnan, corners)) else (min(corners), max(corners))
    return _NO if a == _NO else (0.0, INF) if a[0] >= 0 and b[0] >= 0 else ANY


def _operation(name: str, args: list[Range]) -> Range:
    lows, highs = zip(*args, strict=True)
    a, b = args[0], args[-1]
    if name in ("and", "or"):
        return _operation("min" if name == "and" else "max", [_truth(arg) for arg in args])
    if lows == highs:
        try:
            return (apply(name, lows),) * 2
        except Undefined:
            return ANY
    if name in ("+", "min", "max"):
        try:
            return apply(name, lows), apply(name, highs)
        except Undefined:
            return ANY
    if name in (">", ">="):
        return _operation(name.replace(">", "<"), [b, a])
    if name in ("<", "<="):
        return apply(name, (a[1], b[0])), apply(name, (a[0], b[1]))
    if name in ("=", "!="):
        return _MAYBE if a[0] <= b[1] and b[0] <= a[1] else _NO if name == "=" else _YES
    if name in _RISING:
        return apply(name, [max(a[0], _RISING[name])]), apply(name, [max(a[1], _RISING[name])])
    match name:
        case "not":
            return 1 - _truth(a)[1], 1 - _truth(a)[0]
        case "-":
            return a[0] - b[1], a[1] - b[0]
        case "neg":
            return -a[1], -a[0]
        case "*":
            return reduce(_product, args)
        case "/":
            return _quotient(a, b)
        case "abs":
            return max(a[0], -a[1], 0.0), max(-a[0], a[1])
        case "%" if b[0] > 0:
            return 0.0, b[1]
        case "^" if a[0] >= 0 and b[0] >= 0:
            return hull([(apply("^", (x, y)),) * 2 for x in a for y in b])
        case "sin" | "cos":
            return -1.0, 1.0
    return ANY
