"""A report as a file."""

import os
from pathlib import Path

from spn.errors import UsageError
from spn.files import write_atomically
from spn.report import data, table
from spn.results import Report

_KINDS = {".csv": "csv", ".json": "json", ".html": "html", ".htm": "html"}
_KINDS |= dict.fromkeys((".png", ".svg", ".pdf"), "plot")


def save(report: Report, path: str | os.PathLike[str], kind: str = "", command: str = "") -> None:
    """`kind` is what the suffix says, unless given. A page shows `command` as the way to repeat."""
    match kind or _KINDS.get(Path(path).suffix.lower()):
        case "csv":
            write_atomically(path, data.csv_text(table.tidy(report)))
        case "json":
            write_atomically(path, data.strict_json(data.as_dict(report)) + "\n")
        case "html":
            from spn.report.page import page

            write_atomically(path, page(report, command))
        case "plot":
            from spn.report import figure, plots

            figure.save(plots.plot(report), path)
        case _:
            raise UsageError(f"the name of a report ends in {', '.join(_KINDS)}, unlike '{path}'")
