"""Printing and reading back changes nothing, and damaged text never crashes the reader."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from spn.errors import ModelError
from spn.formats import parse
from spn.language import syntax as s
from spn.language.lowering import lower
from spn.language.parser import parse_expression, parse_file
from spn.language.printer import print_expression, print_file
from spn.model import Source
from spn.model.display import show
from spn.model.expressions import Undefined, evaluate

RICH = """
automaton `rich one`
param costs = [1, 2.5e-7]
component Unit(life, crew, n = 2) {
  var mode: ok | worn | `not ok` = ok
  for i in 1..n { place Up[i, 1] = poisson(mean = D) }
  event wear: case 0.9: mode := worn, crew := 1 case 0.1: when mode = ok after life memory age
  let up = all(i in 1..n: #Up[i, 1] > 0)
  metric P<up>
}
place Crew = 1
random D = uniform(1, 2)
for i in 1..2 { part web[i] = Unit(mixture(of = [det(i), exp(rate = D)], weights = costs), Crew) }
transition T: (1 + #Crew)*Crew -> unless 2*web[1].Up[2, 1] after trace([1, 2]) speed 2 servers inf
invariant #Crew <= 2
metric R = reach{web[1].up, before = not web[2].up} / firings{web[1].wear}
"""
TEXTS = [RICH, *(p.read_text() for p in sorted(Path(__file__).parents[1].glob("reference/*.net")))]


@pytest.mark.parametrize("text", TEXTS, ids=range(len(TEXTS)))
def test_whole_files_print_and_read_back(text):
    tree = parse_file(text, "")
    printed = print_file(tree)
    assert parse_file(printed, "") == tree
    assert parse(printed) == parse(text)


@pytest.mark.parametrize(
    "text",
    [
        "a - (b - c) - d * (e + f) / (g * h)",
        "(-a)^-b^c * (a^b)^c",
        "not (a or b) and not a = b or (a < b) = c",
        "(if a then b else c) + 1e-7 * 1e22",
    ],
)
def test_only_needed_parentheses_are_printed(text):
    assert print_expression(parse_expression(f"(({text}))", "")) == text


AWKWARD = [
    "P",
    "E",
    "place",
    "servers",
    "metric",
    "in",
    "If",
    "sum",
    "λ",
    "a b",
    "1",
    "`",
    "#",
    "x.y",
]
WORDS = st.lists(st.sampled_from(AWKWARD), min_size=6, max_size=6, unique=True)
NUMBERS = st.sampled_from([0, 1, 2, 3, -1, 0.1, 1 / 3, 1e-9, 1e21]).map(s.Number)
INFIX = ["+", "-", "*", "/", "%", "^", "=", "!=", "<", "<=", ">", ">=", "and", "or"]


def expressions(*leaves):
    def grow(x):
        return st.one_of(
            st.builds(s.Operation, st.sampled_from(INFIX), st.tuples(x, x)),
            st.builds(s.Operation, st.sampled_from(["+", "-", "*", "and"]), st.tuples(x, x, x)),
            st.builds(s.Operation, st.sampled_from(["neg", "not"]), st.tuples(x)),
            st.builds(s.Operation, st.just("if"), st.tuples(x, x, x)),
            st.builds(s.Call, st.sampled_from(["abs", "exp", "min"]), st.tuples(x)),
            st.builds(
                s.Aggregate, st.just("sum"), st.just(s.Range("i", s.Number(1), s.Number(2))), x
            ),
        )

    return st.recursive(st.one_of(*leaves, NUMBERS), grow, max_leaves=6)


@st.composite
def files(draw):
    a, b, x, k, t, e = map(s.Name, draw(WORDS))
    state = expressions(st.sampled_from([s.Tokens(a), s.Tokens(b), x, k]))
    varying = st.builds(lambda y: s.Operation("+", (x, y)), state)
    arc = st.builds(s.Arc, st.sampled_from([a, b]), st.none() | st.just(k) | varying)
    arcs = st.lists(arc, max_size=2).map(tuple)
    clauses = {
        "lifetime": st.builds(lambda y: s.Call("normal", (y,), (("sd", k),)), state),
        "guard": state,
        "inhibitors": arcs,
        "servers": varying,
        "memory": st.sampled_from(["age", "repeat", "resample"]),
        "speed": varying,
        "priority": st.just(k),
        "weight": varying,
    }
    some = st.fixed_dictionaries({}, optional=clauses)
    split = tuple(s.Case(draw(arcs), probability=s.Number(p)) for p in (0.25, 0.75))
    measure = st.builds(s.Measure, st.sampled_from(["P", "E", "time_to"]), st.tuples(state))
    statements = [
        s.Place(a, k),
        s.Place(b),
        s.Var(x),
        s.Param(k, s.Number(2)),
        s.Transition(t, draw(arcs), draw(st.sampled_from([split, (s.Case(),)])), **draw(some)),
        s.Transition(e, cases=(s.Case((), ((x, draw(varying)),)),), kind="event", **draw(some)),
        s.Metric(t, draw(expressions(st.just(k), measure))),
        s.Metric(None, s.Measure("throughput", (e,)), draw(st.sampled_from(["", "TP(e)"]))),
        s.Invariant(draw(state)),
    ]
    return s.File(tuple(draw(st.permutations(statements))), t.word)


@pytest.mark.slow
@given(files())
@settings(max_examples=80)
def test_random_trees_print_and_read_back(tree):
    again = parse_file(print_file(tree), "")
    try:
        model = lower(tree, Source())
    except ModelError:
        reject()  # such as a division by zero
    assert lower(again, Source()) == model


@given(expressions(st.sampled_from([s.Name("x"), s.Tokens(s.Name("A"))])))
def test_a_shown_expression_has_the_same_value(node):
    def value(text):
        model = parse(f"var x place A metric E{{{text}}}")
        expr = model.metrics[0].expression.rate
        return evaluate(expr, [2, 3]), show(expr, model)

    whole = re.sub(r"[0-9.]+(e-?[0-9]+)?", lambda match: str(len(match[0])), print_expression(node))
    try:
        first, text = value(whole)
    except (ModelError, Undefined):
        reject()
    if "." not in text:  # else digits were rounded off
        assert value(text)[0] == pytest.approx(first)


PIECES = re.compile(r"\w+|\s+|.")
SPARES = sorted({piece for text in TEXTS for piece in PIECES.findall(text) if len(piece) < 12})
SPARES += [
    "1e308",
    "-1",
    "inf",
    "`",
    '"',
    "/*",
    "\0",
    "²",
    "[]",
    "()",
    "if",
    "else",
    ";",
    "%",
    "sum",
]


@given(st.data())
@settings(max_examples=400)
def test_damaged_text_gives_a_model_or_a_clear_error(data):
    pieces = PIECES.findall(data.draw(st.just(RICH) | st.sampled_from(TEXTS)))
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(pieces)))
        new = data.draw(st.lists(st.sampled_from(SPARES), max_size=2))
        pieces[at : at + data.draw(st.integers(0, 2))] = new
    text = "".join(pieces)
    try:
        model = parse(text)
    except ModelError as error:
        assert error.problems
        assert all(1 <= p.position.line <= text.count("\n") + 1 for p in error.problems)
    else:
        assert replace(parse(print_file(parse_file(text, ""))), name=model.name) == model
