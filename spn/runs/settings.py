"""The options that all analyses share. Levels and errors are fractions here."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from spn.errors import UsageError

if TYPE_CHECKING:
    from spn.model import Metric
    from spn.model.expressions import Expr
    from spn.results import Result
    from spn.runs.session import Session


@dataclass(frozen=True)
class Progress:
    """How a run is getting on. A `notice` is advice that should not wait for the report."""

    firings: int
    error: float | None = None  # of the worst metric, on the scale of `relative_error`
    seconds_left: float | None = None
    notice: str = ""
    results: "Sequence[Result]" = ()  # so far, and not yet checked


@dataclass(frozen=True)
class Formulas:
    """The options that are text in the model's language, lowered. `control` has true values."""

    regeneration: "Expr | None" = None
    importance_function: "Expr | None" = None
    control: "Mapping[Metric, float]" = field(default_factory=dict)


@dataclass(frozen=True)
class Settings:
    confidence: float = 0.95
    relative_error: float = 0.01
    abs_error: float | None = None
    complement: bool = True  # hold a probability p to the error relative to min(p, 1 − p)
    min_firings: int | None = None  # 50 in a stationary analysis, else 0
    run_size: int = 1000
    warmup_runs: int | None = None  # automatic
    max_time: float = 300
    max_firings: int | None = None
    replications: int | None = None
    max_states: int = 10_000_000
    seed: int | None = None
    streams: int = 16
    regeneration: str | None = None  # a condition; automatic
    antithetic: bool = False
    control_variates: bool = False
    control: Mapping[str, float] | None = None  # metrics, or expressions, and their true values
    conditioning: bool = False
    importance_function: str | None = None  # these three are RESTART's; automatic
    thresholds: Sequence[float] | None = None
    splitting: Sequence[int] | None = None  # a factor for each threshold, or one for all
    per_period: bool = False  # count totals from each time of a transient analysis to the next
    # The rest change only how the work is done, and are left out of reports.
    workers: int | None = field(default=None, compare=False)
    progress: Callable[[Progress], None] | None = field(default=None, compare=False)
    checkpoint: str | os.PathLike[str] | None = field(default=None, compare=False)
    scheduler: str | None = field(default=None, compare=False)
    # Set by spn itself. `session` is the two above, opened; `keyed` gives a stream per event.
    session: "Session | None" = field(default=None, compare=False)
    keyed: bool = field(default=False, compare=False)
    formulas: Formulas = field(default_factory=Formulas, compare=False)

    def __post_init__(self) -> None:
        self._between("confidence", 0, 1, "a fraction between 0 and 1, such as 0.95")
        self._between("relative_error", 0, 1, "a fraction between 0 and 1, such as 0.01")
        if self.abs_error is not None:
            self._between("abs_error", 0, math.inf, "above 0")
        if self.max_time != 0:
            self._between("max_time", 0, math.inf, "a number of seconds, or 0 for no limit")
        for name in ("min_firings", "warmup_runs"):
            self._whole(name, 0, 10**12)
        for name in ("run_size", "max_firings", "replications", "max_states"):
            self._whole(name, 1, 10**15)
        for name in ("workers", "streams"):
            self._whole(name, 1, 4096)
        self._whole("seed", 0, 2**128)
        if self.checkpoint == "" or not isinstance(self.checkpoint, str | os.PathLike | None):
            raise UsageError(f"checkpoint must be the name of a file, not {self.checkpoint!r}")
        if self.scheduler == "" or not isinstance(self.scheduler, str | None):
            raise UsageError(f"scheduler must be an address, not {self.scheduler!r}")
        known = self.control or {}
        if not isinstance(known, Mapping) or not all(
            isinstance(name, str) and isinstance(value, Real) and math.isfinite(value)
            for name, value in known.items()
        ):
            raise UsageError(f"control must map metrics to their true values, unlike {known!r}")
        self._check_restart()
        if self.max_firings and self.replications:
            raise UsageError("give one budget: max_firings or replications")
        if self.run_size * (self.warmup_runs or 50) > 10**17:
            raise UsageError("the warm-up, warmup_runs × run_size firings, would never end")

    def _check_restart(self) -> None:
        for name in ("thresholds", "splitting"):
            if (given := getattr(self, name)) is not None:
                values = tuple(given) if isinstance(given, Iterable) else (given,)
                finite = all(isinstance(x, Real) and math.isfinite(x) for x in values)
                if not (finite and 0 < len(values) <= 100):
                    raise UsageError(f"{name} must be 1 to 100 numbers, not {given!r}")
                object.__setattr__(self, name, values)
        levels, factors = list(self.thresholds or ()), self.splitting or ()
        if levels != sorted(set(levels)):
            raise UsageError("thresholds must rise")
        if not all(2 <= factor <= 10**9 and factor % 1 == 0 for factor in factors):
            raise UsageError("a splitting factor must be a whole number from 2 to 1e9")
        if len(factors) > 1 and len(factors) != len(levels):
            raise UsageError("give one splitting factor, or as many as thresholds")

    @property
    def splits(self) -> bool:
        """Whether any of RESTART's choices is given."""
        return bool(self.importance_function or self.thresholds or self.splitting)

    def _between(self, name: str, low: float, high: float, rule: str) -> None:
        value = getattr(self, name)
        if not (isinstance(value, Real) and low < float(value) < high):
            raise UsageError(f"{name} must be {rule}, not {value!r}")

    def _whole(self, name: str, low: int, high: int) -> None:
        value = getattr(self, name)
        if value is None:
            return
        whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        if not (whole and low <= value <= high):
            raise UsageError(
                f"{name} must be a whole number from {low} to {high:.4g}, not {value!r}"
            )
        object.__setattr__(self, name, int(value))

    @property
    def reductions(self) -> list[str]:
        """The variance-reduction options that are on, as the command line spells them."""
        names = "antithetic", "control_variates", "control", "conditioning"
        return [f"--{name.replace('_', '-')}" for name in names if getattr(self, name)]

    @property
    def cores(self) -> int:
        allowed = getattr(os, "sched_getaffinity", None)
        return self.workers or (len(allowed(0)) if allowed else os.cpu_count()) or 1

    def as_dict(self) -> dict[str, Any]:
        """What decides the numbers, but for the seed, which a report states apart."""
        return {
            f.name: getattr(self, f.name) for f in fields(self) if f.compare and f.name != "seed"
        }

    def chosen(self) -> dict[str, Any]:
        """Those that are not at their defaults, so that one added later changes nothing."""
        defaults = Settings().as_dict()
        return {name: value for name, value in self.as_dict().items() if value != defaults[name]}


def fresh_seed() -> int:
    """Short enough to type again, and exact as a JSON number."""
    return int.from_bytes(os.urandom(4))
