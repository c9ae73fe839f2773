"""Where each node and edge stands: what a layout decides, and all that the notation needs of it.

A label keeps to the left of its box if its `side` is 1, to the right if -1, and to the middle if 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from spn.report.drawing.geometry import Box
from spn.report.drawing.graph import Edge, Node


@dataclass(frozen=True)
class PlacedNode:
    node: Node
    box: Box
    label: Box
    side: int

    def outline(self) -> Sequence[complex]:
        return *self.box.corners, *(self.label.corners if self.node.label else ())

    def moved(self, by: complex) -> "PlacedNode":
        return replace(self, box=self.box.moved(by), label=self.label.moved(by))


@dataclass(frozen=True)
class PlacedEdge:
    edge: Edge
    points: Sequence[complex]  # the start, then three for each cubic Bézier piece
    tip: complex  # where the head ends
    label: Box | None = None
    side: int = 0

    def outline(self) -> Sequence[complex]:
        return *self.points, self.tip, *(self.label.corners if self.label else ())

    def moved(self, by: complex) -> "PlacedEdge":
        points, label = [point + by for point in self.points], self.label and self.label.moved(by)
        return replace(self, points=points, tip=self.tip + by, label=label)


@dataclass(frozen=True)
class Layout:
    name: str
    size: complex
    nodes: Sequence[PlacedNode]
    edges: Sequence[PlacedEdge]
