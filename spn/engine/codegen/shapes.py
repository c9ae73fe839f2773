"""Code is written once for each *shape* of item; what differs between items goes in the table.

So a thousand like transitions cost no more code than one, and choosing among them needs no branch.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Int, Real
from spn.engine.codegen.memory import Constants, append

T = TypeVar("T")
_STRUCTURAL = {0.0, 1.0, -1.0, float("inf")}  # worth a compilation of their own
_MOST_INLINED = 40  # shapes in one routine; LLVM's time grows faster than a routine's length


class Row:
    """The operands of whichever item of one shape is being run.

    Each method takes one value for every item of the shape, and gives the running item's.
    """

    def __init__(self, start: Int | None = None) -> None:
        """Without `start`, there is only one item."""
        self._start = start
        self._columns: dict[bytes, tuple[int, NDArray[np.int32]]] = {}
        self.width = 0

    def index(self, values: Sequence[int]) -> Int:
        if len(set(values)) == 1:
            return Int(values[0])
        return ir.from_table(Int, self._column(np.array(values, np.int32)))

    def number(self, values: Sequence[float]) -> Real:
        if len(set(values)) > 1:
            return ir.from_table(Real, self._column(np.array(values, np.float64)))
        return Real(values[0]) if values[0] in _STRUCTURAL else Constants(Real, values[:1])[0]

    def _column(self, values: NDArray[Any]) -> Int:
        assert self._start is not None
        key = values.tobytes()
        if key not in self._columns:
            words = values.view(np.int32).reshape(len(values), -1)
            self._columns[key] = self.width, words
            self.width += words.shape[1]
        return self._start + self._columns[key][0]

    def write(self) -> int:
        """Put the rows in the table, and say where the first starts."""
        columns = [words for _, words in self._columns.values()]
        return append(np.hstack(columns)) if columns else 0


def dispatch(
    which: Int,
    items: Sequence[T],
    shape: Callable[[T], Hashable],
    body: Callable[[Row, list[T]], None],
    closed: bool = False,
) -> None:
    """Run `body` for `items[which]`. It is written once per shape, given that shape's items.

    A `closed` body uses no value of the routine around it, so it may become a routine of its own.
    """
    groups: dict[Hashable, list[int]] = {}
    for number, item in enumerate(items):
        groups.setdefault(shape(item), []).append(number)
    if len(groups) == 1:
        first, width = ir.Late(), ir.Late()
        row = Row(first.value + which * width.value)
        body(row, list(items))
        first.settle(row.write())
        width.settle(row.width)
    elif groups:
        _branch(which, items, list(groups.values()), body, closed)


def _branch(
    which: Int,
    items: Sequence[T],
    groups: list[list[int]],
    body: Callable[[Row, list[T]], None],
    closed: bool,
) -> None:
    directory = Constants(Int, np.zeros(2 * len(items)))  # each item's shape, and its row

    def run(group: int, start: Int) -> None:
        row = Row(start)
        body(row, [items[number] for number in groups[group]])
        first, table = row.write(), ir.unit().table
        for rank, number in enumerate(groups[group]):
            table[directory.start + 2 * number] = group
            table[directory.start + 2 * number + 1] = first + rank * row.width

    start = directory[which * 2 + 1]
    for group in ir.switch(
        which if len(groups) == len(items) else directory[which * 2], len(groups)
    ):
        if closed and len(groups) > _MOST_INLINED:
            ir.procedure(partial(run, group), [Int], inline=False)(start)
        else:
            run(group, start)


def each(
    items: Sequence[T],
    shape: Callable[[T], Hashable],
    body: Callable[[Row, list[T]], None],
    unrolled: int = 8,
) -> None:
    """Run `body` for every item in turn."""
    if len(items) <= unrolled:
        for item in items:
            body(Row(), [item])
    else:
        with ir.span(0, len(items)) as which:
            dispatch(which, items, shape, body)
