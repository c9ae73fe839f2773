"""The stopping rule that every simulation shares: run, assess, and go on until all is well."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from spn import deadline
from spn.deadline import Stopped
from spn.errors import listing
from spn.model import Distribution, Model
from spn.results import Report, Result
from spn.runs.driver import Driver
from spn.runs.settings import Progress, Settings
from spn.structure.subject import Subject

ENOUGH_CHANGES = 100  # of what is measured, before its variance is believed
EXTRA_EFFORT = 1 << 28  # firings spent in waiting for something that has hardly happened yet
RARE_ADVICE = "For a rare event, try --method auto, which can use exact, restart or importance."
_NEAR_ZERO = 0.05  # of the largest value on a curve


@dataclass(frozen=True)
class Obstacle:
    """A reason not to trust the results at `affects` (all, if None) as they stand.

    `name` is what the report gives as the reason for stopping, once going on is `hopeless`.
    """

    name: str
    message: str
    hopeless: bool = False
    affects: Collection[int] | None = None


@dataclass
class Assessment:
    """The results so far. The precision rule then decides which of them have `converged`."""

    results: list[Result]
    obstacles: list[Obstacle] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    sufficient: bool = True  # whether the run is long enough to stop at all


class Experiment(ABC):
    """One way of simulating a model. `notes` and `options` go into the report."""

    analysis: str
    method: str
    subject: Subject | None = None

    def __init__(self, model: Model, driver: Driver) -> None:
        self.model, self.driver, self.settings = model, driver, driver.settings
        self.notes: list[str] = []
        self.options: Mapping[str, Any] = {}
        self._unchecked: Assessment | None = None

    @abstractmethod
    def extend(self) -> bool:
        """Run one more round. False if the budget is now spent."""

    @abstractmethod
    def assess(self, final: bool) -> Assessment:
        """`final` says that the run ends here in any case. There may be no output yet."""

    def check_last(self, assessment: Assessment) -> None:  # noqa: B027
        """Add what is only worth finding out when the run is about to stop."""

    def finish(self, assessment: Assessment) -> None:  # noqa: B027
        """Add the details that only the report needs."""

    def tolerated(self, results: Sequence[Result]) -> list[float]:
        """How far each result may be moved by what the run has not seen."""
        pairs = zip(results, allowances(results, self.settings), strict=True)
        return [max(enough, self._budget * (r.half_width or 0)) / 2 for r, enough in pairs]

    def shortfalls(self, results: Sequence[Result]) -> list[float]:
        return shortfalls(results, self.settings)

    @property
    def _budget(self) -> bool:
        return bool(self.settings.max_firings or self.settings.replications)

    def review(self, final: bool) -> Assessment:
        """`assess`, with the last checks if the run may end here, or waits only for a change."""
        self._unchecked = assessment = self.assess(final)
        waiting = assessment.sufficient and any(
            o.name == "rare-metric" for o in assessment.obstacles
        )
        if final or (waiting and not self._budget) or self.verdict(assessment):
            self.check_last(assessment)
        return assessment

    def verdict(self, assessment: Assessment) -> str:
        """Why to stop now, or nothing."""
        return _verdict(assessment, self.shortfalls(assessment.results), self._budget)

    def conduct(self) -> Report:
        driver, history = self.driver, list[tuple[int, tuple[Result, ...]]]()
        budget, warned = self._budget, False
        try:
            while True:
                more = self.extend()
                assessment = self.review(final=not more)
                deadline.check()  # past it, proofs are given up, and a verdict may rest on that
                excess = self.shortfalls(assessment.results)
                history.append((driver.firings, tuple(assessment.results[:32])))
                stopped = _verdict(assessment, excess, budget) or ("" if more else "budget")
                if stopped:
                    break
                self._note_progress(assessment.results, excess)
                if not (warned or budget) and (notice := self._early_advice(assessment, excess)):
                    driver.tell(notice)
                    warned = True
        except (Stopped, KeyboardInterrupt) as stop:
            stopped = "time" if isinstance(stop, Stopped) else "interrupted"
            assessment = self._cut_short()
        self.finish(assessment)
        return replace(self._report(assessment, stopped), history=tuple(history))

    def _cut_short(self) -> Assessment:
        try:
            return self.review(final=True)
        except Stopped:
            if self._unchecked is None:
                raise
            unchecked = Obstacle("time", "There was no time left to check the results.")
            return replace(self._unchecked, obstacles=[unchecked], sufficient=False)

    def _report(self, assessment: Assessment, stopped: str) -> Report:
        excess, obstacles = self.shortfalls(assessment.results), assessment.obstacles
        doubted, sound = (
            _affected(obstacles, len(excess)),
            assessment.sufficient or stopped == "budget",
        )
        results = tuple(
            replace(
                result,
                converged=excess[i] <= 1 and i not in doubted and (sound or result.converged),
            )
            for i, result in enumerate(assessment.results)
        )
        warnings = [
            *self.model.warnings,
            *self.notes,
            *assessment.notes,
            *self._heavy_tails(results),
            *(o.message for o in obstacles),
        ]
        if stopped == "time":
            warnings.append(self._out_of_time(assessment, excess))
        return Report(
            self.model,
            self.analysis,
            self.method,
            results,
            stopped,
            stopped in ("precision", "budget", "exact") and not obstacles,
            self.driver.seed,
            {**self.settings.as_dict(), **self.options},
            self.driver.firings,
            self.driver.seconds,
            tuple(warnings),
            assessment.details,
        )

    def _heavy_tails(self, results: Sequence[Result]) -> list[str]:
        laws = [(e.name, e.lifetime) for e in self.model.events]
        laws += [(e.name, draw.law) for e in self.model.events for draw in e.draws]
        drawn = [*laws, *((v.name, v.initial) for v in self.model.variables)]
        heavy = {name: 1 for name, x in drawn if isinstance(x, Distribution) and x.sampler.heavy}
        bounded = self.analysis != "stationary" and all(result.probability for result in results)
        message = (
            f"The tail of {listing(heavy)} is so heavy that it has no variance, and perhaps no "
            "mean. A result that depends on it may be far outside its interval, or infinite."
        )
        return [message] if heavy and not bounded else []

    def _seconds_needed(self, excess: Sequence[float]) -> float:
        worst = max(excess, default=0)
        return self.driver.seconds["run"] * worst * worst

    def _note_progress(self, results: Sequence[Result], excess: Sequence[float]) -> None:
        driver, settings = self.driver, self.settings
        worst, spent = max(excess, default=0), driver.seconds["run"]
        needed = self._seconds_needed(excess)
        if settings.max_firings:
            needed = spent * settings.max_firings / max(driver.firings, 1)
        left = min(max(needed - spent, 0), driver.seconds_left)
        error = worst * settings.relative_error if worst < math.inf else None
        known = left < math.inf and not settings.replications
        driver.progress = Progress(driver.firings, error, left if known else None, results=results)

    def _early_advice(self, assessment: Assessment, excess: Sequence[float]) -> str:
        limit = self.settings.max_time or 3600
        rare = _affected([o for o in assessment.obstacles if o.name == "rare-metric"], len(excess))
        slow = [
            assessment.results[i]
            for i, x in enumerate(excess)
            if 2 * limit < self._seconds_needed([x]) and (x < math.inf or i in rare)
        ]
        if self.driver.seconds["run"] < 1 or not slow:
            return ""
        names = listing(dict.fromkeys(result.name for result in slow))
        return f"At this rate {names} will not reach the precision in time. {self.advice(slow)}"

    def _out_of_time(self, assessment: Assessment, excess: Sequence[float]) -> str:
        message = f"The time limit of {self.settings.max_time:g} s was reached"
        short = [r for r, x in zip(assessment.results, excess, strict=True) if x > 1]
        if not short:
            return f"{message}. Raise --max-time."
        needed = self._seconds_needed(excess)
        guess = f", which needs about {_duration(needed)}" if needed < math.inf else ""
        names = listing(dict.fromkeys(result.name for result in short))
        return f"{message} before {names} reached the precision{guess}. {self.advice(short)}"

    def advice(self, slow: Sequence[Result]) -> str:
        """What to try for results that converge too slowly."""
        advice = "Raise --max-time or --max-error."
        if (self.subject and self.subject.costly) or any(
            r.probability and r.value is not None and min(r.value, 1 - r.value) < 1e-3 for r in slow
        ):
            return f"{advice} {RARE_ADVICE}"
        if any(r.interval and r.interval[0] <= 0 <= r.interval[1] for r in slow):
            return f"{advice} For a value near 0, give --abs-error."
        return advice


def scale(result: Result, settings: Settings) -> float:
    """What the error of `result` is relative to."""
    value = abs(result.value or 0)
    if result.probability and settings.complement:
        return float(min(value, result.details.get("complement", 1 - value)))
    return value


def allowances(results: Sequence[Result], settings: Settings) -> list[float]:
    """The half-width that is enough for each result.

    On a curve, a point near 0 is held to the error of a twentieth of the curve's largest value.
    """
    peaks: dict[str, float] = {}
    for result in results:
        peaks[result.name] = max(peaks.get(result.name, 0), scale(result, settings))
    sizes = (max(scale(result, settings), _NEAR_ZERO * peaks[result.name]) for result in results)
    return [max(settings.relative_error * size, settings.abs_error or 0) for size in sizes]


def shortfall(result: Result, enough: float) -> float:
    if result.half_width is None:
        return 0 if result.converged else math.inf
    return result.half_width / enough if enough else math.inf if result.half_width else 0


def shortfalls(results: Sequence[Result], settings: Settings) -> list[float]:
    """Each half-width as a multiple of what would be enough."""
    return list(map(shortfall, results, allowances(results, settings)))


def _affected(obstacles: Sequence[Obstacle], count: int) -> set[int]:
    return {i for o in obstacles for i in (range(count) if o.affects is None else o.affects)}


def _verdict(assessment: Assessment, excess: Sequence[float], budget: bool) -> str:
    """Why to stop now, or nothing."""
    obstacles = assessment.obstacles
    for obstacle in obstacles:
        if obstacle.hopeless and obstacle.affects is None:
            return obstacle.name
    if not obstacles and all(r.converged and r.interval is None for r in assessment.results):
        return "exact" if assessment.sufficient else ""  # every value is proved
    if budget or not assessment.sufficient or not all(obstacle.hopeless for obstacle in obstacles):
        return ""
    lost = _affected(obstacles, len(excess))
    if any(x > 1 and i not in lost for i, x in enumerate(excess)):
        return ""
    return obstacles[0].name if obstacles else "precision"


def beyond_hope(count: float, needed: float, effort: int) -> bool:
    """Whether to stop waiting for `count` to reach `needed`: the extra effort is spent, and at this
    rate it would take over ten times as long again."""
    return effort >= EXTRA_EFFORT and 10 * count < needed


def _duration(seconds: float) -> str:
    units = [(86400, "days"), (3600, "hours"), (60, "minutes"), (1, "s")]
    length, name = next((unit for unit in units if seconds >= 2 * unit[0]), units[-1])
    return f"{float(f'{seconds / length:.2g}'):,g} {name}"
