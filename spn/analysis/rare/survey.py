"""Which measures are rare, and which way round: a short plain run tells."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from spn.analysis.sequential import diagnosis
from spn.analysis.sequential.impact import Record
from spn.analysis.stationary.timescales import OBSERVED, TimeScale, too_slow
from spn.engine.kernel import Quotient
from spn.engine.programs.stationary import LongRun
from spn.engine.programs.transient import Replications
from spn.engine.rare.branching import RareEvent
from spn.engine.status import Status
from spn.model import Measure, Model
from spn.model.expressions import Expr, Op, is_condition
from spn.model.measures import mean, throughput
from spn.model.rewards import TIME, Entries, Firings, Rate
from spn.runs.driver import Driver
from spn.stats.intervals import Floats
from spn.structure.subject import Subject

if TYPE_CHECKING:
    from spn.structure.proofs import Proofs

_STREAMS, _ROWS = 16, 32
_RARE = 1e-3  # changes to a firing, or an eighth of those to a replication
_SMALL = 0.01  # a probability that is further from 0 and 1 is slow, if anything, but not rare
_EVER = (float("inf"),)


@dataclass(frozen=True)
class Target:
    """A measure is `usual + sign × reward`, the reward being the rare event's mean or its rate."""

    rare_event: RareEvent
    usual: float = 0.0
    sign: int = 1


class Survey:
    """`targets` has the rare measures, and `proved` the value of those that can have only one."""

    def __init__(self, model: Model, driver: Driver, times: Sequence[float] | None) -> None:
        """`times` is None for the long run."""
        self.model, self.driver, self.times = model, driver, times
        self.targets: dict[Measure, Target] = {}
        self.proved: dict[Measure, float] = {}
        self.changes: dict[Measure, float] = {}
        self.record: Record | None = None  # of the long runs
        self._states: Floats | None = None  # where the long runs ended
        self._taken: set[Measure] = set()

    def take(self, measures: Sequence[Measure]) -> None:
        measures = [m for m in measures if _can_be_rare(m) and m not in self._taken]
        self._taken.update(measures)
        long = [m for m in measures if self.times is None or m.first_passage]
        timed = [m for m in measures if m not in long and m.timed]
        reaching = [m for m in measures if m not in long and not m.timed]
        found = [*self._long_run(long), *self._replicated(timed), *self._replicated(reaching)]
        for measure, usual in found:
            if (target := self._target(measure, usual)) and self._possible(target.rare_event):
                self.targets[measure] = target
            elif target and not measure.first_passage:
                self.proved[measure] = target.usual

    @cached_property
    def _proofs(self) -> "Proofs":
        return diagnosis.proofs(self.model, self._states if self.times is None else None)

    def time_scales(self, rare_event: RareEvent) -> list[TimeScale]:
        """Those that an endless trunk must be long against."""
        if rare_event.times or not self.record:
            return []
        counted = rare_event.event >= 0
        measure = throughput(rare_event.event) if counted else mean(rare_event.value)
        subject = Subject(self.model, [measure], long_run=True)
        return too_slow(subject, self.record, 0, math.inf, usual=True)

    def too_short(self, subject: Subject) -> bool:
        """Whether it ended within a slow phase of the model, so that it says little."""
        record = self.record if self.times is None else None
        return bool(record and too_slow(subject, record, math.inf, _STREAMS / OBSERVED, usual=True))

    def _possible(self, rare_event: RareEvent) -> bool:
        if rare_event.event >= 0:
            return self._proofs.can_fire(rare_event.event)
        return rare_event.dead_counts or self._proofs.constant(rare_event.value) != 0

    def _long_run(self, measures: Sequence[Measure]) -> Iterator[tuple[Measure, float]]:
        if not measures:
            return
        seen = {m: _stand_in(m) if m.stop is None else mean(m.stop) for m in measures}
        driver, watched = self.driver, list(dict.fromkeys(seen.values()))
        kernel = driver.compile(lambda: driver.kernel(LongRun, self.model, watched))
        streams = self.driver.streams(kernel, _STREAMS, family=100)
        streams.run(1, 1000)
        if streams.last.halted(Status.DEAD) or streams.run(_ROWS, 400).halted(Status.DEAD):
            return
        rows, self._states = streams.last.rows.reshape(-1, kernel.columns), streams.last["state"]
        if time := float(rows[:, kernel.time].sum()):
            counts = streams.last["counts"].sum(axis=0)
            self.record = Record(counts, time, streams.last["state"], lambda: self._proofs, {}, {})
        for measure, stand_in in seen.items():
            self.changes[measure] = rows[:, kernel.quotients[stand_in].changes].sum()
            usual = _usual(stand_in, rows, kernel.quotients[stand_in], _RARE * 400 * len(rows))
            if usual is not None:
                yield measure, usual

    def _replicated(self, measures: Sequence[Measure]) -> Iterator[tuple[Measure, float]]:
        if not measures:
            return
        watched = list(dict.fromkeys(map(_stand_in, measures)))
        driver, arguments = self.driver, (watched, self.times or (), None)
        kernel = driver.compile(lambda: driver.kernel(Replications, self.model, *arguments))
        streams, rounds = self.driver.streams(kernel, _STREAMS, family=101), list[Floats]()
        for count, size in ((1, 1), (3, 1), (12, 1), (_ROWS, 2), (_ROWS, 16)):
            if streams.firings < 200_000:
                if streams.run(count, size).halted(Status.STUCK):
                    return
                rounds.append(streams.last.rows.reshape(-1, kernel.columns))
        rows = np.concatenate(rounds)
        most = max(8 * _RARE * rows[:, kernel.runs].sum(), 1)
        for measure in measures:
            stand_in = _stand_in(measure)
            defined = [q for q in kernel.quotients[stand_in] if rows[:, q.denominator].all()]
            # The first replication of each stream counts as a change from 0.
            rows[:_STREAMS, [columns.changes for columns in defined]] = 0
            self.changes[measure] = max((rows[:, q.changes].sum() for q in defined), default=0)
            found = {_usual(stand_in, rows, columns, most) for columns in defined}
            if len(found) == 1 and (usual := found.pop()) is not None:
                yield measure, usual

    def _target(self, measure: Measure, usual: float) -> Target | None:
        times, value, stop = tuple(self.times or ()), measure.rate, measure.stop
        if measure.event >= 0:
            return None if usual else Target(RareEvent("count", event=measure.event, times=times))
        if isinstance(measure.reward, Entries):  # in the long run, each spell both begins and ends
            condition = measure.reward.condition
            rare_event = RareEvent("entries", _opposite(condition) if usual else condition)
            exits = bool(usual and times)
            return Target(replace(rare_event, reward="exits" if exits else "entries", times=times))
        if stop is not None and measure.first_passage:
            return None if usual else Target(RareEvent("first", stop))
        if stop is not None and measure.timed:
            if stop == value:
                return None if usual else Target(RareEvent("first", value, times=times))
            failing = RareEvent("first", _opposite(value), times=times)
            return Target(failing, 1, -1) if usual else None
        if stop is not None:
            rare_event = RareEvent("first", value, times=_EVER, stop=measure.failure)
            lost = replace(
                rare_event, value=rare_event.stop & _opposite(value), stop=value, dead_counts=True
            )
            return Target(lost, 1, -1) if usual else Target(rare_event)
        rare_event = RareEvent("state" if times and measure.instant else "area", value, times=times)
        if usual and measure.cumulative:
            return None
        if usual and is_condition(value):
            return Target(replace(rare_event, value=_opposite(value)), 1, -1)
        return (
            Target(replace(rare_event, value=value - usual), usual) if usual else Target(rare_event)
        )


def _can_be_rare(measure: Measure) -> bool:
    """Whether a `RareEvent` can stand for it. Any other is left to plain simulation."""
    if measure.stop is None:
        counts = isinstance(measure.reward, Firings | Entries)
        return measure.linear or (counts and not measure.ratio)
    if measure.timed:
        first = measure.stop in (~measure.rate, measure.rate)
        return measure.probability and measure.instant and first
    return measure.first_passage or (measure.probability and measure.instant)


def _stand_in(measure: Measure) -> Measure:
    """For entries, the share of time: it tells which side of the condition is the rare one."""
    entries = isinstance(measure.reward, Entries)
    return Measure(Rate(measure.observed[0]), per=TIME) if entries else measure


def _usual(measure: Measure, rows: Floats, columns: Quotient, most: float) -> float | None:
    """The value that a measure nearly always has, if there is one."""
    rows = rows[rows[:, columns.denominator] > 0]
    if not len(rows) or rows[:, columns.changes].sum() > most:
        return None
    means = rows[:, columns.numerator] / rows[:, columns.denominator]
    usual = float(f"{np.median(means):.11g}")
    if measure.probability:
        return round(usual) if abs(means.mean() - round(usual)) < _SMALL else None
    return usual if np.isclose(means, usual, 1e-9, 0).mean() > 0.5 else None


def _opposite(condition: Expr) -> Expr:
    negated = isinstance(condition, Op) and condition.name == "not"
    return condition.args[0] if negated and is_condition(condition.args[0]) else ~condition
