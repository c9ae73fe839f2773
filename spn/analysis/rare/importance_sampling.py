"""Importance sampling of a rare event, for any lifetimes that have a hazard rate.

The change of measure approximates the zero-variance one by the importance function.
"""

import math
from typing import Any

import numpy as np

from spn.analysis.rare.branched import TRIAL, Branched
from spn.analysis.rare.importance_function import ImportancePlan
from spn.engine.rare.importance_sampling import Tilting
from spn.runs.driver import Driver
from spn.stats.intervals import Floats


class ImportanceSampling(Branched):
    """Where the surrogate is not the model itself, cross-entropy corrects its tilt."""

    method = "importance"
    kernel: Tilting

    def __init__(self, driver: Driver, plan: ImportancePlan, family: int) -> None:
        model, rates = plan.surrogate.model, plan.surrogate.mean_rates
        kernel = driver.compile(
            lambda: Tilting(model, plan.rare_event, plan.importance_function, plan.clocks, rates)
        )
        super().__init__(driver, kernel, plan, family)
        self._exact = plan.tabulated and model.markovian
        # A surrogate without ages can be wrong by orders of magnitude about which way is likeliest.
        self.boost, self.balance = np.ones(3), 0.0 if self._exact else 0.1
        self.gentle = 0.0 if model.markovian else 0.15

    def pilot(self, most: int) -> None:
        self.warm_up()
        steps, spent, rounds = TRIAL, 0.0, 4
        while rounds and spent < most:
            self._write()
            total, before = self.trial(steps), self.boost.copy()
            spent += self.latest.steps
            if self.latest.hits >= 10 and not self._exact:
                self._learn(total)
            if self.latest.effective < 20:
                steps *= 2
            else:
                rounds = 0 if np.allclose(self.boost[0], before[0], 0.15) else rounds - 1
        self.share_out(total)
        self._write()

    def _learn(self, total: Floats) -> None:
        fired, exposed = self.gained("fired"), self.gained("exposed")
        earned = np.abs(total[self.kernel.rewards : self.kernel.hits]).sum()
        for kind in np.flatnonzero((fired > 0) & (exposed > 0)):
            trust = min(self.latest.effective * max(fired[kind] / earned, 1) / 30, 1)
            self.boost[kind] *= np.clip(fired[kind] / exposed[kind], 1 / 3, 3) ** trust
        # On a long way to the rare event, a fixed share of cautious steps would spoil every path.
        most = float(0.6 * earned / max(fired.sum(), earned))
        self.balance, self.gentle = min(self.balance, most), min(self.gentle, most)

    def _write(self) -> None:
        self.streams.write(self.kernel.ages.boost, self.boost)
        self.streams.write(self.kernel.ages.gentle, self.gentle)
        self.streams.write(self.kernel.core.balance, self.balance)
        self.streams.write(self.kernel.branches, self.branches)

    def choices(self) -> dict[str, Any]:
        words = ["rates in proportion to the importance that they lead to"]
        words += [f"{100 * self.balance:.2g}% balanced"] * (self.balance > 0)
        words += ["forced before each time"] * (self.kernel.stops[-1] < math.inf)
        if not self._exact:
            words.append(
                "by cross-entropy, hastened × {:.2g} and slowed × {:.2g}".format(*self.boost)
            )
        return {**super().choices(), "change_of_measure": "; ".join(words)}
