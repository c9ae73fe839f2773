"""Machine code kept on disk, so that a model of the same shape is compiled only once.

Whatever goes wrong here, the code is simply compiled again.
"""

import contextlib
import hashlib
import os
from pathlib import Path

from spn.errors import ModelError
from spn.files import write_atomically

_MOST = 1000  # files, of some 20 kB each
_SUFFIX = ".kernel"


def read(key: str) -> bytes | None:
    """`key` is all that the code depends on."""
    with contextlib.suppress(OSError):
        if path := _path(key):
            data = path.read_bytes()
            if data[:32] == _digest(path, data[32:]):
                return data[32:]
    return None


def write(key: str, code: bytes) -> None:
    with contextlib.suppress(OSError, ModelError):
        if path := _path(key):
            write_atomically(path, _digest(path, code) + code)
            names = [name for name in os.listdir(path.parent) if name.endswith(_SUFFIX)]
            if len(names) > _MOST:
                kept = sorted(map(path.with_name, names), key=lambda file: file.stat().st_mtime)
                for file in kept[: len(kept) // 2]:
                    file.unlink()


def _path(key: str) -> Path | None:
    """None unless only this user can write to the folder, since what it holds is run."""
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    name = os.path.expanduser(os.environ.get("SPN_CACHE", os.path.join(base, "spn")))
    if not name or name.startswith("~"):
        return None
    folder = Path(name)
    folder.mkdir(0o700, parents=True, exist_ok=True)
    status = folder.stat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return folder / (hashlib.sha256(key.encode()).hexdigest() + _SUFFIX)


def _digest(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()
