"""Warm-up and batches must be long in model time against each slow lifetime that matters.

Firings alone do not show this: beside fast traffic, millions of them pass while all units are still
young, and the output looks steady.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spn.analysis.running import sequential
from spn.analysis.running.impact import Impact, Impacts, Record
from spn.analysis.running.margins import margin, shift
from spn.analysis.running.sequential import Obstacle
from spn.analysis.running.unseen import Risk
from spn.model import Event, Measure, Metric
from spn.stats.intervals import Floats
from spn.structure.lifetimes import State, life, moments, tokens_at_risk, value
from spn.structure.recovery import Recovery, fire, likeliest
from spn.structure.subject import Subject
from spn.structure.untimed import Move

OBSERVED = 6  # time scales that each stream must see after its warm-up
_OUT_OF_REACH = 1000  # times the effort spent on what is rare
_MARKOV_WARM_UP = 4  # time scales; e⁻⁴ of the start is left, and the run then dilutes that


@dataclass(frozen=True)
class TimeScale:
    """The clocks of `event` are renewed about once in `time`, and forget their start in `warmup`.

    `risk` is all that the event could do to the measures.
    """

    event: str
    time: float
    warmup: float
    risk: Risk

    @property
    def length(self) -> float:
        """The model time that a run needs."""
        return self.warmup + max(self.warmup, OBSERVED * self.time)


def too_slow(subject: Subject, record: Record, warmup: float, runs: float) -> list[TimeScale]:
    """The time scales for which a `warmup` in model time, or the time that each of `runs` runs has
    been observed for, is too short."""
    model, observed = subject.model, record.exposure / runs
    states = record.states[:4, : len(model.variables)].tolist()

    def is_short(time: float, lives: float) -> bool:
        return lives * time > warmup or OBSERVED * time > observed

    suspects = []
    for e, event in enumerate(model.events):
        if event.lifetime and event.lifetime.family != "trace":
            move = Move(model, event)
            time = max((x for state in states if (x := _life(move, state)) < math.inf), default=0)
            # A clock that pauses may take far longer than its lifetime.
            if _pauses(event) or is_short(time, _lives(event, states[0])):
                suspects.append((e, time))
    found, impacts = [], Impacts(subject, record)
    suspects = [(e, time) for e, time in suspects if e in subject.cone.events]
    recoveries = [subject.back_to_start, subject.recovery(states[0])] if suspects else []
    for e, time in suspects:
        move, lives = recoveries[0].moves[e], _lives(model.events[e], states[0])
        clocks = max(1, *(value(move.degree, state) for state in [subject.start, *states]))
        clocks *= tokens_at_risk(move, subject.start) if move.event.memoryless else 1
        frequency = clocks / time if time else record.counts[e] / record.exposure
        renewals = record.counts[e] / clocks
        if _pauses(move.event):
            time = math.inf
        elif move.event.memoryless:  # it has no age, so only what follows it takes time
            time = min(time, recoveries[0].duration(e))
        elif is_short(time, lives):
            renewals += _interruptions(subject, e, record, states)
        time = min(time, record.exposure / renewals if renewals else math.inf)
        if not is_short(time, lives) or not (record.counts[e] or record.proofs().can_fire(e)):
            continue
        risk = _risk(e, recoveries, impacts, frequency * record.exposure)
        found.append(TimeScale(move.event.name, time, lives * time, risk))
    return found


def slight(
    scales: Sequence[TimeScale],
    metrics: Sequence[Metric],
    values: Mapping[Measure, Floats],
    tolerated: Sequence[float],
) -> list[TimeScale]:
    """As many of the slowest `scales` as together move no metric by more than is `tolerated`."""
    found, margins = list[TimeScale](), Impact()
    for scale in sorted(scales, key=lambda scale: -scale.length):
        margins |= {
            m: margin([scale.risk], m) + margins.get(m, np.zeros(1)) for m in scale.risk.impact
        }
        for metric, most in zip(metrics, tolerated, strict=True):
            if values.keys() >= set(metric.measures) and shift(metric, values, margins, 0) > most:
                return found
        found.append(scale)
    return found


def obstacle(scale: TimeScale, time: float, needed: float, effort: int) -> Obstacle:
    """For runs that have lasted `time`, and that need `needed` firings in all."""
    if needed < math.inf:
        slow = f"takes about {scale.time:.2g}"
        more = f"It needs about {needed:.1g} firings: raise --max-time, or"
    else:
        slow, more = "has not run out yet", "Raise --max-time, or"
    message = (
        f"The run is too short to forget its start: it has reached time {time:.3g}, and "
        f"{scale.event} {slow}. {more} try --method auto, or ask 'spn transient' for the time "
        "that matters."
    )
    patience = sequential.EXTRA_EFFORT
    hopeless = needed > _OUT_OF_REACH * patience and effort >= patience
    return Obstacle("warm-up", message, hopeless)


def _life(move: Move, state: State) -> float:
    return life(move, state) * (tokens_at_risk(move, state) if move.event.memoryless else 1)


def _pauses(event: Event) -> bool:
    return not event.memoryless and event.memory in ("age", "repeat")


def _lives(event: Event, state: State) -> float:
    """How many lifetimes a renewal process takes to forget its start.

    If they vary little, its density swings, and that dies out as exp(−2π²c²t). If they vary much,
    the mean residual life sets the pace. A fixed period is never forgotten, only averaged over.
    """
    assert event.lifetime
    if event.memoryless:
        return _MARKOV_WARM_UP
    if not (variation := moments(event.lifetime.variate, state)[1]):
        return 2
    return max(min(0.3 / variation, 10), min(2 + 2 * variation**2, 2 * variation + 2, 100))


def _interruptions(subject: Subject, e: int, record: Record, states: Sequence[State]) -> float:
    """About how often other events have discarded all the clocks of `e`."""
    recovery, total = subject.back_to_start, 0.0
    move = recovery.moves[e]
    running = [x for x in [recovery.before(e), *states] if value(move.degree, x)]
    rivals = sorted(subject.influence.rivals(e), key=lambda f: -record.counts[f])
    for f in rivals[:16] if running else ():
        for state in map(list, running):
            fire(rival := recovery.moves[f], likeliest(rival, state), state)
            total += record.counts[f] * (not value(move.degree, state)) / len(running)
    return total


def _risk(e: int, recoveries: Sequence[Recovery], impacts: Impacts, firings: float) -> Risk:
    move, worst = recoveries[0].moves[e], Impact()
    for recovery in recoveries:
        for case in range(len(move.cases)):
            way = recovery.after(e, case)
            for m, impact in impacts.of_firing(e, way, recovery.before(e)).items():
                worst[m] = np.maximum(impact, worst.get(m, 0))
    return Risk(move.event.name, "min-firings", 0, 0, worst, firings, certain=True)
