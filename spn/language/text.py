"""Text files as people save them: any usual encoding and any line ending."""

import codecs
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from spn.errors import ModelError, Position, near_miss
from spn.language import limits

_MARKS = (  # UTF-32 first, since its little-endian mark starts like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
_SAVE_AS = "Save it as plain text in UTF-8."
_CONFINED: ContextVar[tuple[Path, Mapping[str, str]] | None] = ContextVar("folder", default=None)


@contextmanager
def confined(folder: Path, unsaved: Mapping[str, str]) -> Iterator[None]:
    """Models then name only files in `folder`, and the paths in `unsaved` read as those texts."""
    token = _CONFINED.set((folder.resolve(), unsaved))
    try:
        yield
    finally:
        _CONFINED.reset(token)


def is_inside(path: Path, folder: Path) -> bool:
    """Whether `path`, with its links followed, lies in the resolved `folder` or below."""
    try:
        return Path(os.path.realpath(path)).is_relative_to(folder)
    except (OSError, ValueError):
        return False


def _allowed(path: Path, where: Position | None = None) -> Path:
    if (confinement := _CONFINED.get()) and not is_inside(path, confinement[0]):
        cause = f"'{path.name}' lies outside the model's folder, which 'spn edit' does not leave"
        raise ModelError.at(where, cause, "Copy it into that folder, or use the command line.")
    return path


def locate(name: str, writer: str | None, where: Position | None = None) -> Path:
    """The file that `name` means where the file `writer` gives it, for an import or for data."""
    folder = Path(writer or "").parent
    written_on_windows = not os.path.exists(_allowed(folder / name, where))
    return _allowed(folder / (name.replace("\\", "/") if written_on_windows else name), where)


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file, with `\\n` for every line ending. Raises `ModelError`."""
    where = Position(str(path))
    if (confinement := _CONFINED.get()) and str(path) in confinement[1]:
        return plain_lines(confinement[1][str(path)])
    try:
        with open(path, "rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise ModelError.at(where, "there is no such file", _neighbour(Path(path))) from None
    except (OSError, ValueError) as error:
        if os.path.isdir(path):
            raise ModelError.at(where, "this is a directory, not a file") from None
        reason = error.strerror if isinstance(error, OSError) else error
        raise ModelError.at(where, f"cannot read: {reason}") from None
    if len(data) > limits.FILE_BYTES:
        megabytes = limits.FILE_BYTES // 10**6
        raise ModelError.at(where, f"the file is larger than the limit of {megabytes} MB")
    return plain_lines(_decode(data, where))


def read_model(path: str | os.PathLike[str]) -> str:
    """Like `read_text`. An old GreatSPN net goes on in the `.def` file beside it."""
    text = read_text(path)
    if re.match(r"\s*\|0\|\s", text):
        for second in (Path(path).with_suffix(suffix) for suffix in (".def", ".DEF")):
            if os.path.isfile(second) and not os.path.samefile(second, path):
                return f"{text}\n{read_text(_allowed(second))}"
    return text


def plain_lines(text: str) -> str:
    """`text` with `\\n` for every line ending, and without the marks that open and end a file."""
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return re.sub("\r\r?\n|[\r\x85\u2028\u2029]", "\n", text)


def _decode(data: bytes, where: Position) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    try:
        text = data.decode(marked or _unmarked_encoding(data))
    except UnicodeDecodeError:
        if marked:
            name = marked.removesuffix("-sig").upper()
            cause = f"the file starts as {name} text, but is damaged or cut short"
            raise ModelError.at(where, cause, _SAVE_AS) from None
        text = data.decode("cp1252", errors="replace")
    if _CONTROL.search(text):
        zipped = data.startswith(b"PK\x03\x04")
        what = "a zip archive, such as an Excel or Word file" if zipped else "a binary file"
        raise ModelError.at(where, f"this is {what}, not text", _SAVE_AS)
    return text


def _unmarked_encoding(data: bytes) -> str:
    """In UTF-16, one byte of each ASCII character is 0, and always on the same side."""
    even, odd = data[0:4096:2], data[1:4096:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 4 and low.count(0) < high.count(0) / 4:
            return name
    return "utf-8"


def _neighbour(path: Path) -> str:
    try:
        return near_miss(path.name, os.listdir(path.parent)[:1000])
    except OSError:
        return ""
