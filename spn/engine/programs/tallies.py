"""Columns that take single observations: their sum, or a histogram for a quantile."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Bool, Int, Real, select
from spn.engine.codegen.memory import Array
from spn.engine.kernel import Histogram, Kernel, Quotient
from spn.model import Measure

BINS = 128
SUMS = 3  # columns: numerator, denominator and changes
# A bin holds what is above the edge before it, and at most its own. The last has no edge, and the
# word for that holds the value whose share the quotient estimates.
_FIRST_EDGES = np.array(
    [*-(16.0 ** np.arange(12, -9, -1)), -1e-300, 0, *2.0 ** np.arange(-44, 60), 0]
)


def differs(value: Real, before: Real) -> Bool:
    """By more than rounding."""
    return abs(value - before) > 1e-9 * abs(value)


def width(measure: Measure) -> int:
    return SUMS if measure.level is None else SUMS + BINS


def columns_for(kernel: Kernel, measure: Measure) -> Quotient:
    first = kernel.columns
    kernel.columns += width(measure)
    if measure.level is None:
        return Quotient(first, first + 1, first + 2)
    bins = range(first + SUMS, kernel.columns)
    histogram = Histogram(measure.level, bins, bins.start, censored=not measure.timed)
    return Quotient(first, first + 1, first + 2, None, histogram)


class Tallies:
    """For `quotients` from `columns_for`. Each is known by its numerator's column."""

    def __init__(self, kernel: Kernel, quotients: list[Quotient]) -> None:
        self._kernel = kernel
        histograms = [q.histogram for q in quotients if q.histogram]
        self._previous = Array(Real, max((q.numerator + 1 for q in quotients), default=0))
        size = max((histogram.bins.stop for histogram in histograms), default=0)
        self._edges, self._lows, self._highs = (Array(Real, size) for _ in range(3))
        if histograms:
            edges = np.zeros(size)
            for histogram in histograms:
                edges[histogram.bins] = _FIRST_EDGES
            kernel.presets["edges"] = self._edges, edges
            kernel.presets["lows"] = self._lows, np.full(size, np.inf)
            kernel.presets["highs"] = self._highs, np.full(size, -np.inf)

    def differs(self, column: Int, value: Real) -> Bool:
        """Whether `value` is not the one before."""
        before, self._previous[column] = self._previous[column], value
        return differs(value, before)

    def add(self, like: Measure, column: Int, value: Real, count: Real) -> None:
        """`count` observations of `value`."""
        if like.level is not None:
            self.weigh(column, value, count, count)
            return
        sums = self._kernel.sums
        sums[column] += value * count
        sums[column + 1] += count
        sums[column + 2] += self.differs(column, value).real()

    def top(self, column: Int) -> Real:
        """What is above this is in the last bin."""
        return self._edges[column + (SUMS + BINS - 2)]

    @cached_property
    def weigh(self) -> Callable[..., None]:
        def body(column: Int, value: Real, weight: Real, count: Real) -> None:
            sums, place = self._kernel.sums, column + SUMS
            sums[column] += select(value <= self._edges[place + (BINS - 1)], weight, 0)
            sums[column + 1] += weight
            sums[column + 2] += count
            for step in (BINS >> k for k in range(1, BINS.bit_length())):
                place += select(value > self._edges[place + (step - 1)], Int(step), 0)
            sums[place] += weight
            self._lows[place] = ir.minimum(value, self._lows[place])
            self._highs[place] = ir.maximum(value, self._highs[place])

        return ir.procedure(body, [Int, Real, Real, Real])
