"""`spn edit`"""

import importlib.util
import os
import threading
from pathlib import Path
from typing import Annotated

from spn.cli.parsing import Argument, Option
from spn.errors import ModelError, Position, UsageError, printable

_NEEDED = "starlette", "uvicorn", "django_ace"


def edit(
    file: Annotated[
        str | None,
        Argument(metavar="FILE", help="A model, a new .net file or a folder. [this folder]"),
    ] = None,
    *,
    model: Annotated[
        str | None, Option(metavar="NAME", help="Which model, if the file has several.")
    ] = None,
    port: Annotated[
        int | None, Option(metavar="N", help="Listen here; 0 for any free port. [8642, if free]")
    ] = None,
    no_browser: Annotated[bool, Option(help="Only print the address.")] = False,
) -> None:
    """The model, its picture and its results in a browser page."""
    if not all(map(importlib.util.find_spec, _NEEDED)):
        raise UsageError(
            "spn edit needs the extra 'edit'. In spn's source folder, run: pip install '.[edit]'"
        )
    if not 0 <= (port or 0) < 1 << 16:
        raise UsageError(f"--port must be from 0 to 65535, not {port}")
    from spn.editor.folder import Folder
    from spn.editor.server import serve
    from spn.editor.service import Service
    from spn.language.text import read_text

    path = Path(os.path.realpath(file or "."))
    folder, name = (Folder(path), None) if path.is_dir() else (Folder(path.parent), path.name)
    if not folder.path.is_dir():
        raise ModelError.at(Position(str(file)), "there is no such folder")
    if name and path.suffix.lower() != ".net":
        read_text(str(file))  # only a .net file may be new
    if name:
        folder.open(name, model)  # so that a file which cannot be converted is reported here

    def ready(address: str, once: str) -> None:
        print(printable(f"Editing {name or 'models'} in {folder.path}, at"))
        print(f"\n    {address}\n\nKeep that address to yourself. Ctrl-C ends.", flush=True)
        if not no_browser:
            import webbrowser

            threading.Thread(target=webbrowser.open, args=(once,), daemon=True).start()

    serve(Service(folder, name, model), port, ready)
