"""Sensitivity: by how many percent a metric changes for one percent of each parameter.

The effect is the slope of log |metric| against log |parameter| between two values close to the
parameter's own. Dependability metrics are nearly powers of their parameters, so this slope hardly
depends on the step. The slope over twice the range tells how far it does: the interval is widened
by that truncation error, and where it is large, the step is made smaller.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from spn.analysis.methods import settings_from
from spn.analysis.sequential.stopping import Obstacle, shortfall
from spn.errors import ModelError, UsageError, listing
from spn.model import Model
from spn.results import Report, Result
from spn.runs.settings import Settings
from spn.runs.tasks import opened
from spn.studies import paired
from spn.studies.contrasts import (
    Contrast,
    Finding,
    Key,
    Observed,
    Replanned,
    change,
    error,
    smaller_side,
)
from spn.studies.study import Question, alike, check_names, label, parameters, with_values
from spn.studies.variation import Variation, feasible, variation

PRECISION = 0.05
_NEAR_ONE = 0.9
_ROUGH = 0.2  # the error in a value, up to which effects on it are believed
_SMALL, _LARGE = 0.2, 1.0  # an effect is held to the error of the largest, taken within these
_SURE = 1 - 1e-4  # the confidence with which a bend is told from chance
_MARGIN = 1.5  # on Richardson's estimate of the truncation error, which is only its leading term
_COARSE = 0.05  # a truncation error that is too large at any precision, as a share of the effect
_NEGLIGIBLE = 5e-6  # and one that the five digits of an exact effect do not show
# For each `Variation.shift`, the weights of the four slopes in the derivative at the given value:
# by the parabola through the nearest three points, and by that through every other point.
_PARABOLAS = {
    -1: ((0, 0, -0.5, 1.5), (-0.25, -0.25, 0.75, 0.75)),
    0: ((0, 0.5, 0.5, 0), (0.25, 0.25, 0.25, 0.25)),
    1: ((1.5, -0.5, 0, 0), (0.75, 0.75, -0.25, -0.25)),
}
_KINK = (-0.25, 0.75, -0.75, 0.25)  # half the jump of a slope, which both parabolas would miss
_BASE = "As given"
_UNSETTLED = "unbounded", "dead-state", "regimes"
_CURVED_NOTE = (
    "The effect of {} changes within the step, too much for its value to be trusted. "
    "Try a smaller --step, or 'spn sweep'."
)
Slope = tuple[float, list[tuple[float, Observed]]]  # a value, and its derivative by each result


@dataclass(frozen=True)
class _Plan:
    """The first step, and how often it is made finer while the slopes next to the given value
    differ by more than the share `bend` of the effect, or the truncation error is too large."""

    step: float
    refinements: int = 3
    bend: float = 0.25


_EXACT, _PAIRED, _APART = _Plan(2e-4, 4, 1e-3), _Plan(0.1), _Plan(0.2)


def sensitivity(
    model: Model,
    vary: Iterable[str] | None = None,
    *,
    step: float | None = None,
    analysis: str | None = None,
    method: str | None = None,
    at: float | Iterable[float] = (),
    until: str | None = None,
    **settings: Any,
) -> Report:
    """The effect on each metric of each parameter, or of those in `vary`, the largest first.

    `step` is the fraction by which parameters are moved each way. A result's `details` names its
    `parameter`. For a probability above 0.9, the effect is that on 1 − p.
    """
    if step is not None and not (isinstance(step, Real) and 1e-8 <= step <= 1):
        raise UsageError(f"step must be a fraction from 1e-8 to 1, such as 0.05, not {step!r}")
    names = list(dict.fromkeys([vary] if isinstance(vary, str) else vary or model.params))
    listed = {name: [n for n in parameters(model) if n.startswith(f"{name}[")] for name in names}
    names = [each for name in names for each in listed[name] or [name]]
    check_names(model, names)
    question = Question.about(model, analysis, method, at, until)
    usual = {"streams": paired.STREAMS, "relative_error": PRECISION}
    given = settings_from({**usual, **{k: v for k, v in settings.items() if v is not None}})
    plan = _PAIRED if paired.can_pair(question, [model], given) else _APART
    plan = _Plan(step, 0) if step else _EXACT if question.method == "exact" else plan
    study = Sensitivity(model, names, plan)
    request = question.request("sensitivity", parameters=names, step=step)
    with opened(given, [model], request) as ready:
        report = paired.conduct(study, question, ready)
    order = {key: i for i, key in enumerate(dict.fromkeys((r.name, r.time) for r in report))}
    ranked = sorted(report, key=lambda r: (order[r.name, r.time], -abs(r.value or 0)))
    ranked = [replace(r, converged=False) if r.details["curved"] else r for r in ranked]
    curved = dict.fromkeys(r.details["parameter"] for r in ranked if r.details["curved"])
    if curved and report.complete:
        report = replace(report, stopped="curved", complete=False)
    notes = [_CURVED_NOTE.format(listing(curved))] if curved else []
    if zero := dict.fromkeys(
        r.details["effect_on"] for r in ranked if r.value is None and r.converged
    ):
        notes.append(f"No scaled effect on {listing(zero)} where it is 0 or has no value.")
    return replace(
        report,
        results=tuple(ranked),
        settings={**report.settings, **question.as_dict(), "vary": names, "step": step},
        warnings=(*report.warnings, *notes),
    )


@dataclass(frozen=True)
class _Scale:
    """The quantity whose logarithm is taken: the metric whose value is `base`, or 1 − p."""

    base: Observed
    flipped: bool

    def of(self, x: Observed) -> float:
        return smaller_side(x.result) if self.flipped else x.result.value or 0.0

    def slope(self, low: Observed, high: Observed, run: float) -> Slope:
        """Between two points that are `run` apart in log |parameter|."""
        sign, a, b, c = -1 if self.flipped else 1, self.of(low), self.of(high), self.of(self.base)
        rise = sign * change(low.result, high.result)
        if a / c > 0 and b / c > 0:
            log = math.log1p(rise / a) if b / a > 0.5 else math.log(b / a)
            return log / run, [(-sign / a / run, low), (sign / b / run, high)]
        value, weight = rise / c / run, sign / c / run  # it reaches 0, where there is no logarithm
        return value, [(-weight, low), (weight, high), (-sign * value / c, self.base)]


@dataclass(frozen=True)
class _Effect:
    """`result` has only the error of simulation. `truncation` is the estimated error of the step,
    which is `certain` if it is beyond chance. `bend` is as in `_Plan`, and 0 within chance."""

    result: Result
    truncation: float = 0
    certain: bool = False
    bend: float = 0

    def widened(self, size: float) -> Result:
        result, more = self.result, self.truncation
        if result.value is None or not (result.interval or result.converged):
            return result
        if result.interval is None and more <= _NEGLIGIBLE * size:
            return result
        low, high = result.interval or (result.value, result.value)
        return replace(result, interval=(low - more, high + more))


class Sensitivity(Contrast):
    analysis = "sensitivity"

    def __init__(self, model: Model, names: Sequence[str], plan: _Plan) -> None:
        self.model = model
        found = {name: variation(model, name, plan.step) for name in names}
        for name, each in found.items():
            if isinstance(each, Variation) and each.shift and (half := _halved(each, plan)):
                found[name] = feasible(model, name, half)
        self.variations = {name: x for name, x in found.items() if isinstance(x, Variation)}
        self.notes = [f"Skipped {name}: {x}." for name, x in found.items() if isinstance(x, str)]
        self._plans = dict.fromkeys(names, plan)  # with the refinements that are left
        self._bent: set[str] = set()
        self._solved: set[str] = set()  # those whose points all have exact results
        self._sizes: dict[str, float] = {}  # the least that each one's errors are relative to
        self._build()

    def _build(self) -> None:
        if not self.variations:
            hint = "\n".join(self.notes) or "Declare some with 'param NAME = VALUE'."
            raise ModelError.at(None, "the model has no parameter that can be varied", hint)
        self.models = models = {_BASE: self.model}
        self._points: dict[str, dict[float, str]] = {}  # the model at each value of each parameter
        for name, each in self.variations.items():
            self._points[name] = points = dict.fromkeys(_grid(each), _BASE)
            for value in (x for x in points if x != each.value):
                if not alike(other := with_values(self.model, {name: value}), self.model):
                    points[value] = label({name: value})
                    models[points[value]] = other

    def share_of_error(self) -> float:
        steps = (math.log1p(x.step) * self._sizes.get(n, 1) for n, x in self.variations.items())
        return min(steps) / math.sqrt(2)

    def failed(self, name: str, error: ModelError) -> None:
        self._avoid({name: error.problems[0].cause})

    def review(self, obstacles: Mapping[str, Sequence[Obstacle]]) -> None:
        """A step may have led to where the model has no steady state, or round a bend."""
        unsettled = {n: [o for o in own if o.name in _UNSETTLED] for n, own in obstacles.items()}
        if not unsettled[_BASE]:
            lost = (n for n, own in unsettled.items() if any(o.hopeless for o in own))
            self._avoid(dict.fromkeys(lost, "the model has no single steady state"))
        before = dict(self.variations)
        for name, each in before.items():
            plan = self._plans[name]
            if each.whole or not plan.refinements:
                continue
            if name in self._solved and each.step > _EXACT.step:  # whatever method was asked for
                self._plans[name], self.variations[name] = _EXACT, replace(each, step=_EXACT.step)
            elif name in self._bent:
                self._plans[name] = replace(plan, refinements=plan.refinements - 1)
                self.variations[name] = each.finer()
        if self.variations != before:
            self._build()
            raise Replanned

    def _avoid(self, reasons: Mapping[str, str]) -> None:
        if _BASE in reasons or not reasons:
            return
        for name, points in self._points.items():
            for value, where in [point for point in points.items() if point[1] in reasons][-1:]:
                each = self.variations[name]
                other = _halved(each, self._plans[name]) or each.avoiding(value)
                found = feasible(self.model, name, other, f"at {where}, {reasons[where]}")
                if isinstance(found, Variation):
                    self.variations[name] = found
                else:
                    del self.variations[name]
                    self.notes.append(f"Skipped {name}: {found}.")
        self._build()
        raise Replanned

    def findings(
        self, observed: Mapping[str, Mapping[Key, Observed]], settings: Settings
    ) -> list[Finding]:
        findings, self._bent, self._sizes = [], set(), {}
        solved = {x for x, own in observed.items() if own and all(y.exact for y in own.values())}
        self._solved = {name for name, at in self._points.items() if solved >= {*at.values()}}
        for key, base in observed[_BASE].items():
            near_one = base.result.probability and (base.result.value or 0) > _NEAR_ONE
            scale = _Scale(base, near_one and settings.complement)
            effects = {
                name: self._effect(name, scale, [observed[x][key] for x in at.values()], settings)
                for name, at in self._points.items()
                if all(key in observed[x] for x in at.values())
            }
            # An effect is a ratio to the value, so it is no better known than that.
            rough = (
                shortfall(base.result, _ROUGH * abs(scale.of(base)))
                if scale.of(base) and base.result.interval
                else 0
            )
            peak = max((abs(x.result.value or 0) for x in effects.values()), default=0)
            for name, effect in effects.items():
                size = max(abs(effect.result.value or 0), min(max(peak, _SMALL), _LARGE))
                self._sizes[name] = min(self._sizes.get(name, math.inf), max(size, _LARGE))
                enough = max(settings.relative_error * size, settings.abs_error or 0)
                curved = effect.certain and effect.truncation > min(enough / 2, _COARSE * size)
                bend = max(effect.bend, effect.truncation * effect.certain)
                if curved or bend > self._plans[name].bend * size:
                    self._bent.add(name)
                result = effect.widened(size)
                result = replace(result, details={**result.details, "curved": curved})
                # More runs would not mend a truncation error.
                excess = shortfall(effect.result if curved else result, enough)
                models = [_BASE, *self._points[name].values()]
                findings.append(Finding(result, models, max(excess, rough)))
        return findings

    def _effect(
        self, name: str, scale: _Scale, points: Sequence[Observed], settings: Settings
    ) -> _Effect:
        each, base, metric = self.variations[name], scale.base, scale.base.result
        details: dict[str, Any] = {
            "parameter": name,
            "between": [each.points[0], each.points[-1]],
            "effect_on": f"1 − {metric.name}" if scale.flipped else metric.name,
            "base": {"value": metric.value, "interval": metric.interval, **metric.details},
            "variance_ratio": None,
        }
        result = Result(metric.name, metric.expression, None, time=metric.time, details=details)
        if all(x is base for x in points):
            return _Effect(replace(result, value=0.0))
        if any(x.result.value is None for x in points) or not scale.of(base):
            return _Effect(replace(result, converged=base.exact))
        run = math.log(each.points[-1] / each.points[0]) / (len(points) - 1)
        slopes = [scale.slope(low, high, run) for low, high in itertools.pairwise(points)]
        near, wide = _PARABOLAS[each.shift]
        effect = _weighted([1] if each.whole else near, slopes)
        value, exact = effect[0] + 0.0, all(x.exact for x in points)
        found = None if exact else error(effect[1], settings.confidence)
        details["variance_ratio"] = found and found.ratio
        interval = found.around(value) if found else None
        result = replace(result, value=value, interval=interval, converged=exact)
        if each.whole:  # its effect is the mean over the step
            return _Effect(result)
        richardson = _weighted([(b - a) / 3 for a, b in zip(near, wide, strict=True)], slopes)
        kink, first = _beyond_chance(_weighted(_KINK, slopes)), 1 - each.shift
        return _Effect(
            result,
            _MARGIN * (abs(richardson[0]) + kink),
            bool(_beyond_chance(richardson) or kink),
            _beyond_chance(_weighted([-1, 1], slopes[first : first + 2])),
        )


def _halved(each: Variation, plan: _Plan) -> Variation | None:
    """What to try first near a limit, since a step to one side has a far larger error."""
    first = each.step == plan.step and plan.refinements and not each.whole
    return replace(each, step=each.step / 2, shift=0) if first else None


def _grid(each: Variation) -> list[float]:
    """Its points, and for a real number those halfway between them."""
    if each.whole:
        return each.points
    return [each.value * (1 + each.step) ** (k / 2 + each.shift) for k in range(-2, 3)]


def _beyond_chance(slope: Slope) -> float:
    """Its size, or 0 if the errors of simulation can explain it."""
    size, noise = abs(slope[0]), error(slope[1], _SURE)
    return size if noise and size > max(noise.below, noise.above) else 0


def _weighted(weights: Sequence[float], slopes: Sequence[Slope]) -> Slope:
    """A sum of slopes, in whose terms each model stands once."""
    pairs = list(zip(weights, slopes, strict=True))
    terms = [(share * weight, x) for share, (_, own) in pairs for weight, x in own]
    models = {id(x): x for _, x in terms}.values()
    merged = [(sum(weight for weight, y in terms if y is x), x) for x in models]
    return sum(share * value for share, (value, _) in pairs), [term for term in merged if term[0]]
