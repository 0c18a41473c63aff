"""The comparison's plots: regret against T in each setting, and each metric against each varied key."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...report import plots
from ...report.metrics import COLUMNS
from ...report.page import Entry, Figure, bounds, estimate
from ...report.plots import MOST_PANELS, literal, panels_size
from ...report.results import Results
from ...support.palette import MARKERS, series_style
from .grid import value_label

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


def regrets_nothing(row: Entry) -> bool:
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
    figures: list[str | Figure] = []
    for at, start in enumerate(settings[::MOST_PANELS]):
        draw = partial(_regret, results, page := settings[start : start + MOST_PANELS])
        figures.append(
            Figure(
                f"regret_{at + 1}" if at else "regret", caption, draw, panels_size(len(page), 3.3)
            )
        )
    return figures


def sweep_figures(summary: Entry, place: int, metrics: Sequence[str]) -> list[Figure]:
    """Each metric against the varied key at ``place``, with a panel for each setting of the other keys."""
    key, panels = summary["vary"][place]["key"], dict[str, list[Entry]]()
    for row in summary["rows"]:
        others = {name: value for name, value in row["vary"].items() if name != key}
        panels.setdefault(_setting_title(others), []).append(row)
    shown = dict(list(panels.items())[:MOST_PANELS])
    rest = (
        f" The first {len(shown)} of {len(panels)} panels are shown."
        if len(shown) < len(panels)
        else ""
    )
    # A key's own spelling may be no name for a file, or the same name as another's.
    stem = (
        key.replace(".", "_")
        if key.replace(".", "_").isidentifier() and key.isascii()
        else f"key_{place + 1}"
    )
    against, size = (
        f"against {key_title(key).lower()}, with 95% intervals.{rest}",
        panels_size(len(shown), 2.7),
    )
    draw = partial(_sweep, summary, key, shown)
    return [
        Figure(f"{metric}_by_{stem}", f"{heading(metric)} {against}", partial(draw, metric), size)
        for metric in metrics
        if any(row[metric]["mean"] is not None for rows in shown.values() for row in rows)
    ]


def _regret(results: Results, settings: Sequence[int], figure: Any) -> None:
    agents, rows = results.summary["agents"], results.summary["rows"]
    titles = [_setting_title(rows[setting * len(agents)]["vary"]) for setting in settings]
    panels, inside = (
        plots.panels(figure, titles, "Period T", "Regret up to period T"),
        len(agents) <= _MOST_IN_LEGEND,
    )
    for setting, axes in zip(settings, panels, strict=True):
        axes.set(xscale="log", yscale="log")
        for index, agent in enumerate(agents):
            if (slope := rows[setting * len(agents) + index]["regret_slope"])["mean"] is None:
                continue
            x, mean, low, high = plots.curve(
                results.tables["over_time"], metric="regret", setting=setting, agent=agent
            )
            plots.band(
                axes, x, np.where(mean > 1e-9 * mean[-1], mean, np.nan), low, high, index, agent
            )
            if inside:
                axes.lines[-1].set_label(
                    f"{literal(agent, 22)}, slope {estimate(slope, '.2f').replace('-', '−')}"
                )
            fitted = np.array([x, mean])[:, x >= round(x[-1] / 10)]
            plots.power_line(
                axes,
                fitted[0],
                fitted,
                slope["mean"],
                color=plots.GREY,
                alpha=0.25,
                lw=4.5,
                zorder=1.5,
            )
        if axes.lines and inside:
            axes.legend(loc="upper left", handlelength=2.4, fontsize=8)
        plots.plain_axis(axes.xaxis)
    if (fullest := max(panels, key=lambda axes: len(axes.lines))).lines:
        plots.log_limits(panels, room_above=0.15 if inside else 0)
        plots.plain_axis(panels[0].yaxis)
        if not inside:
            plots.legend_below(fullest, 5)


def _sweep(
    summary: Entry, key: str, shown: Mapping[str, Sequence[Entry]], metric: str, figure: Any
) -> None:
    agents = summary["agents"]
    values = [row["vary"][key] for row in next(iter(shown.values()))[:: len(agents)]]
    numeric = all(type(value) in (int, float) for value in values) and key != "seed"
    x = np.array(values, float) if numeric else np.arange(len(values), dtype=float)
    order = np.argsort(x)
    panels = plots.panels(figure, list(shown), literal(key_title(key)), heading(metric))
    for axes, rows in zip(panels, shown.values(), strict=True):
        for index, agent in enumerate(agents):
            mean, low, high = bounds(row[metric] for row in rows[index :: len(agents)])[:, order]
            marker = MARKERS[
                (index + index // len(MARKERS)) % len(MARKERS)
            ]  # shifted whenever the dashes repeat
            style = series_style(index) | {
                "marker": marker,
                "markersize": 5.5,
                "markevery": None,
                "capsize": 2,
            }
            dodge = 0.0 if numeric else 0.5 * (index - (len(agents) - 1) / 2) / len(agents)
            style |= {} if numeric else {"linestyle": "none"}
            axes.errorbar(
                x[order] + dodge, mean, [mean - low, high - mean], label=literal(agent), **style
            )
        _label_values(axes, values, numeric, key == "periods")
    if metric in ("regret", "revenue_loss"):
        rows = [row for rows in shown.values() for row in rows if row[metric]["mean"] is not None]
        rate = (metric, key) == (
            "regret",
            "periods",
        )  # its slope is the point, so it is logarithmic in any case
        means = [row[metric]["mean"] for row in rows if not (rate and regrets_nothing(row))] or [
            0.0
        ]
        if (1 if rate else 10) * min(means) < max(means) < 1e8 * min(means):
            panels[0].set(yscale="log", ylim=(min(means) / 1.5, max(means) * 1.5))
    (plots.percent_axis if COLUMNS[metric].spec.endswith("%") else plots.plain_axis)(
        panels[0].yaxis
    )
    plots.legend_below(panels[0], 5)


def _label_values(axes: Any, values: Sequence[Any], numeric: bool, log: bool) -> None:
    if not numeric:
        labels = [literal(value_label(value), 24) for value in values]
        crowded = (
            {"rotation": 30, "horizontalalignment": "right"} if len("".join(labels)) > 30 else {}
        )
        axes.set_xticks(range(len(values)), labels, **crowded)
        axes.set(xlim=(-0.5, len(values) - 0.5))
        return
    if log or 0 < 20 * min(values) <= max(values):
        axes.set(xscale="log")
    plots.plain_axis(axes.xaxis)
    places = np.sort(np.log(values) if axes.get_xscale() == "log" else values)
    if (
        np.diff(places).min() > (places[-1] - places[0]) / 8
    ):  # there is room to label the values themselves
        axes.set_xticks(values)
