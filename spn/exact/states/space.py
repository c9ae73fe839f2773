"""The reachability graph of a model, built by the compiled explorer."""

import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spn.engine import faults
from spn.engine.codegen.memory import Attached
from spn.engine.programs.explorer import Explorer
from spn.engine.status import Status
from spn.errors import ModelError, listing
from spn.exact.limits import PASS, SHUFFLE, Limits, refusal
from spn.exact.states.graph import FLEETING, SHOWN, StateGraph
from spn.exact.states.graph import Mask as Mask
from spn.exact.states.graph import Reals as Reals
from spn.exact.states.growth import Growth, Step
from spn.exact.states.packing import Packing
from spn.model import Model
from spn.model.expressions import ZERO, Const, Expr
from spn.structure.proofs import Proofs

_WORK = 3_000_000  # variables and events looked at in one call
_LITTLE = 1_000_000  # so much of it takes less time than optimising the program would
_MOST_ITEMS = 2**31 - 2**20
_PATIENCE = 6  # widenings of one field at a time
_LONGEST_PUMP = 60  # firings
_FIRST_LOOK = 20_000  # states
_REPACKED = 1 << 14  # states at a time, which then stay in the cache


class StateSpace(StateGraph):
    """All the states that can follow `initial`. Call `explore` to find them."""

    def __init__(
        self,
        model: Model,
        initial: Mapping[tuple[float, ...], float],
        watched: Sequence[Expr] = (),
        halt: Expr = ZERO,
        hidden: Collection[int] = (),
    ) -> None:
        super().__init__(model, hidden)
        self._growth = Growth(model, halt)
        self.chances = np.array(list(initial.values()))
        watched = [expr for expr in dict.fromkeys(watched) if not isinstance(expr, Const)]
        began = time.perf_counter()
        self._program = program = Explorer(model, watched, halt)
        self._buffer = np.zeros(program.length)
        self.compiling = time.perf_counter() - began  # seconds
        states = np.array(list(initial), np.float64).reshape(len(initial), -1)
        self.packing, self._widenings = Packing.around(states), 0
        self.keys = np.zeros((len(states), self.packing.words), np.int64)
        for variable, column in enumerate(states.T):
            self.packing.put(self.keys, variable, column)
        self.parents = np.zeros(0, np.int32)
        self.starts, self.targets = np.zeros(1, np.int32), np.zeros(1, np.int32)
        self.labels = np.zeros(1, program.labels.dtype)
        self.values, self._tangible = np.zeros(1), np.zeros(0, np.int8)
        self._slots = np.zeros(0, np.int32)
        self._set(found=len(states), reading=-1)

    @property
    def size(self) -> int:
        return self._get("found")

    @property
    def expanded(self) -> int:
        return self._get("cursor")

    @property
    def tangible_count(self) -> int:
        """How many of the expanded states let time pass."""
        return self._get("tangible_count")

    @property
    def tangible(self) -> Mask:
        return self._tangible[: self.size].view(np.bool_)

    def explore(self, limits: Limits, hasty: bool = True) -> "StateSpace":
        """Raises `Refusal` past the limits, and another `ModelError` at a fault of the model.

        If `hasty`, it stops as soon as it is clear that the limit would be passed.
        """
        program, next_look = self._program, _FIRST_LOOK
        try:
            self._make_room(limits)
            while (status := self._run()) != Status.DONE:
                self._keep_within(limits)
                subject = int(program.header.subject.of(self._buffer)[0])
                if status == Status.FULL and subject >= 0:
                    self._widen(subject, limits)
                elif status == Status.FULL:
                    self._make_room(limits)
                elif status != Status.PAUSED:
                    raise self._fault(status, subject)
                if hasty and self.size > next_look and self.expanded:
                    next_look *= 8
                    self._look_ahead(limits)
                # Leave time to make a matrix of the edges, without which they are of no use.
                self._tick(limits, (self.size + int(self.starts[self.expanded])) * SHUFFLE)
            self._keep_within(limits)
        except MemoryError:
            raise refusal(f"memory ran out after {self.size:,} states") from None
        finally:
            self._slots = np.zeros(0, np.int32)
            edges = self.starts[self.expanded]
            self.starts.resize(self.expanded + 1, refcheck=False)
            self.keys.resize((self.size, self.packing.words), refcheck=False)
            self.parents.resize(self.size, refcheck=False)
            for array in (self.targets, self.values, self.labels):
                array.resize(edges, refcheck=False)
            self._attach()
        return self

    def read(self, expr: Expr, limits: Limits | None = None) -> Reals:
        if isinstance(expr, Const):
            return np.full(self.size, expr.value)
        readings, expanded = np.empty(self.size), self.expanded
        self._program.readings.attach(self._buffer, readings)
        self._set(reading=self._program.watched.index(expr), cursor=0, indexed=self.size)
        try:
            while self._run() != Status.DONE:
                if limits:
                    limits.tick("evaluating the metrics")
        finally:
            self._set(cursor=expanded)
        return readings

    def state(self, number: int) -> list[float]:
        return self.packing.state(self.keys[number])

    def column(self, variable: int) -> Reals:
        return self.packing.column(self.keys[: self.size], variable)

    def pumps(self, limits: Limits | None = None) -> Iterator[tuple[list[int], list[int]]]:
        """Events that can be repeated for ever, and the variables that then grow without bound."""
        samples = np.geomspace(1, self.expanded - 1, 24) if self.expanded > 1 else np.zeros(0)
        for number in np.unique(samples.astype(int)).tolist():
            if limits:
                self._tick(limits)
            path = self.path(number, _LONGEST_PUMP)
            steps = [self._step(self.state(source), edge) for source, edge in path]
            if found := self._growth.pump(steps, self.state(number)):
                events = (step.event for step in steps[found[0] :])
                yield [event for event in events if event not in self.hidden], found[1]

    def least_states(self) -> int:
        """A number of states in which time passes that there are sure to be."""
        if not self.tangible_count:
            return 0
        first = int(self.tangible[: self.expanded].argmax())
        state, edges = self.state(first), range(*self.starts[first : first + 2])
        steps = [self._step(state, edge) for edge in edges]
        return max(self.tangible_count, 1 << self._growth.independent(steps))

    def _step(self, state: Sequence[float], edge: int) -> Step:
        event = self.event(edge)
        return Step(state, event, int(self.labels[edge]) - self.first_label[event])

    def _fault(self, status: Status, subject: int) -> ModelError:
        state, detail = self.state(self.expanded), self._program.header.detail.of(self._buffer)[0]
        recent = self.firings(self.expanded, SHOWN + 1)
        error = faults.explain(self.model, state, status, subject, int(detail), recent)
        return error if status == Status.INVARIANT else self.traced(error, self.expanded)

    def _run(self) -> Status:
        header, outcomes = self._program.header, self.first_label[-1]
        effort = len(self.model.variables) + outcomes * (1 + self.packing.words // 4) + 20
        large = self.size * effort > _LITTLE
        header.fuel.of(self._buffer)[0] = max((_WORK if large else _LITTLE) // effort, 1)
        began = time.perf_counter()
        call = self._program.code.compile(optimised=large)
        self.compiling += time.perf_counter() - began
        call(self._buffer)
        return Status(header.status.of(self._buffer)[0])

    def _tick(self, limits: Limits, ahead: float = 0) -> None:
        limits.tick(f"listing the states ({self.size:,} so far)", ahead)

    def _keep_within(self, limits: Limits) -> None:
        vanishing = any(event.immediate for event in self.model.events)
        if (self.tangible_count if vanishing else self.size) > limits.states:
            raise self._too_large(f"more than {limits.states:,} states")
        if self.size > (most := limits.states * FLEETING + 1000):
            raise self._too_large(f"more than {most:,} states, counting those left in zero time")

    def _look_ahead(self, limits: Limits) -> None:
        """Refuse at once what is sure to pass the limit."""
        if any(self.pumps(limits)) or self.least_states() > limits.states:
            raise self._too_large(f"more than {limits.states:,} states")

    def _too_large(self, what: str) -> ModelError:
        """The refusal, or else the endless firing in zero time that lies behind it."""
        last = self.expanded - 1
        if last >= 0 and not self.tangible[last]:
            state, recent = self.state(last), self.firings(last, _LONGEST_PUMP)[SHOWN:]
            if recent and not Proofs(self.model, [state]).can_be_tangible():
                return faults.zero_time_loop(self.model, state, recent)

        def name(v: int) -> str:
            variable = self.model.variables[v]
            return "#" * (variable.kind == "place") + variable.name

        if pump := next(self.pumps(), None):
            events, grown = (
                (self.model.events[e].name for e in pump[0]),
                listing(map(name, pump[1])),
            )
            cause = f"the model has infinitely many states: repeating {listing(events)} takes"
            hint = "A limit, such as 'unless 100*Queue' on the arrivals, makes it finite."
            return refusal(f"{cause} {grown} past any bound", hint)
        state = self.state(self.size - 1)
        growth = np.abs(np.subtract(state, self.state(0)))
        hint = "--max-states raises the limit."
        if growth.max(initial=0) >= 1000:
            v = int(growth.argmax())
            hint = f"{name(v)} has reached {state[v]:,.0f}: it may have no bound.\n{hint}"
        return refusal(f"the model has {what}", hint)

    def _make_room(self, limits: Limits, packing: Packing | None = None) -> None:
        """Let each array grow that is nearly full, and change to another `packing` if given."""
        most, size, words = self.first_label[-1], self.size, (packing or self.packing).words
        states, edges = len(self.parents), len(self.targets)
        if size + most >= states:
            states = max(size * 3 // 2, size + 2 * most + 1024)
        if (used := int(self.starts[self.expanded])) + most > edges:
            edges = max(used * 5 // 4, used + 2 * most + 4096)
        full = states * (8 * words + 25) + edges * 16 > limits.bytes or edges > _MOST_ITEMS
        if full and self.expanded:
            room = f"{limits.bytes / 1e9:.2g} GB"
            raise self._too_large(f"more states and firings than fit in {room} ({size:,} so far)")
        if packing:
            self.keys, self.packing = self._repacked(packing, states, limits), packing
        elif self.expanded:
            self._tick(limits, (states * words - self.keys.size + edges - used) * 2 * PASS)
        # Resizing in place lets the allocator move pages, where a copy would need twice the memory.
        self.keys.resize((states, words), refcheck=False)
        self.starts.resize(states + 1, refcheck=False)
        self.parents.resize(states, refcheck=False)
        self._tangible.resize(states, refcheck=False)
        for array in (self.targets, self.labels, self.values):
            array.resize(edges, refcheck=False)
        if packing or len(self._slots) < states * 3 // 2:
            self._slots = np.zeros(1 << (states * 3 // 2).bit_length(), np.int32)
            self._set(indexed=0, slot_mask=len(self._slots) - 1)
        self._set(state_room=states, edge_room=edges, words=words)
        self._attach()

    def _repacked(self, packing: Packing, room: int, limits: Limits) -> NDArray[np.int64]:
        keys = np.zeros((room, packing.words), np.int64)
        for low in range(0, self.size, _REPACKED):
            rows = slice(low, min(low + _REPACKED, self.size))
            for variable in range(len(packing.low)):
                self._tick(limits)
                packing.put(keys[rows], variable, self.packing.column(self.keys[rows], variable))
        return keys

    def _widen(self, variable: int, limits: Limits) -> None:
        self._widenings += 1
        value = float(self._program.misfit.of(self._buffer)[0])
        self._make_room(limits, self.packing.widened(variable, value, self._widenings > _PATIENCE))

    def _attach(self) -> None:
        program = self._program
        for name in ("word", "shift", "mask", "low"):
            getattr(program, name).of(self._buffer)[:] = getattr(self.packing, name)
        arrays: list[tuple[Attached[Any], NDArray[Any]]] = [
            (program.keys, self.keys),
            (program.slots, self._slots),
            (program.parents, self.parents),
            (program.tangible, self._tangible),
            (program.starts, self.starts),
            (program.targets, self.targets),
            (program.labels, self.labels),
            (program.values, self.values),
        ]
        for field, array in arrays:
            field.attach(self._buffer, array)

    def _get(self, field: str) -> int:
        return int(getattr(self._program, field).of(self._buffer)[0])

    def _set(self, **fields: int) -> None:
        for field, value in fields.items():
            getattr(self._program, field).of(self._buffer)[0] = value
