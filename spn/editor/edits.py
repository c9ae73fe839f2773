"""Drawing a net, as small edits of its text. Each raises `ModelError` if it is not to be done."""

import itertools
from collections.abc import Collection

from spn.editor.outline import Arc, Outline, Splice, Transition, refusal, spelled, split
from spn.errors import ModelError
from spn.language import syntax
from spn.language.lexer import TokenStream
from spn.language.parser import parse_expression
from spn.language.printer import print_expression, print_word
from spn.model.layout import ArcKey

CLAUSES = "when", "servers", "memory", "priority", "weight"
_ONLY_TIMED = "servers", "memory", "speed"
IN_THE_TEXT = "A loop, a component or an import made it, so edit it in the text."


def unused(stem: str, taken: Collection[str]) -> str:
    return next(name for n in itertools.count(1) if (name := f"{stem}{n}") not in taken)


def spelling(outline: Outline, name: str) -> str:
    """How this text writes a node's full name."""
    if name.isidentifier() or name in outline.quoted:
        return print_word(name)
    try:
        parsed = parse_expression(name, "")
    except ModelError:
        return print_word(name)
    plain = isinstance(parsed, syntax.Name) and print_expression(parsed) == name
    return name if plain else print_word(name)


def add_place(outline: Outline, name: str) -> Outline:
    return outline.edited([outline.adding("place", f"place {print_word(name)}")])


def add_transition(outline: Outline, name: str, immediate: bool) -> Outline:
    timing = "immediate" if immediate else "after exponential(mean = 1)"
    line = f"transition {print_word(name)}: ->  {timing}"
    return outline.edited([outline.adding("transition", line)])


def add_metric(outline: Outline, name: str, expression: str) -> Outline:
    return outline.edited([outline.adding("metric", f"metric {print_word(name)} = {expression}")])


def set_tokens(outline: Outline, name: str, value: str) -> Outline:
    if name not in outline.places:
        raise refusal(f"'{name}' has no line of its own", IN_THE_TEXT)
    tokens, value = outline.places[name].tokens, _expression(value)
    named = len(split(tokens, "=")[0])
    if len(tokens) == named:
        return outline.edited([_after(tokens[-1].end, f" = {value}")] if value else [])
    if value:
        return outline.edited([outline.replacing(tokens[named + 1 :], value)])
    return outline.edited([outline.cutting(tokens[named:])])


def set_lifetime(outline: Outline, name: str, value: str) -> Outline:
    """`value` is a distribution, or `immediate`."""
    transition = _transition(outline, name)
    timing = transition.clause("after", "immediate")
    if value.strip().lower() == "immediate":
        idle = filter(None, map(transition.clause, _ONLY_TIMED))
        return outline.edited([outline.replacing(timing, "immediate"), *map(outline.cutting, idle)])
    if not (value := _expression(value)):
        raise refusal("a transition needs a lifetime", "Give one such as exponential(mean = 10).")
    return outline.edited([outline.replacing(timing, f"after {value}")])


def set_clause(outline: Outline, name: str, keyword: str, value: str) -> Outline:
    """One of `CLAUSES`. Without a value, it goes."""
    transition, value = _transition(outline, name), _expression(value)
    if clause := transition.clause(keyword):
        splice = outline.replacing(clause[1:], value) if value else outline.cutting(clause)
        return outline.edited([splice])
    end = transition.statement.tokens[-1].end
    return outline.edited([_after(end, f"  {keyword} {value}")] if value else [])


def add_arc(outline: Outline, key: ArcKey, multiplicity: str = "") -> Outline:
    """An arc that is drawn again counts once more."""
    side, place, name = key
    transition = _transition(outline, name)
    arcs = [arc for arc in transition.arcs if arc.side == side]
    if same := [arc for arc in arcs if arc.place == place]:
        count = spelled(same[0].multiplicity) or "1"
        if multiplicity or not count.isdecimal():
            raise refusal("that arc is there already")
        return set_multiplicity(outline, key, str(int(count) + 1))
    head, arrow = transition.head, transition.arrow
    text = _factor(multiplicity) + spelling(outline, place)
    if side == "inhibitors":
        end = (arcs[-1] if arcs else transition.statement).tokens[-1].end
        return outline.edited([_after(end, f", {text}" if arcs else f"  unless {text}")])
    if arrow is None:
        raise refusal(f"'{name}' is an event, and has no arcs", "It assigns, as in x := x + 1.")
    if side == "outputs" and any(token.kind == "case" for token in head):
        raise refusal(f"'{name}' has several cases", "Add the place to one of them in the text.")
    if arcs:
        return outline.edited([_after(arcs[-1].tokens[-1].end, f" + {text}")])
    if side == "inputs":
        return outline.edited([_after(head[0].end, f" {text}")])
    return outline.edited([_after(head[arrow].end, f" {text}" + "," * (arrow + 1 < len(head)))])


def find_arc(outline: Outline, key: ArcKey) -> Arc | None:
    """The arc, if the text has it just once."""
    arcs = outline.transitions[key[2]].arcs if key[2] in outline.transitions else []
    found = [arc for arc in arcs if (arc.side, arc.place) == key[:2]]
    return found[0] if len(found) == 1 else None


def set_multiplicity(outline: Outline, key: ArcKey, value: str) -> Outline:
    arc = _arc(outline, key)
    name = arc.tokens[len(arc.multiplicity) + bool(arc.multiplicity) :]
    return outline.edited([outline.replacing(arc.tokens, _factor(value) + spelled(name))])


def set_inhibitor(outline: Outline, key: ArcKey, inhibitor: bool) -> Outline:
    """Turns an input arc into an inhibitor, or back."""
    count = spelled(_arc(outline, key).multiplicity) or "1"
    new: ArcKey = "inhibitors" if inhibitor else "inputs", key[1], key[2]
    return add_arc(delete_arc(outline, key), new, count)


def delete_arc(outline: Outline, key: ArcKey) -> Outline:
    return outline.edited([_without(outline, _arc(outline, key))])


def delete_transition(outline: Outline, name: str) -> Outline:
    return outline.edited([outline.cutting(_transition(outline, name).statement.tokens)])


def delete_place(outline: Outline, name: str) -> Outline:
    """With its arcs."""
    if name not in outline.places:
        raise refusal(f"'{name}' has no line of its own", IN_THE_TEXT)
    while True:  # two arcs of one list may share a separator, so each list loses one at a time
        arcs = (
            next((a for a in t.arcs if a.place == name), None) for t in outline.transitions.values()
        )
        if not (splices := [_without(outline, arc) for arc in arcs if arc]):
            break
        outline = outline.edited(splices)
    place = outline.places[name]
    every, first = place.statement.tokens, place.statement.tokens.index(place.tokens[0])
    last = first + len(place.tokens)
    if len(every) == len(place.tokens) + 1:
        return outline.edited([outline.cutting(every)])
    return outline.edited(
        [outline.cutting(every[first - 1 : last] if first > 1 else every[1 : last + 1])]
    )


def _without(outline: Outline, arc: Arc) -> Splice:
    return outline.cutting([*arc.before, *arc.tokens, *arc.after])


def _after(offset: int, text: str) -> Splice:
    return Splice(offset, offset, text)


def _transition(outline: Outline, name: str) -> Transition:
    if name not in outline.transitions:
        raise refusal(f"'{name}' has no line of its own", IN_THE_TEXT)
    return outline.transitions[name]


def _arc(outline: Outline, key: ArcKey) -> Arc:
    _transition(outline, key[2])
    if not (arc := find_arc(outline, key)):
        raise refusal("this line stands for no single arc", "Edit it in the text.")
    return arc


def _expression(text: str) -> str:
    """What a field holds: nothing, or one expression, without a comment to hide what follows."""
    if not text.strip():
        return ""
    parse_expression(text, "")
    return spelled([t for t in TokenStream(text, "").tokens[:-1] if t.kind != ";"])


def _factor(multiplicity: str) -> str:
    if (text := _expression(multiplicity)) in ("", "1"):
        return ""
    if not isinstance(node := parse_expression(text, ""), syntax.Operation):
        return f"{text}*"
    return f"({print_expression(node)})*"
