"""Direct solution by taking states out of a chain (Grassmann, Taksar and Heyman).

The rate out of a state is always summed from its parts, never found by a subtraction, so each
component of a solution is good to nearly all its digits, however small it is.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dtrsv
from scipy.sparse import csr_array, diags_array

from spn.exact.chains.dissection import (
    Dissection,
    Front,
    Indices,
    Sparse,
    before_shuffling,
    dissection,
)
from spn.exact.limits import PASS, SHUFFLE, Limits, out_of_range
from spn.exact.states.graph import Mask, Reals

_Block = tuple[Front, Reals, Reals, Reals]  # the factors among a front's states, from and to them
_FEW = 200  # states
TINY = 1e-200  # a smaller rate out of a state is as good as lost
_UNDERFLOW, _LARGE = 1e-305, 1e40
_PANEL, _ROWS = 16, 384
_PRODUCTS = 1e10  # multiplications between two ticks


@dataclass(frozen=True)
class _Round:
    """States without an edge between them, which were taken out together."""

    gone: Mask
    exits: Reals
    into: Sparse  # rates from the states that stay
    onward: Sparse  # probabilities to them


class Reduction:
    """A chain with `rates`, whose states are also left for good at the rates `leak`."""

    def __init__(self, rates: Sparse, leak: Reals, limits: Limits) -> None:
        before_shuffling(rates, limits)
        self.rates, self.leak, self._limits = csr_array(rates), leak, limits
        self.rounds: list[_Round] = []

    def shrink(self, allowed: Mask) -> Mask:
        """Take out some of the `allowed` states that add the fewest edges, and say which."""
        rates = self.rates
        before_shuffling(rates, self._limits)
        exits = rates.sum(axis=1) + self.leak
        gone = _apart(rates, allowed & (exits > TINY))
        before_shuffling(rates, self._limits)
        stay = ~gone
        scale = diags_array(1 / exits[gone])
        remaining = rates[stay]
        into, onward = remaining[:, gone], csr_array(scale @ rates[gone][:, stay])
        added = int(_degrees(onward)[1][into.indices].sum())
        self._limits.tick("solving", (rates.nnz + added) * SHUFFLE)
        self.rates = without_loops(remaining[:, stay] + into @ onward)
        self.leak = self.leak[stay] + into @ (self.leak[gone] / exits[gone])
        self.rounds.append(_Round(gone, exits[gone], into, onward))
        return gone

    def forward(self, entering: Reals) -> tuple[Reals, list[Reals]]:
        """Where what is `entering` reaches the remaining states, and what entered each round."""
        passed = []
        for step in self.rounds:
            passed.append(entering[step.gone])
            entering = entering[~step.gone] + passed[-1] @ step.onward
        return entering, passed

    def gathered(self, entering: Reals, earning: Reals) -> tuple[float, Reals]:
        """What is earned in the states taken out: once by `entering`, and as further rates."""
        once = 0.0
        for step, passed in zip(self.rounds, self.forward(entering)[1], strict=True):
            visit = earning[step.gone] / step.exits
            once += float(passed @ visit)
            earning = earning[~step.gone] + step.into @ visit
        return once, earning


def without_loops(rates: Sparse) -> Sparse:
    """`rates`, changed in place to have nothing on the diagonal."""
    if rates.diagonal().any():
        owners = np.repeat(np.arange(rates.shape[0], dtype=np.int32), np.diff(rates.indptr))
        rates.data[rates.indices == owners] = 0
    rates.eliminate_zeros()
    return rates


def _degrees(rates: Sparse) -> tuple[Indices, Indices]:
    return np.bincount(rates.indices, minlength=rates.shape[0]), np.diff(rates.indptr)


def _apart(rates: Sparse, allowed: Mask) -> Mask:
    """Cheap states among those `allowed`, no two of them neighbours."""
    size = len(allowed)
    ins, outs = _degrees(rates)
    cost = ins * outs
    if not allowed.any():
        return allowed
    free = allowed & (cost <= max(np.quantile(cost[allowed], 0.4), 2 * cost[allowed].min() + 2))
    rank = cost + np.random.default_rng(size).random(size)  # any order will do, if it is mixed
    sources, targets = np.repeat(np.arange(size, dtype=np.int32), outs), rates.indices
    chosen = np.zeros(size, bool)
    for _ in range(4):
        both = free[sources] & free[targets]
        sources, targets = sources[both], targets[both]
        winners = free.copy()
        winners[np.where(rank[sources] > rank[targets], sources, targets)] = False
        chosen |= winners
        free &= ~winners
        free[sources[winners[targets]]] = free[targets[winners[sources]]] = False
    return chosen


class _Stalled(Exception):
    """The state numbered `args[0]` has no way out that floating point can tell from 0."""


class Elimination:
    """The factors of a whole chain, worked out when first needed.

    `seconds` is a guess at how long that takes, and is infinite if they would not fit.
    """

    def __init__(self, rates: Sparse, leak: Reals, limits: Limits) -> None:
        self._reduction = reduction = Reduction(rates, leak, limits)
        self._limits, self._closed = limits, not leak.any()
        while (size := len(reduction.leak)) > _FEW:
            limits.tick("solving", reduction.rates.nnz * PASS)
            ins, outs = _degrees(reduction.rates)
            cheap = ins * outs <= ins + outs + 2
            if cheap.sum() < size / 10 or reduction.shrink(cheap).sum() < size / 50:
                break
        self._plan = dissection(reduction.rates, limits)
        self.seconds = self._plan.seconds if self._plan else math.inf

    def sojourns(self, entering: Reals) -> Reals:
        """The mean time spent in each state, until the leak, by what is `entering`."""
        if self._closed:
            raise out_of_range()
        order, blocks = self._factors
        entering, passed = self._reduction.forward(entering)
        y, x = entering[order], np.empty(len(order))
        with np.errstate(over="ignore", invalid="ignore"):
            for front, square, onward, _ in blocks:
                self._limits.tick("solving")
                own = y[front.low : front.high]
                own[:] = _solved(square, own, lower=False)
                y[front.border] -= own @ onward
            for front, square, _, into in reversed(blocks):
                self._limits.tick("solving")
                own = y[front.low : front.high]
                own[:] = _solved(square, own - y[front.border] @ into, lower=True)
            x[order] = y
            for step, entered in zip(self._reduction.rounds[::-1], passed[::-1], strict=True):
                x = _merged(step, x, (entered + x @ step.into) / step.exits)
        if not np.isfinite(x).all():
            raise out_of_range()
        return x

    def equilibrium(self) -> Reals:
        """The stationary vector of an irreducible chain without a leak, up to a factor."""
        x = self._unwound(0)
        # A flow that underflowed may have been the only way to some likely states.
        if x.min() < TINY and not np.allclose(self._unwound(_UNDERFLOW), x, 1e-9, 1e-60):
            raise out_of_range()
        return x

    def _unwound(self, least: float) -> Reals:
        order, blocks = self._factors
        y, x = np.zeros(len(order)), np.empty(len(order))
        y[-1] = 1
        for front, square, _, into in reversed(blocks):
            own, outside = y[front.low : front.high], y[front.border] @ into
            for k in reversed(range(len(own) - (front.high == len(y)))):
                self._limits.tick("solving")
                own[k] = (
                    max(-(own[k + 1 :] @ square[k + 1 :, k] + outside[k]), least) / square[k, k]
                )
                if (scale := own[k]) > _LARGE:
                    y /= scale
                    outside /= scale
        x[order] = y / y.max()
        for step in reversed(self._reduction.rounds):
            x = _merged(step, x, np.maximum(x @ step.into, least) / step.exits)
            x /= x.max()
        return x

    @cached_property
    def _factors(self) -> tuple[Indices, list[_Block]]:
        plan = self._plan
        for _ in range(1 + self._closed):
            if plan is None:
                break
            try:
                return plan.order, list(self._blocks(plan))
            except _Stalled as stalled:  # it outweighs the rest beyond measure, so it must go last
                plan = dissection(
                    self._reduction.rates, self._limits, [plan.order[stalled.args[0]]]
                )
        raise out_of_range()

    def _blocks(self, plan: Dissection) -> Iterator[_Block]:
        """Write −Q as L·U, front by front. The leak is a last column, and U has a unit diagonal."""
        before_shuffling(self._reduction.rates, self._limits)
        entries = self._reduction.rates[plan.order][:, plan.order].tocoo()
        before_shuffling(entries, self._limits)
        firsts = np.minimum(entries.row, entries.col)
        by_first = np.argsort(firsts, kind="stable")
        firsts, rows, columns, rates = (
            array[by_first] for array in (firsts, entries.row, entries.col, entries.data)
        )
        leak, where = self._reduction.leak[plan.order], np.zeros(len(plan.order), np.intp)
        starts = np.searchsorted(firsts, np.arange(len(leak) + 1))
        handed: list[tuple[Indices, Reals]] = []
        for front in plan.fronts:
            members = np.concatenate([np.arange(front.low, front.high), front.border])
            count, mine = front.high - front.low, slice(starts[front.low], starts[front.high])
            where[members] = np.arange(len(members))
            self._limits.tick("solving", len(members) ** 2 * PASS)
            a = np.zeros((len(members), len(members) + 1))
            a[where[rows[mine]], where[columns[mine]]] = -rates[mine]
            a[:count, -1] = -leak[front.low : front.high]
            for border, update in (handed.pop() for _ in range(front.children)):
                a[np.ix_(where[border], np.append(where[border], -1))] += update
            self._factor(
                a, 0, count - (self._closed and front.high == len(leak)), len(a), front.low
            )
            handed.append((front.border, a[count:, count:]))
            if count:
                self._limits.tick("solving", 2 * count * len(members) * PASS)
                parts = a[:count, :count], a[:count, count:-1], a[count:, :count]
                yield front, np.asfortranarray(parts[0]), parts[1].copy(), parts[2].copy()

    def _factor(self, a: Reals, low: int, high: int, end: int, offset: int) -> None:
        """Eliminate the rows from `low` to `high`, and bring those up to `end` up to date."""
        if high - low > _PANEL:
            self._factor(a, low, middle := (low + high) // 2, high, offset)
            self._factor(a, middle, high, high, offset)
        else:
            for k in range(low, high):
                a[k, k] = -a[k, k + 1 :].sum()
                if a[k, k] <= TINY:
                    raise _Stalled(offset + k)
                a[k, k + 1 :] /= a[k, k]
                a[k + 1 : high, k + 1 :] -= a[k + 1 : high, k, None] * a[k, k + 1 :]
        many = min(_ROWS, int(_PRODUCTS / max((high - low) * len(a), 1)))

        def update(first: int) -> None:
            self._limits.tick("solving")
            rows = a[first : min(first + many, end)]
            rows[:, low:high] = _solved(a[low:high, low:high], rows[:, low:high].T, lower=False).T
            rows[:, high:] -= rows[:, low:high] @ a[low:high, high:]

        self._limits.each(update, range(high, end if low < high else high, many))


def _solved(factors: Reals, right: Reals, lower: bool) -> Reals:
    """x with x·L = `right`, or x·U = `right`. All terms have one sign, so nothing cancels."""
    if right.ndim == 1:  # `solve_triangular` takes longer over its arguments than over most fronts
        return np.asarray(dtrsv(factors, right, lower=lower, trans=1, diag=not lower), np.float64)
    x = solve_triangular(factors, right, "T", lower, unit_diagonal=not lower, check_finite=False)
    return np.asarray(x, np.float64)


def _merged(step: _Round, stayed: Reals, gone: Reals) -> Reals:
    x = np.empty(len(step.gone))
    x[step.gone], x[~step.gone] = gone, stayed
    return x
