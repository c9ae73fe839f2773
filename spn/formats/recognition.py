"""Tells the formats apart by content. To add a format, give its reader a line in a table here.

Each entry imports its reader when it is called, so that a file loads no reader but its own.
"""

import re
from collections.abc import Callable
from typing import NoReturn

from spn.errors import ModelError
from spn.formats.common.document import COMMENT, Document
from spn.formats.common.elements import Element, parse_xml
from spn.language import syntax
from spn.language.parser import parse_file

_KNOWN = "spn reads the XML of Mercury, TimeNET, GreatSPN (.PNPRO) and PIPE, PNML and Open-PSA."


def read_other(
    text: str, file: str, wanted: str | None, complaint: ModelError | None
) -> syntax.File:
    """The tree of another tool's file. `complaint` says why it is not `.net`; XML has none."""
    document = Document(text, file, wanted)
    if complaint is None:
        root = parse_xml(document)
        if root.tag not in _ROOTS:
            raise root.error(f"this is XML, but <{root.tag}> starts no model spn knows", _KNOWN)
        return _ROOTS[root.tag](root)
    if read := _reader_of(text):
        return read(document)
    raise complaint


def is_other(text: str) -> bool:
    """Whether `text` is another tool's, and not `.net` text, right or wrong."""
    try:
        parse_file(text, "")
    except ModelError:
        return text.lstrip().startswith("<") or _reader_of(text) is not None
    return False


def _reader_of(text: str) -> Callable[[Document], syntax.File] | None:
    bare = re.sub(COMMENT, " ", text)
    found = (read for sign, read in _SIGNATURES.items() if re.search(sign, bare, re.MULTILINE))
    return next(found, None)


def _pnml(root: Element) -> syntax.File:
    from spn.formats.pnml.structure import chosen_net, is_pipes

    title, net = chosen_net(root)
    if is_pipes(net):
        from spn.formats.pipe import reader as pipe

        return pipe.read(net)
    from spn.formats.pnml import reader as pnml

    return pnml.read(net, title)


def _greatspn(root: Element) -> syntax.File:
    from spn.formats.greatspn.reader import read

    return read(root)


def _timenet(root: Element) -> syntax.File:
    from spn.formats.timenet.edspn import read

    return read(root)


def _timenet_tn(document: Document) -> syntax.File:
    from spn.formats.timenet.tn import read

    return read(document)


def _galileo(document: Document) -> syntax.File:
    from spn.formats.galileo.reader import read

    return read(document)


def _mercury_project(root: Element) -> syntax.File:
    from spn.formats.mercury.project import read

    return read(root)


def _mercury_script(document: Document) -> syntax.File:
    from spn.formats.mercury.script import read

    return read(document)


def _open_psa(root: Element) -> syntax.File:
    from spn.formats.openpsa.files import read

    return read(root)


def _legacy_greatspn(document: Document) -> syntax.File:
    from spn.formats.greatspn.legacy import read

    return read(document)


def _greatspn_def(document: Document) -> NoReturn:
    raise document.error(
        "this is the .def file of a GreatSPN net, and holds only its formulas",
        "Give spn the .net file beside it.",
    )


def _tina(document: Document) -> NoReturn:
    raise document.error(
        "this is a net in TINA's .net format, not in spn's .net language",
        "Export it as PNML, with TINA's `ndrio MODEL.net MODEL.pnml`, and give spn that file.",
    )


# The reader of each root element.
_ROOTS: dict[str, Callable[[Element], syntax.File]] = {
    "pnml": _pnml,  # PIPE too
    "project": _greatspn,
    "net": _timenet,
    "opsa-mef": _open_psa,
    "open-psa": _open_psa,
    "define-fault-tree": _open_psa,  # these two are parts of a model, which another file includes
    "model-data": _open_psa,
    "scram": _open_psa,  # a list of such files
    "com.local.entities.ProjectDesdac": _mercury_project,
    "org.modcs.tools.spn.model.EDSPN": _mercury_project,
    "org.modcs.tools.ctmc.model.CTMC": _mercury_project,
    "org.modcs.tools.dtmc.model.DTMC": _mercury_project,
}
# The reader of text that holds each pattern outside its comments.
_SIGNATURES: dict[str, Callable[[Document], syntax.File]] = {
    r"\A\s*\|0\|\s": _legacy_greatspn,
    r"\A\s*\|[0-9]+\s": _greatspn_def,
    r'(^|;)[ \t]*(toplevel\s+[^\s=]|"[^"\n]*"[ \t]+(and|or|lambda *=|prob *=))': _galileo,
    r"^NET_TYPE:": _timenet_tn,
    r"\b(SPN|RBD|EFM|CTMC|DTMC|FT|ET)\s+\w+\s*\{": _mercury_script,
    r"^(tr [^\n]{1,9999}->|pl [^\s:]+ *(\(|:|$))": _tina,
}
