"""What RESTART and importance sampling share: a job whose branches leave a plain run."""

import math
from typing import Any

import numpy as np

from spn.analysis.rare.importance_function import ImportancePlan
from spn.analysis.rare.jobs import Weighted, warm_up_of
from spn.analysis.sequential.stopping import Obstacle
from spn.analysis.stationary import timescales
from spn.engine.rare.ages import Trouble
from spn.engine.rare.branching import PATIENCE, Branching
from spn.engine.status import Status
from spn.errors import Refusal
from spn.runs.driver import Driver
from spn.stats.intervals import Floats

TRIAL = 50_000  # steps in the first trial of a pilot
_LONGEST_WARM_UP = 1 << 22


class Branched(Weighted):
    kernel: Branching

    def __init__(
        self, driver: Driver, kernel: Branching, plan: ImportancePlan, family: int
    ) -> None:
        super().__init__(driver, kernel, family)
        self.plan, self.serial, self.times = plan, kernel.endless, kernel.rare_event.times
        self.cumulative = kernel.rare_event.reward != "state"
        self.branches, self.left_alone = np.ones(len(kernel.stops)), plan.left_alone
        self._before = self._readings()

    def _readings(self) -> dict[str, Floats]:
        return {name: values.sum(axis=0) for name, values in self.streams.last.readings.items()}

    def gained(self, name: str) -> Floats:
        """What the last trial, or the run since `begin`, added to a reading."""
        return np.asarray(self.streams.last[name].sum(axis=0) - self._before[name])

    def trial(self, steps: float) -> Floats:
        self._before = self._readings()
        self.streams.write(self.kernel.branches, self.branches)
        return super().trial(steps)

    def begin(self) -> None:
        self._before = self._readings()
        super().begin()

    def check(self) -> None:
        if not (stuck := self.streams.last.halted(Status.STUCK)):
            return
        where = self.kernel.model.describe(self.streams.last["state"][stuck[0]])
        cause = {
            Trouble.CLOCKS: f"more than {self.kernel.ages.room:,} clocks run at once",
            Trouble.DEAD: "a dead state can be reached, and lasts forever",
            Trouble.ENDLESS: f"a run was not back in a usual state after {PATIENCE:,} firings",
        }[Trouble(self.streams.last["subject"][stuck[0], 0])]
        raise Refusal.at(None, f"{cause}: {where}")

    def warm_up(self) -> None:
        """Run the trunk alone until the start is forgotten, or to count the departures."""
        kernel, streams = self.kernel, self.streams
        if not self.serial:
            if len(kernel.stops) > 1 and not self.cumulative:
                streams.run(1, 4)
                self.check()
                self.branches = 1 / np.maximum(self.gained("departures") / (4 * len(streams)), 1)
            return
        needed, name = max(((x.warmup, x.event) for x in self.plan.scales), default=(0, ""))
        time, firings = 0.0, 0
        size = max(warm_up_of(self.driver), 1)
        while size:
            time += float(streams.run(1, size).rows[..., kernel.span].mean())
            self.check()
            firings += size
            if time >= needed or self.driver.settings.warmup_runs is not None:
                return
            size = math.ceil(min(needed / max(time, 1e-300), 1e9) * firings) - firings + 1
            if size > _LONGEST_WARM_UP:
                raise Refusal.at(
                    None,
                    f"the clock of {name} runs for so long that a run does not forget its start",
                    "Ask 'spn transient' for the time that matters, or give --warmup-runs.",
                )

    def doubt(self, name: str) -> Obstacle | None:
        """Branches find what is near the trunk, so that must have been through every slow phase."""
        time = float(self.total[self.kernel.span]) / len(self.streams)
        slowest = max(self.plan.scales, key=lambda scale: scale.time, default=None)
        if slowest and time < (needed := timescales.OBSERVED * slowest.time):
            effort = self.batches.effort
            return timescales.obstacle(slowest, time, effort * needed / (time or 1e-300), effort)
        return super().doubt(name)

    def share_out(self, total: Floats) -> None:
        """Send out branches where they earn most, and enough of them to be worth the trunk."""
        kernel, departures, earned = self.kernel, self.gained("departures"), self.gained("earnings")
        cost = total[kernel.branch_steps] / max(departures @ self.branches, 1)
        if not self.cumulative and self.latest.effective >= 30:
            # A stretch that earns little earns it in few large parts, which a pilot may miss.
            shares = np.convolve(earned, [0.25, 0.5, 1, 0.5, 0.25])[2:-2]
            wanted = np.maximum(np.sqrt(shares / shares.max()), 0.1) / np.maximum(departures, 1)
            self.branches = np.where(departures > 0, wanted / wanted[departures > 0].max(), 1)
        spent = max(cost * (departures @ self.branches), 1)
        self.branches *= min(max(2 * total[kernel.trunk_steps] / spent, 1), 1000)

    def choices(self) -> dict[str, Any]:
        given = self.driver.settings.importance_function if self.method == "restart" else None
        return {"importance_function": given or self.plan.description}
