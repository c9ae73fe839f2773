"""The period of a generator: from number theory where it applies, else by a bounded search."""

import math
from collections.abc import Callable
from typing import Any

from spn.generators import Combined, Congruential, Generator, LaggedFibonacci, Tausworthe

_SEARCH = 500_000  # steps that a search for a cycle or a factor may take


def period(source: Generator) -> int | None:
    """The length of the cycle of states that the seed leads to; None if it is not found."""
    match source:
        case Congruential(a, c, m, seed):
            return _congruential(a, c, m, seed)
        case Tausworthe(r, q, bits, seed):
            cycle = _trinomial_order(r, q) or _cycle(seed, lambda x: source.shifted(x, 1) % 2**q)
            return cycle and cycle // math.gcd(cycle, bits)
        case LaggedFibonacci(j, k, m):
            if k > 2 and m.bit_count() == 1 and _trinomial_order(j, k) == 2**k - 1:
                return ((1 << k) - 1) * m // 2
            return _cycle(source.start, source.step)
        case Combined(parts):
            return math.lcm(*(period(part) or 0 for part in parts)) or None
    return None


def _congruential(a: int, c: int, m: int, seed: int) -> int | None:
    """The period divides m·φ(m), and the cycle is reached within log₂ m steps."""

    def after(steps: int) -> int:
        series = steps if a == 1 else (pow(a, steps, m * (a - 1)) - 1) // (a - 1)
        return (pow(a, steps, m) * seed + c * series) % m

    primes = _prime_factors(m)
    more = _prime_factors(*(p - 1 for p in primes or ()))
    if primes is None or more is None:
        return None
    multiple, lead = m**2 * math.prod(p - 1 for p in primes), m.bit_length()
    return _least(multiple, primes | more, lambda n: after(lead + n) == after(lead))


def _cycle(state: Any, step: Callable[[Any], Any]) -> int | None:
    """The steps until a reversible recurrence is back at `state`, if they are few enough."""
    current = state
    for count in range(1, _SEARCH + 1):
        if (current := step(current)) == state:
            return count
    return None


def _least(multiple: int, primes: set[int], repeats: Callable[[int], bool]) -> int:
    """The period, given a multiple of it and that multiple's prime factors."""
    for prime in primes:
        while multiple % prime == 0 and repeats(multiple // prime):
            multiple //= prime
    return multiple


def _power_of_x(n: int, r: int, q: int) -> int:
    """xⁿ mod x^q + x^r + 1 over GF(2), with the coefficients as bits."""
    r, power = min(r, q - r), 1  # the reciprocal trinomial has the same order, and reduces faster
    for bit in f"{n:b}":
        power = int(f"{power:b}", 4) << int(bit)  # squaring spreads the bits out
        while high := power >> q:
            power = (power % 2**q) ^ high ^ (high << r)
    return power


def _irreducible(r: int, q: int) -> bool:
    """Rabin's test. The cycles of such a recurrence all have one length."""

    def coprime(f: int, g: int) -> bool:
        while g:
            while (excess := f.bit_length() - g.bit_length()) >= 0:
                f ^= g << excess
            f, g = g, f
        return f == 1

    trinomial = 1 << q | 1 << min(r, q - r) | 1
    return _power_of_x(2**q, r, q) == 2 and all(
        coprime(trinomial, _power_of_x(2 ** (q // p), r, q) ^ 2) for p in _prime_factors(q) or ()
    )


def _trinomial_order(r: int, q: int) -> int | None:
    """The period of every nonzero sequence of bits bₙ = bₙ₋ᵣ xor bₙ₋q, if theory gives one."""
    primes = _prime_factors(2**q - 1) if _irreducible(r, q) else None
    return _least(2**q - 1, primes, lambda n: _power_of_x(n, r, q) == 1) if primes else None


def _prime_factors(*numbers: int) -> set[int] | None:
    """By Pollard's rho; None if that takes too long."""
    primes, left = set(), [n for n in numbers if n > 1]
    while left:
        n = left.pop()
        if _prime(n):
            primes.add(n)
        elif factor := next((p for p in range(2, 1000) if n % p == 0), None) or _rho(n):
            left += [factor, n // factor]
        else:
            return None
    return primes


def _rho(n: int) -> int | None:
    slow, fast, c = 2, 2, 1
    for _ in range(_SEARCH * 64 // max(64, n.bit_length())):
        slow, fast = (slow**2 + c) % n, ((fast**2 + c) ** 2 + c) % n
        if (factor := math.gcd(slow - fast, n)) == n:
            slow, fast, c = 2, 2, c + 1
        elif factor > 1:
            return factor
    return None


def _prime(n: int) -> bool:
    """Miller and Rabin's test."""
    twos = ((n - 1) & (1 - n)).bit_length() - 1
    for base in (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41):
        if n % base == 0:
            return n == base
        x = pow(base, (n - 1) >> twos, n)
        if x != 1 and all(pow(x, 2**i, n) != n - 1 for i in range(twos)):
            return False
    return True
