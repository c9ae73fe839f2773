"""The program for long-run measures: one endless run, whose unit of work is a firing."""

import math
from collections.abc import Sequence

from spn.engine.codegen.ir import Bool, Int, Real, loop, minimum, when
from spn.engine.codegen.memory import Array, Field
from spn.engine.codegen.shapes import Row, each
from spn.engine.kernel import Kernel, Quotient
from spn.engine.machine import Machine
from spn.engine.programs import lengths, tallies
from spn.engine.programs.rate_rewards import Integrals, integrals_of
from spn.engine.programs.stays import follow
from spn.engine.schedules.race import Race
from spn.engine.status import Status
from spn.model import Measure, Model
from spn.model.expressions import Expr
from spn.model.rewards import Departures, Entries, Firings, Lengths, Reward

_BOOKED = 512  # firings that are counted against the row and the fuel at once


class LongRun(Kernel):
    """`quotients` gives the columns of each measure, and `time` is the column of elapsed time."""

    helpers: Sequence[Expr] = ()  # what a subclass evaluates besides the measures

    def __init__(self, model: Model, measures: Sequence[Measure], keyed: bool = False) -> None:
        self.measures, self.keyed = measures, keyed
        self.watched = list(dict.fromkeys(x for m in measures for x in m.observed))
        self.watched += lengths.needed(model, measures)
        # Mean holding times keep long-run averages as they are, but not the spread of a length.
        self.real_times = any(isinstance(m.reward, Lengths) for m in measures)
        self._tallied = [m for m in measures if isinstance(m.reward, Lengths) or m.level]
        self.summed = [m for m in measures if m not in self._tallied]
        super().__init__(model)

    def make_machine(self) -> Machine:
        watched = [*self.watched, *self.helpers]
        return Machine.of(self.model, watched, self.keyed, mean_times=not self.real_times)

    def lay_out(self) -> None:
        self.machine = self.make_machine()
        self.started, self._chosen, self._wait = Field(Int), Field(Int), Field(Real)
        self._booked = Field(Int)
        self.time = self.column()
        self.integrals = integrals_of(self, self.summed)
        rewards = [reward for measure in self.summed for reward in measure.rewards]
        events = dict.fromkeys(x.event for x in rewards if isinstance(x, Firings))
        self._fired = {event: self.column() for event in events}
        self._counted = Array(Int, len(self.model.events) if events else 0)
        places = dict.fromkeys(x.place.index for x in rewards if isinstance(x, Departures))
        first = self.columns
        self._departures = {place: self.column() for place in places}

        def depart(rank: Int, taken: Real, put: Real) -> None:
            self.sums[rank + first] += taken

        follow(self.machine, list(places), depart)
        self._tally = {m: tallies.columns_for(self, m) for m in self._tallied}
        self._tallies = tallies.Tallies(self, list(self._tally.values()))
        self._lengths = lengths.LengthObserver(self, self.measures, self._add)
        self.quotients = {m: self.quotient(m, self.integrals, self.time) for m in self.measures}

    @property
    def quantiles(self) -> list[Quotient]:
        return [columns for columns in self.quotients.values() if columns.histogram]

    def quotient(self, measure: Measure, integrals: Integrals, time: int) -> Quotient:
        def per_time(reward: Reward) -> Quotient:
            if isinstance(reward, Firings):
                column = self._fired[reward.event]
            elif isinstance(reward, Departures):
                column = self._departures[reward.place.index]
            elif isinstance(reward, Entries):
                column = integrals.of[reward.condition].entries or 0
            else:
                integral = integrals.of[reward.args[0]]
                return Quotient(integral.area, time, integral.changes, integral.complement)
            return Quotient(column, time, column)

        if measure in self._tally:
            return self._tally[measure]
        if not measure.ratio:
            return per_time(measure.reward)
        earned, per = map(per_time, measure.rewards)
        scarce = earned if isinstance(measure.reward, Firings) else per
        return Quotient(earned.numerator, per.numerator, scarce.changes)

    def work(self) -> None:
        # The slow step ends a turn, so that it overlaps the next stream's: in a race that is the
        # choice of an event, and with clocks the setting of them.
        race = isinstance(self.machine.schedule, Race)
        header = self.header
        with loop() as firings:
            self.take_turns()
            if race:
                with when(self._chosen.value > 0):
                    self._fire(self._chosen.value - 1, self._wait.value)
                    self._chosen.value = 0
            with when(self._booked.value <= 0, rarely=True):
                self.begin()
                firings.stop_if(header.left.value <= 0)
                header.halt_if(header.fuel.value <= 0, Status.PAUSED)
                count = minimum(minimum(header.left.value, header.fuel.value), _BOOKED)
                self._booked.value = count
                header.left.value -= count
                header.fuel.value -= count
            self._booked.value -= 1
            event, wait = self._next()
            if race:
                self._chosen.value, self._wait.value = event + 1, wait
            else:
                self._fire(event, wait)
        self.close()

    def advance(self) -> tuple[Int, Real]:
        """The next event and the time until it. Halts in a dead state."""
        self.burn()
        return self._next()

    def _next(self) -> tuple[Int, Real]:
        event, wait = self.machine.advance()
        with when(~(wait < math.inf), rarely=True):
            self.close()
            self.header.halt_if(Bool(True), Status.DEAD)
        return event, wait

    def _fire(self, event: Int, wait: Real) -> None:
        self.dwell(wait)
        self.machine.fire(event)

    def begin(self) -> None:
        with when(self.started.value.eq(0), rarely=True):
            self.started.value = 1
            self.machine.start()
            self.integrals.start()
            self._lengths.start()

    def dwell(self, wait: Real) -> None:
        def weigh(row: Row, measures: list[Measure]) -> None:
            column, value = (
                self._column(row, measures),
                self.observe(row, [m.rate for m in measures]),
            )
            self._tallies.weigh(column, value, wait, self._tallies.differs(column, value).real())

        with when(wait > 0 if self.machine.instants else Bool(True)):
            self.sums[self.time] += wait
            self.integrals.dwell(self.sums, wait)
            self._lengths.dwell(wait)
            each([m for m in self._tallied if m.instant], lambda m: self.shape(m.rate), weigh)

    def _add(self, row: Row, measures: list[Measure], value: Real, count: Real) -> None:
        self._tallies.add(measures[0], self._column(row, measures), value, count)

    def _column(self, row: Row, measures: list[Measure]) -> Int:
        return row.index([self._tally[measure].numerator for measure in measures])

    def close(self) -> None:
        """Bring `sums` up to date."""

        def count(row: Row, events: list[int]) -> None:
            event, counts = row.index(events), self.machine.counts
            column = row.index([self._fired[each] for each in events])
            self.sums[column] += (counts[event] - self._counted[event]).real()
            self._counted[event] = counts[event]

        self.integrals.close(self.sums)
        each(list(self._fired), lambda _: None, count)
