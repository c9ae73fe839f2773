"""The calls that the page makes, with no HTTP in them."""

import threading
from dataclasses import asdict
from typing import Any

from spn.editor import words
from spn.editor.document import Document, Wishes
from spn.editor.folder import Conflict, Folder, examples
from spn.editor.game import Game
from spn.editor.gestures import perform
from spn.editor.picture import Data
from spn.editor.runs import OPTIONS, Run, arguments
from spn.errors import ModelError, Problem, SeveralModels, UsageError
from spn.runs.settings import fresh_seed

_MOST_OPEN = 8  # documents, games and analyses, of several tabs


class Service:
    """`first` is the file that a page opens unless it names one, and `model` a model in it."""

    CALLS = (
        *("start", "open", "reread", "version", "save", "draft"),
        *("view", "gesture", "game", "run", "progress", "stop"),
    )

    def __init__(self, folder: Folder, first: str | None = None, model: str | None = None) -> None:
        self.folder, self.first, self.model = folder, first, model
        self.analysis: Run | None = None  # the latest
        self.analyses: dict[str, Run] = {}
        self._documents: dict[str, Document] = {}
        self._games: dict[str, Game] = {}
        # Saving and stopping never wait for a model to be read.
        self._reading, self._starting = threading.Lock(), threading.Lock()

    def call(self, call: str, given: Data) -> Data:
        """What is wrong with the user's input comes back as `refused`."""
        try:
            answer: Data = getattr(self, call)(**given)
        except Conflict as conflict:
            return {"conflict": True, "version": conflict.version}
        except SeveralModels as several:
            return {"models": several.names}
        except ModelError as error:
            problem = error.problems[0]
            where = f"{problem.position}: " if call == "open" and problem.position else ""
            return _refused(Problem(where + problem.cause, hint=problem.hint))
        except UsageError as error:
            return _refused(Problem(str(error)))
        except OSError as error:
            return _refused(Problem(f"{error.filename}: {error.strerror}"))
        return answer

    def start(self) -> Data:
        return {
            "folder": str(self.folder.path),
            "first": self.first,
            "files": self.folder.models(),
            "examples": examples(),
            "language": words.language(),
            "options": OPTIONS,
        }

    def open(
        self, file: str | None = None, example: str | None = None, model: str | None = None
    ) -> Data:
        with self._reading:
            if file:
                opened = self.folder.open(
                    file, model or (self.model if file == self.first else None)
                )
            else:
                opened = self.folder.example(example) if example else self.folder.new()
            self._documents.pop(opened.name, None)
        return asdict(opened)

    def reread(self, name: str) -> Data:
        return asdict(self.folder.reread(name))

    def version(self, name: str) -> Data:
        return {"version": self.folder.version(name)}

    def save(self, name: str, text: str, version: str | None) -> Data:
        return {"version": self.folder.save(name, text, version)}

    def draft(self, name: str, text: str | None, version: str | None, time: float) -> Data:
        self.folder.keep_draft(name, text, version, time)
        return {}

    def view(self, name: str, text: str, wishes: Data) -> Data:
        with self._reading:
            return self._document(name).view(text, Wishes(**wishes))

    def gesture(self, name: str, text: str, wishes: Data, gesture: str, given: Data) -> Data:
        with self._reading:
            document, chosen = self._document(name), Wishes(**wishes)
            text, selected = perform(document, text, chosen, gesture, given)
            return {"text": text, "selected": selected, "view": document.view(text, chosen, True)}

    def game(self, id: str, move: str, **given: Any) -> Data:
        with self._reading:
            if move == "start":
                document = self._document(given["name"])
                model = document.model(document.outline(given["text"]), given["params"])
                seed = str(given.get("seed") or fresh_seed()).strip()
                if not (seed.isdecimal() and len(seed) < 16):
                    raise UsageError(
                        f"a seed is a whole number of up to 15 digits, unlike '{seed}'"
                    )
                _keep(self._games, id, Game(model, int(seed)))
            elif id not in self._games:
                raise UsageError("this game is over. Press Restart")
            elif move == "back":
                self._games[id].back()
            else:
                self._games[id].fire(given.get("event"))
            return self._games[id].state()

    def run(
        self, name: str, text: str, command: str, params: Data, options: Data, meaning: str = ""
    ) -> Data:
        """There is one analysis at a time, since it takes every core."""
        self.folder.file(name)
        chosen = arguments(command, name, params, options)
        with self._starting:
            self.close()
            run = self.analysis = Run(self.folder.path, name, text, chosen, meaning)
            _keep(self.analyses, run.id, run)
        return run.state()

    def progress(self, id: str | None = None) -> Data:
        run = self.analyses.get(id) if id else self.analysis
        return run.state() if run else {}

    def stop(self) -> Data:
        if self.analysis:
            self.analysis.stop()
        return self.progress()

    def close(self) -> None:
        if self.analysis:
            self.analysis.end("Ended by a later Run, since one analysis runs at a time.")

    def _document(self, name: str) -> Document:
        self.folder.file(name)
        if name not in self._documents:
            _keep(self._documents, name, Document(self.folder.path, name))
        return self._documents[name]


def _refused(problem: Problem) -> Data:
    return {"refused": {"cause": problem.cause, "hint": problem.hint}}


def _keep(table: dict[str, Any], key: str, value: object) -> None:
    table.pop(key, None)
    table[key] = value
    if len(table) > _MOST_OPEN:
        del table[next(iter(table))]
