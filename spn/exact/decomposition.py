"""Each measure on only what can affect it, and by independent parts where it has several."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from spn.errors import ModelError, Problem, Refusal, listing
from spn.exact import whole
from spn.exact.limits import ClockRefusal, Limits, OutOfTime
from spn.exact.values import Solved
from spn.exact.whole import Question, Work
from spn.model import Event, Measure, Metric, Model
from spn.model.expressions import ONE, ZERO, Expr, op, reads, substitute, walk
from spn.model.measures import mean, throughput
from spn.model.rewards import Entries
from spn.structure.relevance import Cone, influence_of
from spn.structure.subsystems import Extract, constants, subsystems, watched_cone
from spn.structure.terms import disjuncts
from spn.structure.units import one_by_one

if TYPE_CHECKING:
    from spn.exact.diagrams.grouping import Grouping
    from spn.exact.parts.part import Part, RegenerativePart
    from spn.exact.parts.product import Product

_TINY = 64  # states, up to which a chain is solved without compiling
_SMALL = 3000  # states, up to which one chain is better than integrating over its parts
_CHECKED = 100_000  # states that are listed only for an invariant
_MOST_KEPT, _LARGEST_KEPT = 30_000, 2000  # parts, and the states of one
# A sweep changes few parts from one point to the next.
_kept: dict[Hashable, Part] = {}


@dataclass
class Summary(Work):
    """Of the measure with the most parts: how many, how many of those differ, and their stages."""

    parts: int = 0
    distinct: int = 0
    stages: int = 0
    period: float = 0  # over which the parts on a calendar are averaged


class Decomposition:
    def __init__(self, model: Model, question: Question, limits: Limits, summary: Summary) -> None:
        self.model, self.question, self.limits, self.summary = model, question, limits, summary
        self.influence = influence_of(model)
        self._parts: dict[Hashable, Part] = {}
        self._shapes: dict[Hashable, RegenerativePart] = {}

    def solve(self, measures: Sequence[Measure]) -> dict[Measure, Solved]:
        found: dict[Measure, Solved] = {}
        cones = {m: self.cone(m) for m in measures}
        for measure, cone in cones.items():
            with self._naming(measure):
                if (solved := self._by_parts(measure, cone)) is not None:
                    found[measure] = solved
        rest = sorted((m for m in measures if m not in found), key=lambda m: -len(cones[m].events))
        while rest:  # the chain of one serves all whose cones lie within it
            cone = cones[rest[0]]
            inside = [m for m in rest if _within(cones[m], cone)]
            found |= self._whole(cone, [m for m in measures if m in inside])
            rest = [m for m in rest if m not in found]
        return found

    @contextmanager
    def _naming(self, measure: Measure) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            names = [metric.name for metric in self.model.metrics if measure in metric.measures]
            if not 0 < len(names) < len(self.model.metrics):
                raise
            *others, last = refusal.problems
            hint = f"{last.hint}\nThis concerns {listing(names)}; --metric picks other metrics."
            raise type(refusal)(*others, replace(last, hint=hint)) from None

    def check_invariants(self, measures: Sequence[Measure]) -> None:
        """Those that no measure's cone holds, as far as their own states are quickly listed; and
        the same for what would stop time."""
        conditions = [invariant.condition for invariant in self.model.invariants]
        seen = watched_cone(self.influence, *measures).variables if conditions else frozenset()
        limits = replace(self.limits, states=min(self.limits.states, _CHECKED))
        unseen = [mean(x) for x in conditions if not reads(x) & seen]
        for measure in (*unseen, *map(throughput, self.influence.endless)):
            with suppress(Refusal):
                Decomposition(self.model, Question(None), limits, Summary()).solve([measure])

    def cone(self, measure: Measure) -> Cone:
        until = self.question.until
        return watched_cone(
            self.influence, measure, *([until] * measure.timed if until is not None else [])
        )

    def _whole(self, cone: Cone, measures: Sequence[Measure]) -> dict[Measure, Solved]:
        extract, until = Extract(self.model, cone), self.question.until
        own = {m: x for m in measures if isinstance(x := extract(m), Measure)}
        names = {m: metric for metric in self.model.metrics for m in metric.measures}
        metrics = (
            replace(names.get(m, Metric("", "", ZERO)), expression=x) for m, x in own.items()
        )
        timed = until is not None and any(m.timed for m in measures)
        question = Question(
            self.question.times, extract(until) if timed and until is not None else None
        )
        model = replace(extract.model, metrics=tuple(metrics))
        found = whole.solve(
            model, list(dict.fromkeys(own.values())), question, self.limits, self.summary
        )
        return {m: found[x] for m, x in own.items()}

    def _by_parts(self, measure: Measure, cone: Cone) -> Solved | None:
        """None if the measure is better, or only, solved on one chain."""
        cones = subsystems(self.influence, cone)
        dated = any(self.model.events[e].calendar for e in cone.events)
        if not (len(cones) > 1 or dated or self._ceaseless(cone) > 1):
            return None
        from spn.exact.parts.measures import factors, of_products
        from spn.exact.parts.product import NotFactored

        if not factors(measure) or (measure.timed and self.question.until is not None):
            return None
        try:
            products = self.products(measure, cone, cones)
            parts = [part for product in products for part in product.parts]
            integrated = self.question.times is not None and not measure.instant
            small = math.prod(part.size for part in parts) <= _SMALL
            if integrated and small and all(part.markov and part.mixing for part in parts):
                return None
            if measure.stop is not None and products[0].can_rise:
                stages = self.stages(measure, cone, cones)
                if len(stages) > 1 or dated:
                    products = self.products(measure, cone, stages)
            solved = of_products(measure, products, self.question.times)
        except NotFactored as refusal:
            if dated:
                raise
            try:
                return self._whole(cone, [measure])[measure]
            except Refusal as other:
                raise type(other)(*refusal.problems, *other.problems) from None
        self._note(products)
        return solved

    def stages(self, measure: Measure, cone: Cone, cones: Sequence[Cone]) -> list[Cone]:
        """`cones`, joined where they stop the run together and a repair can undo that."""
        from scipy.cluster.hierarchy import DisjointSet

        part_of = {v: number for number, own in enumerate(cones) for v in own.variables}
        groups = DisjointSet(range(len(cones)))
        for way in disjuncts(measure.stop) if measure.stop is not None else ():
            first, *others = {part_of[v] for v in reads(way) & part_of.keys()} or [0]
            own = measure.replace(stop=way), self.cone(mean(way))
            if others and self.products(*own, [cones[n] for n in (first, *others)])[0].can_rise:
                for other in others:
                    groups.merge(first, other)
        return [
            Cone(
                frozenset(e for n in group for e in cones[n].events),
                frozenset(v for n in group for v in cones[n].variables),
            )
            for group in groups.subsets()
        ]

    def _ceaseless(self, cone: Cone) -> int:
        """How many fixed delays there are that never stop."""
        laws = ((self.model.events[e].lifetime, self.influence.moves[e]) for e in cone.events)
        return sum(x.degree == ONE for law, x in laws if law and law.family == "deterministic")

    def groupings(
        self, measure: Measure, cone: Cone, cones: Sequence[Cone]
    ) -> tuple[list[Grouping], dict[int, Expr]]:
        """The terms of what `measure` reads, and how each part alone can stop the run."""
        from spn.exact.diagrams.grouping import Grouping

        fixed = constants(self.influence, cone)
        part_of = {v: number for number, own in enumerate(cones) for v in own.variables}
        read = measure.observed[0] if measure.stop is None else ~measure.stop
        grouping = Grouping(substitute(read, fixed.get) if fixed else read, part_of)
        halts: dict[int, list[Expr]] = {}
        for way in disjuncts(grouping.expr, holds=False) if measure.stop is not None else ():
            halts.setdefault(grouping.part(way), []).append(way)
        terms = grouping.terms(grouping.expr) if measure.linear else []
        groupings = [Grouping(x, part_of) for x in terms] if len(terms) > 1 else [grouping]
        return groupings, {part: op("or", *ways) for part, ways in halts.items()}

    def products(self, measure: Measure, cone: Cone, cones: Sequence[Cone]) -> list[Product]:
        from spn.exact.parts.product import Product

        groupings, parts = self.factored(measure, cone, cones)
        return [Product(grouping, parts, self.limits) for grouping in groupings]

    def factored(
        self, measure: Measure, cone: Cone, cones: Sequence[Cone]
    ) -> tuple[list[Grouping], dict[int, tuple[Part, dict[Expr, int]]]]:
        """The terms of what `measure` reads, and the parts in them."""
        groupings, halts = self.groupings(measure, cone, cones)
        leaves: dict[int, dict[Expr, None]] = {}
        for grouping in groupings:
            for number, own in grouping.leaves.items():
                leaves.setdefault(number, {}).update(own)
        rates = self.question.times is not None and isinstance(measure.reward, Entries)
        parts = {
            n: self.part(cones[n], list(own), halts.get(n, ZERO), rates)
            for n, own in leaves.items()
        }
        return groupings, parts

    def part(
        self, cone: Cone, leaves: Sequence[Expr], halt: Expr, rates: bool
    ) -> tuple[Part, dict[Expr, int]]:
        """With the number of each of `leaves` in it. `rates` asks for those between its states."""
        self.limits.tick("solving the parts")
        extract = Extract(self.model, cone)
        roots = tuple(map(extract, (*leaves, halt)))
        key = (
            _behaviour(extract.model),
            roots,
            rates,
            self.question.times is None,
            self.limits.states,
        )
        if key not in self._parts:
            if known := _kept.get(key):
                part = known.again(self.limits)
            else:
                part = self._like_part(extract.model, roots, rates)
                if len(_kept) >= _MOST_KEPT:
                    _kept.clear()
                if part.size <= _LARGEST_KEPT:
                    _kept[key] = part.again(self.limits)
            self._parts[key] = part
        return self._parts[key], {leaf: i for i, leaf in enumerate(leaves)}

    def _like_part(self, model: Model, roots: tuple[Expr, ...], rates: bool) -> Part:
        """Most parts differ from an earlier one only in their lifetimes, and have its states."""
        from spn.exact.parts.part import RegenerativePart
        from spn.exact.regenerative.laws import any_length

        key = _behaviour(model, any_length), roots, rates
        if like := self._shapes.get(key):
            return like.of(model)
        part = self._new_part(model, roots, rates)
        if isinstance(part, RegenerativePart) and part.solver.graph.model is model:
            self._shapes[key] = part
        return part

    def _new_part(self, model: Model, roots: Sequence[Expr], rates: bool) -> Part:
        from spn.exact.parts.part import CalendarPart, ChainPart, RegenerativePart
        from spn.exact.parts.timetable import calendars, fixed_delays

        if problems := whole.unlisted(model, calendars=True):
            raise Refusal(*problems[: whole.MOST_PROBLEMS])
        work = Work()
        model, (*leaves, halt) = whole.smaller(model, roots, work)
        own = calendars(model)
        part: Part | None = None
        dated = {*own, *fixed_delays(model)} if own else set()
        others = tuple(x for e, x in enumerate(model.events) if e not in dated)
        markov = all(x.immediate or x.memoryless for x in others)
        general = [] if markov else whole.general_clocks(replace(model, events=others))
        resampled = any(x.memory == "resample" and not x.memoryless for x in others)
        periodic = [event for event in model.events if event.calendar]
        if own and not (general or resampled):
            with suppress(*[Refusal] * (not periodic)):  # a regenerative process may still take it
                return _with(CalendarPart(model, leaves, halt, self.limits), work)
        if periodic:
            names = listing(event.name for event in periodic)
            cause = (
                f"beside the calendar of {names}, other lifetimes have to be phase-type or fixed"
            )
            raise Refusal(Problem(cause, periodic[0].position), *general)
        if general or own:
            try:
                part = RegenerativePart(model, leaves, halt, self.limits)
            except ClockRefusal as refusal:
                raise ClockRefusal(*[*refusal.problems, *general][: whole.MOST_PROBLEMS]) from None
        elif not rates and (markov or self.question.times is None) and len(model.events) < _TINY:
            with suppress(Refusal):
                tiny = replace(self.limits, states=min(self.limits.states, _TINY))
                part = RegenerativePart(model, leaves, halt, tiny)
        return _with(part or ChainPart(model, leaves, halt, self.limits), work)

    def _note(self, products: Sequence[Product]) -> None:
        summary = self.summary
        parts = list(
            {
                (n, id(x)): x
                for each in products
                for n, x in zip(each.numbers, each.parts, strict=True)
            }.values()
        )
        summary.states = max(summary.states, *(part.size for part in parts), 0)
        summary.regenerative |= not all(part.markov for part in parts)
        for part in parts:
            summary.classes |= part.classes
        if len(parts) > summary.parts:
            summary.parts, summary.distinct = len(parts), len(set(parts))
            summary.stages = products[0].stages if len(products) == 1 else 0
        summary.period = max(summary.period, *(product.period for product in products))


def solve(
    model: Model, measures: Sequence[Measure], question: Question, limits: Limits, summary: Summary
) -> dict[Measure, Solved]:
    """Raises `Refusal` if some measure has no exact solution."""
    Decomposition(model, question, limits, summary).check_invariants(measures)
    units = None if question.until is not None else one_by_one(influence_of(model), measures)
    if units:
        roots = units[1]
        own = list(dict.fromkeys(x for x in walk(*roots.values()) if isinstance(x, Measure)))
        try:
            found = Decomposition(units[0], question, limits, summary).solve(own)
            return {m: whole.combined(root, found) for m, root in roots.items()}
        except OutOfTime:
            raise
        except ModelError:  # counts may do better, and a fault is better told in the model's names
            vars(summary).update(vars(Summary()))
    return Decomposition(model, question, limits, summary).solve(measures)


def worth_a_try(model: Model, measures: Sequence[Measure]) -> bool:
    """Whether `model` may be more to the solver than one chain of all its states."""
    influence = influence_of(model)
    cones = subsystems(influence, watched_cone(influence, *measures))
    if len(cones) > 1 or any(event.calendar for event in model.events):
        return True
    return (
        bool(one_by_one(influence, measures))
        or whole.smaller(model, measures, Work())[0] is not model
    )


def _with(part: Part, work: Work) -> Part:
    part.classes = work.classes
    return part


def _within(inner: Cone, outer: Cone) -> bool:
    return inner.events <= outer.events and inner.variables <= outer.variables


def _behaviour(model: Model, untimed: Callable[[Event], bool] = lambda _: False) -> Hashable:
    """All but the names, and the lifetimes of the `untimed` events."""
    variables = tuple((x.kind, x.initial, len(x.values)) for x in model.variables)
    events = tuple(
        (
            "any" if untimed(x) else x.lifetime,
            x.inputs,
            x.inhibitors,
            x.cases,
            x.guard,
            x.servers,
            x.memory,
            x.speed,
            x.priority,
            x.weight,
        )
        for x in model.events
    )
    return variables, events, model.invariants
