"""A drawing as SVG, as DOT, and as a Matplotlib figure for PNG and PDF."""

import math
from html import escape
from typing import TYPE_CHECKING, Any

from spn.errors import printable
from spn.report.drawing.graph import BARS, Graph, Node
from spn.report.drawing.marks import FILLS, Line, Mark, Scene, Solid, Style, Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LARGEST_SIDE = 50  # inches; a larger picture is scaled down


def svg(scene: Scene) -> str:
    width, height = math.ceil(scene.size.real), math.ceil(scene.size.imag)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" role="img" style="max-width: 100%; height: auto" '
        'font-family="DejaVu Sans, Verdana, Arial, sans-serif">',
        f"<title>{escape(printable(scene.name))}</title>",
        '<rect width="100%" height="100%" fill="#ffffff"/>',
        *map(svg_element, scene.marks),
    ]
    return "\n".join([*lines, "</svg>", ""])


def svg_element(mark: Mark) -> str:
    if isinstance(mark, Text):
        anchor = {1: "start", 0: "middle", -1: "end"}[mark.side]
        return (
            f'<text x="{mark.at.real:.1f}" y="{mark.at.imag:.1f}" font-size="{mark.size:g}" '
            f'text-anchor="{anchor}" fill="{mark.colour}">{escape(mark.text)}</text>'
        )
    style = mark.style
    paint = f'fill="{style.fill}" stroke="{style.stroke}" stroke-width="{style.width:g}"'
    paint += ' stroke-dasharray="4 3"' * style.dashed
    if isinstance(mark, Line):
        first, *rest = (f"{point.real:.1f},{point.imag:.1f}" for point in mark.points)
        steps = f"C{' '.join(rest)}" if mark.curved else f"L{' '.join(rest)}Z"
        return f'<path d="M{first}{steps}" {paint}/>'
    corner, size = mark.box.corners[0], mark.box.size
    return (
        f'<rect x="{corner.real:.1f}" y="{corner.imag:.1f}" width="{size.real:.1f}" '
        f'height="{size.imag:.1f}" rx="{mark.radius:g}" {paint}/>'
    )


def figure(scene: Scene) -> "Figure":
    from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
    from matplotlib.path import Path

    from spn.report.figure import figure

    width, height = scene.size.real, scene.size.imag
    points = min(0.75, 72 * _LARGEST_SIDE / max(width, height))  # to a pixel
    picture = figure(width * points / 72, height * points / 72)
    picture.set_layout_engine("none")
    axes = picture.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()

    def paint(style: Style) -> dict[str, Any]:
        dashes = (0, (3.5, 2.5)) if style.dashed else "-"
        return {"fc": style.fill, "ec": style.stroke, "lw": style.width * points, "ls": dashes}

    for mark in scene.marks:
        if isinstance(mark, Text):
            align = {1: "left", 0: "center", -1: "right"}[mark.side]
            font = {"size": mark.size * points, "family": "DejaVu Sans"}
            axes.text(mark.at.real, mark.at.imag, mark.text, font, color=mark.colour, ha=align)
        elif isinstance(mark, Solid):
            inner = mark.box.size - (2 + 2j) * mark.radius
            corner, rounding = mark.box.centre - inner / 2, f"round,pad={mark.radius}"
            if not inner:
                rounding = f"circle,pad={mark.radius}"
            box = (corner.real, corner.imag), inner.real, inner.imag
            axes.add_artist(FancyBboxPatch(*box, rounding, **paint(mark.style)))
        else:
            xy = [(point.real, point.imag) for point in mark.points]
            if mark.curved:
                path = Path(xy, [Path.MOVETO, *[Path.CURVE4] * (len(xy) - 1)])
                axes.add_artist(PathPatch(path, **paint(mark.style)))
            else:
                axes.add_artist(Polygon(xy, **paint(mark.style)))
    return picture


def dot(graph: Graph) -> str:
    lines = [
        f"digraph {quoted(printable(graph.name))} {{",
        '  graph [rankdir="LR", nodesep="0.7", ranksep="0.9"];',
        '  node [fontname="Helvetica", fontsize="10"];',
        '  edge [fontname="Helvetica", fontsize="9", arrowsize="0.8"];',
        *(f"  n{i}{_attributes(_dot_node(node))};" for i, node in enumerate(graph.nodes)),
    ]
    for edge in graph.edges:
        head = "odot" * (edge.end == "circle")
        style = {"label": edge.label, "arrowhead": head, "style": "dashed" * edge.dashed}
        used = {key: value for key, value in style.items() if value}
        lines.append(f"  n{edge.tail} -> n{edge.head}{_attributes(used)};")
    return "\n".join([*lines, "}", ""])


def _dot_node(node: Node) -> dict[str, str]:
    dots = "\n".join(filter(None, ("●" * min(node.dots, 3), "●" * (node.dots - 3))))
    found = {"label": "\n".join(node.inside) or dots, "fillcolor": FILLS[node.shape]}
    if not node.label:
        style = "filled,rounded" + ",dashed" * (node.shape == "vanishing") + ",bold" * node.start
        return found | {"shape": "box", "style": style}
    found |= {"xlabel": "\n".join(node.label), "style": "filled", "fixedsize": "true"}
    if node.shape in BARS:
        width = "0.04" if node.shape == "immediate" else "0.15"
        return found | {"shape": "box", "width": width, "height": "0.45"}
    return found | {"shape": "circle", "width": "0.5"}


def _attributes(values: dict[str, str]) -> str:
    return f" [{', '.join(f'{k}={quoted(v)}' for k, v in values.items())}]" if values else ""


def quoted(text: str) -> str:
    """Graphviz reads backslash codes and HTML entities even between quotes."""
    for sign, code in (("\\", "\\\\"), ('"', '\\"'), ("&", "&amp;"), ("\n", "\\n")):
        text = text.replace(sign, code)
    return f'"{text}"'
