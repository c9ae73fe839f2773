"""About how long an event takes in a state. The figures set time scales, and enter no result."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from spn.model import Distribution
from spn.model.expressions import Const, Expr, Undefined, Var, evaluate, reads, walk
from spn.model.variates import Draw
from spn.stats.intervals import Floats
from spn.structure.arrays import Values
from spn.structure.untimed import Move

State = Sequence[float]
_DRAWS, _SEED = 1024, np.random.SeedSequence(0)


def value(expr: Expr, state: State, otherwise: float = 0.0) -> float:
    """With a typical value for each draw, and for the time."""
    if isinstance(expr, Const):
        return expr.value

    def typical(node: Expr) -> float:
        return _typical(node, _known(node, state)) if isinstance(node, Draw) else _now(expr, state)

    try:
        return evaluate(expr, state, typical)
    except Undefined:
        return otherwise


def _now(expr: Expr, state: State) -> float:
    """A state holds no time, but for the instants that its real variables may have recorded."""
    return max([0.0, *(state[x.index] for x in walk(expr) if isinstance(x, Var) and not x.whole)])


@lru_cache(maxsize=4096)
def _typical(draw: Draw, state: tuple[tuple[int, float], ...]) -> float:
    """The value nearest to the mean, of those that are not 0."""
    values = draws(draw, dict(state))  # type: ignore[arg-type]
    values = values[values != 0]
    return float(values[np.abs(values - values.mean()).argmin()]) if len(values) else 0.0


def draws(variate: Expr, state: State) -> Floats:
    """Some finite values of `variate`. They are the same on every call."""
    found = Values(_DRAWS, state.__getitem__, np.random.default_rng(_SEED), _now(variate, state))(
        variate
    )
    return np.asarray(found[np.isfinite(found)])


def moments(variate: Expr, state: State) -> tuple[float, float]:
    """The mean of a lifetime, and its squared coefficient of variation."""
    if isinstance(variate, Const):
        return variate.value, 0.0
    return _moments(variate, _known(variate, state))


def _known(expr: Expr, state: State) -> tuple[tuple[int, float], ...]:
    return tuple((v, state[v]) for v in _read(expr))


@lru_cache(maxsize=4096)
def _read(expr: Expr) -> list[int]:
    return sorted(reads(expr))


@lru_cache(maxsize=4096)
def _moments(variate: Expr, state: tuple[tuple[int, float], ...]) -> tuple[float, float]:
    lives = draws(variate, dict(state))  # type: ignore[arg-type]
    if not len(lives := lives[lives >= 0]):
        return math.inf, 0.0
    mean = float((lives / len(lives)).sum())
    return mean, float((lives / mean).var()) if mean else 0.0


def life(move: Move, state: State) -> float:
    """The mean time for which one clock runs, whether or not the event is feasible."""
    law = move.event.lifetime
    if law is None:
        return 0.0
    if law.sampler.calendar:
        return value(law.sampler.calendar[0], state, math.inf)
    pace = value(move.propensity, state)
    mean = 1.0 if law.rate is not None else moments(law.variate, state)[0]
    return mean / pace if pace > 0 else math.inf


def tokens_at_risk(move: Move, state: State) -> float:
    """How many units share an exponential clock whose rate grows with its input place."""
    places = {arc.place for arc in move.event.inputs} or {c.variable for c in move.cases[0][1]}
    return max([1.0, *(state[v] for v in _read(move.propensity) if v in places)])


def rare_outcomes(law: Distribution, state: State, below: float) -> list[tuple[float, Expr]]:
    """The branches of a mixture or the like that have a chance above 0 and `below`."""
    chances = ((value(share, state), variate) for share, variate in law.sampler.outcomes)
    return [(chance, variate) for chance, variate in chances if 0 < chance < below]
