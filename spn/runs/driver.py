"""What every simulation runs on: its seed, its kernels, and the checkpoint and cluster."""

import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from spn.engine.codegen.jit import Code
from spn.engine.codegen.memory import Buffer
from spn.engine.kernel import Kernel
from spn.errors import UsageError
from spn.model import Model
from spn.runs.settings import Progress, Settings, fresh_seed
from spn.runs.streams import Streams
from spn.runs.workers import AtRest, Workers

K = TypeVar("K", bound=Kernel)


class Driver(Workers):
    def __init__(self, settings: Settings) -> None:
        if (settings.checkpoint or settings.scheduler) and not settings.session:
            raise UsageError("this analysis takes no checkpoint or scheduler")
        super().__init__(settings.cores, settings.max_time)
        self.settings, self.session = settings, settings.session
        self.seed = fresh_seed() if settings.seed is None else settings.seed
        self.progress = Progress(0)
        self._started, self._compiling = time.perf_counter(), 0.0
        self._told = 0.0
        self._kernels: dict[Hashable, Kernel] = {}

    @property
    def seconds(self) -> dict[str, float]:
        total = time.perf_counter() - self._started
        return {"compile": self._compiling, "run": total - self._compiling + self.recalled}

    @contextmanager
    def preparing(self) -> Iterator[None]:
        """For work that follows the size of the model, and says nothing of how long a run takes."""
        started = time.perf_counter()
        try:
            yield
        finally:
            self._compiling += time.perf_counter() - started

    def compile(self, build: Callable[[], K]) -> K:
        with self.preparing():
            kernel = build()
            kernel.code.compile()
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

    def streams(self, kernel: Kernel, count: int, family: int = 0) -> Streams:
        """`count` new streams. Those of one `family` have the same seeds for any kernel."""
        seeds = [np.random.SeedSequence(self.seed, spawn_key=(family, i)) for i in range(count)]
        if self.session and self.session.journal:
            return self.session.journal.streams(self, kernel, seeds)
        return Streams(self, kernel, seeds)

    def work(self, code: Code, buffers: list[Buffer], at_rest: AtRest) -> None:
        if self.session and self.session.cluster:
            self.session.cluster.work(self, code, buffers, at_rest)
        else:
            super().work(code, buffers, at_rest)

    def tell(self, notice: str = "") -> None:
        """Pass on `progress`, ten times a second at most, or a notice at once."""
        if self.session:
            self.session.tend()
        now = time.perf_counter()
        if self.settings.progress and (notice or now - self._told > 0.1):
            self._told = now
            self.settings.progress(replace(self.progress, firings=self.firings, notice=notice))
