"""The threads of one analysis, and its time limit."""

import copy
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import Self

from spn import deadline
from spn.engine.codegen.jit import Code
from spn.engine.codegen.memory import Buffer
from spn.engine.kernel import run_together, status_of
from spn.engine.status import Status

AtRest = Callable[[int, list[Buffer]], None]  # these streams, from that number on, can be copied


class Workers:
    def __init__(self, cores: int, seconds: float) -> None:
        """0 `seconds` set no limit."""
        self.cores, self.firings = cores, 0
        self.recalled = 0.0  # seconds of work that came from a checkpoint
        self._threads = ThreadPoolExecutor(cores)  # they end when this is dropped
        self._end = deadline.after(seconds) if seconds else math.inf

    @property
    def seconds_left(self) -> float:
        return self._end - time.monotonic()

    def unlimited(self) -> Self:
        """The same workers, for a job that neither counts nor may be cut short."""
        other = copy.copy(self)
        other._end = math.inf
        return other

    def tell(self, notice: str = "") -> None:
        """Called many times a second while streams run."""

    def work(self, code: Code, buffers: list[Buffer], at_rest: AtRest) -> None:
        """Run `buffers` until their requests are met, one fails, or the time is up."""
        lanes = max(1, min(code.lanes, len(buffers) // self.cores))
        waiting = iter(range(0, len(buffers), lanes))
        # Only the first stream to fail is reported, so those after it need not go on.
        needed = len(buffers)

        def pause(i: int, report: Callable[[], None], group: list[Buffer]) -> bool:
            at_rest(i, group)
            report()
            return i >= needed or self.seconds_left <= 0

        def work(report: Callable[[], None]) -> None:
            nonlocal needed
            for i in waiting:
                group = run_together(code, buffers[i : i + lanes], partial(pause, i, report))
                buffers[i : i + lanes] = group
                at_rest(i, group)
                if max(map(status_of, group)) > Status.DEAD:
                    needed = min(needed, i)

        others = range(min(self.cores, len(buffers)) - 1)
        try:
            helping = [self._threads.submit(work, lambda: None) for _ in others]
            work(self.tell)
            while wait(helping, 0.1).not_done:
                self.tell()
        finally:
            needed = 0
        for future in helping:
            future.result()
