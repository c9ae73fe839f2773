"""Lifetime laws in logarithms, which keep steep shapes and far tails exact, and their likelihood.

A lifetime is a standard time multiplied by exp(location). A family's methods take `y`, the
logarithm of the standard time, and its shapes, which range over all real numbers.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from spn.stats.lifetimes import Floats, Lifetimes

Parameters = dict[str, Any]  # by the names of the model language; a number or a list of them


@dataclass(frozen=True)
class Shape:
    """A quantity that is a monotone function, `show`, of one shape."""

    show: Callable[[float], Any] = np.exp
    index: int = 0

    def coordinate(self, law: "Law") -> float:
        return law.shapes[self.index]


@dataclass(frozen=True)
class Scale:
    """A quantity that is a monotone function, `show`, of the location plus an offset."""

    show: Callable[[float], Any] = np.exp
    offset: Callable[..., float] = lambda *shapes: 0.0

    def coordinate(self, law: "Law") -> float:
        return law.location + self.offset(*law.shapes)


@dataclass(frozen=True)
class Law:
    family: "Family"
    location: float
    shapes: tuple[float, ...] = ()

    @property
    def parameters(self) -> Parameters:
        return self.family.each(lambda quantity: float(quantity.show(quantity.coordinate(self))))

    def logsf(self, t: Floats) -> Any:
        with np.errstate(all="ignore"):
            return self.family.logsf(np.log(t) - self.location, *self.shapes)

    def sf(self, t: Floats) -> Any:
        return np.exp(self.logsf(t))

    def quantile(self, share: float) -> float:
        return float(np.exp(self.location + self.family.log_quantile(share, *self.shapes)))

    def mean(self) -> float:
        return float(np.exp(self.location + self.family.log_mean(*self.shapes)))


class LogLikelihood:
    """The log-likelihood of some data, as a function of the law. It is never NaN."""

    def __init__(self, data: Lifetimes) -> None:
        with np.errstate(divide="ignore"):
            low, high = np.log(data.low), np.log(data.high)
        kinds = data.exact, data.running, data.left, data.inspected & ~data.left
        self._rows = [(low[rows], high[rows], data.count[rows]) for rows in kinds]

    def __call__(self, law: Law) -> float:
        family, shapes, location = law.family, law.shapes, law.location
        terms: list[Callable[[Any, Any], Any]] = [
            lambda low, high: family.logpdf(low, *shapes) - location,
            lambda low, high: family.logsf(low, *shapes),
            lambda low, high: family.logcdf(high, *shapes),
            lambda low, high: family.log_between(low, high, *shapes),
        ]
        total = sum(
            (count * term(low - location, high - location)).sum()
            for term, (low, high, count) in zip(terms, self._rows, strict=True)
            if len(count)
        )
        return float(total) if math.isfinite(total) else -math.inf


class Family:
    """`logpdf` is that of the standard time, not of its logarithm."""

    quantities: ClassVar[dict[str, Any]]  # each parameter as a Shape, a Scale or a list of them
    freedom = 2
    logpdf: Callable[..., Any]
    logsf: Callable[..., Any]
    logcdf: Callable[..., Any]
    log_quantile: Callable[..., Any]
    log_mean: Callable[..., Any]
    __call__: Callable[..., Law]  # from the parameters

    def each(self, function: Callable[[Shape | Scale], Any]) -> Parameters:
        return {
            name: list(map(function, quantity))
            if isinstance(quantity, list)
            else function(quantity)
            for name, quantity in self.quantities.items()
        }

    def starts(self, share: float, spread: float) -> Sequence[Sequence[float]]:
        """Where to start to search: a place in the `frame`, and shapes for this spread of `y`."""
        return [(0, -math.log(spread))]

    def frame(self, share: float, *shapes: float) -> tuple[Any, Any]:
        """The `y` by which this share has failed, and how far on the odds have doubled."""
        origin = self.log_quantile(share, *shapes)
        return origin, self.log_quantile(2 * share / (1 + share), *shapes) - origin

    def log_between(self, low: Floats, high: Floats, *shapes: float) -> Any:
        """The difference is taken in the nearer tail, where it does not cancel."""
        larger, smaller = self.logcdf(high, *shapes), self.logcdf(low, *shapes)
        late = smaller > -math.log(2)
        larger[late], smaller[late] = (
            self.logsf(low[late], *shapes),
            self.logsf(high[late], *shapes),
        )
        return larger + np.log(-np.expm1(smaller - larger))
