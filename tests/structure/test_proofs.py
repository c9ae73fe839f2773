import math

import pytest
from hypothesis import given, settings

import spn
from spn.formats import condition
from spn.model.expressions import evaluate
from spn.structure import untimed
from spn.structure.proofs import Proofs
from tests.exact.models import small_nets

QUEUE = """
place Q
transition In: -> Q after exp(rate = 1)
transition Out: Q -> after weibull(shape = 2, mean = 0.5)
"""
UNITS = """
place Boot = 1, Up, Down, Fault
transition Start: Boot -> 1000*Up after det(1)
transition Fail: Up -> Fault after exp(rate = 1) servers inf
transition Seen: Fault -> Down immediate
transition Repair: Down -> Up after det(2)
"""


def test_a_spent_start_transition_is_dead_beside_an_unbounded_queue():
    model = spn.parse(UNITS + QUEUE)
    later = Proofs(model, [[0, 990, 10, 0, 3], [0, 1000, 0, 0, 0]])
    assert [later.can_fire(e) for e in range(6)] == [False] + [True] * 5
    assert later.constant(condition(model, "#Up + #Down")) == 1000
    assert later.constant(condition(model, "#Up <= 1000 and #Fault = 0")) == 1
    assert later.constant(condition(model, "#Up")) is None
    assert [later.bounded(v) for v in range(5)] == [True] * 4 + [False]
    assert later.classes is None
    assert Proofs(model).can_fire(0)
    assert Proofs(model).constant(condition(model, "#Up + #Down")) is None


@pytest.mark.parametrize(
    ("text", "most"),
    [
        ("transition A: -> B unless 5000*B after det(1)", 5000),
        ("transition A: -> 2*B when #B < 5000 after det(1)", 5001),
        ("transition A: -> B when #B + #Q < 5000 after det(1)", 5000),
        ("transition A: -> B after det(1) transition Cut: 51*B -> 50*B immediate", 51),
        ("place S = 9000 transition A: S -> B after det(1)", 9000),
    ],
)
def test_limits_bound_a_place(text, most):
    model = spn.parse(f"place B transition Take: B -> after det(2) {text} {QUEUE}")
    assert Proofs(model).range(0) == (0, most)


def test_what_has_no_chance_does_not_fire():
    model = spn.parse("""
        place A = 1, B, C, D
        transition Low: A -> C immediate
        transition Light: A -> C immediate priority 2 weight 0
        transition Go: A -> case 1: B case 0: C immediate priority 2
        transition Still: B -> C after det(1) speed 0
        transition Never: B -> C after exp(rate = #D)
        transition FromC: C -> D after det(1)
        transition Lone: B -> A after det(1) weight 0
    """)
    found = Proofs(model)
    assert [e.name for i, e in enumerate(model.events) if found.can_fire(i)] == ["Go", "Lone"]
    assert found.classes == 1


def test_a_large_net_of_shared_crews_has_its_bounds_and_its_dead_event():
    model = spn.parse("""
        for s in 1..100 {
          place Crew[s] = 2
          for i in 1..5 {
            place Up[s, i] = 1, Wait[s, i], Fix[s, i]
            transition Fail[s, i]: Up[s, i] -> Wait[s, i] when #Up[101 - s, i] = 1 after det(9)
            transition Take[s, i]: Wait[s, i] + Crew[s] -> Fix[s, i] immediate
            transition Done[s, i]: Fix[s, i] -> Up[s, i] + Crew[s] after det(1)
          }
        }
        transition Never: -> when #Up[1, 1] = 2 after det(1)
    """)
    found = Proofs(model)
    assert [e.name for i, e in enumerate(model.events) if not found.can_fire(i)] == ["Never"]
    for v, variable in enumerate(model.variables):
        assert found.rough_range(v) == (0, 2 if variable.name.startswith("Crew") else 1)


def test_classes_and_random_starts():
    model = spn.parse("""
        random r = uniform(1, 2)
        place A = bernoulli(0.5), L, R
        transition Left: A -> L after exp(rate = r)
        transition Right: A -> R after det(1)
    """)
    assert Proofs(model).classes == 3
    assert Proofs(model).constant(condition(model, "r")) is None
    assert not Proofs(spn.parse("place A = poisson(2)")).bounded(0)


def test_a_fault_is_not_raised():
    model = spn.parse("var x = 1 event e: x := x - 1 after exp(rate = 1 / x)")
    assert Proofs(model).can_fire(0)
    assert Proofs(model).classes is None


@pytest.mark.slow
@settings(max_examples=150)
@given(small_nets(limited=False))
def test_reasoning_never_contradicts_exploration(text):
    model = spn.parse(text)
    reasoned = Proofs(model)
    reasoned.__dict__["_graph"] = None
    moves, states, fired, tangible = reasoned.moves, list(reasoned._starts), set(), []
    for state in states:  # grows: a prefix of what is reachable
        if len(states) > 150:
            break
        feasible = [e for e, move in enumerate(moves) if evaluate(move.degree, state)]
        top = max((moves[e].level for e in feasible), default=-math.inf)
        tangible += [state] * (top == -math.inf)
        for e in feasible:
            for share, changes in moves[e].cases:
                if moves[e].level == top and evaluate(moves[e].propensity * share, state):
                    new = {c.variable: evaluate(c.value, state) for c in changes}
                    new = tuple(new.get(v, x) for v, x in enumerate(state))
                    states += [new] * (new not in states)
                    fired.add(e)
    assert all(reasoned.can_fire(e) for e in fired)
    for v, column in enumerate(zip(*states, strict=True)):
        assert reasoned.range(v)[0] <= min(column) <= max(column) <= reasoned.range(v)[1]
    for text in ["#A", "#A + #B", "#A + #B + #C", "#A + #B + #C > 1", "#B - #C", "x", "x < 2"]:
        expr = condition(model, text)
        value = reasoned.constant(expr)
        assert value is None or {evaluate(expr, state) for state in tangible} <= {value}


@settings(max_examples=40)
@given(small_nets())
def test_a_tour_stays_within_the_reachable_states(text):
    found = Proofs(spn.parse(text))
    if graph := found._graph:
        state = list(graph.states[0])
        for e, values in untimed.tour(found.moves, state):
            before = graph.states.index(tuple(state))
            for v, x in values:
                state[v] = x
            assert e in graph.fired
            assert tuple(state) in [graph.states[k] for k in graph.successors[before]]
