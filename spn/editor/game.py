"""The token game: the reference stepper, which the user may overrule and take back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spn.analysis.mission import require_fixed
from spn.diagnostics.trace import choices, present
from spn.engine.stepper import Stepper
from spn.errors import ModelError, UsageError
from spn.model import Model
from spn.report.trace import cells, clocks_text

_BETWEEN_COPIES = 20  # steps, of which going back replays fewer
_ROWS = 200


class Game:
    """Left to itself, it is the run of `spn trace --seed SEED`."""

    def __init__(self, model: Model, seed: int) -> None:
        require_fixed(model)
        if seed < 0:
            raise UsageError(f"the seed must be 0 or more, not {seed}")
        self.model, self.seed = model, seed
        self._bits = np.random.SFC64(seed)
        uniforms = iter(np.random.Generator(self._bits).random, None)
        self._stepper = Stepper(model, lambda _: uniforms)
        self._rows: list[list[str]] = []
        self._copies: list[tuple[Stepper, Mapping[str, Any]]] = []
        self._enter()

    def fire(self, name: str | None = None) -> None:
        """The event that is due, or another feasible one as if its clock had run out first."""
        if self._due is None:
            return
        stepper, (e, wait) = self._stepper, self._due
        if name is not None and name != self.model.events[e].name:
            options = {self.model.events[option].name: option for option in choices(stepper)}
            if name not in options:
                raise UsageError(self._why_not(name))
            e, wait = options[name], min(stepper.residuals(options[name]))
        step, count = (
            replace(present(stepper), wait=float(wait), event=self.model.events[e].name),
            len(self._rows),
        )
        fired = list(stepper.fired)
        try:
            stepper.fire(e, wait)
            self._rows.append([str(count), *cells(self.model, step)])
            self._enter()
        except ModelError:
            self._return_to(fired)
            raise

    def back(self) -> None:
        if self._rows:
            self._return_to(self._stepper.fired[:-1])

    def state(self) -> dict[str, Any]:
        model, step, due = self.model, present(self._stepper), self._due
        if due:
            step = replace(step, wait=float(due[1]), event=model.events[due[0]].name)
        row = [str(len(self._rows)), *cells(model, replace(step, dead=due is None))]
        may_fire = {model.events[e].name for e in choices(self._stepper)}
        soonest = sorted(step.clocks.items(), key=lambda each: min(each[1]))
        return {
            "seed": self.seed,
            "steps": len(self._rows),
            "time": row[1],
            "values": {v.name: v.show(step.state[v.name]) for v in model.variables},
            "feasible": [
                {
                    "name": name,
                    "clocks": clocks_text(left),
                    "first": f"{min(left):.4g}",
                    "may_fire": name in may_fire,
                }
                for name, left in soonest
            ],
            "due": step.event,
            "last": model.events[self._stepper.fired[-1]].name if self._rows else None,
            "rows": [*self._rows[-_ROWS:], row],
        }

    def _enter(self) -> None:
        if len(self._rows) == _BETWEEN_COPIES * len(self._copies):
            self._copies.append((self._stepper.copy(), self._bits.state))
        self._due = self._stepper.next()

    def _return_to(self, fired: list[int]) -> None:
        """To just after these firings, with the same clocks and the same draws to come."""
        count = len(fired) // _BETWEEN_COPIES
        del self._copies[count + 1 :], self._rows[count * _BETWEEN_COPIES :]
        stepper, self._bits.state = self._copies[count]  # type: ignore[assignment]
        self._stepper = stepper.copy()
        self._enter()
        for e in fired[len(self._rows) :]:
            self.fire(self.model.events[e].name)

    def _why_not(self, name: str) -> str:
        events = self.model.events
        if all(events[e].name != name for e in self._stepper.feasible):
            return f"'{name}' is not feasible in this state"
        if self._due and events[self._due[0]].immediate:
            return f"'{name}' must wait for the immediate '{events[self._due[0]].name}'"
        return f"the clock of '{name}' stands still"
