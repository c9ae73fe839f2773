"""`--method exact`: Markov chains and regenerative processes, solved numerically part by part.

It takes models whose independent parts each fit in memory once they are lumped, and in which
general clocks run alone or start together.
"""

import shlex
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from spn.analysis import distributions
from spn.analysis.metrics import applicable, measures_of, times_of
from spn.deadline import Stopped
from spn.errors import ModelError, Problem, Refusal, listing
from spn.exact import decomposition, whole
from spn.exact.decomposition import Summary
from spn.exact.error_bounds import bounded
from spn.exact.limits import ClockRefusal, Limits, OutOfTime
from spn.exact.values import Missing, Value, complement
from spn.exact.whole import MOST_PROBLEMS, Question
from spn.model import Measure, Metric, Model
from spn.model.expressions import Expr
from spn.model.measures import mean, throughput
from spn.model.rewards import Departures, Entries, Observation, Outcome, Stays
from spn.results import Report, Result
from spn.runs.settings import Settings
from spn.structure import piecewise, start
from spn.structure.draws import as_cases
from spn.structure.relevance import influence_of
from spn.structure.subsystems import watched_cone

_GLANCE = 2000, 2.0  # states and seconds


def obstacles(model: Model) -> list[str]:
    """Every reason, found at a glance, why the exact method cannot take `model` as a whole."""
    problems = [*_untimed(model), *whole.unlisted(as_cases(model))]
    if not problems and (general := whole.general_clocks(model)):
        from spn.exact.regenerative.graph import explored

        try:
            explored(model, Limits(*_GLANCE))
        except ClockRefusal as refusal:
            problems = [*refusal.problems, *general]
        except ModelError:
            pass  # its size and its faults are the business of others
    return [problem.cause for problem in problems]


class Trial(NamedTuple):
    """What a short attempt at the exact method shows. `against` is why it does not apply."""

    solved: bool = False
    outline: str = ""  # how, if that is by parts or by symmetry
    against: tuple[str, ...] = ()
    cut_short: bool = False  # by a limit that a real run would not have
    whole: bool = True  # whether a run has to list all the states of the model


def trial(model: Model, seconds: float) -> Trial:
    """What stands against the model as a whole need not stand against the parts that a metric
    reads. So those are solved, in the long run or else at a time, until some metric has a value."""
    limits, cased = Limits(50 * _GLANCE[0], seconds), as_cases(model)
    own = [list(metric.measures) for metric in model.metrics]
    own = own or [[throughput(e) for e in range(len(model.events))]]
    measures = [m for each in own for m in each]
    if model.untimed or not measures:
        return Trial(against=tuple(obstacles(model)))
    means = _means(measures) if model.metrics else measures
    divided = False
    with suppress(ModelError):  # a fault, which the search of the states reports
        divided = bool(means) and decomposition.worth_a_try(cased, means)
    entire = not (divided or any(m.stop is not None for m in measures))
    entire &= len(watched_cone(influence_of(cased), *measures).events) == len(cased.events)
    cut_short = False

    def solved(wanted: list[Measure], times: tuple[float, ...] | None) -> Summary | None:
        nonlocal cut_short
        try:
            limits.tick("trying")
            decomposition.solve(cased, wanted, Question(times), limits, summary := Summary())
        except (OutOfTime, Stopped):
            cut_short = True
        except ModelError as error:
            cut_short |= any("--max-states" in problem.hint for problem in error.problems)
        else:
            return summary
        return None

    if divided and model.metrics and (summary := solved(means, None)):
        return Trial(True, "; ".join(in_words(summary)))
    if (against := tuple(obstacles(model))) and not entire:
        for each in own:
            lasting = all(
                m.stationary and not _beyond_a_chain(m, "stationary", False) for m in each
            )
            timed = not any(_beyond_a_chain(m, "transient", True) for m in each)
            if (lasting and solved(each, None)) or (timed and solved(each, (1.0,))):
                return Trial(True)
    return Trial(against=against, cut_short=cut_short, whole=entire)


def _means(measures: Sequence[Measure]) -> list[Measure]:
    return list(dict.fromkeys(mean(x) for m in measures for x in m.observed))


def solve(
    analysis: str,
    model: Model,
    settings: Settings,
    times: Sequence[float] = (),
    until: Expr | None = None,
) -> Report:
    """Raises `Refusal` if the model has to be simulated."""
    began = time.perf_counter()
    limits = Limits(settings.max_states, settings.max_time, cores=settings.cores)
    metrics, notes = applicable(model, analysis, len(times) > 0 or until is not None)
    question = Question(None if analysis == "stationary" else tuple(times), until)
    problems, summary = _untimed(model), Summary()
    for metric in metrics:
        beyond = (_beyond_a_chain(m, analysis, bool(len(times))) for m in metric.measures)
        if what := next(filter(None, beyond), ""):
            cause = f"metric '{metric.name}' has {what}"
            problems.append(Problem(cause, metric.position, "--metric picks other metrics."))
    try:
        if problems:
            raise Refusal(*problems[:MOST_PROBLEMS])
        start.check(model)
        solved = decomposition.solve(
            as_cases(model), measures_of(metrics), question, limits, summary
        )
    except Stopped:
        cause = f"the time limit of {settings.max_time:g} s ran out while compiling"
        raise _advised(model, analysis, [Problem(cause)]) from None
    except MemoryError:
        raise _advised(model, analysis, [Problem("memory ran out")]) from None
    except Refusal as refusal:
        raise _advised(model, analysis, refusal.problems) from None
    reasons: dict[tuple[str, str], list[float | None]] = {}
    results = []
    for metric in metrics:
        for k, t in enumerate(times_of(metric, times)):
            own = {m: solved[m] for m in metric.measures}
            values = {m: x.values[k % len(x.values)] for m, x in own.items()}
            result = _result(metric, value := whole.value_of(metric.expression, values), t)
            if errors := {m: x.bounds[k % len(x.bounds)] for m, x in own.items() if x.bounds}:
                result = bounded(result, metric, values, errors)
            results.append(result)
            if isinstance(value, Missing):
                reasons.setdefault((metric.name, value.reason), []).append(t)
    warnings = [f"{name} has no value{_when(ts)}: {why}." for (name, why), ts in reasons.items()]
    details: dict[str, Any] = {"states": summary.states}
    details |= {"process": "Markov regenerative"} if summary.regenerative else {}
    details |= {"decomposition": "; ".join(words)} if (words := in_words(summary)) else {}
    return Report(
        model,
        analysis,
        "exact",
        tuple(results),
        "exact",
        all(result.converged for result in results),
        settings={"max_states": settings.max_states, "max_time": settings.max_time},
        seconds={
            "compile": summary.compiling,
            "run": time.perf_counter() - began - summary.compiling,
        },
        warnings=(*model.warnings, *notes, *warnings),
        details=details | distributions.details(metrics, lambda m: solved[m].distribution),
    )


def in_words(summary: Summary) -> list[str]:
    found = []
    if summary.parts > 1:
        stages = f" in {summary.stages:,} stages" * (1 < summary.stages < summary.parts)
        alike = ", all alike" if summary.distinct == 1 else f" of {summary.distinct:,} kinds"
        alike *= summary.distinct < summary.parts
        found.append(f"{summary.parts:,} independent units{stages}{alike}")
    if summary.classes:
        classes = listing(f"{count:,} {name}" for name, count in summary.classes.items())
        found.append(f"interchangeable, and so only counted: {classes}")
    if summary.period:
        found.append(f"averaged over the calendar's period of {summary.period:.10g}")
    return found


def _untimed(model: Model) -> list[Problem]:
    return [Problem(f"the file gives no delay or rate for {listing(model.untimed)}")] * bool(
        model.untimed
    )


def _beyond_a_chain(measure: Measure, analysis: str, at_times: bool) -> str:
    """What keeps `measure` from being solved, if anything."""
    reward, what = measure.reward, f"{measure.name}{{…}}"
    if isinstance(reward, Observation):
        if isinstance(measure.per, Departures) or (isinstance(reward, Outcome) and measure.timed):
            return f"{what} over single {'stays' if measure.ratio else 'runs'}"
        if not (piecewise.line if measure.level else piecewise.pieces)(reward.value):
            form = "a rising line" if measure.level else "made of polynomials"
            return f"{what} of a function that is not {form}"
    # A chain gives the mean of a sum, but not that of a quotient of two random ones.
    divided = measure.ratio or (measure.per is not None and measure.stop is not None)
    divided |= isinstance(reward, Entries) and not (measure.pooled or at_times)
    what = f"{what} of single spells" if isinstance(reward, Observation) else what
    lasting = analysis == "transient" and (divided or isinstance(reward, Stays))
    return f"{what}, which is exact only in the long run" * lasting


def _result(metric: Metric, value: Value, t: float | None) -> Result:
    result = Result(metric.name, metric.text, None, time=t, probability=metric.probability)
    if isinstance(value, Missing):
        return replace(result, converged=t == 0)  # nothing more could be known at time 0
    near_one = metric.probability and value > 0.5
    details = {"complement": complement(value)} if near_one else {}
    return replace(result, value=float(value) + 0.0, details=details)


def _when(times: Iterable[float | None]) -> str:
    shown = [f"{t:g}" for t in times if t is not None]
    return f" at t = {listing(shown)}" if shown else ""


def _advised(model: Model, analysis: str, problems: Sequence[Problem]) -> ModelError:
    """A refusal that ends with the command to use instead."""
    random = any(variable.kind == "random" for variable in model.variables)
    method = "replications" if random or analysis == "transient" else "batch-means"
    command = f"spn {analysis} {shlex.quote(model.source.path or 'FILE')} --method {method}"
    if random:
        command += "\nOr sample the random inputs: spn sweep FILE --uncertainty --method exact"
    *others, last = (replace(p, cause=f"no exact solution: {p.cause}") for p in problems)
    return Refusal(*others, replace(last, hint=f"{last.hint}\nSimulate it instead: {command}"))
