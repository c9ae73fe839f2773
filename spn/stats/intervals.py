"""Confidence intervals for means and proportions."""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@lru_cache(maxsize=64)
def normal_quantile(confidence: float) -> float:
    """z such that ±z holds `confidence` of a standard normal."""
    return -NormalDist().inv_cdf((1 - confidence) / 2)


@lru_cache(maxsize=256)
def student_quantile(confidence: float, df: int) -> float:
    """Worked out here, as the import of SciPy would double the time of a short run."""
    if df < 30:
        low, high = 0.0, math.pi / 2
        while low < (angle := (low + high) / 2) < high:
            low, high = (angle, high) if _within(angle, df) < confidence else (low, angle)
        return math.sqrt(df) * math.tan(angle) if df > 0 else math.nan
    # Fisher's expansion is good to six digits here.
    z = normal_quantile(confidence)
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return z + sum(term / df**power for power, term in enumerate(terms, 1))


def _within(angle: float, df: int) -> float:
    """The chance that Student's variate lies within ±√df·tan(angle): a finite series."""
    odd, cosine = df % 2, math.cos(angle)
    term, total = cosine**odd, 0.0
    for power in range(odd, df - 1, 2):
        total += term
        term *= cosine * cosine * (power + 1) / (power + 2)
    total *= math.sin(angle)
    return (angle + total) / (math.pi / 2) if odd else total


def student(samples: Floats, confidence: float) -> float:
    """The half-width t·S/√n for the mean of independent `samples`."""
    n = samples.size
    size = float(np.abs(samples).max()) or 1.0  # squares of 1e-200 would vanish
    return (
        student_quantile(confidence, n - 1)
        * size
        * float((samples / size).std(ddof=1))
        / math.sqrt(n)
    )


def margins(samples: Floats, confidence: float) -> tuple[float, float]:
    """How far the interval reaches below and above the mean of independent `samples`.

    A skewed sample tends to have a low variance just when its mean is low, so the interval is
    stretched towards the long tail (Willink's correction, as in Skart). The other side is left
    as Student's, since skew measured on a small sample is itself uncertain.
    """
    n, scores = samples.size, samples - samples.sum() / samples.size
    if n < 16 or not (size := float(np.abs(scores).max())):
        return (half := student(samples, confidence)), half
    scores /= size
    squares = scores * scores
    variance, t = float(squares.sum()) / n, student_quantile(confidence, n - 1)
    half = t * size * math.sqrt(variance / (n - 1))
    skew = float((squares * scores).sum()) / n / variance**1.5
    beta = min(abs(skew) / (6 * n**0.5), 0.07)
    stretch = (1 - math.cbrt(1 - 6 * beta * (t + beta))) / (2 * beta * t) if beta > 1e-9 else 1
    return (half, half * stretch) if skew > 0 else (half * stretch, half)


def proportion(successes: float, trials: float, confidence: float) -> tuple[float, float]:
    """Wilson's interval with a continuity correction, which keeps its level near 0 and 1."""
    z = normal_quantile(confidence)

    def limit(count: float, sign: int) -> float:
        spread = z * math.sqrt(z * z / 4 + count * (1 - count / trials))
        return (count + z * z / 2 + sign * spread) / (trials + z * z)

    low = limit(successes - 0.5, -1) if successes > 0 else 0.0
    return low, limit(successes + 0.5, 1) if successes < trials else 1.0
