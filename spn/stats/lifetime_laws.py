"""The families that are fitted. The shape of each two-parameter one rises with its steepness."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from scipy import optimize, special

from spn.stats.lifetimes import Floats
from spn.stats.likelihood import Family, Law, Scale, Shape

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


def _exp(z: Any) -> Any:
    """Goes on in a straight line instead of overflowing, so that a search finds its way back."""
    return np.exp(np.minimum(z, 200)) * np.maximum(z - 199, 1)


def _log_failed(z: Any) -> Any:
    """The logarithm of the share that has failed at a cumulative hazard of exp(z)."""
    return np.where(z < -40, z, np.log(-np.expm1(-np.exp(z))))


class Exponential(Family):
    quantities: ClassVar = {"mean": Scale()}
    freedom = 1

    def __call__(self, mean: float) -> Law:
        return Law(self, math.log(mean))

    def starts(self, share: float, spread: float) -> Sequence[Sequence[float]]:
        return [(0,)]

    def logsf(self, y: Floats) -> Any:
        return -_exp(y)

    logpdf = logsf

    def logcdf(self, y: Floats) -> Any:
        return _log_failed(y)

    def log_quantile(self, share: float) -> Any:
        return np.log(-np.log1p(-share))

    def log_mean(self) -> Any:
        return 0.0


class Weibull(Family):
    quantities: ClassVar = {"shape": Shape(), "scale": Scale()}

    def __call__(self, shape: float, scale: float) -> Law:
        return Law(self, math.log(scale), (math.log(shape),))

    def logpdf(self, y: Floats, s: float) -> Any:
        return s + np.expm1(s) * y - _exp(np.exp(s) * y)

    def logsf(self, y: Floats, s: float) -> Any:
        return -_exp(np.exp(s) * y)

    def logcdf(self, y: Floats, s: float) -> Any:
        return _log_failed(np.exp(s) * y)

    def log_quantile(self, share: float, s: float) -> Any:
        return np.log(-np.log1p(-share)) / np.exp(s)

    def log_mean(self, s: float) -> Any:
        return special.gammaln(1 + np.exp(-s))


class Lognormal(Family):
    quantities: ClassVar = {"mu": Scale(float), "sigma": Shape(lambda s: np.exp(-s))}

    def __call__(self, mu: float, sigma: float) -> Law:
        return Law(self, mu, (-math.log(sigma),))

    def logpdf(self, y: Floats, s: float) -> Any:
        return s - _LOG_ROOT_2PI - y - (np.exp(s) * y) ** 2 / 2

    def logsf(self, y: Floats, s: float) -> Any:
        return self.logcdf(-y, s)

    def logcdf(self, y: Floats, s: float) -> Any:
        return special.log_ndtr(np.exp(s) * y)

    def log_quantile(self, share: float, s: float) -> Any:
        return special.ndtri(share) / np.exp(s)

    def log_mean(self, s: float) -> Any:
        return np.exp(-2 * s) / 2


class Loglogistic(Family):
    quantities: ClassVar = {"c": Shape(), "scale": Scale()}

    def __call__(self, c: float, scale: float) -> Law:
        return Law(self, math.log(scale), (math.log(c),))

    def logpdf(self, y: Floats, s: float) -> Any:
        return s - y + self.logcdf(y, s) + self.logsf(y, s)

    def logsf(self, y: Floats, s: float) -> Any:
        return self.logcdf(-y, s)

    def logcdf(self, y: Floats, s: float) -> Any:
        return special.log_expit(np.exp(s) * y)

    def log_quantile(self, share: float, s: float) -> Any:
        return special.logit(share) / np.exp(s)

    def log_mean(self, s: float) -> Any:
        return -np.log(np.sinc(np.exp(-s))) if s > 0 else math.inf


class Normal(Family):
    """The standard time has mean 1, and its shape is the logarithm of mean / sd."""

    quantities: ClassVar = {"mean": Scale(), "sd": Scale(offset=lambda s: -s)}

    def __call__(self, mean: float, sd: float) -> Law:
        return Law(self, math.log(mean), (math.log(mean / sd),))

    def starts(self, share: float, spread: float) -> Sequence[Sequence[float]]:
        return [(0, -math.log(min(spread, 0.1)))]  # so that the frame starts at a positive time

    def logpdf(self, y: Floats, s: float) -> Any:
        return s - _LOG_ROOT_2PI - (np.exp(s) * np.expm1(y)) ** 2 / 2

    def logsf(self, y: Floats, s: float) -> Any:
        return special.log_ndtr(-np.exp(s) * np.expm1(y))

    def logcdf(self, y: Floats, s: float) -> Any:
        return special.log_ndtr(np.exp(s) * np.expm1(y))

    def log_quantile(self, share: float, s: float) -> Any:
        return np.log1p(special.ndtri(share) / np.exp(s))

    def log_mean(self, s: float) -> Any:
        return 0.0


class Gamma(Family):
    """The standard time has mean 1."""

    quantities: ClassVar = {"shape": Shape(), "scale": Scale(offset=lambda s: -s)}

    def __call__(self, shape: float, scale: float) -> Law:
        return Law(self, math.log(shape) + math.log(scale), (math.log(shape),))

    def starts(self, share: float, spread: float) -> Sequence[Sequence[float]]:
        return [(0, math.log(1 / spread + 1 / spread**2))]

    def logpdf(self, y: Floats, s: float) -> Any:
        k = np.exp(s)
        stirling = s / 2 - _LOG_ROOT_2PI - 1 / (12 * k)  # the exact form cancels for a large k
        constant = stirling if k > 1000 else k * s - k - special.gammaln(k)
        return constant + k * (y - np.expm1(y)) - y

    def logsf(self, y: Floats, s: float) -> Any:
        early = np.log(-np.expm1(self._log_early(np.minimum(y, -40 - s), s)))
        return np.where(y + s < -40, early, self._log_tail(special.gammaincc, y, s))

    def logcdf(self, y: Floats, s: float) -> Any:
        return np.where(y + s < -40, self._log_early(y, s), self._log_tail(special.gammainc, y, s))

    def _log_early(self, y: Any, s: float) -> Any:
        """At first the share that has failed is a power of the time, which may underflow."""
        return np.exp(s) * (y + s) - special.gammaln(1 + np.exp(s))

    def _log_tail(self, tail: Callable[..., Any], y: Floats, s: float) -> Any:
        logs = np.log(tail(np.exp(s), np.exp(y + s)))
        if (far := logs < -700).any():  # Mills's ratio takes over where the tail underflows
            logs[far] = self.logpdf(y[far], s) + y[far] - s - np.log(np.abs(np.expm1(y[far])))
        return logs

    def log_quantile(self, share: float, s: float) -> Any:
        early = (math.log(share) - self._log_early(0, s)) / np.exp(s)
        return early if early + s < -40 else np.log(special.gammaincinv(np.exp(s), share)) - s

    def log_mean(self, s: float) -> Any:
        return 0.0


class Erlang(Gamma):
    """A gamma, whose shape the search keeps whole."""

    quantities: ClassVar = {"k": Shape(), "mean": Scale()}

    def __call__(self, k: int, mean: float) -> Law:  # type: ignore[override]
        return Law(self, math.log(mean), (math.log(k),))


class Hyperexponential(Family):
    """The fast phase has rate 1 and log-odds `w`, and the slow one has rate exp(-|gap|)."""

    quantities: ClassVar = {
        "rates": [
            Scale(lambda x: np.exp(-x)),
            Scale(lambda x: np.exp(-x), lambda gap, w: abs(gap)),
        ],
        "weights": [Shape(special.expit, 1), Shape(lambda w: special.expit(-w), 1)],
    }
    freedom = 3

    def __call__(self, rates: list[float], weights: list[float]) -> Law:
        (fast, first), (slow, second) = sorted(zip(rates, weights, strict=True), reverse=True)
        return Law(self, -math.log(fast), (math.log(fast / slow), math.log(first / second)))

    def starts(self, share: float, spread: float) -> Sequence[Sequence[float]]:
        """A mixture may have several maxima."""
        rare = min(math.log(2 * share), 0)
        early = [(fast, fast + 1 - rare, rare - 2) for fast in (2, 4)]
        return [(0, 2 - rare, rare + 1), *early, (rare - 0.5, 2.3, 3)]

    def frame(self, share: float, *shapes: float) -> tuple[Any, Any]:
        return 0.0, 1.0  # between two phases far apart, a share says nothing of the time

    def _mix(self, fast: Any, slow: Any, w: float) -> Any:
        return np.logaddexp(special.log_expit(w) + fast, special.log_expit(-w) + slow)

    def logpdf(self, y: Floats, gap: float, w: float) -> Any:
        return self._mix(-np.exp(y), -abs(gap) - np.exp(y - abs(gap)), w)

    def logsf(self, y: Floats, gap: float, w: float) -> Any:
        return self._mix(-np.exp(y), -np.exp(y - abs(gap)), w)

    def logcdf(self, y: Floats, gap: float, w: float) -> Any:
        return self._mix(_log_failed(y), _log_failed(y - abs(gap)), w)

    def log_quantile(self, share: float, gap: float, w: float) -> Any:
        gap, weight, fast = abs(gap), special.expit(w), math.log(-math.log1p(-share))

        def excess(y: float) -> Any:
            first, second = (-math.expm1(-math.exp(min(z, 9))) for z in (y, y - gap))
            return weight * first + (1 - weight) * second - share

        return optimize.brentq(excess, fast - 1, fast + 2 * gap + 1, disp=False)

    def log_mean(self, gap: float, w: float) -> Any:
        return self._mix(0, abs(gap), w)


LAWS: dict[str, Family] = {
    "exponential": Exponential(),
    "weibull": Weibull(),
    "lognormal": Lognormal(),
    "gamma": Gamma(),
    "erlang": Erlang(),
    "loglogistic": Loglogistic(),
    "normal": Normal(),
    "hyperexponential": Hyperexponential(),
}
