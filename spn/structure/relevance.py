"""Which events and variables can affect a measure: its cone of influence."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from spn import deadline
from spn.model import Event, Measure, Model, firing
from spn.model.automaton import Case
from spn.model.distributions import distribution
from spn.model.expressions import COMPARISONS, ZERO, Const, Expr, Op, Var, reads, walk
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

    def only_counts(self, variable: int, state: Sequence[float], watched: Sequence[Expr]) -> bool:
        """Whether it no longer matters how far a counter has got, from `state` on: it is read only
        as a remainder, or against a limit that it has passed for good."""
        steps = [change.step for _, change in self.writers[variable]]
        rising = all(step and step > 0 for step in steps)
        ranges = [ANY] * len(self.model.variables)
        box, counter = (
            Box(ranges, {variable: (state[variable], INF) if rising else ANY}),
            Var(variable),
        )

        def settled(node: Expr) -> bool:
            name = node.name if isinstance(node, Op) else ""
            if name == "%" and isinstance(node.args[1], Const) and all(steps):
                return _shifted(node.args[0], counter) or settled(node.args[0])
            if name in (*COMPARISONS, "min") and len(set(box.range(node))) == 1:
                return True
            return node != counter and all(map(settled, node.args))

        readers = (e for e, read in enumerate(self._read) if variable in read)
        others = (writes for v, writes in enumerate(self.writers) if v != variable)
        values = (c.value for writes in others for _, c in writes if not c.step)
        return all(
            map(settled, [*watched, *(x for e in readers for x in self.controls[e]), *values])
        )


def _shifted(expr: Expr, counter: Expr) -> bool:
    """Whether `expr` is `counter`, give or take a constant."""
    rest = [arg for arg in expr.args if not isinstance(arg, Const)]
    return expr == counter or (expr.label in ("+", "-") and rest == [counter])


def relevant_part(model: Model, roots: Iterable[Expr]) -> Model:
    """`model` without what can affect neither `roots` nor an invariant. Events and variables keep
    their numbers: the others never fire, and never change."""
    cone = Influence(model).cone(*roots, *(each.condition for each in model.invariants))
    never = distribution("exponential", rate=1)

    def reduced(e: int, event: Event) -> Event:
        if e not in cone.events:
            return Event(event.name, never, guard=ZERO, kind=event.kind, position=event.position)
        cases = (
            Case(
                case.probability,
                tuple(arc for arc in case.outputs if arc.place in cone.variables),
                tuple(pair for pair in case.assignments if pair[0] in cone.variables),
            )
            for case in event.cases
        )
        return replace(event, cases=tuple(cases))

    return replace(model, events=tuple(reduced(e, x) for e, x in enumerate(model.events)))
