"""`spn trace`."""

import sys
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Annotated

from spn.cli.options import Csv, Json, ModelOptions, Seed
from spn.cli.output import warn, warn_about
from spn.cli.parsing import Option
from spn.errors import UsageError, listing, near_miss, printable
from spn.files import write_atomically

if TYPE_CHECKING:
    from spn.diagnostics.trace import Step
    from spn.model import Model

_MOST_FIRINGS = 1_000_000


def trace(
    source: ModelOptions,
    *,
    firings: Annotated[int | None, Option(metavar="N", help="How many firings. [20]")] = None,
    step: Annotated[bool, Option("--step", help="Choose what fires: the token game.")] = False,
    seed: Seed = None,
    generator: Annotated[
        str | None, Option(metavar="SPEC", help="The source of uniforms, as for 'spn rng'.")
    ] = None,
    json: Json = False,
    csv: Csv = None,
) -> None:
    """One run, step by step: time, state, feasible events, clocks and what fires."""
    from spn.diagnostics.trace import start, steps
    from spn.report import data
    from spn.report.trace import sheet, table
    from spn.runs.settings import fresh_seed

    if not 0 <= (firings or 0) <= _MOST_FIRINGS:
        raise UsageError(f"--firings must be from 0 to {_MOST_FIRINGS:,}")
    model = source.load()
    seed = fresh_seed() if seed is None and not generator else seed
    stepper, seen = start(model, seed, generator), list["Step"]()
    try:
        limit = 20 if firings is None and not step else firings
        for each in steps(stepper, limit, partial(_ask, model) if step else None):
            seen.append(each)
    finally:  # what led up to an error is the point of a trace
        if json:
            document = {"schema": 1, "model": model.name, "analysis": "trace", "seed": seed}
            print(data.strict_json({**document, "steps": [asdict(each) for each in seen]}))
        else:
            print(table(model, seen) + ("" if seed is None else f"\n\nSeed  {seed}"), flush=True)
        if csv:
            write_atomically(csv, data.csv_text(sheet(model, seen)))
    warn_about(model, untimed="run at rate 1")
    if stepper.negative:
        names = listing(model.events[e].name for e in stepper.negative)
        warn(f"Negative lifetimes were drawn again: {names}.")


def _ask(model: "Model", step: "Step", options: Sequence[str]) -> str | None:
    from spn.report.trace import cells

    def say(text: str, end: str = "\n") -> None:
        print(text, end=end, file=sys.stderr, flush=True)

    time, state, *_ = cells(model, step)
    say("\n" + printable(f"Time {time}: {state}"))
    for number, name in enumerate(options, 1):
        say(printable(f"  {number}  {name}, in {min(step.clocks[name]):.7g}"))
    while True:
        say(printable(f"Fire which? [Enter: {step.event}; q: stop] "), end="")
        line = sys.stdin.readline()
        answer = line.strip()
        if answer in options:
            return answer
        if not line or answer.lower() in ("q", "quit"):
            say("")
            return None
        if not answer:
            return step.event
        if answer.isdecimal() and 1 <= int(answer) <= len(options):
            return options[int(answer) - 1]
        say(printable(f"'{answer}' cannot fire now. {near_miss(answer, options)}"))
