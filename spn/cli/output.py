"""What every analysis does with its report, and how it shows progress meanwhile."""

import contextlib
import os
import shlex
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from spn.cli.options import Csv, Html, Json, Plot
from spn.cli.parsing import Invocation
from spn.errors import ModelError, Problem, UsageError, listing, printable

if TYPE_CHECKING:
    from spn.model import Model
    from spn.results import Report
    from spn.runs.settings import Progress

PICTURES = ".png", ".svg", ".pdf"
_SUFFIXES = {"csv": (".csv", ".txt", ""), "html": (".html", ".htm", ""), "plot": PICTURES}


class Listener(Protocol):
    """Takes a command's progress and report, in place of the terminal."""

    def progress(self, progress: "Progress") -> None: ...

    def report(self, report: "Report", command: str) -> None: ...


LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


@dataclass
class Output:
    invocation: Invocation
    json: Json = False
    csv: Csv = None
    plot: Plot = None
    html: Html = None

    def __post_init__(self) -> None:
        for kind, path in self._files.items():
            check_target(f"--{kind}", path, _SUFFIXES[kind])

    @property
    def _files(self) -> dict[str, str]:
        return {kind: path for kind in _SUFFIXES if (path := getattr(self, kind)) is not None}

    def deliver(self, report: "Report") -> None:
        """Print `report`, write its files, and exit with the status that it calls for."""
        from spn.report import data, text

        if listener := LISTENER.get():
            listener.report(report, self._command(report.seed))
            return
        printed = data.strict_json(data.as_dict(report)) if self.json else text.text(report)
        try:
            print(printed, flush=True)
            for warning in report.warnings:
                warn(warning)
        finally:  # also if a reader such as `head` has had enough
            self._write(report)
        if report.stopped == "interrupted":
            sys.exit(130)
        sys.exit(0 if report.complete else 3)

    def _write(self, report: "Report") -> None:
        from spn.report.saving import save

        problems: list[Problem] = []
        for kind, path in self._files.items():
            try:
                save(report, path, kind, self._command(report.seed))
            except ModelError as error:  # the other files may still be written
                problems += error.problems
        if problems:
            raise ModelError(*problems)

    def _command(self, seed: int | None) -> str:
        """The command line that gives the same numbers again."""
        return shlex.join(self.invocation.words(seed=seed, json=None, **dict.fromkeys(_SUFFIXES)))


def check_target(option: str, path: str, suffixes: Sequence[str]) -> None:
    """Refuse a file that could not be written, before any time is spent on its content."""
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        *others, last = filter(None, suffixes)
        raise UsageError(f"{option} takes a {', '.join(others)} or {last} file, not '{path}'")
    if os.path.isdir(target) or path.endswith(("/", os.sep)):
        raise UsageError(f"{option} takes the name of a file, but '{path}' is a folder")
    if not os.path.isdir(target.parent):
        raise UsageError(f"{option}: there is no folder '{target.parent}'")
    if not os.access(target if os.path.exists(target) else target.parent, os.W_OK):
        raise UsageError(f"{option}: there is no permission to write '{path}'")


def emit(text: str) -> None:
    """Print the content of a file: as UTF-8 on any terminal, since it is often redirected."""
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())


def warn(message: str, kind: str = "warning") -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr, flush=True)


def warn_about(model: "Model", untimed: str) -> None:
    """The model's own warnings. `untimed` says what transitions without timing do here."""
    for warning in model.warnings:
        warn(warning)
    if model.untimed:
        warn(f"The file gives no timing for {listing(model.untimed)}, so they {untimed}.")


@contextlib.contextmanager
def progress_bar(target: float) -> Iterator[Callable[["Progress"], None]]:
    """On a terminal, a bar that appears once a run has lasted a moment. Notices always show."""
    if listener := LISTENER.get():
        yield listener.progress
        return
    started = time.monotonic()
    with contextlib.ExitStack() as stack:
        bar: Any = None

        def show(progress: "Progress") -> None:
            nonlocal bar
            if progress.notice:
                warn(progress.notice, "note")
            spent = time.monotonic() - started
            if bar is None and spent > 0.7 and sys.stderr.isatty():
                bar = stack.enter_context(_bar())
                bar.add_task("")
            if bar is not None:
                parts = [f"{progress.firings:,} firings"]
                if progress.error is not None:
                    parts.append(f"error {progress.error:.2%} of {target * 100:g}%")
                if progress.seconds_left is not None:
                    parts.append(f"about {progress.seconds_left:.0f} s left")
                total = None if progress.seconds_left is None else spent + progress.seconds_left
                bar.update(
                    0, completed=spent, total=total, description=", ".join(parts), refresh=True
                )

        yield show


def _bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(24), TextColumn("{task.description}")
    return Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
    )
