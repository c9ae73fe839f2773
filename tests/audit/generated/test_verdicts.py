"""How a run is judged."""

import pytest

from tests.audit.generated.parts import Study
from tests.audit.generated.runs import Run, judge
from tests.audit.generated.summary import passes

AVAILABILITY = Study("", "", truth=0.999, noise=0, firings=0, units=1, probability=True)


@pytest.mark.parametrize(
    ("off", "half", "converged", "covers", "faults"),
    [
        (4e-6, 5e-6, True, True, []),
        (14e-6, 5e-6, True, False, []),
        (16e-6, 5e-6, True, False, ["wrong"]),
        (16e-6, 5e-6, False, False, ["no answer"]),
        (4e-6, 5e-6, False, True, ["false alarm"]),
        (4e-6, 5e-5, False, True, ["no answer"]),  # within 1% of p, but not of 1 − p
        (1e-10, None, True, True, []),
        (1e-8, None, True, False, ["wrong"]),
    ],
)
def test_verdicts(off, half, converged, covers, faults):
    value = AVAILABILITY.truth + off
    interval = half and (value - half, value + half)
    run = Run(0, **judge(AVAILABILITY, value, interval, converged, 0.01))
    assert (run.covers, run.faults) == (covers, faults)


def test_each_demand_can_fail_the_audit():
    good, miss = Run(0, answered=True, covers=True), Run(0, answered=True)
    wrong, silent = Run(0, answered=True, wrong=True), Run(0)
    assert passes("auto", [good] * 180 + [miss] * 9 + [wrong] + [silent] * 10)
    assert not passes("auto", [good] * 184 + [miss] * 16)
    assert not passes("auto", [good] * 198 + [wrong] * 2)
    assert not passes("auto", [good] * 189 + [silent] * 11)
    assert passes("default", [good] * 189 + [silent] * 11)
