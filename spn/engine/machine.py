"""The compiled counterpart of the stepper: `start`, `advance` to the next event, and `fire` it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol

from spn import deadline
from spn.engine.codegen import ir
from spn.engine.codegen.formulas import Drawn, Outcome
from spn.engine.codegen.ir import Bool, Int, Real, otherwise, select, when
from spn.engine.codegen.memory import Array, Constants, Field, Local, nearby
from spn.engine.codegen.shapes import Row, dispatch, each
from spn.engine.core import Core
from spn.engine.firings import Firing, firings
from spn.engine.gates import Woken
from spn.engine.rules import Rule
from spn.engine.schedules.clocks import Clocks
from spn.engine.schedules.pools import PooledRace, pools_of
from spn.engine.schedules.race import Race
from spn.engine.status import Status
from spn.engine.tasks import Plan, Stretch, Task
from spn.model import Distribution, Model, firing
from spn.model.expressions import Const, Expr, reads
from spn.model.variates import draws_in

RECENT = 64  # firings remembered, to name in an error
_FEW = 10  # the cost of tasks that the start of a run may hold in line


class Schedule(Protocol):
    """Decides which timed event is next, and when."""

    COST: int

    @property
    def now(self) -> Real: ...
    def reset(self) -> None: ...
    def needs(self, rule: Rule) -> list[Expr]: ...
    def shape(self, rule: Rule) -> Hashable: ...
    def update(self, row: Row, rules: list[Rule]) -> None: ...
    def advance(self) -> tuple[Int, Real]: ...


class Machine:
    """Before the first `start`, a program may add to `tasks`, and may set `flows` to places whose
    tokens it follows: `on_flow(rank in flows, taken, put)` then runs in each firing that moves any.
    """

    def __init__(self, core: Core, schedule: Schedule) -> None:
        self.core, self.schedule = core, schedule
        self.flows: Sequence[int] = ()
        self.on_flow: Callable[[Int, Real, Real], None] = lambda *_: None
        self.on_fire: list[Callable[[Int], None]] = []  # each is told of every firing, before it
        rules = core.rules.events
        immediates = sum(rule.event.immediate for rule in rules)
        self._ready, self._waiting = Array(Int, immediates), Field(Int)
        self._rank = Array(Int, len(rules) if immediates else 0)  # in `_ready`, from 1
        self.instants = bool(immediates) or not isinstance(schedule, Race)  # can time stand still?
        self._stalled = Field(Int)
        self._gates = {gate: rank for rank, gate in enumerate(sorted(core.rules.gates))}
        self._idle = Array(Int, Woken.words(len(core.rules.cells) + len(rules)) * bool(self._gates))
        # To copy with a run.
        self.memory = self._ready, self._waiting, self._rank, self._stalled, self._idle
        self.counts = Array(Int, len(rules))
        self.recent, self.recorded = Array(Int, RECENT), Field(Int)
        self.tasks = [*self._cell_tasks(), *map(self._event_task, rules), *self._invariant_tasks()]

    @classmethod
    def of(
        cls,
        model: Model,
        watched: Sequence[Expr] = (),
        keyed: bool = False,
        mean_times: bool = False,
    ) -> Machine:
        """The fastest machine for `model`. `watched` is what the program will evaluate."""
        watched = [*watched, *(invariant.condition for invariant in model.invariants)]
        if model.markovian and not keyed:
            core = Core(model, watched)
            pooled = 4 * len(pools_of(core.rules.events)) <= sum(
                not e.immediate for e in model.events
            )
            return cls(core, (PooledRace if pooled else Race)(core, mean_times))
        core = Core(
            replace(model, events=tuple(map(firing.with_one_server, model.events))), watched, keyed
        )
        return cls(core, Clocks(core, ahead=not keyed))

    def start(self) -> None:
        """Begin a run, at time 0 in a state drawn from p₀."""
        core, variables = self.core, self.core.rules.model.variables
        core.random.start()
        core.arena.reset()
        self.schedule.reset()
        self._rank.fill(0)
        self._waiting.value = self._stalled.value = self.recorded.value = 0
        values = [firing.start_value(variable) for variable in variables]
        constants = [value.value if isinstance(value, Const) else 0 for value in values]
        initial = Constants(Real, constants + [0] * (core.state.length - len(values)))
        with ir.span(0, core.state.length) as i:
            core.state[i] = initial[i]
        drawn = [
            i for i, variable in enumerate(variables) if isinstance(variable.initial, Distribution)
        ]
        streams = {index: 2 * len(core.rules.events) + rank for rank, index in enumerate(drawn)}

        def draw(row: Row, indices: list[int]) -> None:
            index = row.index(indices)
            if indices[0] in streams:
                core.random.turn_to(row.index([streams[i] for i in indices]))
            exprs = [values[i] for i in indices]
            core.state[index] = core.checked(row, exprs, Status.START, index, 0, core.noise).value

        def count(row: Row, pairs: list[tuple[int, int]]) -> None:
            counter, variable = (row.index(column) for column in zip(*pairs, strict=True))
            core.state[counter] += core.state[variable]

        unknown = [i for i, value in enumerate(values) if not isinstance(value, Const)]
        each(unknown, lambda i: (core.formulas.shape(values[i]), i in streams), draw)
        each([(c, v) for c, vs in core.rules.counters.items() for v in vs], lambda _: 0, count)
        self.refresh()

    def refresh(self) -> None:
        """Bring everything in line with the state."""
        if sum(task.cost for task in self.tasks) <= _FEW:
            for task in self.tasks:
                task.run(Row(), [task.item])
        else:
            self._visit(self._plan.everything.start, self._plan.everything.stop)
        if self._gates:
            self._woken.changes.value = 0

    def advance(self) -> tuple[Int, Real]:
        """The next event and the time until it, which is infinite if the state is dead."""
        if self._ready.length:
            event, wait = Local(Int(0)), Local(Real(0))
            with when(self._waiting.value > 0):
                event.value = self.core.choose(self._ready, self._waiting.value)
            with otherwise():
                event.value, wait.value = self.schedule.advance()
            chosen, passed = event.value, wait.value
        else:
            chosen, passed = self.schedule.advance()
        if self.instants:
            with when(passed > 0):
                self._stalled.value = 0
            with otherwise():
                self._stalled.value += 1
                self.core.header.halt_if(self._stalled.value > firing.LONGEST_INSTANT, Status.LOOP)
                if not self.core.rules.model.invariants:
                    self._record(chosen)
        return chosen, passed

    def fire(self, event: Int) -> None:
        self.counts[event] += 1
        for listener in self.on_fire:
            listener(event)
        if self.core.rules.model.invariants:
            self._record(event)
        dispatch(event, self._firings, Firing.shape, self._fire, closed=True)
        if self._gates:
            with when(self._woken.changes.value > 0), when((count := self._woken.wake()) > 0):
                self._visit(0 - count, 0)

    def _record(self, event: Int) -> None:
        self.recent[self.recorded.value & (RECENT - 1)] = event
        self.recorded.value += 1

    def _cell_tasks(self) -> list[Task]:
        cells, gates, formulas = self.core.rules.cells, self.core.rules.gates, self.core.formulas

        def recompute(row: Row, indices: list[int]) -> None:
            outcome, index = formulas.evaluate(row, [cells[i] for i in indices]), row.index(indices)
            value = select(~outcome.undefined, outcome.value, math.nan)
            if indices[0] not in gates:
                self.core.state[index] = value
                return
            before = self.core.state[index]
            certain = outcome.undefined.known is False and isinstance(outcome.raw, Bool)
            with when(outcome.holds ^ (before > 0) if certain else value.ne(before)):
                self._woken.change(row.index([self._gates[i] for i in indices]))
                self.core.state[index] = value

        return [
            Task(recompute, i, (formulas.shape(x), i in gates), reads(x), writes=i)
            for i, x in cells.items()
        ]

    def _event_task(self, rule: Rule) -> Task:
        deadline.check()
        schedule, immediate = self.schedule, rule.event.immediate
        shape = self.core.formulas.shape(rule.degree) if immediate else schedule.shape(rule)
        clocked = not (immediate or isinstance(schedule, Race))
        return Task(
            self._update,
            rule,
            (immediate, shape, rule.awaits is None),
            reads(rule.degree) if immediate else reads(*schedule.needs(rule)),
            always=clocked and rule.event.memory == "resample",
            cost=1 if immediate else schedule.COST,
        )

    def _update(self, row: Row, rules: list[Rule]) -> None:
        (self._list if rules[0].event.immediate else self.schedule.update)(row, rules)
        if places := [rule.awaits for rule in rules if rule.awaits is not None]:
            first = len(self.core.rules.cells)
            word, bit = zip(*(Woken.place(first + rule.index) for rule in rules), strict=True)
            empty = self.core.state[row.index(places)] < 1
            self._woken.note(row.index(word), row.index(bit), empty)

    def _invariant_tasks(self) -> list[Task]:
        core = self.core
        conditions = [core.rules.compact(each.condition) for each in core.rules.model.invariants]

        def check(row: Row, numbers: list[int]) -> None:
            outcome = core.formulas.evaluate(row, [conditions[i] for i in numbers])
            failed = outcome.undefined | ~outcome.holds
            core.header.halt_if(failed, Status.INVARIANT, row.index(numbers))

        return [Task(check, i, core.formulas.shape(x), reads(x)) for i, x in enumerate(conditions)]

    def _list(self, row: Row, rules: list[Rule]) -> None:
        """Keep an immediate event in `_ready` while it is feasible."""
        event = row.index([rule.index for rule in rules])
        on = self.core.checked(row, [rule.degree for rule in rules], Status.EVENT, event).holds
        rank, count = self._rank[event], self._waiting.value
        if rules[0].ways.start and not rules[0].ways.fired:
            with when(on & rank.eq(0)):
                self._ready[count] = event
                self._rank[event] = self._waiting.value = count + 1
        if rules[0].ways.stop:
            with when(~on & rank.ne(0)):
                self._ready[rank - 1] = last = self._ready[count - 1]
                self._rank[last], self._rank[event] = rank, 0
                self._waiting.value = count - 1

    @cached_property
    def _plan(self) -> Plan:
        return Plan(self.tasks, self._gates)

    @cached_property
    def _woken(self) -> Woken:
        written = max(len(rule.written) for rule in self.core.rules.events)
        return Woken(self._idle, self._plan.behind, 1 + written)

    @cached_property
    def _firings(self) -> list[Firing]:
        spent, directed = not isinstance(self.schedule, Race), isinstance(self.schedule, Clocks)
        return firings(self.core, self._plan, self.flows, spent, directed)

    @cached_property
    def _visit(self) -> Callable[..., None]:
        """Runs a stretch of tasks. The woken ones stand at the positions below 0."""
        assert self._firings is not None  # they add to the order
        order = Constants(Int, self._plan.order)

        def body(start: Int, stop: Int) -> None:
            with ir.span(start, stop) as i:
                number = Local(order[ir.maximum(i, 0)])
                if self._gates:
                    with when(i < 0):
                        number.value = self._woken.tasks[i ^ -1]
                dispatch(number.value, self.tasks, Task.kind, _run, closed=True)

        return ir.procedure(body, [Int, Int], inline=False)

    def _fire(self, row: Row, items: list[Firing]) -> None:
        deadline.check()
        event = row.index([item.rule.index for item in items])
        cases = len(items[0].rule.probabilities)
        for case in ir.switch(self._pick_case(row, items, event), cases):
            self._apply(row, items, event, case)
        for steps in zip(*(item.steps for item in items), strict=True):
            if isinstance(steps[0], Stretch):
                self._visit(row.index([s.start for s in steps]), row.index([s.stop for s in steps]))
            else:
                _run(row, list(steps))

    def _pick_case(self, row: Row, items: list[Firing], event: Int) -> Int:
        core = self.core
        shares = [
            core.checked(row, exprs, Status.OUTCOME, event, -1).value
            for exprs in zip(*(item.rule.probabilities for item in items), strict=True)
        ]
        if len(shares) == 1:
            return Int(0)
        bounds = list(itertools.accumulate(shares))
        core.random.turn_to(event * 2 + 1)
        point = core.random.uniform() * bounds[-1]
        return sum(((point >= bound).int() for bound in bounds[:-1]), Int(0))

    def _draw(self, row: Row, items: list[Firing], event: Int, case: int) -> Drawn:
        """Make each draw once. One without a value is a fault only where it is used."""
        core, drawn = self.core, dict[int, Outcome]()
        values = ([c.value for c in item.rule.changes[case] if not c.step] for item in items)
        for draws in zip(*(draws_in(*exprs) for exprs in values), strict=True):
            core.random.turn_to(event * 2 + 1)
            variates = [draw.args[0] for draw in draws]
            drawn[draws[0].key] = core.formulas.evaluate(row, variates, core.noise, drawn)
        return drawn

    def _apply(self, row: Row, items: list[Firing], event: Int, case: int) -> None:
        """Work out every new value in the old state, and only then store them."""
        core, drawn = self.core, self._draw(row, items, event, case)

        def value(exprs: Sequence[Expr]) -> Real:
            return core.checked(row, exprs, Status.OUTCOME, event, case, drawn=drawn).value

        updates, overflow = [], Bool(False)
        for changes in zip(*(item.rule.changes[case] for item in items), strict=True):
            index = row.index([change.variable for change in changes])
            if changes[0].step:
                new = core.state[index] + nearby(row.number([change.step for change in changes]))
                if any(change.variable in core.rules.may_overflow for change in changes):
                    overflow = overflow | (abs(new) > firing.LARGEST)
            else:
                new = value([change.value for change in changes])
            updates.append((index, new))
        core.header.halt_if(overflow, Status.OUTCOME, event, case)
        for flows in zip(*(item.flows[case] for item in items), strict=True):
            ranks, taken, put = zip(*flows, strict=True)
            self.on_flow(row.index(ranks), value(taken), value(put))
        for index, new in updates:
            core.state[index] = new


def _run(row: Row, tasks: list[Task]) -> None:
    deadline.check()
    tasks[0].run(row, [task.item for task in tasks])
