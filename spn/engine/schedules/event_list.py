"""Due times, and the argmin over them.

A residual clock is kept as the time at which it runs out, so that a firing need not touch the
others. Vector instructions find the earliest of a few; of more, a tournament tree picks those few.
"""

import itertools
import math
import sys
from collections.abc import Callable, Sequence
from functools import cached_property

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Int, Real, loop, maximum, minimum, otherwise, select, when
from spn.engine.codegen.memory import Array, Constants, Field, Local, nearby
from spn.engine.codegen.times import Time, Times, zero
from spn.engine.codegen.vectors import two_least
from spn.engine.core import Core
from spn.model import firing

_NEVER = 2.0**1023
_FINALISTS = 16  # at most
_DEEP = 3  # levels, from which on the way up is written once, for the sake of compiling


class EventList:
    """Event e has `sizes[e]` slots from `firsts[e]` on, each for one due time.

    Node n of the tree has the children 4n to 4n + 3. It holds a due time, with the slot in place
    of its lowest bits. That only comes close to the order, so slots that the tree cannot tell apart
    are compared in full. Two are tied if their times differ by no more than the `slack` of either.
    """

    def __init__(self, core: Core, sizes: Sequence[int]) -> None:
        self._core = core
        *self.firsts, count = 0, *itertools.accumulate(sizes)
        self._leaves = 1 << max(count - 1, 1).bit_length()
        self._top, self._depth = self._leaves, 0  # the nodes of the highest level that is kept
        while self._top > _FINALISTS:
            self._top, self._depth = self._top // 4, self._depth + 1
        self._tree = Array(Real, 2 * self._leaves)
        self._now, self._due = Times(), Times(count + 2)
        self._ties = any(firing.tie(rule.event) for rule in core.rules.events)
        self._slacks = Array(Real, count + 2)
        owners = [event for event, size in enumerate(sizes) for _ in range(size)]
        self._owners = None if owners == list(range(count)) else Constants(Int, [*owners, 0])
        self._close, self._rivals = Array(Int, count), Array(Int, count)
        self.spent, self._latest = Field(Int), Field(Int)  # slots; the first has just run out

    @property
    def now(self) -> Time:
        return self._now[0]

    def reset(self) -> None:
        for first in (self._leaves >> 2 * level for level in range(self._depth + 1)):
            with ir.span(first, 2 * first) as node:
                self._tree[node] = _NEVER
        self._now[0] = zero()

    def _show(self, time: Time) -> None:
        if self._core.rules.model.reads_time:
            self._core.state[self._core.state.length - 1] = time.hi

    def remaining(self, slot: Int) -> Real:
        return maximum(minimum(self._due[slot].since(self.now), math.inf), 0)

    def set(self, slot: Int, wait: Real, slack: Real, rest: Real | None = None) -> None:
        """`slot` is due after `wait`, which is infinite or NaN for never."""
        exact = self._ties and slack.known != 0
        self.set_due(slot, self.now.after(wait, rest) if exact else self.now.about(wait), slack)

    def set_due(self, slot: Int, due: Time, slack: Real) -> None:
        self._due[slot], earliest = due, due.hi
        if self._ties and slack.known != 0:
            # A short delay inherits the rounding of the long ones before it.
            self._slacks[slot] = slack = maximum(slack, minimum(4e-16 * due.hi, 1000 * slack))
            earliest = due.hi - slack
        # Some libraries have the processor read a subnormal number as 0, which would lose the slot.
        held = maximum(minimum(earliest, nearby(_NEVER)), nearby(sys.float_info.min))
        self._enter(slot, ((held.as_int() & -self._leaves) | slot).as_real())

    def clear(self, slot: Int) -> None:
        self._enter(slot, Real(_NEVER))

    @cached_property
    def _enter(self) -> Callable[[Int, Real], object]:
        def body(slot: Int, key: Real) -> Int:
            self._climb(slot, key)
            return slot

        if self._depth < _DEEP:
            return self._climb
        return ir.function(body, Int, [Int, Real], inline=False)

    def _climb(self, slot: Int, key: Real) -> None:
        self._tree[slot + self._leaves] = key
        for level in range(self._depth):
            first, node = self._leaves >> 2 * level, (slot >> 2 * level) & (self._leaves - 4)
            a, b, c, d = (self._tree[node + (first + i)] for i in range(4))
            self._tree[(node >> 2) + first // 4] = minimum(minimum(a, b), minimum(c, d))

    def _owner(self, slot: Int) -> Int:
        return self._owners[slot] if self._owners else slot

    def advance(self) -> tuple[Int, Real]:
        """Move on to the next event. Returns it and the wait, infinite if there is none."""
        root, second = two_least(self._tree, self._top, self._top)
        first = root.as_int() & (self._leaves - 1)
        slot, last, wait = Local(first), Local(first), Local(Real(math.inf))
        reach = root
        if self._ties:
            reach = maximum(maximum(self._due[first].hi, self.now.hi) + self._slacks[first], root)
        bound = (reach.as_int() + 4 + self._leaves) | (self._leaves - 1)
        for level, other in itertools.product(range(self._depth), (1, 2, 3)):
            rival = self._tree[((first >> 2 * level) ^ other) + (self._leaves >> 2 * level)]
            second = minimum(second, rival)
        with loop() as once:
            with when(second.as_int() <= bound, rarely=True):  # as they are if nothing is due
                once.stop_if(root >= _NEVER)
                ir.procedure(self._settle, [Real], inline=False)(bound.as_real())
                slot.value, last.value = self.spent.value, self._latest.value
            due = self._due[last.value]
            step, wait.value = due.since(self.now), 0
            with when(step > (self._slacks[last.value] if self._ties else 0)):
                wait.value, self._now[0] = step, due
            self._show(self.now)
            once.stop()
        self.spent.value = slot.value
        return self._owner(slot.value), wait.value

    def _settle(self, bound: Real) -> None:
        """Find the slots tied for first, the one of them that fires, and the latest of them."""
        count = self._gather(bound)
        first = Local(self._close[0])
        with ir.span(1, count) as i:
            earlier = self.remaining(self._close[i]) < self.remaining(first.value)
            first.value = select(earlier, self._close[i], first.value)
        least, slack = self.remaining(first.value), self._slacks[first.value]
        tied, last = Local(Int(0)), Local(first.value)
        with ir.span(0, count) as i:
            slot = self._close[i]
            wait = self.remaining(slot)
            with when(wait - least <= maximum(self._slacks[slot], slack)):
                self._close[tied.value], self._rivals[tied.value] = slot, self._owner(slot)
                tied.value += 1
                last.value = select(wait > self.remaining(last.value), slot, last.value)
        self.spent.value, self._latest.value = first.value, last.value
        with when(tied.value > 1):
            self._show(self._due[last.value])  # to the weights
            chosen = self._core.choose(self._rivals, tied.value)
            with ir.span(0, tied.value) as i, when(self._rivals[i].eq(chosen)):
                self.spent.value = self._close[i]

    def _gather(self, bound: Real) -> Int:
        """List the slots whose keys are at most `bound`, by a walk from left to right."""
        node, count = Local(Int(self._top)), Local(Int(0))
        with loop() as walk:
            key = self._tree[node.value]
            within = (key <= bound) & (key < _NEVER)
            with when(within & (node.value < self._leaves)):
                node.value *= 4
            with otherwise():
                with when(within):
                    self._close[count.value] = node.value - self._leaves
                    count.value += 1
                with loop() as climb:
                    climb.stop_if((node.value & 3).ne(3) | (node.value < 2 * self._top))
                    node.value >>= 2
                walk.stop_if(node.value.eq(2 * self._top - 1))
                node.value += 1
        return count.value
