"""A command's session, which takes each of its analyses from where the checkpoint left it."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from spn.errors import ModelError, UsageError
from spn.model import Model
from spn.results import Report
from spn.runs.session import Session
from spn.runs.settings import Progress, Settings, fresh_seed

if TYPE_CHECKING:
    from spn.runs.checkpoint import Checkpoint

_WORTH_KEEPING = 0.5  # seconds of work on a finished point, below which only its report is kept
_OUTDATED = (
    "The checkpoint's runs were made by another release of spn, so they were made again from the "
    "same seed. Finished results are kept."
)


@contextlib.contextmanager
def opened(
    settings: Settings, models: Sequence[Model], request: Mapping[str, Any]
) -> Iterator[Settings]:
    """`settings` with a session and a seed. `request` is the analysis and its own arguments."""
    checkpoint = cluster = None
    seed = fresh_seed() if settings.seed is None else settings.seed
    with contextlib.ExitStack() as stack:
        if settings.checkpoint:
            from spn.runs.checkpoint import Checkpoint
            from spn.runs.identity import identity

            subject = identity(models, settings.chosen(), request)
            checkpoint = Checkpoint(settings.checkpoint, subject, models, settings.seed, seed)
            seed = checkpoint.seed
        if settings.scheduler:
            from spn.runs.cluster import Cluster

            cluster = stack.enter_context(contextlib.closing(Cluster(settings.scheduler)))
        if checkpoint:
            stack.enter_context(_saving(checkpoint))
            if settings.progress and not checkpoint.new:
                settings.progress(Progress(0, notice=f"Going on from {checkpoint.path}."))
        yield replace(settings, seed=seed, session=Session(checkpoint, cluster))


@contextlib.contextmanager
def _saving(checkpoint: "Checkpoint") -> Iterator[None]:
    checkpoint.save()  # so that a path which cannot be written fails before the work, not after
    useless = False
    try:
        yield
    except (ModelError, UsageError):  # a file without work would only bar the corrected command
        seconds = (e.seconds for t in checkpoint.tasks.values() for e in t.journal.rounds.values())
        finished = any(task.report for task in checkpoint.tasks.values())
        useless = checkpoint.new and not finished and sum(seconds) < 5
        raise
    finally:
        if useless:
            checkpoint.path.unlink(missing_ok=True)
        else:
            checkpoint.save()


def task(
    name: str, model: Model, settings: Settings, analyse: Callable[[Settings], Report]
) -> Report:
    """One analysis within a session, from where the checkpoint left it. Only a command's one task
    has no `name`."""
    session = settings.session
    if not (session and session.checkpoint):
        return analyse(settings)
    from spn.runs.checkpoint import Task, from_data, to_data
    from spn.runs.identity import STOPPING, plain
    from spn.runs.journal import Journal

    saved = session.checkpoint.tasks.setdefault(name, Task())
    rule = plain({key: getattr(settings, key) for key in STOPPING})
    if saved.report and saved.rule == rule:
        return from_data(saved.report, model)
    report = analyse(replace(settings, session=replace(session, journal=saved.journal)))
    outdated = saved.journal.outdated
    if report.stopped not in ("time", "interrupted"):
        saved.report = None  # a save in another thread must not see it beside the wrong rule
        saved.rule, saved.report = rule, to_data(replace(report, history=()) if name else report)
        if name and report.seconds.get("run", 0) < _WORTH_KEEPING:
            saved.journal = Journal()
    session.checkpoint.save_if_due()
    return replace(report, warnings=(*report.warnings, _OUTDATED)) if outdated else report


def conduct(
    models: Sequence[Model],
    settings: Settings,
    request: Mapping[str, Any],
    analyse: Callable[[Settings], Report],
) -> Report:
    """A command that is one task."""
    with opened(settings, models, request) as ready:
        return task("", models[0], ready, analyse)
