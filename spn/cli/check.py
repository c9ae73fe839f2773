"""`spn check`."""

from typing import Annotated

from spn.cli.options import Json, ModelOptions
from spn.cli.output import warn
from spn.cli.parsing import Option
from spn.cli.settings import number
from spn.errors import ModelError


def check(
    source: ModelOptions,
    *,
    max_states: Annotated[str, Option(metavar="N", help="The most states to search.")] = "1e6",
    max_time: Annotated[
        float, Option(metavar="SECONDS", help="The longest search; 0 for no limit.")
    ] = 5,
    json: Json = False,
) -> None:
    """Errors, structure, and which methods apply."""
    model = source.load()
    from spn.diagnostics import check as analysis
    from spn.report import check as report
    from spn.report.data import strict_json

    most = number("--max-states", max_states)
    found = analysis.check(model, max_states=most, max_time=max_time)  # type: ignore[arg-type]
    print(strict_json(report.as_dict(found)) if json else report.text(found), flush=True)
    for warning in found.warnings:
        warn(warning)
    if found.errors:
        raise ModelError(*found.errors)
