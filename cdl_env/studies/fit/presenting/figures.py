"""The plots of ``cdl fit``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....report.page import Figure
from ....report.plots import GREY, legend_below, literal, percent_axis, plain_axis
from ....report.results import Results
from ....support.arrays import Floats
from ....support.palette import COLOURS

_MOST_PANELS = 12
_BLUE, _RED = COLOURS[:2]


def elasticities(results: Results) -> Figure:
    """Each product's own elasticity."""
    summary, size = results.summary, (6.2, 1.5 + 0.4 * len(results.summary["firms"]))

    def draw(figure: Any) -> None:
        axes, rows = _by_product(figure, summary["firms"])
        other = summary["demand"] != "loglog"
        label = f"{summary['demand'].capitalize() if other else 'Log-log'} demand"
        _intervals(axes, rows - 0.12 * other, _bounds(summary["firms"], "elasticity"), _BLUE, "o", label)
        if other:
            _intervals(axes, rows + 0.12, _bounds(summary["firms"], "loglog_elasticity"), _RED, "s", "Log-log demand")
        axes.axvline(-1, color=GREY, linestyle=":", label="Elasticity of −1")
        axes.set(xlabel="Own-price elasticity, with its 95% interval")
        legend_below(axes, 3)

    return Figure("elasticities", "Own-price elasticities, with 95% intervals.", draw, size)


def prices(results: Results) -> Figure:
    """Each product's Nash price among its observed prices."""
    firms = results.summary["firms"]
    size = (6.2, 1.7 + 0.4 * len(firms))

    def draw(figure: Any) -> None:
        axes, rows = _by_product(figure, firms)
        keys = ("mean_price", "lowest_price", "highest_price", "recent_price", "cost")
        mean, low, high, recent, cost = (np.array([firm[key] for firm in firms], float) for key in keys)
        axes.barh(rows, (high - low) / mean, 0.5, low / mean, color="#d5dae1", label="Observed prices")
        axes.plot(recent / mean, rows, "|", color="black", markersize=16, label="Recent price")
        axes.plot(cost / mean, rows, "x", color=_RED, label="Cost")
        _intervals(axes, rows, _bounds(firms, "nash_price") / mean, _BLUE, "o", "Nash price, with 95% of draws")
        axes.use_sticky_edges = False
        axes.set(xlabel="Price, as a share of the product's mean price")
        percent_axis(axes.xaxis)
        legend_below(axes, 2)

    return Figure("prices", "Nash prices, with 95% of the draws, against the observed prices.", draw, size)


def by_price(results: Results) -> Figure:
    """Each product's demand curve."""

    def panel(axes: Any, rows: dict[str, Floats]) -> None:
        axes.plot(rows["price"], rows["sales"], "o", color=GREY, markersize=3.5, label="Observed sales, adjusted")
        axes.plot(rows["price"], rows["fitted"], color=_BLUE, label="Fitted demand")
        axes.set(xlabel="Price", ylim=(0, None))

    caption = "Mean sales in bands of the product's own price, adjusted to the mean of the other prices and controls."
    return _panels(results, "by_price", caption, panel, 3)


def over_time(results: Results) -> Figure:
    """Each product's sales and fitted sales."""

    def panel(axes: Any, rows: dict[str, Floats]) -> None:
        axes.plot(rows["period"], rows["sales"], "o", color=GREY, markersize=2, label="Observed sales")
        axes.plot(rows["period"], rows["fitted"], color=_BLUE, linewidth=1.0, label="Fitted sales")
        least = min(rows["sales"].min(), rows["fitted"].min())
        axes.set(xlabel="Period", yscale="log" if 0 < least < rows["sales"].max() / 12 else "linear")

    caption = "Sales in the average store over time. Long runs above or below the fit are changes that it misses."
    return _panels(results, "over_time", caption, panel, 2)


def _by_product(figure: Any, firms: list[dict[str, Any]]) -> tuple[Any, Floats]:
    axes, rows = figure.add_subplot(), np.arange(len(firms), dtype=float)
    axes.set_yticks(rows, [literal(firm["name"], 24) for firm in firms])
    axes.set(ylim=(len(firms) - 0.5, -0.5), axisbelow=True)
    return axes, rows


def _bounds(firms: list[dict[str, Any]], key: str) -> Floats:
    return np.array([[firm[key]["mean"], *firm[key]["ci95"]] for firm in firms], float).T


def _intervals(axes: Any, rows: Floats, bounds: Floats, colour: str, marker: str, label: str) -> None:
    axes.hlines(rows, bounds[1], bounds[2], color=colour)
    axes.plot(bounds[0], rows, marker, color=colour, label=label)


def _panels(results: Results, name: str, caption: str, panel: Callable[..., None], abreast: int) -> Figure:
    """A plot for each product, from its rows of the table of that name."""
    names = [firm["name"] for firm in results.summary["firms"]]
    if len(names) > _MOST_PANELS:
        names, caption = names[:_MOST_PANELS], f"{caption} The first {_MOST_PANELS} products are shown."
    across = 2 if len(names) == 4 else min(abreast, len(names))
    down = -(-len(names) // across)

    def draw(figure: Any) -> None:
        table = results.tables[name]
        columns = {column: table[column].to_numpy() for column in table.column_names}
        for at, product in enumerate(names):
            axes = figure.add_subplot(down, across, at + 1)
            panel(axes, {column: values[columns["product"] == product] for column, values in columns.items()})
            axes.set(title=literal(product, 30), ylabel="" if at % across else "Units a period")
            plain_axis(axes.yaxis)
        legend_below(axes, 2)

    return Figure(name, caption, draw, (9.0 if across > 1 else 5.6, 0.6 + 2.2 * down))
