"""A net with some of its groups drawn as one box each.

Groups follow from names: `u[1, 2].Up` lies in the part `u[1, 2]`, that in `u[1, …]`, and that in
`u[…]`. A group that would hold just one other thing is left out.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from spn.model import Model
from spn.report.drawing.graph import Edge, Graph, Node, clipped, members, net_edges, node_of

OPEN_UP_TO = 300  # nodes. Of a larger net, the largest groups start folded
_STEP = re.compile(r"\[(-?\d+(?:, -?\d+)*)\]|\.")


@dataclass
class Folded:
    """For each node of `graph`: its `id`, the `groups` that it lies in, and the `members` of the
    model that it stands for. An id is a name after `v:`, `e:` or, for a group, `g:`."""

    graph: Graph
    ids: list[str]
    groups: list[tuple[str, ...]]
    members: list[list[int]]


def fold(model: Model, choices: Mapping[str, bool], plain: Collection[str] = ()) -> Folded:
    """`choices` say which groups the user has opened or closed, and `*` stands for the others.
    The names in `plain` only look as if they lay in a group."""
    every = members(model)
    paths = _pruned([() if each.name in plain else _groups(each.name) for each in every])
    closed = _closed_at_first(paths)
    found, numbers = Folded(Graph(model.name, layout=model.layout), [], [], []), dict[str, int]()
    shown = []
    for number, (member, path) in enumerate(zip(every, paths, strict=True)):
        is_open = (choices.get(group, choices.get("*", group not in closed)) for group in path)
        depth = next((i for i, each in enumerate(is_open) if not each), len(path))
        kind = "v" if number < len(model.variables) else "e"
        key = f"g:{path[depth]}" if depth < len(path) else f"{kind}:{member.name}"
        if key not in numbers:
            numbers[key] = len(found.ids)
            found.ids.append(key)
            found.groups.append(path[:depth])
            found.members.append([])
        found.members[numbers[key]].append(number)
        shown.append(numbers[key])
    for key, inside in zip(found.ids, found.members, strict=True):
        box = key.startswith("g:")
        found.graph.nodes.append(
            _box(key, len(inside)) if box else node_of(every[inside[0]], model)
        )
    merged = set[Edge]()
    for edge in net_edges(model):
        tail, head = shown[edge.tail], shown[edge.head]
        if not (found.ids[tail].startswith("g:") or found.ids[head].startswith("g:")):
            found.graph.edges.append(replace(edge, tail=tail, head=head))
        elif tail != head and (one := Edge(tail, head, "", edge.end, edge.dashed)) not in merged:
            merged.add(one)
            found.graph.edges.append(one)
    return found


def _box(key: str, size: int) -> Node:
    return Node("variable", inside=(f"+ {clipped(key[2:])}", f"{size:,} nodes"), name=key)


def _groups(name: str) -> tuple[str, ...]:
    """From the outermost."""
    found = []
    for step in _STEP.finditer(name):
        stem = name[: step.start()]
        if step[1] is None:
            found.append(stem)
        else:
            indices = step[1].split(", ")
            found += [f"{stem}[{', '.join([*indices[:i], '…'])}]" for i in range(len(indices))]
    return tuple(found)


def _pruned(paths: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    sizes = Counter(group for path in paths for group in path)
    return [
        tuple(
            group
            for i, group in enumerate(path)
            if sizes[group] > (sizes[path[i + 1]] if i + 1 < len(path) else 1)
        )
        for path in paths
    ]


def _closed_at_first(paths: list[tuple[str, ...]]) -> set[str]:
    """Opens groups from the smallest, level by level, for as long as the picture stays small."""
    inside: dict[str, set[object]] = {"": set()}
    for number, path in enumerate(paths):
        for outer, inner in zip(("", *path), (*path, number), strict=True):
            inside.setdefault(outer, set()).add(inner)
    closed, level, count = set(inside), [""], 1
    while level:
        alike = Counter(len(inside[group]) for group in level)
        opened = []
        for size in sorted(alike):  # those of one size go together, so that like parts look alike
            if level == [""] or count + (size - 1) * alike[size] <= OPEN_UP_TO:
                count += (size - 1) * alike[size]
                opened += [group for group in level if len(inside[group]) == size]
        closed -= set(opened)
        level = [inner for group in opened for inner in inside[group] if isinstance(inner, str)]
    return closed
