"""The distribution of a lifetime in numbers: its atoms, its density and both its tails."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from spn.exact.values import Reals
from spn.model import Distribution, Event, distribution
from spn.model.distributions import Argument
from spn.model.expressions import ONE, Const, Expr, Undefined, Var, evaluate, substitute
from spn.structure import start
from spn.structure.arrays import Values

_MOST_PIECES = 200
_SHARP = 0.13  # of the median, between the quartiles
_Formula = Callable[..., Any]


class NoFormula(Exception):
    """The distribution function of the family `args[0]` is not at hand."""


def _special() -> Any:
    import scipy.special  # not before it is needed, so that a refusal is quick

    return scipy.special


def _normal(z: Reals) -> Any:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _by_hazard(rate: _Formula, cumulative: _Formula) -> tuple[_Formula, _Formula, _Formula]:
    return (
        lambda z, **shape: rate(z, **shape) * np.exp(-cumulative(z, **shape)),
        lambda z, **shape: -np.expm1(-cumulative(z, **shape)),
        lambda z, **shape: np.exp(-cumulative(z, **shape)),
    )


# The support, density, distribution function and survival function of the common laws, by their
# names in scipy.stats, which takes a second to load and a millisecond to freeze a law.
_STANDARD: dict[str, tuple[float, float, _Formula, _Formula, _Formula]] = {
    "expon": (0, math.inf, *_by_hazard(lambda z: 1, lambda z: z)),
    "weibull_min": (0, math.inf, *_by_hazard(lambda z, c: c * z ** (c - 1), lambda z, c: z**c)),
    "pareto": (1, math.inf, *_by_hazard(lambda z, b: b / z, lambda z, b: b * np.log(z))),
    "uniform": (0, 1, np.ones_like, lambda z: z, lambda z: 1 - z),
    "norm": (
        -math.inf,
        math.inf,
        _normal,
        lambda z: _special().ndtr(z),
        lambda z: _special().ndtr(-z),
    ),
    "lognorm": (
        0,
        math.inf,
        lambda z, s: _normal(np.log(z) / s) / (s * z),
        lambda z, s: _special().ndtr(np.log(z) / s),
        lambda z, s: _special().ndtr(-np.log(z) / s),
    ),
    "gamma": (
        0,
        math.inf,
        lambda z, a: np.exp(_special().xlogy(a - 1, z) - z - _special().gammaln(a)),
        lambda z, a: _special().gammainc(a, z),
        lambda z, a: _special().gammaincc(a, z),
    ),
}


@dataclass(frozen=True)
class Piece:
    """`weight` times the density of `loc` + `scale`·Z, between `low` and `high`."""

    formulas: Sequence[_Formula]
    shape: dict[str, float]
    loc: float
    scale: float
    low: float
    high: float
    weight: float = 1

    def _at(self, formula: int, x: Any) -> Any:
        z = (np.minimum(np.maximum(x, self.low), self.high) - self.loc) / self.scale
        with np.errstate(all="ignore"):
            return self.formulas[formula](z, **self.shape)

    def density(self, x: Reals) -> Any:
        height = self._at(0, x) * (self.weight / self.scale)
        return np.where((x > self.low) & (x < self.high) & np.isfinite(height), height, 0)

    def between(self, a: Any, b: Any) -> Any:
        """From the nearer tail, so that a small probability keeps its digits."""
        below, above = self._at(1, b), self._at(2, a)
        mass = np.where(below < above, below - self._at(1, a), above - self._at(2, b))
        return np.maximum(mass, 0) * self.weight


@dataclass(frozen=True, eq=False)
class Law:
    """`mean` is None where no formula gives it."""

    atoms: dict[float, float]
    pieces: tuple[Piece, ...] = ()
    mean: float | None = None

    @cached_property
    def end(self) -> float:
        return max([*self.atoms, *(piece.high for piece in self.pieces)])

    @property
    def breaks(self) -> list[float]:
        """Where it is not smooth."""
        return [*self.atoms, *(x for piece in self.pieces for x in (piece.low, piece.high))]

    @cached_property
    def quartiles(self) -> list[float]:
        """To about five digits."""
        levels, low = np.array([[0.25], [0.5], [0.75]]), np.full((3, 1), -1000.0)
        for step in (20, 0.2, 2e-3, 2e-5):  # of the logarithm
            points = low + step * np.arange(1, 101)
            low = low + step * (self.at_most(2**points) < levels).sum(axis=1, keepdims=True)
        return [2**x if x > -1000 else 0.0 for x in low.ravel().tolist()]

    @property
    def sharp(self) -> bool:
        """Whether it has a density, but hardly varies."""
        low, middle, high = self.quartiles
        return bool(self.pieces) and high - low < _SHARP * middle

    def density(self, x: Reals) -> Reals:
        return sum((piece.density(x) for piece in self.pieces), np.zeros(x.shape))

    def survival(self, x: Any) -> Reals:
        """The probability of a value above x."""
        values, _, above = self._steps
        own: Reals = above[np.searchsorted(values, x, "right")]
        return sum((piece.between(x, math.inf) for piece in self.pieces), own)

    def at_most(self, x: Reals) -> Reals:
        values, below, _ = self._steps
        own: Reals = below[np.searchsorted(values, x, "right")]
        return sum((piece.between(-math.inf, x) for piece in self.pieces), own)

    @cached_property
    def _steps(self) -> tuple[Reals, Reals, Reals]:
        values = sorted(self.atoms)
        masses = [self.atoms[value] for value in values]
        return np.array(values), np.cumsum([0.0, *masses]), np.cumsum([0.0, *masses[::-1]])[::-1]

    def moved(self, shift: float = 0, speed: float = 1) -> "Law":
        """That of (X + `shift`) / `speed`."""

        def to(x: float) -> float:
            return (x + shift) / speed

        pieces = (
            replace(p, loc=to(p.loc), scale=p.scale / speed, low=to(p.low), high=to(p.high))
            for p in self.pieces
        )
        mean = None if self.mean is None else to(self.mean)
        return Law({to(x): p for x, p in self.atoms.items()}, tuple(pieces), mean)

    def within(self, low: float, high: float) -> "Law":
        atoms = {x: p for x, p in self.atoms.items() if low <= x <= high}
        if len(atoms) == len(self.atoms) and all(
            low <= piece.low and piece.high <= high for piece in self.pieces
        ):
            return self
        cut = (replace(p, low=max(p.low, low), high=min(p.high, high)) for p in self.pieces)
        pieces = tuple(piece for piece in cut if piece.low < piece.high)
        total = sum(atoms.values()) + sum(float(p.between(p.low, p.high)) for p in pieces)
        if not total > 1e-280:
            raise NoFormula("so far in its tail")
        return _mixed([1 / total], [Law(atoms, pieces)])


def _mixed(weights: Sequence[float], laws: Sequence[Law]) -> Law:
    atoms: dict[float, float] = {}
    pieces: list[Piece] = []
    for weight, law in zip(weights, laws, strict=True):
        if weight:
            atoms |= {x: atoms.get(x, 0) + weight * p for x, p in law.atoms.items()}
            pieces += (replace(piece, weight=piece.weight * weight) for piece in law.pieces)
    return Law(atoms, tuple(pieces))


def in_state(given: Distribution, state: Sequence[float]) -> Distribution:
    """With the values that its arguments have in `state`. Raises `Undefined` at a wrong one."""

    def value(node: Expr) -> Expr | None:
        return Const(state[node.index]) if isinstance(node, Var) else None

    def fixed(argument: Any) -> Any:
        if isinstance(argument, tuple):
            return tuple(map(fixed, argument))
        if isinstance(argument, Distribution):
            return in_state(argument, state)
        if isinstance(argument, Expr):
            return Const(evaluate(substitute(argument, value)))
        return argument

    if given.constant:
        return given
    arguments: dict[str, Argument] = {name: fixed(x) for name, x in given.arguments}
    return distribution(given.family, **arguments)


@lru_cache(maxsize=1024)  # unlike parts still share laws
def lifetime(given: Distribution) -> Law:
    """Of a constant distribution, whose negative values are drawn again."""
    return _law(given).within(0, math.inf)


def any_length(event: Event) -> bool:
    """Whether the lifetime of `event` has a density from 0 on, no end, and no phases.

    Which states there are does not then depend on its law.
    """
    given = event.lifetime
    if not given or given.sampler.phases or given.sampler.atoms or event.speed != ONE:
        return False
    try:
        return given.rate is None and given.constant and lifetime(given).breaks == [0, math.inf]
    except (NoFormula, Undefined):
        return False


def _law(given: Distribution) -> Law:
    sampler, arguments = given.sampler, dict[str, Any](given.arguments)
    mean = sampler.mean.value if isinstance(sampler.mean, Const) else None
    if sampler.scipy and not sampler.atoms:
        name, values = sampler.scipy
        shape = {key: evaluate(x) if isinstance(x, Expr) else x for key, x in values.items()}
        return Law({}, _pieces(name, shape.pop("loc", 0), shape.pop("scale", 1), shape), mean)
    match given.family:
        case "uniform" | "triangular" | "normal" | "lognormal" if mean is not None:
            return Law({mean: 1}, (), mean)  # it has no spread
        case "mixture" | "hyperexponential":
            rates = arguments.get("rates", ())
            parts = arguments.get("of") or [distribution("exponential", rate=r) for r in rates]
            weights = [evaluate(weight) for weight in arguments["weights"]]
            law = _mixed([w / sum(weights) for w in weights], [_law(part) for part in parts])
            return replace(law, mean=mean)
        case "convolution":
            total = Law({0: 1})
            for part in map(_law, arguments["of"]):
                steps, other = (part, total) if total.pieces else (total, part)
                size = len(steps.atoms) * (len(other.atoms) / 50 + len(other.pieces))
                if steps.pieces or size > _MOST_PIECES:
                    raise NoFormula("convolution")
                total = _mixed([*steps.atoms.values()], [other.moved(x) for x in steps.atoms])
            return replace(total, mean=mean)
        case "truncated":
            low, high = (
                arguments.get("min", Const(-math.inf)),
                arguments.get("max", Const(math.inf)),
            )
            return _law(arguments["of"]).within(evaluate(low), evaluate(high))
        case "density":
            return _of_density(*(arguments[name] for name in ("f", "min", "max")))
        case "remaining":
            age = evaluate(arguments["age"])
            return _law(arguments["of"]).moved(-age).within(math.ulp(0), math.inf)
    if masses := start.masses(given):
        return Law(masses, (), mean)
    raise NoFormula(given.family)


def _of_density(f: Expr, low: Expr, high: Expr) -> Law:
    """Its distribution function comes from Gauss's rule, on cells that are halved until it fits."""
    nodes, weights = np.polynomial.legendre.leggauss(10)

    def height(x: Reals) -> Reals:
        return np.maximum(np.nan_to_num(Values(x.size, lambda _: x.ravel())(f)), 0).reshape(x.shape)

    def area(a: Any, b: Any) -> Any:
        half = np.asarray((b - a) / 2)
        return height(np.asarray(a + half)[..., None] + half[..., None] * nodes) @ weights * half

    ends = np.linspace(evaluate(low), evaluate(high), 1001)
    for _ in range(60):
        a, b = ends[:-1], ends[1:]
        masses, third = area(a, b), a + (b - a) / 3
        rough = np.abs(area(a, third) + area(third, b) - masses) > 1e-16 * masses.sum()
        if not rough.any() or len(ends) > 100_000:
            break
        ends = np.union1d(ends, (a + b)[rough] / 2)
    else:
        raise NoFormula("density")
    below, above = np.cumsum(np.append(0, masses)), np.cumsum(np.append(masses, 0)[::-1])[::-1]

    def cell(x: Reals) -> Any:
        return np.clip(np.searchsorted(a, x) - 1, 0, len(a) - 1)

    formulas = (
        height,
        lambda x: below[cell(x)] + area(a[cell(x)], x),
        lambda x: above[cell(x) + 1] + area(x, b[cell(x)]),
    )
    return Law({}, (Piece(formulas, {}, 0, 1, float(a[0]), float(b[-1]), 1 / float(above[0])),))


def _pieces(name: str, loc: float, scale: float, shape: dict[str, float]) -> tuple[Piece, ...]:
    if name in _STANDARD:
        low, high, *formulas = _STANDARD[name]
    else:
        import scipy.stats

        law = getattr(scipy.stats, name)
        (low, high), formulas = map(float, law.support(**shape)), [law.pdf, law.cdf, law.sf]
    ends = sorted({low, high, *([shape["c"]] if name == "triang" else [])})
    return tuple(
        Piece(formulas, shape, loc, scale, loc + scale * a, loc + scale * b)
        for a, b in pairwise(ends)
    )
