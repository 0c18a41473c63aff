"""The paper's figures, redrawn one panel to a file."""

import itertools
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pyarrow.compute as pc

from ...report.page import Figure
from ...report.plots import GREY, band, benchmark, legend_below, percent_axis, plain_axis
from ...report.results import Results
from ...support.arrays import Floats
from ...support.palette import COLOURS, MARKERS
from .cases import HORIZONS, METRICS, ONE_MYOPIC, PANELS, Case, Sweep
from .page_labels import DEMAND, METRIC, ROLE, Entry, noise, signed
from .published import published_values
from .rates import GROWTH_HORIZON

_HOLLOW = {"markerfacecolor": "none", "markersize": 6, "markeredgewidth": 1.2}
_FIRMS = ("Firm 1 (CDL)", "Firm 2 (CDL)", "Firm 3 (myopic)")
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
        panels = [
            ("Posted prices. The steps are the learners' experiments.", partial(_prices, results)),
            ("The same prices, relative to each market's own Nash prices.", partial(_prices_over_nash, results)),
        ]
        panels += [(f"Revenue {METRIC[metric]} up to T.", partial(_one_myopic, results, metric)) for metric in METRICS]
    else:
        rates = [rate for rate in results.summary["rates"] if rate["figure"] == number]
        panels = [
            (
                _caption(sweep, metric),
                partial(_log_log if rate["against"] == "periods" else _sweep, results, sweep, rate),
            )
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


def _caption(sweep: Sweep, metric: str) -> str:
    case = sweep.cases[0]
    return f"Revenue {METRIC[metric]} of a {ROLE[sweep.role]}; {DEMAND[case.demand]} demand, {noise(case)}."


def _curve(results: Results, case: Case, seat: int, metric: str, start: int = 0, stop: int = HORIZONS[-1]) -> Floats:
    """The periods from ``start`` to ``stop``, and the mean and its bounds in them, ``[4, periods]``."""
    wanted = (pc.field("period") >= start) & (pc.field("period") <= stop)
    for name, value in (asdict(case) | {"firm": seat, "metric": metric}).items():
        wanted &= pc.field(name) == value
    rows = results.tables["curves"].filter(wanted)
    return np.array([rows[name].to_numpy() for name in ("period", "mean", "ci95_low", "ci95_high")], float)


def _band(axes: Any, curve: Floats, index: int, label: str) -> None:
    x, mean, low, high = curve
    band(axes, x, mean, low, high, index, label)


def _dots(axes: Any, x: Sequence[float], values: Sequence[float | None], index: int) -> None:
    """Mark the published values for the curve that was drawn last, if the paper has them."""
    if None not in values:
        axes.lines[-1].set(marker=MARKERS[index], markevery=[], **_HOLLOW)  # shows in the curve's legend entry only
        axes.plot(x, values, MARKERS[index], color=COLOURS[index], **_HOLLOW)


def _published(case: Case, role: str, metric: str) -> list[float | None]:
    return [published_values().get((case, role, metric, horizon)) for horizon in HORIZONS]


def _explain_dots(axes: Any, source: str = "tables") -> None:
    """Say in the legend what the markers are, if there are any."""
    if any(line.get_marker() != "None" for line in axes.lines):
        axes.plot([], [], linestyle="none", label=f"Markers are from the paper's {source}")


def _finish(axes: Any, metric: str, xlabel: str = "Horizon T (periods)", columns: int = 3) -> None:
    axes.set(xlabel=xlabel, ylabel=f"Revenue {METRIC[metric]}")
    percent_axis(axes.yaxis)
    plain_axis(axes.xaxis)
    legend_below(axes, columns)


def _prices(results: Results, figure: Any) -> None:
    axes = figure.add_subplot()
    for seat, nash in enumerate(results.summary["figure_1"]["nash_prices"]):
        _band(axes, _curve(results, ONE_MYOPIC, seat, "price"), seat, _FIRMS[seat])
        benchmark(axes, [0, HORIZONS[-1]], [nash, nash], seat)
    axes.plot([], [], color=GREY, linestyle=":", label="Nash prices")
    axes.set(xlabel="Period", ylabel="Mean price over markets")
    plain_axis(axes.xaxis)
    legend_below(axes)


def _prices_over_nash(results: Results, figure: Any) -> None:
    axes = figure.add_subplot()
    for seat, label in enumerate(_FIRMS):
        _band(axes, _curve(results, ONE_MYOPIC, seat, "price_over_nash"), seat, label)
    axes.axhline(0, color=GREY, linestyle=":", linewidth=1.2, label="Nash prices")
    axes.set(xlabel="Period", ylabel="Price above the Nash price")
    percent_axis(axes.yaxis)
    plain_axis(axes.xaxis)
    legend_below(axes)


def _one_myopic(results: Results, metric: str, figure: Any) -> None:
    axes = figure.add_subplot()
    for value in results.summary["figure_1"]["values"]:
        if value["metric"] == metric:
            seat = value["firm"]
            _band(axes, _curve(results, ONE_MYOPIC, seat, metric), seat, _FIRMS[seat])
            _dots(axes, HORIZONS[-1:], [value["published"]], seat)
    _explain_dots(axes, "text")
    _log_axes(axes)
    _finish(axes, metric, columns=2)


def _sweep(results: Results, sweep: Sweep, rate: Entry, figure: Any) -> None:
    axes, metric = figure.add_subplot(), rate["metric"]
    for index, case in enumerate(sweep.cases):
        _band(axes, _curve(results, case, case.seats[sweep.role], metric, 1000), index, f"{case.learners} learners")
        _dots(axes, HORIZONS, _published(case, sweep.role, metric), index)
    _explain_dots(axes)
    axes.set(ylim=(0, None), title=_title(sweep))
    _finish(axes, metric)


def _log_log(results: Results, sweep: Sweep, rate: Entry, figure: Any) -> None:
    axes, metric, (case,) = figure.add_subplot(), rate["metric"], sweep.cases
    curve = _curve(results, case, case.seats[sweep.role], metric)
    _band(axes, curve, 0, "Measured")
    _dots(axes, HORIZONS, _published(case, sweep.role, metric), 0)
    # Both lines pass through the centre of the fitted points, as a least-squares line does.
    centre, level = np.exp(np.log(curve[:2, np.isin(curve[0], HORIZONS)]).mean(axis=1))
    for name, slope, x, colour, dashes in (
        ("Fit", rate["measured"], np.array(HORIZONS), COLOURS[1], "--"),
        ("Theorem", rate["theorem"], curve[0], GREY, ":"),
    ):
        label = f"{name}: slope {signed(slope)}"
        axes.plot(x, level * (x / centre) ** slope, dashes, color=colour, linewidth=1.2, label=label)
    _explain_dots(axes)
    _log_axes(axes)
    axes.set(title=_title(sweep))
    _finish(axes, metric, columns=2)


def _growth(results: Results, sweeps: Sequence[tuple[int, Sweep]], metric: str, figure: Any) -> None:
    axes = figure.add_subplot()
    for index, (number, sweep) in enumerate(sweeps):
        counts = [case.learners for case in sweep.cases]
        points = [
            _curve(results, case, case.seats[sweep.role], metric, GROWTH_HORIZON, GROWTH_HORIZON)
            for case in sweep.cases
        ]
        curve = np.hstack(points)
        curve[0] = counts
        _band(axes, curve, index, _growth_label(number, sweep))
        printed = [published_values().get((each, sweep.role, metric, GROWTH_HORIZON)) for each in sweep.cases]
        _dots(axes, counts, printed, index)
    _explain_dots(axes)
    axes.set(ylim=(0, None), xticks=sorted({each.learners for _, sweep in sweeps for each in sweep.cases}))
    _finish(axes, metric, "Number of learners", columns=2)


def _growth_label(number: int, sweep: Sweep) -> str:
    if number == 2:
        return f"All learn, {DEMAND[sweep.cases[0].demand]} demand"
    return f"{ROLE[sweep.role].capitalize()} among five firms"


def _log_axes(axes: Any) -> None:
    """Logarithmic axes that fit the lines, since a band from few markets can reach below zero."""
    values = np.concatenate([line.get_ydata() for line in axes.lines])
    axes.set(yscale="log", ylim=(values.min() / 1.3, values.max() * 1.3), xscale="log")
