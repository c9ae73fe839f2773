"""Lowers a call such as `weibull(shape = 2, mean = 9)` to a distribution."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from spn.errors import ModelError, Position, near_miss
from spn.language import limits, syntax
from spn.language.expansion import too_many
from spn.language.scopes import Env, Fault, NoValue
from spn.language.syntax import Expression
from spn.language.values import Value, describe
from spn.model import Distribution, distribution
from spn.model.distributions import Argument, Family
from spn.model.expressions import Const, Expr, Undefined
from spn.model.families import find_family
from spn.model.variates import Table

if TYPE_CHECKING:
    from spn.language.evaluation import Evaluator

_NUMERIC = frozenset(syntax.FUNCTIONS) - {"exp"}
_RECIPE_DEPTH = 20  # what a family's formula may add to the depth of its arguments


def expect(evaluator: Evaluator, node: Expression, env: Env) -> Distribution:
    """The distribution that `node` must be."""
    if isinstance(node, syntax.Call) and node.function.lower() not in _NUMERIC:
        return lower(evaluator, node, env)
    if isinstance(node, syntax.Name) and not evaluator.scope_of(node, env, "value"):
        try:
            usage = find_family(node.word).usage
        except Undefined:
            pass
        else:
            raise Fault(node.position, f"'{node.word}' needs arguments", f"Write {usage}.")
    return _as_distribution(evaluator.value(node, env), node.position)


def _as_distribution(value: Value, where: Position | None) -> Distribution:
    if isinstance(value, Distribution):
        return value
    x = f"{value.value:.12g}" if isinstance(value, Const) else "…"
    hint = f"Write deterministic({x}), exponential(mean = {x}) or exponential(rate = {x})."
    raise Fault(where, f"expected a distribution, but this is {describe(value)}", hint)


def lower(
    evaluator: Evaluator,
    call: syntax.Call,
    env: Env,
    names: Sequence[str] = (),
    functions: Sequence[str] = (),
) -> Distribution:
    """`names` are the named values that it may give, and `functions` what else `call` could be."""
    family = _family(call, functions)
    given = _by_name(call, family)
    column = given.pop("column", None)
    arguments: dict[str, Argument] = {}
    for key, node in given.items():
        shape = family.shapes.get(key, "number")
        if shape == "data":
            arguments[key] = _data(evaluator, node, column, env, names)
        else:
            expected = names if key in ("value", "values") else ()
            arguments[key] = _argument(evaluator, shape, node, env, expected)
    nest = _nest(evaluator, call, arguments.get("of", ()))
    try:
        result = distribution(family.name, **arguments)
    except Undefined as error:
        raise NoValue(call.position, *error.args) from None
    evaluator.bound(result.variate, call.position, slack=_RECIPE_DEPTH)
    if "of" in arguments:
        evaluator.nests[result] = nest
    return result


def _nest(evaluator: Evaluator, call: syntax.Call, of: Argument) -> tuple[int, int]:
    """How many distributions `of` holds, and how deep. Named ones could double at each level."""
    parts = [x for x in (of if isinstance(of, tuple) else (of,)) if isinstance(x, Distribution)]
    nests = [evaluator.nests.get(part, (1, 0)) for part in parts]
    count, depth = sum(n for n, _ in nests), 1 + max((d for _, d in nests), default=0)
    if count > limits.MIXTURE_PARTS or depth > limits.MIXTURE_DEPTH:
        most = f"{limits.MIXTURE_PARTS:,} parts or {limits.MIXTURE_DEPTH} levels"
        raise Fault(call.position, f"this distribution is past the limit of {most}")
    return count, depth


def _family(call: syntax.Call, functions: Sequence[str]) -> Family:
    try:
        return find_family(call.function)
    except Undefined as error:
        if functions and not call.keywords and "." not in call.function:
            hint = near_miss(call.function, functions) or error.args[1]
            hint = hint or f"The functions are {', '.join(functions)}."
            hint = "Write log(x)." if call.function.lower() == "ln" else hint
            raise Fault(call.position, f"unknown function '{call.function}'", hint) from None
        raise Fault(call.position, *error.args) from None


def _by_name(call: syntax.Call, family: Family) -> dict[str, Expression]:
    usage = f"Write {family.usage}."
    if len(call.arguments) > family.positional:
        unnamed = len(call.arguments) <= max(map(len, family.spellings))
        cause = f"the arguments of {family.name} need their names" if unnamed else ""
        raise too_many(call, usage, cause)
    given = dict(zip(family.spellings[0], call.arguments, strict=False))
    keys = {key.lower(): key for spelling in family.spellings for key in spelling}
    if "data" in family.shapes.values():
        keys["column"] = "column"
    for word, node in call.keywords:
        key = word if any(word in names for names in family.spellings) else keys.get(word.lower())
        if key is None:
            hint = f"{near_miss(word, keys)}\n{usage}"
            raise Fault(call.position, f"{family.name} has no argument '{word}'", hint)
        if key in given:
            raise Fault(call.position, f"the argument '{word}' is given twice", usage)
        given[key] = node
    if not any(given.keys() - {"column"} == set(spelling) for spelling in family.spellings):
        raise Fault(call.position, f"these arguments do not fit {family.name}", usage)
    return given


def _argument(
    evaluator: Evaluator, shape: str, node: Expression, env: Env, names: Sequence[str]
) -> Argument:
    if shape == "number":
        return evaluator.number(node, env, names)
    if shape == "distribution":
        return _nested(evaluator, node, env)
    if shape == "density":
        from spn.model.tabulated import ABSCISSA

        density = evaluator.number(node, env._replace(bound={**env.bound, "x": ABSCISSA}))
        if density.size > limits.DENSITY_SIZE:
            cause = f"this density is larger than the limit of {limits.DENSITY_SIZE:,} terms"
            raise Fault(node.position, cause)
        return density
    if shape == "distributions" and isinstance(node, syntax.Items):
        return tuple(_nested(evaluator, item, env) for item in node.items)
    items = _list(evaluator.value(node, env, names), node)
    if shape == "distributions":
        return tuple(_as_distribution(item, node.position) for item in items)
    return tuple(evaluator.as_number(item, node.position, names) for item in items)


def _nested(evaluator: Evaluator, node: Expression, env: Env) -> Distribution:
    if isinstance(node, syntax.Call) and node.function.lower() not in syntax.FUNCTIONS:
        return _as_distribution(evaluator.value(node, env), node.position)  # it counts the levels
    return expect(evaluator, node, env)


def _list(value: Value, node: Expression) -> list[Value]:
    if not isinstance(value, list):
        cause = f"expected a list, but this is {describe(value)}"
        raise Fault(node.position, cause, "Write it in brackets: [a, b].")
    return value


def _data(
    evaluator: Evaluator,
    node: Expression,
    column: Expression | None,
    env: Env,
    names: Sequence[str],
) -> Table:
    value = evaluator.value(node, env, names)
    if isinstance(value, str):
        chosen = None if column is None else evaluator.value(column, env)
        if column is not None and not isinstance(chosen, str):
            return _read(evaluator, value, evaluator.whole(column, env, "a column"), node)
        return _read(evaluator, value, chosen if isinstance(chosen, str) else None, node)
    if column is not None:
        raise Fault(column.position, "'column' goes with a file, not with a list")
    numbers: list[Expr] = [
        evaluator.as_number(item, node.position, names) for item in _list(value, node)
    ]
    constants = [number.value for number in numbers if isinstance(number, Const)]
    if len(constants) < len(numbers):
        raise Fault(node.position, "these values must be constants")
    return Table(constants)


def _read(evaluator: Evaluator, file: str, column: str | int | None, node: Expression) -> Table:
    from spn.language.data import read_column

    if (file, column) not in evaluator.tables:
        path = evaluator.folder / file
        if not os.path.exists(path):  # it may have been written on Windows
            path = evaluator.folder / file.replace("\\", "/")
        try:
            evaluator.tables[file, column] = Table(read_column(path, column))
        except ModelError as error:
            evaluator.tables[file, column] = None
            for problem in error.problems:
                where = problem.position
                if where and where.line:
                    evaluator.report(problem)
                else:  # the file as a whole: point to where the model names it
                    cause = f"{where}: {problem.cause}" if where else problem.cause
                    raise Fault(node.position, cause, problem.hint) from None
    table = evaluator.tables[file, column]
    if table is None:
        raise Fault
    return table
