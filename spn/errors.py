"""What spn raises for bad input, and how it reads."""

import difflib
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

_EXCERPT = 100


@dataclass(slots=True, unsafe_hash=True)  # each word of a file gets one, and frozen ones are slow
class Position:
    """A place in a file. Lines and columns count from 1; 0 means unknown."""

    file: str
    line: int = 0
    column: int = 0
    text: str = ""  # the whole line, for the caret

    def __str__(self) -> str:
        return ":".join(str(part) for part in (self.file, self.line, self.column) if part)


@dataclass(frozen=True, slots=True)
class Problem:
    """One thing that is wrong: its cause, where it is, and what to try."""

    cause: str
    position: Position | None = None
    hint: str = ""

    def __str__(self) -> str:
        where = self.position
        lines = [f"{where}: error: {self.cause}" if where else f"error: {self.cause}"]
        if where and where.text and where.column:
            start = max(0, where.column - 1 - _EXCERPT // 2) if len(where.text) > _EXCERPT else 0
            text = where.text.replace("\t", " ")
            before = printable(text[start : where.column - 1])
            lines += ["    " + text[start : start + _EXCERPT], "    " + " " * _width(before) + "^"]
        lines += ["  " + line for line in self.hint.split("\n") if line]
        return "\n".join(printable(line) for line in lines)


class ModelError(Exception):
    """A model or data file is wrong, or the model went wrong while it ran."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    @classmethod
    def at(cls, position: Position | None, cause: str, hint: str = "") -> "ModelError":
        return cls(Problem(cause, position, hint))

    def __str__(self) -> str:
        return "\n".join(str(problem) for problem in self.problems)


class Refusal(ModelError):
    """The model may be right, but the chosen method cannot take it."""


class ClusterError(ModelError):
    """The cluster failed, which says nothing about the model."""


class UsageError(ValueError):
    """An option or argument makes no sense."""


class SeveralModels(UsageError):
    """One of a file's models must be picked."""

    def __init__(self, file: str, names: list[str]) -> None:
        super().__init__(file, names)
        self.file, self.names = file, names

    def __str__(self) -> str:
        names = listing(self.names, most=100)
        return f"{self.file} holds several models ({names}): pick one with --model"


def near_miss(name: str, known: Iterable[str]) -> str:
    """A hint that names the known word closest to `name`, or nothing if none is close."""
    by_folded = {word.casefold(): word for word in known}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return f"Did you mean '{by_folded[close[0]]}'?" if close else ""


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\xa0" else ascii(c)[1:-1] for c in text)


def listing(names: Iterable[str], most: int = 8) -> str:
    """Names joined by commas, cut short if there are many."""
    every = list(names)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + more


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)
