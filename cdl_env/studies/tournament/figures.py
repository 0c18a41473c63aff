"""The plots of ``cdl tournament``."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...report.page import Figure
from ...report.plots import GREY, legend_below, literal, plain_axis
from ...support.arrays import Floats
from ...support.palette import COLOURS
from .leaderboard import Line, from_nothing, name
from .ranking import METRICS, MONEY

_LONGEST = 26
_MOST_LABELLED = 30
# The value at Nash of each metric that lies on both sides of it, in its heading's unit.
_AT_NASH = {"relative_profit": 100, "consumer_surplus_change": 0, "profit_gain": 0}
_EVEN_WITHIN = 3.0  # points from Nash within which a heat map's colours change evenly


def ranking(standings: Sequence[Line], key: str, figure: Any) -> None:
    """Each agent's mean and interval, best first, with those that are set apart below the others."""
    metric = METRICS[key]
    values = np.array([[line[key]["mean"], *line[key]["ci95"]] for line in standings], float)
    apart = np.array([not from_nothing(line) for line in standings])
    order = np.lexsort((-metric.better * values[:, 0], apart))
    (mean, low, high), places = metric.factor * values[order].T, np.arange(len(standings))
    axes = figure.add_subplot()
    for rows, label, colour, look in (
        (~apart[order], "Starts from nothing", COLOURS[0], {"marker": "o"}),
        (
            apart[order],
            "Clairvoyant (*) or pre-trained (+)",
            GREY,
            {"marker": "s", "markerfacecolor": "white"},
        ),
    ):
        if rows.any():
            axes.hlines(places[rows], low[rows], high[rows], color=colour, linewidth=2)
            axes.plot(
                mean[rows],
                places[rows],
                linestyle="none",
                markersize=4,
                color=colour,
                label=label,
                **look,
            )
    if key in _AT_NASH:
        axes.axvline(_AT_NASH[key], color=GREY, linestyle=":", label="At Nash prices")
    elif (mean > 1e-4).all() and mean.max() > 10 * mean.min():
        axes.set(xscale="log")
        plain_axis(axes.xaxis)
    axes.set_yticks(places, [literal(name(standings[at]), _LONGEST) for at in order])
    axes.set(xlabel=f"{metric.heading} (mean and 95% interval)", ylim=(len(standings) - 0.5, -0.5))
    legend_below(axes, 3)


def heat_map_figure(
    stem: str,
    caption: str,
    values: Floats,
    rows: Sequence[str],
    columns: Sequence[str],
    key: str,
    across: str,
) -> Figure:
    """A ``heat_map`` of a size that leaves room for its labels."""
    longest = min(max(map(len, columns)), _LONGEST)
    size = (max(2.8 + 0.42 * len(columns), 5.6), max(1.3 + 0.055 * longest + 0.36 * len(rows), 4.2))
    return Figure(stem, caption, partial(heat_map, values, rows, columns, key, across), size)


def heat_map(
    values: Floats, rows: Sequence[str], columns: Sequence[str], key: str, across: str, figure: Any
) -> None:
    """A metric's values, ``[rows, columns]``, in colours that cover all of them."""
    shown = METRICS[key].factor * values
    axes = figure.add_subplot()
    shades, style, ticks = _diverging(shown, key) if key in _AT_NASH else _logarithmic(shown)
    if key == MONEY:
        shades, style = shown, {"cmap": "Blues"}
    image = axes.imshow(shades, aspect="auto", **style)
    if max(values.shape) <= _MOST_LABELLED:
        for (row, column), value in np.ndenumerate(shown):
            if not np.isnan(value):
                red, green, blue, _ = image.to_rgba(shades[row, column])
                colour = "white" if 0.3 * red + 0.6 * green + 0.1 * blue < 0.5 else "black"
                text = f"{value:z.1f}" if abs(value) < 9.95 or len(columns) <= 8 else f"{value:.0f}"
                text = f"{value:z.3g}" if key == MONEY else text
                axes.text(column, row, text, ha="center", va="center", fontsize=8, color=colour)
    labels = [literal(label, _LONGEST) for label in columns]
    axes.set_xticks(range(len(columns)), labels, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(rows)), [literal(label, _LONGEST) for label in rows])
    axes.set(xlabel=across, ylabel="Agent")
    axes.grid(False)
    axes.spines[:].set_visible(False)
    figure.colorbar(
        image, label=METRICS[key].heading, ticks=ticks, format="%g", aspect=35
    ).minorticks_off()


def _diverging(shown: Floats, key: str) -> tuple[Floats, dict[str, Any], Floats]:
    """Colours that are even near Nash and logarithmic beyond, to show both small gaps and price wars."""
    from matplotlib.colors import FuncNorm

    centre = _AT_NASH[key]
    reach = max(float(np.nanmax(np.abs(shown - centre))), 1.0)
    stretch = (
        lambda x: np.arcsinh((x - centre) / _EVEN_WITHIN),
        lambda y: centre + _EVEN_WITHIN * np.sinh(y),
    )
    steps = np.array(
        [step for step in (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000) if reach / 30 <= step <= reach]
    )
    style = {"cmap": "RdBu" if METRICS[key].factor > 0 else "RdBu_r"}
    norm = FuncNorm(stretch, centre - reach, centre + reach)
    return shown, style | {"norm": norm}, centre + np.concatenate([-steps[::-1], [0], steps])


def _logarithmic(shown: Floats) -> tuple[Floats, dict[str, Any], Any]:
    """Colours on a logarithmic scale, down to the least loss that a label can show."""
    from matplotlib import colors, ticker

    shades = np.maximum(shown, 0.05)
    norm = colors.LogNorm(np.nanmin(shades), max(np.nanmax(shades), 10 * np.nanmin(shades)))
    return shades, {"cmap": "YlOrBr", "norm": norm}, ticker.LogLocator(subs=(1, 2, 5))
