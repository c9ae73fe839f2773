"""Rare measures by weighted jobs, and all other metrics by plain simulation, under one rule."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from spn.analysis.metrics import applicable, measures_of, times_of
from spn.analysis.rare.jobs import Job, Ordinary, Weighted
from spn.analysis.rare.targets import Survey
from spn.analysis.results import Result
from spn.analysis.running import diagnosis, estimates
from spn.analysis.running.driver import Driver
from spn.analysis.running.estimates import Estimate
from spn.analysis.running.sequential import ENOUGH_CHANGES, Assessment, Experiment, Obstacle
from spn.analysis.stationary.batch_means import BatchMeans
from spn.analysis.stationary.steady import MIN_FIRINGS
from spn.analysis.transient.curves import may_be_instant
from spn.analysis.transient.replications import Transient
from spn.analysis.transient.sample import Sample
from spn.engine.rare.branching import Quest
from spn.errors import listing
from spn.model import Measure, Metric, Model
from spn.model.expressions import Const, Undefined
from spn.stats import series

Planner = Callable[[Quest, str, int], Weighted | None]  # given a name, and a family of seeds
_BATCHES = 8  # of each stream
_FEW = 30  # hits at one point of a curve


class Rare(Experiment):
    """`plan` prepares the job for a quest, or leaves it to plain simulation."""

    def __init__(
        self,
        model: Model,
        driver: Driver,
        analysis: str,
        method: str,
        times: Sequence[float],
        plan: Planner,
    ) -> None:
        super().__init__(model, driver)
        self.analysis, self.method, self.times, self._plan = analysis, method, times, plan
        self.metrics, self.notes = applicable(model, analysis, bool(times))
        self.weighted: dict[Quest, Weighted] = {}
        self.plain: BatchMeans | Transient | None = None
        self._names: dict[Quest, str] = {}
        self._jobs: dict[Measure, Job] = {}
        self._survey: Survey | None = None
        self._rare: list[Metric] = []
        self._wanting: list[Job] = []
        self._plain_wanted = self._plain_has_budget = True

    def _prepare(self) -> Survey:
        model, driver = self.model, self.driver
        times = None if self.analysis == "stationary" else self.times
        survey = Survey(model, driver, measures_of(self.metrics), times)
        for metric in self.metrics:
            for measure in metric.measures:
                if not (target := survey.targets.get(measure)):
                    continue
                if target.quest not in self._names:
                    self._names[target.quest] = metric.name
                    if job := self._plan(target.quest, metric.name, 200 + 2 * len(self._names)):
                        job.begin()
                        self.weighted[target.quest] = job
                if target.quest in self.weighted:
                    self._jobs[measure] = self.weighted[target.quest]
        self._rare = [m for m in self.metrics if self._jobs.keys() & m.measures]
        beside = [m for m in measures_of(self._rare) if m not in (*self._jobs, *survey.proved)]
        if beside:
            self._jobs |= dict.fromkeys(beside, Ordinary(model, driver, beside, times))
        if others := tuple(m for m in self.metrics if m not in self._rare):
            self.plain = self._plain_experiment(replace(model, metrics=others))
        if drawn := sorted({name for job in self.weighted.values() for name in job.left_alone}):
            self.notes.append(
                "Drawn as in a plain run, so the effect of very unlikely values may be missing: "
                f"{listing(drawn)}."
            )
        self._wanting = list(dict.fromkeys(self._jobs.values()))
        return survey

    def _plain_experiment(self, model: Model) -> BatchMeans | Transient:
        if self.analysis == "sample":
            return Sample(model, self.driver)
        if self.analysis == "transient":
            return Transient(model, self.driver, self.times)
        experiment = BatchMeans(model, self.driver)
        experiment.least = 0  # a rare transition would never meet it; see `check_last`
        return experiment

    def extend(self) -> bool:
        self._survey = self._survey or self._prepare()
        budget = bool(self.settings.max_firings or self.settings.replications)
        jobs = list(dict.fromkeys(self._jobs.values()))
        for job in jobs if budget else self._wanting:
            if job.budget_left() != 0:
                job.grow()
        if self.plain and self._plain_has_budget and (budget or self._plain_wanted):
            self._plain_has_budget = self.plain.extend()
        more = any(job.budget_left() != 0 for job in jobs)
        return more or bool(self.plain and self._plain_has_budget)

    def assess(self, final: bool) -> Assessment:
        if self._survey is None:
            nothing = [x for metric in self.metrics for x in self._blank(metric)]
            short = Obstacle(
                "too-short", "The run ended before its pilot had reached the rare event."
            )
            return Assessment(nothing, [short], ripe=False)
        whole, self._wanting = Assessment([], details=self._details()), []
        own = self.plain.assess(final or not self._plain_has_budget) if self.plain else None
        places: list[int] = []  # of the plain results, among all
        for metric in self.metrics:
            first = len(whole.results)
            if own and metric not in self._rare:
                whole.results += [r for r in own.results if r.name == metric.name]
                places += range(first, len(whole.results))
                continue
            jobs = list(dict.fromkeys(self._jobs[m] for m in metric.measures if m in self._jobs))
            results, obstacles = self._estimate(metric, jobs)
            whole.results += results
            whole.obstacles += [
                replace(o, affects=range(first, first + len(results))) for o in obstacles
            ]
            ripe = all(job.ripe for job in jobs)
            whole.ripe &= ripe
            if not ripe or self._unfinished(results, obstacles):
                self._wanting += [job for job in jobs if job not in self._wanting]
        if own:
            self._plain_wanted = not own.ripe or self._unfinished(own.results, own.obstacles)
            self._own, self._places = own, places
            self._adopt(whole, own.obstacles)
            whole.notes += own.notes
            whole.ripe &= own.ripe
            if not self._rare:
                whole.details |= own.details
        return whole

    def shortfalls(self, results: Sequence[Result]) -> list[float]:
        def sharp(result: Result) -> Result:
            limits = result.details.get("complement_interval")
            return replace(result, interval=tuple(limits)) if limits else result

        return super().shortfalls([sharp(result) for result in results])

    def _adopt(self, whole: Assessment, obstacles: Sequence[Obstacle]) -> None:
        for obstacle in obstacles:
            if obstacle.affects is not None:
                obstacle = replace(obstacle, affects=[self._places[i] for i in obstacle.affects])
            whole.obstacles.append(obstacle)

    def _unfinished(self, results: Sequence[Result], obstacles: Sequence[Obstacle]) -> bool:
        lost = {i for o in obstacles if o.hopeless for i in o.affects or range(len(results))}
        short = any(x > 1 and i not in lost for i, x in enumerate(self.shortfalls(results)))
        return short or not all(obstacle.hopeless for obstacle in obstacles)

    @property
    def _calm_start(self) -> bool:
        fixed = all(isinstance(variable.initial, Const) for variable in self.model.variables)
        return fixed and not any(map(may_be_instant, self.model.events))

    def _blank(self, metric: Metric) -> list[Result]:
        return [estimates.result(metric, None, None, time) for time in self._times(metric)]

    def _times(self, metric: Metric) -> Sequence[float | None]:
        return times_of(metric, self.times if self.analysis == "transient" else ())

    def _estimate(self, metric: Metric, jobs: Sequence[Job]) -> tuple[list[Result], list[Obstacle]]:
        """Jobs are independent, so their batches may be paired off in any way."""
        assert self._survey
        count = min(_BATCHES, *(job.batches.count for job in jobs))
        if count * self.settings.streams < 4:
            return self._blank(metric), [Obstacle("too-short", "The run was too short.")]
        rows = {job: series.regroup(job.batches.rows, count) for job in jobs}
        like, curves = rows[jobs[0]], dict[Measure, list[Estimate | None]]()
        for m in metric.measures:
            if job := self._jobs.get(m):
                curves[m] = job.parts(m, self._survey.targets.get(m), rows[job])
            else:
                curves[m] = [estimates.known(self._survey.proved[m], like)]
        obstacles = [doubt for job in jobs if (doubt := job.doubt(metric.name))]
        for m in metric.measures:
            changes = max((part.changes for part in curves[m] if part), default=0)
            if isinstance(job := self._jobs.get(m), Ordinary) and changes < ENOUGH_CHANGES:
                effort = job.batches.effort
                obstacles.append(diagnosis.too_few_changes(metric.name, changes, False, effort))
        found: dict[int, tuple[Estimate, tuple[float, float]]] = {}
        serial = any(job.serial for job in jobs)
        for k in range(len(self._times(metric))):
            parts = {m: curve[min(k, len(curve) - 1)] for m, curve in curves.items()}
            try:
                estimate = estimates.combine(metric, parts, like)
            except Undefined as error:
                failure = error
                continue
            limits, correlated = self._interval(estimate, serial)
            found[k] = (
                estimate,
                estimates.over_steps(metric, parts, limits, self.settings.confidence),
            )
            if correlated and not obstacles:
                message = f"Successive batches of {metric.name} are still correlated. Run longer."
                obstacles.append(Obstacle("correlation", message))
        if not found:
            effort = max(job.batches.effort for job in jobs)
            return self._blank(metric), obstacles or [
                diagnosis.no_value(metric.name, failure, effort)
            ]
        return self._results(metric, found, serial), obstacles

    def _results(
        self,
        metric: Metric,
        found: Mapping[int, tuple[Estimate, tuple[float, float]]],
        serial: bool,
    ) -> list[Result]:
        """A point of a curve with few hits may have missed some, as heavy as those at the best."""
        times = self._times(metric)
        best = max((estimate for estimate, _ in found.values()), key=lambda x: x.changes)
        size = float(abs(best.residuals).mean()) / math.sqrt(best.residuals.size)
        margin = 3 * min(size, size * size / best.scale if best.scale else size)
        results = [replace(result, converged=True) for result in self._blank(metric)]
        for k, (estimate, (low, high)) in found.items():
            if times[k] == 0 and not estimate.changes and self._calm_start:
                results[k] = estimates.result(metric, replace(estimate, exact=True), None, 0.0)
                continue
            if estimate.changes < _FEW:
                low, high = estimates.within_range(estimate, low - margin, high + margin)
            results[k] = estimates.result(metric, estimate, (low, high) if size else None, times[k])
            if size and (small := results[k].details.get("complement")) is not None:
                # Within 1e-15 of 1, only the complement can show its interval.
                other = replace(estimate, value=small, residuals=-estimate.residuals)
                other = replace(other, complement=estimate.value)
                low, high = self._interval(other, serial)[0]
                extra = margin * (estimate.changes < _FEW)
                limits = [max(low - extra, 0), high + extra]
                results[k] = replace(
                    results[k], details={"complement": small, "complement_interval": limits}
                )
        return results

    def _interval(self, estimate: Estimate, serial: bool) -> tuple[tuple[float, float], bool]:
        batches, confidence = estimate.residuals, self.settings.confidence
        r = max(series.autocorrelation(batches), 0) if serial else 0
        if correlated := r > 0.1 + 2 / math.sqrt(batches.size):
            batches, r = batches.mean(axis=1) if len(batches) > 3 else batches, 0
        inflation = math.sqrt((1 + r) / (1 - min(r, 0.9)))
        return estimates.interval(estimate, batches, confidence, inflation), correlated

    def _details(self) -> dict[str, Any]:
        """The first rare event in full and the others in brief; `rare_events` has all in full."""
        found = [
            {"metric": self._names[quest], "method": job.method, **job.details()}
            for quest, job in self.weighted.items()
        ]
        details: dict[str, Any] = {}
        if found:
            details = {k: v for k, v in found[0].items() if k not in ("metric", "method")}
            details["rare_events"] = found
        if len(found) > 1:
            brief = "{metric} ({method}, effective sample size {effective_sample_size:,})"
            others = [brief.format_map(entry) for entry in found[1:]]
            details = {"figures_for": found[0]["metric"], **details, "also_rare": others}
        if self.plain:
            details["plainly_simulated"] = [metric.name for metric in self.plain.metrics]
        return details

    def check_last(self, assessment: Assessment) -> None:
        """Firings in branches count towards the minimum, which plainly simulated metrics need."""
        if self._survey is None:
            return
        streams = [job.streams for job in dict.fromkeys(self._jobs.values())]
        if self.plain:
            known = len(self._own.obstacles)
            self.plain.check_last(self._own)
            self._adopt(assessment, self._own.obstacles[known:])
            self._plain_wanted |= len(self._own.obstacles) > known
            assessment.details |= {
                k: v for k, v in self._own.details.items() if k == "distributions"
            }
            streams.append(self.plain.streams)
        counts = sum(
            (each.last["counts"].sum(axis=0) for each in streams), np.zeros(len(self.model.events))
        )
        known, given, effort = (
            len(assessment.obstacles),
            self.settings.min_firings,
            self.driver.firings,
        )
        least = MIN_FIRINGS if given is None and self.plain else given
        if least and self.analysis == "stationary":
            proofs = cache(partial(diagnosis.proofs, self.model, streams[-1].last["state"]))
            diagnosis.check_firings(assessment, self.model, counts, least, effort, proofs)
        elif given != 0 and self.weighted:  # cases are tilted, but lifetimes may be left as drawn
            diagnosis.check_branches(assessment, self.model, counts, effort, cases=False)
        if len(assessment.obstacles) > known:
            self._wanting, self._plain_wanted = list(dict.fromkeys(self._jobs.values())), True

    def advice(self, slow: Sequence[Result]) -> str:
        return "Raise --max-time or --max-error."
