"""From a table of field data, or from sequences, to censored lifetimes.

A column that would change the fit is never passed over in silence.
"""

import math
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from spn.errors import ModelError, UsageError, listing
from spn.language.cells import OPEN_END, ends, folded, is_number, is_value
from spn.language.data import Sheet, read_sheet
from spn.stats.lifetimes import Lifetimes

Span = tuple[float, float]  # the unit failed after the first time and by the second
_EXTREME, _MOST_UNITS = 1e100, 10**12
_STATUS_NAME = re.compile(r"cens|suspen|\b(status|state|event|observed|failed|running)\b")
_STATUS_WORDS = re.compile(
    r"[01fsc+x]?|true|false|yes|no|[yn]|ok|(fail|cens|susp|surviv|running|working|alive|dead).*"
)
_INSPECTED = re.compile(r"(left|interval)([ _-]?cens.*)?")
_SURVIVORS = re.compile(r"cens|suspen|surviv|withdrawn|removed|unfailed")
_COUNTS = re.compile(
    r"\b(counts?|qty|quantity|freq|frequency|anzahl|cantidad|quantité|(number|num|no|n) (of|in))\b"
    r"|^(n|number|units|failures|failed|returns)$"
)
_POPULATION = re.compile(
    r"\b(risk|tested|total|sample|shipped|sold|population|ok|passed|running)\b"
)
_LABEL = re.compile(r"\b(id|serial|year)\b")
_BOUNDS = re.compile(
    r"\b(start|end|from|to|lo|hi|lower|upper|low|high|left|right|last|inspect\w*)\b"
)


@dataclass(frozen=True)
class Columns:
    """What the columns of a table mean, as the arguments of `spn.fit` say."""

    column: str | int | None
    lower: str | int | None
    upper: str | int | None
    censored: str | None
    left: str | None
    count: str | int | None
    suspensions: str | int | None


def from_sequences(
    items: Iterable[Any], censored: Iterable[bool] | None, count: Iterable[float] | None
) -> Lifetimes:
    try:
        spans = list(map(_span, items))
        counts = [1.0] * len(spans) if count is None else list(map(float, count))
        flags = [False] * len(spans) if censored is None else list(censored)
    except (TypeError, ValueError):
        raise UsageError(
            "data is the name of a file, or a sequence of numbers or of pairs (after, by); "
            "with a sequence, censored and count are sequences too"
        ) from None
    if len(flags) != len(spans) or not all(flag in (0, 1) for flag in flags):
        raise UsageError(f"censored needs {len(spans)} flags, each True or False")
    if len(counts) != len(spans):
        raise UsageError(f"count needs {len(spans)} numbers")
    for index, (span, units) in enumerate(zip(spans, counts, strict=True)):
        if fault := _fault(*span) or _count_fault(units):
            raise ModelError.at(None, f"at index {index}, {fault}")
    spans = [_running(span) if flag else span for span, flag in zip(spans, flags, strict=True)]
    return _lifetimes(spans, counts)


def _span(item: Any) -> Span:
    if isinstance(item, str) or not isinstance(item, Iterable):
        return float(item), float(item)
    low, high = item
    return 0.0 if low is None else float(low), math.inf if high is None else float(high)


def _running(span: Span) -> Span:
    """A unit that had not failed ran until the last time in its row."""
    return span if math.isinf(span[1]) else (span[1], math.inf)


def _lifetimes(spans: list[Span], counts: list[float]) -> Lifetimes:
    return Lifetimes.between([low for low, _ in spans], [high for _, high in spans], counts)


def _fault(low: float, high: float) -> str:
    for time in (low,) if high == math.inf else (low, high):
        if time < 0:
            return f"the time {time:g} is negative"
        if not (time == 0 or 1 / _EXTREME < time < _EXTREME):
            return f"{time:g} cannot be a time"
    return f"the interval from {low:g} to {high:g} ends before it starts" if high < low else ""


def _count_fault(count: float) -> str:
    whole = 0 <= count <= _MOST_UNITS and count == int(count)
    return "" if whole else f"{count:g} cannot be a number of units"


def from_file(
    path: str | os.PathLike[str], tab: str | None, given: Columns
) -> tuple[Lifetimes, str, str, list[str]]:
    """The lifetimes, the name of their column, their unit if the table gives it, and warnings."""
    if (given.lower is None) != (given.upper is None) or None not in (given.column, given.lower):
        raise UsageError("give the times with --column, or with both --lower and --upper")
    status, marks = _rule("--censored", given.censored)
    left, left_marks = _rule("--left", given.left)
    count = None if folded(str(given.count)) == "none" else given.count
    wanted = given.column, given.lower, given.upper, count, given.suspensions, status, left
    sheet = read_sheet(path, *wanted, tab=tab)
    found = [None if column is None else sheet.find(column) for column in wanted]
    used = [index for index in found if index is not None]
    *_, counted, suspended, marker, left_marker = found
    if len(set(used)) < len(used) - (marker is not None and marker == left_marker):
        raise UsageError("the times, their counts and their status cannot be the same column")
    if given.censored is None:
        rest = left_marker is not None and len(_labels(sheet, left_marker)) - len(left_marks) > 1
        _refuse_unexplained_status(sheet, used, left_marker if rest else None)
    times = [index for index in found[:3] if index is not None] or [sheet.only(is_value, used)]
    sheet, notes = _with_times(sheet, times)
    spans, counts = _spans(sheet, times), _counts(sheet, counted, blank=suspended is not None)
    notes += _unused(sheet, used + times, given)
    if marker is not None:
        notes += _other_marks(sheet, marker, marks, left_marks if marker == left_marker else set())
    spans = _apply_status(sheet, times[-1], spans, (marker, marks), (left_marker, left_marks))
    if suspended is not None:
        spans, counts = spans + list(map(_running, spans)), counts + _counts(sheet, suspended, True)
    name = "/".join(map(sheet.name, times))
    return _lifetimes(spans, counts), name, sheet.unit(times[-1]), notes


def _rule(option: str, rule: str | None) -> tuple[str | None, set[str]]:
    """The column and the values of COLUMN=VALUE."""
    if rule is None or folded(rule) == "none":
        return None, set()
    column, _, marks = (part.strip() for part in rule.rpartition("="))
    if not column:
        meaning = "had failed by their time" if option == "--left" else "had not yet failed"
        raise UsageError(
            f"{option} takes COLUMN=VALUE, not '{rule}'. VALUE marks the units that {meaning}: "
            "status=0 and status=1 are both in use, so it is never guessed"
        )
    return column, set(map(folded, marks.split(",")))


def _with_times(sheet: Sheet, times: list[int]) -> tuple[Sheet, list[str]]:
    """The sheet without the rows whose time is empty, and a warning that names them."""
    rows = [row for row in sheet.rows if any(map(row.cell, times))]
    lines = [str(row.line) for row in sheet.rows if not any(map(row.cell, times))]
    if not rows:
        raise sheet.error(None, f"column {sheet.name(times[0])} is empty")
    note = (
        f"{len(lines)} of {len(sheet.rows)} rows left out for lack of a time: line "
        f"{listing(lines)}. A unit that still runs needs its age, or the fitted life is too short."
    )
    return replace(sheet, rows=rows), [note] * bool(lines)


def _spans(sheet: Sheet, times: list[int]) -> list[Span]:
    if len(times) == 1:
        texts = [ends(row.cell(times[0])) for row in sheet.rows]
    else:
        cells = ([row.cell(index) for index in times] for row in sheet.rows)
        texts = [(_closed(low), _closed(high)) for low, high in cells]
    entries = {
        text: (row, index, text)
        for row, pair in reversed(list(zip(sheet.rows, texts, strict=True)))
        for index, text in zip((times[0], times[-1]), pair, strict=True)
        if text
    }
    ordered = sorted(entries.values(), key=lambda entry: entry[0].line)
    values = dict(zip((text for _, _, text in ordered), sheet.parse(ordered), strict=True))
    spans = [(values.get(low, 0.0), values.get(high, math.inf)) for low, high in texts]
    for row, pair, span in zip(sheet.rows, texts, spans, strict=True):
        if fault := _fault(*span) if any(pair) else "neither end of the interval is a time":
            raise sheet.error(row, fault, "Correct the row, or delete it.")
    return spans


def _closed(cell: str) -> str:
    return "" if OPEN_END.fullmatch(cell) else cell


def _counts(sheet: Sheet, index: int | None, blank: bool) -> list[float]:
    """An empty cell means 0 only if `blank`: beside one column of counts, it may well mean 1."""
    if index is None:
        return [1.0] * len(sheet.rows)
    counts = sheet.parse([(row, index, row.cell(index) or "0" * blank) for row in sheet.rows])
    for row, count in zip(sheet.rows, counts, strict=True):
        if fault := _count_fault(count):
            raise sheet.error(row, f"{fault}, in column {sheet.name(index)}")
    return counts


def _labels(sheet: Sheet, index: int) -> list[str]:
    """The different entries of a column, each as it is first written."""
    cells = dict.fromkeys(row.cell(index) for row in sheet.rows)
    return sorted({folded(cell): cell for cell in reversed(cells)}.values())


def _words(sheet: Sheet, index: int) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]", " ", sheet.name(index))
    return folded(spaced)


def _refuse_unexplained_status(sheet: Sheet, used: list[int], suspect: int | None) -> None:
    """To take a unit that still runs for a failure would make every lifetime too short."""
    for index in range(sheet.width):
        if sheet.width == 1 or (index in used and index != suspect):
            continue
        name, labels = sheet.name(index), _labels(sheet, index)
        named = _STATUS_NAME.search(_words(sheet, index))
        worded = all(_STATUS_WORDS.fullmatch(folded(label)) for label in labels)
        if index == suspect or (any(labels) and len(labels) <= 6 and (named or worded)):
            shown = listing(f"'{label}'" for label in labels)
            counts = f'\nIf it counts such units, give --suspensions "{name}".'
            raise sheet.error(
                None,
                f"column {name} ({shown}) may say which units had not yet failed",
                f'Give the value that marks them: --censored "{name}=VALUE".\n'
                "If every time is a failure, give --censored none."
                + counts
                * bool(named and all(map(is_number, filter(None, labels)))),
            )


def _unused(sheet: Sheet, used: list[int], given: Columns) -> Iterator[str]:
    """Stops at a column of numbers that is named like counts, and warns of those that may be."""
    for index in sorted(set(range(sheet.width)) - set(used)):
        name, words = sheet.name(index), _words(sheet, index)
        cells = [folded(cell) for row in sheet.rows if (cell := _closed(row.cell(index)))]
        cells, filled = list(filter(is_number, cells)), len(cells)
        if len(cells) <= filled / 2:
            continue
        whole = all(re.fullmatch(r"[0-9]+|[0-9]{1,3}([ ,.'][0-9]{3})+", cell) for cell in cells)
        if _SURVIVORS.search(words) and given.censored is None and given.suspensions is None:
            raise sheet.error(
                None,
                f"column {name} may hold the units that had not yet failed",
                f'If it counts them, give --suspensions "{name}". If it holds their times, write '
                "those under the others, as 123+.\nOtherwise give --censored none.",
            )
        may_count = given.count is None and whole and set(cells) != {"1"}
        if may_count and _COUNTS.search(words) and not (words == "number" and _serial(cells)):
            hint = f'If so, give --count "{name}". If each row is one unit, give --count none.'
            raise sheet.error(None, f"column {name} may say how many units each row is", hint)
        if given.lower is None and folded(given.censored or "") != "none" and _BOUNDS.search(words):
            yield (
                f"Column {name} is not used. If it is one end of the interval in which a unit "
                "failed, give --lower and --upper."
            )
        elif _POPULATION.search(words) and given.suspensions is None and given.censored is None:
            yield (
                f"Column {name} is not used. Units that have not failed count only if "
                "--suspensions or --censored gives them."
            )
        elif may_count and not (_serial(cells) or _LABEL.search(words)):
            yield (
                f"Column {name} is not used, so each row is one unit. "
                f'Give --count "{name}" if it counts units, or --count none if not.'
            )


def _serial(cells: list[str]) -> bool:
    """Whether a column numbers its rows. A few counts may do so by chance."""
    numbers = sorted(int(cell) for cell in cells if cell.isdecimal() and len(cell) < 19)
    return 4 < len(set(numbers)) == len(cells) == numbers[-1] - numbers[0] + 1


def _other_marks(sheet: Sheet, index: int, marks: set[str], left: set[str]) -> list[str]:
    """A warning if the entries that count as failures are not all alike."""
    name, labels = sheet.name(index), _labels(sheet, index)
    others = [label for label in labels if folded(label) not in marks | left]
    if len(others) > 1 and "" in others:
        row = next(row for row in sheet.rows if not row.cell(index))
        raise sheet.error(row, f"a value is missing in column {name}", "Fill it in.")
    others = [label for label in others if not _INSPECTED.fullmatch(folded(label))]
    return [f"Each of these in column {name} counts as a failure: {listing(others)}."] * (
        len(others) > 1
    )


def _marked(sheet: Sheet, index: int | None, marks: set[str], hint: str = "") -> list[bool]:
    if index is None:
        return [False] * len(sheet.rows)
    name, labels = sheet.name(index), _labels(sheet, index)
    if absent := marks - set(map(folded, labels)):
        cause = f"no row has '{min(absent)}' in column {name}"
        raise sheet.error(None, cause, f"It holds {listing(labels)}. {hint}".strip())
    return [folded(row.cell(index)) in marks for row in sheet.rows]


def _apply_status(
    sheet: Sheet,
    time: int,
    spans: list[Span],
    right: tuple[int | None, set[str]],
    left: tuple[int | None, set[str]],
) -> list[Span]:
    """The spans as the status columns make them. A status must agree with its time."""
    running = _marked(sheet, *right, "If every time is a failure, give --censored none.")
    status, result = right[0], []
    for row, span, runs, early in zip(
        sheet.rows, spans, running, _marked(sheet, *left), strict=True
    ):
        (low, high), cell = span, row.cell(time)
        if runs and (early or ends(cell)[0] == "" != cell):
            raise sheet.error(row, "this row is marked both as left- and as right-censored")
        if math.isinf(high) and not runs and (says := left[0] if early else status) is not None:
            what = f"'{cell}' is censored" if cell else "the interval has no end"
            raise sheet.error(row, f"{what}, but its {sheet.name(says)} says that it failed")
        if status is not None and low == high and not (runs or early):
            name, label = sheet.name(status), row.cell(status)
            if _INSPECTED.fullmatch(folded(label)):
                raise sheet.error(
                    row,
                    f"its {name} is '{label}', but the row has one exact time",
                    f'Give --left "{name}=VALUE" for units that had failed by their time, '
                    "or --lower and --upper for intervals.",
                )
        result.append(_running(span) if runs else (0.0, high) if early else span)
    return result
