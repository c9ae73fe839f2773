"""What the page needs of a picture: its SVG, and what each node and arc is and where it is from."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from spn.editor import edits, positions
from spn.editor.folding import Folded
from spn.editor.outline import Outline, Tokens, spelled, split
from spn.errors import Position
from spn.language import syntax
from spn.language.scopes import declarations
from spn.model import Event, Model, Variable
from spn.model.expressions import Const
from spn.report.drawing.formats import svg_element
from spn.report.drawing.geometry import Box
from spn.report.drawing.graph import members
from spn.report.drawing.marks import Mark, edge_marks, node_marks
from spn.report.drawing.positions import PlacedEdge, PlacedNode

Data = dict[str, Any]
Spot = tuple[int, int, int]  # in the text: a line, a column, and the last line
_PADDING = 14 + 12j  # of a frame


def picture(
    outline: Outline,
    model: Model,
    folded: Folded,
    scale: float,
    nodes: Sequence[PlacedNode],
    edges: Sequence[PlacedEdge],
) -> Data:
    every, spots, layout = members(model), _Spots(outline, model), folded.graph.layout
    described = []
    for placed, key, groups, inside in zip(
        nodes, folded.ids, folded.groups, folded.members, strict=True
    ):
        data: Data = {"id": key, "name": key[2:], "kind": "group", "groups": groups}
        if not key.startswith("g:"):
            data |= _details(outline, every[inside[0]])
        if data["kind"] == "place":  # the page draws the tokens, since the game moves them
            placed = replace(placed, node=replace(placed.node, dots=0, inside=()))
        found = dict.fromkeys(spot for n in inside for spot in spots.of(every[n], key[0] == "g"))
        described.append(
            data
            | {
                "box": _box(placed.box),
                "label": _box(placed.label),
                "spots": list(found),
                "svg": _drawn(placed),
            }
        )
    arcs = []
    for route in edges:
        edge = route.edge
        written = edge.arc and not edge.dashed and edits.find_arc(outline, edge.arc)
        bends = layout.bends.get(edge.arc, ()) if edge.arc else ()
        arcs.append(
            {
                "tail": folded.ids[edge.tail],
                "head": folded.ids[edge.head],
                "key": edge.arc,
                "bends": [[scale * p.real, scale * p.imag] for p in bends],
                "multiplicity": spelled(written.multiplicity) or "1" if written else None,
                "svg": _drawn(replace(route, points=tuple(route.points))),
            }
        )
    points = [p for group in (nodes, edges) for each in group for p in each.outline()]
    return {
        "nodes": described,
        "arcs": arcs,
        "frames": list(_frames(folded, nodes)),
        "box": _box(Box.around(points)) if points else None,
    }


def tree_picture(outline: Outline, model: Model) -> Data | None:
    """The fault tree, if the model is one, and the line of each name."""
    from spn.report.drawing.trees.gates import fault_tree
    from spn.report.drawing.trees.picture import TreePicture

    if not (tops := fault_tree(model)):
        return None
    scene = TreePicture(model.name, tops).scene
    named = (each for top in outline.tree.statements for each in declarations(top))
    lines = {
        each.name.word: each.position.line
        for each in named
        if isinstance(each, syntax.Let | syntax.Part) and each.position
    }
    box = _box(Box(scene.size / 2, scene.size))
    return {
        "nodes": [],
        "arcs": [],
        "frames": [],
        "box": box,
        "tree": _svg(scene.marks),
        "lines": lines,
    }


def _details(outline: Outline, member: Variable | Event) -> Data:
    """`fields` are what the mouse may change, as the text spells it."""
    if isinstance(member, Event):
        if not (transition := outline.transitions.get(member.name)):
            return {"kind": member.kind}
        fields = {keyword: spelled(transition.clause(keyword)[1:]) for keyword in edits.CLAUSES}
        lifetime = spelled(transition.clause("after")[1:]) or "immediate"
        return {"kind": member.kind, "fields": fields | {"lifetime": lifetime}}
    if member.kind != "place":
        return {"kind": "variable"}
    data: Data = {"kind": "place", "tokens": "…"}
    if isinstance(member.initial, Const):
        data["tokens"] = member.show(member.initial.value)
    if place := outline.places.get(member.name):
        data["fields"] = {"tokens": spelled(place.tokens[len(split(place.tokens, "=")[0]) + 1 :])}
    return data


class _Spots:
    """Where the text speaks of a node: its declaration, that of its part, and its layout."""

    def __init__(self, outline: Outline, model: Model) -> None:
        self.outline = outline
        named = (each for top in outline.tree.statements for each in declarations(top))
        self.parts = {x.name.word: x.position for x in named if isinstance(x, syntax.Part)}
        self.imports = [_spot(each.tokens) for each in outline.of_kind("import")]
        entries = zip(positions.meanings(outline, model), outline.entries, strict=True)
        self.entries = {key: _spot(tokens) for key, (_, tokens) in entries}

    def of(self, member: Variable | Event, folded: bool) -> list[Spot]:
        event = isinstance(member, Event)
        part = self.parts.get(member.name.partition(".")[0].partition("[")[0])
        found = [*self._own(member.position), *self._own(part if "." in member.name else None)]
        if event and (transition := self.outline.transitions.get(member.name)):
            found = [_spot(transition.statement.tokens[1:])]
        if folded:
            return found[::-1] or self.imports[:1]
        entry = self.entries.get(("event" if event else "variable", member.name))
        return [*(found or self.imports[:1]), *filter(None, [entry])]

    def _own(self, where: Position | None) -> list[Spot]:
        here = where and where.file == self.outline.file and where.line
        return [(where.line, where.column, where.line)] if where and here else []


def _spot(tokens: Tokens) -> Spot:
    return tokens[0].line, tokens[0].position.column, tokens[-1].line


def _frames(folded: Folded, nodes: Sequence[PlacedNode]) -> Iterator[Data]:
    """Around each open part that has no other node among its own."""
    inside: dict[str, list[int]] = {}
    for number, groups in enumerate(folded.groups):
        if groups and not groups[-1].endswith("…]"):
            inside.setdefault(groups[-1], []).append(number)
    sizes = Counter(group for groups in folded.groups for group in groups)
    centres = np.array([node.box.centre for node in nodes])
    for group, numbers in inside.items():
        box = Box.around(point for n in numbers for point in nodes[n].outline())
        box, gap = Box(box.centre, box.size + _PADDING), centres - box.centre
        held = (abs(gap.real) < box.size.real / 2) & (abs(gap.imag) < box.size.imag / 2)
        if held.sum() == len(numbers) == sizes[group]:
            yield {"group": group, "box": _box(box)}


def _box(box: Box) -> list[float]:
    """Its centre, and its size."""
    return [round(x, 1) for x in (box.centre.real, box.centre.imag, box.size.real, box.size.imag)]


@lru_cache(maxsize=4096)  # an edit leaves most as they were
def _drawn(placed: PlacedNode | PlacedEdge) -> str:
    return _svg(node_marks(placed) if isinstance(placed, PlacedNode) else edge_marks(placed))


def _svg(marks: Iterable[Mark]) -> str:
    return "".join(map(svg_element, marks))
