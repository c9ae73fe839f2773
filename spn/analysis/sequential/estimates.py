"""From sums over batches to the value of a metric and its interval.

Every measure is a ratio of two sums. A metric is linearised about the estimate (the delta method),
so that each batch leaves one residual, whose spread accounts for all correlation between measures.
"""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spn.engine.kernel import Quotient
from spn.model import Measure, Metric
from spn.model.expressions import (
    COMPARISONS,
    ONE,
    Const,
    Expr,
    Op,
    Undefined,
    apply,
    evaluate,
)
from spn.model.rewards import TIME, unearned
from spn.results import Result
from spn.stats.intervals import Floats, margins, proportion

_ROUNDING = 1e-10  # what adding up some billions of terms may lose
_STEPS = {*COMPARISONS, "floor", "ceil", "%"}
_KINKS = {"min", "max", "abs", "if"}


@dataclass(frozen=True)
class Estimate:
    """A value, and for each batch what it adds to the error: their mean is 0."""

    value: float
    residuals: Floats
    changes: float = math.inf
    complement: float | None = None  # 1 − value, for a probability
    exact: bool = False
    slack: tuple[float, float] = 0, 0  # how far below and above it may be, besides the residuals

    @cached_property
    def steady(self) -> bool:
        """Whether the batches differ by no more than rounding."""
        return bool(np.abs(self.residuals).max() <= _ROUNDING * self.scale)

    @property
    def scale(self) -> float:
        return abs(self.value) if self.complement is None else min(self.value, self.complement)


def ratio(rows: Floats, columns: Quotient) -> Estimate | None:
    """A measure's estimate from `rows`, whose last axis is the columns; None if it has none."""
    numerator, denominator = rows[..., columns.numerator], rows[..., columns.denominator]
    total, changes = float(denominator.sum()), float(rows[..., columns.changes].sum())
    if not 0 < total < math.inf or not np.isfinite(numerator).all():
        return None
    value, mean = float(numerator.sum()) / total, total / denominator.size
    if columns.complement is None:
        return Estimate(value, (numerator - value * denominator) / mean, changes)
    other = rows[..., columns.complement]
    complement = float(other.sum()) / total
    if complement < value:  # the smaller side has more of its digits
        return Estimate(
            1 - complement, (complement * denominator - other) / mean, changes, complement
        )
    return Estimate(value, (numerator - value * denominator) / mean, changes, 1 - value)


def ratios(rows: Floats, quotients: Sequence[Quotient]) -> list[Estimate | None]:
    """The `ratio` of each of many quotients without a complement, from a table of rows."""
    tops, bottoms, changes = (
        rows.T[[getattr(columns, part) for columns in quotients]]
        for part in ("numerator", "denominator", "changes")
    )
    totals = bottoms.sum(axis=1)
    with np.errstate(all="ignore"):
        values = tops.sum(axis=1) / totals
        residuals = (tops - values[:, None] * bottoms) / (totals / len(rows))[:, None]
    sound = (totals > 0) & (totals < math.inf) & np.isfinite(tops).all(axis=1)
    parts = zip(values.tolist(), residuals, changes.sum(axis=1).tolist(), strict=True)
    return [Estimate(*part) if ok else None for part, ok in zip(parts, sound, strict=True)]


def known(value: float, like: Floats) -> Estimate:
    """A value that is proved, as an estimate over the batches of `like`."""
    return Estimate(value, np.zeros(like.shape[:-1]), exact=True)


def combine(metric: Metric, parts: Mapping[Measure, Estimate | None], like: Floats) -> Estimate:
    """Raises `Undefined` if the metric has no value."""

    def of(node: Expr) -> Estimate:
        if isinstance(node, Const):
            return known(node.value, like)
        if isinstance(node, Measure):
            if (part := parts[node]) is None:
                raise Undefined(_lacking(node))
            return part
        assert isinstance(node, Op)
        first = of(node.args[0])
        if node.name == "if":
            taken = of(node.args[1 if first.value else 2])
            changes = min(first.changes, taken.changes)
            return replace(taken, changes=changes, exact=first.exact and taken.exact)
        operands = [first, *map(of, node.args[1:])]
        last = operands[-1]
        if node.name == "-" and node.args[0] == ONE and last.complement is not None:
            return replace(
                last, value=last.complement, complement=last.value, residuals=-last.residuals
            )
        if node.name == "/" and not last.value and (nothing := unearned(node.args[1])):
            raise Undefined(nothing)
        values = [operand.value for operand in operands]
        slopes = [0.0 if x.exact else _slope(node.name, values, i) for i, x in enumerate(operands)]
        return Estimate(
            _value(node.name, values),
            sum(
                (s * x.residuals for s, x in zip(slopes, operands, strict=True)),
                0 * first.residuals,
            ),
            min(operand.changes for operand in operands),
            exact=all(operand.exact for operand in operands),
            slack=_slack(slopes, operands),
        )

    estimate = of(metric.expression)
    if not (math.isfinite(estimate.value) and np.isfinite(estimate.residuals).all()):
        raise Undefined("it is too large for a number")
    if metric.probability and estimate.complement is None:
        return replace(estimate, complement=1 - estimate.value)
    return estimate


def _lacking(measure: Measure) -> str:
    if measure.level and not measure.timed:
        return "too few runs reach its condition"
    return (TIME if measure.per is None else measure.per).none


def _slack(slopes: list[float], operands: list[Estimate]) -> tuple[float, float]:
    below = above = 0.0
    for slope, operand in zip(slopes, operands, strict=True):
        low, high = operand.slack if slope > 0 else operand.slack[::-1]
        below, above = below + abs(slope) * low, above + abs(slope) * high
    return below, above


def _value(name: str, values: list[float]) -> float:
    if name in ("and", "or"):
        return float((all if name == "and" else any)(values))
    if name == "sqrt" and -1e-9 < values[0] < 0:  # a variance of 0, rounded
        return 0.0
    return apply(name, values)


def _slope(name: str, values: list[float], i: int) -> float:
    if name in ("+", "-"):  # a difference quotient would lose a small term beside a large one
        return -1.0 if name == "-" and i else 1.0
    step = 1e-6 * abs(values[i]) or 1e-12
    try:
        low, high = (
            _value(name, [*values[:i], values[i] + d, *values[i + 1 :]]) for d in (-step, step)
        )
    except Undefined:
        return 0.0
    return 0.0 if name in _STEPS - {"%"} else (high - low) / (2 * step)


def interval(
    estimate: Estimate, batches: Floats, confidence: float, inflation: float = 1
) -> tuple[float, float]:
    """From `batches`, which are means of the estimate's residuals and nearly independent."""
    below, above = margins(batches.ravel(), confidence)
    least = _ROUNDING * estimate.scale + 1e-15 * abs(estimate.value)
    low = estimate.value - max(below * inflation + estimate.slack[0], least)
    high = estimate.value + max(above * inflation + estimate.slack[1], least)
    return within_range(estimate, low, high)


def within_range(estimate: Estimate, low: float, high: float) -> tuple[float, float]:
    return (low, high) if estimate.complement is None else (max(low, 0.0), min(high, 1.0))


def bound(estimate: Estimate, batches: int, confidence: float) -> tuple[float, float] | None:
    """For a probability that never changed: the share of batches that might yet differ."""
    margin = proportion(0, batches, confidence)[1]
    limits = within_range(estimate, estimate.value - margin, estimate.value + margin)
    return None if estimate.complement is None else limits


def over_steps(
    metric: Metric,
    parts: Mapping[Measure, Estimate | None],
    limits: tuple[float, float],
    confidence: float,
) -> tuple[float, float]:
    """`limits`, widened for a metric that jumps or bends, which no slope shows."""
    outside = _outside_measures(metric.expression)
    if not any(isinstance(node, Op) and node.name in _STEPS | _KINKS for node in outside):
        return limits
    found = {m: part for m in metric.measures if (part := parts[m]) is not None}
    values, seen = {m: part.value for m, part in found.items()}, list(limits)
    for measure, part in found.items():
        for end in interval(part, part.residuals, confidence, len(found) ** 0.5):
            with contextlib.suppress(Undefined, KeyError):
                seen.append(evaluate(metric.expression, (), {**values, measure: end}.__getitem__))
    return min(seen), max(seen)


def _outside_measures(expr: Expr) -> list[Expr]:
    """The nodes of a metric's expression that are not inside a measure."""
    return (
        []
        if isinstance(expr, Measure)
        else [expr, *(x for arg in expr.args for x in _outside_measures(arg))]
    )


def result(
    metric: Metric,
    estimate: Estimate | None,
    limits: tuple[float, float] | None,
    time: float | None = None,
) -> Result:
    """Not yet `converged`, unless it is exact."""
    if estimate is None:
        return Result(metric.name, metric.text, None, None, False, time)
    near_one = estimate.complement is not None and estimate.complement < 0.5 and metric.probability
    return Result(
        metric.name,
        metric.text,
        estimate.value,
        None if estimate.exact else limits,
        estimate.exact,
        time,
        metric.probability,
        details={"complement": estimate.complement} if near_one else {},
    )
