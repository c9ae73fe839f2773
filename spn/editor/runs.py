"""An analysis, as the command line runs it, in a process of its own that can be stopped."""

import contextlib
import json
import os
import shlex
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spn.errors import UsageError

# Nothing that writes a file or reaches a cluster is among these.
_LIMITS = "confidence max-error abs-error min-firings run-size warmup-runs max-time max-firings "
_COMMON = (_LIMITS + "replications max-states seed method metric").split()
OPTIONS = {
    "stationary": _COMMON,
    "transient": [*_COMMON, "at", "until"],
    "sample": _COMMON,
    "sweep": [*_COMMON, "vary", "at", "until"],
    "causes": [*_COMMON, "at", "by"],
    "check": ["max-states", "max-time"],
}
_MOST_POINTS, _MOST_ROWS = 200, 60


def arguments(
    command: str, name: str, params: Mapping[str, str], options: Mapping[str, str]
) -> list[str]:
    """What follows `spn`. Several values of `vary` are separated by semicolons."""
    if command not in OPTIONS:
        raise UsageError(f"there is no analysis '{command}'")
    if unknown := options.keys() - OPTIONS[command]:
        raise UsageError(f"{command} does not take --{unknown.pop()} here")
    varied = {x.partition("=")[0].strip() for x in options.get("vary", "").split(";")}
    pairs = [("set", f"{key}={value}") for key, value in params.items() if key not in varied]
    for option, value in options.items():
        pairs += [(option, x.strip()) for x in (value.split(";") if option == "vary" else [value])]
    words = [command, os.path.join(".", name) if name.startswith("-") else name]
    for option, value in pairs:
        if value:
            words += [f"--{option}={value}"] if value.startswith("-") else [f"--{option}", value]
    return words


class Run:
    """`spn.cli.relay` is the other end. `files` are those that it has offered, by name."""

    def __init__(self, folder: Path, name: str, text: str, words: list[str], meaning: str) -> None:
        self.id = os.urandom(4).hex()
        self.files: dict[str, str] = {}
        self._why_ended = ""
        self._began, self._lock = time.monotonic(), threading.Lock()
        self._live: dict[str, dict[str, Any]] = {}
        self._state: dict[str, Any] = {
            "id": self.id,
            "name": name,
            "meaning": meaning,
            "command": shlex.join(["spn", *words]),
            "running": True,
            "stopping": False,
            "notices": [],
        }
        # -P keeps the model's folder off the path, so that no file there is taken for a module.
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path if entry)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "spn.cli.relay"],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": path},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        order = {"text": text, "words": words}
        self._reader = threading.Thread(target=self._listen, args=(order,), daemon=True)
        self._reader.start()

    def state(self) -> dict[str, Any]:
        with self._lock:
            if self._state["running"]:
                self._state["seconds"] = round(time.monotonic() - self._began, 1)
            live = [{**row, "history": list(row["history"])} for row in self._live.values()]
            return {**self._state, "live": live, "files": list(self.files)}

    def stop(self) -> None:
        """Asks for the results so far. A second call ends it at once."""
        with self._lock:
            again, self._state["stopping"] = self._state["stopping"], True
            self._why_ended = "Stopped before there was a report."
        if again:
            self.end()
        elif self._process.stdin:
            with contextlib.suppress(OSError):
                self._process.stdin.close()

    def end(self, why: str = "") -> None:
        self._why_ended = self._why_ended or why
        self._process.kill()
        self._reader.join()

    def _listen(self, order: object) -> None:
        process = self._process
        assert process.stdin and process.stdout
        with contextlib.suppress(OSError, ValueError), process:
            with contextlib.suppress(OSError, ValueError):
                process.stdin.write(json.dumps(order).encode() + b"\n")
                process.stdin.flush()
            for line in process.stdout:
                self._take(json.loads(line))
        with self._lock:
            self._state["running"] = False
            if not self._state.keys() & {"report", "output", "error"}:
                crashed = f"The analysis ended unexpectedly, with status {process.returncode}."
                self._state["error"] = self._why_ended or crashed

    def _take(self, message: dict[str, Any]) -> None:
        with self._lock:
            self.files |= message.pop("files", {})
            if notice := message.pop("notice", ""):
                self._state["notices"] = [*self._state["notices"][-9:], notice]
            for row in message.pop("live", ()):
                history = self._live.get(row["name"], {}).get("history", [])
                if row["point"] and row["point"] not in history[-1:]:
                    history = [*history[-_MOST_POINTS:], row["point"]]
                self._live[row["name"]] = row | {"history": history}
            self._live = dict(list(self._live.items())[-_MOST_ROWS:])
            self._state |= message
