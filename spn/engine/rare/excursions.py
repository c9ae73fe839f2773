"""Branches as *excursions* from the usual states.

From each usual state of the trunk, a branch takes the next step, and goes on until it is in a usual
state again. So every path to the rare event lies in just one branch, and the sum of their rewards
is unbiased, whatever the lifetimes: nothing has to regenerate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from spn.engine.codegen.ir import Bool, Int, Real, loop, otherwise, select, when
from spn.engine.codegen.memory import Constants, Field, Local
from spn.engine.codegen.shapes import Row
from spn.engine.core import Core
from spn.engine.rare.ages import Trouble
from spn.engine.rare.branching import PATIENCE, Branching, RareEvent, Words
from spn.engine.rare.scores import Importance, score_of
from spn.engine.status import Status
from spn.model import Model


@dataclass(frozen=True, eq=False)
class ImportanceFunction:
    """States up to the importance `usual` are usual. The trunk seldom sees those from `deep` on, so
    the time spent there is taken from the branches."""

    importance: Importance
    usual: float
    deep: float
    pauses: tuple[float, ...] = ()  # times at which the trunk sends out branches in any case


class Excursions(Branching):
    """`branches` is the number to a departure. About `clocks` run at once, at most."""

    def __init__(
        self,
        model: Model,
        rare_event: RareEvent,
        importance_function: ImportanceFunction,
        clocks: int,
    ) -> None:
        self.importance_function, self.clocks = importance_function, clocks
        super().__init__(model, rare_event, importance_function.pauses)

    def guide(self, core: Core) -> Sequence[Words]:
        """Set `score`. Returns what a copy needs of it."""
        function = self.importance_function
        self.score = score_of(core, function.importance, self.rare_event.event)
        self._levels = Constants(Real, [function.usual, function.deep])
        self._due, self.rare, self.usual = Field(Int), Field(Int), Field(Int)
        return [*self.score.kept, self.rare, self.usual]

    def set_out(self) -> None:
        """A branch leaves the trunk, with `weight` 1."""

    def before_step(self) -> None:
        """In a branch or in the trunk."""

    def survives(self) -> Bool:
        """Whether the branch goes on from the state that it has just entered."""
        return Bool(True)

    def work(self) -> None:
        header = self.header
        with loop() as steps:
            steps.stop_if(header.left.value <= 0)
            self.burn()
            with when(self._begun.value.eq(0), rarely=self.endless):
                self._begin()
            with when(self._due.value.ne(0)):
                self._depart()
            branch = self.depth.value > 0
            self.sums[select(branch, Int(self.branch_steps), self.trunk_steps)] += 1
            self.ages.limit.value = self.stop_times[self.stop.value]
            self.before_step()
            over = self._step()
            with when(branch):
                goes_on = Local(~over & self.usual.value.eq(0))
                with when(goes_on.value):
                    goes_on.value = self.survives()
                with when(~goes_on.value):
                    self._end_branch()
            with otherwise():
                self._due.value, self._begun.value = self.usual.value, (~over).int()
                header.left.value -= 1 if self.endless else over.int()
                if self.endless:
                    self._steps.value = 0
                else:
                    self.sums[self.span] += over.real()

    def _begin(self) -> None:
        self.machine.start()
        self.score.value.value = self._levels[0]
        self._begun.value = self._due.value = 1
        self.stop.value = self._steps.value = 0
        self._inside.fill(int(self.rare_event.reward == "entries"))
        self._look()

    def _look(self) -> None:
        core = self.machine.core
        self.score.look()
        value = core.formulas.evaluate(Row(), [core.rules.compact(self.rare_event.value)])
        rare = value.holds & ~value.undefined
        self.rare.value = rare.int()
        self.usual.value = (~rare & (self.score.value.value <= self._levels[0])).int()

    def _depart(self) -> None:
        self._due.value = 0
        wanted = self.branches[self.stop.value]
        count = (wanted + self.machine.core.random.uniform()).int()
        self._departures[self.stop.value] += 1
        with when(count > 0):
            self._portion.value = 1 / wanted
            self.fork(count)
            self._leave_trunk()

    def _leave_trunk(self) -> None:
        self.weight.value, self._steps.value = 1, 0
        self.set_out()

    def _end_branch(self) -> None:
        frame = self._next_copy()
        self.ages.stale.value = (self.depth.value > 0).int()  # the trunk can keep its lifetimes
        with when(frame.eq(0)):
            with when(self.depth.value > 0):
                self._leave_trunk()
            with otherwise():
                self._settle()

    def _step(self) -> Bool:
        """Let the present state pass, and enter the next. True if there is none to look at."""
        rare_event, over = self.rare_event, Local(Bool(False))
        self._steps.value += 1
        untimed = (self.depth.value > 0) | Bool(self.stops[-1] == math.inf)
        self.header.halt_if(untimed & (self._steps.value > PATIENCE), Status.STUCK, Trouble.ENDLESS)
        event, wait = self.machine.advance()
        with when((wait > 0) | (event < 0)):
            over.value = self._dwell(event, wait)
        with when(~over.value):
            with when(event >= 0):
                if rare_event.reward == "count":
                    with when(event.eq(rare_event.event)):
                        self._earn(Real(1))
                self.machine.fire(event)
                self._look()
            with otherwise():
                over.value = self.stop.value.eq(len(self.stops) - 1)
                self.stop.value += (~over.value).int()
        return over.value

    def _dwell(self, event: Int, wait: Real) -> Bool:
        rare_event, dead = self.rare_event, ~(wait < math.inf)
        value = self.observe(Row(), [rare_event.value])
        rare = value.ne(0)
        if rare_event.reward == "first":
            rare |= dead & Bool(rare_event.dead_counts)
            with when(rare):
                self._earn(Real(1))
        over = (
            rare | self.observe(Row(), [rare_event.stop]).ne(0)
            if rare_event.reward == "first"
            else None
        )
        if self.endless:
            with when(Bool(True) if over is None else ~over):
                self.header.halt_if(dead, Status.STUCK, Trouble.DEAD)
                deep = (rare | (self.score.value.value >= self._levels[1])) & self.usual.value.eq(0)
                share = select(deep, self._share(), 0)
                self.sums[self.span] += wait * select(self.depth.value > 0, share, (~deep).real())
        if rare_event.reward == "area":
            with when(rare):
                self._earn(value * wait)
        elif rare_event.reward == "state":
            with when(rare):
                self._arrive()
                with when(self._at_point(event)):
                    self._earn(value)
        elif rare_event.spells:
            with when(rare & self._inside[0].eq(0)):
                self._earn(Real(1))
            self._inside[0] = rare.int()
            if rare_event.reward == "exits":  # each entry but one that has yet to end
                with when(rare & self._at_point(event)):
                    self._earn(Real(-1))
                    self._inside[0] = 0
        return Bool(False) if over is None else over

    def _at_point(self, event: Int) -> Bool:
        """Whether the state lasts until one of the times asked for."""
        stop, final = self.stop.value, self.stop.value.eq(len(self.stops) - 1)
        following = self._point[stop + (~final).int()]
        return (event < 0) & (final | following.ne(self._point[stop]))
