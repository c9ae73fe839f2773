import numpy as np
import pytest

import spn
from spn.model.chances import chances
from spn.model.expressions import evaluate

LAWS = [
    "normal(1, 2)",
    "lognormal(mean = 2, sd = 1)",
    "exponential(mean = 2)",
    "weibull(shape = 1.7, scale = 2)",
    "pareto(shape = 3, scale = 1.2)",
    "gumbel(1, 2)",
    "logistic(1, 2)",
    "uniform(-1, 3)",
    "triangular(-1, 0, 4)",
    "triangular(0, 0, 4)",
    "triangular(0, 4, 4)",
]


def formulas(law, condition, more=""):
    model = spn.parse(f"random X = {law}\nvar y\n{more}\nmetric P{{{condition}}}")
    return model, chances(model, model.metrics[0].measures[0].rate)


@pytest.mark.parametrize("law", LAWS)
def test_both_tails_of_each_family(law):
    (model, (below,)), (_, (above,)) = formulas(law, "X < y / 2"), formulas(law, "X >= y / 2")
    truth = model.variables[0].initial.law()
    for y in (-30, -1, 0, 1, 3, 7, 40):
        assert evaluate(below, [0, y]) == pytest.approx(truth.cdf(y / 2), rel=1e-9, abs=1e-250)
        assert evaluate(above, [0, y]) == pytest.approx(truth.sf(y / 2), rel=1e-9, abs=1e-250)


@pytest.mark.parametrize(
    "condition",
    [
        "y - X > 1",
        "2 <= X - y + 1",
        "X * y > 1",
        "X * y >= 0",
        "-X / (y + 0.5) < 1",
        "X^2 + y < 2",
        "abs(X - 1) > y",
        "exp(X) > y",
        "log(X + 3) > y",
        "sqrt(X + 3) < y",
        "min(X, y) >= 1",
        "max(X, y, 0) <= 1",
        "not (X > 1 and y > 0)",
        "y = 1 or not X < y",
    ],
)
def test_formula_is_the_share_of_inputs_that_meet_the_condition(condition):
    model, (chance,) = formulas("uniform(-2, 3)", condition)
    holds = model.metrics[0].measures[0].rate
    grid = np.linspace(-2, 3, 1001)[1::2].tolist()
    for y in (-2, 0, 1, 2):
        share = np.mean([evaluate(holds, [x, y]) for x in grid])
        assert evaluate(chance, [0, y]) == pytest.approx(share, abs=0.005)


@pytest.mark.parametrize(
    ("law", "condition", "more"),
    [
        ("normal(0, 1)", "X + sin(X) > y", ""),
        ("normal(0, 1)", "1 / X > y", ""),
        ("poisson(3)", "X > y", ""),
        ("normal(0, 1)", "X > y", "event e: y := 1 when X > 0 and y = 0 immediate"),
    ],
)
def test_what_cannot_be_integrated_out(law, condition, more):
    assert formulas(law, condition, more)[1] == []
