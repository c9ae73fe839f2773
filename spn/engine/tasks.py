"""What must be looked at again after each firing: only what reads a variable that it changed."""

import itertools
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from spn.engine.codegen.shapes import Row

_WIDE = 16  # readers of one variable, past which events share one list of them


@dataclass(frozen=True)
class Task:
    """`run(row, items)` is its code, for tasks of the same `run` and `shape`.

    A task that `writes` a cell comes before those that read it. With `always`, it runs exactly
    once after every firing; any other may run more often than needed.
    """

    run: Callable[[Row, list[Any]], None]
    item: Any
    shape: Hashable
    reads: Iterable[int]
    writes: int | None = None
    always: bool = False
    cost: int = 1

    def kind(self) -> Hashable:
        return self.run, self.shape


@dataclass(frozen=True)
class Stretch:
    """The tasks `order[start:stop]`."""

    start: int
    stop: int


Step = int | Stretch  # a task, or many


class Plan:
    """Lists of tasks that together stay in proportion to the model, even where many events share
    one place. The readers of a gate are in none, but `behind` it."""

    def __init__(self, tasks: Sequence[Task], gates: Iterable[int]) -> None:
        self.tasks = tasks
        self.order: list[int] = []
        self.everything = self.stretch(range(len(tasks)))
        self._readers: dict[int, list[int]] = {}
        for number, task in enumerate(tasks):
            for variable in () if task.always else task.reads:
                self._readers.setdefault(variable, []).append(number)
        always = [number for number, task in enumerate(tasks) if task.always]
        self._always: list[Step] = [self.stretch(always)] if always else []
        self.behind = {gate: self._readers.pop(gate, []) for gate in gates}
        self._affected: dict[int, set[int]] = {}
        self._shared: dict[int, tuple[list[Step], list[Step]]] = {}

    def stretch(self, tasks: Iterable[int]) -> Stretch:
        start = len(self.order)
        self.order.extend(tasks)
        return Stretch(start, len(self.order))

    def after(self, written: set[int], first: int, needed: bool) -> list[Step]:
        """The steps after a firing that wrote `written`. `first` is the task of the event itself,
        which may be `needed` whatever it reads."""
        own = {first} if needed and not self.tasks[first].always else set()
        shared_cells: list[Step] = []
        shared_rest: list[Step] = []
        for variable in sorted(written):
            if len(self._reach(variable)) <= _WIDE:
                own |= self._reach(variable)
                continue
            if variable not in self._shared:
                parts = self._split(self._reach(variable))
                cells, rest = ([self.stretch(part)] if part else [] for part in parts)
                self._shared[variable] = [*cells], [*rest]
            shared_cells += self._shared[variable][0]
            shared_rest += self._shared[variable][1]
        own_cells, own_rest = self._split(own)
        own_rest.sort(key=lambda task: task != first)  # makes like events alike in shape
        return [*own_cells, *shared_cells, *own_rest, *shared_rest, *self._always]

    def gathered(self, steps: Sequence[Step]) -> list[Stretch]:
        """`steps` with each run of single tasks as one stretch."""
        result: list[Stretch] = []
        for _, group in itertools.groupby(steps, type):
            run = list(group)
            singles = [step for step in run if isinstance(step, int)]
            result += (
                [self.stretch(singles)] if singles else [x for x in run if isinstance(x, Stretch)]
            )
        return result

    def _split(self, tasks: set[int]) -> tuple[list[int], list[int]]:
        cells = {task for task in tasks if self.tasks[task].writes is not None}
        return sorted(cells), sorted(tasks - cells)

    def _reach(self, variable: int) -> set[int]:
        if variable not in self._affected:
            found, stack = set[int](), [variable]
            while stack:
                for task in self._readers.get(stack.pop(), ()):
                    cell = self.tasks[task].writes
                    if cell is not None and task not in found:
                        stack.append(cell)
                    found.add(task)
            self._affected[variable] = found
        return self._affected[variable]
