"""Reasons for distrust that no interval shows: what happened too seldom, or had to be redrawn."""

from collections.abc import Callable, Container
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spn.analysis.sequential.stopping import (
    ENOUGH_CHANGES,
    RARE_ADVICE,
    Assessment,
    Obstacle,
    beyond_hope,
)
from spn.errors import listing
from spn.model import Model
from spn.model.expressions import ZERO, Undefined
from spn.model.rewards import Entries
from spn.runs.streams import Streams
from spn.stats.intervals import Floats
from spn.structure.proofs import Proofs


def proofs(model: Model, states: Floats | None = None) -> Proofs:
    """What can be proved about the future of `states`, or of the start. Most runs never ask."""
    own = None if states is None else distinct(model, states)
    return Proofs(model, own)


def distinct(model: Model, states: Floats) -> list[list[float]]:
    """In order. NumPy's `unique` is slow on rows that are long."""
    rows = states[:, : len(model.variables)]
    if len(rows) > rows.shape[1]:
        return list(np.unique(rows, axis=0).tolist())
    return [list(row) for row in sorted(set(map(tuple, rows.tolist())))]


def negative_lifetimes(streams: Streams) -> list[str]:
    if "drawn" not in streams.last.readings:
        return []
    drawn, negative = streams.last["drawn"].sum(axis=0), streams.last["negative"].sum(axis=0)
    events = streams.kernel.model.events
    often = [
        f"{events[e].name} ({negative[e] / drawn[e]:.2%})"
        for e in np.flatnonzero(negative > drawn / 1000)
    ]
    message = f"Negative lifetimes were drawn again, which raises the mean: {listing(often)}."
    return [message] if often else []


def check_firings(
    assessment: Assessment,
    model: Model,
    counts: NDArray[Any],
    least: int,
    effort: int,
    proofs: Callable[[], Proofs],
    binding: Container[int] | None = None,
) -> None:
    """Each event must have fired `least` times, unless it provably cannot fire again, or is not
    among those for which that is `binding` (all, if None)."""
    few = [int(e) for e in np.argsort(counts, kind="stable") if counts[e] < least]
    must = {e for e in few if binding is None or e in binding}
    short = [e for e in few if (counts[e] and e not in must) or proofs().can_fire(e, e not in must)]
    if exempt := {e for e in set(few) - set(short) if model.events[e].guard != ZERO}:
        names = listing(model.events[e].name for e in sorted(exempt))
        assessment.notes.append(f"Cannot fire again, so exempt from the minimum firings: {names}.")
    if short := [e for e in short if e in must]:
        names = listing(f"{model.events[e].name} ({counts[e]:.0f})" for e in short)
        message = (
            f"Short of the minimum of {least} firings: {names}. The results may miss their effect. "
            f"Check the model, or lower --min-firings if they do not matter. {RARE_ADVICE}"
        )
        hopeless = beyond_hope(counts[short[0]], least, effort)
        assessment.obstacles.append(Obstacle("min-firings", message, hopeless))


def too_few_changes(name: str, changes: float, steady: bool, effort: int) -> Obstacle:
    how = "never changed" if steady else f"changed too seldom ({changes:.0f} times)"
    message = f"{name} {how}, so its value cannot be trusted. Check its condition. {RARE_ADVICE}"
    return Obstacle("rare-metric", message, beyond_hope(changes, ENOUGH_CHANGES, effort))


def no_value(name: str, error: Undefined, effort: int) -> Obstacle:
    """What it divides by may just not have happened yet."""
    message = f"{name} has no value: {error.args[0]}."
    message += f" {RARE_ADVICE}" * (error.args[0] == Entries.none)
    return Obstacle("no-value", message, beyond_hope(0, 1, effort))
