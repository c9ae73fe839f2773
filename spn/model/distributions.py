"""A distribution: a family's name with its arguments, and what follows from them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Union

from spn.model.expressions import Const, Expr, Require, Undefined, evaluate, walk
from spn.model.variates import Table, VariateSource, fixed

Argument = Union[Expr, Table, "Distribution", tuple[Expr, ...], tuple["Distribution", ...]]
Branch = tuple[Expr, tuple[Expr, ...]]  # its probability, and the rates of its phases in turn


@dataclass(frozen=True)
class Sampler:
    """What a family makes of its arguments."""

    variate: Expr
    mean: Expr | None = None
    low: Expr | None = None  # no value lies below it; None if there is no such bound
    atoms: bool = False  # whether some value may have a probability above 0
    scipy: tuple[str, Mapping[str, Expr | float]] | None = None  # the same law in scipy.stats
    phases: tuple[Branch, ...] | None = None  # if it is phase-type
    rate: Expr | None = None  # if it is exponential
    outcomes: tuple[tuple[Expr, Expr], ...] = ()  # if it chooses: each chance, and what follows
    heavy: bool = False  # whether it is known to have no variance
    calendar: tuple[Expr, Expr] | None = None  # if it is periodic: its period, and first instant


@dataclass(frozen=True)
class Family:
    """`spellings` are the sets of arguments that may be given.

    `shapes` says what an argument is, where it is not a number: `numbers` (a list), `data` (a list
    of constants, or a file's column), `distribution`, `distributions`, or `density` (an
    expression in `ABSCISSA`). Only the first `positional` arguments may go without their names.
    """

    name: str
    build: Callable[..., Sampler]
    spellings: tuple[tuple[str, ...], ...]
    shapes: Mapping[str, str]
    positional: int = 0

    @cached_property
    def usage(self) -> str:
        """The ways to write it."""
        return " or ".join(
            f"{self.name}({', '.join(f'{name} = …' for name in names)})" for names in self.spellings
        )

    def __call__(self, **arguments: Argument | float) -> Distribution:
        """A checked distribution. Raises `Undefined(cause)` or `Undefined(cause, hint)`."""
        for spelling in self.spellings:
            if set(spelling) == set(arguments):
                given = [(key, arguments[key]) for key in spelling]
                pairs = tuple((k, Const(v) if isinstance(v, int | float) else v) for k, v in given)
                return _checked(Distribution(self.name, pairs, self.build))
        raise Undefined(f"these arguments do not fit {self.name}", f"Write {self.usage}.")


@dataclass(frozen=True)
class Distribution:
    """Build one with `distribution`, which checks it."""

    family: str
    arguments: tuple[tuple[str, Argument], ...]
    build: Callable[..., Sampler] = field(compare=False, repr=False)

    def sampler_with(self, draw: VariateSource) -> Sampler:
        return self.build(draw, **dict(self.arguments))

    @cached_property
    def sampler(self) -> Sampler:
        return self.sampler_with(VariateSource())

    @property
    def variate(self) -> Expr:
        return self.sampler.variate

    @property
    def rate(self) -> Expr | None:
        """The rate, if this is an exponential."""
        return self.sampler.rate

    @cached_property
    def constant(self) -> bool:
        """Whether it is the same in every state and at any time."""
        return fixed(self.variate)

    @property
    def signed(self) -> bool:
        """Whether it might give a negative value."""
        low = self.sampler.low
        return not (isinstance(low, Const) and low.value >= 0)

    def law(self) -> Any | None:
        """The frozen `scipy.stats` distribution, if there is one and the state has no say."""
        return frozen(self.sampler) if self.constant else None


def frozen(sampler: Sampler) -> Any | None:
    if sampler.scipy is None:
        return None
    import scipy.stats

    name, arguments = sampler.scipy
    values = {k: evaluate(v) if isinstance(v, Expr) else v for k, v in arguments.items()}
    return getattr(scipy.stats, name)(**values)


@lru_cache(maxsize=1024)  # a loop often repeats one distribution
def _checked(candidate: Distribution) -> Distribution:
    rate = candidate.rate
    for node in walk(candidate.variate if rate is None else rate):
        # Constants are worked out as they are built, so one that is left has no value.
        if isinstance(node, Require) and isinstance(node.args[0], Const) and fixed(node):
            raise Undefined(node.complaint.replace("{}", _shown(node.args[1]), 1))
    return candidate


def _shown(value: Expr) -> str:
    return f"{value.value:.12g}" if isinstance(value, Const) else "undefined"
