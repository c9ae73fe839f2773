import numpy as np
import pytest

from spn.stats import settling


@pytest.mark.parametrize(
    ("values", "cut"),
    [
        ([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 10, 9, 10, 11, 10, 9], 9),
        # The rule is fooled here: 4 is already neither the least nor the greatest of the rest.
        ([11, 4, 2, 6, 5, 7, 10, 9, 10, 9, 10, 9, 10], 1),
        ([1, 2, 3, 4], None),
    ],
)
def test_truncation_rule(values, cut):
    assert settling.truncation(np.array(values, float)).cut == cut


def ramp(length=400, end=50):
    """Rises from 0 to 10, and then stays there with a little noise."""
    noise = np.random.default_rng(1).normal(0, 0.05, length)
    return 10 * np.minimum(np.arange(length) / end, 1) + noise


@pytest.mark.parametrize(
    "rule",
    [
        settling.truncation,
        settling.deletion,
        settling.mser,
        lambda x: settling.moving_average(x, 3),
        lambda x: settling.regression_slope(x, 10),
    ],
)
def test_rules_find_the_end_of_a_ramp(rule):
    assert 35 <= rule(ramp()).cut <= 80
    assert rule(20 - ramp()).cut == rule(ramp()).cut


def test_cumulative_average_lags():
    # The ramp lacks 255 in all, which is 5% of the level after 510 values.
    assert settling.cumulative_average(ramp(2000)).cut == pytest.approx(510, abs=8)
    assert settling.cumulative_average(ramp(400)).cut is None


def test_welch_shrinks_its_window_at_the_start():
    curve = settling.moving_average(np.array([1.0, 2, 6, 3, 8, 2, 1]), 2).curve
    assert curve == pytest.approx([1, 9 / 3, 20 / 5, 21 / 5, 20 / 5])


def test_variance_of_batch_means_falls_past_the_warm_up():
    x = np.repeat([0.0, 1.0], [24, 216])
    finding = settling.batch_variance(x)
    assert 24 <= finding.cut <= 27
    assert finding.curve[23] == pytest.approx(np.var([0] + [1] * 9, ddof=1))


def test_mser_refuses_a_series_that_still_rises():
    assert settling.mser(np.arange(200.0)).cut is None


def test_differing_stretch():
    noise = np.random.default_rng(2).normal(size=(200, 256))
    assert settling.transient_end(noise) == 0
    assert settling.transient_end(noise + (np.arange(256) < 13)) == 16
    assert settling.transient_end(noise + (np.arange(256) < 13), shortest=16) == 0
