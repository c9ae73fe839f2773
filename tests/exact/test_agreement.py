"""Solver against simulator, on random models.

The simulator gives 99.9% intervals, and the exact value may be two half-widths away: 6.6 standard
errors. The slack covers what is too rare for the runs to have seen.
"""

import pytest
from hypothesis import given, settings

import spn
from tests.exact.models import small_nets

pytestmark = pytest.mark.slow

LEVELS = ["E{#A + 2 * #C}", "P{#B > x}", "average{#B}", "throughput{T0}", "throughput{T1}"]
COUNTS = ["firings{T1}", "reliability{#C < 2}"]
OPTIONS = {"confidence": 0.999, "seed": 1, "workers": 1}


def assert_agree(exact, simulated, slack):
    for true, estimate in zip(exact, simulated, strict=True):
        width = estimate.half_width or 0
        assert (true.name, true.time) == (estimate.name, estimate.time)
        assert estimate.value == pytest.approx(true.value, abs=2 * width + slack), true.name


@settings(max_examples=12)
@given(small_nets(phased=True))
def test_at_given_times(text):
    model = spn.parse(text, metrics=LEVELS + COUNTS)
    simulated = spn.transient(model, [0.5, 4], replications=40_000, **OPTIONS)
    assert_agree(spn.transient(model, [0.5, 4], method="exact"), simulated, 1e-3)


@settings(max_examples=3)
@given(small_nets(phased=True))
def test_at_a_stop(text):
    model, until = spn.parse(text, metrics=LEVELS + COUNTS), "firings{Turn} = 5"
    simulated = spn.transient(model, until=until, replications=40_000, **OPTIONS)
    assert_agree(spn.transient(model, until=until, method="exact"), simulated, 1e-3)


@settings(max_examples=8)
@given(small_nets())
def test_in_the_long_run(text):
    # Emptying the net now and then leaves one recurrent class.
    text += """
        transition Reset: (#A)*A + (#B)*B + (#C)*C -> 2*A after exp(rate = 0.2)
        event Zero: x := 0 after exp(rate = 0.2)
    """
    model = spn.parse(text, metrics=[*LEVELS, "wait{A}"])
    simulated = spn.stationary(model, max_firings=2_000_000, **OPTIONS)
    assert_agree(spn.stationary(model, method="exact"), simulated, 1e-4)
