"""The program for transient measures. Its unit of work is one independent replication."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import Any

from spn.engine.codegen.formulas import Group
from spn.engine.codegen.ir import Bool, Int, Real, loop, otherwise, select, when
from spn.engine.codegen.memory import Array, Constants, Field
from spn.engine.codegen.shapes import Row, each
from spn.engine.kernel import Kernel, Quotient
from spn.engine.machine import Machine
from spn.engine.programs.stays import TokenQueues
from spn.engine.status import Status
from spn.model import Measure, Model
from spn.model.expressions import Expr, walk
from spn.model.rewards import TIME, Firings, Rate, Reward, Stays, Tokens

PATIENCE = 1 << 25  # firings that a replication may spend in waiting for a condition
_SAME_INSTANT = 1 + 1e-13
_WIDTH = 3  # columns of a measure at one point: its sum, the runs that define it, its changes


class Replications(Kernel):
    """Measures at each of the sorted `times`, or when `until` first holds.

    `quotients[measure]` has the columns for each point, and `runs` is the column that counts
    replications. A `STUCK` stream's subject is a position in `measures`, or -1 for `until`.
    """

    def __init__(
        self,
        model: Model,
        measures: Sequence[Measure],
        times: Sequence[float] = (),
        until: Expr | None = None,
        keyed: bool = False,
    ) -> None:
        self.measures, self.until, self.keyed = measures, until, keyed
        self.timed = [m for m in measures if m.timed]
        self.untimed = [m for m in measures if not m.timed]
        self.times = ([math.inf] if until is not None else list(times)) if self.timed else []
        self.watched = [x for m in measures for x in m.observed] + (
            [] if until is None else [until]
        )
        super().__init__(model)

    def make_machine(self) -> Machine:
        return Machine.of(self.model, self.watched, self.keyed)

    def lay_out(self) -> None:
        self.machine = self.make_machine()
        self.runs = self.column()
        self.quotients: dict[Measure, list[Quotient]] = {}
        for measure in self.measures:
            points = len(self.times) if measure.timed else 1
            starts = range(self.columns, self.columns + _WIDTH * points, _WIDTH)
            self.columns += _WIDTH * points
            self.quotients[measure] = [Quotient(c, c + 1, c + 2) for c in starts]
        self._number = {measure: number for number, measure in enumerate(self.measures)}
        self._previous = Array(Real, self.columns)  # the value in the replication before
        self._ended = Field(Real)  # 1 once there has been a replication before
        self._times = Constants(Real, [*self.times, math.inf])
        self._running, self._steps = Field(Int), Field(Int)
        self.point, self.due = Field(Int), Field(Real)  # the next point, and its time
        self.content = Field(Int)  # set to 1 once the measures without a time need no more runs
        self._open = Field(Int)  # measures without a time that are not yet decided
        stopping = [m for m in self.measures if m.stop is not None]
        self._stop_slots = {measure: slot for slot, measure in enumerate(stopping)}
        self._stopped = Array(Int, len(stopping))
        self._values, self._defined = Array(Real, len(stopping)), Array(Int, len(stopping))
        areas = [(m, x) for m in self.measures for x in _integrated(m)]
        self._area_slots = {pair: slot for slot, pair in enumerate(areas)}
        self._areas = Array(Real, len(areas))
        nodes = list(walk(*self.measures, *self.watched))
        self._events = sorted({x.event for x in nodes if isinstance(x, Firings)})
        self._counted = Array(Int, len(self.model.events) if self._events else 0)
        self._places = list(dict.fromkeys(x.place.index for x in nodes if isinstance(x, Tokens)))
        self._queues = TokenQueues(self.machine, self._places)

    def readings(self) -> dict[str, Array[Any]]:
        return {**super().readings(), "steps": self._steps}

    def work(self) -> None:
        with loop() as firings:
            self.take_turns()
            firings.stop_if(self.header.left.value <= 0)
            self.burn()
            with when(self._running.value.eq(0)):
                self._running.value = 1
                self.begin()
            entered = self.machine.schedule.now
            self._test_until(entered)
            event, wait = self.machine.advance()
            with when(wait > 0):
                self.dwell(entered, wait)
            with when((self.point.value >= len(self.times)) & self._open.value.eq(0)):
                self.end()
                self._running.value = 0
                self.header.left.value -= 1
            with otherwise():
                self._give_up_if(~(wait < math.inf))
                self.machine.fire(event)

    def begin(self) -> None:
        def mark(row: Row, events: list[int]) -> None:
            self._counted[row.index(events)] = self.machine.counts[row.index(events)]

        self.machine.start()
        self._queues.start()
        self._areas.fill(0)
        self._stopped.fill(0)
        each(self._events, lambda _: None, mark)
        self.point.value = self._steps.value = 0
        self.due.value = self._times[0]
        self._open.value = (1 - self.content.value) * len(self.untimed)

    def end(self) -> None:
        self.sums[self.runs] += 1
        self._ended.value = 1

    def record(self, column: Int, value: Real, defined: Bool) -> None:
        """One replication's value of a measure at a point."""
        self.sums[column] += select(defined, value, 0)
        self.sums[column + 1] += defined.real()
        differs = abs(value - self._previous[column]) > 1e-9 * abs(value)  # by more than rounding
        self.sums[column + 2] += (defined & differs).real() * self._ended.value
        self._previous[column] = select(defined, value, self._previous[column])

    def _for(self, measures: Iterable[Measure], body: Callable[[Row, list[Measure]], None]) -> None:
        def shape(m: Measure) -> Hashable:
            kinds = [(type(x), x == TIME) for x in (m.reward, m.per)]
            return m.label, *kinds, *map(self.shape, m.observed)

        each(list(measures), shape, body)

    def _column(self, row: Row, measures: list[Measure]) -> Int:
        first = row.index([self.quotients[measure][0].numerator for measure in measures])
        return first + self.point.value * _WIDTH if measures[0].timed else first

    def _stop_slot(self, row: Row, measures: list[Measure]) -> Int:
        return row.index([self._stop_slots[measure] for measure in measures])

    def _area_slot(self, row: Row, measures: list[Measure], side: int) -> Int:
        return row.index([self._area_slots[m, m.rewards[side]] for m in measures])

    def _firings(self, event: Int) -> Real:
        return (self.machine.counts[event] - self._counted[event]).real()

    def _test_until(self, now: Real) -> None:
        """Counts end with the firing that makes `until` hold; the state is read once it is calm."""
        if self.until is None or not self.timed:
            return

        def firings(group: Group, _: list[Real]) -> Real:
            return self._firings(Int(group[0].event))

        waiting = self.point.value.eq(0) & ~(self.due.value < math.inf)
        with when(waiting), when(self.observe(Row(), [self.until], firings).ne(0)):
            self.due.value = now
            self._for(filter(_counts, self.timed), partial(self._record_due, now))

    def dwell(self, entered: Real, wait: Real) -> None:
        """The present state lasts from `entered` for `wait`."""

        def integrate(row: Row, measures: list[Measure]) -> None:
            for side, reward in enumerate(measures[0].rewards):
                if reward in _integrated(measures[0]):
                    rate = self.observe(row, [m.rewards[side].args[0] for m in measures])
                    self._areas[self._area_slot(row, measures, side)] += rate * wait

        def test_stop(row: Row, measures: list[Measure]) -> None:
            like, slot = measures[0], self._stop_slot(row, measures)
            with when(self._stopped[slot].eq(0)):
                stops = self.observe(row, [m.observed[-1] for m in measures]).ne(0)
                endless = ~(wait < math.inf) if like.instant and not like.timed else Bool(False)
                with when(stops | endless):
                    self._stopped[slot] = 1
                    value, defined = self._value(row, measures, entered, entered)
                    if like.timed:
                        self._values[slot], self._defined[slot] = value, defined.int()
                    else:
                        self._open.value -= 1
                        self.record(self._column(row, measures), select(stops, value, 0), defined)

        with when(self._open.value > 0):
            self._for(self.untimed, test_stop)
            self._for(filter(_integrated, self.untimed), integrate)
        with when(self.point.value < len(self.times) if self.untimed else Bool(True)):
            self._for((m for m in self.timed if m.stop is not None), test_stop)
            left = select(wait < math.inf, self.machine.schedule.now, math.inf)
            with loop() as points:
                due = self.due.value
                passed = due * _SAME_INSTANT < left if self.until is None else due < math.inf
                points.stop_if(~passed)
                unread = (m for m in self.timed if self.until is None or not _counts(m))
                self._for(unread, partial(self._record_due, entered))
                self.point.value += 1
                self.due.value = self._times[self.point.value]
            self._for(filter(_integrated, self.timed), integrate)

    def _record_due(self, entered: Real, row: Row, measures: list[Measure]) -> None:
        value, defined = self._value(row, measures, entered, self.due.value)
        if measures[0].stop is not None:
            slot = self._stop_slot(row, measures)
            stopped = self._stopped[slot].ne(0)
            value = select(stopped, self._values[slot], value)
            defined = select(stopped, self._defined[slot], defined.int()).ne(0)
        self.record(self._column(row, measures), value, defined)

    def _value(
        self, row: Row, measures: list[Measure], entered: Real, t: Real
    ) -> tuple[Real, Bool]:
        """That of a run which ends at `t` in the present state, and whether it has one."""

        def rate(side: int) -> Real:
            return self.observe(row, [m.rewards[side].args[0] for m in measures])

        def earned(side: int) -> Real:
            rewards = [measure.rewards[side] for measure in measures]
            if rewards[0] == TIME:
                return t
            if isinstance(rewards[0], Rate):
                area = self._areas[self._area_slot(row, measures, side)]
                return select(t > entered, area + rate(side) * (t - entered), area)
            if isinstance(rewards[0], Firings):
                return self._firings(
                    row.index([x.event for x in rewards if isinstance(x, Firings)])
                )
            places = (x.place.index for x in rewards if isinstance(x, Tokens))
            sums = self._queues.total if isinstance(rewards[0], Stays) else self._queues.departed
            return sums[row.index([self._places.index(place) for place in places])]

        like = measures[0]
        if like.per is None:
            return rate(0) if like.instant else earned(0), Bool(True)
        if like.per == TIME and isinstance(like.reward, Rate):
            return select(t > 0, earned(0) / t, rate(0)), Bool(True)  # its limit at time 0
        per = earned(1) if like.ratio else t
        return earned(0) / per, per.ne(0)

    def _give_up_if(self, dead: Bool) -> None:
        """Halt in a replication that will not end, or does not seem to."""
        if not self.untimed and self.until is None:
            return
        self._steps.value += (~(self.due.value < math.inf)).int()

        def blame(row: Row, measures: list[Measure]) -> None:
            waiting = self._stopped[self._stop_slot(row, measures)].eq(0) & (self._open.value > 0)
            subject = row.index([self._number[measure] for measure in measures])
            self.header.halt_if(waiting, Status.STUCK, subject)

        with when(dead | (self._steps.value >= PATIENCE), rarely=True):
            self._for(self.untimed, blame)
            self.header.halt_if(Bool(True), Status.STUCK, -1)


def _integrated(measure: Measure) -> list[Reward]:
    """The rates whose area a replication has to keep."""
    rates = (x for x in measure.rewards if isinstance(x, Rate) and x != TIME)
    return [] if measure.instant else list(rates)


def _counts(measure: Measure) -> bool:
    return not all(isinstance(reward, Rate) for reward in measure.rewards)
