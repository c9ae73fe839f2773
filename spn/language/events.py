"""Lowers transitions and events. Each rule of `spn.model.firing` that the state has no say in is
tried here, so that its fault has a position and is met before the run."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from spn.errors import Position
from spn.language import limits, syntax
from spn.language.evaluation import Evaluator
from spn.language.scopes import Entry, Env, Fault, NoValue
from spn.model import Arc, Case, Distribution, Event, Variable, distribution, firing
from spn.model.expressions import (
    INFINITY,
    ONE,
    ZERO,
    Const,
    Expr,
    Undefined,
    as_condition,
    evaluate,
    op,
)


def checked(rule: Expr, where: Position | None) -> Const:
    """The value of a rule over constants."""
    try:
        return Const(evaluate(rule))
    except Undefined as error:
        raise NoValue(where, *error.args) from None


def blank(entry: Entry) -> Variable:
    """The variable that `entry` declares, without its start value."""
    kind: Any = entry.kind
    return Variable(entry.name, kind, ZERO, getattr(entry.node, "values", ()), entry.node.position)


def lower_event(evaluator: Evaluator, entry: Entry) -> Event | None:
    """The flat event; or `None`, with the fault of each of its clauses reported."""
    node: syntax.Transition = entry.node
    fields: dict[str, Any] = {}
    for name, lower in _CLAUSES.items():
        if written := getattr(node, name):
            try:
                fields[name] = lower(evaluator, written, entry.env)
            except Fault as fault:
                infeasible = ZERO in (fields.get("guard"), fields.get("servers"))
                if infeasible and isinstance(fault, NoValue) and name in _STAND_INS:
                    fields[name] = _STAND_INS[name]
                else:
                    fields[name] = None
                    evaluator.report(fault.problem, node.position)
    if any(value is None for value in fields.values()):
        return None
    fields.setdefault("lifetime", None)
    memory = node.memory or "enabling"
    event = Event(entry.name, memory=memory, kind=node.kind, position=node.position, **fields)
    if event.servers == INFINITY and all(arc.multiplicity == ZERO for arc in event.inputs):
        hint = "Give a number or an expression, as in servers 3 or servers x."
        where = node.servers.position if node.servers else None
        raise Fault(where, "'servers inf' needs an input arc to limit it", hint)
    return event


def _arcs(evaluator: Evaluator, arcs: Sequence[syntax.Arc], env: Env) -> tuple[Arc, ...]:
    """`A + A` is `2*A`."""
    counts: dict[int, list[Expr]] = {}
    for arc in _inhibitors(evaluator, arcs, env):
        counts.setdefault(arc.place, []).append(arc.multiplicity)
    return tuple([Arc(place, op("+", *terms)) for place, terms in counts.items()])


def _inhibitors(evaluator: Evaluator, arcs: Sequence[syntax.Arc], env: Env) -> tuple[Arc, ...]:
    lowered = [evaluator.attempt(arc.position, _arc, evaluator, arc, env) for arc in arcs]
    return tuple([arc for arc in lowered if arc is not None])


def _arc(evaluator: Evaluator, arc: syntax.Arc, env: Env) -> Arc:
    place = evaluator.variable(arc.place, env, "place").index
    if arc.multiplicity is None:
        return Arc(place)
    count, where = evaluator.number(arc.multiplicity, env), arc.multiplicity.position
    if isinstance(count, Const):
        if count.value > firing.LARGEST:
            raise Fault(where, f"a multiplicity is {count.value:g}, and the limit is 1e+15")
        count = checked(_tokens_taken(count), where)
    return Arc(place, count)


@lru_cache(maxsize=64)
def _tokens_taken(multiplicity: Const) -> Expr:
    return firing.turnover(Event("", None, (Arc(0, multiplicity),)), Case(), 0)[0]


def _cases(evaluator: Evaluator, nodes: Sequence[syntax.Case], env: Env) -> tuple[Case, ...]:
    cases = tuple([_case(evaluator, node, env) for node in nodes])
    written = [node.probability for node in nodes if node.probability is not None]
    if written or len(cases) > 1:
        shares = firing.probabilities(Event("", None, cases=cases))
        constant = [isinstance(case.probability, Const) for case in cases]
        for i in reversed(range(not all(constant), len(cases))):  # the first checks the sum
            probability = nodes[i].probability
            if constant[i]:
                checked(shares[i], probability.position if probability else None)
    return cases


def _case(evaluator: Evaluator, node: syntax.Case, env: Env) -> Case:
    assignments: dict[int, Expr] = {}
    for name, written in node.assignments:
        target = evaluator.variable(name, env, "var", "place")
        if target.index in assignments:
            hint = "Assignments are simultaneous, so each variable can have only one."
            raise Fault(name.position, f"'{target.name}' is assigned twice", hint)
        variable = blank(target)
        value = evaluator.number(written, env, variable.values)
        if isinstance(value, Const):
            value = checked(firing.admissible(value, variable), written.position)
        assignments[target.index] = value
    probability = ONE if node.probability is None else evaluator.number(node.probability, env)
    return Case(probability, _arcs(evaluator, node.outputs, env), tuple(assignments.items()))


def _lifetime(evaluator: Evaluator, node: syntax.Expression, env: Env) -> Distribution:
    lifetime = evaluator.distribution(node, env)
    delay = lifetime.variate
    if isinstance(delay, Const) and delay.value < 0:
        raise NoValue(node.position, f"the delay is {delay.value:.12g}, and must be 0 or more")
    return lifetime


def _guard(evaluator: Evaluator, node: syntax.Expression, env: Env) -> Expr:
    return as_condition(evaluator.number(node, env))


def _servers(evaluator: Evaluator, node: syntax.Expression, env: Env) -> Expr:
    if (
        isinstance(node, syntax.Name)
        and node == syntax.Name(node.word)
        and node.word.lower() == "inf"
    ):
        return INFINITY  # even if the model has an `inf` of its own
    servers = evaluator.number(node, env)
    if isinstance(servers, Const) and servers != INFINITY:
        checked(firing.degree(Event("", None, servers=servers)), node.position)
    return servers


def _speed(evaluator: Evaluator, node: syntax.Expression, env: Env) -> Expr:
    speed = evaluator.number(node, env)
    if isinstance(speed, Const):
        checked(firing.pace(Event("", None, speed=speed)), node.position)
    return speed


def _weight(evaluator: Evaluator, node: syntax.Expression, env: Env) -> Expr:
    weight = evaluator.number(node, env)
    if isinstance(weight, Const):
        checked(firing.weight(Event("", None, weight=weight)), node.position)
    return weight


def _priority(evaluator: Evaluator, node: syntax.Expression, env: Env) -> int:
    priority = evaluator.whole(node, env, "a priority")
    if abs(priority) > limits.PRIORITY:
        raise Fault(
            node.position, f"a priority is {priority:,}, and the limit is {limits.PRIORITY:,}"
        )
    return priority


_CLAUSES: dict[str, Any] = {
    "inputs": _arcs,
    "inhibitors": _inhibitors,
    "guard": _guard,
    "servers": _servers,
    "cases": _cases,
    "lifetime": _lifetime,
    "speed": _speed,
    "priority": _priority,
    "weight": _weight,
}
# An event that the parameters switch off never evaluates these, so they need not have a value.
_STAND_INS = {
    "cases": (Case(),),
    "lifetime": distribution("exponential", rate=0),
    "speed": ONE,
    "weight": ONE,
}
