"""By how much one more occurrence of something would move the estimates of a run."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spn.model import Measure
from spn.model.expressions import Expr, Undefined, Var, evaluate, is_condition, reads, substitute
from spn.model.rewards import TIME, Earned, Entries, Firings, Lengths, Observation, Outcome
from spn.stats.intervals import Floats
from spn.structure.intervals import INF, Box, Range
from spn.structure.lifetimes import life, value
from spn.structure.proofs import Proofs
from spn.structure.recovery import Stage
from spn.structure.subject import Subject

Impact = dict[Measure, Floats]  # at each of a measure's points in time
_MOST_EARNERS = 8
_MOST_WORK = 30_000  # nodes, after which a large expression has one range for all stages


@dataclass(frozen=True)
class Record:
    """What a run has seen: `counts` firings of each event in `exposure`, which is model time in the
    long run, and else a number of replications that are read at `times` (none: at a condition).

    `values` and `changes` are those of the measures and terms whose value is not proved.
    """

    counts: Floats
    exposure: float
    states: Floats
    proofs: Callable[[], Proofs]
    values: Mapping[Measure, Floats]
    changes: Mapping[Measure, float]
    times: Sequence[float] | None = None

    @property
    def span(self) -> float:
        """The model time that was observed, if that is known."""
        if self.times is None:
            return self.exposure
        waits = [float(x[0]) for m, x in self.values.items() if m.first_passage]
        if not all(self.times if m.timed else m.first_passage for m in self.values):
            return math.inf
        return self.exposure * (max(self.times, default=0) + sum(waits))


class Impacts:
    def __init__(self, subject: Subject, record: Record) -> None:
        self.subject, self.record = subject, record
        self.measures = [m for m in subject.measures if m in record.values]
        self.bounded: dict[int, Range] = {}  # the variables whose `reach` is proved
        self._work = 0
        self._earning: dict[Measure, list[int]] = {}
        self._ranges: dict[tuple[Expr, float], Range] = {}

    def of_firing(self, e: int, way: Sequence[Stage], state: Sequence[float]) -> Impact:
        """Of a firing of `e` in `state`, with the `way` back from there."""
        cone = self.subject.influence.cone
        moved = (m for m in self.measures if e in cone(m).events)
        return {m: self._moved(m, e, way, state) / self.record.exposure for m in moved}

    def _moved(self, m: Measure, e: int, way: Sequence[Stage], state: Sequence[float]) -> Floats:
        """The impact on an exposure of 1."""
        whole, now = sum(stage.time for stage in way), self.record.values[m]
        if isinstance(m.reward, Outcome):
            return self._outcome(m, m.reward, lambda x: self._moved(x, e, way, state), whole)
        total, begun = np.zeros(len(now)), 0.0
        for stage in way:
            share = self._share(m, begun + stage.time) - self._share(m, begun)
            swing = self._swing(m, whole, stage, state)
            total += np.where((swing > 0) & (share > 0), share, 0) * np.where(share, swing, 0)
            begun += stage.time
        if m.first_passage:
            total += sum(x.time for x in way if x.time < INF) + abs(now) * (not way)
        elif m.event >= 0:
            firings = (m.event == e) + sum(stage.event == m.event for stage in way)
            total += firings * self._one_more(m)
        elif isinstance(m.reward, Entries):
            total += self._one_more(m)
        elif isinstance(m.reward, Lengths) and whole:  # one observation, as long as the way back
            often = self.record.values.get(self.subject.mean_of(m, m.rewards[1]), np.zeros(1))
            total += np.where(often > 0, self._observation(m, whole), 0) / np.where(often, often, 1)
        return total

    def _outcome(
        self, m: Measure, outcome: Outcome, moved: Callable[[Measure], Floats], time: float
    ) -> Floats:
        """How far from its mean a run's outcome can be, if its sources are so far `moved`."""
        now, box = self.record.values[m], self._box(time)
        if m.level or m.probability or not m.timed:
            return np.ones_like(now) if m.probability else abs(now)
        point, first = int(abs(now).argmax()), len(self.subject.start)
        for k, source in enumerate(outcome.sources):
            mean = self.subject.mean_of(m, source)
            if mean in self.record.values:
                usual, by = self.record.values[mean][point], moved(mean)[point]
                box.narrowed[first + k] = usual - by, usual + by
            elif (length := self._horizons(m)[point]) and source == TIME:
                box.narrowed[first + k] = length, length
            else:
                box.narrowed[first + k] = -INF, INF
        sources: dict[Expr, Expr] = {
            Earned(k): Var(first + k, whole=False) for k in range(len(outcome.sources))
        }
        low, high = box.range(substitute(outcome.value, sources.get))
        return np.full(len(now), max(high - now[point], now[point] - low))

    def _observation(self, m: Measure, length: float) -> Floats:
        """How far one observation can be off, or what that comes to for a quantile.

        A quantile is taken to move by its own size when the share beyond it doubles.
        """
        now = self.record.values[m]
        if m.level:
            return np.where(now, abs(now), 1) / min(m.level, 1 - m.level)
        if m.probability:
            return np.ones_like(now)
        try:
            far = evaluate(m.reward.args[0], (), lambda _: min(length, self._longest))
        except Undefined:
            far = INF
        return np.maximum(abs(now), abs(far - now))

    def _one_more(self, m: Measure) -> Floats | float:
        """What one more impulse adds."""
        return 1.0 if m.cumulative else self._per_time(m)

    def of_term(self, measure: Measure, term: Measure) -> Floats:
        """Of one spell in which `term` has another value than it had so far."""
        now = self.record.values[term]
        if isinstance(term.reward, Entries):
            return np.asarray(self._one_more(term) / self.record.exposure + 0 * now)
        if term.level or isinstance(term.reward, Observation):  # what it has not seen may be all
            return now + INF
        if not term.linear:
            swing = np.ones_like(now) if term.probability else abs(now)
            each = self.record.changes[term] if self.record.times is None else self.record.exposure
            return np.asarray(swing / each if each else swing + INF)
        x, lasts = term.rate, self.record.times is None or not term.instant
        time = self.subject.duration(x) if lasts else INF
        for stretch in 4.0 ** np.arange(12):  # it may differ only beyond all that was seen
            low, high = (0, 1) if is_condition(x) else self._box(time, stretch).range(x)
            if low < high:
                break
        swing = self._distance(term, (low, high), time)
        return np.asarray(swing * self._share(measure, time) / self.record.exposure)

    def of_start(self, variable: int) -> Impact:
        """Of a replication that starts with an unlikely value of `variable`."""
        reading = (m for m in self.measures if variable in self.subject.influence.cone(m).variables)
        forever = Stage(INF, {}, -1)
        return {
            m: self._swing(m, INF, forever, self.subject.start) / self.record.exposure
            for m in reading
        }

    def _horizons(self, m: Measure) -> Floats:
        """How long a replication lasts for each point of `m`; 0 where that is not known."""
        times, points = self.record.times or (), len(self.record.values[m])
        ends = np.array(times) if len(times) == points else np.zeros(points)
        return np.diff(ends, prepend=0) if m.per_period else ends

    def _per_time(self, m: Measure) -> Floats | float:
        if self.record.times is None:
            return 1.0
        horizons = self._horizons(m)
        return np.where(horizons > 0, 1 / np.maximum(horizons, 1e-300), abs(self.record.values[m]))

    def _share(self, m: Measure, time: float) -> Floats:
        """How much of the exposure a disturbance of this length takes up."""
        if self.record.times is None:
            return np.array([time])
        horizons = self._horizons(m) * (m.stop is None)  # what stops a run decides all of it
        if not 0 < time < INF:
            return np.full(len(horizons), float(time > 0))
        return time / np.maximum(horizons, time)

    def _swing(self, m: Measure, whole: float, stage: Stage, state: Sequence[float]) -> Floats:
        """How far from its mean `m` can be during `stage`, in a disturbance of length `whole`."""
        now = self.record.values[m]
        if m.first_passage:
            return abs(now)
        if isinstance(m.reward, Outcome):
            return self._outcome(m, m.reward, lambda x: self._swing(x, whole, stage, state), whole)
        if m.level or isinstance(m.reward, Lengths):
            return self._observation(m, whole)
        if m.ratio:
            return np.asarray(abs(now) + min(whole, self._longest))
        if isinstance(m.reward, Firings | Entries):
            rate = max((self._peak_rate(e, stage, state) for e in self._earners(m)), default=0)
            return np.maximum(abs(now), rate * self._horizons(m) if m.cumulative else rate)
        x, (low, high) = m.rate, (0.0, 1.0)
        if m.stop is None and (x.size <= 50 or self._work < _MOST_WORK):
            self._work += x.size
            box = self._box(whole)
            for v, level in stage.displaced.items():  # it is at least so far from usual
                ends = sorted([level, box[v][level > state[v]]])
                box.narrowed[v] = (level, level) if self._is_named(v) else (ends[0], ends[1])
            low, high = box.range(x)
        elif not m.probability:
            whole = 2.0 ** math.ceil(math.log2(whole)) if 0 < whole < 1e300 else whole
            if (x, whole) not in self._ranges:
                self._ranges[x, whole] = self._box(whole).range(x)
            low, high = self._ranges[x, whole]
        return self._distance(m, (low, high), whole)

    def _earners(self, m: Measure) -> list[int]:
        """The event that `m` counts, or the commonest of those that change its condition."""
        writers, counts = self.subject.influence.writers, self.record.counts
        if m not in self._earning:
            events = {e for v in reads(*m.observed) for e, _ in writers[v]}
            self._earning[m] = sorted(events, key=lambda e: (-counts[e], e))[:_MOST_EARNERS]
        return [m.event] if m.event >= 0 else self._earning[m]

    def _distance(self, m: Measure, rates: Range, time: float) -> Floats:
        """How far from its mean `m` would be if it had one of `rates` throughout."""
        now, length = self.record.values[m], np.ones(1)
        if m.cumulative:
            horizons = self._horizons(m)
            length = np.where(horizons > 0, horizons, time if 0 < time < INF else 1)
        return np.maximum(rates[1] * length - now, now - rates[0] * length)

    def _is_named(self, v: int) -> bool:
        return bool(self.subject.model.variables[v].values)

    @property
    def _longest(self) -> float:
        return self.record.times[-1] if self.record.times else INF

    def _peak_rate(self, e: int, stage: Stage, usual: Sequence[float]) -> float:
        move = self.subject.influence.moves[e]
        if move.event.immediate:
            return float(self.record.counts.max() / self.record.span) if self.record.span else 0.0
        state = list(usual)
        for v, level in stage.displaced.items():
            state[v] = level
        return max(value(move.degree, state), 1) / (life(move, state) or INF)

    def _box(self, time: float, stretch: float = 1) -> Box:
        return Box(_Reach(self, min(time, self._longest), stretch))

    def reach(self, v: int, time: float, stretch: float) -> Range:
        """The proved range of `v`; where that has no end, as far as it can get in `time`."""
        proved = self._proofs.rough_range(v)
        if proved[1] - proved[0] < INF:
            self.bounded[v] = proved
            return proved
        record, start = self.record, self.subject.start_ranges[v]
        seen = min(start[0], self._seen[0][v]), max(start[1], self._seen[1][v])
        known = 0 < record.span < INF and time < INF
        share = time / record.span if known else 1 if record.times is None else 1 / record.exposure
        moves = [0.0, 0.0]
        for e, change in self.subject.influence.writers[v]:
            steps = [change.step or value(change.value, self.subject.start) - start[0]]
            for step in steps + ([] if change.step else [seen[1] - seen[0], seen[0] - seen[1]]):
                moves[step > 0] += step * (record.counts[e] * share + 1)
        extra = (stretch - 1) * max(seen[1] - seen[0], moves[1] - moves[0])
        return max(proved[0], seen[0] + moves[0] - extra), min(
            proved[1], seen[1] + moves[1] + extra
        )

    @cached_property
    def _proofs(self) -> Proofs:
        return self.record.proofs()

    @cached_property
    def _seen(self) -> tuple[list[float], list[float]]:
        return self.record.states.min(axis=0).tolist(), self.record.states.max(axis=0).tolist()


class _Reach(list[Range]):
    """Each variable's `reach`, worked out when it is read."""

    def __init__(self, impacts: Impacts, time: float, stretch: float) -> None:
        self._impacts, self._time, self._stretch = impacts, time, stretch

    def __getitem__(self, index: int) -> Range:  # type: ignore[override]
        impacts = self._impacts
        return impacts.bounded.get(index) or impacts.reach(index, self._time, self._stretch)
