"""What provably can and cannot happen in a model, whatever its distributions."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from spn.model import Model, firing
from spn.model.expressions import COMPARISONS, ONE, ZERO, Expr, Op, Undefined, Var, apply, reads
from spn.model.rewards import Firings, Measure, Rate, Stays
from spn.structure import linear, start, untimed
from spn.structure.bounds import Bounds
from spn.structure.intervals import ANY, INF, Box, Range
from spn.structure.lifetimes import value
from spn.structure.linear import Vector
from spn.structure.untimed import Graph, Move

# Work is counted, not timed, so that the answers are the same on every machine.
_EXPLORING, _REASONING = 600_000, 150_000
_MOST_STARTS, _MOST_EVENTS = 1000, 4500
_CONSTANT = -1  # the key of an equation's constant term


class Proofs:
    """Facts about all that can follow `states`, or any initial state if there are none.

    Each answer is either proved or "don't know". A small model is explored; of a large one, only
    ranges and linear invariants are worked out. Nothing is done until it is asked for.
    """

    def __init__(
        self, model: Model, states: Sequence[Sequence[float]] | None = None, effort: int = 1
    ) -> None:
        self.model, self._effort = model, effort
        self.moves = [Move(model, event) for event in model.events]
        size = len(model.variables)
        given = () if states is None else states
        self._given = list(dict.fromkeys(tuple(map(float, state[:size])) for state in given))
        randoms = {i for i, variable in enumerate(model.variables) if variable.kind == "random"}
        self._unknown = set() if self._given else randoms
        self._hopeless = len(model.events) > _MOST_EVENTS * effort

    def can_fire(self, event: int, quickly: bool = False) -> bool:
        """False if `event` is proved never to fire; `quickly`, by the bounds alone."""
        if self._hopeless or self._fires_now(event) or self.shown(event):
            return True
        return event in self._bounds.live and (
            quickly or not self._graph or event in self._graph.fired
        )

    def shown(self, event: int) -> bool:
        """True if a run has been found in which `event` fires."""
        return not self._hopeless and event in self._bounds.shown

    def rate_of(self, measure: Measure) -> float | None:
        """The one rate at which `measure` earns, if that is proved. Of a ratio, only 0 is."""
        reward = measure.reward
        if isinstance(reward, Firings):
            return None if self.can_fire(reward.event) else 0.0
        rate = self.constant(reward.args[0]) if isinstance(reward, Rate | Stays) else None
        return None if measure.ratio and rate else rate

    def _fires_now(self, event: int) -> bool:
        move = self.moves[event]
        states = () if move.event.immediate else self._given
        return any(value(move.degree, x) and value(move.propensity, x) for x in states)

    def can_be_tangible(self) -> bool:
        """False if it is proved that immediate events never let time pass."""
        if self._hopeless:
            return True
        return bool(self._graph.tangible if self._graph else self._bounds.tangible())

    def bounded(self, variable: int) -> bool:
        """True if `variable` is proved to stay within bounds."""
        low, high = self.rough_range(variable)
        return low > -INF and high < INF

    def rough_range(self, variable: int) -> Range:
        """Like `range`, but the states are explored only if that may show an end."""
        low, high = ANY if self._hopeless else self._bounds.of(variable)
        return (low, high) if high - low < INF else self.range(variable)

    def range(self, variable: int) -> Range:
        """Bounds that `variable` never passes. They need not be reached."""
        if self._hopeless:
            return -INF, INF
        if self._graph and variable not in self._unknown:
            return self._seen[variable]
        return self._bounds.bounds[variable]

    def constant(self, expr: Expr) -> float | None:
        """The one value of `expr` in all states in which time passes, if that is proved."""
        if self._hopeless:
            return None
        graph = self._graph
        if graph and not reads(expr) & self._unknown:
            try:
                values = map(untimed.function(expr), graph.tangible)
                first = next(values, None)
                same = first is not None and all(other == first for other in values)
            except Undefined:
                return None
            return float(first) if same and first is not None else None
        low, high = self._tangible.range(expr)
        return float(low) if low == high and abs(low) < INF else None

    @cached_property
    def classes(self) -> int | None:
        """How many recurrent classes the untimed graph has, if it was enumerated."""
        return self._graph.closed_classes() if self._graph else None

    @cached_property
    def _starts(self) -> list[untimed.State] | None:
        if self._given:
            return self._given
        variables = (
            replace(variable, initial=ZERO) if i in self._unknown else variable
            for i, variable in enumerate(self.model.variables)
        )
        model = replace(self.model, variables=tuple(variables))
        found = start.states(model, _MOST_STARTS, tails=False)
        return list(found) if found else None

    @cached_property
    def _graph(self) -> Graph | None:
        if self._hopeless or not self._starts:
            return None
        # Where no bound is found, there seldom is one.
        ranges = (x for v, x in enumerate(self._bounds.bounds) if v not in self._unknown)
        budget = _EXPLORING // (1 if all(high - low < INF for low, high in ranges) else 12)
        try:
            return untimed.explore(self.moves, self._starts, self._unknown, budget)
        except Undefined:
            return None

    @cached_property
    def _seen(self) -> list[Range]:
        assert self._graph
        return [(min(column), max(column)) for column in zip(*self._graph.states, strict=True)]

    @cached_property
    def _bounds(self) -> Bounds:
        if self._given and len(self._given) * len(self._given[0]) <= _REASONING:
            boxes = [[(x, x) for x in state] for state in self._given]
        elif self._given:
            boxes = [[(min(column), max(column)) for column in zip(*self._given, strict=True)]]
        else:
            boxes = [[]]
            for variable in self.model.variables:
                low, high = Box(boxes[0]).range(firing.start_value(variable))
                boxes[0].append((max(low, 0) if variable.kind == "place" else low, high))
        return Bounds(self.model, self.moves, boxes, _REASONING * self._effort)

    @cached_property
    def _tangible(self) -> Box:
        box = self._bounds.tangible() or Box(self._bounds.bounds)
        equations = self._equations(box)

        def known(expr: Expr) -> float | None:
            comparison = isinstance(expr, Op) and expr.name in COMPARISONS
            parts = linear.terms(expr.args[0] - expr.args[1] if comparison else expr)
            if not all(p == ONE or (isinstance(p, Var) and p.whole) for p in parts):
                return None
            form = {p.index if isinstance(p, Var) else _CONSTANT: f for p, f in parts.items()}
            rest, scale = _reduced(_settled(form, box), equations)
            if rest.keys() - {_CONSTANT}:
                return None
            value = rest.get(_CONSTANT, 0) / scale
            return apply(str(expr.label), (value, 0)) if comparison else value

        box.known = known
        return box

    def _equations(self, box: Box) -> dict[int, Vector]:
        """Linear forms that are 0 wherever time passes, each under its highest variable."""
        bounds, variables = self._bounds, self.model.variables
        first, *others = bounds.starts
        loose = {v for s in bounds.starts for v, (low, high) in enumerate(s) if low != high}
        loose |= {v for v, variable in enumerate(variables) if not variable.whole}
        fixed = [v for v in range(len(variables)) if v not in loose]
        shifts = [
            {v: int(s[v][0] - first[v][0]) for v in fixed if s[v] != first[v]} for s in others
        ]
        rows = linear.transposed([*bounds.incidence, *shifts], len(variables))
        equations: dict[int, Vector] = {}
        for flow in linear.flows({v: rows[v] for v in fixed}, True, _REASONING)[0]:
            total = sum(weight * int(first[v][0]) for v, weight in flow.items())
            form, _ = _reduced(_settled({**flow, _CONSTANT: -total}, box), equations)
            if max(form, default=_CONSTANT) != _CONSTANT:
                equations[max(form)] = form
        return equations


def _settled(form: Vector, box: Box) -> Vector:
    """`form` with the variables that have one value put in."""
    fixed = {v: int(box[v][0]) for v in form if v != _CONSTANT and box[v][0] == box[v][1]}
    rest = {v: factor for v, factor in form.items() if v not in fixed}
    rest[_CONSTANT] = form.get(_CONSTANT, 0) + sum(form[v] * x for v, x in fixed.items())
    return rest


def _reduced(form: Vector, equations: dict[int, Vector]) -> tuple[Vector, int]:
    """A multiple of `form` with its highest variables eliminated, and the multiple."""
    scale = 1
    while (top := max(form, default=_CONSTANT)) in equations:
        pivot = equations[top][top]
        form, scale = linear.combined(form, pivot, equations[top], -form[top]), scale * pivot
    return form, scale
