"""The exact value of a reward measure: in the long run, at given times, or at a condition.

It takes the models whose lifetimes are all exponential or phase-type, as Markov chains.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import diags_array

from spn.engine import faults
from spn.errors import ModelError
from spn.exact.chains.balance import reachable
from spn.exact.chains.chain import Chain, Passage
from spn.exact.chains.ratios import Earning, per_time
from spn.exact.chains.transient import Evolution
from spn.exact.distributions import PhaseType, quantile
from spn.exact.limits import PASS, SHUFFLE, Limits, refusal
from spn.exact.states.graph import Mask, Reals, StateGraph
from spn.exact.states.reduced import ReducedSpace
from spn.exact.states.stopping import stopping
from spn.exact.values import Mean, Missing, Value, mean
from spn.model import Measure, Model, firing
from spn.model.expressions import ZERO, Expr, walk
from spn.model.rewards import (
    TIME,
    Departures,
    Entries,
    Firings,
    Lengths,
    Outcome,
    Rate,
    Reward,
    Stays,
    Tokens,
)
from spn.results import Points
from spn.structure import piecewise, start
from spn.structure.dont_care import Unsuited, only_states
from spn.structure.phases import Expansion, Phases
from spn.structure.wear import finite_ranges

_MOST_STARTS = 20_000_000  # values in all start states together
_LOST = 1e-13  # of a sum, below which what a period adds to it is rounding
_PER_CASE, _PER_ASSIGNMENT = 2e-3, 5e-5  # generous seconds to write the explorer's program


class Solver:
    """For the `measures` of a model without obstacles. `states` is the size of its largest chain.

    A measure that ends where a condition first holds needs no state beyond, so it has an answer in
    an unbounded net too.
    """

    def __init__(self, model: Model, measures: Sequence[Measure], limits: Limits) -> None:
        self.model, self.limits, self.states = model, limits, 0
        self.compiling = 0.0  # seconds
        self._expansion = Phases(model).expansion(limits)
        self._watched = [x for measure in measures for x in measure.observed]
        leaving = (x for x in walk(*measures) if isinstance(x, Tokens))
        self._watched += [taken for x in leaving for *_, taken in self._takings(x)]
        self._only_watched = only_states(measures)
        self._chains: dict[Expr, Chain] = {}
        self.bounds: dict[Measure, list[float]] = {}  # at each time, where they may show
        self.distributions: dict[Measure, Points] = {}  # behind each quantile, at its last time

    def long_run(self, measures: Sequence[Measure]) -> dict[Measure, Value]:
        chain = self._chain()
        x = chain.long_run()

        def flow(reward: Reward) -> Value:
            if isinstance(reward, Stays) and self._stay_for_ever(chain, reward):
                return Missing("it is infinite, as tokens can stay for ever")
            if isinstance(reward, Rate | Stays):
                return mean(x * chain.tangible, self._read(chain, reward.args[0]))
            return Decimal(float(x @ self._impulses(chain, reward)))

        def value(measure: Measure) -> Value:
            if isinstance(measure.reward, Lengths):
                outside = self._read(chain, measure.observed[0])[chain.tangible]
                entering = (x[chain.tangible] * outside) @ chain.timed.rates * (1 - outside)
                if not entering.any():
                    return Missing(f"in the long run, {Entries.none}")
                return self._length(measure, chain, outside == 0, entering / entering.sum())
            if measure.level:
                return self._quantile(measure, self._read(chain, measure.rate), x * chain.tangible)
            if not measure.ratio:
                return flow(measure.reward)
            earned, per = map(flow, measure.rewards)
            if isinstance(earned, Missing) or isinstance(per, Missing):
                return earned if isinstance(earned, Missing) else per
            return earned / per if per else Missing(f"in the long run, {measure.rewards[1].none}")

        return {measure: value(measure) for measure in measures}

    def first_passage(self, measure: Measure) -> Value:
        """Of a measure that is not timed."""
        assert measure.stop is not None
        chain = self._chain(measure.stop)
        stops = _holds(chain, measure.stop)
        if isinstance(measure.reward, Outcome):
            ahead = reachable(chain.rates, chain.start > 0, stops)
            self._read(chain, measure.stop, ahead)
            entering = chain.timed.forward(chain.start)[0]
            return self._length(measure, chain, ~stops[chain.tangible], entering)
        passage = chain.passage(stops)
        self._read(chain, measure.stop, (passage.times > 0) | (passage.ends > 0))
        if measure.instant:
            return mean(passage.ends, self._read(chain, measure.rate, stops & (passage.ends > 0)))
        if not passage.certain:
            never = passage.ends[~stops].sum()
            return Missing(
                f"it is infinite, as its condition never holds with probability {never:.6g}"
            )
        earning = self._earning(chain, measure.reward, passage.times > 0)
        return Decimal(float(passage.times @ earning))

    def at_times(
        self, measures: Sequence[Measure], times: Sequence[float]
    ) -> dict[Measure, list[Value]]:
        found: dict[Measure, list[Value]] = {}
        # Those without a stop come first, as their chain serves all.
        for stop in sorted(dict.fromkeys(m.stop for m in measures), key=lambda x: x is not None):
            found |= self._evolved([m for m in measures if m.stop == stop], stop, times)
        return found

    def at_stop(self, measures: Sequence[Measure], until: Expr) -> dict[Measure, Value]:
        stop = stopping(self._expansion, until)
        chain = self._explored(stop.expansion, ZERO)
        stopped = chain.space.column(stop.stopped.index) > 0
        ends = stopped & chain.tangible
        whole = chain.passage(ends)
        if not whole.certain:
            never = whole.ends[~ends].sum()
            reason = f"the condition of --until never holds with probability {never:.6g}"
            return dict.fromkeys(measures, Missing(reason))
        late = ends & (chain.space.column(stop.late.index) > 0)

        def of_impulses(measure: Measure, passage: Passage) -> Value:
            edges, sources, amounts = self._edges(chain, measure.reward)
            counted = ~stopped[sources]
            sources, amounts = sources[counted], amounts[counted]
            if measure.cumulative:
                return Decimal(float(passage.times[sources] @ amounts))
            if not late.any():
                return Missing("the condition of --until holds at time 0")
            targets = chain.space.targets[edges[counted]]

            def fired(times: Reals) -> Reals:
                return np.bincount(targets, times[sources] * amounts, len(ends)).astype(float)

            (rate,) = per_time(chain, ends, late, [fired]) / passage.ends[late].sum()
            reason = "its mean is infinite, as the run may stop too soon"
            return Decimal(rate) if math.isfinite(rate) else Missing(reason)

        def value(measure: Measure) -> Value:
            passage, last = whole, ends
            if measure.stop is not None:
                last = ends | (self._read(chain, measure.stop) != 0)
                passage = chain.passage(last)
            if measure.pooled:
                time = float(passage.times @ chain.tangible)
                earned = float(passage.times @ self._earning(chain, measure.reward))
                return Decimal(earned / time) if time else Missing(TIME.none)
            if not isinstance(measure.reward, Rate):
                return of_impulses(measure, passage)
            rates = self._read(chain, measure.rate, last if measure.instant else None)
            if measure.level:
                return self._quantile(measure, rates, passage.ends)
            if measure.instant:
                return mean(passage.ends, rates)
            if measure.cumulative:
                return Decimal(float(passage.times @ rates))
            parts = Mean(rates[chain.tangible])
            columns = [_spread(column, chain.tangible) for column in parts.columns]
            means = np.array([passage.ends[~late] @ column[~late] for column in columns])
            if late.any():
                earnings: list[Earning] = [column.__mul__ for column in columns]
                means += per_time(chain, ends, late, earnings)
            return parts.given(means.tolist())

        return {measure: value(measure) for measure in measures}

    def _evolved(
        self, measures: Sequence[Measure], stop: Expr | None, times: Sequence[float]
    ) -> dict[Measure, list[Value]]:
        chain = self._chain(ZERO if stop is None else stop)
        timed = chain.timed
        rates, initial = timed.rates, timed.forward(chain.start)[0]
        running = np.ones(len(initial))
        if stop is not None:  # such a state is never left, and earns nothing
            running -= self._read(chain, stop)[chain.tangible] != 0
            rates = diags_array(running) @ rates
        columns: list[Reals] = []
        summed: list[bool] = []
        plans: list[tuple[slice, Mean | Reals | float]] = []
        for measure in measures:
            self.limits.tick("solving", chain.entries * PASS)
            how: Mean | Reals | float
            if measure.level:
                earning = self._read(chain, measure.rate)[chain.tangible]
                how = np.unique(earning)
                if len(how) * len(earning) > _MOST_STARTS:
                    raise refusal(f"a quantile has too many values to follow: {len(how):,}")
                own = [(earning == level).astype(float) for level in how]
            elif isinstance(measure.reward, Rate):
                earning = self._read(chain, measure.rate)[chain.tangible]
                own = (how := Mean(earning if measure.instant else earning * running)).columns
            else:
                how, earning = timed.gathered(chain.start, self._impulses(chain, measure.reward))
                own = [earning * running]
            plans.append((slice(len(columns), len(columns) + len(own)), how))
            columns += own
            summed += [not measure.instant] * len(own)
        self.limits.tick("solving", len(columns) * len(initial) * PASS)
        rewards = np.stack(columns, axis=1)
        evolution = Evolution(rates, initial, rewards, np.array(summed), self.limits)
        rows = evolution.at(times)
        for measure, (part, how) in zip(measures, plans, strict=True):
            if (errors := evolution.errors[:, part]).any() and not measure.level:
                self.bounds[measure] = _bounds(measure, how, rows[:, part], errors, times)

        def value(measure: Measure, part: slice, how: Mean | Reals | float, k: int) -> Value:
            t, row = times[k], rows[k, part]
            if later := measure.per_period and k > 0:
                gained = row - rows[k - 1, part]
                t, row = t - times[k - 1], np.where(gained > _LOST * row, gained, 0)
            if isinstance(how, np.ndarray):
                return self._quantile(measure, how, row)
            if isinstance(how, Mean):
                means = (initial @ rewards)[part] if not t else row if measure.instant else row / t
                level = how.given(means.tolist())
                return level * Decimal(t) if measure.cumulative else level
            count = row[0] + (0 if later else how)
            if measure.cumulative:
                return Decimal(count)
            return Decimal(count / t) if t else Missing(TIME.none)

        return {
            measure: [value(measure, *plan, k) for k in range(len(times))]
            for measure, plan in zip(measures, plans, strict=True)
        }

    def _quantile(self, measure: Measure, values: Reals, chances: Reals) -> Value:
        assert measure.level
        found, self.distributions[measure] = quantile(values, chances, measure.level)
        return found

    def _length(self, measure: Measure, chain: Chain, inside: Mask, entering: Reals) -> Value:
        """Of the time for which the states in which time passes stay `inside`."""
        law = PhaseType(chain.timed.rates, inside, entering, self.limits)
        if not measure.level:
            return law.mean(measure.reward.args[0])
        offset, slope = piecewise.line(measure.reward.args[0]) or (0, 1)
        if isinstance(found := law.quantile(measure.level), Missing):
            return found
        times, probabilities = law.points(float(found))
        self.distributions[measure] = [offset + slope * t for t in times], probabilities
        return Decimal(offset + slope * float(found))

    def _earning(self, chain: Chain, reward: Reward, where: Mask | None = None) -> Reals:
        if isinstance(reward, Rate):
            return self._read(chain, reward.value, where)
        return self._impulses(chain, reward)

    def _edges(
        self, chain: Chain, reward: Reward
    ) -> tuple[NDArray[np.intp], NDArray[np.intp], Reals]:
        """Those on which an impulse is earned, their sources, and each one's value times that."""
        space = chain.space
        if isinstance(reward, Firings):
            edges, sources = chain.edges(self._expansion.events_for(reward.event))
            return edges, sources, space.values_of(edges)
        assert isinstance(reward, Departures)
        found = [(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))]
        for e, case, taken in self._takings(reward):
            edges, sources = chain.edges([e])
            own = space.labels[edges] == space.first_label[e] + case
            edges, sources = edges[own], sources[own]
            amounts = space.values_of(edges) * space.read(taken, self.limits)[sources]
            found.append((edges, sources, amounts))
        edges, sources, amounts = map(np.concatenate, zip(*found, strict=True))
        return edges, sources, amounts

    def _impulses(self, chain: Chain, reward: Reward) -> Reals:
        """What each state earns for each unit of time, or at each visit if it takes none."""
        if isinstance(reward, Entries):
            holds = self._read(chain, reward.condition)[chain.tangible]
            return _spread((1 - holds) * (chain.timed.rates @ holds), chain.tangible)
        _, sources, amounts = self._edges(chain, reward)
        return np.bincount(sources, amounts, chain.space.size).astype(np.float64)

    def _stay_for_ever(self, chain: Chain, stays: Stays) -> bool:
        """Whether a recurrent class has tokens in the place, and takes none."""
        outflow = self._impulses(chain, Departures(stays.place))
        self.limits.tick("solving", len(outflow) * SHUFFLE)
        recurrent = chain.classes >= 0
        flowing = np.isin(chain.classes, chain.classes[recurrent & (outflow > 0)])
        return bool(self._read(chain, stays.place)[recurrent & ~flowing].any())

    def _takings(self, reward: Tokens) -> list[tuple[int, int, Expr]]:
        """Each event and case that takes tokens from the place, and how many."""
        place = reward.place.index
        return [
            (e, c, firing.turnover(event, case, place)[0])
            for e, event in enumerate(self._expansion.model.events)
            for c, case in enumerate(event.cases)
            if place in firing.touched(event, case)
        ]

    def _chain(self, halt: Expr = ZERO) -> Chain:
        """The whole chain if that is there, and else one that ends where `halt` holds."""
        halt = _plainly(halt)
        key = ZERO if ZERO in self._chains else halt
        if key not in self._chains:
            self._chains = {key: self._explored(self._expansion, halt)}
        return self._chains[key]

    def _explored(self, expansion: Expansion, halt: Expr) -> Chain:
        only = self._only_watched and expansion is self._expansion
        chain = explored(expansion, self._watched, halt, self.limits, only)
        self.compiling += chain.space.compiling
        self.states = max(self.states, int(chain.tangible.sum()))
        return chain

    def _read(self, chain: Chain, expr: Expr, where: Mask | None = None) -> Reals:
        """The value of `expr` in the states of `where` in which time passes, and else 0."""
        seen = chain.tangible if where is None else chain.tangible & where
        values = np.where(seen, chain.space.read(expr, self.limits), 0)
        if not np.isfinite(values).all():
            raise self._undefined(chain.space, expr, int(np.isfinite(values).argmin()))
        return values

    def _undefined(self, space: StateGraph, expr: Expr, number: int) -> ModelError:
        metric = next(m for m in self.model.metrics if expr in walk(m.expression))
        cause = f"metric '{metric.name}': {faults.cause_of(state := space.state(number), [expr])}"
        return space.traced(faults.in_state(self.model, state, metric.position, cause), number)


def explored(
    expansion: Expansion,
    watched: Sequence[Expr],
    halt: Expr,
    limits: Limits,
    only_watched: bool = False,
) -> Chain:
    """The chain of a model whose lifetimes are all exponential, up to where `halt` holds.

    With `only_watched`, no other expression and no firing will be asked of it.
    """
    model = expansion.model
    most = min(limits.states, _MOST_STARTS // max(len(model.variables), 20))
    count = math.prod(len(start.values_of(variable) or ()) for variable in model.variables)
    listing = count * (len(model.variables) + 20) * SHUFFLE if count <= most else 0
    cases = (case for event in model.events for case in event.cases)
    writing = sum(_PER_CASE + _PER_ASSIGNMENT * len(case.assignments) for case in cases)
    limits.tick("preparing to list the states", listing + writing)
    initial = start.states(model, most)
    if initial is None:
        raise refusal(f"the model has more than {most:,} start states")
    if only_watched and (ranges := finite_ranges(model)):
        with suppress(Unsuited):
            return Chain(ReducedSpace(expansion, initial, watched, halt, ranges, limits), limits)
    from spn.exact.states.space import StateSpace

    return Chain(
        StateSpace(model, initial, watched, halt, expansion.hidden).explore(limits), limits
    )


def _bounds(
    measure: Measure, how: object, rows: Reals, errors: Reals, times: Sequence[float]
) -> list[float]:
    """Of a mean at each time, from the `errors` of its columns."""
    spans = np.array(times)
    if measure.per_period:
        rows, spans = np.diff(rows, axis=0, prepend=0), np.diff(spans, prepend=0)
        errors = errors + np.pad(errors[:-1], [(1, 0), (0, 0)])
    bounds = how.error(rows, errors) if isinstance(how, Mean) else errors[:, 0]
    return list(map(float, bounds / (1 if measure.per is None else np.where(spans, spans, 1))))


def _plainly(condition: Expr) -> Expr:
    """Without a double negation, so that `reliability{not c}` and `time_to{c}` share a chain."""
    twice = condition.label == "not" and condition.args[0].label == "not"
    return _plainly(condition.args[0].args[0]) if twice else condition


def _holds(chain: Chain, condition: Expr) -> Mask:
    """Where time passes and `condition` is true, or has no value."""
    holds: Mask = chain.space.read(condition, chain.limits) != 0
    return holds & chain.tangible


def _spread(values: Reals, over: Mask) -> Reals:
    full = np.zeros(len(over))
    full[over] = values
    return full
