"""A comparison: the difference that a second model makes to each metric, and a verdict."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from spn.analysis.methods import settings_from
from spn.analysis.sequential.stopping import allowances, shortfall
from spn.errors import ModelError, UsageError, listing
from spn.formats import Params, revise
from spn.model import Model
from spn.results import Report, Result
from spn.runs.settings import Settings
from spn.runs.tasks import opened
from spn.studies import paired
from spn.studies.contrasts import Contrast, Finding, Key, Observed, change, error
from spn.studies.study import Question, label, parameters

_SOLVER = 1e-9  # relative; exact values that are closer than this may differ only by rounding
_UNDECIDED = "no clear difference"


def compare(
    first: Model,
    second: Model | None = None,
    *,
    versus: Params | None = None,
    analysis: str | None = None,
    method: str | None = None,
    at: float | Iterable[float] = (),
    until: str | None = None,
    **settings: Any,
) -> Report:
    """Each metric of `second` less the one of that name in `first`, on common random numbers.

    `versus` sets parameters of the second model, which is otherwise the first if none is given.
    A result's `details` has the `first` and `second` values, the `verdict` and `variance_ratio`.
    """
    if second is None and not versus:
        raise UsageError("nothing to compare with: give a second model, or other parameters")
    if not isinstance(second, Model | None):
        raise UsageError("the second model must be a model; give parameters as versus={…}")
    second = revise(second or first, versus) if versus else second or first
    question = Question.about(first, analysis, method, at, until)
    given = settings_from({**settings, "streams": settings.get("streams") or paired.STREAMS})
    comparison = Comparison(first, second)
    with opened(given, [first, second], question.request("compare")) as ready:
        report = paired.conduct(comparison, question, ready)
    if not report.results and report.complete:
        raise _nothing_in_common(first, second)
    return replace(
        report,
        model=first,
        rival=second,
        settings={**report.settings, **question.as_dict()},
        warnings=tuple(dict.fromkeys([*report.warnings, *second.warnings])),
        details={**_sides(first, second), **report.details},
    )


class Comparison(Contrast):
    """The run ends when both values and their difference are known to the allowed error of the
    larger value. The difference has no say in that, so stopping favours no verdict."""

    analysis = "compare"

    def __init__(self, first: Model, second: Model) -> None:
        names = [{metric.name: metric for metric in model.metrics} for model in (first, second)]
        common = names[0].keys() & names[1].keys()
        if not common and (names[0] or names[1]):
            raise _nothing_in_common(first, second)
        lone = [name for side in names for name in side if name not in common]
        self.notes = [f"Skipped {listing(lone)}: only in one of the models."] if lone else []
        self.models = {
            name: replace(model, metrics=tuple(m for m in model.metrics if m.name in common))
            for name, model in (("First", first), ("Second", second))
        }
        same = (first.variables, first.events) == (second.variables, second.events)
        self._identical = {name for name in common if same and names[0][name] == names[1][name]}

    def share_of_error(self) -> float:
        return math.sqrt(1 / 2)

    def doubted(self, result: Result) -> Result:
        if result.details["verdict"] == "identical":
            return result
        return replace(result, details={**result.details, "verdict": "unknown"})

    def failed(self, name: str, error: ModelError) -> None:
        *others, last = error.problems
        hint = f"{last.hint}\nThis is in the {name.lower()} model."
        raise type(error)(*others, replace(last, hint=hint)) from None

    def findings(
        self, observed: Mapping[str, Mapping[Key, Observed]], settings: Settings
    ) -> list[Finding]:
        a, b = observed.values()
        pairs = [(a[key], b[key]) for key in a if key in b]
        allowed = (allowances([pair[i].result for pair in pairs], settings) for i in (0, 1))
        findings = []
        for (first, second), *limits in zip(pairs, *allowed, strict=True):
            result, enough = self._difference(first, second, settings.confidence), max(limits)
            excess = max(shortfall(x, enough) for x in (first.result, second.result, result))
            findings.append(Finding(result, list(self.models), excess))
        return findings

    def _difference(self, first: Observed, second: Observed, confidence: float) -> Result:
        a, b = first.result, second.result
        exact, interval, ratio, verdict = first.exact and second.exact, None, None, "unknown"
        value = None if a.value is None or b.value is None else change(a, b)
        if value is not None and a.name in self._identical:
            value, b, exact, verdict = 0.0, a, True, "identical"
        elif value is not None and exact:
            size = max(
                min(abs(x.value or 0), x.details.get("complement", math.inf)) for x in (a, b)
            )
            verdict = "equal" if abs(value) <= _SOLVER * size else _direction(value)
        elif value is not None and (found := error([(-1, first), (1, second)], confidence)):
            interval, ratio = found.around(value), found.ratio
            verdict = _UNDECIDED if interval[0] <= 0 <= interval[1] else _direction(value)
        sides = {"first": _side(a), "second": _side(b)}
        details = {**sides, "verdict": verdict, "variance_ratio": ratio}
        return Result(a.name, a.expression, value, interval, exact, a.time, details=details)


def _direction(difference: float) -> str:
    return f"second is {'higher' if difference > 0 else 'lower'}"


def _side(result: Result) -> dict[str, Any]:
    return {"value": result.value, "interval": result.interval, **result.details}


def _sides(first: Model, second: Model) -> dict[str, str]:
    """What tells the two apart: their files, and the parameters that differ."""
    models, values = (first, second), [parameters(first), parameters(second)]
    differing = [name for name, x in values[0].items() if values[1].get(name, x) != x]
    paths = [model.source.path or model.name for model in models]
    names = [
        [path] * (paths[0] != paths[1] or not differing)
        + [label({name: own[name] for name in differing})] * bool(differing)
        for path, own in zip(paths, values, strict=True)
    ]
    return {"first": ", ".join(names[0]), "second": ", ".join(names[1])}


def _nothing_in_common(first: Model, second: Model) -> ModelError:
    names = [listing(m.name for m in model.metrics) or "none" for model in (first, second)]
    hint = f"The first has {names[0]}; the second has {names[1]}. Rename them, or use --metric."
    return ModelError.at(None, "the models have no metric in common to compare", hint)
