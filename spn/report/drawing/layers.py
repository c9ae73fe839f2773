"""Ways to put a connected bipartite graph into layers, after Sugiyama, Tagawa and Toda.

Neighbours lie an odd number of layers apart, so no edge runs within a layer. An edge that spans
several layers gets a cell of its own in each, which keeps room for it.
"""

import bisect
import itertools
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from spn.report.drawing.graph import Edge

Ranks = tuple[int, ...]


@dataclass
class Layering:
    """Cells are numbered: first the nodes, then the stretches of edges."""

    layers: list[list[int]]
    rank: list[int]
    chains: list[list[int]]  # the cells of each edge, from tail to head
    labels: dict[int, str]  # of the cells that carry an edge's label
    above: list[list[int]]
    below: list[list[int]]
    crossings: int = 0


def rankings(count: int, edges: Sequence[Edge], roots: Sequence[int]) -> Iterator[Ranks]:
    """From each root: along the arcs, which shows a flow, and outward, which opens up cycles."""
    after: list[list[int]] = [[] for _ in range(count)]
    around: list[list[int]] = [[] for _ in range(count)]
    for edge in edges:
        around[edge.tail].append(edge.head)
        around[edge.head].append(edge.tail)
        if edge.end != "circle":
            after[edge.tail].append(edge.head)
    for root in roots:
        flow = _distances(root, after, around)
        outward, stacked = _distances(root, around, around), _stacked(flow, root, after, around)
        for ranks in (flow, _tightened(flow, around), outward, _tightened(stacked, around)):
            length = sum(abs(ranks[edge.head] - ranks[edge.tail]) for edge in edges)
            if length <= 3 * len(edges):  # longer edges are slow to order, and never the best
                yield _from_zero(ranks)


def perturbed(ranks: Ranks, edges: Sequence[Edge], rng: random.Random) -> Ranks:
    """`ranks` with a node, or a few that are linked, mirrored in the layer of a neighbour."""
    edge = rng.choice(edges)
    pivot, node = rng.sample((edge.tail, edge.head), 2)
    moved, side = {node}, ranks[node] - ranks[pivot]
    for _ in range(rng.choice((0, 0, 1, 2, 4))):
        moved |= {
            b
            for e in edges
            for a, b in ((e.tail, e.head), (e.head, e.tail))
            if a in moved and (ranks[b] - ranks[pivot]) * side > 0
        }
    axis = ranks[node] - (1 if side > 0 else -1)
    return _from_zero([2 * axis - r if n in moved else r for n, r in enumerate(ranks)])


def _from_zero(ranks: Sequence[int]) -> Ranks:
    least = min(ranks)
    return tuple(rank - least for rank in ranks)


def _distances(root: int, after: list[list[int]], around: list[list[int]]) -> list[int]:
    """Steps from `root`. What only leads to it lies a layer before where it leads."""
    rank, found, done = {root: 0}, [root], 0
    for node in found:
        while done < len(found):
            for new in after[found[done]]:
                if new not in rank:
                    rank[new] = rank[found[done]] + 1
                    found.append(new)
            done += 1
        for new in around[node]:
            if new not in rank:
                rank[new] = rank[node] - 1
                found.append(new)
    return [rank[node] for node in range(len(around))]


def _stacked(
    flow: list[int], root: int, after: list[list[int]], around: list[list[int]]
) -> list[int]:
    """Nodes of the root's kind that lead to one another get different layers."""
    kind = sorted(
        (n for n, r in enumerate(flow) if (r - flow[root]) % 2 == 0), key=flow.__getitem__
    )
    linked: dict[int, set[int]] = {node: set() for node in kind}
    for node in kind:
        for other in (other for middle in after[node] for other in after[middle]):
            linked[node].add(other)
            linked[other].add(node)
    rank: dict[int, int] = {}
    for node in kind:
        rank[node] = max((rank[n] + 2 for n in linked[node] if n in rank), default=flow[node])
    for node in set(range(len(flow))) - set(kind):
        ends = [rank[other] for other in around[node]]
        rank[node] = min(ends) + (max(ends) - min(ends)) // 4 * 2 + 1
    return [rank[node] for node in range(len(flow))]


def _tightened(ranks: Sequence[int], around: list[list[int]]) -> list[int]:
    """Each node moves to where its edges are shortest."""
    rank = list(ranks)
    for _, node in itertools.product(range(4), range(len(rank))):
        others = sorted(rank[other] for other in around[node])
        median = others[len(others) // 2] if others else 0
        options = rank[node], median - 1, median + 1
        rank[node] = min((sum(abs(r - x) for x in others), i, r) for i, r in enumerate(options))[2]
    return rank


def layered(ranks: Ranks, edges: Sequence[Edge]) -> Layering:
    """A short edge with a label needs a layer between its ends to hold it."""
    spans = [sorted((ranks[edge.tail], ranks[edge.head])) for edge in edges]
    gaps = sorted(
        {a for (a, b), edge in zip(spans, edges, strict=True) if edge.label and b - a == 1}
    )
    rank = [r + bisect.bisect_left(gaps, r) for r in ranks]
    chains, labels = [], {}
    for edge in edges:
        first, last = rank[edge.tail], rank[edge.head]
        step = 1 if last > first else -1
        between = range(first + step, last, step)
        chains.append([edge.tail, *range(len(rank), len(rank) + len(between)), edge.head])
        rank += between
        if edge.label:
            labels[chains[-1][(len(between) + 1) // 2]] = edge.label
    above: list[list[int]] = [[] for _ in rank]
    below: list[list[int]] = [[] for _ in rank]
    for chain in chains:
        for a, b in itertools.pairwise(chain if rank[chain[0]] < rank[chain[-1]] else chain[::-1]):
            below[a].append(b)
            above[b].append(a)
    return Layering([[] for _ in range(max(rank) + 1)], rank, chains, labels, above, below)


def order(layering: Layering, rng: random.Random | None = None) -> None:
    """Fill the layers so that few edges cross. With `rng`, try afresh and keep what is better."""
    above, below = layering.above, layering.below
    layers = _depth_first(layering, rng)
    place = [0] * len(layering.rank)
    for layer in layers:
        for index, cell in enumerate(layer):
            place[cell] = index
    stale = 0
    for sweep in range(12):
        count = sum(_crossings(layer, below, place) for layer in layers)
        stale += 1
        if not layering.layers[0] or count < layering.crossings:
            layering.layers, layering.crossings, stale = [list(x) for x in layers], count, 0
        if not count or stale > 2:
            return
        for layer in layers[:: -1 if sweep % 2 else 1]:
            _by_barycentre(layer, below if sweep % 2 else above, place)
        for layer in layers:
            _transpose(layer, above, below, place)


def _depth_first(layering: Layering, rng: random.Random | None) -> list[list[int]]:
    layers: list[list[int]] = [[] for _ in layering.layers]
    seen: set[int] = set()
    stack = [rng.randrange(len(layering.rank)) if rng else layering.rank.index(0)]
    while stack:
        if (cell := stack.pop()) not in seen:
            seen.add(cell)
            layers[layering.rank[cell]].append(cell)
            following = (layering.below[cell] + layering.above[cell])[::-1]
            stack += rng.sample(following, len(following)) if rng else following
    return layers


def _crossings(layer: list[int], below: list[list[int]], place: list[int]) -> int:
    ends: list[int] = []
    count = 0
    for cell in layer:
        for end in sorted([place[other] for other in below[cell]]):
            index = bisect.bisect(ends, end)
            count += len(ends) - index
            ends.insert(index, end)
    return count


def _by_barycentre(layer: list[int], fixed: list[list[int]], place: list[int]) -> None:
    """Cells with no neighbour in the fixed layer stay where they are."""
    movable = [cell for cell in layer if fixed[cell]]
    slots = [place[cell] for cell in movable]
    movable.sort(key=lambda cell: sum([place[x] for x in fixed[cell]]) / len(fixed[cell]))
    for slot, cell in zip(slots, movable, strict=True):
        layer[slot], place[cell] = cell, slot


def _transpose(
    layer: list[int], above: list[list[int]], below: list[list[int]], place: list[int]
) -> None:
    """Move each cell a few steps to the left, for as long as that saves crossings."""
    for start in range(1, len(layer)):
        for index in range(start, max(start - 8, 0), -1):
            left, right, gain = layer[index - 1], layer[index], 0
            for side in (above, below):
                for a, b in itertools.product(side[left], side[right]):
                    gain += (place[a] > place[b]) - (place[a] < place[b])
            if gain <= 0:
                break
            layer[index - 1], layer[index] = right, left
            place[right], place[left] = index - 1, index
