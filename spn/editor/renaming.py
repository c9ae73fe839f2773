"""Renames a place or a transition wherever the text means it, and nowhere else."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from spn.editor.edits import IN_THE_TEXT
from spn.editor.outline import Outline, refusal
from spn.language import syntax
from spn.language.printer import print_word
from spn.language.scopes import declarations, key_of
from spn.model import Model
from spn.model.measures import KINDS


def rename(outline: Outline, old: str, new: str, event: bool) -> Outline:
    if old not in (outline.transitions if event else outline.places):
        raise refusal(f"'{old}' has no line of its own", IN_THE_TEXT)
    if not new:
        raise refusal("a name cannot be empty")
    names = list(_mentions(outline.tree, old, event))
    if not names:
        raise refusal(f"'{old}' has an index", "Rename it in the text.")
    for node in (node for entry in outline.tree.layout for node in entry.nodes):
        name = node.place if isinstance(node, syntax.Tokens) else node
        means_event = node is name and old in outline.transitions
        if name == syntax.Name(old) and means_event == event:
            names.append(name)
    tokens = {outline.token_at(name.position) for name in names}
    return outline.edited(outline.replacing([token], print_word(new)) for token in tokens)


def same_but_for_names(first: Model, second: Model) -> bool:
    """A new name may be hidden by another, inside a component or a loop."""

    def nameless(model: Model) -> list[object]:
        named: list[Any] = [*model.variables, *model.events, *model.metrics]
        return [*(replace(each, name="") for each in named), *model.invariants]

    return nameless(first) == nameless(second)


def _mentions(tree: syntax.File, word: str, event: bool) -> Iterator[syntax.Name]:
    space = "event" if event else "value"
    declared = {key_of(each) for top in tree.statements for each in declarations(top)}
    # Each item with the namespace that a name has there. An argument may pass a transition.
    passed = "value" if ("value", word) in declared else "event"
    stack: list[tuple[object, str]] = [(tree.statements, "value")]
    while stack:
        item, where = stack.pop()
        match item:
            case tuple():
                stack += [(each, where) for each in item]
            case syntax.Name():
                if item == syntax.Name(word) and where == space:
                    yield item
                stack += [(item.indices, "value"), (item.owner, "value")]
            case syntax.Component():
                own = (*item.parameters, *(x for top in item.body for x in declarations(top)))
                if not {(space, word), ("value", word)} & set(map(key_of, own)):
                    stack.append(((item.parameters, item.body), "value"))
            case syntax.Loop() | syntax.Aggregate() if item.over.index == word and not event:
                stack.append((item.over, "value"))
            case syntax.Part():
                given = *item.call.arguments, *(value for _, value in item.call.keywords)
                stack += [(x, passed if isinstance(x, syntax.Name) else "value") for x in given]
            case syntax.Measure():
                inner = "event" if KINDS[item.kind].takes == "event" else "value"
                stack += [(item.arguments[0], inner), (item.arguments[1:], "value")]
            case syntax.Metric():
                stack.append((item.value, "metric"))  # it reads the state only inside a measure
            case syntax.Transition():
                stack += [(x, "event" if k == "name" else "value") for k, x in vars(item).items()]
            case syntax.Node():
                stack += [(each, where) for each in vars(item).values()]
