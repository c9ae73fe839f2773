"""The table of a trace: time, state, Γ(x), clocks, y* and e′."""

import math
from collections.abc import Sequence
from typing import Any

from spn.diagnostics.trace import Step
from spn.errors import listing
from spn.model import Model
from spn.report.text import aligned

_DIGITS = 7


def table(model: Model, steps: Sequence[Step]) -> str:
    rows = [["Step", "Time", "State", "Γ(x)", "Clocks", "y*", "e′"]]
    for number, step in enumerate(steps):
        before = steps[number - 1].wait if number else None
        rows.append([str(number), *cells(model, step, before)])
    return "\n".join(aligned(rows))


def cells(model: Model, step: Step, waited: float | None = None) -> list[str]:
    # A short wait late in a run must still show in the time.
    extra = math.log10(step.time / waited) - 2 if waited else 0
    return [
        f"{step.time:.{min(_DIGITS + max(int(extra), 0), 17)}g}",
        model.describe(list(step.state.values()), 12).replace(" = ", "="),
        "{" + listing(step.clocks, 12) + "}",
        listing((f"{e}: {clocks_text(clocks)}" for e, clocks in step.clocks.items()), 12),
        "" if step.wait is None else _number(step.wait),
        step.event or ("none: a dead state" if step.dead else ""),
    ]


def clocks_text(clocks: Sequence[float]) -> str:
    return (
        _number(clocks[0]) if len(clocks) == 1 else f"[{listing(map(_number, sorted(clocks)), 6)}]"
    )


def _number(value: float) -> str:
    return "∞" if value == math.inf else f"{value:.{_DIGITS}g}"


def sheet(model: Model, steps: Sequence[Step]) -> list[list[Any]]:
    """A column for each variable, and for the first clock of each event."""
    variables, events = model.variables, [event.name for event in model.events]
    header = ["step", "time", *(v.name for v in variables), "feasible"]
    rows: list[list[Any]] = [[*header, *(f"clock({name})" for name in events), "wait", "event"]]
    for number, step in enumerate(steps):
        values = zip(variables, step.state.values(), strict=True)
        state = [v.show(x) if v.values else int(x) if x.is_integer() else x for v, x in values]
        clocks = [min(step.clocks[name]) if name in step.clocks else None for name in events]
        rows.append(
            [number, step.time, *state, " ".join(step.clocks), *clocks, step.wait, step.event]
        )
    return rows
