"""The cumulative hazard H(t) = −log P(lifetime > t) of a distribution, as a table.

With it a clock can be drawn anew given its age, or made to run out sooner or later with a known
likelihood ratio.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spn import deadline
from spn.engine.codegen import ir
from spn.engine.codegen.ir import Int, Real, libm, loop, maximum, minimum, select
from spn.engine.codegen.memory import Constants, Local
from spn.model import Distribution, Event
from spn.model.expressions import Const, Expr, evaluate

Floats = NDArray[np.float64]
Tails = Callable[[Floats], tuple[Floats, Floats]]  # P(X ≤ t) and P(X > t), each with all its digits
_LEAST, _MOST = 1e-30, 600.0  # the hazards tabulated; past them, the table goes on as a power
_TOLERANCE = 2e-5  # of H, relative


@dataclass(frozen=True, eq=False)
class Hazard:
    """log H against log(t − `low`), linear between the points. That is exact for a Weibull."""

    low: float
    log_times: Floats
    log_hazards: Floats

    def at(self, time: float) -> float:
        return float(self.cumulative(np.array(time)))

    def cumulative(self, times: Floats) -> Floats:
        logs = np.log(np.maximum(times - self.low, 1e-300))
        return np.exp(np.interp(logs, self.log_times, self.log_hazards)) * (times > self.low)

    def inverse(self, hazards: Floats) -> Floats:
        return self.low + np.exp(np.interp(np.log(hazards), self.log_hazards, self.log_times))

    @cached_property
    def mean(self) -> float:
        """By the midpoint rule over the quantiles, so finite even where the true mean is not."""
        return float(self.inverse(-np.log((np.arange(4096) + 0.5) / 4096)).mean())


def hazard_of(event: Event) -> Hazard | None:
    """None if the event needs no clock, or its lifetimes must be kept as they were drawn."""
    if event.lifetime is None or event.memoryless or event.memory == "repeat":
        return None
    return _tabulate(event.lifetime)


@lru_cache(maxsize=256)
def _tabulate(law: Distribution) -> Hazard | None:
    if not law.constant or law.sampler.atoms:
        return None
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # far tails make SciPy grumble; such points are dropped
        found = _tails(law)
        return found and _refined(*_within(*found, 0.0, math.inf))


def _tails(law: Distribution) -> tuple[Tails, float] | None:
    """The two tails, and the least value."""
    given: dict[str, Any] = dict(law.arguments)
    if (frozen := law.law()) is not None:
        return (lambda t: (frozen.cdf(t), frozen.sf(t))), float(frozen.support()[0])
    if law.family == "truncated" and (inner := _tails(given["of"])):
        low, high = given.get("min", Const(-math.inf)), given.get("max", Const(math.inf))
        return _within(*inner, evaluate(low), evaluate(high))
    if law.family == "remaining" and (inner := _tails(given["of"])):
        return _from_age(*inner, evaluate(given["age"]))
    if law.family == "mixture":
        parts = [part for part in map(_tails, given["of"]) if part]
        whole = len(parts) == len(given["of"])
        return _mixed(parts, given["weights"]) if whole else None
    if law.sampler.phases and sum(len(rates) for _, rates in law.sampler.phases) <= 32:
        shares, routes = zip(*law.sampler.phases, strict=True)
        return _mixed([(_in_series(rates), 0.0) for rates in routes], shares)
    return None


def _mixed(parts: Sequence[tuple[Tails, float]], weights: Sequence[Expr]) -> tuple[Tails, float]:
    shares = np.array([evaluate(weight) for weight in weights])

    def tails(t: Floats) -> tuple[Floats, Floats]:
        below, above = np.tensordot(shares / shares.sum(), [part(t) for part, _ in parts], 1)
        return below, above

    return tails, min(low for _, low in parts)


def _in_series(rates: Sequence[Expr]) -> Tails:
    from scipy.linalg import expm

    speeds = np.array([*map(evaluate, rates), 0.0])
    generator = np.diag(speeds[:-1], 1) - np.diag(speeds)

    def tails(t: Floats) -> tuple[Floats, Floats]:
        phases = expm(np.clip(t, 0, 1e3 / speeds[:-1].min())[:, None, None] * generator)[:, 0]
        return phases[:, -1], phases[:, :-1].sum(axis=1)

    return tails


def _within(tails: Tails, least: float, low: float, high: float) -> tuple[Tails, float]:
    """The law given that its value lies from `low` to `high`."""
    low = max(low, least)
    (before, after), (until, beyond) = np.transpose(tails(np.array([low, min(high, 1e300)])))

    def cut(t: Floats) -> tuple[Floats, Floats]:
        below, above = tails(np.minimum(t, high))
        below = np.where(below < 0.5, below - before, after - above)
        above = np.where(above < 0.5, above - beyond, until - (below + before))
        return below / (below + above), above / (below + above)

    return cut, low


def _from_age(tails: Tails, least: float, age: float) -> tuple[Tails, float]:
    """The law of the life left. Times too short to add to the age have a share of a longer one."""
    older, low = _within(tails, least, age, math.inf)
    shortest = age * 1e-6

    def left(t: Floats) -> tuple[Floats, Floats]:
        below, above = older(age + np.maximum(t, shortest))
        share = np.where(t < shortest, below * t / shortest, below)
        return share, above + (below - share)

    return left, low - age


def _refined(tails: Tails, low: float) -> Hazard | None:
    def log_hazard(log_times: Floats) -> Floats:
        below, above = tails(low + np.exp(log_times))
        return np.log(np.where(below < 0.5, -np.log1p(-below), -np.log(above)))

    x = np.linspace(math.log(low * 1e-9 or 1e-100), math.log(1e100), 65)
    y, bounds = log_hazard(x), (math.log(_LEAST), math.log(_MOST))
    for _ in range(40):
        deadline.check()
        middles = (x[1:] + x[:-1]) / 2
        values = log_hazard(middles)
        # Where a lifetime is very unlikely either way, its chance needs fewer digits.
        tolerance = _TOLERANCE * np.where((values < -25) | (values > 3), 100, 1)
        straight = np.abs(values - (y[1:] + y[:-1]) / 2) <= tolerance
        wanted = ~straight & ~(y[1:] < bounds[0]) & (y[:-1] < bounds[1]) & (np.diff(x) > 1e-9)
        if not wanted.any() or len(x) > 4000:
            break
        where = np.flatnonzero(wanted) + 1
        x, y = np.insert(x, where, middles[wanted]), np.insert(y, where, values[wanted])
    sound = (y > -300) & (y < 7)  # SciPy's tails lose their digits before they vanish
    x, y = x[sound], y[sound]
    if len(x) < 2 or y.max() < 2.5 or y.min() > -9:
        return None
    if np.allclose(np.diff(y) / np.diff(x), (y[-1] - y[0]) / (x[-1] - x[0]), 1e-8):
        x, y = x[[0, -1]], y[[0, -1]]
    # A level stretch is a gap in the support. It is kept, with a slope too small to matter.
    return Hazard(low, x, np.maximum.accumulate(y) + 1e-12 * np.arange(len(y)))


class Hazards:
    """The tables of all events, in the kernel."""

    def __init__(self, events: Sequence[Event]) -> None:
        found = [hazard_of(event) for event in events]
        distinct = list(dict.fromkeys(hazard for hazard in found if hazard))
        sizes = [len(hazard.log_times) for hazard in distinct]
        starts = dict(zip(distinct, np.cumsum([0, *sizes]).tolist(), strict=False))
        self.used = bool(distinct)
        self._first = Constants(Int, [starts[h] if h else -1 for h in found])
        self._last = Constants(Int, [starts[h] + len(h.log_times) - 1 if h else -1 for h in found])
        self._low = Constants(Real, [h.low if h else 0 for h in found])
        self._times = Constants(Real, np.concatenate([[], *(h.log_times for h in distinct)]))
        self._hazards = Constants(Real, np.concatenate([[], *(h.log_hazards for h in distinct)]))

    def has(self, event: Int) -> ir.Bool:
        return self._first[event] >= 0 if self.used else ir.Bool(False)

    @cached_property
    def cumulative(self) -> Callable[..., Real]:
        """H of an event at an age."""

        def body(event: Int, age: Real) -> Real:
            with ir.when(age <= self._low[event]):
                ir.leave(Real(0))
            found = self._across(event, self._times, self._hazards, age - self._low[event])
            return minimum(found, 1e9)

        return ir.function(body, Real, [Int, Real], inline=False)

    @cached_property
    def inverse(self) -> Callable[..., Real]:
        """The age at which an event's H has a given value."""

        def body(event: Int, hazard: Real) -> Real:
            return self._low[event] + self._across(event, self._hazards, self._times, hazard)

        return ir.function(body, Real, [Int, Real], inline=False)

    @cached_property
    def rate(self) -> Callable[..., Real]:
        """The slope of H at an age."""

        def body(event: Int, age: Real) -> Real:
            time = maximum(age - self._low[event], 1e-300)
            hazard, power = self._line(event, self._times, self._hazards, time)
            return hazard * power / time

        return ir.function(body, Real, [Int, Real], inline=False)

    def _across(self, event: Int, xs: Constants[Real], ys: Constants[Real], value: Real) -> Real:
        return self._line(event, xs, ys, value)[0]

    def _line(
        self, event: Int, xs: Constants[Real], ys: Constants[Real], value: Real
    ) -> tuple[Real, Real]:
        """What corresponds to `value`, and the power by which it grows there."""
        x = libm("log", maximum(value, 1e-300))
        low, high = Local(self._first[event]), Local(self._last[event])
        with loop() as search:
            search.stop_if(high.value - low.value <= 1)
            middle = (low.value + high.value) >> 1
            right = xs[middle] <= x
            low.value = select(right, middle, low.value)
            high.value = select(right, high.value, middle)
        i, j = low.value, high.value
        power = (ys[j] - ys[i]) / (xs[j] - xs[i])
        return libm("exp", ys[i] + (x - xs[i]) * power), power
