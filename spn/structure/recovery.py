"""How long the effect of one firing lasts: the most direct way back to a usual state, with each
lifetime at its mean. It says what an event that was never seen could cost.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from spn import deadline
from spn.model.expressions import Const, Expr, reads
from spn.model.variates import Draw
from spn.structure.draws import given
from spn.structure.intervals import Range
from spn.structure.lifetimes import State, life, value
from spn.structure.moves import can_fire, conjuncts, enable, fire, likeliest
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
    blocked: bool = False  # whether the time includes a guess at a wait for something else


class Recovery:
    """One of `variables` is displaced while it lies outside its range in the `usual` states."""

    def __init__(
        self, influence: Influence, variables: Collection[int], usual: Sequence[State]
    ) -> None:
        self.influence, self.moves, self.usual = influence, influence.moves, usual
        self._variables = set(variables) - influence.origin.instants.keys()  # those never return
        self._kinds = [v.kind for v in influence.model.variables]
        self._enablings: dict[int, tuple[State, set[int]]] = {}
        self._ranges: dict[int, Range] = {}
        self._feasible: dict[int, State | None] = {}
        self._ways: dict[tuple[int, int], list[Stage]] = {}

    def range(self, variable: int) -> Range:
        if variable not in self._ranges:
            values = [state[variable] for state in self.usual]
            self._ranges[variable] = min(values), max(values)
        return self._ranges[variable]

    def feasible_in(self, e: int) -> State | None:
        """The first usual state in which event `e` can fire."""
        if e not in self._feasible:
            self._feasible[e] = next((x for x in self.usual if can_fire(self.moves[e], x)), None)
        return self._feasible[e]

    def before(self, e: int) -> State:
        """A state in which `e` can fire, at or near a usual one. Failing that, a usual one with the
        tokens that it takes."""
        state = self._enabling(e)[0]
        for arc in self.moves[e].event.inputs:
            if state[arc.place] < (taken := value(arc.multiplicity, state) or 1):
                state = [*state[: arc.place], taken, *state[arc.place + 1 :]]
        return state

    def _enabling(self, e: int) -> tuple[State, set[int]]:
        """The state, and the variables that were changed to get there."""
        if e not in self._enablings:
            self._enablings[e] = self._search(e)
        return self._enablings[e]

    def _search(self, e: int) -> tuple[State, set[int]]:
        if usual := self.feasible_in(e):
            return usual, set()
        state, moved = list(self.usual[0]), set[int]()
        return (state, moved) if enable(self.influence, e, state, moved) else (self.usual[0], set())

    def likeliest_way(self, e: int) -> list[Stage]:
        return self.after(e, likeliest(self.moves[e], self.before(e)))

    def after(self, e: int, case: int) -> list[Stage]:
        if (e, case) not in self._ways:
            deadline.check()
            self._ways[e, case] = list(self._way(e, case))
        return self._ways[e, case]

    def after_drawing(self, e: int, case: int, draw: Draw, variate: Expr) -> list[Stage]:
        """Like `after`, where `draw` has its value from `variate`."""
        move = self.moves[e]
        changed = given(move.event.cases[case], {draw: draw.with_args([variate])})
        return list(self._way(e, 0, Move(move.model, replace(move.event, cases=(changed,)))))

    def _way(self, e: int, case: int, instead: Move | None = None) -> Iterator[Stage]:
        state, (start, approach) = list(self.before(e)), self._enabling(e)
        made_up = not can_fire(self.moves[e], start)

        def take(move: Move, way: int, times: int = 1) -> set[int]:
            changed = fire(move, way, state, times)
            for v in changed if made_up else ():  # its tokens came from where they now return
                low, high = self.range(v)
                state[v] = min(state[v], high) if high > 0 else max(state[v], low)
            return changed

        moved = take(instead or self.moves[e], case) | approach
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
            if made_up and not time:  # what follows at once here may not in a state that is real
                time = self._slowest_writer(reads(self.moves[e].event.guard), state, e) or 0.0
            yield Stage(time, displaced, f, not can_fire(self.moves[f], state))
            moved |= take(self.moves[f], way, times)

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
                tokens = max(int(abs(gaps[v])), 1) if stepwise else 1
                if can_fire(move, state):
                    times = max(tokens // 4, 1)
                    time = times * life(move, state) / value(move.degree, state)
                    ready.append((time, e, case, times))
                elif surplus or self._has_source(e, v, state):
                    blocked.append((e, case, tokens))
        waits = ((self._wait(e, n, state), e, case, n) for e, case, n in blocked[:_MOST_CANDIDATES])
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

    def _has_source(self, e: int, v: int, state: State) -> bool:
        """Whether `e` can get tokens to put in `v` that do not come from there."""
        writers, inputs = self.influence.writers, self.moves[e].event.inputs
        taking = {f for f, change in writers[v] if v in reads(change.value)}
        feeding = ({f for f, _ in writers[arc.place]} - taking for arc in inputs)
        return all(any(can_fire(self.moves[f], state) for f in each) for each in feeding)

    def _wait(self, e: int, times: int, state: State) -> float:
        """So many lives of a blocked event, after the slowest of those that could let it fire."""
        move = self.moves[e]
        unmet = reads(*(x for x in conjuncts(move.degree, move.propensity) if not value(x, state)))
        own, wait = life(move, state), self._slowest_writer(unmet, state, e)
        return math.inf if wait is None else wait + (times * own if own < math.inf else 0)

    def _slowest_writer(self, variables: set[int], state: State, but: int) -> float | None:
        others = {f for v in variables for f, _ in self.influence.writers[v]} - {but}
        lives = (life(self.moves[f], state) for f in others)
        return max((x for x in lives if x < math.inf), default=None)
