"""The best fits over the data: the survival curve, and a probability plot. Import this late."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from scipy.interpolate import PchipInterpolator

from spn.errors import printable
from spn.fitting.fit import Ranking
from spn.report.figure import figure
from spn.stats.lifetime_laws import LAWS
from spn.stats.lifetimes import Floats, Lifetimes

_DRAWN, _STYLES = 4, ("-", "--", "-.", ":", (0, (6, 2, 1, 2, 1, 2)))
_MOST_MARKS = 2000
# Percentages for the axis, the roundest first.
_TICKS = (
    *(10.0**power for power in range(1, -13, -1)),
    *(50, 90, 99, 99.9, 99.99, 99.999, 30, 70),
    *(digit * 10.0**power for digit in (5, 2) for power in range(1, -13, -1)),
)


@np.errstate(all="ignore")
def as_figure(ranking: Ranking) -> Figure:
    picture = figure(10, 4.4)
    survival, paper = picture.subplots(1, 2)
    _draw_survival(survival, ranking.data)
    _draw_paper(paper, ranking)
    (start, end), (left, right) = survival.get_xlim(), paper.get_xlim()
    even, geometric = np.linspace(start, end, 400), np.geomspace(left, right, 400)
    # The Weibull is drawn at any rank: the paper is made to judge it.
    drawn = [f for rank, f in enumerate(ranking) if rank < _DRAWN or f.family == "weibull"]
    for rank, (fit, dashes) in enumerate(zip(drawn, _STYLES, strict=False)):
        law = LAWS[fit.family](**fit.parameters)
        style = {"color": f"C{rank}", "linestyle": dashes, "linewidth": 1.5, "zorder": 3 - rank / 9}
        label = f"{fit.family} (ΔAICc {fit.aicc - ranking.best.aicc:.1f})"
        survival.plot(even, law.sf(even), label=label, **style)
        paper.plot(geometric, np.log(-law.logsf(geometric)), **style)
    name = printable(ranking.column or "")
    name = "time" if not name or name.isdecimal() or ranking.data.inspected.any() else name
    for axes in survival, paper:
        axes.set_xlabel(f"{name} ({printable(ranking.unit)})" if ranking.unit else name)
    survival.legend(frameon=False, loc="best")
    paper.legend(frameon=False, loc="upper left")
    return picture


def _draw_survival(axes: Axes, data: Lifetimes) -> None:
    times, survival, censored = data.times, data.survival, data.censored > 0
    if data.inspected.any():  # between two inspections the curve is not known
        axes.plot(*_thinned(times, survival), "ko", markersize=3, label="Turnbull", zorder=4)
    else:
        label = "Kaplan-Meier" if censored.any() else "observed"
        steps = _thinned(np.append(0, times), np.append(1, survival))
        axes.step(*steps, where="post", color="black", lw=1, label=label)
        if censored.any():
            marks = _thinned(times[censored], survival[censored], 200)
            axes.plot(*marks, "k|", label="censored")
    # The data sets the range, also where few have failed or all fail late.
    fallen, first = 1 - survival[-1], data.high.min()
    steep = times[-1] > first > 0.7 * times[-1] and not data.left.any()
    start = max(0, min(first, data.low[~data.running].min()) - (times[-1] - first) / 5) * steep
    axes.set(title="Survival", ylabel="share that lasts longer")
    axes.set_xlim(start, times[-1] + (times[-1] - start) / 25)
    axes.locator_params(axis="x", nbins=6)
    axes.set_ylim(max(0, 1 - 1.3 * fallen), 1 + fallen / 50)


def _draw_paper(axes: Axes, ranking: Ranking) -> None:
    """On Weibull paper, log(−log(survival)) against log(time), a Weibull is a straight line."""
    data, after = ranking.data, ranking.data.survival
    before, level = np.append(1, after[:-1]), data.levels
    shown = (before - after > 1e-6 * (1 - after)) & (data.times > 0) & (level > 1e-12)
    times, heights = data.times[shown], np.log(-np.log(level[shown]))
    axes.plot(*_thinned(times, heights), "ko", markersize=3, label="observed", zorder=4)
    if not len(times):  # all failed at 0, or between the same two inspections
        times, heights = data.times[data.times > 0], np.array([-2.0, 1.0])
    bottom, top = heights.min() - 0.7, min(heights.max() + 0.7, 2.8)
    margin = (times[-1] / times[0]) ** 0.15 if times[-1] > times[0] else 2.0
    axes.set(xscale="log", xlim=(times[0] / margin, times[-1] * margin), ylim=(bottom, top))
    if times[-1] < 3 * times[0]:  # a log axis would label hardly any tick
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.xaxis.set_major_formatter("{x:.12g}")
        axes.minorticks_off()
    elif times[-1] < 300 * times[0]:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.xaxis.set_major_locator(LogLocator(numticks=7))
    _draw_bounds(axes, ranking, bottom, top)
    ticks: dict[float, str] = {}
    for percent in _TICKS:
        height = np.log(-np.log1p(-percent / 100))
        if bottom <= height <= top and all(abs(height - h) > (top - bottom) / 18 for h in ticks):
            ticks[height] = f"{percent:g}"
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set(title="Weibull probability plot", ylabel="failed (%)")


def _draw_bounds(axes: Axes, ranking: Ranking, bottom: float, top: float) -> None:
    """The best fit's interval for the time at each percentage."""
    knots, heights = np.linspace(bottom, top, 13), np.linspace(bottom, top, 200)
    bounds = [ranking.best.life(-100 * np.expm1(-np.exp(knot)))[1] for knot in knots]
    left, right = axes.get_xlim()
    logs = np.log(np.nan_to_num(bounds).clip(left / 1e3, right * 1e3))
    early, late = np.exp(PchipInterpolator(knots, logs)(heights)).T
    label = f"{100 * ranking.confidence:g}% bounds, {ranking.best.family}"
    axes.fill_betweenx(heights, early, late, color="C0", alpha=0.15, linewidth=0, label=label)


def _thinned(x: Floats, y: Floats, most: int = _MOST_MARKS) -> Any:
    """At most about so many points, with both tails whole."""
    tail = np.arange(min(len(x), most // 10))
    kept = np.unique(np.r_[tail, np.linspace(0, len(x) - 1, min(len(x), most)), len(x) - 1 - tail])
    return x[kept.astype(int)], y[kept.astype(int)]
