"""Streams: runs of one kernel, which give the same rows however many cores there are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spn.deadline import Stopped
from spn.engine.codegen.memory import Array, Buffer
from spn.engine.kernel import Kernel, status_of
from spn.engine.status import Status
from spn.runs.workers import Workers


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
        self, workers: Workers, kernel: Kernel, seeds: Sequence[np.random.SeedSequence]
    ) -> None:
        self.workers, self.kernel = workers, kernel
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
        try:
            self.workers.work(self.kernel.code, self._buffers, self._at_rest)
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
        self.workers.firings += firings - self.firings
        self.firings = firings

    def _at_rest(self, first: int, group: list[Buffer]) -> None:
        """The streams from number `first` on could be copied just now."""

    def _round(self) -> Round:
        buffers, fields = self._buffers, self.kernel.readings()
        readings = {
            name: np.array([field.of(b) for b in buffers]) for name, field in fields.items()
        }
        return Round(np.array([self.kernel.rows(buffer) for buffer in buffers]), readings)
