"""Importance sampling by exponential twisting, for a count that rises while many clocks run.

There the marking says too little of how near the event is: that depends on the ages of all clocks.
A twist towards a given time needs no importance function, and takes each lifetime as it is.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from spn.analysis.rare.backward import Twist
from spn.analysis.rare.branched import Branched
from spn.analysis.rare.effects import Effects, Firings, excess_of
from spn.analysis.rare.importance_function import ImportancePlan
from spn.analysis.rare.surrogate import Surrogate
from spn.engine.rare.hazards import Hazard, hazard_of
from spn.engine.rare.twisted_ages import MOST_CELLS
from spn.engine.rare.twisting import TALLIES, Twisting
from spn.model import firing
from spn.model.expressions import Const, evaluate
from spn.runs.driver import Driver
from spn.stats.intervals import Floats

_CROWD = 10  # clocks at once
_UNLIKELY = 0.01  # of the likeliest outcome of a choice, which is not twisted
_PATHS, _ROUNDS = 150, 8  # of each trial in the search for the strength, and the most trials
_REACHING = 0.45  # the share of branches that are to reach the rare event


def twistable(plan: ImportancePlan) -> Effects | None:
    """What a twist needs to know, if the model is of the kind for one."""
    chain, rare_event = plan.surrogate, plan.rare_event
    events = [chain.model.events[e] for e in chain.events]
    clocked = [event for event in events if not (event.immediate or event.memoryless)]
    steady = all(isinstance(e.speed, Const) and e.speed.value > 0 for e in clocked)
    if not clocked or chain.random or math.inf in rare_event.times or not steady:
        return None
    if plan.servers < _CROWD or any(event.memory != "enabling" for event in clocked):
        return None
    if (excess := excess_of(chain, plan.goal)) is None or _unlikely_choice(chain):
        return None
    effects = Effects(chain, excess)
    return None if effects.queues() else effects


def _unlikely_choice(chain: Surrogate) -> bool:
    timed = np.where(chain.hold[chain.source] > 0, chain.fired + 1, 0)
    choice = np.unique(chain.source * (len(chain.model.events) + 1) + timed, return_inverse=True)[1]
    best = np.zeros(len(choice))
    np.maximum.at(best, choice, chain.chance)
    return bool((chain.chance < _UNLIKELY * best[choice]).any())


class Twisted(Branched):
    """A pilot finds the strength at which about half of the branches reach the rare event. It also
    shows what firings do on the way there, which changes where a crew comes to be fully busy."""

    method = "importance"
    kernel: Twisting

    def __init__(self, driver: Driver, plan: ImportancePlan, effects: Effects, family: int) -> None:
        chain, rare_event = plan.surrogate, plan.rare_event
        self._effects = effects
        laws = dict[Any, Hazard | None]()
        self._laws = [
            laws.setdefault((event.lifetime, event.speed), _law(chain, e))
            for e, event in ((e, chain.model.events[e]) for e in self._effects.timed)
        ]
        self._instant = rare_event.reward == "state"
        self._bounds = _bounds(rare_event.times[-1]) if rare_event.times else np.array([math.inf])
        pauses = () if self._instant or not rare_event.times else self._bounds.tolist()
        kernel = driver.compile(
            lambda: Twisting(chain.model, rare_event, pauses, effects.excess, plan.clocks)
        )
        super().__init__(driver, kernel, plan, family)
        self._groups = np.searchsorted(self._bounds, kernel.stops)
        self._shares = np.ones(len(kernel.stops))
        self.branches, self.sound = np.zeros(len(kernel.stops)), False

    def pilot(self, most: int) -> None:
        """Afterwards, it is `sound` if the weights are even and nothing may have been missed."""
        self._measure_flux()
        tried: list[tuple[float, float]] = []
        strength, firings = 0.0, self._effects.along(*self._usual_states())
        paths, varied = _PATHS if self.serial else 3 * _PATHS, False
        while True:
            self._apply(strength, firings)
            # A twist that feeds on a queue never forgets its start, however long the horizon.
            endless = varied and self._twist.edges[-1] > 0.99 * self._longest
            if paths * self._twist.steps / self._twist.trials > most * (0.1 if endless else 4):
                return
            self._try(paths)
            score, step = self._correction()
            tried.append((strength, score))
            before, firings = firings, self._effects.along(*self._seen())
            same = firings.like(before)
            varied |= not same
            if (abs(score) < 0.4 and same) or len(tried) == _ROUNDS:
                break
            strength = _between(tried) or strength + step
        for paths in (5 * _PATHS, 15 * _PATHS, 45 * _PATHS):
            self._try(paths)
            found = self.latest
            self._allocate()
            if (even := found.effective >= max(20, found.hits / 30)) or found.steps > 2 * most:
                break
        seldom = self.gained("counts")[self._effects.timed] < 20
        self.sound = even and not self._effects.strange(seldom)

    def _try(self, trials: int) -> None:
        paths = trials / self._twist.trials**0.5
        self._send(paths / len(self.streams))
        trunk = self._trunk / self.branches.sum()
        self.trial(0.9 * paths * (self._twist.steps + trunk))

    def _measure_flux(self) -> None:
        """Run the trunk alone."""
        if self.serial:
            self.warm_up()
        span = self.trial(20_000)[self.kernel.span] * (1 if self.serial else self.times[-1])
        self._flux = (self.gained("counts")[self._effects.timed] + 0.1) / span
        self._trunk = self.latest.steps / span * (1 if self.serial else self.times[-1])
        means = [law.mean for law in self._laws if law]
        slowest = max([*means, *(self.plan.servers / self._flux[self._flux > 10 / span]).tolist()])
        self._longest = min(30 * slowest, self.times[-1] if self.times else math.inf)

    def _usual_states(self) -> tuple[Floats, Floats]:
        states = self.streams.last["state"][:, : len(self.kernel.model.variables)]
        return states, np.full(len(states), self._longest)

    def _seen(self) -> tuple[Floats, Floats]:
        edges, variables = self._twist.edges, len(self.kernel.model.variables)
        seen = self.streams.last["seen"].reshape(-1, MOST_CELLS, variables)[:, 1 : len(edges) - 1]
        to_go = np.tile(np.maximum(edges[1:-1], self._twist.window / 8), len(seen))
        states = seen.reshape(-1, variables)
        return states[states.any(axis=1)], to_go[states.any(axis=1)]

    def _apply(self, strength: float, firings: Firings) -> None:
        kernel, ages, write = self.kernel, self.kernel.ages, self.streams.write
        with self.driver.preparing():
            self._twist = twist = Twist(
                strength, self._laws, self._flux, firings, self._longest, kernel.rare_event.reward
            )
        timed, events = self._effects.timed, kernel.model.events
        factors = np.ones((MOST_CELLS, len(events)))
        factors[: len(twist.edges) - 1, timed] = twist.factors.T
        write(ages.factors, factors[:, [event.memoryless for event in events]].ravel())
        found = {timed[e]: x for e, x in twist.pieces(ages.knot.length - len(events)).items()}
        pieces = [found.get(e, (np.zeros(1), np.zeros(1))) for e in range(len(events))]
        write(ages.first, np.cumsum([0, *(len(knots) for knots, _ in pieces)]))
        for field, parts in (
            (ages.knot, [knots for knots, _ in pieces]),
            (ages.gain, [np.exp(-np.diff(x, prepend=0).clip(-600, 600)) for _, x in pieces]),
            (ages.cap, [np.exp((np.maximum.accumulate(x) - x).clip(0, 600)) for _, x in pieces]),
            (kernel.edges, [twist.edges[1:]]),
        ):
            values = np.concatenate(parts)
            write(field, np.pad(values, (0, field.length - len(values))))
        write(kernel.cells, len(twist.edges) - 1)
        write(kernel.window, twist.window)
        write(kernel.horizon, twist.edges[-1])
        write(kernel.split, twist.split)
        write(kernel.trials, twist.trials)

    def _send(self, most: float) -> None:
        """Branches take thrice the trunk's steps; but a replication has at `most` so many."""
        count = 3 * self._trunk / self._twist.steps
        count = count if self.serial else min(max(count, 2), most)
        if self.serial and not self.branches.any():
            self.streams.write(self.kernel.leaves, 0)
        self.branches = count * self._shares / self._shares.sum()
        self.streams.write(self.kernel.branches, self.branches)

    def _pooled(self, name: str) -> Floats:
        return np.bincount(self._groups, self.gained(name), len(self._bounds)).astype(float)

    def _correction(self) -> tuple[float, float]:
        """By how many standard deviations the branches overshoot, in the stretches where the event
        is likeliest, and what to add to the strength. Those stretches get more branches."""
        counts, reached, sums, squares = map(self._pooled, TALLIES)
        means, strength = sums / np.maximum(counts, 1), self._twist.strength
        spreads, near = squares - sums * means, np.ones(len(counts))
        for _ in range(2):
            variance = max(float(spreads @ near), 1) / max(float(counts @ near), 1)
            cautious = (means - np.sqrt(variance / np.maximum(counts, 1)))[counts > 0]
            behind = np.where(counts > 0, cautious.max(initial=-1e100) - means, 0).clip(0)
            near = np.exp(-behind * max(-math.expm1(-strength), variance**-0.5))
        self._shares = (near + 0.02)[self._groups] / np.bincount(self._groups)[self._groups]
        share, mean = (float(x @ near / max(float(counts @ near), 1e-9)) for x in (reached, sums))
        if share < 0.05:
            return min(mean / variance**0.5, -1.5), math.log1p(max(-mean, 1) / variance)
        score = NormalDist().inv_cdf(min(share, 0.99)) - NormalDist().inv_cdf(_REACHING)
        return score, max(-score / max(variance, 1) ** 0.5, -strength / 4)

    def _allocate(self) -> None:
        """Send branches where they earn most for the precision of a point, and some everywhere."""
        groups, earned = self._groups, self._pooled("earnings")
        if self.times and earned.any():
            sizes = np.bincount(groups)[groups]
            if self._instant:
                means = earned[groups] / sizes
                self._shares = np.where(means > means.max() / 300, 1, 0.1)
            else:
                lengths = np.diff(self.kernel.stops, prepend=0)
                within = lengths / np.maximum(np.bincount(groups, lengths), 1e-300)[groups]
                so_far = np.interp(
                    self.times, self.kernel.stops, np.cumsum(earned[groups] * within)
                )
                scales = so_far.clip(so_far[-1] / 20)[
                    np.searchsorted(self.times, self.kernel.stops)
                ]
                shares = earned[groups] / scales
                self._shares = (shares / shares.max() + 0.03) ** 0.75 * (within + 0.1 / sizes)
        self._send(max(16, self._trunk / self._twist.steps / 2))

    def choices(self) -> dict[str, Any]:
        twist = self._twist
        words = (
            f"an exponential twist, by a factor of {math.exp(twist.strength):.3g} for each step "
            f"nearer to the event, over a horizon of {twist.edges[-1]:.3g}"
        )
        return {
            "importance_function": "from the clocks' ages and the time to go",
            "change_of_measure": words,
        }


def _between(tried: list[tuple[float, float]]) -> float | None:
    """Where the score is 0 on the line through the latest strengths on either side."""
    sides = {score > 0: (strength, score) for strength, score in tried if strength}
    if len(sides) < 2:
        return None
    (weak, below), (strong, above) = sides[False], sides[True]
    return weak + (strong - weak) * below / (below - above)


def _bounds(last: float) -> Floats:
    """Stretches are pooled between these. They are short at the start, which may be unlike the
    rest, and at the end, where wear can make the event likelier very fast."""
    eighths = [*3.0 ** np.arange(-6, 0), *range(1, 8), 7.5, 7.75, 7.875, 8]
    return np.asarray(np.array(eighths, float) / 8 * last)


def _law(chain: Surrogate, e: int) -> Hazard | None:
    """In units of time. One that has no table is not twisted, but its length still counts."""
    event = chain.model.events[e]
    if event.memoryless:
        return None
    pace = evaluate(firing.pace(event))
    if law := hazard_of(event):
        return Hazard(law.low / pace, law.log_times - math.log(pace), law.log_hazards)
    lives = np.log(np.sort(chain.lifetimes(event)).clip(1e-100, 1e100) / pace)
    hazards = -np.log1p(-(np.arange(len(lives)) + 0.5) / len(lives))
    times = np.concatenate([lives[:1], lives, lives[-1:]]) + 1e-11 * np.arange(len(lives) + 2)
    return Hazard(0.0, times, np.log([1e-30, *hazards, 600]))
