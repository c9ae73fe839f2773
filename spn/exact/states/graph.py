"""States and the firings between them, however they were found."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spn.errors import ModelError, Problem
from spn.exact.limits import Limits
from spn.model import Model
from spn.model.expressions import Expr

Reals = NDArray[np.float64]
Mask = NDArray[np.bool_]
FLEETING = 10  # states left in zero time, for each state of the limit
SHOWN = 12  # firings
_BLOCK, _MOST_CODES = 1 << 16, 1 << 12


class StateGraph(ABC):
    """The states are numbered breadth first, and the first ones are the start, with `chances`.

    The edges of state i are `starts[i]` to `starts[i + 1]` of `targets`, `values` and `labels`.
    Only the first `expanded` states have theirs. `hidden` events are left out of messages.
    """

    chances: Reals
    parents: NDArray[np.int32]
    starts: NDArray[np.int32]
    targets: NDArray[np.int32]
    values: Reals
    labels: NDArray[Any]
    compiling = 0.0  # seconds
    _coded: tuple[Reals, NDArray[Any]] | None = None

    def __init__(self, model: Model, hidden: Collection[int]) -> None:
        self.model, self.hidden = model, hidden
        self.first_label = [0, *accumulate(len(event.cases) for event in model.events)]
        self.event_of = np.repeat(np.arange(len(model.events)), np.diff(self.first_label))

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def expanded(self) -> int: ...

    @property
    @abstractmethod
    def tangible(self) -> Mask: ...

    @abstractmethod
    def read(self, expr: Expr, limits: Limits | None = None) -> Reals:
        """The value of a watched expression in each state; NaN where it has none."""

    @abstractmethod
    def state(self, number: int) -> list[float]: ...

    @abstractmethod
    def column(self, variable: int) -> Reals: ...

    def edges(self, events: Collection[int]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The edges on which one of `events` fires, and the states that they leave."""
        edges = np.flatnonzero(np.isin(self.event_of, list(events))[self.labels])
        return edges, np.searchsorted(self.starts, edges, "right") - 1

    def values_of(self, edges: NDArray[np.intp]) -> Reals:
        return self.values[edges] if self._coded is None else self._coded[0][self._coded[1][edges]]

    def compress(self) -> None:
        """Put small numbers in place of `values`, if few differ. Then only `values_of` has them."""
        table, codes = self.values[:1].copy(), np.empty(len(self.values), np.uint8)
        order = np.zeros(1, np.intp)
        for first in range(0, len(codes), _BLOCK):
            values = self.values[first : first + _BLOCK]
            while True:
                found = order[np.searchsorted(table[order][:-1], values)]
                if not len(new := np.unique(values[table[found] != values])):
                    break
                if len(table := np.append(table, new)) > _MOST_CODES:
                    return
                order = np.argsort(table)
                if len(table) > 256:
                    codes = codes.astype(np.uint16, copy=False)
            codes[first : first + _BLOCK] = found
        self._coded, self.values = (table, codes), np.zeros(0)

    def events_from(self, number: int) -> list[int]:
        labels = self.labels[self.starts[number] : self.starts[number + 1]]
        return list(map(int, self.event_of[labels]))

    def path(self, number: int, most: int) -> list[tuple[int, int]]:
        """The last `most` steps of a shortest way to a state: each state, and the edge from it."""
        steps: list[tuple[int, int]] = []
        while number >= len(self.chances) and len(steps) < most:
            parent = int(self.parents[number])
            first, end = self.starts[parent : parent + 2].tolist()
            steps.append((parent, first + self.targets[first:end].tolist().index(number)))
            number = parent
        return steps[::-1]

    def firings(self, number: int, most: int) -> list[int]:
        """The last `most` events on a shortest way to a state."""
        events = (self.event(edge) for _, edge in self.path(number, most * SHOWN**2))
        return [event for event in events if event not in self.hidden][-most:]

    def event(self, edge: int) -> int:
        return int(self.event_of[self.labels[edge]])

    def traced(self, error: ModelError, number: int) -> ModelError:
        """`error`, with the firings that lead to the state in which it arose."""
        names = [self.model.events[event].name for event in self.firings(number, SHOWN + 1)]
        way = ", ".join(["…", *names[1:]] if len(names) > SHOWN else names)
        line = f"Last firings: {way}" if names else "This is the initial state."
        (problem,) = error.problems
        return ModelError(Problem(problem.cause, problem.position, f"{problem.hint}\n{line}"))
