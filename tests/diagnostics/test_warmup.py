import json

import pytest

import spn
from spn.errors import Refusal
from spn.report.figure import as_svg
from spn.report.warmup import as_figure
from tests.support import REFERENCE, reference

# It forgets its start as exp(−t), with about 2 × n firings to a time unit.
FILLING = """
param n = 1000
var x = 0
event up: x := x + 1 after exponential(rate = n)
event down: x := x - 1 when x > 0 after exponential(rate = x)
metric `<b>$x$` = E{x}
metric Never = P{x < 0}
"""


@pytest.fixture(scope="module")
def filling():
    return spn.warmup(spn.parse(FILLING), seed=1, replications=32)


def test_cut_offs_lie_some_relaxation_times_out(filling):
    (metric,) = filling.metrics
    for rule in ("ensemble-average", "initial-data-deletion", "moving-average", "mser-5"):
        assert 2000 <= metric.cutoffs[rule] <= 33_000, rule
    assert 16 <= filling.warmup_runs <= 300
    assert filling.warnings == ("Left out, since they never changed: Never.",)


def test_autocorrelation_follows_the_batch_size(filling):
    """Means over one relaxation time of such a process have correlation (1 − 1/e)² e / 2."""
    (metric,) = filling.metrics
    assert metric.correlation[2048] == pytest.approx(0.54, abs=0.12)
    assert metric.correlation[16] > 0.95


def test_start_in_the_steady_state_needs_no_warm_up():
    model = spn.parse(FILLING.replace("x = 0", "x = poisson(mean = n)"), {"n": 100})
    assert spn.warmup(model, seed=1, replications=32, run_size=200).warmup_runs == 1


def test_figure_has_every_diagnostic_and_keeps_names_as_text(filling):
    figure = as_figure(filling)
    assert len(figure.axes) == 9
    assert "&lt;b&gt;$x$" in as_svg(figure)


def test_no_recommendation_without_a_steady_state(monkeypatch):
    monkeypatch.setattr("spn.diagnostics.warmup._LONGEST", 1 << 18)
    found = spn.warmup(reference("mm1", "AQS", rho=1.2), seed=1, replications=16)
    assert found.warmup_runs is None
    assert "Growing without bound" in found.warnings[0]


def test_refusals():
    with pytest.raises(Refusal, match="dead state"):
        spn.warmup(spn.parse("place A = 2\ntransition t: A -> after det(1)\nmetric E{#A}"))
    with pytest.raises(Refusal, match="no metric changed"):
        spn.warmup(reference("mm1", "P{#P0 < 0}"), max_firings=10**5)
    for settings in ({"replications": 1}, {"confidence": 0.9}, {"max_firings": 10}):
        with pytest.raises(spn.UsageError):
            spn.warmup(reference("mm1"), **settings)


def test_command(cli, tmp_path):
    arguments = "warmup", REFERENCE / "mm1.net", "--seed", 1, "--replications", 16
    done = cli(*arguments, "--plot", tmp_path / "w.svg")
    assert done.status == 0 and "Recommended   --warmup-runs" in done.out
    assert "MSER-5" in (tmp_path / "w.svg").read_text()
    data = json.loads(cli(*arguments, "--json").out)
    assert data["schema"] == 1 and len(data["metrics"][0]["cutoffs"]) == 8
    assert (
        cli(*arguments, "--set", "rho=1.5", "--metric", "AQS", "--max-firings", "1e5").status == 3
    )
    assert cli(*arguments, "--plot", "w.txt").status == 2
