"""Parsers for the files in `grammars/`.

Making a parser's tables takes longer than a small analysis, so they are kept beside this module's
bytecode. Where that cannot be written, they are made each time.
"""

import contextlib
import importlib.util
import marshal
import os
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spn.errors import ModelError
from spn.files import bundled, write_atomically
from spn.language import lalr
from spn.version import __version__

if TYPE_CHECKING:
    from lark import Lark


def tables_of(name: str, start: str) -> lalr.Tables:
    """For a grammar whose tokens come from a lexer of ours."""
    text, kept = _grammar(name, f"{__version__} {lalr.FORMAT} {start}")
    with contextlib.suppress(OSError):
        data = kept.read_bytes()
        if data[:4] == _checksum(data[4:]):
            tables: lalr.Tables = marshal.loads(data[4:])
            return tables
    tables = lalr.tables_of(text, start)
    with contextlib.suppress(ModelError):
        write_atomically(kept, _checksum(data := marshal.dumps(tables)) + data)
    return tables


def parser_of(name: str, **options: Any) -> "Lark":
    import lark

    text, kept = _grammar(name, lark.__version__)
    # Lark checks what it reads, but it would write in place, where another process may be reading.
    path = kept if os.path.isfile(kept) else kept.with_suffix(f".{os.urandom(6).hex()}")
    writable = os.access(kept.parent, os.W_OK)
    cache = str(path) if writable or os.access(path, os.R_OK) else False
    parser = lark.Lark(text, parser="lalr", cache=cache, **options)
    with contextlib.suppress(OSError):
        path.replace(kept)
    return parser


def _grammar(name: str, version: str) -> tuple[str, Path]:
    """Its text, and where its tables are kept."""
    text = (bundled("grammars") / f"{name}.lark").read_text(encoding="utf-8")
    key = zlib.crc32(f"{version} {text}".encode())
    kept = Path(importlib.util.cache_from_source(__file__)).with_suffix(f".{name}-{key:x}")
    with contextlib.suppress(OSError):
        kept.parent.mkdir(parents=True, exist_ok=True)
    return text, kept


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data, 1).to_bytes(4)
