import csv
import json
import math

import numpy as np
import pytest
from scipy.integrate import quad

import spn
from spn.cli.studies import values
from spn.engine.codegen import jit
from tests.support import REFERENCE, ROOT, assert_near, reference

MM1 = REFERENCE / "mm1.net"


def unavailability(interval):
    """By renewal and reward: the mean downtime of a cycle over its mean length."""

    def survival(t):
        return math.exp(-((t / 1000) ** 2.5))

    down = 48 * (1 - survival(interval)) + 4 * survival(interval)
    return down / (quad(survival, 0, interval)[0] + down)


def test_age_replacement_follows_the_renewal_reward_curve_and_shows_its_optimum():
    model = spn.load(ROOT / "nets" / "age_replacement.net", metrics=["U"])
    intervals = [100, 200, 325, 450, 600, 900]
    report = spn.sweep(model, {"interval": intervals}, seed=1)
    assert report.complete and report.analysis == "sweep"
    for interval, result in zip(intervals, report, strict=True):
        assert result.params == {"interval": interval}
        assert_near(result, unavailability(interval))
    assert min(range(100, 900, 25), key=unavailability) == 325
    assert "Lowest U    interval = 325\n" in str(report)


def test_a_grid_with_an_element_of_a_list_solved_exactly():
    model = spn.parse(
        """param mean = [100, 7]
        place Up = 1, Down
        transition Fail: Up -> Down after exponential(mean = mean[1])
        transition Repair: Down -> Up after exponential(mean = mean[2])
        metric A = P{#Up = 1}"""
    )
    report = spn.sweep(model, {"mean[1]": [10, 30], "mean[2]": np.array([1, 2])}, method="exact")
    assert [tuple(r.params.values()) for r in report] == [(10, 1), (10, 2), (30, 1), (30, 2)]
    assert [r.value for r in report] == pytest.approx([10 / 11, 10 / 12, 30 / 31, 30 / 32])
    assert (report.stopped, report.seed) == ("exact", None)


def test_one_compilation():
    jit._start.cache_clear()
    spn.sweep(reference("mm1"), {"rho": [0.2, 0.45, 0.7]}, max_firings=10_000)
    assert jit._start.cache_info().misses == 1


def test_common_random_numbers_make_a_curve_smooth():
    """Steps far smaller than the noise still all go the right way."""
    mttf = np.linspace(500, 505, 9)
    model = spn.parse(
        """param mean = 1
        place Up = 1, StandardVariate
        transition Fail: Up -> after exponential(mean = mean)
        transition Tick: -> StandardVariate after exponential(mean = 50)
        metric R = P{#Up = 1}"""
    )
    curve = spn.sweep(model, {"mean": mttf}, at=500, replications=5000, seed=1).curve("R")
    assert curve[-1].value - curve[0].value < curve[0].half_width
    assert (np.diff([result.value for result in curve]) >= 0).all()


def test_a_metric_without_a_long_run_is_transient():
    report = spn.sweep(reference("duplex", "MTTF"), {"mttf": [100]}, method="exact")
    assert report.settings["analysis"] == "transient" and report["MTTF"].value > 100


def test_a_static_model_is_sampled():
    model = spn.parse("param top = 1 random X = uniform(0, top) metric M = E{X}")
    report = spn.sweep(model, {"top": [2, 4]}, seed=1)
    assert report.settings["analysis"] == "sample"
    assert_near(report.results[0], 1)
    assert report.results[1].value == pytest.approx(2 * report.results[0].value)


def test_points_that_fail_do_not_lose_the_others(cli, tmp_path):
    table = tmp_path / "sweep.csv"
    arguments = "--vary", "rho=-1,0.5,1.5", "--metric", "AQS", "--json", "--csv", table
    outcome = cli("sweep", MM1, *arguments, "--seed", 1, "--max-firings", "1e6")
    report = json.loads(outcome.out)
    assert outcome.status == 3 and report["stopped"] == "failed"
    assert [point["complete"] for point in report["points"]] == [False, True, False]
    failed, good, _ = report["results"]
    assert failed["value"] is None and good["value"] == pytest.approx(1, rel=0.05)
    assert "rho = -1: Failed" in outcome.err and "rho = 1.5: Growing" in outcome.err
    rows = list(csv.reader(table.read_text().splitlines()))
    assert rows[0] == ["rho", "metric", "time", "value", "low", "high"] and len(rows) == 4


def test_if_every_point_fails_the_model_is_at_fault(cli):
    outcome = cli("sweep", MM1, "--vary", "rho=-1,-2")
    assert (outcome.status, outcome.out) == (1, "") and "mm1.net:" in outcome.err


def test_a_parameter_without_a_value_gets_those_of_the_sweep(cli, tmp_path):
    path = tmp_path / "open.net"
    path.write_text(MM1.read_text().replace("rho = 0.9", "rho", 1))
    outcome = cli("sweep", path, "--vary", "rho=-1,0.5", "--max-firings", "1e4", "--json")
    assert [point["complete"] for point in json.loads(outcome.out)["points"]] == [False, True]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.2,0.5", [0.2, 0.5]),
        ("0.1:0.3:0.1,7", [0.1, 0.2, 0.3, 7]),
        ("1e-3:10:log5", [0.001, 0.01, 0.1, 1, 10]),
        ("0,1:10:log3", [0, 1, 3.16228, 10]),
    ],
)
def test_ranges(text, expected):
    assert values(text) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary roh=1", "Did you mean 'rho'?"),
        ("--vary rho", "NAME=VALUE"),
        ("--vary rho=a", "takes a number"),
        ("--vary rho=0:1:log5", "above 0"),
        ("--vary rho=1:2:log", "start:stop:logN"),
        ("--vary rho=1 --vary rho=2", "one --vary"),
        ("--vary rho=1 --set rho=2", "both"),
        ("--vary rho=1 --analysis steady", "unknown analysis"),
        ("--vary rho=1 --analysis stationary --at 1", "takes no times"),
        ("--vary rho=1 --method magic", "unknown method"),
    ],
)
def test_bad_usage(cli, arguments, message):
    outcome = cli("sweep", MM1, *arguments.split())
    assert outcome.status == 2 and message in outcome.err


@pytest.mark.parametrize("vary", [{}, ["rho"], {"rho": []}, {"rho": 1}, {"rho": [math.nan]}])
def test_bad_arguments(vary):
    with pytest.raises(spn.UsageError):
        spn.sweep(reference("mm1"), vary)
