"""The methods of standard simulation, with variance reduction where the settings ask for it.

Each loads its modules only when it is used, since start-up is most of a short analysis.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

from spn.analysis.replay import NotAReplay, Replay, may_be_replay
from spn.model import Model
from spn.model.expressions import Expr
from spn.results import Report
from spn.runs.driver import Driver
from spn.runs.settings import Settings


def batch_means(model: Model, settings: Settings) -> Report:
    from spn.analysis.stationary.batch_means import BatchMeans

    kind = BatchMeans
    if settings.reductions:
        from spn.analysis.stationary.reduced import ReducedBatchMeans

        kind = ReducedBatchMeans
    return _replayed(model, settings, "stationary") or kind(model, Driver(settings)).conduct()


def stationary_replications(model: Model, settings: Settings) -> Report:
    from spn.analysis.stationary.replications import Replicated

    kind = Replicated
    if settings.reductions:
        from spn.analysis.stationary.reduced import ReducedReplicated

        kind = ReducedReplicated
    return _replayed(model, settings, "stationary") or kind(model, Driver(settings)).conduct()


def regenerative(model: Model, settings: Settings) -> Report:
    from spn.analysis.stationary.regenerative import Regenerative

    if not settings.reductions:
        return Regenerative(model, Driver(settings)).conduct()
    from spn.analysis.stationary.reduced import ReducedRegenerative

    replayed = _replayed(model, settings, "stationary")
    return replayed or ReducedRegenerative(model, Driver(settings)).conduct()


def transient_replications(
    model: Model, settings: Settings, times: Sequence[float], until: Expr | None
) -> Report:
    from spn.analysis.transient.replications import Transient

    kind: type[Transient] = Transient
    if settings.reductions:
        from spn.analysis.transient.reduced import ReducedTransient

        kind = ReducedTransient
    replayed = _replayed(model, settings, "transient", times, until)
    return replayed or kind(model, Driver(settings), times, until).conduct()


def monte_carlo(model: Model, settings: Settings) -> Report:
    from spn.analysis.transient.sample import Sample

    kind = Sample
    if settings.reductions:
        from spn.analysis.transient.reduced import ReducedSample

        kind = ReducedSample
    return kind(model, Driver(settings)).conduct()


def _replayed(model: Model, settings: Settings, analysis: str, *when: Any) -> Report | None:
    """Where nothing is left to chance, one run takes the place of any method."""
    if may_be_replay(model, analysis):
        with contextlib.suppress(NotAReplay):
            return Replay(model, Driver(settings), analysis, *when).conduct()
    return None


# The first of each analysis is its default.
METHODS: dict[str, dict[str, Callable[..., Report]]] = {
    "stationary": {
        "batch-means": batch_means,
        "replications": stationary_replications,
        "regenerative": regenerative,
    },
    "transient": {"replications": transient_replications},
    "sample": {"monte-carlo": monte_carlo},
}
DEFAULT = {analysis: next(iter(methods)) for analysis, methods in METHODS.items()}
