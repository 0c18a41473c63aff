"""The comparison's plots: regret against T in each setting, and each metric against each varied key."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...report.metrics import COLUMNS
from ...report.page import Figure, estimate
from ...report.plots import GREY, band, curve, legend_below, literal, log_limits, percent_axis, plain_axis
from ...report.results import Results
from ...support.palette import MARKERS, series_style
from .grid import value_label

Row = Mapping[str, Any]

_MOST_PANELS = 12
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
    return COLUMNS[metric].heading.format(Money="Profit" if metric == "profit" else "Revenue")


def key_title(key: str) -> str:
    """Write a varied key in words: ``stock.units`` is "Stock units"."""
    key = key.strip().removeprefix("market.").removeprefix("platform.")
    return _KEYS.get(key) or key.replace(".", " ").replace("_", " ").capitalize()


def _setting_title(vary: Mapping[str, Any]) -> str:
    return "; ".join(f"{key_title(key)}: {value_label(value)}" for key, value in vary.items())


def regrets_nothing(row: Row) -> bool:
    """Whether a row's regret is only rounding error."""
    loss = row["revenue_loss"]["mean"]
    return loss is not None and abs(loss) < 1e-12


def regret_figures(results: Results) -> list[str | Figure]:
    """A panel for each setting, up to twelve to a figure."""
    rows, count = results.summary["rows"], len(results.summary["agents"])
    settings = range(len(rows) // count)
    if all(row["regret_slope"]["mean"] is None for row in rows):
        return ["There is no positive regret to plot, or there are too few periods."]
    caption = "Regret up to period T on logarithmic axes, with 95% bands. The broad grey lines are least-squares fits."
    if any(row["regret_slope"]["mean"] is None for row in rows):
        caption += " A run whose regret is not positive is left out."
    pages = [settings[start : start + _MOST_PANELS] for start in settings[::_MOST_PANELS]]
    return [
        Figure(f"regret_{at + 1}" if at else "regret", caption, partial(_regret, results, page), _size(len(page), 3.3))
        for at, page in enumerate(pages)
    ]


def sweep_figures(summary: Row, place: int, metrics: Sequence[str]) -> list[Figure]:
    """Each metric against the varied key at ``place``, with a panel for each setting of the other keys."""
    key, panels = summary["vary"][place]["key"], dict[str, list[Row]]()
    for row in summary["rows"]:
        others = {name: value for name, value in row["vary"].items() if name != key}
        panels.setdefault(_setting_title(others), []).append(row)
    shown = dict(list(panels.items())[:_MOST_PANELS])
    rest = f" The first {len(shown)} of {len(panels)} panels are shown." if len(shown) < len(panels) else ""
    # A key's own spelling may be no name for a file, or the same name as another's.
    stem = key.replace(".", "_") if key.replace(".", "_").isidentifier() and key.isascii() else f"key_{place + 1}"
    return [
        Figure(
            f"{metric}_by_{stem}",
            f"{heading(metric)} against {key_title(key).lower()}, with 95% intervals.{rest}",
            partial(_sweep, summary, key, metric, shown),
            _size(len(shown), 2.7),
        )
        for metric in metrics
        if any(row[metric]["mean"] is not None for rows in shown.values() for row in rows)
    ]


def _shape(panels: int) -> tuple[int, int]:
    columns = 2 if panels == 4 else min(panels, 3)
    return math.ceil(panels / columns), columns


def _size(panels: int, height: float) -> tuple[float, float]:
    rows, columns = _shape(panels)
    return (5.6, 3.9) if panels == 1 else (0.9 + 3.1 * columns, 0.6 + height * rows)


def _panels(figure: Any, titles: Sequence[str], xlabel: str, ylabel: str) -> list[Any]:
    """Axes that share their vertical scale."""
    rows, columns = _shape(len(titles))
    panels: list[Any] = []
    for at, title in enumerate(titles):
        axes = figure.add_subplot(rows, columns, at + 1, sharey=panels[0] if panels else None)
        axes.set_title("\n".join(map(literal, title.split("; "))) if len(title) > 34 else literal(title))
        axes.set(xlabel=xlabel if at + columns >= len(titles) else "", ylabel="" if at % columns else ylabel)
        axes.tick_params(labelleft=at % columns == 0)
        panels.append(axes)
    return panels


def _regret(results: Results, settings: Sequence[int], figure: Any) -> None:
    agents, rows = results.summary["agents"], results.summary["rows"]
    titles = [_setting_title(rows[setting * len(agents)]["vary"]) for setting in settings]
    panels, inside = _panels(figure, titles, "Period T", "Regret up to period T"), len(agents) <= _MOST_IN_LEGEND
    for setting, axes in zip(settings, panels, strict=True):
        axes.set(xscale="log", yscale="log")
        for index, agent in enumerate(agents):
            if (slope := rows[setting * len(agents) + index]["regret_slope"])["mean"] is None:
                continue
            x, mean, low, high = curve(results.tables["over_time"], metric="regret", setting=setting, agent=agent)
            band(axes, x, np.where(mean > 1e-9 * mean[-1], mean, np.nan), low, high, index, agent)
            if inside:
                axes.lines[-1].set_label(f"{literal(agent, 22)}, slope {estimate(slope, '.2f').replace('-', '−')}")
            fitted = x >= round(x[-1] / 10)
            centre, level = np.exp(np.log([x[fitted], mean[fitted]]).mean(axis=1))
            fit = level * (x[fitted] / centre) ** slope["mean"]
            axes.plot(x[fitted], fit, color=GREY, alpha=0.25, linewidth=4.5, zorder=1.5)  # behind the curve's dashes
        if axes.lines and inside:
            axes.legend(loc="upper left", handlelength=2.4, fontsize=8)
        plain_axis(axes.xaxis)
    if (fullest := max(panels, key=lambda axes: len(axes.lines))).lines:
        log_limits(panels, room_above=0.15 if inside else 0)
        plain_axis(panels[0].yaxis)
        if not inside:
            legend_below(fullest, 5)


def _sweep(summary: Row, key: str, metric: str, shown: Mapping[str, Sequence[Row]], figure: Any) -> None:
    agents = summary["agents"]
    values = [row["vary"][key] for row in next(iter(shown.values()))[:: len(agents)]]
    numeric = all(type(value) in (int, float) for value in values) and key != "seed"
    x = np.array(values, float) if numeric else np.arange(len(values), dtype=float)
    order = np.argsort(x)
    panels = _panels(figure, list(shown), literal(key_title(key)), heading(metric))
    for axes, rows in zip(panels, shown.values(), strict=True):
        for index, agent in enumerate(agents):
            entries = [row[metric] for row in rows[index :: len(agents)]]
            mean, low, high = np.array([[entry["mean"], *entry["ci95"]] for entry in entries], float)[order].T
            marker = MARKERS[(index + index // len(MARKERS)) % len(MARKERS)]  # shifted whenever the dashes repeat
            style = series_style(index) | {"marker": marker, "markersize": 4, "markevery": None, "capsize": 2}
            dodge = 0.0 if numeric else 0.5 * (index - (len(agents) - 1) / 2) / len(agents)
            style |= {} if numeric else {"linestyle": "none"}
            axes.errorbar(x[order] + dodge, mean, [mean - low, high - mean], label=literal(agent), **style)
        _label_values(axes, values, numeric, key == "periods")
    if metric in ("regret", "revenue_loss"):
        rows = [row for rows in shown.values() for row in rows if row[metric]["mean"] is not None]
        rate = (metric, key) == ("regret", "periods")  # its slope is the point, so it is logarithmic in any case
        means = [row[metric]["mean"] for row in rows if not (rate and regrets_nothing(row))] or [0.0]
        if (1 if rate else 10) * min(means) < max(means) < 1e8 * min(means):
            panels[0].set(yscale="log", ylim=(min(means) / 1.5, max(means) * 1.5))
    (percent_axis if COLUMNS[metric].spec.endswith("%") else plain_axis)(panels[0].yaxis)
    legend_below(panels[0], 5)


def _label_values(axes: Any, values: Sequence[Any], numeric: bool, log: bool) -> None:
    if not numeric:
        labels = [literal(value_label(value), 24) for value in values]
        crowded = {"rotation": 30, "horizontalalignment": "right"} if len("".join(labels)) > 30 else {}
        axes.set_xticks(range(len(values)), labels, **crowded)
        axes.set(xlim=(-0.5, len(values) - 0.5))
        return
    if log or 0 < 20 * min(values) <= max(values):
        axes.set(xscale="log")
    plain_axis(axes.xaxis)
    places = np.sort(np.log(values) if axes.get_xscale() == "log" else values)
    if np.diff(places).min() > (places[-1] - places[0]) / 8:  # there is room to label the values themselves
        axes.set_xticks(values)
