"""Where each statement, arc and clause stands in a text, so that one can change and no other."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from spn.errors import ModelError, Position
from spn.language import limits, syntax
from spn.language.lexer import STATEMENTS, Token, TokenStream
from spn.language.parser import parse_stream

Tokens = Sequence[Token]
_CLAUSES = (
    *("after", "immediate", "when", "unless"),
    *("memory", "servers", "speed", "priority", "weight"),
)
_REST_OF_LINE = re.compile(r"[ \t;]*((//|#(?=[\s#]|$)).*)?(\n|\Z)")
_ORDER = "place", "transition", "metric", "layout"  # of the statements in a new file


class Splice(NamedTuple):
    start: int
    end: int
    text: str = ""


@dataclass(frozen=True)
class Statement:
    """One at the top level. `tokens` begin with its keyword."""

    keyword: str
    tokens: Tokens


@dataclass(frozen=True)
class Place:
    statement: Statement
    tokens: Tokens  # its name, and any `=` with the value


@dataclass(frozen=True)
class Arc:
    """`before` and `after` are the tokens that go with it, if it is cut out of its list."""

    side: str
    place: str
    tokens: Tokens
    multiplicity: Tokens
    before: Tokens
    after: Tokens


@dataclass(frozen=True)
class Transition:
    """A transition or an event. Each of `clauses` begins with its keyword."""

    statement: Statement
    head: Tokens  # from the colon up to the first clause
    clauses: Sequence[Tokens]

    def clause(self, *keywords: str) -> Tokens:
        return next((each for each in self.clauses if keyword_of(each[0]) in keywords), ())

    @cached_property
    def arrow(self) -> int | None:
        return next((i for i, token in enumerate(self.head) if token.kind == "->"), None)

    @cached_property
    def arcs(self) -> list[Arc]:
        found: list[Arc] = []
        if self.arrow is not None:
            found += _arcs("inputs", self.head[1 : self.arrow], "+")
            for number, outcome in enumerate(split(self.head[self.arrow + 1 :], "case")):
                if number:  # without its probability
                    outcome = outcome[len(split(outcome, ":")[0]) + 1 :]
                first = split(outcome, ",")[0]
                if all(token.kind != ":=" for token in first):
                    found += _arcs("outputs", first, "+", closer=outcome[len(first) :][:1])
        for clause in self.clauses:
            if clause[0].kind == "unless":
                found += _arcs("inhibitors", clause[1:], ",", opener=clause[:1])
        return found


class Outline:
    """Raises `ModelError` if the text cannot be parsed."""

    def __init__(self, text: str, file: str = "") -> None:
        self.text, self.file = text, file
        with limits.reading(file):
            self.stream = TokenStream(text, file)
            self.tree = parse_stream(self.stream)
        self.statements = [
            Statement(keyword_of(run[0]), [token for token in run if token.kind != ";"])
            for run in _runs(self.stream.tokens[:-1], STATEMENTS)
        ]

    def of_kind(self, *keywords: str) -> list[Statement]:
        return [each for each in self.statements if each.keyword in keywords]

    def definitions(self, *keywords: str) -> dict[str, Place]:
        """Those outside loops and components, by their names."""
        return {
            _flat(split(split(tokens, "=")[0], ":")[0]): Place(statement, tokens)
            for statement in self.of_kind(*keywords)
            for tokens in split(statement.tokens[1:], ",")
        }

    @cached_property
    def places(self) -> dict[str, Place]:
        return self.definitions("place")

    @cached_property
    def transitions(self) -> dict[str, Transition]:
        found = {}
        for statement in self.of_kind("transition", "event"):
            clauses = _runs(statement.tokens, _CLAUSES)
            front = statement.tokens[1 : -sum(map(len, clauses))]
            name = split(front, ":")[0]
            found[_flat(name)] = Transition(statement, front[len(name) :], clauses)
        return found

    @cached_property
    def entries(self) -> list[tuple[syntax.LayoutEntry, Tokens]]:
        """Those of the layout, each with its tokens."""
        found: list[tuple[syntax.LayoutEntry, Tokens]] = []
        for entry in self.tree.layout:
            tokens, first = self.stream.tokens, self.token_at(entry.position).index
            last = first
            for _ in entry.points:
                last = next(i for i in range(last + 1, len(tokens)) if _ends_point(tokens, i))
            found.append((entry, tokens[first : last + 1]))
        return found

    @cached_property
    def quoted(self) -> set[str]:
        """The names in back quotes."""
        return {token.text for token in self.stream.tokens if token.kind == "quoted"}

    @cached_property
    def _by_position(self) -> dict[tuple[int, int], Token]:
        return {(t.line, t.position.column): t for t in self.stream.tokens}

    def token_at(self, position: Position | None) -> Token:
        assert position
        return self._by_position[position.line, position.column]

    def replacing(self, tokens: Tokens, text: str) -> Splice:
        """Comments among `tokens` stay, after the new text."""
        gaps = (self.text[a.end : b.start] for a, b in pairwise(tokens))
        return Splice(tokens[0].start, tokens[-1].end, text + "".join(filter(str.strip, gaps)))

    def cutting(self, tokens: Tokens) -> Splice:
        """With the blanks before them, or with their line if nothing else is on it."""
        start, end, comments = self.replacing(tokens, "")
        line = self.text.rfind("\n", 0, start) + 1
        before = self.text[line:start]
        if before.strip():
            return Splice(line + len(before.rstrip()), end, comments)
        rest = re.compile(r"[ \t;]*(\n|\Z)?").match(self.text, end)
        assert rest
        whole = rest[1] is not None and not comments
        return Splice(line if whole else start, rest.end(), comments.lstrip())

    def line_after(self, token: Token, line: str) -> Splice:
        if rest := _REST_OF_LINE.match(self.text, token.end):
            return Splice(rest.end(), rest.end(), "\n" * (not rest[3]) + line + "\n")
        return Splice(token.end, token.end, f"\n{line}\n")

    def adding(self, keyword: str, line: str) -> Splice:
        """A new statement, after the last of its kind or where that kind is usual."""
        later = _ORDER[_ORDER.index(keyword) + 1 :]
        if alike := self.of_kind(keyword):
            return self.line_after(alike[-1].tokens[-1], line)
        if earlier := [each for each in self.statements if each.keyword not in later]:
            return self.line_after(earlier[-1].tokens[-1], f"\n{line}")
        if self.statements:
            start = self.statements[0].tokens[0].start
            return Splice(start, start, f"{line}\n\n")
        end = len(self.text)
        return Splice(end, end, "\n" * (self.text[-1:] not in "\n") + line + "\n")

    def edited(self, splices: Iterable[Splice]) -> "Outline":
        pieces, done = [], 0
        for start, end, text in sorted(splices, key=lambda splice: splice[:2]):
            pieces += [self.text[done:start], text]
            done = max(done, end)
        if not pieces:
            return self
        pieces = [*filter(None, pieces), self.text[done:]]
        # Two words must not run together, as in `place A,B` without `A,`.
        apart = (
            " " * bool(re.fullmatch(r"\w\w|``", a[-1] + b[:1])) + b for a, b in pairwise(pieces)
        )
        return Outline(pieces[0] + "".join(apart), self.file)


def refusal(cause: str, hint: str = "", position: Position | None = None) -> ModelError:
    return ModelError.at(position, cause, hint)


def spelled(tokens: Tokens) -> str:
    """On one line, and without comments."""
    return "".join(
        " " * (i > 0 and token.start > tokens[i - 1].end) + token.written
        for i, token in enumerate(tokens)
    )


def keyword_of(token: Token) -> str:
    """Nothing for a name, also one that is spelled like a keyword."""
    is_keyword = token.kind == "word" and token.type not in ("NAME", "KEY", "MEASURE")
    return token.text.lower() if is_keyword or token.kind in syntax.RESERVED else ""


def split(tokens: Tokens, kind: str) -> list[Tokens]:
    """At each token of that kind outside brackets."""
    cuts = [i for i in _outside(tokens) if tokens[i].kind == kind]
    return [tokens[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(tokens)], strict=True)]


def _runs(tokens: Tokens, keywords: Sequence[str]) -> list[Tokens]:
    """From each of `keywords` outside brackets up to the next."""
    cuts = [i for i in _outside(tokens) if keyword_of(tokens[i]) in keywords]
    return [tokens[a:b] for a, b in zip(cuts, [*cuts[1:], len(tokens)], strict=False)]


def _outside(tokens: Tokens) -> Iterator[int]:
    depth = 0
    for i, token in enumerate(tokens):
        depth += (token.kind in ("(", "[", "{")) - (token.kind in (")", "]", "}"))
        if not depth:
            yield i


def _ends_point(tokens: Tokens, i: int) -> bool:
    """Whether this closes a point, and not brackets around one of its numbers."""
    if tokens[i].kind != ")":
        return False
    depth = 0
    for j in range(i, 0, -1):
        depth += (tokens[j].kind == ")") - (tokens[j].kind == "(")
        if not depth:
            return len(split(tokens[j + 1 : i], ",")) == 2
    return False


def _arcs(
    side: str, tokens: Tokens, separator: str, opener: Tokens = (), closer: Tokens = ()
) -> Iterator[Arc]:
    items, start = split(tokens, separator) if tokens else [], 0
    for number, item in enumerate(items):
        *factor, name = split(item, "*")
        end = start + len(item)
        before = tokens[start - 1 : start] if number else opener if len(items) == 1 else ()
        after = () if number else tokens[end : end + 1] or closer
        yield Arc(side, _flat(name), item, factor[0] if factor else (), before, after)
        start = end + 1


def _flat(name: Tokens) -> str:
    """As the model spells it, if its indices are plain numbers."""
    return "".join(token.text + " " * (token.kind == ",") for token in name)
