"""Random bits inside the kernel, and the standard variates made from them."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import cast

import numpy as np

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Int, Real, leave, libm, loop, otherwise, select, when
from spn.engine.codegen.memory import Array, Buffer, Constants, Field, Local

_GOLDEN = 0x9E3779B97F4A7C15
_SMALL = 16  # below this, counting is quicker than splitting


class Random:
    """One SFC64 generator for everything, the same as NumPy's."""

    def __init__(self) -> None:
        self._words = [Field(Int) for _ in range(4)]
        self.odometer = self._words[3]  # changes whenever a variate is drawn
        self._lanes: list[Array[Int]] = []
        self._tables: dict[_Curve, Constants[Real]] = {}

    def seed(self, buffer: Buffer, sequence: np.random.SeedSequence) -> None:
        state = np.random.SFC64(sequence).state["state"]["state"]
        for field, word in zip(self._words, np.asarray(state).view(np.int64), strict=True):
            field.of(buffer)[0] = word
        if self._lanes:  # NumPy has taken the first three words
            words = sequence.generate_state(3 + 3 * self._lanes[0].length, np.uint64)[3:]
            for lanes, part in zip(self._lanes, words.view(np.int64).reshape(3, -1), strict=True):
                lanes.of(buffer)[:] = part

    def start(self) -> None:
        """A new run begins."""

    def turn_to(self, stream: Int) -> None:
        """The variates that follow are one draw for the purpose numbered `stream`."""

    def bits(self) -> Int:
        return _sfc64(self._words[:3], 0, self._count())

    def batch(self, size: int) -> Iterator[tuple[Int, Int]]:
        """A loop over `size` further generators, which share the counter: each one's number and
        next bits. `size` must always be the same."""
        self._lanes = self._lanes or [Array(Int, size) for _ in range(3)]
        count = self._count()
        with ir.span(0, size) as i:
            yield i, _sfc64(self._lanes, i, count)

    def _count(self) -> Int:
        count = self._words[3].value
        self._words[3].value = count + 1
        return count

    def uniform(self) -> Real:
        """Strictly between 0 and 1."""
        return fraction(self.bits())

    def exponential(self) -> Real:
        return self._ziggurat(_EXPONENTIAL, self._exponential_edge, self.bits())

    def normal(self) -> Real:
        bits = self.bits()
        size = self._ziggurat(_NORMAL, self._normal_edge, bits)
        return (size.as_int() | ((bits & 256) << 55)).as_real()

    def noise(self, kind: str, arguments: Sequence[Real]) -> Real:
        return cast(Real, getattr(self, kind)(*arguments))

    def _ziggurat(self, curve: _Curve, edge: Callable[..., Real], bits: Int) -> Real:
        """Marsaglia and Tsang (2000): most draws fall inside one of 256 boxes under the curve."""
        box, widths = bits & 255, self._widths(curve)
        x = Local(fraction(bits) * widths[box])
        with when(x.value >= widths[box + 1], rarely=True):
            x.value = edge(box, x.value)
        return x.value

    def _widths(self, curve: _Curve) -> Constants[Real]:
        if curve not in self._tables:
            self._tables[curve] = Constants(Real, curve.widths())
        return self._tables[curve]

    def _edge(self, curve: _Curve, tail: Callable[[], Real]) -> Callable[..., Real]:
        def body(first_box: Int, first_x: Real) -> Real:
            box, x, widths = Local(first_box), Local(first_x), self._widths(curve)
            with loop() as attempts:
                with when(box.value.eq(0)):
                    leave(tail())
                low, high = curve.height(widths[box.value]), curve.height(widths[box.value + 1])
                attempts.stop_if(low + self._plain() * (high - low) < curve.height(x.value))
                bits = self.bits()
                box.value = bits & 255
                x.value = fraction(bits) * widths[box.value]
                attempts.stop_if(x.value < widths[box.value + 1])
            return x.value

        return ir.function(body, Real, [Int, Real], inline=False)

    @cached_property
    def _plain(self) -> Callable[[], Real]:
        """A uniform for deciding on a rejection, which is not worth inlining or mirroring."""
        return ir.function(lambda: fraction(self.bits()), Real, inline=False)

    @cached_property
    def _exponential_edge(self) -> Callable[..., Real]:
        return self._edge(_EXPONENTIAL, lambda: _EXPONENTIAL.edge - libm("log", self._plain()))

    @cached_property
    def _normal_edge(self) -> Callable[..., Real]:
        def tail() -> Real:
            with loop() as attempts:
                x = libm("log", self._plain()) / -_NORMAL.edge
                attempts.stop_if(x * x < -2 * libm("log", self._plain()))
            return x + _NORMAL.edge

        return self._edge(_NORMAL, tail)

    @cached_property
    def gamma(self) -> Callable[..., Real]:
        """Marsaglia and Tsang (2000), for a shape above 0."""

        def body(shape: Real) -> Real:
            d = select(shape < 1, shape + 1, shape) - 1 / 3
            c = 1 / libm("sqrt", 9 * d)
            with loop() as attempts:
                z, u = self.normal(), self._plain()
                root, square = 1 + c * z, z * z
                v = root * root * root
                with when(root > 0):
                    attempts.stop_if(u < 1 - 0.0331 * square * square)
                    attempts.stop_if(libm("log", u) < square / 2 + d * (1 - v + libm("log", v)))
            with when(shape < 1):
                leave(d * v * libm("pow", self.uniform(), 1 / shape))
            return d * v

        return ir.function(body, Real, [Real])

    @cached_property
    def binomial(self) -> Callable[..., Real]:
        """Halves n at the median of n uniforms, which is a beta variate."""

        def body(trials: Real, chance: Real) -> Real:
            n, p, count = Local(trials), Local(chance), Local(Real(0))
            with loop() as halving:
                halving.stop_if(~(n.value > _SMALL))
                a = libm("floor", n.value / 2) + 1
                lower = self.gamma(a)
                x = lower / (lower + self.gamma(n.value + 1 - a))
                with when(x >= p.value):
                    n.value, p.value = a - 1, p.value / x
                with otherwise():
                    count.value += a
                    n.value, p.value = n.value - a, (p.value - x) / (1 - x)
            with ir.span(0, ir.maximum(n.value, 0).int()):
                count.value += (self.uniform() < p.value).real()
            return count.value

        return ir.function(body, Real, [Real, Real])

    @cached_property
    def poisson(self) -> Callable[..., Real]:
        """Counts the arrivals of a Poisson process, most of them in one gamma leap."""

        def body(mean: Real) -> Real:
            time, count = Local(ir.minimum(mean, 1e300)), Local(Real(0))
            with loop() as leaps:
                leaps.stop_if(time.value <= _SMALL)
                arrivals = libm("floor", time.value * 0.875)
                taken = self.gamma(arrivals)
                with when(taken >= time.value):
                    leave(count.value + self.binomial(arrivals - 1, time.value / taken))
                count.value += arrivals
                time.value -= taken
            u, mass, k = Local(self.uniform()), Local(libm("exp", -time.value)), Local(Real(0))
            with loop() as search:
                search.stop_if((u.value <= mass.value) | (mass.value < 1e-18))
                u.value -= mass.value
                k.value += 1
                mass.value *= time.value / k.value
            return count.value + k.value

        return ir.function(body, Real, [Real])


class KeyedRandom(Random):
    """A SplitMix64 stream for each of `names`, so that runs of different models stay in step.

    The k-th draw for a name depends only on the seed, the run, the name and k, however many bits
    earlier draws took. While `mirrored` is 1, each uniform U becomes 1 − U and each normal −Z.
    """

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__()
        digests = b"".join(hashlib.blake2b(name.encode(), digest_size=8).digest() for name in names)
        self._keys = Constants(Int, np.frombuffer(digests, "<i4"))
        self.run, self.mirrored = Field(Int), Field(Int)
        self.streams = Array(Int, len(names))
        self._draw = self.odometer = Field(Int)

    def start(self) -> None:
        """A mirrored run repeats the streams of the run before it."""
        with when(self.mirrored.value.eq(0)):
            self.run.value = super().bits()
        with ir.span(0, self.streams.length) as i:
            key = (self._keys[i * 2] << 32) ^ self._keys[i * 2 + 1]
            self.streams[i] = _mix(self.run.value ^ key)

    def turn_to(self, stream: Int) -> None:
        self.streams[stream] += _GOLDEN
        self._draw.value = _mix(self.streams[stream])

    def bits(self) -> Int:
        self._draw.value += _GOLDEN
        return _mix(self._draw.value)

    def uniform(self) -> Real:
        return fraction(self.bits() ^ (0 - self.mirrored.value))

    def exponential(self) -> Real:
        return -libm("log", 1 - self.uniform())

    def normal(self) -> Real:
        return (super().normal().as_int() ^ (self.mirrored.value << 63)).as_real()


def _sfc64(words: Sequence[Array[Int]], i: Int | int, count: Int) -> Int:
    a, b, c = (word[i] for word in words)
    result = a + b + count
    words[0][i], words[1][i] = b ^ (b >> 11), c + (c << 3)
    words[2][i] = ((c << 24) | (c >> 40)) + result
    return result


def _mix(z: Int) -> Int:
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


def fraction(bits: Int) -> Real:
    """The top 52 bits as the midpoint of one of 2⁵² equal steps from 0 to 1."""
    return ((bits >> 12) | 0x3FF0000000000000).as_real() - (1 - 2.0**-53)


class _Curve:
    """The density exp(−xᵖ/p), up to a factor, and where its ziggurat's tail starts."""

    def __init__(self, power: int, edge: float, tail: float) -> None:
        self.power, self.edge, self.tail = power, edge, tail

    def height(self, x: Real) -> Real:
        return libm("exp", -x if self.power == 1 else x * x * -0.5)

    def widths(self) -> list[float]:
        p, height = self.power, math.exp(-(self.edge**self.power) / self.power)
        area = self.edge * height + self.tail
        widths = [area / height, self.edge]
        while len(widths) < 256:
            height += area / widths[-1]
            widths.append((-p * math.log(height)) ** (1 / p))
        return [*widths, 0.0]


_EXPONENTIAL = _Curve(1, 7.69711747013105, math.exp(-7.69711747013105))
_NORMAL = _Curve(
    2, 3.654152885361009, math.sqrt(math.pi / 2) * math.erfc(3.654152885361009 / math.sqrt(2))
)
