"""Relevance, terms and times of recovery, against what can be read off each model."""

import itertools
import math

import pytest

import spn
from spn.analysis.metrics import measures_of
from spn.model.expressions import evaluate
from spn.structure.reduction import relevant_part
from spn.structure.subject import Subject
from tests.support import reference

PLANT = """place Up = 2, Hidden, Down, Ruin, Scrap, Log, Q, Idle = 1, Testing
transition Fail: Up -> Hidden + Log after exp(mean = 1e5) servers inf
transition Begin: Idle -> Testing after det(700)  transition End: Testing -> Idle after det(2)
transition Find: Hidden -> Down when #Testing = 1 immediate
transition Fix: Down -> Up after lognormal(mean = 8, sd = 2)
transition Fire: Up -> Ruin after exp(rate = 1e-9)
transition Build: Ruin -> Up after det(5000)
transition Lose: Up -> Scrap after exp(rate = 1e-12)
transition In: -> Q when #Up > 0 after exp(rate = 1)  transition Out: Q -> after exp(rate = 2)
"""


def subject(text, *metrics):
    model = spn.parse(text, metrics=metrics)
    return Subject(model, measures_of(model.metrics), long_run=True)


def number(subject, name):
    return [event.name for event in subject.model.events].index(name)


def duration(subject, event):
    return sum(stage.time for stage in subject.back_to_start.likeliest_way(number(subject, event)))


def test_the_cone_holds_what_can_affect_a_measure():
    upstream, downstream = subject(PLANT, "E{#Up}"), subject(PLANT, "throughput{Out}")
    traffic = {number(upstream, name) for name in ("In", "Out")}
    assert downstream.cone.events == set(range(10)) == upstream.cone.events | traffic
    assert not upstream.cone.events & traffic
    assert "Log" not in [upstream.model.variables[v].name for v in downstream.cone.variables]


def test_a_clock_that_is_resampled_feels_every_firing():
    text = PLANT.replace("det(5000)", "det(5000) memory resample")
    assert len(subject(text, "E{#Up}").cone.events) == 10


@pytest.mark.parametrize(("event", "time"), [("Fail", 708), ("Fire", 5000), ("Lose", math.inf)])
def test_the_time_to_recover(event, time):
    found = subject(PLANT, "E{#Up}")
    assert duration(found, event) == pytest.approx(time, rel=1e-3)


def test_a_proof_test_makes_good_what_was_lost():
    found = subject(reference("wear_and_shock").source.text, "P{#Ok = 0}")
    assert duration(found, "Common") == duration(found, "Wear") == 8760


def test_recovery_counts_from_after_a_start_up():
    found = subject(reference("booting").source.text, "P{#Up = 1}")
    assert found.start[:3] == [0, 1, 0]
    assert duration(found, "Fail") == 1


@pytest.mark.parametrize(
    "expression",
    [
        "3 + #Up - 1e6*#Ruin",
        "(#Up + 1e4*(#Ruin > 1))^2",
        "if #Up = 0 then 1e7 else if #Ruin = 1 then 1e3*#Up else #Up",
        "max(#Up, 1e5*#Ruin) / (1 + #Up)",
    ],
)
def test_terms_sum_to_their_measure(expression):
    found = subject("place Up, Ruin", f"E{{{expression}}}")
    ((measure, terms),) = found.terms.items()
    for state in itertools.product(range(3), repeat=2):
        total = sum(evaluate(term.rate, state) for term in terms)
        assert total == pytest.approx(evaluate(measure.rate, state))


def test_the_ways_to_fail_are_kept_apart_by_how_long_they_last():
    found = subject(PLANT, "P{#Down = 0 and #Ruin = 0}")
    ((short, long),) = found.terms.values()
    state = [0, 0, 1, 1, *[0] * 5]
    assert (evaluate(short.rate, state), evaluate(long.rate, state)) == (0, 1)


def test_the_relevant_part_has_the_same_exact_value():
    text = reference("counter").source.text.replace("weibull(shape=2,", "exp(")
    model = spn.parse(text + "place Q  transition In: -> Q after weibull(shape = 2, mean = 1)")
    part = relevant_part(model, measures_of(model.metrics))
    assert spn.stationary(part, "exact")["A"].value == pytest.approx(100 / 102, rel=1e-12)
