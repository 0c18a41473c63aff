"""The paper's figures, redrawn one panel to a file, and a picture of how well its tables agree with ours."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from ...report.page import Figure
from ...report.plots import GREY, band, benchmark, curve, finish, legend_below, log_limits, percent_axis
from ...report.results import Results
from ...support.arrays import Floats
from ...support.palette import COLOURS, MARKERS
from .cases import HORIZONS, METRICS, ONE_MYOPIC, PANELS, Case, Sweep
from .page_labels import DEMAND, METRIC, ROLE, TOLERANCE, Entry, noise, signed
from .published import published_text, published_values, tolerance
from .rates import GROWTH_HORIZON

_ZERO = 1e-12  # what rounding leaves of a loss that is zero by definition
_HOLLOW = {"markerfacecolor": "none", "markersize": 6, "markeredgewidth": 1.2}
_FIRMS = ("Firm 1 (CDL)", "Firm 2 (CDL)", "Firm 3 (myopic)")
#: The caption of each panel of Figure 1, and the label of its vertical axis.
_FIGURE_1 = {
    "price": ("Posted prices. The steps are the learners' experiments.", "Mean price over markets"),
    "price_over_nash": ("The same prices, relative to each market's own Nash prices.", "Price above the Nash price"),
    **{metric: (f"Revenue {METRIC[metric]} up to T.", "") for metric in METRICS},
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
        panels = [(caption, partial(_one_myopic, results, metric)) for metric, (caption, _) in _FIGURE_1.items()]
    else:
        rates = [rate for rate in results.summary["rates"] if rate["figure"] == number]
        panels = [
            (f"Revenue {METRIC[metric]}. {_title(sweep)}.", partial(_sweep, results, sweep, rate))
            for (sweep, metric), rate in zip(itertools.product(PANELS[number], METRICS), rates, strict=True)
        ]
    figures = [
        Figure(f"figure_{number}{letter}", f"({letter}) {caption}", draw)
        for letter, (caption, draw) in zip("abcd", panels, strict=False)
    ]
    return [_DESCRIPTIONS[number], *figures]


def growth_figures(results: Results) -> list[Figure]:
    """Each metric against the number of learners, for those of Figures 2 and 4 that were run."""
    sweeps = [(number, sweep) for number in (2, 4) if number in results.settings["figures"] for sweep in PANELS[number]]
    return [
        Figure(
            f"growth_of_{METRIC[metric]}",
            f"Revenue {METRIC[metric]} at T = {GROWTH_HORIZON:,} against the number of learners, with 95% bands.",
            partial(_growth, results, sweeps, metric),
        )
        for metric in (METRICS if sweeps else ())
    ]


def _title(sweep: Sweep) -> str:
    case = sweep.cases[0]
    return f"{ROLE[sweep.role].capitalize()}, {DEMAND[case.demand]} demand, noise {noise(case)}"


def _curve(results: Results, case: Case, seat: int, metric: str) -> Floats:
    """The periods, and the mean and its bounds in them, ``[4, periods]``."""
    return np.array(curve(results.tables["curves"], **asdict(case), firm=seat, metric=metric))


def _series(axes: Any, points: Floats, index: int, label: str, published: Mapping[int, float | None]) -> None:
    """Draw a measured curve, and mark the ``published`` values along it if the paper has them."""
    x, mean, low, high = points
    band(axes, x, mean, low, high, index, label)
    if published and None not in published.values():
        axes.lines[-1].set(marker=MARKERS[index], markevery=[], **_HOLLOW)  # shows in the curve's legend entry only
        axes.plot(list(published), list(published.values()), MARKERS[index], color=COLOURS[index], **_HOLLOW)


def _finish(axes: Any, metric: str, xlabel: str = "Horizon T (periods)") -> None:
    if any(line.get_marker() != "None" for line in axes.lines):
        axes.plot([], [], linestyle="none", label="Markers are the paper's values")
    finish(axes, xlabel, f"Revenue {METRIC[metric]}", percent=True)


def _one_myopic(results: Results, metric: str, figure: Any) -> None:
    axes, nash = figure.add_subplot(), results.summary["figure_1"]["nash_prices"]
    for seat, label in enumerate(_FIRMS):
        published = {HORIZONS[-1]: published_text()["figure_1"][metric][seat]} if metric in METRICS else {}
        _series(axes, _curve(results, ONE_MYOPIC, seat, metric), seat, label, published)
        if metric == "price":
            benchmark(axes, [0, HORIZONS[-1]], [nash[seat]] * 2, seat)
    if metric in METRICS:
        axes.set(xscale="log")
        log_limits([axes])
        _finish(axes, metric)
    else:
        finish(axes, "Period", _FIGURE_1[metric][1], percent=metric != "price")


def _sweep(results: Results, sweep: Sweep, rate: Entry, figure: Any) -> None:
    """A curve for each number of learners. If there is only one, its slope is drawn on logarithmic axes."""
    axes, metric, alone = figure.add_subplot(title=_title(sweep)), rate["metric"], len(sweep.cases) == 1
    for index, case in enumerate(sweep.cases):
        points = _curve(results, case, case.seats[sweep.role], metric)
        published = {horizon: published_values().get((case, sweep.role, metric, horizon)) for horizon in HORIZONS}
        _series(axes, points if alone else points[:, points[0] >= 1000], index, f"{case.learners} learners", published)
    if alone:
        # Both lines pass through the centre of the fitted points, as a least-squares line does.
        centre, level = np.exp(np.log(points[:2, np.isin(points[0], HORIZONS)]).mean(axis=1))
        for name, slope, x, colour, dashes in (
            ("Fit", rate["measured"], np.array(HORIZONS), COLOURS[1], "--"),
            ("Theorem", rate["theorem"], points[0], GREY, ":"),
        ):
            label = f"{name}: slope {signed(slope)}"
            axes.plot(x, level * (x / centre) ** slope, dashes, color=colour, linewidth=1.2, label=label)
        axes.set(xscale="log")
        log_limits([axes])
    else:
        axes.set(ylim=(0, None))
    _finish(axes, metric)


def _growth(results: Results, sweeps: Sequence[tuple[int, Sweep]], metric: str, figure: Any) -> None:
    axes = figure.add_subplot()
    for index, (number, sweep) in enumerate(sweeps):
        curves = [_curve(results, case, case.seats[sweep.role], metric) for case in sweep.cases]
        points = np.hstack([each[:, each[0] == GROWTH_HORIZON] for each in curves])
        printed = {
            case.learners: published_values().get((case, sweep.role, metric, GROWTH_HORIZON)) for case in sweep.cases
        }
        points[0] = list(printed)
        all_learn = f"All learn, {DEMAND[sweep.cases[0].demand]} demand"
        _series(
            axes, points, index, all_learn if number == 2 else f"{ROLE[sweep.role].capitalize()} among five", printed
        )
    axes.set(ylim=(0, None), xticks=sorted({each.learners for _, sweep in sweeps for each in sweep.cases}))
    _finish(axes, metric, "Number of learners")


def agreement_figure(summary: Entry) -> Figure:
    """Every cell's measured value against its published one."""
    cells = [cell for cell in summary["cells"] if cell["measured"] > _ZERO]
    caption = "Each cell of the tables, with its 95% interval."
    if hidden := len(summary["cells"]) - len(cells):
        caption += f" The {hidden} whose measured value is zero cannot be shown on logarithmic axes."
    return Figure("agreement", caption, partial(_agreement, cells, summary["markets"]), (5.6, 5.2))


def _agreement(cells: list[Entry], markets: int, figure: Any) -> None:
    axes = figure.add_subplot()
    values = [cell[key] for cell in cells for key in ("published", "measured")]
    ends = np.array([min(values) / 1.5, max(values) * 1.5])
    for number in sorted({cell["table"] for cell in cells}):
        mine = [[cell["published"], cell["measured"], *cell["ci95"]] for cell in cells if cell["table"] == number]
        published, measured, low, high = np.array(mine, float).T
        colour, marker = COLOURS[number - 1], MARKERS[number - 1]
        axes.vlines(published, low, high, color=colour, linewidth=0.7)
        axes.plot(
            published, measured, marker, color=colour, markerfacecolor="none", markersize=5, label=f"Table {number}"
        )
    along = np.geomspace(ends[0], ends[1], 400)
    slack = np.array([tolerance(value) for value in along])
    axes.fill_between(
        along, along - slack, along + slack, color=GREY, alpha=0.15, linewidth=0, label=f"Within {TOLERANCE}"
    )
    axes.plot(ends, ends, color=GREY, linewidth=0.7, zorder=1)
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends, title="Revenue loss and revenue difference")
    axes.set(xlabel="Published", ylabel=f"Measured in {markets:,} market{'s' * (markets > 1)}")
    percent_axis(axes.xaxis)
    percent_axis(axes.yaxis)
    legend_below(axes, 3)
