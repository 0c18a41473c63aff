"""The page of ``cdl run``."""

from functools import partial
from typing import Any

import numpy as np

from ...report.page import Figure, Page, Section, Table, estimate
from ...report.plots import band, legend_below, percent_axis, plain_axis
from ...report.results import Results
from ...support.palette import series_style

_MOST_LINES = 7
_SCORES = {
    "revenue_loss": ("Revenue loss", ".3%"),
    "revenue_difference": ("Revenue difference", ".2%"),
    "profit": ("Profit per period", ".4g"),
    "profit_gain": ("Profit gain", ".3f"),
}
_PRICES = {
    "final_base_price": ("Final price, less experiment", ".4g"),
    "nash_price": ("Nash price", ".4g"),
    "monopoly_price": ("Monopoly price", ".4g"),
    "nash_distance": ("Distance to Nash", ".2%"),
}
_PLOTS = {
    "revenue_loss": ("Revenue loss", "Share of best-response profit lost, up to each period."),
    "revenue_difference": (
        "Revenue difference",
        "Mean gap to Nash profit, as a share of it, up to each period.",
    ),
    "nash_distance": ("Distance to Nash", "Mean gap to the Nash price, as a share of it, up to each period."),
    "profit": ("Profit per period", "Expected profit per period, up to each period."),
    "profit_gain": ("Profit gain", "Profit up to each period, with Nash at 0 and joint monopoly at 1."),
}
_TERMS = (
    "Revenue loss is the share of profit that a firm gave up by not best-responding to its rivals' prices. Revenue "
    "difference and distance to Nash are its mean absolute gaps to its Nash profit and price, as shares of those. "
    "Profit gain is 0 at the Nash prices and 1 at the joint monopoly's."
)


def build(results: Results) -> Page:
    """Scores, prices and their paths."""
    summary, firms = results.summary, results.summary["firms"]
    lead = [
        f"Markets: {summary['markets']:,}. Periods: {summary['periods']:,}. Seed: {summary['seed']}. "
        "Values are means over markets ± their 95% interval."
    ]
    lead += [
        f"Firm {seat} had {firm['pretraining_periods']:,} periods of pre-training."
        for seat, firm in enumerate(firms)
        if firm["pretraining_periods"]
    ]
    if knowing := [str(seat) for seat, firm in enumerate(firms) if firm["clairvoyant"]]:
        lead.append(f"Firms that were given the true demand: {', '.join(knowing)}.")
    penalised = any(firm["penalty"]["mean"] for firm in firms)
    scores = _SCORES | ({"penalty": ("Penalty per period", ".4g")} if penalised else {})
    shown = f" The first {_MOST_LINES} firms are shown." if len(firms) > _MOST_LINES else ""
    figures = [Figure("prices", f"Posted prices against Nash, with 95% bands.{shown}", partial(_prices, results))]
    figures += [
        Figure(metric, caption + shown, partial(_over_time, results, metric, label))
        for metric, (label, caption) in _PLOTS.items()
        if any(firm[metric]["mean"] is not None for firm in firms)
    ]
    tables = [_table("scores", "Scores", firms, scores), _table("prices", "Prices", firms, _PRICES)]
    sections = [Section("Results", [*tables, _TERMS]), Section("Over time", figures)]
    if any(count for firm in firms for count in firm["events"].values()):
        sections.append(Section("The platform", [_events(firms)]))
    return Page(f"Run of {summary['scenario']}", lead, sections, results.warnings)


def _table(name: str, caption: str, firms: list[dict[str, Any]], columns: dict[str, tuple[str, str]]) -> Table:
    rows = [
        [f"{seat} {firm['label']}", *(estimate(firm[key], spec) for key, (_, spec) in columns.items())]
        for seat, firm in enumerate(firms)
    ]
    return Table(name, caption, ["Firm", *(label for label, _ in columns.values())], rows, terminal=True)


def _events(firms: list[dict[str, Any]]) -> Table:
    names = list(firms[0]["events"])
    rows = [
        [f"{seat} {firm['label']}", *(f"{firm['events'][name]:,}" for name in names)] for seat, firm in enumerate(firms)
    ]
    headings = [name.replace("_", " ").capitalize() for name in names]
    return Table("events", "Special cases that the platform met, summed over markets", ["Firm", *headings], rows)


def _series(results: Results, metric: str, axes: Any) -> None:
    rows = results.tables["over_time"]
    columns = {name: rows[name].to_numpy() for name in rows.column_names}
    for seat, firm in enumerate(results.summary["firms"][:_MOST_LINES]):
        mine = (columns["metric"] == metric) & (columns["firm"] == seat)
        x, mean, low, high = (columns[name][mine] for name in ("period", "mean", "ci95_low", "ci95_high"))
        band(axes, x, mean, low, high, seat, f"{seat} {firm['label']}")
    axes.set(xscale="log", xlabel="Period")
    plain_axis(axes.xaxis)


def _prices(results: Results, figure: Any) -> None:
    axes = figure.add_subplot()
    _series(results, "price", axes)
    for seat, firm in enumerate(results.summary["firms"][:_MOST_LINES]):
        axes.axhline(firm["nash_price"]["mean"], color=series_style(seat)["color"], linestyle=":")
    axes.plot([], [], color="grey", linestyle=":", label="Nash price")
    axes.set(ylabel="Price")
    legend_below(axes, 4)


def _over_time(results: Results, metric: str, label: str, figure: Any) -> None:
    axes = figure.add_subplot()
    _series(results, metric, axes)
    means = np.concatenate([line.get_ydata() for line in axes.lines])
    if not metric.startswith("profit") and np.all(means > 1e-12):
        axes.set(yscale="log", ylim=(means.min() / 1.5, means.max() * 1.5))
    if not metric.startswith("profit"):
        percent_axis(axes.yaxis)
    axes.set(ylabel=label)
    legend_below(axes, 4)
