"""Where the nodes stand that the text's layout leaves out: as far as can be, where they stood.

Searching afresh at each key would be slow, and would make the picture jump.
"""

from collections.abc import Sequence
from dataclasses import replace

from spn.editor.folding import Folded
from spn.model import Model
from spn.model.layout import Layout
from spn.report.drawing.completion import (
    centre_of,
    completed,
    connected_parts,
    neighbours_of,
    table_of,
)
from spn.report.drawing.geometry import Box
from spn.report.drawing.graph import Graph
from spn.report.drawing.layout import EFFORT

_FIRST, _WHILE_TYPING = EFFORT // 5, EFFORT // 25
_SMALL = 24  # nodes, which are quick to lay out again when an arc is typed
_GAP = 110


class Arrangement:
    def __init__(self) -> None:
        self._own = Layout()  # only what was found here, so that undoing a move moves back
        self._last: Folded | None = None
        self._effort = _FIRST

    def forget(self, thorough: bool = False) -> None:
        self._own, self._last, self._effort = Layout(), None, EFFORT if thorough else _FIRST

    def put(self, box: str, centre: complex) -> None:
        self._own.variables[box] = centre

    def complete(self, folded: Folded, model: Model, steady: bool) -> Layout:
        """A centre for each node. With `steady`, none moves, however small the net."""
        graph, given = folded.graph, _given(folded, model)
        self._recall(folded, afresh=not (steady or given.variables or given.events))
        known, fixed = Layout(), set[int]()
        for number, node in enumerate(graph.nodes):
            if (centre := centre_of(node, given)) is not None:
                fixed.add(number)
            elif (centre := centre_of(node, self._own)) is None:
                continue
            table_of(node, known)[node.name] = centre
        for edge in graph.edges:
            source = (
                given if edge.arc in given.bends or {edge.tail, edge.head} & fixed else self._own
            )
            if edge.arc and edge.arc in source.bends:
                known.bends[edge.arc] = source.bends[edge.arc]
        layout = _filled(replace(graph, layout=known), self._effort)
        own = Layout(bends={**self._own.bends})
        for number, node in enumerate(graph.nodes):
            if (centre := centre_of(node, self._own if number in fixed else layout)) is not None:
                table_of(node, own)[node.name] = centre
        own.bends.update({k: x for k, x in layout.bends.items() if k not in known.bends})
        self._own, self._last, self._effort = own, folded, _WHILE_TYPING
        return layout

    def _recall(self, folded: Folded, afresh: bool) -> None:
        if (last := self._last) is None:
            return
        old, new = last.graph, folded.graph
        if _structure(old) != _structure(new):
            kept = len(set(last.ids) & set(folded.ids))
            if (afresh and len(new.nodes) <= _SMALL) or 2 * kept < len(new.nodes):
                self._own = Layout()
        elif set(last.ids) != set(folded.ids):  # a name has changed
            before, self._own = self._own, Layout()
            for was, node in zip(old.nodes, new.nodes, strict=True):
                if (centre := centre_of(was, before)) is not None:
                    table_of(node, self._own)[node.name] = centre
            for a, b in zip(old.edges, new.edges, strict=True):
                if a.arc and b.arc and a.arc in before.bends:
                    self._own.bends[b.arc] = before.bends[a.arc]


def centres_of(model: Model, numbers: Sequence[int]) -> list[complex | None]:
    """Where the text puts these members of the model."""
    count, layout = len(model.variables), model.layout
    return [
        layout.variables.get(model.variables[n].name)
        if n < count
        else layout.events.get(model.events[n - count].name)
        for n in numbers
    ]


def subgraph(graph: Graph, numbers: Sequence[int]) -> Graph:
    new = {old: number for number, old in enumerate(numbers)}
    inner = (edge for edge in graph.edges if edge.tail in new and edge.head in new)
    edges = [replace(edge, tail=new[edge.tail], head=new[edge.head]) for edge in inner]
    return Graph(graph.name, [graph.nodes[n] for n in numbers], edges, graph.layout)


def _structure(graph: Graph) -> object:
    return len(graph.nodes), [(edge.tail, edge.head) for edge in graph.edges]


def _given(folded: Folded, model: Model) -> Layout:
    """The text's layout. A box stands in the middle of what it holds."""
    layout = replace(model.layout, variables=dict(model.layout.variables))
    for key, inside in zip(folded.ids, folded.members, strict=True):
        if key.startswith("g:"):
            centres = [centre for centre in centres_of(model, inside) if centre is not None]
            if len(centres) == len(inside):
                layout.variables[key] = Box.around(centres).centre
    return layout


def _filled(graph: Graph, effort: int) -> Layout:
    """Connected parts of which nothing has a position yet are laid out apart, below the rest."""
    old, new = list[int](), list[int]()
    for part in connected_parts(neighbours_of(graph)):
        placed = any(centre_of(graph.nodes[n], graph.layout) is not None for n in part)
        (old if placed else new).extend(part)
    layout = completed(subgraph(graph, sorted(old)), effort)
    if new:
        fresh = completed(replace(subgraph(graph, sorted(new)), layout=Layout()), effort)
        shift = 0j
        if taken := [*layout.variables.values(), *layout.events.values()]:
            above, box = (
                Box.around(taken),
                Box.around([*fresh.variables.values(), *fresh.events.values()]),
            )
            shift = above.corners[0] + 1j * (above.size.imag + _GAP) - box.corners[0]
        layout.variables.update({name: p + shift for name, p in fresh.variables.items()})
        layout.events.update({name: p + shift for name, p in fresh.events.items()})
        for key, points in fresh.bends.items():
            layout.bends.setdefault(key, [point + shift for point in points])
    return layout
