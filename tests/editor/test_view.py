"""What the page is told of a text: errors, names, and a picture that folds and holds still."""

from xml.etree import ElementTree

import pytest

from spn.editor.document import Document, Wishes
from tests.support import REFERENCE, ROOT


@pytest.fixture
def document(tmp_path):
    return Document(tmp_path, "model.net")


def nodes(document, text, **wishes):
    return {node["id"]: node for node in document.view(text, Wishes(**wishes))["picture"]["nodes"]}


def test_an_error_has_its_span_and_leaves_the_names(document):
    view = document.view("param n\nplace Down\ntransition T: Dwn -> immediate", Wishes({"n": "1"}))
    (problem,) = view["problems"]
    assert (problem["line"], problem["column"], problem["length"]) == (3, 15, 3)
    assert "Down" in problem["hint"] and "picture" not in view
    assert view["names"] == {"n": "param", "Down": "place", "T": "transition"}


def test_the_meaning_ignores_comments_and_layout(document):
    def meaning(text, **params):
        return document.view(f"param n = 1\nplace A = n {text}", Wishes(params))["meaning"]

    assert meaning("") == meaning("// note\nlayout { A at (3, 4) }") == meaning("", gone="5")
    assert len({meaning(""), meaning("", n="2"), meaning("- 2 + 3"), meaning(", B")}) == 3


def test_a_large_plant_starts_folded_and_unfolds_by_parts(document):
    text = (REFERENCE / "plant.net").read_text().replace("stages = 250", "stages = 80")
    assert list(nodes(document, text)) == [f"g:u[{i}, …]" for i in range(1, 81)]
    opened = nodes(document, text, folds={"u[7, …]": True, "u[7, 2]": True})
    assert len(opened) == 79 + 3 + 4
    fail, lines = opened["e:u[7, 2].Fail"], text.splitlines()
    assert fail["groups"] == ("u[…]", "u[7, …]", "u[7, 2]") and "fields" not in fail
    assert "transition Fail" in lines[fail["spots"][0][0] - 1]
    assert "part u" in lines[opened["g:u[7, 1]"]["spots"][0][0] - 1]
    assert list(nodes(document, text, folds={"*": False})) == ["g:u[…]"]


def test_a_folded_part_keeps_its_arcs_to_the_outside(document):
    text = (ROOT / "nets" / "data_centre.net").read_text()
    picture = document.view(text, Wishes(folds={"*": False}))["picture"]
    ends = {(arc["tail"], arc["head"]) for arc in picture["arcs"]}
    assert ends == {("v:Crew", "g:web[…]"), ("g:web[…]", "v:Crew")}


def test_typing_moves_no_node_of_a_larger_net(document):
    lines = (f"place P{i} transition T{i}: P{i} -> P{(i + 1) % 15} immediate" for i in range(15))
    text = "\n".join(lines)
    before = [node["box"][:2] for node in nodes(document, text).values()]
    text = text.replace("P3", "Renamed")
    assert [node["box"][:2] for node in nodes(document, text).values()] == before
    after = nodes(document, text + "\ntransition New: P1 -> P9 immediate")
    assert [node["box"][:2] for node in after.values()][:-1] == before


def test_a_fault_tree_is_shown_as_one(document):
    text = (ROOT / "nets" / "fire_water.net").read_text()
    picture = document.view(text, Wishes())["picture"]
    assert "NoWater" in picture["tree"]
    assert text.splitlines()[picture["lines"]["NoPump"] - 1].startswith("let NoPump")
    assert any(key.startswith("e:Motor.") for key in nodes(document, text, tree=False))


def test_markup_in_a_name_is_text(document):
    (node,) = nodes(document, "place `<a x='1'>&lt;`").values()
    assert [x.text for x in ElementTree.fromstring(f"<g>{node['svg']}</g>") if x.text] == [
        node["name"]
    ]


@pytest.mark.parametrize("statement", ['import "{}"', 'event e after empirical("{}")'])
def test_only_files_in_the_folder_are_read(tmp_path, statement):
    content = "place Secret" if "import" in statement else "1\n2\n"
    (folder := tmp_path / "models").mkdir()
    (folder / "below").mkdir()
    for path in (tmp_path / "outside", folder / "below" / "inside"):
        path.write_text(content)
    (folder / "link").symlink_to(tmp_path / "outside")

    def problems(name):
        return Document(folder, "m.net").view(statement.format(name), Wishes())["problems"]

    assert problems("below/inside") == []
    for name in (
        "../outside",
        "..\\outside",
        "below/../../outside",
        "../absent",
        "link",
        tmp_path / "outside",
    ):
        (problem,) = problems(name)
        assert "outside the model's folder" in problem["cause"] and problem["line"] == 1


def test_a_parameter_without_a_value_is_marked_but_hides_no_picture(document):
    view = document.view("param K\nplace A = 2 * K", Wishes())
    assert [problem["line"] for problem in view["problems"]] == [1] and view["meaning"] is None
    assert view["picture"]["nodes"][0]["tokens"] == "2"
    assert document.view("param K\nplace A = 2 * K", Wishes({"K": "4"}))["problems"] == []
