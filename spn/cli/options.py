"""Options that several commands share.

A command takes a whole group by naming its class as the type of a parameter.
"""

import contextlib
import gc
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from spn.cli.parsing import Argument, Option
from spn.errors import UsageError

if TYPE_CHECKING:
    from spn.model import Model


def assignments(option: str, texts: list[str] | None) -> dict[str, str]:
    """The NAME=VALUE pairs given with `option`."""
    pairs = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not (name.strip() and equals and value.strip()):
            raise UsageError(f"{option} takes NAME=VALUE, not '{text}'")
        pairs[name.strip()] = value.strip()
    return pairs


@dataclass
class ModelOptions:
    file: Annotated[str, Argument(metavar="FILE", help="The model.")]
    set: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Give a parameter a value. Repeatable."),
    ] = None
    metric: Annotated[
        list[str] | None,
        Option(
            "--metric",
            metavar="EXPRESSION",
            help="A metric, or the name of one, in place of the file's. Repeatable.",
        ),
    ] = None
    model: Annotated[
        str | None, Option("--model", metavar="NAME", help="Which model, if the file has several.")
    ] = None

    def load(self) -> "Model":
        from spn.formats import load

        params = assignments("--set", self.set)
        # Each byte makes a few objects that last, and to search those for garbage only costs time.
        with contextlib.suppress(OSError, ValueError):
            lasting = min(5 * os.path.getsize(self.file), 2_000_000)
            gc.set_threshold(max(gc.get_threshold()[0], lasting))
        return load(self.file, params=params, metrics=self.metric or (), model=self.model)


Json = Annotated[bool, Option("--json", help="Print JSON in place of text.")]
Csv = Annotated[str | None, Option("--csv", metavar="FILE", help="Write the results as CSV.")]
Plot = Annotated[str | None, Option("--plot", metavar="FILE", help="Draw a .png, .svg or .pdf.")]
Html = Annotated[str | None, Option("--html", metavar="FILE", help="Write a page to hand over.")]
Seed = Annotated[
    int | None, Option("--seed", metavar="N", help="The same seed gives the same numbers.")
]
