"""The measures that a user can name, each lowered to rewards, and the metrics made of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from spn.errors import Position
from spn.model.expressions import ONE, Expr, Op, op, substitute, walk
from spn.model.observations import duration, is_sum, statistic
from spn.model.rewards import TIME, Departures, Entries, Firings, Measure, Rate, Stays


@dataclass(frozen=True)
class Kind:
    """What a measure takes between its braces, and what it then stands for.

    Each of `keywords` names one more argument, which is a condition. With `level`, a
    probability comes before those. With `around`, its first argument may hold other measures.
    """

    takes: Literal["condition", "expression", "event", "variable"]
    lower: Callable[..., Expr]
    keywords: tuple[str, ...] = ()
    level: bool = False
    around: bool = False


def mean(x: Expr) -> Measure:
    return Measure(Rate(x), instant=True)


def throughput(event: int) -> Measure:
    return Measure(Firings(event), per=TIME)


def _expectation(x: Expr) -> Expr:
    """The mean of a sum of means is that sum, which more methods take."""
    whole = statistic(x)
    return x if not whole.instant and is_sum(x, durations=True) else whole


def _deviation(x: Expr) -> Expr:
    return op("sqrt", statistic(x**2) - statistic(x) ** 2)


KINDS = {
    "P": Kind("condition", statistic, around=True),
    "E": Kind("expression", _expectation, around=True),
    "sd": Kind("expression", _deviation, around=True),
    "quantile": Kind("expression", statistic, level=True, around=True),
    "frequency": Kind("condition", lambda c: Measure(Entries(c), per=TIME)),
    "duration": Kind("condition", duration),
    "total": Kind("expression", lambda x: Measure(Rate(x))),
    "average": Kind("expression", lambda x: Measure(Rate(x), per=TIME)),
    "throughput": Kind("event", throughput),
    "wait": Kind("variable", lambda place: Measure(Stays(place), per=Departures(place))),
    "firings": Kind("event", lambda event: Measure(Firings(event))),
    "reliability": Kind("condition", lambda up: Measure(Rate(up), stop=~up, instant=True)),
    "time_to": Kind("condition", lambda goal: Measure(TIME, stop=goal, timed=False)),
    "reach": Kind(
        "condition",
        lambda goal, before: Measure(Rate(goal), stop=goal | before, instant=True, timed=False),
        keywords=("before",),
    ),
}


def lower(name: str, *arguments: Expr | float) -> Expr:
    """What `name{…}` stands for. An event is given by its number.

    Raises `Undefined(cause, hint)` if the measures in it do not go together.
    """

    def named(x: Expr) -> Expr | None:
        return x.replace(name=name) if isinstance(x, Measure) and x.name == "measure" else None

    return substitute(KINDS[name].lower(*arguments), named)


def per_period(metric: Metric) -> Metric:
    """`metric`, with all that it adds up counted from the time before."""

    def anew(x: Expr) -> Expr | None:
        adds_up = isinstance(x, Measure) and x.stop is None and not x.instant
        return x.replace(per_period=True) if adds_up and isinstance(x, Measure) else None

    return replace(metric, expression=substitute(metric.expression, anew))


@dataclass(frozen=True)
class Metric:
    """A result that the user asks for. `expression` reads the state only through measures."""

    name: str
    text: str = field(compare=False)
    expression: Expr
    position: Position | None = field(default=None, compare=False)

    @cached_property
    def measures(self) -> tuple[Measure, ...]:
        return tuple(node for node in walk(self.expression) if isinstance(node, Measure))

    @cached_property
    def lone(self) -> Measure | None:
        """The measure m, if it is m or 1 − m."""
        expr = self.expression
        if isinstance(expr, Op) and expr.name == "-" and expr.args[0] == ONE:
            expr = expr.args[1]
        return expr if isinstance(expr, Measure) else None

    @property
    def probability(self) -> bool:
        """Whether it is one probability p, or 1 − p."""
        return self.lone is not None and self.lone.probability


@dataclass(frozen=True)
class _Probability(Metric):
    """A formula that is known to be one probability."""

    @property
    def probability(self) -> bool:
        return True


def rewritten(metric: Metric, expression: Expr) -> Metric:
    """`metric`, as another `expression` of the same value."""
    kind = _Probability if metric.probability else Metric
    return kind(metric.name, metric.text, expression, metric.position)
