"""When an event is feasible and what it does, as expressions.

The stepper, the kernel and the state-space explorer all evaluate these, so the rules stand once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import wraps

from spn.model.automaton import Arc, Case, Event, Variable
from spn.model.distributions import Distribution
from spn.model.expressions import (
    INFINITY,
    ONE,
    ZERO,
    Const,
    Expr,
    Op,
    Var,
    is_condition,
    op,
    require,
)
from spn.model.variates import Draw, Lookup, StandardVariate

LARGEST = 1e15  # of a token count or variable; floats count exactly to about nine times this
LONGEST_INSTANT = 10_000_000  # firings; more at one instant are taken to be a zero-time loop
ON_TIME = 1e-9  # of a period; a time so near to an instant of a calendar is that instant
_SLACK = 1e-9  # 0.1 * 30 is whole, and 0.1 + 0.2 + 0.7 is 1
_LESS, _LIMIT = Const(-1), Const(LARGEST)
_COUNTS = ("binomial", "poisson", "geometric", "pascal")


@dataclass(frozen=True)
class Change:
    """A variable's value after a firing.

    `step` is the difference, where that is a constant and nothing but overflow can go wrong.
    """

    variable: int
    value: Expr
    step: float | None = None


def _kept(rule: Callable[[Event], Expr]) -> Callable[[Event], Expr]:
    """Each step of an analysis asks again, so the answer stays with the event."""
    key = f"_{rule.__name__}"

    @wraps(rule)
    def kept(event: Event) -> Expr:
        found: Expr | None = vars(event).get(key)
        if found is None:
            vars(event)[key] = found = rule(event)
        return found

    return kept


@_kept
def degree(event: Event) -> Expr:
    """How many clocks `event` runs in a state: 0 outside Γ(x).

    Constant arcs are tested first, then the guard, then the other arcs, so that each may rely on
    those before it.
    """
    inputs, inhibitors = _present(event.inputs), _present(event.inhibitors)
    tests = [(arc, Var(arc.place) >= _count(arc)) for arc in inputs]
    tests += [(arc, _not_inhibited(arc)) for arc in inhibitors]
    enabled = op(
        "and",
        *(test for arc, test in tests if isinstance(arc.multiplicity, Const)),
        event.guard,
        *(test for arc, test in tests if not isinstance(arc.multiplicity, Const)),
    )
    if event.servers == ONE:
        return enabled
    limits = [_share(arc) for arc in inputs]
    if event.servers != INFINITY or not limits:
        limits.append(_natural(event.servers, "the number of servers"))
    clocks = op("min", *limits)
    if not any(isinstance(arc.multiplicity, Const) for arc in inputs):
        clocks = require(clocks < INFINITY, clocks, "'servers inf' has no input arc to limit it")
    return op("if", enabled, clocks > 0 if event.immediate else clocks, ZERO)


@_kept
def pace(event: Event) -> Expr:
    """How fast each clock of `event` runs down. An exponential clock holds a lifetime of mean 1
    and runs at its rate, which is how the rate follows the state."""
    speed = _amount(event.speed, "the speed")
    rate = event.lifetime.rate if event.lifetime else None
    if rate is None:
        return speed
    return rate if event.speed == ONE else rate * speed


def lifetime(event: Event) -> Expr:
    """What a new clock of a timed `event` is set to. A negative draw is to be repeated."""
    assert event.lifetime is not None
    if event.lifetime.rate is not None:
        return StandardVariate("exponential", 0)
    variate = event.lifetime.variate
    if event.lifetime.family == "deterministic":
        return _amount(variate, "the delay")
    return variate


def signed(event: Event) -> bool:
    """Whether a draw of `lifetime(event)` might be negative."""
    return bool(
        event.lifetime and event.lifetime.signed and event.lifetime.family != "deterministic"
    )


def tie(event: Event) -> float:
    """Another event ties with a clock of this one if they are apart by at most this share of its
    lifetime. So rounding decides no tie, and continuous lifetimes are left alone."""
    return 1e-13 if event.lifetime and event.lifetime.sampler.atoms else 0.0


def rate(event: Event) -> Expr:
    """The rate at which an exponential `event` fires in a state, over all its servers."""
    clocks = degree(event)
    total = pace(event) if is_condition(clocks) else clocks * pace(event)
    return op("if", clocks, total, ZERO)


def with_one_server(event: Event) -> Event:
    """An equivalent of a memoryless `event` that needs one clock, however many servers it has."""
    if not event.memoryless or event.servers == ONE:
        return event
    clocks = degree(event)
    return replace(event, guard=clocks > 0, servers=ONE, speed=clocks * event.speed)


def weight(event: Event) -> Expr:
    return _amount(event.weight, "the weight")


def probabilities(event: Event) -> list[Expr]:
    """The probability of each case. The first carries the check that they sum to 1."""
    if len(event.cases) == 1 and event.cases[0].probability == ONE:
        return [ONE]
    # 1 - 0.9 - 0.1 is a little below 0.
    shares = [
        op("max", require(p >= -_SLACK, p, "a case has the negative probability {}"), ZERO)
        for p in (case.probability for case in event.cases)
    ]
    total = op("+", *shares)
    checked = require(op("abs", total - 1) <= _SLACK, total, "the cases sum to {}, not to 1")
    return [shares[0] if checked is total else shares[0] + 0 * checked, *shares[1:]]


def changes(event: Event, case: Case, variables: Sequence[Variable]) -> list[Change]:
    """What `case` does to the state, in the order of the variables."""
    kept = vars(event).setdefault("_changes", {})
    own, found = kept.get(id(case), (None, ()))
    if own is not case or any(variables[change.variable] is not x for change, x in found):
        found = [(c, variables[c.variable]) for c in _changes(event, case, variables)]
        kept[id(case)] = case, found
    return [change for change, _ in found]


def _changes(event: Event, case: Case, variables: Sequence[Variable]) -> list[Change]:
    terms: dict[int, list[Expr]] = {}
    for arc in event.inputs:
        terms.setdefault(arc.place, []).append(_LESS if arc.multiplicity is ONE else -_count(arc))
    for arc in case.outputs:
        terms.setdefault(arc.place, []).append(_count(arc))
    found = {}
    for index, parts in terms.items():
        step = op("+", *parts) if parts[1:] else parts[0]
        if not isinstance(step, Const):
            found[index] = Change(index, _bounded(Var(index) + step, variables[index]))
        elif step.value:
            value: Expr = Op("+", (Var(index), step))
            value = _bounded(value, variables[index]) if step.value > 0 else value
            found[index] = Change(index, value, step.value)
    for index, value in case.assignments:
        variable = variables[index]
        free = variable.kind == "var" and not variable.values
        found[index] = Change(
            index, admissible(value, variable), _step(index, value) if free else None
        )
    return [found[index] for index in sorted(found)]


def controls(event: Event) -> list[Expr]:
    """All that decides when `event` fires, and which case it takes."""
    found = [degree(event), pace(event), weight(event), *probabilities(event)]
    return [*found, lifetime(event)] if event.lifetime else found


def expressions(event: Event) -> list[Expr]:
    """Its `controls`, and all that decides its effect but for constant steps."""
    found = controls(event)
    for case in event.cases:
        found += [arc.multiplicity for arc in case.outputs]
        found += [value for index, value in case.assignments if _step(index, value) is None]
    return found


def touched(event: Event, case: Case) -> list[int]:
    """The variables that `case` takes from, adds to or assigns."""
    places = {arc.place for arc in (*event.inputs, *case.outputs)}
    return sorted(places | {index for index, _ in case.assignments})


def turnover(event: Event, case: Case, variable: int) -> tuple[Expr, Expr]:
    """How many tokens `case` takes from `variable`, and how many it then puts there."""
    for index, value in case.assignments:
        if index == variable:
            return op("max", Var(index) - value, ZERO), op("max", value - Var(index), ZERO)
    taken, put = (
        op("+", ZERO, *(_count(arc) for arc in arcs if arc.place == variable))
        for arcs in (event.inputs, case.outputs)
    )
    return taken, put


def start_value(variable: Variable) -> Expr:
    """The value of `variable` at time 0; a random expression under p₀."""
    initial = variable.initial
    value = initial.variate if isinstance(initial, Distribution) else initial
    if variable.kind == "random":
        return require(op("abs", value) < INFINITY, value, "the value {} is not finite")
    return admissible(value, variable)


def admissible(value: Expr, variable: Variable) -> Expr:
    """`value`, checked to be one that `variable` can hold."""
    name = variable.name
    if isinstance(value, Const) and value.value in (0, 1) and len(variable.values) != 1:
        return value
    if variable.kind == "real":
        return require(op("abs", value) < INFINITY, value, f"'{name}' would be {{}}")
    value = whole(value, f"'{name}' would be {{}}, which is not a whole number")
    if variable.values:
        named = (value >= 0) & (value < len(variable.values))
        return require(named, value, f"'{name}' would be {{}}, which is none of its named values")
    if variable.kind == "place":
        value = require(value >= 0, value, f"'{name}' would hold {{}} tokens")
    return _bounded(value, variable)


def _bounded(value: Expr, variable: Variable) -> Expr:
    what = "token overflow" if variable.kind == "place" else "overflow"
    complaint = f"{what}: '{variable.name}' would be {{}}, and the limit is {LARGEST:g}"
    return require(op("abs", value) <= _LIMIT, value, complaint)


def whole(value: Expr, complaint: str) -> Expr:
    """`value`, checked to be a whole number, and rid of its rounding errors."""
    if _surely_whole(value):
        return value
    nearest = op("floor", value + 0.5)
    close = op("=", value, nearest) | (op("abs", value - nearest) <= _SLACK)
    return op("floor", require(close, value, complaint) + 0.5)


def _surely_whole(expr: Expr) -> bool:
    closed = {"+", "-", "*", "neg", "min", "max", "abs", "if"}
    if isinstance(expr, Op) and not is_condition(expr) and expr.name not in ("floor", "ceil"):
        return expr.name in closed and all(map(_surely_whole, expr.args))
    if isinstance(expr, Const):
        return expr.value.is_integer()
    if isinstance(expr, Draw):
        return expr.law.family in _COUNTS or _surely_whole(expr.args[0])
    if isinstance(expr, Lookup):
        return all(value.is_integer() for value in expr.table.values)
    return isinstance(expr, Op) or (isinstance(expr, Var) and expr.whole)


def _amount(value: Expr, what: str) -> Expr:
    if isinstance(value, Const) and 0 <= value.value < INFINITY.value:
        return value
    return require(
        (value >= 0) & (value < INFINITY), value, f"{what} is {{}}, and must be 0 or more"
    )


def _natural(value: Expr, what: str) -> Expr:
    value = whole(value, f"{what} is {{}}, which is not a whole number")
    return require(value >= 0, value, f"{what} is {{}}, and must be 0 or more")


def _count(arc: Arc) -> Expr:
    return ONE if arc.multiplicity == ONE else _natural(arc.multiplicity, "a multiplicity")


def _present(arcs: Sequence[Arc]) -> list[Arc]:
    return [arc for arc in arcs if arc.multiplicity != ZERO]


def _not_inhibited(arc: Arc) -> Expr:
    return op("=", _count(arc), ZERO) | (Var(arc.place) < _count(arc))


def _share(arc: Arc) -> Expr:
    if arc.multiplicity == ONE:
        return Var(arc.place)
    return op("if", _count(arc) > 0, op("floor", Var(arc.place) / _count(arc)), INFINITY)


def _step(index: int, value: Expr) -> float | None:
    if isinstance(value, Op) and value.name in "+-" and len(value.args) == 2:
        left, right = value.args
        if value.name == "+" and isinstance(left, Const):
            left, right = right, left
        if left == Var(index) and isinstance(right, Const) and _surely_whole(right) and right.value:
            return right.value if value.name == "+" else -right.value
    return None
