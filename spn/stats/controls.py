"""Control variates: take from each observation what quantities of known mean 0 predict of it."""

import math

import numpy as np

from spn.stats.intervals import Floats

_PER_CONTROL = 4  # observations needed for each coefficient


def standard_scores(controls: Floats) -> Floats:
    """How many standard errors the mean of each column is from 0."""
    error = controls.std(axis=0, ddof=1) / math.sqrt(len(controls))
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(np.abs(controls.mean(axis=0)) / error, posinf=np.inf))


def coefficients(values: Floats, controls: Floats) -> Floats:
    """For each observation, the least-squares coefficients from all the others.

    So they bring no bias, and the spread that they leave includes their own error. A control gets 0
    if its mean is far from 0 or one observation has much of its variance: what it depends on has
    then happened too seldom.
    """
    count, found = len(values), np.zeros_like(controls)
    if count <= 2 * _PER_CONTROL:
        return found
    controls = np.where(np.isfinite(controls).all(axis=0), controls, 0)
    centred = controls - controls.mean(axis=0)
    size, peak = np.sqrt((centred * centred).sum(axis=0)), np.abs(centred).max(axis=0)
    sound = (peak * peak < max(0.25, 8 / count) * size * size) & (standard_scores(controls) < 6)
    used = np.flatnonzero(sound)[: count // _PER_CONTROL]
    x, y = centred[:, used] / size[used], values - values.mean()
    influence = x @ np.linalg.pinv(x.T @ x, 1e-10, hermitian=True)
    slopes, leverage = y @ influence, (influence * x).sum(axis=1) + 1 / count
    deleted_residuals = (y - x @ slopes) / np.maximum(1 - leverage, 1e-3)
    found[:, used] = (slopes - influence * deleted_residuals[:, None]) / size[used]
    return found
