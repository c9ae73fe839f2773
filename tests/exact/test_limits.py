"""The time limit, on a clock that moves by one second each time that it is read."""

import itertools
import math

import pytest

import spn
from spn.errors import Refusal
from spn.exact.limits import Limits, OutOfTime

QUEUES = """place A, B, New
transition Arrive: -> New unless 60*A after exp(rate = 1)
transition Join: New -> A immediate
transition Leave: A -> after exp(rate = 2)
transition Fill: -> B unless 60*B after exp(rate = 1)
transition Drain: B -> after exp(rate = 2)
metric M = P{#A + #B = 0}"""
PHASES = """place Up = 1 transition Fail: Up -> after erlang(k = 2, rate = 1)
metric M = P{#Up = 1}"""
STIFF = """place A = 1, B, Up = 1
transition Go: A -> B after exp(rate = 1e6) transition Back: B -> A after exp(rate = 1e6)
transition Fail: Up -> after exp(rate = 1e-3) metric M = P{#Up = 1}"""


@pytest.fixture
def counting_clock(monkeypatch):
    def start():
        readings = itertools.count()
        left = property(lambda limits: limits.seconds - next(readings))
        monkeypatch.setattr(Limits, "seconds_left", left)

    return start


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "at", "truth"),
    [(QUEUES, None, 1 / 4), (PHASES, 1, 2 / math.e), (STIFF, 1000, 1 / math.e)],
    ids=["queues", "phases", "stiff"],
)
def test_any_limit_gives_a_refusal_or_the_true_value(text, at, truth, counting_clock):
    model = spn.parse(text)
    for limit in (1.5**k for k in range(40)):
        counting_clock()
        options = {"method": "exact", "max_time": limit}
        try:
            report = spn.transient(model, at, **options) if at else spn.stationary(model, **options)
        except Refusal as refusal:
            assert "--max-time" in str(refusal)
        else:
            break
    assert limit > 10 and report["M"].value == pytest.approx(truth, rel=1e-8)


def test_a_step_that_would_end_well_past_the_limit_is_not_begun():
    Limits(1, 1000).tick("solving", ahead=500)
    Limits(1).tick("solving", ahead=1e9)
    with pytest.raises(OutOfTime, match="would run out while solving"):
        Limits(1, 1000).tick("solving", ahead=2000)
