"""The chain embedded at the regenerations, and what is used in the periods between them.

A *channel* is a state, whose use is the time spent in it, or an expiry, whose use is how often it
happens. Every reward is linear in those. A small process needs no SciPy, which is slow to import.
"""

import math
from collections import defaultdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from spn.exact.limits import Limits, out_of_range, refusal
from spn.exact.regenerative.graph import Arrival, Graph
from spn.exact.regenerative.matrices import Indices, Matrix, fundamental, matrix, sparse
from spn.exact.regenerative.subordinated import Subordinated, arrivals, following
from spn.exact.values import Reals

if TYPE_CHECKING:
    from spn.exact.chains.balance import Balance

Mask = NDArray[np.bool_]
_TOGETHER = 400_000  # entries times states of one subordinated chain
_PER_ENTRY = 1e-5  # rough seconds for each of those
_ROUNDING, _ITERATED = 2e-15, 1e-9
_DIRECT = 2500  # states, up to which `Balance` never iterates


class Embedded:
    """Over the regeneration states `entries`, in which all clocks are new."""

    def __init__(self, graph: Graph, limits: Limits) -> None:
        self.graph, self.limits = graph, limits
        self.states = len(graph.states)
        self.size = self.states + len(graph.expiries)
        self.expiries: list[list[int]] = [[] for _ in graph.states]
        for k, expiry in enumerate(graph.expiries):
            self.expiries[expiry.state].append(k)
        self.owners = np.array([*range(self.states), *(x.state for x in graph.expiries)])
        edges = [
            (channel, *to, weight)
            for channel, outcomes in enumerate((*graph.timed, *graph.expired))
            for to, weight in outcomes.items()
            if isinstance(to, Arrival)
        ]
        table = np.array(edges, float).reshape(-1, 4).T
        self.sources, self.targets, renews = table[:3].astype(np.intp)
        self.renews, self.weights = renews > 0, table[3]
        self.initial = np.zeros(self.states)
        for to, chance in arrivals(graph.start):
            self.initial[to.state] = chance
        entered = self.initial > 0
        entered[self.targets[self.renews]] = True
        self.entries, self.row = np.flatnonzero(entered), np.cumsum(entered) - 1
        # The rate out of each state, and whether nothing leads out.
        self.exits = np.bincount(self.sources, self.weights, self.size)[: self.states]
        self.dead = np.array([not state.clocks for state in graph.states]) & (self.exits == 0)
        self.error = 0.0  # relative, of each entry of `periods`

    @cached_property
    def renewals(self) -> Matrix:
        """From each channel to the next regeneration state."""
        own = self.renews
        shape = self.size, len(self.entries)
        return matrix(self.sources[own], self.row[self.targets[own]], self.weights[own], shape)

    def chains(self, entries: list[int]) -> list[Subordinated]:
        races = defaultdict(list)
        for state in entries:
            races[self.graph.states[state].clocks].append(state)
        found = []
        for own in races.values():
            size = len(following(self.graph, self.expiries, own))
            if len(own) * size * 200 > max(self.limits.bytes, 1e9):
                cause = f"a general clock can start in {len(own):,} states, and run in {size:,}"
                raise refusal(f"{cause}, which is too many", "--max-states raises the limit.")
            self.limits.tick("solving", len(own) * size * _PER_ENTRY)
            many = max(_TOGETHER // size, 1)
            for low in range(0, len(own), many):
                part = own[low : low + many]
                found.append(Subordinated(self.graph, self.expiries, part, self.limits))
        return found

    @cached_property
    def periods(self) -> Matrix:
        """The mean use of each channel from each entry to the next. A dead state lasts 1."""
        graph, plain, others = self.graph, [], []
        for row, state in enumerate(self.entries.tolist()):
            clocks, own = graph.states[state].clocks, self.expiries[state]
            if not clocks:
                plain.append((row, state, 1 / (self.exits[state] or 1)))
            elif len(clocks) == len(own) == 1 and not self.exits[state] and clocks[0].law.mean:
                if clocks[0].law.mean == math.inf:
                    name = graph.model.events[clocks[0].event].name
                    raise refusal(f"the mean lifetime of {name} is infinite")
                plain += [(row, state, clocks[0].law.mean), (row, self.states + own[0], 1)]
            else:
                others.append(state)
        parts: list[Any] = [np.array(plain, float).reshape(-1, 3).T]
        for chain in self.chains(others):
            kernel, channels = chain.kernel(), np.array(chain.channels)
            paces = [graph.states[c].pace if c < self.states else 1 for c in chain.channels]
            totals = kernel.totals / paces
            ended = totals @ (self.renewals @ np.ones(len(self.entries)))[channels]
            self.error = max(self.error, kernel.error, float(np.abs(ended - 1).max()))
            rows, columns = np.nonzero(totals)
            parts.append([self.row[chain.entries][rows], channels[columns], totals[rows, columns]])
        rows, columns, values = np.concatenate(parts, axis=1)
        return matrix(rows, columns, values, (len(self.entries), self.size))

    @cached_property
    def moves(self) -> Matrix:
        """The probability of each next entry, but for the same one."""
        moves = self.periods @ self.renewals
        if not isinstance(moves, np.ndarray):
            from spn.exact.chains.gth import without_loops

            return without_loops(sparse(moves))
        np.fill_diagonal(moves, 0)
        return moves

    @cached_property
    def links(self) -> Matrix:
        """Which state can follow which."""
        shape = self.states, self.states
        return matrix(self.owners[self.sources], self.targets, np.ones(len(self.targets)), shape)

    @cached_property
    def classes(self) -> Indices:
        """For each state, the number of its recurrent class, or -1."""
        return _classes(self.links)

    def long_run(self) -> tuple[Reals, float]:
        """The use of each channel per unit of time, and its relative error."""
        classes, periods = _classes(self.moves), self.periods
        recurrent, count = classes >= 0, classes.max() + 1
        if not recurrent.all() or count > 1:
            # Underflow must not have closed a class.
            true = self.classes[self.entries][recurrent]
            if true.min() < 0 or len(set(true.tolist())) < count:
                raise out_of_range()
        weights: NDArray[Any] = np.ones(1)
        if count > 1:
            weights = np.bincount(classes[recurrent], self._passage(~recurrent)[1][recurrent])
        lengths = periods @ (np.arange(self.size) < self.states).astype(float)
        visits = np.zeros(len(classes))
        for number, weight in enumerate(weights.tolist()):
            own = np.flatnonzero(classes == number)
            shape = self._equilibrium(own)
            visits[own] = shape * (weight / (shape @ lengths[own]))
        return visits @ periods, self._bound(1 + (count > 1))

    def passage(self, stop: Mask) -> tuple[Reals, Reals, bool, float]:
        """Until one of the dead states `stop`, or one that cannot lead to them: the use of each
        channel, the chance to end in each state, whether that is always in `stop`, and the error.
        """
        from spn.exact.chains.balance import reachable

        hopeful = reachable(sparse(self.links.T).tocsr(), stop)
        visits, ends = self._passage((hopeful & ~stop)[self.entries])
        chances = np.zeros(self.states)
        chances[self.entries] = ends
        return visits @ self.periods, chances, bool(hopeful.all()), self._bound(1)

    def _bound(self, solutions: int) -> float:
        """Each result is a quotient of sums of products of one entry from each row (the matrix
        tree theorem), so its relative error is at most theirs times twice the number of rows."""
        rows = len(self.entries)
        own = 2 * (solutions * rows + 1) * (self.error + _ROUNDING)
        return own + _ITERATED * (rows > _DIRECT)

    def _passage(self, on_way: Mask) -> tuple[Reals, Reals]:
        start, visits = self.initial[self.entries], np.zeros(len(on_way))
        if on_way.any():
            leak = (self.moves @ (~on_way).astype(float))[on_way]
            among = self.moves[on_way][:, on_way]
            if (found := _sojourns(among, leak, start[on_way])) is None:
                found = self._balance(among, leak).sojourns(start[on_way])
            visits[on_way] = found
        ends = (start + visits @ self.moves) * ~on_way
        return visits, ends / ends.sum()

    def _equilibrium(self, own: Indices) -> Reals:
        if len(own) == 1:
            return np.ones(1)
        among = self.moves if len(own) == len(self.entries) else self.moves[own][:, own]
        if isinstance(among, np.ndarray):
            found = _sojourns(among[1:, 1:], among[1:, 0], among[0, 1:])
            if found is not None:
                return np.concatenate([[1], found])
        return self._balance(among, np.zeros(len(own))).equilibrium()

    def _balance(self, rates: Matrix, leak: Reals) -> "Balance":
        from spn.exact.chains.balance import Balance

        return Balance(sparse(rates), leak, self.limits)


def _sojourns(rates: Matrix, leak: Reals, entering: Reals) -> Reals | None:
    """None if the chain is sparse, or its numbers need the care of `Balance`."""
    if not isinstance(rates, np.ndarray):
        return None
    with np.errstate(all="ignore"):
        found: Reals = entering @ fundamental(rates, leak[:, None])
    return found if found.max() < 1e150 else None


def _classes(links: Matrix) -> Indices:
    if not isinstance(links, np.ndarray):
        from spn.exact.chains.chain import closed_classes

        return closed_classes(sparse(links)).astype(np.intp)
    reach = (links > 0) | np.eye(len(links), dtype=bool)
    for _ in range((len(links) - 1).bit_length()):
        reach = reach @ reach
    if reach.all():
        return np.zeros(len(links), np.intp)
    closed, first = (reach <= reach.T).all(axis=1), reach.argmax(axis=1)
    numbers = np.cumsum(closed & (first == np.arange(len(links)))) - 1
    return np.where(closed, numbers[first], -1)
