"""The notation: nodes and edges as the few kinds of mark that every format can draw."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from spn.report.drawing.geometry import LEADING, NOTE, Box, inside_sizes, label_sizes, text_size
from spn.report.drawing.positions import Layout, PlacedEdge, PlacedNode

INK, MUTED, ARC, PAPER = "#1c2733", "#52606d", "#44515e", "#ffffff"
FILLS = {
    "place": PAPER,
    "variable": "#e8f1f8",
    "exponential": PAPER,
    "deterministic": INK,
    "general": "#a9b4be",
    "immediate": INK,
    "tangible": "#e8f1f8",
    "vanishing": PAPER,
    "dead": "#f9ddd5",
}
_BASELINE = 0.97  # below the top of a line, in ems


@dataclass(frozen=True)
class Style:
    fill: str = "none"
    stroke: str = INK
    width: float = 1.3
    dashed: bool = False


@dataclass(frozen=True)
class Solid:
    """A rectangle with rounded corners, or a circle."""

    box: Box
    radius: float
    style: Style


@dataclass(frozen=True)
class Line:
    """Cubic Bézier pieces, or else a closed polygon."""

    points: Sequence[complex]
    style: Style
    curved: bool = True


@dataclass(frozen=True)
class Text:
    text: str
    at: complex  # on the baseline
    side: int  # of `at` to which it extends: -1 left, 1 right, 0 both
    size: float
    colour: str


Mark = Solid | Line | Text


@dataclass(frozen=True)
class Scene:
    name: str
    size: complex
    marks: Sequence[Mark]


def scene(layout: Layout) -> Scene:
    edges = (mark for edge in layout.edges for mark in edge_marks(edge))
    nodes = (mark for node in layout.nodes for mark in node_marks(node))
    return Scene(layout.name, layout.size, [*edges, *nodes])


def node_marks(placed: PlacedNode) -> Iterator[Mark]:
    node, box = placed.node, placed.box
    if node.shape != "text":
        radius = box.size.real / 2 if node.shape == "place" else 7 if node.inside else 0
        first = node.start and node.shape in ("tangible", "vanishing", "dead")
        style = Style(FILLS[node.shape], INK, 2.6 if first else 1.3, node.shape == "vanishing")
        yield Solid(box, radius, style)
    for k in range(node.dots):
        turn = 2 * math.pi * k / node.dots - math.pi / 2 * (node.dots > 2)
        offset = cmath.rect((0, 0, 5.5, 6.5, 7.5, 8.5)[node.dots], turn)
        yield _disc(box.centre + offset, 4 if node.dots == 1 else 3.3, Style(INK, "none"))
    yield from _lines(inside_sizes(node), box, 0)
    yield from _lines(label_sizes(node.label), placed.label, placed.side)


def edge_marks(placed: PlacedEdge) -> Iterator[Mark]:
    edge, points, tip = placed.edge, placed.points, placed.tip
    yield Line(points, Style(stroke=ARC, width=1.1, dashed=edge.dashed))
    base, shaft = points[-1], tip - points[-1]
    if edge.end == "circle":
        yield _disc(base + shaft / 2, abs(shaft) / 2, Style(PAPER, ARC, 1.1))
    elif edge.end == "arrow":
        yield Line([tip, base + 0.4j * shaft, base - 0.4j * shaft], Style(ARC, "none"), False)
    if placed.label:
        yield from _lines([(edge.label, NOTE)], placed.label, placed.side)


def _disc(centre: complex, radius: float, style: Style) -> Solid:
    return Solid(Box(centre, (2 + 2j) * radius), radius, style)


def _lines(lines: Sequence[tuple[str, float]], box: Box, side: int) -> Iterator[Mark]:
    top = box.centre - side * box.size.real / 2 - 0.5j * text_size(lines).imag
    for text, size in lines:
        yield Text(text, top + 1j * _BASELINE * size, side, size, MUTED if size <= NOTE else INK)
        top += 1j * size * LEADING
