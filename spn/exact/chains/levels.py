"""Multilevel aggregation: groups of states make a smaller chain, whose groups make another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import connected_components

from spn.exact.chains.dissection import Sparse, before_shuffling
from spn.exact.chains.gth import TINY, Elimination
from spn.exact.chains.kernels import FLOOR, Lumping, SmallEquilibrium, Smoothing, compiled
from spn.exact.limits import PASS, Limits
from spn.exact.states.graph import Reals

_COARSEST = 64  # states
_DAMPING = 0.9  # an undamped sweep can go round in circles
_SMOOTHING = 8  # sweeps before and after each visit to the groups


@dataclass(frozen=True)
class Grouping:
    """Groups of states, each held together by the largest flows of its members."""

    group: NDArray[np.int32]  # of each state
    crossing: NDArray[np.int32]  # the edges between groups
    slots: NDArray[np.int32]  # the edge of the smaller chain that each of those is part of
    sources: NDArray[np.int32]  # of the smaller chain, by column
    starts: NDArray[np.int32]

    @classmethod
    def of(cls, rates: Sparse, x: Reals, limits: Limits) -> "Grouping":
        size, sources = len(x), rates.indices
        before_shuffling(rates, limits)
        targets = np.repeat(np.arange(size, dtype=np.int32), np.diff(rates.indptr))
        flows = x[sources] * rates.data
        strongest, partner = np.zeros(size), np.arange(size)
        for ends in (sources, targets):
            np.maximum.at(strongest, ends, flows)
        for ends, others in ((sources, targets), (targets, sources)):
            best = flows == strongest[ends]
            partner[ends[best]] = others[best]
        # Links that all lead uphill would make one group of a whole slope, so some are cut.
        before_shuffling(rates, limits)
        share = min(0.3, size / rates.nnz)
        linked = np.flatnonzero(np.random.default_rng(size).random(size) > share)
        links = csr_array((np.ones(len(linked)), (linked, partner[linked])), (size, size))
        count, group = connected_components(links, directed=False)
        crossing = np.flatnonzero(group[sources] != group[targets])
        pairs = group[targets[crossing]].astype(np.int64) * count + group[sources[crossing]]
        before_shuffling(rates, limits)
        pairs, slots = np.unique(pairs, return_inverse=True)
        starts = np.searchsorted(pairs, np.arange(count + 1) * count)
        return cls(*(a.astype(np.int32) for a in (group, crossing, slots, pairs % count, starts)))


class Level:
    """A vector `x` of the chain with `rates` and `exits`, which `improve` brings closer to the
    stationary one. It makes its groups by `x`, unless it is given those of another as `like`."""

    def __init__(
        self, rates: Sparse, exits: Reals, x: Reals, limits: Limits, like: "Level | None" = None
    ) -> None:
        self.x, self._rates, self._limits = x, rates, limits
        size, self._coarser = len(x), None
        starts, sources = (a.astype(np.int32, copy=False) for a in (rates.indptr, rates.indices))
        chain = {"sources": sources, "rates": rates.data, "x": x, "size": size}
        if size <= _COARSEST:
            self._solve = compiled(SmallEquilibrium).bound(
                **chain, starts=starts, dense=np.empty(size * size), tiny=TINY
            )
            return
        self._smooth = compiled(Smoothing).bound(
            **chain, starts=starts, exits=exits, sweeps=_SMOOTHING, damping=_DAMPING
        )
        self._groups: Grouping = like._groups if like else Grouping.of(rates, x, limits)
        groups, count = self._groups, len(self._groups.starts) - 1
        coarse = csc_array(
            (np.ones(len(groups.sources)), groups.sources, groups.starts), (count,) * 2
        )
        mass, leaving = np.empty(count), np.empty(count)
        self._lump = compiled(Lumping).bound(
            **chain,
            group=groups.group,
            crossing=groups.crossing,
            slots=groups.slots,
            mass=mass,
            flows=coarse.data,
            exits=leaving,
            count=count,
            edges=len(groups.crossing),
            pairs=coarse.nnz,
        )
        self._lump()
        x *= mass[groups.group]
        self._coarser = Level(coarse, leaving, mass, limits, like and like._coarser)
        self._visits = 2 if coarse.nnz * 3 < rates.nnz and count > _COARSEST else 1

    def improve(self) -> None:
        x, coarser = self.x, self._coarser
        if coarser is None:
            self._solve()
            if not (x.min() > TINY * x.max() and x.max() < 1 / TINY):  # underflow may matter
                x[:] = Elimination(self._rates, np.zeros(len(x)), self._limits).equilibrium()
            np.maximum(x / x.sum(), FLOOR, out=x)
            return
        self._limits.tick("iterating", self._rates.nnz * PASS)
        self._smooth()
        self._lump()
        for _ in range(self._visits):
            coarser.improve()
        x *= (coarser.x / coarser.x.sum())[self._groups.group]
        self._limits.tick("iterating", self._rates.nnz * PASS)
        self._smooth()
