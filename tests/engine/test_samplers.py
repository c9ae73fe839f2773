"""Each sampler, in the kernel and in the stepper, against SciPy."""

import math

import numpy as np
import pytest
from scipy import stats

import spn
from spn.engine.codegen import elementary, ir
from spn.engine.codegen.ir import Bool, Int, Real
from spn.engine.codegen.jit import ENTRY, Code
from spn.engine.codegen.memory import Array, Constants
from spn.engine.codegen.shapes import Row
from spn.engine.core import Core
from spn.engine.kernel import run
from spn.engine.programs.sample import Samples
from spn.engine.random import Random
from spn.engine.schedules.buffers import LifetimeBuffers
from spn.model.expressions import Var

FALSE_ALARM = 1e-5  # for each of some 170 tests
SIGMA = math.sqrt(math.log(1.25))


def mixed(*pairs):
    return lambda x: sum(weight * law.cdf(x) for weight, law in pairs)


CONTINUOUS = {
    "exponential(rate = 2)": stats.expon(scale=0.5).cdf,
    "exp(mean = 2)": stats.expon(scale=2).cdf,
    "uniform(1, 4)": stats.uniform(1, 3).cdf,
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4).cdf,
    "triangular(1, 1, 5)": stats.triang(0, 1, 4).cdf,
    "normal(1, 3)": stats.norm(1, 3).cdf,
    "lognormal(mean = 8, sd = 4)": stats.lognorm(SIGMA, scale=8 / math.sqrt(1.25)).cdf,
    "lognormal(mu = -0.2, sigma = 0.5)": stats.lognorm(0.5, scale=math.exp(-0.2)).cdf,
    "weibull(shape = 0.7, scale = 3)": stats.weibull_min(0.7, scale=3).cdf,
    "weibull(shape = 2, mean = 3)": stats.weibull_min(2, scale=6 / math.sqrt(math.pi)).cdf,
    "erlang(k = 3, rate = 2)": stats.erlang(3, scale=0.5).cdf,
    "erlang(k = 50, mean = 5)": stats.erlang(50, scale=0.1).cdf,
    "gamma(shape = 0.3, scale = 2)": stats.gamma(0.3, scale=2).cdf,
    "gamma(shape = 2.5, rate = 2)": stats.gamma(2.5, scale=0.5).cdf,
    "gamma(shape = 1, mean = 2)": stats.expon(scale=2).cdf,
    "chisquare(3)": stats.chi2(3).cdf,
    "hyperexponential(rates = [1, 9], weights = [0.2, 0.8])": mixed(
        (0.2, stats.expon()), (0.8, stats.expon(scale=1 / 9))
    ),
    "hypoexponential(rates = [1, 2])": mixed((2, stats.expon()), (-1, stats.expon(scale=0.5))),
    "pareto(shape = 1.5, scale = 2)": stats.pareto(1.5, scale=2).cdf,
    "beta(0.5, 3)": stats.beta(0.5, 3).cdf,
    "logistic(1, 2)": stats.logistic(1, 2).cdf,
    "gumbel(1, 2)": stats.gumbel_r(1, 2).cdf,
    "mixture(of = [normal(0, 1), uniform(2, 3)], weights = [1, 3])": mixed(
        (0.25, stats.norm()), (0.75, stats.uniform(2, 1))
    ),
    "convolution(of = [uniform(0, 1), uniform(0, 1)])": stats.triang(0.5, 0, 2).cdf,
    "truncated(normal(0, 1), min = -1, max = 2)": stats.truncnorm(-1, 2).cdf,
    "truncated(normal(0, 1), min = 9)": stats.truncnorm(9, np.inf).cdf,
    "truncated(convolution(of = [normal(0, 3), normal(0, 4)]), max = 0)": stats.truncnorm(
        -np.inf, 0, scale=5
    ).cdf,
    "density(6*x*(1-x), min = 0, max = 1)": stats.beta(2, 2).cdf,
    "density(exp(-x), min = 0, max = 9)": stats.truncexpon(9).cdf,
    "scipy.fisk(c = 3, scale = 10)": stats.fisk(3, scale=10).cdf,
    "scipy.t(df = 2, loc = 5)": stats.t(2, 5).cdf,
    "scipy.exponnorm(K = 2)": stats.exponnorm(2).cdf,
}
DISCRETE = {
    "bernoulli(0.3)": stats.bernoulli(0.3),
    "binomial(7, 0.3)": stats.binom(7, 0.3),
    "binomial(5000, 0.02)": stats.binom(5000, 0.02),
    "poisson(3)": stats.poisson(3),
    "poisson(700)": stats.poisson(700),
    "geometric(0.2)": stats.geom(0.2),
    "pascal(3, 0.4)": stats.nbinom(3, 0.4, loc=3),
    "discrete(values = [1, 4, 6], weights = [2, 3, 5])": stats.rv_discrete(
        values=([1, 4, 6], [0.2, 0.3, 0.5])
    ),
    "empirical([3, 1, 3, 7])": stats.rv_discrete(values=([1, 3, 7], [0.25, 0.5, 0.25])),
    "scipy.hypergeom(M = 20, n = 7, N = 12)": stats.hypergeom(20, 7, 12),
    "scipy.skellam(mu1 = 3, mu2 = 5)": stats.skellam(3, 5),
}


def from_kernel(clause, keyed=False):
    kernel = Samples(spn.parse(f"random X = {clause}"), [], [Var(0)], keyed)
    buffer, parts = kernel.stream(np.random.SeedSequence(1)), []
    for _ in range(4):
        kernel.ask(buffer, 1, kernel.room)
        parts.append(kernel.readings()["kept"].of(run(kernel.code, buffer)).copy())
    return np.concatenate(parts)


def from_keyed_kernel(clause):
    return from_kernel(clause, keyed=True)


def from_stocks(clause, count=100_000):
    model = spn.parse(f"random X = {clause}")
    variate = model.variables[0].initial.variate
    with ir.Unit() as unit:
        core, out = Core(model), Array(Real, count)
        stocks = LifetimeBuffers(core, [variate])
        if variate not in stocks:
            pytest.skip("drawn on demand")
        return filled(unit, core.random, out, lambda _: stocks.take(Row(), [variate]).value)


def from_stepper(clause):
    model = spn.parse(f"random X = {clause}")
    return np.array([spn.trace(model, 0, seed=seed)[0].state["X"] for seed in range(400)])


SOURCES = pytest.mark.parametrize(
    "source", [from_kernel, from_keyed_kernel, from_stocks, from_stepper]
)


@pytest.mark.slow
@SOURCES
@pytest.mark.parametrize("clause", CONTINUOUS)
def test_continuous(clause, source):
    assert stats.kstest(source(clause), CONTINUOUS[clause]).pvalue > FALSE_ALARM


@SOURCES
@pytest.mark.parametrize("clause", DISCRETE)
def test_discrete(clause, source):
    law, (values, counts) = DISCRETE[clause], np.unique(source(clause), return_counts=True)
    # Spreading each atom evenly over its probability makes a right sample exactly uniform.
    mass, upper = np.repeat(law.pmf(values), counts), np.repeat(law.cdf(values), counts)
    assert mass.min() > 0
    spread = upper - mass * np.random.default_rng(0).random(mass.size)
    assert stats.kstest(spread, "uniform").pvalue > FALSE_ALARM


def filled(unit, random, out, item):
    """`out`, once compiled code has set each word to `item(its index)`."""

    def fill():
        with ir.span(0, out.length) as i:
            out[i] = item(i)
        return Bool(False)

    ir.function(fill, Bool, name=ENTRY)
    buffer = np.zeros(unit.words)
    random.seed(buffer, np.random.SeedSequence(7))
    Code.of(unit).compile()(buffer)
    return out.of(buffer)


def generated(kind, count, draw):
    with ir.Unit() as unit:
        random = Random()
        return filled(unit, random, Array(kind, count), lambda _: draw(random))


@pytest.mark.parametrize("name", ["exp", "log"])
def test_exp_and_log_agree_with_numpy_over_all_doubles(name):
    rng = np.random.default_rng(1)
    special = [0.0, -0.0, 1, -1, np.inf, -np.inf, np.nan, 5e-324, 1.7e308, 709.78, 709.79, -745]
    anywhere = rng.integers(-(2**63), 2**63 - 1, 20_000).view(np.float64)
    near_one = 1 + rng.normal(size=20_000) * 10 ** rng.uniform(-16, 0, 20_000)
    xs = np.concatenate([special, anywhere, near_one, rng.uniform(-760, 720, 20_000)])
    with ir.Unit() as unit:
        given, function = Constants(Real, xs), getattr(elementary, name)
        values = filled(unit, Random(), Array(Real, len(xs)), lambda i: function(given[i]))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(values, getattr(np, name)(xs), rtol=1e-15, atol=1e-323)


def test_the_generator_is_numpys_sfc64_bit_for_bit():
    expected = np.random.SFC64(np.random.SeedSequence(7)).random_raw(1000)
    assert (generated(Int, 1000, Random.bits).view(np.uint64) == expected).all()


def assert_in_fine_cells(values, law):
    tail = np.geomspace(3e-6, 1e-3, 12)
    levels = np.unique([0, *tail, *np.linspace(0.002, 0.998, 499), *(1 - tail), 1])
    counts = np.histogram(values, law.ppf(levels))[0]
    assert counts.sum() == len(values)
    assert stats.chisquare(counts, np.diff(levels) * counts.sum()).pvalue > FALSE_ALARM


@pytest.mark.parametrize(
    ("draw", "law"), [(Random.exponential, stats.expon), (Random.normal, stats.norm)]
)
def test_ziggurats_in_fine_cells_and_far_tails(draw, law):
    assert_in_fine_cells(generated(Real, 8_000_000, draw), law)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("clause", "law"),
    [
        ("weibull(shape = 0.7, scale = 3)", stats.weibull_min(0.7, scale=3)),
        ("lognormal(mu = 1, sigma = 2)", stats.lognorm(2, scale=math.e)),
        ("erlang(k = 3, rate = 2)", stats.erlang(3, scale=0.5)),
        ("gamma(shape = 1.1, scale = 2)", stats.gamma(1.1, scale=2)),
        ("gamma(shape = 0.3, scale = 2)", stats.gamma(0.3, scale=2)),
    ],
)
def test_batches_in_fine_cells_and_far_tails(clause, law):
    values = from_stocks(clause, 6_000_000)
    assert_in_fine_cells(values, law)
    # A normal's twin is 32 draws away, and the next draw of its generator 64.
    for distance in (1, 32, 64):
        pairs = law.cdf(values[:200_000]), law.cdf(values[distance : distance + 200_000])
        cells = np.histogram2d(*pairs, bins=12, range=[[0, 1]] * 2)[0]
        assert stats.chisquare(cells.ravel()).pvalue > FALSE_ALARM
