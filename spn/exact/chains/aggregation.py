"""The stationary vector of a chain that is too large to eliminate: Gauss-Seidel and aggregation.

Small changes between sweeps prove nothing: where groups of states are joined only by rare events,
a sweep moves nothing although the groups' shares are wrong. So two vectors are iterated, from
unlike starts, and the answer stands only once they agree in every component.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from spn.exact.chains.dissection import Sparse, before_shuffling
from spn.exact.chains.kernels import FLOOR, Smoothing, compiled
from spn.exact.chains.levels import Level
from spn.exact.limits import PASS, SHUFFLE, Limits, out_of_range
from spn.exact.states.graph import Reals

TOLERANCE = 1e-10  # of each component, relative
_NEGLIGIBLE = 1e-230
_SWEEPS, _CYCLES = 6, 2  # between two looks at the error
_MOST_SWEEPS = 2000  # past which other methods are likely to be quicker
_MOST_STEPS, _REGROUPINGS = 3000, (1, 2, 4, 12, 40, 150, 600)
_LARGE = 500_000  # states, from which memory matters
_PER_SWEEP, _PER_CYCLE = 2e-9, 3e-8  # rough seconds for each edge


class Iteration:
    """Of an irreducible chain, whose `rates` are stored by column. Each vector has a core."""

    def __init__(self, rates: Sparse, limits: Limits) -> None:
        self._rates, self._limits = rates, limits
        self._exits, self._x = np.empty(rates.shape[0]), np.empty((2, rates.shape[0]))
        self._levels: list[Level] = []
        self._grouped = np.zeros(0)  # the vector by which those were made
        self.seconds = 0.0  # a guess at the work done, the same on every machine
        self.restart()

    def restart(self, guess: Reals | None = None, tolerance: float = TOLERANCE) -> None:
        """Begin anew. The rates may have been given other values."""
        size, x, self._tolerance = len(self._exits), self._x, tolerance
        self._limits.tick("iterating", size * SHUFFLE + self._rates.nnz * PASS)
        self._exits[:] = self._rates @ np.ones(size)
        x[0] = 1 / self._exits if guess is None else guess
        # The second start is rough, and tilted from the first states found to the last.
        x[1] = np.random.default_rng(0).lognormal(np.linspace(0, -5, size))
        x[1] *= x[0]
        for vector in x:
            _normalise(vector)

    def by_sweeps(self) -> Reals | None:
        """None as soon as it is clear that sweeps alone would take too long."""
        rates, size = self._rates, len(self._exits)
        starts, sources = (a.astype(np.int32, copy=False) for a in (rates.indptr, rates.indices))
        count = _SWEEPS if size < _LARGE else 1  # in one call

        def mixer(x: Reals) -> _Mixer:
            sweep = compiled(Smoothing).bound(
                starts=starts,
                sources=sources,
                rates=rates.data,
                exits=self._exits,
                x=x,
                size=size,
                sweeps=count,
                damping=1,
            )

            def improve() -> None:
                for _ in range(_SWEEPS // count):
                    self._limits.tick("iterating")
                    sweep()

            return _Mixer(x, improve, self._limits)

        def step() -> float:
            self.seconds += _SWEEPS * rates.nnz * _PER_SWEEP
            return self._limits.each(_Mixer.step, mixers)[0]

        mixers = [mixer(x) for x in self._x]
        for done, needed in enumerate(self._converging(step, 6)):
            if done >= 8 and (done + needed) * _SWEEPS > _MOST_SWEEPS * (3 if done < 30 else 1):
                return None
        mixers.clear()
        return self._answer()

    def by_aggregation(self, seconds: float = math.inf) -> Reals | None:
        """Each cycle also solves a smaller chain of groups of states, and so on down.

        None as soon as it is clear that this takes more than about so many `seconds`.
        """
        mixers: list[_Mixer] = []
        steps, cost = itertools.count(1), 2 * _CYCLES * (self._rates.nnz * _PER_CYCLE + 3e-4)

        def step() -> float:
            if (number := next(steps)) in _REGROUPINGS and (self._regroup(number) or not mixers):
                mixers[:] = (_Mixer(x.x, x.improve, self._limits) for x in self._levels)
            self.seconds += cost
            return self._limits.each(lambda x: sum(x.step() for _ in range(_CYCLES)), mixers)[0]

        most = min(seconds / cost, _MOST_STEPS)
        for done, needed in enumerate(self._converging(step, 3)):
            if done >= max(most / 3, 5) and done + needed > most:
                return None
        return self._answer()

    def _regroup(self, step: int) -> bool:
        """Better flows give better groups. Those of an earlier, like problem will do at first."""
        if self._levels and step < 10 and _distance(self._x[0], self._grouped) < 5:
            return False
        self._levels, self._grouped = [], self._x[0].copy()
        for x in self._x:
            self._levels += [Level(self._rates, self._exits, x, self._limits, *self._levels)]
        return True

    def _converging(self, step: Callable[[], float], window: int) -> Iterator[float]:
        """Repeat `step`, which says how far it moved, until the error is small. Yields how many
        more steps that may take, by the last `window` of them."""
        errors, changes = [math.inf] * window, [math.inf] * 2
        while True:
            changes.append(step())
            gap = _distance(self._x[0], self._x[1])
            ratio = (changes[-1] / max(changes[-3], 1e-16)) ** 0.5 if changes[-1] > 1e-13 else 0
            remaining = changes[-1] * max(ratio / (1 - ratio), 1) if ratio < 1 else math.inf
            if max(gap, remaining) <= self._tolerance:
                return
            errors.append(max(gap, changes[-1], 1e-16))
            gain = math.log(errors[-1 - window] / min(errors[-window:])) / window
            yield max(math.log(errors[-1] / self._tolerance), 1) / gain if gain > 0 else math.inf

    def _answer(self) -> Reals:
        x: Reals = self._x[0].copy()
        if not (sure := x > _NEGLIGIBLE).all():
            before_shuffling(self._rates, self._limits)
            # Likely states that are joined only through lost ones have unknown shares.
            _, parts = connected_components(self._rates[:, sure][sure], directed=False)
            if len(np.unique(parts[x[sure] > _NEGLIGIBLE**0.5])) > 1:
                raise out_of_range()
            x[~sure] = 0
        return x


def _normalise(x: Reals) -> None:
    x /= x.sum()
    np.maximum(x, FLOOR, out=x)


def _distance(a: Reals, b: Reals) -> float:
    """The largest relative difference between components."""
    low, high = math.inf, 0.0
    for first in range(0, len(a), block := 1 << 15):
        ratios = a[first : first + block] + _NEGLIGIBLE
        ratios /= b[first : first + block] + _NEGLIGIBLE
        low, high = min(low, ratios.min()), max(high, ratios.max())
    return math.log(high) - math.log(low)


class _Mixer:
    """Anderson acceleration of `improve`, which changes `x`. It works on logarithms, where small
    components count as much."""

    def __init__(self, x: Reals, improve: Callable[[], None], limits: Limits) -> None:
        self._x, self._improve, self._limits = x, improve, limits
        depth = 8 if len(x) < _LARGE else 3
        kind: Any = np.float64 if len(x) < _LARGE else np.float32
        # From each step to the next: the changes of its move, and of its result.
        self._slopes, self._results = np.empty((2, depth, len(x)), kind)
        self._products, self._steps = np.zeros((depth, depth)), 0
        self._move, self._scratch = np.empty(len(x), kind), np.empty(len(x))

    def step(self) -> float:
        """Says how far the components have moved, relative to each other."""
        x, move, scratch, depth = self._x, self._move, self._scratch, len(self._slopes)
        np.add(x, _NEGLIGIBLE, out=scratch)
        self._improve()
        self._limits.tick("iterating", len(x) * depth * PASS)
        _normalise(x)
        # Through the relative change, so that single precision keeps the digits of a small one.
        np.divide(x + _NEGLIGIBLE if x.min() < 1e-200 else x, scratch, scratch)
        low, high = math.log(scratch.min()), math.log(scratch.max())
        if max(-low, high) > 1:  # too far out for a linear model
            self._steps = 0
            return high - low
        np.log1p(np.subtract(scratch, 1, move), move)
        weights, slot = self._weights(), self._steps % depth
        np.negative(move, self._slopes[slot])
        correction = np.dot(weights.astype(move.dtype), self._results[: len(weights)], move)
        least, most = float(correction.min()), float(correction.max())
        correction /= max(-least, most, 1)
        self._results[slot], self._steps = correction, self._steps + 1
        x += np.multiply(x, np.expm1(correction, correction), scratch)
        _normalise(x)
        return high - low + most - least

    def _weights(self) -> Reals:
        """Of the earlier steps, such that their slopes cancel most of the latest move."""
        known, last = min(self._steps, len(self._slopes)), (self._steps - 1) % len(self._slopes)
        if not known:
            return np.zeros(0)
        slopes, move, products = self._slopes[:known], self._move, self._products[:known, :known]
        slopes[last] += move
        self._results[last] += move
        products[last] = products[:, last] = slopes @ slopes[last]
        sizes, noise = np.sqrt(products.diagonal()) + 1e-100, 100 * np.finfo(move.dtype).eps
        scaled = np.linalg.lstsq(products / np.outer(sizes, sizes), slopes @ move / sizes, noise)
        return np.asarray(-scaled[0] / sizes)
