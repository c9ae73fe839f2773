"""`import`: reading the files that a model names, and joining their statements to its own.

The files are read once, into the model's `Source`. Whatever builds the model again joins that text.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from spn.errors import ModelError, Position, listing, near_miss
from spn.files import bundled
from spn.language import limits, syntax
from spn.language.text import locate, read_model
from spn.model.automaton import Imported

Parse = Callable[[str, str], syntax.File]  # from a text and the name of its file


@syntax.node_class
class Unlinked(syntax.File):
    """A file that has no meaning without those that it includes. Its statements only name them."""

    def linked(
        self, included: Callable[["Unlinked", syntax.Import], syntax.File | None]
    ) -> syntax.File:
        """The whole. `included` gives the file that another names, or None if it has done so."""
        raise NotImplementedError


def gather(tree: syntax.File, path: str | None, parse: Parse) -> tuple[Imported, ...]:
    """Each file that `tree` imports, directly or not, once and in the order in which it is met."""
    found: list[Imported] = []
    seen: set[object] = set()

    def visit(tree: syntax.File, number: int, chain: dict[object, str]) -> None:
        for statement in _imports(tree):
            file, shown = _find(statement, found[number - 1].path if number else path)
            key = _identity(file)
            if key in chain:
                circle = [*list(chain.values())[list(chain).index(key) :], shown]
                cause = f"the imports run in a circle: {' → '.join(circle)}"
                hint = "Move what these files share into one that imports none of them."
                raise ModelError.at(statement.position, cause, hint)
            if key in seen:
                continue
            seen.add(key)
            found.append(Imported(number, _spelling(statement), shown, _text(file, statement)))
            _check_limits(found, len(chain), statement.position)
            visit(parse(found[-1].text, shown), len(found), {**chain, key: shown})

    if any(_imports(tree)):
        visit(tree, 0, {_identity(Path(path)): path} if path else {})
    return tuple(found)


def join(tree: syntax.File, files: Sequence[Imported], parse: Parse) -> syntax.File:
    """`tree` with the statements of each file in the place of its first import.

    A library gives only the components that the model uses and does not define. So a release may
    add to it without changing what a model means.
    """
    numbers = {(file.importer, file.name): number for number, file in enumerate(files, 1)}
    library: dict[str, syntax.Component] = {}

    def whole(tree: syntax.File, number: int) -> syntax.File:
        known = {id(tree): (number, tree)}

        def included(by: Unlinked, statement: syntax.Import) -> syntax.File | None:
            if not (inner := numbers.pop((known[id(by)][0], _spelling(statement)), 0)):
                return None
            other = parse(files[inner - 1].text, files[inner - 1].path)
            known[id(other)] = inner, other
            return other

        return tree.linked(included) if isinstance(tree, Unlinked) else tree

    def written_out(tree: syntax.File, number: int) -> Iterator[syntax.Statement]:
        for statement in tree.statements:
            if not isinstance(statement, syntax.Import):
                yield statement
            elif inner := numbers.pop((number, _spelling(statement)), 0):
                trees.append(whole(parse(files[inner - 1].text, files[inner - 1].path), inner))
                given = list(written_out(trees[-1], inner))
                if statement.library:
                    library.update({x.name.word: x for x in given if type(x) is syntax.Component})
                else:
                    yield from given

    trees = [tree := whole(tree, 0)]
    statements = list(written_out(tree, 0))
    return replace(
        tree,
        statements=(*_used(library, statements), *statements),
        warnings=tuple(warning for each in trees for warning in each.warnings),
        untimed=tuple(name for each in trees for name in each.untimed),
        layout=(*_stacked(trees[1:]), *tree.layout),
        labels={word: label for each in trees for word, label in each.labels.items()},
        links=tuple(link for each in trees for link in each.links),
    )


def _stacked(trees: Sequence[syntax.File]) -> Iterator[syntax.LayoutEntry]:
    """The layouts of imported files, each below the one before."""
    bottom = None
    for tree in trees:
        if heights := [point.imag for entry in tree.layout for point in entry.points]:
            drop = 0 if bottom is None else bottom + 120 - min(heights)
            bottom = max(heights) + drop
            for entry in tree.layout:
                yield replace(entry, points=tuple(point + 1j * drop for point in entry.points))


def libraries() -> dict[str, Path]:
    return {path.stem: path for path in sorted((bundled("nets") / "library").glob("*.net"))}


def _used(
    library: dict[str, syntax.Component], statements: Sequence[syntax.Statement]
) -> list[syntax.Component]:
    own = {x.name.word for x in statements if isinstance(x, syntax.Component)}
    used: dict[str, syntax.Component] = {}
    stack = list(statements)
    while stack:
        statement = stack.pop()
        stack += getattr(statement, "body", ())
        word = statement.call.function if isinstance(statement, syntax.Part) else ""
        if word in library and word not in own and word not in used:
            stack.append(used.setdefault(word, library[word]))
    return [used[word] for word in sorted(used)]


def _imports(tree: syntax.File) -> Iterator[syntax.Import]:
    return (statement for statement in tree.statements if isinstance(statement, syntax.Import))


def _spelling(statement: syntax.Import) -> str:
    return statement.target if statement.library else f'"{statement.target}"'


def _find(statement: syntax.Import, importer: str | None) -> tuple[Path, str]:
    """The file, and its name in messages."""
    name = statement.target
    if not statement.library:
        file = locate(name, importer, statement.position)
        return file, str(file)
    if name not in (known := libraries()):
        hint = near_miss(name, known) or f"spn comes with: {listing(known)}."
        hint += f'\nA file of your own goes in quotes: import "{name}.net".'
        raise ModelError.at(statement.position, f"there is no library '{name}'", hint)
    return known[name], f"<{name}>"


def _identity(file: Path) -> object:
    """The same for every path to one file."""
    try:
        status = file.stat()
    except (OSError, ValueError):
        return file
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(file)


def _text(file: Path, statement: syntax.Import) -> str:
    try:
        if os.path.exists(file) and not (os.path.isfile(file) or os.path.isdir(file)):
            raise ModelError.at(None, "this is not an ordinary file")  # a pipe would wait for ever
        return read_model(file)
    except ModelError as error:
        problem, stem = error.problems[0], Path(statement.target).stem
        meant = f"For the library that comes with spn, write: import {stem}"
        hint = problem.hint or meant * (stem in libraries())
        cause = f"cannot import {file}: {problem.cause}"
        raise ModelError.at(statement.position, cause, hint) from None


def _check_limits(found: Sequence[Imported], depth: int, where: Position | None) -> None:
    if depth > limits.BLOCKS:
        cause = f"imports are nested more deeply than the limit of {limits.BLOCKS}"
        raise ModelError.at(where, cause)
    if len(found) > limits.IMPORTS or sum(len(file.text) for file in found) > limits.FILE_BYTES:
        most = f"{limits.IMPORTS:,} files or {limits.FILE_BYTES // 10**6} MB"
        raise ModelError.at(where, f"the imports would pass the limit of {most}")
