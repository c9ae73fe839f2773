"""`--method auto`: exact if that is cheap, and else the simulation that suits each metric."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from spn.analysis import exact, standard
from spn.analysis.metrics import applicable, measures_of
from spn.analysis.rare.methods import obstacle, simulate
from spn.analysis.relevant import relevant
from spn.analysis.sequential.stopping import RARE_ADVICE
from spn.errors import Refusal
from spn.exact.limits import Limits
from spn.model import Model
from spn.model.expressions import Expr
from spn.results import Report
from spn.runs.settings import Settings
from spn.structure.relevance import influence_of
from spn.structure.subsystems import subsystems

_CHEAP_STATES, _CHEAP_SECONDS = 200_000, 10


def auto(
    analysis: str,
    model: Model,
    settings: Settings,
    times: Sequence[float] = (),
    until: Expr | None = None,
) -> Report:
    more = (times, until) if analysis == "transient" else ()
    reasons = []
    if analysis != "sample":
        cheap = replace(
            settings,
            max_states=min(settings.max_states, _CHEAP_STATES),
            max_time=_for_solving(settings.max_time or math.inf),
        )
        began = time.monotonic()
        if settings.session and settings.session.journal and settings.session.journal.kernel:
            reasons.append("the checkpoint holds a simulation")
        else:
            try:
                return _solved(exact.solve(analysis, model, cheap, *more))
            except Refusal as refusal:
                reasons.append(refusal.problems[0].cause)
        left = (settings.max_time or math.inf) - (time.monotonic() - began)
        limits = Limits(cheap.max_states, _for_solving(left), cores=settings.cores)
        if until is None and (found := _mixed(model, analysis, times, limits)):
            part = relevant(found[0], analysis, "auto", settings, times)
            report = _simulated(analysis, part, settings, times, until, reasons)
            return replace(report, details={**report.details, "decomposition": found[1]})
    return _simulated(analysis, model, settings, times, until, reasons)


def _solved(report: Report) -> Report:
    kind = "regenerative process" if "process" in report.details else "chain"
    which = "each part" if "decomposition" in report.details else "the model"
    return _explained(report, [f"{which} is a Markov {kind} that is small enough"])


def _mixed(
    model: Model, analysis: str, times: Sequence[float], limits: Limits
) -> tuple[Model, str] | None:
    measures = measures_of(applicable(model, analysis, bool(times))[0])
    influence = influence_of(model)
    if limits.seconds_left <= 0 or len(subsystems(influence, influence.cone(*measures))) < 2:
        return None
    from spn.analysis.mixed import mixed

    return mixed(model, analysis, times, limits)


def _simulated(
    analysis: str,
    model: Model,
    settings: Settings,
    times: Sequence[float],
    until: Expr | None,
    reasons: Sequence[str],
) -> Report:
    more = (times, until) if analysis == "transient" else ()
    if tell := settings.progress:
        settings = replace(settings, progress=lambda x: tell(replace(x, notice=_own(x.notice))))

    def plainly(method: str, why: str) -> Report:
        return _explained(
            standard.METHODS[analysis][method](model, settings, *more), [*reasons, why]
        )

    random = any(variable.kind == "random" for variable in model.variables)
    if analysis == "stationary" and (random or settings.replications):
        return plainly("replications", "random inputs, and a count of replications, need many runs")
    if barrier := obstacle(model, until):
        report, found = plainly(standard.DEFAULT[analysis], barrier), list[str]()
    else:
        report, found = simulate(analysis, "auto", model, settings, times)
    if report.stopped in ("dead-state", "regimes") and report.method == "batch-means":
        settings = replace(settings, seed=report.seed)
        return plainly("replications", "runs settle in different regimes")
    return _explained(report, [*reasons, *found])


def _for_solving(seconds: float) -> float:
    """A fifth of the time, but enough of a short one to load the solver."""
    return min(max(seconds / 5, min(seconds / 2, 2)), _CHEAP_SECONDS)


def _explained(report: Report, reasons: Sequence[str]) -> Report:
    causes = [reason.removeprefix("no exact solution: ") for reason in reasons]
    if len(reasons) > 1 and causes[1].startswith(causes[0]):  # one cause bars both methods
        reasons = [f"no exact solution: {causes[1]}", *reasons[2:]]
    details = {"chosen_because": "; ".join(reasons), **report.details}
    return replace(report, details=details, warnings=tuple(map(_own, report.warnings)))


def _own(message: str) -> str:
    """Without the advice to try this very method."""
    return message.replace(f" {RARE_ADVICE}", "")
