"""The one time limit of an analysis, which any long computation can ask about."""

import contextlib
import math
import time
from collections.abc import Iterator
from contextvars import ContextVar

_GRACE = 1.0  # seconds past the limit, in which to finish a step and assess what there is
_END: ContextVar[float] = ContextVar("deadline", default=math.inf)


class Stopped(Exception):
    """The time is up."""


def after(seconds: float) -> float:
    """When `seconds` from now will have passed, or the limit in force if that is sooner, by
    `time.monotonic`. 0 sets no further limit."""
    return min(_END.get(), time.monotonic() + (seconds or math.inf))


@contextlib.contextmanager
def within(seconds: float) -> Iterator[None]:
    token = _END.set(after(seconds))
    try:
        yield
    finally:
        _END.reset(token)


def passed() -> bool:
    """Whether the limit, and the grace after it, have passed."""
    return time.monotonic() > _END.get() + _GRACE


def check() -> None:
    if passed():
        raise Stopped
