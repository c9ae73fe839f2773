"""What each timed event's firing does to the clocks, and to the distance from the rare event."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from spn.analysis.rare.compositional import excesses
from spn.analysis.rare.surrogate import Indices, Surrogate
from spn.model import firing
from spn.model.expressions import Expr
from spn.stats.intervals import Floats
from spn.structure.arrays import Values

_MOST_FIRINGS, _MOST_IMMEDIATES = 4000, 100
_SERVED, _CREW = 0.3, 8  # of the way; so many more at work, from which that much is enough


def excess_of(chain: Surrogate, goal: Expr) -> Expr | None:
    """A quantity that is usually well below 0, and is not where `goal` holds."""
    lasting = chain.mass > 0
    values, mass = chain.values(lasting), chain.mass[lasting]
    means = {x: float(np.nan_to_num(values(x)) @ mass) for x in excesses(goal)}
    return min((x for x in means if means[x] < -1), key=means.__getitem__, default=None)


@dataclass(frozen=True)
class Firings:
    """Sample firings, each of one of the timed `events`, with so much time `to_go`.

    One changes the excess by its `rise`. Its row of `starts` has the clocks that it starts less
    those that it stops, or for an exponential event the change in its rate.
    """

    events: Indices
    to_go: Floats
    weights: Floats
    rises: Floats
    starts: sparse.csr_array

    def mean(self, to_go: float) -> tuple[Floats, sparse.csr_array]:
        """Each event's rise and starts at about that time. Where samples are few, all count."""
        count, size = self.starts.shape[1], len(self.events)
        distance = np.abs(np.log(self.to_go / to_go))
        weights = self.weights * np.exp(-distance / max(0.1, 20 * count / size))
        weights /= np.bincount(self.events, weights, count)[self.events]
        shares = sparse.csr_array((weights, (self.events, np.arange(size))), (count, size))
        return np.asarray(shares @ self.rises), shares @ self.starts

    def like(self, other: "Firings") -> bool:
        """Whether the mean effects are much the same at all times."""
        for to_go in np.geomspace(self.to_go.min(), self.to_go.max(), 5):
            (rises, starts), (others, theirs) = self.mean(to_go), other.mean(to_go)
            sizes = abs(starts).sum() + np.abs(rises).sum()
            if abs(starts - theirs).sum() + np.abs(rises - others).sum() > 0.05 * sizes:
                return False
        return True


class Effects:
    """Events are numbered by their place in `timed`. Immediate firings go with the one before."""

    def __init__(self, chain: Surrogate, excess: Expr) -> None:
        self._chain, self._model, self.excess = chain, chain.model, excess
        self._rng = np.random.default_rng(0)
        events = chain.model.events
        self.timed = [e for e in chain.events if not events[e].immediate]
        self._immediate = [e for e in chain.events if events[e].immediate]
        self.racing = np.array([events[e].memoryless for e in self.timed])
        self._sizes = [
            firing.rate(events[e]) if events[e].memoryless else firing.degree(events[e])
            for e in self.timed
        ]
        self._rules = {
            e: [
                (share, firing.changes(events[e], case, self._model.variables))
                for share, case in zip(
                    firing.probabilities(events[e]), events[e].cases, strict=True
                )
            ]
            for e in chain.events
        }
        order = np.argsort(-chain.mass, kind="stable")[: np.count_nonzero(chain.mass)]
        values = chain.values(order)
        likeliest = [order[np.flatnonzero(values(size) > 0)[:2]] for size in self._sizes]
        rows = chain.rows(np.concatenate(likeliest))
        events_of = np.repeat(np.arange(len(self.timed)), list(map(len, likeliest)))
        self.usual = self._fired(rows, events_of, np.ones(len(rows)), np.ones(len(rows)))

    def queues(self) -> bool:
        """Whether most of the way to the rare event adds to a queue, and not to what is served."""
        chain, usual = self._chain, self.usual
        falling = np.unique(usual.events[usual.rises < 0]).tolist()
        lasting = np.flatnonzero(chain.mass > 0)
        values, mass = chain.values(lasting), chain.mass[lasting]
        served = sum(values(firing.degree(self._model.events[self.timed[e]])) for e in falling)
        excess = np.nan_to_num(values(self.excess))
        nearest = mass * (excess == excess[excess <= 0].max(initial=-np.inf))
        change = nearest / (nearest.sum() or 1) - mass
        more, way = float(served @ change) if falling else math.inf, float(excess @ change)
        return more < (_SERVED if more >= _CREW else 0.8) * way

    def along(self, states: Floats, to_go: Floats) -> Firings:
        """In `states`, and for want of those in the likeliest ones. The way to the rare event is
        what counts, so a firing that borders on it, as a call that is lost, is left out."""
        values, most = _values(states), max(_MOST_FIRINGS // len(self.timed), 8)
        picks, weights = [], []
        for size in self._sizes:
            sizes = np.nan_to_num(values(size)) * (values(self.excess) < -1)
            picks.append(self._rng.permutation(np.flatnonzero(sizes > 0))[:most])
            weights.append(sizes[picks[-1]] / sizes.max(initial=1e-300))
        events = np.repeat(np.arange(len(picks)), list(map(len, picks)))
        which, usual = np.concatenate(picks), self.usual
        new = self._fired(states[which], events, to_go[which], np.concatenate(weights))
        inside = values(self.excess)[which] + new.rises < 0
        return Firings(
            np.concatenate([new.events, usual.events]),
            np.concatenate([new.to_go, np.full(len(usual.events), to_go.max())]),
            np.concatenate([new.weights * inside, usual.weights * 1e-9]),
            np.concatenate([new.rises, usual.rises]),
            sparse.csr_array(sparse.vstack([new.starts, usual.starts])),
        )

    def _fired(self, states: Floats, events: Indices, to_go: Floats, weights: Floats) -> Firings:
        after = self._settled(self._after(states, np.array(self.timed)[events]))
        old, new = _values(states), _values(after)
        starts = np.nan_to_num([new(size) - old(size) for size in self._sizes]).T
        starts[np.arange(len(events)), events] += ~self.racing[events]
        rises = np.nan_to_num(new(self.excess) - old(self.excess))
        return Firings(events, to_go, weights, rises, sparse.csr_array(starts))

    def _after(self, states: Floats, events: Indices) -> Floats:
        after = states.copy()
        for e in np.unique(events[events >= 0]).tolist():
            which = np.flatnonzero(events == e)
            values = _values(states[which])
            cases = self._pick(np.nan_to_num([values(share) for share, _ in self._rules[e]]))
            for case, (_, changes) in enumerate(self._rules[e]):
                for change in changes:
                    new = np.nan_to_num(values(change.value))
                    after[which[cases == case], change.variable] = new[cases == case]
        return after

    def _settled(self, states: Floats) -> Floats:
        events = [self._model.events[e] for e in self._immediate]
        odds = [firing.degree(event) * firing.weight(event) for event in events]
        for _ in range(_MOST_IMMEDIATES if events else 0):
            weights = np.nan_to_num(list(map(_values(states), odds)))
            if not weights.any():
                break
            ranks = np.where(weights > 0, [[event.priority] for event in events], -np.inf)
            picked = np.array(self._immediate)[self._pick(weights * (ranks == ranks.max(axis=0)))]
            states = self._after(states, np.where(weights.any(axis=0), picked, -1))
        return states

    def _pick(self, odds: Floats) -> Indices:
        """A row for each column."""
        return np.asarray((odds / self._rng.exponential(size=odds.shape)).argmax(axis=0))

    def strange(self, seldom: NDArray[np.bool]) -> bool:
        """Whether a `seldom` event acts unlike all others, as a shock or a strike does."""
        usual, kinds = self.usual, dict[tuple[float, ...], bool]()
        for e, rise, row in zip(usual.events, usual.rises, usual.starts.toarray(), strict=True):
            clocks, rates = row[~self.racing], row[self.racing]
            counts = clocks.clip(0).sum(), clocks.clip(None, 0).sum(), np.count_nonzero(rates)
            kind = tuple(map(float, (rise, *counts)))
            kinds[kind] = kinds.get(kind, any(kind)) and bool(seldom[e])
        return any(kinds.values())


def _values(states: Floats) -> Values:
    return Values(len(states), lambda i: states[:, i])
