"""Differences between the results of several models, with their intervals.

On common random numbers, observation i of one model is paired with observation i of another, and
the interval comes from the spread of their differences.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spn.analysis.sequential.stopping import Obstacle
from spn.errors import ModelError
from spn.model import Model
from spn.results import Result
from spn.runs.settings import Settings
from spn.stats.intervals import Floats, margins

_FEW = 20  # pairs that differ, below which their spread may miss most of what can happen
_ROUNDING = 1e-10
Key = tuple[str, float | None]  # a metric's name, and the time


def key(result: Result) -> Key:
    return result.name, result.time


@dataclass(frozen=True)
class Observed:
    """A result, and where it can be paired, what each independent observation adds to its error.

    `unseen` is how far the result could be moved by observations too rare to have occurred.
    """

    result: Result
    residuals: Floats | None = None
    unseen: float = 0.0

    @property
    def exact(self) -> bool:
        return self.result.interval is None and self.result.converged


@dataclass(frozen=True)
class Error:
    """How far an interval reaches below and above a value. `ratio` is the variance that independent
    runs would have given, over the variance with pairing."""

    below: float
    above: float
    ratio: float | None = None

    def around(self, value: float) -> tuple[float, float]:
        return value - self.below, value + self.above


def error(terms: Sequence[tuple[float, Observed]], confidence: float) -> Error | None:
    """Of the sum of weight × result. None if one of them has no interval to go by."""
    noisy = [(weight, x) for weight, x in terms if not x.exact]
    if not all(x.result.interval for _, x in noisy):
        return None
    parts = [weight * x.residuals for weight, x in noisy if x.residuals is not None]
    if len(parts) < max(len(noisy), 2) or len({part.shape for part in parts}) > 1:
        return _unpaired(noisy)
    paired = np.sum(parts, axis=0)
    size = max(float(np.abs(part).max()) for part in parts) or 1.0
    below, above = margins(paired, confidence)
    extra = _ROUNDING * size + sum(abs(w) * math.ulp(x.result.value or 0) for w, x in noisy)
    if (np.abs(paired - np.median(paired)) > _ROUNDING * size).sum() < min(_FEW, paired.size / 2):
        extra += max(abs(weight) * x.unseen for weight, x in noisy)
    apart, together = (sum(float((x / size).var()) for x in xs) for xs in (parts, [paired]))
    ratio = apart / together if together > _ROUNDING**2 else None
    return Error(below + extra, above + extra, ratio)


def _unpaired(terms: Sequence[tuple[float, Observed]]) -> Error:
    """Each side of the interval from the margins that lean that way (Zou's MOVER)."""
    reaches = [
        sorted(weight * (end - (x.result.value or 0)) for end in x.result.interval or ())
        for weight, x in terms
    ]
    return Error(math.hypot(*(low for low, _ in reaches)), math.hypot(*(up for _, up in reaches)))


def smaller_side(result: Result) -> float:
    """1 − p, with the digits that the analysis kept for it."""
    return float(result.details.get("complement", 1 - (result.value or 0)))


def change(first: Result, second: Result) -> float:
    """`second` less `first`, without the loss of digits between probabilities near 1."""
    if "complement" in first.details and "complement" in second.details:
        return smaller_side(first) - smaller_side(second)
    return (second.value or 0) - (first.value or 0)


@dataclass(frozen=True)
class Finding:
    """A result of a study, the models that it rests on, and its half-width as a multiple of what
    would be enough."""

    result: Result
    models: Sequence[str]
    excess: float


class Replanned(Exception):
    """A contrast now has other `models`, and the study must begin again."""


class Contrast(ABC):
    """What a study makes of the results of `models`, which it names. `notes` go into the report."""

    analysis: str
    notes: list[str]
    models: Mapping[str, Model]

    @abstractmethod
    def findings(
        self, observed: Mapping[str, Mapping[Key, Observed]], settings: Settings
    ) -> list[Finding]: ...

    @abstractmethod
    def share_of_error(self) -> float:
        """How much of the allowed error each model may have, if they have to run apart."""

    def doubted(self, result: Result) -> Result:
        """`result`, if its interval is not merely wide but in doubt."""
        return result

    def review(self, obstacles: Mapping[str, Sequence[Obstacle]]) -> None:  # noqa: B027
        """After `findings`, a chance to raise `Replanned`."""

    def failed(self, name: str, error: ModelError) -> None:  # noqa: B027
        """The same, before `error` in one model ends the study."""
