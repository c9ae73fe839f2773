"""The schedule for runs that branch: a short list of clocks, each with its age.

It is quick to copy, and a copy can forget when its clocks would have run out. It also stops at a
`limit`, as if that were an event numbered −1.

Where clocks are many, those that run out late are *parked* at the end of the list. A step then
looks only at the others, and the parked ones are aged together when one of them may be next.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from functools import cached_property

from spn.engine.codegen import ir
from spn.engine.codegen.formulas import Group
from spn.engine.codegen.ir import Bool, Int, Real, loop, maximum, otherwise, select, when
from spn.engine.codegen.memory import Array, Constants, Field, Local
from spn.engine.codegen.shapes import Row
from spn.engine.core import Core
from spn.engine.rare.hazards import Hazards, hazard_of
from spn.engine.rules import Rule
from spn.engine.status import Status
from spn.model import firing
from spn.model.expressions import ONE, Expr
from spn.model.variates import MOST_TRIES

MANY = 24  # clocks at once, from which it pays to park some
_SPARE = 512  # clocks, beyond those that a run is expected to need
_SAME_INSTANT = 1e-13
_TIE = 100  # times an event's slack, since an age gathers rounding with every step


class Trouble(IntEnum):
    """The subject of a `STUCK` stream."""

    CLOCKS = 0
    DEAD = 1
    ENDLESS = 2


class Ages:
    COST = 4

    def __init__(self, core: Core, most: int) -> None:
        """About `most` clocks are expected to run at once."""
        self.core, self.parks = core, most >= MANY
        events = [rule.event for rule in core.rules.events]
        clocked = [event for event in events if not (event.immediate or event.memoryless)]
        self.room = len(clocked) + (2 * most + _SPARE) * any(e.servers != ONE for e in clocked)
        self.hazards = Hazards(events)
        self._tied = any(map(firing.tie, clocked))
        self._slack = Constants(Real, [_TIE * firing.tie(event) for event in events])
        self._close = Array(Int, len(events))
        self.events = len(events)
        racing = [e for e, event in enumerate(events) if event.memoryless]
        self._racing = Constants(Int, racing), len(racing)
        self.limit, self._now = Field(Real), Field(Real)
        self.rate, self.pace = Array(Real, len(events)), Array(Real, len(events))
        self.running = Array(Int, len(events))
        self.count, self._started = Field(Int), Field(Int)
        self.stale = Field(Int)  # 1 if the lifetimes are to be drawn anew, given the ages
        self.event, self._order = Array(Int, self.room), Array(Int, self.room)  # < 0 if paused
        self.age, self.life = Array(Real, self.room), Array(Real, self.room)
        self._parked, self._calm = Field(Int), Field(Int)  # clocks; steps since they were woken
        # The time by which parked clocks have yet to age, and that until one of them may run out.
        self._behind, self._clear = Field(Real), Field(Real)
        self._reach = Field(Real)  # a clock that runs out so long after the next one is parked

    @property
    def now(self) -> Real:
        return self._now.value

    @property
    def whole(self) -> list[Array[Real] | Array[Int]]:
        """What a copy of the run needs, beside the first `count` entries of `listed`."""
        clocks: list[Array[Real] | Array[Int]] = [self.pace, self.running, self.count]
        clocks += [self._parked, self._calm, self._behind, self._clear] * self.parks
        return [self._now, self.rate, *(clocks if self.room else [])]

    @property
    def listed(self) -> list[Array[Real] | Array[Int]]:
        return [self.event, self._order, self.age, self.life] if self.room else []

    def reset(self) -> None:
        self._now.value = 0
        self.count.value = self.stale.value = self._parked.value = 0
        self.running.fill(0)

    def rewind(self) -> None:
        """Count the time from now on."""
        self._now.value = 0

    def needs(self, rule: Rule) -> list[Expr]:
        return [rule.degree, rule.pace] if rule.rate is None else [rule.rate]

    def shape(self, rule: Rule) -> Hashable:
        shapes = tuple(map(self.core.formulas.shape, self.needs(rule)))
        if rule.rate is not None or hazard_of(rule.event):
            return shapes, rule.rate is None and rule.event.memory
        assert rule.lifetime is not None
        drawn = self.core.formulas.shape(rule.lifetime), firing.signed(rule.event)
        return shapes, rule.event.memory, drawn

    def update(self, row: Row, rules: list[Rule]) -> None:
        core, memory = self.core, rules[0].event.memory
        event = row.index([rule.index for rule in rules])
        first = core.checked(row, [self.needs(rule)[0] for rule in rules], Status.EVENT, event)
        if rules[0].rate is not None:
            self.rate[event] = first.value
            return
        pace = core.formulas.evaluate(row, [rule.pace for rule in rules])
        core.header.halt_if(first.holds & pace.undefined, Status.EVENT, event)
        speed = select(first.holds, pace.value, 0)
        if self.parks:
            with when((self.running[event] > 0) & speed.ne(self.pace[event])):
                self.wake()
        self.pace[event] = speed
        wanted = ir.minimum(first.value, 1e18).int()
        with loop() as falling:
            falling.stop_if(self.running[event] <= (0 if memory == "resample" else wanted))
            self._stop(event, memory)
        with loop() as rising:
            rising.stop_if(self.running[event] >= wanted)
            clock = Local(self._latest(event, -1) if memory in ("age", "repeat") else Int(-1))
            with when(clock.value < 0):
                core.header.halt_if(self.count.value >= self.room, Status.STUCK, Trouble.CLOCKS)
                clock.value = self._add(event, self._draw(row, rules, event))
            self._started.value += 1
            self._order[clock.value] = self._started.value
            self.running[event] += 1

    def _add(self, event: Int, life: Real) -> Int:
        new, age = Local(self.count.value), Local(Real(0))
        if self.parks:
            with when(self._parked.value > 0):
                pace = self.pace[event]
                with when(
                    self.may_park(event)
                    & (pace > 0)
                    & (life * (1 - 1e-9) > self._clear.value * pace)
                ):
                    age.value = -self._behind.value * pace
                    self._parked.value += 1
                with otherwise():
                    new.value = self.awake
                    self._move(new.value, self.count.value)
        self.count.value += 1
        self.event[new.value], self.age[new.value], self.life[new.value] = event, age.value, life
        return new.value

    def _latest(self, event: Int, sign: int) -> Int:
        """The clock of `event` that was last started (1) or paused (−1); −1 if there is none."""
        found, latest = Local(Int(-1)), Local(Int(0))
        with ir.span(0, self.count.value) as i:
            later = self._order[i] * sign > latest.value
            with when(self.event[i].eq(event) & later):
                found.value, latest.value = i, self._order[i] * sign
        return found.value

    def _stop(self, event: Int, memory: str) -> None:
        self.wake()
        clock = self._latest(event, 1)
        if memory not in ("age", "repeat"):
            self._discard(clock)
            return
        self.running[event] -= 1
        self._started.value += 1
        self._order[clock] = 0 - self._started.value
        if memory == "repeat":
            self.age[clock] = 0

    def _discard(self, clock: Int) -> None:
        self.running[self.event[clock]] -= 1
        self.count.value -= 1
        self._move(self.awake, clock)
        if self.parks:
            self._move(self.count.value, self.awake)

    def _move(self, source: Int, target: Int) -> None:
        for array in (self.event, self._order):
            array[target] = array[source]
        for times in (self.age, self.life):
            times[target] = times[source]

    def _swap(self, i: Int, j: Int) -> None:
        for array in (self.event, self._order):
            array[i], array[j] = array[j], array[i]
        for times in (self.age, self.life):
            times[i], times[j] = times[j], times[i]

    def runs(self, clock: Int) -> Bool:
        return (self._order[clock] > 0) & (self.pace[self.event[clock]] > 0)

    def age_of(self, clock: Int) -> Real:
        behind = select(clock < self.awake, Real(0), self._behind.value)
        return self.age[clock] + behind * self.pace[self.event[clock]]

    def fetch(self, clock: Int) -> Int:
        """Wake one clock. Returns its new place."""
        place = ir.minimum(clock, self.awake)
        with when(clock >= self.awake):
            self.age[clock] = self.age_of(clock)
            self._swap(clock, place)
            self._parked.value -= 1
        return place

    @property
    def awake(self) -> Int:
        return self.count.value - self._parked.value if self.parks else self.count.value

    def may_park(self, event: Int) -> Bool:
        return Bool(True)

    def wake(self) -> None:
        """Bring every age up to date, before the clocks are read or changed."""
        if self.parks:
            self._calm.value = 0
            with when(self._parked.value > 0):
                self._unpark()

    @cached_property
    def _unpark(self) -> Callable[..., Bool]:
        def body() -> Bool:
            with ir.span(self.awake, self.count.value) as i:
                self.age[i] += self._behind.value * self.pace[self.event[i]]
            self._parked.value = 0
            return Bool(False)

        return ir.function(body, Bool, inline=False)

    @cached_property
    def _park(self) -> Callable[..., Bool]:
        """Leave about √n of the clocks awake: then neither kind costs much more than the other."""

        def body() -> Bool:
            self._unpark()
            self._calm.value = 0
            clock, wait = self._first(Real(math.inf))
            with when(clock < 0):
                ir.leave(Bool(False))
            reach = select(self._reach.value > 0, self._reach.value, wait)
            self._behind.value, self._clear.value = 0, wait + 2 * self._margin(clock) + reach
            awake = Local(Int(0))
            with ir.span(0, self.count.value) as i:
                runs = self.runs(i) & self.may_park(self.event[i])
                late = self.life[i] * (1 - 1e-9) - self.age[i]
                with when(~(runs & (late > self._clear.value * self.pace[self.event[i]]))):
                    self._swap(i, awake.value)
                    awake.value += 1
            self._parked.value = self.count.value - awake.value
            wanted = 1.5 * ir.libm("sqrt", self.count.value.real()) / awake.value.real()
            self._reach.value = ir.minimum(reach * ir.libm("sqrt", wanted), 1e100)
            return Bool(False)

        return ir.function(body, Bool, inline=False)

    def _draw(self, row: Row, rules: list[Rule], event: Int) -> Real:
        core = self.core
        if hazard_of(rules[0].event):
            return self.hazards.inverse(event, core.random.exponential())

        def noise(group: Group, arguments: list[Real]) -> Real:
            return core.random.noise(group[0].kind, arguments)

        exprs, tries = [rule.lifetime for rule in rules if rule.lifetime is not None], Local(Int(0))
        with loop() as attempts:
            life = core.checked(row, exprs, Status.LIFETIME, event, leaf=noise).value
            attempts.stop_if(life >= 0)
            tries.value += 1
            core.header.halt_if(tries.value >= MOST_TRIES, Status.LIFETIME, event)
        return life

    @contextmanager
    def clocks(self) -> Iterator[tuple[Int, Int]]:
        """Each clock that runs and is not parked, and its event."""
        with ir.span(0, self.awake if self.room else 0) as i, when(self.runs(i)):
            yield i, self.event[i]

    @contextmanager
    def racing(self) -> Iterator[Int]:
        """Each event that needs no clock."""
        with ir.span(0, self._racing[1]) as i:
            yield self._racing[0][i]

    def redraw(self) -> None:
        """Draw each lifetime anew, given its age."""
        if self.hazards.used:
            self.wake()
            with ir.span(0, self.count.value) as i, when(self.hazards.has(self.event[i])):
                self.draw_anew(i)

    def draw_anew(self, clock: Int) -> None:
        event = self.event[clock]
        hazard = self.hazards.cumulative(event, self.age[clock])
        self.life[clock] = self.hazards.inverse(event, hazard + self.core.random.exponential())

    def sooner(self, clock: Int, wait: Real) -> tuple[Int, Real]:
        """The same, or a clock that runs out before then although its `life` does not say so."""
        return clock, wait

    def advance(self) -> tuple[Int, Real]:
        with when(self.stale.value.ne(0)):
            self.stale.value = 0
            self.redraw()
        event, clock, wait = self.race(lambda e: self.rate[e])
        self.let_pass(event, clock, wait)
        return event, wait

    def race(self, rate: Callable[[Int], Real]) -> tuple[Int, Int, Real]:
        """The next event, its clock (−1 if it has none), and the wait."""
        random, total = self.core.random, Local(Real(0))
        with self.racing() as e:
            total.value += rate(e)
        self.core.header.halt_if(~(total.value < math.inf), Status.RATES)
        event, clock, wait = Local(Int(-1)), Local(Int(-1)), Local(Real(math.inf))
        with when(total.value > 0):
            wait.value = random.exponential() / total.value
        drawn = wait.value
        clock.value, wait.value = self._first(drawn)
        if self.parks:
            self._calm.value += 1
            soon = wait.value + select(clock.value >= 0, self._margin(maximum(clock.value, 0)), 0)
            crowded = (self.count.value >= MANY) & (self._calm.value > 3)
            with when(select(self._parked.value > 0, soon >= self._clear.value, crowded)):
                self._park()
                clock.value, wait.value = self._first(drawn)
        clock.value, wait.value = self.sooner(clock.value, wait.value)
        room = maximum(self.limit.value - self.now, 0)
        with when(~(wait.value < room + self.limit.value * _SAME_INSTANT)):
            clock.value, wait.value = -1, room
        with otherwise():
            with when(clock.value >= 0):
                if self._tied:
                    drawn_so = self._remaining(clock.value) <= wait.value  # and not found `sooner`
                    with when(drawn_so):
                        clock.value = self._among_tied(clock.value, wait.value)
                    wait.value = select(wait.value > self._margin(clock.value), wait.value, 0)
                event.value = self.event[clock.value]
            with otherwise():
                point = Local(random.uniform() * total.value)
                with self.racing() as e:
                    event.value = select((point.value >= 0) & (rate(e) > 0), e, event.value)
                    point.value -= rate(e)
        return event.value, clock.value, wait.value

    def _first(self, before: Real) -> tuple[Int, Real]:
        """The clock that runs out first, and when; or −1 and `before`."""
        clock, wait = Local(Int(-1)), Local(before)
        with self.clocks() as (i, _):
            left = self._remaining(i)
            clock.value = select(left < wait.value, i, clock.value)
            wait.value = ir.minimum(left, wait.value)
        return clock.value, wait.value

    def let_pass(self, event: Int, clock: Int, wait: Real) -> None:
        self._now.value = select(event < 0, self.limit.value, self.now + wait)
        with self.clocks() as (i, owner):
            self.age[i] += wait * self.pace[owner]
        if self.parks:
            self._behind.value += wait
            self._clear.value -= wait
        if self.room:
            with when(clock >= 0):
                self._discard(clock)

    def _remaining(self, clock: Int) -> Real:
        return maximum(self.life[clock] - self.age[clock], 0) / self.pace[self.event[clock]]

    def _margin(self, clock: Int) -> Real:
        event = self.event[clock]
        return ir.minimum(self.life[clock], 1e300) * self._slack[event] / self.pace[event]

    def _among_tied(self, first: Int, wait: Real) -> Int:
        """Of the clocks that run out with `first`, the oldest of the event that is chosen."""

        def tied(clock: Int) -> Bool:
            gap = self._remaining(clock) - wait
            return (gap <= maximum(self._margin(clock), self._margin(first))) & (gap < math.inf)

        count, chosen = Local(Int(0)), Local(self.event[first])
        with self.clocks() as (i, event), when(tied(i)):
            new = Local(Bool(True))
            with ir.span(0, count.value) as j:
                new.value &= self._close[j].ne(event)
            with when(new.value):
                self._close[count.value] = event
                count.value += 1
        with when(count.value > 1):
            chosen.value = self.core.choose(self._close, count.value)
        clock, oldest = Local(first), Local(self._started.value + 1)
        with self.clocks() as (i, event):
            older = self._order[i] < oldest.value
            with when(event.eq(chosen.value) & older & tied(i)):
                clock.value, oldest.value = i, self._order[i]
        return clock.value
