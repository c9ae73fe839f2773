"""A model's events as the expressions that the kernel evaluates, none of them large.

A large subexpression gets a *cell*: a word of the state that is recomputed only when something it
reads has changed. A wide sum becomes a tree of cells, or, if it only adds up places that change by
constants, one more counter that firings adjust. A condition that many events share, such as "a
repairer is free", gets a *gate*: a cell whose readers are looked at only when its value changes.
Where guards are of many shapes, each becomes a branching program in the table, and a gate too.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from spn import deadline
from spn.engine.codegen.branching import Tabled, is_junction, is_test
from spn.engine.codegen.formulas import Cell, Shapes, always_defined
from spn.engine.ways import Ways
from spn.model import Event, Model, firing
from spn.model.expressions import (
    ASSOCIATIVE,
    ONE,
    ZERO,
    Const,
    Expr,
    Op,
    Require,
    Var,
    as_condition,
    is_condition,
    op,
    reads,
    substitute,
    walk,
)
from spn.model.firing import Change
from spn.model.recursion import recursive
from spn.model.variates import Lookup

_WIDEST, _LARGEST = 8, 100
_SHARERS = 6
_FEW_SHAPES = 8  # of guards, which are then all written as code
_ANY = Ways()


@dataclass(frozen=True)
class Rule:
    """`rate` is None unless the event is memoryless, and `lifetime` if it is immediate.

    An event that reads a gate may have a place that it `awaits`, which is mostly empty.
    """

    index: int
    event: Event
    degree: Expr
    pace: Expr
    weight: Expr
    rate: Expr | None
    lifetime: Expr | None
    probabilities: tuple[Expr, ...]
    changes: tuple[tuple[Change, ...], ...]  # for each case
    awaits: int | None = None
    ways: Ways = _ANY

    @property
    def written(self) -> set[int]:
        return {change.variable for case in self.changes for change in case}


class Rules:
    """`watched` are the other expressions that will be evaluated; `compact` gives their form."""

    def __init__(self, model: Model, watched: Iterable[Expr] = ()) -> None:
        self.model = model
        self.size = len(model.variables)
        self.cells: dict[int, Expr] = {}  # each reads only those before it
        self.counters: dict[int, list[int]] = {}  # the variables that each adds up
        self.gates: set[int] = set()  # cells that no other cell reads
        self._compact: dict[Expr, Expr] = {}
        effects = [
            [firing.changes(event, case, model.variables) for case in event.cases]
            for event in model.events
        ]
        self._jumping = {
            c.variable for cases in effects for case in cases for c in case if c.step is None
        }
        rules = [self._rule(i, event, effects[i]) for i, event in enumerate(model.events)]
        for expr in watched:
            self.compact(expr)
        self.events = self._with_counters(self._with_tables(self._with_gates(rules)))
        self.may_overflow = self._may_overflow()

    def _may_overflow(self) -> set[int]:
        """The others start small and take small steps, so they would need 10¹⁴ firings."""
        changes = (c for rule in self.events for case in rule.changes for c in case)
        found = {c.variable for c in changes if c.step is None or abs(c.step) > 9}
        for index, start in enumerate(map(firing.start_value, self.model.variables)):
            if not isinstance(start, Const) or abs(start.value) > 1e7:
                found.add(index)
        return found | {c for c, variables in self.counters.items() if found & set(variables)}

    def _rule(self, index: int, event: Event, effects: list[list[Change]]) -> Rule:
        deadline.check()
        compact = self.compact
        return Rule(
            index,
            event,
            compact(firing.degree(event)),
            compact(firing.pace(event)),
            compact(firing.weight(event)),
            compact(firing.rate(event)) if event.memoryless else None,
            compact(firing.lifetime(event)) if event.lifetime else None,
            tuple(map(compact, firing.probabilities(event))),
            tuple(
                tuple(c if c.step else replace(c, value=compact(c.value)) for c in case)
                for case in effects
            ),
        )

    @recursive
    def compact(self, expr: Expr) -> Expr:
        if expr.size <= _WIDEST + 1:
            return expr
        if expr not in self._compact:
            self._compact[expr] = self._shrunk(expr)
        return self._compact[expr]

    def _shrunk(self, expr: Expr) -> Expr:
        args = [self.compact(arg) for arg in expr.args]
        if isinstance(expr, Op) and expr.name in ASSOCIATIVE and len(args) > _WIDEST:
            stepping = [arg.index for arg in args if self._steps(arg) and isinstance(arg, Var)]
            if expr.name == "+" and len(stepping) == len(args):
                self.counters[self.size] = stepping
                self.size += 1
                return Var(self.size - 1)
            while len(args) > _WIDEST and all(map(_plain, args)):
                chunks = [args[i : i + _WIDEST] for i in range(0, len(args), _WIDEST)]
                args = [self._cell(op(expr.name, *chunk)) for chunk in chunks]
        smaller = expr if tuple(args) == expr.args else expr.with_args(args)
        return self._cell(smaller) if smaller.size > _LARGEST and _plain(smaller) else smaller

    def _steps(self, expr: Expr) -> bool:
        own = isinstance(expr, Var) and expr.index < len(self.model.variables)
        return own and isinstance(expr, Var) and expr.whole and expr.index not in self._jumping

    def _cell(self, expr: Expr) -> Expr:
        if not reads(expr):
            return expr
        self.cells[self.size] = expr
        self.size += 1
        certain = (is_condition(expr) or isinstance(expr, Tabled)) and always_defined(expr)
        return Var(self.size - 1) if certain else Cell(self.size - 1, whole=False)

    def _gate(self, condition: Expr) -> Expr:
        self.gates.add(self.size)
        return self._cell(condition) >= 1  # of the same shape as the test of an arc

    def _with_gates(self, rules: list[Rule]) -> list[Rule]:
        nodes = [[x for x in walk(rule.degree) if x.args] for rule in rules]
        users = Counter(itertools.chain.from_iterable(nodes))
        common = (x for x, count in users.items() if count >= _SHARERS and is_condition(x))
        gates: dict[Expr, Expr | None] = dict.fromkeys(filter(reads, common))

        def gate(node: Expr) -> Expr | None:
            if node in gates and gates[node] is None:
                gates[node] = self._gate(node)
            return gates.get(node)

        def gated(rule: Rule) -> Rule:
            if gates.keys().isdisjoint(nodes[rule.index]):
                return rule
            rule = _substituted(rule, gate)
            read, variables = reads(rule.degree), self.model.variables
            needed = (
                arc.place
                for arc in rule.event.inputs
                if isinstance(arc.multiplicity, Const) and arc.multiplicity.value >= 1
            )
            empty = (p for p in needed if p in read and variables[p].initial == ZERO)
            return replace(rule, awaits=next(empty, None))

        return list(map(gated, rules)) if gates else rules

    def _with_tables(self, rules: list[Rule]) -> list[Rule]:
        shape, parts = Shapes().of, list(map(self._parts, rules))
        counts = Counter(shape(guard) for _, _, guard in parts if guard != ONE)
        if len(counts) <= _FEW_SHAPES:
            return rules
        rare = {key for key, count in counts.items() if count * _FEW_SHAPES < counts.total()}

        def tabled(rule: Rule, enabled: Expr, arcs: Sequence[Expr], guard: Expr) -> Rule:
            deadline.check()
            if guard == ONE or shape(guard) not in rare or (tests := self._tests(guard)) is None:
                return rule
            program = Tabled(tests)
            ungated = self.gates.isdisjoint(reads(tests))
            new = op("and", *arcs, self._gate(program) if ungated else as_condition(program))
            return _substituted(rule, lambda node: new if node == enabled else None)

        return [tabled(rule, *part) for rule, part in zip(rules, parts, strict=True)]

    def _parts(self, rule: Rule) -> tuple[Expr, Sequence[Expr], Expr]:
        """The condition that enables an event, its first tests, which are of arcs, and the rest."""
        enabled = rule.degree.args[0] if rule.degree.label == "if" else rule.degree
        if not is_condition(enabled) or isinstance(enabled, Const):
            return enabled, (), ONE
        tests = enabled.args if enabled.label == "and" else (enabled,)
        arcs = (*rule.event.inputs, *rule.event.inhibitors)
        count = sum(isinstance(arc.multiplicity, Const) for arc in arcs)
        return enabled, tests[:count], op("and", *tests[count:])

    def _tests(self, guard: Expr) -> Expr | None:
        """`guard` with a cell for whatever is more than a plain test, if it can have one."""
        if is_junction(guard):
            args = [self._tests(arg) for arg in guard.args]
            found = [arg for arg in args if arg is not None]
            return Op(str(guard.label), tuple(found)) if len(found) == len(args) else None
        if is_test(guard):
            return guard
        if not (read := reads(guard)) or read & self.gates:
            return None
        return as_condition(guard if isinstance(guard, Var) else self._cell(guard))

    def _with_counters(self, rules: list[Rule]) -> list[Rule]:
        counted: dict[int, list[int]] = {}
        for counter, variables in self.counters.items():
            for variable in variables:
                counted.setdefault(variable, []).append(counter)

        def extended(changes: tuple[Change, ...]) -> tuple[Change, ...]:
            steps: Counter[int] = Counter()
            for change in changes:
                for counter in counted.get(change.variable, ()):
                    steps[counter] += int(change.step or 0)
            return *changes, *(Change(c, Var(c) + step, step) for c, step in steps.items() if step)

        if not counted:
            return rules
        return [
            rule
            if counted.keys().isdisjoint(rule.written)
            else replace(rule, changes=tuple(map(extended, rule.changes)))
            for rule in rules
        ]


def _substituted(rule: Rule, replacement: Callable[[Expr], Expr | None]) -> Rule:
    rate = None if rule.rate is None else substitute(rule.rate, replacement)
    return replace(rule, degree=substitute(rule.degree, replacement), rate=rate)


def _plain(expr: Expr) -> bool:
    """Whether the state alone decides `expr`."""
    return all(isinstance(node, Op | Require | Lookup | Var | Const) for node in walk(expr))
