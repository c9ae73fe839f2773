"""The schedule under an exponential twist, which depends on the time to go until a target.

A firing of an event with τ to go has a *worth* u(τ). An exponential event's rate is multiplied by
it. Any other lifetime L is drawn once, from its density times u(τ − L), so a step costs no more for
there being many clocks.
"""

from collections.abc import Callable
from functools import cached_property

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Bool, Int, Real, libm, loop, maximum, otherwise, select, when
from spn.engine.codegen.memory import Array, Constants, Field, Local
from spn.engine.codegen.shapes import Row
from spn.engine.core import Core
from spn.engine.rare.ages import Ages
from spn.engine.rare.hazards import hazard_of
from spn.engine.rules import Rule

MOST_CELLS = 128  # of the time to go
MOST_PIECES = 2048  # of one event's worth
_SLIGHT = 1e-3  # the share of a twisted law, at most, that is taken as one last piece
_TINY = 1e-5  # below this, exp and log lose digits to the 1 beside it


class TwistedAges(Ages):
    """While `on` is 1, the likelihood ratio is `weight` × exp(`exposure`).

    `factors` has a row for each cell, with the worth of each exponential event. That of any other
    event is constant on pieces, from `first[event]` on. A piece begins at its `knot`; `gain` is the
    worth of the piece before over its own, and `cap` the same for the best of those up to it.
    """

    def __init__(self, core: Core, most: int) -> None:
        super().__init__(core, most)
        racing = [rule.event.memoryless for rule in core.rules.events]
        self._rank = Constants(Int, [sum(racing[:e]) for e in range(self.events)])
        self._row = sum(racing)
        self.on, self.cell = Field(Int), Field(Int)
        self.target, self.weight, self.exposure = Field(Real), Field(Real), Field(Real)
        self.ratio = self.weight, self.exposure
        self.factors, self.first = Array(Real, MOST_CELLS * self._row), Array(Int, self.events + 1)
        pieces = 2 * MOST_PIECES + 32 * (self.events - self._row)
        self.knot, self.gain, self.cap = (Array(Real, pieces) for _ in range(3))
        self._total, self._worth, self._start, self._chance = (
            Array(Real, MOST_PIECES + 1) for _ in range(4)
        )

    def twist(self) -> None:
        """Begin a branch, by drawing each lifetime anew given its age."""
        self.on.value, self.weight.value, self.exposure.value = 1, 1, 0
        if self.hazards.used:
            self.wake()
            with self.clocks() as (i, event), when(self.hazards.has(event)):
                self.life[i] = self._twisted(event, self.age[i])

    def advance(self) -> tuple[Int, Real]:
        on, row = self.on.value.ne(0), self.cell.value * self._row

        def factor(event: Int) -> Real:
            return select(on, self.factors[row + self._rank[event]], 1)

        event, clock, wait = self.race(lambda e: self.rate[e] * factor(e))
        with when(on):
            with self.racing() as e:
                self.exposure.value += self.rate[e] * (factor(e) - 1) * wait
            with when((event >= 0) & (clock < 0)):
                self.weight.value /= factor(event)
            with when(abs(self.exposure.value) > 30):  # either alone may leave the range of floats
                self.catch_up()
        self.let_pass(event, clock, wait)
        return event, wait

    def dead(self) -> Bool:
        total = Local(self.count.value.real())
        with self.racing() as e:
            total.value += self.rate[e]
        return total.value.eq(0)

    def catch_up(self) -> None:
        """Make `weight` the whole likelihood ratio."""
        self.weight.value *= libm("exp", self.exposure.value)
        self.exposure.value = 0

    def _draw(self, row: Row, rules: list[Rule], event: Int) -> Real:
        if not hazard_of(rules[0].event):
            return super()._draw(row, rules, event)
        life = Local(Real(0))
        with when(self.on.value.ne(0)):
            life.value = self._twisted(event, Real(0))
        with otherwise():
            life.value = super()._draw(row, rules, event)
        return life.value

    @cached_property
    def _twisted(self) -> Callable[..., Real]:
        """A lifetime given an age: first the piece in which it ends, and then where in that."""

        def body(event: Int, age: Real) -> Real:
            random, spent = self.core.random, self.hazards.cumulative(event, age)
            last = self._weigh(event, age, spent)
            point, k = random.uniform() * self._total[last], Local(Int(0))
            with loop() as search:
                search.stop_if(k.value.eq(last) | (point < self._total[k.value]))
                k.value += 1
            self.weight.value *= self._total[last] / self._worth[k.value]
            further = Local(Real(0))
            with when(k.value.eq(last)):
                further.value = random.exponential()
            with otherwise():
                p = random.uniform() * self._chance[k.value]
                further.value = select(p < _TINY, p * (1 + p / 2), -libm("log", 1 - p))
            return self.hazards.inverse(event, self._start[k.value] + further.value)

        return ir.function(body, Real, [Int, Real], inline=False)

    def _weigh(self, event: Int, age: Real, spent: Real) -> Int:
        """List the pieces in which a clock may run out. Returns the number of the last."""
        to_go, first = self.target.value - self.now, self.first[event]
        piece, count, hazard = Local(self._piece(event, to_go)), Local(Int(0)), Local(spent)
        worth, survival, total = Local(Real(1)), Local(Real(1)), Local(Real(0))
        with loop() as pieces:
            j, k = piece.value, count.value
            self._start[k], best = hazard.value, worth.value * self.cap[j]
            self._worth[k], self._total[k] = best, total.value + survival.value * best
            pieces.stop_if(j.eq(first) | (survival.value * best < _SLIGHT * total.value))
            then = age + (to_go - self.knot[j]) * self.pace[event]
            step = maximum(self.hazards.cumulative(event, then) - hazard.value, 0)
            lasts = libm("exp", -step)
            self._chance[k] = chance = select(step < _TINY, step * (1 - step / 2), 1 - lasts)
            total.value += survival.value * chance * worth.value
            self._worth[k], self._total[k] = worth.value, total.value
            hazard.value += step
            survival.value *= lasts
            worth.value *= self.gain[j]
            piece.value, count.value = j - 1, k + 1
        return count.value

    def _piece(self, event: Int, to_go: Real) -> Int:
        low, high = Local(self.first[event]), Local(self.first[event + 1])
        with loop() as search:
            search.stop_if(high.value - low.value <= 1)
            middle = (low.value + high.value) >> 1
            right = self.knot[middle] < to_go
            low.value = select(right, middle, low.value)
            high.value = select(right, high.value, middle)
        return low.value
