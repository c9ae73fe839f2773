"""The exact value of each kind of measure."""

import math
import time
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
from scipy.sparse import diags_array

from spn.engine import faults
from spn.errors import ModelError
from spn.exact.chains.chain import Chain
from spn.exact.chains.ratios import Earning, per_time
from spn.exact.chains.transient import Evolution
from spn.exact.limits import PASS, SHUFFLE, Limits, refusal
from spn.exact.states.phases import Expansion, Phases
from spn.exact.states.space import Mask, Reals, StateSpace
from spn.exact.states.stopping import stopping
from spn.exact.values import Mean, Missing, Value, mean
from spn.model import Measure, Model, firing
from spn.model.expressions import ZERO, Expr, Var, op, walk
from spn.structure import start

_MOST_STARTS = 20_000_000  # values in all start states together
_PER_CASE, _PER_ASSIGNMENT = 2e-3, 5e-5  # generous seconds to write the explorer's program
_COUNTS = ("firings", "throughput")


class Solver:
    """For the `measures` of a model without obstacles. `states` is the size of its largest chain.

    A measure that ends where a condition first holds needs no state beyond, so it has an answer in
    an unbounded net too.
    """

    def __init__(self, model: Model, measures: Sequence[Measure], limits: Limits) -> None:
        self.model, self.limits, self.states = model, limits, 0
        self.compiling = 0.0  # seconds
        self._expansion = Phases(model).expansion(limits)
        self._watched = [arg for measure in measures for arg in measure.args]
        self._watched += [x for m in measures if m.kind == "wait" for *_, x in self._takings(m)]
        self._chains: dict[Expr, Chain] = {}

    def long_run(self, measures: Sequence[Measure]) -> dict[Measure, Value]:
        chain = self._chain()
        x = chain.long_run()

        def value(measure: Measure) -> Value:
            if measure.kind == "throughput":
                return Decimal(
                    float(x @ chain.firing_rates(self._expansion.events_for(measure.event)))
                )
            levels = self._read(chain, measure.args[0])
            if measure.kind == "wait":
                return self._stay(chain, x, measure, levels)
            return mean(x * chain.tangible, levels)

        return {measure: value(measure) for measure in measures}

    def first_passage(self, measure: Measure) -> Value:
        """`time_to` or `reach`."""
        chain = self._chain(op("or", *measure.args))
        goal, lost = _holds(chain, measure.args[0]), _holds(chain, measure.args[-1])
        passage = chain.passage(goal | lost)
        met = (passage.times > 0) | (passage.ends > 0)
        self._read(chain, measure.args[0], met)
        self._read(chain, measure.args[-1], met & ~goal)
        if measure.kind == "reach":
            return mean(passage.ends, goal.astype(float))
        if not passage.certain:
            never = passage.ends[~goal].sum()
            return Missing(
                f"it is infinite, as its condition never holds with probability {never:.6g}"
            )
        return Decimal(passage.times[chain.tangible].sum())

    def at_times(
        self, measures: Sequence[Measure], times: Sequence[float]
    ) -> dict[Measure, list[Value]]:
        plain = [measure for measure in measures if measure.kind != "reliability"]
        found = self._evolved(self._chain(), plain, times) if plain else {}
        for measure in measures:
            if measure.kind == "reliability":
                found |= self._evolved(self._chain(~measure.args[0]), [measure], times)
        return found

    def at_stop(self, measures: Sequence[Measure], until: Expr) -> dict[Measure, Value]:
        stop = stopping(self._expansion, until)
        chain = self._explored(stop.expansion, ZERO)
        stopped = chain.space.column(stop.stopped.index) > 0
        ends = stopped & chain.tangible
        passage = chain.passage(ends)
        if not passage.certain:
            never = passage.ends[~ends].sum()
            reason = f"the condition of --until never holds with probability {never:.6g}"
            return dict.fromkeys(measures, Missing(reason))
        late = ends & (chain.space.column(stop.late.index) > 0)

        def value(measure: Measure) -> Value:
            if measure.kind in _COUNTS:
                edges, sources = chain.edges(stop.expansion.events_for(measure.event))
                edges, sources = edges[~stopped[sources]], sources[~stopped[sources]]
                amounts, targets = chain.space.values[edges], chain.space.targets[edges]
                if measure.kind == "firings":
                    return Decimal(float(passage.times[sources] @ amounts))
                if not late.any():
                    return Missing("the condition of --until holds at time 0")

                def fired(times: Reals) -> Reals:
                    return np.bincount(targets, times[sources] * amounts, len(ends)).astype(float)

                (rate,) = per_time(chain, ends, late, [fired]) / passage.ends[late].sum()
                reason = "its mean is infinite, as the run may stop too soon"
                return Decimal(rate) if math.isfinite(rate) else Missing(reason)
            instant = measure.kind in ("P", "E")
            levels = self._read(chain, measure.args[0], ends if instant else None)
            if instant:
                return mean(passage.ends, levels)
            if measure.kind == "reliability":
                return mean(chain.passage(ends | (chain.tangible & (levels == 0))).ends, levels)
            parts = Mean(levels[chain.tangible])
            columns = [_spread(column, chain.tangible) for column in parts.columns]
            means = np.array([passage.ends[~late] @ column[~late] for column in columns])
            if late.any():
                earnings: list[Earning] = [column.__mul__ for column in columns]
                means += per_time(chain, ends, late, earnings)
            return parts.given(means.tolist())

        return {measure: value(measure) for measure in measures}

    def _evolved(
        self, chain: Chain, measures: Sequence[Measure], times: Sequence[float]
    ) -> dict[Measure, list[Value]]:
        timed = chain.timed
        rates, initial = timed.rates, timed.forward(chain.start)[0]
        columns: list[Reals] = []
        summed: list[bool] = []
        plans: list[tuple[slice, Mean | float]] = []
        for measure in measures:
            self.limits.tick("solving", chain.entries * PASS)
            how: Mean | float
            if measure.kind in _COUNTS:
                events = self._expansion.events_for(measure.event)
                how, earning = timed.gathered(chain.start, chain.firing_rates(events))
                own = [earning]
            else:
                levels = self._read(chain, measure.args[0])[chain.tangible]
                own = (how := Mean(levels)).columns
                if measure.kind == "reliability":  # a broken state is never left
                    rates = diags_array(levels) @ rates
            plans.append((slice(len(columns), len(columns) + len(own)), how))
            columns += own
            summed += [measure.kind in (*_COUNTS, "average")] * len(own)
        self.limits.tick("solving", len(columns) * len(initial) * PASS)
        rewards = np.stack(columns, axis=1)
        rows = Evolution(rates, initial, rewards, np.array(summed), self.limits).at(times)

        def value(kind: str, part: slice, how: Mean | float, t: float, row: Reals) -> Value:
            if isinstance(how, Mean):
                means = row / t if kind == "average" and t else row if t else initial @ rewards
                return how.given(means[part].tolist())
            count = how + row[part.start]
            if kind == "firings":
                return Decimal(count)
            return Decimal(count / t) if t else Missing("no time has passed")

        return {
            measure: [value(measure.kind, *plan, *point) for point in zip(times, rows, strict=True)]
            for measure, plan in zip(measures, plans, strict=True)
        }

    def _stay(self, chain: Chain, x: Reals, measure: Measure, tokens: Reals) -> Value:
        """Little's law: the mean number of tokens over the rate at which they are taken."""
        space, outflow = chain.space, np.zeros(len(x))
        for e, case, taken in self._takings(measure):
            edges, sources = chain.edges([e])
            own = space.labels[edges] == space.first_label[e] + case
            edges, sources = edges[own], sources[own]
            outflow += np.bincount(
                sources, space.values[edges] * space.read(taken, self.limits)[sources], len(x)
            )
        self.limits.tick("solving", len(x) * SHUFFLE)
        recurrent = chain.classes >= 0
        flowing = np.isin(chain.classes, chain.classes[recurrent & (outflow > 0)])
        if tokens[recurrent & ~flowing].any():
            return Missing("it is infinite, as tokens can stay for ever")
        if not x @ outflow:
            return Missing("no token leaves the place in the long run")
        return Decimal(float((x * chain.tangible) @ tokens / (x @ outflow)))

    def _takings(self, measure: Measure) -> list[tuple[int, int, Expr]]:
        """Each event and case that takes tokens from the place of a `wait`, and how many."""
        place = measure.args[0]
        assert isinstance(place, Var)
        return [
            (e, c, firing.turnover(event, case, place.index)[0])
            for e, event in enumerate(self._expansion.model.events)
            for c, case in enumerate(event.cases)
            if place.index in firing.touched(event, case)
        ]

    def _chain(self, halt: Expr = ZERO) -> Chain:
        """The whole chain if that is there, and else one that ends where `halt` holds."""
        key = ZERO if ZERO in self._chains else halt
        if key not in self._chains:
            self._chains = {key: self._explored(self._expansion, halt)}
        return self._chains[key]

    def _explored(self, expansion: Expansion, halt: Expr) -> Chain:
        model = expansion.model
        most = min(self.limits.states, _MOST_STARTS // max(len(model.variables), 20))
        count = math.prod(len(start.values_of(variable) or ()) for variable in model.variables)
        listing = count * (len(model.variables) + 20) * SHUFFLE if count <= most else 0
        cases = (case for event in model.events for case in event.cases)
        writing = sum(_PER_CASE + _PER_ASSIGNMENT * len(case.assignments) for case in cases)
        self.limits.tick("preparing to list the states", listing + writing)
        initial = start.states(model, most)
        if initial is None:
            raise refusal(f"the model has more than {most:,} start states")
        began = time.perf_counter()
        space = StateSpace(model, initial, self._watched, halt, expansion.hidden)
        self.compiling += time.perf_counter() - began
        space.explore(self.limits)
        self.states = max(self.states, space.tangible_count)
        return Chain(space, self.limits)

    def _read(self, chain: Chain, expr: Expr, where: Mask | None = None) -> Reals:
        """The value of `expr` in the states of `where` in which time passes, and else 0."""
        seen = chain.tangible if where is None else chain.tangible & where
        values = np.where(seen, chain.space.read(expr, self.limits), 0)
        if not np.isfinite(values).all():
            raise self._undefined(chain.space, expr, int(np.isfinite(values).argmin()))
        return values

    def _undefined(self, space: StateSpace, expr: Expr, number: int) -> ModelError:
        metric = next(m for m in self.model.metrics if expr in walk(m.expression))
        cause = f"metric '{metric.name}': {faults.cause_of(state := space.state(number), [expr])}"
        return space.traced(faults.in_state(self.model, state, metric.position, cause), number)


def _holds(chain: Chain, condition: Expr) -> Mask:
    """Where time passes and `condition` is true, or has no value."""
    holds: Mask = chain.space.read(condition, chain.limits) != 0
    return holds & chain.tangible


def _spread(values: Reals, over: Mask) -> Reals:
    full = np.zeros(len(over))
    full[over] = values
    return full
