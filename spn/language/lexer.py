"""Text to tokens, with the few decisions that need a look ahead."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator

from spn.errors import Position
from spn.language.syntax import FUNCTIONS, RESERVED

STATEMENTS = (
    *("net", "automaton", "param", "place", "var", "real", "random", "let", "transition"),
    *("event", "metric", "invariant", "for", "component", "part", "import", "layout"),
)
_DASHES = "-−–—‐‑‒"
_SPELLINGS = {  # each symbol, and the other ways to write it
    "->": "--> → ⟶ ⇒ ➔ ➜ ➝ \uf0e0 " + " ".join(dash + ">" for dash in _DASHES[1:]),
    "-": " ".join(_DASHES[1:]),
    "*": "× · ⋅ ∗",
    "/": "÷ ∕",
    "^": "**",
    "<=": "≤ ⩽",
    ">=": "≥ ⩾",
    "!=": "≠ /= <>",
    "=": "",
    "==": "",
    ":=": "≔",
    "..": "…",
    "and": "&& ∧",
    "or": "|| ∨",
    "not": "! ¬",
}
_SYMBOLS = {
    **{symbol: symbol for symbol in (*"+%<>()[]{},;:.|#", *_SPELLINGS) if not symbol.isalpha()},
    **{other: symbol for symbol, others in _SPELLINGS.items() for other in others.split()},
}
_BLANK = r"\s\u200b\u2060\ufeff\xad"
_SIGNS = "".join(symbol[0] for symbol in _SYMBOLS if not symbol.isascii()) + "“”„‘’"
_LETTER = rf"[^\x00-@\[-^`{{-\x7f{_BLANK}{_SIGNS}]"  # checked further by `is_word`
_LETTER_OR_DIGIT = rf"[^\x00-/:-@\[-^`{{-\x7f{_BLANK}{_SIGNS}]"
# Some token always follows the blanks and comments, so the search never backs into them.
_TOKEN = re.compile(
    rf"""[{_BLANK}]*+ (?:(?://.* | \#(?=[\s\#]|$).* | /\*(?s:.*?)\*/) [{_BLANK}]*+)* (?:
      (?P<plain> [(),\#+]|=(?!=))
    | (?P<word> {_LETTER}{_LETTER_OR_DIGIT}*)
    | (?P<number> (?:[0-9]+(?:\.(?!\.)[0-9]*)? | \.[0-9]+) (?:[eE][{_DASHES}+]?[0-9]+)?)
    | (?P<quoted> `(?:[^`\n]|``)*`(?!`))
    | (?P<string> "[^"\n]*" | '[^'\n]*' | ["“”„][^"“”„\n]*["“”] | ['‘’][^'‘’\n]*['‘’])
    | (?P<unclosed> /\*(?s:.*))
    | (?P<symbol> {"|".join(map(re.escape, sorted(_SYMBOLS, key=len, reverse=True)))})
    | (?P<stray> .)
    | (?P<end> \Z))""",
    re.VERBOSE,
)
_WORD = re.compile(rf"{_LETTER}{_LETTER_OR_DIGIT}*")
NAMES = ("word", "quoted")
_OPERAND_STARTS = {*NAMES, "number", "true", "false", "#", "(", "not", "if"}
_OPERAND_ENDS = {*NAMES, "number", "true", "false", ")", "]"}


def is_word(text: str) -> bool:
    """Whether `text` is made like a name: of letters, with digits and marks after the first."""
    if text.isascii():
        return text.isidentifier()
    if not _WORD.fullmatch(text) or not (text[0].isalpha() or text[0] == "_"):
        return False
    return all(("_" + c).isidentifier() or c in "₀₁₂₃₄₅₆₇₈₉\u200c\u200d" for c in text)


class Token:
    """`kind` is a symbol, a reserved word or a class; the parser sets `type`, its terminal."""

    __slots__ = ("end", "index", "kind", "line", "start", "stream", "text", "type")
    type: str
    index: int

    def __init__(self, stream: TokenStream, kind: str, text: str, start: int, end: int, line: int):
        self.stream = stream
        self.kind = kind
        self.text = text
        self.start = start
        self.end = end
        self.line = line

    @property
    def position(self) -> Position:
        stream, row = self.stream, self.line - 1
        column = self.start - stream.line_starts[row] + 1
        return Position(stream.file, self.line, column, stream.lines[row])

    @property
    def written(self) -> str:
        return self.stream.text[self.start : self.end]

    @property
    def opens_line(self) -> bool:
        return self.index == 0 or self.stream.tokens[self.index - 1].line < self.line


class TokenStream:
    """A text with its tokens. `opening` is a keyword that is taken to stand before it."""

    def __init__(self, text: str, file: str, opening: str = "") -> None:
        self.text = text
        self.file = file
        self.lines = text.split("\n")
        self.warnings: list[str] = []
        self.at = 0  # the token that the parser is looking at
        self.line_starts = [0]
        for line in self.lines:
            self.line_starts.append(self.line_starts[-1] + len(line) + 1)
        scanned = [Token(self, "word", opening, 0, 0, 1)] if opening else []
        self.tokens = [*scanned, *self._scan()]
        for index, token in enumerate(self.tokens):
            token.index = index

    def position(self, line: int, offset: int) -> Position:
        return Position(
            self.file, line, offset - self.line_starts[line - 1] + 1, self.lines[line - 1]
        )

    def text_after(self, token: Token) -> str:
        """What the parser has read since `token`, on one line and without comments."""
        words, end = [], None
        for item in self.tokens[token.index + 1 : self.at]:
            words.append(" " * (end is not None and item.start > end) + item.written)
            end = item.end
        return "".join(words)

    def _scan(self) -> Iterator[Token]:
        line, starts, source = 1, self.line_starts, self.text
        for match in _TOKEN.finditer(source):
            kind = match.lastgroup or "end"
            start, end = match.span(kind)
            while start >= starts[line]:
                line += 1
            text = source[start:end]
            if kind == "plain":  # the commonest signs
                kind = text
            elif kind == "symbol":
                kind = text = _SYMBOLS[text]
            elif kind == "word":
                if text.lower() in RESERVED:
                    kind = text = text.lower()
                elif not text.isascii():
                    text = "inf" if text == "∞" else unicodedata.normalize("NFC", text)
                    kind = "word" if is_word(text) else "stray"
            elif kind == "number" and not text.isascii():
                text = re.sub(f"[{_DASHES}]", "-", text)
            elif kind == "quoted":
                text = unicodedata.normalize("NFC", text[1:-1].replace("``", "`"))
            elif kind == "string":
                text = text[1:-1]
            yield Token(self, kind, text, start, end, line)
            if kind == "end":
                return


class Context:
    """Follows the tokens of a statement, to find the names of arguments and each `P<…>`."""

    def __init__(self, statement: str) -> None:
        self._statement = statement
        self._searches_left = 50  # one that fails may have read to the end of the statement
        self._brackets: list[str] = []  # those that are open: "keys", "measure" or ""

    def names_argument(self, tokens: list[Token], i: int) -> bool:
        """Whether the name at `i` is the `mean` of `normal(mean = 1)`, and not being compared."""
        where = self._brackets[-1:], tokens[i - 1].kind
        return where in ((["keys"], "("), (["keys"], ","), (["measure"], ","))

    def read_angles(self, tokens: list[Token], i: int) -> None:
        """If a `P<…>` or `E<…>` starts at `i`, turn its angles into braces."""
        measure = tokens[i].written.upper() in ("P", "E") and tokens[i - 1].kind not in ("#", ".")
        allowed = self._statement == "metric" and "measure" not in self._brackets
        if measure and allowed and self._searches_left:
            if closer := _closing_angle(tokens, i + 2):
                tokens[i + 1].kind, closer.kind = "{", "}"
            else:
                self._searches_left -= 1

    @property
    def heads_block(self) -> bool:
        """Whether the next `{` opens a block, and not a measure."""
        return self._statement in ("for", "component", "layout")

    def bracket(self, tokens: list[Token], i: int) -> None:
        kind, before = tokens[i].kind, tokens[i - 1]
        if kind == "(" and before.kind in NAMES:
            function = before.text.lower() in FUNCTIONS and before.text.lower() != "exp"
            template = self._statement in ("part", "component") and not self._brackets
            self._brackets.append("keys" if template or not function else "")
        elif kind in "([{":
            self._brackets.append("measure" if kind == "{" else "")
        elif self._brackets:
            self._brackets.pop()


def is_label(tokens: list[Token], i: int) -> bool:
    """Whether `NAME =` or `NAME[…] =` starts at `i`."""
    if tokens[i].kind not in NAMES:
        return False
    depth = 0
    for j in range(i + 1, len(tokens)):
        depth += (tokens[j].kind == "[") - (tokens[j - 1].kind == "]")
        if not depth:
            return tokens[j].kind == "="
    return False


def _closing_angle(tokens: list[Token], first: int) -> Token | None:
    """The `>` that ends the measure whose inside starts at `first`; `None` if it is no measure."""
    depth = open_ifs = 0
    for i in range(first, len(tokens) - 1):
        kind, following = tokens[i].kind, tokens[i + 1]
        depth += (kind in ("(", "[")) - (kind in (")", "]"))
        open_ifs += (kind == "if") - (kind == "else")
        if depth < 0 or kind in ("{", "}", ";") or open_ifs < (kind == "then"):
            return None
        if kind == ">" and not depth:
            operand = following.kind in _OPERAND_STARTS and following.line == tokens[i].line
            if following.kind in ("+", "-") and _spaced_comparison(tokens[first - 2 : i]):
                return None
            if not operand or _is_statement(tokens, i + 1):
                return tokens[i]
        if kind in _OPERAND_ENDS and following.kind in NAMES and not depth:
            return None
    return None


def _spaced_comparison(tokens: list[Token]) -> bool:
    """Whether these start `P < 3 and x > -2`, which compares a parameter called P."""
    return tokens[0].end < tokens[1].start and all(token.kind != "#" for token in tokens)


def _is_statement(tokens: list[Token], i: int) -> bool:
    """Whether `tokens[i]`, which could be an operand, is a keyword with an operand after it."""
    keyword, following = tokens[i], tokens[i + 1]
    named = keyword.kind == "word" and keyword.text.lower() in STATEMENTS
    if keyword.text.lower() == "layout":
        return named and following.kind == "{"
    return named and following.kind in (*_OPERAND_STARTS, "string")
