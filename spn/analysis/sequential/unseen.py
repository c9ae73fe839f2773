"""What a run has seen too seldom for its interval to speak of: events, cases, branches of a
distribution, and costly terms of a measure."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from spn.analysis.sequential.diagnosis import distinct
from spn.analysis.sequential.impact import Impact, Impacts, Record
from spn.model import Distribution, Event, Model, firing
from spn.model.expressions import ONE, ZERO, Const, Expr, is_condition, op
from spn.model.variates import draws_in
from spn.structure.intervals import INF, Box
from spn.structure.lifetimes import moments, rare_outcomes, value
from spn.structure.proofs import Proofs
from spn.structure.recovery import Recovery, Stage
from spn.structure.subject import Subject

SEEN = 20  # occurrences, after which a case or a branch shows in the variance
UNLIKELY = 0.01


Cause = tuple[int, int | None]  # an event, or one of its cases


@dataclass(frozen=True)
class Risk:
    """Something that occurred `seen` times of the `needed`; the model allows a mean of `most`.

    `sign` is a condition that holds during the longest part of its effect, if there is one.
    """

    name: str
    reason: str  # for stopping
    seen: float
    needed: float
    impact: Impact
    most: float = math.inf
    sign: Expr = ZERO
    cause: Cause | None = None
    certain: bool = False  # whether `most` is to be expected, however few the run has seen


def risks_in(subject: Subject, record: Record, least: int, enough: float) -> list[Risk]:
    found = of_events(subject, record, least, enough)
    return found + of_terms(subject, record, enough, found)


def of_events(subject: Subject, record: Record, least: int, enough: float) -> list[Risk]:
    """The events with fewer than `least` firings, or than `enough` if a measure counts them; and
    the unlikely ways to fire or to start."""
    model, counts = subject.model, record.counts
    counted = {m.event for m in record.values}
    needed = [max(least, enough * (e in counted)) for e in range(len(counts))]
    few = [e for e in range(len(counts)) if counts[e] < needed[e]]
    choosing = [
        e
        for e, x in enumerate(model.events)
        if least and (_chooses(x.lifetime, len(x.cases)) or any(_chooses(d.law) for d in x.draws))
    ]
    drawn = [v for v, x in enumerate(model.variables) if least and _chooses(x.initial)]
    if not (record.values and (few or choosing or drawn)):
        return []
    states = distinct(model, record.states)[:32]
    # Replications end in any state, and an effect must not hide behind the last of them.
    recovery = subject.recovery(subject.start, *states[: None if record.times is None else 0])
    events, cone = _Events(subject, record, recovery), subject.cone
    few = [e for e in few if e in cone.events]
    risks = [risk for e in choosing if e in cone.events for risk in events.unlikely(e)]
    risks += [x for e in few if recovery.feasible_in(e) and (x := events.seldom(e, needed[e]))]
    # What only follows one of those has its share in their impact.
    later = [e for e in few if not recovery.feasible_in(e) and e not in events.on_the_way]
    risks += [x for e in later if (x := events.seldom(e, needed[e]))]
    return risks + [risk for v in drawn if v in cone.variables for risk in events.starts(v)]


def _chooses(law: object, cases: int = 1) -> bool:
    return cases > 1 or (isinstance(law, Distribution) and bool(law.sampler.outcomes))


class _Events:
    def __init__(self, subject: Subject, record: Record, recovery: Recovery) -> None:
        self.subject, self.record, self.recovery = subject, record, recovery
        self.impacts, self.on_the_way = Impacts(subject, record), set[int]()

    def seldom(self, e: int, needed: float) -> Risk | None:
        """None if `e` cannot fire again."""
        move, count = self.recovery.moves[e], self.record.counts[e]
        ways = [self.recovery.after(e, case) for case in range(len(move.cases))]
        longest = max(ways, key=lambda way: sum(stage.time for stage in way))
        for_good = any(stage.time == INF for stage in longest)
        if (for_good or not count) and not self.record.proofs().can_fire(e):
            return None
        self.on_the_way.update(stage.event for way in ways for stage in way)
        name = f"{move.event.name} ({count:.0f})"
        return replace(self._risk(name, e, longest, count, needed, self._most(e)), cause=(e, None))

    def unlikely(self, e: int) -> Iterator[Risk]:
        move, count, state = self.recovery.moves[e], self.record.counts[e], self.recovery.before(e)
        event, usual = move.event, [x for x in self.recovery.usual if value(move.degree, x)]
        for case, (share, _) in enumerate(move.cases):
            chance = float(np.mean([value(share, x) for x in usual or [state]]))
            if chance < UNLIKELY and chance * count < SEEN:
                most = self._highest(share, e) * count
                if most > 1e-15 * count:
                    way = self.recovery.after(e, case)
                    self.on_the_way.update(stage.event for stage in way)
                    name = f"case {case + 1} of {event.name}"
                    yield replace(
                        self._risk(name, e, way, chance * count, SEEN, most), cause=(e, case)
                    )
            yield from self._unlikely_draws(e, case, chance * count)
        for chance, variate in (
            rare_outcomes(event.lifetime, state, UNLIKELY) if event.lifetime else ()
        ):
            if chance * count < SEEN:
                way = [Stage(moments(variate, state)[0], {}, -1)]
                name = f"an unlikely lifetime of {event.name}"
                yield self._risk(name, e, way, chance * count, SEEN, chance * count)

    def _unlikely_draws(self, e: int, case: int, firings: float) -> Iterator[Risk]:
        event, state = self.recovery.moves[e].event, self.recovery.before(e)
        for draw in draws_in(*event.cases[case].amounts):
            for chance, variate in rare_outcomes(draw.law, state, UNLIKELY):
                if 0 < (seen := chance * firings) < SEEN:
                    way = self.recovery.after_drawing(e, case, draw, variate)
                    yield self._risk(f"an unlikely draw of {event.name}", e, way, seen, SEEN, seen)

    def starts(self, v: int) -> Iterator[Risk]:
        variable, runs = self.subject.model.variables[v], self.record.exposure
        assert isinstance(variable.initial, Distribution)
        for chance, _ in rare_outcomes(variable.initial, self.subject.start, UNLIKELY):
            if self.record.times is not None and (seen := chance * runs) < SEEN:
                name = f"an unlikely value of {variable.name}"
                yield Risk(name, "min-firings", seen, SEEN, self.impacts.of_start(v), seen)

    def _risk(
        self, name: str, e: int, way: Sequence[Stage], seen: float, needed: float, most: float
    ) -> Risk:
        impact = self.impacts.of_firing(e, way, self.recovery.before(e))
        stage = max(way, key=lambda stage: stage.time, default=Stage(0, {}, -1))
        model = self.subject.model
        signs = [
            model.var(v) > high if x > high else model.var(v) < low
            for v, x in stage.displaced.items()
            for low, high in [self.recovery.range(v)]
            if x > high or model.variables[v].kind != "place"
        ]
        return Risk(name, "min-firings", seen, needed, impact, most, op("and", *signs or [ZERO]))

    def _most(self, e: int) -> float:
        """The mean number of firings that the lifetime of `e` allows in the run."""
        event, record = self.recovery.moves[e].event, self.record
        if event.memoryless and record.span < INF:
            pace, single = firing.pace(event), is_condition(firing.degree(event))
            if record.span and single and isinstance(pace, Const) and record.proofs().shown(e):
                return pace.value * record.span
            return self._highest(firing.rate(event), e) * record.span if record.span else 0.0
        low = event.lifetime.sampler.low if event.lifetime and event.speed == ONE else None
        low = event.calendar[1] if event.calendar else low
        if low is not None and record.times and record.span == record.times[-1] * record.exposure:
            return 0.0 if -self._highest(-low, e) > record.times[-1] else INF
        return INF

    def _highest(self, expr: Expr, e: int) -> float:
        """Of `expr`, in any state in which `e` is feasible."""
        box = Box(_Proved(self.record.proofs()))
        return box.range(expr)[1] if box.assume(self.recovery.moves[e].degree) else 0.0


class _Proved(list[tuple[float, float]]):
    def __init__(self, proofs: Proofs) -> None:
        self._proofs = proofs

    def __getitem__(self, index: int) -> tuple[float, float]:  # type: ignore[override]
        return self._proofs.rough_range(index)


def of_terms(subject: Subject, record: Record, enough: float, others: Sequence[Risk]) -> list[Risk]:
    """The measures, and their costly terms, that changed fewer than `enough` times.

    One that only the causes of the `others` can change has its share in those.
    """
    impacts, risks = Impacts(subject, record), []
    rare = frozenset(risk.cause for risk in others if risk.cause)
    for measure in impacts.measures:
        for term in [measure, *subject.terms.get(measure, ())[1:]]:
            seen = record.changes.get(term, math.inf)
            if seen >= enough or term.event >= 0:
                continue
            means = term.linear
            if (
                means
                and not seen
                and term != measure
                and record.proofs().constant(term.rate) is not None
            ):
                continue
            if means and rare and _without(subject.model, rare).constant(term.rate) is not None:
                continue
            name = "what it measures" if term == measure else "a costly term"
            impact = {measure: impacts.of_term(measure, term)}
            risks.append(Risk(name, "rare-metric", seen / 2, enough / 2, impact))
    return risks


@lru_cache(maxsize=2)
def _without(model: Model, causes: frozenset[Cause]) -> Proofs:
    def reduced(e: int, event: Event) -> Event:
        kept = [case for k, case in enumerate(event.cases) if (e, k) not in causes]
        if (e, None) in causes or not kept:
            return replace(event, guard=ZERO)
        like = (
            x if x in kept else replace(kept[0], probability=x.probability) for x in event.cases
        )
        return replace(event, cases=tuple(like))

    return Proofs(replace(model, events=tuple(reduced(e, x) for e, x in enumerate(model.events))))
