"""Whenever the time runs out, there is a report and no traceback. The clock here is counted."""

import itertools
import threading

import pytest

import spn
from spn import deadline
from spn.engine.codegen import jit
from tests.support import reference

LOOSE = {"relative_error": 0.5, "seed": 1}
RUNS = {
    "batch-means": lambda: spn.stationary(reference("booting"), seed=1),
    "auto": lambda: spn.stationary(reference("wear_and_shock"), "auto", **LOOSE),
    "restart": lambda: spn.stationary(reference("overflow", K=12), "restart", **LOOSE),
    "transient": lambda: spn.transient(reference("settled_mean"), [50, 100], seed=1),
    "sample": lambda: spn.sample(reference("rare_loss"), "auto", seed=1),
    "compare": lambda: spn.compare(reference("counter"), reference("counter"), seed=1),
    "sweep": lambda: spn.sweep(reference("late_maintenance"), {"T": [400, 500]}, seed=1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_the_time_can_run_out_at_any_check(name, monkeypatch):
    RUNS[name]()  # so that no wait for the compiler is counted
    checks = itertools.count()
    monkeypatch.setattr(deadline, "passed", lambda: next(checks) < 0)
    RUNS[name]()
    total = next(checks)
    for allowed in (0, total // 8, total // 2):
        left = itertools.count(allowed, -1)
        monkeypatch.setattr(deadline, "passed", lambda left=left: next(left) <= 0)
        report = RUNS[name]()
        assert (report.stopped, report.complete) == ("time", False)
        assert "--max-time" in str(report)


def test_a_compilation_is_not_waited_for(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(jit, "_start", jit._start.__wrapped__)
    monkeypatch.setattr(jit, "_compile", lambda *_: release.wait())
    try:
        report = spn.stationary(reference("booting"), max_time=0.01)
    finally:
        release.set()
    assert report.stopped == "time" and report.results[0].value is None


def test_an_inner_limit_cannot_outlast_the_outer_one():
    with deadline.within(5):
        end = deadline.after(0)
        with deadline.within(500):
            assert deadline.after(0) == end
    assert deadline.after(0) == float("inf")
