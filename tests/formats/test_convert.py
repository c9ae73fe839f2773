"""What is converted reads back as the same model, or the reasons why not are given."""

from functools import partial
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spn
from spn.model.expressions import evaluate
from spn.report.drawing.completion import completed
from tests.formats.samples import FIXTURES, SHOPS, text_of

REFERENCE = sorted(Path(__file__).parents[1].glob("reference/*.net"))


@pytest.fixture(autouse=True, scope="module")
def quick_layouts():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("spn.report.conversion.completed", partial(completed, effort=100))
        yield


@pytest.fixture(scope="module")
def converted(tmp_path_factory):
    path = tmp_path_factory.mktemp("convert") / "model.net"

    def convert(text, to, **options):
        path.write_text(text, encoding="utf-8")
        return spn.convert(path, to=to, **options)

    return convert


@pytest.mark.parametrize(
    ("path", "model"),
    [
        *((FIXTURES / name, None) for name in SHOPS),
        *((FIXTURES / "plant.mry", name) for name in ("Pumps", "Plant")),
        *((path, None) for path in REFERENCE),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_net_reads_back_as_the_same_model(path, model, tmp_path):
    spn.convert(path, tmp_path / "copy.net", model=model)
    assert spn.load(tmp_path / "copy.net") == spn.load(path, model=model)


def test_the_command_prints_tidy_text_and_says_what_it_skipped(cli):
    outcome = cli("convert", FIXTURES / "shop.mry")
    by_hand = text_of("shop.net").partition("param N")[2].replace("  servers", " servers")
    assert outcome.out == "net Shop\n\nparam N" + by_hand.replace("  weight", " weight")
    assert "skipped EFM Power, main" in outcome.err


def test_set_and_metric_are_written_in(cli):
    options = "--set", "life=2*N", "--metric", "U = 1 - A"
    model = spn.parse(cli("convert", FIXTURES / "shop.TN", *options).out, {"N": 4})
    assert dict(model.params) == {"N": 4, "life": 8}
    assert [metric.name for metric in model.metrics] == ["U", "A"]


def test_a_parameter_may_stay_without_a_value(converted):
    result = converted(text_of("shop.mry", "life = 10.0;", ""), "net")
    assert "param life\n" in result.text
    assert "no value yet for life" in result.warnings
    with pytest.raises(spn.ModelError, match="Dwn"):
        converted(text_of("shop.mry", "life = 10.0;", "", "[Down]", "[Dwn]"), "net")


def test_an_untimed_net_stays_untimed_until_it_is_given_times():
    text = spn.convert(FIXTURES / "shop.pnml").text
    assert spn.parse(text.replace("after untimed", "immediate", 3)).untimed == ("Redo",)


def test_data_files_are_still_found_from_the_new_folder(tmp_path):
    (tmp_path / "new").mkdir()
    (tmp_path / "times.csv").write_text("t\n1\n2\n")
    (tmp_path / "m.net").write_text('component C() { event e after trace("times.csv") } part c = C')
    spn.convert(tmp_path / "m.net", tmp_path / "new" / "m.net")
    assert spn.load(tmp_path / "new" / "m.net") == spn.load(tmp_path / "m.net")


@pytest.mark.parametrize("arguments", [["out.txt"], ["--to", "tina"], ["shop.net"]])
def test_bad_usage_writes_nothing(cli, arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shop.net").write_text(text_of("shop.net"))
    assert cli("convert", "shop.net", *arguments).status == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == [text_of("shop.net")]


def test_pnml_says_what_it_leaves_out(cli, tmp_path):
    outcome = cli("convert", FIXTURES / "shop.net", tmp_path / "shop.pnml")
    assert all(word in outcome.err for word in ("timing", "parameters", "metrics", "inhibitor"))
    assert spn.load(tmp_path / "shop.pnml") == spn.load(FIXTURES / "shop.pnml")


@pytest.mark.parametrize(
    ("to", "reasons"),
    [
        ("pnml", ["var variable", "assignments", "multiplicities", "guards"]),
        ("pnpro", ["var variable", "assignments", "memory age", "the distribution weibull"]),
    ],
)
def test_every_misfit_is_named(converted, to, reasons):
    text = """var x place A
        event e: x := 1 after exp(rate = 1)
        transition t: #A*A -> when #A > 1 after weibull(shape = 2, scale = 1) memory age"""
    with pytest.raises(spn.ModelError) as caught:
        converted(text, to)
    assert len(caught.value.problems) == len(reasons)
    assert all(r in p.cause for r, p in zip(reasons, caught.value.problems, strict=True))


def test_pnpro_keeps_the_metrics_that_greatspn_can_state(converted):
    metrics = (
        "metric U = (1 - P{#Up > 0}) * 8760 + throughput{Fail} / 2 metric T = time_to{#Up = 0}"
    )
    result = converted(text_of("shop.net") + metrics, "pnpro")
    first, second = spn.parse(result.text).metrics
    assert first == spn.load(FIXTURES / "shop.net").metrics[0]
    means = dict(zip(second.measures, (1, 0.75, 4), strict=True))  # the first is P{True}
    assert (second.name, evaluate(second.expression, other=means.get)) == ("U", 2192)
    assert "the metric T" in result.warnings[0]


NAMES = ["Up", "a b", "a_b", "λ", "1st", "Max", '<&">', "x[1]", "when"]
FORMULAS = ["2", "1 + #{0}", "max(1, #{0}, #{1})", "if #{0} > 1 then 2 else 1", "ceil(#{1} / 2)"]
GUARDS = ["true", "#{0} / 2 = 1", "not #{0} > #{1} or #{1} = 2", "#{0}", "(#{0} > 0) + #{1} < 1.5"]
TIMINGS = [
    *("immediate", "immediate priority 2 weight 1 / (1 + #{0})"),
    *(
        "after exp(mean = 3)",
        "after exp(rate = 1e-7) servers 2",
        "after exp(mean = 1 + #{1}) speed 2",
    ),
    *("after det(1.5)", "after uniform(1, 2)", "after erlang(k = 2, mean = 8)"),
]


@st.composite
def nets(draw, plain=False):
    names = [f"`{name}`" for name in draw(st.permutations(NAMES))]
    places = names[:3]
    lines = [f"place {name} = {draw(st.integers(0, 3))}" for name in places]

    def pick(texts):
        return draw(st.sampled_from(texts)).format(*draw(st.permutations(places)))

    def arcs(least):
        ends = draw(st.lists(st.sampled_from(places), min_size=least, max_size=2, unique=True))
        return " + ".join(f"({pick(['1', '2'] if plain else FORMULAS)})*{end}" for end in ends)

    for name in names[2:5]:
        guard = f"unless 2*{places[0]} when {'true' if plain else pick(GUARDS)}"
        lines.append(f"transition {name}: {arcs(1)} -> {arcs(0)} {guard} {pick(TIMINGS)}")
    return "\n".join(lines)


def behaviour(model, marking):
    """All that decides what `model` does in `marking`, as numbers."""
    numbers = [variable.initial.value for variable in model.variables]
    for e in model.events:
        arcs = (*e.inputs, *e.cases[0].outputs, *e.inhibitors)
        numbers += [e.priority, len(e.inputs), *(arc.place for arc in arcs)]
        values = [e.guard, e.servers, e.weight, *(arc.multiplicity for arc in arcs)]
        if e.memoryless:
            values.append(e.lifetime.rate * e.speed)
        elif e.lifetime:
            given = dict(e.lifetime.arguments)
            if "mean" in given:  # of an Erlang, which GreatSPN knows by its rate
                given["rate"] = given["k"] / given.pop("mean")
            values += [given[key] for key in sorted(given)]
        numbers += [evaluate(value, marking) for value in values]
    return numbers


@given(
    nets(), st.lists(st.lists(st.integers(0, 4), min_size=3, max_size=3), min_size=4, max_size=4)
)
@settings(max_examples=40)
def test_random_nets_behave_alike_as_pnpro_and_back_as_net(converted, text, markings):
    project = converted(text, "pnpro").text
    first, second = spn.parse(text), spn.parse(project)
    for marking in markings:
        assert behaviour(second, marking) == pytest.approx(behaviour(first, marking), rel=1e-12)
    assert spn.parse(converted(project, "net").text) == second


@given(nets(plain=True))
@settings(max_examples=25)
def test_random_nets_keep_names_and_arcs_as_pnml_and_back_as_net(converted, text):
    pnml = converted(text, "pnml").text
    first, second = spn.parse(text), spn.parse(pnml)
    assert second.variables == first.variables
    for a, b in zip(first.events, second.events, strict=True):
        assert (a.name, a.inputs, a.cases, a.inhibitors) == (
            b.name,
            b.inputs,
            b.cases,
            b.inhibitors,
        )
    assert spn.parse(converted(pnml, "net").text) == second
