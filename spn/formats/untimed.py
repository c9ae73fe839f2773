"""`after untimed`: how a `.net` file keeps a transition that its source gave no timing."""

from dataclasses import replace

from spn.formats.common.net import STAND_IN
from spn.language import syntax

_UNTIMED = syntax.Name("untimed")


def marked(tree: syntax.File) -> syntax.File:
    """`tree` as it is printed."""
    names = set(tree.untimed)
    statements = tuple(
        replace(s, lifetime=_UNTIMED)
        if isinstance(s, syntax.Transition) and s.name.word in names and s.lifetime == STAND_IN
        else s
        for s in tree.statements
    )
    return replace(tree, statements=statements)


def resolved(tree: syntax.File) -> syntax.File:
    """`tree` as it is lowered. A model's own definition of `untimed` wins."""
    if any(isinstance(s, syntax.Definition) and s.name == _UNTIMED for s in tree.statements):
        return tree
    names, statements = [], []
    for s in tree.statements:
        if isinstance(s, syntax.Transition) and s.lifetime == _UNTIMED and not s.name.indices:
            names.append(s.name.word)
            s = replace(s, lifetime=STAND_IN)
        statements.append(s)
    return replace(tree, statements=tuple(statements), untimed=tuple(names))
