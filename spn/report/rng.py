"""The assessment of a generator as text, JSON, CSV and a picture."""

import math
import textwrap
from dataclasses import asdict
from typing import TYPE_CHECKING

from spn.diagnostics.rng import Assessment
from spn.errors import printable
from spn.generators import PRESETS
from spn.report.data import strict_json
from spn.stats.randomness import Check

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS, _SLICE = 3000, 0.02


def as_text(result: Assessment) -> str:
    count, period = len(result.uniforms), result.period
    if period is None:
        length = "not found, by theory or by search"
    else:
        length = f"{period:,}" if period < 10**20 else f"about 2^{math.log2(period):.1f}"
    preset = f" = {PRESETS[result.spec]}" if result.spec in PRESETS else ""
    values = textwrap.wrap(" ".join(map(str, result.first)), 80)[0]
    lines = [
        f"Generator  {printable(result.spec)}{preset}",
        f"Seed       {result.seed}",
        f"Values     {values} …",
        f"Period     {length}",
        "",
        f"{'Test':20}{'Of':14}{'Statistic':>10}{'p':>9}  Result",
        *(
            f"{c.name:20}{c.tests:14}{c.statistic:10.5g}{c.p:9.4f}  {_verdict(c)}"
            for c in result.checks
        ),
        "",
    ]
    if result.failures:
        return "\n".join([*lines, f"On {count:,} numbers it FAILS: {', '.join(result.failures)}."])
    return "\n".join([*lines, f"On {count:,} numbers these tests find no fault."])


def _verdict(check: Check) -> str:
    return "pass" if check.passed else "FAIL" if check.p < 0.5 else "FAIL (too low)"


def as_json(result: Assessment) -> str:
    report = {
        "schema": 1,
        "analysis": "rng",
        "generator": result.spec,
        "seed": result.seed,
        "count": len(result.uniforms),
        "modulus": result.modulus,
        "values": result.first,
        "period": result.period,
        "passed": not result.failures,
        "checks": [asdict(check) | {"passed": check.passed} for check in result.checks],
    }
    return strict_json(report)


def as_csv(result: Assessment) -> str:
    rows = (f"{c.name},{c.tests},{c.statistic},{c.p},{c.passed}\n" for c in result.checks)
    return "name,tests,statistic,p,passed\n" + "".join(rows)


def as_figure(result: Assessment) -> "Figure":
    """Successive pairs, and a thin slice of the cube of triples, which shows planes as lines."""
    from spn.report.figure import figure

    u, picture = result.uniforms, figure(9, 4.7)
    pairs, triples = picture.subplots(1, 2)
    inside = u[1:-1] < _SLICE
    for axes, x, y in ((pairs, u[:-1], u[1:]), (triples, u[:-2][inside], u[2:][inside])):
        size = 8 if result.period and result.period < 300 else 2
        axes.plot(x[:_POINTS], y[:_POINTS], ".", markersize=size, clip_on=False)
        axes.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", xlabel="u(n)")
        axes.grid(False)
    pairs.set(title="Pairs", ylabel="u(n + 1)")
    triples.set(title=f"Triples with u(n + 1) < {_SLICE}", ylabel="u(n + 2)")
    picture.suptitle(printable(result.spec))
    return picture
