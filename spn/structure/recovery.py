"""How long the effect of one firing lasts: the most direct way back to a usual state, with each
lifetime at its mean. It says what an event that was never seen could cost.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from spn import deadline
from spn.model.expressions import Const, Expr, Op, Require, reads
from spn.structure.intervals import Range
from spn.structure.lifetimes import State, life, value
from spn.structure.relevance import Influence
from spn.structure.untimed import Move

_MOST_STEPS, _MOST_CANDIDATES = 60, 24


@dataclass(frozen=True)
class Stage:
    """On the way back, the `displaced` variables have these values for `time`, until `event`.

    The last stage lasts forever if there is no way back; `event` is then −1.
    """

    time: float
    displaced: Mapping[int, float]
    event: int


class Recovery:
    """One of `variables` is displaced while it lies outside its range in the `usual` states."""

    def __init__(
        self, influence: Influence, variables: Collection[int], usual: Sequence[State]
    ) -> None:
        self.influence, self.moves, self.usual = influence, influence.moves, usual
        self._variables, self._kinds = variables, [v.kind for v in influence.model.variables]
        self._ways: dict[tuple[int, int], list[Stage]] = {}

    def range(self, variable: int) -> Range:
        values = [state[variable] for state in self.usual]
        return min(values), max(values)

    def feasible_in(self, e: int) -> State | None:
        """The first usual state in which event `e` can fire."""
        return next((state for state in self.usual if can_fire(self.moves[e], state)), None)

    def before(self, e: int) -> list[float]:
        """A usual state in which `e` can fire, or else one with the tokens that it takes."""
        state = list(self.feasible_in(e) or self.usual[0])
        for arc in self.moves[e].event.inputs:
            state[arc.place] = max(state[arc.place], value(arc.multiplicity, state) or 1)
        return state

    def duration(self, e: int) -> float:
        """Of the longest way back, over the cases of `e`."""
        ways = (self.after(e, case) for case in range(len(self.moves[e].cases)))
        return max(sum(stage.time for stage in way) for way in ways)

    def after(self, e: int, case: int) -> list[Stage]:
        if (e, case) not in self._ways:
            deadline.check()
            self._ways[e, case] = list(self._way(e, case))
        return self._ways[e, case]

    def _way(self, e: int, case: int) -> Iterator[Stage]:
        state, made_up = self.before(e), self.feasible_in(e) is None

        def take(f: int, way: int, times: int = 1) -> set[int]:
            changed = fire(self.moves[f], way, state, times)
            for v in changed if made_up else ():  # its tokens came from where they now return
                low, high = self.range(v)
                state[v] = min(state[v], high) if high > 0 else max(state[v], low)
            return changed

        moved = take(e, case)
        seen = set[tuple[tuple[int, float], ...]]()
        while displaced := {v: state[v] for v in sorted(moved) if self._gap(v, state[v])}:
            step = (
                None if (key := tuple(displaced.items())) in seen else self._step(state, displaced)
            )
            if step is None or len(seen) == _MOST_STEPS:
                yield Stage(math.inf, displaced, -1)
                return
            seen.add(key)
            time, f, way, times = step
            yield Stage(time * times, displaced, f)
            moved |= take(f, way, times)

    def _gap(self, v: int, x: float) -> float:
        """How far above its usual range `x` lies, or below if negative."""
        if v not in self._variables:
            return 0.0
        low, high = self.range(v)
        return x - min(max(x, low), high)

    def _step(
        self, state: list[float], displaced: Mapping[int, float]
    ) -> tuple[float, int, int, int] | None:
        """The time, event, case and number of the firings that soonest undo something.

        Tokens that are too many must move on; only then is a lack of tokens made good.
        """
        gaps = {v: self._gap(v, x) for v, x in displaced.items()}
        surplus = [v for v in gaps if gaps[v] > 0 or self._kinds[v] != "place"]
        ready: list[tuple[float, int, int, int]] = []
        blocked = []
        for v in (surplus or list(gaps))[:_MOST_CANDIDATES]:
            for e in self._undoing(v, gaps[v], state):
                move = self.moves[e]
                case = likeliest(move, state)
                stepwise = all(change.step for change in move.cases[case][1])
                times = max(int(abs(gaps[v])) // 4, 1) if stepwise else 1
                if can_fire(move, state):
                    ready.append((life(move, state) / value(move.degree, state), e, case, times))
                elif surplus or not move.event.inputs:
                    blocked.append((e, case, times))
        waits = ((self._wait(e, state), e, case, n) for e, case, n in blocked[:_MOST_CANDIDATES])
        best = min(ready or waits, default=None)
        return best if best and best[0] < math.inf else None

    def _undoing(self, v: int, gap: float, state: State) -> list[int]:
        found = []
        for e, change in self.influence.writers[v]:
            new = state[v] + change.step if change.step else value(change.value, state, state[v])
            nearer = (new - state[v]) * gap < 0
            # The numbers of a variable that is set to constants may be mere names of states.
            if nearer or (isinstance(change.value, Const) and new != state[v] and self._is_code(v)):
                found.append(e)
        return list(dict.fromkeys(found))

    def _is_code(self, v: int) -> bool:
        values = {change.value for _, change in self.influence.writers[v]}
        return self._kinds[v] == "var" and len(values) > 2

    def _wait(self, e: int, state: State) -> float:
        """The life of a blocked event, after the slowest of those that could let it fire."""
        move = self.moves[e]
        unmet = reads(*(x for x in _conjuncts(move.degree, move.eager) if not value(x, state)))
        others = {f for v in unmet for f, _ in self.influence.writers[v]} - {e}
        lives = [life(self.moves[f], state) for f in others]
        own = life(move, state)
        return max((x for x in lives if x < math.inf), default=math.inf) + (own < math.inf and own)


def fire(move: Move, case: int, state: list[float], times: int = 1) -> set[int]:
    """Change `state` as a case of `move` would, feasible or not. Gives the variables written."""
    new = {
        c.variable: state[c.variable] + times * c.step
        if c.step
        else value(c.value, state, state[c.variable])
        for c in move.cases[case][1]
    }
    for v, x in new.items():
        state[v] = max(x, 0) if move.model.variables[v].kind == "place" else x
    return set(new)


def likeliest(move: Move, state: State) -> int:
    return max(range(len(move.cases)), key=lambda case: value(move.cases[case][0], state))


def can_fire(move: Move, state: State) -> bool:
    return value(move.degree, state) > 0 and value(move.eager, state) > 0


def _conjuncts(*exprs: Expr) -> Iterator[Expr]:
    """Parts that must all be other than 0 for `exprs` to be."""
    for expr in exprs:
        if isinstance(expr, Require):
            yield from _conjuncts(expr.args[1])
        elif isinstance(expr, Op) and expr.name in ("and", "*"):
            yield from _conjuncts(*expr.args)
        elif isinstance(expr, Op) and expr.name == "if" and expr.args[2] == Const(0):
            yield from _conjuncts(*expr.args[:2])
        else:
            yield expr
