"""Stationary analysis by batch means, over several independent long runs.

It takes any model that has one steady state.
"""

import math
from typing import Any

import numpy as np

from spn.analysis.sequential import diagnosis, estimates, unseen
from spn.analysis.sequential.batches import FEWEST, Batches
from spn.analysis.sequential.estimates import Estimate
from spn.analysis.sequential.stopping import ENOUGH_CHANGES, Assessment, Obstacle
from spn.analysis.stationary import timescales
from spn.analysis.stationary.growth import Growth
from spn.analysis.stationary.regimes import Regimes
from spn.analysis.stationary.steady import PATIENCE, Parts, SteadyState
from spn.engine.programs.stationary import LongRun
from spn.errors import ModelError, UsageError, listing
from spn.model import Distribution, Model
from spn.runs.driver import Driver
from spn.stats import series
from spn.stats.intervals import Floats, normal_quantile

WARMUP_RUNS = 50
_ROWS_PER_BATCH = 4
_DILUTION = 100
_MOST_SELDOM = 200  # events that are looked into for a run that is too short anyway
_TOGETHER = 2.5  # times the variance that the mean of independent streams has


class BatchMeans(SteadyState):
    method = "batch-means"

    def __init__(self, model: Model, driver: Driver) -> None:
        super().__init__(model, driver)
        _refuse_what_needs_replications(model, self.method, self.settings.replications)
        if traced := [e.name for e in model.events if e.lifetime and e.lifetime.family == "trace"]:
            self.notes.append(
                f"Every stream replays the same trace for {listing(traced)}, as far as it gets. "
                "To draw from the values at random, use empirical(…)."
            )
        count, self.warmup, size = self._plan()
        self.kernel = driver.compile(self.make_kernel)
        self.streams = driver.streams(self.kernel, count)
        self.batches = Batches(self.streams, size)
        wary = not self.settings.max_firings
        self.growth = Growth(self.subject, self.patience(self.warmup), wary)
        self.regimes = Regimes(driver, self.streams, self.metrics, self.warmup, PATIENCE)
        self._counts: list[tuple[int, Floats]] = []  # firings of each event, after so many units
        self._discarded = 0  # units dropped as further warm-up
        self._warmup_time = 0.0  # in model time, for a stream
        self._slow: list[timescales.TimeScale] = []  # those that the run must be long against
        self._slight: list[timescales.TimeScale] = []  # and those that cannot matter
        self._next_look = 0.0  # at the time scales, in firings

    def make_kernel(self) -> LongRun:
        return self.driver.kernel(LongRun, self.model, self.watched, keyed=self.settings.keyed)

    def _plan(self) -> tuple[int, int, int]:
        """The number of streams, and the firings in the warm-up and in the first rows of each."""
        settings, budget = self.settings, self.settings.max_firings
        runs = WARMUP_RUNS if settings.warmup_runs is None else settings.warmup_runs
        warmup = runs * settings.run_size
        if budget is None:
            return self.in_units(settings.streams), warmup, settings.run_size
        count = self.in_units(min(settings.streams, budget // (10 * max(warmup, FEWEST * 100))))
        if settings.warmup_runs is None:
            warmup = min(warmup, budget // 10)
        elif warmup * count >= budget:
            raise UsageError(f"the warm-up of {warmup:,} firings would use up max_firings")
        row = (budget // count - warmup) // FEWEST
        return count, warmup, max(1, min(row, max(settings.run_size, row // 16)))

    def extend(self) -> bool:
        budget = self.settings.max_firings
        if not self._counts:
            self.warm_up()
            self._counts = [(0, self.streams.last["counts"].sum(axis=0))]
        spent = self.warmup * len(self.streams)
        self.batches.grow(budget and budget - spent - self.batches.units)
        self.note_growth()
        if self.batches.units >= 1.4 * self._counts[-1][0]:
            self._counts = [self._counts[0], *self._counts[1:][-15:]]
            self._counts.append((self.batches.units, self.streams.last["counts"].sum(axis=0)))
        return not budget or spent + self.batches.units < budget

    def warm_up(self) -> None:
        """The stops on the way show whether anything grows."""
        for part in np.diff([0, *(self.warmup // share for share in (64, 16, 4, 1))]):
            self._warmup_time += self._times(self.streams.run(1, int(part)).rows).sum()
            self.note_growth()

    def note_growth(self) -> None:
        self.growth.note(self.streams.firings // len(self.streams), self.streams.last["state"])

    def assess(self, final: bool) -> Assessment:
        assessment, before = self._assess(final), self._slow
        if self.estimated and (final or self.streams.firings >= self._next_look):
            self._find_time_scales(assessment)
        return self._assess(final) if before or self._slow else assessment

    def _assess(self, final: bool) -> Assessment:
        self.estimated = None
        if dead := self.regimes.dead_state(self.batches.rows):
            return dead
        if self.batches.count < (2 if final else FEWEST):
            nothing = [estimates.result(metric, None, None) for metric in self.metrics]
            short = [Obstacle("too-short", "The run was too short to give an interval.")]
            return Assessment(nothing, short, sufficient=False)
        young, short = self._young_rows()
        rows, obstacles, notes = self.after_warm_up(self.batches.rows[:, young:])
        obstacles = short or obstacles
        self._discarded = round((1 - rows.shape[1] / self.batches.count) * self.batches.units)
        if (rows == rows[0]).all():  # a model without chance: the streams are one
            rows = rows[:1]
        parts = self.parts(rows)
        growing, remarks = self.growth.check(lambda variable: self.proofs.bounded(variable))
        if not growing and (split := self.regimes.disagreement(rows, parts)):
            return split
        assessment = Assessment([], growing or obstacles, notes + remarks, self.details(rows))
        assessment.notes += diagnosis.negative_lifetimes(self.streams)
        assessment.sufficient = self.batches.count >= FEWEST
        self.estimate(assessment, rows, parts)
        return assessment

    def _times(self, rows: Floats) -> Floats:
        """The model time of each row, as a mean over the streams."""
        return np.asarray(rows[..., self.kernel.time].mean(axis=0))

    def _find_time_scales(self, assessment: Assessment) -> None:
        """They are looked at anew whenever the run has doubled, until none is too slow."""
        streams, time = len(self.streams), float(self._times(self.batches.rows).sum())
        counts = self.streams.last["counts"].sum(axis=0) - self._counts[0][1]
        if not time:
            return
        record = self.record(counts, time * streams)
        tolerated = [x / 2 for x in self.tolerated(assessment.results)]
        with self.driver.preparing():
            scales = timescales.slowest_first(self.subject, record, self._warmup_time, streams)
            self._slight, self._slow = timescales.split(
                scales, self.metrics, self.values, tolerated, self._warmup_time + time
            )
        self._next_look = 2 * self.streams.firings if self._slight or self._slow else math.inf

    def _young_rows(self) -> tuple[int, list[Obstacle]]:
        """How many rows fall within the warm-up of the slow lifetimes, and whether enough is left.

        A warm-up that the user gave is kept, and the run must then dilute what that lacks.
        """
        if not self._slow:
            return 0, []
        ends = np.cumsum(self._times(self.batches.rows))
        lacking = max(max(scale.warmup for scale in self._slow) - self._warmup_time, 0)
        slowest = max(self._slow, key=lambda scale: scale.length)
        needed, young = slowest.length - self._warmup_time, 0
        if self.settings.warmup_runs is not None:
            needed = timescales.OBSERVED * slowest.time + _DILUTION * lacking
        elif lacking:
            young = min(int(np.searchsorted(ends, lacking)) + 1, len(ends) // 2)
            needed = max(needed, 2 * lacking)
        if ends[-1] >= needed:
            return young, []
        firings = self.streams.firings * needed / ends[-1]
        return young, [timescales.obstacle(slowest, ends[-1], firings, self.streams.firings)]

    def parts(self, rows: Floats) -> Parts:
        return {m: estimates.ratio(rows, self.kernel.quotients[m]) for m in self.measures}

    def after_warm_up(self, rows: Floats) -> tuple[Floats, list[Obstacle], list[str]]:
        varying = [part for part in self.parts(rows).values() if part and not part.steady]
        alarm = 1e-4 / max(len(varying), 1)
        cut = max((series.initial_transient(part.residuals, alarm) for part in varying), default=0)
        if not cut:
            return rows, [], []
        if self.settings.warmup_runs is not None:
            return (
                rows,
                [],
                ["The output still drifts after the warm-up. Raise --warmup-runs."],
            )
        cut += (cut + 1) // 2  # what is too small to detect is still a bias
        if cut > rows.shape[1] // 2:
            message = "The output is still drifting. Run longer, or start nearer the steady state."
            return rows[:, rows.shape[1] // 2 :], [Obstacle("warm-up", message)], []
        return rows[:, cut:], [], []

    def interval(self, estimate: Estimate) -> tuple[tuple[float, float], float]:
        """The interval, and the correlation of the rows if that is too high to stop at.

        Batches are several rows long, so little correlation is left between them once the rows
        have little. What is left widens the interval.
        """
        rows = estimate.residuals
        if not (self.model.reads_time and (len(rows) == 1 or _in_step(rows))):
            return self._from_batches(estimate, rows)
        (low, high), r = self._from_batches(estimate, rows := rows.mean(axis=0, keepdims=True))
        # The run ends within a period, as a row does. Batches that nearly fit it would hide that.
        edge, value = 3 * float(rows.std()) / rows.size, estimate.value
        return estimates.within_range(estimate, min(low, value - edge), max(high, value + edge)), r

    def _from_batches(self, estimate: Estimate, rows: Floats) -> tuple[tuple[float, float], float]:
        confidence = self.settings.confidence
        batches = _means(rows, max(rows.shape[1] // _ROWS_PER_BATCH, 2))
        fine, coarse = series.autocorrelation(rows), series.autocorrelation(batches)
        chance = normal_quantile(1 - 0.02 / len(self.metrics)) / batches.size**0.5
        if estimate.steady or (fine < 0.25 + rows.size**-0.5 and coarse < chance):
            r = min(max(coarse, 0), 0.5)
            return estimates.interval(
                estimate, batches, confidence, math.sqrt((1 + r) / (1 - r))
            ), 0
        return estimates.interval(estimate, _means(rows, -(-6 // len(rows))), confidence), max(
            fine, 0.01
        )

    def check_last(self, assessment: Assessment) -> None:
        if not self.estimated or any(
            o.hopeless and o.affects is None for o in assessment.obstacles
        ):
            return
        earlier = [c for c in self._counts if c[0] < self.batches.units] or self._counts
        _, before = next((c for c in earlier if c[0] >= self._discarded), earlier[-1])
        counts = self.streams.last["counts"].sum(axis=0) - before
        kept = self.batches.rows[:, -self.estimated[0].shape[1] :, self.kernel.time]
        record = self.record(counts, float(kept.sum()) or math.ulp(0))
        # Of a budget that ends within the warm-up, all that it has hardly seen would say no more.
        young = self.settings.max_firings and any(o.name == "warm-up" for o in assessment.obstacles)
        least = 0 if young and (counts < self.least).sum() > _MOST_SELDOM else self.least
        risks = unseen.risks_in(self.subject, record, least, ENOUGH_CHANGES)
        self.allow_for([*risks, *(scale.risk for scale in self._slight)], assessment, counts)
        if not assessment.obstacles:
            self.regimes.check_for_traps(assessment)
        if not assessment.obstacles and self._chancy_start(counts > 0):
            assessment.obstacles += self.regimes.other_fates(counts > 0, self.proofs)

    def _chancy_start(self, active: Floats) -> bool:
        """Whether the start can take a turn that is over once only the `active` events fire."""
        if any(isinstance(variable.initial, Distribution) for variable in self.model.variables):
            return True
        counts = self.streams.last["counts"]
        for e in (e for e in np.flatnonzero(active == 0).tolist() if e in self.subject.cone.events):
            if not counts[:, e].any():
                if not self.proofs.can_fire(e, quickly=True):
                    return True
                continue
            if self.least and self.proofs.shown(e):  # not over but rare, and so among the risks
                continue
            influence = self.subject.influence
            (_, changes), *others = influence.moves[e].cases
            taken = {change.variable for change in changes if (change.step or 0) <= 0}
            rivals = {f for v in taken for f, _ in influence.writers[v] if not active[f]}
            if others or len(rivals) > 1 or counts[:, e].min() < counts[:, e].max():
                return True
        return False

    def details(self, rows: Floats) -> dict[str, Any]:
        size, streams = self.settings.run_size, len(self.streams)
        return {
            "streams": streams,
            "runs": round((self.batches.units - self._discarded) / size),
            "warmup_runs": round((self.warmup + self._discarded / streams) / size),
            "batches": self.observations(rows),
        }

    def observations(self, rows: Floats) -> int:
        return len(rows) * max(int(rows.shape[1]) // _ROWS_PER_BATCH, 2)


def _in_step(rows: Floats) -> bool:
    """Whether the streams rise and fall together, as under one calendar, and so count as one."""
    return bool(len(rows) * rows.mean(axis=0).var() > _TOGETHER * rows.var())


def _means(rows: Floats, count: int) -> Floats:
    batches = series.regroup(rows, count)
    return batches * (batches.size / rows.size)


def _refuse_what_needs_replications(model: Model, method: str, replications: int | None) -> None:
    if replications:
        raise UsageError(
            f"the {method} method has no replications: give --max-firings, or --method replications"
        )
    for variable in model.variables:
        if variable.kind == "random":
            cause = f"'{variable.name}' is drawn once for each run, and this method makes few runs"
            raise ModelError.at(variable.position, cause, "Use --method replications.")
