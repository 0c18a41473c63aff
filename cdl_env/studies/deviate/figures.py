"""The plots of ``cdl deviate``."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ...report.page import Entry, Figure, bounds
from ...report.plots import (
    GREY,
    band,
    curve,
    finish,
    legend_below,
    literal,
    panels,
    percent_axis,
    plain_axis,
)
from ...report.results import Results
from ...support.palette import series_style
from .wording import deviators, seats_of

#: More deviations than this share several plots of convergence.
_PER_PLOT = 6


def gains(summary: Entry) -> Figure:
    """Each deviation's gain."""
    entries = summary["deviations"]
    caption = "The deviator's gain in profit, with 95% intervals."
    return Figure("gains", caption, partial(_draw_gains, entries), (6.4, 1.1 + 0.25 * len(entries)))


def coalitions(summary: Entry) -> list[Figure]:
    """What each side gets at each size of coalition, and what it charges."""
    entries = [summary["no_coalition"], *summary["coalitions"]]
    sides = {"gain": "A member", "rival_gain": "An outsider", "customer_gain": "Customers"}
    prices = {"price": "A member", "rival_price": "An outsider"}
    return [
        Figure(
            "coalitions",
            "Gains in profit, and in surplus as a share of spending, with 95% bands.",
            partial(_draw_by_size, entries, sides, "Gain"),
        ),
        Figure(
            "coalition_prices",
            "Mean prices over the horizon, with 95% bands.",
            partial(_draw_by_size, entries, prices, "Mean price"),
        ),
    ]


def paths(results: Results) -> list[Figure]:
    """Prices without and with each deviation, and their distance to Nash, over time."""
    entries = dict(enumerate(results.summary["deviations"], 1))
    figures = [
        Figure(
            f"prices_{lineup}",
            f"Mean prices without and with the deviation {entry['agent']}.",
            partial(_draw_prices, results, lineup),
        )
        for lineup, entry in entries.items()
    ]
    if results.summary["baseline"]["nash_distance"]["mean"] is None:
        return figures
    caption = "The firms' mean gap to their Nash prices, up to each period."
    for number, start in enumerate(range(0, len(entries), _PER_PLOT), 1):
        shown = {lineup: _name(entries[lineup]) for lineup in list(entries)[start:][:_PER_PLOT]}
        name = "convergence" if number == 1 else f"convergence_{number}"
        draw = partial(_draw_convergence, results, {0: "No deviation"} | shown)
        figures.append(Figure(name, caption, draw, (5.6, 4.3)))
    return figures


def sizes(results: Results) -> list[Figure]:
    """Gain against size, for each family."""
    families: dict[tuple[str, str], list[tuple[float, ...]]] = {}
    for row in results.tables["sizes"].to_pylist():
        point = row["size"], row["gain"], row["ci95_low"], row["ci95_high"]
        families.setdefault((row["family"], row["option"]), []).append(point)
    return [
        Figure(
            f"size_{number}",
            f"{family}: gain against {option}.",
            partial(_draw_sizes, option, points),
            size=(5.6, 3.0),
        )
        for number, ((family, option), points) in enumerate(families.items(), 1)
    ]


def _name(entry: Entry) -> str:
    """What a figure calls a deviation: its family after a search, and otherwise its label."""
    return str(entry.get("family") or entry["agent"])


def _draw_gains(entries: list[Entry], figure: Any) -> None:
    axes = figure.add_subplot()
    rows = np.arange(len(entries))
    colour = series_style(0)["color"]
    mean, low, high = bounds(entry["gain"] for entry in entries)
    axes.hlines(rows, low, high, color=colour)
    axes.plot(mean, rows, "o", markersize=4, color=colour)
    axes.axvline(0, color=GREY, linewidth=1)
    axes.set_yticks(rows, [literal(_name(entry), 48) for entry in entries], fontsize=9)
    axes.set(xlabel="Gain in the deviator's profit", ylim=(len(entries) - 0.5, -0.5))
    percent_axis(axes.xaxis)


def _draw_by_size(entries: list[Entry], series: Mapping[str, str], label: str, figure: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axes = figure.add_subplot()
    counts = [entry["size"] for entry in entries]
    for index, (key, name) in enumerate(series.items()):
        mean, low, high = bounds(entry[key] for entry in entries)
        band(axes, counts, mean, low, high, index, name)
        axes.lines[-1].set(marker="o", markersize=4, markevery=1)
    if "gain" in series:
        axes.axhline(0, color=GREY, linewidth=1)
        for place, size in enumerate(entry["size"] for entry in entries if entry["stable"]):
            axes.axvline(size, color=GREY, linestyle=":", label=None if place else "Stable")
    finish(axes, "Size of the coalition", label, percent="gain" in series)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_sizes(option: str, points: list[tuple[float, ...]], figure: Any) -> None:
    axes = figure.add_subplot()
    size, gain, low, high = np.array(points, float).T
    band(axes, size, gain, low, high, 0, option)
    axes.lines[0].set(marker="o", markersize=3, markevery=1)
    axes.axhline(0, color=GREY, linewidth=1)
    # Heavy losses would flatten the gains, which are the point of the plot.
    top = np.nanmax(np.fmax(gain, high), initial=0)
    if top > 0.001 and np.nanmin(gain) < -8 * top:
        axes.set(ylim=(-8 * top, 1.5 * top))
    axes.set(xlabel=literal(f"The deviation's option {option}", 60), ylabel="Gain in profit")
    percent_axis(axes.yaxis)


def _draw_prices(results: Results, lineup: int, figure: Any) -> None:
    summary = results.summary
    nash, _, _ = bounds(firm["nash_price"] for firm in summary["baseline"]["firms"])
    seats = seats_of(summary)
    rivals = np.setdiff1d(np.arange(len(nash)), summary.get("owned_firms", seats))
    title = f"{deviators(summary)}, which deviates" if len(seats) == 1 else "Members, on average"
    shown = {title: ("price", nash[seats].mean())}
    if len(rivals):
        shown["Rivals, on average"] = ("rival_price", nash[rivals].mean())

    all_axes = panels(figure, list(shown), "Period", "Mean price")
    for axes, (metric, nash_price) in zip(all_axes, shown.values(), strict=True):
        lines = {0: "Without the deviation", lineup: "With the deviation"}
        for index, (number, label) in enumerate(lines.items()):
            points = curve(results.tables["over_time"], lineup=number, metric=metric)
            band(axes, *points, index, label)
        if not np.isnan(nash_price):
            axes.axhline(nash_price, color=GREY, linestyle=":", label="Nash price")
        axes.set(xscale="log")
        plain_axis(axes.xaxis)
    legend_below(all_axes[-1], 3)


def _draw_convergence(results: Results, names: Mapping[int, str], figure: Any) -> None:
    axes = figure.add_subplot(xscale="log")
    for index, (lineup, name) in enumerate(names.items()):
        points = curve(results.tables["over_time"], lineup=lineup, metric="nash_distance")
        band(axes, *points, index, name)
    axes.set(ylim=(0, None))
    finish(axes, "Period", "Mean distance to Nash prices", percent=True)
