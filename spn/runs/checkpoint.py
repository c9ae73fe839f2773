"""The checkpoint file. Its format is a promise to users: see docs/reference/stored-files.md."""

import hashlib
import json
import os
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spn.errors import ModelError, Position
from spn.files import write_atomically
from spn.model import Model
from spn.results import Report, Result
from spn.runs.identity import difference, plain
from spn.runs.journal import Entry, Journal, Packed
from spn.version import __version__

FORMAT = 1
INTERVAL = 2.0  # seconds between saves, unless saving is slow
_MAGIC = b"spn checkpoint "
_REPORT = "analysis", "method", "stopped", "complete", "seed", "settings", "firings", "seconds"
_RESULT = "name", "expression", "value", "interval", "converged", "time", "probability", "details"


@dataclass
class Task:
    """One analysis of one model, such as a point of a sweep.

    `report` is its finished report, as plain data, under the stopping rule `rule`.
    """

    journal: Journal = field(default_factory=Journal)
    rule: Mapping[str, Any] | None = None
    report: Mapping[str, Any] | None = None


class Checkpoint:
    """Raises `ModelError`, and leaves the file alone, if it holds other work or is unreadable."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        identity: Mapping[str, Any],
        models: Sequence[Model],
        seed: int | None,
        fresh: int,
    ) -> None:
        """`seed` is the user's, if any, and `fresh` the one for a new file."""
        self.path, self._identity = Path(path), identity
        self.seed = fresh
        self.tasks: dict[str, Task] = {}
        self.new = not self.path.exists()
        self._lock, self._due = threading.Lock(), 0.0
        if self.new:
            return
        header, blobs = self._read()
        try:
            reason = difference(header, identity, models)
            if not reason and seed not in (None, header["seed"]):
                reason = f"it was made with seed = {header['seed']}, which is now {seed}"
            self.seed = int(header["seed"])
            self.tasks = {name: _task(data, blobs) for name, data in header["tasks"].items()}
        except (LookupError, TypeError, ValueError, AttributeError):
            reason = "it is damaged: its index is incomplete"
        if reason:
            raise self._refusal(reason)

    def _read(self) -> tuple[Any, bytes]:
        try:
            if not self.path.is_file():
                raise self._refusal("it is not a file")
            with self.path.open("rb") as file:
                first = file.readline(40)
                if not first.startswith(_MAGIC):
                    raise self._refusal(f"it is {'not a checkpoint' if first else 'empty'}")
                checksum, body = file.readline(80), file.read()
        except OSError as error:
            raise self._refusal(f"it cannot be read: {error.strerror}") from None
        version = first.removeprefix(_MAGIC).strip()
        if version.isdigit() and int(version) > FORMAT:
            raise self._refusal(f"it has format {int(version)}, which needs a later release of spn")
        if version != b"%d" % FORMAT or checksum != _checksum(body):
            raise self._refusal("it is damaged: its checksum does not match")
        index, _, blobs = body.partition(b"\n")
        try:
            return json.loads(index), blobs
        except (ValueError, RecursionError):
            raise self._refusal("it is damaged: its index is not JSON") from None

    def _refusal(self, reason: str) -> ModelError:
        hint = "It was left as it is. To start afresh, name another file or delete this one."
        where = Position(str(self.path))
        return ModelError.at(where, f"cannot go on from this checkpoint: {reason}", hint)

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due and not self._lock.locked():
            self.save()

    def save(self) -> None:
        """Other threads may be adding to the tasks meanwhile, hence the copies."""
        with self._lock:
            started, blobs = time.monotonic(), bytearray()

            def place(packed: Packed) -> list[Any]:
                start = len(blobs)
                blobs.extend(packed.data())
                return [packed.dtype, packed.shape, start, len(blobs)]

            def entry(e: Entry) -> dict[str, Any]:
                readings = {name: place(x) for name, x in e.readings.copy().items()}
                numbers = {"firings": e.firings, "seconds": e.seconds}
                return {**numbers, "rows": place(e.rows), "readings": readings}

            def task(t: Task) -> dict[str, Any]:
                states, rounds = t.journal.states.copy(), t.journal.rounds.copy()
                return {
                    "rule": t.rule,
                    "report": t.report,
                    "kernel": t.journal.kernel,
                    "rounds": {key: entry(each) for key, each in rounds.items()},
                    "states": {key: [place(x) for x in each] for key, each in states.items()},
                }

            tasks = {name: task(each) for name, each in self.tasks.copy().items()}
            header = {"spn": __version__, **self._identity, "seed": self.seed, "tasks": tasks}
            body = json.dumps(header, separators=(",", ":")).encode() + b"\n" + blobs
            write_atomically(self.path, _MAGIC + b"%d\n" % FORMAT + _checksum(body) + body)
            now = time.monotonic()
            self._due = now + max(INTERVAL, 20 * (now - started))


def _checksum(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode() + b"\n"


def _task(data: Mapping[str, Any], blobs: bytes) -> Task:
    def packed(place: Sequence[Any]) -> Packed:
        dtype, shape, start, stop = place
        if dtype[1:] not in ("f8", "i8"):
            raise ValueError
        return Packed(dtype, shape, blobs[start:stop])

    def entry(e: Mapping[str, Any]) -> Entry:
        readings = {name: packed(place) for name, place in e["readings"].items()}
        return Entry(e["firings"], e["seconds"], packed(e["rows"]), readings)

    rounds = {key: entry(each) for key, each in data["rounds"].items()}
    states = {key: [packed(place) for place in each] for key, each in data["states"].items()}
    return Task(Journal(data["kernel"], rounds, states), data["rule"], data["report"])


def to_data(report: Report) -> dict[str, Any]:
    """A report of one model, without the model."""

    def entries(results: Sequence[Result]) -> list[dict[str, Any]]:
        return [{name: getattr(result, name) for name in _RESULT} for result in results]

    data = {name: getattr(report, name) for name in (*_REPORT, "warnings", "details")}
    history = [(firings, entries(results)) for firings, results in report.history]
    return dict(plain({**data, "results": entries(report.results), "history": history}))


def from_data(data: Mapping[str, Any], model: Model) -> Report:
    def results(entries: Sequence[Mapping[str, Any]]) -> tuple[Result, ...]:
        return tuple(
            Result(**{**e, "interval": e["interval"] and tuple(e["interval"])}) for e in entries
        )

    return Report(
        model,
        results=results(data["results"]),
        warnings=tuple(data["warnings"]),
        details=data["details"],
        history=tuple((firings, results(entries)) for firings, entries in data["history"]),
        **{name: data[name] for name in _REPORT},
    )
