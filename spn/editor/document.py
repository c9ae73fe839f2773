"""One open file. The page owns its text and sends it along; this keeps only the picture steady."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from spn.editor import words
from spn.editor.arrangement import Arrangement
from spn.editor.folding import Folded, fold
from spn.editor.outline import Outline, spelled, split
from spn.editor.picture import Data, picture, tree_picture
from spn.errors import ModelError, Problem, UsageError, listing
from spn.formats import load
from spn.formats.untimed import resolved
from spn.language.lowering import lower
from spn.language.text import confined, plain_lines
from spn.model import Model, Source
from spn.model.layout import Layout
from spn.report.drawing.given import at_best_scale, at_scale

MOST_NODES, MOST_ARCS = 2500, 6000  # in one picture
_WORD = re.compile(r"`[^`]*`|\"[^\"]*\"|#?\w+|.")


@dataclass(frozen=True)
class Wishes:
    """What the page has chosen. `tree` is None where the model is to decide."""

    params: Mapping[str, str] = field(default_factory=dict)
    folds: Mapping[str, bool] = field(default_factory=dict)
    tree: bool | None = None


@dataclass(frozen=True)
class Shown:
    """A text with its net. The layout of `folded.graph` is complete."""

    outline: Outline
    model: Model
    folded: Folded

    @property
    def placed(self) -> bool:
        """Whether the text gives any position."""
        return bool(self.model.layout.variables or self.model.layout.events)


class Document:
    def __init__(self, folder: Path, name: str) -> None:
        self.folder, self.path = folder, str(folder / name)
        self.arrangement = Arrangement()
        self.scale: float | None = None  # from the text's pixels to the picture's
        self._folds: Mapping[str, bool] = {}
        self._ids: set[str] = set()
        self._loaded: tuple[object, Model] | None = None

    def outline(self, text: str) -> Outline:
        return Outline(plain_lines(text), self.path)

    def model(self, outline: Outline, params: Mapping[str, str]) -> Model:
        """A value for a parameter that has left the text is passed over."""
        if not outline.statements:
            return Model(Path(self.path).stem, (), ())
        if not outline.of_kind("import"):
            params = {k: v for k, v in params.items() if k in outline.definitions("param")}
        key = outline.text, dict(params)
        names_files = any(token.kind == "string" for token in outline.stream.tokens)
        if names_files or not self._loaded or self._loaded[0] != key:
            with confined(self.folder, {self.path: outline.text}):
                if outline.of_kind("import"):
                    model = load(self.path, params)
                else:  # the same, without parsing the text again
                    model = lower(resolved(outline.tree), Source(outline.text, self.path, params))
            self._loaded = key, model
        return self._loaded[1]

    def drawable(self, outline: Outline, wishes: Wishes) -> Model:
        """The model, with 1 standing in for each parameter that has no value yet."""
        return self.model(outline, dict.fromkeys(_unset(outline, wishes), "1") | {**wishes.params})

    def shown(self, outline: Outline, wishes: Wishes, steady: bool = True) -> Shown:
        """Raises `ModelError`."""
        model = self.drawable(outline, wishes)
        folded = fold(model, wishes.folds, outline.quoted)
        nodes, arcs = len(folded.graph.nodes), len(folded.graph.edges)
        if nodes > MOST_NODES or arcs > MOST_ARCS:
            cause = f"{nodes:,} nodes and {arcs:,} arcs are too many for one picture."
            raise UsageError(f"{cause} The limits are {MOST_NODES:,} and {MOST_ARCS:,}.")
        if wishes.folds != self._folds:
            self.arrangement.forget()
        elif 2 * len(self._ids & set(folded.ids)) < nodes - 4 and not steady:
            self.scale = None  # another net has been pasted
        self._folds, self._ids = wishes.folds, set(folded.ids)
        layout = self.arrangement.complete(folded, model, steady) if nodes else Layout()
        return Shown(outline, model, replace(folded, graph=replace(folded.graph, layout=layout)))

    def view(self, text: str, wishes: Wishes, steady: bool = False) -> Data:
        """All that the page shows of a text. What its errors hide is left out."""
        found: Data = {"problems": [], "warnings": []}
        try:
            outline = self.outline(text)
            found |= {"names": words.names(outline), "params": _params(outline, {})}
            found["unset"] = list(unset := _unset(outline, wishes))
            found["problems"] = [self.problem(problem) for problem in unset.values()]
            model = self.drawable(outline, wishes)
        except UsageError as error:
            return found | {"problems": [*found["problems"], self.problem(Problem(str(error)))]}
        except ModelError as error:
            return found | {"problems": [*found["problems"], *map(self.problem, error.problems)]}
        found["params"] = _params(outline, model.params)
        # It changes with the model's behaviour, and not with its layout or comments.
        meaning = model.variables, model.events, model.metrics, model.invariants
        found["meaning"] = None if unset else str(hash(meaning))
        found["metrics"] = [metric.name for metric in model.metrics]
        found["warnings"] = [self.relative(warning) for warning in model.warnings]
        if model.untimed:
            found["warnings"].append(
                f"No timing yet for {listing(model.untimed)}: rate 1 stands in."
            )
        tree = tree_picture(outline, model)
        found["is_tree"] = tree is not None
        if tree and (wishes.tree or (wishes.tree is None and not outline.tree.layout)):
            return found | {"picture": tree}
        try:
            return found | {"picture": self._net(self.shown(outline, wishes, steady))}
        except UsageError as error:
            return found | {"no_picture": str(error)}

    def _net(self, shown: Shown) -> Data:
        graph, scale = shown.folded.graph, self.scale if shown.placed else 1
        if not graph.nodes:
            return picture(shown.outline, shown.model, shown.folded, 1, [], [])
        if scale is None:
            scale, nodes, edges = at_best_scale(graph)
            self.scale = scale
        else:
            nodes, edges, _ = at_scale(graph, scale)
        return picture(shown.outline, shown.model, shown.folded, scale, nodes, edges)

    def problem(self, problem: Problem) -> Data:
        """One of another file has no line here, and names its own."""
        where, hint = problem.position, self.relative(problem.hint)
        if where and where.file == self.path and where.line:
            word = _WORD.match(where.text, max(where.column - 1, 0))
            span = {
                "line": where.line,
                "column": where.column,
                "length": len(word[0]) if word else 1,
            }
            return {"cause": self.relative(problem.cause), "hint": hint, **span}
        elsewhere = f"{where}: " if where and where.file not in ("", self.path) else ""
        return {"cause": self.relative(elsewhere + problem.cause), "hint": hint}

    def relative(self, message: str) -> str:
        return message.replace(str(self.folder / "_")[:-1], "") if self.folder.name else message


def _unset(outline: Outline, wishes: Wishes) -> dict[str, Problem]:
    hint = "Give it one in the text, or in its field under Analyses."
    return {
        name: Problem(f"the parameter '{name}' has no value", each.tokens[0].position, hint)
        for name, each in outline.definitions("param").items()
        if len(each.tokens) == 1 and name not in wishes.params
    }


def _params(outline: Outline, values: Mapping[str, float | tuple[float, ...]]) -> dict[str, str]:
    """The value of each as the text spells it, or for an imported one as it was worked out."""
    found = {
        name: spelled(each.tokens[len(split(each.tokens, "=")[0]) + 1 :])
        for name, each in outline.definitions("param").items()
    }
    for name, value in values.items():
        found.setdefault(name, str(list(value)) if isinstance(value, tuple) else f"{value:.12g}")
    return found
