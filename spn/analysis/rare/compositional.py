"""An importance function from the form of a condition, for a model too large to tabulate.

It is a rough chance that the condition comes true: a product over `and`, a sum over `or`, and for a
comparison the chance of closing its gap, as the surrogate's likeliest states show it.
"""

import numpy as np

from spn.analysis.rare.surrogate import Surrogate
from spn.model import firing
from spn.model.expressions import (
    COMPARISONS,
    ONE,
    ZERO,
    Const,
    Expr,
    Op,
    Var,
    op,
    reads,
    substitute,
)
from spn.model.recursion import recursive
from spn.model.variates import Lookup, Table

_OPPOSITE = {"=": "!=", "!=": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_FACTORED = "*", "/", "max", "if"  # whether these are 0 follows from their operands
_WIDEST_GAP = 2000
_GUESS = 0.1  # the chance of closing a gap by 1, where none was seen to close


class Compositional:
    def __init__(self, surrogate: Surrogate) -> None:
        self._surrogate, self._model = surrogate, surrogate.model
        lasting = np.flatnonzero(surrogate.mass > 0)
        self._values, self._mass = surrogate.values(lasting), surrogate.mass[lasting]

    @recursive
    def of(self, condition: Expr, wanted: bool = True, depth: int = 3) -> Expr:
        """The chance that `condition` comes to be as `wanted`."""
        name = condition.name if isinstance(condition, Op) else ""
        if isinstance(condition, Const):
            return Const(bool(condition.value) == wanted)
        if name == "not":
            return self.of(condition.args[0], not wanted, depth)
        if name in ("and", "or"):
            parts = [self.of(arg, wanted, depth) for arg in condition.args]
            return op("*", *parts) if (name == "and") == wanted else op("min", op("+", *parts), 1)
        if name == "!=" and condition.args[1] == ZERO and condition.args[0].label in _FACTORED:
            return self.of(condition.args[0], wanted, depth)
        if name == "+" and all(arg.label in _FACTORED for arg in condition.args):
            return self.of(op("or", *condition.args), wanted, depth)
        if name == "if":
            test, yes, no = condition.args
            return self.of((test & yes) | (~test & no), wanted, depth)
        if name in ("*", "/"):
            factors = condition.args if name == "*" else condition.args[:1]
            return self.of(op("and", *factors), wanted, depth)
        if name == "max" and ZERO in condition.args:
            return self.of(op("or", *(arg > 0 for arg in condition.args)), wanted, depth)
        name, args = (name, condition.args) if name in COMPARISONS else ("!=", (condition, ZERO))
        gap = _gap(name if wanted else _OPPOSITE[name], *args)
        if depth and (guards := self._guards_that_close(gap)):
            return op("if", gap > 0, self.of(op("or", *guards), True, depth - 1), ONE)
        return self._closing(gap)

    def _closing(self, gap: Expr) -> Expr:
        gaps = np.minimum(np.nan_to_num(self._values(gap)), _WIDEST_GAP).astype(int)
        within = np.cumsum(np.bincount(gaps, self._mass, 2))  # the chance of each gap, or less
        seen = np.flatnonzero(within > 0)
        if not len(seen):
            return gap <= 0
        ratios = within[seen[:-1]] / within[seen[1:]]
        # The nearest gap seen is often seen only in part, so its ratio is too low to go on with.
        ratio = min(ratios[:2].max(), 0.9) if len(ratios) else _GUESS
        if len(ratios) > 1 and ratios[1] > 0.5:
            ratio = min(ratios[0], 0.9)
        logs = np.log(within[seen])
        logs = np.concatenate([logs[0] + np.log(ratio) * np.arange(seen[0], 0, -1), logs])
        return Lookup(Table(np.exp(np.maximum(logs[0] - logs, -600))), gap)

    def _guards_that_close(self, gap: Expr) -> list[Expr]:
        """For a flag that only guarded immediate events set, the conditions under which they do."""
        if len(read := reads(gap)) != 1:
            return []
        (variable,), guards = read, []
        for e, change in self._surrogate.writers[variable]:
            event = self._model.events[e]
            if self._closes(gap, change):
                if not event.immediate or not reads(event.guard) - read:
                    return []
                guards.append(event.guard)
        return guards

    def _closes(self, gap: Expr, change: firing.Change) -> bool:
        after = substitute(gap, lambda x: change.value if x == Var(change.variable) else None)
        return bool(self._mass @ (self._values(after) < self._values(gap)) > 0.5)


@recursive
def excesses(condition: Expr, wanted: bool = True) -> list[Expr]:
    """Quantities that are 0 or more wherever `condition` is as `wanted`."""
    name, args = condition.label, condition.args
    if name == "not":
        return excesses(args[0], not wanted)
    if name in ("and", "or", "*"):
        return (
            [x for arg in args for x in excesses(arg, wanted)] if (name != "or") == wanted else []
        )
    if wanted and (name == "/" or (name == "if" and args[2] == ZERO)):
        return excesses(args[0])
    if wanted and name == "max" and len(args) == 2 and ZERO in args:
        return excesses(args[args[0] == ZERO] > 0)
    if name == "!=" and args[1] == ZERO and args[0].label in _FACTORED:
        return excesses(args[0], wanted)
    name, args = (name, args) if name in COMPARISONS else ("!=", (condition, ZERO))
    relation, more = name if wanted else _OPPOSITE[name], args[0] - args[1]
    # Where it is strict, the least excess is taken to be that of a count.
    found = {">=": [more], ">": [more - 1], "<=": [-more], "<": [-more - 1], "=": [more, -more]}
    return found.get(relation, [])


def _gap(relation: str, left: Expr, right: Expr) -> Expr:
    """By how many units the relation fails."""
    if relation == "!=":
        return op("=", left, right)
    if relation == "=":
        return op("ceil", op("abs", left - right))
    short = right - left if relation in (">", ">=") else left - right
    whole = op("floor", short) + 1 if relation in ("<", ">") else op("ceil", short)
    return op("max", whole, 0)
