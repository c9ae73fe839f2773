"""Mean rewards of a chain at given times, and summed up to them.

| Method         | Suits                         | Its work grows with  |
| -------------- | ----------------------------- | -------------------- |
| Uniformisation | short horizons                | the horizon          |
| Squaring       | any horizon, few states       | its logarithm        |
| Projection     | long horizons and many states | neither              |

The first two only add and multiply numbers that are not negative. The third, in `horizons`, gives
an answer only where its successive estimates agree.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.special import gammaln, pdtrc, xlogy

from spn.exact.chains.dissection import Sparse, before_shuffling
from spn.exact.chains.horizons import LongHorizons
from spn.exact.chains.products import product
from spn.exact.limits import PASS, SHUFFLE, Limits, refusal
from spn.exact.states.graph import Mask, Reals

_BLOCK = 512  # steps of uniformisation that are weighted together
_STEPS_OF_A_PROJECTION = 10_000  # of uniformisation, which take about as long
_MOST_DENSE = 6000  # states
_SMALLEST = 1e-150  # in a squared matrix; a product of smaller numbers is very slow
# Rough seconds, which only choose among the methods.
_PER_CALL, _PER_ENTRY, _PER_PRODUCT, _QUICK = 1e-5, 1.5e-9, 5e-11, 3.0


class Evolution:
    """`rewards` has a column for each reward, none negative. Those in `summed` are integrated.

    `errors` are those of the latest answer, where they may show in its first ten digits; else 0.
    """

    def __init__(
        self, rates: Sparse, start: Reals, rewards: Reals, summed: Mask, limits: Limits
    ) -> None:
        self._rates, self._start, self._limits = rates, start, limits
        self._rewards, self._summed = rewards, summed
        # The branches of a part give many columns, of which a state has one.
        sparse = rewards.shape[1] > 8 and np.count_nonzero(rewards) * 8 < rewards.size
        self._earning: Any = csr_array(rewards.T) if sparse else rewards.T
        before_shuffling(rates, limits)
        exits = rates @ np.ones(len(start))
        self._pace = float(exits.max()) * 1.02 or 1.0
        jump = rates / self._pace + diags_array(1 - exits / self._pace)
        before_shuffling(jump, limits)
        self._step = csr_array(jump.T)
        self._per_step = _PER_CALL + (self._step.nnz + self._earning.size) * _PER_ENTRY

    def at(self, times: Sequence[float]) -> Reals:
        """A row of rewards for each of `times`."""
        size, when = len(self._start), np.array(times, np.float64)
        jumps = self._pace * float(when.max())
        self.errors = np.zeros((len(when), len(self._summed)))
        if not math.isfinite(jumps):
            raise refusal("the time is too long for the rates of this model")
        stepping = _steps(jumps) * self._per_step
        squaring = math.log2(jumps + 2) * (size**3 * _PER_PRODUCT + 1e-4) + 1e-2
        squaring = squaring if size <= _MOST_DENSE else math.inf
        cheapest = min(stepping, squaring)
        worth = cheapest > max(_QUICK, _STEPS_OF_A_PROJECTION * self._per_step)
        if worth and (projected := self.by_projection(when)) is not None:
            return projected
        if cheapest > max(5 * self._limits.seconds_left, _QUICK):
            cause = f"the chain is too stiff for this horizon: it would take {jumps:.2g} steps"
            raise refusal(cause, f"That is about {cheapest:.2g} s; --max-time raises the limit.")
        if stepping <= squaring:
            return self.by_uniformisation(when)
        # Squaring starts from short steps, in which only so many jumps fit.
        early, found = when * self._pace < 4 * size + 100, np.empty((len(when), len(self._summed)))
        for chosen, method in ((early, self.by_uniformisation), (~early, self.by_squaring)):
            if chosen.any():
                found[chosen] = method(when[chosen])
        return found

    def by_uniformisation(self, times: Reals) -> Reals:
        means = self._pace * times[:, None]
        at, upto = np.zeros((2, len(times), len(self._summed)))
        total, x = np.zeros((len(times), 1)), self._start
        for first in range(0, last := _steps(float(means.max())), _BLOCK):
            counts = np.arange(first, min(first + _BLOCK, last))
            seen = np.empty((len(counts), len(self._summed)))
            for row in seen:
                self._tick()
                row[:], x = self._earning @ x, self._step @ x
            x /= x.sum()
            self._tick(len(times) * len(counts) * SHUFFLE)
            chances = np.exp(xlogy(counts, means) - means - gammaln(counts + 1))
            at += chances @ seen
            total += chances.sum(axis=1, keepdims=True)
            if self._summed.any():
                upto += pdtrc(counts, means) @ seen
        return np.where(self._summed, upto / self._pace, at / total)

    def by_squaring(self, times: Reals) -> Reals:
        """Each time is a sum of powers of two, and the matrix of each is the square of the last."""
        span = 2.0 ** math.floor(math.log2(0.25 / self._pace))
        left = np.fmod(times, span)
        x, spent = self._briefly(np.tile(self._start, (len(times), 1)), left[:, None])
        matrix = self._briefly(np.eye(len(self._start)), np.array([[span]]))[0]
        (within,) = self._briefly(self._start[None, :], np.array([[span]]))[1]
        while span <= times.max():
            self._tick(matrix.size * PASS)
            matrix[matrix < _SMALLEST] = 0
            # Rounding must not leak probability: each squaring would double the loss.
            matrix /= matrix.sum(axis=1, keepdims=True)
            odd = np.fmod(times, 2 * span) >= span
            x[odd], spent[odd] = self._product(x[odd], matrix), self._product(spent[odd], matrix)
            spent[odd] += within
            span *= 2
            if span <= times.max():
                within, matrix = within + within @ matrix, self._product(matrix, matrix)
        return np.where(self._summed, spent @ self._rewards, x @ self._rewards)

    def _tick(self, ahead: float = 0) -> None:
        self._limits.tick("stepping through time", ahead)

    def _product(self, rows: Reals, matrix: Reals) -> Reals:
        return product(rows, matrix, self._limits, "stepping through time")

    def _briefly(self, rows: Reals, times: Reals) -> tuple[Reals, Reals]:
        """Where `rows` are after `times` of less than one jump, and where they have been."""
        means, at, spent = self._pace * times, np.zeros(rows.shape), np.zeros(rows.shape)
        for count in range(24):
            self._tick(rows.size * PASS + len(rows) * self._step.nnz * _PER_ENTRY)
            at += rows * (np.exp(-means) * means**count / math.factorial(count))
            spent += rows * (pdtrc(count, means) / self._pace)
            rows = (self._step @ rows.T).T
        return at, spent

    def by_projection(self, times: Reals) -> Reals | None:
        late = times * self._pace > _STEPS_OF_A_PROJECTION / 2
        found, errors = np.zeros((2, len(times), len(self._summed)))
        method = LongHorizons(self._rates, self._start, self._rewards, self._summed, self._limits)
        if (projected := method.at(times[late])) is None:
            return None
        found[late], errors[late] = projected
        if not late.all():
            found[~late] = self.by_uniformisation(times[~late])
        self.errors = errors
        return found


def _steps(mean: float) -> int:
    """Enough jumps that the chance of more is below 1e-150."""
    return int(mean + 27 * math.sqrt(mean)) + 120
