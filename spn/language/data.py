"""Columns of numbers from tables, as people and spreadsheets save them.

What a file marks is followed. What it leaves ambiguous is an error, and so is every bad row.
"""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from spn.errors import ModelError, Position, listing, near_miss
from spn.language.cells import folded, is_number, is_unit, is_value, number, plain
from spn.language.text import read_text
from spn.language.workbook import UNCALCULATED, Grid, read_workbook

_SAMPLE = 500  # the layout is judged from this many rows
_COMMENT = re.compile(r'^(?:[ \t]*(?:#(?:[ #]|$)|//|```)|"# ).*', re.MULTILINE)
_SEPARATOR = re.compile(r'\s*"?sep=(.)"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)
_CURLY = re.compile(r'(?<![^,;\t\n]) *[“„”]([^“„”"\n]*)[“”] *(?![^,;\t\n])')
# A value that went wrong, which must not pass for the name of a column.
_BAD_VALUE = re.compile(
    r"[-+<>~≈≤≥=(.,$€£ ]*\d.*|(about|approx|ca|circa|over|under)\W*\d.*|#[a-z/0]+[!?]?|[-?.]+"
    r"|n\.?/?a\.?|nan|null|none|missing|unknown|error|[-+]?(inf|infinity|∞)"
)
_DATE = re.compile(r"[0-9]+([-./])[0-9]+\1[0-9]+|.*[0-9]:[0-9][0-9]")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|median):?")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """The rows of a table, below its header. `names` is empty if it has none."""

    file: str
    separator: str
    names: list[str]
    rows: list[Row]
    units: list[str] = field(default_factory=list)  # the row under the header, if there is one

    @property
    def width(self) -> int:
        return len(self.names or self.rows[0].cells)

    def name(self, index: int) -> str:
        """What a user calls this column: its name, or else its number."""
        return (self.names and self.names[index]) or str(index + 1)

    def unit(self, index: int) -> str:
        return Row(0, self.units).cell(index).strip("()[]{}-")

    def find(self, column: str | int) -> int:
        """The index of a column, given its name or its number from 1."""
        for spell in (str, folded):
            found = [i for i, name in enumerate(self.names) if spell(name) == spell(str(column))]
            if len(found) > 1:
                raise self.error(None, f"several columns are called '{column}'", "Give its number.")
            if found and isinstance(column, str):
                return found[0]
        if 1 <= _ordinal(column) <= self.width:
            return _ordinal(column) - 1
        known = f"The columns are {listing(map(self.name, range(self.width)))}."
        hint = near_miss(str(column), self.names) or known
        raise self.error(None, f"there is no column '{column}'", hint)

    def only(self, wanted: Callable[[str], bool], besides: Sequence[int] = ()) -> int:
        """The index of the one column that has such cells."""
        columns = [i for i in range(self.width) if i not in besides]
        cells = {i: [row.cell(i) for row in self.rows[:_SAMPLE]] for i in columns}
        found = [i for i in columns if any(map(wanted, cells[i])) or UNCALCULATED in cells[i]]
        if len(found) == 1:
            return found[0]
        if not found:
            hints = (_advice(cell) for i in columns for cell in cells[i])
            raise self.error(None, "no column holds the values", next(filter(None, hints), ""))
        first = self.name(found[0])
        raise self.error(
            None,
            f"several columns hold numbers: {listing(map(self.name, found))}",
            f"Choose one: column = {_quoted(first)} in a model, "
            f"--column {_quoted(first)} on the command line.",
        )

    def numbers(self, index: int) -> list[float]:
        """One number for each row."""
        return self.parse([(row, index, row.cell(index)) for row in self.rows])

    def parse(self, entries: Sequence[tuple[Row, int, str]]) -> list[float]:
        """The numbers in texts that share a decimal mark. Each comes with its row and column."""
        point, comma = ([number(text, mark) for _, _, text in entries] for mark in ".,")
        for (row, index, text), a, b in zip(entries, point, comma, strict=True):
            if a is None and b is None:
                what = f"'{row.cell(index)[:60]}' is not a number" if text else "a value is missing"
                hint = _advice(text) or "Write a plain number, without a unit, or delete the row."
                raise self.error(row, f"{what} in column {self.name(index)}", hint)
        if None in point and None in comma:
            early, late = (entries[i] for i in sorted((point.index(None), comma.index(None))))
            cause = f"'{late[2]}' has another decimal mark than '{early[2]}'"
            hint = "Use decimal points throughout, or decimal commas throughout."
            raise self.error(late[0], f"{cause} on line {early[0].line}", hint)
        if None not in point and None not in comma:
            for (row, _, text), a, b in zip(entries, point, comma, strict=True):
                # Only where semicolons separate is a point likely to group thousands.
                if a != b and ("," in text or self.separator == ";"):
                    small, large = sorted((a or 0, b or 0), key=abs)
                    hint = f"Write {large:.0f} without the mark, or {text}0 if it is a decimal."
                    raise self.error(row, f"'{text}' may mean {large:.0f} or {small:g}", hint)
        return [value for value in (comma if None in point else point) if value is not None]

    def error(self, row: Row | None, cause: str, hint: str = "") -> ModelError:
        return ModelError.at(Position(self.file, row.line if row else 0), cause, hint)


def read_column(path: str | os.PathLike[str], column: str | int | None = None) -> list[float]:
    """The numbers of one column: by name, by number from 1, or the only one that has numbers."""
    sheet = read_sheet(path, column)
    return sheet.numbers(sheet.only(is_number) if column is None else sheet.find(column))


def read_sheet(
    path: str | os.PathLike[str], *wanted: str | int | None, tab: str | None = None
) -> Sheet:
    """The table in a text file or workbook. The columns that are `wanted` help to find it."""
    file, names = str(path), {folded(c) for c in wanted if isinstance(c, str) and not _ordinal(c)}
    if (book := read_workbook(path)) is not None:
        separator, rows = "", _worksheet(file, book, names, tab)
    else:
        separator, rows = _text_rows(file, any(_ordinal(column) > 1 for column in wanted))
        if tab is not None:
            raise ModelError.at(Position(file), "this is not a workbook, so it has no sheets")
    if not rows:
        raise ModelError.at(Position(file), "the file holds no data")
    start = _start(rows, names)
    header, body = rows[start - 1].cells if start else [], rows[start:]
    units = body.pop(0).cells if header and body and _holds_units(body) else []
    sheet = Sheet(file, separator, header, body, units)
    if not sheet.rows:
        raise sheet.error(rows[-1], "there are no rows below the header")
    _check_rows(sheet)
    return sheet


def _text_rows(file: str, several: bool) -> tuple[str, list[Row]]:
    text = _CURLY.sub(r'"\1"', _COMMENT.sub("", read_text(file)))
    if declared := _SEPARATOR.match(text):
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    separator = declared[1] if declared else _separator(file, text, several)
    return separator, _split(file, text, separator)


def _worksheet(file: str, book: dict[str, Grid], names: set[str], tab: str | None) -> list[Row]:
    """The rows of the sheet called `tab`, or of the only one with numbers and these names."""
    sheets = {}
    for title, grid in book.items():
        rows = (Row(line, list(map(plain, cells))) for line, cells in grid.items())
        sheets[title] = [row for row in rows if any(row.cells) and not _COMMENT.match(row.cells[0])]
    if tab is None:
        tops = {t: [c for row in rows[:_SAMPLE] for c in row.cells] for t, rows in sheets.items()}
        found = [title for title, cells in tops.items() if any(map(is_value, cells))]
        found = [title for title in found if names <= set(map(folded, tops[title]))] or found
    elif not (found := [title for title in sheets if folded(title) == folded(tab)]):
        hint = near_miss(tab, sheets) or f"The sheets are {listing(sheets)}."
        raise ModelError.at(Position(file), f"there is no sheet '{tab}'", hint)
    if len(found) > 1:
        hint = f'Choose one with --sheet "{found[0]}". For a model, save it as a file of its own.'
        raise ModelError.at(Position(file), f"several sheets hold numbers: {listing(found)}", hint)
    return sheets[found[0]] if found else next(filter(None, sheets.values()), [])


def _advice(cell: str) -> str:
    if cell == UNCALCULATED:
        return "The workbook holds a formula without its result. Open it, and save it again."
    return "Dates and clock times are not read: give each as a number." * bool(_DATE.match(cell))


def _quoted(name: str) -> str:
    return name if name.isdecimal() else f'"{name}"'


def _ordinal(column: str | int | None) -> int:
    return int(str(column)) if re.fullmatch("[0-9]{1,9}", str(column)) else 0


def _split(file: str, text: str, separator: str, strict: bool = True) -> list[Row]:
    """The rows that are not blank. With no separator, each has one cell."""
    lines = (line.strip(" \n") + "\n" for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            # A quote left open would swallow the rows below it.
            if strict and reader.line_num > line and _spans_rows(cells, separator):
                raise csv.Error
            if any(cells := [plain(cell) for cell in cells]):
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            cause = "a quotation mark is not closed on this row, or a cell is far too long"
            raise ModelError.at(Position(file, line), cause) from None
    return rows


def _spans_rows(cells: list[str], separator: str) -> bool:
    inside = (line.split(separator or "\x1f") for cell in cells for line in cell.split("\n")[1:])
    return any(len(parts) >= len(cells) and any(map(is_value, parts)) for parts in inside)


def _separator(file: str, text: str, several: bool) -> str:
    """The first character that cuts numbers out of most rows; nothing if there is one column."""
    text = "\n".join(text.split("\n", _SAMPLE)[:_SAMPLE])
    whole = _split(file, text, "", strict=False)
    alone = [row for row in whole if is_value(row.cells[0])]
    for separator in "\t;|, ":
        rows = _split(file, text, separator, strict=False)
        data = [row for row in rows if any(map(is_value, row.cells))]
        least = 2 if separator == " " else 1  # or '12 min' would lose its unit
        cut = [r for r in data if len(r.cells) > 1 and sum(map(is_value, r.cells)) >= least]
        if len(cut) <= len(alone) / 2 or len(cut) < len(data) / 2:
            continue
        if separator == " " and not all(is_number(row.cells[0].rstrip("+ ")) for row in alone):
            continue  # the spaces are those of '10 - 20'
        if several or len(alone) < len(cut):
            return separator
        # Each row is one number too (12,5 or 1 200), so the header has to settle it.
        above = [row for row in rows if row.line < alone[0].line]
        even = len(cut) >= len(alone) and len({len(row.cells) for row in cut}) == 1
        if above and len(above[-1].cells) > 1 and (even or separator == ","):
            return separator
        if not even or (above and not all(row.cells[-1] in ("0", "1") for row in cut)):
            return ""
        raise ModelError.at(
            Position(file, alone[0].line),
            f"'{alone[0].cells[0]}' may be one number or several columns",
            "Add a header with a name for each column, or make the first line\n"
            "sep=; for one number to a row, or sep=, for columns.",
        )
    # Without any number, as in a table of dates, the columns still help to say what is wrong.
    return "" if alone else next((c for c in "\t;|," if whole and c in whole[0].cells[0]), "")


def _start(rows: list[Row], names: set[str]) -> int:
    """The index of the first row of data. Above it is the header, and above that any title."""
    sample = rows[:_SAMPLE]
    for index, row in enumerate(sample):
        if names and names <= set(map(folded, row.cells)):
            below = sample[index + 1].cells if len(sample) > index + 1 else []
            titled = names <= set(map(folded, below)) and not any(map(is_value, below))
            return index + 1 + titled
    widths = Counter(len(row.cells) for row in sample if any(map(is_value, row.cells)))
    if not widths:
        return int(not _has_bad_value(rows[0]))
    start = next(i for i, row in enumerate(sample) if any(map(is_value, row.cells)))
    numeric = [i for i, cell in enumerate(rows[start].cells) if is_value(cell)]
    while start and (_has_bad_value(rows[start - 1]) or _lacks_values(rows, start - 1, numeric)):
        start -= 1
    if start and 1 == len(rows[start - 1].cells) < min(widths):
        del rows[:start]  # a title over columns that have no names
        return 0
    return start


def _has_bad_value(row: Row) -> bool:
    return any(_BAD_VALUE.fullmatch(cell.casefold()) for cell in row.cells)


def _lacks_values(rows: list[Row], index: int, numeric: list[int]) -> bool:
    """Whether a row without numbers is data all the same: it names none, or is under a header."""
    row, above = rows[index], rows[index - 1]
    filled = sum(map(bool, row.cells))
    if len(row.cells) > max(numeric) and not any(row.cells[i] for i in numeric):
        return True
    same_shape = above.line == row.line - 1 and len(above.cells) == len(row.cells)
    return same_shape and sum(map(bool, above.cells)) >= max(2, filled)


def _holds_units(rows: list[Row]) -> bool:
    """Whether the first row gives units. An unknown word in one column alone is bad data."""
    first, rest = rows[0], rows[1:_SAMPLE]
    if not rest or any(map(is_value, first.cells)):
        return False
    over_values, over_labels = [], []
    for index, cell in enumerate(first.cells):
        below = [row.cell(index) for row in rest]
        if any(map(is_value, below)):
            over_values.append(cell)
        elif any(below) and len(set(below)) <= len(below) / 2:  # few labels, as of a status
            over_labels.append(cell in below)
    words = [cell for cell in over_values if cell.strip("-")]
    if any(map(is_unit, words)) or (
        len(first.cells) > 1 and not any(c.strip("-") for c in first.cells)
    ):
        return True
    unlike_data = len(over_values) + len(over_labels) > 1 and not any(over_labels)
    return unlike_data and bool(words) and not _has_bad_value(Row(0, words))


def _check_rows(sheet: Sheet) -> None:
    width = sheet.width
    usual = Counter(len(row.cells) for row in sheet.rows).most_common(1)[0][0]
    for row in sheet.rows:
        if any(row.cells[width:]) or len(row.cells) > max(width, usual):
            raise sheet.error(
                row,
                f"this row has {len(row.cells)} cells, but the table has {width} columns",
                "If a comma is part of a number, write a decimal point or separate by semicolons.",
            )
    last = sheet.rows[-1]
    label = next(cell for cell in last.cells if cell)
    if _SUMMARY.fullmatch(label.casefold()):
        raise sheet.error(last, f"the row '{label}' sums up the others", "Delete it.")
