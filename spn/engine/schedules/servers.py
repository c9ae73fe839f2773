"""The clocks of events with several servers, in the general case.

All clocks of one event run at one speed, so each is kept as the amount of work at which it runs
out, and a change of speed touches none. They stand in a skew heap by that amount, and in a list by
age, since the newest is the first to go.
"""

import math
from collections.abc import Callable
from functools import cached_property

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Bool, Int, Real, loop, maximum, minimum, otherwise, select, when
from spn.engine.codegen.memory import Array, Field, Local
from spn.engine.codegen.times import Time, Times, zero
from spn.engine.core import Core
from spn.engine.schedules.event_list import EventList
from spn.model.automaton import Memory

_NEVER = 1e300  # stands for an infinite lifetime, which would not compare


class Servers:
    def __init__(self, core: Core, event_list: EventList) -> None:
        self._nodes, self._event_list = core.arena, event_list
        events = len(core.rules.events)
        self._count, self._first, self._newest, self._paused = (
            Array(Int, events) for _ in range(4)
        )
        self._work, self._since = Times(events), Times(events)
        self._pace = Array(Real, events)
        self._started = Field(Int)

    def reset(self) -> None:
        for array in (self._count, self._first, self._newest, self._paused):
            array.fill(0)

    def held(self, event: Int) -> tuple[Int, Bool]:
        return self._count[event], self._paused[event].ne(0)

    def runs(self, event: Int) -> Bool:
        return self._count[event] > 0

    def older(self, event: Int) -> Int:
        """How many clocks of `event` began before the one that runs out first."""
        node, count = Local(self._nodes.older[self._first[event]]), Local(Int(0))
        with loop() as walk:
            walk.stop_if(node.value.eq(0))
            node.value = self._nodes.older[node.value]
            count.value += 1
        return count.value

    def update(
        self,
        event: Int,
        slot: Int,
        fired: Bool,
        degree: Real,
        pace: Real,
        memory: Memory,
        draw: Callable[[], Real],
        tie: float,
    ) -> None:
        """Give `event` `degree` clocks that run at `pace`, and put the first on the event list."""
        nodes, count, now = self._nodes, self._count, self._event_list.now
        wanted = minimum(degree, 1e18).int()
        changed = fired | wanted.ne(count[event]) | ((wanted > 0) & pace.ne(self._pace[event]))
        with when(changed | Bool(memory == "resample")):
            done = self._work[event].after(now.since(self._since[event]) * self._pace[event])
            self._work[event] = work = done.unless(count[event].eq(0), zero())
            self._since[event], self._pace[event] = now, pace
            with when(fired):
                first = self._first[event]
                self._remove(event, first)
                nodes.give_back(first)
            with loop() as falling:
                falling.stop_if(count[event] <= (0 if memory == "resample" else wanted))
                self._stop(event, self._newest[event], memory)
            with loop() as rising:
                rising.stop_if(count[event] >= wanted)
                node = Local(self._paused[event])
                with when(node.value.ne(0)):
                    self._paused[event] = nodes.older[node.value]
                with otherwise():
                    node.value, life = nodes.take(), minimum(draw(), _NEVER)
                    nodes.hi[node.value] = nodes.amount[node.value] = life
                    nodes.slack[node.value] = life * tie
                self._insert(event, node.value)
            first = self._first[event]
            wait = maximum(self._due(first).since(work), 0) / pace
            runs = first.ne(0) & (nodes.amount[first] < _NEVER)
            slack = nodes.slack[first] / pace if tie else Real(0)
            self._event_list.set(slot, select(runs, wait, math.inf), slack)

    def _due(self, node: Int) -> Time:
        return Time(self._nodes.hi[node], self._nodes.lo[node])

    def _stop(self, event: Int, node: Int, memory: Memory) -> None:
        """Discard a clock, or pause it with the work that it will need in `hi`."""
        nodes = self._nodes
        self._remove(event, node)
        if memory in ("age", "repeat"):
            left = maximum(self._due(node).since(self._work[event]), 0)
            nodes.hi[node] = left if memory == "age" else nodes.amount[node]
            nodes.older[node], self._paused[event] = self._paused[event], node
        else:
            nodes.give_back(node)

    @cached_property
    def _insert(self) -> Callable[..., None]:
        def body(event: Int, node: Int) -> None:
            nodes = self._nodes
            nodes.hi[node], nodes.lo[node] = self._work[event].after(nodes.hi[node])
            self._started.value += 1
            nodes.serial[node] = self._started.value
            nodes.left[node] = nodes.right[node] = nodes.newer[node] = 0
            nodes.older[node] = self._newest[event]
            nodes.newer[self._newest[event]] = self._newest[event] = node
            self._first[event] = self._merge(self._first[event], node)
            self._count[event] += 1

        return ir.procedure(body, [Int, Int])

    @cached_property
    def _remove(self) -> Callable[..., None]:
        def body(event: Int, node: Int) -> None:
            nodes = self._nodes
            parent, older, newer = nodes.parent[node], nodes.older[node], nodes.newer[node]
            rest = self._merge(nodes.left[node], nodes.right[node])
            nodes.parent[rest] = parent
            self._first[event] = select(parent.eq(0), rest, self._first[event])
            for side in (nodes.left, nodes.right):
                side[parent] = select(side[parent].eq(node), rest, side[parent])
            nodes.older[newer], nodes.newer[older] = older, newer
            self._newest[event] = select(newer.eq(0), older, self._newest[event])
            self._count[event] -= 1

        return ir.procedure(body, [Int, Int])

    @cached_property
    def _merge(self) -> Callable[..., Int]:
        def body(one: Int, other: Int) -> Int:
            nodes, a, b, tail = self._nodes, Local(one), Local(other), Local(Int(0))
            with loop() as descent:
                descent.stop_if(a.value.eq(0) | b.value.eq(0))
                swap = self._before(b.value, a.value)
                top, b.value = select(swap, b.value, a.value), select(swap, a.value, b.value)
                nodes.left[tail.value], nodes.parent[top] = top, tail.value
                tail.value, a.value = top, nodes.right[top]
                nodes.right[top] = nodes.left[top]
            rest = a.value | b.value
            nodes.left[tail.value], nodes.parent[rest] = rest, tail.value
            return nodes.left[0]

        return ir.function(body, Int, [Int, Int])

    def _before(self, a: Int, b: Int) -> Bool:
        """Of tied clocks, the older runs out first."""
        nodes, gap = self._nodes, self._due(a).since(self._due(b))
        tied = abs(gap) <= maximum(nodes.slack[a], nodes.slack[b])
        return select(tied, nodes.serial[a] < nodes.serial[b], gap < 0)
