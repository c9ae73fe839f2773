"""Each method against the truth, on structures of every kind."""

import math

import pytest

from tests.analysis.rare.models import (
    CASES,
    ERLANG,
    EXP,
    WEIBULL,
    Case,
    erlang_b,
    loss,
    pool,
    series_parallel,
    shared_crew,
)

pytestmark = pytest.mark.slow

IMPORTANCE = [
    "2 of 5, Weibull and lognormal",
    "lost calls",
    "one crew, fixed",
    "coverage",
    "common cause",
    "cases",
    "battery",
    "inspection",
    "series-parallel",
    "MTTF, Erlang",
    "unreliability, coverage",
    "mission",
    "point unavailability",
    "interval unavailability",
    "not reach",
    "two tails",
    "excess",
]
RESTART = ["one crew", "M/D/1/20", "MTTF", "unreliability", "queue at 100", "reach"]


def agrees(result, truth):
    """Within 2.3 half-widths of a 95% interval, which is 4.5 standard errors."""
    return result.converged and abs(result.value - truth) <= 2.3 * result.half_width


def check(case, method, error=0.2):
    report = case.run(method, seed=1, relative_error=error, warmup_runs=2)
    assert report.complete, report.warnings
    assert agrees(report.results[-1], case.value)
    assert report.details["effective_sample_size"] >= 100
    return report


@pytest.mark.parametrize("name", IMPORTANCE)
def test_importance_sampling_finds_the_true_value(name):
    check(CASES[name], "importance")


@pytest.mark.parametrize("name", RESTART)
def test_restart_finds_the_true_value(name):
    details = check(CASES[name], "restart").details
    assert len(details["thresholds"]) == len(details["splitting"]) > 1


def test_restart_takes_lifetimes_that_age():
    check(Case(loss(16, WEIBULL), erlang_b(16)), "restart")


@pytest.mark.parametrize("name", ["loss, lognormal", "30 units, unreliability"])
def test_many_clocks_are_twisted(name):
    assert "twist" in check(CASES[name], "importance", 0.3).details["change_of_measure"]


def test_restart_takes_many_lives_with_a_shared_crew():
    check(shared_crew(60, 2, 100, 10), "restart")


def test_a_way_to_the_event_that_a_twist_would_miss_is_found():
    """Nearly all of the value comes by a strike, which is too seldom for a pilot to see."""
    case = Case(
        pool(30, "P{#Down >= 14}", EXP, ERLANG, 19).replace("-> Up", "-> Up unless Strike")
        + """place Strike
        transition Begin: -> Strike unless Strike after exponential(rate = 1e-7)
        transition Over: Strike -> after exponential(mean = 3)"""
    )
    check(case, "importance")


def test_a_model_too_large_to_tabulate_is_guided_by_its_condition(monkeypatch):
    monkeypatch.setattr("spn.analysis.rare.surrogate._MOST_EDGES", 5000)
    report = check(series_parallel([(3, 2000, 1), (4, 300, 1), (2, 1e5, 1)] * 2), "importance")
    assert "form of the condition" in report.details["importance_function"]


def test_every_point_of_a_curve_is_right():
    case = CASES["unreliability, short"]
    found, exact = case.run("importance", seed=2, relative_error=0.05), case.run("exact")
    assert all(agrees(x, truth.value) for x, truth in zip(found, exact, strict=True))


@pytest.mark.parametrize(
    "method, memory", [("importance", "age"), ("restart", "repeat"), ("importance", "resample")]
)
def test_clocks_keep_their_memory_policy(method, memory):
    """The worker is often interrupted. A moderately rare event lets a plain run give the truth."""
    case = Case(f"""
        place Q, Away
        transition Arrive: -> Q unless 7*Q after exponential(rate = 0.12)
        transition Serve: Q -> unless Away after uniform(0.2, 1.2) memory {memory} servers 2
          speed 1 / (1 + 0.1 * #Q)
        transition Leave: -> Away unless Away after exponential(rate = 0.5)
        transition Return: Away -> after deterministic(0.5)
        metric M = P{{#Q >= 4}}
    """)
    plain = case.run("batch-means", seed=1, relative_error=0.1, warmup_runs=2).results[0]
    report = case.run(method, seed=1, relative_error=0.1, warmup_runs=2)
    found = report.results[0]
    assert report.details["hits"] > 0
    assert abs(found.value - plain.value) <= 2.3 * math.hypot(found.half_width, plain.half_width)
