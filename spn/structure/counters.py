"""Variables that only count: failures up to the next overhaul, or the months of a year."""

import math
from collections.abc import Sequence
from functools import lru_cache

from spn.model.expressions import COMPARISONS, Const, Expr, Op, Require, is_condition, reads, walk
from spn.model.firing import Change
from spn.model.variates import decided
from spn.structure import linear
from spn.structure.intervals import ANY, INF, Box
from spn.structure.lifetimes import State, value
from spn.structure.relevance import Influence

_LARGE = 400  # operators and operands of a condition that is taken for the gate of a fault tree
_LONGEST_CYCLE = 10_000


def period(influence: Influence, variable: int, state: State, watched: Sequence[Expr]) -> int:
    """For a variable that only rises, and is read only as a remainder or against limits that it has
    passed in `state`: the count after which all is as before. For any other, 0."""
    changes = [change for _, change in influence.writers[variable] if (change.step or 0) <= 0]
    if any(change.step for change in changes):
        return 0
    counter, divisors = influence.model.var(variable), [1]
    if not all(_unchecked(change.value) == counter for change in changes):
        return 0
    box = Box([ANY] * len(state), {variable: (state[variable], INF)})

    def settled(node: Expr) -> bool:
        name = node.name if isinstance(node, Op) else ""
        if node.size > _LARGE and is_condition(node):  # it would be walked for every variable
            return variable not in _read_by(node)
        if name == "%" and _shifted(node.args[0], counter) and _natural(node.args[1]):
            divisors.append(_natural(node.args[1]))
            return True
        if name in (*COMPARISONS, "min") and len(set(box.range(node))) == 1:
            return True
        return node != counter and all(map(settled, node.args))

    readers = [*watched, *influence.readers.get(variable, ())]
    return math.lcm(*divisors) if all(map(settled, readers)) else 0


@lru_cache(maxsize=256)
def _read_by(gate: Expr) -> frozenset[int]:
    return frozenset(reads(gate))


def round_trip(influence: Influence, variable: int, start: State) -> float:
    """For a variable that goes up to a limit and starts over: the firings that this takes. For any
    other, 0."""
    writes = influence.writers[variable]
    if any(change.step == -1 for _, change in writes):  # as most places do, it falls one by one
        return 0
    counter = influence.model.var(variable)
    if len({change.value for _, change in writes}) == 1 and not writes[0][1].step:
        following = writes[0][1].value
        return _orbit(following, variable, start[variable]) if decided(following) else 0

    def step(change: Change) -> float:
        """Of wear, which grows by real or by drawn amounts, a typical one."""
        wear = not (counter.whole and decided(change.value))
        if wear and linear.terms(change.value).get(counter) == 1:
            return value(change.value, start, start[variable]) - start[variable]
        return change.step or 0

    steps, limits = [x for _, change in writes if (x := step(change)) > 0], []
    for e, change in writes:
        if step(change) > 0:
            continue
        tests = (x for x in walk(influence.moves[e].degree) if x.label in (">=", ">", "="))
        bounds = (x.args[1] for x in tests if x.args[0] == counter)
        limit = max((x.value for x in bounds if isinstance(x, Const)), default=0)
        if not (
            limit > counter.whole and (isinstance(change.value, Const) or change.step == -limit)
        ):
            return 0
        limits.append(limit)
    return min(limits) / max(steps) if steps and limits else 0


def _orbit(following: Expr, variable: int, first: float) -> int:
    """The length of the cycle that repeating one assignment ends in; 0 if it has none."""
    seen, x = dict[float, int](), first
    state = [first] * (variable + 1)
    for _ in range(_LONGEST_CYCLE * (reads(following) == {variable})):
        if x in seen:
            return length if (length := len(seen) - seen[x]) > 2 else 0
        seen[x] = len(seen)
        state[variable] = x = value(following, state, x)
    return 0


def _unchecked(expr: Expr) -> Expr:
    return _unchecked(expr.args[1]) if isinstance(expr, Require) else expr


def _natural(expr: Expr) -> int:
    """Its value if it is a constant whole number above 0, and else 0."""
    whole = isinstance(expr, Const) and expr.value.is_integer()
    return max(int(expr.value), 0) if whole and isinstance(expr, Const) else 0


def _shifted(expr: Expr, counter: Expr) -> bool:
    """Whether `expr` is `counter`, give or take a constant."""
    rest = [arg for arg in expr.args if not isinstance(arg, Const)]
    return expr == counter or (expr.label in ("+", "-") and rest == [counter])
