"""The comparison's plots: regret against T, and each metric against each varied key."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...report import plots
from ...report.page import Entry, Figure, bounds, estimate
from ...report.plots import MOST_PANELS, literal, panels_size
from ...report.results import Results
from ...simulation.scores import SCORES
from ...support.palette import MARKERS, series_style
from .values import value_label

_MOST_IN_LEGEND = 5  # with more, a panel's own legend would cover its curves
#: Keys that do not read well once their dots and underscores are spaces.
_KEYS = {
    "noise.sd": "Noise standard deviation",
    "noise.relative": "Noise relative to demand",
    "firms": "Number of firms",
    "periods": "Number of periods",
}


def heading(metric: str) -> str:
    """A metric's heading. It is the same with and without costs, since those may vary."""
    return SCORES[metric].heading.format(Money="Profit" if metric == "profit" else "Revenue")


def key_title(key: str) -> str:
    """Write a varied key in words: ``stock.units`` is "Stock units"."""
    key = key.strip().removeprefix("market.").removeprefix("platform.")
    return _KEYS.get(key) or key.replace(".", " ").replace("_", " ").capitalize()


def _setting_title(vary: Mapping[str, Any]) -> str:
    return "; ".join(f"{key_title(key)}: {value_label(value)}" for key, value in vary.items())


def regrets_nothing(row: Entry) -> bool:
    """Whether a row's regret is only rounding error."""
    loss = row["revenue_loss"]["mean"]
    return loss is not None and abs(loss) < 1e-12


def _has_slope(row: Entry) -> bool:
    return row["regret_slope"]["mean"] is not None


def regret_figures(results: Results) -> list[str | Figure]:
    """A panel for each setting, up to twelve to a figure."""
    rows = results.summary["rows"]
    if not any(map(_has_slope, rows)):
        return ["There is no positive regret to plot, or there are too few periods."]
    caption = (
        "Regret up to period T on logarithmic axes, with 95% bands. "
        "The broad grey lines are least-squares fits."
    )
    if not all(map(_has_slope, rows)):
        caption += " Regret that is not positive cannot be drawn, and the legend says so."
    settings = range(len(rows) // len(results.summary["agents"]))
    figures: list[str | Figure] = []
    for number, start in enumerate(settings[::MOST_PANELS], start=1):
        shown = settings[start : start + MOST_PANELS]
        name = "regret" if number == 1 else f"regret_{number}"
        draw = partial(_regret, results, shown)
        figures.append(Figure(name, caption, draw, panels_size(len(shown), 3.3)))
    return figures


def _regret(results: Results, settings: Sequence[int], figure: Any) -> None:
    count = len(results.summary["agents"])
    rows = [results.summary["rows"][count * setting :][:count] for setting in settings]
    titles = [_setting_title(first["vary"]) for first, *_ in rows]
    panels = plots.panels(figure, titles, "Period T", "Regret up to period T")
    legend_inside = count <= _MOST_IN_LEGEND

    for setting, its_rows, axes in zip(settings, rows, panels, strict=True):
        axes.set(xscale="log", yscale="log")
        for index, row in enumerate(its_rows):
            label = literal(row["agent"], 22 if legend_inside else 40)
            if _has_slope(row):
                curve = _regret_curve(axes, results, setting, row, index)
                slope = estimate(row["regret_slope"], ".2f").replace("-", "−")
                curve.set_label(f"{label}, slope {slope}" if legend_inside else label)
            else:
                axes.plot([], [], linestyle="none", label=f"{label}: no positive regret")
        if legend_inside:
            axes.legend(loc="upper left", handlelength=2.4, fontsize=8)
        plots.plain_axis(axes.xaxis)

    if any(_has_slope(row) for its_rows in rows for row in its_rows):
        plots.log_limits(panels, room_above=0.15 if legend_inside else 0)
        plots.plain_axis(panels[0].yaxis)
    if not legend_inside:
        _one_legend(figure, panels)


def _regret_curve(axes: Any, results: Results, setting: int, row: Entry, index: int) -> Any:
    """Draw a run's regret, its band and its fitted line. Returns the curve."""
    agent = row["agent"]
    over_time = results.tables["over_time"]
    x, mean, low, high = plots.curve(over_time, metric="regret", setting=setting, agent=agent)
    positive = np.where(mean > 1e-9 * mean[-1], mean, np.nan)
    plots.band(axes, x, positive, low, high, index, agent)
    curve = axes.lines[-1]
    late = x >= round(x[-1] / 10)
    style = {"color": plots.GREY, "alpha": 0.25, "linewidth": 4.5, "zorder": 1.5}
    fitted = np.array([x[late], mean[late]])
    plots.power_line(axes, x[late], fitted, row["regret_slope"]["mean"], **style)
    return curve


def _one_legend(figure: Any, panels: Sequence[Any]) -> None:
    """Put one legend under the panels, with whatever any of them shows."""
    handles: dict[str, Any] = {}
    for axes in panels:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handles.setdefault(label, handle)
    columns = max(int(figure.get_figwidth() / (0.7 + 0.075 * max(map(len, handles)))), 1)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=min(columns, 5))


def sweep_figures(summary: Entry, place: int, metrics: Sequence[str]) -> list[Figure]:
    """Each metric against the varied key at ``place``, in a panel for each setting of the rest."""
    key = summary["vary"][place]["key"]
    panels: dict[str, list[Entry]] = {}
    for row in summary["rows"]:
        others = {name: value for name, value in row["vary"].items() if name != key}
        panels.setdefault(_setting_title(others), []).append(row)
    shown = dict(list(panels.items())[:MOST_PANELS])

    against = f"against {key_title(key).lower()}, with 95% intervals."
    if len(shown) < len(panels):
        against += f" The first {len(shown)} of {len(panels)} panels are shown."
    stem = key.replace(".", "_")
    if not (stem.isidentifier() and stem.isascii()):  # it is no name for a file
        stem = f"key_{place + 1}"
    return [
        Figure(
            name=f"{metric}_by_{stem}",
            caption=f"{heading(metric)} {against}",
            draw=partial(_sweep, summary["agents"], key, shown, metric),
            size=panels_size(len(shown), 2.7),
        )
        for metric in metrics
        if any(row[metric]["mean"] is not None for rows in shown.values() for row in rows)
    ]


def _sweep(
    agents: Sequence[str], key: str, shown: Mapping[str, Sequence[Entry]], metric: str, figure: Any
) -> None:
    first_panel = next(iter(shown.values()))
    values = [row["vary"][key] for row in first_panel[:: len(agents)]]
    numeric = key != "seed" and all(type(value) in (int, float) for value in values)
    x = np.array(values if numeric else range(len(values)), float)
    order = np.argsort(x)

    panels = plots.panels(figure, list(shown), literal(key_title(key)), heading(metric))
    for axes, rows in zip(panels, shown.values(), strict=True):
        for index, agent in enumerate(agents):
            mean, low, high = bounds(row[metric] for row in rows[index :: len(agents)])[:, order]
            style = _point_style(index)
            dodge = 0.0
            if not numeric:
                style["linestyle"] = "none"
                dodge = 0.5 * (index - (len(agents) - 1) / 2) / len(agents)
            errors = [mean - low, high - mean]
            axes.errorbar(x[order] + dodge, mean, errors, label=literal(agent), **style)
        if numeric:
            _label_numbers(axes, values, log=key == "periods")
        else:
            _label_words(axes, values)

    if metric in ("regret", "revenue_loss"):
        _scale_losses(panels[0], [row for rows in shown.values() for row in rows], metric, key)
    if SCORES[metric].spec.endswith("%"):
        plots.percent_axis(panels[0].yaxis)
    else:
        plots.plain_axis(panels[0].yaxis)
    plots.legend_below(panels[0], 5)


def _point_style(index: int) -> dict[str, Any]:
    shift = index // len(MARKERS)  # so that no marker meets the same dashes twice
    marker = MARKERS[(index + shift) % len(MARKERS)]
    style = {"marker": marker, "markersize": 5.5, "markevery": None, "capsize": 2}
    return series_style(index) | style


def _scale_losses(axes: Any, rows: Sequence[Entry], metric: str, key: str) -> None:
    """Make the vertical axis logarithmic if the losses differ widely, or their slope is a rate."""
    is_rate = metric == "regret" and key == "periods"
    if is_rate:
        for bars, agent in zip(axes.containers, _agents_of(rows), strict=True):
            if all(regrets_nothing(row) for row in rows if row["agent"] == agent):
                bars.set_label(f"{literal(agent)}: no regret")
        rows = [row for row in rows if not regrets_nothing(row)]
    rows = [row for row in rows if row[metric]["mean"] is not None]
    if not rows:
        return
    least = min(row[metric]["mean"] for row in rows)
    most = max(row[metric]["mean"] for row in rows)
    least_spread = 1 if is_rate else 10
    if least_spread * least < most < 1e8 * least:
        axes.set(yscale="log", ylim=(least / 1.5, most * 1.5))


def _agents_of(rows: Sequence[Entry]) -> list[str]:
    return list(dict.fromkeys(row["agent"] for row in rows))


def _label_words(axes: Any, values: Sequence[Any]) -> None:
    labels = [literal(value_label(value), 24) for value in values]
    style: dict[str, Any] = {}
    if len("".join(labels)) > 30:
        style = {"rotation": 30, "horizontalalignment": "right"}
    axes.set_xticks(range(len(values)), labels, **style)
    axes.set(xlim=(-0.5, len(values) - 0.5))


def _label_numbers(axes: Any, values: Sequence[float], log: bool) -> None:
    log = log or 0 < 20 * min(values) <= max(values)
    if log:
        axes.set(xscale="log")
    plots.plain_axis(axes.xaxis)
    places = np.sort(np.log(values) if log else values)
    has_room = np.diff(places).min() > (places[-1] - places[0]) / 8
    if has_room:
        axes.set_xticks(values)
