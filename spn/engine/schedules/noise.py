"""Standard variates a batch at a time, by methods without branches, so that loops over a batch
compile to vector instructions."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

from spn.engine.codegen import elementary, ir
from spn.engine.codegen.ir import Bool, Int, Real, libm, select, when
from spn.engine.codegen.memory import Array
from spn.engine.random import Random, fraction

REJECTED = -1.0  # in place of a gamma variate


class Noise:
    """`fill(kind, start, arguments)` draws `values[start : start + size]`, and may overwrite the
    batch after it. There is room for `batches` of them."""

    def __init__(self, random: Random, size: int, batches: int) -> None:
        self._random, self.size = random, size
        self.values = Array(Real, size * (batches + 1))

    def fill(self, kind: str, start: int, arguments: Sequence[Real]) -> None:
        if kind in ("uniform", "exponential", "normal", "gamma", "erlang"):
            getattr(self, f"_{kind}")(start, *arguments)
        else:
            with ir.span(start, start + self.size) as i:
                self.values[i] = self._random.noise(kind, arguments)

    @cached_property
    def _uniform(self) -> Callable[..., Bool]:
        def body(start: Int) -> None:
            for i, bits in self._random.batch(self.size):
                self.values[start + i] = fraction(bits)

        return _routine(body)

    def _exponential(self, start: Int | int) -> None:
        self._uniform(start)
        self._minus_log(start)

    @cached_property
    def _minus_log(self) -> Callable[..., Bool]:
        def body(start: Int) -> None:
            with ir.span(0, self.size) as i:
                self.values[start + i] = -elementary.ordinary_log(self.values[start + i])

        return _routine(body)

    @cached_property
    def _normal(self) -> Callable[..., Bool]:
        """Box and Muller's pairs, with the angle found from its half, whose series is shorter."""

        def body(start: Int) -> None:
            self._uniform(start)
            with ir.span(0, self.size // 2) as i:
                one, other = start + i, start + i + self.size // 2
                radius = libm("sqrt", elementary.ordinary_log(self.values[one]) * -8)  # twice it
                turn = self.values[other] - 0.5
                sine = elementary.small_sine((abs(turn) - 0.25) * math.pi)
                self.values[one] = radius * sine * libm("sqrt", 1 - sine * sine)
                self.values[other] = select(turn < 0, -radius, radius) * (0.5 - sine * sine)

        return _routine(body)

    @cached_property
    def _erlang(self) -> Callable[..., Bool]:
        """A sum of a few exponentials, with one logarithm for all."""

        def body(start: Int, phases: Real) -> None:
            self._uniform(start)
            with ir.span(1, phases.int()):
                self._uniform(start + self.size)
                with ir.span(0, self.size) as i:
                    self.values[start + i] *= self.values[start + i + self.size]
            self._minus_log(start)

        return _routine(body, Real)

    @cached_property
    def _gamma(self) -> Callable[..., Bool]:
        """One try of Marsaglia and Tsang's method for each; under one in twenty is `REJECTED`."""

        def body(start: Int, shape: Real) -> None:
            values, log, spare = self.values, elementary.ordinary_log, start + self.size
            d = select(shape < 1, shape + 1, shape) - 1 / 3
            c = 1 / libm("sqrt", 9 * d)
            self._normal(start)
            self._exponential(spare)
            with ir.span(0, self.size) as i:
                z = values[start + i]
                root = 1 + c * z
                v = root * root * root
                accepted = (root > 0) & (values[spare + i] + z * z * 0.5 > d * (v - 1 - log(v)))
                values[start + i] = select(accepted, d * v, REJECTED)
            with when(shape < 1):
                self._exponential(spare)
                with ir.span(0, self.size) as i:
                    x, factor = values[start + i], elementary.exp(values[spare + i] / -shape)
                    values[start + i] = select(x < 0, x, x * factor)

        return _routine(body, Real)


def _routine(body: Callable[..., None], *parameters: type[Real]) -> Callable[..., Bool]:
    def completed(*arguments: ir.Value) -> Bool:
        body(*arguments)
        return Bool(False)

    return ir.function(completed, Bool, [Int, *parameters], inline=False)
