"""What all parts of a kernel share: the state, the rules, the generator and the way to fail."""

from collections.abc import Iterable, Sequence

from spn.engine.arena import Arena
from spn.engine.codegen import ir
from spn.engine.codegen.formulas import Drawn, Formulas, Group, Leaf, Outcome
from spn.engine.codegen.ir import Bool, Int, Real, select, when
from spn.engine.codegen.memory import Array, Local
from spn.engine.codegen.shapes import Row, dispatch
from spn.engine.random import KeyedRandom, Random
from spn.engine.rules import Rule, Rules
from spn.engine.status import Header, Status
from spn.model import Distribution, Model
from spn.model.expressions import Const, Expr


class Core:
    """With `keyed`, each event has random streams of its own, found by its name.

    In a model that reads the time, that of the latest firing is the last word of `state`.
    """

    def __init__(self, model: Model, watched: Iterable[Expr] = (), keyed: bool = False) -> None:
        self.header, self._keyed = Header(), keyed
        self.rules = Rules(model, watched)
        self.state = Array(Real, self.rules.size + model.reads_time)
        self.formulas = Formulas(self.state)
        self.arena = Arena(self.header)
        self.random = KeyedRandom(stream_names(model)) if keyed else Random()

    def checked(
        self,
        row: Row,
        exprs: Sequence[Expr],
        status: Status,
        subject: Int | int,
        detail: int = 0,
        leaf: Leaf | None = None,
        drawn: Drawn | None = None,
    ) -> Outcome:
        """Evaluate, and halt with `status` if there is no value."""
        outcome = self.formulas.evaluate(row, exprs, leaf, drawn)
        self.header.halt_if(outcome.undefined, status, subject, detail)
        return outcome

    def noise(self, group: Group, arguments: list[Real]) -> Real:
        return self.random.noise(group[0].kind, arguments)

    def choose(self, candidates: Array[Int], count: Int) -> Int:
        """Of the first `count` candidates, one of the highest priority, drawn by weight."""

        def priority(event: Int) -> Real:
            found = Local(Real(0))

            def look_up(row: Row, rules: list[Rule]) -> None:
                found.value = row.number([rule.event.priority for rule in rules])

            dispatch(event, self.rules.events, lambda _: None, look_up)
            return found.value

        weights = (rule.weight for rule in self.rules.events)
        plain = all(isinstance(weight, Const) and weight.value > 0 for weight in weights)
        kept, winner = Array(Int, candidates.length + 1), Local(candidates[0])
        with when(count > 1 if plain else Bool(True)):
            top, rivals = Local(Real(float("-inf"))), Local(Int(0))
            with ir.span(0, count) as i:
                level = priority(candidates[i])
                rivals.value = select(level > top.value, Int(0), rivals.value)
                kept[rivals.value] = candidates[i]
                rivals.value += (level >= top.value).int()
                top.value = ir.maximum(level, top.value)
            winner.value = (self._race if self._keyed else self._by_share)(kept, rivals.value)
            self.header.halt_if(winner.value < 0, Status.WEIGHTS, kept[rivals.value - 1])
        return winner.value

    def _by_share(self, kept: Array[Int], count: Int) -> Int:
        """The rival whose share of the total weight holds one uniform; −1 if there is no weight."""
        sums, total, rank = Array(Real, kept.length), Local(Real(0)), Local(Int(0))
        with ir.span(0, count) as i:
            sums[i] = total.value = total.value + self._weight(kept[i])
        with when(count > 1):
            point = self.random.uniform() * total.value
            with ir.span(0, count - 1) as i:
                rank.value += (sums[i] <= point).int()
        return select(total.value > 0, kept[rank.value], -1)

    def _race(self, kept: Array[Int], count: Int) -> Int:
        """A race of exponentials, whose winner does not depend on the order of the rivals."""
        best, winner = Local(Real(float("inf"))), Local(Int(-1))
        with ir.span(0, count) as i:
            event, time = kept[i], Local(Real(1))
            with when(count > 1):
                self.random.turn_to(event * 2 + 1)
                time.value = self.random.exponential()
            finish = time.value / self._weight(event)
            winner.value = select(finish < best.value, event, winner.value)
            best.value = ir.minimum(finish, best.value)
        return winner.value

    def _weight(self, event: Int) -> Real:
        found = Local(Real(0))

        def evaluate(row: Row, rules: list[Rule]) -> None:
            weights = [rule.weight for rule in rules]
            found.value = self.checked(row, weights, Status.EVENT, event).value

        dispatch(event, self.rules.events, lambda rule: self.formulas.shape(rule.weight), evaluate)
        return found.value


def stream_names(model: Model) -> list[str]:
    """Event e draws lifetimes from stream 2e and all else from 2e + 1; then come start values."""
    names = [f"{use} {event.name}" for event in model.events for use in ("lifetime", "choice")]
    return names + [
        f"start {v.name}" for v in model.variables if isinstance(v.initial, Distribution)
    ]
