"""Transient analysis by independent replications.

It takes any model, and gives its measures at set times or when a condition first holds.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from spn.analysis import distributions
from spn.analysis.metrics import applicable, measures_of, times_of
from spn.analysis.sequential import diagnosis, estimates, margins, quantiles, unseen
from spn.analysis.sequential.batches import FEWEST, Batches
from spn.analysis.sequential.estimates import Estimate
from spn.analysis.sequential.impact import Record
from spn.analysis.sequential.stopping import (
    ENOUGH_CHANGES,
    Assessment,
    Experiment,
    Obstacle,
    shortfalls,
)
from spn.analysis.transient.curves import Curves
from spn.engine.programs.curves import MANY_POINTS, CurveReplications
from spn.engine.programs.transient import PATIENCE, Replications
from spn.engine.status import Status
from spn.errors import UsageError
from spn.model import Measure, Metric, Model
from spn.model.expressions import ZERO, Expr, op, substitute, walk
from spn.model.rewards import Reward
from spn.results import Result
from spn.runs.driver import Driver
from spn.stats.intervals import Floats
from spn.structure.proofs import Proofs
from spn.structure.subject import Subject

_MOST_RESULTS, _MOST_QUANTILES = 20_000, 250
_SETTLING = 1 << 24  # firings, from which waiting for a condition is worth ending early
_MOST_TRAPS = 8
_PER_COLUMN = 500  # firings that take as long as to assess one


class Transient(Experiment):
    analysis, method = "transient", "replications"
    subject: Subject
    unit = 1  # replications that make one observation
    first_size = 1  # observations in each of the first rows

    def __init__(
        self, model: Model, driver: Driver, times: Sequence[float] = (), until: Expr | None = None
    ) -> None:
        super().__init__(model, driver)
        self.times, self.until = times, until
        timed = bool(times) or until is not None
        self.metrics, self.notes = applicable(model, self.analysis, timed)
        if len(times) * len(measures_of(self.metrics)) > _MOST_RESULTS:
            raise UsageError(f"more than {_MOST_RESULTS:,} results: ask for fewer times or metrics")
        ranked = [m for m in measures_of(self.metrics) if m.level and m.timed]
        if len(times) * len(ranked) > _MOST_QUANTILES:
            raise UsageError(f"more than {_MOST_QUANTILES} quantiles: ask for fewer times")
        self._unreached: dict[Measure, str] = {}
        self._traps = 0
        self._start()

    def make_kernel(self, measures: Sequence[Measure]) -> Replications:
        kind = Replications if len(self.times) < MANY_POINTS else CurveReplications
        return self.driver.kernel(
            kind, self.model, measures, self.times, self.until, keyed=self.settings.keyed
        )

    def make_curves(self) -> Curves:
        return Curves(self.kernel, self.settings)

    def _start(self) -> None:
        """Begin afresh, without the metrics that are known to have no value."""
        measures = measures_of(m for m in self.metrics if not self._unreached.keys() & m.measures)
        self.subject = Subject(self.model, measures, long_run=False)
        self.risks: list[unseen.Risk] = []
        self.kernel = self.driver.compile(lambda: self.make_kernel(self.subject.watched))
        self.curves = self.make_curves()
        self._settled: dict[Metric, list[Result]] = {}
        observations = (self.settings.replications or 0) // self.unit
        count = min(self.settings.streams, max(1, observations // FEWEST) if observations else 4096)
        self.streams = self.driver.streams(self.kernel, count)
        size = max(1, observations // (count * FEWEST * 8)) if observations else self.first_size
        self.batches = Batches(self.streams, size * self.unit, self._cheap_effort())

    def _cheap_effort(self) -> int:
        """Bins close in on a quantile only by small steps."""
        long_curve = len(self.times) >= MANY_POINTS and not self.kernel.quantiles
        return _PER_COLUMN * self.kernel.columns if long_curve else 0

    def extend(self) -> bool:
        self.batches.grow(self._budget_left())
        if self.streams.last.halted(Status.STUCK):
            self.driver.firings -= (
                self.streams.firings
            )  # how far the others got depends on the cores
            self._give_up_on_unreached()
            self._start()
        elif self._budget_left() and self.batches.effort < self.batches.cheap:
            return self.extend()  # within a budget, an assessment only shows the progress
        return self._budget_left() != 0

    def _budget_left(self) -> int | None:
        """In replications. A budget of firings ends with the replications that pass it."""
        settings, done, effort = self.settings, self.batches.units, self.batches.effort
        if settings.replications:
            return max(settings.replications - done, 0)
        if not settings.max_firings:
            return None
        if not done:
            return len(self.streams) * self.unit
        return (
            max(math.ceil((settings.max_firings - effort) * done / effort / self.unit), 0)
            * self.unit
        )

    def _give_up_on_unreached(self) -> None:
        last, kernel = self.streams.last, self.kernel
        stream = last.halted(Status.STUCK)[0]
        state, subject = last["state"][stream], int(last["subject"][stream, 0])
        goal = kernel.measures[subject].stop if subject >= 0 else self.until
        assert goal is not None
        where = self.model.describe(state)
        if last["steps"][stream, 0] < PATIENCE:
            reason = f"some runs never reach it. One ended in the dead state {where}"
        elif not _counts(goal) and diagnosis.proofs(self.model, state[None]).constant(goal) == 0:
            if subject >= 0 and kernel.measures[subject].instant and self._traps < _MOST_TRAPS:
                self._count_as_lost(kernel.measures[subject], state)
                return
            reason = f"some runs never reach it. It cannot be reached from {where}"
        else:
            reason = (
                f"some runs may never reach it. One had not after {PATIENCE:,} firings, at {where}"
            )
        lost = [kernel.measures[subject]] if subject >= 0 else kernel.timed
        self._unreached.update(dict.fromkeys(lost, reason))

    def _count_as_lost(self, reach: Measure, state: Floats) -> None:
        """The goal cannot follow `state`, so a run that gets there need not go on."""
        here = (
            op("=", self.model.var(i), float(state[i])) for i in range(len(self.model.variables))
        )
        ended = reach.replace(stop=op("or", reach.observed[-1], op("and", *here)))
        self.metrics = [
            replace(m, expression=substitute(m.expression, lambda x: ended if x == reach else None))
            for m in self.metrics
        ]
        self._traps += 1

    def assess(self, final: bool) -> Assessment:
        rows = self.batches.rows.reshape(-1, self.kernel.columns)
        self.curves.bins = self.batches.bins
        sufficient = self.batches.count >= FEWEST or not self.kernel.measures
        notes = diagnosis.negative_lifetimes(self.streams)
        assessment = Assessment([], [], notes, {"replications": self.batches.units}, sufficient)
        for metric in self.metrics:
            first, times = len(assessment.results), times_of(metric, self.times)
            obstacle = self._without_value(metric, len(rows) >= 2 and (sufficient or final))
            results = [estimates.result(metric, None, None, time) for time in times]
            if metric in self._settled:
                results = self._settled[metric]
            elif obstacle is None:
                results, obstacle = self.curves.estimate(metric, rows, self.batches.effort, notes)
            assessment.results += results
            if obstacle:
                assessment.obstacles.append(
                    replace(obstacle, affects=range(first, first + len(times)))
                )
        long_enough = self.batches.effort >= _SETTLING and self._budget_left() is None
        if sufficient and long_enough and self.kernel.timed and not self._settled:
            self._settle_untimed(assessment)
        return assessment

    def _settle_untimed(self, assessment: Assessment) -> None:
        """Waiting for a condition can cost far more than the rest, so end that when precise."""
        waiting = [m for m in self.metrics if set(self.kernel.untimed).intersection(m.measures)]
        found = {m: [r for r in assessment.results if r.name == m.name] for m in waiting}
        doubted = {
            assessment.results[i].name for o in assessment.obstacles for i in o.affects or ()
        }
        results = [result for each in found.values() for result in each]
        if (
            results
            and max(shortfalls(results, self.settings)) <= 1
            and not any(m.name in doubted for m in waiting)
        ):
            self._settled = found
            self.streams.write(self.kernel.content, 1)

    def _without_value(self, metric: Metric, enough: bool) -> Obstacle | None:
        for measure in metric.measures:
            if measure in self._unreached:
                what = "--until" if measure.timed else "a condition"
                message = (
                    f"{metric.name} has no value: it waits for {what}, and "
                    f"{self._unreached[measure]}. Ask for the chance with reach{{…}} or "
                    "reliability{…}. If it is only rare, try --method auto."
                )
                return Obstacle("unreached", message, hopeless=True)
        message = f"Too few replications ended to estimate {metric.name}."
        return None if enough else Obstacle("too-short", message)

    def check_last(self, assessment: Assessment) -> None:
        counts, effort = self.streams.last["counts"].sum(axis=0), self.batches.effort
        given, runs = self.settings.min_firings, self.batches.units
        if given:
            diagnosis.check_firings(
                assessment, self.model, counts, given, effort, lambda: self._within_a_run
            )
        # The interval of a proportion or a quantile of runs allows for what was not seen.
        ranked = [m for m in self.metrics if all(x.level and x.per_run for x in m.measures)]
        means = [m for m in self.metrics if not (self.curves.is_proportion(m) or m in ranked)]
        if runs and means:
            enough = min(ENOUGH_CHANGES, max(1, runs // 4))
            least = min(unseen.SEEN, enough) if given is None else given
            self.risks = unseen.risks_in(self.subject, self._record(means, counts), least, enough)
            tolerated = self.tolerated(assessment.results)
            margins.allow_for(self.risks, assessment, means, self.values, tolerated, effort)

    def finish(self, assessment: Assessment) -> None:
        rows, quotients = self.batches.rows, self.kernel.quotients
        assessment.details |= distributions.details(
            (metric for metric in self.metrics if quotients.keys() >= set(metric.measures)),
            lambda m: quantiles.distribution(rows, quotients[m][-1], self.batches.bins),
        )

    @property
    def values(self) -> dict[Measure, Floats]:
        return {m: _values(points) for m, points in self.curves.latest.items()}

    def _record(self, metrics: Sequence[Metric], counts: Floats) -> Record:
        rows, latest = self.batches.rows.reshape(-1, self.kernel.columns), self.curves.latest
        curves = {m: latest[m] for m in measures_of(metrics) if m in latest}
        for term in self.subject.watched[len(self.subject.measures) :]:
            curves[term] = [estimates.ratio(rows, x) for x in self.kernel.quotients[term]]
        changes = {
            measure: max(found)
            for measure, points in curves.items()
            if (found := [x.changes for x in points if x and not x.exact])
        }
        values = {measure: _values(curves[measure]) for measure in changes}
        runs, states = self.batches.units, self.streams.last["state"]
        return Record(counts, runs, states, lambda: self._within_a_run, values, changes, self.times)

    @cached_property
    def _within_a_run(self) -> Proofs:
        """Proofs about what can happen before a replication has all that it waits for."""
        ends = [m.stop for m in self.kernel.untimed if m.stop is not None]
        if self.kernel.timed:
            ends.append(ZERO if self.until is None or _counts(self.until) else self.until)
        going = ~op("and", *ends)
        events = (
            e if e.immediate else replace(e, guard=e.guard & going) for e in self.model.events
        )
        return diagnosis.proofs(replace(self.model, events=tuple(events)))


def _values(points: Sequence[Estimate | None]) -> Floats:
    return np.array([point.value if point else 0.0 for point in points])


def _counts(condition: Expr) -> bool:
    """Whether `condition` reads counts of firings, which proofs know nothing of."""
    return any(isinstance(node, Reward) for node in walk(condition))
