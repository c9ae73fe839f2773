"""Builds the syntax tree as the parser goes: one method for each rule of `grammars/net.lark`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, get_args

from spn.errors import ModelError, Position, near_miss
from spn.language import syntax
from spn.language.lexer import Token
from spn.language.mistakes import decimal_comma
from spn.language.syntax import Expression
from spn.model.automaton import Memory
from spn.model.layout import FARTHEST
from spn.model.measures import KINDS

_Parts = list[Any]  # what a rule matched: tokens, built nodes, and None for an absent […]
_DEFINITIONS = {
    "param": syntax.Param,
    "place": syntax.Place,
    "real": syntax.Real,
    "random": syntax.Random,
    "let": syntax.Let,
}
_FIELDS = {"after": "lifetime", "immediate": "lifetime", "when": "guard", "unless": "inhibitors"}


@dataclass
class _Title:
    file: syntax.File
    position: Position


@dataclass
class _Layout:
    entries: list[syntax.LayoutEntry]
    position: Position | None


def assemble(statements: Sequence[Any], warnings: tuple[str, ...]) -> syntax.File:
    titles = [item for item in statements if isinstance(item, _Title)]
    if len(titles) > 1:
        raise ModelError.at(titles[1].position, "the model has a title already")
    body = tuple(item for item in statements if not isinstance(item, _Title | _Layout))
    layout = tuple(x for item in statements if isinstance(item, _Layout) for x in item.entries)
    file = titles[0].file if titles else syntax.File(())
    return replace(file, statements=body, warnings=warnings, layout=layout)


class Builder:
    def block(self, parts: _Parts) -> list[Any]:
        return [item for part in parts for item in (part if isinstance(part, list) else (part,))]

    def title(self, parts: _Parts) -> _Title:
        keyword, name = parts
        return _Title(syntax.File((), _word(name), keyword.text.lower()), keyword.position)

    def inclusion(self, parts: _Parts) -> syntax.Import:
        (token,) = parts
        return syntax.Import(_word(token), token.kind != "string", position=token.position)

    def declarer(self, parts: _Parts) -> str:
        return str(parts[0].text.lower())

    def arguments(self, parts: _Parts) -> _Parts:
        return parts

    definition = output_case = effect_case = assignment = arguments

    def definitions(self, parts: _Parts) -> list[syntax.Definition]:
        kind, *definitions = parts
        return [_definition(kind, *definition) for definition in definitions]

    def values(self, parts: _Parts) -> tuple[str, ...]:
        seen: set[str] = set()
        for token in parts:
            if token.text in seen:
                raise ModelError.at(token.position, f"the value '{token.text}' is named twice")
            seen.add(token.text)
        return tuple(map(_word, parts))

    def transition(self, parts: _Parts) -> syntax.Transition:
        name, inputs, outputs, *clauses = parts
        cases = tuple(syntax.Case(arcs, pairs, p) for p, (arcs, pairs) in outputs)
        fields = _clauses("transition", name, clauses)
        return syntax.Transition(_new(name), inputs, cases, **fields, position=name.position)

    def event(self, parts: _Parts) -> syntax.Transition:
        name, outputs, *clauses = parts
        cases = tuple(syntax.Case((), pairs, p) for p, pairs in outputs or [(None, ())])
        fields = _clauses("event", name, clauses)
        return syntax.Transition(_new(name), (), cases, **fields, position=name.position)

    def outputs(self, parts: _Parts) -> _Parts:
        return parts if isinstance(parts[0], list) else [[None, parts[0]]]

    effects = outputs

    def outcome(self, parts: _Parts) -> tuple[Any, Any]:
        arcs = parts[0] if isinstance(parts[0], tuple) else ()
        return arcs, self.assignments([part for part in parts if isinstance(part, list)])

    def assignments(self, parts: _Parts) -> tuple[tuple[Any, Any], ...]:
        return tuple((name, value) for name, value in parts)

    def arcs(self, parts: _Parts) -> tuple[syntax.Arc, ...]:
        return tuple(parts)

    inhibitors = arcs

    def arc(self, parts: _Parts) -> syntax.Arc:
        multiplicity, place = parts
        return syntax.Arc(place, multiplicity, position=place.position)

    def clause(self, parts: _Parts) -> tuple[Token, Any]:
        return parts[0], parts[1] if len(parts) > 1 else None

    def metric(self, parts: _Parts) -> syntax.Metric:
        keyword, _, name, equals, value = parts
        text = keyword.stream.text_after(equals or keyword)
        position = keyword.stream.tokens[keyword.index + 1].position
        return syntax.Metric(name and _new(name), value, text, position=position)

    def invariant(self, parts: _Parts) -> syntax.Invariant:
        keyword, condition = parts
        text = keyword.stream.text_after(keyword)
        return syntax.Invariant(condition, text, position=keyword.position)

    def loop(self, parts: _Parts) -> syntax.Loop:
        over, body = parts
        return syntax.Loop(over, _body(body), position=over.position)

    def range(self, parts: _Parts) -> syntax.Range:
        index, first, last = parts
        return syntax.Range(_word(index), first, last, position=index.position)

    def component(self, parts: _Parts) -> syntax.Component:
        token, arguments, body = parts
        name = syntax.Name(_word(token), position=token.position)
        parameters = tuple(map(_parameter, arguments or ()))
        return syntax.Component(name, parameters, _body(body), position=name.position)

    def part(self, parts: _Parts) -> syntax.Part:
        name, component, arguments = parts
        return syntax.Part(
            _new(name), self.call([component, arguments or []]), position=name.position
        )

    def layout(self, parts: _Parts) -> _Layout:
        keyword, _, *entries, _ = parts
        return _Layout([x for x in entries if isinstance(x, syntax.LayoutEntry)], keyword.position)

    def spot(self, parts: _Parts) -> syntax.LayoutEntry:
        node, point = parts
        return syntax.LayoutEntry((_drawn(node),), (point,), position=node.position)

    def bends(self, parts: _Parts) -> syntax.LayoutEntry:
        first, sign, second, _, *points = parts
        nodes, inhibitor = (_drawn(first), _drawn(second)), sign.kind == "unless"
        nodes = nodes[::-1] if inhibitor else nodes
        return syntax.LayoutEntry(nodes, tuple(points[::2]), inhibitor, position=first.position)

    def point(self, parts: _Parts) -> complex:
        for part in parts:
            if abs(_plain_number(part)) > FARTHEST:
                raise ModelError.at(part.position, f"a coordinate is at most {FARTHEST:,} from 0")
        return complex(*map(_plain_number, parts))

    def choice(self, parts: _Parts) -> syntax.Operation:
        return syntax.Operation("if", tuple(parts[1::2]), position=parts[0].position)

    def infix(self, parts: _Parts) -> syntax.Operation:
        left, sign, right = parts
        operator = "=" if sign.kind == "==" else sign.kind
        return syntax.Operation(operator, (left, right), position=sign.position)

    def prefix(self, parts: _Parts) -> Any:
        sign, operand = parts
        if sign.kind == "+":
            return operand
        operator = "neg" if sign.kind == "-" else "not"
        return syntax.Operation(operator, (operand,), position=sign.position)

    def literal(self, parts: _Parts) -> syntax.Number | syntax.Text:
        (token,) = parts
        if token.kind == "string":
            return syntax.Text(token.text, position=token.position)
        value = float(token.text if token.kind == "number" else token.kind == "true")
        if math.isinf(value):
            raise ModelError.at(token.position, "this number is too large", "The limit is 1e308.")
        return syntax.Number(value, position=token.position)

    def tokens(self, parts: _Parts) -> syntax.Tokens:
        return syntax.Tokens(parts[1], position=parts[0].position)

    def items(self, parts: _Parts) -> syntax.Items:
        bracket, items = parts
        commas = [decimal_comma(item.position) for item in items[1:]]
        suspect = [comma for comma in commas if comma]
        if suspect and len(suspect) < len(commas) and not any(a and b for a, b in pairwise(commas)):
            first = suspect[0]  # as in [0,5, 1,5], where only some commas have a space after them
            warning = f"{first.position}: {first.cause}, but is read as two values. {first.hint}"
            bracket.stream.warnings.append(warning)
        return syntax.Items(tuple(items), position=bracket.position)

    def call(self, parts: _Parts) -> syntax.Call:
        name, arguments = parts
        plain, keywords = _split(arguments)
        return syntax.Call(_function(name), plain, keywords, position=name.position)

    def aggregate(self, parts: _Parts) -> syntax.Aggregate:
        name, over, body = parts
        function = _function(name).lower()
        if function not in syntax.AGGREGATES:
            cause = f"'{_function(name)}' cannot run over a range"
            raise ModelError.at(name.position, cause, "Only sum, all and any can.")
        return syntax.Aggregate(function, over, body, position=name.position)

    def measure(self, parts: _Parts) -> syntax.Measure:
        token, arguments = parts
        kind = next((name for name in KINDS if name.lower() == token.text.lower()), None)
        if kind is None:
            hint = near_miss(token.text, KINDS) or f"The measures are {', '.join(KINDS)}."
            raise ModelError.at(token.position, f"unknown measure '{token.text}'", hint)
        plain, keywords = _split(arguments)
        wanted, count = list(KINDS[kind].keywords), 1 + KINDS[kind].level
        if len(plain) != count or [key.lower() for key, _ in keywords] != wanted:
            more = ", PROBABILITY" * (count - 1) + "".join(f", {x} = CONDITION" for x in wanted)
            form = f"{kind}{{…{more}}}" if more else f"{kind}{{…}} around one thing"
            comma = decimal_comma(plain[-1].position) if len(plain) > count else None
            if comma:
                raise ModelError(comma)
            raise ModelError.at(
                token.position, f"these arguments do not fit {kind}", f"Write {form}."
            )
        return syntax.Measure(kind, (*plain, *(v for _, v in keywords)), position=token.position)

    def name(self, parts: _Parts) -> syntax.Name:
        owner, token, *_, indices = parts
        if indices == []:
            raise ModelError.at(token.position, "an index is missing between [ and ]")
        position = owner.position if owner else token.position
        return syntax.Name(_word(token), tuple(indices or ()), owner, position=position)

    def keyword(self, parts: _Parts) -> tuple[Token, Expression]:
        return parts[0], parts[1]


def _word(token: Token) -> str:
    if not token.text:
        raise ModelError.at(token.position, "a name cannot be empty")
    return token.text


def _new(name: syntax.Name) -> syntax.Name:
    if name.owner:
        hint = "A dot reaches into a part. For a name with a dot, use back quotes: `a.b`."
        raise ModelError.at(name.position, "a new name cannot have a dot in it", hint)
    return name


def _plain_number(node: Expression) -> float:
    match node:
        case syntax.Number(value) | syntax.Operation("neg", (syntax.Number(value),)):
            return value if isinstance(node, syntax.Number) else -value
    raise ModelError.at(node.position, "a layout takes only plain numbers")


def _drawn(node: Any) -> Any:
    """A node of a layout, with its indices as numbers."""
    if isinstance(node, syntax.Tokens):
        return replace(node, place=_drawn(node.place))
    if not (node.indices or node.owner):
        return node
    for index in node.indices:
        if _plain_number(index) % 1:
            raise ModelError.at(index.position, "an index is a whole number")
    indices = tuple(syntax.Number(_plain_number(index)) for index in node.indices)
    return replace(node, indices=indices, owner=node.owner and _drawn(node.owner))


def _definition(
    kind: str, name: syntax.Name, values: tuple[str, ...] | None, value: Expression | None
) -> syntax.Definition:
    where = name.position
    if kind == "var":
        return syntax.Var(_new(name), value, values or (), position=where)
    if values:
        hint = f"Write {kind} {name.word} = …, or var {name.word}: a | b."
        raise ModelError.at(where, "only a var can have named values after ':'", hint)
    if value is None and kind in ("let", "random"):
        raise ModelError.at(where, f"'{name.word}' needs a value", f"Write {kind} {name.word} = ….")
    return _DEFINITIONS[kind](_new(name), value, position=where)


def _clauses(kind: str, name: syntax.Name, clauses: list[tuple[Token, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {"kind": kind}
    for token, value in clauses:
        keyword = token.text.lower()
        field = _FIELDS.get(keyword, keyword)
        if keyword == "unless":
            value = fields.get(field, ()) + value
        elif field in fields:
            what = "'after' or 'immediate'" if field == "lifetime" else f"'{keyword}'"
            hint = "Join conditions with 'and'." if keyword == "when" else ""
            raise ModelError.at(token.position, f"'{name.word}' can have only one {what}", hint)
        fields[field] = _policy(value) if keyword == "memory" else value
    if "lifetime" not in fields:
        hint = "End it with 'immediate', or with a lifetime such as after exponential(mean = 10)."
        raise ModelError.at(name.position, f"{kind} '{name.word}' does not say when it fires", hint)
    return fields


def _policy(token: Token) -> str:
    policies = get_args(Memory)
    if token.text.lower() not in policies:
        hint = near_miss(token.text, policies) or f"The policies are {', '.join(policies)}."
        raise ModelError.at(token.position, f"unknown memory policy '{token.text}'", hint)
    return token.text.lower()


def _body(statements: list[Any]) -> tuple[syntax.Statement, ...]:
    for item in statements:
        if isinstance(item, _Title):
            raise ModelError.at(item.position, "a title cannot stand inside a block")
        if isinstance(item, _Layout):
            hint = "Put it at the end of the file, with full names such as web[2].Up."
            raise ModelError.at(item.position, "a layout cannot stand inside a block", hint)
        if isinstance(item, syntax.Import):
            raise ModelError.at(item.position, "an import cannot stand inside a block")
    return tuple(statements)


def _parameter(argument: Any) -> syntax.Param:
    if isinstance(argument, tuple):
        key, default = argument
        return syntax.Param(syntax.Name(key.text), default, position=key.position)
    if not isinstance(argument, syntax.Name) or argument.owner or argument.indices:
        if comma := decimal_comma(argument.position):
            raise ModelError(comma)
        raise ModelError.at(argument.position, "expected the name of an argument")
    return syntax.Param(argument, position=argument.position)


def _function(name: syntax.Name) -> str:
    owner = name.owner
    if name.indices or (owner and (owner.indices or owner.owner)):
        hint = "Write a product with '*', and a distribution of SciPy as scipy.NAME(…)."
        raise ModelError.at(name.position, "unexpected '(' after this name", hint)
    return f"{owner.word}.{name.word}" if owner else name.word


def _split(arguments: _Parts) -> tuple[tuple[Expression, ...], tuple[tuple[str, Expression], ...]]:
    """The arguments given by position, and those given by name."""
    plain: list[Expression] = []
    keywords: dict[str, Expression] = {}
    for argument in arguments:
        if isinstance(argument, tuple):
            key, value = argument
            if key.text in keywords:
                raise ModelError.at(key.position, f"the argument '{key.text}' is given twice")
            keywords[key.text] = value
        elif not keywords:
            plain.append(argument)
        elif comma := decimal_comma(_leftmost(argument).position):
            raise ModelError(comma)
        else:
            cause = "this argument needs a name, since one before it has one"
            raise ModelError.at(_leftmost(argument).position, cause)
    return tuple(plain), tuple(keywords.items())


def _leftmost(node: Expression) -> Expression:
    while isinstance(node, syntax.Operation) and len(node.operands) == 2:
        node = node.operands[0]
    return node
