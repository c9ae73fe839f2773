"""The stationary vector of a chain that is too large to eliminate: Gauss-Seidel and aggregation.

Small changes between sweeps prove nothing: where groups of states are joined only by rare events,
a sweep moves nothing although the groups' shares are wrong. So two vectors are iterated, from
unlike starts, and the answer stands only once they agree in every component.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import connected_components

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Bool, Int, Real
from spn.engine.codegen.jit import ENTRY, Code
from spn.engine.codegen.memory import Attached, Field, Local
from spn.exact.chains.dissection import Sparse, before_shuffling
from spn.exact.chains.gth import Elimination
from spn.exact.limits import PASS, SHUFFLE, Limits, out_of_range
from spn.exact.states.space import Reals

TOLERANCE = 1e-10  # of each component, relative
_FLOOR, _NEGLIGIBLE = 1e-280, 1e-230
_SWEEPS, _CYCLES = 10, 2  # between two looks at the error
_MOST_SWEEPS = 2000  # past which other methods are likely to be quicker
_COARSEST = 64  # states
_DAMPING = 0.9  # an undamped sweep can go round in circles
_SMOOTHING = 8  # sweeps before and after each visit to the groups
_MOST_STEPS, _REGROUPINGS = 3000, (1, 2, 4, 12, 40, 150, 600)
_REMEMBERED = 8  # cycles
_PER_SWEEP, _PER_CYCLE = 2e-9, 5e-8  # rough seconds for each edge


@cache
def _sweeper(lanes: int) -> Callable[[Sparse, Reals, Reals, float], None]:
    """One sweep over each column of x. Two together cost little more than one."""
    with ir.Unit() as unit:
        starts, sources = Attached(Int, 32), Attached(Int, 32)
        rates, exits, x = Attached(Real), Attached(Real), Attached(Real)
        size, share = Field(Int), Field(Real)

        def sweep() -> Bool:
            with ir.span(0, size.value) as i:
                inflows = [Local(Real(0)) for _ in range(lanes)]
                with ir.span(starts[i], starts[i + 1]) as edge:
                    for lane, inflow in enumerate(inflows):
                        inflow.value += x[sources[edge] * lanes + lane] * rates[edge]
                step = share.value / exits[i]
                for lane, inflow in enumerate(inflows):
                    new = x[i * lanes + lane] * (1 - share.value) + inflow.value * step
                    x[i * lanes + lane] = ir.maximum(new, _FLOOR)
            return Bool(False)

        ir.function(sweep, Bool, name=ENTRY)
        call = Code.of(unit).compile()

    def run(matrix: Sparse, leaving: Reals, vectors: Reals, damping: float) -> None:
        buffer = np.zeros(unit.words)
        indices = [array.astype(np.int32, copy=False) for array in (matrix.indptr, matrix.indices)]
        starts.attach(buffer, indices[0])
        sources.attach(buffer, indices[1])
        for field, array in ((rates, matrix.data), (exits, leaving), (x, vectors)):
            field.attach(buffer, array)
        size.of(buffer)[0], share.of(buffer)[0] = len(leaving), damping
        call(buffer)

    return run


class Iteration:
    """Of an irreducible chain, whose `rates` are stored by column."""

    def __init__(self, rates: Sparse, limits: Limits, guess: Reals | None = None) -> None:
        self._rates, self._limits = rates, limits
        self.seconds = 0.0  # a guess at the work done, the same on every machine
        size = rates.shape[0]
        limits.tick("iterating", size * SHUFFLE + rates.nnz * PASS)
        self._exits = rates @ np.ones(size)
        # The second start is rough, and tilted from the first states found to the last.
        self._x = np.empty((size, 2))
        self._x[:, 0] = 1 / self._exits if guess is None else guess
        self._x[:, 1] = np.random.default_rng(0).lognormal(np.linspace(0, -5, size))
        self._x[:, 1] *= self._x[:, 0]
        self._normalise()

    def by_sweeps(self) -> Reals | None:
        """None as soon as it is clear that sweeps alone would take too long."""

        def step() -> None:
            for _ in range(_SWEEPS):
                self._limits.tick("iterating")
                _sweeper(2)(self._rates, self._exits, self._x, 1.0)
                self.seconds += self._rates.nnz * _PER_SWEEP

        for done, needed in enumerate(self._converging(step)):
            if done >= 5 and (done + needed) * _SWEEPS > _MOST_SWEEPS * (3 if done < 20 else 1):
                return None
        return self._answer()

    def by_aggregation(self, seconds: float = math.inf) -> Reals | None:
        """Each cycle also solves a smaller chain of groups of states, and so on down.

        None as soon as it is clear that this takes more than about so many `seconds`.
        """
        levels: list[_Level] = []
        mixers: list[_Mixer] = []
        steps, cost = itertools.count(1), 2 * _CYCLES * (self._rates.nnz * _PER_CYCLE + 1e-3)

        def step() -> None:
            if next(steps) in _REGROUPINGS:  # better flows give better groups
                levels[:] = [_Level(self._rates, self._x[:, 0], self._limits)]
                mixers[:] = _Mixer(), _Mixer()
            for lane, mixer in zip(self._x.T, mixers, strict=True):
                for _ in range(_CYCLES):
                    levels[0].improve(self._rates, x := lane.copy())
                    self._limits.tick("iterating", len(x) * _REMEMBERED * PASS)
                    lane[:] = mixer.next(lane, x / x.sum())
            self.seconds += cost

        most = min(seconds / cost, _MOST_STEPS)
        for done, needed in enumerate(self._converging(step)):
            if done >= max(most / 3, 5) and done + needed > most:
                return None
        return self._answer()

    def _converging(self, step: Callable[[], None]) -> Iterator[float]:
        """Repeat `step` until the error is small. Yields how many more steps that may take."""
        gaps, changes = [math.inf] * 4, [math.inf] * 4
        while True:
            before = self._x[:, 0].copy()
            step()
            self._normalise()
            gaps.append(_distance(self._x[:, 0], self._x[:, 1]))
            changes.append(_distance(self._x[:, 0], before))
            ratio = (changes[-1] / changes[-3]) ** 0.5 if changes[-1] > 1e-13 else 0
            remaining = changes[-1] * max(ratio / (1 - ratio), 1) if ratio < 1 else math.inf
            if max(gaps[-1], remaining) <= TOLERANCE:
                return
            now, earlier = max(gaps[-1], changes[-1], 1e-16), max(gaps[-4], changes[-4], 1e-16)
            gain = math.log(earlier / now) / 3
            yield max(math.log(now / TOLERANCE), 1) / gain if gain > 0 else math.inf

    def _normalise(self) -> None:
        for lane in self._x.T:
            lane /= lane.sum()
        np.maximum(self._x, _FLOOR, out=self._x)

    def _answer(self) -> Reals:
        x: Reals = self._x[:, 0].copy()
        if not (sure := x > _NEGLIGIBLE).all():
            before_shuffling(self._rates, self._limits)
            # Likely states that are joined only through lost ones have unknown shares.
            _, parts = connected_components(self._rates[:, sure][sure], directed=False)
            if len(np.unique(parts[x[sure] > _NEGLIGIBLE**0.5])) > 1:
                raise out_of_range()
            x[~sure] = 0
        return x


def _distance(a: Reals, b: Reals) -> float:
    """The largest relative difference between components."""
    ratios = a + _NEGLIGIBLE
    ratios /= b + _NEGLIGIBLE
    return math.log(ratios.max()) - math.log(ratios.min())


class _Level:
    """Groups of states, each held together by the largest flows of its members."""

    def __init__(self, rates: Sparse, x: Reals, limits: Limits) -> None:
        size, sources = len(x), rates.indices
        self._limits, self._coarser = limits, None
        if size <= _COARSEST:
            return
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
        self._count, self._group = connected_components(links, directed=False)
        group = self._group.astype(np.int64)
        self._crossing = np.flatnonzero(group[sources] != group[targets])
        self._sources = sources[self._crossing]
        pairs = group[targets[self._crossing]] * self._count + group[self._sources]
        before_shuffling(rates, limits)
        pairs, self._slots = np.unique(pairs, return_inverse=True)
        starts = np.searchsorted(pairs, np.arange(self._count + 1) * self._count)
        self._pattern = (pairs % self._count).astype(np.int32), starts.astype(np.int32)
        coarse, mass = self._lumped(rates, x)
        self._coarser = _Level(coarse, mass, limits)
        self._visits = 2 if coarse.nnz * 3 < rates.nnz and self._count > _COARSEST else 1

    def _lumped(self, rates: Sparse, x: Reals) -> tuple[Sparse, Reals]:
        self._limits.tick("iterating", rates.nnz * PASS)
        mass = np.asarray(np.bincount(self._group, x), np.float64)
        within = x / mass[self._group]
        flows = np.bincount(self._slots, within[self._sources] * rates.data[self._crossing])
        return csc_array((flows, *self._pattern), (self._count, self._count)), mass

    def improve(self, rates: Sparse, x: Reals) -> None:
        """Bring `x` closer to the solution."""
        if self._coarser is None:
            exact = Elimination(rates, np.zeros(len(x)), self._limits).equilibrium()
            x[:] = np.maximum(exact / exact.sum(), _FLOOR)
            return
        exits = np.maximum(rates @ np.ones(len(x)), _FLOOR)
        self._smooth(rates, exits, x)
        coarse, before = self._lumped(rates, x)
        after = before.copy()
        for _ in range(self._visits):
            self._coarser.improve(coarse, after)
        x /= before[self._group]
        x *= (after / after.sum())[self._group]
        self._smooth(rates, exits, x)

    def _smooth(self, rates: Sparse, exits: Reals, x: Reals) -> None:
        for _ in range(_SMOOTHING):
            self._limits.tick("iterating")
            _sweeper(1)(rates, exits, x, _DAMPING)


class _Mixer:
    """Anderson acceleration. It works on logarithms, where small components count as much."""

    def __init__(self) -> None:
        self._results: deque[Reals] = deque(maxlen=_REMEMBERED)
        self._moves: deque[Reals] = deque(maxlen=_REMEMBERED)

    def next(self, before: Reals, after: Reals) -> Reals:
        result = np.log(np.maximum(after, _FLOOR))
        move = result - np.log(np.maximum(before, _FLOOR))
        if np.abs(move).max() > 1:  # too far out for a linear model
            self._results.clear()
            self._moves.clear()
            return after
        correction = np.zeros(len(move))
        if self._moves:
            slopes = np.array([move - older for older in self._moves])
            weights = np.linalg.lstsq(slopes @ slopes.T, slopes @ move, 1e-13)[0]
            for weight, older in zip(weights, self._results, strict=True):
                correction += weight * (older - result)
        self._results.append(result)
        self._moves.append(move)
        mixed = after * np.exp(correction / max(np.abs(correction).max(), 1))
        return np.maximum(mixed / float(mixed.sum()), _FLOOR)
