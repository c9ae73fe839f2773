"""A Markov chain that resembles the model: each lifetime is an exponential of the same mean.

Only its likeliest states are built. It guides the simulation and enters no result, so its errors
cost time but cause no bias.
"""

import contextlib
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from spn import deadline
from spn.engine.rare.branching import RareEvent
from spn.engine.rare.hazards import hazard_of
from spn.model import Event, Model, firing
from spn.model.expressions import ONE, Const, Expr, Undefined, Var, evaluate
from spn.model.variates import sample
from spn.stats.intervals import Floats
from spn.structure.arrays import Values
from spn.structure.relevance import influence_of

Indices = NDArray[np.int64]
# Work is counted, not timed, so that a seed gives the same numbers on every machine.
_MOST_CELLS, _MOST_EDGES, _MOST_EVALUATIONS = 12_000_000, 1_000_000, 60_000
_LEAK = 0.01  # of the visits to the rare event, that may be lost to states not built
_FASTEST, _MOST_IMMEDIATES = 1e12, 100


class Surrogate:
    """`states` are rows over all variables. Only those that can affect the rare event move.

    A state that is `built` has its edges; `hold` is its mean time, and 0 if no time passes in it.
    """

    def __init__(self, model: Model, rare_event: RareEvent, watched: Sequence[Expr] = ()) -> None:
        self.model, self.rare_event = model, rare_event
        influence = influence_of(model)
        cone = influence.cone(*rare_event.observed, *watched)
        self.writers = influence.writers
        self.events, self.variables = sorted(cone.events), cone.variables
        self._rng = np.random.default_rng(0)
        starts = self._starts()
        self._randoms = {
            i: float(np.median(starts[:, i]))
            for i, variable in enumerate(model.variables)
            if variable.kind == "random"
        }
        self.random = len(starts) > 1  # if so, only some of the possible starts are here
        self.horizon = (
            rare_event.times[-1] if rare_event.times and rare_event.times[-1] > 0 else math.inf
        )
        self._start = starts[0].tolist()
        self.mean_rates = list(map(self._mean_rate, model.events))
        self.keys = self._rng.integers(0, 2**64, len(model.variables), np.uint64) | np.uint64(1)
        self.keys[list({*range(len(self.keys))} - self.variables | self._randoms.keys())] = 0
        self._rules = [self._rule(e) for e in self.events]
        room = max(_MOST_CELLS // max(len(self.keys), 24), 2 * len(starts))
        self._states = np.zeros((room, len(self.keys)), np.int32)
        self._digests, self._lead = np.zeros(room, np.uint64), np.zeros(room)
        self._hold, self._reward = np.zeros(room), np.zeros(room)
        self._built, self._numbers = np.zeros(room, bool), dict[int, int]()
        self._edges: list[tuple[Indices, Indices, Floats, Indices]] = []
        self._waves = self._edge_count = 0
        rows = _whole(starts)
        self.starts, new = self._number((rows.astype(np.uint64) * self.keys).sum(axis=1))
        self._states[self.starts[new]], self._lead[self.starts] = rows[new], 1
        self.complete = self._explore()

    def __len__(self) -> int:
        return len(self._numbers)

    def values(self, which: Any = slice(None)) -> Values:
        rows = self._states[: len(self)][which]
        return Values(len(rows), lambda i: self._randoms.get(i, rows[:, i]))

    def rows(self, which: Indices) -> Floats:
        return self._states[which].astype(float)

    def lifetimes(self, event: Event) -> Floats:
        """A sample of them, in the state at the start."""
        with contextlib.suppress(Undefined):
            lives = [self._sample(firing.lifetime(event), self._start) for _ in range(64)]
            return np.maximum(lives, 0)
        return np.ones(1)

    def describe(self, state: int) -> str:
        return self.model.describe((self._states[state] * (self.keys != 0)).tolist())

    @cached_property
    def mass(self) -> Floats:
        """The share of the time spent in each state."""
        times = self.visits * self.hold
        return np.asarray(times / (times.sum() or 1))

    def reward_until(self, usual: NDArray[np.bool]) -> Floats:
        """The mean reward from each state until a usual one."""
        keep = sparse.diags_array((~usual).astype(float))
        return self._solve(keep @ self.steps * (1 - 1e-9), self.reward * ~usual)

    def _explore(self) -> bool:
        """True if the states not built hardly matter. Sets the public arrays."""
        goal, full = 200, False
        while True:
            while not full and self._built.sum() < goal:
                full = not self._wave()
            n = len(self)
            self.built, self.hold, self.reward = self._built[:n], self._hold[:n], self._reward[:n]
            self.digests = self._digests[:n]
            self.source, self.target, self.chance, self.fired = map(
                np.concatenate, zip(*self._edges, strict=True)
            )
            self.steps = sparse.csr_array((self.chance, (self.source, self.target)), (n, n))
            if self.rare_event.spells:  # one for each, in the state in which it ends
                leaving = 1 - self.steps @ self._inside()
                self.reward = np.where((self.reward > 0) & (leaving > 1e-12), leaving, 0.0)
            start = np.bincount(self.starts, minlength=n) / len(self.starts)
            self.visits = self._solve(self.steps.T * (1 - 1e-5), start)
            counted = self.rare_event.reward == "count" or self.rare_event.spells
            rewarded = self.reward if counted else self.reward > 0
            if self.visits[~self.built].sum() <= _LEAK * (self.visits @ rewarded):
                return True
            if full:
                return False
            goal *= 5

    def _inside(self) -> Floats:
        """From each state, the chance that the condition holds when time next passes."""
        inside: Floats = self.values().holds(self.rare_event.value).astype(float)
        vanishing = (self.hold == 0) & (np.diff(self.steps.indptr) > 0)
        for _ in range(_MOST_IMMEDIATES):
            before, inside = inside, np.where(vanishing, self.steps @ inside, inside)
            if np.array_equal(before, inside):
                break
        return np.asarray(inside)

    def _wave(self) -> bool:
        """Build the likeliest of the states found. False if there is none, or no room."""
        waiting = np.flatnonzero(~self._built[: len(self)])
        fan = sum(len(cases) for _, _, cases in self._rules) or 1
        room = min(len(self._lead) - len(self), _MOST_EDGES - self._edge_count) // fan
        self._waves += 1
        spent = room <= self._built.sum() / 10 or self._waves * fan > _MOST_EVALUATIONS
        if self._edges and (spent or not len(waiting)):
            return False
        lead = self._lead[waiting]
        order = np.argsort(-lead, kind="stable")[: max(room, 1)]
        self._build(waiting[order[lead[order] >= lead.max() / 100]])
        return True

    def _build(self, which: Indices) -> None:
        values, rare_event = self.values(which), self.rare_event
        rates = np.zeros((len(self._rules), len(which)))
        ranks = np.full(rates.shape, -np.inf)
        for k, (event, rate, _) in enumerate(self._rules):
            rates[k] = np.clip(np.nan_to_num(values(rate)), 0, 1e100)
            if event.immediate:
                ranks[k, rates[k] > 0] = event.priority
        top = ranks.max(axis=0, initial=-np.inf)
        calm = top == -np.inf
        rates *= ranks == top
        value = np.abs(np.nan_to_num(values(rare_event.value))) * calm
        ends = calm & ((value > 0) | values.holds(rare_event.stop)) & (rare_event.reward == "first")
        total = rates.sum(axis=0) + calm / self.horizon
        dead = total == 0
        total[dead | ends] = np.inf
        self._built[which], self._hold[which] = True, calm / total
        if rare_event.reward == "first":
            self._reward[which] = (value > 0) | (dead & ~ends & rare_event.dead_counts)
        elif rare_event.reward == "count":
            self._reward[which] = rates[self.events.index(rare_event.event)] / total
        else:
            self._reward[which] = np.where(dead, value, value / total)
        none = np.zeros(0, np.int64)
        self._edges.append((none, none, np.zeros(0), none))
        for e, (_, _, cases), rate in zip(self.events, self._rules, rates / total, strict=True):
            for probability, changes in cases if rate.any() else ():
                chance = rate * np.nan_to_num(values(probability))
                on = np.flatnonzero(chance > 0)
                news = {c.variable: _whole(values(_unchecked(c))[on]) for c in changes}
                self._link(which[on], news, chance[on], e)

    def _link(self, source: Indices, news: dict[int, Any], chance: Floats, event: int) -> None:
        deadline.check()
        digests = self._digests[source]
        for variable, new in news.items():
            step = new.astype(np.int64) - self._states[source, variable]
            digests += step.astype(np.uint64) * self.keys[variable]
        target, fresh = self._number(digests)
        self._states[target[fresh]] = self._states[source[fresh]]
        for variable, new in news.items():
            self._states[target[fresh], variable] = new[fresh]
        np.maximum.at(self._lead, target, self._lead[source] * chance)
        self._edges.append((source, target, chance, np.full(len(source), event)))
        self._edge_count += len(source)

    def _number(self, digests: NDArray[np.uint64]) -> tuple[Indices, NDArray[np.bool]]:
        """The number of each state, and whether it is new."""
        known, before = self._numbers, len(self)
        numbers = np.array([known.setdefault(d, len(known)) for d in digests.tolist()], np.int64)
        self._digests[numbers] = digests
        return numbers, numbers >= before

    def _solve(self, steps: Any, source: Floats) -> Floats:
        """x = source + steps x. Neither way subtracts much, so tiny entries keep their digits."""
        n, degree = len(source), self._edge_count / max(self._built.sum(), 1)
        if n <= 1500 or degree <= 4.2 or (degree <= 7 and n <= 20_000):  # little will fill in
            matrix = (sparse.eye_array(n) - steps).tocsc()
            factors = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            return np.asarray(np.maximum(factors.solve(source), 0))
        x, steps = source, steps.tocsr()
        for _ in range(min(150 + 4 * self._waves, 300_000_000 // self._edge_count)):
            deadline.check()
            x = source + steps @ x
        return x

    def _rule(self, e: int) -> tuple[Event, Expr, list[tuple[Expr, list[firing.Change]]]]:
        deadline.check()
        event = self.model.events[e]
        if event.lifetime is None:
            rate = firing.degree(event) * firing.weight(event)
        elif event.lifetime.rate is None and not event.lifetime.constant:
            rate = firing.rate(event) / (_or(event.lifetime.sampler.mean, 1 / self.mean_rates[e]))
        else:
            rate = firing.rate(event) * self.mean_rates[e]
        effects = [firing.changes(event, case, self.model.variables) for case in event.cases]
        moves = [[change for change in case if self.keys[change.variable]] for case in effects]
        return event, rate, list(zip(firing.probabilities(event), moves, strict=True))

    def _mean_rate(self, event: Event) -> float:
        """Of one clock at pace 1. Within a short horizon, only the early hazard counts."""
        if event.lifetime is None or event.lifetime.rate is not None:
            return 1.0
        if hazard := hazard_of(event):
            early = hazard.at(self.horizon) / self.horizon if self.horizon < hazard.mean else 0
            return early or 1 / hazard.mean
        return 1 / min(max(float(self.lifetimes(event).mean()), 1 / _FASTEST), 1e100)

    def _starts(self) -> Floats:
        values = [firing.start_value(variable) for variable in self.model.variables]
        states = np.zeros((1 if all(isinstance(x, Const) for x in values) else 63, len(values)))
        for state in states:
            for i, value in enumerate(values):
                with contextlib.suppress(Undefined):  # the simulation reports it
                    state[i] = self._sample(value, state.data)
        return states

    def _sample(self, variate: Expr, state: Any) -> float:
        def draw(kind: str, *arguments: float) -> float:
            given = (int(arguments[0]), arguments[1]) if kind == "binomial" else arguments
            return float(getattr(self._rng, kind)(*given))

        return evaluate(variate) if isinstance(variate, Const) else sample(variate, state, draw)


def _unchecked(change: firing.Change) -> Expr:
    return Var(change.variable) + change.step if change.step else change.value


def _or(mean: Expr | None, otherwise: float) -> Expr:
    return ONE * otherwise if mean is None else mean


def _whole(values: Floats) -> NDArray[np.int32]:
    return np.clip(np.nan_to_num(values), -(2**31), 2**31 - 1).astype(np.int32)
