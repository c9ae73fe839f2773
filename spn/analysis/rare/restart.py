"""RESTART (multilevel splitting) of a rare event that is reached in many small steps.

It takes any lifetimes, in stationary and transient analysis.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from spn.analysis.rare.branched import TRIAL, Branched
from spn.analysis.rare.importance_function import ImportancePlan
from spn.analysis.sequential.stopping import EXTRA_EFFORT, Obstacle
from spn.engine.rare.restart import MOST_THRESHOLDS, Restart
from spn.runs.driver import Driver
from spn.stats.intervals import Floats


class Splitting(Branched):
    """Thresholds and factors keep about as many trials at each level as there are branches."""

    method = "restart"
    kernel: Restart

    def __init__(self, driver: Driver, plan: ImportancePlan, family: int) -> None:
        chain = plan.surrogate
        model, flux = chain.model, float(chain.mass @ (1 / np.where(chain.hold, chain.hold, 1)))
        kernel = driver.compile(
            lambda: Restart(model, plan.rare_event, plan.importance_function, plan.clocks, flux)
        )
        super().__init__(driver, kernel, plan, family)
        self._given = driver.settings.thresholds, driver.settings.splitting
        self.marks = np.array(self._given[0] or plan.marks, float)
        self._falls = np.zeros(len(self.marks))  # log of the flux at each mark over the next one's
        self._place(0)
        self._write(kernel.marks, self.marks)

    def _write(self, field: Any, values: Sequence[float] | Floats) -> None:
        self.streams.write(field, [*values, *[math.inf] * (field.length - len(values))])

    def pilot(self, most: int) -> None:
        self.warm_up()
        steps, known, spent = TRIAL, 0, 0.0
        while spent < most:
            total = self.trial(steps)
            spent += self.latest.steps
            flux = np.array([self.gained("departures") @ self.branches, *self.gained("flux")])
            seen = np.flatnonzero(self.gained("crossings") >= 12)
            reached = int(seen[-1]) + 1 if len(seen) else 0
            flux = np.maximum.accumulate(flux[reached::-1])[::-1]
            self._falls[:reached] = -np.diff(np.log(flux))
            further, known = reached > known, max(known, reached)
            self._place(known)
            if self.latest.effective >= 20 and not further:
                self.share_out(total)
                break
            if not further:
                steps *= 2
        self._write(self.kernel.marks, [])
        self.streams.write(self.kernel.branches, self.branches)

    def _place(self, known: int) -> None:
        thresholds, factors = self._given
        rises = np.cumsum(self._falls)
        least = max(math.log(2.5), rises[-1] / (MOST_THRESHOLDS - 10))
        self.thresholds, self.factors, done = list[float](), list[int](), 0.0
        for k, mark in enumerate(self.marks.tolist()):
            factor = max(round(math.exp(min(rises[k] - done, 20))), 1)
            due = k < known and rises[k] - done >= (math.log(factors[0]) if factors else least)
            if (thresholds or due) and len(self.factors) < MOST_THRESHOLDS:
                self.thresholds.append(mark)
                self.factors.append(factors[min(k, len(factors) - 1)] if factors else factor)
                done += math.log(self.factors[-1])
        self._write(self.kernel.thresholds, self.thresholds)
        self._write(self.kernel.factors, self.factors)

    def choices(self) -> dict[str, Any]:
        return {**super().choices(), "thresholds": self.thresholds, "splitting": self.factors}

    def unseen(self, branches: float) -> float:
        """The share of the result that comes by level skips too unlikely for so many branches."""
        share = sum(x.share for x in self.plan.level_skips if branches * x.share < 10 * x.size)
        # The surrogate knows a leap's rate, but may overrate the ways by wear, which were found.
        found = self.reward_rate
        missed = share * self.plan.reward_rate
        return max(share, missed / (missed + found)) if found else share

    def doubt(self, name: str) -> Obstacle | None:
        branches = float(self.gained("departures") @ self.branches)
        allowed = min(self.driver.settings.relative_error / 3, 0.03)
        if self.unseen(branches) <= allowed:
            return super().doubt(name)
        message = (
            f"About {min(self.unseen(branches), 1):.0%} of {name} comes by single steps too "
            "unlikely for splitting to find, so the value may be too low. Use --method importance."
        )
        reach = branches * max(4 * EXTRA_EFFORT / max(self.streams.firings, branches), 1)
        return Obstacle("rare-metric", message, self.unseen(reach) > allowed)
