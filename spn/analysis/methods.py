"""The analyses as Python calls, and the methods that each can use."""

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from importlib import import_module
from numbers import Real
from typing import Any, TypeVar, cast

from spn import deadline
from spn.analysis.metrics import applicable, times_of
from spn.analysis.replay import NotAReplay, Replay, may_be_replay
from spn.analysis.results import Report
from spn.analysis.running import estimates
from spn.analysis.running.driver import Driver
from spn.analysis.settings import Settings
from spn.errors import UsageError, near_miss
from spn.formats import condition
from spn.model import Model
from spn.model.expressions import Expr

T = TypeVar("T")


def _batch_means(model: Model, settings: Settings) -> Report:
    from spn.analysis.stationary.batch_means import BatchMeans

    return BatchMeans(model, Driver(settings)).conduct()


def _replications(
    model: Model, settings: Settings, times: Sequence[float], until: Expr | None
) -> Report:
    from spn.analysis.transient.replications import Transient

    return Transient(model, Driver(settings), times, until).conduct()


def _monte_carlo(model: Model, settings: Settings) -> Report:
    from spn.analysis.transient.sample import Sample

    return Sample(model, Driver(settings)).conduct()


def _or_replay(analysis: str, method: Callable[..., Report]) -> Callable[..., Report]:
    """Where nothing is left to chance, one run takes the place of `method`."""

    def run(model: Model, settings: Settings, *when: Any) -> Report:
        if analysis != "sample" and may_be_replay(model, analysis):
            with contextlib.suppress(NotAReplay):
                return Replay(model, Driver(settings), analysis, *when).conduct()
        return method(model, settings, *when)

    return run


def _late(module: str, name: str) -> Callable[..., Report]:
    """A method whose module loads only if it is used."""
    return lambda *arguments: cast(
        Report, getattr(import_module(f"spn.analysis.{module}"), name)(*arguments)
    )


STATIONARY: dict[str, Callable[[Model, Settings], Report]] = {
    "batch-means": _or_replay("stationary", _batch_means),
    "replications": _or_replay("stationary", _late("stationary.replications", "stationary")),
    "regenerative": _late("stationary.regenerative", "stationary"),
    "restart": _late("rare.choice", "stationary_restart"),
    "importance": _late("rare.choice", "stationary_importance"),
    "exact": _late("exact", "stationary"),
    "auto": _late("rare.choice", "stationary_auto"),
}
TRANSIENT: dict[str, Callable[[Model, Settings, Sequence[float], Expr | None], Report]] = {
    "replications": _or_replay("transient", _replications),
    "restart": _late("rare.choice", "transient_restart"),
    "importance": _late("rare.choice", "transient_importance"),
    "exact": _late("exact", "transient"),
    "auto": _late("rare.choice", "transient_auto"),
}
SAMPLE: dict[str, Callable[[Model, Settings], Report]] = {
    "monte-carlo": _monte_carlo,
    "importance": _late("rare.choice", "sample_importance"),
    "auto": _late("rare.choice", "sample_auto"),
}
METHODS: dict[str, Mapping[str, Callable[..., Report]]] = {
    "stationary": STATIONARY,
    "transient": TRANSIENT,
    "sample": SAMPLE,
}
_REDUCED = {  # the methods that take variance reduction, and the module that adds it
    "stationary": (("batch-means", "replications", "regenerative"), "stationary.reduced"),
    "transient": (("replications",), "transient.reduced"),
    "sample": (("monte-carlo",), "transient.reduced"),
}
_INSTEAD = {
    "max_error": "Give relative_error, as a fraction.",
    "params": "Give it to spn.load.",
    "metrics": "Give it to spn.load.",
}


def stationary(model: Model, method: str = "batch-means", **settings: Any) -> Report:
    """The long-run values of the model's metrics. `settings` are the fields of `Settings`."""
    return _conduct(model, "stationary", method, settings)


def transient(
    model: Model,
    at: float | Iterable[float] = (),
    until: str | None = None,
    method: str = "replications",
    **settings: Any,
) -> Report:
    """The model's metrics at the times `at`, or when the condition `until` first holds.

    With neither, the metrics that need no time. `settings` are the fields of `Settings`.
    """
    require_model(model)
    times = times_from(at)
    if times and until is not None:
        raise UsageError("give times or an until condition, not both")
    stop = None if until is None else condition(model, until)
    report = _conduct(model, "transient", method, settings, times, stop, at=times, until=until)
    return replace(report, settings={**report.settings, "at": list(times), "until": until})


def sample(model: Model, method: str = "monte-carlo", **settings: Any) -> Report:
    """Static Monte Carlo over the model's `random` inputs."""
    return _conduct(model, "sample", method, settings)


def _conduct(
    model: Model, analysis: str, method: str, options: Mapping[str, Any], *more: Any, **given: Any
) -> Report:
    """`more` are the method's further arguments, and `given` the same as the user gave them."""
    require_model(model)
    run, settings = _pick(METHODS[analysis], method), settings_from(options)
    if settings.regeneration is not None and method != "regenerative":
        raise UsageError("--regeneration needs --method regenerative")
    if settings.splits and (method not in ("restart", "auto") or analysis == "sample"):
        raise UsageError("an importance function, thresholds and splitting need --method restart")
    if settings.reductions:
        able, module = _REDUCED[analysis]
        if method not in able:
            option = settings.reductions[0]
            raise UsageError(f"{option} does not go with --method {method}: use {', '.join(able)}")
        run = _or_replay(analysis, _late(module, method.replace("-", "_")))

    def in_time(ready: Settings) -> Report:
        driver = Driver(ready)
        try:
            with deadline.within(ready.max_time):
                return run(model, ready, *more)
        except deadline.Stopped:
            return unstarted(model, analysis, method, driver, given.get("at", ()))

    if settings.session or not (settings.checkpoint or settings.scheduler):
        return in_time(settings)
    from spn.analysis.durable.session import conduct

    request = {"analysis": analysis, "method": method, **given}
    return conduct([model], settings, request, in_time)


def unstarted(
    model: Model, analysis: str, method: str, driver: Driver, times: Sequence[float]
) -> Report:
    """The report of an analysis whose time ran out before it had any output."""
    settings, (metrics, _) = driver.settings, applicable(model, analysis, timed=True)
    blank = [estimates.result(m, None, None, time) for m in metrics for time in times_of(m, times)]
    warning = (
        f"The time limit of {settings.max_time:g} s was reached while the run was being prepared. "
        "Raise --max-time."
    )
    return Report(
        *(model, analysis, method, tuple(blank), "time", False, driver.seed, settings.as_dict()),
        seconds=driver.seconds,
        warnings=(*model.warnings, warning),
    )


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise UsageError(f"give a model from spn.load or spn.parse, not a {type(model).__name__}")


def settings_from(options: Mapping[str, Any]) -> Settings:
    names = [field.name for field in fields(Settings)]
    for name in options:
        if name not in names:
            hint = _INSTEAD.get(name) or near_miss(name, names)
            raise UsageError(f"there is no setting '{name}'. {hint}".strip())
    return Settings(**{name: value for name, value in options.items() if value is not None})


def times_from(at: float | Iterable[float] | None) -> tuple[float, ...]:
    given = (
        list(at)
        if isinstance(at, Iterable) and not isinstance(at, str)
        else []
        if at is None
        else [at]
    )
    for time in given:
        if not (isinstance(time, Real) and 0 <= float(time) < math.inf):
            raise UsageError(f"a time must be a number, 0 or more, not {time!r}")
    return tuple(sorted(set(map(float, given))))


def _pick(methods: Mapping[str, T], name: str) -> T:
    if name not in methods:
        raise UsageError(f"unknown method '{name}': use one of {', '.join(methods)}")
    return methods[name]
