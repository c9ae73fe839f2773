"""The worth of each firing under an exponential twist, by the time to go.

The twist weighs a path by exp(`strength` × its final excess). If each firing always has the same
effect, the clocks form a branching process, and the mean of that weight is a product over them.
The factor Z of a new clock is the mean worth u of its firing, and u is exp(`strength` × the rise)
times the Z of each clock that the firing starts. These backward equations are solved in logarithms.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from spn import deadline
from spn.analysis.rare.effects import Firings
from spn.engine.rare.hazards import Hazard
from spn.engine.rare.twisted_ages import MOST_CELLS, MOST_PIECES
from spn.stats.intervals import Floats

_HAZARDS = np.concatenate([[1e-9], np.geomspace(0.01, 1, 9), np.geomspace(1.25, 30, 15)])
_AGES = np.array([0, 0.3, 0.8, 1.6, 3, 5, 8])  # as hazards
# Variances of the logarithm of a weight: left by the horizon, and by the pieces.
_FORGOTTEN, _ROUGH = 0.3, 0.3
_FRESH = 0.8  # of the variance, that is to arise after a branch is split
_WINDOWS = {"area": 0.35}  # the variance that a window adds; a count needs a longer one
_LARGEST = 500.0


@dataclass(frozen=True)
class Nodes:
    """When a clock runs out: each `mass` lies a `share` of the way up a `cell`."""

    mass: Floats
    cell: NDArray[np.intp]
    share: Floats

    @classmethod
    def of(cls, law: Hazard, age: float, to_go: Floats, edges: Floats) -> "Nodes":
        """With a row for each time to go. The mass that is missing lies beyond the window."""
        spent, to_go = law.cumulative(np.array(age)), to_go[:, None]
        own = np.broadcast_to(law.inverse(spent + _HAZARDS) - age, (len(to_go), len(_HAZARDS)))
        lives = np.sort(np.hstack([to_go - edges, own]).clip(0, to_go - edges[0]))
        lasts = np.exp(spent - law.cumulative(age + lives))
        ends = to_go - (lives[:, 1:] + lives[:, :-1]) / 2
        cell = (np.searchsorted(edges, ends) - 1).clip(0, len(edges) - 2)
        share = (ends - edges[cell]) / np.maximum(np.diff(edges), 1e-300)[cell]
        return cls(np.hstack([-np.diff(lasts), lasts[:, -1:]]), cell, share.clip(0, 1))


class Twist:
    """The log worth of each event goes from `low` to `high` over each cell between `edges`. The
    first is the window, in which nothing is slowed; the horizon is the last edge.

    `laws` are the lifetimes, None for an exponential event, and `flux` the events' usual rates.
    """

    def __init__(
        self,
        strength: float,
        laws: Sequence[Hazard | None],
        flux: Floats,
        firings: Firings,
        longest: float,
        reward: str,
    ) -> None:
        """The horizon is at most `longest`. `reward` is that of the rare event."""
        self.strength, self._laws, self._flux = strength, laws, flux
        self._clocked = np.flatnonzero([law is not None for law in laws])
        rises = firings.mean(firings.to_go.min())[0]
        logs = (max(strength, 0.02) * rises).clip(0, 50)
        spread = max(float(flux @ (2 * np.cosh(logs) - 2)), 1e-300)
        self.window = min(_WINDOWS.get(reward, 0.8) / spread, longest)
        self.edges = self._grid(longest, reward == "state")
        self.low, self.high = (np.zeros((len(laws), len(self.edges) - 1)) for _ in range(2))
        cells, self.split, self.trials = 2, 1, 1
        if strength:
            with np.errstate(all="ignore"):
                self._solve(firings)
                cells = self._plan()
        self.edges = self.edges[: cells + 1]
        self.low, self.high = self.low[:, :cells], self.high[:, :cells]

    def _grid(self, longest: float, instant: bool) -> Floats:
        """Cells grow with the time to go. A fixed delay makes a step, which gets a cell."""
        first = self.window / 3
        count = min(math.ceil(math.log1p(longest / first * 0.15) / 0.14), MOST_CELLS - 20)
        edges = np.geomspace(first / 0.15, longest + first / 0.15, count + 1) - first / 0.15
        ends = [law.inverse(_HAZARDS[[0, -1]]) for law in dict.fromkeys(self._laws) if law]
        fixed = sorted(a for a, b in ends if b - a < 1e-6 * a and a < longest * 0.999)[:8]
        steps = np.outer(fixed, [1 - 1e-6, 1 + 1e-6]).ravel()
        inner = np.unique(np.concatenate([edges[1:], steps]))
        return np.concatenate([[0 if instant else -self.window, 0], inner])

    def _solve(self, firings: Firings) -> None:
        """Cell by cell, and implicitly, since a lifetime may be far shorter than a cell."""
        edges, clocked, size = self.edges, self._clocked, len(self._laws)
        laws = [law for law in self._laws if law]
        found = {law: Nodes.of(law, 0, edges[1:], edges) for law in dict.fromkeys(laws)}
        logs = np.zeros(size)  # log Z, of an exponential event for each unit of its rate
        for k, width in enumerate(np.diff(edges).tolist()):
            deadline.check()
            rises, matrix = firings.mean(max((edges[k] + edges[k + 1]) / 2, self.window / 8))
            starts = matrix.toarray() if size <= 100 else matrix
            own = self.strength * (rises if k else rises.clip(0))
            stiffness = width * np.abs(starts.diagonal())
            late, before = (1 + stiffness) / (2 + stiffness), logs
            self.low[:, k] = low = (own + starts @ logs).clip(-_LARGEST, _LARGEST)
            mass, cell, share = (
                np.array([getattr(found[law], name)[k] for law in laws])
                for name in ("mass", "cell", "share")
            )
            for _ in range(20):
                self.high[:, k] = high = (own + starts @ logs).clip(-_LARGEST, _LARGEST)
                slope = width * late * np.exp(high.clip(None, 50))
                goal = before + slope + width * ((1 - late) * np.exp(low.clip(None, 50)) - 1)
                terms = self._terms(clocked[:, None], Nodes(mass, cell, share))
                goal[clocked] = np.log(totals := terms.sum(axis=1))
                slope[clocked] = (terms[:, :-1] * share * (cell == k)).sum(axis=1) / totals
                slope[clocked] = slope[clocked].clip(None, 1 - 1e-9)
                step = _newton(slope, starts, goal - logs)
                if not (change := np.abs(starts @ step).max()) > 1e-4:
                    logs = logs + step
                    break
                logs = logs + step * min(1, 5 / change)
            self.high[:, k] = (own + starts @ logs).clip(-_LARGEST, _LARGEST)

    def _terms(self, events: NDArray[np.intp] | int, nodes: Nodes) -> Floats:
        low, high = self.low[events, nodes.cell], self.high[events, nodes.cell]
        terms = nodes.mass.copy()
        terms[:, :-1] *= np.exp(low + nodes.share * (high - low))
        return terms

    def _variances(self) -> Floats:
        """What each event's firings in each cell add to the variance of the log mean weight: the
        squares of its jumps, from the Z of the clock at its age to the worth."""
        some = np.arange(1, len(self.edges) - 1, 2)
        jumps, chances = self.high[:, some] ** 2, -np.diff(np.exp(-_AGES))
        for law in dict.fromkeys(law for law in self._laws if law):
            deadline.check()
            events = [e for e, x in enumerate(self._laws) if x is law]
            jumps[events] = 0
            for age, chance in zip(law.inverse(_AGES[1:] * 0.7), chances, strict=True):
                nodes = Nodes.of(law, float(age), self.edges[some + 1], self.edges)
                for e in events:
                    left = np.log(self._terms(e, nodes).sum(axis=1))
                    jumps[e] += chance * (self.high[e, some] - left) ** 2
        cells = np.arange(len(self.edges) - 1)
        jumps = np.array([np.interp(cells, some, row) for row in np.nan_to_num(jumps)])
        return np.asarray(self._flux[:, None] * jumps * np.diff(self.edges))

    def _plan(self) -> int:
        """Sets `split` and `trials`. Returns so many cells that the state in which a branch begins
        says little of how it ends."""
        within = self._variances().cumsum(axis=1)
        beyond, ends = within[:, -1].sum() - within.sum(axis=0), self.edges[1:]
        last = max(int(np.count_nonzero(beyond > _FORGOTTEN)), 1)
        # Trials share the clocks that run when they part, so only short ones are new to each.
        short = np.array([[law.mean if law else 0] for law in self._laws]) <= ends
        fresh = np.flatnonzero((within * short).sum(axis=0) >= _FRESH * within[:, -1].sum())
        if len(fresh) and (longer := ends[last] / ends[max(fresh[0], 1)]) > 2:
            self.split, self.trials = int(max(fresh[0], 1)) + 1, round(min(1.5 * longer, 12))
        return last + 1

    @property
    def steps(self) -> float:
        """Of one branch with its trials, roughly."""
        lengths = self.edges[[-1, self.split]] - self.edges[0]
        each = self._flux.sum() * lengths + [len(self.edges), self.split]
        return float(each @ [1, self.trials - 1])

    @property
    def factors(self) -> Floats:
        """The mean worth of each event in each cell."""
        return np.asarray(np.exp(((self.low + self.high) / 2).clip(-50, 50)))

    def pieces(self, room: int) -> dict[int, tuple[Floats, Floats]]:
        """For each event with a clock, knots and the log worth from each of them on.

        Their number in a cell goes with the cube root of the variance that one piece would leave.
        """
        low, high, widths = self.low[self._clocked], self.high[self._clocked], np.diff(self.edges)
        flux = self._flux[self._clocked, None] * np.exp(np.abs(high).clip(0, self.strength))
        sizes = np.cbrt(flux * widths * (high - low) ** 2)
        counts = sizes * math.sqrt(sizes.sum() / (12 * _ROUGH)) + np.abs(high - low) / 0.4
        steps = np.abs(low[:, 1:] - high[:, :-1]) / 0.4
        totals = counts.sum(axis=1) + steps.sum(axis=1)
        scale = min(
            1, (room - 4 * len(low)) / (totals.sum() + 1), (MOST_PIECES - 8) / (totals.max() + 1)
        )
        found = {}
        for i, e in enumerate(self._clocked.tolist()):
            marks = np.cumsum(np.column_stack([[0, *steps[i]], counts[i]]).ravel()) * scale
            times = np.repeat(self.edges, 2)[1:-1]
            inner = np.interp(np.arange(0.5, marks[-1]), marks, times)
            knots = np.unique([*self.edges[:2], *inner[inner < self.edges[-1] * (1 - 1e-9)]])
            bounds = np.append(knots, self.edges[-1])
            points = bounds[:-1, None] + np.diff(bounds)[:, None] * (np.arange(8) + 0.5) / 8
            logs = np.interp(points, times, np.column_stack([low[i], high[i]]).ravel())
            top = logs.max(axis=1)
            means = top + np.log(np.exp(logs - top[:, None]).mean(axis=1))
            found[e] = np.append(-np.inf, knots), np.append(0.0, means)
        return found


def _newton(slope: Floats, starts: Floats | sparse.csr_array, residual: Floats) -> Floats:
    """No step, if there is none to be had: a poor twist shows in the pilot."""
    with contextlib.suppress(np.linalg.LinAlgError, RuntimeError):
        if isinstance(starts, np.ndarray):
            step = np.linalg.solve(np.eye(len(slope)) - slope[:, None] * starts, residual)
        else:
            matrix = sparse.eye_array(len(slope)) - starts.multiply(slope[:, None])
            step = splu(sparse.csc_matrix(matrix)).solve(residual)
        if np.isfinite(step).all():
            return np.asarray(step)
    return np.zeros(len(slope))
