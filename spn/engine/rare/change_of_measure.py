"""The change of measure: each choice leans towards what leads to more importance.

If the importance of a state is the chance of the rare event from there, a Markov chain so tilted
has no variance at all. Every choice keeps a share of its natural odds, so that no path is lost and
no single step's likelihood ratio is large.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Bool, Int, Real, libm, maximum, minimum, select, when
from spn.engine.codegen.memory import Array, Constants, Field, Local
from spn.engine.codegen.shapes import Row
from spn.engine.core import Core
from spn.engine.machine import Machine
from spn.engine.rare.ages import Ages
from spn.engine.rare.scores import Score
from spn.model import Model
from spn.model.expressions import Expr

_NATURAL = 0.02  # the share of steps taken with no tilt
_GENTLY = 0.25  # the part of the haste that is left in a gentle step
_CLEARLY = 1.2  # a factor above this hastens an event, and one below its inverse slows it
HASTENED, SLOWED, LEFT_ALONE = range(3)


class TiltedCore(Core):
    """While `on` is 1, choices are tilted and `weight` is multiplied by their likelihood ratio.

    `balance` is the share of each choice that is spread evenly, for an importance function that may
    overlook what matters: this is balanced failure biasing.
    """

    score: Score

    def __init__(self, model: Model, watched: Sequence[Expr]) -> None:
        super().__init__(model, watched)
        self.on, self.weight, self.balance = Field(Int), Field(Real), Field(Real)
        most = max([len(model.events), *(len(event.cases) for event in model.events)])
        self.odds, self.importances = Array(Real, most), Array(Real, most)
        self._priority = Constants(Real, [event.priority for event in model.events])

    def choose(self, candidates: Array[Int], count: Int) -> Int:
        chosen, top = Local(Int(-1)), Local(Real(-math.inf))
        with when(self.on.value.ne(0) & (count > 1)):
            with ir.span(0, count) as i:
                top.value = maximum(self._priority[candidates[i]], top.value)
            with ir.span(0, count) as i:
                self.odds[i] = self.importances[i] = 0
                with when(self._priority[candidates[i]].eq(top.value)):
                    self.odds[i] = self._weight(candidates[i])
                    self.importances[i] = self.score.ahead(candidates[i])
            picked = self.lean(count)
            with when(picked >= 0):
                chosen.value = candidates[picked]
        with when(chosen.value < 0):
            chosen.value = super().choose(candidates, count)
        return chosen.value

    @cached_property
    def lean(self) -> Callable[..., Int]:
        """One of the first so many `odds`, drawn with regard to `importances`; −1 if all are 0."""

        def body(count: Int) -> Int:
            total, importance, open_ = Local(Real(0)), Local(Real(0)), Local(Real(0))
            with ir.span(0, count) as i:
                total.value += self.odds[i]
                importance.value += self.odds[i] * self.importances[i]
                open_.value += (self.odds[i] > 0).real()
            point, chosen, ratio = Local(self.random.uniform()), Local(Int(-1)), Local(Real(1))
            with ir.span(0, count) as i, when((self.odds[i] > 0) & (point.value >= 0)):
                natural, even = self.odds[i] / total.value, self.balance.value
                best = select(
                    importance.value > 0,
                    self.odds[i] * self.importances[i] / importance.value,
                    natural,
                )
                chance = (1 - _NATURAL - even) * best + _NATURAL * natural + even / open_.value
                chosen.value, ratio.value = i, natural / chance
                point.value -= chance
            self.weight.value *= ratio.value
            return chosen.value

        return ir.function(body, Int, [Int], inline=False)


class TiltedMachine(Machine):
    def _pick_case(self, row: Row, items: list[Any], event: Int) -> Int:
        core, cases = self.core, len(items[0].rule.probabilities)
        assert isinstance(core, TiltedCore)
        if cases == 1:
            return super()._pick_case(row, items, event)
        case = Local(super()._pick_case(row, items, event))  # which also checks the probabilities
        with when(core.on.value.ne(0)):
            core.score.ahead(event)
            for i in range(cases):
                core.odds[i], core.importances[i] = core.score.shares[i], core.score.importances[i]
            case.value = core.lean(Int(cases))
        return case.value


class TiltedAges(Ages):
    """Multiplies each event's hazard rate by a factor, and keeps the total rate as it was.

    Before a `deadline`, the total is raised so that something is likely to happen (forcing).
    `boost` corrects the factors of hastened and of slowed events; `fired` and `exposed` gather what
    cross-entropy needs to find it. Lifetimes without a hazard table are left alone.
    """

    core: TiltedCore

    def __init__(self, core: TiltedCore, most: int, mean_rates: Sequence[float]) -> None:
        super().__init__(core, most)
        self._mean_rate = Constants(Real, mean_rates)
        self.deadline = Field(Real)
        self.gentle = Field(Real)  # the share of steps with less haste: a repair may take very long
        self.natural_time = Field(Int)  # 1 in a state where time is to pass naturally
        self.tuned = Field(Int)  # 1 in a state where `boost` applies
        self.boost, self.fired, self.exposed = (Array(Real, 3) for _ in range(3))
        self._local, self._importance, self._factor = (Array(Real, self.events) for _ in range(3))
        self._kind, self._so_far = Array(Int, self.events), Array(Real, self.room)

    def advance(self) -> tuple[Int, Real]:
        core, tilted = self.core, Local(Bool(False))
        haste, chance = Local(Real(1)), Local(Real(1))
        with when(core.on.value.ne(0) & self.natural_time.value.eq(0)):
            tilted.value = self._plan()
            chance.value = core.random.uniform()
            haste.value = select(chance.value > 1 - self.gentle.value, Real(_GENTLY), 1)
        leaning = tilted.value & (chance.value > _NATURAL)

        def factor(event: Int) -> Real:
            hastened = self._kind[event].eq(HASTENED)
            return select(leaning, self._factor[event] * select(hastened, haste.value, 1), 1)

        with when(tilted.value), self.clocks() as (i, owner), when(self.hazards.has(owner)):
            further = core.random.exponential() / factor(owner)
            self.life[i] = self.hazards.inverse(owner, self._so_far[i] + further)
        with when(~tilted.value & self.stale.value.ne(0)):
            self.redraw()
        self.stale.value = tilted.value.int()
        event, clock, wait = self.race(lambda e: self.rate[e] * factor(e))
        with when(tilted.value & (wait < math.inf)):
            self._account(event, clock, wait)
        self.let_pass(event, clock, wait)
        return event, wait

    def _plan(self) -> Bool:
        """Work out the factors. False if there is nothing to lean towards."""
        urgency, hope = 1 / maximum(self.deadline.value - self.now, 1e-100), Local(Real(0))
        with ir.span(0, self.events) as e:
            self._factor[e], self._kind[e], self._local[e] = 1, LEFT_ALONE, self.rate[e]
            with when((self.rate[e] > 0) | ((self.running[e] > 0) & (self.pace[e] > 0))):
                self._importance[e] = self.core.score.ahead(e)
                hope.value += self._importance[e]
        total, importance, open_ = Local(urgency), Local(Real(0)), Local(Real(0))
        with when(hope.value > 0):
            self.wake()
            self._add_clocks(urgency)
            with ir.span(0, self.events) as e, when(self._local[e] > 0):
                total.value += self._local[e]
                importance.value += self._local[e] * self._importance[e]
                open_.value += 1
        even, useful = self.core.balance.value, (importance.value > 0) & (urgency < 1e100)
        with when(useful), ir.span(0, self.events) as e, when(self._local[e] > 0):
            best = (1 - even) * self._importance[e] / importance.value + even / (
                open_.value * self._local[e]
            )
            factor = total.value * best
            kind = select(factor * _CLEARLY < 1, Int(SLOWED), LEFT_ALONE)
            kind = select(factor > _CLEARLY, Int(HASTENED), kind)
            boosted = factor * select(self.tuned.value.ne(0), self.boost[kind], 1)
            self._factor[e], self._kind[e] = minimum(maximum(boosted, 1e-3), 1e200), kind
        return useful

    def _add_clocks(self, urgency: Real) -> None:
        """Add to `_local` each clock's mean hazard rate over about as long as this state lasts."""
        total = Local(urgency)
        with ir.span(0, self.events) as e:
            total.value += self.rate[e] + self.running[e].real() * self.pace[e] * self._mean_rate[e]
        with self.clocks() as (i, event):
            pace, hazard = self.pace[event], self.hazards.cumulative
            rate = Local(pace * self._mean_rate[event])
            with when(self.hazards.has(event)):
                self._so_far[i] = hazard(event, self.age[i])
                soon = hazard(event, self.age[i] + pace / total.value) - self._so_far[i]
                rate.value = maximum(minimum(soon, 3) * total.value, rate.value / 20)
            self._local[event] += rate.value

    def _account(self, event: Int, clock: Int, wait: Real) -> None:
        """The likelihood ratio of the step against the mixture of natural, full and gentle tilt."""
        natural, tilted, hastened = Local(Real(0)), Local(Real(0)), Local(Real(0))
        learning = self.tuned.value.real()

        def expose(owner: Int, hazard: Real) -> None:
            amount = hazard * self._factor[owner]
            natural.value += hazard
            tilted.value += amount
            hastened.value += select(self._kind[owner].eq(HASTENED), amount, 0)
            self.exposed[self._kind[owner]] += amount * learning

        with ir.span(0, self.events) as e:
            expose(e, self.rate[e] * wait)
        with self.clocks() as (i, owner), when(self.hazards.has(owner)):
            later = self.hazards.cumulative(owner, self.age[i] + wait * self.pace[owner])
            expose(owner, later - self._so_far[i])
        full, gentle = Local(Real(1)), Local(Real(1))
        with when(event >= 0), when((clock < 0) | self.hazards.has(event)):
            full.value = gentle.value = self._factor[event]
            self.fired[self._kind[event]] += learning
            with when(self._kind[event].eq(HASTENED)):
                gentle.value *= _GENTLY
        excess = natural.value - tilted.value
        share = self.gentle.value
        odds = _NATURAL + (1 - _NATURAL - share) * full.value * _exp(excess)
        if self.room:
            odds += share * gentle.value * _exp(excess + (1 - _GENTLY) * hastened.value)
        self.core.weight.value /= odds


def _exp(x: Real) -> Real:
    return libm("exp", minimum(x, 200))
