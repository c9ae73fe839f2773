"""Prints how often the 95% intervals of a Weibull fit hold the true values. It takes minutes."""

import contextlib

import numpy as np
from scipy import stats

from spn.stats.fitting import Lifetimes, NoFit, Profile, estimate

LAW, DRAW = stats.weibull_min(1.7, scale=1000), np.random.default_rng(7)


def ended(times, end, size):
    count = [*[1] * len(times), size - len(times)]
    return Lifetimes.between([*times, end], [*times, np.inf], count)


def at_failure(size, failures):
    hazards = np.cumsum(DRAW.exponential(size=failures) / (size - np.arange(failures)))
    times = LAW.isf(np.exp(-hazards))
    return ended(times, times[-1], size)


def at_time(size, failures):
    times = LAW.ppf(DRAW.random(DRAW.binomial(size, failures / size)) * failures / size)
    return ended(times, LAW.ppf(failures / size), size)


def five_inspections(size, failures):
    edges = np.append(np.linspace(0, LAW.ppf(failures / size), 6), np.inf)
    return Lifetimes.between(edges[:-1], edges[1:], DRAW.multinomial(size, np.diff(LAW.cdf(edges))))


def inspected_once(size):
    lives, seen = LAW.rvs((2, size), random_state=DRAW)
    return Lifetimes.between(np.where(lives < seen, 0, seen), np.where(lives < seen, seen, np.inf))


def hits(data):
    profile = Profile("weibull", estimate("weibull", data), data, 0.95)
    intervals = *profile.parameters().values(), profile.quantile(0.1)
    truths = 1.7, 1000, LAW.ppf(0.1)
    return [low <= true <= high for (low, high), true in zip(intervals, truths, strict=True)]


if __name__ == "__main__":
    for sample, *sizes in [
        (at_failure, 5, 5),
        (at_failure, 20, 3),
        (at_failure, 100, 5),
        (at_failure, 100, 10),
        (at_time, 1000, 8),
        (at_time, 5000, 30),
        (five_inspections, 50, 15),
        (inspected_once, 50),
    ]:
        rows = []
        for _ in range(1000):
            with contextlib.suppress(NoFit):
                rows.append(hits(sample(*sizes)))
        print(sample.__name__, sizes, (100 * np.mean(rows, axis=0)).round(1), flush=True)
