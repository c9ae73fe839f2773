"""How long tokens stay in a place, first in, first out."""

from collections.abc import Sequence

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Int, Real, loop, minimum, select, when
from spn.engine.codegen.memory import Array, Constants, Local
from spn.engine.machine import Machine


class TokenQueues:
    """A queue for each of `places`, of nodes that say how many tokens came at what time."""

    def __init__(self, machine: Machine, places: Sequence[int]) -> None:
        self._machine, self._nodes = machine, machine.core.arena
        self._places = Constants(Int, places)
        self._oldest, self._newest = Array(Int, len(places)), Array(Int, len(places))
        self.total, self.departed = Array(Real, len(places)), Array(Real, len(places))
        machine.flows = places
        if places:
            machine.on_flow = ir.procedure(self._move, [Int, Real, Real])

    def start(self) -> None:
        if self._machine.flows:
            with ir.span(0, self.total.length) as rank:
                self._oldest[rank] = 0
                self.total[rank] = self.departed[rank] = 0
                self._machine.on_flow(rank, Real(0), self._machine.core.state[self._places[rank]])

    def _move(self, rank: Int, taken: Real, put: Real) -> None:
        nodes, now, owed = self._nodes, self._machine.schedule.now, Local(taken)
        with loop() as leaving:
            node = self._oldest[rank]
            leaving.stop_if((owed.value <= 0) | node.eq(0))
            tokens = minimum(owed.value, nodes.amount[node])
            self.total[rank] += tokens * (now - nodes.hi[node])
            self.departed[rank] += tokens
            owed.value -= tokens
            nodes.amount[node] -= tokens
            with when(nodes.amount[node] <= 0):
                self._oldest[rank] = nodes.newer[node]
                nodes.give_back(node)
        with when(put > 0):
            node, empty = nodes.take(), self._oldest[rank].eq(0)
            nodes.hi[node], nodes.amount[node], nodes.newer[node] = now, put, 0
            nodes.newer[select(empty, Int(0), self._newest[rank])] = node
            self._oldest[rank] = select(empty, node, self._oldest[rank])
            self._newest[rank] = node
