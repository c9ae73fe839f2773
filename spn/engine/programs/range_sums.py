"""Sums at many points, to which a value is added over a whole range of points at once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Bool, Int, Real, loop, otherwise, select, span, when
from spn.engine.codegen.memory import Array, Local

_SMALL = 2.0**20  # whole numbers below this add up without rounding


class RangeSums:
    """So many `tracks`, each with a sum at each of the `points`.

    A whole number is added where its range begins and subtracted where it ends. For any other that
    would leave its rounding error on the later points, so it goes into a segment tree.
    """

    def __init__(self, tracks: int, points: int) -> None:
        self._points, self._room = points, points + 1
        self._steps = Array(Real, tracks * self._room)
        self._trees, self._grown = Array(Real, tracks * 2 * self._room), Array(Int, tracks)

    def add_whole(self, track: Int, first: Int, end: Int, value: Real) -> None:
        self._steps[track * self._room + first] += value
        self._steps[track * self._room + end] -= value

    def add(self, track: Int, first: Int, end: Int, value: Real) -> None:
        with when(ir.libm("floor", value).eq(value) & (abs(value) < _SMALL)):
            self.add_whole(track, first, end, value)
        with otherwise():
            self._add_to_tree(track, first, end, value)

    @cached_property
    def _add_to_tree(self) -> Callable[..., Bool]:
        def add(track: Int, first: Int, end: Int, value: Real) -> Bool:
            tree = track * (2 * self._room)
            low, high = Local(first + self._points), Local(end + self._points)
            self._grown[track] = 1
            with loop() as levels:
                left, right = low.value, high.value
                self._trees[tree + left] += select((left & 1).ne(0), value, 0)
                self._trees[tree + right - 1] += select((right & 1).ne(0), value, 0)
                low.value, high.value = (left + 1) >> 1, right >> 1
                levels.stop_if(low.value >= high.value)
            return Bool(False)

        return ir.function(add, Bool, [Int, Int, Int, Real], inline=False)

    @contextmanager
    def emptied(self, tracks: Sequence[Int]) -> Iterator[tuple[Int, list[Real]]]:
        """A loop over the points, with the sums of `tracks` there. Those then begin anew."""
        trees, points = self._trees, self._points
        for track in tracks:
            tree = track * (2 * self._room)
            with span(2, self._grown[track] * (2 * points)) as node:
                trees[tree + node] += trees[tree + (node >> 1)]
            self._grown[track] = 0
        wholes = [Local(Real(0)) for _ in tracks]
        with span(0, points) as point:
            sums = []
            for track, whole in zip(tracks, wholes, strict=True):
                step, node = track * self._room + point, track * (2 * self._room) + point
                whole.value += self._steps[step]
                sums.append(whole.value + trees[node + points])
                self._steps[step] = trees[node] = trees[node + points] = 0
            yield point, sums
