"""Reliability block diagrams, against closed forms and against a walk over all their states."""

import itertools
import math
from fractions import Fraction
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spn
from spn.model.expressions import Const, evaluate
from tests.formats.samples import FIXTURES, refusal, text_of, varied

METRICS = """metric av = availability; metric rel = reliability(time = 100);
metric mttf = mttf; metric mttr = mttr;"""
UP = 100 / 108
VOTE = 3 * UP**2 - 2 * UP**3


def script(body):
    return f"RBD System {{ {body} top all; {METRICS} }}"


def formulas(model):
    return {m.name: m.expression.value for m in model.metrics if isinstance(m.expression, Const)}


def test_two_out_of_three():
    report = spn.stationary(spn.load(FIXTURES / "plant.mry", model="Pumps"), seed=1)
    assert report["av"].value == pytest.approx(VOTE, abs=0.0006)
    assert report["rel"].value == pytest.approx(3 * math.exp(-2) - 2 * math.exp(-3))
    assert report["mttf"].value == pytest.approx(250 / 3)
    assert report["mttr"].value == pytest.approx(250 / 3 * (1 - VOTE) / VOTE)


def test_a_reliability_keeps_its_own_time():
    model = spn.load(FIXTURES / "plant.mry", {"t": 50}, metrics=["rel"], model="Pumps")
    true = 3 * math.exp(-1) - 2 * math.exp(-1.5)
    assert spn.transient(model, at=[7], seed=1).results[0].value == pytest.approx(true)


def test_a_diagram_may_be_a_block_of_another():
    report = spn.stationary(spn.load(FIXTURES / "plant.mry", model="Plant"), seed=1)
    assert report["av"].value == pytest.approx(VOTE * 500 / 505, abs=0.001)
    assert report["mttf"].value == pytest.approx(1 / (3 / 250 + 1 / 500))


def test_a_block_with_only_an_availability_gives_no_times():
    block = "block pumps(MTTF = solve(Pumps, mttf), MTTR = solve(model = Pumps, metric = mttr));"
    text = text_of("plant.mry", block, "hierarchy pumps(availability = a);")
    model = spn.parse(text + "main { a = solve(Pumps, av); }", model="Plant")
    assert formulas(model) == {"av": pytest.approx(VOTE * 500 / 505)}
    assert "skipped the metric mttf: the block pumps has no MTTF" in model.warnings[-1]


def test_the_result_of_a_net_is_a_parameter_to_set():
    text = script("hierarchy all(availability = solve(Shop, A));") + text_of("shop.mry")
    assert "'Shop_A' has no value" in refusal(text, model="System").cause
    assert formulas(spn.parse(text, {"Shop_A": 0.9}, model="System")) == {"av": 0.9}


def test_the_mttr_of_a_highly_available_system_keeps_its_digits():
    blocks = "".join(f"block b{i}(MTTF = 1e6, MTTR = 1);" for i in range(3))
    mttr = formulas(spn.parse(script(blocks + "parallel all(b0, b1, b2);")))["mttr"]
    assert mttr == pytest.approx(1e6 * 11 / 6 / (1e6 + 1) ** 3, rel=1e-9, abs=0)


def test_a_wide_vote():
    blocks = "".join(f"block b{i}(MTTF = 1, MTTR = 1);" for i in range(12))
    members = ", ".join(f"b{i}" for i in range(12))
    mttf = formulas(spn.parse(script(f"{blocks} kooN all(k = 6, {members});")))["mttf"]
    assert mttf == pytest.approx(sum(1 / n for n in range(6, 13)), rel=1e-10)


MEANS = st.sampled_from([3, 100, 8760, 10**7])
TREES = st.recursive(
    st.tuples(MEANS, st.sampled_from([1, 8, 48])),
    lambda inner: st.lists(inner, min_size=1, max_size=3).flatmap(
        lambda members: st.fixed_dictionaries(
            {"members": st.just(members), "k": st.integers(1, len(members))}
        )
    ),
    max_leaves=6,
)


def written_out(tree, name, lines, blocks):
    """Adds the statements of `tree`, and gives its structure function over the blocks that work."""
    if isinstance(tree, tuple):
        index = len(blocks)
        blocks.append(tree)
        lines.append(f"block {name}(MTTF = {tree[0]}, MTTR = {tree[1]});")
        return lambda up: index in up
    names = [f"{name}{i}" for i in range(len(tree["members"]))]
    parts = [written_out(x, n, lines, blocks) for x, n in zip(tree["members"], names, strict=True)]
    kind, k = {1: "parallel", len(names): "series"}.get(tree["k"], "kooN"), tree["k"]
    lines.append(f"{kind} {name}({f'k = {k}, ' * (kind == 'kooN')}{', '.join(names)});")
    return lambda up: sum(part(up) for part in parts) >= k


@given(TREES)
@settings(max_examples=30)
def test_random_diagrams_agree_with_a_walk_over_their_states(tree):
    lines, blocks = [], []
    works = written_out(tree, "all", lines, blocks)
    model, every = spn.parse(script(" ".join(lines))), frozenset(range(len(blocks)))
    states = [
        frozenset(s) for n in range(len(blocks) + 1) for s in itertools.combinations(every, n)
    ]

    def chance(p):
        shares = (math.prod(p[i] if i in up else 1 - p[i] for i in every) for up in states)
        return sum(share for share, up in zip(shares, states, strict=True) if works(up))

    @cache
    def lifetime(up):
        if not works(up):
            return 0
        rates = {i: Fraction(1, blocks[i][0]) for i in up}
        return (1 + sum(rate * lifetime(up - {i}) for i, rate in rates.items())) / sum(
            rates.values()
        )

    available = chance([Fraction(mttf, mttf + mttr) for mttf, mttr in blocks])
    values = formulas(model)
    assert values["rel"] == pytest.approx(chance([math.exp(-100 / mttf) for mttf, _ in blocks]))
    assert values["mttf"] == pytest.approx(float(lifetime(every)), rel=1e-9)
    true_mttr = float(lifetime(every) * (1 - available) / available)
    assert values["mttr"] == pytest.approx(true_mttr, rel=1e-9, abs=0)
    for up in states:
        marking = [float((i in up) == side) for i in sorted(every) for side in (True, False)]
        assert evaluate(model.metrics[0].expression.rate, marking) == works(up)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (("p1, p2, p3)", "p1, p2, p2)"), "'p2' is in the diagram twice"),
        (("p1, p2, p3)", "p1, p2, vote)"), "'vote' is in the diagram twice"),
        (("p1, p2, p3)", "p1, p2, p4)"), "unknown block 'p4'"),
        (("k = 2", "k = 4"), "from 1 to 3"),
        (("kooN", "bridge"), "'bridge'"),
        (("top vote;", ""), "needs one 'top'"),
        (("MTTF = 100.0", "MTTF = solve(Plant, mttf)"), "depends on itself"),
        (("(time = t)", ""), "needs its time"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(spn.ModelError, match=words):
        varied("plant.mry", *changes, model="Pumps")
