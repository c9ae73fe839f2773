"""The tangible states of a regenerative process, each a marking with the clocks that run in it.

Nothing is compiled, so that a small model costs next to nothing.
"""

import copy
import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from spn.engine import faults
from spn.errors import ModelError, Problem, Refusal, listing
from spn.exact.limits import ClockRefusal, Limits, refusal
from spn.exact.regenerative import laws
from spn.exact.regenerative.firings import Clock, Firings, Marking, Moment
from spn.exact.states.growth import Growth, Step
from spn.model import Model
from spn.model.expressions import ZERO, Expr, Undefined, evaluate
from spn.structure import start
from spn.structure.draws import as_cases, beyond_listing
from spn.structure.phases import Phases

# What an event earns, by the number of each reward, when it takes a case.
Impulses = Callable[[int, int], Sequence[tuple[int, Expr]]]
_FIRST_LOOK, _LONGEST_PUMP, _SHOWN = 200, 60, 12
_FLEETING = 10  # moments, for each state of the limit
_DEARER, _FEW = 40, 5000  # beyond a few, a state counts as so many of a chain
_BYTES = 1500  # for a state, and as much again for each 40 variables


class State(NamedTuple):
    marking: Marking
    clocks: tuple[Clock, ...]
    age: float  # the least that the clocks can have
    pace: float  # how fast they age


class Expiry(NamedTuple):
    """The clocks of the events `due` run out in a state: at an `atom`, or else by a density."""

    state: int
    due: tuple[int, ...]
    atom: bool


class Arrival(NamedTuple):
    state: int
    renews: bool  # whether no clock goes on


# A probability for each `Arrival`, or for each `Moment` that is still on the way to one, and the
# mean of each numbered reward that is earned on the way.
Outcomes = defaultdict[Arrival | Moment | int, float]


class Graph:
    """`timed[i]` has the rates out of state i, and `expired[k]` what follows `expiries[k]`.

    A state in which `halt` holds is never left. `hidden` events are left out of messages.
    """

    def __init__(
        self,
        model: Model,
        limits: Limits,
        halt: Expr = ZERO,
        impulses: Impulses | None = None,
        hidden: Collection[int] = (),
    ) -> None:
        self.model, self._limits, self._halt = model, limits, halt
        self._impulses, self._hidden, self._firings = impulses, hidden, Firings(model)
        self.states: list[State] = []
        self.timed: list[Outcomes] = []
        self.expiries: list[Expiry] = []
        self.expired: list[Outcomes] = []
        self.start: Outcomes = defaultdict(float)
        self._numbers: dict[State, int] = {}
        self._settled: dict[Moment, Outcomes] = {}
        self._parents: dict[Marking, Step | None] = {}
        self._next_look, self._moments = _FIRST_LOOK, 0
        room = limits.bytes // (_BYTES * (1 + len(model.variables) // 40))
        self._most = min(limits.states, max(limits.states // _DEARER, _FEW), room)
        initial = start.states(model, self._most)
        if initial is None:
            start.check(model)
            raise refusal(f"the model has more than {self._most:,} start states")
        self._at: Marking = ()
        try:
            for marking, chance in initial.items():
                self._reach(marking, None)
                _add(self.start, self._settle(self._firings.enter(marking, Moment(()))), chance)
            for number, state in enumerate(self.states):  # which grows meanwhile
                self._expand(number, state)
        except Refusal:
            raise
        except ModelError as error:
            raise self.traced(error, self._at) from None

    def of(self, model: Model) -> "Graph":
        """That of a `model` which differs only in names, and in lifetimes of `any_length`."""
        pairs = enumerate(zip(self.model.events, model.events, strict=True))
        own = {
            e: laws.lifetime(new.lifetime)
            for e, (old, new) in pairs
            if new.lifetime and new.lifetime != old.lifetime
        }

        def clock(x: Clock) -> Clock:
            return Clock(x.event, own.get(x.event, x.law), x.speed)

        graph = copy.copy(self)
        graph.model = model
        graph.states = [x._replace(clocks=tuple(map(clock, x.clocks))) for x in self.states]
        return graph

    def _expand(self, number: int, state: State) -> None:
        marking, clocks, age, _ = state
        self.timed.append(timed := Outcomes(float))
        if self._halts(marking):
            return
        self._at = marking
        for e, rate in self._firings.rates(marking):
            for after, chance in self._fired(e, Moment(marking, clocks, age=age), timed, rate):
                _add(timed, self._settle(after), chance)
        for (due, atom), earliest in _expiries(clocks, age).items():
            self.expiries.append(Expiry(number, due, atom))
            self.expired.append(self._settle(Moment(marking, clocks, (), due, earliest)))

    def _fired(
        self, e: int, moment: Moment, earned: Outcomes, weight: float
    ) -> Iterator[tuple[Moment, float]]:
        self._at = marking = moment.marking
        for case, share, after in self._firings.outcomes(e, marking):
            for reward, amount in self._impulses(e, case) if self._impulses else ():
                earned[reward] += weight * share * evaluate(amount, marking)
            self._reach(after, Step(marking, e, case))
            yield self._firings.enter(after, moment, e), weight * share

    def _reach(self, marking: Marking, step: Step | None) -> None:
        self._at = marking
        if marking in self._parents:
            return
        self._parents[marking] = step
        for invariant in self.model.invariants:
            who = f"invariant {invariant.text}"
            with faults.blaming(self.model, marking, who, invariant.position):
                if not evaluate(invariant.condition, marking):
                    recent = self._recent(marking)
                    raise faults.broken_invariant(self.model, marking, invariant, recent)
        if len(self._parents) >= self._next_look:
            self._next_look += self._next_look // 2
            self._look_ahead(marking)

    def _settle(self, first: Moment) -> Outcomes:
        """Follow the firings in zero time, and take their moments out one by one, as in GTH."""
        rows: dict[Moment, Outcomes] = {}
        sources: defaultdict[Moment, dict[Moment, None]] = defaultdict(dict)
        waiting = [first]
        while waiting:
            if (moment := waiting.pop()) in rows or moment in self._settled:
                continue
            self._count()
            self._at = moment.marking
            if not (ready := self._firings.at_once(moment)):
                self._settled[moment] = defaultdict(float, {self._arrival(moment): 1.0})
                continue
            rows[moment] = row = Outcomes(float)
            for e, share in ready:
                for after, chance in self._fired(e, moment, row, share):
                    row[after] += chance
                    sources[after][moment] = None
                    waiting.append(after)
        for moment in reversed(rows):
            self._tick()
            (row := rows[moment]).pop(moment, None)
            total = sum(p for key, p in row.items() if not isinstance(key, int))
            if not total:
                raise self._loop(moment)
            for key in row:
                row[key] /= total
            sources[moment].pop(moment, None)
            for source in sources.pop(moment):
                _add(rows[source], row, rows[source].pop(moment))
                for key in row:
                    if isinstance(key, Moment):
                        sources[key][source] = None
            for key in row:  # its own row is completed below
                if isinstance(key, Moment):
                    sources[key].pop(moment, None)
        for moment, row in rows.items():
            for later in [key for key in row if isinstance(key, Moment)]:
                _add(row, self._settled[later], row.pop(later))
            self._settled[moment] = row
        return self._settled[first]

    def _arrival(self, moment: Moment) -> Arrival:
        if self._halts(moment.marking):
            moment = Moment(moment.marking)
        clocks, pace = self._firings.race(moment)
        state = State(moment.marking, clocks, moment.age, pace)
        if state not in self._numbers:
            self._numbers[state] = len(self.states)
            self.states.append(state)
        return Arrival(self._numbers[state], not moment.old)

    def _halts(self, marking: Marking) -> bool:
        try:
            return self._halt is not ZERO and bool(evaluate(self._halt, marking))
        except Undefined:
            return True  # whoever reads the condition there reports it

    def _tick(self) -> None:
        self._limits.tick(f"listing the states ({len(self.states):,} so far)")

    def _count(self) -> None:
        self._tick()
        self._moments += 1
        if len(self.states) > self._most or self._moments > self._most * _FLEETING + 1000:
            cause = f"the model has more than {self._most:,} states with general clocks"
            raise refusal(cause, "--max-states raises the limit.")

    @cached_property
    def _growth(self) -> Growth:
        return Growth(self.model, self._halt)

    def _look_ahead(self, marking: Marking) -> None:
        if pump := self._growth.pump(steps := self._path(marking), marking):
            events = (step.event for step in steps[pump[0] :] if step.event not in self._hidden)
            grown = (self.model.variables[v] for v in pump[1])
            cause = (
                "the model has infinitely many states: repeating "
                f"{listing(self.model.events[e].name for e in events)} takes "
                f"{listing('#' * (v.kind == 'place') + v.name for v in grown)} past any bound"
            )
            hint = "A limit, such as 'unless 100*Queue' on the arrivals, makes it finite."
            raise refusal(cause, hint)

    def _path(self, marking: Marking) -> list[Step]:
        steps: list[Step] = []
        while len(steps) < _LONGEST_PUMP and (step := self._parents.get(marking)):
            steps.append(step)
            marking = tuple(step.state)
        return steps[::-1]

    def _recent(self, marking: Marking) -> list[int]:
        return [step.event for step in self._path(marking) if step.event not in self._hidden]

    def _loop(self, moment: Moment) -> ModelError:
        events, seen = [], set()
        while moment not in seen:
            seen.add(moment)
            events.append(e := self._firings.at_once(moment)[0][0])
            moment, _ = next(self._fired(e, moment, defaultdict(float), 1))
        return faults.zero_time_loop(self.model, moment.marking, events)

    def traced(self, error: ModelError, marking: Marking) -> ModelError:
        """`error`, with the firings that lead to the marking in which it arose."""
        (problem,) = error.problems
        if "Last firings" in problem.hint or "initial state" in problem.hint:
            return error
        names = [self.model.events[e].name for e in self._recent(marking)]
        way = ", ".join(["…", *names[-_SHOWN:]] if len(names) > _SHOWN else names)
        line = f"Last firings: {way}" if names else "This is the initial state."
        return ModelError(Problem(problem.cause, problem.position, f"{problem.hint}\n{line}"))


def explored(
    model: Model, limits: Limits, halt: Expr = ZERO, impulses: Impulses | None = None
) -> Graph:
    """Where the clocks overlap, those of phase type give way to their phases."""
    model = as_cases(model)
    if found := [Problem(f"'{x.name}' {why}", x.position) for x, why in beyond_listing(model)]:
        raise Refusal(*found)
    try:
        return Graph(model, limits, halt, impulses)
    except ClockRefusal:
        timed = {e: x for e, x in enumerate(model.events) if x.lifetime and not x.memoryless}
        if not any(x.lifetime and x.lifetime.sampler.phases for x in timed.values()):
            raise
        general = {e for e, _ in Phases(model).obstacles()}
        # The end of a phase is no firing, and must not have a clock drawn again.
        if general == timed.keys() or any(timed[e].memory == "resample" for e in general):
            raise
    expansion = Phases(model).expansion(limits, general)

    def earned(e: int, case: int) -> Sequence[tuple[int, Expr]]:
        origin = expansion.origins[e]
        return impulses(origin, case) if impulses and origin is not None else ()

    return Graph(expansion.model, limits, halt, earned, expansion.hidden)


def _add(total: Outcomes, more: Outcomes, weight: float) -> None:
    for key, value in more.items():
        total[key] += weight * value


def _expiries(clocks: Sequence[Clock], age: float) -> dict[tuple[tuple[int, ...], bool], float]:
    """Which clocks can run out first after `age`, whether at an atom, and how early."""
    found: dict[tuple[tuple[int, ...], bool], float] = {}
    end = min((clock.law.end for clock in clocks), default=0)
    for clock in clocks:
        starts = [low for p in clock.law.pieces if (low := max(p.low, age)) < min(p.high, end)]
        if starts:
            found[(clock.event,), False] = min(starts)
    for atom in sorted({x for clock in clocks for x in clock.law.atoms if age < x <= end}):
        ways = (
            [(), (clock.event,)][clock.law.end == atom :]
            for clock in clocks
            if atom in clock.law.atoms
        )
        if any(atom == clock.law.end and atom not in clock.law.atoms for clock in clocks):
            continue  # a density has ended before it
        for parts in itertools.product(*ways):
            if due := sum(parts, ()):
                found.setdefault((due, True), atom)
    return found
