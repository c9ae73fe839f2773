"""A curve that is added up piece by piece has the sums of one that is read point by point."""

import numpy as np
import pytest
from pytest import approx

import spn
from spn.engine.kernel import run
from spn.engine.programs.curves import CurveReplications
from spn.engine.programs.transient import Replications
from spn.model.measures import per_period

PLANT = """
    place Up = 2, Down, Shift = 1, Night
    transition Fail: Up -> Down after exponential(mean = 30) servers inf
    transition Repair: Down -> Up after lognormal(mean = 8, sd = 9)
    transition Dusk: Shift -> Night after deterministic(10)
    transition Dawn: Night -> Shift after deterministic(15)
"""
READ = [
    "P{#Up = 2}",
    "E{0.001 ^ (9 * #Down) + 1e30 * #Night}",
    "reliability{#Up > 0}",
    "time_to{#Up = 0}",
]
ADDED = [
    "total{#Down * 0.3 - #Night}",
    "total{#Night}",
    "average{#Up > 0}",
    "firings{Fail}",
    "throughput{Repair}",
    "frequency{#Up = 0}",
    "duration{#Up < 2}",
    "wait{Down}",
    "P{total{#Down} > 3}",
    "P{duration{#Up < 2} > 5}",
]
EVEN = np.linspace(0, 200, 81)
UNEVEN = np.sort([*np.geomspace(1e-3, 300, 70), *(35 + 1e-9 * np.arange(5)), 10, 25, 100])


def test_a_long_curve_holds_the_true_values():
    text = "place Up = 1 transition Fail: Up -> after exponential(mean = 100)"
    model, t = spn.parse(text, metrics=["P{#Up = 1}", "total{#Up}"]), np.arange(1, 201)
    report = spn.transient(model, at=t, relative_error=0.02, seed=1)
    true = np.concatenate([np.exp(-t / 100), -100 * np.expm1(-t / 100)])
    assert report.complete
    assert all(abs(r.value - x) < 2.3 * r.half_width for r, x in zip(report, true, strict=True))


def rows_of(kernel):
    buffer = kernel.stream(np.random.SeedSequence(1))
    kernel.ask(buffer, 3, 40)
    return kernel.rows(run(kernel.code, buffer))


@pytest.mark.parametrize(
    ("metrics", "times", "by_periods"),
    [
        (READ, EVEN, False),
        ([*ADDED, "quantile{total{#Down}, 0.9}"], UNEVEN, False),
        (ADDED, [*UNEVEN[:50], *EVEN[8:]], True),
    ],
    ids=["instants", "sums", "periods"],
)
def test_pieces_give_the_sums_of_points(metrics, times, by_periods):
    model = spn.parse(PLANT, metrics=metrics)
    chosen = map(per_period, model.metrics) if by_periods else model.metrics
    measures = list(dict.fromkeys(m for metric in chosen for m in metric.measures))
    plain, pieced = (kind(model, measures, times) for kind in (Replications, CurveReplications))
    expected, found = rows_of(plain), rows_of(pieced)
    for measure, points in plain.quotients.items():
        for part in ("numerator", "denominator", "changes"):
            columns = [getattr(quotient, part) for quotient in points]
            true = expected[:, columns]
            assert true.any() or part == "changes"
            assert found[:, columns] == approx(true, rel=1e-9, abs=0), (measure.name, part)
