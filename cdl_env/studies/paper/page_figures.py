"""The paper's figures, one panel to a file, and a picture of how its tables agree with ours."""

import itertools
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...report import plots
from ...report.page import Entry, Figure
from ...report.results import Results
from ...support.arrays import Bools, Floats
from ...support.palette import COLOURS, MARKERS
from .cases import GROWTH_HORIZON, HORIZONS, METRICS, ONE_MYOPIC, PANELS, Case, Sweep
from .page_labels import DEMAND, METRIC, ROLE, TOLERANCE, noise, signed
from .published import published_values, tolerance

_ZERO = 1e-12  # what rounding leaves of a loss that is zero by definition
_HOLLOW = {"markerfacecolor": "none", "markersize": 6, "markeredgewidth": 1.2}
_HORIZON = "Horizon T (periods)"
_AXIS_LABELS = {
    "price": "Mean price over markets",
    "price_over_nash": "Price above the Nash price",
    **{metric: f"Revenue {name}" for metric, name in METRIC.items()},
}
_FIGURE_1_CAPTIONS = {
    "price": "Posted prices. The steps are the learners' experiments.",
    "price_over_nash": "The same prices, relative to each market's own Nash prices.",
    **{metric: f"Revenue {name} up to T." for metric, name in METRIC.items()},
}
_DESCRIPTIONS = {
    1: "Two firms follow CDL while a third re-estimates its demand and prices greedily in every "
    "period (linear demand, σ = 0.16). Bands are 95% intervals of the mean over markets.",
    2: "Firm 1 of F, when all follow CDL. Bands are 95% intervals.",
    3: "Firm 1 of two, on logarithmic axes. The fit is over the tables' horizons. "
    "Bands are 95% intervals.",
    4: "Modified CDL: F′ learners among five firms, of which the rest know their demand. "
    "Bands are 95% intervals.",
    5: "Modified CDL with three learners among five firms, on logarithmic axes. "
    "Bands are 95% intervals.",
}


class _Points(NamedTuple):
    """A measured curve with its band, and the paper's values along it, or NaN where it has none."""

    x: Floats
    mean: Floats
    low: Floats
    high: Floats
    published: Floats

    def where(self, kept: Bools) -> "_Points":
        return _Points(*(values[kept] for values in self))


def figure_blocks(number: int, results: Results) -> list[str | Figure]:
    """What a figure shows, and its panels."""
    panels = {}
    if number == 1:
        for metric, caption in _FIGURE_1_CAPTIONS.items():
            panels[caption] = partial(_one_myopic, results, metric)
    else:
        rates = [rate for rate in results.summary["rates"] if rate["figure"] == number]
        shown = itertools.product(PANELS[number], METRICS)
        for (sweep, metric), rate in zip(shown, rates, strict=True):
            caption = f"Revenue {METRIC[metric]}. {_title(sweep)}."
            panels[caption] = partial(_sweep, results, sweep, rate)
    figures = [
        Figure(f"figure_{number}{letter}", f"({letter}) {caption}", draw)
        for letter, (caption, draw) in zip("abcd", panels.items(), strict=True)
    ]
    return [_DESCRIPTIONS[number], *figures]


def growth_figures(results: Results) -> list[Figure]:
    """Each metric against the number of learners, for those of Figures 2 and 4 that were run."""
    numbers = [number for number in (2, 4) if number in results.settings["figures"]]
    sweeps = [sweep for number in numbers for sweep in PANELS[number]]
    if not sweeps:
        return []
    against = f"at T = {GROWTH_HORIZON:,} against the number of learners, with 95% bands."
    return [
        Figure(
            name=f"growth_of_{name}",
            caption=f"Revenue {name} {against}",
            draw=partial(_growth, results, sweeps, metric),
        )
        for metric, name in METRIC.items()
    ]


def agreement_figure(summary: Entry) -> Figure:
    """Every cell's measured value against its published one."""
    cells = [cell for cell in summary["cells"] if cell["measured"] > _ZERO]
    caption = "Each cell of the tables, with its 95% interval."
    if hidden := len(summary["cells"]) - len(cells):
        caption += (
            f" The {hidden} whose measured value is zero cannot be shown on logarithmic axes."
        )
    draw = partial(_agreement, cells, summary["markets"])
    return Figure("agreement", caption, draw, size=(5.6, 5.2))


def _title(sweep: Sweep) -> str:
    case = sweep.cases[0]
    return f"{ROLE[sweep.role].capitalize()}, {DEMAND[case.demand]} demand, noise {noise(case)}"


def _points(results: Results, case: Case, seat: int, metric: str) -> _Points:
    """One firm's metric over the periods."""
    curves = results.tables["curves"]
    periods, mean, low, high = plots.curve(curves, **asdict(case), firm=seat, metric=metric)
    published = [published_values().get((case, seat, metric, period), np.nan) for period in periods]
    return _Points(periods, mean, low, high, np.array(published))


def _series(axes: Any, points: _Points, index: int, label: str) -> None:
    """Draw a measured curve, and mark the published values along it."""
    plots.band(axes, points.x, points.mean, points.low, points.high, index, label)
    if np.isfinite(points.published).any():
        axes.lines[-1].set(marker=MARKERS[index], markevery=[], **_HOLLOW)  # for the legend only
        axes.plot(points.x, points.published, MARKERS[index], color=COLOURS[index], **_HOLLOW)


def _finish(axes: Any, xlabel: str, metric: str) -> None:
    if metric in METRICS and any(line.get_marker() != "None" for line in axes.lines):
        axes.plot([], [], linestyle="none", label="Markers are the paper's values")
    if axes.get_xscale() == "log":
        plots.log_limits([axes])
    elif metric in METRICS:
        axes.set(ylim=(0, None))
    plots.finish(axes, xlabel, _AXIS_LABELS[metric], percent=metric != "price")


def _one_myopic(results: Results, metric: str, figure: Any) -> None:
    axes = figure.add_subplot(xscale="log" if metric in METRICS else "linear")
    for seat, agent in enumerate(("CDL", "CDL", "myopic")):
        points = _points(results, ONE_MYOPIC, seat, metric)
        _series(axes, points, seat, label=f"Firm {seat + 1} ({agent})")
        if metric == "price":
            nash = results.summary["figure_1"]["nash_prices"][seat]
            plots.benchmark(axes, [0, HORIZONS[-1]], [nash, nash], seat)
    _finish(axes, _HORIZON if metric in METRICS else "Period", metric)


def _sweep(results: Results, sweep: Sweep, rate: Entry, figure: Any) -> None:
    """A curve for each number of learners. A lone one gets logarithmic axes, and its slope."""
    alone = len(sweep.cases) == 1
    axes = figure.add_subplot(title=_title(sweep), xscale="log" if alone else "linear")
    for index, case in enumerate(sweep.cases):
        points = _points(results, case, case.seats[sweep.role], rate["metric"])
        shown = points if alone else points.where(points.x >= 1000)
        _series(axes, shown, index, label=f"{case.learners} learners")
        if alone:
            _slopes(axes, points, rate)
    _finish(axes, _HORIZON, rate["metric"])


def _slopes(axes: Any, points: _Points, rate: Entry) -> None:
    """Draw the fitted slope and the theorem's through the points at the tables' horizons."""
    fitted = points.where(np.isin(points.x, HORIZONS))
    through = np.array([fitted.x, fitted.mean])
    fit = {"ls": "--", "color": COLOURS[1], "label": f"Fit: slope {signed(rate['measured'])}"}
    bound = {"ls": ":", "color": plots.GREY, "label": f"Theorem: slope {signed(rate['theorem'])}"}
    plots.power_line(axes, fitted.x, through, rate["measured"], **fit)
    plots.power_line(axes, points.x, through, rate["theorem"], **bound)


def _growth(results: Results, sweeps: Sequence[Sweep], metric: str, figure: Any) -> None:
    counts = {learners for sweep in sweeps for learners in sweep.points}
    axes = figure.add_subplot(xticks=sorted(counts))
    for index, sweep in enumerate(sweeps):
        curves = [_points(results, case, case.seats[sweep.role], metric) for case in sweep.cases]
        at_horizon = np.hstack([curve.where(curve.x == GROWTH_HORIZON) for curve in curves])
        points = _Points(*at_horizon)._replace(x=np.array(list(sweep.points), float))
        first = sweep.cases[0]
        if first.others == "none":
            label = f"All learn, {DEMAND[first.demand]} demand"
        else:
            label = f"{ROLE[sweep.role].capitalize()} among five"
        _series(axes, points, index, label)
    _finish(axes, "Number of learners", metric)


def _agreement(cells: Sequence[Entry], markets: int, figure: Any) -> None:
    values = [cell[key] for cell in cells for key in ("published", "measured")]
    ends = min(values) / 1.5, max(values) * 1.5
    axes = figure.add_subplot(xscale="log", yscale="log", xlim=ends, ylim=ends)
    for number in sorted({cell["table"] for cell in cells}):
        rows = [
            [cell["published"], cell["measured"], *cell["ci95"]]
            for cell in cells
            if cell["table"] == number
        ]
        published, measured, low, high = np.array(rows, float).T
        colour = COLOURS[number - 1]
        marker = MARKERS[number - 1]
        axes.vlines(published, np.maximum(low, ends[0]), high, color=colour, linewidth=0.7)
        axes.plot(published, measured, marker, color=colour, label=f"Table {number}", **_HOLLOW)

    along = np.geomspace(*ends, 400)
    slack = np.vectorize(tolerance)(along)
    shading = {"color": plots.GREY, "alpha": 0.15, "linewidth": 0}
    axes.fill_between(along, along - slack, along + slack, label=f"Within {TOLERANCE}", **shading)
    axes.plot(ends, ends, color=plots.GREY, linewidth=0.7, zorder=1)
    axes.set_title("Revenue loss and revenue difference")
    counted = "1 market" if markets == 1 else f"{markets:,} markets"
    plots.finish(axes, "Published", f"Measured in {counted}", percent=True)
    plots.percent_axis(axes.xaxis)
