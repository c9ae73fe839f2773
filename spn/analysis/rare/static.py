"""Importance sampling for `spn sample`.

The pilot needs only to know whether a point is in the rare event. It finds the event with widened
inputs, narrows them step by step while its points stay inside, and fits a mixture of normals to
them by cross-entropy. So an event with several separate parts gets a component in each.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import logsumexp

from spn import deadline
from spn.analysis.rare.jobs import Weighted
from spn.analysis.rare.scores import Scores
from spn.analysis.sequential.stopping import Obstacle
from spn.engine.rare.branching import RareEvent
from spn.engine.rare.static import Mixture, Shifted
from spn.errors import Refusal
from spn.model import Model
from spn.runs.driver import Driver
from spn.stats.intervals import Floats
from spn.structure.arrays import Values

_POINTS, _MOST_INPUTS = 1500, 500
_WIDE = 0.1  # the share of draws from widened inputs, in case the pilot missed a part
Test = Callable[[Floats], Any]


class Static(Weighted):
    method, serial = "importance", False
    kernel: Shifted

    def __init__(self, model: Model, driver: Driver, rare_event: RareEvent, family: int) -> None:
        scores = Scores(model)
        value = scores.of(rare_event.value)
        if not 0 < len(scores.names) <= _MOST_INPUTS:
            raise Refusal.at(None, f"it must depend on 1 to {_MOST_INPUTS} random inputs")
        rng = np.random.default_rng(np.random.SeedSequence(driver.seed, spawn_key=(family + 1,)))

        def inside(points: Floats) -> Any:
            return Values(len(points), lambda i: points[:, i]).holds(value)

        points, spread = _found(inside, len(scores.names), rng)
        mixture = None
        if len(points):
            halves = points[::2], points[min(len(points) - 1, 1) :: 2]
            first, second = (_narrowed(half, spread, inside, rng) for half in halves)
            mixture = _fitted(first, second, rng)
        self._parts = 0 if mixture is None else len(mixture.shares)
        self._inputs = len(set(scores.names))
        widened = _widened(mixture, len(scores.names), spread)
        super().__init__(driver, driver.compile(lambda: Shifted(value, widened)), family)

    def pilot(self, most: int) -> None:
        self.trial(5000)

    def choices(self) -> dict[str, Any]:
        return {"change_of_measure": f"a mixture of {self._parts} shifts of {self._inputs} inputs"}

    def doubt(self, name: str) -> Obstacle | None:
        undefined, arrivals = self.total[[self.kernel.undefined, self.kernel.arrivals]]
        if undefined > 0.01 * arrivals > 0 and not super().doubt(name):
            chance = undefined / self.total[self.kernel.span]
            message = f"What {name} reads has no value with a chance of about {chance:.1g}."
            return Obstacle("no-value", message, hopeless=True)
        return super().doubt(name)


def _found(inside: Test, size: int, rng: np.random.Generator) -> tuple[Floats, float]:
    """Points in the event, and the standard deviation at which they were drawn."""
    best, count = (np.zeros((0, size)), 4.0), min(100_000, 2_000_000 // size)
    for spread in (1.5, 2.0, 3.0, 4.0, 6.0, 9.0, 14.0):
        points = spread * rng.standard_normal((count, size))
        points = points[inside(points)]
        best = (points, spread) if len(points) > len(best[0]) else best
        if len(points) >= min(2 * _POINTS, count // 4):
            break
    return best


def _narrowed(points: Floats, spread: float, inside: Test, rng: np.random.Generator) -> Floats:
    """Sequential Monte Carlo from `spread` down to 1, with moves that keep the normal law."""
    points, precision, step = points[np.arange(_POINTS) % len(points)], spread**-2, 0.5
    while precision < 1:
        squares = (points * points).sum(axis=1)
        rise = min(1 - precision, max(1 / (squares.std() + 1e-9), precision / 200))
        weights = np.exp(-rise * (squares - squares.min()) / 2)
        marks = (np.arange(_POINTS) + rng.random()) / _POINTS * weights.sum()
        points = points[np.minimum(np.searchsorted(np.cumsum(weights), marks), _POINTS - 1)]
        precision = min(precision + rise + 1e-12, 1)
        for move in range(6):
            fresh = rng.standard_normal(points.shape) / np.sqrt(precision)
            if move % 2:  # a few inputs anew, which frees those that do not matter
                moved = np.where(rng.random(points.shape) < max(step / 2, 0.1), fresh, points)
            else:
                moved = np.sqrt(1 - step * step) * points + step * fresh
            accepted = inside(moved)
            points = np.where(accepted[:, None], moved, points)
            step = step if move % 2 else min(step * np.exp(accepted.mean() - 0.35), 0.9)
    return points


def _log_densities(mixture: Mixture, points: Floats) -> Floats:
    """Of each point under each component, with its share, and up to one constant."""
    means, precisions = mixture.means, mixture.spreads**-2
    distances = (points * points) @ precisions.T - 2 * points @ (means * precisions).T
    heights = np.log(mixture.shares) - np.log(mixture.spreads).sum(axis=1)
    return np.asarray(heights - (distances + (means * means * precisions).sum(axis=1)) / 2)


def _log_ratios(mixture: Mixture, points: Floats) -> Floats:
    densities = logsumexp(_log_densities(mixture, points), axis=1)
    return np.asarray(-(points * points).sum(axis=1) / 2 - densities)


def _fitted(points: Floats, others: Floats, rng: np.random.Generator) -> Mixture:
    """Components are added where the weights are largest. The best mixture has the least mean
    weight at `others`, which is the estimator's second moment; the first is kept beside it."""
    start = Mixture(np.ones(1), points[:1], np.ones_like(points[:1]))
    mixture = first = best = _improved(start, points)
    for _ in range(7):
        ratios = _log_ratios(mixture, points)
        order = np.argsort(-ratios - rng.gumbel(size=len(points)), kind="stable")
        seeds = points[order[: len(mixture.shares) + 1]]
        seeds = seeds * (np.abs(seeds) > 0.5 * np.abs(seeds).max(axis=1, keepdims=True))
        means = np.concatenate([mixture.means, seeds])
        mixture = _improved(Mixture(np.ones(len(means)), means, np.ones_like(means)), points)
        if logsumexp(_log_ratios(mixture, others)) < logsumexp(_log_ratios(best, others)) - 0.3:
            best = mixture
        if len(mixture.shares) > 40:
            break
    if best is first:
        return first
    evened = 0.6 * best.shares + 0.2 / len(best.shares)
    return _joined(Mixture(evened, best.means, best.spreads), first)


def _joined(main: Mixture, rest: Mixture) -> Mixture:
    """`rest` takes what the shares of `main` leave."""
    return Mixture(
        np.concatenate([main.shares, (1 - main.shares.sum()) * rest.shares]),
        np.concatenate([main.means, rest.means]),
        np.concatenate([main.spreads, rest.spreads]),
    )


def _improved(mixture: Mixture, points: Floats) -> Mixture:
    """Expectation-maximisation. A shift or a spread that could be chance is left out, and no spread
    is below 1, which keeps the variance finite."""
    for _ in range(8):
        deadline.check()
        densities = _log_densities(mixture, points)
        belongs = np.exp(densities - logsumexp(densities, axis=1, keepdims=True))
        belongs = belongs[:, belongs.sum(axis=0) > 2]
        counts = belongs.sum(axis=0)[:, None]
        means = belongs.T @ points / counts
        variances = belongs.T @ (points * points) / counts - means * means
        noise = 3 / np.sqrt(counts)
        spreads = np.sqrt(np.where(variances > 1 + 2 * noise, variances, 1))
        mixture = Mixture(counts[:, 0] / counts.sum(), means * (np.abs(means) > noise), spreads)
    return mixture


def _widened(mixture: Mixture | None, size: int, spread: float) -> Mixture:
    spreads = np.outer([1, np.sqrt(spread), spread], np.ones(size))
    wide = Mixture(np.array([0.2, 0.4, 0.4]), 0 * spreads, spreads)
    if mixture is None:
        return wide
    return _joined(Mixture((1 - _WIDE) * mixture.shares, mixture.means, mixture.spreads), wide)
