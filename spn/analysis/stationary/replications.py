"""Stationary analysis by independent replications, each with its own warm-up.

More replications narrow the interval but leave the bias of each as it is. So they also measure
their own bias, and where it matters all begin again, four times as long.

It takes any model, also one whose long run depends on random inputs or on early chance.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from spn.analysis.sequential import diagnosis, estimates, unseen
from spn.analysis.sequential.batches import Batches
from spn.analysis.sequential.estimates import Estimate
from spn.analysis.sequential.stopping import ENOUGH_CHANGES, Assessment, Obstacle, shortfalls
from spn.analysis.stationary import timescales
from spn.analysis.stationary.growth import Growth
from spn.analysis.stationary.steady import Parts, SteadyState
from spn.engine.programs.repeats import Repeats
from spn.errors import UsageError, listing
from spn.model import Distribution, Measure, Model
from spn.model.rewards import Entries
from spn.runs.driver import Driver
from spn.stats.intervals import Floats, normal_quantile, proportion
from spn.structure.proofs import Proofs

_WARMUP_RUNS, _FACTOR = 4, 4  # at first; and how much longer the observed part and each stage are
_FEWEST, _PLENTY = 64, 512  # replications
_GROUP = 16  # replications that together must reach the minimum firings


class _Steps(Batches):
    """Small steps at first, since any round may show that the replications are too short."""

    def _step(self) -> int:
        return 3 if self.count == 1 else max(self.count // 4, 1)


class Replicated(SteadyState):
    method = "replications"
    kernel: Repeats

    def __init__(self, model: Model, driver: Driver) -> None:
        super().__init__(model, driver)
        self._drawn = [v for v in model.variables if isinstance(v.initial, Distribution)]
        self._random = any(variable.kind == "random" for variable in self._drawn)
        self.budget, self.warmup, self.length = self._plan()
        count = self.in_units(min(self.settings.streams, self.budget or 4096))
        while self.budget and self.budget < _PLENTY and self.budget % count:
            count -= self.unit
        self.kernel = driver.compile(self.make_kernel)
        self.streams = driver.streams(self.kernel, count)
        self.batches = _Steps(self.streams, 1)
        self.growth = Growth(self.subject, self.patience(self.warmup))
        self._before = self.streams.last["observed"]
        self._longer = False
        self._latest = self._too_short()

    def make_kernel(self) -> Repeats:
        return Repeats(self.model, self.watched, self.settings.keyed)

    def _plan(self) -> tuple[int | None, int, int]:
        """The number of replications if it is fixed, and the firings dropped and observed."""
        settings, size = self.settings, self.settings.run_size
        count, auto = settings.replications, _WARMUP_RUNS * size
        if count and count % self.unit:
            raise UsageError("antithetic replications come in pairs: give an even number")
        if count:  # a few replications can hardly measure their bias
            auto *= min(max(2 * _PLENTY // count, 1), 16)
        if settings.max_firings:
            whole = settings.max_firings // (_FACTOR + 1)
            auto = max(whole // (_PLENTY if self._drawn else _FEWEST), min(auto, whole // _GROUP))
        warmup = auto if settings.warmup_runs is None else settings.warmup_runs * size
        length = _FACTOR * max(warmup, auto, 1)
        if settings.max_firings:
            count = settings.max_firings // (warmup + length + length // 64) // 2 * 2
            if not count:
                raise UsageError(
                    f"max_firings must allow two replications of {warmup + length:,} firings"
                )
        return count, warmup, length

    def extend(self) -> bool:
        if self.batches.count and not self._longer:
            self.batches.grow(self.budget and self.budget - self.batches.units)
        else:
            self._begin_stage()
        self._review()
        return self._longer or self.batches.units != self.budget

    def _begin_stage(self) -> None:
        if self._longer:
            self.length *= _FACTOR
            self.warmup *= _FACTOR if self.settings.warmup_runs is None else 1
        # Shorter replications at the very start show whether anything grows.
        for share in () if self._longer or self.settings.max_firings else (64, 16, 4):
            self.streams.write(self.kernel.lengths, Repeats.stretches(0, self._firings // share))
            self.growth.note(self._firings // share, self.streams.run(1, 1)["state"])
        self.streams.write(self.kernel.lengths, Repeats.stretches(self.warmup, self.length))
        self._before, batches = self.streams.last["observed"], _Steps(self.streams, 1)
        batches.grow(self.budget)
        self.batches = batches
        self.growth.note(self._firings, self.streams.last["state"])

    @property
    def _firings(self) -> int:
        return self.warmup + self.length

    def assess(self, final: bool) -> Assessment:
        latest = self._latest
        return replace(
            latest, results=[*latest.results], obstacles=[*latest.obstacles], notes=[*latest.notes]
        )

    def _too_short(self) -> Assessment:
        nothing = [estimates.result(metric, None, None) for metric in self.metrics]
        short = Obstacle("too-short", "Too few replications ended to give an interval.")
        return Assessment(nothing, [short], sufficient=False)

    def _review(self) -> None:
        """Assess the replications so far, and decide whether the next must be longer."""
        rows, count, size = self.batches.rows, self.batches.units, self.settings.run_size
        self._longer = False
        if rows[..., 0].size < 2 * self.unit:
            return
        details = {
            "replications": count,
            "warmup_runs": round(self.warmup / size),
            "observed_runs": round(self.length / size),
        }
        found = Assessment([], [], diagnosis.negative_lifetimes(self.streams), details)
        parts = {m: estimates.ratio(rows, self.kernel.quotients[m]) for m in self.measures}
        self.estimate(found, rows, parts)
        excess = [x if x < math.inf else 0 for x in shortfalls(found.results, self.settings)]
        # By how much the intervals will yet shrink.
        shrink = math.sqrt(self.budget / count) if self.budget else min(max(1, *excess), 30)
        growing, remarks = self.growth.check(lambda v: self.ahead.bounded(v))
        found.notes += remarks + self._remarks(rows)
        doubts = growing or self._bias(found, parts, shrink) or self._too_brief(found)
        if self._firings >= _FACTOR * self.patience(0):
            doubts = [replace(doubt, hopeless=True) for doubt in doubts]
        found.obstacles += doubts
        # An outcome that is yet to be seen should be too unlikely to matter.
        chancy = self._random or self._regimes != 1
        enough = max(_PLENTY, 3 / self.settings.relative_error) if chancy else _FEWEST
        found.sufficient = count >= min(enough, 1e5)
        if not self.settings.max_firings:
            worst = self.metrics[int(np.argmax(excess))].measures
            many = count * shrink**2 > _PLENTY * self.unit
            better = many and all(self._averages_out(m, parts[m]) for m in worst)
            better = better or any(map(self._erratic, parts.values()))
            self._longer = any(not doubt.hopeless for doubt in doubts) or (
                better and found.sufficient and not (self.budget or chancy)
            )
        self._latest = found

    def _remarks(self, rows: Floats) -> list[str]:
        count, notes = self.batches.units, []
        if dead := int(rows[..., self.kernel.dead].sum()):
            last = self.streams.last
            state = self.model.describe(last["dead_state"][last["deaths"].argmax()])
            notes.append(
                f"{dead:,} of {count:,} replications reached a dead state, such as {state}. "
                "It lasts forever, so it is their long run."
            )
        for metric in self.metrics:
            for m in (m for m in metric.measures if not m.level):
                if 0 < rows[..., self.kernel.quotients[m].denominator].sum() < count:
                    spells = isinstance(m.per, Entries)
                    what = "no spell ended" if spells else "no token left its place"
                    notes.append(f"{metric.name} leaves out the runs in which {what}.")
                    break
        return notes

    def _bias(self, found: Assessment, parts: Parts, shrink: float) -> list[Obstacle]:
        """A bias counts if it is beyond chance, and not small beside the final interval."""
        rows, auto = self.batches.rows, self.settings.warmup_runs is None
        varying = {m: part for m, part in parts.items() if part}
        alarm = normal_quantile(1 - 0.002 / max(len(varying), 1)) * (1 + 8 / rows[..., 0].size)

        def shows(column: int, matters: float) -> bool:
            differences = rows[..., column] * (rows[..., 0].size / self.batches.units)
            return bool(abs(differences.mean()) > max(alarm * _error(differences), matters))

        drifting, skewed = set[Measure](), set[Measure]()
        for measure, part in varying.items():
            checks = self.kernel.checks[measure]
            half_width = max(2 * _error(part.residuals) / shrink, 1e-8 * abs(part.value))
            # The early stretch is short, so it may well miss what seldom happens.
            early = auto and part.changes >= 1000
            early = early and (
                shows(checks.early, half_width / 2) or self._remembers(measure, part)
            )
            if early or shows(checks.gap, half_width / 5):
                drifting.add(measure)
            # Of a relative bias b, the jackknife leaves a few times b².
            if shows(checks.ratio, math.sqrt(half_width * abs(part.scale) / 40)):
                skewed.add(measure)

        def names(measures: set[Measure]) -> str:
            return listing(m.name for m in self.metrics if measures.intersection(m.measures))

        if rows[..., self.kernel.dead_late].any():
            cause = "Some replications reach a dead state after their warm-up, so more may later."
        elif drifting:
            cause = f"{names(drifting)} still drifts after the warm-up."
        else:
            cause = ""
        if cause and auto:
            return [Obstacle("warm-up", f"{cause} Raise --warmup-runs, or use 'spn transient'.")]
        found.notes += [f"{cause} Raise --warmup-runs."] if cause else []
        message = f"The replications are too short for {names(skewed)}. Allow a longer run."
        return [Obstacle("too-short", message)] if skewed else []

    def _remembers(self, measure: Measure, part: Estimate) -> bool:
        """Whether the output stays correlated for longer than the early stretch lasts.

        If it did not, a sixteenth of a replication would vary 17/4 times as much about the whole
        as one half does about the other. This shows sooner than the drift that comes with it.
        """
        rows, checks = self.batches.rows, self.kernel.checks[measure]
        early, gap = _error(rows[..., checks.early]), _error(rows[..., checks.gap])
        usable = self.batches.units >= _FEWEST and gap > 1e-8 * abs(part.value)
        return usable and early * early < 0.3 * (17 / 4) * gap * gap

    def _too_brief(self, found: Assessment) -> list[Obstacle]:
        """What is slow, or hardly happens within one replication, has not reached its steady state
        there. Widens the intervals of `found` by what is too slight to wait for."""
        count, time = self.batches.units, float(self.batches.rows[..., self.kernel.elapsed].sum())
        share, before = min(_GROUP / count, 1), list(found.obstacles)
        if not time:
            return []
        whole, group = (self.record(self._observed * x, time * x) for x in (1, share))
        # A warm-up that the user gave is for the checks of the bias to judge.
        warmup = time / count / _FACTOR if self.settings.warmup_runs is None else math.inf
        scales = timescales.slowest_first(self.subject, whole, warmup, count)
        tolerated = [x / 2 for x in self.tolerated(found.results)]
        slight, slow = timescales.split(scales, self.metrics, self.values, tolerated)
        if slow:
            slowest = slow[0]
            needed = _FEWEST * self.length * slowest.length / (time / count)
            return [timescales.obstacle(slowest, time / count, needed, self.batches.effort)]
        risks = unseen.of_events(self.subject, group, self.least, self.least) + [
            x.risk for x in slight
        ]
        risks += unseen.of_terms(self.subject, whole, ENOUGH_CHANGES, risks)
        self.allow_for(risks, found, group.counts)
        brief = [o for o in found.obstacles if o.name == "min-firings" and o not in before]
        found.obstacles = [o for o in found.obstacles if o not in brief]
        return brief

    def _erratic(self, part: Estimate | None) -> bool:
        """First replications that vary so much are skewed, and stop early just when too low."""
        first = self.length <= _FACTOR * _WARMUP_RUNS * self.settings.run_size
        return bool(first and part and part.residuals.std() > 0.3 * abs(part.scale))

    def _averages_out(self, measure: Measure, part: Estimate | None) -> bool:
        """Whether replications differ mostly by noise that longer ones would have less of."""
        rows = self.batches.rows
        gaps = rows[..., self.kernel.checks[measure].gap] / self.batches.size
        return part is None or _error(gaps) / 2 >= 0.8 * _error(part.residuals)

    @property
    def _observed(self) -> Floats:
        return np.asarray((self.streams.last["observed"] - self._before).sum(axis=0))

    @property
    def _regimes(self) -> int | None:
        """How many long runs there are to end in, if that is known."""
        one_start_and_all_fire = not self._drawn and self._observed.all()
        dead = self.batches.rows[..., self.kernel.dead].any()
        return 1 if one_start_and_all_fire and not dead else self._from_the_start.classes

    @cached_property
    def _from_the_start(self) -> Proofs:
        return diagnosis.proofs(self.model)

    @property
    def proofs(self) -> Proofs:
        """A proof must hold wherever a replication may end."""
        alone = not self._random and self._from_the_start.classes == 1
        return self.ahead if alone else self._from_the_start

    def interval(self, estimate: Estimate) -> tuple[tuple[float, float], float]:
        (low, high), _ = super().interval(estimate)
        if (self._regimes or 1) > 1:  # allow for a regime too rare to have been seen
            unseen = proportion(0, self.batches.units, self.settings.confidence)[1] * estimate.scale
            low, high = min(low, estimate.value - unseen), max(high, estimate.value + unseen)
        return estimates.within_range(estimate, low, high), 0

    def check_last(self, assessment: Assessment) -> None:
        """An event that fires once, on the way to a rare regime, must be seen often enough too."""
        if self.batches.count and not assessment.obstacles:
            counts, check = self.streams.last["counts"].sum(axis=0), Assessment([])
            least, effort = min(self.least, self.batches.units // 4), self.batches.effort
            few = (int(e) for e in np.flatnonzero(counts < least))
            once = [e for e in few if e in self.subject.cone.events and not self.ahead.can_fire(e)]
            diagnosis.check_firings(
                check, self.model, counts, least, effort, lambda: self._from_the_start, once
            )
            assessment.obstacles += check.obstacles


def _error(values: Floats) -> float:
    """The standard error of their mean."""
    return float(values.std(ddof=1)) / math.sqrt(values.size)
