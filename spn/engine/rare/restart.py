"""The kernel for RESTART: a branch is split at thresholds of the importance function."""

from collections.abc import Sequence
from typing import Any

from spn.engine.codegen.ir import Bool, Int, Real, loop, when
from spn.engine.codegen.memory import Array, Field
from spn.engine.core import Core
from spn.engine.machine import Machine
from spn.engine.rare.ages import MANY, Ages
from spn.engine.rare.branching import RareEvent, Words
from spn.engine.rare.excursions import Excursions, ImportanceFunction
from spn.engine.rare.hazards import hazard_of
from spn.engine.rare.thinning import ThinnedAges
from spn.model import Model

MOST_THRESHOLDS, MOST_MARKS = 100, 400
_PROPOSALS = 3  # to a firing, where lifetimes are thinned


class Restart(Excursions):
    """RESTART. A branch that rises to `thresholds[i]` goes on as `factors[i]` trials, of which all
    but one end when they fall below it again.

    For a pilot, `flux` and `crossings` count the rises past each of `marks`, with and without their
    weights. Both lists are sorted, and filled up with infinity.
    """

    frames = MOST_THRESHOLDS + 1

    def __init__(
        self,
        model: Model,
        rare_event: RareEvent,
        importance_function: ImportanceFunction,
        clocks: int,
        flux: float,
    ) -> None:
        """About `flux` timed events fire in a unit of time."""
        self._flux = flux
        super().__init__(model, rare_event, importance_function, clocks)

    def assemble(self) -> Sequence[Words]:
        core = Core(self.model, self.watched)
        if self.clocks >= MANY and any(map(hazard_of, self.model.events)):
            bound = _PROPOSALS * self._flux / self.clocks
            self.ages = ThinnedAges(core, self.clocks, bound, self.stops[-1])
        else:
            self.ages = Ages(core, self.clocks)
        self.machine = Machine(core, self.ages)
        self.thresholds, self.factors = Array(Real, self.frames), Array(Real, self.frames)
        self.marks, self.flux, self.crossings = (Array(Real, MOST_MARKS + 1) for _ in range(3))
        self._born = Array(Int, self.frames)  # the level of each frame
        self.weight, self._level, self._mark = Field(Real), Field(Int), Field(Int)
        return *self.guide(core), self.weight, self._level, self._mark

    def readings(self) -> dict[str, Array[Any]]:
        return {**super().readings(), "flux": self.flux, "crossings": self.crossings}

    def set_out(self) -> None:
        self._survey()

    def before_step(self) -> None:
        # There is no gain in splitting a trial that has arrived.
        with when((self.depth.value > 0) & self.rare.value.eq(0)), loop() as rising:
            level = self._level.value
            rising.stop_if(~(self.score.value.value >= self.thresholds[level]))
            self._level.value = self._born[self.depth.value] = level + 1
            self.weight.value /= self.factors[level]
            with when(self.factors[level] > 1):
                self.fork(self.factors[level].int() - 1)

    def survives(self) -> Bool:
        with loop() as falling:
            level = self._level.value - 1
            falling.stop_if(level < 0)
            falling.stop_if(self.score.value.value >= self.thresholds[level])
            self._level.value = level
            self.weight.value *= self.factors[level]
        alive = self._level.value >= self._born[self.depth.value - 1]
        with when(alive & self.rare.value.eq(0)):
            self._survey()
        return alive

    def _survey(self) -> None:
        score, mark = self.score.value.value, self._mark
        with loop() as falling:
            falling.stop_if(mark.value.eq(0))
            falling.stop_if(score >= self.marks[mark.value - 1])
            mark.value -= 1
        with loop() as rising:
            rising.stop_if(~(score >= self.marks[mark.value]))
            self.flux[mark.value] += self.weight.value
            self.crossings[mark.value] += 1
            mark.value += 1
