"""The plots of ``cdl tournament``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...report.plots import GREY, literal, percent_axis
from ...support.arrays import Floats
from ...support.palette import COLOURS

_LONGEST = 26
_MOST_LABELLED = 30


def ranking(board: Sequence[Mapping[str, Any]], names: Sequence[str], metric: str, label: str, figure: Any) -> None:
    """Each agent's mean and interval, best first."""
    values = np.array([[line[metric]["mean"], *line[metric]["ci95"]] for line in board], float)
    profit = metric == "relative_profit"
    order = np.argsort(-values[:, 0] if profit else values[:, 0], kind="stable")
    (mean, low, high), places = values[order].T, np.arange(len(board))
    axes = figure.add_subplot()
    axes.hlines(places, low, high, color=COLOURS[0], linewidth=2)
    axes.plot(mean, places, "o", color=COLOURS[0], markersize=4)
    if profit:
        axes.axvline(1, color=GREY, linestyle=":")
    elif (mean > 1e-6).all() and mean.max() > 10 * mean.min():
        axes.set(xscale="log")
    axes.set_yticks(places, [literal(names[place], _LONGEST) for place in order])
    axes.set(xlabel=label, ylim=(len(board) - 0.5, -0.5))
    percent_axis(axes.xaxis)


def heat_map(
    values: Floats, rows: Sequence[str], columns: Sequence[str], metric: str, across: str, figure: Any
) -> None:
    """Percentages, ``[rows, columns]``. Profit diverges from Nash; loss is on a logarithmic scale."""
    from matplotlib.colors import LogNorm, Normalize

    percent, profit = 100 * values, metric == "relative_profit"
    # The colours saturate, so that a few price wars do not wash out the differences near Nash.
    reach = max(float(np.nanquantile(np.abs(percent - 100), 0.85)), 0.5)
    norm = Normalize(100 - reach, 100 + reach) if profit else LogNorm(0.1, 100)
    shades = percent if profit else np.maximum(percent, 0.1)
    axes = figure.add_subplot()
    image = axes.imshow(shades, cmap="RdBu" if profit else "YlOrBr", norm=norm, aspect="auto")
    if max(values.shape) <= _MOST_LABELLED:
        for (row, column), value in np.ndenumerate(percent):
            if not np.isnan(value):
                red, green, blue, _ = image.cmap(norm(shades[row, column]))
                colour = "white" if 0.3 * red + 0.6 * green + 0.1 * blue < 0.5 else "black"
                text = f"{value:.1f}" if abs(value) < 9.95 or len(columns) <= 8 else f"{value:.0f}"
                axes.text(column, row, text, ha="center", va="center", fontsize=8, color=colour)
    labels = [literal(name, _LONGEST) for name in columns]
    axes.set_xticks(range(len(columns)), labels, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(rows)), [literal(name, _LONGEST) for name in rows])
    axes.set(xlabel=across, ylabel="Agent")
    axes.grid(False)
    axes.spines[:].set_visible(False)
    label = "Profit, % of Nash" if profit else "Revenue loss, %"
    figure.colorbar(image, label=label, extend="both", format="%g", aspect=35)
