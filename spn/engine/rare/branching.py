"""A plain run, the *trunk*, from which weighted *branches* set out for the rare event.

A branch is a copy of the run. A subclass says when one leaves and what it may earn, makes it
likelier to arrive, and keeps `weight` true.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Bool, Int, Real, when
from spn.engine.codegen.memory import Array, Constants, Field
from spn.engine.codegen.shapes import Row, each
from spn.engine.rare.ages import Ages
from spn.engine.rare.weighted import WeightedKernel
from spn.model import Model
from spn.model.expressions import ZERO, Expr
from spn.model.rewards import Firings

PATIENCE = 1 << 23  # steps of one branch, or of one replication that has no end in time
Words = Array[Real] | Array[Int]


@dataclass(frozen=True)
class RareEvent:
    """What is rare: that `value` is not 0, or that `event` fires.

    The reward is the `area` under the value, the `count` of firings, the `state`'s value at each of
    `times`, or 1 for the `first` time that the value is not 0, unless `stop` held before. For
    a condition, it may also be the number of `entries` into it, or of `exits` from it.

    What is earned while each of the conditions `within` holds is also summed apart.
    """

    reward: Literal["area", "count", "state", "first", "entries", "exits"]
    value: Expr = ZERO
    event: int = -1
    times: tuple[float, ...] = ()  # none: one endless run, which starts anew after a `first`
    stop: Expr = ZERO
    dead_counts: bool = False  # whether a dead state is a `first` too
    within: tuple[Expr, ...] = ()

    @property
    def spells(self) -> bool:
        return self.reward in ("entries", "exits")

    @property
    def observed(self) -> list[Expr]:
        return [self.value, self.stop, *[Firings(self.event)] * (self.event >= 0)]


class Branching(WeightedKernel):
    """The unit of work is a firing of an endless trunk, or else a replication.

    A point's reward is that at its time, or since the one before. The branches that leave the trunk
    together, in one *departure*, share an account.
    """

    ages: Ages
    weight: Field[Real]
    frames = 1  # copies of the run that may be kept at once

    def __init__(self, model: Model, rare_event: RareEvent, pauses: Sequence[float]) -> None:
        """The times asked for and the `pauses` are the *stops*, each the end of a stretch."""
        self.rare_event, self.endless = rare_event, not rare_event.times
        self.stops = sorted({*rare_event.times, *pauses}) or [np.inf]
        self.watched = [
            rare_event.value,
            rare_event.stop,
            *(x.condition for x in model.invariants),
            *rare_event.within,
        ]
        super().__init__(model)

    @abstractmethod
    def assemble(self) -> Sequence[Words]:
        """Set `machine`, `ages` and `weight`. Returns what else a copy needs."""

    def lay_out(self) -> None:
        own = self.assemble()
        # The columns of the weighted reward within each condition, and of its parts.
        self.within = {x: (self.column(), self.column()) for x in self.rare_event.within}
        self.lay_out_weights(max(len(self.rare_event.times), 1))
        self._portion = Field(Real)
        # For the stretch up to each stop: how many branches are wanted, departures, and rewards.
        self.branches, self._departures, self._earnings = (
            Array(Real, len(self.stops)) for _ in range(3)
        )
        self.stop_times = Constants(Real, self.stops)
        self._point = Constants(Int, np.searchsorted(self.rare_event.times, self.stops))
        self._begun, self.depth = Field(Int), Field(Int)
        self.stop, self.arrived, self._steps = (Field(Int) for _ in range(3))
        self._left = Array(Int, self.frames)  # copies yet to run from each frame
        self._inside = Array(Int, int(self.rare_event.spells))  # was it rare when time last passed?
        self._kept: list[Words] = [
            *[self._inside] * self.rare_event.spells,
            *(self.machine.core.state, *self.machine.memory, *self.ages.whole),
            *(self.stop, self.arrived, self._steps, *own),
        ]
        self._width = sum(words.length for words in (*self._kept, *self.ages.listed))
        self._stack = Array(Int, self.frames * self._width)

    def readings(self) -> dict[str, Array[Any]]:
        return {**super().readings(), "departures": self._departures, "earnings": self._earnings}

    def on_reward(self, amount: Real) -> None:
        """`amount` is weighted."""

    def fork(self, extra: Int) -> None:
        """Run `extra` copies from here, and only then go on with this one."""
        self._copy(True)
        self._left[self.depth.value] = extra
        self.depth.value += 1

    def _next_copy(self) -> Int:
        """Go back to the latest fork. Returns the number of its frame."""
        self.depth.value = frame = self.depth.value - 1
        self._copy(False)
        self._left[frame] -= 1
        self.depth.value += (self._left[frame] > 0).int()
        return frame

    def _settle(self) -> None:
        """The branches of a departure are over."""
        self._earnings[self.stop.value] += self.account.value
        self.close_account()

    def _copy(self, saving: bool) -> None:
        self._copiers[saving](self.depth.value * self._width + self._stack.offset)

    @cached_property
    def _copiers(self) -> Sequence[Any]:
        def copier(saving: bool) -> Any:
            def body(start: Int) -> Bool:
                def move(source: Int, target: Int) -> None:
                    source, target = (source, target) if saving else (target, source)
                    ir.store(ir.load(Int, ir.in_buffer(source), ""), ir.in_buffer(target), "")

                for words in (*self._kept, *self.ages.listed):
                    listed = any(words is x for x in self.ages.listed)
                    with ir.span(0, self.ages.count.value if listed else words.length) as i:
                        move(i + words.offset, i + start)
                    start += words.length
                return Bool(False)

            return ir.function(body, Bool, [Int], inline=False)

        return copier(False), copier(True)

    def _share(self) -> Real:
        """The weight of this branch, as one of several."""
        return self.weight.value * self._portion.value

    def _arrive(self) -> None:
        with when((self.depth.value > 0) & self.arrived.value.eq(0)):
            self.arrived.value = 1
            self.sums[self.arrivals] += self._share()

    def _earn(self, reward: Real) -> None:
        self._arrive()
        with when(self.depth.value > 0):
            amount = reward * self._share()
            self.credit(self._point[self.stop.value], amount)
            self.on_reward(amount)

            def credit(row: Row, conditions: list[Expr]) -> None:
                holds = self.observe(row, conditions)
                earned, hits = map(row.index, zip(*map(self.within.get, conditions), strict=True))
                self.sums[earned] += holds * amount
                self.sums[hits] += holds

            each(list(self.within), self.shape, credit)
