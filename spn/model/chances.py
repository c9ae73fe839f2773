"""The probability of a condition given all random inputs but one, as a formula in the others."""

import math
from collections.abc import Callable, Mapping

from spn.model import firing
from spn.model.automaton import Model
from spn.model.distributions import Distribution
from spn.model.expressions import ONE, ZERO, Const, Expr, Op, Var, op, reads

_LARGEST = 5000  # nodes in a formula
_REVERSED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_Tails = tuple[Expr, Expr]  # the chances below and above, each with all its digits


def _normal(z: Expr) -> _Tails:
    return op("erfc", z / -math.sqrt(2)) / 2, op("erfc", z / math.sqrt(2)) / 2


def _from_hazard(hazard: Expr) -> _Tails:
    above = op("exp", -hazard)
    return op("if", hazard < 1e-5, hazard * (1 - hazard / 2), 1 - above), above


def _clipped(z: Expr) -> Expr:
    return op("min", op("max", z, 0), 1)


def _triangular(z: Expr, c: Expr) -> _Tails:
    z = _clipped(z)
    left, right = z * z / c, (1 - z) * (1 - z) / (1 - c)
    rising = (z < c) | (c >= 1)
    return op("if", rising, left, 1 - right), op("if", rising, 1 - left, right)


# By their names in scipy.stats, for location 0 and scale 1.
_STANDARD: Mapping[str, Callable[..., _Tails]] = {
    "norm": _normal,
    "lognorm": lambda z, s: _normal(op("log", op("max", z, 1e-300)) / s),
    "expon": lambda z: _from_hazard(op("max", z, 0)),
    "weibull_min": lambda z, c: _from_hazard(op("max", z, 0) ** c),
    "pareto": lambda z, b: _from_hazard(b * op("log", op("max", z, 1))),
    "gumbel_r": lambda z: _from_hazard(op("exp", -z))[::-1],
    "logistic": lambda z: (1 / (1 + op("exp", -z)), 1 / (1 + op("exp", z))),
    "uniform": lambda z: (_clipped(z), _clipped(1 - z)),
    "triang": _triangular,
}


def chances(model: Model, condition: Expr) -> list[Expr]:
    """One formula for each input that can be integrated out of `condition` at time 0."""
    others = [x for event in model.events for x in firing.expressions(event)]
    others += map(firing.start_value, model.variables)
    found = []
    for index in sorted(reads(condition) - reads(*others)):
        variable = model.variables[index]
        if variable.kind == "random" and isinstance(law := variable.initial, Distribution):
            try:
                found.append(_Integral(index, law).of(condition))
            except _Unsolved:
                continue
    return found


class _Unsolved(Exception):
    pass


class _Integral:
    """Solves comparisons for an input that stands in them once."""

    def __init__(self, index: int, law: Distribution) -> None:
        sampler = law.sampler
        if sampler.scipy is None or sampler.atoms or sampler.scipy[0] not in _STANDARD:
            raise _Unsolved
        self._index, (self._name, self._arguments) = index, sampler.scipy

    def _split(self, expr: Expr) -> tuple[int, Expr, list[Expr]]:
        """Where the one operand that holds the input stands, that operand, and the others."""
        holders = [i for i, arg in enumerate(expr.args) if self._index in reads(arg)]
        if not isinstance(expr, Op) or len(holders) != 1:
            raise _Unsolved
        (i,) = holders
        return i, expr.args[i], [*expr.args[:i], *expr.args[i + 1 :]]

    def of(self, condition: Expr, holds: bool = True) -> Expr:
        """The chance that `condition` is `holds`."""
        i, inner, rest = self._split(condition)
        name = str(condition.label)
        if name == "not":
            return self.of(inner, not holds)
        if name == "and":
            return op("if", op("and", *rest), self.of(inner, holds), float(not holds))
        if name == "or":
            return op("if", op("or", *rest), float(holds), self.of(inner, holds))
        if name not in _REVERSED:
            raise _Unsolved
        relation = _REVERSED[name] if i else name
        return self._compare(inner, relation if holds else _OPPOSITE[relation], rest[0])

    def _compare(self, expr: Expr, relation: str, bound: Expr) -> Expr:
        """The chance that `expr relation bound`."""
        found = self._solve(expr, relation, bound)
        if found.size > _LARGEST:
            raise _Unsolved
        return found

    def _solve(self, expr: Expr, relation: str, bound: Expr) -> Expr:
        above, compare = relation.startswith(">"), self._compare
        if isinstance(expr, Var):
            given = {k: v if isinstance(v, Expr) else Const(v) for k, v in self._arguments.items()}
            z = (bound - given.pop("loc", ZERO)) / given.pop("scale", ONE)
            return _STANDARD[self._name](z, **given)[above]
        i, inner, rest = self._split(expr)
        name, reverse = expr.label, _REVERSED[relation]

        def scaled(factor: Expr, bound: Expr, to_bound: Expr) -> Expr:
            signed = op(
                "if", factor > 0, *(compare(inner, r, to_bound) for r in (relation, reverse))
            )
            return op("if", factor, signed, op(relation, ZERO, bound))

        def within(radius: Expr) -> Expr:
            if above:
                chance = compare(inner, ">", radius) + compare(inner, "<", -radius)
            else:
                chance = compare(inner, "<", radius) - compare(inner, "<", -radius)
            return op("if", bound > 0, chance, float(above))

        if name == "+":
            return compare(inner, relation, bound - op("+", *rest))
        if name == "-":
            return compare(
                inner, *((reverse, rest[0] - bound) if i else (relation, bound + rest[0]))
            )
        if name == "neg":
            return compare(inner, reverse, -bound)
        if name == "*":
            return scaled(factor := op("*", *rest), bound, bound / factor)
        if name == "/" and not i:
            return scaled(rest[0], bound, bound * rest[0])
        if name == "log":
            return compare(inner, relation, op("exp", bound))
        if name in ("exp", "sqrt"):
            inverse = op("log", bound) if name == "exp" else bound * bound
            return op("if", bound > 0, compare(inner, relation, inverse), float(above))
        if name == "abs":
            return within(bound)
        if name == "^" and rest == [Const(2)] and not i:
            return within(op("sqrt", bound))
        if name in ("min", "max"):
            junction = "and" if above == (name == "min") else "or"
            return self.of(op(junction, *(op(relation, arg, bound) for arg in expr.args)))
        raise _Unsolved
