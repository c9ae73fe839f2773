"""Long horizons on large stiff chains: projections, until each reward has a small error."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from spn.exact.chains.balance import Balance, reachable
from spn.exact.chains.dissection import Sparse, before_shuffling
from spn.exact.chains.krylov import Projection, Scheme
from spn.exact.limits import Limits
from spn.exact.states.graph import Mask, Reals

_AIM, _ENOUGH = 1e-10, 3e-8  # relative errors
_NOTHING = 1e-150
_FEWEST, _RECENT, _AGREEING = 8, 6, 4  # dimensions
_RESOLVED, _RESOLVED_AFTER_DELAYS = 32, 4  # periods of a rhythm that cannot be overlooked
# A rare state far from the start needs σt near its distance. What has died away by the time asked
# for leaves its error behind, and more delays leave less of it.
_FIRST, _STABLE, *_OTHERS = (
    Scheme(True, 1, 1, 12, 48),
    Scheme(False, 1, 1, 12, 56),
    Scheme(True, 1, 14, 24, 48),
    Scheme(True, 4, 6, 12, 48),
    Scheme(True, 48, 34, 48, 48),
    Scheme(True, 1, 50, 64, 100),
    Scheme(True, 256, 220, 256, 64),
    Scheme(False, 1, 20, 100, 120),
)


class LongHorizons:
    """`rewards` has a column for each reward, none negative. Those in `summed` are integrated."""

    def __init__(
        self, rates: Sparse, start: Reals, rewards: Reals, summed: Mask, limits: Limits
    ) -> None:
        self._rates, self._start, self._limits = rates, start, limits
        self._rewards, self._summed = rewards, summed
        self._balances: dict[float, Balance] = {}  # the latest, by its rate
        self._everywhere, self._all = np.ones(len(start), bool), np.ones(len(summed), bool)

    def at(self, times: Reals) -> tuple[Reals, Reals] | None:
        """A row of rewards for each of `times`, and their errors. None unless all are small."""
        values, errors = np.zeros((2, len(times), len(self._summed)))
        with np.errstate(all="ignore"):  # an early estimate may overflow
            for own in _windows(times, np.ones(len(times), bool), _FIRST):
                if (found := self._settled(times[own])) is None:
                    return None
                values[own], errors[own] = found
        return np.maximum(values, 0), errors

    def _settled(self, times: Reals) -> tuple[Reals, Reals] | None:
        values, errors = self._projected(times, self._all, self._everywhere, _FIRST)
        periods = _RESOLVED
        for seen, group in self._upstream(_doubtful(values, errors).any(axis=0)):
            for scheme in (_STABLE, *_OTHERS):
                doubts = _doubtful(values, errors) & group & ~(self._summed & (scheme.delays > 1))
                if scheme is _STABLE:  # which is no help where only the early times are lost
                    doubts &= doubts[times.argmax()]
                for own in _windows(times, doubts.any(axis=1), scheme):
                    part = np.ix_(own, columns := doubts[own].any(axis=0))
                    found = self._projected(times[own], columns, seen, scheme)
                    better = _doubtful(values, errors)[part] & ~_doubtful(*found)
                    values[part], errors[part] = np.where(
                        better, found, (values[part], errors[part])
                    )
                    if better.any() and scheme.delays > _RESOLVED_AFTER_DELAYS:
                        periods = _RESOLVED_AFTER_DELAYS
            if (_doubtful(values, errors) & group).any():
                return None
        rhythm = self.oscillates(float(times.min()), values.min(axis=0), periods)
        return None if rhythm else (values, errors)

    def _upstream(self, columns: Mask) -> Iterator[tuple[Mask, Mask]]:
        """The states that can lead to some of these rewards, and which those are."""
        groups: dict[bytes, list[int]] = {}
        for column in np.flatnonzero(columns).tolist():
            before_shuffling(self._rates, self._limits)
            states = reachable(self._rates.T, self._rewards[:, column] > 0)
            groups.setdefault(states.tobytes(), []).append(column)
        for key, own in groups.items():
            yield np.frombuffer(key, bool), np.isin(np.arange(len(columns)), own)

    def _projection(self, time: float, columns: Mask, seen: Mask, scheme: Scheme) -> Projection:
        if (rate := scheme.latest / time) not in self._balances:
            self._balances = {rate: Balance(self._rates, np.full(len(seen), rate), self._limits)}
        rewards = self._rewards[:, columns]
        return Projection(
            self._balances[rate], rate, self._start, rewards, seen, scheme, self._limits
        )

    def _projected(self, times: Reals, columns: Mask, seen: Mask, scheme: Scheme) -> Reals:
        """The values and their errors."""
        space, summed = self._projection(times.max(), columns, seen, scheme), self._summed[columns]
        found = np.zeros((2, len(times), len(summed)))
        if space.whole:
            return found
        estimate = cache(lambda size: space.estimate(times, summed, size))
        for column, sizes in _agreeing(space, np.geomspace(*_ends(times), 3), summed).items():
            values, noise, _ = (x[:, column] for x in estimate(sizes[0]))
            spread = np.ptp([estimate(size)[0][:, column] for size in sizes], axis=0)
            found[:, :, column] = values, noise + 3 * spread + _AIM * np.abs(values)
        return found

    def oscillates(self, time: float, values: Reals, periods: int = _RESOLVED) -> bool:
        """Whether rewards of these `values` still rise and fall at `time`, after so many `periods`.

        A projection would smooth that away, and agree on a wrong value. So the start is also
        projected for shorter times. To last for n periods, a rhythm takes a cycle of n phases.
        """
        phases = self._longest_way(periods**2 / time)
        while periods < phases:
            space = self._projection(time / periods, self._all, self._everywhere, _STABLE)
            while not space.whole and space.size < min(space.room, 30):
                space.grow(1e-9)
            amplitudes = space.rhythms(time, periods) * np.where(self._summed, time / periods, 1)
            if not (amplitudes <= _AIM * np.abs(values) + _NOTHING).all():
                return True
            periods *= _RESOLVED
        return False

    def _longest_way(self, rate: float) -> float:
        """How far apart states are, in steps, that edges faster than `rate` join both ways."""
        before_shuffling(self._rates, self._limits)
        fast = csr_array(self._rates > rate)
        parts = connected_components(fast, connection="strong")[1]
        before_shuffling(self._rates, self._limits)
        fast.data = np.repeat(parts, np.diff(fast.indptr)) == parts[fast.indices]
        fast.eliminate_zeros()
        roots = np.unique(parts, return_index=True)[1]
        return float(dijkstra(fast, indices=roots, unweighted=True, min_only=True).max())


def _agreeing(space: Projection, times: Reals, summed: Mask) -> dict[int, list[int]]:
    """Let `space` grow. For each reward, the sizes at which it has one value, or else the last.

    They need not follow each other, as a projection can be unstable where the next is not.
    """
    settled: dict[int, list[int]] = {}
    estimates, sizes = list[Reals](), list[int]()
    tolerance, times = 0.0, np.unique(times)
    while space.size < space.room and len(settled) < len(summed):
        space.grow(tolerance)
        if space.whole:
            return {column: [space.size] for column in range(len(summed))} | settled
        if space.size > 40 and space.size % (space.size // 20):
            continue  # an estimate is now costly
        values, noise, weights = space.estimate(times, summed, space.size)
        estimates, sizes = [values, *estimates][:_RECENT], [space.size, *sizes][:_RECENT]
        aim = _AIM * np.abs(values) + _NOTHING / 100
        # An early value that is lost beside the later ones is left to another projection.
        slack = np.maximum(aim, np.maximum(noise, _AIM / 100 * np.abs(values).max(axis=0)))
        near = (np.abs(np.array(estimates) - values) <= slack).all(axis=1)
        near &= (noise <= 1e-6 * space.typical * np.where(summed, times[:, None], 1) + aim).all(0)
        for column in np.flatnonzero(near.sum(axis=0) >= _AGREEING).tolist():
            if space.size >= _FEWEST:
                settled.setdefault(column, np.compress(near[:, column], sizes).tolist())
        # Later vectors weigh less, so their solutions may be rougher.
        tolerance = float(np.nan_to_num(aim / (weights * space.at_stake + 1e-300)).min()) / 10
    return dict.fromkeys(range(len(summed)), sizes) | settled


def _ends(times: Reals) -> tuple[float, float]:
    return float(times.min()), float(times.max())


def _doubtful(values: Reals, errors: Reals) -> Any:
    return ~(np.isfinite(values) & (errors <= _ENOUGH * values + _NOTHING))


def _windows(times: Reals, left: Mask, scheme: Scheme) -> Iterator[Mask]:
    """The times that are `left`, in groups that one projection serves."""
    while left.any():
        yield (own := left & (times * scheme.latest >= times[left].max() * scheme.earliest))
        left = left & ~own
