"""Run spn on a case, and judge what it says."""

import math
import multiprocessing
import time
from dataclasses import dataclass

import spn
from tests.audit.generated.cases import magnitude, precision

EXACT = 1e-6  # the relative error allowed to a value without an interval
GRACE = 2  # seconds past the time limit
PATIENCE = 20  # seconds past the time limit, after which a run is ended


@dataclass(frozen=True)
class Run:
    seconds: float
    method: str = ""
    stopped: str = ""
    value: float | None = None
    interval: tuple[float, float] | None = None
    answered: bool = False
    covers: bool = False
    wrong: bool = False
    false_alarm: bool = False
    late: bool = False
    error: str = ""

    @property
    def faults(self):
        flags = {
            "wrong": self.wrong,
            "false alarm": self.false_alarm,
            "no answer": not (self.answered or self.false_alarm),
            "late": self.late,
            "raises": self.error,
        }
        return [name for name, raised in flags.items() if raised]


def judge(study, value, interval, converged, max_error):
    """The verdicts of a `Run`."""
    if value is None:
        return {}
    if interval is None:
        slack = EXACT * magnitude(study, study.truth) + 4 * math.ulp(study.truth)
        interval = value - slack, value + slack
    half = (interval[1] - interval[0]) / 2
    covers = bool(interval[0] <= study.truth <= interval[1])
    precise = half <= max_error * magnitude(study, value)
    return {
        "answered": converged,
        "covers": covers,
        "wrong": converged and not abs(value - study.truth) <= 3 * half,
        "false_alarm": bool(not converged and covers and precise),
    }


def run(case, method, max_time, max_error=None):
    """`method` is `default` or `auto`. The clock starts once the model is read."""
    max_error = max_error or precision(case.study)
    options = {"seed": case.seed, "workers": 1, "max_time": max_time, "relative_error": max_error}
    if method != "default":
        options["method"] = method
    if case.study.at:
        options["at"] = case.study.at
    start = time.monotonic()
    try:
        analysis, model = getattr(spn, case.analysis), spn.parse(case.text)
        start = time.monotonic()
        report = analysis(model, **options)
    except Exception as error:
        cause = str(error).partition("\n")[0]
        return Run(time.monotonic() - start, error=f"{type(error).__name__}: {cause}")
    seconds, (result,) = time.monotonic() - start, report.results
    verdicts = judge(case.study, result.value, result.interval, report.complete, max_error)
    late = seconds > max_time + GRACE
    return Run(
        seconds, report.method, report.stopped, result.value, result.interval, late=late, **verdicts
    )


def run_apart(case, method, max_time, max_error=None):
    """In a process of its own, so that a run that hangs or dies costs only itself."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "spn.analysis.methods", "spn.analysis.rare.planner"])
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_send, args=(sender, case, method, max_time, max_error))
    process.start()
    sender.close()
    start = time.monotonic()
    try:
        if receiver.poll(max_time + PATIENCE):
            return receiver.recv()
        return Run(time.monotonic() - start, stopped="killed", late=True)
    except EOFError:
        process.join()
        return Run(time.monotonic() - start, error=f"the process died, status {process.exitcode}")
    finally:
        process.kill()
        process.join()
        receiver.close()


def _send(sender, *arguments):
    sender.send(run(*arguments))
