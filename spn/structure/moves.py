"""Single firings on a state in plain Python, and a greedy search for one that enables an event."""

from collections.abc import Iterator
from contextlib import contextmanager

from spn.model.expressions import COMPARISONS, Const, Expr, Op, Require, reads
from spn.structure.lifetimes import State, value
from spn.structure.relevance import Influence
from spn.structure.untimed import Move

_MOST_STEPS, _MOST_TRIES, _DEEPEST = 12, 8, 3


def enable(
    influence: Influence, e: int, state: list[float], moved: set[int], depth: int = _DEEPEST
) -> bool:
    """Fire events in `state` that bring `e` nearer to being feasible. True if it then is.

    The variables that they write are added to `moved`.
    """
    move = influence.moves[e]
    for _ in range(_MOST_STEPS):
        if can_fire(move, state) or not depth:
            break
        unmet = [x for x in conjuncts(move.degree, move.propensity) if not value(x, state)]
        writers = {f for v in sorted(reads(*unmet))[:_MOST_TRIES] for f, _ in influence.writers[v]}
        ready_first = sorted(
            writers - {e}, key=lambda f: (not can_fire(influence.moves[f], state), f)
        )
        steps = (
            (f, k) for f in ready_first[:_MOST_TRIES] for k in range(len(influence.moves[f].cases))
        )
        if not any(_approach(influence, *step, unmet, state, moved, depth) for step in steps):
            break
    return can_fire(move, state)


def _approach(
    influence: Influence,
    f: int,
    case: int,
    unmet: list[Expr],
    state: list[float],
    moved: set[int],
    depth: int,
) -> bool:
    """Fire a case of `f` for as long as it narrows the gap to `unmet`. False if it does not."""

    def gap(x: State) -> float:
        return sum(_gap(condition, True, x) for condition in unmet)

    move, before = influence.moves[f], gap(state)
    with fired(move, case, state):
        gain = before - gap(state)
    if not gain > 0:
        return False
    trial, written = list(state), set[int]()
    if not enable(influence, f, trial, written, depth - 1):
        return False
    changes = move.cases[case][1]
    repeats = [
        trial[a.place] // -c.step
        for a in move.event.inputs
        for c in changes
        if c.variable == a.place and c.step and c.step < 0
    ]
    times = int(min([before // gain, *repeats])) if all(c.step for c in changes) else 1
    moved |= written | fire(move, case, trial, max(times, 1))
    state[:] = trial
    return True


def _gap(condition: Expr, holds: bool, state: State) -> float:
    """By about how many units `condition` fails to be as wanted."""
    name, args = condition.name if isinstance(condition, Op) else "", condition.args
    if bool(value(condition, state)) == holds:
        return 0.0
    if condition.vast:
        return 1.0
    if name == "not":
        return _gap(args[0], not holds, state)
    if name in ("and", "or"):
        gaps = [_gap(arg, holds, state) for arg in args]
        return sum(gaps) if (name == "and") == holds else min(gaps)
    if name in COMPARISONS:
        strict = name in (("<", ">", "!=") if holds else ("<=", ">=", "="))
        return abs(value(args[0], state) - value(args[1], state)) + strict
    return 1.0


def fire(move: Move, case: int, state: list[float], times: int = 1) -> set[int]:
    """Change `state` as a case of `move` would, feasible or not. Gives the variables written."""
    new = {
        c.variable: state[c.variable] + times * c.step
        if c.step
        else value(c.value, state, state[c.variable])
        for c in move.cases[case][1]
    }
    for v, x in new.items():
        state[v] = max(x, 0) if move.model.variables[v].kind == "place" else x
    return set(new)


@contextmanager
def fired(move: Move, case: int, state: list[float]) -> Iterator[None]:
    """Like `fire`, but only for a while. It spares a copy of a large state."""
    before = [(c.variable, state[c.variable]) for c in move.cases[case][1]]
    fire(move, case, state)
    try:
        yield
    finally:
        for v, x in before:
            state[v] = x


def likeliest(move: Move, state: State) -> int:
    if len(move.cases) == 1:
        return 0
    return max(range(len(move.cases)), key=lambda case: value(move.cases[case][0], state))


def can_fire(move: Move, state: State) -> bool:
    return value(move.degree, state) > 0 and value(move.propensity, state) > 0


def conjuncts(*exprs: Expr) -> Iterator[Expr]:
    """Parts that must all be other than 0 for `exprs` to be."""
    for expr in exprs:
        if isinstance(expr, Require):
            yield from conjuncts(expr.args[1])
        elif isinstance(expr, Op) and expr.name in ("and", "*") and not expr.vast:
            yield from conjuncts(*expr.args)
        elif isinstance(expr, Op) and expr.name == "if" and expr.args[2] == Const(0):
            yield from conjuncts(*expr.args[:2])
        else:
            yield expr
