"""The program for transient measures. Its unit of work is one independent replication."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import lru_cache, partial
from typing import Any

from spn.engine.codegen.formulas import Group
from spn.engine.codegen.ir import Bool, Int, Real, loop, minimum, otherwise, select, span, when
from spn.engine.codegen.memory import Array, Constants, Field
from spn.engine.codegen.shapes import Row, each
from spn.engine.codegen.times import Time
from spn.engine.kernel import Kernel, Quotient, formulas_of
from spn.engine.machine import Machine
from spn.engine.programs import lengths, tallies
from spn.engine.programs.stays import TokenQueues
from spn.engine.status import Status
from spn.model import Measure, Model
from spn.model.expressions import Expr, walk
from spn.model.rewards import (
    TIME,
    Entries,
    Firings,
    Lengths,
    Observation,
    Outcome,
    Rate,
    Reward,
    Stays,
    Tokens,
)
from spn.structure import piecewise

PATIENCE = 1 << 25  # firings that a replication may spend in waiting for a condition
SAME_INSTANT = 1 + 1e-13
_FAR = 1e200  # stands for the end of a dead state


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
        self.at_points = [m for m in self.timed if not isinstance(m.reward, Lengths)]
        self.untimed = [m for m in measures if not m.timed]
        self.times = ([math.inf] if until is not None else list(times)) if self.timed else []
        self.watched = [x for m in measures for x in m.observed] + (
            [] if until is None else [until]
        )
        self.watched += lengths.needed(model, measures)
        self._formulas: dict[Reward, Expr] = dict(formulas_of(*measures).items())
        super().__init__(model)

    def make_machine(self) -> Machine:
        return Machine.of(self.model, self.watched, self.keyed)

    def lay_out(self) -> None:
        self.machine = self.make_machine()
        self.runs = self.column()
        self.quotients: dict[Measure, list[Quotient]] = {}
        for measure in self.measures:
            points = len(self.times) if measure.timed else 1
            self.quotients[measure] = [tallies.columns_for(self, measure) for _ in range(points)]
        tallied = (m for m in self.measures if isinstance(m.reward, Lengths) or m.level)
        self._tallies = tallies.Tallies(self, [q for m in tallied for q in self.quotients[m]])
        self._number = {measure: number for number, measure in enumerate(self.measures)}
        self._previous = Array(Real, self.columns)  # the value in the replication before
        self.ended = Field(Real)  # 1 once there has been a replication before
        self.time_of = Constants(Real, [*self.times, math.inf])
        self._running, self._steps = Field(Int), Field(Int)
        self.point, self.due = Field(Int), Field(Real)  # the next point, and its time
        self.content = Field(Int)  # set to 1 once the measures without a time need no more runs
        self._open = Field(Int)  # measures without a time that are not yet decided
        stopping = [m for m in self.measures if m.stop is not None]
        self._stop_slots = {measure: slot for slot, measure in enumerate(stopping)}
        self._stopped = Array(Int, len(stopping))
        self._values, self._defined = Array(Real, len(stopping)), Array(Int, len(stopping))
        pairs = [(m, x) for m in self.measures for x in _sources(m)]
        kept = [(m, x) for m, x in pairs if m.per_period or x in _integrated(m)]
        self._slots = {pair: slot for slot, pair in enumerate(kept)}
        self._areas = Array(Real, len(kept))  # or the count of entries
        self._outside = Array(Real, len(kept) * any(isinstance(x, Entries) for _, x in kept))
        self._before = Array(Real, len(kept) * any(m.per_period for m in self.measures))
        nodes = list(walk(*self.measures, *self.watched))
        self._events = sorted({x.event for x in nodes if isinstance(x, Firings)})
        self._counted = Array(Int, len(self.model.events) if self._events else 0)
        self._places = list(dict.fromkeys(x.place.index for _, x in pairs if isinstance(x, Tokens)))
        self._stayed, self._departed = (Array(Real, len(self._places)) for _ in range(2))
        self._queues = TokenQueues(
            self.machine,
            self._places,
            lambda: Time(self.machine.schedule.now, Real(0)),
            self._leave,
        )
        self._lengths = lengths.LengthObserver(self, self.measures, self.add_length)

    @property
    def quantiles(self) -> list[Quotient]:
        return [x for points in self.quotients.values() for x in points if x.histogram]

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
        self._lengths.start()
        sums = self._areas, self._outside, self._before, self._stayed, self._departed
        for array in (*sums, self._stopped):
            array.fill(0)
        each(self._events, lambda _: None, mark)
        self._steps.value = 0
        self.go_to(Int(0))
        self._open.value = (1 - self.content.value) * len(self.untimed)

    def end(self) -> None:
        self.sums[self.runs] += 1
        self.ended.value = 1

    def record(self, column: Int, value: Real, defined: Bool, weight: Real) -> None:
        """One replication's value of a measure at a point, times its `weight`."""
        self.sums[column] += select(defined, value, 0)
        self.sums[column + 1] += select(defined, weight, 0)
        differs = tallies.differs(value, self._previous[column])
        self.sums[column + 2] += (defined & differs).real() * self.ended.value
        self._previous[column] = select(defined, value, self._previous[column])

    def _keep(
        self, row: Row, measures: list[Measure], value: Real, defined: Bool, weight: Real
    ) -> None:
        like, column = measures[0], self._column(row, measures, self.point.value)
        if like.level is None:
            self.record(column, value, defined, weight)
        else:
            self._tallies.add(like, column, value, Real(1))

    def add_length(self, row: Row, measures: list[Measure], value: Real, count: Real) -> None:
        """It has ended by the next point, and so by each after that."""
        point, points = self.point.value, Int(len(self.times))
        with span(point, minimum(point + 1, points) if measures[0].per_period else points) as k:
            self._tallies.add(measures[0], self._column(row, measures, k), value, count)

    def _leave(self, rank: Int, stay: Real, tokens: Real) -> None:
        self._stayed[rank] += tokens * stay
        self._departed[rank] += tokens

    def for_each(
        self, measures: Iterable[Measure], body: Callable[[Row, list[Measure]], None]
    ) -> None:
        def shape(m: Measure) -> Hashable:
            kinds = [(type(x), x == TIME) for x in (m.reward, m.per, *_sources(m))]
            formula = self._formulas.get(m.reward)
            exprs = m.observed if formula is None else [*m.observed, formula]
            return m.label, *kinds, *map(self.shape, exprs), _cut_off(m)

        each(list(measures), shape, body)

    def follow(
        self, measures: Iterable[Measure], body: Callable[[Row, list[Measure]], None]
    ) -> None:
        """What is done for `measures` in each state in which time passes."""
        self.for_each(measures, body)

    def _column(self, row: Row, measures: list[Measure], point: Int) -> Int:
        first = row.index([self.quotients[measure][0].numerator for measure in measures])
        return first + point * tallies.width(measures[0]) if measures[0].timed else first

    def _stop_slot(self, row: Row, measures: list[Measure]) -> Int:
        return row.index([self._stop_slots[measure] for measure in measures])

    def _slot(self, row: Row, measures: list[Measure], side: int) -> Int:
        return row.index([self._slots[m, _sources(m)[side]] for m in measures])

    def _rate(self, row: Row, measures: list[Measure], side: int) -> Real:
        return self.observe(row, [_sources(m)[side].args[0] for m in measures])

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
            self.for_each(filter(_counts, self.at_points), partial(self.record_due, now))

    def dwell(self, entered: Real, wait: Real) -> None:
        """The present state lasts from `entered` for `wait`."""

        def integrate(row: Row, measures: list[Measure]) -> None:
            for side, reward in enumerate(_sources(measures[0])):
                if reward in _integrated(measures[0]):
                    slot, rate = self._slot(row, measures, side), self._rate(row, measures, side)
                    if isinstance(reward, Entries):
                        self._areas[slot] += rate * self._outside[slot]
                        self._outside[slot] = 1 - rate
                    else:
                        self._areas[slot] += rate * wait

        def test_stop(row: Row, measures: list[Measure]) -> None:
            like, slot = measures[0], self._stop_slot(row, measures)
            with when(self._stopped[slot].eq(0)):
                stops = self.observe(row, [m.observed[-1] for m in measures]).ne(0)
                late, end = self._waited_enough(row, measures, wait)
                with when(stops | late):
                    self._stopped[slot] = 1
                    t = entered if end is None else select(stops, entered, end)
                    value, defined = self._value(row, measures, entered, t)
                    if like.timed:
                        self._values[slot], self._defined[slot] = value, defined.int()
                    else:
                        self._open.value -= 1
                        if like.instant or _cut_off(like) == "top":
                            value = select(stops, value, Real(0 if like.instant else math.inf))
                        self._keep(row, measures, value, defined, Real(1))

        with when(self._open.value > 0):
            self.follow(self.untimed, test_stop)
            self.follow(filter(_integrated, self.untimed), integrate)
        with when(self.point.value < len(self.times) if self.untimed else Bool(True)):
            self._lengths.dwell(wait)
            self.follow((m for m in self.timed if m.stop is not None), test_stop)
            self.read_points(entered, self._left(wait))
            self.follow(filter(_integrated, self.timed), integrate)

    def read_points(self, entered: Real, left: Real) -> None:
        """Those that fall in the present state."""
        with loop() as points:
            due = self.due.value
            points.stop_if(~(due * SAME_INSTANT < left if self.until is None else due < math.inf))
            unread = (m for m in self.at_points if self.until is None or not _counts(m))
            self.for_each(unread, partial(self.record_due, entered))
            self.go_to(self.point.value + 1)

    def go_to(self, point: Int) -> None:
        self.point.value, self.due.value = point, self.time_of[point]

    def _left(self, wait: Real) -> Real:
        """When the present state ends."""
        return select(wait < math.inf, self.machine.schedule.now, math.inf)

    def _waited_enough(
        self, row: Row, measures: list[Measure], wait: Real
    ) -> tuple[Bool, Real | None]:
        """Whether it no longer matters when the stop comes; and a time that is then as good."""
        like = measures[0]
        if not (cut_off := _cut_off(like)):
            return ~(wait < math.inf) if like.instant and not like.timed else Bool(False), None
        left = minimum(self._left(wait), _FAR)
        if cut_off == "top":
            top = self._tallies.top(self._column(row, measures, Int(0)))
            return self._value(row, measures, left, left)[0] > top, None
        horizon = row.number([piecewise.horizon(m.reward.args[0]) for m in measures])
        return left > horizon * (1 + 1e-9), minimum(left, 2 * horizon + 1)

    def record_due(self, entered: Real, row: Row, measures: list[Measure]) -> None:
        self._keep(row, measures, *self.reading(row, measures, entered, self.due.value))

    def reading(
        self, row: Row, measures: list[Measure], entered: Real, t: Real
    ) -> tuple[Real, Bool, Real]:
        """What `record` takes for the time `t` in the present state."""
        like = measures[0]
        if like.pooled:
            earned, per = (self._earned(row, measures, side, entered, t) for side in (0, 1))
            return earned, Bool(True), per
        value, defined = self._value(row, measures, entered, t)
        if like.stop is not None:
            slot = self._stop_slot(row, measures)
            stopped = self._stopped[slot].ne(0)
            value = select(stopped, self._values[slot], value)
            defined = select(stopped, self._defined[slot], defined.int()).ne(0)
        return value, defined, Real(1)

    def growth(self, row: Row, measures: list[Measure]) -> list[Real]:
        """What each source earns for each unit of time in the present state."""
        sources = () if measures[0].instant else _sources(measures[0])
        return [
            self._rate(row, measures, side) if isinstance(x, Rate) else Real(0)
            for side, x in enumerate(sources)
        ]

    def _value(
        self, row: Row, measures: list[Measure], entered: Real, t: Real
    ) -> tuple[Real, Bool]:
        """That of a run which ends at `t` in the present state, and whether it has one."""
        like = measures[0]
        if like.instant:
            return self._rate(row, measures, 0), Bool(True)
        earned = [self._earned(row, measures, k, entered, t) for k in range(len(_sources(like)))]
        if isinstance(like.reward, Outcome):
            formulas = [self._formulas[m.reward] for m in measures]
            return self.observe(row, formulas, lambda x, _: earned[x[0].source]), Bool(True)
        if like.per is None:
            return earned[0], Bool(True)
        if like.per == TIME and isinstance(like.reward, Rate):  # which has a limit at time 0
            return select(t > 0, earned[0] / earned[1], self._rate(row, measures, 0)), Bool(True)
        return earned[0] / earned[1], earned[1].ne(0)

    def _earned(self, row: Row, measures: list[Measure], side: int, entered: Real, t: Real) -> Real:
        """By `t` in the present state; or since this was last asked, if it is per period."""
        rewards = [_sources(measure)[side] for measure in measures]
        if rewards[0] == TIME:
            total = t
        elif isinstance(rewards[0], Rate | Entries):
            slot, rate = self._slot(row, measures, side), self._rate(row, measures, side)
            area = self._areas[slot]
            if isinstance(rewards[0], Entries):
                total = area + rate * self._outside[slot]
            else:
                total = select(t > entered, area + rate * (t - entered), area)
        elif isinstance(rewards[0], Firings):
            total = self._firings(row.index([x.event for x in rewards if isinstance(x, Firings)]))
        else:
            places = (x.place.index for x in rewards if isinstance(x, Tokens))
            sums = self._stayed if isinstance(rewards[0], Stays) else self._departed
            total = sums[row.index([self._places.index(place) for place in places])]
        if not measures[0].per_period:
            return total
        slot = self._slot(row, measures, side)
        before, self._before[slot] = self._before[slot], total
        return total - before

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
            self.for_each(self.untimed, blame)
            self.header.halt_if(Bool(True), Status.STUCK, -1)


def _sources(measure: Measure) -> Sequence[Reward]:
    """The rewards from which a replication's value of `measure` is worked out."""
    if isinstance(measure.reward, Observation):
        return measure.reward.sources if isinstance(measure.reward, Outcome) else ()
    return [measure.reward] if measure.per is None else [measure.reward, measure.per]


def _integrated(measure: Measure) -> list[Reward]:
    """The rates whose area a replication has to keep, and the entries that it has to count."""
    rates = (x for x in _sources(measure) if isinstance(x, Rate | Entries) and x != TIME)
    return [] if measure.instant else list(rates)


def _counts(measure: Measure) -> bool:
    """Whether it counts what firings do, and needs no state in which time passes."""
    impulses = any(isinstance(x, Firings | Tokens) for x in measure.rewards)
    return impulses and not isinstance(measure.reward, Observation)


@lru_cache(maxsize=256)
def _cut_off(measure: Measure) -> str:
    """What ends the wait for a stop: a `horizon`, the `top` of a histogram, or nothing."""
    if measure.timed or not isinstance(measure.reward, Outcome):
        return ""
    if measure.level and piecewise.line(measure.reward.value):
        return "top"
    return "horizon" if piecewise.horizon(measure.reward.value) < math.inf else ""
