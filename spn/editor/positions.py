"""Edits of a text's `layout` block. Each entry has a line, so a move changes one line."""

from collections.abc import Callable, Sequence

from spn.editor.edits import spelling
from spn.editor.outline import Outline, Splice, keyword_of
from spn.language.layout import resolve
from spn.model import Model
from spn.model.layout import Layout


def write(outline: Outline, model: Model, changes: Layout) -> Outline:
    """Gives these nodes their centres, and these arcs their bends, which may be none."""
    events = {event.name for event in model.events}

    def variable(name: str) -> str:
        return "#" * (name in events) + spelling(outline, name)

    wanted: dict[object, tuple[str, Sequence[complex]]] = {}
    for name, centre in changes.variables.items():
        wanted["variable", name] = f"{variable(name)} at", [centre]
    for name, centre in changes.events.items():
        wanted["event", name] = f"{spelling(outline, name)} at", [centre]
    for key, points in changes.bends.items():
        place, event = variable(key[1]), spelling(outline, key[2])
        subjects = {"inputs": f"{place} -> {event}", "inhibitors": f"{event} unless {place}"}
        wanted[key] = subjects.get(key[0], f"{event} -> {place}") + " via", points
    splices, written = list[Splice](), set[object]()
    for meaning, (_, tokens) in zip(meanings(outline, model), outline.entries, strict=True):
        if meaning in wanted:
            written.add(meaning)
            points = wanted[meaning][1]
            first = next(i for i, t in enumerate(tokens) if keyword_of(t) in ("at", "via")) + 1
            splices.append(
                outline.replacing(tokens[first:], _points(points))
                if points
                else outline.cutting(tokens)
            )
    new = (entry for key, entry in wanted.items() if key not in written)
    if lines := "\n".join(f"  {subject} {_points(points)}" for subject, points in new if points):
        if blocks := outline.of_kind("layout"):
            splices.append(outline.line_after(blocks[-1].tokens[-2], lines))
        else:
            splices.append(outline.adding("layout", f"layout {{\n{lines}\n}}"))
    return outline.edited(splices)


def erase(outline: Outline, model: Model, gone: Callable[[tuple[str, ...]], bool]) -> Outline:
    """Without the entries whose meaning is `gone`, and without a block that this empties."""
    pairs = zip(meanings(outline, model), outline.entries, strict=True)
    cut = outline.edited(outline.cutting(tokens) for key, (_, tokens) in pairs if gone(key))
    empty = [block.tokens for block in cut.of_kind("layout") if len(block.tokens) == 3]
    if cut is outline or not empty:
        return cut
    cut = cut.edited(map(cut.cutting, empty))
    return cut.edited([Splice(len(cut.text.rstrip("\n")) + 1, len(cut.text))])


def meanings(outline: Outline, model: Model) -> list[tuple[str, ...]]:
    """For each entry: `("variable", name)`, `("event", name)`, an arc's key, or nothing."""
    variables = {variable.name for variable in model.variables}
    events, found = {event.name for event in model.events}, []
    for entry, _ in outline.entries:
        layout = resolve([entry], variables, events)
        keys: list[tuple[str, ...]] = [("variable", name) for name in layout.variables]
        keys += [*(("event", name) for name in layout.events), *layout.bends]
        found.append(keys[0] if keys else ())
    return found


def _points(points: Sequence[complex]) -> str:
    return ", ".join(f"({round(point.real)}, {round(point.imag)})" for point in points)
