"""`spn fit`"""

from typing import Annotated

from spn.cli.options import Csv, Json, Plot
from spn.cli.output import warn
from spn.cli.parsing import Argument, Option
from spn.cli.settings import confidence_level
from spn.files import write_atomically


def fit(
    data: Annotated[
        str, Argument(metavar="DATA", help="A table of measured times: text or .xlsx.")
    ],
    column: Annotated[
        str | None,
        Option("--column", metavar="NAME", help="The column of times, by name or number."),
    ] = None,
    censored: Annotated[
        str | None,
        Option(
            "--censored",
            metavar="COLUMN=VALUE",
            help="The rows whose unit had not yet failed, or 'none'. A time such as 123+ is "
            "censored too.",
        ),
    ] = None,
    left: Annotated[
        str | None,
        Option(
            "--left",
            metavar="COLUMN=VALUE",
            help="The rows whose unit had failed by their time. A time such as <123 says so too.",
        ),
    ] = None,
    lower: Annotated[
        str | None,
        Option(
            "--lower",
            metavar="COLUMN",
            help="With --upper, in place of --column: when the unit was last seen working. "
            "One column of times such as 100-200 needs neither.",
        ),
    ] = None,
    upper: Annotated[
        str | None,
        Option("--upper", metavar="COLUMN", help="When it was found failed; empty if it was not."),
    ] = None,
    count: Annotated[
        str | None,
        Option("--count", metavar="COLUMN", help="How many units each row is, or 'none'."),
    ] = None,
    suspensions: Annotated[
        str | None,
        Option(
            "--suspensions",
            metavar="COLUMN",
            help="How many more units had not yet failed at the row's time.",
        ),
    ] = None,
    sheet: Annotated[
        str | None,
        Option("--sheet", metavar="NAME", help="Which sheet, if a workbook has several."),
    ] = None,
    confidence: Annotated[
        str, Option("--confidence", metavar="PERCENT", help="The confidence level. [95]")
    ] = "95",
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
) -> None:
    """Fit lifetime distributions to measured times, and rank them."""
    from spn.fitting import fit as analysis
    from spn.report import fit as report

    if plot is not None:
        from spn.report.figure import image_format, save
        from spn.report.fit_plot import as_figure

        image_format(plot)
    ranking = analysis.fit(
        data,
        column=column,
        censored=censored,
        count=count,
        suspensions=suspensions,
        left=left,
        lower=lower,
        upper=upper,
        sheet=sheet,
        confidence=confidence_level(confidence),
    )
    print(report.as_json(ranking) if json else report.as_text(ranking), flush=True)
    for warning in ranking.warnings:
        warn(warning)
    if csv is not None:
        write_atomically(csv, report.as_csv(ranking))
    if plot is not None:
        save(as_figure(ranking), plot)
