"""From a rare event to all that the kernel and its pilots need to know about the way there."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from spn.analysis.rare.compositional import Compositional
from spn.analysis.rare.surrogate import Surrogate
from spn.analysis.stationary.timescales import TimeScale
from spn.engine.rare.branching import RareEvent
from spn.engine.rare.excursions import ImportanceFunction
from spn.engine.rare.hazards import hazard_of
from spn.engine.rare.restart import MOST_MARKS
from spn.engine.rare.scores import Importance, Listed
from spn.model import Distribution, Event, Model, firing
from spn.model.expressions import ONE, ZERO, Expr, op
from spn.stats.intervals import Floats

_SELDOM = 1e-4  # of the trunk's steps
_MOST_PAUSES, _MOST_CLOCKS = 2000, 4000


@dataclass(frozen=True)
class LevelSkip:
    """`share` of the result comes by steps that multiply the importance by about `size`."""

    share: float
    size: float


class ImportancePlan:
    """The importance function is the surrogate's mean reward until a usual state, if enough of the
    surrogate could be built. Otherwise it comes from the form of the condition."""

    def __init__(
        self,
        model: Model,
        rare_event: RareEvent,
        scales: Sequence[TimeScale],
        given: Expr | None = None,
    ) -> None:
        self.rare_event, self.scales = rare_event, scales
        self.surrogate = chain = Surrogate(model, rare_event, [] if given is None else [given])
        self.rare = chain.values().holds(rare_event.value)
        self.tabulated, self.goal = chain.complete, rare_event.value
        if rare_event.event >= 0:
            self.goal = firing.degree(replace(model.events[rare_event.event], servers=ONE))
        if self.tabulated:
            importance, self.scores, level = self._tabulate()
            self.description = f"solved on a Markov surrogate of {chain.built.sum():,} states"
        else:
            importance, self.scores, level = self._evaluate(Compositional(chain).of(self.goal))
            self.description = "from the form of the condition"
        self.usual = (self.scores <= level) & ~self.rare
        scores, self._own = self.scores, given is None
        if given is not None:
            importance, scores, level = self._evaluate(given)
        self._above = np.unique(scores[scores > level])
        self.importance_function = ImportanceFunction(
            importance, level, self._deep(scores, level), self._pauses()
        )

    def _tabulate(self) -> tuple[Importance, Floats, float]:
        chain = self.surrogate
        mass = chain.mass * ~self.rare
        order = np.argsort(-mass, kind="stable")
        usual = np.zeros(len(chain), bool)
        usual[order[: np.searchsorted(np.cumsum(mass[order]), mass.sum() / 2) + 1]] = True
        if self.rare_event.times:
            # The surrogate's horizon is exponential, so it may linger close to the rare event,
            # where the trunk hardly ever comes. A branch would end there, and go unweighted.
            prospects = chain.reward_until(np.zeros(len(chain), bool))
            usual &= prospects <= 2 * _median(prospects, mass)
        scores = chain.reward_until(usual & (mass > 0))
        listed = np.flatnonzero(chain.built)
        listed = listed[np.argsort(chain.digests[listed])]
        least = float(scores[scores > 0].min(initial=1))
        return Listed(chain.keys, chain.digests[listed], scores[listed], least), scores, 0.0

    def _evaluate(self, formula: Expr) -> tuple[Importance, Floats, float]:
        """The usual states are those up to the median importance."""
        scores = np.nan_to_num(self.surrogate.values()(formula))
        median = _median(scores, self.surrogate.mass)
        return formula, scores, median + 1e-9 * abs(median)

    def _deep(self, scores: Floats, level: float) -> float:
        order, visits = np.argsort(-scores, kind="stable"), self.surrogate.visits
        often = int(np.searchsorted(np.cumsum(visits[order]), _SELDOM * visits.sum()))
        edge = max(float(scores[order[min(often, len(order) - 1)]]), level)
        return math.nextafter(edge + 1e-9 * abs(edge), math.inf)

    def _pauses(self) -> tuple[float, ...]:
        """The state at a time depends most on what happens just before, so pauses crowd there."""
        times, holds = self.rare_event.times, self.surrogate.hold[~self.usual]
        if self.rare_event.reward != "state" or not (holds > 0).any():
            return ()
        shortest, pauses = np.quantile(holds[holds > 0], 0.1) / 2, list[float]()
        for before, time in zip((0.0, *times), times, strict=False):
            leads = (time - before) / 2.0 ** np.arange(1, min(40, _MOST_PAUSES // len(times)))
            pauses += (time - leads[leads > max(shortest, time * 1e-11)]).tolist()
        return tuple(pauses)

    @cached_property
    def clocks(self) -> int:
        """How many run at once, at most, in the states that matter."""
        return self._most(lambda event: not (event.immediate or event.memoryless))

    @cached_property
    def servers(self) -> int:
        """The same, with the exponential ones."""
        return self._most(lambda event: not event.immediate)

    def _most(self, counted: Callable[[Event], bool]) -> int:
        chain = self.surrogate
        values = chain.values(chain.visits >= 1e-6 * chain.visits[chain.reward > 0].sum())
        events = (chain.model.events[e] for e in chain.events)
        degrees = (firing.degree(e) for e in events if counted(e))
        return int(min(np.nan_to_num(values(op("+", ZERO, *degrees))).max(initial=0), _MOST_CLOCKS))

    @cached_property
    def marks(self) -> Floats:
        """Where a threshold might stand."""
        above = self._above if len(self._above) else np.array([self.importance_function.usual + 1])
        if self._own:
            low, high = above[0] * 0.999, above[-1] if self.tabulated else max(above[-1], 1)
            count = int(min((math.log(high) - math.log(low)) / math.log(1.25) + 2, MOST_MARKS))
            return np.array([float(f"{x:.3g}") for x in np.geomspace(low * 0.99, high, count)])
        above = above[:: -(-len(above) // (MOST_MARKS - 100))]
        step = above[-1] - (above[-2] if len(above) > 1 else self.importance_function.usual)
        return np.concatenate([above, above[-1] + float(f"{step:.6g}") * np.arange(1, 100)])

    @cached_property
    def level_skips(self) -> list[LevelSkip]:
        """Splitting cannot help with a single unlikely step, and may never see it."""
        chain, usual = self.surrogate, self.usual
        after = np.where(usual, 0, self.scores)[chain.target] + (
            chain.fired == self.rare_event.event
        )
        flow = chain.visits[chain.source] * chain.chance * after * ~self.rare[chain.source]
        total = flow[usual[chain.source]].sum()
        if not total > 0:
            return []
        before = np.where(usual, total / chain.visits[usual].sum(), self.scores)[chain.source]
        far = (flow > 0) & (after > 100 * before) & (before > 0)
        decades = np.log10(after[far] / before[far]).round().astype(int)
        shares = np.bincount(decades, flow[far] / total)
        return [LevelSkip(min(share, 1), 10.0**d) for d, share in enumerate(shares) if share > 0]

    @property
    def reward_rate(self) -> float:
        """The surrogate's, for each unit of time, or for each run up to the last time."""
        chain, rare_event = self.surrogate, self.rare_event
        reward, time = chain.visits @ chain.reward, chain.visits @ chain.hold
        return float(
            reward if rare_event.times and rare_event.reward != "state" else reward / (time or 1)
        )

    @property
    def pointless(self) -> bool:
        """Whether the event cannot happen, or is likely at a start that is to be forgotten."""
        chain, rare_event = self.surrogate, self.rare_event
        if chain.built.all() and not chain.reward.any() and not chain.random:
            return True
        if rare_event.times == (0,):
            return True
        early = np.where(self.usual, 0, self.scores)[chain.starts].mean()
        return bool(rare_event.reward == "first" and not rare_event.times and early > 1e-3)

    @property
    def left_alone(self) -> list[str]:
        """What is random and matters, but has no hazard table."""
        chain, model = self.surrogate, self.surrogate.model
        names = [
            event.name
            for event in (model.events[e] for e in chain.events)
            if event.lifetime and event.lifetime.family != "deterministic"
            if not (event.memoryless or hazard_of(event))
        ]
        starts = (model.variables[v] for v in sorted(chain.variables) if self.rare_event.times)
        return names + [v.name for v in starts if isinstance(v.initial, Distribution)]

    def trap(self) -> str | None:
        """A state from which there is no way back to those where most time is spent."""
        chain = self.surrogate
        ends = (chain.reward > 0) & (self.rare_event.reward == "first")
        exits = ~chain.built | ends
        exits[np.argmax(chain.mass)] = True
        back = sparse.csr_matrix(chain.steps.T).copy()  # with the 32-bit indices of SciPy 1.13
        away = dijkstra(back, indices=np.flatnonzero(exits), unweighted=True, min_only=True)
        trapped = np.flatnonzero(np.isinf(away))
        return chain.describe(int(trapped[-1])) if len(trapped) else None


def _median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values, kind="stable")
    middle = int(np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2))
    return float(values[order[min(middle, len(order) - 1)]])
