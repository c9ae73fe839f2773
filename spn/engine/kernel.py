"""A compiled program, as Python sees it.

A *stream* is one buffer: the whole state of a run, its generator included. It is asked for some
*rows*, each a vector of sums over a stated amount of work, and it can be paused, copied or sent
elsewhere at any point without changing them.
"""

import itertools
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spn.engine import faults
from spn.engine.arena import NODE
from spn.engine.codegen import ir
from spn.engine.codegen.formulas import Cell, Leaf, finite
from spn.engine.codegen.ir import Bool, Real, loop
from spn.engine.codegen.jit import ENTRY, Code
from spn.engine.codegen.memory import Array, Buffer
from spn.engine.codegen.shapes import Row
from spn.engine.machine import RECENT, Machine
from spn.engine.schedules.clocks import Clocks
from spn.engine.status import Header, Status
from spn.errors import ModelError
from spn.model import Metric, Model
from spn.model.expressions import Expr, walk
from spn.model.observations import without_rounding
from spn.model.rewards import Earned, Observation

MOST_ROWS = 32  # in one request
MOST_NODES = 4_000_000
_SMALL_ARENA = 1024 * NODE  # streams with a larger one would push each other out of the cache
_SLICE = 0.02  # seconds between returns to Python, at least


@dataclass(frozen=True)
class Histogram:
    """The columns that weigh the observations in each bin, for the quantile at `level`.

    `first` is the position of the first bin in the readings `edges`, `lows` and `highs`. If it is
    `censored`, what lies beyond the last edge is given as infinite.
    """

    level: float
    bins: range
    first: int
    censored: bool


@dataclass(frozen=True)
class Quotient:
    """The columns that estimate one measure, as Σ numerator / Σ denominator.

    `changes` counts how often what is measured took another value. For a probability p,
    `complement` gives 1 − p in the same way, with digits that the subtraction would lose.

    Those of a quantile estimate the share of the observations that lie below some value near it,
    and `changes` counts the observations. The quantile itself comes from the `histogram`.
    """

    numerator: int
    denominator: int
    changes: int
    complement: int | None = None
    histogram: Histogram | None = None


class Kernel(ABC):
    """A subclass sets `machine` and counts its columns in `lay_out`; `work` adds to `sums`."""

    machine: Machine

    def __init__(self, model: Model) -> None:
        self.model = model
        self.columns = 0
        self._lanes = 1
        self._watched: dict[Expr, int] = {}
        self.presets: dict[str, tuple[Array[Real], Buffer]] = {}  # readings that do not start as 0
        with ir.Unit() as unit:
            self.lay_out()
            self.sums = Array(Real, self.columns)
            self._rows = Array(Real, self.columns * MOST_ROWS)
            ir.function(self._entry, Bool, name=ENTRY)
            arena = self.machine.core.arena
            arena.start.settle(unit.words)
            self._fixed = unit.words
            self.code = Code.of(unit, self._fixed if arena.used else None, self._lanes)

    @abstractmethod
    def lay_out(self) -> None: ...

    @abstractmethod
    def work(self) -> None:
        """Go on until `header.left` is 0. Call `burn` where the run can be paused."""

    @property
    def quantiles(self) -> list[Quotient]:
        """Those of its quotients that have a histogram."""
        return []

    def column(self) -> int:
        self.columns += 1
        return self.columns - 1

    @property
    def header(self) -> Header:
        return self.machine.core.header

    def burn(self) -> None:
        self.header.halt_if(self.header.fuel.value <= 0, Status.PAUSED)
        self.header.fuel.value -= 1

    def take_turns(self) -> None:
        """Go on with the next of a few streams. It must be the first thing in `work`'s loop.

        One firing is a chain of steps that each wait for the last, which leaves most of a processor
        idle; the firings of different streams overlap.
        """
        # More than two pay only where all fit the fastest cache, and two where they fit the next.
        words = ir.unit().words
        self._lanes = 1 if words > 40_000 else 2 if words > 1000 else 4
        ir.take_turns(lambda: self.header.neighbour.value)

    def observe(self, row: Row, exprs: Sequence[Expr], leaf: Leaf | None = None) -> Real:
        """The value of what a measure reads. Each of `exprs` must have been given as watched."""
        core = self.machine.core
        compact = [core.rules.compact(x) for x in exprs]
        outcome = core.formulas.evaluate(row, compact, leaf)
        wrong = outcome.undefined
        if isinstance(outcome.raw, Real) and (compact[0].args or isinstance(compact[0], Cell)):
            wrong = wrong | ~finite(outcome.raw)
        numbers = [self._watched.setdefault(expr, len(self._watched)) for expr in exprs]
        self.header.halt_if(wrong, Status.WATCHED, row.index(numbers))
        return outcome.value

    def shape(self, expr: Expr) -> int:
        return self.machine.core.formulas.shape(self.machine.core.rules.compact(expr))

    def _entry(self) -> Bool:
        header = self.header
        header.halt_if(header.done.value >= header.wanted.value, Status.DONE)
        with loop():
            self.work()
            with ir.span(0, self.columns) as i:
                self._rows[header.done.value * self.columns + i] = self.sums[i]
                self.sums[i] = 0
            header.done.value += 1
            header.left.value = header.size.value
            header.halt_if(header.done.value >= header.wanted.value, Status.DONE)
        return Bool(False)

    def stream(self, seed: np.random.SeedSequence) -> Buffer:
        buffer = np.zeros(self._fixed + 64 * NODE)
        self.machine.core.random.seed(buffer, seed)
        for field, values in self.presets.values():
            field.of(buffer)[:] = values
        return buffer

    def ask(self, buffer: Buffer, rows: int, size: int) -> None:
        """Have `buffer` fill `rows` rows of `size` units each, once it is run."""
        assert rows <= MOST_ROWS
        words = buffer.view(np.int64)
        words[[Header.STATUS, Header.DONE]] = Status.PAUSED, 0
        words[[Header.WANTED, Header.SIZE, Header.LEFT]] = rows, size, size

    def rows(self, buffer: Buffer) -> Buffer:
        """The rows asked for. In a stream that halted, the last is partial and the rest are 0."""
        wanted, done = buffer.view(np.int64)[[Header.WANTED, Header.DONE]]
        rows = self._rows.of(buffer)[: wanted * self.columns].reshape(wanted, self.columns).copy()
        if done < wanted:
            rows[done], rows[done + 1 :] = self.sums.of(buffer), 0
        return rows

    def readings(self) -> dict[str, Array[Any]]:
        """The fields that an analysis may look at between requests."""
        machine, header = self.machine, self.header
        fields: dict[str, Array[Any]] = {"status": header.status, "subject": header.subject}
        fields["counts"] = machine.counts
        if isinstance(machine.schedule, Clocks):
            fields |= {"drawn": machine.schedule.drawn, "negative": machine.schedule.negative}
        fields |= {name: field for name, (field, _) in self.presets.items()}
        return {**fields, "state": machine.core.state, "odometer": machine.core.random.odometer}

    def fault(self, buffer: Buffer) -> ModelError | None:
        """What went wrong with the model in this stream, if anything."""
        header, machine, model = self.header, self.machine, self.model
        status = Status(header.status.of(buffer)[0])
        if status in (Status.PAUSED, Status.DONE, Status.DEAD, Status.STUCK):
            return None
        state = machine.core.state.of(buffer).tolist()
        subject, detail = int(header.subject.of(buffer)[0]), int(header.detail.of(buffer)[0])
        if status == Status.FULL:
            cause = f"more than {MOST_NODES:,} clocks or waiting tokens at once"
            return faults.in_state(model, state, None, cause, "Does a queue grow without bound?")
        if status == Status.WATCHED:
            expr = list(self._watched)[subject]
            metric = next((m for m in model.metrics if expr in _evaluated(m)), None)
            who, where = (
                (f"metric '{metric.name}'", metric.position) if metric else ("an option", None)
            )
            if any(isinstance(node, Earned) for node in walk(expr)):
                cause = "what it measures has no finite value in some run, spell or stay"
            else:
                cause = faults.cause_of(state, [expr])
            return faults.in_state(model, state, where, f"{who}: {cause}")
        end = int(machine.recorded.of(buffer)[0])
        recent = machine.recent.of(buffer)[np.arange(max(0, end - RECENT), end) % RECENT]
        now = state[-1] if model.reads_time else None
        return faults.explain(model, state, status, subject, detail, recent.tolist(), now)


def formulas_of(*roots: Expr) -> dict[Observation, Expr]:
    """What a kernel evaluates for each observation under `roots`."""
    return {x: without_rounding(x.value) for x in walk(*roots) if isinstance(x, Observation)}


def _evaluated(metric: Metric) -> list[Expr]:
    return [*walk(metric.expression), *formulas_of(metric.expression).values()]


def status_of(buffer: Buffer) -> Status:
    return Status(int(buffer.view(np.int64)[Header.STATUS]))


def run(code: Code, buffer: Buffer, pause: Callable[[Buffer], bool] = lambda _: False) -> Buffer:
    """Work on a stream until its request is met, it halts, or `pause` says so.

    `pause` is asked many times a second. Returns the stream, which has moved if it had to grow.
    """
    return run_together(code, [buffer], lambda buffers: pause(buffers[0]))[0]


def run_together(
    code: Code, buffers: list[Buffer], pause: Callable[[list[Buffer]], bool] = lambda _: False
) -> list[Buffer]:
    """Like `run`, for up to `code.lanes` streams. Each ends as it would have alone, except that
    those after one that fails are left paused."""
    call, buffers = code.compile(), list(buffers)
    while (active := _unfinished(buffers)) and not pause(buffers):
        if code.arena is not None and len(active[0]) > code.arena + _SMALL_ARENA:
            del active[1:]
        first, heads = active[0], [buffer.view(np.int64) for buffer in active]
        fuel = max(heads[0][Header.PORTION], 1 << 12)
        addresses = [buffer.__array_interface__["data"][0] // 8 for buffer in active]
        for i, words in enumerate(heads):
            words[Header.FUEL], words[Header.ROOM] = fuel, len(words)
            words[Header.NEIGHBOUR] = addresses[i - 1] - addresses[i]
        before = {} if code.arena is None else {id(buffer): buffer.copy() for buffer in active}
        started = time.perf_counter()
        call(first)
        if heads[0][Header.FUEL] <= 1:
            share = _SLICE / (time.perf_counter() - started + 1e-6)
            heads[0][Header.PORTION] = fuel * min(share, 16)
        for i, buffer in enumerate(buffers):
            if status_of(buffer) == Status.FULL and code.arena is not None:
                nodes = (len(buffer) - code.arena) // NODE
                if more := min(nodes, MOST_NODES - nodes):
                    buffers[i] = np.concatenate([before[id(buffer)], np.zeros(more * NODE)])
    return buffers


def _unfinished(buffers: list[Buffer]) -> list[Buffer]:
    sound = itertools.takewhile(lambda buffer: status_of(buffer) <= Status.DEAD, buffers)
    return [buffer for buffer in sound if status_of(buffer) == Status.PAUSED]
