"""The kernel for importance sampling: branches under a change of measure."""

from collections.abc import Sequence
from typing import Any

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Bool, Real, select
from spn.engine.codegen.memory import Array
from spn.engine.rare.branching import RareEvent, Words
from spn.engine.rare.change_of_measure import TiltedAges, TiltedCore, TiltedMachine
from spn.engine.rare.excursions import Excursions, ImportanceFunction
from spn.model import Model


class Tilting(Excursions):
    """Importance sampling, up to a branch's first arrival.

    `fired` and `exposed` are those of the schedule, weighted by the rewards that followed.
    """

    ages: TiltedAges

    def __init__(
        self,
        model: Model,
        rare_event: RareEvent,
        importance_function: ImportanceFunction,
        clocks: int,
        mean_rates: Sequence[float],
    ) -> None:
        self._mean_rates = mean_rates
        super().__init__(model, rare_event, importance_function, clocks)

    def assemble(self) -> Sequence[Words]:
        self.core = core = TiltedCore(self.model, self.watched)
        self.ages = TiltedAges(core, self.clocks, self._mean_rates)
        self.machine = TiltedMachine(core, self.ages)
        kept = self.guide(core)
        core.score, self.weight = self.score, core.weight
        self.fired, self.exposed = Array(Real, 2), Array(Real, 2)
        return kept

    def readings(self) -> dict[str, Array[Any]]:
        return {**super().readings(), "fired": self.fired, "exposed": self.exposed}

    def set_out(self) -> None:
        self.ages.fired.fill(0)
        self.ages.exposed.fill(0)

    def before_step(self) -> None:
        ages, usual = self.ages, self.usual.value.ne(0)
        self.core.on.value = ((self.depth.value > 0) & self.arrived.value.eq(0)).int()
        ages.natural_time.value, ages.tuned.value = self.rare.value, (~usual).int()
        last = self.stop_times[len(self.stops) - 1]
        ages.deadline.value = select(usual, ages.limit.value, last)

    def survives(self) -> Bool:
        return self.weight.value > 0

    def on_reward(self, amount: Real) -> None:
        with ir.span(0, 2) as kind:
            self.fired[kind] += abs(amount) * self.ages.fired[kind]
            self.exposed[kind] += abs(amount) * self.ages.exposed[kind]
