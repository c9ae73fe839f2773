"""Proofs that a state space is too large, which spare listing it up to the limit."""

from collections.abc import Sequence
from dataclasses import dataclass

from spn.model import Model
from spn.model.expressions import Expr, reads
from spn.structure.intervals import INF, Box
from spn.structure.untimed import Move

_MOST_TRIES = 24


@dataclass(frozen=True)
class Step:
    """One firing, and the state in which it takes place."""

    state: Sequence[float]
    event: int
    case: int


class Growth:
    """Nothing fires in a state in which time passes and `halt` holds."""

    def __init__(self, model: Model, halt: Expr) -> None:
        self._moves, self._halt = [Move(model, event) for event in model.events], halt
        self._immediates = [move for move in self._moves if move.event.immediate]

    def pump(self, steps: Sequence[Step], end: Sequence[float]) -> tuple[int, list[int]] | None:
        """Where a last part of `steps` starts that can be repeated for ever, and what it shifts."""
        tries = 0
        for first in reversed(range(len(steps))):
            shift = {
                v: b - a
                for v, (a, b) in enumerate(zip(steps[first].state, end, strict=True))
                if a != b
            }
            variables = self._moves[0].model.variables
            if tries < _MOST_TRIES and all(
                by > 0 or variables[v].kind == "var" for v, by in shift.items()
            ):
                tries += 1
                if all(self._repeats(step, shift) for step in steps[first:]):
                    return first, list(shift)
        return None

    def _repeats(self, step: Step, shift: dict[int, float]) -> bool:
        """Whether `step` can be taken, to the same effect, however far the state has shifted."""
        x, move = step.state, self._moves[step.event]
        beyond = {v: (x[v], INF) if by > 0 else (-INF, x[v]) for v, by in shift.items()}
        box = Box([(value, value) for value in x], beyond)
        changes = move.cases[step.case][1]
        ends = (
            box.range(c.value) if c.variable not in shift else (0, 1) for c in changes if not c.step
        )
        return self._certain(move, step.case, box) and all(low == high for low, high in ends)

    def _certain(self, move: Move, case: int, box: Box) -> bool:
        rivals = [other.degree for other in self._immediates if other.level > move.level]
        rivals += [] if move.event.immediate else [self._halt]
        needs = move.degree, move.propensity, move.cases[case][0]
        return all(box.range(x)[0] > 0 for x in needs) and all(
            box.range(x) == (0, 0) for x in rivals
        )

    def independent(self, steps: Sequence[Step]) -> int:
        """How many of the timed `steps` from one state can be taken in any combination."""
        barred = reads(self._halt, *(move.degree for move in self._immediates))
        written: set[int] = set()
        count = 0
        for step in steps:
            move = self._moves[step.event]
            share, changes = move.cases[step.case]
            writes, needs = (
                {c.variable for c in changes},
                reads(move.degree, move.propensity, share),
            )
            plain = changes and all(c.step for c in changes) and not move.event.immediate
            if plain and not writes & barred and not needs & written:
                barred, written, count = barred | needs | writes, written | writes, count + 1
        return count
