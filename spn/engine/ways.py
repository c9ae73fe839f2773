"""What a firing can do to another event's clocks. Code for the rest need not be written."""

from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

from spn.model.expressions import ZERO, Expr, Var, is_condition
from spn.model.firing import Change

_UP, _DOWN, _BOTH = 1, 2, 3
_OPPOSITE = (0, _DOWN, _UP, _BOTH)


class Ways(NamedTuple):
    """Whether the number of clocks may have risen or fallen, and whether the event is the one that
    fired, if that is known."""

    start: bool = True
    stop: bool = True
    fired: bool | None = None


def directions(changes: Iterable[Change]) -> dict[int, int]:
    found: dict[int, int] = {}
    for change in changes:
        direction = _BOTH if not change.step else _UP if change.step > 0 else _DOWN
        found[change.variable] = found.get(change.variable, 0) | direction
    return found


def ways(degree: Expr, moved: Mapping[int, int], cells: Container[int], fired: bool) -> Ways:
    """After a firing with the `directions` `moved`, which may have changed `cells` either way."""

    def trend(node: Expr) -> int:
        if isinstance(node, Var):
            return _BOTH if node.index in cells else moved.get(node.index, 0)
        name, trends = node.label, [trend(arg) for arg in node.args]
        if name in ("<", "<=", "not"):
            trends[0] = _OPPOSITE[trends[0]]
        elif name in (">", ">=", "-"):
            trends[1] = _OPPOSITE[trends[1]]
        found = 0
        for each in trends:
            found |= each
        monotone = name in ("<", "<=", ">", ">=", "+", "-", "min", "max") or (
            name in ("and", "or", "not") and all(map(is_condition, node.args))
        )
        return found if monotone or not found else _BOTH

    if degree.label == "if" and degree.args[2] == ZERO and is_condition(degree.args[0]):
        found = trend(degree.args[0]) | trend(degree.args[1])  # no degree is below 0
    else:
        found = trend(degree)
    return Ways(fired or bool(found & _UP), bool(found & _DOWN), fired)
