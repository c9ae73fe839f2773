"""The shares of the outages and the downtime by the event that began them, and the likeliest
sequences: ordinary measures of a model with an observer."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from spn.analysis import standard
from spn.analysis.shares import Share, Shares, within
from spn.errors import Problem, Refusal
from spn.exact import whole
from spn.exact.limits import Limits, OutOfTime
from spn.exact.values import Missing, Solved, complement
from spn.model import Measure, Metric, Model
from spn.model.measures import mean
from spn.model.rewards import TIME, Entries, Rate
from spn.results import Report, Result
from spn.runs.driver import Driver
from spn.runs.settings import Settings
from spn.structure import start
from spn.structure.draws import as_cases
from spn.structure.outages.observer import START, observed
from spn.structure.outages.sequences import FailureSequence, Step, likely_sequences
from spn.structure.proofs import Proofs
from spn.structure.reduction import relevant_part
from spn.studies.causes.failure import Failure

_SPARE = 5  # sequences measured beyond those listed, since the search ranks them only roughly
_CHEAP_STATES, _CHEAP_SECONDS = 200_000, 20
Cause = int | FailureSequence
Table = dict[str, dict[Cause, Share]]  # for each total


class Outages:
    """`totals` are the metrics that are shared out, by their keys in a report. The first counts."""

    def __init__(self, model: Model, failure: Failure, listed: int) -> None:
        self.failure, self.failed, self.listed = failure, failure.condition, listed
        self.totals = _totals(failure)
        measures = [total.expression for total in self.totals.values()]
        self.model = relevant_part(replace(model, metrics=tuple(self.totals.values())), measures)
        self.times = () if failure.time is None else (failure.time,)
        horizon, count = math.inf if failure.time is None else failure.time, listed + _SPARE
        found = likely_sequences(self.model, self.failed, horizon, count) if listed else ([], False)
        self.sequences, self.cut_short = found

    def report(self, method: str, settings: Settings) -> Report:
        reasons = []
        if method == "exact":
            limits = Limits(settings.max_states, settings.max_time, cores=settings.cores)
            return self._solved(limits, settings)
        if method == "auto":
            seconds = min((settings.max_time or math.inf) / 3, _CHEAP_SECONDS)
            limits = Limits(min(settings.max_states, _CHEAP_STATES), seconds, cores=settings.cores)
            try:
                return self._solved(limits, settings)
            except Refusal as refusal:
                reasons.append(f"there is no quick exact solution, as {refusal.problems[0].cause}")
        if Proofs(self.model).constant(self.failed) == 0:
            zeros = (Result(x.name, "", 0.0, time=self.failure.time) for x in self.totals.values())
            report = Report(self.model, "causes", "exact", tuple(zeros), "exact")
            return self._with(replace(report, warnings=self.model.warnings), {"outages": {}})
        return self._simulated(method, settings, reasons)

    def _solved(self, limits: Limits, settings: Settings) -> Report:
        began, work, table = time.perf_counter(), whole.Work(), Table()
        start.check(self.model)
        found = self._solve([], table, limits, work)
        # The sequences are now known to be within reach, and so may take longer.
        limits = replace(
            limits, seconds=limits.seconds and max(limits.seconds, settings.max_time / 2)
        )
        try:
            if self.sequences:
                few = replace(limits, states=min(limits.states, 20 * work.states + 10_000))
                self._solve(self.sequences, table, few, work)
        except OutOfTime:
            raise
        except Refusal:  # each multiplies the states
            for sequence in self.sequences:
                self._solve([sequence], table, replace(limits, states=settings.max_states), work)
        results = [_result(x, found[x.measures[0]], self.failure) for x in self.totals.values()]
        seconds = time.perf_counter() - began
        report = Report(
            *(self.model, "causes", "exact", tuple(results), "exact"),
            complete=all(result.converged for result in results),
            settings={"max_states": settings.max_states, "max_time": settings.max_time},
            seconds={"compile": work.compiling, "run": seconds - work.compiling},
            warnings=self.model.warnings,
            details={"states": work.states}
            | ({"process": "Markov regenerative"} if work.regenerative else {}),
        )
        return self._with(report, table)

    def _solve(
        self, sequences: Sequence[FailureSequence], table: Table, limits: Limits, work: whole.Work
    ) -> Mapping[Measure, Solved]:
        """Add to `table` the shares of `sequences`, or without any, those of the events."""
        seen = observed(self.model, self.failed, sequences, listed=True)
        causes: Sequence[Cause] = sequences or list(seen.events)
        conditions = seen.sequences or list(seen.events.values())
        keys = list(self.totals)[: 1 if sequences else None]
        totals = {key: self.totals[key].measures[0] for key in keys}
        measures = {
            key: [total, *(within(total, self.failed, x) for x in conditions)]
            for key, total in totals.items()
        }
        question = whole.Question(None if self.failure.analysis == "stationary" else self.times)
        every = [measure for own in measures.values() for measure in own]
        found = whole.solve(as_cases(seen.model), every, question, limits, work)
        for key, own in measures.items():
            total, *parts = (_number(found[measure]) for measure in own)
            slack = sum(bound for measure in own for bound in found[measure].bounds)
            if not sequences and abs(sum(parts) - total) > 1e-7 * total + slack:
                raise Refusal(Problem("events that tie restore the service for no time"))
            shares = (Share(min(max(x / total, 0), 1)) for x in parts if total > 0)
            table.setdefault(key, {}).update(zip(causes, shares, strict=False))
        return found

    def _simulated(self, method: str, settings: Settings, reasons: Sequence[str]) -> Report:
        for variable in self.model.variables if self.failure.analysis == "stationary" else ():
            if variable.kind == "random":
                cause = f"'{variable.name}' is drawn once for each run, and there are few long runs"
                raise Refusal.at(variable.position, cause, "Give it one value, or give --at.")
        seen = observed(self.model, self.failed, self.sequences, listed=False)
        causes: list[Cause] = [*seen.events, *self.sequences]
        conditions, analysis = [*seen.events.values(), *seen.sequences], self.failure.analysis
        driver = Driver(replace(settings, complement=False))  # it is the failures that count
        run = Shares(seen.model, driver, analysis, method, self.times, self.failed, conditions)
        report = run.conduct()
        table = {
            key: dict(zip(causes, run.shares.get(total.name, ()), strict=False))
            for key, total in self.totals.items()
        }
        used = [job.method for job in run.weighted.values()] or [standard.DEFAULT[analysis]]
        why = "; ".join([*reasons, *run.planner.reasons]) if method == "auto" else ""
        details = {k: x for k, x in report.details.items() if k != "plainly_simulated"}
        details = {"chosen_because": why, **details} if why else details
        return self._with(replace(report, method=used[0], details=details), table)

    def _with(self, report: Report, table: Table) -> Report:
        """With the user's own metric, and the lists of events and sequences."""
        known = [shares for shares in table.values() if shares]
        found = {e: [x[e].value for x in known] for x in known[:1] for e in x if isinstance(e, int)}
        events = [
            {
                "name": None if e == START else self.model.events[e].name,
                **{key: _entry(shares.get(e)) for key, shares in table.items()},
            }
            for e in sorted(found, key=lambda e: [-round(x, 12) for x in found[e]] + [-found[e][0]])
            if any(found[e])
        ]
        counted = next(iter(table.values()))
        seen = [x for x in self.sequences if x in counted and counted[x].value > 0]
        sequences = [
            {
                "events": list(map(self._step, x.steps)),
                "given": [self._given(*pair) for pair in x.given],
                "share": _entry(counted[x]),
            }
            for x in sorted(seen, key=lambda x: -float(f"{counted[x].value:.9g}"))[: self.listed]
        ]
        results = dict(zip(self.totals, report.results, strict=True))
        key, scale = _source(self.failure)
        own = self.failure.result(results[key], scale)
        if scale == 1 and (own.probability or own.value == results[key].value):
            del results[key]
        details = {"events": events, "sequences": sequences, **report.details}
        details["search_cut_short"] = self.cut_short
        return replace(report, results=(own, *results.values()), details=details, history=())

    def _step(self, step: Step) -> str:
        name = self.model.events[step[0]].name
        return name if step[1] is None else f"{name} (case {step[1] + 1})"

    def _given(self, v: int, value: float) -> str:
        variable = self.model.variables[v]
        return f"{'#' * (variable.kind == 'place')}{variable.name} = {variable.show(value)}"


def _totals(failure: Failure) -> dict[str, Metric]:
    failed, measure = failure.condition, failure.measure
    if measure.stop is not None:
        first = Measure(Rate(failed), stop=failed, instant=True) if measure.timed else measure
        found = {"failures": ("Probability of failure", first)}
    elif failure.time is None:
        found = {
            "outages": ("Frequency of outages", Measure(Entries(failed), per=TIME)),
            "downtime": ("Fraction of time down", mean(failed)),
        }
    else:
        found = {
            "outages": ("Number of outages", Measure(Entries(failed))),
            "downtime": ("Total downtime", Measure(Rate(failed))),
        }
        found |= {"down": ("Probability of being down", mean(failed))} if measure.instant else {}
    return {key: Metric(name, "", x) for key, (name, x) in found.items()}


def _source(failure: Failure) -> tuple[str, float]:
    """The total from which the metric follows, and what that is to be multiplied by."""
    measure, per_time = failure.measure, 1 / failure.time if failure.time else 1
    if measure.stop is not None:
        return "failures", 1
    if isinstance(measure.reward, Entries):
        return "outages", per_time
    return ("down", 1) if measure.instant and failure.time is not None else ("downtime", per_time)


def _entry(share: Share | None) -> dict[str, Any]:
    return {"value": share and share.value, "interval": share and share.interval}


def _number(solved: Solved) -> float:
    return 0.0 if isinstance(value := solved.values[0], Missing) else float(value)


def _result(total: Metric, solved: Solved, failure: Failure) -> Result:
    if isinstance(value := solved.values[0], Missing):
        return Result(total.name, "", None, None, False, failure.time)
    details = {"complement": complement(value)} if total.probability and value > 0.5 else {}
    details |= {"error_bound": solved.bounds[0]} if any(solved.bounds) else {}
    return Result(
        total.name, "", float(value), None, True, failure.time, total.probability, details=details
    )
