"""Analysing many models apart: one after another here, or side by side on a cluster."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from spn.errors import ClusterError, ModelError
from spn.model import Model, Source
from spn.results import Report
from spn.runs.driver import Driver
from spn.runs.settings import Progress, Settings
from spn.runs.tasks import task
from spn.studies.study import Question

Outcome = Report | ModelError
_MOST_AT_ONCE = 256


@dataclass(frozen=True)
class Point:
    """`model` may be a way to build one when its turn comes. `seed` replaces the session's."""

    model: Model | Callable[[], Model]
    seed: int | None = None


class Points:
    """`settings` are those of an open session, and the time limit holds for each point."""

    def __init__(self, question: Question, points: Mapping[str, Point], settings: Settings) -> None:
        assert settings.session
        self.question, self.points = question, points
        self.settings, self.session = settings, settings.session
        self.outcomes: dict[str, Outcome] = {}
        self._firings: dict[str, int] = {}
        self._lock, self._started = threading.Lock(), time.perf_counter()

    @property
    def interrupted(self) -> bool:
        return self.session.cancelled.is_set()

    @property
    def over(self) -> bool:
        """Whether to begin no further point."""
        return self.interrupted

    def time_allowed(self) -> float:
        """For a point that begins now."""
        return self.settings.max_time

    def keep(self, name: str, outcome: Outcome) -> None:
        self.outcomes[name] = outcome

    def conduct(self) -> dict[str, Outcome]:
        """The outcome of each point by its name, but for those that Ctrl-C came before."""
        waiting, failures = iter(self.points), list[BaseException]()

        def work() -> None:
            try:
                for name in waiting:
                    if self.over:
                        return
                    self._settle(name)
            except BaseException as error:
                failures.append(error)
                self.session.cancelled.set()

        threads = [threading.Thread(target=work) for _ in range(self._at_once() - 1)]
        for thread in threads:
            thread.start()
        work()
        for thread in threads:
            while thread.is_alive():
                try:
                    thread.join(0.1)
                except KeyboardInterrupt:
                    self.session.cancelled.set()
        for failure in failures:
            if not isinstance(failure, KeyboardInterrupt):
                raise failure
        return {name: self.outcomes[name] for name in self.points if name in self.outcomes}

    def _at_once(self) -> int:
        if not self.session.cluster:
            return 1
        each = 1 if self.question.method == "exact" else max(self.settings.streams // 2, 1)
        return min(self.session.cluster.width // each + 1, len(self.points), _MOST_AT_ONCE)

    def _settle(self, name: str) -> None:
        point = self.points[name]
        settings = replace(
            self.settings,
            seed=self.settings.seed if point.seed is None else point.seed,
            max_time=self.time_allowed(),
            progress=lambda progress: self.tell(name, progress),
        )
        try:
            with self._lock:
                model = point.model() if callable(point.model) else point.model
            report = task(name, model, settings, lambda ready: self._answer(model, ready))
            self.keep(name, report)
            if report.stopped == "interrupted":
                raise KeyboardInterrupt
            self.tell(name, Progress(report.firings, results=report.results))
        except ClusterError:
            raise
        except ModelError as error:
            self.keep(name, error)

    def _answer(self, model: Model, settings: Settings) -> Report:
        cluster = self.session.cluster
        if cluster and self.question.method == "exact":
            from spn.runs.checkpoint import from_data
            from spn.runs.identity import data_digest

            arguments = self.question, model.source, data_digest(model), settings.as_dict()
            found = cluster.call(Driver(settings), _solve, _Order(*arguments))
            if isinstance(found, ModelError):
                raise found
            if found:
                return from_data(found, model)
        return self.question.answer(model, settings)

    def tell(self, name: str, progress: Progress) -> None:
        if not self.settings.progress:
            return
        with self._lock:
            self._firings[name] = progress.firings
            done, spent = len(self.outcomes), time.perf_counter() - self._started
            left = spent / done * (len(self.points) - done) if done else None
            notice = progress.notice and f"{name}: {progress.notice}"
            firings = sum(self._firings.values())
            results = [replace(r, name=f"{name}: {r.name}") for r in progress.results]
            self.settings.progress(Progress(firings, progress.error, left, notice, results))


class _Order:
    """A point for a worker. A model travels as its text, since its hashes are this process's."""

    def __init__(
        self, question: Question, source: Source, data: str, settings: Mapping[str, Any]
    ) -> None:
        self.question, self.source, self.data, self.settings = question, source, data, settings


def _solve(order: _Order) -> dict[str, Any] | ModelError | None:
    """None if this machine lacks the model's data files."""
    from spn.formats import read
    from spn.language.lowering import lower
    from spn.runs.checkpoint import to_data
    from spn.runs.identity import data_digest

    try:
        model = lower(read(order.source), order.source)
    except ModelError:
        return None
    if data_digest(model) != order.data:
        return None
    try:
        return to_data(order.question.answer(model, Settings(**order.settings)))
    except ModelError as error:
        return error


def warnings_of(outcome: Outcome) -> Iterable[str]:
    if isinstance(outcome, Report):
        return outcome.warnings
    problem = outcome.problems[0]
    where, hint = (
        f"{problem.position}: " if problem.position else "",
        " ".join(problem.hint.split()),
    )
    return [f"Failed: {where}{problem.cause}. {hint}".strip()]


def totals(reports: list[Report], seconds: float) -> dict[str, Any]:
    """The fields of a report that stands for all of `reports`, which took `seconds` together."""
    compiling = min(sum(report.seconds.get("compile", 0) for report in reports), seconds)
    reasons = [r.stopped for r in reports if not r.complete] or [r.stopped for r in reports]
    return {
        "stopped": next((reason for reason in reasons if reason != "exact"), "exact"),
        "complete": all(report.complete for report in reports),
        "firings": sum(report.firings for report in reports),
        "seconds": {"compile": compiling, "run": seconds - compiling},
    }
