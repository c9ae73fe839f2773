"""Each numerical method alone, on chains whose solution is a product."""

import math
from functools import reduce

import numpy as np
import pytest
from pytest import approx
from scipy.sparse import csc_array, diags_array, kronsum

from spn.errors import Refusal
from spn.exact.chains.aggregation import Iteration
from spn.exact.chains.balance import Balance
from spn.exact.chains.gth import Elimination
from spn.exact.chains.transient import Evolution
from spn.exact.limits import Limits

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
    [("by_uniformisation", 2), ("by_squaring", 3e3), ("by_squaring", 1e10), ("by_stages", 1e10)],
)
def test_transients_of_a_stiff_chain(method, t):
    pairs = np.array([(1e-12, 1e-10), (1e-8, 1e-9), (1e-4, 10), (1e-3, 100), (2, 3), (1e-6, 1)])
    rates, _ = together(*units(pairs))
    rate = pairs.sum(axis=1)
    down = pairs[:, 0] / rate * -np.expm1(-rate * t)
    rewards = np.zeros((64, 2))
    rewards[-1, 0] = rewards[1::2, 1] = 1  # all down, and the time that the last unit is
    evolution = Evolution(rates, np.eye(64)[0], rewards, np.array([False, True]), LIMITS)
    found = getattr(evolution, method)(t if method == "by_stages" else np.array([t])).ravel()
    spent = (pairs[-1, 0] * t - down[-1]) / rate[-1]
    assert found == approx([down.prod(), spent], rel=1e-7, abs=0)


@pytest.mark.parametrize(("phases", "periods"), [(20, 10), (100, 50), (1000, 300), (3, 1e4)])
def test_a_lasting_rhythm_is_noticed_before_it_is_smoothed_away(phases, periods):
    clock = csc_array(np.roll(np.eye(phases), 1, axis=1) * phases)
    rates, _ = together((clock, np.ones(phases)), line([1e3], [1e6]))
    first_half = (np.arange(2 * phases) < phases)[:, None] * 1.0
    evolution = Evolution(rates, np.eye(2 * phases)[0], first_half, np.array([False]), LIMITS)
    assert evolution.oscillates(periods, periods) == (phases > 3)
