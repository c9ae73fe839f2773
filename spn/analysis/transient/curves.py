"""A transient metric at each of its times, from the sums over batches of replications."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from spn.analysis.metrics import times_of
from spn.analysis.sequential import diagnosis, estimates, quantiles
from spn.analysis.sequential.estimates import Estimate
from spn.analysis.sequential.stopping import ENOUGH_CHANGES, Obstacle, shortfalls
from spn.engine.programs.transient import Replications
from spn.errors import listing
from spn.model import Measure, Metric, firing
from spn.model.expressions import COMPARISONS, ZERO, Const, Op, Undefined, Var
from spn.model.observations import is_sum
from spn.model.rewards import Firings, Rate
from spn.results import Result
from spn.runs.settings import Settings
from spn.stats.intervals import Floats, proportion
from spn.structure.subject import unfinished

if TYPE_CHECKING:
    from spn.structure.proofs import Proofs


class Curves:
    def __init__(self, kernel: Replications, settings: Settings) -> None:
        self.kernel, self.model, self.settings = kernel, kernel.model, settings
        self.bins: quantiles.Bins  # to be set with each round of rows
        self.latest: dict[Measure, list[Estimate | None]] = {}  # each measure at each point

    def estimate(
        self, metric: Metric, rows: Floats, effort: int, notes: list[str]
    ) -> tuple[list[Result], Obstacle | None]:
        runs = float(rows[:, self.kernel.runs].sum())
        enough = min(ENOUGH_CHANGES, max(1, runs // 4))
        times = times_of(metric, self.kernel.times if self.kernel.until is None else ())
        parts = {measure: self._curve(measure, rows, enough) for measure in metric.measures}
        self.latest |= parts
        curve: dict[int, Estimate] = {}
        limits = {}
        for k in range(len(times)):
            here = {measure: points[min(k, len(points) - 1)] for measure, points in parts.items()}
            try:
                curve[k] = estimates.combine(metric, here, rows)
            except Undefined as error:  # early on a curve, no token may have left yet
                failure = error
                continue
            limits[k] = estimates.over_steps(
                metric, here, self.interval(metric, curve[k], runs), self.settings.confidence
            )
        if not curve:
            blank = [estimates.result(metric, None, None, time) for time in times]
            return blank, diagnosis.no_value(metric.name, failure, effort)
        changes = max((x.changes for x in curve.values() if not x.exact), default=enough)
        peak = max(abs(estimate.value) for estimate in curve.values())
        if changes >= enough and not is_sum(metric.expression):  # 0 of 2 says nothing of a ratio
            curve = {k: x for k, x in curve.items() if x.exact or x.changes >= enough}
        if blanks := [f"{time:g}" for k, time in enumerate(times) if k not in curve and time]:
            notes.append(f"Too little has happened to give {metric.name} at {listing(blanks)}.")
        results = []
        for k, time in enumerate(times):
            if k not in curve:
                results.append(replace(estimates.result(metric, None, None, time), converged=True))
                continue
            estimate, (low, high) = curve[k], limits[k]
            if estimate.changes < enough and not self.is_proportion(metric):
                # Allow for runs too rare to have been seen, as large as the curve ever is.
                margin = proportion(0, runs, self.settings.confidence)[1] * (
                    1 if metric.probability else peak
                )
                low, high = estimates.within_range(estimate, low - margin, high + margin)
            unknown = changes < enough and estimate.steady and not metric.probability
            results.append(
                estimates.result(metric, estimate, None if unknown else (low, high), time)
            )
        if any(self._partly_defined(measure, rows, runs) for measure in metric.measures):
            notes.append(f"{metric.name} leaves out the runs in which no token had left its place.")
        if (share := self._left_out(metric, rows)) > self.settings.relative_error / 2:
            notes.append(
                f"{metric.name} counts only the spells or stays that have ended, and up to "
                f"{share:.1%} had not. So it may differ from the value for whole ones."
            )
        steady = all(estimate.steady for estimate in curve.values())
        if changes >= enough or self._bound_will_do(metric, results, steady):
            return results, None
        return results, diagnosis.too_few_changes(metric.name, changes, steady, effort)

    def parts(self, rows: Floats, measure: Measure) -> list[Estimate | None]:
        """Its `part` at each point."""
        quotients = self.kernel.quotients[measure]
        if measure.level:
            return [self.part(rows, measure, k) for k in range(len(quotients))]
        return estimates.ratios(rows, quotients)

    def part(self, rows: Floats, measure: Measure, point: int) -> Estimate | None:
        return quantiles.estimate(rows, self.kernel.quotients[measure][point], self.bins)

    def is_proportion(self, metric: Metric) -> bool:
        """Whether each replication gives the metric as 0 or 1, independently."""
        return metric.lone is not None and metric.lone.probability and metric.lone.per_run

    def interval(self, metric: Metric, estimate: Estimate, runs: float) -> tuple[float, float]:
        if self.is_proportion(metric):
            return proportion(round(estimate.value * runs), runs, self.settings.confidence)
        return estimates.interval(estimate, estimate.residuals, self.settings.confidence)

    def _bound_will_do(self, metric: Metric, results: list[Result], steady: bool) -> bool:
        """A proportion's interval holds however few the hits, so it need only be narrow enough."""
        budget = bool(self.settings.replications or self.settings.max_firings)
        precise = max(shortfalls(results, self.settings)) <= 1
        absolute = self.settings.abs_error is not None
        return self.is_proportion(metric) and ((budget and not steady) or (precise and absolute))

    def _partly_defined(self, measure: Measure, rows: Floats, runs: float) -> bool:
        columns = [quotient.denominator for quotient in self.kernel.quotients[measure]]
        return (
            measure.ratio and not measure.pooled and bool(rows[:, columns].sum(axis=0).min() < runs)
        )

    def _left_out(self, metric: Metric, rows: Floats) -> float:
        """The greatest share of the lengths that `metric` observes which are unfinished."""
        shares, quotients = [0.0], self.kernel.quotients
        for m in metric.measures:
            for going_on in unfinished(m):
                ends = Measure(m.rewards[1], per_period=m.per_period) if m.ratio else m
                for columns in zip(quotients[going_on], quotients[ends], strict=True):
                    unended, ended = (rows[:, q.numerator].sum() for q in columns)
                    shares += [unended / (unended + ended)] if ended else []
        return float(max(shares))

    def _curve(self, measure: Measure, rows: Floats, enough: float) -> list[Estimate | None]:
        """A measure at each point, as a known value where it provably has only one."""
        points = self.parts(rows, measure)
        flat = [bool(part and part.changes < enough and part.steady) for part in points]
        all_flat = all(flat)
        starts = measure.timed and self.kernel.times[0] == 0
        for k, part in enumerate(points):
            at_start = starts and k == 0
            if (
                part
                and flat[k]
                and (at_start or all_flat)
                and self._proved(measure, part.value, at_start)
            ):
                points[k] = estimates.known(part.value, rows)
        return points

    def _proved(self, measure: Measure, value: float, at_start: bool) -> bool:
        if at_start and self.model.tangible_start:
            return True
        if self._fixed_by_until(measure):
            return True
        if at_start and measure.cumulative and isinstance(measure.reward, Rate):
            return True
        proofs, stop = self._at_start if at_start else self.proofs, measure.stop
        if stop is not None and self._at_start.constant(stop) == 1:
            return not measure.instant or self._at_start.constant(measure.rate) is not None
        rate = proofs.rate_of(measure)
        if stop is not None and not measure.timed:  # it is not proved that the run ends
            return rate == 0
        if measure.cumulative and (stop is not None or self.kernel.until is not None):
            return rate == 0
        return rate is not None

    def _fixed_by_until(self, measure: Measure) -> bool:
        """Whether runs end just when what `measure` reads, going by ones, comes to a constant."""
        until, model = self.kernel.until, self.model
        if not (isinstance(until, Op) and until.name in COMPARISONS - {"!="}):
            return False
        subject = measure.rate if measure.instant else measure.reward
        plain = measure.per is None and measure.stop is None
        if not plain or until.args[0] != subject or not isinstance(until.args[1], Const):
            return False
        cases = ((event, case) for event in model.events for case in event.cases)
        changes = (c for each in cases for c in firing.changes(*each, model.variables))
        by_ones = all(c.step in (1, -1) for c in changes if model.var(c.variable) == subject)
        return isinstance(subject, Firings) or (
            isinstance(subject, Var) and by_ones and self.model.tangible_start
        )

    @cached_property
    def proofs(self) -> "Proofs":
        return diagnosis.proofs(self.model)

    @cached_property
    def _at_start(self) -> "Proofs":
        """Proofs about time 0, at which only events that may take no time can fire."""
        events = (e if e.may_be_instant else replace(e, guard=ZERO) for e in self.model.events)
        return diagnosis.proofs(replace(self.model, events=tuple(events)))
