"""What a drawing shows, before anything has a position."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

from spn.errors import printable
from spn.model import Arc, Distribution, Event, Model, Variable, firing
from spn.model.display import show, show_distribution
from spn.model.expressions import INFINITY, ONE, ZERO, Const, Expr, reads
from spn.model.layout import ArcKey, Layout

Shape = Literal[
    "place",
    "variable",
    "exponential",
    "deterministic",
    "general",
    "immediate",
    "tangible",
    "vanishing",
    "dead",
    "text",
]
BARS = "exponential", "deterministic", "general", "immediate"
MOST_NODES, MOST_ARCS = 500, 1000
MOST_DOTS = 5
_LINE, _MOST_LINES, _MOST_EFFECTS = 26, 3, 6
_LARGEST = 400  # operators and operands in an expression that is worth spelling out


@dataclass(frozen=True)
class Node:
    shape: Shape
    label: tuple[str, ...] = ()  # beside the shape: the name, then notes in small type
    inside: tuple[str, ...] = ()
    dots: int = 0
    start: bool = False  # whether reading is best begun here
    name: str = ""  # in the model


@dataclass(frozen=True)
class Edge:
    tail: int
    head: int
    label: str = ""
    end: Literal["arrow", "circle", "none"] = "arrow"
    dashed: bool = False
    arc: ArcKey | None = None


@dataclass
class Graph:
    name: str
    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    layout: Layout = field(default_factory=Layout)  # the user's


def clipped(text: str, most: int = 40) -> str:
    """The end stays, since it often tells names apart."""
    text = printable(text)
    return text if len(text) <= most else f"{text[: most - 11]}…{text[-10:]}"


def net_graph(model: Model) -> Graph:
    """Places and variables in their order, then the events."""
    nodes = [node_of(each, model) for each in members(model)]
    return Graph(model.name, nodes, net_edges(model), model.layout)


def members(model: Model) -> list[Variable | Event]:
    """What the nodes of its net stand for."""
    return [*model.variables, *model.events]


def node_of(member: Variable | Event, model: Model) -> Node:
    if isinstance(member, Variable):
        return replace(_variable(member, model), name=member.name)
    notes = (line for note in _notes(member, model) for line in _wrapped(note))
    source = member.kind == "transition" and not member.inputs
    return Node(_bar(member), (clipped(member.name), *notes), start=source, name=member.name)


def net_edges(model: Model) -> list[Edge]:
    only_places = all(variable.kind == "place" for variable in model.variables)
    return [
        replace(edge, arc=_key(edge, event, model))
        for node, event in enumerate(model.events, len(model.variables))
        for edge in _edges(event, node, model, only_places)
    ]


def _key(edge: Edge, event: Event, model: Model) -> ArcKey:
    variable = model.variables[min(edge.tail, edge.head)].name
    if edge.tail > edge.head:
        return "outputs", variable, event.name
    return "inhibitors" if edge.end == "circle" else "inputs", variable, event.name


def _variable(variable: Variable, model: Model) -> Node:
    name, initial = clipped(variable.name), variable.initial
    if variable.kind == "place" and isinstance(initial, Const):
        count = int(initial.value)
        if count <= MOST_DOTS:
            return Node("place", (name,), dots=count, start=count > 0)
        if count < 10_000:
            return Node("place", (name,), (str(count),), start=True)
    if isinstance(initial, Distribution):
        value = f"~ {_law(initial, model)}"
    else:
        value = f"= {_value(initial, variable, model)}"
    if variable.kind == "place":
        return Node("place", (name, *_wrapped(value)), ("…",), start=True)
    choices = _wrapped(" | ".join(variable.values))
    lines = [f"{name} {value}"] if len(name + value) < _LINE else [name, *_wrapped(value)]
    return Node("variable", inside=(*lines, *choices))


def _bar(event: Event) -> Shape:
    if event.lifetime is None:
        return "immediate"
    if event.lifetime.rate is not None:
        return "exponential"
    return "deterministic" if event.lifetime.family == "deterministic" else "general"


def _notes(event: Event, model: Model) -> Iterator[str]:
    if event.lifetime and event.name not in model.untimed:
        yield _law(event.lifetime, model)
    if event.guard != ONE:
        yield f"when {_text(event.guard, model)}"
    if event.servers != ONE:
        yield f"servers {'∞' if event.servers == INFINITY else _text(event.servers, model)}"
    if event.memory != "enabling":
        yield f"memory {event.memory}"
    for clause, value in (("speed", event.speed), ("weight", event.weight)):
        if value != ONE:
            yield f"{clause} {_text(value, model)}"
    if event.priority != 1:
        yield f"priority {event.priority}"
    effects = []
    for number, case in enumerate(event.cases):
        targets = ((model.variables[index], value) for index, value in case.assignments)
        done = [f"{v.name} := {_value(value, v, model)}" for v, value in targets]
        if len(event.cases) == 1:
            effects += done
        elif done or not case.outputs:
            effects.append(f"{_case(event, number, model)}: {', '.join(done) or 'nothing'}")
    yield from effects[:_MOST_EFFECTS]
    if len(effects) > _MOST_EFFECTS:
        yield f"and {len(effects) - _MOST_EFFECTS} more"


def _edges(event: Event, node: int, model: Model, only_places: bool) -> Iterator[Edge]:
    def present(arcs: tuple[Arc, ...]) -> Iterator[tuple[int, str]]:
        for arc in arcs:
            if (count := arc.multiplicity) != ZERO:
                yield arc.place, "" if count == ONE else clipped(_text(count, model), _LINE)

    yield from (Edge(place, node, count) for place, count in present(event.inputs))
    yield from (Edge(place, node, count, "circle") for place, count in present(event.inhibitors))
    for number, case in enumerate(event.cases):
        chance = _case(event, number, model) if len(event.cases) > 1 else ""
        for place, count in present(case.outputs):
            times = f"×({count})" if " " in count else f"×{count}"
            yield Edge(node, place, f"{chance}: {times}" if chance and count else chance or count)
    written = {index for case in event.cases for index, _ in case.assignments}
    yield from (Edge(node, index) for index in sorted(written))
    if only_places and event.kind == "transition":
        return  # finding what it reads would take most of the time
    for index in sorted(reads(*firing.expressions(event)) - written):
        # A transition's guard over places is a label, as in other tools.
        if index >= 0 and (event.kind == "event" or model.variables[index].kind != "place"):
            yield Edge(index, node, dashed=True)


def _case(event: Event, number: int, model: Model) -> str:
    """Cases are numbered where their probabilities would not show which arcs go together."""
    alike = len({case.probability for case in event.cases}) < len(event.cases)
    several = any(len(case.outputs) + len(case.assignments) > 1 for case in event.cases)
    chance = clipped(_text(event.cases[number].probability, model), _LINE)
    return f"case {chance}" + f" ({number + 1})" * (alike and several)


def _value(value: Expr, variable: Variable, model: Model) -> str:
    named = isinstance(value, Const) and value.value in range(len(variable.values))
    return variable.show(value.value) if named and isinstance(value, Const) else _text(value, model)


def _text(expr: Expr, model: Model) -> str:
    return show(expr, model) if expr.size <= _LARGEST else "…"


def _law(law: Distribution, model: Model) -> str:
    text = show_distribution(law, model)
    for long, brief in (("exponential(", "exp("), ("deterministic(", "det(")):
        text = brief + text.removeprefix(long) if text.startswith(long) else text
    return text.replace(" = ", "\xa0=\xa0")  # a line does not break there


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(printable(text[:500]), _LINE, max_lines=_MOST_LINES, placeholder="…")
