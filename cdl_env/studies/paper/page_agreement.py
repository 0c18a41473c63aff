"""The whole comparison in one picture."""

from functools import partial
from typing import Any

import numpy as np

from ...report.page import Figure
from ...report.plots import GREY, legend_below, percent_axis
from ...support.palette import COLOURS, MARKERS
from .page_labels import TOLERANCE, Entry
from .published import tolerance

_ZERO = 1e-12  # what rounding leaves of a loss that is zero by definition


def agreement_figure(summary: Entry) -> Figure:
    """Every cell's measured value against its published one."""
    cells = [cell for cell in summary["cells"] if cell["measured"] > _ZERO]
    caption = "Each cell of the tables, with its 95% interval."
    if hidden := len(summary["cells"]) - len(cells):
        caption += f" The {hidden} whose measured value is zero cannot be shown on logarithmic axes."
    return Figure("agreement", caption, partial(_draw, cells, summary["markets"]), (5.6, 5.2))


def _draw(cells: list[Entry], markets: int, figure: Any) -> None:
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
