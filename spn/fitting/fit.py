"""From measured times to a ranked list of lifetime distributions."""

import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from spn.errors import ModelError, Position, UsageError, near_miss
from spn.fitting.field_data import Columns, from_file, from_sequences
from spn.stats.fitting import Interval, NoFit, Profile, estimate
from spn.stats.lifetime_laws import LAWS
from spn.stats.lifetimes import Lifetimes
from spn.stats.likelihood import LogLikelihood, Parameters

_LEAST_FAILURES, _FEW_FAILURES = 3, 20


@dataclass(frozen=True)
class Fit:
    """One fitted distribution. `distance` is its largest gap to the observed survival curve."""

    family: str
    parameters: Parameters
    clause: str  # as a model writes it
    mean: float
    log_likelihood: float
    aicc: float
    distance: float
    _profile: Profile = field(repr=False, compare=False)

    @cached_property
    def intervals(self) -> dict[str, Any]:
        """Like `parameters`, with a likelihood-ratio interval (low, high) for each number."""
        return self._profile.parameters()

    def life(self, percent: float) -> tuple[float, Interval]:
        """The time by which this percentage has failed, and its interval. 10 gives the B10 life."""
        if not 0 < percent < 100:
            raise UsageError(f"percent must be between 0 and 100, not {percent!r}")
        share = percent / 100
        return LAWS[self.family](**self.parameters).quantile(share), self._profile.quantile(share)


@dataclass(frozen=True)
class Ranking:
    """The fits, best first. `skipped` says why each other family was left out."""

    fits: tuple[Fit, ...]
    skipped: Mapping[str, str]
    warnings: tuple[str, ...]
    data: Lifetimes = field(repr=False)
    file: str | None = None
    column: str | None = None
    unit: str | None = None
    confidence: float = 0.95

    @property
    def best(self) -> Fit:
        return self.fits[0]

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def __getitem__(self, family: str) -> Fit:
        for candidate in self.fits:
            if candidate.family == family:
                return candidate
        why = self.skipped.get(family) or near_miss(family, LAWS)
        raise KeyError(f"no fit of '{family}'. {why}".strip())


def fit(
    data: str | os.PathLike[str] | Iterable[float | tuple[float | None, float | None]],
    *,
    column: str | int | None = None,
    censored: str | Iterable[bool] | None = None,
    count: str | int | Iterable[float] | None = None,
    suspensions: str | int | None = None,
    left: str | None = None,
    lower: str | int | None = None,
    upper: str | int | None = None,
    sheet: str | None = None,
    confidence: float = 0.95,
) -> Ranking:
    """Fit lifetime distributions to `data`, a file or the times themselves, and rank them.

    A censored time is one at which the unit had not yet failed. For a file, the arguments are the
    options of `spn fit`: `censored` is `"COLUMN=VALUE"`, or `"none"` if no column marks them.
    For times, `censored` is a flag for each and `count` a number of units for each. A pair
    `(after, by)` stands for a failure between two times, and None is an open end.
    """
    if not (isinstance(confidence, Real) and 0.5 <= confidence < 1):
        raise UsageError(f"confidence must be from 0.5 to below 1, not {confidence!r}")
    if isinstance(data, str | os.PathLike):
        if not (isinstance(censored, str | None) and isinstance(left, str | None)):
            raise UsageError("with a file, censored and left are 'COLUMN=VALUE' or 'none'")
        if not (isinstance(count, str | int | None) and isinstance(sheet, str | None)):
            raise UsageError("with a file, count names a column, and sheet a sheet")
        columns = Columns(column, lower, upper, censored, left, count, suspensions)
        lifetimes, name, unit, notes = from_file(data, sheet, columns)
        return _rank(lifetimes, confidence, notes, str(data), name, unit or None)
    named = any(name is not None for name in (column, suspensions, left, lower, upper, sheet))
    if named or isinstance(censored, str) or isinstance(count, str | int):
        raise UsageError(
            "columns belong to files; with times, censored is a flag and count a number for each"
        )
    return _rank(from_sequences(data, censored, count), confidence, [])


def _rank(
    data: Lifetimes,
    confidence: float,
    notes: list[str],
    file: str | None = None,
    column: str | None = None,
    unit: str | None = None,
) -> Ranking:
    _refuse_too_little(data, Position(file) if file else None)
    fits, skipped = [], {}
    for family in LAWS:
        try:
            fits.append(_score(family, estimate(family, data), data, confidence))
        except NoFit as reason:
            skipped[family] = str(reason)
    fits.sort(key=lambda candidate: candidate.aicc)
    warnings = (*notes, *_doubts(data, fits))
    return Ranking(tuple(fits), skipped, warnings, data, file, column, unit, confidence)


def _refuse_too_little(data: Lifetimes, where: Position | None) -> None:
    if data.size and not data.failures:
        exposure = float(data.count @ data.low)
        bound = f"at a constant rate the mean exceeds {exposure / math.log(20):.4g}"
        hint = f"With no failure in a total time of {exposure:g}, {bound} (95% confidence)."
        raise ModelError.at(where, "every time is censored, so nothing can be fitted", hint)
    if data.failures < _LEAST_FAILURES:
        cause = f"a fit needs at least {_LEAST_FAILURES} failures, and the data has {data.failures}"
        raise ModelError.at(where, cause)
    if not data.low.any() and data.inspected.any():
        raise ModelError.at(
            where, "no unit is known to have lasted any time: all are left-censored"
        )
    last = data.times[-1]
    if data.units(data.exact & (data.low == last)) == data.failures and (
        last == 0 or not data.censored[-1]
    ):
        cause = f"every failure is at {last:.12g}, so there is no spread to fit"
        raise ModelError.at(where, cause, f"In a model, write: after deterministic({last:.12g})")


@np.errstate(all="ignore")
def _score(family: str, parameters: Parameters, data: Lifetimes, confidence: float) -> Fit:
    law, k = LAWS[family](**parameters), LAWS[family].freedom
    likelihood, distance = LogLikelihood(data)(law), float(data.gaps(law).max())
    # Failures carry the information, so they are the sample size in the correction.
    aicc = 2 * k - 2 * likelihood + 2 * k * (k + 1) / max(1, data.failures - k - 1)
    clause, profile = (
        _clause(family, parameters, data),
        Profile(family, parameters, data, confidence),
    )
    return Fit(family, parameters, clause, law.mean(), likelihood, aicc, distance, profile)


def _doubts(data: Lifetimes, fits: list[Fit]) -> Iterator[str]:
    best = fits[0]
    if data.times[0] == 0 and data.failed[0]:
        yield (
            f"{data.failed[0]:.0f} of the failures are at time 0, which only the exponential can "
            "fit. If they are short times rounded down, write half the unit of rounding instead."
        )
    if data.failures < _FEW_FAILURES:
        yield f"{data.failures} failures are too few to tell distributions apart with confidence."
    if (beyond := data.survival[-1]) > 0.2:
        digits = max(0, math.ceil(-math.log10(max(1 - beyond, 1e-12))) - 2)  # never 100%
        yield (
            f"An estimated {beyond:.{digits}%} of units outlive the longest time, "
            f"{data.times[-1]:g}. The mean rests on a tail that the data does not show."
        )
    if math.isinf(best.mean):
        yield "The best fit has so heavy a tail that its mean is infinite."
    with np.errstate(all="ignore"):
        contradicted = data.contradicts(LAWS[best.family](**best.parameters))
    if contradicted:
        advice = " A model can resample them with empirical(…)." * bool(data.exact.all())
        how = "is rejected at 5% by" if data.inspected.any() else "leaves the 95% band around"
        yield (
            f"Even the best fit {how} the data: "
            f"the times may be coarsely rounded, or come from several populations.{advice}"
        )


def _clause(family: str, parameters: Parameters, data: Lifetimes) -> str:
    """Six digits are given, and more where a law is so narrow that rounding would move it."""
    exact = LAWS[family](**parameters).sf(data.times)
    for digits in range(6, 18):
        texts = {name: _literal(value, digits) for name, value in parameters.items()}
        rounded = LAWS[family](**{name: json.loads(text) for name, text in texts.items()})
        if np.abs(rounded.sf(data.times) - exact).max() < 1e-4:
            break
    arguments = ", ".join(f"{name} = {text}" for name, text in texts.items())
    return f"{'scipy.fisk' if family == 'loglogistic' else family}({arguments})"


def _literal(value: Any, digits: int) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_literal(item, digits) for item in value)}]"
    return f"{value:.{digits}g}"
