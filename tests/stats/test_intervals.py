import numpy as np
import pytest
from scipy import stats

import spn
from spn.stats import intervals, series, summaries


def test_the_student_interval_of_the_textbook_sample():
    sample = np.array([1.05, 6.44, 2.65, 0.80, 1.51, 0.55, 2.28, 2.82, 0.41, 1.31])
    assert intervals.student(sample, 0.95) == pytest.approx(1.27, abs=0.005)
    sd, _ = summaries.standard_deviation(sample, 0.95)
    assert sd == pytest.approx(1.78, abs=0.005)


def test_the_time_average_of_the_textbook_path():
    model = spn.parse("place Q = 2  transition T: Q -> after trace([1])  metric average{#Q}")
    assert spn.transient(model, 4).results[0].value == 1.25


@pytest.mark.parametrize("df", [1, 2, 3, 16, 29, 30, 127, 1023])
@pytest.mark.parametrize("confidence", [0.8, 0.95, 0.999])
def test_student_quantiles(df, confidence):
    expected = stats.t.ppf((1 + confidence) / 2, df)
    assert intervals.student_quantile(confidence, df) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("n", [10, 100, 1000])
def test_proportions_keep_their_level_at_every_p(n):
    lows, highs = np.array([intervals.proportion(k, n, 0.95) for k in range(n + 1)]).T
    for p in [*np.geomspace(1e-5, 0.5, 200), 0.001, 0.999]:
        assert stats.binom.pmf(np.flatnonzero((lows <= p) & (p <= highs)), n, p).sum() > 0.945


def test_the_skew_correction_mends_the_short_side():
    samples = np.random.default_rng(1).lognormal(0, 1, (4000, 64)) - np.exp(0.5)
    plain = np.mean([x.mean() + intervals.student(x, 0.95) < 0 for x in samples])
    mended = np.mean([x.mean() + intervals.margins(x, 0.95)[1] < 0 for x in samples])
    assert 0.025 < mended < plain - 0.01


def test_autocorrelation_of_a_known_process():
    noise = np.random.default_rng(1).normal(size=(16, 5001))
    assert series.autocorrelation(noise[:, 1:] + noise[:, :-1]) == pytest.approx(0.5, abs=0.02)


def test_the_initial_transient_is_found_only_where_there_is_one():
    noise = np.random.default_rng(1).normal(size=(200, 16, 48))
    assert sum(series.initial_transient(x, 1e-4) > 0 for x in noise) <= 2
    assert all(5 <= series.initial_transient(x + 5 * (np.arange(48) < 5), 1e-4) <= 9 for x in noise)
    assert series.initial_transient(noise[0] + np.arange(48), 1e-4) > 24
