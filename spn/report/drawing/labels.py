"""Puts each label where it covers least, among shapes and arcs that cannot move."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spn.report.drawing.geometry import Box

_GAP, _NEAR = 4.0, 20 + 20j
_WAYS = 1j, -1j, 1, -1, 1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j  # from the most wanted
_RANK = 0.004  # the cost of each step down a label's wishes; that of a hidden label is 1
_CROSSED = 0.45  # the cost of an arc through a label
_CLOSE = 0.06  # the cost of standing so near another shape as to seem its label
_ROUNDS, _BATCH = 4, 64

Points = NDArray[np.complex128]


class Label(NamedTuple):
    box: Box
    side: int


@lru_cache(maxsize=1024)  # an edit leaves most nodes as they were
def beside(shape: Box, size: complex) -> Sequence[Label]:
    """Where a node's label may stand."""
    reach, found = (shape.size + size) / 2, []
    for gap in (_GAP, 3.5 * _GAP):
        for way in map(complex, _WAYS):
            away = gap - _GAP if way.real and way.imag else gap
            offset = complex(way.real * (reach.real + away), way.imag * (reach.imag + away))
            found.append(Label(Box(shape.centre + offset, size), int(way.real)))
        for x, y in (
            (1, 1),
            (-1, 1),
            (1, -1),
            (-1, -1),
        ):  # either side of an arc that runs straight
            ahead = complex(x * (size.real / 2 + _GAP), y * (reach.imag + gap))
            abreast = complex(x * (reach.real + gap), y * (size.imag / 2 + _GAP))
            found += [Label(Box(shape.centre + offset, size), x) for offset in (ahead, abreast)]
    return found


def along(path: Sequence[complex], size: complex) -> list[Label]:
    """Where an arc's label may stand: on either side of its longest pieces."""
    found = []
    for start, end in sorted(pairwise(path), key=lambda piece: -abs(piece[1] - piece[0]))[:2]:
        normal = 1j * (end - start) / abs(end - start) if end != start else 1j
        away = (abs(normal.real) * size.real + abs(normal.imag) * size.imag) / 2 + _GAP - 1
        spots = (start + share * (end - start) for share in (0.5, 0.35, 0.65, 0.2, 0.8))
        found += [Label(Box(p + k * away * normal, size), 0) for p in spots for k in (-1, 1)]
    return found


def choose(
    wishes: Sequence[Sequence[Label]],
    shapes: Sequence[Box],
    lines: Sequence[tuple[complex, complex]],
) -> tuple[list[Label | None], float]:
    """One of each list of `wishes`, and the cost of what they cover. The first are the shapes'."""
    owners = np.array([i for i, each in enumerate(wishes) if each], int)
    found: list[Label | None] = [None] * len(wishes)
    if not len(owners):
        return found, 0
    # A row for each label. A short list is filled up with its first, which `taste` then rules out.
    most = max(map(len, wishes))
    rows = ([label.box.centre for label in wishes[i]] for i in owners)
    centres = np.array([row + row[:1] * (most - len(row)) for row in rows], complex)
    sizes = np.array([wishes[i][0].box.size for i in owners], complex)
    low = centres.real.min(axis=1) + 1j * centres.imag.min(axis=1)
    high = centres.real.max(axis=1) + 1j * centres.imag.max(axis=1)
    reach = (low + high) / 2, high - low + sizes + _NEAR

    fixed, close = np.zeros(centres.shape), np.zeros(centres.shape)
    solids, extents = _arrays(shapes)
    for i, j in _meeting(*reach, solids, extents):
        np.add.at(fixed, i, _covered(centres[i] - solids[j, None], sizes[i], extents[j]))
        i, j = i[owners[i] != j], j[owners[i] != j]
        np.add.at(close, i, _covered(centres[i] - solids[j, None], sizes[i] + _NEAR, extents[j]))
    pieces = np.array(lines, complex).reshape(-1, 2)
    middles, halves = pieces.mean(axis=1), (pieces[:, 1] - pieces[:, 0]) / 2
    for i, j in _meeting(*reach, middles, 2 * (abs(halves.real) + 1j * abs(halves.imag))):
        np.add.at(fixed, i, _CROSSED * _crossed(centres[i] - middles[j, None], sizes[i], halves[j]))
    taste = _RANK * np.arange(most) + _CLOSE * (close > 0)

    # In turn, each takes its best spot among those that the others have taken.
    sizes, rivals = sizes + _GAP * (1 + 0.5j), [list[int]() for _ in owners]
    for i, j in _meeting(*reach, *reach):
        for a, b in zip(i.tolist(), j.tolist(), strict=True):
            rivals[a] += [b] * (a != b)
    chosen, costs, unsettled = dict[int, int](), np.zeros(len(owners)), set(range(len(owners)))
    for _, a in product(range(_ROUNDS), range(len(owners))):
        if a not in unsettled:
            continue
        unsettled.remove(a)
        cost = fixed[a]
        if near := [b for b in rivals[a] if b in chosen]:
            taken = centres[near, [chosen[b] for b in near]]
            cost = cost + _covered(centres[a] - taken[:, None], sizes[a : a + 1], sizes[near]).sum(
                0
            )
        best = int((cost + taste[a]).argmin())
        if best != chosen.get(a):
            unsettled.update(rivals[a])
        chosen[a], costs[a] = best, min(cost[best], 1)
    for a, owner in enumerate(owners):
        found[owner] = wishes[owner][chosen[a]]
    return found, float(costs.sum())


def _arrays(boxes: Sequence[Box]) -> tuple[Points, Points]:
    return np.array([b.centre for b in boxes], complex), np.array([b.size for b in boxes], complex)


def _meeting(
    centres: Points, sizes: Points, others: Points, extents: Points
) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
    """The pairs of a box and another one that meet, in batches that are small in memory."""
    for first in range(0, len(centres), _BATCH):
        batch = slice(first, first + _BATCH)
        gap, reach = centres[batch, None] - others, (sizes[batch, None] + extents) / 2
        i, j = np.nonzero((abs(gap.real) < reach.real) & (abs(gap.imag) < reach.imag))
        yield first + i, j


def _covered(gaps: Points, sizes: Points, extents: Points) -> NDArray[np.float64]:
    """For pairs of boxes, each at a row of `gaps`: 0 if they are apart, and up to 2 as they
    overlap more."""
    reach, extents = (sizes + extents)[:, None] / 2, extents[:, None]
    across = np.minimum(reach.real - abs(gaps.real), np.minimum(extents.real, 30))
    down = np.minimum(reach.imag - abs(gaps.imag), np.minimum(extents.imag, 15))
    area = np.maximum(across, 0) * np.maximum(down, 0)
    return np.asarray((area > 0) * 0.5 + area / 300)


def _crossed(gaps: Points, sizes: Points, halves: Points) -> NDArray[np.bool_]:
    """For pairs of a box and a line, each at a row of `gaps`: whether no axis separates them."""
    x, y, halves = sizes.real[:, None] / 2, sizes.imag[:, None] / 2, halves[:, None]
    wide, high = abs(halves.real), abs(halves.imag)
    near = (abs(gaps.real) < x + wide) & (abs(gaps.imag) < y + high)
    return np.asarray(near & (abs((gaps * halves.conj()).imag) <= x * high + y * wide))
