"""Lowers a call such as `weibull(shape = 2, mean = 9)` to a distribution."""

from abc import abstractmethod
from collections.abc import Sequence

from spn.errors import ModelError, Position, near_miss
from spn.language import limits, syntax
from spn.language.assembly import Assembler
from spn.language.expansion import too_many
from spn.language.scopes import Env, Fault, NoValue
from spn.language.syntax import Expression
from spn.language.text import locate
from spn.language.values import Quoted, Value, describe
from spn.model import Distribution, distribution
from spn.model.distributions import Argument, Family
from spn.model.expressions import Const, Expr, Undefined
from spn.model.families import find_family
from spn.model.variates import Table

_NUMERIC = frozenset(syntax.FUNCTIONS) - {"exp"}
_RECIPE_DEPTH = 20  # what a family's formula may add to the depth of its arguments


class DistributionEvaluator(Assembler):
    def __init__(self, file: str) -> None:
        super().__init__(file)
        self._tables_read: dict[object, Table | None] = {}
        self._mixture_sizes: dict[Distribution, tuple[int, int]] = {}

    @abstractmethod
    def value(self, node: Expression, env: Env, names: Sequence[str] = ()) -> Value:
        """What `node` stands for. `names` are the named values that are expected."""

    @abstractmethod
    def as_number(self, value: Value, where: Position | None, names: Sequence[str] = ()) -> Expr:
        """`value`, which must be a number or a named value."""

    def number(self, node: Expression, env: Env, names: Sequence[str] = ()) -> Expr:
        return self.as_number(self.value(node, env, names), node.position, names)

    def distribution(self, node: Expression, env: Env) -> Distribution:
        """The distribution that `node` must be."""
        if isinstance(node, syntax.Call) and node.function.lower() not in _NUMERIC:
            return self.distribution_call(node, env)
        if isinstance(node, syntax.Name) and not self.scope_of(node, env, "value"):
            try:
                usage = find_family(node.word).usage
            except Undefined:
                pass
            else:
                raise Fault(node.position, f"'{node.word}' needs arguments", f"Write {usage}.")
        return _as_distribution(self.value(node, env), node.position)

    def distribution_call(
        self,
        call: syntax.Call,
        env: Env,
        names: Sequence[str] = (),
        functions: Sequence[str] = (),
    ) -> Distribution:
        """`names` are the named values it may give, and `functions` what else `call` could be."""
        family = _family(call, functions)
        given = _by_name(call, family)
        column = given.pop("column", None)
        arguments: dict[str, Argument] = {}
        for key, node in given.items():
            shape = family.shapes.get(key, "number")
            if shape == "data":
                arguments[key] = self._data(node, column, env, names)
            else:
                expected = names if key in ("value", "values") else ()
                arguments[key] = self._argument(shape, node, env, expected)
        size = self._mixture_size(call, arguments.get("of", ()))
        try:
            result = distribution(family.name, **arguments)
        except Undefined as error:
            raise NoValue(call.position, *error.args) from None
        self.bound(result.variate, call.position, slack=_RECIPE_DEPTH)
        if "of" in arguments:
            self._mixture_sizes[result] = size
        return result

    def _mixture_size(self, call: syntax.Call, of: Argument) -> tuple[int, int]:
        """How many distributions `of` holds, and how deep. Named ones can double each level."""
        parts = [x for x in (of if isinstance(of, tuple) else (of,)) if isinstance(x, Distribution)]
        sizes = [self._mixture_sizes.get(part, (1, 0)) for part in parts]
        count, depth = sum(n for n, _ in sizes), 1 + max((d for _, d in sizes), default=0)
        if count > limits.MIXTURE_PARTS or depth > limits.MIXTURE_DEPTH:
            most = f"{limits.MIXTURE_PARTS:,} parts or {limits.MIXTURE_DEPTH} levels"
            raise Fault(call.position, f"this distribution is past the limit of {most}")
        return count, depth

    def _argument(self, shape: str, node: Expression, env: Env, names: Sequence[str]) -> Argument:
        if shape == "number":
            return self.number(node, env, names)
        if shape == "distribution":
            return self._nested(node, env)
        if shape == "density":
            from spn.model.tabulated import ABSCISSA

            density = self.number(node, env._replace(bound={**env.bound, "x": ABSCISSA}))
            if density.size > limits.DENSITY_SIZE:
                cause = f"this density is larger than the limit of {limits.DENSITY_SIZE:,} terms"
                raise Fault(node.position, cause)
            return density
        if shape == "distributions" and isinstance(node, syntax.Items):
            return tuple(self._nested(item, env) for item in node.items)
        items = _list(self.value(node, env, names), node)
        if shape == "distributions":
            return tuple(_as_distribution(item, node.position) for item in items)
        return tuple(self.as_number(item, node.position, names) for item in items)

    def _nested(self, node: Expression, env: Env) -> Distribution:
        if isinstance(node, syntax.Call) and node.function.lower() not in syntax.FUNCTIONS:
            return _as_distribution(self.value(node, env), node.position)  # it counts the levels
        return self.distribution(node, env)

    def _data(
        self,
        node: Expression,
        column: Expression | None,
        env: Env,
        names: Sequence[str],
    ) -> Table:
        value = self.value(node, env, names)
        if isinstance(value, Quoted):
            chosen = None if column is None else self.value(column, env)
            if column is not None and not isinstance(chosen, str):
                return self._read(value, self.whole(column, env, "a column"), node)
            return self._read(value, chosen if isinstance(chosen, str) else None, node)
        if column is not None:
            raise Fault(column.position, "'column' goes with a file, not with a list")
        numbers: list[Expr] = [
            self.as_number(item, node.position, names) for item in _list(value, node)
        ]
        constants = [number.value for number in numbers if isinstance(number, Const)]
        if len(constants) < len(numbers):
            raise Fault(node.position, "these values must be constants")
        return Table(constants)

    def _read(self, name: Quoted, column: str | int | None, node: Expression) -> Table:
        from spn.language.data import read_column

        try:
            file = locate(name, name.file or self.file)
        except ModelError as error:
            raise Fault(node.position, error.problems[0].cause, error.problems[0].hint) from None
        if (file, column) not in self._tables_read:
            try:
                self._tables_read[file, column] = Table(read_column(file, column))
            except ModelError as error:
                self._tables_read[file, column] = None
                for problem in error.problems:
                    where = problem.position
                    if where and where.line:
                        self.report(problem)
                    else:  # the file as a whole: point to where the model names it
                        cause = f"{where}: {problem.cause}" if where else problem.cause
                        raise Fault(node.position, cause, problem.hint) from None
        table = self._tables_read[file, column]
        if table is None:
            raise Fault
        return table


def _as_distribution(value: Value, where: Position | None) -> Distribution:
    if isinstance(value, Distribution):
        return value
    x = f"{value.value:.12g}" if isinstance(value, Const) else "…"
    hint = f"Write deterministic({x}), exponential(mean = {x}) or exponential(rate = {x})."
    raise Fault(where, f"expected a distribution, but this is {describe(value)}", hint)


def _family(call: syntax.Call, functions: Sequence[str]) -> Family:
    if call.function.lower() == "uncertain":
        hint = "Write param x = uncertain(…), and use x here."
        raise Fault(call.position, "uncertain(…) is the whole value of a parameter", hint)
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


def _list(value: Value, node: Expression) -> list[Value]:
    if not isinstance(value, list):
        cause = f"expected a list, but this is {describe(value)}"
        raise Fault(node.position, cause, "Write it in brackets: [a, b].")
    return value
