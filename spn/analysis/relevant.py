"""Every method runs on only the part of the model that can affect its metrics."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from spn.analysis import standard
from spn.analysis.metrics import applicable, measures_of
from spn.analysis.replay import may_be_replay
from spn.errors import Refusal, listing
from spn.model import Model
from spn.model.expressions import ZERO, Expr, op
from spn.results import Report
from spn.runs.settings import Settings
from spn.structure.proofs import Proofs
from spn.structure.reduction import relevant_part
from spn.structure.relevance import influence_of


def relevant_to(model: Model, roots: Sequence[Expr], settings: Settings) -> Model:
    """What can affect `roots`; or the whole, if an option may speak of other parts too."""
    options = settings.min_firings, settings.importance_function, settings.regeneration
    return model if any(options) or settings.control else relevant_part(model, roots)


def relevant(
    model: Model,
    analysis: str,
    method: str,
    settings: Settings,
    times: Sequence[float] = (),
    until: Expr | None = None,
) -> Model:
    """Plain simulation gains only from events that are left out, and a replay not from those."""
    plain = method in standard.METHODS[analysis]
    if plain and (analysis == "sample" or may_be_replay(model, analysis)):
        return model
    timed = bool(times) or until is not None
    roots: list[Expr] = [*measures_of(applicable(model, analysis, timed)[0])]
    roots += [] if until is None else [until]
    if plain and len(influence_of(model).cone(*roots).events) == len(model.events):
        return model
    part = relevant_to(model, roots, settings)
    return part if not plain or _left_out(model, part) else model


def run_on(part: Model, model: Model, run: Callable[[Model], Report], lasting: bool) -> Report:
    """With `lasting`, the method needs a run that never ends, which the rest may provide."""
    if lasting and part is not model:
        try:
            report = run(part)
        except Refusal:
            return run(model)
        if report.stopped == "dead-state":
            return run(model)
    else:
        report = run(part)
    if names := _left_out(model, part):
        words = f"{listing(names)}, which cannot affect the metrics"
        states = any("dead state" in warning for warning in report.warnings)
        note = f"That state is dead but for {words}."
        details, warnings = (
            {**report.details, "left_out": words},
            report.warnings + (note,) * states,
        )
        report = replace(report, details=details, warnings=warnings)
    return replace(report, model=model)


def never_rests(model: Model) -> bool:
    """Whether it is proved to have no dead state."""
    proofs = Proofs(model)
    return proofs.constant(op("or", *(move.degree for move in proofs.moves))) == 1


def _left_out(model: Model, part: Model) -> list[str]:
    pairs = zip(model.events, part.events, strict=True) if part is not model else ()
    return [old.name for old, new in pairs if new.guard == ZERO and old.guard != ZERO]
