"""Runs an LALR parser on Lark's tables, as plain data.

Lark's own loop takes twice as long on a large file, and importing Lark is a tenth of a short run.
"""

from collections.abc import Callable
from typing import Any

from spn.language.lexer import Token

# A rule's name and length, the method that builds it (if none, it gives a list), its parts, and
# whether a single part stands for the whole. A part is the index of a symbol (−1 for an absent […])
# and whether to splice that in. True stands for all the symbols, and False for the one, unbuilt.
Rule = tuple[str, int, str, list[tuple[int, bool]] | bool, bool]
# For each state and symbol, the next state, or ~k for rule k; the rules; the first and the last
# state; and the terminal of each keyword and sign.
Tables = tuple[list[dict[str, int]], list[Rule], int, int, dict[str, str]]
FORMAT = 2  # of the tables, which are kept between runs
END = "$END"


class Unexpected(Exception):
    """The terminal is none of the parser's `choices`."""


def tables_of(grammar: str, start: str) -> Tables:
    from lark import Lark
    from lark.lexer import Lexer

    class NoLexer(Lexer):
        def __init__(self, configuration: object) -> None:
            pass

        def lex(self, *arguments: Any) -> Any:
            return iter(())

    lark = Lark(grammar, parser="lalr", start=start, lexer=NoLexer)
    table: Any = lark.parse_interactive("").parser_state.parse_conf
    numbers = {rule: k for k, rule in enumerate(lark.rules)}
    actions = [
        {str(x): to if isinstance(to, int) else ~numbers[to] for x, (_, to) in row.items()}
        for _, row in sorted(table.states.items())
    ]
    terminals = {str(x.pattern.value): str(x.name) for x in lark.terminals}
    return actions, [_rule(x) for x in lark.rules], table.start_state, table.end_state, terminals


def _rule(rule: Any) -> Rule:
    name, size, options = str(rule.origin.name), len(rule.expansion), rule.options
    parts: list[tuple[int, bool]] = []
    symbols = enumerate(rule.expansion)
    for absent in options.empty_indices or [False] * size:
        if absent:
            parts.append((-1, False))
            continue
        i, symbol = next(symbols)
        if options.keep_all_tokens or not (symbol.is_term and symbol.filter_out):
            parts.append((i, not symbol.is_term and symbol.name.startswith("_")))
    single = bool(options.expand1 and not rule.alias)
    plain = parts == [(i, False) for i in range(size)]
    method = str(rule.alias or ("" if name.startswith("_") else name))
    return name, size, method, not (single and size == 1) if plain else parts, single


class Parser:
    """Is fed one token after another, and calls the methods of `builder` as rules are complete."""

    def __init__(self, tables: Tables, builder: object) -> None:
        self._actions, self._rules, first, self._last, _ = tables
        self._build: Callable[[str], Any] = builder.__getattribute__
        self.stack = [first]
        self._values: list[Any] = []
        self._known: dict[tuple[int, int, str], int] = {}

    def choices(self) -> dict[str, int]:
        """The symbols that can come next."""
        return self._actions[self.stack[-1]]

    def feed(self, token: Token) -> Any:
        """At the `END`, gives what was built."""
        actions, rules, stack, values = self._actions, self._rules, self.stack, self._values
        terminal, passed = token.type, self._known
        while (action := actions[stack[-1]].get(terminal)) is not None:
            if action >= 0:
                stack.append(action)
                values.append(token)
                return None
            name, size, method, layout, single = rules[~action]
            if layout is False:
                # An operand passes through each level of binding, and always in the same way.
                if (last := passed.get(key := (stack[-2], stack[-1], terminal))) is None:
                    passed[key] = last = self._passed(*key)
                stack[-1] = last
                continue
            first = len(values) - size
            parts = values[first:]
            del stack[first + 1 :], values[first:]
            if layout is not True:
                symbols, parts = parts, []
                for i, splice in layout:
                    if not splice:
                        parts.append(symbols[i] if i >= 0 else None)
                    elif parts:
                        parts += symbols[i]
                    else:  # a long list grows in place
                        parts = symbols[i]
            if single and len(parts) == 1:
                values.append(parts[0])
            else:
                values.append(self._build(method)(parts) if method else parts)
            stack.append(actions[stack[-1]][name])
            if terminal == END and stack[-1] == self._last:
                return values[-1]
        raise Unexpected

    def _passed(self, below: int, state: int, terminal: str) -> int:
        """The state after all the rules in a row that give their one symbol."""
        while (k := self._actions[state].get(terminal, 0)) < 0 and self._rules[~k][3] is False:
            state = self._actions[below][self._rules[~k][0]]
        return state
