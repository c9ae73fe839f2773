"""Clocks: the schedule that takes any lifetime, memory policy, speed and number of servers."""

import math
from collections.abc import Callable, Hashable, Sequence

from spn.engine.codegen.formulas import Group, Outcome
from spn.engine.codegen.ir import Bool, Int, Real, loop, otherwise, select, when
from spn.engine.codegen.memory import Array, Local
from spn.engine.codegen.shapes import Row
from spn.engine.codegen.times import Time, lost_in_binary
from spn.engine.core import Core
from spn.engine.rules import Rule
from spn.engine.schedules import calendar
from spn.engine.schedules.buffers import LifetimeBuffers
from spn.engine.schedules.delays import Delays
from spn.engine.schedules.event_list import EventList
from spn.engine.schedules.servers import Servers
from spn.engine.schedules.slots import Slots, plain, slots_needed
from spn.engine.status import Status
from spn.model import firing
from spn.model.expressions import ONE, Const, Expr
from spn.model.variates import MOST_TRIES

OFF, ON, FIRED, PAUSED = 0, 1, 2, 4  # without its bit, a paused clock is off


class Clocks:
    """With `ahead`, lifetimes come from `LifetimeBuffers` where they can.

    Each of `on_draw` is given the event and the lifetime of every draw, even a negative one.
    """

    COST = 4  # of the code for one update, in units of a rate's

    def __init__(self, core: Core, ahead: bool = False) -> None:
        self.core = core
        events = len(core.rules.events)
        self._slotted = slots_needed(core)
        timed = [rule for rule in core.rules.events if not rule.event.immediate]
        sizes = [self._slotted.get(x.index, 1 - x.event.immediate) for x in core.rules.events]
        self.event_list = EventList(core, sizes)
        self.phase = Array(Int, events + 1)
        self.life, self.left, self.pace = (Array(Real, events) for _ in range(3))
        self._serial = Array(Int, events)
        self._slots = Slots(self.event_list, sizes) if self._slotted else None
        keepers = set(map(self._keeper, timed))
        self._delays = Delays(core, self.event_list) if Delays in keepers else None
        self._servers = Servers(core, self.event_list) if Servers in keepers else None
        lifetimes = (rule.lifetime for rule in core.rules.events if rule.lifetime is not None)
        self._buffers = LifetimeBuffers(core, lifetimes if ahead else ())
        self.drawn, self.negative = Array(Int, events), Array(Int, events)
        self.on_draw: list[Callable[[Int, Real], None]] = []

    def _keeper(self, rule: Rule) -> type | None:
        """What keeps the clocks of an event with several servers."""
        if rule.event.servers == ONE:
            return None
        if rule.index in self._slotted:
            return Slots
        return Delays if plain(rule) and isinstance(rule.lifetime, Const) else Servers

    @property
    def now(self) -> Real:
        return self.event_list.now.hi

    def reset(self) -> None:
        self.event_list.reset()
        self.phase.fill(OFF)
        self._serial.fill(0)
        for keeper in (self._slots, self._delays, self._servers):
            if keeper:
                keeper.reset()

    def advance(self) -> tuple[Int, Real]:
        event, wait = self.event_list.advance()
        self.phase[event] = FIRED
        return event, wait

    def held(self, event: Int) -> tuple[Int, Bool]:
        """How many clocks of `event` are running, and whether any is paused."""
        running, paused = self._servers.held(event) if self._servers else (Int(0), Bool(False))
        for keeper in (self._slots, self._delays):
            running += keeper.held(event) if keeper else 0
        return running + self.phase[event].eq(ON).int(), paused | self.phase[event].eq(PAUSED)

    def older(self, event: Int) -> Int:
        """For an event with several servers that is due, how many began before the one that is."""
        count = Local(Int(0))
        for keeper in (self._slots, self._servers):
            if keeper:
                with when(keeper.runs(event)):
                    count.value = keeper.older(event)
        return count.value

    def needs(self, rule: Rule) -> list[Expr]:
        return [rule.degree, rule.pace]

    def shape(self, rule: Rule) -> Hashable:
        assert rule.lifetime is not None
        event, shape = rule.event, self.core.formulas.shape
        return (
            *map(shape, self.needs(rule)),
            None if rule.lifetime in self._buffers else shape(rule.lifetime),
            event.memory,
            self._keeper(rule),
            _decimal(rule),
            tuple(map(shape, event.calendar or ())),
            firing.signed(event),
            firing.tie(event),
        )

    def update(self, row: Row, rules: list[Rule]) -> None:
        """Start, stop or rescale the clocks of an event, as the state now demands."""
        core, like = self.core, rules[0].event
        event = row.index([rule.index for rule in rules])
        degree = core.checked(row, [rule.degree for rule in rules], Status.EVENT, event)
        pace = core.formulas.evaluate(row, [rule.pace for rule in rules])
        core.header.halt_if(degree.holds & pace.undefined, Status.EVENT, event)
        if like.calendar:  # only its firings are counted
            self._serial[event] += self.phase[event].eq(FIRED).int()
        slot = row.index([self.event_list.firsts[rule.index] for rule in rules])
        if like.servers != ONE:
            self._serve(row, rules, event, slot, degree, pace.value)
        elif like.calendar:
            self._keep_to_calendar(row, rules, event, slot, degree.holds)
        elif isinstance(rules[0].pace, Const):
            self._start_or_stop(row, rules, event, slot, degree.holds, pace.value)
        else:
            self._keep_account(row, rules, event, slot, degree.holds, pace.value)

    def _serve(
        self, row: Row, rules: list[Rule], event: Int, slot: Int, degree: Outcome, pace: Real
    ) -> None:
        """For an event with several servers."""
        like, ways, keeper = rules[0].event, rules[0].ways, self._keeper(rules[0])
        fired = self.phase[event].eq(FIRED) if ways.fired is None else Bool(ways.fired)
        if ways.fired is not False:
            self.phase[event] = OFF

        def life() -> Real:
            return self.draw(row, rules, event)

        if self._slots and keeper is Slots:
            self._slots.update(event, fired, degree.value, lambda: life() / pace, ways)
        elif self._delays and keeper is Delays:
            delay = self.core.formulas.evaluate(
                row, [x.lifetime for x in rules if x.lifetime is not None]
            )
            slack = delay.value / pace * firing.tie(like)
            self._delays.update(
                event, slot, fired, degree.value, lambda: life() / pace, slack, ways
            )
        elif self._servers:
            pace, tie = select(degree.holds, pace, 0), firing.tie(like)
            self._servers.update(event, slot, fired, degree.value, pace, like.memory, life, tie)

    def _start_or_stop(
        self, row: Row, rules: list[Rule], event: Int, slot: Int, on: Bool, pace: Real
    ) -> None:
        """For a clock whose pace is constant."""
        like, ways = rules[0].event, rules[0].ways
        pauses, phase = like.memory in ("age", "repeat"), self.phase[event]
        if ways.fired:
            phase = Int(FIRED)
        if ways.start:
            with when(on & (phase.ne(ON) | Bool(like.memory == "resample"))):
                if pauses:
                    with when(phase.ne(PAUSED)):
                        self.left[event] = self.draw(row, rules, event)
                        if firing.tie(like):
                            self.life[event] = self.left[event]
                    life, left = self.life[event], self.left[event]
                else:
                    life = left = self.draw(row, rules, event)
                decimal = _decimal(rules[0]) and not pauses
                rest = row.number([_rest(rule) for rule in rules]) if decimal else None
                slack = life * firing.tie(like) / pace if firing.tie(like) else Real(0)
                self.phase[event] = ON
                self.event_list.set(slot, left / pace, slack, rest)
        if ways.stop or ways.fired is not False:
            with when(~on & (phase & (ON | FIRED)).ne(0)):
                if like.memory == "age" and not ways.fired:
                    self.left[event] = self.event_list.remaining(slot) * pace
                self.phase[event] = select(phase.eq(ON) & Bool(pauses), Int(PAUSED), OFF)
                self.event_list.clear(slot)

    def _keep_to_calendar(
        self, row: Row, rules: list[Rule], event: Int, slot: Int, on: Bool
    ) -> None:
        with when(self.phase[event].ne(on.int())):
            self.phase[event] = on.int()
            with when(on):
                wait, period = self._next_instant(row, rules, event)
                self.event_list.set(slot, wait.hi, period * firing.tie(rules[0].event), wait.lo)
            with otherwise():
                self.event_list.clear(slot)

    def _next_instant(self, row: Row, rules: list[Rule], event: Int) -> tuple[Time, Real]:
        """The time until it, and the period."""

        def argument(exprs: Sequence[Expr]) -> Time:
            value = self.core.checked(row, exprs, Status.LIFETIME, event).value
            rests = [lost_in_binary(x.value) if isinstance(x, Const) else 0 for x in exprs]
            return Time(value, row.number(rests))

        period, first = map(argument, zip(*(x.event.calendar or () for x in rules), strict=True))
        wait = calendar.until_next(self.event_list.now, period, first, self._serial[event].eq(0))
        for listener in self.on_draw:
            listener(event, wait.hi)
        return wait, period.hi

    def _keep_account(
        self, row: Row, rules: list[Rule], event: Int, slot: Int, on: Bool, pace: Real
    ) -> None:
        """For a clock whose work left must be known, since it may change speed."""
        like, phase, before = rules[0].event, self.phase[event], self.pace[event]
        running, resample = phase.eq(ON), Bool(like.memory == "resample")
        with when(select(on, ~running | pace.ne(before) | resample, running | phase.eq(FIRED))):
            counting = running & (before > 0)
            left = select(counting, self.event_list.remaining(slot) * before, self.left[event])
            self.left[event] = select(on | Bool(like.memory != "repeat"), left, self.life[event])
            with when(on & ((~running & phase.ne(PAUSED)) | resample)):
                self.life[event] = self.left[event] = self.draw(row, rules, event)
            pauses = running & Bool(like.memory in ("age", "repeat"))
            self.phase[event] = select(on, Int(ON), select(pauses, Int(PAUSED), OFF))
            self.pace[event] = pace
            slack = self.life[event] * firing.tie(like) / pace if firing.tie(like) else Real(0)
            self.event_list.set(slot, select(on, self.left[event] / pace, math.inf), slack)

    def draw(self, row: Row, rules: list[Rule], event: Int) -> Real:
        core = self.core
        if rules[0].event.calendar:
            return self._next_instant(row, rules, event)[0].hi

        def noise(group: Group, arguments: list[Real]) -> Real:
            if group[0].kind != "serial":
                return core.noise(group, arguments)
            self._serial[event] += 1
            return (self._serial[event] - 1).real()

        def lifetime() -> Real:
            exprs = [rule.lifetime for rule in rules if rule.lifetime is not None]
            if exprs[0] in self._buffers:
                life = self._buffers.take(row, exprs)
            else:
                life = core.formulas.evaluate(row, exprs, noise)
            core.header.halt_if(life.undefined, Status.LIFETIME, event)
            for listener in self.on_draw:
                listener(event, life.value)
            return life.value

        core.random.turn_to(event * 2)
        if not firing.signed(rules[0].event):
            return lifetime()
        tries = Local(Int(0))
        with loop() as attempts:
            life = lifetime()
            self.drawn[event] += 1
            attempts.stop_if(life >= 0)
            self.negative[event] += 1
            tries.value += 1
            core.header.halt_if(tries.value >= MOST_TRIES, Status.LIFETIME, event)
        return life


def _decimal(rule: Rule) -> bool:
    return isinstance(rule.lifetime, Const) and rule.pace == ONE


def _rest(rule: Rule) -> float:
    assert isinstance(rule.lifetime, Const)
    return lost_in_binary(rule.lifetime.value)
