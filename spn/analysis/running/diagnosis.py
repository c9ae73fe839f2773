"""Reasons for distrust that no interval shows: what happened too seldom, or had to be redrawn."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from spn.analysis.running.driver import Streams
from spn.analysis.running.sequential import (
    ENOUGH_CHANGES,
    RARE_ADVICE,
    Assessment,
    Obstacle,
    beyond_hope,
)
from spn.errors import listing
from spn.model import Event, Model
from spn.model.expressions import Const, Undefined
from spn.stats.intervals import Floats

if TYPE_CHECKING:
    from spn.structure.proofs import Proofs


_SEEN = 20  # firings


def proofs(model: Model, states: Floats | None = None) -> "Proofs":
    """What can be proved about the future of `states`, or of the start. Most runs never ask."""
    from spn.structure.proofs import Proofs

    own = None if states is None else np.unique(states[:, : len(model.variables)], axis=0).tolist()
    return Proofs(model, own)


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
    proofs: Callable[[], "Proofs"],
) -> None:
    """Each event must have fired `least` times, unless it provably cannot fire again."""
    few = [int(e) for e in np.argsort(counts, kind="stable") if counts[e] < least]
    short = [e for e in few if proofs().can_fire(e)]
    if exempt := set(few) - set(short):
        names = listing(model.events[e].name for e in sorted(exempt))
        assessment.notes.append(f"Cannot fire again, so exempt from the minimum firings: {names}.")
    if short:
        names = listing(f"{model.events[e].name} ({counts[e]:.0f})" for e in short)
        message = (
            f"Short of the minimum of {least} firings: {names}. The results may miss their effect. "
            f"Check the model, or lower --min-firings if they do not matter. {RARE_ADVICE}"
        )
        hopeless = beyond_hope(counts[short[0]], least, effort)
        assessment.obstacles.append(Obstacle("min-firings", message, hopeless))
    elif least:
        check_branches(assessment, model, counts, effort)


def check_branches(
    assessment: Assessment, model: Model, counts: NDArray[Any], effort: int, cases: bool = True
) -> None:
    """An unlikely case, or branch of a mixture, is a rare event by another name."""
    expected = counts * [_rarest(event, cases) for event in model.events]
    if short := [int(e) for e in np.flatnonzero((expected < _SEEN) & (expected < counts / 100))]:
        message = (
            f"An unlikely case or lifetime of {listing(model.events[e].name for e in short)} has "
            "hardly been drawn, so the results may miss its effect. Give it a transition of its "
            "own for --method auto, or use --min-firings 0 if it does not matter."
        )
        hopeless = beyond_hope(expected[short].min(), _SEEN, effort)
        assessment.obstacles.append(Obstacle("min-firings", message, hopeless))


def _rarest(event: Event, cases: bool = True) -> float:
    chances = [case.probability for case in event.cases] if cases else []
    fixed = [p.value for p in chances if isinstance(p, Const) and p.value > 1e-15]
    return min([*fixed, event.lifetime.recipe.rarest if event.lifetime else 1.0])


def too_few_changes(name: str, changes: float, steady: bool, effort: int) -> Obstacle:
    how = "never changed" if steady else f"changed too seldom ({changes:.0f} times)"
    message = f"{name} {how}, so its value cannot be trusted. Check its condition. {RARE_ADVICE}"
    return Obstacle("rare-metric", message, beyond_hope(changes, ENOUGH_CHANGES, effort))


def no_value(name: str, error: Undefined, effort: int) -> Obstacle:
    """What it divides by may just not have happened yet."""
    message = f"{name} has no value: {error.args[0]}."
    return Obstacle("no-value", message, beyond_hope(0, 1, effort))


def never_fired(
    assessment: Assessment,
    model: Model,
    counts: NDArray[Any],
    may_wait: bool,
    proofs: Callable[[], "Proofs"],
) -> None:
    """What has hardly happened can move a mean by any amount."""
    expected = counts * [_rarest(event) for event in model.events]
    seldom = [int(e) for e in np.flatnonzero(expected < _SEEN) if proofs().can_fire(int(e))]
    if seldom and may_wait:
        assessment.obstacles.append(Obstacle("min-firings", "Some events have hardly fired yet."))
    elif unseen := [model.events[e].name for e in seldom if expected[e] < 1]:
        assessment.notes.append(
            f"Never fired, or not in every way, so missing from the means: {listing(unseen)}. If "
            "that is by rare chance and would matter, give --min-firings."
        )
