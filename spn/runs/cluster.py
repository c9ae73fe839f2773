"""Streams on a Dask cluster.

A worker gets a few streams, runs them for a second and sends them back, so the streams live here:
a lost worker costs one such slice, which Dask hands to another.
"""

import contextlib
import logging
import os
import queue
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from spn.engine.codegen.jit import Code
from spn.engine.codegen.memory import Buffer
from spn.engine.kernel import run_together, status_of
from spn.engine.status import Status
from spn.errors import ClusterError
from spn.runs.workers import AtRest, Workers
from spn.version import __version__

T = TypeVar("T")
SLICE = 1.0  # seconds
CONNECTING = 5.0  # seconds
_SILENCE = 5.0  # seconds without an answer, after which to ask whether there are workers at all
_INSTALL = "Every worker, and the scheduler, needs this release of spn installed."


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            hint = "Install spn with its extra 'cluster': pip install '.[cluster]' in its folder."
            raise ClusterError.at(None, "--scheduler needs Dask, which is missing", hint) from None
        self.address = address
        self._code: dict[int, tuple[Code, Any]] = {}
        try:
            self._client = Client(address, timeout=CONNECTING, set_as_default=False)
        except (OSError, ValueError) as error:
            cause = f"no Dask scheduler answers at {address}"
            hint = "Give the address that 'dask scheduler' prints, such as tcp://HOST:8786."
            why = f" ({error})" if isinstance(error, ValueError) else ""
            raise ClusterError.at(None, cause + why, hint) from None

    def close(self) -> None:
        self._code.clear()
        log = logging.getLogger("distributed.client")  # it prints a traceback if it was cut off
        disabled, log.disabled = log.disabled, True
        try:
            with contextlib.suppress(OSError):
                self._client.close(timeout=CONNECTING)
        finally:
            log.disabled = disabled

    @property
    def width(self) -> int:
        """The threads of all workers."""
        with self._failures():
            return int(sum(self._client.nthreads().values()))

    def work(self, local: Workers, code: Code, buffers: list[Buffer], at_rest: AtRest) -> None:
        """Run `buffers` until their requests are met, one fails, or the time is up."""
        lanes = max(1, min(code.lanes, len(buffers) // max(self.width, 1)))
        shared, needed = self._shared(code), len(buffers)
        running: dict[Any, int] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def go_on(i: int) -> None:
            nonlocal needed
            statuses = [status_of(buffer) for buffer in buffers[i : i + lanes]]
            if max(statuses) > Status.DEAD:  # only the first stream to fail is reported
                needed = min(needed, i + [s > Status.DEAD for s in statuses].index(True))
            if any(s == Status.PAUSED for s in statuses[: max(needed - i, 0)]):
                seconds = min(SLICE, local.seconds_left)
                future = self._submit(_slice, shared, buffers[i : i + lanes], seconds)
                running[future] = i
                future.add_done_callback(finished.put)

        for first in range(0, len(buffers), lanes):
            go_on(first)
        heard = time.monotonic()
        try:
            while running and local.seconds_left > 0:
                local.tell()
                with contextlib.suppress(queue.Empty):
                    future = finished.get(timeout=0.05)
                    i, heard = running.pop(future), time.monotonic()
                    with self._failures():
                        buffers[i : i + lanes] = group = [x.copy() for x in future.result()]
                    at_rest(i, group)
                    go_on(i)
                if time.monotonic() - heard > _SILENCE and not self.width:
                    local.tell(f"The cluster at {self.address} has no workers. Waiting for one.")
                    heard = float("inf")
        finally:
            for future in running:
                future.release()

    def call(self, local: Workers, function: Callable[..., T], *arguments: Any) -> T | None:
        """`function(*arguments)` on one worker, or None if there is no worker."""
        future, done = self._submit(function, *arguments), queue.SimpleQueue[Any]()
        future.add_done_callback(done.put)
        try:
            while not future.done():
                local.tell()
                if not self.width:
                    return None
                with contextlib.suppress(queue.Empty):
                    done.get(timeout=0.25)
            with self._failures():
                return cast(T, future.result())
        finally:
            future.release()

    def _shared(self, code: Code) -> Any:
        """The code as the result of a task, which unlike scattered data outlives a worker."""
        known = self._code.get(id(code))
        if known is None:
            known = self._code[id(code)] = code, self._submit(_same, _Parcel(code))
            for stale in list(self._code)[:-256]:
                self._code.pop(stale, None)
        return known[1]

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        key = f"spn{function.__name__.replace('_', '-')}-{os.urandom(12).hex()}"
        with self._failures():
            return self._client.submit(_checked, __version__, function, *arguments, key=key)

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, ClusterError):
                raise
            lost = self._client.status != "running" or isinstance(error, OSError)
            what = "was lost" if lost else f"failed: {type(error).__name__}: {error}"
            hint = "With --checkpoint, the same command goes on from here." if lost else _INSTALL
            raise ClusterError.at(None, f"the cluster at {self.address} {what}", hint) from None


class _Parcel:
    """Keeps Dask from taking a dataclass apart."""

    def __init__(self, code: Code) -> None:
        self.code = code


def _checked(version: str, function: Callable[..., T], *arguments: Any) -> T:
    if version != __version__:
        raise ClusterError.at(None, f"a worker has spn {__version__}, not {version}", _INSTALL)
    return function(*arguments)


def _same(parcel: _Parcel) -> Code:
    return parcel.code


def _slice(code: Code, group: list[Buffer], seconds: float) -> list[Buffer]:
    """Dask may run a task twice, so its arguments must stay as they are."""
    code.compile()
    end = time.monotonic() + seconds
    return run_together(code, [x.copy() for x in group], lambda _: time.monotonic() > end)
