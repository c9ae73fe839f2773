"""Replications that are read at many times, at a cost that follows the firings and not the points.

While a state lasts, a measure is `level + factor · shape(t)`. The shape is t for a total, 1/t for
an average, and the length of the period for a total by periods. So a replication lists the *pieces*
of its curve, and adds each to all of its points at once.
"""

import operator
from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Bool, Int, Real, loop, select, span, when
from spn.engine.codegen.memory import Array, Constants, Field, Local
from spn.engine.codegen.shapes import Row
from spn.engine.programs.range_sums import RangeSums
from spn.engine.programs.tallies import SUMS, differs
from spn.engine.programs.transient import SAME_INSTANT, Replications
from spn.model import Measure
from spn.model.rewards import TIME, Lengths, Observation

MANY_POINTS = 100  # from which this is quicker than reading each point by itself
_TOTAL, _AVERAGE, _PERIOD = range(3)  # the shapes
_LEVEL, _FACTOR, _WEIGHT, _CHANGES = range(_TRACKS := 4)
_CANCELLING = 1e4  # how much larger than their sum the two terms of a piece may be
_ROUNDING = 1e-13


class _Line(NamedTuple):
    level: Real
    factor: Real

    def at(self, shape: Real) -> Real:
        return self.level + self.factor * shape


class _Pieces:
    """Lists of pieces. Each has its line, and the point with which it begins."""

    def __init__(self, room: int) -> None:
        self.first = Array(Int, room)
        self._levels, self._factors = Array(Real, room), Array(Real, room)

    def line(self, piece: Int) -> _Line:
        return _Line(self._levels[piece], self._factors[piece])

    def put(self, piece: Int, first: Int, line: _Line) -> None:
        self.first[piece] = first
        self._levels[piece], self._factors[piece] = line


class CurveReplications(Replications):
    """It fills the same columns as `Replications`. Quantiles are still read point by point."""

    def lay_out(self) -> None:
        super().lay_out()
        times = np.array(self.times)
        self._points, self._room = len(times), len(times) + 2
        means = [m for m in self.timed if m.level is None]
        self._curves = [m for m in means if not isinstance(m.reward, Lengths)]
        self._count = len(self._curves)
        self._curves += [m for m in means if isinstance(m.reward, Lengths) and not m.per_period]
        self._ranks = {measure: rank for rank, measure in enumerate(self._curves)}
        curves, room = len(self._curves), len(self._curves) * self._room
        self._ranges = RangeSums(curves * _TRACKS, len(times))
        self._new, self._weights, self._last = _Pieces(room), Array(Real, room), Array(Int, curves)
        # The latest value at each point is in one half, and the next will be in the other.
        self._old, self._half = _Pieces(2 * room), Field(Int)
        inverses = np.divide(1, times, np.zeros(len(times)), where=times > 1e-300)
        self._shapes = Constants(Real, np.concatenate([times, inverses, np.diff(times, prepend=0)]))
        self._shape_of = Constants(Int, [_shape(m) * len(times) for m in self._curves])

    def work(self) -> None:
        super().work()
        columns = Constants(Int, [self.quotients[m][0].numerator for m in self._curves])
        with span(0, len(self._curves)) as curve:
            tracks = [curve * _TRACKS + track for track in range(_TRACKS)]
            with self._ranges.emptied(tracks) as (point, (level, factor, weight, changes)):
                column = columns[curve] + point * SUMS
                self.sums[column] = _Line(level, factor).at(self._shape_at(curve, point))
                self.sums[column + 1], self.sums[column + 2] = weight, changes

    def read_points(self, entered: Real, left: Real) -> None:
        with when(self.due.value * SAME_INSTANT < left):
            end = self._points_before(left)
            means = (m for m in self.at_points if m.level is None)
            self.for_each(means, partial(self._list, entered, self.point.value, end))
            if ranked := [m for m in self.at_points if m.level is not None]:
                with span(self.point.value, end) as point:
                    self.go_to(point)
                    self.for_each(ranked, partial(self.record_due, entered))
            self.go_to(end)

    def end(self) -> None:
        with span(0, self._count) as curve:
            self._add_pieces(curve)
            self._count_changes(curve)
            self._last[curve] = 0
        self._half.value ^= 1
        super().end()

    def add_length(self, row: Row, measures: list[Measure], value: Real, count: Real) -> None:
        if measures[0] not in self._ranks:
            super().add_length(row, measures, value, count)
            return
        with when(self.point.value < self._points):
            self._add_from(row.index([self._ranks[m] for m in measures]), value, count)

    def _shape_at(self, curve: Int, point: Int) -> Real:
        return self._shapes[self._shape_of[curve] + point]

    def _points_before(self, time: Real) -> Int:
        """By bisection, within one of as many even spans of time as there are points."""
        ends, points = np.array(self.times) * SAME_INSTANT, self._points
        scale = points / max(self.times[-1], 1e-300)
        spans = np.minimum(ends * scale, points).astype(int)
        earlier = Constants(Int, np.searchsorted(spans, np.arange(points + 2)))
        own = ir.minimum(time * Constants(Real, [scale])[0], points).int()
        low, high = Local(earlier[own]), Local(earlier[own + 1])
        with loop() as halving:
            middle = (low.value + high.value) >> 1
            passed = self.time_of[middle] * SAME_INSTANT < time
            low.value = select(passed, middle + 1, low.value)
            high.value = select(passed, high.value, middle)
            halving.stop_if(low.value >= high.value)
        return low.value

    def _list(self, entered: Real, first: Int, end: Int, row: Row, measures: list[Measure]) -> None:
        """The pieces from point `first` up to `end`, all of which fall in the present state."""
        like, curve = measures[0], row.index([self._ranks[m] for m in measures])
        growth, next_point = self.growth(row, measures), Local(first)
        with loop() as pieces:
            point = next_point.value
            t, shape = self.time_of[point], self._shapes[point + _shape(like) * self._points]
            value, defined, weight = self.reading(row, measures, entered, t)
            value, weight = select(defined, value, 0), select(defined, weight, 0)
            line, lasting = _continued(like, value, growth, t)
            if like.per_period:  # the first period began in another state
                lasting &= point > first
            line = _Line(select(lasting, line.level, value), select(lasting, line.factor, 0))
            last = curve * self._room + self._last[curve]
            self._new.put(last + 1, point, line)
            self._weights[last + 1] = weight
            same = _alike(line, self._new.line(last), shape) & weight.eq(self._weights[last])
            self._last[curve] += (~same | point.eq(0)).int()
            next_point.value = select(lasting, end, point + 1)
            pieces.stop_if(next_point.value >= end)
        if like.per_period:  # the next begins at the last of these points
            self.reading(row, measures, entered, self.time_of[end - 1])

    def _add_pieces(self, curve: Int) -> None:
        new, start, track = self._new, curve * self._room + 1, curve * _TRACKS
        new.first[start + self._last[curve]] = self._points
        with span(start, start + self._last[curve]) as piece:
            points, line = (new.first[piece], new.first[piece + 1]), new.line(piece)
            self._ranges.add(track + _LEVEL, *points, line.level)
            self._ranges.add(track + _WEIGHT, *points, self._weights[piece])
            if any(not m.instant for m in self._curves):
                self._ranges.add(track + _FACTOR, *points, line.factor)

    def _count_changes(self, curve: Int) -> None:
        """Go through the new pieces beside the latest ones, of which they then take the place."""
        new, old, room = self._new, self._old, self._room
        pooled = Constants(Int, [m.pooled for m in self._curves])[curve].ne(0)
        before, after = ((curve * 2 + (self._half.value ^ half)) * room for half in (0, 1))
        mine, theirs, kept = Local(curve * room + 1), Local(before), Local(after)
        point = Local(Int(0))
        with when(self.ended.value.eq(0), rarely=True):
            old.first[before + 1] = self._points
        source = Local(Int(-1))
        with loop() as pieces:
            first, ends = point.value, (new.first[mine.value + 1], old.first[theirs.value + 1])
            line, other = new.line(mine.value), old.line(theirs.value)
            defined = self._weights[mine.value].ne(0) | pooled
            end, changed = self._compared(curve, line, other, first, ir.minimum(*ends))
            count = (defined & changed).real() * self.ended.value
            self._ranges.add_whole(curve * _TRACKS + _CHANGES, first, end, count)
            latest = (select(defined, a, b) for a, b in zip(line, other, strict=True))
            old.put(kept.value, first, _Line(*latest))
            origin = select(defined, mine.value, -2 - theirs.value)
            kept.value += origin.ne(source.value).int()
            source.value, point.value = origin, end
            mine.value += end.eq(ends[0]).int()
            theirs.value += end.eq(ends[1]).int()
            pieces.stop_if(end >= self._points)
        old.first[kept.value] = self._points

    def _compared(
        self, curve: Int, line: _Line, other: _Line, first: Int, end: Int
    ) -> tuple[Int, Bool]:
        """Whether the lines differ at point `first`, and a point up to which that stays so."""
        if all(m.instant for m in self._curves):
            return end, differs(line.level, other.level)

        def side(point: Int) -> Int:
            a, b = (x.at(self._shape_at(curve, point)) for x in (line, other))
            return differs(a, b).int() << (a > b).int()

        here, last = side(first), Local(end - 1)
        with loop() as halving:
            halving.stop_if(side(last.value).eq(here))
            last.value = (first + last.value) >> 1
        return last.value + 1, here.ne(0)

    @cached_property
    def _add_from(self) -> Callable[..., None]:
        """An observation counts at the next point and all later ones. So the latest at each point
        are a stack of pieces."""

        def add(curve: Int, value: Real, count: Real) -> None:
            stack, start, track = self._new, curve * self._room, curve * _TRACKS
            first, top, end = self.point.value, Local(start + self._last[curve]), Int(self._points)
            self._ranges.add(track + _LEVEL, first, end, value * count)
            self._ranges.add(track + _WEIGHT, first, end, count)
            upper = Local(end)
            with loop() as popping:
                begins = stack.first[top.value]
                changed = differs(value, stack.line(top.value).level).real()
                points = ir.maximum(begins, first), upper.value
                self._ranges.add_whole(track + _CHANGES, *points, changed)
                popping.stop_if(begins <= first)
                top.value, upper.value = top.value - 1, begins
            top.value += (stack.first[top.value] < first).int()
            stack.put(top.value, first, _Line(value, Real(0)))
            self._last[curve] = top.value - start

        return ir.procedure(add, [Int, Real, Real], inline=False)


def _shape(measure: Measure) -> int:
    if measure.per_period:
        return _PERIOD
    return _AVERAGE if measure.per == TIME and not measure.pooled else _TOTAL


def _continued(like: Measure, value: Real, growth: list[Real], t: Real) -> tuple[_Line, Bool]:
    """How the `value` at `t` goes on while its sources have that `growth`, and whether it does."""
    flat, still = _Line(value, Real(0)), [rate.eq(0) for rate in growth]
    averaged = like.per == TIME and not like.pooled
    if like.instant or (averaged and like.per_period):
        return flat, Bool(True)
    divided = like.ratio and not like.pooled
    if divided or like.stop is not None or isinstance(like.reward, Observation):
        return flat, reduce(operator.and_, still, Bool(True))
    if averaged:
        line = _Line(growth[0], (value - growth[0]) * t)
    else:
        line = _Line(Real(0) if like.per_period else value - growth[0] * t, growth[0])
    sound = (abs(line.level) <= _CANCELLING * abs(value)) & (t > 1e-300)
    return line, sound & still[1] if like.pooled else sound


def _alike(a: _Line, b: _Line, shape: Real) -> Bool:
    gap = abs(a.level - b.level) + abs((a.factor - b.factor) * shape)
    return gap <= _ROUNDING * abs(a.at(shape))
