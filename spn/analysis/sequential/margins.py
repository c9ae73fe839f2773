"""How far what a run has not seen could move its results: how often each risk may occur, times the
impact of one occurrence.

Where that is small beside the precision, the interval is widened by it. Otherwise the run goes on.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from spn.analysis.sequential import stopping
from spn.analysis.sequential.stopping import RARE_ADVICE, Assessment, Obstacle
from spn.analysis.sequential.unseen import Risk
from spn.errors import listing
from spn.model import Measure, Metric
from spn.model.expressions import Undefined, evaluate
from spn.results import Result
from spn.stats.intervals import Floats
from spn.structure.intervals import INF

_HIDDEN = 3  # occurrences that may be expected of what a run did not see: the rule of three


def margin(risks: Sequence[Risk], measure: Measure) -> Floats | float:
    """How far `risks` together can have put `measure` off."""
    own = sorted((r for r in risks if measure in r.impact), key=lambda r: -r.impact[measure].max())
    total: Floats | float = 0.0
    variance: Floats | float = 0.0
    hidden = float(_HIDDEN)
    with np.errstate(over="ignore"):
        for risk in own:
            impact, share = risk.impact[measure], min(risk.most, INF if risk.certain else hidden)
            hidden -= 0 if risk.certain else share
            total = total + (share * impact if share else 0)
            variance = variance + (risk.seen * impact**2 if risk.seen >= 0.5 else 0)
    return total + 2 * variance**0.5


def shift(
    metric: Metric,
    values: Mapping[Measure, Floats],
    margins: Mapping[Measure, Floats | float],
    k: int,
) -> float:
    """How far off `metric` can be at its k-th point, if its measures are off by their margins."""

    def at(x: Floats | float) -> float:
        return float(x if np.ndim(x) == 0 else np.asarray(x)[min(k, np.size(x) - 1)])

    here, total = {m: at(values[m]) for m in metric.measures}, 0.0
    for m in here:
        if not (size := at(margins.get(m, 0.0))):
            continue
        ends = np.clip(
            [here[m] - size, here[m] + size], *((0, 1) if m.probability else (-INF, INF))
        )
        found = [_value(metric, {**here, m: x}) for x in (here[m], *ends.tolist())]
        gaps = [abs(x - found[0]) for x in found[1:] if not math.isnan(x)]
        total += size if m == metric.expression else max(gaps, default=INF)
    return INF if math.isnan(total) else total


def _value(metric: Metric, values: Mapping[Measure, float]) -> float:
    try:
        return evaluate(metric.expression, (), values.__getitem__)
    except Undefined:
        return math.nan


def allow_for(
    risks: Sequence[Risk],
    assessment: Assessment,
    metrics: Sequence[Metric],
    values: Mapping[Measure, Floats],
    tolerated: Sequence[float],
    effort: int,
) -> None:
    """Widen the intervals of `metrics` by what `risks` could change, or raise an obstacle where
    that is more than is `tolerated`. `values` are those of all measures, at each point."""
    results, slight = assessment.results, list[Risk]()
    for metric in metrics:
        places = [i for i, result in enumerate(results) if result.name == metric.name]
        own = [r for r in risks if r.impact.keys() & metric.measures]
        unsure = [i for i in places if results[i].value is not None and not _exact(results[i])]
        if not (unsure and values.keys() >= set(metric.measures)):
            continue
        margins = {m: margin(own, m) for m in metric.measures}
        shifts = {i: shift(metric, values, margins, i - places[0]) for i in unsure}
        excess = {i: x / tolerated[i] if tolerated[i] else x and INF for i, x in shifts.items()}
        worst = max(excess, key=excess.__getitem__)
        doubts = [o for o in assessment.obstacles if o.name == "rare-metric"]
        doubts = [o for o in doubts if places[0] in (o.affects or ())]
        if excess[worst] <= 1 and (own or not doubts):
            assessment.obstacles = [o for o in assessment.obstacles if o not in doubts]
            slight += own
            for i, x in shifts.items():
                results[i] = _widened(results[i], x) if own else results[i]
        elif not doubts:

            def alone(risk: Risk, metric: Metric = metric, k: int = worst - places[0]) -> float:
                return shift(metric, values, {m: margin([risk], m) for m in risk.impact}, k)

            sizes = sorted(((alone(risk), risk) for risk in own), key=lambda pair: -pair[0])
            large = [risk for size, risk in sizes if size >= min(sizes[0][0], tolerated[worst]) / 4]
            firm = sizes[0][0] > tolerated[worst]
            obstacle = _obstacle(metric, large, excess[worst], firm, effort)
            assessment.obstacles.append(replace(obstacle, affects=places))
    if any(obstacle.affects is None for obstacle in assessment.obstacles):
        return  # no interval can be vouched for
    if names := list(dict.fromkeys(r.name for r in slight if r.reason == "min-firings")):
        counted = {name.rpartition(" (")[0] for name in names}
        names = [name for name in names if name not in counted]
        assessment.notes.append(
            f"Seldom or never seen, but too slight to matter: {listing(names)}. The intervals "
            "allow for their effect."
        )
    if still := {m for r in slight if r.reason == "rare-metric" for m in r.impact}:
        names = [metric.name for metric in metrics if still.intersection(metric.measures)]
        assessment.notes.append(
            f"A term of {listing(names)} hardly ever changed. The intervals allow for changes too "
            "rare to have been seen."
        )


def _exact(result: Result) -> bool:
    return result.converged and result.interval is None


def _widened(result: Result, by: float) -> Result:
    assert result.value is not None
    low, high = result.interval or (result.value, result.value)
    low, high = low - by, high + by
    return replace(
        result, interval=(max(low, 0), min(high, 1)) if result.probability else (low, high)
    )


def _obstacle(
    metric: Metric, risks: Sequence[Risk], excess: float, firm: bool, effort: int
) -> Obstacle:
    """`firm` says that the first of `risks` is too large by itself."""
    first, patience = risks[0], 10 * stopping.EXTRA_EFFORT
    if first.reason == "rare-metric":
        how = f"changed only {2 * first.seen:.0f} times" if first.seen else "never changed"
        message = (
            f"In {metric.name}, {first.name} {how}, so the value may miss its effect. {RARE_ADVICE}"
        )
    else:
        names = listing(dict.fromkeys(risk.name for risk in risks if risk.reason == first.reason))
        message = (
            f"Seen too seldom: {names}. {metric.name} may miss their effect. Check the model, or "
            f"give --min-firings 0 if they do not matter. {RARE_ADVICE}"
        )
    never = firm and first.most * patience < _HIDDEN * effort  # the model says so already
    slow = stopping.beyond_hope(first.seen, first.needed, effort)
    hopeless = never or (slow and (excess > 10 or effort >= patience))
    return Obstacle(first.reason, message, hopeless)
