"""A model as a Markov regenerative process, seen through its tangible markings.

It takes any lifetimes, as long as the general clocks that run at one time have started together.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spn.exact.limits import Limits
from spn.exact.regenerative.embedded import Embedded
from spn.exact.regenerative.firings import Marking
from spn.exact.regenerative.graph import Arrival, Graph, explored
from spn.exact.regenerative.laws import Law
from spn.exact.regenerative.matrices import Matrix, dense, matrix, sparse
from spn.exact.values import Reals
from spn.model import Model
from spn.model.expressions import ZERO, Expr


class Process:
    """Raises `Refusal`, or another `ModelError` at a fault of the model.

    A tangible state in which `halt` holds is never left. `markings` has a row for each distinct
    tangible marking, and `marking_of` that row for each state of the graph.
    """

    def __init__(
        self, model: Model, limits: Limits, halt: Expr = ZERO, like: Graph | None = None
    ) -> None:
        self.graph = like.of(model) if like else explored(model, limits, halt)
        self.embedded = Embedded(self.graph, limits)
        rows: dict[Marking, int] = {}
        own = (state.marking[: len(model.variables)] for state in self.graph.states)
        self.marking_of = np.array([rows.setdefault(marking, len(rows)) for marking in own])
        self.markings: Reals = np.array(list(rows), float).reshape(len(rows), -1)

    @cached_property
    def successors(self) -> Matrix:
        """Which marking can follow which other, whatever the timing."""
        return sparse(self._changes(np.ones(self.embedded.size)) > 0).tocsr().astype(float)

    @property
    def rates(self) -> Matrix:
        """Of the exponential events, from each marking to each other."""
        chain = self.embedded
        use = np.where(np.arange(chain.size) < chain.states, 1.0, 0.0)
        return sparse(self._changes(use)).tocsr()

    @cached_property
    def mixing(self) -> bool:
        """Whether the distribution at a time is sure to have a limit: each recurrent class is a
        dead state, or has a period whose length has a density."""
        if not any(expiry.atom for expiry in self.graph.expiries):
            return True
        chain = self.embedded
        atom = np.array([False] * chain.states + [expiry.atom for expiry in self.graph.expiries])
        smooth = chain.owners[chain.sources[chain.renews & ~atom[chain.sources]]]
        found = {*chain.classes[smooth].tolist(), *chain.classes[chain.dead].tolist(), -1}
        return found >= set(chain.classes.tolist())

    @cached_property
    def atoms(self) -> bool:
        """Whether the marking may change at some fixed time with a probability above 0."""
        first = (self.graph.states[i] for i in np.flatnonzero(self.embedded.initial))
        return any(clock.law.atoms for state in first for clock in state.clocks)

    @property
    def time_scale(self) -> float:
        """About the shortest time in which it changes."""
        rate = max(float(self.embedded.exits.max()), 1e-300)
        return min([1 / rate, *(law.quartiles[2] for law in self._laws if law.quartiles[2])])

    @property
    def sudden(self) -> Reals | None:
        """Times between which its distribution is smooth. They are not known if one fixed or
        nearly fixed lifetime can follow another."""
        chain, states = self.embedded, self.graph.states
        first, later = np.flatnonzero(chain.initial), chain.targets[chain.renews]
        clocks = ([clock for i in each for clock in states[i].clocks] for each in (first, later))
        if all(any(x.law.sharp or x.law.atoms for x in own) for own in clocks):
            return None
        found = [x for law in self._laws for x in law.breaks if 0 < x < math.inf]
        scale = min(self.time_scale, 1e250)  # a part may never change
        delays = scale * 4.0 ** np.arange(-2, 20)  # of what is quick beside a fixed one
        found += (x + y for law in self._laws for x in law.atoms for y in delays[delays < x])
        for low, middle, high in (law.quartiles for law in self._laws if law.sharp):
            step = 2.0 ** math.floor(
                math.log2(max(high - low, 1e-5 * middle))
            )  # like parts share it
            found += (step * (middle // step + k) for k in range(-12, 13))
        return np.array(found)

    @cached_property
    def _laws(self) -> set[Law]:
        return {clock.law for state in self.graph.states for clock in state.clocks}

    def long_run(self) -> tuple[Reals, Matrix, float]:
        """The share of time in each marking, the changes per unit of time from each to each
        other, and the relative error of both."""
        use, error = self.embedded.long_run()
        shares = np.bincount(self.marking_of, use[: self.embedded.states])
        return np.asarray(shares, float), self._changes(use), error

    def at_times(self, times: Sequence[float]) -> tuple[Reals, float]:
        """The probability of each marking at each time, and the largest relative error."""
        chances, bounds = self.bounded_at_times(times)
        return chances, float((bounds / np.maximum(chances, np.maximum(bounds, 1e-300))).max())

    def bounded_at_times(self, times: Sequence[float]) -> tuple[Reals, Reals]:
        """The same with an absolute error for each, which says more where one is next to 0."""
        if (found := self._after_one_lifetime(np.array(times, float))) is not None:
            return found, 0 * found
        from spn.exact.regenerative import renewal

        chain, count = self.embedded, len(self.markings)
        ones = np.ones(chain.states)
        columns = dense(matrix(np.arange(chain.states), self.marking_of, ones, (chain.size, count)))
        return renewal.rewards_at(chain, np.array(times, float), columns, np.zeros(count, bool))

    def _after_one_lifetime(self, times: Reals) -> Reals | None:
        """If all that can happen is that one lifetime ends, its distribution function says all."""
        graph, found = self.graph, np.zeros((len(times), len(self.markings)))
        ends = {x.state: after for x, after in zip(graph.expiries, graph.expired, strict=True)}
        following = (x for after in ends.values() for x in after)
        if any(graph.timed) or any(
            x.atom or len(graph.states[x.state].clocks) > 1 for x in graph.expiries
        ):
            return None
        if not all(isinstance(x, Arrival) and x.state not in ends for x in following):
            return None
        for first in np.flatnonzero(chances := self.embedded.initial).tolist():
            if first not in ends:
                found[:, self.marking_of[first]] += chances[first]
                continue
            law = graph.states[first].clocks[0].law
            found[:, self.marking_of[first]] += chances[first] * law.survival(times)
            for arrival, share in ends[first].items():
                assert isinstance(arrival, Arrival)
                found[:, self.marking_of[arrival.state]] += (
                    chances[first] * share * law.at_most(times)
                )
        return found

    def _changes(self, use: Reals) -> Matrix:
        chain, count = self.embedded, len(self.markings)
        sources = self.marking_of[chain.owners[chain.sources]]
        targets = self.marking_of[chain.targets]
        flows = use[chain.sources] * chain.weights * (sources != targets)
        return matrix(sources, targets, flows, (count, count))
