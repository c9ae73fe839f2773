"""The cells of an Excel workbook, as the text that a table would hold."""

import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from spn.errors import ModelError, Position
from spn.language import limits

UNCALCULATED = "=..."  # stands for a formula whose result the file does not hold
Grid = dict[int, list[str]]  # by the number of the row
_UNPACKED_BYTES = 4 * limits.FILE_BYTES
_CELLS = 20_000_000
_SAVE_AS = "Save it as .xlsx without a password, or as CSV."


def read_workbook(path: str | os.PathLike[str]) -> dict[str, Grid] | None:
    """The visible sheets by name. None if the file is no workbook, whatever it is called."""
    where = Position(str(path))
    try:
        if not os.path.isfile(path):  # a pipe can be read only once
            return None
        with open(path, "rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError):
        return None  # reading it as text says why
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError.at(where, "this is an old Office file, or an encrypted one", _SAVE_AS)
    if not data.startswith(b"PK\x03\x04") or len(data) > limits.FILE_BYTES:
        return None
    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > _UNPACKED_BYTES:
            raise MemoryError
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            return dict(_sheets(data))
    except MemoryError:
        raise ModelError.at(where, "the workbook is too large", "Save the table as CSV.") from None
    except Exception:  # openpyxl lets through whatever its parsers raise
        cause = "this zip archive is not an Excel workbook, or it is damaged"
        raise ModelError.at(where, cause, _SAVE_AS) from None


def _sheets(data: bytes) -> Iterator[tuple[str, Grid]]:
    from openpyxl import load_workbook

    def load(results: bool) -> Any:
        return closing(load_workbook(io.BytesIO(data), read_only=True, data_only=results))

    with load(True) as results, load(False) as formulas:
        for sheet, source in zip(results.worksheets, formulas.worksheets, strict=True):
            if sheet.sheet_state == "visible":
                yield sheet.title, _grid(sheet, source)


def _grid(sheet: Any, source: Any) -> Grid:
    for version in sheet, source:
        version.reset_dimensions()  # some programs state too few rows
    grid, width = {}, 0
    for line, pair in enumerate(zip(sheet.rows, source.rows, strict=True), 1):
        texts = list(map(_text, *pair))
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            grid[line], width = texts, max(width, len(texts))
        if width * len(grid) > _CELLS:
            raise MemoryError
    return {line: texts + [""] * (width - len(texts)) for line, texts in grid.items()}


def _text(cell: Any, source: Any) -> str:
    if cell.value is None:
        return UNCALCULATED if source.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(cell.value, float):  # 1.234 could be taken for a thousand, and 1.2340 cannot
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(cell.value))
    return str(cell.value)
