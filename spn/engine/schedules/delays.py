"""The clocks of an event with several servers and one fixed delay, such as a lead time.

They run out in the order in which they began, so a queue holds them.
"""

from collections.abc import Callable

from spn.engine.codegen.ir import Bool, Int, Real, loop, minimum, otherwise, select, when
from spn.engine.codegen.memory import Array
from spn.engine.codegen.times import Time
from spn.engine.core import Core
from spn.engine.schedules.event_list import EventList
from spn.engine.ways import Ways


class Delays:
    def __init__(self, core: Core, event_list: EventList) -> None:
        self._nodes, self._event_list = core.arena, event_list
        events = len(core.rules.events)
        self._count, self._oldest, self._newest = (Array(Int, events) for _ in range(3))

    def reset(self) -> None:
        self._count.fill(0)

    def held(self, event: Int) -> Int:
        return self._count[event]

    def update(
        self,
        event: Int,
        slot: Int,
        fired: Bool,
        degree: Real,
        draw: Callable[[], Real],
        slack: Real,
        ways: Ways,
    ) -> None:
        """Give `event` `degree` clocks, and put the oldest on the event list."""
        nodes, count, wanted = self._nodes, self._count, minimum(degree, 1e18).int()
        before = count[event]
        with when(fired):
            node = self._oldest[event]
            self._oldest[event] = nodes.newer[node]
            self._drop(event, node)
        if ways.stop:
            with loop() as falling:
                falling.stop_if(count[event] <= wanted)
                node = self._newest[event]
                self._newest[event] = nodes.older[node]
                self._drop(event, node)
        if ways.start:
            with loop() as rising:
                rising.stop_if(count[event] >= wanted)
                node, alone = nodes.take(), count[event].eq(0)
                nodes.hi[node], nodes.lo[node] = self._event_list.now.after(draw())
                nodes.older[node] = newest = select(alone, Int(0), self._newest[event])
                nodes.newer[newest] = self._newest[event] = node
                self._oldest[event] = select(alone, node, self._oldest[event])
                count[event] += 1
        with when(count[event].eq(0)):
            self._event_list.clear(slot)
        with otherwise(), when(fired | before.eq(0)):
            node = self._oldest[event]
            self._event_list.set_due(slot, Time(nodes.hi[node], nodes.lo[node]), slack)

    def _drop(self, event: Int, node: Int) -> None:
        self._nodes.give_back(node)
        self._count[event] -= 1
