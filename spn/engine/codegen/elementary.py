"""exp, log and sine as plain arithmetic, good to a few units in the last place.

A loop that calls the C library's cannot use vector instructions; one that holds these can.
"""

import math
from collections.abc import Sequence

from spn.engine.codegen.ir import Int, Real, libm, maximum, minimum, select

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # k × the first is exact
_ROUNDER = 1.5 * 2.0**52  # a sum with it holds the nearest whole number in its lowest bits
_ROUNDER_BITS, _ROOT_HALF_BITS = 0x4338000000000000, 0x3FE6A09E667F3BCD


def exp(x: Real) -> Real:
    """2ᵏ eʳ, with |r| at most ln 2 / 2."""
    held = minimum(Real(720), maximum(Real(-760), x))
    rounded = _fused(held, Real(1 / math.log(2)), Real(_ROUNDER))
    k = rounded - _ROUNDER
    r = _fused(k, Real(-_LN2_LOW), _fused(k, Real(-_LN2_HIGH), held))
    series = _polynomial(r, [1 / math.factorial(n) for n in range(14)])
    # 2ᵏ comes as two factors, since it may be out of range where the result is not.
    both = rounded.as_int() - (_ROUNDER_BITS - 2 * 1023)
    half = both >> 1
    return series * (half << 52).as_real() * ((both - half) << 52).as_real()


def log(x: Real) -> Real:
    tiny = x < 2.0**-1022
    value = ordinary_log(select(tiny, x * 2.0**54, x), select(tiny, Real(54), 0))
    special = select(x.eq(0), Real(-math.inf), select(x > 0, x, math.nan))
    return select((x > 0) & (x < math.inf), value, special)


def ordinary_log(x: Real, halvings: Real | float = 0) -> Real:
    """For a finite x of at least 2⁻¹⁰²², after `halvings`: k ln 2 + log m, with m between √½ and
    √2, by the series of artanh."""
    bits = x.as_int()
    biased = (bits + ((1023 << 52) - _ROOT_HALF_BITS)) >> 52
    m = (bits - ((biased - 1023) << 52)).as_real()
    k = (biased + Int(_ROUNDER_BITS)).as_real() - (halvings + (_ROUNDER + 1023))
    s = (m - 1) / (m + 1)
    return _fused(k, Real(math.log(2)), s * _polynomial(s * s, [2 / n for n in range(1, 21, 2)]))


def small_sine(x: Real) -> Real:
    """For |x| up to π/4."""
    return x * _polynomial(x * x, [(-1) ** n / math.factorial(2 * n + 1) for n in range(8)])


def _fused(a: Real, b: Real, c: Real) -> Real:
    """a × b + c, in one instruction where the processor has it."""
    return libm("fmuladd", a, b, c)


def _polynomial(x: Real, coefficients: Sequence[float]) -> Real:
    """By Estrin's scheme, whose steps need not wait for each other as Horner's do."""
    terms = list(map(Real, coefficients))
    while len(terms) > 1:
        pairs = (terms[i : i + 2] for i in range(0, len(terms), 2))
        terms, x = [_fused(pair[1], x, pair[0]) if pair[1:] else pair[0] for pair in pairs], x * x
    return terms[0]
