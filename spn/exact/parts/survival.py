"""Reliability, and the time to a condition, over independent parts."""

import decimal
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from spn.exact.parts.product import Product, not_factored
from spn.exact.states.space import Reals
from spn.exact.values import DIGITS, Mean, Missing, Solved
from spn.model import Measure
from spn.model.expressions import Expr, evaluate
from spn.model.rewards import Earned, Outcome
from spn.structure import piecewise

_NEGLIGIBLE = 1e-14


class Survival:
    """For the `product` of the condition that a run goes on. If that cannot become true again, its
    probability at a time is that it has held all along."""

    def __init__(self, product: Product) -> None:
        if product.can_rise:
            raise not_factored(
                "a repair can undo its condition, so the time to that does not factor"
            )
        self._product, self._mean = product, Mean(product.values)
        self._weights = np.column_stack(self._mean.columns)

    def _bounded(self, times: Sequence[float] | Reals) -> tuple[list[Decimal], Reals]:
        rows, bounds = (x @ self._weights for x in self._product.at(np.array(times, float)))
        return [self._mean.given(row.tolist()) for row in rows], self._mean.error(rows, bounds)

    def _beyond(self, times: Sequence[float] | Reals) -> list[Decimal]:
        return self._bounded(times)[0]

    def _for_ever(self) -> Decimal:
        return self._mean.given(self._product.long_run(self._weights)[0][0].tolist())

    def of(self, measure: Measure, times: Sequence[float]) -> Solved:
        if measure.timed:
            values, bounds = self._bounded(times)
            return Solved(values, bounds.tolist())
        value = measure.reward.args[0] if isinstance(measure.reward, Outcome) else Earned(0)
        with decimal.localcontext(DIGITS):
            if measure.level:
                return self._quantile(measure.level, *piecewise.line(value) or (0, 1))
            return self._expectation(value)

    def _expectation(self, value: Expr) -> Solved:
        """Its value at 0, plus each jump and slope times the probability of getting there."""
        pieces = piecewise.pieces(value) or []
        starts, formulas = [start for start, _ in pieces], [formula for _, formula in pieces]
        at_once = evaluate(value, (), lambda _: 0.0)
        before = [at_once, *(x(start) for x, start in zip(formulas, starts[1:], strict=False))]
        jumps = [x(start) - old for x, start, old in zip(formulas, starts, before, strict=True)]
        if any(jumps[1:]) and not all(x.mixing and not x.atoms for x in self._product.parts):
            raise not_factored(
                "the time to its condition may be just that which it is compared with"
            )
        total, error, ends = Decimal(at_once), 0.0, starts[1:]
        if any(jumps):
            chances, bounds = self._bounded(starts)
            total += sum(Decimal(float(x)) * s for x, s in zip(jumps, chances, strict=True))
            error += float(np.abs(jumps) @ bounds)
        if degree := formulas[-1].degree():
            if never := self._for_ever():
                reason = f"its condition never holds with probability {float(never):.6g}"
                return Solved([Missing(f"it is infinite, as {reason}")])
            ends.append(max(self._horizon(degree), 2 * starts[-1]))
        if any(x.degree() for x in formulas):

            def slopes(masses: Reals, times: Reals) -> Reals:
                slope = np.choose(
                    np.searchsorted(starts, times) - 1, [x.deriv()(times) for x in formulas]
                )
                return np.asarray((masses @ self._product.values * slope)[:, None])

            areas, bounds = self._product.over(np.array(ends), slopes)
            total, error = total + Decimal(float(areas.sum())), error + float(bounds.sum())
        return Solved([total], [error])

    def _horizon(self, degree: int) -> float:
        """A time after which the tail adds nothing to a moment of that `degree`."""
        time, largest = self._time_of(0.5), 0.0
        while time < 1e300 ** (1 / degree):
            if (own := float(self._beyond([time])[0]) * time**degree) <= _NEGLIGIBLE * largest:
                return time
            time, largest = 2 * time, max(largest, own)
        raise not_factored("the time to its condition has too heavy a tail to integrate")

    def _time_of(self, level: float) -> float:
        """At most 4 times that by which the condition has held with probability `level`."""
        time, step = 1.0, 4.0 if 1 - self._beyond([1.0])[0] < level else 0.25
        while 1e-100 < time < 1e300 and (1 - self._beyond([time * step])[0] < level) == (step > 1):
            time *= step
        return time * max(step, 1)

    def _quantile(self, level: float, offset: float, slope: float) -> Solved:
        if 1 - self._beyond([0.0])[0] >= level:
            return Solved([Decimal(offset)])
        if (reached := 1 - self._for_ever()) <= level:
            reason = f"its condition holds with probability {float(reached):.6g}"
            return Solved([Missing(f"it is infinite, as {reason}")])
        high = self._time_of(level)
        low = high / 4
        while high - low > 1e-13 * high:
            times = np.linspace(low, high, 31)
            k = max(sum(1 - x < level for x in self._beyond(times[:-1])), 1)
            low, high = float(times[k - 1]), float(times[k])
        from spn.exact.distributions import PLOTTED

        times = np.linspace(0, 2.5 * high, PLOTTED)
        shares = [max(float(1 - x), 0) for x in self._beyond(times)]
        # An error in the probability moves the time by that over the density.
        near, bounds = self._bounded([high * 0.999, high * 1.001])
        error = bounds.max() * 0.002 * high / max(float(near[0] - near[1]), 1e-300)
        points = (offset + slope * times).tolist(), shares
        return Solved([Decimal(offset + slope * high)], [slope * error], points)
