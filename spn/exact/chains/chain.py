"""The Markov chain of a state space.

States that are left in zero time stay in it, with probabilities for rates. A solution then holds
how often each is visited where it holds a time for the others, and in both cases the flow along an
edge is that number times the edge's value.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, partial
from operator import call

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from spn.engine import faults
from spn.errors import ModelError
from spn.exact.chains.balance import Balance, part, reachable
from spn.exact.chains.dissection import Sparse
from spn.exact.chains.gth import Reduction, without_loops
from spn.exact.limits import PASS, SHUFFLE, Limits, out_of_range
from spn.exact.states.graph import Mask, Reals, StateGraph

_BLOCK = 1 << 18  # states whose edges are looked at together
_LARGE = 1 << 21  # states and edges, from which memory matters


@dataclass(frozen=True)
class Passage:
    """The way from the start to the first of some states, or to one that cannot lead to them."""

    times: Reals  # in each state on the way
    ends: Reals  # the probability that it ends in each state
    certain: bool  # whether it always ends in one of those asked for


def closed_classes(rates: Sparse) -> NDArray[np.int32]:
    """For each state, the number of its closed class, or -1. `rates` are stored by column."""
    count, parts = connected_components(rates.T, connection="strong")
    closed = np.ones(count, bool)
    for low in range(0, len(parts) if count > 1 else 0, _BLOCK):
        starts = rates.indptr[low : low + _BLOCK + 1]
        sources = parts[rates.indices[starts[0] : starts[-1]]]
        closed[sources[sources != np.repeat(parts[low : low + _BLOCK], np.diff(starts))]] = False
    return np.where(closed, np.cumsum(closed) - 1, -1).astype(np.int32)[parts]


def matrix(space: StateGraph, values: Reals | None = None) -> Sparse:
    """The edges of `space` by column, summed, and without those from a state to itself."""
    starts = np.pad(space.starts, (0, space.size - space.expanded), "edge")
    data = space.values if values is None else values
    rates = csr_array((data, space.targets, starts), (space.size, space.size)).tocsc()
    rates.sum_duplicates()
    return without_loops(rates)


def endless_loop(
    space: StateGraph, members: Mask, among: Collection[int] | None = None
) -> ModelError:
    """The error for a closed class in which no time passes."""
    states = np.flatnonzero(members)[:1000].tolist()
    events = [e for state in states for e in space.events_from(state) if e not in space.hidden]
    events = [e for e in events if among is None or e in among]
    return space.traced(
        faults.zero_time_loop(space.model, space.state(states[0]), events), states[0]
    )


class Chain:
    """Raises `ModelError` if immediate events can go on for ever."""

    def __init__(self, space: StateGraph, limits: Limits) -> None:
        self.space, self.limits = space, limits
        self.entries = space.size + len(space.values)
        self._tick()
        jobs: list[Callable[[], Sparse]] = [partial(matrix, space, space.values)]
        jobs += [space.compress] * (self.entries > _LARGE)
        self.rates, self.tangible = limits.each(call, jobs)[0], space.tangible
        del jobs  # which held the last reference to the values
        self._tick()
        self.start = np.zeros(space.size)
        self.start[: len(space.chances)] = space.chances
        # All states follow from the first, and as a rule they all lead back to it.
        single = len(space.chances) == 1 and self.entries > _LARGE
        if single and len(breadth_first_order(self.rates.T, 0, True, False)) == space.size:
            self.classes = np.zeros(space.size, np.int32)
        else:
            self.classes = closed_classes(self.rates)
        timeless = np.setdiff1d(self.classes, np.append(np.unique(self.classes[self.tangible]), -1))
        if len(timeless):
            raise endless_loop(space, self.classes == timeless[0])

    def _tick(self, each: float = SHUFFLE) -> None:
        self.limits.tick("solving", self.entries * each)

    def edges(self, events: Collection[int]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        self._tick(PASS)
        return self.space.edges(events)

    def long_run(self) -> Reals:
        """The share of time in each state, each closed class weighted by its chance."""
        classes, recurrent = self.classes, self.classes >= 0
        weights = np.ones(1)
        if classes.max() > 0:
            weights = np.asarray(
                np.bincount(classes[recurrent], self.passage(recurrent).ends[recurrent]), np.float64
            )
        self._tick()
        order, shares = np.flatnonzero(recurrent).astype(np.int32), []
        if len(weights) > 1:
            order = order[np.argsort(classes[order], kind="stable")]
        rates = self.rates if len(weights) == 1 else self.rates[:, order][order]
        ends = np.cumsum(sizes := np.bincount(classes[order]))
        for low, high in zip((ends - sizes)[sizes > 1], ends[sizes > 1], strict=True):
            self.limits.tick("solving")
            block = part(rates, recurrent) if len(weights) == 1 else rates[:, low:high][low:high]
            states = order[low:high]
            shape = Balance(block, np.zeros(len(states)), self.limits).equilibrium()
            if not (time := shape[self.tangible[states]].sum()):
                raise out_of_range()
            shares.append((states, shape / time))
        x = np.where(recurrent, weights[classes], 0)
        for states, share in shares:
            x[states] *= share
        return x

    def passage(self, stop: Mask) -> Passage:
        self._tick()
        ahead = reachable(self.rates, self.start > 0, stop)
        self._tick()
        hopeful = reachable(self.rates.T, stop)
        on_way, times = ahead & hopeful & ~stop, np.zeros(len(stop))
        if on_way.any():
            self._tick()
            leak = (self.rates @ (~on_way).astype(float))[on_way]
            balance = Balance(part(self.rates, on_way), leak, self.limits)
            times[on_way] = balance.sojourns(self.start[on_way])
        ends = (self.start + times @ self.rates) * ~on_way
        return Passage(times, ends / ends.sum(), not (ahead & ~hopeful).any())

    @cached_property
    def timed(self) -> Reduction:
        """The chain of the states in which time passes, in their order."""
        reduction = Reduction(self.rates, np.zeros(self.space.size), self.limits)
        vanishing = ~self.tangible
        while vanishing.any():
            gone = reduction.shrink(vanishing)
            if not gone.any():
                raise out_of_range()
            vanishing = vanishing[~gone]
        return reduction
