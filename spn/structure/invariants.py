"""What the arcs alone say about a model."""

from collections.abc import Collection, Sequence

from spn.model import Event, Model, firing
from spn.model.expressions import ZERO, Const
from spn.structure import linear
from spn.structure.linear import Vector
from spn.structure.untimed import Move

_BUDGET = 1_500_000


def place_invariants(model: Model, moves: Sequence[Move]) -> tuple[list[Vector], bool]:
    """The minimal weighted sums of variables that no firing changes, and whether that is all."""
    columns = linear.incidence(changes for move in moves for _, changes in move.cases)
    rows = linear.transposed(columns, len(model.variables))
    counting = (i for i, v in enumerate(model.variables) if v.whole and not v.values)
    return linear.flows({i: rows[i] for i in counting}, signed=False, budget=_BUDGET)


def most_tokens(model: Model) -> dict[int, float]:
    """A bound for each place that an invariant gives one, as far as a short search finds."""
    variables = model.variables
    outcomes = (firing.changes(e, case, variables) for e in model.events for case in e.cases)
    rows = linear.transposed(linear.incidence(outcomes), len(variables))
    starts = {
        i: variable.initial.value
        for i, variable in enumerate(variables)
        if variable.kind == "place" and isinstance(variable.initial, Const)
    }
    found: dict[int, float] = {}
    for flow in linear.flows({i: rows[i] for i in starts}, signed=False, budget=_BUDGET // 30)[0]:
        total = sum(weight * starts[i] for i, weight in flow.items())
        for i, weight in flow.items():
            found[i] = min(found.get(i, total), total // weight)
    return found


def transition_invariants(moves: Sequence[Move]) -> tuple[list[dict[str, int]], bool]:
    """The minimal collections of firings that together change nothing, and whether that is all.

    Firings whose effect depends on the state take no part.
    """
    names: list[str] = []
    rows: dict[int, Vector] = {}
    for move in moves:
        for number, (_, changes) in enumerate(move.cases, 1):
            if all(change.step for change in changes):
                rows[len(names)] = {c.variable: int(c.step or 0) for c in changes}
                names.append(move.event.name + f" (case {number})" * (len(move.cases) > 1))
    found, complete = linear.flows(rows, signed=False, budget=_BUDGET)
    return [{names[row]: count for row, count in flow.items()} for flow in found], complete


def takes_no_time(event: Event) -> bool:
    return event.lifetime is None or event.lifetime.variate == ZERO


def feeding_cycles(moves: Sequence[Move], live: Collection[int]) -> list[list[int]]:
    """Groups of `live` events that take no time and may keep one another in tokens.

    Any other such event uses up a place that is not refilled, so it cannot fire for ever.
    """
    instant = [e for e in live if takes_no_time(moves[e].event)]
    if not instant:
        return []
    import networkx as nx

    graph: nx.DiGraph[int] = nx.DiGraph()  # events, and places as negative numbers
    for e in instant:
        inputs = {arc.place for arc in moves[e].event.inputs}
        for _, changes in moves[e].cases:
            used = [c.variable for c in changes if c.variable in inputs and (c.step or 0) < 0]
            graph.add_edges_from([(~place, e) for place in used] or [(e, e)])
            graph.add_edges_from((e, ~c.variable) for c in changes if (c.step or 1) > 0)
    parts = (p for p in nx.strongly_connected_components(graph) if graph.subgraph(p).size())
    return sorted(sorted(node for node in part if node >= 0) for part in parts)
