"""The period, uniformity and independence of a textbook generator."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from spn.diagnostics.periods import period
from spn.errors import UsageError
from spn.generators import generator
from spn.stats.randomness import LEAST, Check, Floats, battery

_MOST, _SHOWN = 10_000_000, 16


@dataclass(frozen=True)
class Assessment:
    spec: str
    seed: int
    modulus: int
    first: list[int]
    period: int | None
    uniforms: Floats
    checks: list[Check]

    @property
    def failures(self) -> list[str]:
        repeats = self.period is not None and self.period < len(self.uniforms)
        return ["period"] * repeats + [check.name for check in self.checks if not check.passed]


def assess(spec: str, seed: int, count: int) -> Assessment:
    if not LEAST <= count <= _MOST:
        raise UsageError(f"--count must be from {LEAST} to {_MOST}")
    source = generator(spec, seed)
    first, uniforms = list(islice(source.integers(), _SHOWN)), np.fromiter(source, float, count)
    return Assessment(spec, seed, source.m, first, period(source), uniforms, battery(uniforms))
