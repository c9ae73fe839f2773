"""Lifetimes drawn ahead of need, a batch at a time.

A batch is made with vector instructions, and taking from it is the same code for any distribution.
Only a run that is never copied may do this: the copies would share their future.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, reduce

from spn.engine.codegen import elementary, ir
from spn.engine.codegen.formulas import Formulas, Group, Outcome
from spn.engine.codegen.ir import Int, Real, loop, select, when
from spn.engine.codegen.memory import Array, Local
from spn.engine.codegen.shapes import Row, dispatch
from spn.engine.core import Core
from spn.engine.schedules.noise import REJECTED, Noise
from spn.model.expressions import Const, Expr, Op, op, substitute, walk
from spn.model.variates import Rejection, StandardVariate, fixed

_FEW = 64  # lifetimes, which can afford long batches
_PHASES = {Const(k) for k in range(1, 7)}
_MOST_NOISE = 4  # in one lifetime; a mixture of many would draw for every part, and use one


class LifetimeBuffers:
    """One buffer for each of `lifetimes` that is a plain formula of standard variates."""

    def __init__(self, core: Core, lifetimes: Iterable[Expr]) -> None:
        functions = {name: getattr(elementary, name) for name in ("exp", "log", "ordinary_log")}
        self._formulas = Formulas(core.state, functions)
        self._numbers = {x: i for i, x in enumerate(filter(_plain, dict.fromkeys(lifetimes)))}
        self._left = Array(Int, len(self._numbers))
        self._size = 64 if len(self._numbers) <= _FEW else 32
        self._values = Array(Real, self._size * len(self._numbers))
        if self._numbers:
            most = max(len(_noises(lifetime)) for lifetime in self._numbers)
            self._noise = Noise(core.random, self._size, most)

    def __contains__(self, lifetime: Expr) -> bool:
        return lifetime in self._numbers

    def take(self, row: Row, lifetimes: Sequence[Expr]) -> Outcome:
        buffer = row.index([self._numbers[lifetime] for lifetime in lifetimes])
        with when(self._left[buffer].eq(0), rarely=True):
            self._refill(buffer)
        self._left[buffer] = left = self._left[buffer] - 1
        life = self._values[buffer * self._size + left]
        return Outcome(life, life.ne(life))

    @cached_property
    def _refill(self) -> Callable[..., Int]:
        def body(buffer: Int) -> Int:
            def fill(row: Row, lifetimes: list[Expr]) -> None:
                self._left[buffer] = self._fill(row, lifetimes, buffer * self._size)

            lifetimes = list(map(_quicker, self._numbers))
            with loop() as attempts:
                dispatch(buffer, lifetimes, self._formulas.shape, fill)
                attempts.stop_if(self._left[buffer] > 0)
            return buffer

        return ir.function(body, Int, [Int], inline=False)

    def _fill(self, row: Row, lifetimes: list[Expr], start: Int) -> Int:
        """First all the noise, and then all the arithmetic. Returns the number of lifetimes."""
        size, values, noise = self._size, self._values, self._noise.values
        places: dict[StandardVariate, int] = {}
        for group in zip(*map(_noises, lifetimes), strict=True):
            operands = zip(*(each.args for each in group), strict=True)
            arguments = [self._formulas.evaluate(row, operand).value for operand in operands]
            places[group[0]] = len(places) * size
            self._noise.fill(group[0].kind, places[group[0]], arguments)
        with ir.span(0, size) as i:

            def drawn(group: Group, _: list[Real]) -> Real:
                return noise[i + places[group[0]]]

            life = self._formulas.evaluate(row, lifetimes, drawn)
            values[start + i] = select(~life.undefined, life.value, math.nan)
        if not (tried := [place for x, place in places.items() if x.kind == "gamma"]):
            return Int(size)
        kept = Local(Int(0))
        with ir.span(0, size) as i:
            values[start + kept.value] = values[start + i]
            kept.value += reduce(operator.and_, (noise[i + x] > REJECTED for x in tried)).int()
        return kept.value


def _noises(lifetime: Expr) -> list[StandardVariate]:
    return sorted(
        {x for x in walk(lifetime) if isinstance(x, StandardVariate)}, key=lambda x: x.key
    )


def _plain(lifetime: Expr) -> bool:
    noises = _noises(lifetime)
    return (
        0 < len(noises) <= _MOST_NOISE
        and fixed(lifetime)
        and not any(isinstance(node, Rejection) for node in walk(lifetime))
        and not any(x.kind == "serial" or any(map(_noises, x.args)) for x in noises)
    )


def _quicker(lifetime: Expr) -> Expr:
    """With what vector instructions do best in place of powers and of short Erlangs."""

    def quicker(node: Expr) -> Expr | None:
        if isinstance(node, StandardVariate) and node.kind == "gamma" and node.args[0] in _PHASES:
            return StandardVariate("erlang", node.key, node.args)
        if isinstance(node, Op) and node.name == "^":
            base, exponent = node.args
            if isinstance(base, StandardVariate) and base.kind == "exponential":
                return op("exp", Op("ordinary_log", (base,)) * substitute(exponent, quicker))
        return None

    return substitute(lifetime, quicker)
