"""A range for each variable that holds in every reachable state, found without visiting them."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property

from spn import deadline
from spn.model import Model
from spn.model.expressions import Expr, Op, Require, Var, reads
from spn.model.firing import Change
from spn.structure import linear
from spn.structure.intervals import ANY, INF, Box, Range, hull
from spn.structure.linear import Vector
from spn.structure.untimed import Move, tour

_RISES = 4  # of one bound, after which it is given up
_WIDEST = 40  # variables in an invariant that is used on each guard
_MOST_RIVALS = 8


class Bounds:
    """Interval analysis with widening, from starts that lie in one of the boxes `starts`.

    `live` holds the events that are not proved dead, and `shown` some that are seen to fire.
    Past `budget`, less is proved.
    """

    def __init__(
        self, model: Model, moves: Sequence[Move], starts: Sequence[Sequence[Range]], budget: int
    ) -> None:
        self.model, self.moves, self.starts, self._budget = model, moves, starts, budget
        self._start = [hull(ranges) for ranges in zip(*starts, strict=True)]
        self._caps = [
            (0, len(v.values) - 1) if v.values else (0, INF) if v.kind == "place" else ANY
            for v in model.variables
        ]
        self._laws: dict[int, list[tuple[list[tuple[Expr, int]], Range]]] = defaultdict(list)
        self._live = set[int]()
        self._known_rivals: dict[int, list[Expr]] = {}
        self._conserve(range(len(moves)), falling=False)
        self._ranges, self.shown = list(self._start), set[int]()
        # In most nets one run shows nearly all, and reasoning is far slower.
        if all(low == high for low, high in starts[0]):
            for e, values in tour(moves, [low for low, _ in starts[0]]):
                self.shown.add(e)
                for v, x in values:
                    low, high = self._ranges[v]
                    if not low <= x <= high:
                        self._ranges[v] = min(low, x), max(high, x)
        self._tight = {v for v, (a, b) in enumerate(self._caps) if (a, b) == self._ranges[v]}

    def of(self, variable: int) -> Range:
        """Its `bounds`. If it is seen to reach those of the invariants, nothing more is done."""
        return self._ranges[variable] if variable in self._tight else self.bounds[variable]

    @cached_property
    def live(self) -> set[int]:
        self._live = set(self.shown)
        if not self._grow():
            self._ranges, self._live = list(self._caps), set(range(len(self.moves)))
        return self._live

    @property
    def incidence(self) -> list[Vector]:
        return self._incidence(self.live)

    def _incidence(self, events: Iterable[int]) -> list[Vector]:
        return linear.incidence(c for e in sorted(events) for _, c in self.moves[e].cases)

    @cached_property
    def bounds(self) -> list[Range]:
        """The ranges, narrowed further by sums that the live events can only lower."""
        live = self.live
        if all(low > -INF and high < INF for low, high in self._ranges):
            return self._ranges
        self._caps = list(self._ranges)
        self._conserve(live, falling=True)
        return self._caps

    def tangible(self) -> Box | None:
        """The box of the states in which time passes; None if there are none."""
        box = Box(self.bounds)
        for e in sorted(self.live):
            if self.moves[e].event.immediate and not box.assume(self.moves[e].degree, False):
                return None
        return box if self._lawful(box) else None

    def _conserve(self, live: Collection[int], falling: bool) -> None:
        """Cap the variables by weighted sums that never change, or never rise."""
        size, columns = len(self._caps), self._incidence(live)
        rows = dict(enumerate(linear.transposed(columns, size)))
        if falling:
            # A sum may lose what it likes, but only to a constant step, whose sign is known.
            steps = (c for e in live for _, c in self.moves[e].cases)
            fixed = [{c.variable: c.step for c in cs} for cs in steps if all(c.step for c in cs)]
            jumping = {c.variable for e in live for c in self._changes(e) if not c.step}
            plain = {frozenset(vector.items()) for vector in fixed if not vector.keys() & jumping}
            rows |= {
                size + j: {j: 1} for j, v in enumerate(columns) if frozenset(v.items()) in plain
            }
        caps = Box(self._caps)
        for flow in linear.flows(rows, signed=False, budget=self._budget)[0]:
            weights = {v: w for v, w in flow.items() if v < size}
            if not all(self.model.variables[v].whole for v in weights):
                continue
            sums = [
                [sum(w * start[v][side] for v, w in weights.items()) for start in self.starts]
                for side in (0, 1)
            ]
            total = min(sums[0]) if len(weights) == len(flow) else -INF, max(sums[1])
            parts: list[tuple[Expr, int]] = [(Var(v), w) for v, w in weights.items()]
            caps.confine(parts, *total)
            for v in weights if 1 < len(weights) <= _WIDEST else ():
                self._laws[v].append((parts, total))
        self._caps = [caps[v] for v in range(size)]

    def _changes(self, e: int) -> Iterator[Change]:
        return (change for _, changes in self.moves[e].cases for change in changes)

    def _grow(self) -> bool:
        """Widen the ranges until no firing leaves them. False if the budget ran out."""
        readers: dict[int, set[int]] = defaultdict(set)
        rises: Counter[tuple[int, int]] = Counter()
        queue = [(0, e) for e in range(len(self.moves))]
        waiting = set(range(len(self.moves)))
        while queue:
            turn, e = heapq.heappop(queue)
            waiting.remove(e)
            if self._budget < 0 or deadline.passed():
                return False
            if e in self._live and all(
                self._ranges[c.variable] == self._caps[c.variable] for c in self._changes(e)
            ):
                continue
            watched = _Watched(self._ranges)
            reached = list(self._results(e, watched))
            for v in watched.read:
                readers[v].add(e)
            for v, new in reached:
                for side, sign in enumerate((-1, 1)):
                    if sign * new[side] > sign * self._ranges[v][side]:
                        rises[v, side] += 1
                        self._move(e, v, side, new[side], rises[v, side])
                        for reader in readers[v] - waiting:
                            heapq.heappush(queue, (turn + (reader <= e), reader))
                        waiting |= readers[v]
        return True

    def _move(self, e: int, v: int, side: int, bound: float, rises: int) -> None:
        """Move one bound of `v` outwards. If `e` keeps pushing it, go as far as `e` ever could."""
        ends = list(self._ranges[v])
        ends[side] = self._caps[v][side]
        if 1 < rises <= _RISES * 2:
            self._ranges[v] = ends[0], ends[1]
            pushed = [r[side] for w, r in self._results(e, self._ranges) if w == v]
            bound = (min, max)[side](bound, *pushed, bound)
        if rises <= _RISES * 2:
            ends[side] = bound
        self._ranges[v] = ends[0], ends[1]

    def _results(self, e: int, ranges: Sequence[Range]) -> Iterator[tuple[int, Range]]:
        """How far down and up a firing of `e` can take each variable."""
        move, box = self.moves[e], Box(ranges)
        possible = box.assume(move.degree) and box.assume(move.propensity)
        possible = possible and all(box.assume(rival, False) for rival in self._rivals(e))
        if possible and self._lawful(box):
            self._live.add(e)
            for share, changes in move.cases:
                case = box.given(share)
                for change in changes if case else ():
                    assert case
                    yield change.variable, self._result(change, case)
        self._budget -= box.work + 10

    def _result(self, change: Change, box: Box) -> Range:
        # A firing that does not raise a variable cannot take it to a new height.
        v, cap = change.variable, self._caps[change.variable]
        if change.step:
            drift, value = (change.step,) * 2, (box[v][0] + change.step, box[v][1] + change.step)
        else:
            drift, value = _drift(change.value, self.model.var(v), box), box.range(change.value)
        low = max(value[0], cap[0]) if drift[0] < 0 else INF
        return low, min(value[1], cap[1]) if drift[1] > 0 else -INF

    def _lawful(self, box: Box) -> bool:
        """Narrow `box` by the invariants. False if it breaks one."""
        laws = {id(law): law for v in box.narrowed for law in self._laws[v][:_MOST_RIVALS]}
        return all(box.confine(parts, *total) for parts, total in laws.values())

    def _rivals(self, e: int) -> list[Expr]:
        """The degrees of some nearby events that go before `e`."""
        move, near = self.moves[e], self._immediate_readers
        if near and e not in self._known_rivals:
            touched = sorted(reads(move.degree) | {c.variable for c in self._changes(e)})
            nearby = (m for v in touched for m in near.get(v, ())[:_WIDEST])
            found = dict.fromkeys(m.degree for m in nearby if m.level > move.level)
            self._known_rivals[e] = list(found)[:_MOST_RIVALS]
        return self._known_rivals.get(e, [])

    @cached_property
    def _immediate_readers(self) -> dict[int, list[Move]]:
        near: dict[int, list[Move]] = defaultdict(list)
        for move in self.moves:
            for v in reads(move.degree) if move.event.immediate else ():
                near[v].append(move)
        return near


class _Watched(list[Range]):
    """A view of some ranges that notes which are read."""

    def __init__(self, ranges: list[Range]) -> None:
        self._ranges = ranges
        self.read: set[int] = set()

    def __getitem__(self, index: int) -> Range:  # type: ignore[override]
        self.read.add(index)
        return self._ranges[index]


def _drift(value: Expr, variable: Var, box: Box) -> Range:
    """The range of `value` less the variable's present value."""
    if isinstance(value, Require):
        return _drift(value.args[1], variable, box)
    if isinstance(value, Op) and value.name in ("if", "min", "max"):
        drifts = [_drift(arg, variable, box) for arg in value.args[value.name == "if" :]]
        if value.name == "if":
            return hull(drifts)
        pick = min if value.name == "min" else max
        return pick(low for low, _ in drifts), pick(high for _, high in drifts)
    parts = linear.terms(value - variable).items()
    ranges = [sorted(end * factor for end in box.range(part)) for part, factor in parts]
    low, high = sum(r[0] for r in ranges), sum(r[1] for r in ranges)
    return (low, high) if low <= high else ANY
