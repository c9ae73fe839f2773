"""The public `Model` and `Report`, which add output to the plain data of the layers below."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from spn import model, results
from spn.errors import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

P = ParamSpec("P")
T = TypeVar("T", "Model", "Report")


class Model(model.Model):
    __doc__ = model.Model.__doc__
    __hash__ = model.Model.__hash__

    def __eq__(self, other: object) -> bool:
        """A dataclass would differ from the plain models that studies build."""
        names = (field.name for field in fields(self) if field.compare)
        alike = (getattr(self, name) == getattr(other, name) for name in names)
        return isinstance(other, model.Model) and all(alike)

    def _repr_html_(self) -> str:
        from spn.report.page import model_fragment

        return model_fragment(self)


class Report(results.Report):
    __doc__ = results.Report.__doc__

    def to_pandas(self) -> Any:
        """The results as a data frame, with the columns of the CSV file."""
        from spn.report.table import frame

        return frame(self)

    def plot(self) -> Figure:
        """The Matplotlib figure that `--plot` writes."""
        from spn.report.plots import plot

        return plot(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .html, .csv, .json, .png, .svg or .pdf file."""
        from spn.report.saving import save

        save(self, path)

    def __str__(self) -> str:
        from spn.report.text import text

        return "\n".join([text(self), *(f"warning: {printable(w)}" for w in self.warnings)])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        from spn.report.page import report_fragment

        return report_fragment(self)


def returning(kind: type[T], call: Callable[P, model.Model | results.Report]) -> Callable[P, T]:
    """`call`, with its result as a `kind`."""

    @wraps(call)
    def public(*arguments: P.args, **keywords: P.kwargs) -> T:
        plain = call(*arguments, **keywords)
        return kind(**{field.name: getattr(plain, field.name) for field in fields(plain)})

    public.__module__ = "spn"  # where pickle will find it
    return public
