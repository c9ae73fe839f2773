"""Transient and static analysis with antithetic variates, control variates and conditioning."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from spn.analysis.metrics import measures_of, times_of
from spn.analysis.sequential import estimates, reduction
from spn.analysis.sequential.estimates import Estimate
from spn.analysis.sequential.stopping import ENOUGH_CHANGES, Assessment, Obstacle
from spn.analysis.transient.curves import Curves
from spn.analysis.transient.replications import Transient
from spn.analysis.transient.sample import Sample
from spn.engine.programs import martingales
from spn.engine.programs.reduced import Design, ReducedReplications, ReducedSamples
from spn.errors import Refusal, UsageError, listing
from spn.model import Measure, Metric, Model
from spn.model.chances import chances
from spn.model.expressions import Const, Undefined
from spn.model.rewards import Lengths, Rate
from spn.results import Result
from spn.runs.driver import Driver
from spn.runs.settings import Settings
from spn.stats.intervals import Floats, proportion

_MOST_COLUMNS = 60_000
_MOST_FORMULAS = 8  # for one probability
Formulas = Mapping[Measure, Sequence[Measure]]  # measures with the same mean as each


class _Curves(Curves):
    kernel: ReducedReplications

    def __init__(
        self,
        kernel: ReducedReplications,
        settings: Settings,
        formulas: Formulas,
        known: reduction.Known,
    ) -> None:
        super().__init__(kernel, settings)
        self._formulas, self._known = formulas, known
        self._excesses: list[Floats] = []
        self._parts: dict[tuple[Measure, int], Estimate | None] = {}

    def prepare(self, rows: Floats) -> list[Obstacle]:
        """Call this with new rows before estimating from them."""
        self._parts.clear()
        parts = {measure: Curves.part(self, rows, measure, 0) for measure in self._known.measures}
        self._excesses, wrong = self._known.controls(parts, rows)
        return wrong

    def parts(self, rows: Floats, measure: Measure) -> list[Estimate | None]:
        return [self.part(rows, measure, k) for k in range(len(self.kernel.quotients[measure]))]

    def part(self, rows: Floats, measure: Measure, point: int) -> Estimate | None:
        if measure.level:
            return super().part(rows, measure, point)
        if (measure, point) not in self._parts:
            source, part = self._least_variable(rows, measure, point)
            runs = rows[:, self.kernel.runs].mean()
            excesses = [rows[:, column] / runs for column in self.kernel.controls(source, point)]
            excesses += self._known.apart_from(measure, self._excesses)
            self._parts[measure, point] = reduction.controlled(part, excesses)
        return self._parts[measure, point]

    def _least_variable(
        self, rows: Floats, measure: Measure, point: int
    ) -> tuple[Measure, Estimate | None]:
        """Relative to its value, since a formula that has yet to see a rare event varies little."""
        found = {}
        for formula in self._formulas.get(measure, ()):
            if isinstance(chance := formula.rate, Const):
                return formula, estimates.known(chance.value, rows)
            part = super().part(rows, formula, point)
            if part and 0 < part.value < 1 and part.changes >= ENOUGH_CHANGES:
                found[formula] = replace(part, complement=1 - part.value)
        if not found:
            return measure, super().part(rows, measure, point)
        return min(found.items(), key=lambda item: (item[1].residuals / item[1].scale).std())

    def is_proportion(self, metric: Metric) -> bool:
        return False

    def interval(self, metric: Metric, estimate: Estimate, runs: float) -> tuple[float, float]:
        """With the usual variation removed, runs too rare to have been seen may be what is left."""
        low, high = super().interval(metric, estimate, runs)
        jumps = super().is_proportion(metric) and metric.measures[0] not in self._formulas
        size = 1 if jumps else estimate.scale
        unseen = size * proportion(0, runs, self.settings.confidence)[1]
        low, high = min(low, estimate.value - unseen), max(high, estimate.value + unseen)
        return estimates.within_range(estimate, low, high)

    def estimate(
        self, metric: Metric, rows: Floats, effort: int, notes: list[str]
    ) -> tuple[list[Result], Obstacle | None]:
        results, obstacle = super().estimate(metric, rows, effort, notes)
        for k, result in enumerate(results):
            points = {m: min(k, len(self.kernel.quotients[m]) - 1) for m in metric.measures}
            with contextlib.suppress(Undefined):
                parts = {m: self.part(rows, m, point) for m, point in points.items()}
                achieved = estimates.combine(metric, parts, rows)
                tallied = any(m.level or isinstance(m.reward, Lengths) for m in points)
                if achieved.changes >= ENOUGH_CHANGES and not tallied:
                    plain = self._plain_variance(metric, points, rows, achieved)
                    results[k] = reduction.with_ratio(result, plain, reduction.variance(achieved))
        return results, obstacle

    def _plain_variance(
        self, metric: Metric, points: Mapping[Measure, int], rows: Floats, achieved: Estimate
    ) -> float:
        if super().is_proportion(metric):
            return achieved.scale * (1 - achieved.scale) / float(rows[:, self.kernel.runs].sum())
        parts = {m: estimates.ratio(rows, self.kernel.plain(m, k)) for m, k in points.items()}
        share = 2 if self.kernel.design.antithetic else 1  # of the runs, those are the mirrored
        return reduction.variance(estimates.combine(metric, parts, rows)) / share


class _Reducing(Transient):
    curves: _Curves
    known: reduction.Known

    def __init__(self, model: Model, driver: Driver, *when: Any) -> None:
        self.unit = 2 if driver.settings.antithetic else 1
        self.formulas: Formulas = {}
        super().__init__(model, driver, *when)

    def design(
        self, measures: Sequence[Measure], more: Sequence[martingales.Martingale] = ()
    ) -> Design:
        settings, found = self.settings, list(more)
        if (settings.replications or 0) % self.unit:
            raise UsageError("antithetic replications come in pairs: give an even number")
        if settings.control_variates:
            found += [martingales.Martingale(start=x) for x in martingales.inputs_of(self.model)]
            found += martingales.of_events(self.model) if self.analysis == "transient" else []
            if len(found) == len(more) and not settings.control:
                raise reduction.no_controls()
        if len(self.times) * len(measures) * len(found) > _MOST_COLUMNS:
            raise UsageError("too many results for variance reduction: ask for fewer times")
        return Design(settings.antithetic, terms=found)

    def with_known(self, measures: Sequence[Measure]) -> list[Measure]:
        self.known = reduction.Known(self.settings)
        for metric in self.known.values:
            if len(times_of(metric, self.times)) > 1:
                raise UsageError(f"--control '{metric.name}' has one value, so give just one time")
            if self._unreached.keys() & metric.measures:
                raise UsageError(f"--control '{metric.name}' waits for what some runs never reach")
        return list(dict.fromkeys([*measures, *self.known.measures]))

    def make_curves(self) -> _Curves:
        assert isinstance(self.kernel, ReducedReplications)
        return _Curves(self.kernel, self.settings, self.formulas, self.known)

    def assess(self, final: bool) -> Assessment:
        rows = self.batches.rows.reshape(-1, self.kernel.columns)
        self.curves.bins = self.batches.bins
        wrong = self.curves.prepare(rows) if len(rows) >= 2 else []
        assessment = super().assess(final)
        assessment.obstacles += wrong
        assessment.notes += reduction.verdict(assessment.results, self.settings)
        return assessment


def _is_area(measure: Measure) -> bool:
    """Whether holding times weigh in it."""
    return isinstance(measure.reward, Rate) and not measure.instant


class ReducedTransient(_Reducing):
    def make_kernel(self, measures: Sequence[Measure]) -> ReducedReplications:
        holding = []
        if self.settings.conditioning:
            reduction.require_exponentials(self.model)
            if not any(map(_is_area, measures_of(self.metrics))):
                cause = "--conditioning applies to average{…} and time_to{…}, and no metric has one"
                raise Refusal.at(None, cause, "Try --control-variates.")
            weights = [m.rate for m in measures if _is_area(m) and not m.first_passage]
            holding = martingales.of_holding_times(self.model, weights)
        measures = self.with_known(measures)
        arguments = self.model, measures, self.times, self.until
        return ReducedReplications(
            self.design(measures, holding), *arguments, keyed=self.settings.keyed
        )


class ReducedSample(_Reducing, Sample):
    def make_kernel(self, measures: Sequence[Measure]) -> ReducedSamples:
        if self.settings.conditioning:
            self._integrate(measures)
        more = [formula for formulas in self.formulas.values() for formula in formulas]
        measures = self.with_known([*measures, *more])
        arguments = self.model, measures, list(self._means.values())
        return ReducedSamples(self.design(measures), *arguments, keyed=self.settings.keyed)

    def _integrate(self, measures: Sequence[Measure]) -> None:
        conditions = {m: m.rate for m in measures if m.probability}
        self.formulas = {
            measure: [measure.of(chance) for chance in found[:_MOST_FORMULAS]]
            for measure, condition in conditions.items()
            if (found := chances(self.model, condition))
        }
        if not self.formulas:
            cause = "--conditioning found no probability from which an input can be integrated out"
            hint = (
                "It needs a continuous input of a standard family that stands just once in a "
                "comparison, such as P{Load > Strength}."
            )
            raise Refusal.at(None, cause, hint)
        if others := [m.name for m in self.metrics if not self.formulas.keys() & m.measures]:
            self.notes.append(f"--conditioning does not apply to {listing(others)}.")
