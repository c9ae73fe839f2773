"""The clocks of an event with a bounded number of servers, each in a slot of the event list."""

from collections.abc import Callable, Sequence

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Bool, Int, Real, loop, when
from spn.engine.codegen.memory import Array, Constants, Local
from spn.engine.core import Core
from spn.engine.rules import Rule
from spn.engine.schedules.event_list import EventList
from spn.engine.ways import Ways
from spn.model import firing
from spn.model.expressions import ONE, Const
from spn.structure.invariants import most_tokens

_MOST = 2048  # slots in all; a run's start clears every one


def plain(rule: Rule) -> bool:
    """Whether its clocks run at a constant pace, and are forgotten when they stop."""
    steady = isinstance(rule.pace, Const) and rule.pace.value > 0
    return steady and rule.event.memory == "enabling" and not rule.event.calendar


def slots_needed(core: Core) -> dict[int, int]:
    """For each event that can do with slots, how many."""
    model, found = core.rules.model, dict[int, int]()
    suited = [
        rule
        for rule in core.rules.events
        if not rule.event.immediate and rule.event.servers != ONE and plain(rule)
        if not firing.tie(rule.event)  # ties must be kept in order
    ]
    tokens, room = most_tokens(model) if suited else {}, _MOST
    for rule in suited:
        counts = ((arc.place, arc.multiplicity) for arc in rule.event.inputs)
        limits = [
            tokens[place] // count.value
            for place, count in counts
            if place in tokens and isinstance(count, Const) and count.value >= 1
        ]
        limits += [rule.event.servers.value] if isinstance(rule.event.servers, Const) else []
        if 0 < (most := min(limits, default=0)) <= room:
            found[rule.index] = int(most + 0.5) or 1
            room -= found[rule.index]
    return found


class Slots:
    """An event's running clocks form a ring by age, which has an extra node as its two ends. Its
    free slots form a list."""

    def __init__(self, event_list: EventList, sizes: Sequence[int]) -> None:
        self._event_list, self._ends = event_list, sum(sizes)
        self._count, self._free = Array(Int, len(sizes)), Array(Int, len(sizes))
        self._older, self._newer = (Array(Int, self._ends + len(sizes)) for _ in range(2))
        self._firsts = Constants(Int, event_list.firsts)

    def reset(self) -> None:
        with ir.span(0, self._ends) as slot:
            self._older[slot] = slot + 1
        with ir.span(0, self._count.length) as event:
            ends = event + self._ends
            self._older[ends] = self._newer[ends] = ends
            self._count[event], self._free[event] = 0, self._firsts[event]

    def held(self, event: Int) -> Int:
        return self._count[event]

    def runs(self, event: Int) -> Bool:
        return self._count[event] > 0

    def older(self, event: Int) -> Int:
        """How many clocks of `event` began before the one that has just run out."""
        node, count = Local(self._older[self._event_list.spent.value]), Local(Int(0))
        with loop() as walk:
            walk.stop_if(node.value.eq(event + self._ends))
            node.value = self._older[node.value]
            count.value += 1
        return count.value

    def update(
        self, event: Int, fired: Bool, degree: Real, draw: Callable[[], Real], ways: Ways
    ) -> None:
        """Give `event` `degree` clocks. The newest is the first to go."""
        wanted, ends = degree.int(), event + self._ends
        with when(fired):
            self._stop(event, self._event_list.spent.value)
        if ways.stop:
            with loop() as falling:
                falling.stop_if(self._count[event] <= wanted)
                self._stop(event, self._older[ends])
        if ways.start:
            with loop() as rising:
                rising.stop_if(self._count[event] >= wanted)
                slot, newest = self._free[event], self._older[ends]
                self._free[event] = self._older[slot]
                self._older[slot], self._newer[slot] = newest, ends
                self._older[ends] = self._newer[newest] = slot
                self._count[event] += 1
                self._event_list.set(slot, draw(), Real(0))

    def _stop(self, event: Int, slot: Int) -> None:
        older, newer = self._older[slot], self._newer[slot]
        self._older[newer], self._newer[older] = older, newer
        self._older[slot], self._free[event] = self._free[event], slot
        self._count[event] -= 1
        self._event_list.clear(slot)
