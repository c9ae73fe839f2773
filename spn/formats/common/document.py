"""The user's file, for positions in it and for choosing among the models that it holds."""

from bisect import bisect_right
from collections.abc import Mapping
from functools import cached_property
from itertools import accumulate
from typing import TypeVar

from spn.errors import ModelError, Position, SeveralModels, UsageError, listing, near_miss

COMMENT = r"//[^\n]*|/\*(?s:.*?)(?:\*/|\Z)"

T = TypeVar("T")


class Document:
    """`wanted` is the name that was given to --model."""

    def __init__(self, text: str, file: str, wanted: str | None = None) -> None:
        self.text, self.file, self.wanted = text, file, wanted
        self.lines = text.split("\n")

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *accumulate(len(line) + 1 for line in self.lines)]

    def offset(self, line: int, column: int) -> int:
        return self._starts[line - 1] + column - 1

    def at(self, offset: int) -> Position:
        line = min(bisect_right(self._starts, offset), len(self.lines))
        return Position(self.file, line, offset - self._starts[line - 1] + 1, self.lines[line - 1])

    def error(self, cause: str, hint: str = "") -> ModelError:
        return ModelError.at(Position(self.file), cause, hint)

    def choose(self, models: Mapping[str, T]) -> T:
        """The model that is wanted, or the only one."""
        names = listing(models, most=100)
        if not models:
            raise self.error("there is no net in this file")
        if self.wanted is None and len(models) > 1:
            raise SeveralModels(self.file, list(models))
        if self.wanted is not None and self.wanted not in models:
            hint = near_miss(self.wanted, models) or f"It holds {names}."
            raise UsageError(f"{self.file} has no model '{self.wanted}'. {hint}")
        return models[next(iter(models)) if self.wanted is None else self.wanted]

    def check_single(self) -> None:
        if self.wanted is not None:
            raise UsageError(f"--model picks among several models, but {self.file} holds only one")
