"""The methods `restart`, `importance` and `auto`, as the registry calls them."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from spn.analysis import exact, methods
from spn.analysis.metrics import applicable, measures_of
from spn.analysis.rare.experiment import Rare
from spn.analysis.rare.jobs import Weighted
from spn.analysis.results import Report
from spn.analysis.running.driver import Driver
from spn.analysis.running.sequential import EXTRA_EFFORT, RARE_ADVICE
from spn.analysis.settings import Settings
from spn.analysis.stationary.timescales import TimeScale
from spn.engine.rare.branching import Quest
from spn.errors import Refusal, UsageError, listing
from spn.formats import condition
from spn.model import Model
from spn.model.expressions import Expr
from spn.structure.reduction import relevant_part

if TYPE_CHECKING:
    from spn.analysis.rare.guides import Chart

_CHEAP_STATES, _CHEAP_SECONDS = 200_000, 10
_PILOT = 1 << 21  # steps that auto gives each method
_DEFAULT = {"stationary": "batch-means", "transient": "replications", "sample": "monte-carlo"}


class Planner:
    """Prepares the job for each rare quest, and remembers the `reasons` for what it chose."""

    def __init__(self, model: Model, driver: Driver, analysis: str, method: str) -> None:
        self.model, self.driver, self.analysis, self.method = model, driver, analysis, method
        self._found: dict[str, list[str]] = {}  # the metrics for each reason
        text = driver.settings.importance_function
        self._given = None if text is None else condition(model, text, "--importance-function")

    @property
    def reasons(self) -> list[str]:
        return [
            f"{listing(names)} {'is' if len(names) == 1 else 'are'} rare{why}"
            for why, names in self._found.items()
        ]

    def _note(self, name: str, why: str = "") -> None:
        self._found[why] = list(dict.fromkeys([*self._found.get(why, ()), name]))

    def __call__(
        self, quest: Quest, name: str, family: int, scales: Sequence[TimeScale]
    ) -> Weighted | None:
        try:
            return self._job(quest, name, family, scales)
        except Refusal as refusal:
            problem = refusal.problems[0]
            if self.method == "auto":
                self._note(name, f", but simulated plainly: {problem.cause}")
                return None
            cause = f"--method {self.method} cannot estimate {name}: {problem.cause}"
            raise Refusal(replace(problem, cause=cause)) from None

    def _job(
        self, quest: Quest, name: str, family: int, scales: Sequence[TimeScale]
    ) -> Weighted | None:
        from spn.analysis.rare.guides import Chart
        from spn.analysis.rare.pilots import Biasing, Splitting
        from spn.analysis.rare.static import Static

        if self.analysis == "sample":
            job: Weighted = Static(self.model, self.driver, quest, family)
            self._note(name)
        else:
            chart = Chart(self.model, quest, scales, self._given)
            if chart.pointless:
                return None
            self._check(chart)
            if self.method == "auto" and not self.driver.settings.splits:
                return self._better(chart, name, family)
            kind = Biasing if self.method == "importance" else Splitting
            job = kind(self.driver, chart, family)
            self._note(name, ", and choices for RESTART were given")
        job.pilot(self.driver.settings.max_firings or EXTRA_EFFORT)
        return job

    def _check(self, chart: "Chart") -> None:
        if chart.quest.times:
            return
        for variable in self.model.variables:
            if variable.kind == "random":
                cause = f"'{variable.name}' is drawn once for each run, and there are few runs"
                raise Refusal.at(variable.position, cause, "Fix its value, or ask for a time.")
        if trap := chart.trap():
            hint = "Ask 'spn transient' for reliability{…} or reach{…}, or use --method exact."
            raise Refusal.at(None, f"the model can settle for good, as in {trap}", hint)

    def _better(self, chart: "Chart", name: str, family: int) -> Weighted:
        """Importance sampling, unless its weights vary so much that RESTART is worth a pilot."""
        from spn.analysis.rare.pilots import Biasing, Splitting

        biasing = Biasing(self.driver, chart, family)
        biasing.pilot(_PILOT)
        first = biasing.latest
        if first.effective >= max(30, first.hits / 100) and first.unsteadiness < 0.15:
            self._note(name, ", and in a pilot importance sampling had even weights")
            return biasing
        with contextlib.suppress(Refusal):
            splitting = Splitting(self.driver, chart, family + 1)
            splitting.pilot(_PILOT)
            second = splitting.latest
            # A tilted step takes longer, and uneven weights look better than they are.
            costs = 3 * first.cost * (1 + 20 * first.unsteadiness), second.cost
            if second.effective >= 10 and costs[1] < costs[0] and splitting.unseen(1e7) < 0.01:
                self._note(name, ", and in a pilot RESTART had less variance")
                return splitting
        self._note(name, ", and in a pilot RESTART did no better than importance sampling")
        return biasing


def _barrier(model: Model, until: Expr | None) -> str:
    """Why neither rare-event method can take the model, if that is plain from the start."""
    traces = [e.name for e in model.events if e.lifetime and e.lifetime.family == "trace"]
    if traces:
        return f"the lifetimes of {listing(traces)} are replayed from a trace"
    return "" if until is None else "--until has no rare-event method; use reach{…}"


def rare(
    analysis: str,
    method: str,
    model: Model,
    settings: Settings,
    times: Sequence[float] = (),
    until: Expr | None = None,
) -> Report:
    if barrier := _barrier(model, until):
        raise Refusal.at(None, f"--method {method} cannot be used: {barrier}")
    part = _relevant(model, analysis, settings, times, until)
    return replace(_simulate(analysis, method, part, settings, times)[0], model=model)


def _relevant(
    model: Model, analysis: str, settings: Settings, times: Sequence[float], until: Expr | None
) -> Model:
    """What can affect the metrics; or the whole, if an option speaks of other parts too."""
    metrics, _ = applicable(model, analysis, bool(times) or until is not None)
    if settings.min_firings or settings.importance_function:
        return model
    return relevant_part(model, [*measures_of(metrics), *([] if until is None else [until])])


def _simulate(
    analysis: str, method: str, model: Model, settings: Settings, times: Sequence[float]
) -> tuple[Report, list[str]]:
    if analysis == "stationary" and settings.replications:
        raise UsageError(
            f"--method {method} has no replications in the long run: give --max-firings"
        )
    driver = Driver(settings)
    planner = Planner(model, driver, analysis, method)
    times = [0.0] if analysis == "sample" else times
    experiment = Rare(model, driver, analysis, method, times, planner)
    report = experiment.conduct()
    if method == "auto":
        used = [job.method for job in experiment.weighted.values()]
        report = replace(report, method=used[0] if used else _DEFAULT[analysis])
    return report, planner.reasons


def auto(
    analysis: str,
    model: Model,
    settings: Settings,
    times: Sequence[float] = (),
    until: Expr | None = None,
) -> Report:
    part = _relevant(model, analysis, settings, times, until)
    return replace(_choose(analysis, part, settings, times, until), model=model)


def _choose(
    analysis: str, model: Model, settings: Settings, times: Sequence[float], until: Expr | None
) -> Report:
    more = (times, until) if analysis == "transient" else ()
    reasons = []
    if analysis != "sample":
        cheap = replace(
            settings,
            max_states=min(settings.max_states, _CHEAP_STATES),
            max_time=_for_solving(settings.max_time or math.inf),
        )
        try:
            report = getattr(exact, analysis)(model, cheap, *more)
            return _explained(report, ["the model is a Markov chain that is small enough"])
        except Refusal as refusal:
            reasons.append(refusal.problems[0].cause)

    def plainly(method: str, why: str) -> Report:
        return _explained(
            methods.METHODS[analysis][method](model, settings, *more), [*reasons, why]
        )

    if barrier := _barrier(model, until):
        return plainly(_DEFAULT[analysis], barrier)
    random = any(variable.kind == "random" for variable in model.variables)
    if analysis == "stationary" and (random or settings.replications):
        return plainly("replications", "random inputs, and a count of replications, need many runs")
    report, found = _simulate(analysis, "auto", model, settings, times)
    if report.stopped in ("dead-state", "regimes") and report.method == "batch-means":
        settings = replace(settings, seed=report.seed)
        return plainly("replications", "runs settle in different regimes")
    ended = any(result.value is not None for result in report)
    return _explained(
        report, [*reasons, *(found or ["a pilot found no metric that is rare"] * ended)]
    )


def _for_solving(seconds: float) -> float:
    """A fifth of the time, but enough of a short one to load the solver."""
    return min(max(seconds / 5, min(seconds / 2, 2)), _CHEAP_SECONDS)


def _explained(report: Report, reasons: Sequence[str]) -> Report:
    details = {"chosen_because": "; ".join(reasons), **report.details}
    warnings = tuple(warning.replace(f" {RARE_ADVICE}", "") for warning in report.warnings)
    return replace(report, details=details, warnings=warnings)


stationary_restart = partial(rare, "stationary", "restart")
stationary_importance = partial(rare, "stationary", "importance")
stationary_auto = partial(auto, "stationary")
transient_restart = partial(rare, "transient", "restart")
transient_importance = partial(rare, "transient", "importance")
transient_auto = partial(auto, "transient")
sample_importance = partial(rare, "sample", "importance")
sample_auto = partial(auto, "sample")
