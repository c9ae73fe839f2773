"""Warm-up and batches must be long in model time against each slow lifetime that matters.

Firings alone do not show this: beside fast traffic, millions of them pass while all units are still
young, and the output looks steady.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from spn.analysis.sequential import stopping
from spn.analysis.sequential.impact import Impact, Impacts, Record
from spn.analysis.sequential.margins import margin, shift
from spn.analysis.sequential.stopping import Obstacle
from spn.analysis.sequential.unseen import Risk
from spn.model import Event, Measure, Metric
from spn.model.expressions import ZERO, is_condition, reads
from spn.stats.intervals import Floats
from spn.structure.lifetimes import State, life, moments, tokens_at_risk, value
from spn.structure.moves import can_fire, fired, likeliest
from spn.structure.recovery import Recovery, Stage
from spn.structure.subject import Subject
from spn.structure.untimed import Move

OBSERVED = 6  # time scales that each stream must see after its warm-up
_OUT_OF_REACH = 1000  # times the effort spent on what is rare
_PERIODS = 2  # in the warm-up of what is periodic, and so never forgotten, only averaged over
_LONGEST_CHAIN = 12
_MOST_PERIODS, _HARMONICS = 20, (1, 2, 3, 4)  # that are searched for beats
_SELDOM = 1e-3  # of the time
_MARKOV_WARM_UP = 4  # time scales; e⁻⁴ of the start is left, and the run then dilutes that


@dataclass(frozen=True)
class TimeScale:
    """The clocks of `event` are renewed about once in `time`; `warmup` forgets their start."""

    event: str
    time: float
    warmup: float
    find_risk: Callable[[], Risk] = field(compare=False)

    @property
    def length(self) -> float:
        """The model time that a run needs."""
        return _length(self.time, self.warmup)

    @cached_property
    def risk(self) -> Risk:
        """All that the event could do to the measures."""
        return self.find_risk()


def _length(time: float, warmup: float) -> float:
    return warmup + max(warmup, OBSERVED * time)


def too_slow(
    subject: Subject, record: Record, warmup: float, runs: float, usual: bool = False
) -> list[TimeScale]:
    """The time scales for which a `warmup` in model time, or the time that each of `runs` runs has
    been observed for, is too short. With `usual`, only those of what goes on most of the time."""
    return list(slowest_first(subject, record, warmup, runs, usual))


def slowest_first(
    subject: Subject, record: Record, warmup: float, runs: float, usual: bool = False
) -> Iterator[TimeScale]:
    """Those that are `too_slow`. Each is worked out only once, by its bound, it may be next."""
    search = _Search(subject, record, warmup, runs, usual)
    queue: list[tuple[float, int, _Clocks | TimeScale | None]] = [
        (-math.inf, e, None) for e in subject.cone.events
    ]
    queue += [(-x.length, k, x) for k, x in enumerate(search.seasons(), len(subject.model.events))]
    heapq.heapify(queue)
    while queue:
        _, k, item = heapq.heappop(queue)
        if isinstance(item, TimeScale):
            yield item
        elif item is None:
            if x := search.clocks(k):
                heapq.heappush(queue, (-_length(x.longest, x.lives * x.longest), k, x))
        elif scale := search.scale(item):
            heapq.heappush(queue, (-scale.length, k, scale))


@dataclass(frozen=True)
class _Clocks:
    """An event's `count` clocks each run for `life`, and forget their start in so many `lives`.

    What they count comes round in `turns` firings. Their time scale is at most `longest`.
    """

    event: int
    count: float
    life: float
    lives: float
    turns: float
    longest: float


class _Search:
    def __init__(
        self, subject: Subject, record: Record, warmup: float, runs: float, usual: bool
    ) -> None:
        self.subject, self.record, self.runs, self.usual = subject, record, runs, usual
        self.warmup, self.observed = warmup, record.exposure / runs
        self.states = record.states[:4, : len(subject.model.variables)].tolist()
        self.impacts = Impacts(subject, record)

    def is_short(self, time: float, lives: float) -> bool:
        return lives * time > self.warmup or OBSERVED * time > self.observed

    @cached_property
    def recoveries(self) -> list[Recovery]:
        return [self.subject.back_to_start, self.subject.recovery(self.states[0])]

    def clocks(self, e: int) -> _Clocks | None:
        """Those of `e`, unless they are plainly fast enough."""
        subject, record, states = self.subject, self.record, self.states
        move, event = subject.influence.moves[e], subject.model.events[e]
        if not event.lifetime or event.lifetime.family == "trace":
            return None
        varies = reads(move.propensity, event.lifetime.variate)
        lifetimes = (_life(move, state) for state in (states if varies else states[:1]))
        time = max((x for x in lifetimes if x < math.inf), default=0)
        changes = (c for _, each in move.cases for c in each if (c.step or 1) > 0)
        stepped = (c.variable for c in changes if c.step or c.variable in reads(c.value))
        cycles = [subject.cycle(v, states[0]) for v in stepped if v in subject.cone.variables]
        turns = max([1, *cycles])  # firings, until what it counts comes round
        lives = _lives(event, states[0]) if turns == 1 else _PERIODS
        # A clock that pauses, or one of a chain such as the seasons, outlasts its own lifetime.
        longest = time if event.memoryless and turns == 1 else time * max(turns, _LONGEST_CHAIN)
        if not (_pauses(event) or self.is_short(longest, lives)):
            return None
        known = [] if is_condition(move.degree) else [subject.start, *states]
        count = max([1, *(value(move.degree, state) for state in known)])
        count *= tokens_at_risk(move, subject.start) if event.memoryless else 1
        seen = record.counts[e]
        if turns > 1:  # the clocks share one count
            longest = turns * (record.exposure / seen if seen > self.runs else time / count)
        elif not event.memoryless:
            rate = 0 if event.calendar else seen / count / record.exposure
            longest = 1 / rate if rate else math.inf
        short = self.is_short(longest, lives)
        return _Clocks(e, count, time, lives, turns, longest) if short else None

    def scale(self, clocks: _Clocks) -> TimeScale | None:
        """None if it is not too slow after all."""
        subject, record, e = self.subject, self.record, clocks.event
        move, known = subject.influence.moves[e], [subject.start, *self.states]
        if self.usual and not any(can_fire(move, state) for state in known):
            return None
        frequency = (
            clocks.count / clocks.life if clocks.life else record.counts[e] / record.exposure
        )
        counting = clocks.turns > 1
        time = clocks.longest if counting else self._time(clocks, frequency)
        if not self.is_short(time, clocks.lives):
            return None
        if not (record.counts[e] or record.proofs().can_fire(e)):
            return None
        firings = frequency * record.exposure
        risk = partial(_risk, e, self.recoveries, self.impacts, firings, counting)
        return TimeScale(move.event.name, time, clocks.lives * time, risk)

    def _time(self, clocks: _Clocks, frequency: float) -> float:
        e, time = clocks.event, math.inf
        if not _pauses(event := self.subject.model.events[e]):
            way = self.subject.back_to_start.likeliest_way(e)
            back = sum(stage.time for stage in way)
            if event.memoryless:  # it has no age, so only what follows it takes time
                seldom = self.usual and not _SELDOM < back * frequency < math.inf
                return 0 if seldom else min(clocks.life, back)
            chain = back if back < math.inf and not any(stage.blocked for stage in way) else 0
            time = max(clocks.life, chain)
        if event.calendar or not self.is_short(time, clocks.lives):  # no event renews a calendar
            return time
        return min(time, _renewal(self.subject, e, self.record, self.states, clocks.count))

    def seasons(self) -> Iterator[TimeScale]:
        subject = self.subject
        found = _seasons(subject, self.states[0]) if subject.model.reads_time else ()
        for e, name, time, start in found:
            if start + _PERIODS * time > self.warmup or self.is_short(time, _PERIODS):
                firings = self.record.exposure / time
                risk = partial(_risk, e, [subject.back_to_start], self.impacts, firings, True)
                yield TimeScale(name, time, start + _PERIODS * time, risk)


def _seasons(subject: Subject, state: State) -> Iterator[tuple[int, str, float, float]]:
    """What comes round with the time, besides the lifetimes: an event, a name, its period, and when
    it starts. Two periods that nearly fit one another drift apart slowly, as a beat."""
    events, periods = subject.model.events, dict[float, int]()
    for reader, period in subject.influence.origin.phases:
        if reader in subject.cone and (time := value(period, state)) > 0:
            periods.setdefault(time, e := reader.event)
            yield e, f"the cycle of the time in {events[e].name}", time, 0
    for e in sorted(subject.cone.events):
        time, first = (value(x, state) for x in events[e].calendar or (ZERO, ZERO))
        if time > 0:
            periods.setdefault(time, e)
        if 0 < time < first:
            yield e, f"{events[e].name}, from time {first:.3g} on,", time, first
    for (a, e), (b, f) in itertools.combinations(sorted(periods.items())[-_MOST_PERIODS:], 2):
        gap = min(abs(m / a - n / b) for m in _HARMONICS for n in _HARMONICS)
        if 1e-12 / a < gap < 1 / b:
            yield f, f"the beat of {events[e].name} and {events[f].name}", 1 / gap, 0


def split(
    scales: Iterable[TimeScale],
    metrics: Sequence[Metric],
    values: Mapping[Measure, Floats],
    tolerated: Sequence[float],
    reached: float = 0,
) -> tuple[list[TimeScale], list[TimeScale]]:
    """Of `scales`, slowest first: as many as together move no metric by more than is `tolerated`,
    and those of the rest that decide how long the run and its warm-up must be.

    One whose length the run has `reached` need not be let off.
    """
    slight, slow, margins, warmup = list[TimeScale](), list[TimeScale](), Impact(), 0.0
    known = [x for x in zip(metrics, tolerated, strict=True) if values.keys() >= set(x[0].measures)]
    for scale in scales:
        if not slow and scale.length > reached:
            margins |= {
                m: margin([scale.risk], m) + margins.get(m, np.zeros(1)) for m in scale.risk.impact
            }
            if not any(shift(metric, values, margins, 0) > most for metric, most in known):
                slight.append(scale)
                continue
        slow.append(scale)
        warmup = max(warmup, scale.warmup)
        if 2 * warmup >= scale.length:  # no later one has a longer warm-up
            break
    return slight, slow


def obstacle(scale: TimeScale, time: float, needed: float, effort: int) -> Obstacle:
    """For runs that have lasted `time`, and that need `needed` firings in all."""
    if needed < math.inf:
        slow = f"takes about {scale.time:.2g}"
        more = f"It needs about {needed:.1g} firings: raise --max-time, or"
    else:
        slow, more = "has not run out yet", "Raise --max-time, or"
    message = (
        f"The run is too short to forget its start: it has reached time {time:.3g}, and "
        f"{scale.event} {slow}. {more} ask 'spn transient' for the time that matters."
    )
    patience = stopping.EXTRA_EFFORT
    hopeless = needed > _OUT_OF_REACH * patience and effort >= patience
    return Obstacle("warm-up", message, hopeless)


def _life(move: Move, state: State) -> float:
    return life(move, state) * (tokens_at_risk(move, state) if move.event.memoryless else 1)


def _pauses(event: Event) -> bool:
    return not event.memoryless and event.memory in ("age", "repeat")


def _lives(event: Event, state: State) -> float:
    """How many lifetimes a renewal process takes to forget its start.

    If they vary little, its density swings, and that dies out as exp(−2π²c²t). If they vary much,
    the mean residual life sets the pace.
    """
    assert event.lifetime
    if event.memoryless:
        return _MARKOV_WARM_UP
    if event.calendar or not (variation := moments(event.lifetime.variate, state)[1]):
        return _PERIODS
    return max(min(0.3 / variation, 10), min(2 + 2 * variation**2, 2 * variation + 2, 100))


def _renewal(
    subject: Subject, e: int, record: Record, states: Sequence[State], clocks: float
) -> float:
    """About how long it takes until the clocks of `e` have run out or been discarded."""
    recovery, rate = subject.back_to_start, record.counts[e] / clocks / record.exposure
    move = recovery.moves[e]
    running = [list(x) for x in [recovery.before(e), *states] if value(move.degree, x)]
    rivals = sorted(subject.influence.rivals(e), key=lambda f: (-record.counts[f], f))
    for f in () if _pauses(move.event) else rivals[:16]:
        rival = recovery.moves[f]
        for state in running:
            often = record.counts[f] / record.exposure
            if not often and can_fire(rival, state):  # it may not have had the time
                often = 1 / (life(rival, state) or math.inf)
            with fired(rival, likeliest(rival, state), state):
                rate += often * (not value(move.degree, state)) / len(running)
    return 1 / rate if rate else math.inf


def _risk(
    e: int, recoveries: Sequence[Recovery], impacts: Impacts, firings: float, counting: bool
) -> Risk:
    """There is no way back from a step of a count."""
    move, worst = recoveries[0].moves[e], Impact()
    for recovery in recoveries:
        for case in range(len(move.cases)):
            way = [Stage(math.inf, {}, -1)] if counting else recovery.after(e, case)
            for m, impact in impacts.of_firing(e, way, recovery.before(e)).items():
                worst[m] = np.maximum(impact, worst.get(m, 0))
    return Risk(move.event.name, "min-firings", 0, 0, worst, firings, certain=True)
