"""How far the exact method may go."""

import contextvars
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from spn.errors import Problem, Refusal

T = TypeVar("T")
R = TypeVar("R")
_BYTES_PER_STATE, _LEAST_BYTES = 300, 300_000_000
_GRACE = 1.0  # seconds past the limit, by which a step that has begun should be over
# Generous seconds for each entry of an array: to go through it once, and to sort or rearrange it.
PASS, SHUFFLE = 2e-8, 1.5e-7


class OutOfTime(Refusal):
    """The limit on time is reached, or the next step would end well past it."""


class ClockRefusal(Refusal):
    """The clocks are not those of a regenerative process. With phases they might be."""


@dataclass(frozen=True)
class Limits:
    """`seconds` counts from now, and 0 means no limit."""

    states: int
    seconds: float = 0
    began: float = field(default_factory=time.monotonic)
    cores: int = 1

    @property
    def bytes(self) -> int:
        """For the states and the edges between them."""
        return max(self.states * _BYTES_PER_STATE, _LEAST_BYTES)

    @property
    def seconds_left(self) -> float:
        return self.began + self.seconds - time.monotonic() if self.seconds else float("inf")

    def tick(self, task: str, ahead: float = 0) -> None:
        """Raise `OutOfTime` if the time is up, or is too short for the work up to the next tick.

        That takes about `ahead` seconds: a call into NumPy or SciPy cannot be broken off.
        """
        if (left := self.seconds_left) < max(ahead - _GRACE, 0):
            ran = "ran" if left < 0 else "would run"
            cause = f"the time limit of {self.seconds:g} s {ran} out while {task}"
            raise OutOfTime(Problem(cause, None, "--max-time raises the limit."))

    def each(self, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """`work` for each of `items`, on all cores. It must not itself call this.

        The items never depend on the number of cores, and so neither do the results.
        """
        if self.cores == 1 or len(items) < 2:
            return [work(item) for item in items]
        begun = [self._threads.submit(contextvars.copy_context().run, work, x) for x in items]
        try:
            return [future.result() for future in begun]
        finally:
            wait([future for future in begun if not future.cancel()])

    @cached_property
    def _threads(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self.cores)  # they end when this is dropped


def refusal(cause: str, hint: str = "") -> Refusal:
    return Refusal(Problem(cause, None, hint))


def out_of_range() -> Refusal:
    return refusal("the answer rests on probabilities or times beyond the range of floating point")
