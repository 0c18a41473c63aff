"""The paper's figures, redrawn one panel to a file, and a picture of how well its tables agree with ours."""

import itertools
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from ...report import plots
from ...report.page import Entry, Figure
from ...report.results import Results
from ...support.arrays import Floats
from ...support.palette import COLOURS, MARKERS
from .cases import GROWTH_HORIZON, HORIZONS, METRICS, ONE_MYOPIC, PANELS, Case, Sweep
from .page_labels import DEMAND, METRIC, ROLE, TOLERANCE, noise, signed
from .published import published_values, tolerance

_ZERO = 1e-12  # what rounding leaves of a loss that is zero by definition
_HOLLOW = {"markerfacecolor": "none", "markersize": 6, "markeredgewidth": 1.2}
_HORIZON = "Horizon T (periods)"
#: The caption of each panel of Figure 1, and the label of its vertical axis.
_FIGURE_1 = {
    "price": ("Posted prices. The steps are the learners' experiments.", "Mean price over markets"),
    "price_over_nash": (
        "The same prices, relative to each market's own Nash prices.",
        "Price above the Nash price",
    ),
    **{metric: (f"Revenue {name} up to T.", f"Revenue {name}") for metric, name in METRIC.items()},
}
_DESCRIPTIONS = {
    1: "Two firms follow CDL while a third re-estimates its demand and prices greedily in every period "
    "(linear demand, σ = 0.16). Bands are 95% intervals of the mean over markets.",
    2: "Firm 1 of F, when all follow CDL. Bands are 95% intervals.",
    3: "Firm 1 of two, on logarithmic axes. The fit is over the tables' horizons. Bands are 95% intervals.",
    4: "Modified CDL: F′ learners among five firms, of which the rest know their demand. Bands are 95% intervals.",
    5: "Modified CDL with three learners among five firms, on logarithmic axes. Bands are 95% intervals.",
}


def figure_blocks(number: int, results: Results) -> list[str | Figure]:
    """What a figure shows, and its panels."""
    if number == 1:
        panels = {
            caption: partial(_one_myopic, results, metric)
            for metric, (caption, _) in _FIGURE_1.items()
        }
    else:
        rates = [rate for rate in results.summary["rates"] if rate["figure"] == number]
        panels = {
            f"Revenue {METRIC[metric]}. {_title(sweep)}.": partial(_sweep, results, sweep, rate)
            for (sweep, metric), rate in zip(
                itertools.product(PANELS[number], METRICS), rates, strict=True
            )
        }
    lettered = zip("abcd", panels, strict=True)
    return [
        _DESCRIPTIONS[number],
        *(Figure(f"figure_{number}{a}", f"({a}) {text}", panels[text]) for a, text in lettered),
    ]


def growth_figures(results: Results) -> list[Figure]:
    """Each metric against the number of learners, for those of Figures 2 and 4 that were run."""
    sweeps = [
        sweep
        for number in (2, 4)
        if number in results.settings["figures"]
        for sweep in PANELS[number]
    ]
    against = f"at T = {GROWTH_HORIZON:,} against the number of learners, with 95% bands."
    return [
        Figure(
            f"growth_of_{name}",
            f"Revenue {name} {against}",
            partial(_growth, results, sweeps, metric),
        )
        for metric, name in METRIC.items()
        if sweeps
    ]


def _title(sweep: Sweep) -> str:
    case = sweep.cases[0]
    return f"{ROLE[sweep.role].capitalize()}, {DEMAND[case.demand]} demand, noise {noise(case)}"


def _points(results: Results, case: Case, seat: int, metric: str) -> Floats:
    """The periods, the mean and its bounds in them, and the paper's value or NaN: ``[5, periods]``."""
    points = plots.curve(results.tables["curves"], **asdict(case), firm=seat, metric=metric)
    return np.array(
        [
            *points,
            [published_values().get((case, seat, metric, period), np.nan) for period in points[0]],
        ]
    )


def _series(axes: Any, points: Floats, index: int, label: str) -> None:
    """Draw a measured curve, and mark the published values along it."""
    x, mean, low, high, published = points
    plots.band(axes, x, mean, low, high, index, label)
    if np.isfinite(published).any():
        axes.lines[-1].set(
            marker=MARKERS[index], markevery=[], **_HOLLOW
        )  # shows in the curve's legend entry only
        axes.plot(x, published, MARKERS[index], color=COLOURS[index], **_HOLLOW)


def _finish(axes: Any, xlabel: str, metric: str) -> None:
    if metric in METRICS and any(line.get_marker() != "None" for line in axes.lines):
        axes.plot([], [], linestyle="none", label="Markers are the paper's values")
    if axes.get_xscale() == "log":
        plots.log_limits([axes])
    elif metric in METRICS:
        axes.set(ylim=(0, None))
    plots.finish(axes, xlabel, _FIGURE_1[metric][1], percent=metric != "price")


def _one_myopic(results: Results, metric: str, figure: Any) -> None:
    axes = figure.add_subplot(xscale="log" if metric in METRICS else "linear")
    for seat, agent in enumerate(("CDL", "CDL", "myopic")):
        _series(
            axes, _points(results, ONE_MYOPIC, seat, metric), seat, f"Firm {seat + 1} ({agent})"
        )
        if metric == "price":
            plots.benchmark(
                axes,
                [0, HORIZONS[-1]],
                [results.summary["figure_1"]["nash_prices"][seat]] * 2,
                seat,
            )
    _finish(axes, _HORIZON if metric in METRICS else "Period", metric)


def _sweep(results: Results, sweep: Sweep, rate: Entry, figure: Any) -> None:
    """A curve for each number of learners. If there is only one, its slope is drawn on logarithmic axes."""
    alone = len(sweep.cases) == 1
    axes = figure.add_subplot(title=_title(sweep), xscale="log" if alone else "linear")
    for index, case in enumerate(sweep.cases):
        points = _points(results, case, case.seats[sweep.role], rate["metric"])
        _series(
            axes,
            points if alone else points[:, points[0] >= 1000],
            index,
            f"{case.learners} learners",
        )
    if alone:
        fitted, fit, bound = (
            points[:2, np.isin(points[0], HORIZONS)],
            rate["measured"],
            rate["theorem"],
        )
        plots.power_line(
            axes,
            fitted[0],
            fitted,
            fit,
            ls="--",
            color=COLOURS[1],
            label=f"Fit: slope {signed(fit)}",
        )
        label = f"Theorem: slope {signed(bound)}"
        plots.power_line(axes, points[0], fitted, bound, ls=":", color=plots.GREY, label=label)
    _finish(axes, _HORIZON, rate["metric"])


def _growth(results: Results, sweeps: Sequence[Sweep], metric: str, figure: Any) -> None:
    axes = figure.add_subplot(
        xticks=sorted({learners for sweep in sweeps for learners in sweep.points})
    )
    for index, sweep in enumerate(sweeps):
        curves = [_points(results, case, case.seats[sweep.role], metric) for case in sweep.cases]
        points, case = (
            np.hstack([each[:, each[0] == GROWTH_HORIZON] for each in curves]),
            sweep.cases[0],
        )
        points[0] = list(sweep.points)
        among = f"{ROLE[sweep.role].capitalize()} among five"
        _series(
            axes,
            points,
            index,
            f"All learn, {DEMAND[case.demand]} demand" if case.others == "none" else among,
        )
    _finish(axes, "Number of learners", metric)


def agreement_figure(summary: Entry) -> Figure:
    """Every cell's measured value against its published one."""
    cells, markets = (
        [cell for cell in summary["cells"] if cell["measured"] > _ZERO],
        summary["markets"],
    )
    caption = "Each cell of the tables, with its 95% interval."
    if hidden := len(summary["cells"]) - len(cells):
        caption += (
            f" The {hidden} whose measured value is zero cannot be shown on logarithmic axes."
        )

    def draw(figure: Any) -> None:
        values = np.array(
            [[cell["table"], cell["published"], cell["measured"], *cell["ci95"]] for cell in cells],
            float,
        )
        ends = values[:, 1:3].min() / 1.5, values[:, 1:3].max() * 1.5
        axes = figure.add_subplot(xscale="log", yscale="log", xlim=ends, ylim=ends)
        for number in np.unique(values[:, 0]).astype(int):
            _, published, measured, low, high = values[values[:, 0] == number].T
            colour, marker = COLOURS[number - 1], MARKERS[number - 1]
            axes.vlines(published, low, high, color=colour, linewidth=0.7)
            axes.plot(published, measured, marker, color=colour, label=f"Table {number}", **_HOLLOW)
        along = np.geomspace(*ends, 400)
        slack, within = np.vectorize(tolerance)(along), f"Within {TOLERANCE}"
        axes.fill_between(
            along,
            along - slack,
            along + slack,
            color=plots.GREY,
            alpha=0.15,
            linewidth=0,
            label=within,
        )
        axes.plot(ends, ends, color=plots.GREY, linewidth=0.7, zorder=1)
        axes.set_title("Revenue loss and revenue difference")
        plots.finish(
            axes, "Published", f"Measured in {markets:,} market{'s' * (markets > 1)}", percent=True
        )
        plots.percent_axis(axes.xaxis)

    return Figure("agreement", caption, draw, (5.6, 5.2))
