"""A small reachability graph in plain Python, for answers that must not wait for a compiler.

Time is left out: immediate events go first, by priority, and else any timed event whose clock runs
may be next. So the graph holds every run of the model, whatever its distributions.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter

from spn import deadline
from spn.model import Event, Model, firing
from spn.model.expressions import (
    ONE,
    OPERATIONS,
    Const,
    Expr,
    Op,
    Require,
    Undefined,
    Var,
    evaluate,
    reads,
)
from spn.model.firing import Change
from spn.model.variates import decided, reads_time

State = tuple[float, ...]
_Function = Callable[[Sequence[float]], float]
_TOUR = 200  # operators and operands that a tour may evaluate, for each event of the model
_TOTAL = frozenset({"=", "!=", "<", "<=", ">", ">=", "+", "-", "*", "min", "max"})


@dataclass(frozen=True)
class Move:
    """An event without its timing. Where it is feasible, it can fire if `propensity` is not 0."""

    model: Model
    event: Event

    @cached_property
    def degree(self) -> Expr:
        return firing.degree(self.event)

    @cached_property
    def propensity(self) -> Expr:
        return firing.weight(self.event) if self.event.immediate else firing.pace(self.event)

    @cached_property
    def cases(self) -> list[tuple[Expr, list[Change]]]:
        event, variables = self.event, self.model.variables
        shares = firing.probabilities(event)
        changes = [firing.changes(event, case, variables) for case in event.cases]
        return list(zip(shares, changes, strict=True))

    @property
    def level(self) -> float:
        """Of the feasible events, only those of the highest level can fire."""
        return self.event.priority if self.event.immediate else float("-inf")


@dataclass
class Graph:
    states: list[State]
    successors: list[list[int]]
    tangible: list[State]
    fired: set[int]

    def way_out(self) -> State | None:
        """A state that does not lead back to the first, if there is one."""
        floods = _floods(range(len(self.states)), self._predecessors)
        return next((self.states[s] for s, new in reversed(list(floods)) if new and s), None)

    @cached_property
    def _predecessors(self) -> list[list[int]]:
        predecessors: list[list[int]] = [[] for _ in self.states]
        for state, targets in enumerate(self.successors):
            for target in targets:
                predecessors[target].append(state)
        return predecessors

    def closed_classes(self) -> int:
        """How many strongly connected sets cannot be left. NetworkX would take longer to import."""
        predecessors = self._predecessors
        # A search that starts afresh wherever it has not been starts last in a closed class.
        roots = [s for s, new in _floods(range(len(self.states)), predecessors) if new]
        return sum(new for _, new in _floods(reversed(roots), predecessors))


def _floods(starts: Iterable[int], neighbours: list[list[int]]) -> Iterable[tuple[int, bool]]:
    """Each start, and whether no earlier one reaches it."""
    seen: set[int] = set()
    for start in starts:
        yield start, start not in seen
        stack = [start]
        while stack:
            if (node := stack.pop()) not in seen:
                seen.add(node)
                stack += neighbours[node]


def function(expr: Expr) -> _Function:
    """`evaluate(expr, ·)`, several times faster on what is common."""
    if isinstance(expr, Const):
        return lambda _, value=expr.value: value  # type: ignore[misc]
    if isinstance(expr, Var):
        return itemgetter(expr.index)
    if expr.vast:
        return lambda x: evaluate(expr, x)
    name, parts = expr.name if isinstance(expr, Op) else "", [function(a) for a in expr.args]
    if isinstance(expr, Require):
        return lambda x: parts[1](x) if parts[0](x) else evaluate(expr, x)
    if name == "if":
        return lambda x: parts[1](x) if parts[0](x) else parts[2](x)
    if name in ("and", "or"):
        junction = all if name == "and" else any
        return lambda x: junction(part(x) for part in parts)
    if name in _TOTAL and len(parts) == 2:
        operation, (left, right) = OPERATIONS[name], parts
        return lambda x: operation(left(x), right(x))
    return lambda x: evaluate(expr, x)


def explore(
    moves: Sequence[Move], starts: Iterable[State], unknown: set[int], budget: int
) -> Graph | None:
    """All that can follow `starts`, or None if that takes more than `budget` steps of work.

    The `unknown` variables and the time may stand in rates, weights and probabilities, which are
    then taken to be above 0. Raises `Undefined` at a fault of the model.
    """

    def chance(expr: Expr) -> _Function:
        return function(ONE if (unknown and reads(expr) & unknown) or reads_time(expr) else expr)

    if unknown:
        values = (c.value for move in moves for _, changes in move.cases for c in changes)
        if reads(*values, *(move.degree for move in moves)) & unknown:
            return None
    degrees = [function(move.degree) for move in moves]
    look = sum(move.degree.size for move in moves) // 3 + 5
    effects: dict[int, tuple[_Function, list[tuple[_Function, list[Change]]]]] = {}
    number = {state: i for i, state in enumerate(dict.fromkeys(starts))}
    graph = Graph(list(number), [], [], set())
    for state in graph.states:
        feasible = [e for e, degree in enumerate(degrees) if degree(state)]
        top = max((moves[e].level for e in feasible), default=float("-inf"))
        if top == float("-inf"):
            graph.tangible.append(state)
        graph.successors.append(targets := [])
        budget -= look
        for e in feasible:
            if budget < look * (len(graph.states) - len(graph.successors)) or deadline.passed():
                return None
            if moves[e].level < top:
                continue
            if e not in effects:
                if not decided(*(x for case in moves[e].event.cases for x in case.amounts)):
                    return None
                effects[e] = (
                    chance(moves[e].propensity),
                    [(chance(p), c) for p, c in moves[e].cases],
                )
            propensity, cases = effects[e]
            budget -= moves[e].propensity.size // 2
            for share, changes in cases if propensity(state) else ():
                if share(state):
                    new = list(state)
                    for c in changes:
                        old = state[c.variable]
                        new[c.variable] = old + c.step if c.step else evaluate(c.value, state)
                        budget -= 1 if c.step else 2 * c.value.size
                    targets.append(number.setdefault(key := tuple(new), len(number)))
                    if len(number) > len(graph.states):
                        graph.states.append(key)
                    graph.fired.add(e)
                    budget -= 6 + len(state) // 8
    return graph


def tour(
    moves: Sequence[Move], start: Sequence[float]
) -> Iterator[tuple[int, list[tuple[int, float]]]]:
    """One run from `start` that fires as many events as it easily can, and few timed ones twice.

    Gives each event with the values that it writes, and ends where a value is not to be had.
    """
    state, work = list(start), _TOUR * len(moves)

    def value(expr: Expr) -> float:
        nonlocal work
        work -= expr.size
        if work < 0:
            raise Undefined
        return evaluate(expr, state, _undecided)

    # The next to try is the one of the highest level, so that none that goes before it is feasible.
    queue = sorted((-move.level, False, e) for e, move in enumerate(moves))
    blocked: dict[int, tuple[float, bool, int]] = {}  # their entries in the queue
    awaiting: dict[int, list[int]] = defaultdict(list)  # a change of each variable
    spent: dict[int, list[int]] = {}  # the timed events that have fired once, and what they wrote
    unseen = set(range(len(moves)))

    def once_more() -> bool:
        """Queue the spent events that may free one which has not fired."""
        nonlocal work
        work -= len(moves) // 8
        wanted = {v for v, events in awaiting.items() if not unseen.isdisjoint(events)}
        for e in [e for e, written in spent.items() if not wanted.isdisjoint(written)]:
            del spent[e]
            heapq.heappush(queue, (-moves[e].level, True, e))
        return bool(queue)

    try:
        while (queue or once_more()) and not deadline.passed():
            _, again, e = entry = heapq.heappop(queue)
            move = moves[e]
            tests = move.degree.args if move.degree.label == "and" else (move.degree,)
            if (unmet := next((test for test in tests if not value(test)), None)) is not None:
                blocked[e] = entry
                for v in reads(unmet):
                    awaiting[v].append(e)
                continue
            cases = move.cases if value(move.propensity) > 0 else ()
            changes = next((changes for share, changes in cases if value(share) > 0), None)
            if changes is None:
                if move.event.immediate:
                    return
                continue
            if move.event.immediate:
                heapq.heappush(queue, entry)
            elif not again:
                spent[e] = [c.variable for c in changes]
            values = [
                (c.variable, state[c.variable] + c.step if c.step else value(c.value))
                for c in changes
            ]
            yield e, values
            unseen.discard(e)
            for v, x in values:
                state[v] = x
                for f in awaiting.pop(v, ()):
                    if f in blocked:
                        heapq.heappush(queue, blocked.pop(f))
    except Undefined:
        return


def _undecided(node: Expr) -> float:
    raise Undefined("it reads the time, or draws")
