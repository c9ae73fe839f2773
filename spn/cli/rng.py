"""`spn rng`"""

from typing import Annotated

from spn.cli.options import Csv, Json, Plot
from spn.cli.parsing import Argument, Option
from spn.files import write_atomically

_SPEC = (
    "minstd, randu, drand48, lecuyer, wichmann-hill, lcg:a=5,c=1,m=16, mcg:a=16807,m=2^31-1, "
    "tausworthe:r=3,q=31,bits=32 or fibonacci:j=24,k=55,m=2^32. Join several with + or -."
)


def rng(
    spec: Annotated[str, Argument(metavar="GENERATOR", help=_SPEC)],
    seed: Annotated[int, Option("--seed", metavar="N", help="Where the generator starts.")] = 1,
    count: Annotated[
        int, Option("--count", metavar="N", help="How many numbers to test.")
    ] = 100_000,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
) -> None:
    """Test a textbook generator: period, uniformity and independence."""
    from spn.diagnostics.rng import assess
    from spn.report import rng as report

    if plot is not None:
        from spn.report.figure import image_format, save

        image_format(plot)
    result = assess(spec, seed, count)
    print(report.as_json(result) if json else report.as_text(result), flush=True)
    if csv is not None:
        write_atomically(csv, report.as_csv(result))
    if plot is not None:
        save(report.as_figure(result), plot)
