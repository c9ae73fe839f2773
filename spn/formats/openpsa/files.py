"""The files of one model: XInclude, Open-PSA's own <include>, and SCRAM's project files."""

from collections.abc import Callable, Iterator
from dataclasses import field
from typing import Any

from spn.errors import ModelError
from spn.formats.common.elements import Element
from spn.formats.imports import Unlinked
from spn.formats.openpsa.reader import read_model
from spn.formats.openpsa.schema import ROOTS
from spn.language import syntax


@syntax.node_class
class _File(Unlinked):
    root: Any = field(default=None, compare=False)

    def linked(
        self, included: Callable[[Unlinked, syntax.Import], syntax.File | None]
    ) -> syntax.File:
        roots: dict[Element, Element] = {}
        files = [self]
        for file in files:  # grows as it goes
            for element, statement in _includes(file.root):
                if other := included(file, statement):
                    if not isinstance(other, _File):
                        raise element.error(f"{statement.target} is not an Open-PSA file")
                    roots[element] = other.root
                    files.append(other)
        if self.root.tag == "scram":
            listed = [roots[x] for x, _ in _includes(self.root) if x in roots]
            return read_model(self.root, listed, roots, _options(self.root))
        return read_model(self.root, [self.root], roots, [])


def read(root: Element) -> syntax.File:
    files = (statement for _, statement in _includes(root))
    return _File((syntax.Import("parts", library=True), *files), root=root)


def _includes(root: Element) -> Iterator[tuple[Element, syntax.Import]]:
    tag = "file" if root.tag == "scram" else "include"
    for element in root.descendants() if tag in root.document.text else ():
        if element.tag == tag:
            yield element, syntax.Import(_target(element), position=element.position)


def _target(element: Element) -> str:
    if (
        element.get("xpointer").replace(" ", "")
        not in (
            "",
            *(f"xpointer(/{root}/*)" for root in ROOTS),
        )
        or element.get("parse", "xml") != "xml"
    ):
        raise _partial(element)
    if element.tag == "file" and not element.text:
        raise element.error("this <file> names none")
    target = element.text if element.tag == "file" else element.get("href") or element.need("file")
    if "://" in target:
        raise element.error("spn includes files, and fetches nothing", "Give the path of a copy.")
    return target


def _partial(element: Element) -> ModelError:
    hint = 'Leave it out, or write xpointer="xpointer(/opsa-mef/*)".'
    return element.error("spn includes only whole files, so it does not read this xpointer", hint)


def _options(project: Element) -> list[str]:
    if not project.first("options"):
        return []
    why = "the time is that of --at, the value is exact, and common causes always count"
    return [f"{project.document.file}: skipped SCRAM's options: {why}"]
