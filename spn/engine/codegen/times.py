"""Time as the sum of two doubles, so that a microsecond still counts after 10¹² hours."""

from __future__ import annotations

from decimal import Decimal
from typing import NamedTuple

from spn.engine.codegen.ir import Bool, Int, Real, select
from spn.engine.codegen.memory import Array


class Time(NamedTuple):
    hi: Real
    lo: Real

    def after(self, delay: Real, rest: Real | None = None) -> Time:
        """This time plus `delay`, plus a `rest` too small for `delay` to hold."""
        total, lost = _two_sum(self.hi, delay)
        lo = lost + self.lo if rest is None else lost + self.lo + rest
        hi = total + lo
        return Time(hi, lo - (hi - total))

    def about(self, delay: Real) -> Time:
        """Like `after` and quicker, but the last bits of `delay` may be lost."""
        rest = delay + self.lo
        hi = self.hi + rest
        return Time(hi, rest - (hi - self.hi))

    def since(self, earlier: Time) -> Real:
        return (self.hi - earlier.hi) + (self.lo - earlier.lo)

    def unless(self, condition: Bool, other: Time) -> Time:
        return Time(select(condition, other.hi, self.hi), select(condition, other.lo, self.lo))


def _two_sum(a: Real, b: Real) -> Time:
    """Knuth's: the rounded sum, and what the rounding lost."""
    total = a + b
    part = total - a
    return Time(total, (a - (total - part)) + (b - part))


def lost_in_binary(value: float) -> float:
    """What a decimal constant lost. With it, any number of 0.1 add up as tenths."""
    return float(Decimal(repr(value)) - Decimal(value))


def zero() -> Time:
    return Time(Real(0), Real(0))


class Times:
    def __init__(self, length: int = 1) -> None:
        self.words = Array(Real, 2 * length)

    def __getitem__(self, index: Int | int) -> Time:
        return Time(self.words[index * 2], self.words[index * 2 + 1])

    def __setitem__(self, index: Int | int, time: Time) -> None:
        self.words[index * 2], self.words[index * 2 + 1] = time
