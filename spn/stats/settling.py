"""Rules that say how many leading values of a series to drop as its warm-up.

Each gives the curve that it looks at and its cut-off, which is None if the series never settles.
Where a rule is meant to be judged by eye, the second half of the series stands for "settled".
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spn.stats.intervals import Floats

_NEAR = 0.05


class Finding(NamedTuple):
    at: Floats
    curve: Floats
    cut: int | None


def _first(holds: NDArray[np.bool_]) -> int | None:
    return int(holds.argmax()) if holds.any() else None


def _along(curve: Floats, cut: int | None) -> Finding:
    return Finding(np.arange(curve.size, dtype=float), curve, cut)


def _means_of_the_rest(x: Floats) -> Floats:
    return np.asarray(np.cumsum(x[::-1])[::-1] / np.arange(x.size, 0, -1))


def _late(x: Floats) -> Floats:
    return x[x.size // 2 :]


def truncation(x: Floats) -> Finding:
    """Drop values until the next is neither the least nor the greatest of the rest."""
    least, greatest = (f.accumulate(x[::-1])[::-1] for f in (np.minimum, np.maximum))
    return _along(x, _first((least < x) & (x < greatest)))


def deletion(x: Floats) -> Finding:
    """The relative change of the mean on dropping l values. The knee is at 95% of its plateau."""
    means = _means_of_the_rest(x)[: x.size // 2 + 1]
    change = (means - means[0]) / (abs(means[0]) or 1)
    plateau = float(np.median(_late(change)))
    return _along(change, _first(change * np.sign(plateau) >= (1 - _NEAR) * abs(plateau)))


def cumulative_average(x: Floats) -> Finding:
    """Until the mean so far stays within 5% of the settled level."""
    curve, level = np.cumsum(x) / np.arange(1, x.size + 1), _late(x).mean()
    near = np.abs(curve - level) <= _NEAR * abs(level)
    return _along(curve, _first(np.logical_and.accumulate(near[::-1])[::-1]))


def moving_average(x: Floats, w: int) -> Finding:
    """Welch's, over 2w + 1 values and fewer at the start, until it is within its settled range."""
    sums, i = np.concatenate([[0], np.cumsum(x)]), np.arange(x.size - w)
    reach = np.minimum(i, w)
    curve = (sums[i + reach + 1] - sums[i - reach]) / (2 * reach + 1)
    return _along(curve, _first((curve >= _late(curve).min()) & (curve <= _late(curve).max())))


def regression_slope(x: Floats, width: int) -> Finding:
    """Of a line through the next `width` values, until it is no steeper than when settled."""
    steps = np.arange(width) - (width - 1) / 2
    curve = sliding_window_view(x, width) @ steps / (steps @ steps)
    return _along(curve, _first(np.abs(curve) <= np.abs(_late(curve)).max()))


def batch_variance(x: Floats) -> Finding:
    """The variance of batch means by batch size, which falls once one batch holds the warm-up."""
    sizes = np.arange(1, x.size // 4 + 1)
    curve = np.array([_batch_means(x, int(size)).var(ddof=1) for size in sizes])
    return Finding(sizes.astype(float), curve, int(sizes[curve.argmax()]))


def mser(x: Floats, size: int = 5) -> Finding:
    """The squared standard error of the batch means that are left, as if independent, until its
    least. A least at the end of the first half means that the series is too short."""
    means = _batch_means(x, size)
    means = means - _late(means).mean()
    variances = _means_of_the_rest(means * means) - _means_of_the_rest(means) ** 2
    curve = (variances / np.arange(means.size, 0, -1))[: means.size // 2 + 1]
    best = int(curve.argmin())
    cut = best * size if best < curve.size - 1 else None
    return Finding(np.arange(curve.size, dtype=float) * size, curve, cut)


def _batch_means(x: Floats, size: int) -> Floats:
    return np.asarray(x[: x.size // size * size].reshape(-1, size).mean(axis=1))


def transient_end(replications: Floats, shortest: float = 1, errors: float = 3.7) -> int:
    """The end of the last of the stretches 0–1, 1–2, 2–4, … that differs from the second half by
    so many standard `errors`. It takes one row per replication, and no stretch below `shortest`."""
    count, length = replications.shape
    settled, end = replications[:, length // 2 :].mean(axis=1), length // 2
    while end - end // 2 >= max(shortest, 1):
        gaps = replications[:, end // 2 : end].mean(axis=1) - settled
        noise = errors * (1 + 8 / count) * gaps.std(ddof=1) / np.sqrt(count)
        if abs(gaps.mean()) > noise + 1e-9 * np.abs(replications).max():
            return int(end)
        end //= 2
    return 0
