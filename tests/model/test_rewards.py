"""A new entry of KINDS is all that a measure needs, in every method."""

from math import exp

import pytest

import spn
from spn.model.measures import KINDS, Kind
from spn.model.rewards import TIME, Departures, Firings, Measure, Rate

NEW = {
    "area": Kind("expression", lambda x: Measure(Rate(x))),
    "area_before": Kind("expression", lambda x, c: Measure(Rate(x), stop=c), ("before",)),
    "accrued": Kind(
        "expression", lambda x, c: Measure(Rate(x), stop=c, timed=False), keywords=("before",)
    ),
    "tries": Kind("event", lambda e, c: Measure(Firings(e), stop=c, timed=False), ("before",)),
    "count_before": Kind("event", lambda e, c: Measure(Firings(e), stop=c), ("before",)),
    "last": Kind(
        "expression", lambda x, c: Measure(Rate(x), stop=c, instant=True, timed=False), ("before",)
    ),
    "outflow": Kind("variable", lambda place: Measure(Departures(place), per=TIME)),
    "between": Kind("event", lambda e: Measure(TIME, per=Firings(e))),
    "given": Kind("expression", lambda x, c: Measure(Rate(x * c), per=Rate(c)), ("where",)),
}
# Two units that fail at rate 1 each, with one crew of rate 3, beside a clock of rate 2.
PAIR = """place Up = 2, Down
transition Fail: Up -> Down after exponential(rate = 1) servers inf
transition Repair: Down -> Up after exponential(rate = 3)
event Tick: after exponential(rate = 2)
"""
BOTH, ONE, NONE = 9 / 17, 6 / 17, 2 / 17
T = 0.7
FIRST = (1 - exp(-2 * T)) / 2  # the mean of the time until the first failure, or T
CASES = [
    ("outflow{Up}", "stationary", 2 * BOTH + ONE),
    ("between{Repair}", "stationary", 1 / (3 * (ONE + NONE))),
    ("given{#Down, where = #Down > 0}", "stationary", (ONE + 2 * NONE) / (ONE + NONE)),
    # Before both are down, state 1 is visited 4 times for 1/4, and state 0 as often for 1/2.
    ("accrued{10 * #Down + 1, before = #Up = 0}", "transient", 11 * 1 + 2),
    ("tries{Repair, before = #Up = 0}", "transient", 3),
    ("last{5 * #Down, before = #Up = 0} + tries{Tick, before = #Up = 0}", "transient", 10 + 6),
    ("area_before{#Up, before = #Down > 0}", {"at": [T]}, 2 * FIRST),
    ("count_before{Tick, before = #Down > 0}", {"at": [T]}, 2 * FIRST),
    ("area{#Up + #Down}", {"at": [T]}, 2 * T),
    ("area{#Up} - firings{Fail} + area{1}", {"at": [T]}, T),
    ("area{#Down}", {"until": "#Up = 0"}, 1),
    ("area_before{#Up, before = #Down > 0}", {"until": "#Up = 0"}, 1),
    ("count_before{Tick, before = #Down > 0}", {"until": "#Up = 0"}, 1),
]


@pytest.fixture(autouse=True)
def new_kinds(monkeypatch):
    for name, kind in NEW.items():
        monkeypatch.setitem(KINDS, name, kind)


@pytest.mark.parametrize("method", ["exact", None])
@pytest.mark.parametrize(("metric", "analysis", "truth"), CASES)
def test_a_new_measure_has_its_true_value(metric, analysis, truth, method):
    model = spn.parse(f"{PAIR} metric M = {metric}")
    analyse = spn.stationary if analysis == "stationary" else spn.transient
    options = analysis if isinstance(analysis, dict) else {}
    options = options | ({"method": method} if method else {"seed": 1, "workers": 1})
    (result,) = analyse(model, **options)
    assert result.converged
    assert result.value == pytest.approx(truth, rel=1e-9 if method else 0.025)


@pytest.mark.parametrize("method", ["restart", "importance"])
def test_a_new_measure_can_be_rare(method):
    text = """place Up = 3, Down
    transition Fail: Up -> Down after exponential(rate = 0.001) servers inf
    transition Repair: Down -> Up after exponential(rate = 1)
    metric M = {}"""
    (truth,) = spn.transient(spn.parse(text.format("average{#Up = 0}")), at=[50], method="exact")
    model = spn.parse(text.format("area{#Up = 0}"))
    (result,) = spn.transient(model, at=[50], method=method, seed=1, relative_error=0.1)
    assert result.converged
    assert result.value == pytest.approx(50 * truth.value, rel=0.25)


def test_a_random_quotient_is_exact_only_in_the_long_run():
    with pytest.raises(spn.ModelError, match=r"between\{…\}, which is exact only in the long run"):
        spn.transient(spn.parse(f"{PAIR} metric between{{Repair}}"), at=[1], method="exact")
