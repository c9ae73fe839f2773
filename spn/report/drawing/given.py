"""Draws a net on the user's own layout.

The other tools write only a name beside a node, so their pictures may be too tight for our labels.
The whole is then enlarged, while shapes and type keep their size.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spn.model.layout import runs_down
from spn.report.drawing.completion import centre_of, completed
from spn.report.drawing.geometry import (
    NOTE,
    RADIUS,
    Box,
    label_sizes,
    shape_size,
    text_size,
    transposed,
)
from spn.report.drawing.graph import BARS, Edge, Graph, Node
from spn.report.drawing.labels import Label, along, beside, choose
from spn.report.drawing.positions import Layout, PlacedEdge, PlacedNode
from spn.report.drawing.routes import HEAD, within

_MARGIN = 12 + 12j
_NEAR, _FAR = 50, 250  # the usual distance to the nearest node is brought between these
_ZOOMS = 1, 1.2, 1.45, 1.75, 2.1
_GROWTH = 0.5  # the cost of a zoom
_ROUNDING = 10  # of a bend
_APART = 14  # of two arcs that would coincide

Path = list[complex]


def as_given(graph: Graph) -> Layout:
    _, nodes, edges = at_best_scale(replace(graph, layout=completed(graph)))
    box = Box.around(p for group in (nodes, edges) for each in group for p in each.outline())
    shift = _MARGIN - box.corners[0]
    nodes, edges = [node.moved(shift) for node in nodes], [edge.moved(shift) for edge in edges]
    return Layout(graph.name, box.size + 2 * _MARGIN, nodes, edges)


def at_best_scale(graph: Graph) -> tuple[float, list[PlacedNode], list[PlacedEdge]]:
    """The graph's layout must be complete."""
    least = _least_zoom([centre_of(node, graph.layout) or 0j for node in graph.nodes])
    tried: list[tuple[float, float, list[PlacedNode], list[PlacedEdge]]] = []
    for zoom in _ZOOMS:
        if tried and _GROWTH * zoom >= min(each[0] for each in tried):
            break
        nodes, edges, clash = at_scale(graph, least * zoom)
        # Each label that is hard to read is worth some growth, and less so in a large net.
        tried.append((clash / math.sqrt(len(nodes)) + _GROWTH * zoom, least * zoom, nodes, edges))
    return min(tried, key=lambda each: each[0])[1:]


def _least_zoom(centres: Sequence[complex]) -> float:
    points = np.unique(np.array(centres))
    if len(points) < 2:
        return 1
    nearest = np.sort(abs(points[:, None] - points), axis=1)[:, 1]
    close = max(float(np.quantile(nearest, 0.25)), 1e-3)
    return min(max(1, _NEAR / close), _FAR / close)


def at_scale(graph: Graph, scale: float) -> tuple[list[PlacedNode], list[PlacedEdge], float]:
    """With how many labels, about, are hard to read."""
    centres = [scale * (centre_of(node, graph.layout) or 0j) for node in graph.nodes]
    given = (graph.layout.bends.get(edge.arc, ()) if edge.arc else () for edge in graph.edges)
    bends = [[scale * point for point in points] for points in given]
    paths = _separated(graph.edges, centres, bends)
    ends: list[list[tuple[Path, int, complex]]] = [[] for _ in centres]
    for edge, path in zip(graph.edges, paths, strict=True):
        ends[edge.tail].append((path, 0, path[1]))
        ends[edge.head].append((path, -1, path[-2]))
    boxes = []
    for node, centre, own in zip(graph.nodes, centres, ends, strict=True):
        towards = [point for _, _, point in own]
        boxes.append(box := _shape(node, centre, towards))
        for (path, end, _), port in zip(own, _ports(node, box, towards), strict=True):
            path[end] = port
    wishes = [
        beside(box, text_size(label_sizes(node.label))) if node.label else []
        for node, box in zip(graph.nodes, boxes, strict=True)
    ]
    wishes += [
        along(path, text_size([(edge.label, NOTE)])) if edge.label else []
        for edge, path in zip(graph.edges, paths, strict=True)
    ]
    labels, clash = choose(wishes, boxes, [piece for path in paths for piece in pairwise(path)])
    nodes = [
        PlacedNode(node, box, *(label or (box, 0)))
        for node, box, label in zip(graph.nodes, boxes, labels, strict=False)
    ]
    routes = zip(graph.edges, paths, labels[len(nodes) :], strict=True)
    return nodes, [_edge(*route) for route in routes], clash


def _separated(
    edges: Sequence[Edge], centres: Sequence[complex], bends: Sequence[Path]
) -> list[Path]:
    """Each edge from centre to centre. Those that would coincide bow away from one another."""
    paths, twins = [], dict[tuple[complex, ...], list[int]]()
    for number, (edge, inner) in enumerate(zip(edges, bends, strict=True)):
        ends = centres[edge.tail], centres[edge.head]
        inner = [p for p in inner if min(abs(p - end) for end in ends) > RADIUS + HEAD]
        paths.append([ends[0], *(b for a, b in pairwise([ends[0], *inner]) if a != b), ends[1]])
        twins.setdefault(tuple(paths[-1][:: 1 if edge.tail < edge.head else -1]), []).append(number)
    for line, numbers in twins.items():
        for k, number in enumerate(numbers if len(numbers) > 1 else ()):
            shift = 1j * _unit(line[-1] - line[0]) * _APART * (k - (len(numbers) - 1) / 2)
            first, *inner, last = paths[number]
            paths[number] = [first, *(p + shift for p in inner or [(first + last) / 2]), last]
    return paths


def _shape(node: Node, centre: complex, towards: Sequence[complex]) -> Box:
    """A bar stands across the way that most of its arcs take."""
    size = shape_size(node, 0, sideways=False)
    upright = node.shape in BARS and not runs_down(centre, towards)
    return Box(centre, transposed(size) if upright else size)


def _ports(node: Node, box: Box, towards: Sequence[complex]) -> list[complex]:
    """Where the arcs meet the shape. A bar spreads them along its sides."""
    ways, half = [_unit(point - box.centre) for point in towards], box.size / 2
    if node.shape == "place":
        return [box.centre + RADIUS * way for way in ways]
    turn = transposed if half.imag > half.real else complex
    ways, half = [turn(way) for way in ways], turn(half)
    ports = [way / max(abs(way.real) / half.real, abs(way.imag) / half.imag) for way in ways]
    for face in (-1, 1) if node.shape in BARS else ():
        facing = sorted((way.real, i) for i, way in enumerate(ways) if face * way.imag > 0.3)
        spots = within([0.7 * half.real * x for x, _ in facing], 9, half.real - 2)
        for (_, i), x in zip(facing, spots, strict=True):
            ports[i] = complex(x, face * half.imag)
    for i, way in enumerate(ways):
        if node.shape in BARS and abs(way.imag) <= 0.3:
            ports[i] = complex(math.copysign(half.real, way.real), way.imag * half.imag / 0.3)
    return [box.centre + turn(port) for port in ports]


def _edge(edge: Edge, path: Path, label: Label | None) -> PlacedEdge:
    """Straight pieces, with rounded corners. A slight bend becomes a long curve."""
    *line, tip = path
    line.append(tip - HEAD * _unit(tip - line[-1]))
    points = [line[0]]

    def straight(to: complex) -> Path:
        return [(2 * points[-1] + to) / 3, (points[-1] + 2 * to) / 3, to]

    for before, corner, after in zip(line, line[1:], line[2:], strict=False):
        back, on = _unit(before - corner), _unit(after - corner)
        slight = abs(back + on) < 0.5
        reach = min(
            4 * _ROUNDING if slight else _ROUNDING,
            abs(before - corner) / 2,
            abs(after - corner) / 2,
        )
        points += straight(corner + reach * back)
        points += [corner + reach * back / 3, corner + reach * on / 3, corner + reach * on]
    return PlacedEdge(edge, points + straight(line[-1]), tip, *(label or (None, 0)))


def _unit(way: complex) -> complex:
    return cmath.rect(1, cmath.phase(way))
