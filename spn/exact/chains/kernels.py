"""The inner loops of the iterative solvers, compiled when first needed.

Each function returns a routine that is bound to its arrays, which it changes in place. Rates are
stored by column, so a state's edges are those that lead to it.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Bool, Int, Real, span, when
from spn.engine.codegen.jit import ENTRY, Code
from spn.engine.codegen.memory import Attached, Field, Local

FLOOR = 1e-280  # of a probability
Routine = Callable[[], None]


class _Program:
    """A subclass makes its arguments in `declare`, and `run` is its code."""

    def __init__(self) -> None:
        with ir.Unit() as unit:
            self.declare()
            ir.function(lambda: self.run() or Bool(False), Bool, name=ENTRY)
            self._words, self._call = unit.words, Code.of(unit).compile()

    def declare(self) -> None: ...

    def run(self) -> Any: ...

    def bound(self, **arguments: NDArray[Any] | float) -> Routine:
        buffer = np.zeros(self._words)
        for name, value in arguments.items():
            if isinstance(value, np.ndarray):
                getattr(self, name).attach(buffer, value)
            else:
                getattr(self, name).of(buffer)[0] = value
        return partial(self._run, buffer, arguments)

    def _run(self, buffer: NDArray[np.float64], _alive: object) -> None:
        self._call(buffer)


class Smoothing(_Program):
    """So many damped `sweeps` of Gauss-Seidel over `x`."""

    def declare(self) -> None:
        self.starts, self.sources = Attached(Int, 32), Attached(Int, 32)
        self.rates, self.exits, self.x = Attached(Real), Attached(Real), Attached(Real)
        self.size, self.sweeps, self.damping = Field(Int), Field(Int), Field(Real)

    def run(self) -> None:
        x, share = self.x, self.damping.value
        with span(0, self.sweeps.value), span(0, self.size.value) as i:
            inflow, step = Local(Real(0)), share / ir.maximum(self.exits[i], FLOOR)
            with span(self.starts[i], self.starts[i + 1]) as edge:
                inflow.value += x[self.sources[edge]] * self.rates[edge]
            x[i] = ir.maximum(x[i] * (1 - share) + inflow.value * step, FLOOR)


class Lumping(_Program):
    """The chain of the `count` groups: each one's `mass`, and its `flows` and `exits` for each unit
    of that. `x` becomes each state's share of its group. The edges between groups are `crossing`,
    and each adds to the flow in its one of `slots`."""

    def declare(self) -> None:
        self.group, self.sources, self.crossing, self.slots = (Attached(Int, 32) for _ in range(4))
        self.rates, self.x, self.mass, self.flows, self.exits = (Attached(Real) for _ in range(5))
        self.size, self.count, self.edges, self.pairs = (Field(Int) for _ in range(4))

    def run(self) -> None:
        x, group, mass = self.x, self.group, self.mass
        with span(0, self.count.value) as g:
            mass[g] = self.exits[g] = 0
        with span(0, self.pairs.value) as slot:
            self.flows[slot] = 0
        with span(0, self.size.value) as i:
            mass[group[i]] += x[i]
        with span(0, self.size.value) as i:
            x[i] /= mass[group[i]]
        with span(0, self.edges.value) as k:
            source = self.sources[edge := self.crossing[k]]
            flow = x[source] * self.rates[edge]
            self.flows[self.slots[k]] += flow
            self.exits[group[source]] += flow


class SmallEquilibrium(_Program):
    """By GTH in the matrix `dense`, up to a factor. It leaves a 0 in `x` if a rate out of a state
    falls below `tiny`."""

    def declare(self) -> None:
        self.starts, self.sources = Attached(Int, 32), Attached(Int, 32)
        self.rates, self.dense, self.x = Attached(Real), Attached(Real), Attached(Real)
        self.size, self.tiny = Field(Int), Field(Real)

    def run(self) -> None:
        a, x, n = self.dense, self.x, self.size.value
        with span(0, n * n) as i:
            a[i] = 0
        with span(0, n) as j, span(self.starts[j], self.starts[j + 1]) as edge:
            a[self.sources[edge] * n + j] = self.rates[edge]
        with span(1, n) as step:
            k, leaving = n - step, Local(Real(0))
            with span(0, k) as j:
                leaving.value += a[k * n + j]
            with when(leaving.value < self.tiny.value):
                x[0] = 0
                ir.halt()
            with span(0, k) as i:
                a[i * n + k] = share = a[i * n + k] / leaving.value
                with when(share > 0), span(0, k) as j:
                    a[i * n + j] += share * a[k * n + j]
        x[0] = 1
        with span(1, n) as k:
            x[k] = 0
            with span(0, k) as i:
                x[k] += x[i] * a[i * n + k]


@cache
def compiled(kind: type[_Program]) -> _Program:
    return kind()
