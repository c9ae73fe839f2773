"""Warm-up diagnostics as text, JSON and one figure."""

from typing import TYPE_CHECKING, Any

from spn.diagnostics.warmup import UNCORRELATED, Diagnostics, Warmup
from spn.errors import printable
from spn.report.data import strict_json
from spn.report.text import aligned
from spn.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each rule's title, and what its curve shows.
_RULES = {
    "ensemble-average": ("Ensemble average", "Mean of all replications"),
    "truncation": ("Truncation rule", "Mean of all replications"),
    "initial-data-deletion": ("Initial data deletion", "Relative change of the mean"),
    "cumulative-average": ("Cumulative average", "Mean so far"),
    "moving-average": ("Moving average (Welch)", "Mean over the window"),
    "regression-slope": ("Regression slope", "Slope, per point"),
    "batch-variance": ("Variance of batch means", "Variance"),
    "mser-5": ("MSER-5", "Squared standard error"),
}
_AXES = {
    "initial-data-deletion": "Firings dropped",
    "mser-5": "Firings dropped",
    "batch-variance": "Firings in a batch",
}


def _count(firings: int | None) -> str:
    return "none" if firings is None else f"{firings:,}"


def _advice(found: Warmup) -> str:
    if found.warmup_runs is None:
        return "none: the replications were too short to tell"
    return f"--warmup-runs {found.warmup_runs}, in runs of {found.run_size:,} firings"


def as_text(found: Warmup) -> str:
    metrics = found.metrics
    table = [["Cut-off, in firings", *(metric.name for metric in metrics)]]
    table += [
        [title, *(_count(metric.cutoffs[rule]) for metric in metrics)]
        for rule, (title, _) in _RULES.items()
    ]
    table.append(["Uncorrelated batches from", *(_count(metric.batch_size) for metric in metrics)])
    facts = [
        ("Recommended", _advice(found)),
        ("Replications", f"{found.replications:,}"),
        ("Firings", f"{found.firings:,}"),
        ("Seed", str(found.seed)),
    ]
    title = printable(f"{found.model.name}: warm-up")
    return "\n".join([title, "", *aligned(table), "", *aligned(facts)])


def as_json(found: Warmup) -> str:
    return strict_json(
        {
            "schema": 1,
            "version": __version__,
            "model": found.model.name,
            "params": found.model.params,
            "analysis": "warmup",
            "seed": found.seed,
            "replications": found.replications,
            "run_size": found.run_size,
            "firings": found.firings,
            "warmup_runs": found.warmup_runs,
            "warnings": found.warnings,
            "metrics": [_entry(metric) for metric in found.metrics],
        }
    )


def _entry(metric: Diagnostics) -> dict[str, Any]:
    return {
        "name": metric.name,
        "cutoffs": metric.cutoffs,
        "batch_size": metric.batch_size,
        "autocorrelation": [{"batch_size": n, "value": r} for n, r in metric.correlation.items()],
        "step": metric.step,
        "series": metric.findings["ensemble-average"].curve,
    }


def as_figure(found: Warmup) -> "Figure":
    """Of the metric that takes longest to settle."""
    from matplotlib.ticker import EngFormatter

    from spn.report.figure import COLOURS, figure

    metric, picture = found.slowest, figure(12, 9)
    *panels, last = picture.subplots(3, 3).flat
    for axes, (rule, (title, label)) in zip(panels, _RULES.items(), strict=True):
        finding, cut = metric.findings[rule], metric.cutoffs[rule]
        axes.plot(finding.at * metric.step, finding.curve, linewidth=1.2)
        axes.set(title=f"{title}: {_count(cut)}", xlabel=_AXES.get(rule, "Firings"), ylabel=label)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        if cut is not None:
            axes.axvline(cut, color=COLOURS[1], linestyle="--", label="The rule's cut-off")
    if found.warmup_runs is not None and metric.enough:
        panels[0].axvspan(0, metric.enough, color=COLOURS[2], alpha=0.12, label="Enough to drop")
    panels[0].legend()
    last.semilogx(list(metric.correlation), list(metric.correlation.values()), marker="o")
    last.axhline(UNCORRELATED, color=COLOURS[6], linewidth=0.8)
    if metric.batch_size:
        last.axvline(metric.batch_size, color=COLOURS[1], linestyle="--")
    last.set(
        title=f"Uncorrelated batches from: {_count(metric.batch_size)}",
        xlabel="Firings in a batch",
        ylabel="Lag-1 autocorrelation",
    )
    picture.suptitle(
        printable(f"{found.model.name}: warm-up of {metric.name}. Recommended: {_advice(found)}")
    )
    return picture
