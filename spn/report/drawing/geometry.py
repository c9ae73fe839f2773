"""Sizes of shapes and text, in pixels. A point is the complex number x + iy, with y downward."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from spn.report.drawing.graph import BARS, Node

RADIUS = 17.0  # of a place
NAME, NOTE = 12.0, 10.0  # sizes of type
LEADING = 1.25
_THICKNESS = {"immediate": 3.5}


@dataclass(frozen=True)
class Box:
    centre: complex
    size: complex

    @classmethod
    def around(cls, points: Iterable[complex]) -> "Box":
        xs, ys = zip(*((point.real, point.imag) for point in points), strict=True)
        low, high = complex(min(xs), min(ys)), complex(max(xs), max(ys))
        return cls((low + high) / 2, high - low)

    @property
    def corners(self) -> tuple[complex, complex]:
        return self.centre - self.size / 2, self.centre + self.size / 2

    def moved(self, by: complex) -> "Box":
        return Box(self.centre + by, self.size)

    def meets(self, point: complex, reach: complex) -> bool:
        """Whether it comes within `reach` of `point`, on both axes."""
        gap, room = point - self.centre, self.size / 2 + reach
        return abs(gap.real) < room.real and abs(gap.imag) < room.imag


def transposed(point: complex) -> complex:
    return complex(point.imag, point.real)


def label_sizes(lines: Sequence[str]) -> list[tuple[str, float]]:
    return [(line, NOTE if number else NAME) for number, line in enumerate(lines)]


def inside_sizes(node: Node) -> list[tuple[str, float]]:
    size = NOTE if node.shape == "text" else NAME - 1
    return [(line, size) for line in node.inside]


def text_size(lines: Sequence[tuple[str, float]]) -> complex:
    width = max((size * sum(map(_advance, line)) for line, size in lines), default=0)
    return complex(width, sum(size * LEADING for _, size in lines))


def shape_size(node: Node, ports: int, sideways: bool) -> complex:
    """Across the layers' direction, and along it. A bar grows to take `ports` arcs on a side."""
    if node.shape == "place":
        return complex(2 * RADIUS, 2 * RADIUS)
    if node.shape in BARS:
        return complex(max(32, 9 * ports + 6), _THICKNESS.get(node.shape, 11))
    size = text_size(inside_sizes(node)) + (6 + 4j if node.shape == "text" else 18 + 12j)
    size = transposed(size) if sideways else size
    return complex(max(size.real, 8 * ports + 6), size.imag)


@cache
def _advance(character: str) -> float:
    """In ems of DejaVu Sans, which Matplotlib ships and few fonts exceed in width."""
    font = _font()
    if not font.get_char_index(ord(character)):
        return 1.15
    return float(font.load_char(ord(character)).linearHoriAdvance) / 65536 / _unit()


@cache
def _unit() -> float:
    """An em, in the font's own measure: the width of the em dash."""
    return float(_font().load_char(ord("—")).linearHoriAdvance) / 65536


@cache
def _font() -> Any:
    from matplotlib import ft2font, get_data_path

    font = ft2font.FT2Font(os.path.join(get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))
    font.set_size(100, 72)
    return font
