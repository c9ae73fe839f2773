"""The work of one analysis so far, in a form from which it can go on.

Streams give the same round whenever they have had the same past, and an analysis decides only from
its rounds. So an analysis goes on by starting again: what the journal holds is answered at once,
and the first request that it does not hold starts from the saved streams. Entries are found by a
digest of the code, the seeds and every request before, so none can answer another question.
"""

import hashlib
import time
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spn.engine.codegen.memory import Array, Buffer
from spn.engine.kernel import Kernel
from spn.runs.streams import Round, Streams
from spn.runs.workers import Workers
from spn.version import __version__

_SMALL = 1 << 14  # bytes of a reading that is kept even if the analysis did not look at it
Seeds = Sequence[np.random.SeedSequence]


class Packed:
    """An array, which is compressed once it has to be saved."""

    def __init__(self, dtype: str, shape: Sequence[int], content: NDArray[Any] | bytes) -> None:
        self.dtype, self.shape, self._content = dtype, tuple(shape), content

    @classmethod
    def of(cls, array: NDArray[Any]) -> "Packed":
        return cls(array.dtype.str, array.shape, array.copy())

    def data(self) -> bytes:
        """The first bytes of all words, then the second, …: like ones compress far better."""
        if not isinstance(content := self._content, bytes):
            planes = content.reshape(-1, 1).view(np.uint8).T
            self._content = content = zlib.compress(planes.tobytes(), 1)
        return content

    def array(self) -> NDArray[Any]:
        if not isinstance(content := self._content, bytes):
            return content.copy()
        planes = np.frombuffer(zlib.decompress(content), np.uint8)
        words = planes.reshape(np.dtype(self.dtype).itemsize, -1).T.copy()
        return words.view(self.dtype).reshape(self.shape)


@dataclass
class Entry:
    """A round, with the firings of its streams so far and the time that it took."""

    firings: int
    seconds: float
    rows: Packed
    readings: dict[str, Packed]


@dataclass
class Journal:
    """`kernel` is the digest of the first streams' code. `states` may be in mid-request."""

    kernel: str = ""
    rounds: dict[str, Entry] = field(default_factory=dict)
    states: dict[str, list[Packed]] = field(default_factory=dict)
    outdated: bool = False  # whether the work had to be dropped, since other code did it
    _checked: bool = False

    def streams(self, workers: Workers, kernel: Kernel, seeds: Seeds) -> Streams:
        code = kernel.code
        digest = _digest(__version__, code.text, code.table.tobytes(), list(kernel.readings()))
        if not self._checked and self.kernel != digest:
            self.outdated = bool(self.kernel)
            self.kernel, self.rounds, self.states = digest, {}, {}
        self._checked = True
        return _Recorded(workers, kernel, seeds, self, digest)


@dataclass(frozen=True)
class _Step:
    """A write or a request. `key` stands for it and all before it."""

    key: str
    begin: Callable[[Streams], None]
    runs: bool


class _Recorded(Streams):
    def __init__(
        self, workers: Workers, kernel: Kernel, seeds: Seeds, journal: Journal, code: str
    ) -> None:
        super().__init__(workers, kernel, seeds)
        self._seeds, self._journal = seeds, journal
        origin = _digest(code, *(buffer.tobytes() for buffer in self._buffers))
        self._steps = [_Step(origin, lambda _: None, False)]
        self._taken = 1  # steps that the buffers have been through
        self._saved: list[Packed] = []
        self._latest = self._fork = ""  # keys of these streams' states in the journal
        self._recent: _Readings | None = None

    def write(self, field: Array[Any], values: Any) -> None:
        fixed = np.array(values)
        key = _digest(self._steps[-1].key, field.offset, field.length, fixed.tolist())
        self._steps.append(_Step(key, lambda streams: Streams.write(streams, field, fixed), False))

    def _run(self, rows: int, sizes: Sequence[int]) -> Round:
        units = [int(size) for size in sizes]
        key = _digest(self._steps[-1].key, int(rows), units)
        self._steps.append(_Step(key, lambda streams: streams._ask(rows, units), True))
        fresh: Mapping[str, NDArray[Any]] = {}
        if entry := self._journal.rounds.get(key):
            self._count(entry.firings)
            self.workers.recalled += entry.seconds
        else:
            started, made = time.perf_counter(), self._catch_up()
            fresh = made.readings
            readings = {name: Packed.of(reading) for name, reading in fresh.items()}
            entry = Entry(
                self.firings, time.perf_counter() - started, Packed.of(made.rows), readings
            )
            self._journal.rounds[key] = entry
            if self._recent:
                self._recent.forget_unread()
        steps = len(self._steps)
        self._recent = _Readings(entry, list(self.last.readings), fresh, lambda: self._again(steps))
        return Round(entry.rows.array(), self._recent)

    def _catch_up(self) -> Round:
        """Take the buffers through every step, from the last one at which they were saved."""
        steps, states = self._steps, self._journal.states
        known = [i for i in range(self._taken, len(steps)) if steps[i].key in states]
        for i in range(known[-1] if known else self._taken, len(steps)):
            step, self._taken = steps[i], i + 1
            if step.key in states:
                self._buffers = [packed.array() for packed in states[step.key]]
            else:
                step.begin(self)
            if step.runs:
                self._save_as(step.key, after_write=not steps[i - 1].runs)
                made = self._finish()
        return made

    def _save_as(self, key: str, after_write: bool) -> None:
        """When a write comes may depend on the precision, so the state before it is kept too."""
        states, spent = self._journal.states, self._latest
        if after_write:
            self._fork, spent = spent, self._fork
        states[key] = self._saved = [Packed.of(buffer) for buffer in self._buffers]
        states.pop(spent, None)
        self._latest = key

    def _at_rest(self, first: int, group: list[Buffer]) -> None:
        self._saved[first : first + len(group)] = map(Packed.of, group)

    def _again(self, steps: int) -> Mapping[str, NDArray[Any]]:
        """The readings after so many steps, worked out afresh."""
        streams = Streams(self.workers.unlimited(), self.kernel, self._seeds)
        for step in self._steps[:steps]:
            step.begin(streams)
            if step.runs:
                streams.last = streams._finish()
        return streams.last.readings


class _Readings(Mapping[str, NDArray[Any]]):
    """Notes which readings the analysis looks at, so that the journal can drop the others."""

    def __init__(
        self,
        entry: Entry,
        names: list[str],
        known: Mapping[str, NDArray[Any]],
        work_out: Callable[[], Mapping[str, NDArray[Any]]],
    ) -> None:
        self._kept, self._names, self._work_out = entry.readings, names, work_out
        self._known, self._read = dict(known), set[str]()

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._known and name in self._names:
            kept = self._kept.get(name)
            self._known |= {name: kept.array()} if kept else self._work_out()
        if name not in self._kept:
            self._kept[name] = Packed.of(self._known[name])
        self._read.add(name)
        return self._known[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def forget_unread(self) -> None:
        for name in self._kept.keys() - self._read:
            if 8 * np.prod(self._kept[name].shape) > _SMALL:
                del self._kept[name]


def _digest(*parts: object) -> str:
    digest = hashlib.blake2b(digest_size=12)
    for part in parts:
        data = part if isinstance(part, bytes) else repr(part).encode()
        digest.update(len(data).to_bytes(8) + data)
    return digest.hexdigest()
