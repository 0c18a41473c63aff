"""The plots of ``cdl run``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...report.plots import GREY, band, benchmark, legend_below, literal, percent_axis, plain_axis
from ...report.results import Results
from ...support.palette import series_style

_MONEY = ("profit", "profit_gain", "regret", "units")
#: These span orders of magnitude, so they get a logarithmic axis if all their values are positive.
_LOGARITHMIC = ("revenue_loss", "revenue_difference", "nash_distance", "regret")


def first_market(results: Results, titles: Sequence[str], seasonal: bool, figure: Any) -> None:
    """One market's posted prices, each against its own Nash price."""
    axes, rows = figure.add_subplot(), _columns(results, "first_market")
    for seat, title in enumerate(titles):
        period, price, nash = (rows[name][rows["firm"] == seat] for name in ("period", "price", "nash_price"))
        edges = np.append(period, period[-1] + 1).repeat(2)[1:-1]
        axes.plot(edges, price.repeat(2), linewidth=1.2, label=literal(title), **series_style(seat))
        if np.isfinite(nash).any():
            benchmark(axes, edges, nash.repeat(2), seat)
    _explain_benchmarks(axes)
    _finish(axes, "Price in the first market", "linear" if seasonal else "log")


def mean_prices(results: Results, titles: Sequence[str], figure: Any) -> None:
    """Mean prices over all markets, against the Nash prices. It is for demand that does not move."""
    axes, rows = figure.add_subplot(), _columns(results, "over_time")
    for seat, title in enumerate(titles):
        _series(axes, rows, "price", seat, title)
        if (nash := results.summary["firms"][seat]["nash_price"]["mean"]) is not None:
            benchmark(axes, [1, results.summary["periods"]], [nash, nash], seat)
    _explain_benchmarks(axes)
    _finish(axes, "Mean price over markets")


def over_time(results: Results, titles: Sequence[str], metric: str, label: str, figure: Any) -> None:
    """One metric of each firm, up to each period."""
    axes, rows = figure.add_subplot(), _columns(results, "over_time")
    for seat, title in enumerate(titles):
        _series(axes, rows, metric, seat, title)
    means = np.concatenate([line.get_ydata() for line in axes.lines])
    means = means[np.isfinite(means)]
    if metric in _LOGARITHMIC and np.all(means > 1e-12):
        axes.set(yscale="log", ylim=(means.min() / 1.5, means.max() * 1.5))
    (plain_axis if metric in _MONEY else percent_axis)(axes.yaxis)
    _finish(axes, label)


def consumers(results: Results, figure: Any) -> None:
    """The change in consumer surplus, up to each period."""
    axes, rows = figure.add_subplot(), _columns(results, "consumers")
    band(axes, rows["period"], rows["mean"], rows["ci95_low"], rows["ci95_high"], 0, "All customers")
    axes.axhline(0, color=GREY, linestyle=":", label="At the Nash prices")
    percent_axis(axes.yaxis)
    _finish(axes, "Change in consumer surplus")


def _explain_benchmarks(axes: Any) -> None:
    if any(line.get_linestyle() == ":" for line in axes.lines):
        axes.plot([], [], color=GREY, linestyle=":", label="Nash prices")


def _columns(results: Results, table: str) -> dict[str, Any]:
    rows = results.tables[table]
    return {name: rows[name].to_numpy() for name in rows.column_names}


def _series(axes: Any, rows: dict[str, Any], metric: str, seat: int, title: str) -> None:
    mine = (rows["metric"] == metric) & (rows["firm"] == seat)
    period, mean, low, high = (rows[name][mine] for name in ("period", "mean", "ci95_low", "ci95_high"))
    band(axes, period, mean, low, high, seat, title)


def _finish(axes: Any, label: str, scale: str = "log") -> None:
    axes.set(xscale=scale, xlabel="Period", ylabel=label)
    plain_axis(axes.xaxis)
    legend_below(axes, 4)
