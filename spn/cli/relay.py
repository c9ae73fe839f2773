"""Runs one command for `spn edit`, on text that may be unsaved, and reports in lines of JSON.

The first line of its input has the text and the command's words. The end of its input acts as
Ctrl-C, so it also stops when the editor is killed.
"""

import _thread
import contextlib
import io
import json
import math
import os
import signal
import sys
import threading
import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from spn.cli.app import main
from spn.cli.output import LISTENER

if TYPE_CHECKING:
    from spn.results import Report, Result
    from spn.runs.settings import Progress

_MOST_LIVE, _MOST_ROWS = 40, 500
_PATIENCE = 60  # seconds from a stop to the end


class Relay:
    def __init__(self, out: TextIO) -> None:
        self.out, self.reported = out, False

    def send(self, **message: Any) -> None:
        try:
            print(json.dumps(message), file=self.out, flush=True)
        except OSError:  # the editor has gone
            os._exit(1)

    def progress(self, progress: "Progress") -> None:
        results = progress.results
        shown = results[:: -(-len(results) // _MOST_LIVE)] if results else ()
        self.send(
            firings=progress.firings,
            seconds_left=progress.seconds_left,
            notice=progress.notice,
            live=[_live(result) for result in shown],
        )

    def report(self, report: "Report", command: str) -> None:
        """The numbers go first, since plots and the page's drawing take longer."""
        from spn.report import causes, data, table, text

        self.reported = True
        summaries = map(text.summary_rows, report.details.get("distributions", ()))
        tables = [causes.Table("", rows) for rows in (text.result_rows(report), *summaries)]
        shown = {
            "tables": [
                asdict(each)
                | {
                    "rows": each.rows[: _MOST_ROWS + 1],
                    "more": max(len(each.rows) - _MOST_ROWS - 1, 0),
                }
                for each in (*tables, *causes.tables(report))
            ],
            "facts": text.facts(report),
            "warnings": report.warnings,
            "complete": report.complete,
        }
        self.send(
            report=shown, command=command, files={"results.csv": data.csv_text(table.tidy(report))}
        )
        from spn.report import figure, page, plots

        panels = [panel for panel in plots.panels_of(report) if not panel.bare]
        for number, panel in enumerate(panels[: plots.MOST_PANELS]):
            self.send(files={f"plot-{number}.svg": figure.as_svg(plots.alone(panel))})
        self.send(files={"report.html": page.page(report, command)})


def _live(result: "Result") -> dict[str, Any]:
    from spn.report import numbers

    point = [result.value, *result.interval] if result.interval else []
    return {
        "name": result.name + ("" if result.time is None else f" at {numbers.time_of(result)}"),
        "cells": [
            numbers.value_of(result),
            numbers.interval_of(result),
            numbers.percent(result.relative_error),
        ],
        "point": point if all(x is not None and math.isfinite(x) for x in point) else [],
    }


def _stop_at_end_of_input(relay: Relay) -> None:
    while os.read(0, 1024):
        pass
    if not relay.reported:
        _thread.interrupt_main()
    time.sleep(_PATIENCE)
    os._exit(1)


def run() -> None:
    from spn.language.text import confined

    if not (line := sys.stdin.buffer.readline()).endswith(b"\n"):
        return  # stopped before it began
    order, relay = json.loads(line), Relay(sys.stdout)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    LISTENER.set(relay)
    out, err, words = io.StringIO(), io.StringIO(), order["words"]
    try:
        with (
            confined(Path.cwd(), {words[1]: order["text"]}),
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
        ):
            threading.Thread(target=_stop_at_end_of_input, args=(relay,), daemon=True).start()
            main(words)
    except (SystemExit, KeyboardInterrupt):
        said = {"output": out.getvalue(), "error": err.getvalue()}
        relay.send(**{kind: text for kind, text in said.items() if text})
    except Exception as error:
        relay.send(error=f"spn itself failed: {error!r}. The terminal has the details.")
        raise
    os._exit(0)  # without waiting for a compilation that was cut off


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    run()
