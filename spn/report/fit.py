"""A ranking of fitted distributions as text, JSON and CSV."""

import csv
import io
import math
from collections.abc import Iterator
from typing import Any

from spn.errors import printable
from spn.fitting.fit import Fit, Ranking
from spn.report.data import strict_json
from spn.report.text import aligned
from spn.stats.fitting import Interval
from spn.stats.lifetimes import Lifetimes

_AS_GOOD = 2  # fits within this of the least AICc are not told apart by the data


def as_text(ranking: Ranking) -> str:
    data, best = ranking.data, ranking.best
    unit = f" ({ranking.unit})" if ranking.unit else ""
    source = f"{ranking.file}, column {ranking.column}{unit}: " if ranking.file else ""
    gap = f".{3 + sum(best.distance < 10**-power for power in range(2, 6))}f"
    rows = [("Distribution", "ΔAICc", "Distance", "Mean", "Clause")] + [
        (f.family, f"{f.aicc - best.aicc:.1f}", f"{f.distance:{gap}}", f"{f.mean:.5g}", f.clause)
        for f in ranking
    ]
    lines = [printable(source) + _counts(data), "", *aligned(rows, right=(1, 2, 3))]
    lines += ["", "Distance is the largest gap between the fitted and the observed survival curve."]
    for reason in dict.fromkeys(ranking.skipped.values()):
        families = ", ".join(name for name, why in ranking.skipped.items() if why == reason)
        lines.append(f"Left out: {families} ({reason}).")
    if rivals := [f.family for f in ranking.fits[1:] if f.aicc - best.aicc < _AS_GOOD]:
        lines.append(f"About as good as the best (ΔAICc below {_AS_GOOD}): {', '.join(rivals)}.")
    lines += ["", *_interval_table(ranking)]
    return "\n".join([*lines, "", "To paste into a model:", f"  after {best.clause}"])


def _counts(data: Lifetimes) -> str:
    if not data.inspected.any():
        return f"{data.size} times, {data.size - data.failures or 'none'} censored"
    kinds = {"right": data.running, "left": data.left, "interval": data.inspected & ~data.left}
    parts = [f"{data.units(rows)} {kind}-censored" for kind, rows in kinds.items() if rows.any()]
    return ", ".join([f"{data.size} times", *parts])


def _estimates(fit: Fit) -> Iterator[tuple[str, float, Interval]]:
    """Each fitted number with its name and interval, and last the B10 life."""
    for name, value in fit.parameters.items():
        if isinstance(value, list):
            for index, pair in enumerate(zip(value, fit.intervals[name], strict=True)):
                yield f"{name}[{index + 1}]", *pair
        else:
            yield name, value, fit.intervals[name]
    yield "B10", *fit.life(10)


def _interval_table(ranking: Ranking) -> Iterator[str]:
    rows = [("Distribution", "Quantity", "Estimate", f"{100 * ranking.confidence:g}% interval")]
    for fit in ranking:
        for index, (name, value, (low, high)) in enumerate(_estimates(fit)):
            # Enough digits to tell the ends from the estimate.
            for digits in range(4, 18):
                texts = [_rounded(number, digits) for number in (value, low, high)]
                if len(set(texts)) == len({value, low, high}):
                    break
            rows.append(("" if index else fit.family, name, texts[0], " to ".join(texts[1:])))
    yield from aligned(rows, right=(2,))
    yield ""
    yield "The intervals are by likelihood ratio. B10 is the time by which 10% have failed."


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 7)}g}"


def _records(ranking: Ranking) -> list[dict[str, Any]]:
    return [
        {
            "family": fit.family,
            "clause": fit.clause,
            "mean": fit.mean if math.isfinite(fit.mean) else None,
            "log_likelihood": fit.log_likelihood,
            "aicc": fit.aicc,
            "distance": fit.distance,
        }
        for fit in ranking
    ]


def as_json(ranking: Ranking) -> str:
    data, fits = ranking.data, _records(ranking)
    for record, fit in zip(fits, ranking, strict=True):
        record |= {"parameters": fit.parameters, "intervals": fit.intervals}
        record["b10"], record["b10_interval"] = fit.life(10)
    report = {
        "schema": 1,
        "analysis": "fit",
        "file": ranking.file,
        "column": ranking.column,
        "unit": ranking.unit,
        "observations": data.size,
        "censored": data.size - data.failures,
        "left_censored": data.units(data.left),
        "interval_censored": data.units(data.inspected & ~data.left),
        "confidence": ranking.confidence,
        "warnings": ranking.warnings,
        "fits": fits,
        "skipped": ranking.skipped,
    }
    return strict_json(report)


def as_csv(ranking: Ranking) -> str:
    records, buffer = _records(ranking), io.StringIO()
    for record, fit in zip(records, ranking, strict=True):
        for name, value, (low, high) in _estimates(fit):
            key = name.lower()
            record |= {key: value, f"{key}_low": low, f"{key}_high": high}
    names = dict.fromkeys(name for record in records for name in record)
    writer = csv.DictWriter(buffer, names, lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    return buffer.getvalue()
