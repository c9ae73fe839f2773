"""Each gesture is a small edit of the text, which means what was drawn."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spn
from spn.editor.document import Document, Wishes
from spn.editor.gestures import perform
from spn.errors import ModelError
from tests.support import ROOT

NET = """\
// A unit and its spare.
place Up = 2, Down   // counted
place Spare

transition Fail:   Up -> Down  after exponential(mean = 9)  servers inf  // wear
transition Repair: Down + /* crew */ Spare -> Up + Spare  after det(1)

metric A = P{#Up > 0}
"""
PARTS = """\
place Up = 1, Crew = 1
component Unit(crew, done) {
  place Up = 1, Busy
  transition Fail: Up + crew -> Busy  after exponential(rate = 1)
}
component Watcher() { let alarm = #Up = 0 }
transition Fail: Up ->  after exponential(rate = 2)
for i in 1..2 { part u[i] = Unit(Crew, done = Fail) }
part w = Watcher()
metric Up = E{#Up + #u[1].Up}  // Up
metric Twice = 2 * Up + throughput{Fail} + throughput{u[1].Fail}
layout { Up at (0, 0)  u[1].Up at (90, 0)  Up -> Fail via (1, 90) }
"""


@pytest.fixture
def document(tmp_path):
    return Document(tmp_path, "model.net")


@pytest.fixture
def do(document):
    def do(text, gesture, **arguments):
        document.view(text, Wishes())
        return perform(document, text, Wishes(), gesture, arguments)[0]

    return do


def centres(document, text, **wishes):
    nodes = document.view(text, Wishes(**wishes))["picture"]["nodes"]
    return {node["id"]: complex(*node["box"][:2]) for node in nodes}


def change(node, field, value):
    return "change", {"node": node, "field": field, "value": value}


def connect(tail, head, inhibitor=False):
    return "connect", {"tail": tail, "head": head, "inhibitor": inhibitor}


def cut(*arc):
    return "delete", {"arcs": [arc]}


@pytest.mark.parametrize(
    "gesture, before, after",
    [
        (change("v:Up", "tokens", "1 + 2 // three"), "Up = 2,", "Up = 1 + 2,"),
        (change("v:Up", "tokens", ""), "Up = 2,", "Up,"),
        (change("v:Down", "tokens", "4"), "Down   //", "Down = 4   //"),
        (change("e:Fail", "lifetime", "det(3)"), "exponential(mean = 9)", "det(3)"),
        (
            change("e:Fail", "lifetime", "immediate"),
            "after exponential(mean = 9)  servers inf",
            "immediate",
        ),
        (change("e:Fail", "servers", ""), "  servers inf", ""),
        (change("e:Fail", "when", "#Down < 2"), "inf  //", "inf  when #Down < 2  //"),
        (connect("v:Spare", "e:Fail"), "Up -> Down", "Up + Spare -> Down"),
        (connect("e:Fail", "v:Down"), "-> Down", "-> 2*Down"),
        (connect("e:Fail", "v:Spare", True), "inf  //", "inf  unless Spare  //"),
        (
            ("weigh", {"arc": ["inputs", "Up", "Fail"], "value": "1 + 1"}),
            "Up -> D",
            "(1 + 1)*Up -> D",
        ),
        (cut("inputs", "Spare", "Repair"), " + /* crew */ Spare ->", " /* crew */  ->"),
        (cut("outputs", "Up", "Repair"), "-> Up + Spare", "-> Spare"),
        (cut("outputs", "Down", "Fail"), "-> Down", "->"),
        (
            ("delete", {"nodes": ["e:Fail"]}),
            NET[NET.index("transition") : NET.index("// wear")],
            "",
        ),
        (("measure", {"node": "v:Down", "what": "mean"}), "0}\n", "0}\nmetric E_Down = E{#Down}\n"),
    ],
)
def test_one_spot_changes(do, gesture, before, after):
    assert NET.count(before) == 1
    assert do(NET, gesture[0], **gesture[1]) == NET.replace(before, after)


def test_a_deleted_place_takes_its_arcs_and_positions_along(do):
    text = (
        NET
        + "layout {\n  Spare at (0, 0)\n  Repair -> Spare via (5, 5), (9, 9)\n  Up at (1, 1)\n}\n"
    )
    edited = do(text, "delete", nodes=["v:Spare", "v:Down"])
    assert "Spare" not in edited and "Down" not in edited
    assert all(
        kept in edited for kept in ("// counted", "/* crew */", "// wear", "{\n  Up at (1, 1)\n}")
    )


def test_arcs_beside_assignments_cases_and_inhibitors(do):
    text = "place A, B\nvar n\ntransition T: -> n := 1 unless A, 2*B immediate\n"
    assert "-> A, n := 1" in (added := do(text, "connect", tail="e:T", head="v:A"))
    assert do(added, "delete", arcs=[["outputs", "A", "T"]]) == text
    turned = do(text, "inhibit", arc=["inhibitors", "B", "T"], inhibitor=False)
    assert "T: 2*B -> n := 1 unless A immediate" in turned
    cases = "place A, B\ntransition T: -> case 0.5: A case 0.5: A + B immediate\n"
    assert "case 0.5: case 0.5: B imm" in do(cases, "delete", nodes=["v:A"])


def test_words_stay_apart_in_a_text_without_blanks(do):
    text = "place A,`b c`,C\nevent e unless A,C immediate"
    assert do(text, "delete", nodes=["v:A"]) == "place`b c`,C\nevent e unless C immediate"
    assert do("place`b c`", "rename", node="v:b c", name="B") == "place B"


def test_renaming_follows_scopes_and_namespaces(do):
    place = do(PARTS, "rename", node="v:Up", name="On line")
    expected = PARTS
    for spot in ("place Up = 1, C", "#Up = 0", "Fail: Up ->", "E{#Up", "{ Up at", "Up -> Fail"):
        expected = expected.replace(spot, spot.replace("Up", "`On line`"))
    assert place == expected
    expected = PARTS
    for spot in ("Fail: Up ->", "done = Fail", "{Fail}", "Fail via"):
        expected = expected.replace(spot, spot.replace("Fail", "Trip"))
    assert do(PARTS, "rename", node="e:Fail", name="Trip") == expected


@pytest.mark.parametrize(
    "text, gesture, words",
    [
        (NET + "let s = #Spare", ("delete", {"nodes": ["v:Spare"]}), "First change: let s"),
        (NET, cut("inputs", "Up", "Fail"), "servers inf"),
        (NET, ("rename", {"node": "v:Up", "name": "Down"}), "already"),
        (NET, change("v:Up", "tokens", "1 place X"), "one expression"),
        (NET, change("e:Fail", "lifetime", "exponential(mean = nope)"), "nope"),
        (NET, connect("v:Up", "v:Down"), "a place and a transition"),
        (NET + "oops", change("v:Up", "tokens", "1"), "has an error"),
        (PARTS, change("v:u[1].Up", "tokens", "2"), "edit it in the text"),
        (PARTS, connect("v:Crew", "e:u[2].Fail"), "edit it in the text"),
        (
            "place A = 1\ncomponent C() { place B  transition T: A -> B immediate }\npart c = C()",
            ("rename", {"node": "v:A", "name": "B"}),
            "means something else",
        ),
    ],
)
def test_refusals(do, text, gesture, words):
    with pytest.raises(ModelError, match=words):
        do(text, gesture[0], **gesture[1])


def test_an_own_transition_may_reach_into_a_part(do):
    assert "Fail: Up -> u[2].Busy  after" in do(PARTS, "connect", tail="e:Fail", head="v:u[2].Busy")


def test_a_move_moves_one_node_and_lasts(do, document, tmp_path):
    before = centres(document, NET)
    moved = do(NET, "move", nodes=["v:Down"], by=[40, 200])
    assert moved.startswith(NET)
    assert centres(document, moved) == before | {"v:Down": before["v:Down"] + 40 + 200j}
    assert spn.parse(moved).layout.variables["Down"] == before["v:Down"] + 40 + 200j
    again = do(moved, "move", nodes=["v:Down"], by=[10, 0])
    assert len(set(again.splitlines()) - set(moved.splitlines())) == 1
    assert centres(document, NET) == before  # as after Undo
    assert do(again, "arrange") == NET


def test_a_folded_part_moves_what_it_holds(document):
    text, wishes = (ROOT / "nets" / "data_centre.net").read_text(), Wishes(folds={"grid": False})
    before = centres(document, text, folds=wishes.folds)["g:grid"]
    moved, _ = perform(document, text, wishes, "move", {"nodes": ["g:grid"], "by": [500, 0]})
    assert abs(centres(document, moved, folds=wishes.folds)["g:grid"] - before - 500) < 2
    assert not spn.parse(moved).layout.strays


NAMES = st.sampled_from(["after", "at", "layout", "a b", "x`y", "<b>", "u[1].Up", "é", "time"])
STEPS = st.tuples(
    st.sampled_from(["place", "timed", "in", "out", "unless", "delete", "cut", "rename", "bend"]),
    st.integers(0, 99),
    st.integers(0, 99),
    NAMES,
)


@settings(max_examples=25)
@given(st.lists(STEPS, min_size=10, max_size=14))
def test_any_drawing_means_what_was_drawn(tmp_path_factory, steps):
    """The oracle is a set of names and a table of arcs."""
    document = Document(tmp_path_factory.getbasetemp(), "model.net")
    text = "/* one */ place A; place B // two\ntransition T: A -> B immediate # three"
    nodes = ["v:A", "v:B", "e:T"]
    arcs = {("inputs", "A", "T"): 1, ("outputs", "B", "T"): 1}
    for kind, i, j, name in steps:
        places, events = ([x[2:] for x in nodes if x[0] == sort] for sort in "ve")
        node, some = nodes[i % len(nodes)] if nodes else "", list(arcs)

        def do(gesture, text=text, **arguments):
            return perform(document, text, Wishes(), gesture, arguments)

        if kind in ("place", "timed"):
            text, new = do("add", kind=kind, at=[10 * i, -10 * j])
            nodes.append(new)
        elif kind in ("in", "out", "unless") and places and events:
            place, event = places[i % len(places)], events[j % len(events)]
            ends = [f"v:{place}", f"e:{event}"][:: -1 if kind == "out" else 1]
            text, _ = do("connect", tail=ends[0], head=ends[1], inhibitor=kind == "unless")
            key = {"in": "inputs", "out": "outputs", "unless": "inhibitors"}[kind], place, event
            arcs[key] = arcs.get(key, 0) + 1
        elif kind == "delete" and len(nodes) > 1:
            text, _ = do("delete", nodes=[node])
            nodes.remove(node)
            arcs = {key: n for key, n in arcs.items() if node[2:] not in key[1:]}
        elif kind == "cut" and some:
            text, _ = do("delete", arcs=[some[i % len(some)]])
            del arcs[some[i % len(some)]]
        elif kind == "bend" and some:
            text, _ = do("bend", arc=some[i % len(some)], points=[[i, -j]] * (j % 3))
        elif kind == "rename" and name not in places + events:
            text, nodes[nodes.index(node)] = do("rename", node=node, name=name)
            arcs = {tuple(name if x == node[2:] else x for x in k): n for k, n in arcs.items()}
    model, found = spn.parse(text), {}
    for event in model.events:
        sides = {
            "inputs": event.inputs,
            "inhibitors": event.inhibitors,
            "outputs": event.cases[0].outputs,
        }
        for side, arc in ((side, arc) for side, each in sides.items() for arc in each):
            found[side, model.variables[arc.place].name, event.name] = arc.multiplicity.value
    assert found == arcs
    assert {f"v:{x.name}" for x in model.variables} | {f"e:{x.name}" for x in model.events} == set(
        nodes
    )
    assert not model.layout.strays and set(model.layout.bends) <= set(arcs)
    assert all(comment in text for comment in ("/* one */", "// two", "# three"))
