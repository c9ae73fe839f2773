"""The kernel for exponential twisting: each branch aims at one short *window* of time.

It leaves the trunk a *horizon* before its window opens, or at the start, and earns only within it.
Windows are sampled from the whole run, so the sum of their rewards is unbiased.
"""

import math
from collections.abc import Sequence
from typing import Any

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Bool, Int, Real, loop, maximum, otherwise, select, when
from spn.engine.codegen.memory import Array, Field, Local
from spn.engine.codegen.shapes import Row
from spn.engine.core import Core
from spn.engine.machine import Machine
from spn.engine.rare.ages import Trouble
from spn.engine.rare.branching import PATIENCE, Branching, RareEvent, Words
from spn.engine.rare.twisted_ages import MOST_CELLS, TwistedAges
from spn.engine.status import Status
from spn.model import Model
from spn.model.expressions import Expr

TALLIES = "ended", "reached", "sums", "squares"


class Twisting(Branching):
    """`excess` is 0 or more in the rare event. About `clocks` run at once, at most.

    `branches` is the number for each stretch, or for each unit of an endless trunk's time. Cell 0
    is the window, of at most the length `window`, and cell k ends with `edges[k - 1]` to go.

    After a long way, it pays to try the last part often: a branch goes on as so many `trials` from
    the end of the cell `split`.

    For a pilot, each stretch has the number of trials that `ended`, of those that `reached` an
    excess of 0, and the `sums` and `squares` of their last excess. `seen` has a few states from the
    end of each cell.
    """

    ages: TwistedAges
    frames = 2

    def __init__(
        self,
        model: Model,
        rare_event: RareEvent,
        pauses: Sequence[float],
        excess: Expr,
        clocks: int,
    ) -> None:
        self._excess, self._clocks = excess, clocks
        super().__init__(model, rare_event, pauses)

    def assemble(self) -> Sequence[Words]:
        core = Core(self.model, [*self.watched, self._excess])
        self.ages = TwistedAges(core, self._clocks)
        self.machine, self.weight = Machine(core, self.ages), self.ages.weight
        self.edges, self.cells = Array(Real, MOST_CELLS), Field(Int)
        self.window, self.horizon = Field(Real), Field(Real)
        self._place, self.leaves, self._closes = Field(Real), Field(Real), Field(Real)
        self._early, self._high, self._number = Field(Int), Field(Int), Field(Int)
        self.split, self.trials = Field(Int), Field(Int)
        self._pilot = {name: Array(Real, len(self.stops)) for name in TALLIES}
        self._variables = len(self.model.variables)
        self._copies = 4 if self._variables <= 16 else 1
        self._seen = Array(Real, self._copies * MOST_CELLS * self._variables)
        ages = self.ages
        return [self.leaves, self._closes, self._high, ages.target, ages.cell, *ages.ratio]

    def readings(self) -> dict[str, Array[Any]]:
        return {**super().readings(), **self._pilot, "seen": self._seen}

    def work(self) -> None:
        header, ages = self.header, self.ages
        with loop() as steps:
            steps.stop_if(header.left.value <= 0)
            self.burn()
            with when(self._begun.value.eq(0), rarely=self.endless):
                self._begin()
            with when(self.depth.value.eq(0) & (ages.now >= self.leaves.value)):
                self._depart()
            branch, cell = self.depth.value > 0, ages.cell.value
            self.sums[select(branch, Int(self.branch_steps), self.trunk_steps)] += 1
            edge = ages.target.value - self.edges[maximum(cell - 1, 0)]
            edge = maximum(select(cell > 0, edge, self._closes.value), ages.now)
            ages.limit.value = select(branch, edge, ir.minimum(self.leaves.value, self.stops[-1]))
            event, failed = self._step(branch & cell.eq(0))
            with when(branch):
                self._in_branch(event, failed)
            with otherwise():
                over = failed | ((event < 0) & (self.leaves.value > self.stops[-1]))
                self._begun.value = (~over).int()
                header.left.value -= 1 if self.endless else over.int()
                if not self.endless:
                    self.sums[self.span] += over.real()

    def _begin(self) -> None:
        """An endless run, trunk or branch, starts anew after a `first`. So does its time."""
        for time in (self.ages.target, self._closes, self.leaves):
            time.value -= self.ages.now
        self.machine.start()
        self._begun.value = 1
        self._inside.fill(int(self.rare_event.reward == "entries"))
        if not self.endless:
            self.stop.value, self._place.value = -1, 1
            self._next_window()

    def _next_window(self) -> None:
        """Systematic sampling among the equal windows into which each stretch is cut."""
        random, stop, place = self.machine.core.random, self.stop, self._place
        place.value += 1 / self.branches[maximum(stop.value, 0)]
        with loop() as stretches:
            stretches.stop_if((place.value < 1) | (stop.value >= len(self.stops) - 1))
            stop.value += 1
            place.value = random.uniform() / self.branches[stop.value]
        end = self.stop_times[stop.value]
        start = select(stop.value > 0, self.stop_times[maximum(stop.value - 1, 0)], 0)
        if self.rare_event.reward == "state":
            windows, opens, closes, self._early.value = Real(1), end, end, 0
        else:
            windows = maximum(ir.libm("ceil", (end - start) / self.window.value), 1)
            number, length = ir.libm("floor", place.value * windows), (end - start) / windows
            opens, closes = start + number * length, end - (windows - 1 - number) * length
            self._early.value = (stop.value.eq(0) & number.eq(0)).int()  # time 0 is within it
        self.ages.target.value, self._closes.value = opens, closes
        self._portion.value = windows / self.branches[stop.value]
        self.leaves.value = select(place.value < 1, opens - self.horizon.value, math.inf)

    def _depart(self) -> None:
        ages, wanted = self.ages, Bool(True)
        if self.endless:
            ages.rewind()
            wanted, apart = self.branches[0] > 0, 1 / self.branches[0]
            # At random, so as not to keep step with a model that is periodic.
            self.leaves.value = select(wanted, apart * (0.5 + ages.core.random.uniform()), 1e300)
            ages.target.value = self.horizon.value
            self._closes.value = self.horizon.value + self.window.value
            self._portion.value = apart / self.window.value
        with when(wanted):
            self._departures[self.stop.value] += 1
            self._number.value += 1
            self.fork(Int(1))
            ages.cell.value, self._high.value = self.cells.value - 1, 0
            with loop() as nearer:
                edge = self.edges[maximum(ages.cell.value - 1, 0)]
                nearer.stop_if((ages.cell.value <= 1) | (edge < ages.target.value - ages.now))
                ages.cell.value -= 1
            ages.cell.value *= 1 - self._early.value
            ages.twist()

    def _step(self, within: Bool) -> tuple[Int, Bool]:
        """Let the present state pass, and enter the next. Returns the event, and if it `failed`."""
        rare_event, failed = self.rare_event, Local(Bool(False))
        self._steps.value += (self.depth.value > 0).int()
        self.header.halt_if(self._steps.value > PATIENCE, Status.STUCK, Trouble.ENDLESS)
        event, wait = self.machine.advance()
        reward = Local(Real(0))
        with when((wait > 0) | (event < 0)):
            value = self.observe(Row(), [rare_event.value])
            rare = value.ne(0)
            if rare_event.reward == "first":
                failed.value, reward.value = rare, rare.real()
            elif rare_event.reward == "area":
                reward.value = value * wait
            elif rare_event.reward == "state":
                reward.value = value
            elif rare_event.spells:
                was = self._inside[0].ne(0)
                reward.value = (was & ~rare if rare_event.reward == "exits" else rare & ~was).real()
                self._inside[0] = rare.int()
            if self.endless:
                self.header.halt_if(
                    (event < 0) & ~failed.value & self.ages.dead(), Status.STUCK, Trouble.DEAD
                )
                self.sums[self.span] += wait * (self.depth.value.eq(0) & ~failed.value).real()
        if rare_event.reward == "count":
            reward.value = event.eq(rare_event.event).real()
        with when(within & reward.value.ne(0)):
            self.ages.catch_up()
            self._earn(reward.value)
        with when((event >= 0) & ~failed.value):
            self.machine.fire(event)
        return event, failed.value

    def _in_branch(self, event: Int, failed: Bool) -> None:
        core, ages, cell = self.machine.core, self.ages, self.ages.cell.value
        excess = core.formulas.evaluate(Row(), [core.rules.compact(self._excess)]).value
        self._high.value |= (excess >= 0).int()
        over = (cell.eq(0) & (failed | (event < 0))) | (failed & Bool(not self.endless))
        with when(event < 0):
            row = (self._number.value & (self._copies - 1)) * MOST_CELLS + cell
            with ir.span(0, self._variables) as i:
                self._seen[row * self._variables + i] = core.state[i]
            ages.cell.value = maximum(cell - 1, 0)
            with when(cell.eq(self.split.value) & (self.trials.value > 1) & ~failed):
                self.weight.value /= self.trials.value.real()
                self.fork(self.trials.value - 1)
        self._begun.value = (over | ~failed).int()
        with when(over):
            figures = Real(1), self._high.value.real(), excess, excess * excess
            for tally, figure in zip(self._pilot.values(), figures, strict=True):
                tally[self.stop.value] += figure
            with when(self._next_copy().eq(0)):
                ages.on.value = 0
                self._settle()
                if not self.endless:
                    self._next_window()
