"""What each gesture in the picture does to the text. None leaves a right text wrong.

A gesture is a function of the picture as shown and of the page's arguments. It returns the new
text, and the node to select.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

from spn.editor import edits, positions
from spn.editor.arrangement import centres_of, subgraph
from spn.editor.document import Document, Shown, Wishes
from spn.editor.outline import Outline, refusal
from spn.editor.renaming import rename, same_but_for_names
from spn.errors import ModelError, UsageError
from spn.model.layout import ArcKey, Layout
from spn.report.drawing.completion import centre_of, completed, table_of
from spn.report.drawing.geometry import Box
from spn.report.drawing.graph import members, net_graph

_MOST_PINNED = 300  # nodes whose positions one gesture writes without being asked
_MEASURES = {
    "probability": ("P_", "P{{#{} > 0}}"),
    "mean": ("E_", "E{{#{}}}"),
    "throughput": ("X_", "throughput{{{}}}"),
}
Point = Sequence[float]


class Gestures:
    """Each public method is one. `selected` is the node that it made or renamed."""

    def __init__(self, document: Document, shown: Shown, wishes: Wishes) -> None:
        self._document, self._wishes = document, wishes
        self._outline, self._model, self._folded = shown.outline, shown.model, shown.folded
        self._scale = (shown.placed and document.scale) or 1
        self.selected: str | None = None

    def add(self, kind: str, at: Point) -> Outline:
        layout, place = self._pins(), kind == "place"
        name = edits.unused("P" if place else "T", self._taken())
        (layout.variables if place else layout.events)[name] = self._point(at)
        self.selected = f"{'v' if place else 'e'}:{name}"
        if place:
            return self._placed(edits.add_place(self._outline, name), layout)
        return self._placed(edits.add_transition(self._outline, name, kind == "immediate"), layout)

    def connect(self, tail: str, head: str, inhibitor: bool = False) -> Outline:
        if {tail[0], head[0]} != {"v", "e"}:
            raise refusal("an arc joins a place and a transition")
        place, event = (tail[2:], head[2:]) if tail[0] == "v" else (head[2:], tail[2:])
        side = "inhibitors" if inhibitor else "inputs" if tail[0] == "v" else "outputs"
        return edits.add_arc(self._outline, _key([side, place, event]))

    def move(self, nodes: Sequence[str], by: Point) -> Outline:
        """An arc keeps the bends that the text gives it, which move along if both its ends do."""
        graph, shift, layout = self._folded.graph, self._point(by), self._pins()
        if not set(nodes) <= set(self._folded.ids):
            raise refusal("that node has left the text")
        moved = {self._folded.ids.index(key) for key in nodes}
        for number in sorted(moved):
            node = graph.nodes[number]
            centre = (centre_of(node, graph.layout) or 0j) + shift
            if self._folded.ids[number].startswith("g:"):
                self._move_box(number, centre, layout)
            else:
                table_of(node, layout)[node.name] = centre
        for edge in graph.edges:
            if edge.arc and {edge.tail, edge.head} <= moved:
                layout.bends[edge.arc] = [p + shift for p in graph.layout.bends.get(edge.arc, ())]
            elif edge.arc and {edge.tail, edge.head} & moved:
                layout.bends.pop(edge.arc, None)
        return self._placed(self._outline, layout)

    def bend(self, arc: Sequence[str], points: Sequence[Point]) -> Outline:
        layout = self._pins()
        layout.bends[_key(arc)] = [self._point(point) for point in points]
        return self._placed(self._outline, layout)

    def arrange(self) -> Outline:
        self._document.arrangement.forget(thorough=True)
        return positions.erase(self._outline, self._model, lambda _: True)

    def change(self, node: str, field: str, value: str) -> Outline:
        outline, name = self._outline, node[2:]
        if field == "tokens":
            return edits.set_tokens(outline, name, value)
        if field == "lifetime":
            return edits.set_lifetime(outline, name, value)
        if field not in edits.CLAUSES:
            raise UsageError(f"there is no field '{field}'")
        return edits.set_clause(outline, name, field, value)

    def rename(self, node: str, name: str) -> Outline:
        old, new = node[2:], " ".join(name.split())
        if len(new) > 2 and new[0] == new[-1] == "`":
            new = new[1:-1]
        if new != old and any(each.name == new for each in members(self._model)):
            raise refusal(f"there is a '{new}' already")
        outline = rename(self._outline, old, new, event=node[0] == "e")
        if not same_but_for_names(self._model, self._document.drawable(outline, self._wishes)):
            raise refusal(f"'{new}' means something else where '{old}' is used", "Choose another.")
        self.selected = node[:2] + new
        return outline

    def weigh(self, arc: Sequence[str], value: str) -> Outline:
        return edits.set_multiplicity(self._outline, _key(arc), value)

    def inhibit(self, arc: Sequence[str], inhibitor: bool) -> Outline:
        outline = positions.erase(self._outline, self._model, lambda key: key == tuple(arc))
        return edits.set_inhibitor(outline, _key(arc), inhibitor)

    def delete(self, nodes: Sequence[str] = (), arcs: Sequence[Sequence[str]] = ()) -> Outline:
        def gone(key: tuple[str, ...]) -> bool:
            if len(key) == 2:
                return f"{key[0][0]}:{key[1]}" in nodes
            return bool(key) and (
                key in map(tuple, arcs) or f"v:{key[1]}" in nodes or f"e:{key[2]}" in nodes
            )

        outline = positions.erase(self._outline, self._model, gone)
        for arc in arcs:
            outline = edits.delete_arc(outline, _key(arc))
        for node in sorted(nodes):
            remove = edits.delete_transition if node[0] == "e" else edits.delete_place
            outline = remove(outline, node[2:])
        try:
            self._document.drawable(outline, self._wishes)
        except ModelError as error:
            cause, where = error.problems[0].cause, error.problems[0].position
            hint = f"First change: {where.text.strip()[:100]}" if where and where.text else ""
            raise refusal(f"without it, the model is wrong: {cause}", hint) from None
        return outline

    def measure(self, node: str, what: str) -> Outline:
        prefix, form = _MEASURES[what]
        name, taken = prefix + node[2:], {metric.name for metric in self._model.metrics}
        name = edits.unused(f"{name}_", taken) if name in taken else name
        return edits.add_metric(
            self._outline, name, form.format(edits.spelling(self._outline, node[2:]))
        )

    def _point(self, point: Point) -> complex:
        return complex(*point) / self._scale

    def _taken(self) -> set[str]:
        words = {token.text for token in self._outline.stream.tokens}
        return {*words, *self._model.params, *(each.name for each in members(self._model))}

    def _pins(self) -> Layout:
        """What is shown and not yet in the text, so that the picture will open as it was left."""
        graph, given, pins = self._folded.graph, self._model.layout, Layout()
        pairs = zip(graph.nodes, self._folded.ids, strict=True)
        loose = [x for x, key in pairs if key[0] != "g" and centre_of(x, given) is None]
        if len(loose) <= _MOST_PINNED:
            for node in loose:
                table_of(node, pins)[node.name] = centre_of(node, graph.layout) or 0j
            pins.bends.update({k: x for k, x in graph.layout.bends.items() if k not in given.bends})
        return pins

    def _move_box(self, number: int, centre: complex, layout: Layout) -> None:
        """The text has no entry for a group, so what it holds moves; unless that is too much."""
        inside, key = self._folded.members[number], self._folded.ids[number]
        if len(inside) > _MOST_PINNED and None in centres_of(self._model, inside):
            self._document.arrangement.put(key, centre)
            return
        graph = subgraph(net_graph(self._model), inside)
        if None in centres_of(self._model, inside):
            graph.layout = Layout()
        graph.layout = completed(graph, effort=1000)
        centres = [centre_of(node, graph.layout) or 0j for node in graph.nodes]
        shift = centre - Box.around(centres).centre
        for node, old in zip(graph.nodes, centres, strict=True):
            table_of(node, layout)[node.name] = old + shift
        for arc in filter(None, (edge.arc for edge in graph.edges)):
            layout.bends[arc] = [point + shift for point in graph.layout.bends.get(arc, ())]

    def _placed(self, outline: Outline, layout: Layout) -> Outline:
        self._document.scale = self._scale
        return positions.write(outline, self._model, layout)


def perform(
    document: Document, text: str, wishes: Wishes, name: str, arguments: Mapping[str, Any]
) -> tuple[str, str | None]:
    """The new text, and the node to select. Raises `ModelError`."""
    try:
        shown = document.shown(document.outline(text), wishes)
    except ModelError:
        raise refusal(
            "the text has an error", "Mend it, and the picture can be edited again."
        ) from None
    if name.startswith("_") or name not in vars(Gestures):
        raise UsageError(f"there is no gesture '{name}'")
    gestures = Gestures(document, shown, wishes)
    outline = cast(Callable[..., Outline], getattr(gestures, name))(**arguments)
    document.drawable(outline, wishes)
    return outline.text, gestures.selected


def _key(arc: Sequence[str]) -> ArcKey:
    side, place, event = arc
    return cast(ArcKey, (side, place, event))
