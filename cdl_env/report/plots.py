"""The house style of plots, and the pieces that pages draw with."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats
from ..support.palette import MARKERS, series_style
from ..support.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

#: The colour of reference lines.
GREY = "#4a5565"
MOST_PANELS = 12

_STYLE: Any = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 11,
    "axes.titley": 1.0,  # finding a title's place is a third of the cost of drawing
    "font.size": 10,
    "grid.alpha": 0.25,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.handlelength": 3,  # long enough to show a line's dashes
    "svg.hashsalt": "cdl-env",
    "text.usetex": False,
}


def literal(text: str, longest: int = 40) -> str:
    """Shorten and escape a user's text.

    Matplotlib reads ``$`` as mathematics, and hides a ``_name`` from legends.
    """
    text = printable(text)
    if len(text) > longest:
        text = f"{text[: longest // 2 - 1]}…{text[-longest // 2 :]}"
    if text.startswith("_"):
        text = f" {text}"
    return text.replace("$", r"\$")


def band(
    axes: "Axes",
    x: ArrayLike,
    mean: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    index: int,
    label: str,
) -> None:
    """Draw a plot's ``index``-th series as a line inside its 95% band."""
    style = series_style(index)
    if np.isfinite(mean).sum() == 1:  # a line through one point would be invisible
        style |= {"marker": MARKERS[index % len(MARKERS)], "markevery": None}
    axes.plot(x, mean, label=literal(label), linewidth=1.6, **style)
    axes.fill_between(x, low, high, color=style["color"], alpha=0.18, linewidth=0)


def curve(rows: Any, **where: Any) -> tuple[Floats, Floats, Floats, Floats]:
    """The periods, the mean and its two bounds, from a table's rows that have these values."""
    import pyarrow.compute as pc

    for name, value in where.items():
        rows = rows.filter(pc.field(name) == value)
    period, mean, low, high = (
        rows[name].to_numpy() for name in ("period", "mean", "ci95_low", "ci95_high")
    )
    return period, mean, low, high


def benchmark(axes: Any, x: ArrayLike, y: ArrayLike, index: int) -> None:
    """Add the Nash price, if there is one, to the ``index``-th series, which was drawn last.

    Both lines end in the same marker.
    """
    if not np.isfinite(np.array(y, float)).any():
        return
    series = axes.lines[-1]
    end = {"markersize": 5, "markevery": [-1]}
    if series.get_marker() == "None":
        series.set(marker=MARKERS[index % len(MARKERS)], **end)
    style = {"color": series.get_color(), "marker": series.get_marker(), "markerfacecolor": "white"}
    axes.plot(x, y, ":", linewidth=1.2, gid=f"nash_{index}", **style, **end)


def power_line(axes: "Axes", x: Floats, through: Floats, slope: float, **style: Any) -> None:
    """Draw a log-log slope through the centre of the points ``[2, points]``, as a fit would."""
    centre, level = np.exp(np.log(through).mean(axis=1))
    axes.plot(x, level * (x / centre) ** slope, **style)


def panels(
    figure: Any, titles: Sequence[str], xlabel: str, ylabel: str, shared: bool = True
) -> list[Any]:
    """Add a panel for each title, up to three abreast, with one vertical scale if ``shared``."""
    rows, columns = _panels_shape(len(titles))
    added: list[Any] = []
    for index, title in enumerate(titles):
        sharey = added[0] if added and shared else None
        axes = figure.add_subplot(rows, columns, index + 1, sharey=sharey)
        lines = title.split("; ") if len(title) > 34 else [title]
        axes.set_title("\n".join(map(literal, lines)))
        is_lowest = index + columns >= len(titles)
        is_leftmost = index % columns == 0
        axes.set(xlabel=xlabel if is_lowest else "", ylabel=ylabel if is_leftmost else "")
        axes.tick_params(labelleft=is_leftmost or not shared)
        added.append(axes)
    return added


def panels_size(count: int, height: float) -> tuple[float, float]:
    """The size in inches of a figure with that many panels, each of that height."""
    rows, columns = _panels_shape(count)
    if count == 1:
        return 5.6, 3.9
    return 0.9 + 3.1 * columns, 0.6 + height * rows


def _panels_shape(count: int) -> tuple[int, int]:
    columns = 2 if count == 4 else min(count, 3)
    return math.ceil(count / columns), columns


def log_limits(shared: Sequence[Any], room_above: float = 0.0) -> None:
    """Give panels a logarithmic vertical axis, if all their lines are positive."""
    values = np.concatenate([line.get_ydata() for axes in shared for line in axes.lines])
    if (low := np.nanmin(values)) > 1e-12:
        high = np.nanmax(values)
        shared[0].set(yscale="log", ylim=(low / 1.4, high * 1.4 * (high / low) ** room_above))


def finish(axes: Any, xlabel: str, ylabel: str, percent: bool = False) -> None:
    """Label a plot's axes and ticks, and add its legend."""
    if any(line.get_gid() for line in axes.lines):  # only ``benchmark`` sets one
        axes.plot([], [], color=GREY, linestyle=":", label="Nash prices")
    axes.set(xlabel=xlabel, ylabel=ylabel)
    plain_axis(axes.xaxis)
    if percent:
        percent_axis(axes.yaxis)
    else:
        plain_axis(axes.yaxis)
    legend_below(axes, columns=4)


def percent_axis(axis: "Axis") -> None:
    """Label an axis of shares as percentages. Set its scale and plot its data first."""
    _label_ticks(axis, lambda value: f"{100 * value:,.10g}%")


def plain_axis(axis: "Axis") -> None:
    """Label an axis with plain numbers, such as 2,000. Set its scale and plot its data first."""
    _label_ticks(axis, lambda value: f"{value:,.10g}")


def _label_ticks(axis: "Axis", label: Callable[[float], str]) -> None:
    from matplotlib import ticker

    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        if high / low < 4:
            axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        elif high / low < 12:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5)))
        elif high / low < (300 if axis.axis_name == "y" else 100):  # type: ignore[attr-defined]
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_minor_formatter(ticker.NullFormatter())
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: label(value).replace("-", "−")))


def legend_below(axes: "Axes", columns: int = 2) -> None:
    """Put the legend under the plot, where it covers no data. Long labels get fewer columns."""
    handles, labels = axes.get_legend_handles_labels()
    while True:
        legend = axes.figure.legend(handles, labels, loc="outside lower center", ncols=columns)
        if columns == 1 or legend.get_window_extent().width <= axes.figure.bbox.width:
            return
        legend.remove()
        columns -= 1


@contextmanager
def house_style() -> Iterator[None]:
    """Draw in the reports' style, and leave the user's own Matplotlib settings as they were."""
    import matplotlib

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
