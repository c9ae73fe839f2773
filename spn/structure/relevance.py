"""Which events and variables can affect a measure: its cone of influence."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from spn import deadline
from spn.model import Event, Measure, Model, firing
from spn.model.automaton import Case
from spn.model.distributions import distribution
from spn.model.expressions import COMPARISONS, ZERO, Const, Expr, Op, Var, op, reads, walk
from spn.structure.intervals import ANY, INF, Box
from spn.structure.untimed import Move


@dataclass(frozen=True)
class Cone:
    events: frozenset[int]
    variables: frozenset[int]


class Influence:
    """Who reads and who writes what. `writers[v]` has each event that changes v, and how."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.moves = [Move(model, event) for event in model.events]
        self.writers: list[list[tuple[int, firing.Change]]] = [[] for _ in model.variables]
        for e, move in enumerate(self.moves):
            deadline.check()
            for change in (change for _, changes in move.cases for change in changes):
                self.writers[change.variable].append((e, change))
        self._cones: dict[tuple[Expr, ...], Cone] = {}

    @cached_property
    def controls(self) -> list[list[Expr]]:
        """For each event, all that decides when it fires and which case it takes."""
        return [
            [move.degree, move.eager, *(share for share, _ in move.cases)]
            + ([firing.lifetime(move.event)] if move.event.lifetime else [])
            for move in self.moves
        ]

    @cached_property
    def _read(self) -> list[set[int]]:
        return [reads(*controls) for controls in self.controls]

    def rivals(self, e: int) -> set[int]:
        """The other events that change what makes `e` feasible."""
        return {f for v in reads(self.moves[e].degree) for f, _ in self.writers[v]} - {e}

    def cone(self, *roots: Expr) -> Cone:
        """Of measures, or of expressions over the state."""
        if roots not in self._cones:
            self._cones[roots] = self._closure(reads(*roots), self._counted(roots))
        return self._cones[roots]

    def _counted(self, roots: Iterable[Expr]) -> set[int]:
        """The events whose firings a measure counts, even if they change nothing."""
        measures = [node for node in walk(*roots) if isinstance(node, Measure)]
        waits = reads(*(measure for measure in measures if measure.kind == "wait"))
        passing = (
            e for e, x in enumerate(self.model.events) if waits & {a.place for a in x.inputs}
        )
        return {measure.event for measure in measures if measure.event >= 0} | set(passing)

    def _closure(self, variables: set[int], events: set[int]) -> Cone:
        cone = set[int](), set[int]()
        while variables or events:
            cone[0].update(events)
            cone[1].update(variables)
            writes = [write for v in variables for write in self.writers[v]]
            variables = reads(*(change.value for _, change in writes if not change.step))
            variables = variables.union(*(self._read[e] for e in events)) - cone[1]
            # A clock that is resampled starts anew at every firing, whatever that changes.
            everything = any(self.model.events[e].memory == "resample" for e in events)
            events = set(range(len(self.moves)) if everything else (e for e, _ in writes)) - cone[0]
        return Cone(frozenset(cone[0]), frozenset(cone[1]))

    def period(self, variable: int, state: Sequence[float], watched: Sequence[Expr]) -> int | None:
        """If `variable` is a counter that is read only as a remainder, or against limits that it
        has passed for good in `state`, the count after which all is as before."""
        steps = [change.step for _, change in self.writers[variable]]
        rising = all(step and step > 0 for step in steps)
        box = Box([ANY] * len(state), {variable: (state[variable], INF) if rising else ANY})
        counter, divisors = Var(variable), [1]

        def settled(node: Expr) -> bool:
            name, by = node.name if isinstance(node, Op) else "", node.args[-1:]
            if name == "%" and all(steps) and _shifted(node.args[0], counter) and _natural(by[0]):
                divisors.append(_natural(by[0]))
                return True
            if name in (*COMPARISONS, "min") and len(set(box.range(node))) == 1:
                return True
            return node != counter and all(map(settled, node.args))

        readers = [*watched, *self._readers.get(variable, ())]
        return math.lcm(*divisors) if all(map(settled, readers)) else None

    @cached_property
    def _readers(self) -> dict[int, list[Expr]]:
        """What reads each variable, but for its own assignments."""
        found: dict[int, list[Expr]] = defaultdict(list)
        values = ((c.value, v) for v, xs in enumerate(self.writers) for _, c in xs if not c.step)
        for expr, own in (*((x, -1) for xs in self.controls for x in xs), *values):
            for v in reads(expr) - {own}:
                found[v].append(expr)
        return found


def _natural(expr: Expr) -> int:
    """Its value if it is a constant whole number above 0, and else 0."""
    whole = isinstance(expr, Const) and expr.value.is_integer()
    return max(int(expr.value), 0) if whole and isinstance(expr, Const) else 0


def _shifted(expr: Expr, counter: Expr) -> bool:
    """Whether `expr` is `counter`, give or take a constant."""
    rest = [arg for arg in expr.args if not isinstance(arg, Const)]
    return expr == counter or (expr.label in ("+", "-") and rest == [counter])


def relevant_part(model: Model, roots: Iterable[Expr]) -> Model:
    """`model` without what can affect neither `roots` nor an invariant, and with counters that
    wrap around. Events and variables keep their numbers: the others never fire or change."""
    influence, watched = Influence(model), [*roots, *(x.condition for x in model.invariants)]
    cone, never = influence.cone(*watched), distribution("exponential", rate=1)
    unknown = [-INF] * len(model.variables)
    counters = (
        v for v in cone.variables if all((c.step or 0) > 0 for _, c in influence.writers[v])
    )
    periods = {v: period for v in counters if (period := influence.period(v, unknown, watched))}

    def reduced(e: int, event: Event) -> Event:
        if e not in cone.events:
            return Event(event.name, never, guard=ZERO, kind=event.kind, position=event.position)
        cases = (
            Case(
                case.probability,
                tuple(arc for arc in case.outputs if arc.place in kept),
                (
                    *(pair for pair in case.assignments if pair[0] in kept),
                    *(
                        (c.variable, op("%", Var(c.variable) + (c.step or 0), periods[c.variable]))
                        for c in changes
                        if c.variable in periods
                    ),
                ),
            )
            for case, (_, changes) in zip(event.cases, influence.moves[e].cases, strict=True)
        )
        return replace(event, cases=tuple(cases))

    kept = cone.variables - periods.keys()
    return replace(model, events=tuple(reduced(e, x) for e, x in enumerate(model.events)))
