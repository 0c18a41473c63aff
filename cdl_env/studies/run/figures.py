"""The plots of ``cdl run``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...report.plots import GREY, band, benchmark, curve, finish, literal, log_limits
from ...report.results import Results
from ...support.palette import series_style

#: These span orders of magnitude, so they get a logarithmic axis if all their values are positive.
_LOGARITHMIC = ("revenue_loss", "revenue_difference", "nash_distance", "regret")


def first_market(results: Results, titles: Sequence[str], seasonal: bool, figure: Any) -> None:
    """One market's posted prices, each against its own Nash price."""
    axes, rows = figure.add_subplot(xscale="linear" if seasonal else "log"), results.tables["first_market"]
    for seat, title in enumerate(titles):
        mine = rows["firm"].to_numpy() == seat
        period, price, nash = (rows[name].to_numpy()[mine] for name in ("period", "price", "nash_price"))
        edges = np.append(period, period[-1] + 1).repeat(2)[1:-1]
        axes.plot(edges, price.repeat(2), linewidth=1.2, label=literal(title), **series_style(seat))
        benchmark(axes, edges, nash.repeat(2), seat)
    finish(axes, "Period", "Price in the first market")


def over_time(results: Results, titles: Sequence[str], metric: str, label: str, percent: bool, figure: Any) -> None:
    """One metric of each firm over time. Prices are drawn against the Nash prices."""
    axes = figure.add_subplot(xscale="log")
    for seat, title in enumerate(titles):
        band(axes, *curve(results.tables["over_time"], metric=metric, firm=seat), seat, title)
        if metric == "price":
            nash = results.summary["firms"][seat]["nash_price"]["mean"]
            benchmark(axes, [1, results.summary["periods"]], [nash, nash], seat)
    if metric in _LOGARITHMIC:
        log_limits([axes])
    finish(axes, "Period", label, percent)


def consumers(results: Results, figure: Any) -> None:
    """The change in consumer surplus, up to each period."""
    axes = figure.add_subplot(xscale="log")
    band(axes, *curve(results.tables["consumers"]), 0, "All customers")
    axes.axhline(0, color=GREY, linestyle=":", label="At the Nash prices")
    finish(axes, "Period", "Change in consumer surplus", percent=True)
