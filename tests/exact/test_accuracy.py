"""Each numerical method alone, on chains whose solution is a product."""

import math
from functools import reduce

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.sparse import csc_array, diags_array, kronsum

import spn
from spn.errors import Refusal
from spn.exact.chains.aggregation import Iteration
from spn.exact.chains.balance import Balance
from spn.exact.chains.gth import Elimination
from spn.exact.chains.horizons import LongHorizons
from spn.exact.chains.transient import Evolution
from spn.exact.limits import Limits
from spn.exact.states.space import StateSpace

LIMITS = Limits(10**7)


def equilibrium(rates):
    return Balance(csc_array(rates), np.zeros(rates.shape[0]), LIMITS).equilibrium()


def line(up, down):
    """A birth-death chain and its stationary vector."""
    logs = np.concatenate([[0], np.cumsum(np.log(up) - np.log(down))])
    shape = np.exp(logs - logs.max())
    return diags_array([up, down], offsets=[1, -1], dtype=float), shape / shape.sum()


def together(*parts):
    rates = reduce(lambda a, b: kronsum(b, a), (rates for rates, _ in parts))
    return csc_array(rates), reduce(np.kron, (shares for _, shares in parts))


def units(pairs):
    return [line([fail], [repair]) for fail, repair in pairs]


FAST = units((0.01 * k, 1 + k) for k in range(1, 10))
WELLS = line([1e-2] * 8 + [1] * 7, [1] * 8 + [1e-2] * 7)
CHAINS = {
    "stiff": together(*units((10.0 ** -(k % 7), 10.0 ** (k % 5)) for k in range(12))),
    "nearly decomposable": together(*FAST, *units([(1e-12, 1e-10), (3e-7, 1e-7), (1e-9, 1e-4)])),
    "two wells": together(WELLS, *FAST[:8]),
    "long queues": together(line([0.9] * 69, [1] * 69), line([1e-5] * 49, [2e-5] * 49)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CHAINS)
def test_every_component_is_accurate(name):
    rates, true = CHAINS[name]
    direct = Elimination(rates, np.zeros(len(true)), LIMITS).equilibrium()
    for x in (direct, equilibrium(rates), Iteration(rates, LIMITS).by_aggregation()):
        assert np.abs(x / x.sum() / true - 1).max() < 1e-8


@pytest.mark.parametrize("name", ["nearly decomposable", "two wells"])
def test_sweeps_that_stall_give_no_answer(name):
    assert Iteration(CHAINS[name][0], LIMITS).by_sweeps() is None


@pytest.mark.parametrize("ratio", [0.1, 10])
def test_probabilities_past_the_range_of_floats_do_no_harm(ratio):
    rates, true = line([ratio] * 1999, [1] * 1999)
    x = equilibrium(rates)
    assert x / x.sum() == approx(true, rel=1e-8, abs=1e-250)


@pytest.mark.parametrize("depth", [150, 250, 400, 700])
def test_wells_that_floats_cannot_connect_are_right_or_refused(depth):
    rates, true = line([0.1] * depth + [1] * depth, [1] * depth + [0.1] * depth)
    try:
        x = equilibrium(rates)
    except Refusal:
        assert depth > 190
    else:
        assert x / x.sum() == approx(true, rel=1e-8, abs=1e-50)


@pytest.mark.slow
def test_iterated_sojourns_match_eliminated_ones():
    rates = CHAINS["nearly decomposable"][0]
    leak, entering = np.zeros((2, rates.shape[0]))
    leak[-1] = entering[0] = 1
    direct = Elimination(rates, leak, LIMITS).sojourns(entering)
    balance = Balance(rates, leak, LIMITS)
    balance._elimination.seconds = math.inf
    assert direct[-1] == approx(1) and direct.sum() > 1e20
    assert np.abs(balance.sojourns(entering) / direct - 1).max() < 1e-8


@pytest.mark.parametrize(
    ("method", "t"),
    [
        ("by_uniformisation", 2),
        ("by_squaring", 3e3),
        ("by_squaring", 1e10),
        ("by_projection", 1e10),
    ],
)
def test_transients_of_a_stiff_chain(method, t):
    pairs = np.array([(1e-12, 1e-10), (1e-8, 1e-9), (1e-4, 10), (1e-3, 100), (2, 3), (1e-6, 1)])
    rates, _ = together(*units(pairs))
    rate = pairs.sum(axis=1)
    down = pairs[:, 0] / rate * -np.expm1(-rate * t)
    rewards = np.zeros((64, 2))
    rewards[-1, 0] = rewards[1::2, 1] = 1  # all down, and the time that the last unit is
    evolution = Evolution(rates, np.eye(64)[0], rewards, np.array([False, True]), LIMITS)
    found = getattr(evolution, method)(np.array([t])).ravel()
    spent = (pairs[-1, 0] * t - down[-1]) / rate[-1]
    assert found == approx([down.prod(), spent], rel=1e-9, abs=0)


@pytest.mark.parametrize("t", [30, 3e3, 1e6])
def test_projected_values_lie_within_their_bounds(t):
    """Beside units, a boot that is soon over, a life that ends, and wear in twelve steps."""
    onward = (diags_array(x, offsets=1) for x in ([1e3], [0.05], [1e-5] * 12))
    rates, _ = together(*FAST[:2], *((part, np.ones(1)) for part in onward))
    booting, alive, worn = np.indices((4, 2, 2, 13)).reshape(4, -1)[1:] == [[0], [0], [12]]
    rewards, times = np.array([booting, alive, worn, alive & worn, alive], float).T, [t / 10, t]
    start, summed, times = np.eye(208)[0], np.arange(5) == 4, np.array(times)
    values, errors = LongHorizons(rates, start, rewards, summed, LIMITS).at(times)
    survival, wear = np.exp(-0.05 * times), stats.poisson.sf(11, 1e-5 * times)
    true = np.array([0 * times, survival, wear, survival * wear, 20 * (1 - survival)]).T
    assert (np.abs(values - true) <= errors + 1e-150).all() and (
        errors <= 3e-8 * true + 1e-150
    ).all()


@pytest.mark.parametrize(("phases", "periods"), [(20, 10), (100, 50), (400, 300), (3, 1e4)])
def test_a_lasting_rhythm_is_not_smoothed_away(phases, periods):
    clock = csc_array(np.roll(np.eye(phases), 1, axis=1) * phases)
    rates, _ = together((clock, np.ones(phases)), line([1e3], [1e6]))
    first_half = (np.arange(2 * phases) < phases)[:, None] * 1.0
    problem = rates, np.eye(2 * phases)[0], first_half, np.array([False]), LIMITS
    assert LongHorizons(*problem).oscillates(periods, np.array([0.5]), 4) == (phases > 3)


def test_the_cores_do_not_change_a_value():
    rates, true = CHAINS["two wells"]

    def solutions(limits):
        direct = Elimination(rates, np.zeros(len(true)), limits).equilibrium()
        return np.array([direct / direct.sum(), Iteration(rates, limits).by_aggregation()])

    one, two = (solutions(Limits(10**7, cores=cores)) for cores in (1, 2))
    assert np.array_equal(one, two) and np.abs(one / true - 1).max() < 1e-8


@pytest.mark.parametrize("kinds", [3, 1000, 100_000])
def test_compressed_values_stay_the_same(kinds):
    space = StateSpace(spn.parse("place A"), {(0.0,): 1.0})
    space.values = values = np.sort(np.random.default_rng(0).integers(kinds, size=200_000) / 7)
    space.compress()
    assert np.array_equal(space.values_of(np.arange(len(values))), values)
    assert (len(space.values) == 0) == (kinds < 100_000)
