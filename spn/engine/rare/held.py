"""A factor on the hazard rate of many clocks, which is kept for as long as it is about right.

Their lifetimes are drawn once for all that time, and the likelihood ratio needs their cumulative
hazards only at its two ends. In between, the weight follows an estimate, which is then made good.
"""

from collections.abc import Callable
from functools import cached_property

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Bool, Int, Real, libm, maximum, minimum, select, when
from spn.engine.codegen.memory import Array, Constants, Field, Local
from spn.engine.rare.ages import MANY, Ages

_NEAR = 1.15  # a factor is kept while the one wanted is within so many times of it


class HeldFactors:
    """`factor` is 0 for an event that has none. `tilting` is 1 from the first tilted step on."""

    def __init__(self, ages: Ages, weight: Field[Real]) -> None:
        self._ages, self._weight = ages, weight
        self.factor, self.tilting = Array(Real, ages.events), Field(Int)
        self.kept: list[Array[Real] | Array[Int]] = [self.factor, self.tilting]
        self._owed = Array(Real, ages.events)  # hazard, less that of the clocks' present ages
        self._rate = Array(Real, ages.events)  # of one clock at pace 1, on average
        self._valid = Array(Int, ages.events)  # steps until that is worked out again

    def add_rates(self, rates: Array[Real], total: Real, mean_rates: Constants[Real]) -> None:
        """Take on each event that has many clocks, and add their hazard rate to `rates`."""
        ages = self._ages
        with when(self.tilting.value.eq(0)):
            self.tilting.value = 1
            ages.wake()
        with ir.span(0, ages.events) as e:
            with when(self.factor[e].eq(0) & (ages.running[e] >= MANY // 2) & ages.hazards.has(e)):
                self.factor[e], self._valid[e], self._owed[e] = 1, 0, 0
            with when((self.factor[e] > 0) & (ages.running[e] > 0) & (ages.pace[e] > 0)):
                self._valid[e] -= 1
                with when(self._valid[e] < 0):
                    self._valid[e] = ages.running[e] >> 1
                    self._rate[e] = maximum(self._mean(e, ages.pace[e] / total), mean_rates[e] / 20)
                rates[e] += self._rate[e] * ages.running[e].real() * ages.pace[e]

    def _mean(self, event: Int, ahead: Real) -> Real:
        ages, total, count = self._ages, Local(Real(0)), Local(Real(0))
        ages.wake()
        with ages.clocks() as (i, owner), when(owner.eq(event)):
            now, then = (ages.hazards.cumulative(event, ages.age[i] + x) for x in (0, ahead))
            total.value += minimum(then - now, 3)
            count.value += 1
        return total.value / count.value / ahead

    def follow(self, wanted: Array[Real]) -> None:
        stale = self._ages.stale.value.ne(0)
        with ir.span(0, self._ages.events) as e, when(self.factor[e] > 0):
            near = (wanted[e] < self.factor[e] * _NEAR) & (self.factor[e] < wanted[e] * _NEAR)
            with when(~near | (stale & self.factor[e].eq(1))):
                self._change(e, select(wanted[e].eq(1), Real(1 + 1e-9), wanted[e]))

    def release(self) -> None:
        """Make the weight exact, and the lifetimes natural."""
        with when(self.tilting.value.ne(0)):
            self.tilting.value = 0
            with ir.span(0, self._ages.events) as e, when(self.factor[e] > 0):
                self._change(e, Real(1))
                self.factor[e] = 0

    @cached_property
    def _change(self) -> Callable[..., Bool]:
        def body(event: Int, factor: Real) -> Bool:
            ages, old, total = self._ages, self.factor[event], Local(Real(0))
            ages.wake()
            self.factor[event] = factor
            with ir.span(0, ages.count.value) as i, when(ages.event[i].eq(event)):
                hazard = ages.hazards.cumulative(event, ages.age[i])
                total.value += hazard
                ages.life[i] = self.draw(event, hazard)
            self._weight.value *= _exp((old - 1) * (self._owed[event] + total.value))
            self._owed[event] = -total.value
            return Bool(False)

        return ir.function(body, Bool, [Int, Real], inline=False)

    def draw(self, event: Int, hazard: Real) -> Real:
        """The lifetime of a clock that has come through so much `hazard`."""
        further = self._ages.core.random.exponential() / self.factor[event]
        return self._ages.hazards.inverse(event, hazard + further)

    def ended(self, clock: Int) -> None:
        ages, event = self._ages, self._ages.event[clock]
        with when(self.factor[event] > 0):
            self._owed[event] += ages.hazards.cumulative(event, ages.age[clock])

    def passed(self, event: Int, hazard: Real, fired: Bool) -> Real:
        """Weigh a step in which the clocks had about so much `hazard`. Returns that as tilted."""
        factor = self.factor[event]
        self._owed[event] -= hazard
        self._weight.value *= _exp((factor - 1) * hazard) / select(fired, factor, 1)
        return hazard * factor


def _exp(x: Real) -> Real:
    return libm("exp", minimum(maximum(x, -600), 600))
