"""The schedule for runs that are copied often, though many clocks run.

Over the ages at which a lifetime's hazard rate is below a `bound`, it has no drawn value: one
Poisson stream proposes a clock, which runs out with the chance of its rate over the bound. That
stream has no memory, so a copy need not draw those lifetimes anew.
"""

import math
from dataclasses import dataclass

import numpy as np

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Bool, Int, Real, loop, select, when
from spn.engine.codegen.memory import Constants, Local
from spn.engine.codegen.shapes import Row
from spn.engine.core import Core
from spn.engine.rare.ages import Ages
from spn.engine.rare.hazards import Floats, Hazard, hazard_of
from spn.engine.rules import Rule
from spn.model import Event
from spn.model.expressions import Const

_MOSTLY = 0.8  # the share of an event's firings that must come by thinning, if any are to


@dataclass(frozen=True)
class Span:
    """Ages, and the cumulative hazards at them."""

    young: float = 0.0
    old: float = 0.0
    before: float = 0.0
    after: float = 0.0


def span_of(event: Event, bound: float, horizon: float) -> Span:
    """The ages that are thinned, in a run that ends at `horizon`."""
    law, speed = hazard_of(event), event.speed
    if not (law and isinstance(speed, Const) and speed.value > 0):
        return Span()
    ages, hazards, rates = _rates(law)
    edges = np.diff(np.concatenate([[0], rates * speed.value <= bound, [0]]))
    firsts, lasts = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)
    ended = -np.expm1(-np.minimum(hazards, law.at(min(horizon * speed.value, ages[-1]))))
    shares = ended[lasts] - ended[firsts]
    if not shares.max(initial=0) > _MOSTLY * ended[-1]:
        return Span()
    i, j = firsts[shares.argmax()], lasts[shares.argmax()]
    return Span(ages[i], ages[j], hazards[i], hazards[j])


def _rates(law: Hazard) -> tuple[Floats, Floats, Floats]:
    """Ages, their hazards, and the greatest rate between each and the next, which is at an end."""
    more = np.interp(np.linspace(-40, 4, 441), law.log_hazards, law.log_times)
    x = np.unique(np.concatenate([law.log_times, more]))
    y = np.interp(x, law.log_times, law.log_hazards)
    segment = np.searchsorted(law.log_times, x[:-1], "right") - 1
    powers, ratios = (np.diff(law.log_hazards) / np.diff(law.log_times))[segment], np.exp(y - x)
    return law.low + np.exp(x), np.exp(y), powers * np.maximum(ratios[1:], ratios[:-1])


class ThinnedAges(Ages):
    """A thinned clock's `life` is when it runs out at any other age. Copies share that."""

    def __init__(self, core: Core, most: int, bound: float, horizon: float = math.inf) -> None:
        super().__init__(core, most)
        spans = [span_of(rule.event, bound, horizon) for rule in core.rules.events]
        self._bound = Constants(Real, [bound * any(x.old for x in spans)])
        self._young = Constants(Real, [x.young for x in spans])
        self._old = Constants(Real, [x.old for x in spans])
        self._before = Constants(Real, [x.before for x in spans])
        self._skipped = Constants(Real, [x.after - x.before for x in spans])

    def may_park(self, event: Int) -> Bool:
        return ~self._is_drawn(event)

    def _is_drawn(self, event: Int) -> Bool:
        return self.hazards.has(event) & self._old[event].eq(0)

    def _draw(self, row: Row, rules: list[Rule], event: Int) -> Real:
        if not hazard_of(rules[0].event):
            return super()._draw(row, rules, event)
        hazard = self.core.random.exponential()
        skipped = select(hazard > self._before[event], self._skipped[event], 0)
        return self.hazards.inverse(event, hazard + skipped)

    def redraw(self) -> None:
        with ir.span(0, self.awake) as i, when(self._is_drawn(self.event[i])):
            self.draw_anew(i)

    def sooner(self, clock: Int, wait: Real) -> tuple[Int, Real]:
        random, count = self.core.random, self.count.value
        found, time, mean = Local(clock), Local(Real(0)), 1 / (count.real() * self._bound[0])
        end = Local(ir.minimum(wait, self.limit.value - self.now))
        with loop() as proposals:
            time.value += random.exponential() * mean
            proposals.stop_if(~(time.value < end.value))
            i = (random.uniform() * count.real()).int()
            event = self.event[i]
            age = self.age_of(i) + time.value * self.pace[event]
            with when(self.runs(i) & (age >= self._young[event]) & (age < self._old[event])):
                rate = self.hazards.rate(event, age) * self.pace[event]
                with when(random.uniform() * self._bound[0] < rate):
                    found.value, end.value = self.fetch(i), -1
                    proposals.stop()
        return found.value, select(end.value.eq(-1), time.value, wait)
