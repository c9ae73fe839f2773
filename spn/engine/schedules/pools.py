"""A race in which events of one constant rate are pooled, so that its cost does not grow with
their number. Large models are mostly like parts, which have few different rates."""

import itertools
from collections.abc import Hashable, Sequence

from spn.engine.codegen.ir import Int, Real, when
from spn.engine.codegen.memory import Array, Constants
from spn.engine.codegen.shapes import Row
from spn.engine.core import Core
from spn.engine.rules import Rule
from spn.engine.schedules.race import Race
from spn.engine.status import Status
from spn.model.expressions import Const, is_condition


def pools_of(rules: Sequence[Rule]) -> list[list[Rule]]:
    pools: dict[Hashable, list[Rule]] = {}
    for rule in rules:
        if not rule.event.immediate:
            pools.setdefault(rule.pace if _on_or_off(rule) else rule.index, []).append(rule)
    return list(pools.values())


def _on_or_off(rule: Rule) -> bool:
    return isinstance(rule.pace, Const) and is_condition(rule.degree)


class PooledRace(Race):
    """The race is between pools. Each has a stretch of `_members` for its feasible events."""

    COST = 2

    def __init__(self, core: Core, mean_times: bool = False) -> None:
        pools = pools_of(core.rules.events)
        super().__init__(core, mean_times, len(pools))
        starts = [0, *itertools.accumulate(map(len, pools))]
        self._home = {rule.index: (p, starts[p]) for p, pool in enumerate(pools) for rule in pool}
        self._starts = Constants(Int, starts + [0] * self.leaves)
        self._members = Array(Int, starts[-1] + 1)
        self._ranks = Array(Int, len(core.rules.events))  # in `_members`, or -1
        self._feasible = Array(Int, self.leaves)

    def reset(self) -> None:
        super().reset()
        self.sums.fill(0)  # a pool that starts empty is not updated
        self._feasible.fill(0)
        self._ranks.fill(-1)

    def shape(self, rule: Rule) -> Hashable:
        return super().shape(rule), _on_or_off(rule)

    def update(self, row: Row, rules: list[Rule]) -> None:
        event = row.index([rule.index for rule in rules])
        pool, start = map(row.index, zip(*(self._home[rule.index] for rule in rules), strict=True))
        if not _on_or_off(rules[0]):
            self._members[start] = event  # alone in its pool
            self.set_rate(pool, self.rate(row, rules, event))
            return
        on = self.core.checked(row, [rule.degree for rule in rules], Status.EVENT, event).holds
        pace = self.core.formulas.evaluate(row, [rule.pace for rule in rules]).value
        rank, count = self._ranks[event], self._feasible[pool]
        with when(on & (rank < 0)):
            self._members[start + count], self._ranks[event] = event, start + count
            self._feasible[pool] = count + 1
            self.set_rate(pool, (count + 1).real() * pace)
        with when(~on & (rank >= 0)):
            self._members[rank] = last = self._members[start + count - 1]
            self._ranks[last], self._ranks[event] = rank, -1
            self._feasible[pool] = count - 1
            self.set_rate(pool, (count - 1).real() * pace)

    def pick(self, point: Real) -> Int:
        pool = super().pick(point)
        rank = ((self.core.random.bits() >> 24) * self._feasible[pool]) >> 40
        return self._members[self._starts[pool] + rank]
