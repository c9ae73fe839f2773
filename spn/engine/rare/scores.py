"""The importance function in the kernel: of the present state, and of those one firing away."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Int, Real, leave, maximum, select, when
from spn.engine.codegen.memory import Array, Constants, Field, Local
from spn.engine.codegen.shapes import Row, dispatch
from spn.engine.core import Core
from spn.engine.rules import Rule
from spn.model.expressions import Expr

Updates = Sequence[tuple[Int, Real]]  # variables and their new values


@dataclass(frozen=True, eq=False)
class Listed:
    """The importance of each of some states, known by their sorted `digests`.

    A state's digest is Σ key × value over its variables, modulo 2⁶⁴.
    """

    keys: NDArray[np.uint64]
    digests: NDArray[np.uint64]
    values: NDArray[np.float64]
    least: float  # taken for a state that is not listed, unless the one before had more


Importance = Listed | Expr


class Score(ABC):
    """`value` is the importance of the state at the last `look`."""

    def __init__(self, core: Core, rewarded: int) -> None:
        """A firing of the event `rewarded` is worth 1 in itself."""
        self.core, self._rewarded = core, rewarded
        self.value = Field(Real)
        self.kept: list[Array[Real] | Array[Int]] = [self.value]
        cases = max((len(rule.changes) for rule in core.rules.events), default=1)
        self.shares, self.importances = Array(Real, cases), Array(Real, cases)

    @abstractmethod
    def look(self) -> None: ...

    @abstractmethod
    def _after(self, updates: Updates) -> Real: ...

    @cached_property
    def ahead(self) -> Callable[..., Real]:
        """The mean importance after an event. Each case's is left in `shares` and `importances`."""
        formulas = self.core.formulas

        def shape(rule: Rule) -> Hashable:
            cases = (
                tuple(None if c.step else formulas.shape(c.value) for c in x) for x in rule.changes
            )
            return tuple(map(formulas.shape, rule.probabilities)), *cases

        def body(event: Int) -> Real:
            mean = Local(event.eq(self._rewarded).real())

            def add(row: Row, rules: list[Rule]) -> None:
                for case in range(len(rules[0].changes)):
                    share = formulas.evaluate(row, [rule.probabilities[case] for rule in rules])
                    self.shares[case] = maximum(share.value, 0)
                    self.importances[case] = maximum(
                        self._after(self._updates(row, rules, case)), 0
                    )
                    mean.value += self.shares[case] * self.importances[case]

            dispatch(event, self.core.rules.events, shape, add)
            return mean.value

        return ir.function(body, Real, [Int], inline=False)

    def _updates(self, row: Row, rules: list[Rule], case: int) -> Updates:
        updates = []
        for changes in zip(*(rule.changes[case] for rule in rules), strict=True):
            index = row.index([change.variable for change in changes])
            if changes[0].step:
                new = self.core.state[index] + row.number([change.step for change in changes])
            else:
                new = self.core.formulas.evaluate(row, [change.value for change in changes]).value
            updates.append((index, ir.minimum(maximum(new, -1e18), 1e18)))
        return updates


class _Formula(Score):
    def __init__(self, core: Core, rewarded: int, formula: Expr) -> None:
        super().__init__(core, rewarded)

        def body() -> Real:
            outcome = core.formulas.evaluate(Row(), [formula])
            return select(~outcome.undefined, outcome.value, self.value.value)

        self._evaluate = ir.function(body, Real, inline=False)

    def look(self) -> None:
        self.value.value = self._evaluate()

    def _after(self, updates: Updates) -> Real:
        state = self.core.state
        before = [state[index] for index, _ in updates]
        for index, new in updates:
            state[index] = new
        found = self._evaluate()
        for (index, _), old in zip(updates, before, strict=True):
            state[index] = old
        return found


class _Table(Score):
    def __init__(self, core: Core, rewarded: int, listed: Listed) -> None:
        super().__init__(core, rewarded)
        keys = np.zeros(core.state.length, np.uint64)
        keys[: len(listed.keys)] = listed.keys
        self._halves = Constants(Int, keys.astype("<u8").view("<i4"))
        self._read = Constants(Int, np.flatnonzero(keys)), int(np.count_nonzero(keys))
        self._digest = Field(Int)
        self.kept.append(self._digest)
        shift = 63 - len(listed.digests).bit_length()
        buckets = (listed.digests >> np.uint64(shift)).astype(np.int64)
        first = Constants(Int, np.searchsorted(buckets, np.arange((1 << 64 - shift) + 1)))
        short = Constants(Real, listed.digests >> np.uint64(12))  # as many bits as a double holds
        values, least = Constants(Real, listed.values), Constants(Real, [listed.least])

        def find(digest: Int) -> Real:
            bucket, wanted = digest >> shift, (digest >> 12).real()
            with ir.span(first[bucket], first[bucket + 1]) as i, when(short[i].eq(wanted)):
                leave(values[i])
            return maximum(self.value.value, least[0])

        self._find = ir.function(find, Real, [Int], inline=False)

    def _key(self, variable: Int) -> Int:
        return (self._halves[variable * 2 + 1] << 32) | (self._halves[variable * 2] & 0xFFFFFFFF)

    def look(self) -> None:
        (variables, count), digest = self._read, Local(Int(0))
        with ir.span(0, count) as i:
            digest.value += self._key(variables[i]) * self.core.state[variables[i]].int()
        self._digest.value = digest.value
        self.value.value = self._find(digest.value)

    def _after(self, updates: Updates) -> Real:
        steps = (self._key(i) * (new - self.core.state[i]).int() for i, new in updates)
        return self._find(sum(steps, self._digest.value))


def score_of(core: Core, importance: Importance, rewarded: int) -> Score:
    if isinstance(importance, Listed):
        return _Table(core, rewarded, importance)
    return _Formula(core, rewarded, importance)
