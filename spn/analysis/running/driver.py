"""Running streams: on all cores, within the time limit, and with the same numbers however many
cores there are. Every simulation goes through here."""

import math
import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from spn import deadline
from spn.analysis.settings import Progress, Settings, fresh_seed
from spn.deadline import Stopped
from spn.engine.codegen.memory import Array, Buffer
from spn.engine.kernel import Kernel, run_together, status_of
from spn.engine.status import Status
from spn.errors import UsageError
from spn.model import Model

K = TypeVar("K", bound=Kernel)


class Driver:
    """The clock, the seed and the count of firings of one analysis."""

    def __init__(self, settings: Settings) -> None:
        if (settings.checkpoint or settings.scheduler) and not settings.session:
            raise UsageError("this analysis takes no checkpoint or scheduler")
        self.settings, self.session = settings, settings.session
        self.seed = fresh_seed() if settings.seed is None else settings.seed
        self.threads = ThreadPoolExecutor(settings.cores)  # they end when the driver is dropped
        self.firings = 0
        self.progress = Progress(0)
        self._started, self._compiling = time.perf_counter(), 0.0
        self._end = deadline.after(settings.max_time) if settings.max_time else math.inf
        self._told = 0.0
        self._kernels: dict[Hashable, Kernel] = {}
        self.recalled = 0.0  # seconds of work that came from a checkpoint

    @property
    def seconds(self) -> dict[str, float]:
        total = time.perf_counter() - self._started
        return {"compile": self._compiling, "run": total - self._compiling + self.recalled}

    @property
    def seconds_left(self) -> float:
        return self._end - time.monotonic()

    def compile(self, build: Callable[[], K]) -> K:
        started = time.perf_counter()
        try:
            kernel = build()
            kernel.code.compile()
        finally:
            self._compiling += time.perf_counter() - started
        return kernel

    def kernel(
        self, kind: Callable[..., K], model: Model, *arguments: Any, keyed: bool = False
    ) -> K:
        """A pilot and the run after it often need the same program, which is then written once."""
        given = (tuple(x) if isinstance(x, Sequence) else x for x in arguments)
        key = kind, model.variables, model.events, *given, keyed
        if key not in self._kernels:
            self._kernels[key] = kind(model, *arguments, keyed=keyed)
        return cast(K, self._kernels[key])

    def streams(self, kernel: Kernel, count: int, family: int = 0) -> "Streams":
        """`count` new streams. Those of one `family` have the same seeds for any kernel."""
        seeds = [np.random.SeedSequence(self.seed, spawn_key=(family, i)) for i in range(count)]
        if self.session and self.session.journal:
            return self.session.journal.streams(self, kernel, seeds)
        return Streams(self, kernel, seeds)

    def tell(self, notice: str = "") -> None:
        """Pass on `progress`, ten times a second at most, or a notice at once."""
        if self.session:
            self.session.tend()
        now = time.perf_counter()
        if self.settings.progress and (notice or now - self._told > 0.1):
            self._told = now
            self.settings.progress(replace(self.progress, firings=self.firings, notice=notice))


@dataclass(frozen=True)
class Round:
    """What one request brought: `rows[stream, row, column]`, and the kernel's `readings`, each with
    one row per stream."""

    rows: NDArray[np.float64]
    readings: Mapping[str, NDArray[Any]]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.readings[name]

    def halted(self, status: Status) -> list[int]:
        return [int(i) for i in np.flatnonzero(self["status"][:, 0] == status)]


class Streams:
    def __init__(
        self, driver: Driver, kernel: Kernel, seeds: Sequence[np.random.SeedSequence]
    ) -> None:
        self.driver, self.kernel = driver, kernel
        self._buffers = [kernel.stream(seed) for seed in seeds]
        self.firings = 0
        self.last = self._round()

    def __len__(self) -> int:
        return len(self._buffers)

    def write(self, field: Array[Any], values: Any) -> None:
        """Set one of the kernel's fields in every stream."""
        for buffer in self._buffers:
            field.of(buffer)[:] = values

    def run(self, rows: int, size: int | Sequence[int]) -> Round:
        """Have each stream fill `rows` rows of `size` units, or of its own size.

        Raises `Stopped` when the time is up, and `ModelError` if the model goes wrong. Streams
        after one that is `STUCK` may be left unfinished.
        """
        self.last = self._run(rows, [size] * len(self) if isinstance(size, int) else size)
        return self.last

    def _run(self, rows: int, sizes: Sequence[int]) -> Round:
        self._ask(rows, sizes)
        return self._finish()

    def _ask(self, rows: int, sizes: Sequence[int]) -> None:
        for buffer, units in zip(self._buffers, sizes, strict=True):
            self.kernel.ask(buffer, rows, units)

    def _finish(self) -> Round:
        driver = self.driver
        try:
            if driver.session and driver.session.cluster:
                driver.session.cluster.work(driver, self.kernel.code, self._buffers, self._at_rest)
            else:
                self._work()
        finally:
            counts = self.kernel.machine.counts
            self._count(sum(int(counts.of(buffer).sum()) for buffer in self._buffers))
        for buffer in self._buffers:
            if fault := self.kernel.fault(buffer):
                raise fault
            if status_of(buffer) == Status.STUCK:
                break
            if status_of(buffer) == Status.PAUSED:
                raise Stopped
        return self._round()

    def _count(self, firings: int) -> None:
        self.driver.firings += firings - self.firings
        self.firings = firings

    def _at_rest(self, first: int, group: list[Buffer]) -> None:
        """The streams from number `first` on could be copied just now."""

    def _round(self) -> Round:
        buffers, fields = self._buffers, self.kernel.readings()
        readings = {
            name: np.array([field.of(b) for b in buffers]) for name, field in fields.items()
        }
        return Round(np.array([self.kernel.rows(buffer) for buffer in buffers]), readings)

    def _work(self) -> None:
        driver, buffers, code = self.driver, self._buffers, self.kernel.code
        lanes = max(1, min(code.lanes, len(self) // driver.settings.cores))
        waiting = iter(range(0, len(self), lanes))
        # Only the first stream to fail is reported, so those after it need not go on.
        needed = len(self)

        def pause(i: int, report: Callable[[], None], group: list[Buffer]) -> bool:
            self._at_rest(i, group)
            report()
            return i >= needed or driver.seconds_left <= 0

        def work(report: Callable[[], None]) -> None:
            nonlocal needed
            for i in waiting:
                group = run_together(code, buffers[i : i + lanes], partial(pause, i, report))
                buffers[i : i + lanes] = group
                self._at_rest(i, group)
                if max(map(status_of, group)) > Status.DEAD:
                    needed = min(needed, i)

        others = range(min(driver.settings.cores, len(self)) - 1)
        try:
            helping = [driver.threads.submit(work, lambda: None) for _ in others]
            work(driver.tell)
            while wait(helping, 0.1).not_done:
                driver.tell()
        finally:
            needed = 0
        for future in helping:
            future.result()
