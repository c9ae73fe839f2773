import numpy as np
import pytest
from scipy import optimize, stats

from spn.stats.fitting import LAWS, Lifetimes, NoFit, Profile, estimate
from spn.stats.likelihood import LogLikelihood


def censor(law, size, seed=1):
    draw = np.random.default_rng(seed)
    lives, watched = law.rvs(size, random_state=draw), draw.uniform(0, 4 * law.mean(), size)
    return np.minimum(lives, watched), lives > watched


def as_scipy(times, flags):
    return stats.CensoredData.right_censored(times, flags)


FAMILIES = pytest.mark.parametrize(
    ("family", "law"),
    [
        ("exponential", stats.expon(scale=3)),
        ("weibull", stats.weibull_min(0.7, scale=3)),
        ("lognormal", stats.lognorm(0.8, scale=3)),
        ("gamma", stats.gamma(2.5, scale=3)),
        ("loglogistic", stats.fisk(3, scale=3)),
        ("normal", stats.norm(10, 1)),
    ],
)


@FAMILIES
def test_estimates_agree_with_scipy_in_any_unit(family, law):
    times, flags = censor(law, 200)
    fixed = {} if family == "normal" else {"floc": 0}
    expected = law.dist(*law.dist.fit(as_scipy(times, flags), **fixed)).sf(times)
    for unit in (1, 1e-9, 1e12):
        found = LAWS[family](**estimate(family, Lifetimes.of(times * unit, flags)))
        assert found.sf(times * unit) == pytest.approx(expected, abs=2e-4)


def test_phase_type_laws_are_recovered():
    found = estimate("erlang", Lifetimes.of(*censor(stats.gamma(3, scale=2), 3000)))
    assert found == {"k": 3, "mean": pytest.approx(6, rel=0.06)}
    draw = np.random.default_rng(1)
    lives = draw.exponential(np.where(draw.random(4000) < 0.7, 1, 20))
    found = estimate("hyperexponential", Lifetimes.of(np.minimum(lives, 40), lives > 40))
    assert sorted(found["rates"]) == pytest.approx([0.05, 1], rel=0.2)
    assert found["weights"][np.argmax(found["rates"])] == pytest.approx(0.7, abs=0.05)


def test_a_normal_with_negative_times_is_left_out():
    with pytest.raises(NoFit, match="negative"):
        estimate("normal", Lifetimes.of(*censor(stats.expon(), 50)))


def test_kaplan_meier_with_ties():
    times, flags = censor(stats.expon(scale=5), 100)
    data = Lifetimes.of(times.round(), flags)
    assert data.survival == pytest.approx(
        stats.ecdf(as_scipy(times.round(), flags)).sf.probabilities
    )


def test_without_censoring_the_distance_is_kolmogorovs():
    times, law = np.random.default_rng(1).exponential(size=50), stats.expon(scale=1.3)
    gaps = Lifetimes.of(times, [False] * 50).gaps(law)
    assert gaps.max() == pytest.approx(stats.ks_1samp(times, law.cdf).statistic)


def test_the_band_holds_the_true_law_and_not_a_wrong_one():
    law = stats.weibull_min(1.5)
    samples = [Lifetimes.of(*censor(law, 200, seed)) for seed in range(400)]
    assert 0.005 < np.mean([data.contradicts(law) for data in samples]) < 0.09
    assert np.mean([data.contradicts(stats.expon()) for data in samples]) > 0.8


def stopped(law, size, failures, draw):
    """A test of `size` units that ends at a given failure."""
    times = law.isf(
        np.exp(-np.cumsum(draw.exponential(size=failures) / (size - np.arange(failures))))
    )
    count = [*[1] * failures, size - failures]
    return Lifetimes.between([*times, times[-1]], [*times, np.inf], count)


def weibull_by_its_score_equation(data):
    logs, failed = np.log(data.low / data.low.max()), data.count * data.exact

    def score(shape):
        weights = data.count * np.exp(shape * logs)
        return weights @ logs / weights.sum() - 1 / shape - failed @ logs / data.failures

    shape = optimize.brentq(score, 1e-3, 1e7)
    scale = (data.count @ np.exp(shape * logs) / data.failures) ** (1 / shape) * data.low.max()
    return {"shape": shape, "scale": scale}


@pytest.mark.parametrize("shape", [0.3, 1.7, 60, 5000])
@pytest.mark.parametrize(("size", "failures"), [(20, 3), (5000, 30), (10**9, 12), (50, 50)])
def test_heavy_censoring_and_steep_shapes(shape, size, failures):
    data = stopped(stats.weibull_min(shape, scale=1e4), size, failures, np.random.default_rng(1))
    assert estimate("weibull", data) == pytest.approx(weibull_by_its_score_equation(data), 1e-4)
    for family in "lognormal", "gamma", "loglogistic":
        law = LAWS[family](**estimate(family, data))
        assert -law.logsf(data.times[-1:]) == pytest.approx(-np.log(data.levels[-1]), rel=0.7)


def test_close_failures_long_before_the_survivors():
    data = Lifetimes.between(
        [100, 100.01, 100.02, 1e4], [100, 100.01, 100.02, np.inf], [1, 2, 1, 99]
    )
    assert estimate("weibull", data) == pytest.approx(weibull_by_its_score_equation(data), 1e-5)


def test_many_times_are_condensed_without_loss():
    data = Lifetimes.of(*censor(stats.lognorm(1.5), 30_000))
    assert len(data.condensed.low) < 4000
    assert estimate("weibull", data) == pytest.approx(weibull_by_its_score_equation(data), 1e-5)


@FAMILIES
def test_all_kinds_of_censoring_agree_with_scipy(family, law):
    draw = np.random.default_rng(1)
    lives, (first, second) = law.rvs(80, draw), np.sort(law.rvs((2, 80), draw), axis=0)
    low = np.select([lives < first, lives < second], [0, first], second)
    high = np.select([lives < first, lives < second], [first, second], np.inf)
    low[:10] = high[:10] = lives[:10]
    sample = stats.CensoredData.interval_censored(np.where(low == 0, -np.inf, low), high)
    expected = law.dist.fit(sample, **{} if family == "normal" else {"floc": 0})
    data = Lifetimes.between(low, high)
    found, expected = LAWS[family](**estimate(family, data)), law.dist(*expected)
    assert found.sf(lives) == pytest.approx(expected.sf(lives), abs=2e-4)
    assert (found.mean(), found.quantile(0.1)) == pytest.approx(
        (expected.mean(), expected.ppf(0.1)), rel=2e-3
    )
    chances = np.where(low == high, expected.pdf(lives), expected.cdf(high) - expected.cdf(low))
    assert LogLikelihood(data)(found) == pytest.approx(np.log(chances).sum(), abs=1e-3)


@pytest.mark.parametrize(
    ("low", "high", "count", "reason"),
    [
        ([0, 10], [10, np.inf], [5, 95], "no spread"),
        ([0, 10, 0, 20], [10, np.inf, 20, np.inf], [9, 11, 5, 15], "no maximum"),
    ],
)
def test_inspections_that_fix_no_shape(low, high, count, reason):
    for family in "weibull", "lognormal", "gamma", "loglogistic":
        with pytest.raises(NoFit, match=reason):
            estimate(family, Lifetimes.between(low, high, count))


def test_turnbull_on_single_inspections_is_isotonic_regression():
    draw = np.random.default_rng(1)
    seen = np.sort(draw.uniform(0, 3, 300))
    failed = draw.exponential(size=300) < seen
    data = Lifetimes.between(np.where(failed, 0, seen), np.where(failed, seen, np.inf))
    assert 1 - data.survival == pytest.approx(optimize.isotonic_regression(failed).x, abs=1e-3)


@pytest.mark.slow
def test_a_wrong_law_is_rejected_by_few_failures_and_by_inspections():
    draw, law = np.random.default_rng(1), stats.weibull_min(3)
    edges = np.array([0, 0.4, 0.6, 0.8, 1, np.inf])

    def seen_once():
        lives, seen = law.rvs((2, 100), draw)
        return Lifetimes.between(
            np.where(lives < seen, 0, seen), np.where(lives < seen, seen, np.inf)
        )

    for sample in (
        seen_once,
        lambda: stopped(law, 5000, 40, draw),
        lambda: Lifetimes.between(
            edges[:-1], edges[1:], draw.multinomial(200, np.diff(law.cdf(edges)))
        ),
    ):
        samples = [sample() for _ in range(100)]
        assert np.mean([data.contradicts(law) for data in samples]) < 0.15
        assert np.mean([data.contradicts(stats.expon(scale=12)) for data in samples]) > 0.8


def test_the_interval_of_a_normal_mean_is_students():
    times = np.random.default_rng(1).normal(100, 3, 6)
    data = Lifetimes.of(times, False)
    found = Profile("normal", estimate("normal", data), data, 0.9).parameters()["mean"]
    assert found == pytest.approx(stats.t.interval(0.9, 5, times.mean(), stats.sem(times)), 1e-5)


def test_weibull_intervals_end_where_the_profile_likelihood_has_dropped():
    data = stopped(stats.weibull_min(1.7, scale=1e5), 5000, 30, np.random.default_rng(1))
    best = estimate("weibull", data)
    profile = Profile("weibull", best, data, 0.95)

    def height(shape, scale):
        law = stats.weibull_min(shape, scale=scale)
        return data.count @ np.where(data.exact, law.logpdf(data.low), law.logsf(data.low))

    def over_shapes(scale):
        return -optimize.minimize_scalar(lambda b: -height(b, scale(b)), bounds=(0.3, 6)).fun

    heights = [
        height(b, (data.count @ data.low**b / 30) ** (1 / b)) for b in profile.parameters()["shape"]
    ]
    heights += [over_shapes(lambda b, t=t: t) for t in profile.parameters()["scale"]]
    heights += [
        over_shapes(lambda b, t=t: t / (-np.log(0.9)) ** (1 / b)) for t in profile.quantile(0.1)
    ]
    drop = 15 * np.log1p(stats.t.ppf(0.975, 29) ** 2 / 29)
    assert height(**best) - np.array(heights) == pytest.approx(drop, abs=2e-3)


@pytest.mark.slow
def test_intervals_cover_with_five_failures():
    draw, hits = np.random.default_rng(1), []
    for _ in range(80):
        data = stopped(stats.weibull_min(2, scale=50), 200, 5, draw)
        found = Profile("weibull", estimate("weibull", data), data, 0.8).parameters()
        hits.append([found[k][0] < true < found[k][1] for k, true in (("shape", 2), ("scale", 50))])
    assert np.mean(hits, axis=0) == pytest.approx(0.8, abs=0.16)


def test_intervals_of_a_mixture_far_apart_are_those_of_its_parts():
    draw = np.random.default_rng(1)
    fast, slow = draw.exponential(1, 300), draw.exponential(1e5, 100)
    data = Lifetimes.of(np.append(fast, slow), False)
    found = Profile("hyperexponential", estimate("hyperexponential", data), data, 0.95).parameters()
    for interval, part in zip(found["rates"], (fast, slow), strict=True):
        assert interval == pytest.approx(stats.gamma(len(part)).interval(0.95) / part.sum(), 0.03)
    assert found["weights"][0] == pytest.approx(stats.beta(300.5, 100.5).interval(0.95), abs=0.01)
