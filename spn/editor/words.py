"""The words of the language and of one text, for highlighting and completion."""

from typing import Any, get_args

from spn.editor.outline import Outline
from spn.language import syntax
from spn.language.lexer import STATEMENTS
from spn.language.printer import print_word
from spn.language.scopes import kind_of
from spn.model.automaton import Memory
from spn.model.families import FAMILIES
from spn.model.measures import KINDS

_CLAUSES = "servers", "speed", "priority", "weight", "memory", "in", "at", "via"


def language() -> dict[str, Any]:
    return {
        "statements": STATEMENTS,
        "keywords": sorted({*syntax.RESERVED, *_CLAUSES}),
        "constants": ["inf", "pi", "time"],
        "policies": get_args(Memory),
        "functions": [*syntax.FUNCTIONS, *syntax.AGGREGATES, "uncertain"],
        "measures": list(KINDS),
        "distributions": {name: family.spellings for name, family in FAMILIES.items()},
    }


def names(outline: Outline) -> dict[str, str]:
    """Each name that the text declares, with its kind."""
    found, stack = {}, list(outline.tree.statements)
    while stack:
        statement = stack.pop()
        stack += (*getattr(statement, "body", ()), *getattr(statement, "parameters", ()))
        if name := getattr(statement, "name", None):
            found[print_word(name.word)] = kind_of(statement)
        found |= {print_word(value): "value" for value in getattr(statement, "values", ())}
    return found
