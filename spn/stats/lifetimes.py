"""Censored lifetimes, and the survival curve that they show without a fitted law."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special

Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
_SIGNIFICANCE = 0.05  # the level of the checks of fit
_EM_STEPS = 500
_GROUPS = 500


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """In each row, `count` units failed after `low` and by `high`, or at that time if they agree.

    `high` is infinite for a right-censored time, and `low` is 0 for a left-censored one.
    """

    low: Floats
    high: Floats
    count: Floats

    @classmethod
    def of(cls, times: ArrayLike, censored: ArrayLike) -> "Lifetimes":
        return cls.between(times, np.where(censored, np.inf, times))

    @classmethod
    def between(cls, low: ArrayLike, high: ArrayLike, count: ArrayLike = 1) -> "Lifetimes":
        """Sorts the rows, and joins those that are alike."""
        rows = np.array(np.broadcast_arrays(low, high, count), float)
        rows = rows[:, rows[2] > 0]
        rows = rows[:, np.lexsort(rows[1::-1])]
        new = np.ones(rows.shape[1], bool)
        new[1:] = (rows[:2, 1:] != rows[:2, :-1]).any(axis=0)
        return cls(rows[0, new], rows[1, new], np.bincount(new.cumsum() - 1, rows[2]) * 1.0)

    @cached_property
    def exact(self) -> Flags:
        return np.equal(self.low, self.high)

    @cached_property
    def running(self) -> Flags:
        return np.isinf(self.high)

    @cached_property
    def inspected(self) -> Flags:
        """The rows that are left- or interval-censored."""
        return ~(self.exact | self.running)

    @cached_property
    def left(self) -> Flags:
        return np.asarray(self.inspected & (self.low == 0))

    def units(self, rows: Flags) -> int:
        return int(self.count[rows].sum())

    @cached_property
    def failures(self) -> int:
        return self.units(~self.running)

    @property
    def size(self) -> int:
        return int(self.count.sum())

    @cached_property
    def times(self) -> Floats:
        """The distinct times at which something was seen, in rising order."""
        return np.union1d(self.low[~self.left], self.high[~self.running])

    @property
    def failed(self) -> Floats:
        """How many are known to have failed exactly at each time."""
        return self._at_each_time(self.exact)

    @property
    def censored(self) -> Floats:
        return self._at_each_time(self.running)

    @property
    def at_risk(self) -> Floats:
        return np.cumsum((self.failed + self.censored)[::-1])[::-1]

    def _at_each_time(self, rows: Flags) -> Floats:
        index = np.searchsorted(self.times, self.low[rows])
        return np.bincount(index, self.count[rows], len(self.times)) * 1.0

    @cached_property
    def survival(self) -> Floats:
        """Just after each time: Kaplan and Meier's estimate, or with inspections Turnbull's."""
        if not self.inspected.any():
            return np.cumprod(1 - self.failed / self.at_risk)
        return np.asarray(1 - _turnbull(*self._cells(), self.count).cumsum()[:-1]).clip(0, 1)

    @property
    def levels(self) -> Floats:
        """The plotting positions: halfway down the step at an exact failure, else at its foot."""
        after = self.survival
        return np.where(self.failed > 0, (np.append(1, after[:-1]) + after) / 2, after)

    def _cells(self) -> tuple[Indices, Indices, int]:
        """The times cut the axis into cells: each row's first and last, and how many there are."""
        last = np.searchsorted(self.times, self.high)
        first = np.where(self.left, 0, np.searchsorted(self.times, self.low, "right"))
        return np.where(self.exact, last, first), last, len(self.times) + 1

    @cached_property
    def condensed(self) -> "Lifetimes":
        """Few rows with nearly the same likelihood, to search in.

        Close times are replaced by two, with the same mean and variance of the logarithm.
        """
        parts, kept = [], np.ones(len(self.low), bool)
        for kind, factor in ((self.exact, 1), (self.running, np.inf)):
            rows = kind & (self.low > 0)
            if rows.sum() < 6 * _GROUPS:
                continue
            logs, count = np.log(self.low[rows]), self.count[rows]
            by_rank = np.quantile(logs, special.expit(np.linspace(-12, 12, _GROUPS)))
            edges = np.union1d(by_rank, np.linspace(logs[0], logs[-1], _GROUPS))
            group = np.unique(np.searchsorted(edges, logs), return_inverse=True)[1]
            total = np.bincount(group, count)
            mean = np.bincount(group, count * logs) / total
            sd = np.sqrt(np.bincount(group, count * (logs - mean[group]) ** 2) / total)
            parts += [
                (times, times * factor, total / 2) for times in np.exp([mean - sd, mean + sd])
            ]
            kept &= ~rows
        return Lifetimes(*np.hstack([(self.low[kept], self.high[kept], self.count[kept]), *parts]))

    def gaps(self, law: Any) -> Floats:
        """How far the law lies from the survival curve, on the worse side of each step."""
        after, fitted = self.survival, law.sf(self.times)
        before = np.where(self.failed > 0, np.append(1, after[:-1]), after)
        return np.asarray(np.abs([after - fitted, before - fitted]).max(axis=0))

    def contradicts(self, law: Any) -> bool:
        """Whether a test at 5% rejects the law.

        The tests are for a law given beforehand, so a fitted one of the right family seldom fails.
        """
        return self._fails_g_test(law) if self.inspected.any() else self._leaves_band(law)

    def _leaves_band(self, law: Any) -> bool:
        """Hall and Wellner's band: a Brownian bridge, over as much of it as the data reaches."""
        left = self.at_risk - self.failed
        inner = left > 0
        greenwood = self.size * np.cumsum((self.failed / self.at_risk)[inner] / left[inner])
        width = self.survival[inner] * (1 + greenwood) / math.sqrt(self.size)
        if not greenwood.any():
            return False
        gap, reach = (self.gaps(law)[inner] / width).max(), greenwood[-1] / (1 + greenwood[-1])
        z = gap / math.sqrt(reach * (1 - reach))
        crossing = special.ndtr(-z) + math.exp(-2 * gap**2) * special.ndtr(z * (2 * reach - 1))
        return bool(2 * crossing < _SIGNIFICANCE)

    def _fails_g_test(self, law: Any) -> bool:
        """The likelihood ratio against the same law with a free chance for each class of times."""
        edges = np.unique(np.quantile(self.times, np.linspace(0, 1, 10), method="nearest"))
        levels = np.r_[1, law.sf(edges), 0]
        chances = np.maximum(-np.diff(levels), 1e-100)
        upper, lower = law.sf(self.low)[:, None], law.sf(self.high)[:, None]
        shares = (np.minimum(upper, levels[:-1]) - np.maximum(lower, levels[1:])).clip(0)
        points = np.flatnonzero(shares.sum(axis=1) == 0)
        shares[points, np.searchsorted(edges, self.high[points])] = 1
        shares /= shares.sum(axis=1, keepdims=True)  # of each row's chance, by class
        factors = np.ones(len(chances))
        for _ in range(_EM_STEPS):
            factors *= (self.count / (shares @ factors)) @ shares / (self.size * chances)
        return bool(
            2 * self.count @ np.log(shares @ factors) > special.chdtri(len(edges), _SIGNIFICANCE)
        )


def _turnbull(first: Indices, last: Indices, cells: int, count: Floats) -> Floats:
    """The most likely mass of each cell, by Wellner and Zhan's EM with convex minorant steps."""
    support = np.intersect1d(first, last)  # the innermost intervals: no other cell has mass
    start, end = np.searchsorted(support, first), np.searchsorted(support, last, "right")
    cdf = np.linspace(0, 1, len(support) + 1)

    def likelihood(cdf: Floats) -> float:
        chances = cdf[end] - cdf[start]
        return float(count @ np.log(chances)) if chances.min() > 0 else -math.inf

    def by_ends(weights: Floats) -> tuple[Any, Any]:
        return np.bincount(start, weights, len(cdf)), np.bincount(end, weights, len(cdf))

    for _ in range(_EM_STEPS):
        pull = np.subtract(*by_ends(count / (cdf[end] - cdf[start]))).cumsum()[:-1]
        if pull.max() - count.sum() < 1e-4:  # this bounds what the log-likelihood can still gain
            break
        cdf = np.append(0, np.cumsum(np.diff(cdf) * pull))
        cdf /= cdf[-1]
        chances, reached = cdf[end] - cdf[start], likelihood(cdf)
        slope = -np.subtract(*by_ends(count / chances))[1:-1]
        curvature = np.add(*by_ends(count / chances**2))[1:-1]
        newton = optimize.isotonic_regression(cdf[1:-1] + slope / curvature, weights=curvature)
        step = np.r_[0, newton.x.clip(0, 1), 1] - cdf
        trials = (cdf + step / 2**halvings for halvings in range(10))
        cdf = next((trial for trial in trials if likelihood(trial) > reached), cdf)
    return np.bincount(support, np.diff(cdf), cells) * 1.0
