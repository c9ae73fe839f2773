"""An order of elimination by nested dissection: two halves first, and then what lies between.

The states of one *front* are eliminated together, in a dense matrix over them and their border.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from spn.exact.limits import SHUFFLE, Limits

Sparse = Any  # SciPy's compressed rows or columns; entry (i, j) is the rate from i to j
Indices = NDArray[np.intp]
_LEAF, _WIDEST = 128, 10_000  # states
_MOST_ENTRIES = 250_000_000  # in all factors


def before_shuffling(rates: Sparse, limits: Limits) -> None:
    """The tick before a step that sorts, transposes or searches all of `rates`."""
    limits.tick("solving", (rates.nnz + rates.shape[0]) * SHUFFLE)


@dataclass(frozen=True)
class Front:
    """It eliminates the positions from `low` to `high`, after the `children` fronts before it."""

    low: int
    high: int
    border: Indices  # the later positions that these are joined to by then
    children: int


@dataclass(frozen=True)
class Dissection:
    order: Indices  # the state at each position
    fronts: Sequence[Front]

    @property
    def seconds(self) -> float:
        """Roughly how long the elimination takes."""
        sizes = [(f.high - f.low, f.high - f.low + len(f.border)) for f in self.fronts]
        return sum(own * (2e-5 + 4e-11 * size**2) + 1e-8 * size**2 for own, size in sizes)


def dissection(rates: Sparse, limits: Limits, last: Sequence[int] = ()) -> Dissection | None:
    """None if the fronts would be too large. The states in `last` end the order."""
    size = rates.shape[0]
    if size <= 2 * _LEAF:
        order = np.append(np.delete(np.arange(size), list(last)), last).astype(np.intp)
        return Dissection(order, [Front(0, size, np.zeros(0, np.intp), 0)])
    before_shuffling(rates, limits)
    links = csr_array(rates + rates.T)
    before_shuffling(links, limits)
    degrees = np.diff(links.indptr)
    hubs = degrees > max(10 * np.median(degrees), size**0.5)  # they would shorten every distance
    hubs[list(last)] = False
    late = np.append(np.flatnonzero(hubs), last).astype(np.intp)
    rest = np.delete(np.arange(size), late)
    groups = []
    for group in _groups(links[rest][:, rest], rest, limits):
        if len(group[0]) > _WIDEST:
            return None
        groups.append(group)
    groups = groups[::-1] + [(late, 1)] * bool(len(late))
    order = np.concatenate([states for states, _ in groups])
    before_shuffling(links, limits)
    links = links[order][:, order]
    fronts: list[Front] = []
    borders: list[Indices] = []
    high = entries = 0
    for states, children in groups:
        limits.tick("solving")
        low, high = high, high + len(states)
        own = links.indices[links.indptr[low] : links.indptr[high]]
        near = np.unique(np.concatenate([own, *(borders.pop() for _ in range(children))]))
        borders.append(border := near[near >= high].astype(np.intp))
        fronts.append(Front(low, high, border, children))
        entries += len(states) * (len(states) + 2 * len(border))
        if len(states) + len(border) > _WIDEST or entries > _MOST_ENTRIES:
            return None
    return Dissection(order, fronts)


def _groups(links: Sparse, states: Indices, limits: Limits) -> Iterator[tuple[Indices, int]]:
    """The states of each front, and how many children it has; parents first."""
    if len(states) <= _LEAF:
        yield states, 0
        return
    before_shuffling(links, limits)
    order: NDArray[Any] = breadth_first_order(links, 0, return_predecessors=False)
    if len(order) == len(states):  # start again from a far end
        order = breadth_first_order(links, order[-1], return_predecessors=False)
    else:
        order = np.argsort(connected_components(links, directed=False)[1], kind="stable")
    near = np.zeros(len(states), bool)
    near[order[: len(states) // 2]] = True
    between = ~near & (links @ near.astype(float) > 0)
    yield states[between], 2
    for half in (near, ~near & ~between):
        before_shuffling(links, limits)
        yield from _groups(links[half][:, half], states[half], limits)
