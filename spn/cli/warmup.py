"""`spn warmup`"""

import sys
from typing import Annotated

from spn.cli.options import Json, ModelOptions, Plot, Seed
from spn.cli.output import PICTURES, check_target, progress_bar, warn
from spn.cli.parsing import Option
from spn.cli.settings import Text, number


def warmup(
    source: ModelOptions,
    *,
    replications: Annotated[
        Text, Option("--replications", metavar="N", help="Averaged side by side. [128]")
    ] = None,
    run_size: Annotated[
        Text, Option("--run-size", metavar="N", help="Firings per run. [1000]")
    ] = None,
    max_firings: Annotated[
        Text, Option("--max-firings", metavar="N", help="A fixed budget. [until it settles]")
    ] = None,
    max_time: Annotated[
        float | None,
        Option("--max-time", metavar="SECONDS", help="Stop after this long; 0 for never. [300]"),
    ] = None,
    seed: Seed = None,
    workers: Annotated[Text, Option("--workers", metavar="N", help="Cores to use. [all]")] = None,
    json: Json = False,
    plot: Plot = None,
) -> None:
    """How long the warm-up lasts, by each rule, and how long batches must be."""
    from spn.diagnostics import warmup as analysis
    from spn.report import warmup as report

    if plot is not None:
        check_target("--plot", plot, PICTURES)
    given = {
        "replications": replications,
        "run_size": run_size,
        "max_firings": max_firings,
        "workers": workers,
    }
    counts = {k: number(f"--{k.replace('_', '-')}", v) for k, v in given.items() if v is not None}
    with progress_bar(0) as progress:
        found = analysis.warmup(
            source.load(), max_time=max_time, seed=seed, progress=progress, **counts
        )
    print(report.as_json(found) if json else report.as_text(found), flush=True)
    for warning in found.warnings:
        warn(warning)
    if plot is not None:
        from spn.report.figure import save

        save(report.as_figure(found), plot)
    sys.exit(3 if found.warmup_runs is None else 0)
