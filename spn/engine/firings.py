"""What the code for each firing holds. The commonest shapes have their tasks written out in line,
as far as that is cheap to compile; the others go through lists of tasks."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from spn import deadline
from spn.engine.core import Core
from spn.engine.rules import Rule
from spn.engine.tasks import Plan, Step, Stretch, Task
from spn.engine.ways import directions, ways
from spn.model import firing
from spn.model.expressions import Const, Expr

_INLINE_COST = 120  # of all tasks that are written out in line
_FEW_SIZES = 8


@dataclass(frozen=True)
class Firing:
    rule: Rule
    steps: Sequence[Task | Stretch]
    flows: Sequence[Sequence[tuple[int, Expr, Expr]]]  # per case: place, tokens taken, tokens put
    effect: Hashable  # the shape of all but the steps

    def shape(self) -> Hashable:
        return self.effect, *(
            step.kind() if isinstance(step, Task) else None for step in self.steps
        )

    def cost(self) -> int:
        return sum(step.cost for step in self.steps if isinstance(step, Task))


def firings(
    core: Core, plan: Plan, flows: Sequence[int], spent: bool, directed: bool
) -> list[Firing]:
    """With `spent`, a timed event that fires needs its task whatever that reads. With `directed`,
    the schedule can make use of `Rule.ways`."""
    planner = _Planner(core, plan, flows, directed)
    rules, first = core.rules.events, len(core.rules.cells)
    steps = [plan.after(x.written, first + x.index, spent and not x.event.immediate) for x in rules]
    if _mostly_cells(plan, steps):
        return list(map(planner.firing, rules, map(plan.gathered, steps)))
    found = list(map(planner.firing, rules, steps))
    if sum(x.cost() for x in {x.shape(): x for x in found}.values()) <= _INLINE_COST:
        return found
    groups: dict[Hashable, list[int]] = {}
    for e, item in enumerate(found):
        cells = sum(isinstance(step, Task) and step.writes is not None for step in item.steps)
        found[e] = replace(item, steps=[*plan.gathered(steps[e][:cells]), *item.steps[cells:]])
        groups.setdefault(found[e].shape(), []).append(e)
    left = _INLINE_COST
    for group in sorted(groups.values(), key=len, reverse=True):
        left -= found[group[0]].cost()
        for e in group if left < 0 else ():
            found[e] = replace(found[e], steps=plan.gathered(steps[e]))
    return found


def _mostly_cells(plan: Plan, steps: Sequence[Sequence[Step]]) -> bool:
    """Whether most of the work is on cells, whose number varies from firing to firing.
    That must go through lists, and then it hardly pays to write the rest out."""
    tasks = [[plan.tasks[step] for step in each if isinstance(step, int)] for each in steps]
    cells = [sum(task.writes is not None for task in each) for each in tasks]
    return len(set(cells)) > _FEW_SIZES and 2 * sum(cells) > sum(map(len, tasks))


class _Planner:
    def __init__(self, core: Core, plan: Plan, flows: Sequence[int], directed: bool) -> None:
        self._shape, self._tasks, self._directed = core.formulas.shape, plan.tasks, directed
        self._ranks = {place: rank for rank, place in enumerate(flows)}
        self._cells = core.rules.cells.keys() - core.rules.gates  # a gate wakes its own readers

    def firing(self, rule: Rule, steps: Sequence[Step]) -> Firing:
        deadline.check()
        event, ranks, shape = rule.event, self._ranks, self._shape
        moved = directions(change for case in rule.changes for change in case)

        def narrowed(task: Task) -> Task:
            other = task.item
            if not isinstance(other, Rule):
                return task
            if not (other.event.immediate or (self._directed and isinstance(other.pace, Const))):
                return task
            known = ways(other.degree, moved, self._cells, other is rule)
            cost = task.cost if known.start else 1
            return Task(task.run, replace(other, ways=known), (task.shape, known), (), cost=cost)

        flows = [
            [
                (ranks[p], *firing.turnover(event, case, p))
                for p in (firing.touched(event, case) if ranks else ())
                if p in ranks
            ]
            for case in event.cases
        ]
        effect = (
            tuple(map(shape, rule.probabilities)),
            tuple(tuple(None if c.step else shape(c.value) for c in case) for case in rule.changes),
            tuple(tuple((shape(taken), shape(put)) for _, taken, put in case) for case in flows),
        )
        tasks = [narrowed(self._tasks[step]) if isinstance(step, int) else step for step in steps]
        return Firing(rule, tasks, flows, effect)
