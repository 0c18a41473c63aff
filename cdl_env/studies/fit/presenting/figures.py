"""The plots of ``cdl fit``."""

from collections.abc import Callable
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
    """Each product's own elasticity."""
    firms, family = results.summary["firms"], results.summary["demand"]

    def draw(axes: Any, rows: Floats) -> None:
        label, shift = (
            f"{_FAMILIES.get(family, family.capitalize())} demand",
            0.12 * (family != "loglog"),
        )
        _intervals(axes, rows - shift, bounds(firm["elasticity"] for firm in firms), 0, label)
        if shift:
            _intervals(
                axes,
                rows + shift,
                bounds(firm["loglog_elasticity"] for firm in firms),
                1,
                "Log-log demand",
            )
        axes.axvline(-1, color=GREY, linestyle=":", label="Elasticity of −1")
        axes.set(xlabel="Own-price elasticity, with its 95% interval")

    return _row_for_each(firms, "elasticities", "Own-price elasticities, with 95% intervals.", draw)


def prices(results: Results) -> Figure:
    """Each product's Nash price among its observed prices."""
    firms = results.summary["firms"]

    def draw(axes: Any, rows: Floats) -> None:
        keys = ("mean_price", "lowest_price", "highest_price", "recent_price", "cost")
        mean, low, high, recent, cost = (
            np.array([firm[key] for firm in firms], float) for key in keys
        )
        axes.barh(
            rows, (high - low) / mean, 0.5, low / mean, color="#d5dae1", label="Observed prices"
        )
        axes.plot(recent / mean, rows, "|", color="black", markersize=16, label="Recent price")
        axes.plot(cost / mean, rows, "x", color=COLOURS[1], label="Cost")
        _intervals(
            axes,
            rows,
            bounds(firm["nash_price"] for firm in firms) / mean,
            0,
            "Nash price, with 95% of draws",
        )
        axes.use_sticky_edges = False
        axes.set(xlabel="Price, as a share of the product's mean price")
        percent_axis(axes.xaxis)

    return _row_for_each(
        firms, "prices", "Nash prices, with 95% of the draws, against the observed prices.", draw
    )


def _row_for_each(
    firms: list[Entry], name: str, caption: str, fill: Callable[[Any, Floats], None]
) -> Figure:
    def draw(figure: Any) -> None:
        axes, rows = (
            figure.add_subplot(ylim=(len(firms) - 0.5, -0.5), axisbelow=True),
            np.arange(float(len(firms))),
        )
        axes.set_yticks(rows, [literal(firm["name"], 24) for firm in firms])
        fill(axes, rows)
        legend_below(axes, 3)

    return Figure(name, caption, draw, (6.2, 1.7 + 0.4 * len(firms)))


def _intervals(axes: Any, rows: Floats, values: Floats, index: int, label: str) -> None:
    axes.hlines(rows, values[1], values[2], color=COLOURS[index])
    axes.plot(values[0], rows, MARKERS[index], color=COLOURS[index], label=label)


def sales(results: Results, name: str, against: str, observed: str, caption: str) -> Figure:
    """A panel for each product, with the observed and fitted sales of the table ``name`` against another column."""
    names = [firm["name"] for firm in results.summary["firms"]]
    if len(names) > MOST_PANELS:
        names, caption = (
            names[:MOST_PANELS],
            f"{caption} The first {MOST_PANELS} products are shown.",
        )

    def draw(figure: Any) -> None:
        by_product = results.tables[name].to_pandas().groupby("product")
        for product, axes in zip(
            names, panels(figure, names, against.title(), "Units a period", False), strict=True
        ):
            x, sold, fitted = (
                by_product.get_group(product)[[against, "sales", "fitted"]].to_numpy().T
            )
            axes.plot(
                x, sold, "o", color=GREY, markersize=2 if len(x) > 30 else 3.5, label=observed
            )
            axes.plot(x, fitted, color=COLOURS[0], linewidth=1.0, label="Fitted sales")
            if 0 < min(sold.min(), fitted.min()) < sold.max() / 12 and against == "period":
                axes.set(yscale="log")
            else:
                axes.set(ylim=(0, None))
            plain_axis(axes.yaxis)
        legend_below(axes, 2)

    return Figure(name, caption, draw, panels_size(len(names), 2.3))
