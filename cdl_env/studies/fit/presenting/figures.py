"""The plots of ``cdl fit``."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ....report.page import Entry, Figure, bounds
from ....report.plots import (
    GREY,
    MOST_PANELS,
    legend_below,
    literal,
    panels,
    panels_size,
    percent_axis,
    plain_axis,
)
from ....report.results import Results
from ....support.arrays import Floats
from ....support.palette import COLOURS, MARKERS

_FAMILIES = {"loglog": "Log-log", "semilog": "Semi-log"}


def elasticities(results: Results) -> Figure:
    """Plot each product's own elasticity, and beside it the log-log one."""
    firms = results.summary["firms"]
    family = results.summary["demand"]

    def draw(axes: Any, rows: Floats) -> None:
        fitted = bounds(firm["elasticity"] for firm in firms)
        label = f"{_FAMILIES.get(family, family.capitalize())} demand"
        if family == "loglog":
            _intervals(axes, rows, fitted, label)
        else:
            loglog = bounds(firm["loglog_elasticity"] for firm in firms)
            _intervals(axes, rows - 0.12, fitted, label)
            _intervals(axes, rows + 0.12, loglog, "Log-log demand", style=1)
        axes.axvline(-1, color=GREY, linestyle=":", label="Elasticity of −1")
        axes.set(xlabel="Own-price elasticity, with its 95% interval")

    return _row_for_each(firms, "elasticities", "Own-price elasticities, with 95% intervals.", draw)


def prices(results: Results) -> Figure:
    """Plot each product's Nash price among its observed prices."""
    firms = results.summary["firms"]
    mean = np.array([firm["mean_price"] for firm in firms])

    def share(key: str) -> Floats:
        return np.array([firm[key] for firm in firms], float) / mean

    def draw(axes: Any, rows: Floats) -> None:
        low, high = share("lowest_price"), share("highest_price")
        axes.barh(rows, high - low, height=0.5, left=low, color="#d5dae1", label="Observed prices")
        recent = share("recent_price")
        axes.plot(recent, rows, "|", color="black", markersize=16, label="Recent price")
        axes.plot(share("cost"), rows, "x", color=COLOURS[1], label="Cost")
        nash = bounds(firm["nash_price"] for firm in firms) / mean
        _intervals(axes, rows, nash, "Nash price, with 95% of draws")
        axes.use_sticky_edges = False
        axes.set(xlabel="Price, as a share of the product's mean price")
        percent_axis(axes.xaxis)

    caption = "Nash prices, with 95% of the draws, against the observed prices."
    return _row_for_each(firms, "prices", caption, draw)


def _row_for_each(
    firms: Sequence[Entry], name: str, caption: str, fill: Callable[[Any, Floats], None]
) -> Figure:
    """Make a figure with a row for each product. ``fill`` gets the axes and the rows' heights."""

    def draw(figure: Any) -> None:
        axes = figure.add_subplot(ylim=(len(firms) - 0.5, -0.5), axisbelow=True)
        rows = np.arange(float(len(firms)))
        axes.set_yticks(rows, [literal(firm["name"], 24) for firm in firms])
        fill(axes, rows)
        legend_below(axes, 3)

    return Figure(name, caption, draw, size=(6.2, 1.7 + 0.4 * len(firms)))


def _intervals(axes: Any, rows: Floats, values: Floats, label: str, style: int = 0) -> None:
    mean, low, high = values
    axes.hlines(rows, low, high, color=COLOURS[style])
    axes.plot(mean, rows, MARKERS[style], color=COLOURS[style], label=label)


def sales(results: Results, table: str, against: str, label: str, caption: str) -> list[Figure]:
    """Plot a table's observed and fitted sales against another column, in a panel for each product.

    Many products take several figures.

    Args:
        label: What to call the observed sales.
    """
    products = [firm["name"] for firm in results.summary["firms"]]

    def figure_of(names: list[str], file_name: str) -> Figure:
        def draw(figure: Any) -> None:
            by_product = results.tables[table].to_pandas().groupby("product")
            all_axes = panels(figure, names, against.title(), "Units a period", False)
            for name, axes in zip(names, all_axes, strict=True):
                _sales_panel(axes, by_product.get_group(name), against, label)
            legend_below(axes, 2)

        return Figure(file_name, caption, draw, size=panels_size(len(names), 2.3))

    figures = []
    for number, first in enumerate(range(0, len(products), MOST_PANELS), 1):
        file_name = table if number == 1 else f"{table}_{number}"
        figures.append(figure_of(products[first : first + MOST_PANELS], file_name))
    return figures


def _sales_panel(axes: Any, rows: Any, against: str, label: str) -> None:
    x, sold, fitted = rows[[against, "sales", "fitted"]].to_numpy().T
    axes.plot(x, sold, "o", color=GREY, markersize=2 if len(x) > 30 else 3.5, label=label)
    axes.plot(x, fitted, color=COLOURS[0], linewidth=1.0, label="Fitted sales")
    least = min(sold.min(), fitted.min())
    if against == "period" and 0 < least < sold.max() / 12:
        axes.set(yscale="log")
    else:
        axes.set(ylim=(0, None))
    plain_axis(axes.yaxis)
