"""One independent subsystem, solved by whichever method suits it."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from spn.errors import ModelError, Refusal, listing
from spn.exact.limits import Limits, refusal
from spn.exact.parts.calendar import MOST_STATES, PeriodicChain
from spn.exact.parts.quadrature import Bounded
from spn.exact.parts.timetable import Timetable, fixed_delays
from spn.exact.regenerative.process import Process
from spn.exact.states.space import Reals
from spn.model import Model
from spn.model.expressions import Expr
from spn.structure.arrays import Values
from spn.structure.phases import Phases

if TYPE_CHECKING:
    from spn.exact.chains.chain import Chain

T = TypeVar("T")
_MOST_ENTRIES = 50_000_000  # states × branches
_FEW_TIMES = 32  # at which results are worth keeping for another analysis
_FEW_EVENTS, _FEW_STATES = 12, 400
_Listed = tuple[Any, Reals, Callable[[int], Any]]  # the rates, the start, and each variable


class Branches:
    """The states of a part, in groups on which some of its leaves agree."""

    def __init__(self, part: Part, leaves: Sequence[int]) -> None:
        columns = [part.readings[leaf] for leaf in leaves]
        if not all(np.isfinite(column).all() for column in columns):
            raise refusal("a metric has no value in some state of a part")
        if part.size < 50:  # NumPy's own takes too long for thousands of small parts
            rows = list(zip(*(column.tolist() for column in columns), strict=True))
            numbers = {row: k for k, row in enumerate(sorted(set(rows)))}
            distinct, labels = np.array(list(numbers)), np.array([numbers[row] for row in rows])
        else:
            distinct, labels = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
        if len(distinct) * max(part.size, len(distinct)) > _MOST_ENTRIES:
            raise refusal(f"a metric tells too many states of one part apart: {len(distinct):,}")
        self.values: list[list[float]] = distinct.T.tolist()  # of each leaf, on each branch
        self.member: Reals = np.eye(len(distinct))[labels.ravel()]

    def between(self, matrix: Any) -> Reals:
        """`matrix` over the states, summed over the branches."""
        return np.asarray(self.member.T @ (matrix @ self.member))

    def moves(self, part: Part) -> list[tuple[int, int]]:
        """Which branch can follow which other."""
        return [(a, b) for a, b in np.argwhere(self.between(part.successors)).tolist() if a != b]


class Part(ABC):
    """A state in which `halt` holds is never left.

    `readings` has each of `leaves` in each state in which time passes.
    """

    mixing = True  # whether its distribution is proved to have a limit
    atoms = False  # whether it may change at a time that is fixed, and not on a calendar
    markov = True

    def __init__(self, model: Model, leaves: Sequence[Expr], halt: Expr, limits: Limits) -> None:
        self.model, self.leaves, self.halt, self.limits = model, leaves, halt, limits
        self.classes: dict[str, int] = {}  # of interchangeable parts, if it is lumped
        self._kept: dict[Hashable, Any] = {}
        self._latest: dict[Hashable, Any] = {}
        self.size, column = self.list_states()
        values = Values(self.size, column)
        self.readings = [np.broadcast_to(values(leaf), self.size) for leaf in leaves]

    @abstractmethod
    def list_states(self) -> tuple[int, Callable[[int], Any]]:
        """How many there are, and the way to each variable's values in them."""

    @abstractmethod
    def _long_run(self, branches: Branches) -> tuple[Reals, Reals, float]: ...

    @abstractmethod
    def _at(self, times: Reals, rewards: Reals) -> Bounded:
        """The mean of each column of `rewards`: a row for each time."""

    @property
    def time_scale(self) -> float:
        """About the shortest time in which it changes."""
        return 1 / max(float(self.rates.sum(axis=1).max()), 1e-300)

    @property
    def sudden(self) -> Reals | None:
        """Times between which it changes smoothly; None if they are not known."""
        return np.zeros(0)

    @property
    def successors(self) -> Any:
        """Which state can follow which."""
        return self.rates

    @property
    def rates(self) -> Any:
        raise refusal("a frequency over time needs parts that are Markov chains")

    def again(self, limits: Limits) -> Part:
        """For another analysis. It keeps the results, and nothing that is bound to a time limit."""
        part = copy.copy(self)
        part.limits, part._latest = limits, {}
        vars(part).pop("solver", None)
        return part

    def _once(self, key: Hashable, work: Callable[[], T], keep: bool = True) -> T:
        known = self._kept if keep else self._latest
        if key not in known:
            self._latest.clear()
            known[key] = work()
        found: T = known[key]
        return found

    def branches(self, leaves: tuple[int, ...]) -> Branches:
        return self._once(leaves, lambda: Branches(self, leaves))

    def long_run(self, branches: Branches) -> tuple[Reals, Reals, float]:
        """The share of time on each branch, and the changes between them in a unit of time, with
        the relative error of both."""
        return self._once(branches, lambda: self._long_run(branches))

    def at(self, times: Reals, branches: Branches) -> Bounded:
        """The probability of each branch: a column for each time."""
        key, few = (branches, times.tobytes()), len(times) <= _FEW_TIMES
        rows, bounds = self._once(key, lambda: self._at(times, branches.member), few)
        return rows.T, bounds.T

    def flows_at(self, times: Reals, branches: Branches) -> Reals:
        return flows(branches, self.rates, lambda rewards: self._at(times, rewards)[0])


def flows(branches: Branches, matrix: Any, means: Callable[[Reals], Reals]) -> Reals:
    """From branch to branch by `matrix`, at each point at which `means` takes those of rewards."""
    member, count = branches.member, branches.member.shape[1]
    if member.size * count > _MOST_ENTRIES:
        raise refusal(f"a frequency tells too many states of one part apart: {count:,}")
    rewards = (member[:, :, None] * (matrix @ member)[:, None, :]).reshape(len(member), -1)
    return means(rewards).T.reshape(count, count, -1)


class RegenerativePart(Part):
    """It needs no compiling, so it also suits a very small Markov chain."""

    @cached_property
    def solver(self) -> Process:
        return Process(self.model, self.limits, self.halt)

    def of(self, model: Model) -> RegenerativePart:
        """The part of a `model` that differs only in names, and in lifetimes of `any_length`."""
        part = copy.copy(self)
        part.model, part._kept, part._latest = model, {}, {}
        part.solver = Process(model, self.limits, self.halt, self.solver.graph)
        return part

    def list_states(self) -> tuple[int, Callable[[int], Any]]:
        process, self.markov = self.solver, self.model.markovian
        self.mixing, self.atoms = process.mixing, process.atoms
        return len(process.markings), lambda variable: process.markings[:, variable]

    @property
    def time_scale(self) -> float:
        return self._once("time scale", lambda: self.solver.time_scale)

    @property
    def sudden(self) -> Reals | None:
        return self._once("sudden", lambda: self.solver.sudden)

    @property
    def successors(self) -> Any:
        return self._once("successors", lambda: self.solver.successors)

    def _long_run(self, branches: Branches) -> tuple[Reals, Reals, float]:
        shares, changes, error = self.solver.long_run()
        return shares @ branches.member, branches.between(changes), error

    def _at(self, times: Reals, rewards: Reals) -> Bounded:
        distinct, which = np.unique(times, return_inverse=True)
        rows, bounds = self.solver.bounded_at_times(distinct.tolist())
        return (rows @ rewards)[which], (bounds @ rewards)[which]


class ChainPart(Part):
    @cached_property
    def solver(self) -> Chain:
        from spn.exact.solver import explored

        expansion = Phases(self.model).expansion(self.limits)
        return explored(expansion, self.leaves, self.halt, self.limits, only_watched=True)

    def list_states(self) -> tuple[int, Callable[[int], Any]]:
        chain = self.solver
        self._rates = chain.timed.rates
        return int(chain.tangible.sum()), lambda v: chain.space.column(v)[chain.tangible]

    @property
    def rates(self) -> Any:
        return self._rates

    def _long_run(self, branches: Branches) -> tuple[Reals, Reals, float]:
        shares = self.solver.long_run()[self.solver.tangible]
        changes = (branches.member.T * shares) @ (self.rates @ branches.member)
        return shares @ branches.member, changes, 0.0

    def _at(self, times: Reals, rewards: Reals) -> Bounded:
        from spn.exact.chains.transient import Evolution

        start = self.solver.timed.forward(self.solver.start)[0]
        summed = np.zeros(rewards.shape[1], bool)
        evolution = Evolution(self.rates, start, rewards, summed, self.limits)
        return evolution.at(times.tolist()), evolution.errors


class CalendarPart(Part):
    mixing = False
    cycle: Fraction  # once it is `settled`

    def list_states(self) -> tuple[int, Callable[[int], Any]]:
        self.timetable = timetable = Timetable(self.model)
        rates, start, column = self._small_chain(timetable) or self._compiled_chain(timetable)
        marks = column(timetable.mark.index)
        own = marks == 0
        self._rates, self._start = rates[own][:, own].toarray(), start[own]
        self._astray = column(timetable.astray.index)[own] > 0
        self._jumps = []
        for k in range(1, len(timetable.jumps) + 1):
            jump = (rates[own][:, marks == k] @ rates[marks == k][:, own]).toarray()
            self._jumps.append(jump + np.diag(~jump.any(axis=1)))  # a halted state stays
        self.course(timetable.settled + 2 * timetable.period)
        return int(own.sum()), lambda v: column(v)[own]

    def _small_chain(self, timetable: Timetable) -> _Listed | None:
        """Without compiling, which would take most of the time for a tree of tested units."""
        model = timetable.model
        plain = self.model.events
        if len(plain) > _FEW_EVENTS or not model.markovian:
            return None
        if any(event.may_be_instant and not event.calendar for event in plain):
            return None
        try:
            process = Process(
                model, replace(self.limits, states=min(self.limits.states, _FEW_STATES)), self.halt
            )
        except ModelError:
            return None
        if len(process.markings) < len(process.graph.states):
            return None
        return process.rates, process.embedded.initial, lambda v: process.markings[:, v]

    def _compiled_chain(self, timetable: Timetable) -> _Listed:
        from scipy.sparse import csr_array

        from spn.exact.solver import explored

        try:
            expansion = Phases(timetable.model).expansion(self.limits)
            most = min(self.limits.states, MOST_STATES * (len(timetable.jumps) + 1))
            chain = explored(
                expansion, [], self.halt, Limits(most, self.limits.seconds, self.limits.began)
            )
        except Refusal as error:
            raise refusal(f"with its calendar, {error.problems[0].cause}") from None
        except ModelError as error:  # the chain has the instants in any order
            raise refusal(f"if the calendar allows it, {error.problems[0].cause}") from None
        if (
            any(not first for _, first in timetable.calendars.values())
            and chain.start[~chain.tangible].any()
        ):
            raise refusal("a calendar begins at time 0, beside immediate transitions")
        start = chain.timed.forward(chain.start)[0]
        return csr_array(chain.timed.rates), start, lambda v: chain.space.column(v)[chain.tangible]

    @cached_property
    def solver(self) -> PeriodicChain:
        return PeriodicChain(self.timetable, self._rates, self._jumps, self._start, self.limits)

    @property
    def successors(self) -> Any:
        return sum(self._jumps, self._rates)

    @property
    def rates(self) -> Any:
        return self._rates

    def _long_run(self, branches: Branches) -> tuple[Reals, Reals, float]:
        raise AssertionError("it is averaged together with the other parts")

    def _at(self, times: Reals, rewards: Reals) -> Bounded:
        course = self.course(Fraction(float(times.max())) * Fraction(1 + 1e-12) + Fraction(1e-300))
        rows = self.solver.at(course, times) @ rewards
        return rows, 0 * rows

    def course(self, end: Fraction) -> list[tuple[Fraction, Reals, Reals]]:
        found = self.solver.course(self._start, Fraction(0), end)
        if found[-1][1][self._astray].any():
            names = listing(
                self.model.events[e].name for e, x in fixed_delays(self.model).items() if x
            )
            raise refusal(f"beside a calendar, the fixed delay of {names} may begin at any time")
        return found

    def settled(self) -> CalendarPart:
        """The part as it is in the long run, from a time at which its cycle begins."""
        part = self.again(self.limits)
        assert isinstance(part, CalendarPart)
        part._kept, (part.cycle, part._start) = {}, self.solver.cycle
        part.timetable = self.timetable.in_the_long_run()
        part.course(part.cycle)  # which refuses what has gone astray
        return part
