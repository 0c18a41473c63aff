"""The plots of ``cdl tournament``."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...report.page import Entry, Figure, bounds
from ...report.plots import GREY, legend_below, literal, plain_axis
from ...support.arrays import Floats
from ...support.palette import COLOURS
from .leaderboard import from_nothing, name
from .ranking import METRICS, MONEY

_LONGEST = 26
_MOST_LABELLED = 30
# The value at Nash of each metric that lies on both sides of it, in its heading's unit.
_AT_NASH = {"relative_profit": 100, "consumer_surplus_change": 0, "profit_gain": 0}
_EVEN_WITHIN = 3.0  # points from Nash within which a heat map's colours change evenly
_TICK_STEPS = np.array([1, 2, 5, 10, 20, 50, 100, 200, 500, 1000])
_FROM_NOTHING = {"label": "Starts from nothing", "color": COLOURS[0], "marker": "o"}
_SET_APART = {
    "label": "Clairvoyant (*) or pre-trained (+)",
    "color": GREY,
    "marker": "s",
    "markerfacecolor": "white",
}


def ranking(standings: Sequence[Entry], key: str, figure: Any) -> None:
    """Each agent's mean and interval, best first, with those that are set apart below the rest."""
    metric = METRICS[key]
    values = bounds(line[key] for line in standings)
    apart = np.array([not from_nothing(line) for line in standings])
    order = np.lexsort((-metric.better * values[0], apart))
    mean, low, high = metric.factor * values[:, order]
    places = np.arange(len(standings))

    axes = figure.add_subplot()
    for rows, style in ((~apart[order], _FROM_NOTHING), (apart[order], _SET_APART)):
        if rows.any():
            axes.hlines(places[rows], low[rows], high[rows], color=style["color"], linewidth=2)
            axes.plot(mean[rows], places[rows], linestyle="none", markersize=4, **style)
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
    width = max(2.8 + 0.42 * len(columns), 5.6)
    height = max(1.3 + 0.055 * longest + 0.36 * len(rows), 4.2)
    draw = partial(heat_map, values, rows, columns, key, across)
    return Figure(stem, caption, draw, (width, height))


class _Colouring(NamedTuple):
    """The values that choose the colours, the options of ``imshow``, and the colour bar's ticks."""

    shades: Floats
    style: dict[str, Any]
    ticks: Any = None


def heat_map(
    values: Floats, rows: Sequence[str], columns: Sequence[str], key: str, across: str, figure: Any
) -> None:
    """A metric's values, ``[rows, columns]``, in colours that cover all of them."""
    shown = METRICS[key].factor * values
    if key in _AT_NASH:
        colouring = _diverging(shown, key)
    elif key == MONEY:
        colouring = _Colouring(shown, {"cmap": "Blues"})
    else:
        colouring = _logarithmic(shown)

    axes = figure.add_subplot()
    image = axes.imshow(colouring.shades, aspect="auto", **colouring.style)
    if max(values.shape) <= _MOST_LABELLED:
        for row, column in np.argwhere(~np.isnan(shown)):
            text = _cell_text(shown[row, column], key, crowded=len(columns) > 8)
            colour = _legible_on(image.to_rgba(colouring.shades[row, column]))
            axes.text(column, row, text, ha="center", va="center", fontsize=8, color=colour)

    labels = [literal(label, _LONGEST) for label in columns]
    axes.set_xticks(range(len(columns)), labels, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(rows)), [literal(label, _LONGEST) for label in rows])
    axes.set(xlabel=across, ylabel="Agent")
    axes.grid(False)
    axes.spines[:].set_visible(False)
    heading = METRICS[key].heading
    bar = figure.colorbar(image, label=heading, ticks=colouring.ticks, format="%g", aspect=35)
    bar.minorticks_off()


def _cell_text(value: float, key: str, crowded: bool) -> str:
    if key == MONEY:
        return f"{value:z.3g}"
    return f"{value:.0f}" if crowded and abs(value) >= 9.95 else f"{value:z.1f}"


def _legible_on(background: Sequence[float]) -> str:
    red, green, blue, _ = background
    return "white" if 0.3 * red + 0.6 * green + 0.1 * blue < 0.5 else "black"


def _diverging(shown: Floats, key: str) -> _Colouring:
    """Colours that are even near Nash and logarithmic beyond, for small gaps and price wars."""
    from matplotlib.colors import FuncNorm

    centre = _AT_NASH[key]

    def stretch(value: Floats) -> Floats:
        return np.arcsinh((value - centre) / _EVEN_WITHIN)

    def unstretch(value: Floats) -> Floats:
        return centre + _EVEN_WITHIN * np.sinh(value)

    reach = max(float(np.nanmax(np.abs(shown - centre))), 1.0)
    style = {
        "cmap": "RdBu" if METRICS[key].factor > 0 else "RdBu_r",
        "norm": FuncNorm((stretch, unstretch), centre - reach, centre + reach),
    }
    steps = _TICK_STEPS[(reach / 30 <= _TICK_STEPS) & (reach >= _TICK_STEPS)]
    return _Colouring(shown, style, centre + np.concatenate([-steps[::-1], [0], steps]))


def _logarithmic(shown: Floats) -> _Colouring:
    """Colours on a logarithmic scale, down to the least loss that a label can show."""
    from matplotlib import colors, ticker

    shades = np.maximum(shown, 0.05)
    least = np.nanmin(shades)
    norm = colors.LogNorm(least, max(np.nanmax(shades), 10 * least))
    return _Colouring(shades, {"cmap": "YlOrBr", "norm": norm}, ticker.LogLocator(subs=(1, 2, 5)))
