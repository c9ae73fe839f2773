"""Maximum likelihood for censored lifetimes, with likelihood-ratio intervals.

Where few units fail, the scale lies far beyond the data and moves with the shape along a narrow
ridge. So the search is in the shape, and in how far the law passes from the middle of the observed
curve, in units of its own width. These are nearly independent and of order 1, in any unit of time,
at any steepness and under any censoring.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize, special

from spn.stats.lifetime_laws import LAWS
from spn.stats.lifetimes import Floats, Lifetimes
from spn.stats.likelihood import Law, LogLikelihood, Parameters, Scale, Shape

__all__ = ["LAWS", "Lifetimes", "NoFit", "Profile", "estimate"]

Interval = tuple[float, float]
_MOST_PHASES = 100
_MOST_NEGATIVE = 0.001  # a model redraws negative lifetimes, which would change the law
_SHAPE_REACH, _SCALE_REACH = 15.0, 600.0  # in logarithms: an interval that gets this far is open


class NoFit(Exception):
    """Why a family does not suit the data."""


@np.errstate(all="ignore")  # a search strays where numbers overflow
def estimate(family: str, data: Lifetimes) -> Parameters:
    """The most likely parameters. Raises `NoFit`."""
    if family == "exponential" and not data.inspected.any():
        return {"mean": float(data.count @ data.low) / data.failures}
    if family != "exponential":
        if data.high.min() == 0:
            raise NoFit("a time of 0 has no finite likelihood, or none that compares")
        if data.low.max() <= data.high.min() * (1 + 1e-12):  # or they differ by rounding alone
            raise NoFit("every unit may have the same lifetime, so the data shows no spread")
        if data.failures <= LAWS[family].freedom:
            raise NoFit(f"it needs at least {LAWS[family].freedom + 1} failures")
    surface = _LikelihoodSurface(family, data)
    best, point = surface.maximum()
    law = surface.law(*point)
    if family == "hyperexponential":
        if best - _LikelihoodSurface("exponential", data).maximum()[0] < 1e-3:
            raise NoFit("the times vary no more than exponential ones")
        if min(law.parameters["rates"]) * data.times[-1] < 1e-3 * data.failures / data.size:
            raise NoFit("some of its units would never fail")
        if max(law.parameters["rates"]) * data.times[data.times > 0][0] > 10:
            raise NoFit("some of its units would fail at once")
    elif law.shapes:
        negative = 1 - law.sf(np.zeros(1))[0]
        if negative > min(_MOST_NEGATIVE, (1 - data.survival[-1]) / 4):
            raise NoFit(
                f"{100 * negative:.{2 + (negative > 0.1)}g}% of its times would be negative"
            )
        flatter = surface.at(point[0], point[1] - 1)
        if not (best > flatter + 1e-6 and abs(law.location) < _SCALE_REACH):
            raise NoFit("its likelihood has no maximum")
    return _whole_phases(surface, *point) if family == "erlang" else law.parameters


def _whole_phases(surface: "_LikelihoodSurface", place: float, log_shape: float) -> Parameters:
    shape = math.exp(log_shape)
    if not 1 < shape < _MOST_PHASES:
        raise NoFit(f"the best number of phases is not from 2 to {_MOST_PHASES}")

    def best_with(k: int) -> tuple[float, int, float]:
        likelihood, (best,) = _maximise(lambda x: surface.at(x, math.log(k)), [place])
        return likelihood, k, surface.law(best, math.log(k)).mean()

    _, k, mean = max(map(best_with, {max(2, math.floor(shape)), math.ceil(shape)}))
    return {"k": k, "mean": mean}


class _LikelihoodSurface:
    """A family's log-likelihood, over the place of a central time in its frame, and the shapes."""

    def __init__(self, family: str, data: Lifetimes) -> None:
        self.family, self.likelihood = LAWS[family], LogLikelihood(data.condensed)
        times, shares = data.times[data.times > 0], 1 - data.levels[data.times > 0]
        middle = min(np.searchsorted(shares, shares[-1] / 2), len(times) - 1)
        self._centre = math.log(times[middle])
        self._share = float(np.clip(shares[middle], 0.5 / data.size, 0.9))
        self._spread = max(math.log(times[-1] / times[np.argmax(shares > 0)]) / 4, 1e-15)

    def law(self, place: float, *shapes: float) -> Law:
        origin, width = self.family.frame(self._share, *shapes)
        return Law(self.family, self._centre - origin - place * width, shapes)

    def place(self, law: Law) -> tuple[float, float]:
        """Inverts `law`, and gives the frame's width too."""
        origin, width = self.family.frame(self._share, *law.shapes)
        return (self._centre - origin - law.location) / width, width

    def at(self, *point: float) -> float:
        return self.likelihood(self.law(*point))

    def maximum(self) -> tuple[float, list[float]]:
        starts = self.family.starts(self._share, self._spread)
        _, rough = max(_maximise(self.at, start, 1e-3) for start in starts)
        return _maximise(self.at, rough)  # a fresh simplex, in case the first collapsed too early


def _maximise(
    function: Callable[..., float], start: Sequence[float], tolerance: float = 1e-8
) -> tuple[float, list[float]]:
    """The greatest value and where it is, by Nelder and Mead's search."""
    if not start:
        return function(), []
    simplex = np.vstack([start, np.add(start, np.eye(len(start)) / 3)])
    options: Any = {"initial_simplex": simplex, "xatol": tolerance, "fatol": max(tolerance, 1e-5)}
    options["maxfev"] = 300 * len(start)

    def loss(point: Floats) -> float:
        return -function(*point)

    found = optimize.minimize(loss, simplex[0], method="Nelder-Mead", options=options)
    return -float(found.fun), found.x.tolist()


class Profile:
    """Likelihood-ratio intervals around a fit: the values that the data does not reject."""

    def __init__(
        self, family: str, parameters: Parameters, data: Lifetimes, confidence: float
    ) -> None:
        self._surface, self._law = _LikelihoodSurface(family, data), LAWS[family](**parameters)
        # With few failures the chi-square limit is too short. This one, with Student's t, is exact
        # for the mean of a normal sample, and tends to it.
        self._failures, freedom = data.failures, data.failures - len(self._law.shapes)
        t = special.stdtrit(freedom, (1 + confidence) / 2)
        self._limit = math.sqrt(data.failures * math.log1p(t**2 / freedom))

    def parameters(self) -> dict[str, Any]:
        """An interval in the place of each number."""
        intervals = self._law.family.each(self._interval)
        if "k" in intervals:
            low, high = intervals["k"]
            intervals["k"] = max(1, math.ceil(low)), high if math.isinf(high) else math.floor(high)
        return intervals

    def quantile(self, share: float) -> Interval:
        """For the time by which this share has failed."""
        log_quantile = self._law.family.log_quantile
        return self._interval(Scale(offset=lambda *shapes: log_quantile(share, *shapes)))

    @np.errstate(all="ignore")
    def _interval(self, quantity: Shape | Scale) -> Interval:
        low, high = sorted(float(quantity.show(self._bound(quantity, side))) for side in (-1, 1))
        return low, high

    def _bound(self, quantity: Shape | Scale, side: int) -> float:
        """Steps outwards, with the other coordinates at their best, until the limit is passed."""
        law, surface, origin = self._law, self._surface, quantity.coordinate(self._law)
        top, step = surface.likelihood(law), self._limit / math.sqrt(self._failures)
        place, width = surface.place(law)
        if isinstance(quantity, Shape):
            reach, others = _SHAPE_REACH, [place, *law.shapes]
            del others[1 + quantity.index]
        else:
            reach, others = _SCALE_REACH, list(law.shapes)
            step *= width

        def held(value: float, *free: float) -> Law:
            if isinstance(quantity, Scale):
                return Law(law.family, value - quantity.offset(*free), free)
            return surface.law(*free[: 1 + quantity.index], value, *free[1 + quantity.index :])

        @cache
        def excess(distance: float) -> float:
            nonlocal others
            value = origin + side * distance
            profile, best = _maximise(lambda *x: surface.likelihood(held(value, *x)), others, 1e-3)
            root = math.sqrt(2 * min(max(top - profile, 0), 1e6))  # nearly linear in the distance
            if root < self._limit:
                others = best
            return root - self._limit

        inside, outside = 0.0, min(step, 1.0)
        while excess(outside) < 0:
            if outside >= reach:
                return side * math.inf
            inside, outside = outside, min(3 * outside, reach)
        if excess(inside) >= 0:  # so many units that rounding hides the limit
            return origin + side * outside
        found = optimize.brentq(excess, inside, outside, xtol=1e-4 * step, maxiter=25, disp=False)
        return origin + side * float(found)
