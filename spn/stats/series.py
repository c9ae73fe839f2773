"""Tests on output series. Each takes one row per independent stream, in order of time."""

import math

import numpy as np

from spn.stats.intervals import Floats, normal_quantile


def regroup(rows: Floats, count: int) -> Floats:
    """Sums of neighbours along the second axis, in `count` groups of nearly equal length."""
    count = max(1, min(count, rows.shape[1]))
    if rows.shape[1] % count == 0 and rows.ndim > 2:  # several times as fast on wide rows
        shape = len(rows), count, rows.shape[1] // count, *rows.shape[2:]
        return np.asarray(rows.reshape(shape).sum(axis=2))
    return np.add.reduceat(rows, np.arange(count) * rows.shape[1] // count, axis=1)


def _standardised(series: Floats) -> Floats:
    centred = series - series.mean()
    return np.asarray(centred / (np.abs(centred).max() or 1.0))


def autocorrelation(series: Floats) -> float:
    """The correlation of each value with the next in its stream."""
    x = _standardised(series)
    variance = float((x * x).mean())
    return float((x[:, 1:] * x[:, :-1]).mean()) / variance if variance and x.shape[1] > 1 else 0.0


def f_statistic(series: Floats) -> float:
    """Fisher's F: near 1 if the streams differ no more than their own variation explains."""
    x = _standardised(series)
    if min(x.shape) < 2:
        return 1.0
    between = float(x.shape[1] * x.mean(axis=1).var(ddof=1))
    return between / (float(x.var(axis=1, ddof=1).mean()) + 1e-30)


def initial_transient(series: Floats, false_alarm: float) -> int:
    """How many leading values differ from the rest, in all streams together.

    Leading stretches of 1, 2, 4, … values are tested and dropped until none stands out. Past half
    of the series the search ends, and the series is still drifting.
    """
    streams, length = series.shape
    threshold = normal_quantile(1 - false_alarm / max(1, math.log2(length)))
    r = min(max(autocorrelation(series[:, length // 2 :]), 0), 0.8)
    cut = 0
    while cut <= length // 2 and length - cut >= 8:
        x = _standardised(series[:, cut:])
        n = x.shape[1]
        heads = 1 << np.arange(int(math.log2(n)))
        sums = np.cumsum(x.sum(axis=0))[heads - 1]
        inflation = np.minimum(heads, (1 + r) / (1 - r))
        spread = np.sqrt(streams * heads * (1 - heads / n) * inflation * (x * x).mean())
        outstanding = heads[np.abs(sums) > threshold * spread]
        if not outstanding.size:
            break
        cut += int(outstanding[0])
    return cut
