"""Finds a position for each node that the user's layout leaves out.

Where the user has placed most of a connected part, the others join their neighbours. Elsewhere they
stay where the automatic layout has them, so that to move one node moves no other.
"""

import cmath
import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from spn.model.layout import Layout
from spn.report.drawing.geometry import Box
from spn.report.drawing.graph import BARS, MOST_ARCS, MOST_NODES, Graph, Node
from spn.report.drawing.layout import EFFORT, lay_out

_STEP = 90  # between neighbours
_ROOM = 45  # the least distance from a new node to another


def centre_of(node: Node, layout: Layout) -> complex | None:
    return table_of(node, layout).get(node.name)


def table_of(node: Node, layout: Layout) -> dict[str, complex]:
    return layout.events if node.shape in BARS else layout.variables


def completed(graph: Graph, effort: int = EFFORT) -> Layout:
    """The graph's layout, with a centre for every node."""
    given = graph.layout
    layout = Layout(dict(given.variables), dict(given.events), dict(given.bends))
    centres = {i: p for i, x in enumerate(graph.nodes) if (p := centre_of(x, given)) is not None}
    if len(centres) == len(graph.nodes):
        return layout
    neighbours = neighbours_of(graph)
    room, loose = _Room(centres.values()), []
    for part in connected_parts(neighbours):
        placed = [node for node in part if node in centres]
        if 2 * len(placed) <= len(part):
            loose += [node for node in part if node not in centres]
            continue
        for node in _distances(placed, neighbours):
            if node not in centres:
                near = [centres[other] for other in neighbours[node] if other in centres]
                centres[node] = room.nearest(sum(near) / len(near), 0.8 * _STEP)
    if loose:
        automatic = _automatic(graph, neighbours, effort)
        wanted = {i: table_of(graph.nodes[i], automatic)[graph.nodes[i].name] for i in loose}
        shift = _clear_of(list(centres.values()), list(wanted.values()))
        centres |= {node: room.nearest(point + shift, _ROOM) for node, point in wanted.items()}
        for edge in graph.edges:
            if edge.tail in wanted and edge.head in wanted and edge.arc in automatic.bends:
                layout.bends.setdefault(edge.arc, [p + shift for p in automatic.bends[edge.arc]])
    for number, each in enumerate(graph.nodes):
        table_of(each, layout)[each.name] = centres[number]
    return layout


def neighbours_of(graph: Graph) -> list[list[int]]:
    neighbours: list[list[int]] = [[] for _ in graph.nodes]
    for edge in graph.edges:
        neighbours[edge.tail].append(edge.head)
        neighbours[edge.head].append(edge.tail)
    return neighbours


def _clear_of(placed: Sequence[complex], loose: Sequence[complex]) -> complex:
    """The shift that takes new parts below a picture which is mostly the user's."""
    if len(placed) <= len(loose):
        return 0j
    picture, new = Box.around(placed), Box.around(loose)
    if not picture.meets(new.centre, new.size / 2 + _ROOM * (1 + 1j)):
        return 0j
    return picture.corners[0] + 1j * (picture.size.imag + 1.5 * _STEP) - new.corners[0]


def _automatic(graph: Graph, neighbours: Sequence[Sequence[int]], effort: int) -> Layout:
    layout = Layout()
    if len(graph.nodes) > MOST_NODES or len(graph.edges) > MOST_ARCS:
        for number, centre in _in_columns(neighbours):
            table_of(graph.nodes[number], layout)[graph.nodes[number].name] = centre
        return layout
    drawn = lay_out(graph, effort)
    for placed in drawn.nodes:
        table_of(placed.node, layout)[placed.node.name] = _whole(placed.box.centre)
    for route in drawn.edges:
        if route.edge.arc and (corners := _corners([*route.points[:-1:3], route.tip])):
            layout.bends[route.edge.arc] = [_whole(point) for point in corners]
    return layout


def _corners(points: Sequence[complex]) -> list[complex]:
    """The inner points that a line needs to stay near all of `points` (Douglas and Peucker)."""
    if len(points) < 3:
        return []
    chord = points[-1] - points[0]
    offs = [abs(((point - points[0]) / chord).imag * chord) for point in points]
    k = offs.index(max(offs))
    return [*_corners(points[: k + 1]), points[k], *_corners(points[k:])] if offs[k] > 6 else []


def _in_columns(neighbours: Sequence[Sequence[int]]) -> Iterator[tuple[int, complex]]:
    """For a net too large to search: a column for each distance from a part's first node."""
    side = math.isqrt(len(neighbours)) + 1
    columns: list[list[int]] = []
    for part in connected_parts(neighbours):
        for _, layer in itertools.groupby(part, part.get):
            nodes = list(layer)
            columns += [nodes[i : i + side] for i in range(0, len(nodes), side)]
    top = 1
    for band, first in enumerate(range(0, len(columns), side)):
        row = columns[first : first + side]
        for x, column in enumerate(row):
            for y, node in enumerate(column, top):
                yield node, _STEP * complex(1.5 * (side - x if band % 2 else x + 1), y)
        top += max(map(len, row)) + 1


def connected_parts(neighbours: Sequence[Sequence[int]]) -> Iterator[dict[int, int]]:
    seen: set[int] = set()
    for node in range(len(neighbours)):
        if node not in seen:
            seen.update(part := _distances([node], neighbours))
            yield part


def _distances(first: Sequence[int], neighbours: Sequence[Sequence[int]]) -> dict[int, int]:
    """In the order of a breadth-first search."""
    found, queue = dict.fromkeys(first, 0), deque(first)
    while queue:
        for other in neighbours[node := queue.popleft()]:
            if other not in found:
                found[other] = found[node] + 1
                queue.append(other)
    return found


def _whole(point: complex) -> complex:
    return complex(round(point.real), round(point.imag))


class _Room:
    """The centres that are taken, by squares of the plane."""

    def __init__(self, taken: Iterable[complex]) -> None:
        self.squares: dict[complex, list[complex]] = {}
        self.searches: dict[complex, Iterator[complex]] = {}  # many nodes may want one spot
        for point in taken:
            self._take(point)

    def _take(self, point: complex) -> None:
        self.squares.setdefault(_whole(point / _STEP), []).append(point)

    def nearest(self, wanted: complex, distance: float) -> complex:
        """Takes the point nearest to `wanted` that is `distance` from all others."""
        for point in self.searches.setdefault(wanted, _rings(wanted)):
            around = (_whole(point / _STEP) + x + y for x in (-1, 0, 1) for y in (-1j, 0, 1j))
            if all(abs(p - point) >= distance for s in around for p in self.squares.get(s, ())):
                break
        self._take(point)
        return point


def _rings(centre: complex) -> Iterator[complex]:
    yield _whole(centre)
    for ring in itertools.count(1):
        for k in range(8 * ring):
            yield _whole(centre + cmath.rect(ring * _STEP / 2, math.pi * k / (4 * ring)))
