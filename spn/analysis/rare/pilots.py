"""The jobs that branch from a plain run, and how their pilots tune them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from spn.analysis.rare.guides import Chart
from spn.analysis.rare.jobs import Weighted, warm_up_of
from spn.analysis.running.driver import Driver
from spn.analysis.running.sequential import EXTRA_EFFORT, Obstacle
from spn.analysis.stationary import timescales
from spn.engine.rare.ages import MOST_SERVERS, Trouble
from spn.engine.rare.branching import PATIENCE, Branching
from spn.engine.rare.methods import MOST_THRESHOLDS, Restart, Tilting
from spn.engine.status import Status
from spn.errors import Refusal
from spn.stats.intervals import Floats

_TRIAL = 50_000  # steps in the first trial of a pilot
_LONGEST_WARM_UP = 1 << 22


class Branched(Weighted):
    kernel: Branching

    def __init__(self, driver: Driver, kernel: Branching, chart: Chart, family: int) -> None:
        super().__init__(driver, kernel, family)
        self.chart, self.serial, self.times = chart, kernel.endless, kernel.quest.times
        self.cumulative = kernel.quest.reward != "state"
        self.branches, self.left_alone = np.ones(len(kernel.stops)), chart.left_alone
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
            Trouble.CLOCKS: f"more than {MOST_SERVERS} servers are busy at once",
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
        needed, name = max(((x.warmup, x.event) for x in self.chart.scales), default=(0, ""))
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
        slowest = max(self.chart.scales, key=lambda scale: scale.time, default=None)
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
        return {"importance_function": given or self.chart.description}


class Splitting(Branched):
    """Thresholds and factors keep about as many trials at each level as there are branches."""

    method = "restart"
    kernel: Restart

    def __init__(self, driver: Driver, chart: Chart, family: int) -> None:
        model = chart.surrogate.model
        kernel = driver.compile(lambda: Restart(model, chart.quest, chart.guide))
        super().__init__(driver, kernel, chart, family)
        self._given = driver.settings.thresholds, driver.settings.splitting
        self.marks = np.array(self._given[0] or chart.marks, float)
        self._falls = np.zeros(len(self.marks))  # log of the flux at each mark over the next one's
        self._place(0)
        self._write(kernel.marks, self.marks)

    def _write(self, field: Any, values: Sequence[float] | Floats) -> None:
        self.streams.write(field, [*values, *[math.inf] * (field.length - len(values))])

    def pilot(self, most: int) -> None:
        self.warm_up()
        steps, known, spent = _TRIAL, 0, 0.0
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
        """The share of the result that comes by leaps too unlikely for so many branches."""
        share = sum(x.share for x in self.chart.leaps if branches * x.share < 10 * x.size)
        # The surrogate knows a leap's rate, but may overrate the ways by wear, which were found.
        found = self.reward_rate
        missed = share * self.chart.reward_rate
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


class Biasing(Branched):
    """Where the surrogate is not the model itself, cross-entropy corrects its tilt."""

    method = "importance"
    kernel: Tilting

    def __init__(self, driver: Driver, chart: Chart, family: int) -> None:
        model, rates = chart.surrogate.model, chart.surrogate.mean_rates
        kernel = driver.compile(lambda: Tilting(model, chart.quest, chart.guide, rates))
        super().__init__(driver, kernel, chart, family)
        self._exact = chart.tabulated and model.markovian
        # A surrogate without ages can be wrong by orders of magnitude about which way is likeliest.
        self.boost, self.balance = np.ones(3), 0.0 if self._exact else 0.1
        self.gentle = 0.0 if model.markovian else 0.15

    def pilot(self, most: int) -> None:
        self.warm_up()
        steps, spent, rounds = _TRIAL, 0.0, 4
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
