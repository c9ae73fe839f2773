"""Files as people save them, files past the limits, and damaged files."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spn
from spn.formats.common import elements
from tests.formats.samples import FIXTURES, SHOPS, refusal, text_of

SAVINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "curly quotes": lambda text: re.sub('"([^"]*)"', r"“\1”", text).encode(),
    "signs": lambda text: re.sub("(>|&gt;)=", "≥", text).replace("4-1", "4−1").encode(),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("fixture", SHOPS)
def test_the_way_it_is_saved_makes_no_difference(fixture, saving, tmp_path):
    text = text_of(fixture).replace("Done", "Concluído")
    (tmp_path / "model").write_bytes(SAVINGS[saving](text))
    assert spn.load(tmp_path / "model") == spn.parse(text)


def test_entities_are_refused(tmp_path):
    (tmp_path / "three.txt").write_text("3")
    body = text_of("shop.pnml", '<?xml version="1.0"?>', "", ">3<", ">&n;<")
    for declaration in ('"3"', f'SYSTEM "{(tmp_path / "three.txt").as_uri()}"'):
        assert "entity 'n'" in refusal(f"<!DOCTYPE pnml [<!ENTITY n {declaration}>]>{body}").cause
    assert "entity 'n'" in refusal(f'<!DOCTYPE pnml SYSTEM "pnml.dtd">{body}').cause


def test_a_plain_doctype_is_harmless():
    text = text_of("shop.pnml", "<pnml", '<!DOCTYPE pnml SYSTEM "pnml.dtd"><pnml')
    assert spn.parse(text) == spn.load(FIXTURES / "shop.pnml")


def test_deep_xml_is_read_up_to_the_limit():
    def nested(depth):
        return text_of(
            "shop.pnml",
            '<place id="Done"/>',
            "<page>" * depth + '<place id="Done"/>' + "</page>" * depth,
        )

    assert spn.parse(nested(elements.DEEPEST - 10)) == spn.load(FIXTURES / "shop.pnml")
    assert "limit of 20,000" in refusal(nested(elements.DEEPEST)).cause


def test_the_number_of_elements_is_limited(monkeypatch):
    monkeypatch.setattr(elements, "MOST_ELEMENTS", 20)
    assert "limit of 20 elements" in refusal(text_of("shop.pnml") + " ").cause


@pytest.mark.parametrize(
    "formula",
    [
        "- " * 3000 + "1",
        "min(" * 3000 + "1" + ")" * 3000,
        "IF #Up=0: 1 " * 3000 + "ELSE 2",
        "1" + "*2/2" * 3000,
    ],
    ids=["signs", "calls", "cases", "chain"],
)
def test_deep_formulas_are_refused(formula):
    assert "limit of 100" in refusal(text_of("shop.TN", "1 + 2;", formula)).cause


def test_deep_diagrams_are_refused():
    groups = "".join(f"series s{i}(s{i + 1});" for i in range(2000))
    assert "limit of 40" in refusal(f"RBD R {{ {groups} top s0; }}").cause
    chain = "".join(
        f"RBD R{i} {{ block b(MTTF = solve(R{i + 1}, m)); top b; metric m = mttf; }}"
        for i in range(200)
    )
    assert "limit of 20" in refusal(chain, model="R0").cause


PIECES = re.compile(r"\w+|\s+|.")
SPARES = [
    "",
    "-1",
    "1e999",
    "0",
    "2.5",
    "#",
    "IF",
    "<MD>",
    "()",
    "[]",
    "{",
    "}",
    '"',
    ",",
    ";",
    "&",
    "\0",
    "é",
    "/*",
    "..",
    "P{",
    "<a/>",
    "solve",
    "\ud800",
]


@st.composite
def damaged(draw, text):
    """Words swapped for others, so that XML often stays XML; and lines lost or repeated."""
    for _ in range(draw(st.integers(1, 3))):
        by_line = draw(st.booleans())
        pieces = text.splitlines(keepends=True) if by_line else PIECES.findall(text)
        words = [i for i, piece in enumerate(pieces) if by_line or not piece.isspace()]
        random = draw(st.randoms(use_true_random=True))
        spares = (
            ["", random.choice(pieces)] if by_line else [*SPARES, *random.choices(pieces, k=30)]
        )
        pieces[random.choice(words)] = random.choice(spares)
        text = "".join(pieces)
    return text


@pytest.mark.parametrize(
    ("fixture", "model"), [*((name, None) for name in SHOPS), ("plant.mry", "Plant")]
)
@given(data=st.data())
@settings(max_examples=120)
def test_a_damaged_file_gives_a_model_or_a_clear_error(fixture, model, data):
    text = data.draw(damaged(text_of(fixture)))
    try:
        result = spn.parse(text, model=model)
    except spn.UsageError as error:
        assert "model" in str(error)
    except spn.ModelError as error:
        assert error.problems
        assert all(p.cause and p.position.line <= text.count("\n") + 1 for p in error.problems)
    else:
        assert result.variables or result.events
