"""The reference stepper: the algorithm as the textbooks give it, in plain Python.

It is what `spn trace` shows, and the oracle that the kernel is tested against. Times are decimals,
so that residuals do not drift however often y* is taken from them.
"""

import copy
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from decimal import Decimal
from statistics import NormalDist

from spn.engine import faults
from spn.model import Model, firing
from spn.model.expressions import ZERO, Const, Expr, Undefined, evaluate, require, substitute
from spn.model.variates import MOST_TRIES, NOW, REJECTED, at_time, draws_in, sample

# Gives the uniforms for one draw. Its argument is "lifetime T", "choice T" or "start P".
Uniforms = Callable[[str], Iterator[float]]
NEVER = Decimal("Infinity")
_MOST_CLOCKS = 100_000


@dataclass
class Clock:
    lifetime: Decimal
    left: Decimal


class Stepper:
    def __init__(self, model: Model, uniforms: Uniforms) -> None:
        self.model, self._uniforms = model, uniforms
        self.time = Decimal(0)
        self.state: list[float] = []
        self.fired: list[int] = []
        self.negative: Counter[int] = Counter()  # lifetimes that had to be drawn again
        self._drawn: Counter[int] = Counter()
        self._degrees = [firing.degree(event) for event in model.events]
        self._paces = [firing.pace(event) for event in model.events]
        self._running: list[list[Clock]] = [[] for _ in model.events]  # oldest first
        self._paused: list[list[Clock]] = [[] for _ in model.events]
        for variable in model.variables:
            with faults.blaming(
                model, self.state, f"the start value of '{variable.name}'", variable.position
            ):
                draw = by_inversion(uniforms(f"start {variable.name}"))
                self.state.append(sample(firing.start_value(variable), self.state, draw))
        self._enter()

    def copy(self) -> "Stepper":
        """One that goes on by itself from here, but draws from the same uniforms."""
        shared = self.model, self._uniforms, self._degrees, self._paces
        return copy.deepcopy(self, {id(each): each for each in shared})

    def residuals(self, e: int) -> list[Decimal]:
        """The time until each clock of a feasible event runs out, at its present speed."""
        if self.model.events[e].immediate:
            return [Decimal(0)]
        pace = self._pace[e]
        return [clock.left / pace if pace else NEVER for clock in self._running[e]]

    def next(self) -> tuple[int, Decimal] | None:
        """e′ = argmin yᵢ over Γ(x), and y* = min yᵢ; or None in a dead state."""
        immediates = [e for e in self.feasible if self.model.events[e].immediate]
        if immediates:
            return self._choose(immediates, self.time), Decimal(0)
        y = {e: min(self.residuals(e)) for e in self.feasible}
        y = {e: residual for e, residual in y.items() if residual < NEVER}
        if not y:
            return None
        first = min(y, key=y.__getitem__)
        tied = [e for e in y if y[e] - y[first] <= max(self._slack(e), self._slack(first))]
        last = max(tied, key=y.__getitem__)
        wait = y[last] if y[last] > self._slack(last) else Decimal(0)
        return self._choose(tied, self.time + wait) if len(tied) > 1 else first, wait

    def fire(self, e: int, wait: Decimal) -> None:
        """Let `wait` pass, and fire the feasible event `e`."""
        event = self.model.events[e]
        if not event.immediate:
            spent = self._first(e)
            self._running[e] = [clock for clock in self._running[e] if clock is not spent]
        self.time += wait
        for other, pace in self._pace.items():
            for clock in self._running[other]:
                clock.left = max(clock.left - wait * pace, Decimal(0))
        with self._blaming(e):
            changes = firing.changes(event, event.cases[self._case(e)], self.model.variables)
            values = self._values(e, [change.value for change in changes])
        for change, value in zip(changes, values, strict=True):
            self.state[change.variable] = value
        self.fired.append(e)
        self._enter()

    def _values(self, e: int, exprs: Sequence[Expr]) -> list[float]:
        """Each draw is made once. One without a value is a fault only where it is used."""
        known: dict[Expr, Expr] = {NOW: Const(float(self.time))}
        for draw in draws_in(*exprs):
            noise = by_inversion(self._uniforms(f"choice {self.model.events[e].name}"))
            try:
                known[draw] = Const(sample(substitute(draw.args[0], known.get), self.state, noise))
            except Undefined as error:
                known[draw] = require(ZERO, ZERO, error.args[0])
        return [evaluate(substitute(expr, known.get), self.state) for expr in exprs]

    def _enter(self) -> None:
        """Find Γ(x), and give each event as many clocks as it may run."""
        self.feasible: list[int] = []
        self._pace: dict[int, Decimal] = {}
        for e, event in enumerate(self.model.events):
            with self._blaming(e):
                degree = int(evaluate(self._degrees[e], self.state))
                if degree:
                    self.feasible.append(e)
                if not event.immediate:
                    if degree:
                        self._pace[e] = _decimal(evaluate(self._paces[e], self.state))
                    self._set_clocks(e, degree)
        for invariant in self.model.invariants:
            with faults.blaming(
                self.model, self.state, f"invariant {invariant.text}", invariant.position
            ):
                if not evaluate(invariant.condition, self.state):
                    raise faults.broken_invariant(self.model, self.state, invariant, self.fired)

    def _set_clocks(self, e: int, degree: int) -> None:
        running, paused, memory = self._running[e], self._paused[e], self.model.events[e].memory
        if degree > _MOST_CLOCKS:
            raise Undefined(f"it would run {degree:,} clocks, and a trace follows {_MOST_CLOCKS:,}")
        if memory == "resample":
            running.clear()
        while len(running) > degree:
            clock = running.pop()
            if memory in ("age", "repeat"):
                paused.append(clock if memory == "age" else Clock(clock.lifetime, clock.lifetime))
        while len(running) < degree:
            running.append(paused.pop() if paused else self._new_clock(e))

    def _new_clock(self, e: int) -> Clock:
        event = self.model.events[e]
        if event.calendar:
            period, first = map(_decimal, self._values(e, event.calendar))
            periods = math.floor((self.time - first) / period + _decimal(firing.ON_TIME)) + 1
            starting = self.time == 0 and e not in self.fired
            return Clock(period, first + period * max(periods, 0) * (not starting) - self.time)
        variate = at_time(float(self.time), firing.lifetime(event))
        draw = by_inversion(self._uniforms(f"lifetime {event.name}"), self._drawn[e])
        self._drawn[e] += 1
        for _ in range(MOST_TRIES):
            lifetime = sample(variate, self.state, draw)
            if lifetime >= 0:
                return Clock(_decimal(lifetime), _decimal(lifetime))
            self.negative[e] += 1
        raise Undefined(REJECTED)

    def _first(self, e: int) -> Clock:
        """The clock of `e` that runs out first; of tied ones, the oldest."""
        clocks, tie = self._running[e], _decimal(firing.tie(self.model.events[e]))
        least = min(clocks, key=lambda clock: clock.left)
        finite = (clock for clock in clocks if clock.left < NEVER)
        tied = (c for c in finite if c.left - least.left <= tie * max(c.lifetime, least.lifetime))
        return next(tied, least)

    def _slack(self, e: int) -> Decimal:
        return _decimal(firing.tie(self.model.events[e])) * self._first(e).lifetime / self._pace[e]

    def _choose(self, candidates: list[int], now: Decimal) -> int:
        """The highest priority, then a draw by weight, as a race of exponentials."""
        events = self.model.events
        top = max(events[e].priority for e in candidates)
        rivals = [e for e in candidates if events[e].priority == top]
        finish = {}
        for e in rivals:
            time = -math.log1p(-self._choice(e)) if len(rivals) > 1 else 1
            with self._blaming(e):
                if weight := evaluate(at_time(float(now), firing.weight(events[e])), self.state):
                    finish[e] = time / weight
        if not finish:
            raise faults.no_weight(self.model, self.state, events[rivals[-1]])
        return min(finish, key=finish.__getitem__)

    def _case(self, e: int) -> int:
        shares = self._values(e, firing.probabilities(self.model.events[e]))
        point = self._choice(e) * sum(shares) if len(shares) > 1 else 0
        return sum(point >= bound for bound in itertools.accumulate(shares[:-1]))

    def _choice(self, e: int) -> float:
        return next(self._uniforms(f"choice {self.model.events[e].name}"))

    def _blaming(self, e: int) -> AbstractContextManager[None]:
        event = self.model.events[e]
        return faults.blaming(self.model, self.state, faults.title(event), event.position)


def _decimal(value: float) -> Decimal:
    return Decimal(repr(float(value)))


def by_inversion(uniforms: Iterator[float], serial: int = 0) -> Callable[..., float]:
    """A source of standard variates, each from one uniform."""

    def draw(kind: str, *arguments: float) -> float:
        if kind == "serial":
            return serial
        u = max(next(uniforms), 2.0**-53)  # a classroom generator may give 0
        if kind == "uniform":
            return u
        if kind == "exponential":
            return -math.log1p(-u)
        if kind == "normal":
            return NormalDist().inv_cdf(u)
        import scipy.stats

        return float(
            getattr(scipy.stats, "binom" if kind == "binomial" else kind).ppf(u, *arguments)
        )

    return draw
