"""The plots of ``cdl collusion``, with or without ``--agents``."""

from functools import partial
from typing import Any

import numpy as np

from ...report.page import Figure
from ...report.plots import GREY, band, legend_below
from ...report.results import Results
from ...support.palette import COLOURS, MARKERS, series_style


def column(results: Results, name: str, table: str = "markets") -> Any:
    """One column of a table, as an array."""
    return results.tables[table][name].to_numpy()


def response(results: Results, competitive: str, figure: Any) -> None:
    """Prices around a forced cut. ``competitive`` is the summary's key for the price that marks competition."""
    axes, summary = figure.add_subplot(), results.summary
    rivals = "Its rival" if summary["firms"] == 2 else "Its rivals"
    labels = {"cutter": "Firm that cuts", "rivals": rivals, "rivals_without_cut": f"{rivals}, without the cut"}
    for index, (role, label) in enumerate(labels.items()):
        if (mine := column(results, "role", "response") == role).any():
            names = "period", "price", "ci95_low", "ci95_high"
            period, mean, low, high = (column(results, name, "response")[mine] for name in names)
            band(axes, period, mean, low, high, index, label)
            axes.lines[-1].set(marker=MARKERS[index], markersize=3)
    lowest = "Nash price" if summary.get("competition", "nash") == "nash" else "Competitive price"
    for key, label, marker in ("monopoly_price", "Monopoly price", "^"), (competitive, lowest, "v"):
        if summary[key]["mean"] is not None:
            axes.axhline(summary[key]["mean"], color=GREY, linestyle=":", marker=marker, clip_on=False, label=label)
    axes.set(xlabel="Period (the cut is in period 1)", ylabel="Price", xticks=[0, 1, *period[5::5]])
    legend_below(axes)


def gain_figures(results: Results, caption: str) -> list[Figure]:
    """The histogram of profit gains, if there are any."""
    known = results.summary["profit_gain"]["mean"] is not None
    return [Figure("profit_gain", caption, partial(_gains, results))] if known else []


def _gains(results: Results, figure: Any) -> None:
    axes, summary = figure.add_subplot(), results.summary
    gains = column(results, "profit_gain")
    gains = gains[~np.isnan(gains)]
    _histogram(axes, gains, "Profit gain", (min(gains.min(), 0), max(gains.max(), 1)))
    axes.axvline(summary["profit_gain"]["mean"], color="black", label="Mean")
    if published := (summary.get("published") or {}).get("profit_gain"):
        axes.axvline(published, label="Published mean", **series_style(1))
    if random := summary.get("random_profit_gain"):
        axes.axvline(random["mean"], label="Random prices", **series_style(1))
    legend_below(axes)


def times(results: Results, figure: Any) -> None:
    """The histogram of the times to converge."""
    millions = column(results, "periods")[column(results, "converged")] / 1e6
    _histogram(figure.add_subplot(), millions, "Periods to converge, in millions", (0, millions.max()))


def _histogram(axes: Any, values: Any, label: str, limits: tuple[float, float]) -> None:
    axes.hist(values, bins=40, range=limits, color=COLOURS[0], edgecolor="white", linewidth=0.5)
    axes.set(xlabel=label, ylabel="Markets")
    axes.locator_params(axis="y", integer=True)
