"""The program that lists a model's states, breadth first, from the rules that the kernel uses.

A state is packed into a few words, its *key*: each variable is a bit field above a lowest value.
The fields are data, so Python can widen one that proves too narrow without compiling again.

An edge from a state in which time passes carries a rate, and one from any other a probability.
An event that is not exponential stands as if it had rate 1, which leaves the untimed graph.
"""

import math
from collections.abc import Hashable, Sequence
from itertools import accumulate

from spn.engine.codegen import ir
from spn.engine.codegen.formulas import Formulas, finite
from spn.engine.codegen.ir import Bool, Int, Real, loop, otherwise, select, when
from spn.engine.codegen.jit import ENTRY, Code
from spn.engine.codegen.memory import Array, Attached, Field, Local
from spn.engine.codegen.shapes import Row, dispatch, each
from spn.engine.rules import Rule, Rules
from spn.engine.status import Header, Status
from spn.model import Model, firing
from spn.model.expressions import ZERO, Expr
from spn.model.firing import Change

_MIXER = 0x9E3779B97F4A7C15 - 2**64  # 2⁶⁴ over the golden ratio


class Explorer:
    """Expands the states from `cursor` on, but not those where time passes and `halt` holds.

    If `reading` is a position in `watched`, a call puts that expression's value in each state into
    `readings` instead. The status `FULL` asks for more room, or, if the subject is a variable,
    for a field that can hold `misfit`. An edge's label counts through the cases of all events.
    """

    def __init__(self, model: Model, watched: Sequence[Expr] = (), halt: Expr = ZERO) -> None:
        self.model, self.watched = model, list(watched)
        self.first_label = [0, *accumulate(len(event.cases) for event in model.events)]
        rates = [ZERO if event.immediate else firing.rate(event) for event in model.events]
        invariants = [invariant.condition for invariant in model.invariants]
        self._rules = rules = Rules(model, [*watched, halt, *rates, *invariants])
        self._rates = [rules.compact(rate) for rate in rates]
        self._invariants = [rules.compact(condition) for condition in invariants]
        self._halt = rules.compact(halt)
        size = len(model.variables)
        with ir.Unit() as unit:
            self.header = Header()
            self.state = Array(Real, rules.size)
            self._formulas = Formulas(self.state)
            self.word, self.shift, self.mask = (Array(Int, size) for _ in range(3))
            self.low, self.misfit = Array(Real, size), Field(Real)
            self.words, self.slot_mask, self.reading = (Field(Int) for _ in range(3))
            self.cursor, self.found, self.indexed, self.tangible_count = (
                Field(Int) for _ in range(4)
            )
            self.state_room, self.edge_room, self._edges = (Field(Int) for _ in range(3))
            self.keys, self.slots = Attached(Int), Attached(Int, 32)
            self.parents, self.tangible = Attached(Int, 32), Attached(Int, 8)
            self.starts, self.targets = Attached(Int, 32), Attached(Int, 32)
            bits = next(bits for bits in (8, 16, 32) if self.first_label[-1] < 2 ** (bits - 1))
            self.labels = Attached(Int, bits)
            self.values, self.readings = Attached(Real), Attached(Real)
            count = len(model.events)
            self._events, self._amounts = Array(Int, count + 1), Array(Real, count + 1)
            self._count, self._fetched = Field(Int), Field(Int)
            self._number = ir.function(self._look_up, Int, [Int], inline=False)
            self._load = ir.procedure(self._unpack, [Int], inline=False)
            ir.function(self._entry, Bool, name=ENTRY)
            self.length, self.code = unit.words, Code.of(unit)

    def _entry(self) -> Bool:
        header = self.header
        with loop() as indexing:
            indexing.stop_if(self.indexed.value >= self.found.value)
            self._burn()
            self._number(self.indexed.value)
            self.indexed.value += 1
        with loop():
            header.halt_if(self.cursor.value >= self.found.value, Status.DONE)
            self._burn()
            self._load(self.cursor.value)
            with when(self.reading.value < 0):
                self._expand(self.cursor.value)
            with otherwise():
                self._read(self.cursor.value)
            self.cursor.value += 1
        return Bool(False)

    def _burn(self) -> None:
        self.header.halt_if(self.header.fuel.value <= 0, Status.PAUSED)
        self.header.fuel.value -= 1

    def _first_slot(self, row: Int) -> Int:
        words, mixed = self.words.value, Local(Int(0))
        with ir.span(0, words) as w:
            product = (mixed.value ^ self.keys[row * words + w]) * _MIXER
            mixed.value = product ^ (product >> 32)
        return ((mixed.value * _MIXER) >> 32) & self.slot_mask.value

    def _look_up(self, new: Int) -> Int:
        """The number of the state whose key is that in row `new`: `new` itself, if it is unseen."""
        words, slot = self.words.value, Local(self._first_slot(new))
        with loop():
            slot.value &= self.slot_mask.value
            old, differences = self.slots[slot.value] - 1, Local(Int(0))
            with when(old < 0):
                self.slots[slot.value] = new + 1
                ir.leave(new)
            with ir.span(0, words) as w:
                differences.value |= self.keys[old * words + w] ^ self.keys[new * words + w]
            with when(differences.value.eq(0)):
                ir.leave(old)
            slot.value += 1
        return new

    def _unpack(self, number: Int) -> None:
        state, rules, formulas = self.state, self._rules, self._formulas
        with ir.span(0, self.low.length) as v:
            word = self.keys[number * self.words.value + self.word[v]]
            state[v] = self.low[v] + ((word >> self.shift[v]) & self.mask[v]).real()
        with ir.span(self.low.length, state.length) as v:
            state[v] = 0

        def count(row: Row, pairs: list[tuple[int, int]]) -> None:
            counter, variable = (row.index(column) for column in zip(*pairs, strict=True))
            state[counter] += state[variable]

        def compute(row: Row, cells: list[int]) -> None:
            state[row.index(cells)] = self._or_nan(row, [rules.cells[cell] for cell in cells])

        each([(c, v) for c, added in rules.counters.items() for v in added], lambda _: 0, count)
        each(list(rules.cells), lambda cell: formulas.shape(rules.cells[cell]), compute)

    def _or_nan(self, row: Row, exprs: Sequence[Expr]) -> Real:
        outcome = self._formulas.evaluate(row, exprs)
        return select(~outcome.undefined, outcome.value, math.nan)

    def _checked(
        self, row: Row, exprs: Sequence[Expr], status: Status, subject: Int | int, detail: int = 0
    ) -> Real:
        outcome = self._formulas.evaluate(row, exprs)
        self.header.halt_if(outcome.undefined, status, subject, detail)
        return outcome.value

    def _read(self, number: Int) -> None:
        def read(row: Row, exprs: list[Expr]) -> None:
            self.readings[number] = self._or_nan(row, exprs)

        exprs = [self._rules.compact(expr) for expr in self.watched]
        dispatch(self.reading.value, exprs, self._formulas.shape, read)

    def _expand(self, number: Int) -> None:
        """Write the edges of one state. If this halts, it can be repeated from the start."""
        header, most = self.header, self.first_label[-1]
        self._edges.value = self.starts[number]
        crowded = self.found.value + most >= self.state_room.value
        header.halt_if(crowded | (self._edges.value + most > self.edge_room.value), Status.FULL, -1)
        self._check_invariants()
        self._count.value = 0
        self._list_immediates()
        tangible = self._count.value.eq(0)
        self._list_timed(tangible)
        with when(tangible):
            # Where `halt` has no value, the measure behind it reports that.
            halted = self._or_nan(Row(), [self._halt]).ne(0)
            self._count.value = select(halted, Int(0), self._count.value)
        with ir.span(0, self._count.value) as i:
            amount = self._amounts[i]
            with when(amount > 0):
                dispatch(
                    self._events[i],
                    self._rules.events,
                    self._shape,
                    lambda row, rules: self._fire(row, rules, amount),
                )
        self._number_targets(self.starts[number])
        self.starts[number + 1], self.tangible[number] = self._edges.value, tangible.int()
        self.tangible_count.value += tangible.int()

    def _number_targets(self, first: Int) -> None:
        """Of the edges from `first` on, whose keys are in the free rows."""
        words, rows, end = self.words.value, self.found.value - first, self._edges.value
        # Each look-up would wait for memory twice. In these short loops the waits overlap.
        with ir.span(first, end) as edge:
            self.targets[edge] = self.slots[self._first_slot(rows + edge)]
        with ir.span(first, end) as edge:
            self._fetched.value ^= self.keys[self.targets[edge] * words]
        with ir.span(first, end) as edge:
            new = self.found.value
            with ir.span(0, words) as w:
                self.keys[new * words + w] = self.keys[(rows + edge) * words + w]
            self.parents[new] = self.cursor.value
            self.targets[edge] = target = self._number(new)
            self.found.value = self.indexed.value = new + target.eq(new).int()

    def _check_invariants(self) -> None:
        conditions = self._invariants

        def check(row: Row, numbers: list[int]) -> None:
            outcome = self._formulas.evaluate(row, [conditions[i] for i in numbers])
            failed = outcome.undefined | ~outcome.holds
            self.header.halt_if(failed, Status.INVARIANT, row.index(numbers))

        each(range(len(conditions)), lambda i: self._formulas.shape(conditions[i]), check)

    def _list_immediates(self) -> None:
        """The feasible immediate events of the highest priority, each with its probability."""
        shape, top, total = self._formulas.shape, Local(Real(-math.inf)), Local(Real(0))
        immediates = [rule for rule in self._rules.events if rule.event.immediate]
        if not immediates:
            return

        def test(row: Row, rules: list[Rule]) -> None:
            event = row.index([rule.index for rule in rules])
            priority = row.number([rule.event.priority for rule in rules])
            feasible = self._checked(row, [r.degree for r in rules], Status.EVENT, event).ne(0)
            with when(feasible & (priority >= top.value)):
                rank = select(priority > top.value, Int(0), self._count.value)
                self._events[rank], self._count.value, top.value = event, rank + 1, priority

        def weight_shape(rule: Rule) -> int:
            return shape(rule.weight) if rule.event.immediate else -1

        each(immediates, lambda rule: shape(rule.degree), test)
        with ir.span(0, self._count.value) as i:

            def weigh(row: Row, rules: list[Rule]) -> None:
                weights = [rule.weight if rule.event.immediate else ZERO for rule in rules]
                self._amounts[i] = self._checked(row, weights, Status.EVENT, self._events[i])

            dispatch(self._events[i], self._rules.events, weight_shape, weigh)
            total.value += self._amounts[i]
        weightless = (self._count.value > 0) & total.value.eq(0)
        self.header.halt_if(weightless, Status.WEIGHTS, self._events[0])
        self.header.halt_if(~finite(total.value), Status.RATES)
        with ir.span(0, self._count.value) as i:
            self._amounts[i] /= total.value

    def _list_timed(self, tangible: Bool) -> None:
        """Rates are worked out in every state, as in a simulation, so the same faults show."""
        total = Local(Real(0))

        def test(row: Row, events: list[int]) -> None:
            event, rank = row.index(events), self._count.value
            rate = self._checked(row, [self._rates[e] for e in events], Status.EVENT, event)
            self._events[rank], self._amounts[rank] = event, rate
            self._count.value += (tangible & (rate > 0)).int()
            total.value += rate

        timed = [rule.index for rule in self._rules.events if not rule.event.immediate]
        each(timed, lambda e: self._formulas.shape(self._rates[e]), test)
        self.header.halt_if(~finite(total.value), Status.RATES)

    def _own(self, changes: Sequence[Change]) -> list[Change]:
        return [change for change in changes if change.variable < self.low.length]

    def _shape(self, rule: Rule) -> Hashable:
        shape = self._formulas.shape
        cases = (
            tuple(None if c.step else shape(c.value) for c in self._own(case))
            for case in rule.changes
        )
        return tuple(map(shape, rule.probabilities)), tuple(cases)

    def _fire(self, row: Row, rules: list[Rule], amount: Real) -> None:
        event = row.index([rule.index for rule in rules])
        label = row.index([self.first_label[rule.index] for rule in rules])
        shares = [
            self._checked(row, exprs, Status.OUTCOME, event, -1)
            for exprs in zip(*(rule.probabilities for rule in rules), strict=True)
        ]
        total = sum(shares[1:], shares[0])
        for case, share in enumerate(shares):
            with when(share > 0):
                self._write_key(row, rules, event, case)
                edge = self._edges.value
                self.values[edge], self.labels[edge] = amount * (share / total), label + case
                self._edges.value = edge + 1

    def _write_key(self, row: Row, rules: list[Rule], event: Int, case: int) -> None:
        """Put the key of the next state in the first free row."""
        words, taken = self.words.value, self._edges.value - self.starts[self.cursor.value]
        source, target = self.cursor.value * words, (self.found.value + taken) * words
        with ir.span(0, words) as w:
            self.keys[target + w] = self.keys[source + w]
        for changes in zip(*(self._own(rule.changes[case]) for rule in rules), strict=True):
            v = row.index([change.variable for change in changes])
            if changes[0].step:
                new = self.state[v] + row.number([change.step or 0 for change in changes])
            else:
                new = self._checked(row, [c.value for c in changes], Status.OUTCOME, event, case)
            code = new - self.low[v]
            fits = (code >= 0) & (code <= self.mask[v].real())
            with when(~fits | (abs(new) > firing.LARGEST), rarely=True):
                self.header.halt_if(abs(new) > firing.LARGEST, Status.OUTCOME, event, case)
                self.misfit.value = new
                self.header.halt_if(Bool(True), Status.FULL, v)
            self.keys[target + self.word[v]] += (new - self.state[v]).int() << self.shift[v]
