"""From a graph to positions on a page: lay out each connected part, then set the parts in rows.

Graphviz's `dot` does not serve here. It aims all arcs at the centre of a bar, where arrowheads and
inhibitors' circles hide one another, and it keeps no room for a label beside a node.
"""

import math
import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from spn.report.drawing import layers
from spn.report.drawing.geometry import Box, transposed
from spn.report.drawing.graph import BARS, Edge, Graph, Node
from spn.report.drawing.layers import Layering, Ranks
from spn.report.drawing.placement import Cell, cells_of, extent, place
from spn.report.drawing.positions import Layout, PlacedEdge, PlacedNode
from spn.report.drawing.routes import routes

_PAGE = 1000 + 900j  # what can be seen at once
_MARGIN, _BETWEEN = 12 + 12j, 40
_TURN = {"text": 3.0, "place": 0.0}  # the cost of a node with all its edges on one side
EFFORT = 30_000  # cells that the search for a good layering may put in order


@dataclass(frozen=True)
class _Candidate:
    cost: float
    ranks: Ranks
    layering: Layering
    oversize: tuple[float, float]  # from top to bottom, and sideways


def lay_out(graph: Graph, effort: int = EFFORT) -> Layout:
    graph = _bipartite(graph)
    candidates = [
        (p, _best_layering(p, effort * len(p.nodes) // len(graph.nodes))) for p in _parts(graph)
    ]
    sideways = sum(candidate.oversize[1] - candidate.oversize[0] for _, candidate in candidates) < 0
    parts = [_placed(part, candidate.layering, sideways) for part, candidate in candidates]
    boxes = [
        Box.around(p for group in part for each in group for p in each.outline()) for part in parts
    ]
    area = sum((box.size.real + _BETWEEN) * (box.size.imag + _BETWEEN) for box in boxes)
    width = max([_PAGE.real, math.sqrt(1.3 * area), *(box.size.real for box in boxes)])
    nodes: list[PlacedNode] = []
    edges: list[PlacedEdge] = []
    x = y = right = bottom = 0.0
    for part, box in zip(parts, boxes, strict=True):
        if x and x + box.size.real > width:
            x, y = 0, bottom + _BETWEEN
        shift = complex(x, y) + _MARGIN - box.corners[0]
        nodes += [node.moved(shift) for node in part[0]]
        edges += [edge.moved(shift) for edge in part[1]]
        right, bottom = max(right, x + box.size.real), max(bottom, y + box.size.imag)
        x += box.size.real + _BETWEEN
    return Layout(graph.name, complex(right, bottom) + 2 * _MARGIN, nodes, edges)


def _bipartite(graph: Graph) -> Graph:
    """A net is bipartite. Any other edge, such as one between states, gets its label as a node."""
    split = Graph(graph.name, list(graph.nodes))
    for edge in graph.edges:
        if (graph.nodes[edge.tail].shape in BARS) != (graph.nodes[edge.head].shape in BARS):
            split.edges.append(edge)
            continue
        middle = len(split.nodes)
        split.nodes.append(Node("text", inside=(edge.label,)))
        split.edges += [Edge(edge.tail, middle, end="none"), Edge(middle, edge.head)]
    return split


def _parts(graph: Graph) -> Iterator[Graph]:
    parents = list(range(len(graph.nodes)))

    def find(node: int) -> int:
        while parents[node] != node:
            parents[node] = parents[parents[node]]
            node = parents[node]
        return node

    for edge in graph.edges:
        parents[find(edge.tail)] = find(edge.head)
    parts: dict[int, Graph] = {}
    numbers = []
    for number, node in enumerate(graph.nodes):
        part = parts.setdefault(find(number), Graph(graph.name))
        numbers.append(len(part.nodes))
        part.nodes.append(node)
    for edge in graph.edges:
        local = replace(edge, tail=numbers[edge.tail], head=numbers[edge.head])
        parts[find(edge.tail)].edges.append(local)
    yield from parts.values()


def _best_layering(graph: Graph, effort: int) -> _Candidate:
    """The best layering that a short search finds. It is seeded, so a model has one picture."""
    rng, count = random.Random(0), len(graph.nodes)
    degree = Counter(node for edge in graph.edges for node in (edge.tail, edge.head))
    roots = sorted(range(count), key=lambda node: (not graph.nodes[node].start, -degree[node]))
    candidates: dict[Ranks, _Candidate] = {}
    left = min(effort, 40 * count * count)

    def consider(ranks: Ranks) -> _Candidate:
        nonlocal left
        left -= 5
        if ranks not in candidates:
            layering = layers.layered(ranks, graph.edges)
            layers.order(layering)
            for _ in range(2 * (0 < layering.crossings < 12)):
                layers.order(layering, rng)
            candidates[ranks] = _scored(graph, roots[0], ranks, layering)
            left -= len(layering.rank)
        return candidates[ranks]

    half = left // 2
    for ranks in layers.rankings(count, graph.edges, roots):
        consider(ranks)
        if left < half and len(candidates) > 3:
            break
    best = min(candidates.values(), key=lambda candidate: candidate.cost)
    while left > 0 and graph.edges:
        candidate = consider(layers.perturbed(best.ranks, graph.edges, rng))
        best = candidate if candidate.cost < best.cost else best
    for _ in range(min(30, effort // len(best.layering.rank) // 8) * bool(best.layering.crossings)):
        layers.order(best.layering, rng)
    return best


def _scored(graph: Graph, root: int, ranks: Ranks, layering: Layering) -> _Candidate:
    """Crossings are worst; then come long edges, arcs against the flow and an unwieldy size."""
    spans = [ranks[edge.head] - ranks[edge.tail] for edge in graph.edges]
    cost = 2.0 * layering.crossings + 0.6 * min(ranks[root], 4)
    cost += sum(0.25 * (abs(span) - 1) + 0.3 * (span < 0) for span in spans)
    for node, above, below in zip(graph.nodes, layering.above, layering.below, strict=False):
        cost += 0 if above and below else _TURN.get(node.shape, 0.4)

    def oversize(sideways: bool) -> float:
        size = extent(cells_of(graph.nodes, layering, sideways), layering)
        size = transposed(size) if sideways else size
        zoom = max(size.real / _PAGE.real, size.imag / _PAGE.imag)
        return zoom + (1 + len(spans) / 5) * max(zoom - 1, 0)

    penalties = oversize(False), oversize(True)
    return _Candidate(cost + min(penalties), ranks, layering, penalties)


def _placed(
    graph: Graph, layering: Layering, sideways: bool
) -> tuple[list[PlacedNode], list[PlacedEdge]]:
    turn = transposed if sideways else complex
    cells = cells_of(graph.nodes, layering, sideways)
    place(cells, layering)

    def turned(box: Box) -> Box:
        return Box(turn(box.centre), turn(box.size))

    def label(cell: Cell) -> tuple[Box, int]:
        return turned(cell.label_box), 0 if sideways else cell.side

    nodes = [
        PlacedNode(node, turned(cell.box), *label(cell))
        for node, cell in zip(graph.nodes, cells, strict=False)
    ]
    edges, curves = [], routes(graph.nodes, graph.edges, cells, layering)
    for edge, route, chain in zip(graph.edges, curves, layering.chains, strict=True):
        box, side = next((label(cells[n]) for n in chain if n in layering.labels), (None, 0))
        edges.append(PlacedEdge(edge, [turn(p) for p in route.points], turn(route.tip), box, side))
    return nodes, edges
