"""Matrices that are dense while they are small, and two functions of them that never subtract."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spn.exact.chains.products import product
from spn.exact.limits import Limits
from spn.exact.values import Reals

Matrix = Any  # an array of NumPy, or a sparse one of SciPy
Indices = NDArray[np.intp]
SMALL = 48  # rows or columns; SciPy takes longer to make a sparse array than NumPy to use these
SMALLEST = 1e-150  # a product of smaller numbers is very slow


def matrix(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> Matrix:
    """Entries that meet are added."""
    rows, columns = np.asarray(rows, np.intp), np.asarray(columns, np.intp)
    if max(shape) > SMALL:
        from scipy.sparse import csr_array

        return csr_array((np.asarray(values, float), (rows, columns)), shape)
    flat = np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1])
    return flat.reshape(shape).astype(float, copy=False)


def dense(a: Matrix) -> Reals:
    return a if isinstance(a, np.ndarray) else np.asarray(a.toarray())


def sparse(a: Matrix) -> Any:
    """By columns."""
    from scipy.sparse import csc_array

    return csc_array(a)


def flushed(a: Reals) -> Reals:
    """`a`, changed in place to have 0 for what is too small to compute with quickly."""
    a[np.abs(a) < SMALLEST] = 0
    return a


def fundamental(rates: NDArray[Any], leak: NDArray[Any]) -> NDArray[Any]:
    """The time in each state from each, until the leak: GTH by halves, on a stack of chains.

    The diagonal of `rates` is not read.
    """
    if (size := leak.shape[-2]) == 1:
        return np.asarray(1 / leak)
    k = size // 2
    onward, back = rates[..., :k, k:], rates[..., k:, :k]
    first = fundamental(rates[..., :k, :k], leak[..., :k, :] + onward.sum(-1, keepdims=True))
    onward, back = first @ onward, back @ first
    second = fundamental(
        rates[..., k:, k:] + rates[..., k:, :k] @ onward, leak[..., k:, :] + back @ leak[..., :k, :]
    )
    times = np.empty(rates.shape, second.dtype)
    times[..., k:, k:], times[..., :k, k:] = second, onward @ second
    times[..., k:, :k] = second @ back
    times[..., :k, :k] = first + onward @ times[..., k:, :k]
    return times


class Exponential:
    """exp(Q·t) of a chain with `rates` off the diagonal, by uniformisation and squaring."""

    def __init__(self, rates: Matrix, limits: Limits) -> None:
        self._limits, self.size = limits, int(rates.shape[0])
        self.exits = exits = rates @ np.ones(self.size)
        self.pace = float(exits.max())
        states, pace = np.arange(self.size), self.pace or 1.0
        self._jump = rates / pace + matrix(states, states, 1 - exits / pace, rates.shape)
        self._entries = self.size**2 if isinstance(rates, np.ndarray) else int(self._jump.nnz)

    def jumps(self, time: float) -> int:
        """So many that more would change no probability, be it small, by its last digit."""
        mean = self.pace * time
        count = min(27 * math.sqrt(mean) + 100, self.size + 9 * math.sqrt(mean) + 14) + mean
        return int(min(count, 2 + 300 / -math.log(mean)) if 0 < mean < 1 else count if mean else 1)

    def seconds(self, rows: int, time: float) -> float:
        """Roughly how long `stepped` takes."""
        return self.jumps(time) * (8e-6 + rows * (self._entries + 4 * self.size) * 1e-9)

    def stepped(self, rows: Reals, times: Reals, mix: Reals | None = None) -> Reals:
        """Where `rows` are at each of `times`, or the sums `mix` of that."""
        from scipy.special import gammaln, xlogy

        means, counts = self.pace * times[:, None], np.arange(self.jumps(float(times.max())))
        chances = flushed(np.exp(xlogy(counts, means) - means - gammaln(counts + 1)))
        chances /= chances.sum(axis=1, keepdims=True)
        scales = np.ones((1, 1))
        if mix is not None:
            scales = np.maximum(np.abs(mix).max(axis=1, keepdims=True), SMALLEST)
            chances = flushed(flushed(mix / scales) @ chances)
        block = max(min(len(counts), 32, 4_000_000 // rows.size), 1)
        seen, x, step = np.empty((block, *rows.T.shape)), rows.T.copy(), self._jump.T
        found = np.zeros((len(chances), rows.size))
        for first in range(0, len(counts), block):
            self._limits.tick("solving")
            own = chances[:, first : first + block]
            for k in range(own.shape[1]):
                seen[k], x = x, step @ x
            flushed(x)
            found += own @ seen[: own.shape[1]].reshape(own.shape[1], -1)
        return (found * scales).reshape(len(chances), *rows.T.shape).swapaxes(1, 2)

    def matrices(self, times: Reals | Sequence[float]) -> Reals:
        times = np.asarray(times, float)
        halvings = max(math.frexp(self.pace)[1] + math.frexp(times.max())[1], 0)
        found = np.ascontiguousarray(self.stepped(np.eye(self.size), np.ldexp(times, -halvings)))
        for _ in range(halvings):
            found = self.squared(found)
        return found

    def squared(self, stack: Reals) -> Reals:
        self._limits.tick("solving", stack.size * self.size * 5e-11)
        stack[stack < SMALLEST] = 0
        square = product(stack, stack, self._limits, "solving")
        # Rounding must not leak probability: each squaring would double the loss.
        square /= (square.reshape(-1, self.size) @ np.ones(self.size)).reshape(len(stack), -1, 1)
        return square
