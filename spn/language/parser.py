"""Text to a syntax tree. After a mistake it reads on from the next statement, to report several."""

from functools import cache
from typing import Any

from spn.errors import ModelError, Position, Problem
from spn.language import lalr, limits, syntax
from spn.language.builder import Builder, assemble
from spn.language.grammars import tables_of
from spn.language.lexer import NAMES, STATEMENTS, Context, Token, TokenStream, is_label
from spn.language.mistakes import explain, starts_statement
from spn.language.text import plain_lines

_CLASSES = {
    **dict.fromkeys(("number", "true", "false"), "NUMBER"),
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), "COMPARE"),
    "string": "STRING",
}
_BRACKETS = frozenset("()[]{}")
_DEEPEST = 6 * limits.NESTING  # of the parser's stack, where an `else if` takes five entries


def parse_file(text: str, file: str) -> syntax.File:
    """The tree of a whole model. Raises `ModelError`."""
    if len(text) > limits.FILE_BYTES:
        cause = f"the text is longer than the limit of {limits.FILE_BYTES:,} characters"
        raise ModelError.at(Position(file), cause)
    with limits.reading(file):
        return parse_stream(TokenStream(plain_lines(text), file))


def parse_stream(stream: TokenStream) -> syntax.File:
    """Like `parse_file`. Each token then has its `type`, which tells a keyword from a name."""
    return assemble(_statements(stream), tuple(stream.warnings))


def parse_metric(text: str, option: str) -> syntax.Metric:
    """`NAME = expression` or an expression, as given to `option`."""
    statement = _one_statement("metric", text, option)
    assert isinstance(statement, syntax.Metric)
    return statement


def parse_expression(text: str, option: str) -> syntax.Expression:
    """An expression, as given to `option`."""
    statement = _one_statement("invariant", text, option)
    assert isinstance(statement, syntax.Invariant)
    return statement.condition


def _one_statement(keyword: str, text: str, option: str) -> object:
    first, *others = _statements(TokenStream(plain_lines(text), option, opening=keyword))
    if others:
        raise ModelError.at(others[0].position, "expected one expression, with nothing after it")
    return first


@cache
def _tables() -> lalr.Tables:
    return tables_of("net", "block")


def _statements(stream: TokenStream) -> list[Any]:
    problems: list[Problem] = []
    start, tokens = 0, stream.tokens
    while len(problems) < limits.PROBLEMS:
        parser = lalr.Parser(_tables(), Builder())
        try:
            statements = _feed(parser, stream, start)
        except lalr.Unexpected:
            expected = set(parser.choices())
            # Reading on from inside a block, its closing brace comes as a surprise.
            if not (start and tokens[stream.at].kind == "}" and expected <= {lalr.END}):
                problems.append(explain(tokens[stream.at], expected))
        except ModelError as error:
            problems += error.problems
        else:
            if problems:
                break
            return statements
        later = range(max(stream.at - 1, start + 1), len(tokens))
        start = next((i for i in later if starts_statement(tokens[i])), 0)
        if not start:
            break
    raise ModelError(*dict.fromkeys(problems))


def _feed(parser: lalr.Parser, stream: TokenStream, start: int) -> list[Any]:
    tokens, terminals = stream.tokens, _tables()[-1]
    feed, stack, choices = parser.feed, parser.stack, parser.choices
    context = Context("")
    for i in range(start, len(tokens) - 1):
        stream.at, token = i, tokens[i]
        kind = token.kind
        if kind == "word" and "NAME" not in choices():
            keyword = token.text.lower()
            token.type = terminals.get(keyword, "NAME")
            feed(token)
            if keyword in STATEMENTS:
                context = Context(keyword)
                if keyword == "metric" and is_label(tokens, i + 1):
                    label = Token(stream, "label", "", token.end, token.end, token.line)
                    label.type = "LABEL"
                    feed(label)
            continue
        if kind in NAMES:
            token.type = "NAME"
            if tokens[i + 1].kind == "<" and "MEASURE" in choices():
                context.read_angles(tokens, i)
            if tokens[i + 1].kind == "=" and context.names_argument(tokens, i):
                token.type = "KEY"
            elif tokens[i + 1].kind == "{" and not context.heads_block:
                token.type = "MEASURE"
        else:
            token.type = _CLASSES.get(kind) or terminals.get(kind, "stray")
            if kind in _BRACKETS:
                context.bracket(tokens, i)
            if len(stack) > _DEEPEST:
                raise ModelError(limits.too_deep(token.position))
        feed(token)
    stream.at, tokens[-1].type = len(tokens) - 1, lalr.END
    statements: list[Any] = feed(tokens[-1])
    return statements
