"""The one folder that the editor reads and writes: its models, and the drafts of unsaved text."""

import contextlib
import hashlib
import itertools
import json
import os
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from spn.errors import UsageError
from spn.files import bundled, write_atomically
from spn.formats.recognition import is_other
from spn.language.text import confined, is_inside, read_model, read_text

_SUFFIXES = ".net", ".xml", ".mry", ".mercury", ".tn", ".pnpro", ".pnml", ".dft"
_LONGEST_NAME = 200  # bytes, which leaves room for the name of its draft


class Conflict(Exception):
    """The file on disk is not the one that the text was made from. `version` is its present one."""

    def __init__(self, version: str | None) -> None:
        self.version = version


@dataclass(frozen=True)
class Opened:
    """`text` was made from that `version` of the file `name`, or from none. `saved` is the text
    without the user's changes."""

    name: str
    text: str
    saved: str
    version: str | None = None
    notes: tuple[str, ...] = ()
    drafted: float = 0  # when, if `text` comes from a draft


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self._writing = threading.Lock()

    def file(self, name: str) -> Path:
        plain = name and name.isprintable() and not re.search(r"[/\\]|^\.", name)
        if not (plain and Path(name).name == name and len(name.encode()) <= _LONGEST_NAME):
            raise UsageError(f"'{name}' is not a plain file name. Models stay in {self.path}")
        return self._inside(self.path / name)

    def models(self) -> dict[str, bool]:
        """The files that may be models, and whether each has a draft. A new one has only that."""
        names = {re.sub(r"^\.(.+)\.draft$", r"\1", name) for name in os.listdir(self.path)}
        found = {}
        for name in sorted(names, key=str.casefold):
            with contextlib.suppress(UsageError):
                if self.file(name).suffix.lower() in _SUFFIXES:
                    found[name] = self._draft(name).exists()
        return found

    def version(self, name: str) -> str | None:
        try:
            with self.file(name).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except FileNotFoundError:
            return None

    def open(self, name: str, model: str | None = None) -> Opened:
        """A file that is not there starts empty. Another tool's gets a name that is not in use."""
        path = self.file(name)
        if (version := self.version(name)) is None:
            return self._with_draft(Opened(name, "", ""))
        with confined(self.path, {}):
            if not is_other(text := read_model(path)):
                return self._with_draft(Opened(name, text, text, version))
            from spn.report.conversion import convert

            converted = convert(path, model=model)
        # Each of a file's models has a name, and so a draft, of its own.
        stem = path.stem + (re.sub(r"\W+", "-", f"-{model}") if model else "")
        new = self._unused(stem)
        notes = [f"This is {name}, converted. Saving writes {new}, and leaves {name} as it is."]
        if (earlier := f"{stem}.net") not in (name, new):
            notes[0] += f" There is also {earlier}, under Open."
        notes += [warning.replace(str(path), name) for warning in converted.warnings]
        return self._with_draft(Opened(new, converted.text, converted.text, notes=tuple(notes)))

    def reread(self, name: str) -> Opened:
        """As it is on disk, whatever the draft."""
        version, text = self.version(name), read_text(self.file(name))
        return Opened(name, text, text, version)

    def new(self) -> Opened:
        names = (name for name in _numbered("untitled") if not self._draft(name).exists())
        return Opened(next(name for name in names if self._is_free(name)), "", "")

    def example(self, stem: str) -> Opened:
        """Its data files are copied into the folder, so that the saved model runs."""
        if stem not in examples():
            raise UsageError(f"there is no example '{stem}'")
        text, notes = read_text(bundled("nets") / f"{stem}.net"), []
        for data in re.findall(r'"(\w+\.csv)"', text):
            if self._is_free(data):
                write_atomically(self.file(data), (bundled("nets") / data).read_bytes())
                notes.append(f"This example reads {data}, which is now in your folder.")
        return self._with_draft(Opened(self._unused(stem), text, text, notes=tuple(notes)))

    def save(self, name: str, text: str, version: str | None) -> str | None:
        """Replaces that `version` of the file, or makes a new one. Returns the new version."""
        path, draft = self.file(name), self._draft(name)
        with self._writing:
            present = self.version(name)
            if (present is None or present != version) and path.suffix.lower() != ".net":
                raise UsageError(f"the name of a model ends in .net, unlike '{name}'")
            if present and is_other(read_text(path)):
                raise UsageError(f"'{name}' is another tool's file. Save under another name")
            # Replacing a file asks only its folder for permission.
            if present and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
                raise UsageError(f"'{name}' is read-only. Save under another name")
            if present != version:
                raise Conflict(present)
            windows = present and b"\r\n" in path.read_bytes().replace(b"\0", b"")  # UTF-16 too
            data = (text.replace("\n", "\r\n") if windows else text).encode(errors="replace")
            write_atomically(path, data)
            draft.unlink(missing_ok=True)
        return hashlib.sha256(data).hexdigest()

    def keep_draft(self, name: str, text: str | None, version: str | None, time: float) -> None:
        """Without a text, the draft goes."""
        with self._writing:
            if text is None:
                self._draft(name).unlink(missing_ok=True)
            else:
                draft = {"text": text, "version": version, "time": time}
                self._draft(name).touch(0o600)  # the model may be private
                write_atomically(self._draft(name), json.dumps(draft))

    def _with_draft(self, opened: Opened) -> Opened:
        path = self._draft(opened.name)
        try:
            draft = json.loads(path.read_bytes())
            text, version, time = str(draft["text"]), draft["version"], float(draft["time"])
        except (OSError, ValueError, KeyError, TypeError):
            return opened
        return (
            opened
            if text == opened.text
            else replace(opened, text=text, version=version, drafted=time)
        )

    def _draft(self, name: str) -> Path:
        return self._inside(self.path / f".{self.file(name).name}.draft")

    def _inside(self, path: Path) -> Path:
        if not is_inside(path, self.path):
            raise UsageError(f"'{path.name}' is a link that leads out of {self.path}")
        if path.exists() and not path.is_file():
            raise UsageError(f"'{path.name}' is not an ordinary file")
        return path

    def _is_free(self, name: str) -> bool:
        return not os.path.lexists(self.path / name)

    def _unused(self, stem: str) -> str:
        return next(filter(self._is_free, _numbered(stem)))


def examples() -> dict[str, str]:
    """The first line of each bundled model."""
    return {
        path.stem: read_text(path).partition("\n")[0].removeprefix("// ")
        for path in sorted(bundled("nets").glob("*.net"))
    }


def _numbered(stem: str) -> Iterator[str]:
    yield f"{stem}.net"
    yield from (f"{stem}-{n}.net" for n in itertools.count(2))
