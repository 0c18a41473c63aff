"""The plots of ``cdl run``."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...report.metrics import COLUMNS
from ...report.page import Figure
from ...report.plots import GREY, band, benchmark, curve, finish, literal, log_limits
from ...report.results import Results
from ...scenario.wording import firm_legend
from ...support.palette import series_style

_MOST_LINES = 7
#: These span orders of magnitude, so they get a logarithmic axis if all their values are positive.
_LOGARITHMIC = ("revenue_loss", "regret", "revenue_difference", "nash_distance")


def figures(
    results: Results, headings: Mapping[str, str], seasonal: bool
) -> Iterator[str | Figure]:
    """The prices, each score in ``headings`` that has a value, and consumer surplus, all over time."""
    summary, tables = results.summary, results.tables
    legends = [firm_legend(seat, firm) for seat, firm in enumerate(summary["firms"][:_MOST_LINES])]

    def first_market(figure: Any) -> None:
        axes = figure.add_subplot(xscale="linear" if seasonal else "log")
        rows = np.array(
            [
                tables["first_market"][name].to_numpy()
                for name in ("firm", "period", "price", "nash_price")
            ]
        )
        for seat, legend in enumerate(legends):
            _, period, price, nash = rows[:, rows[0] == seat]
            edges = np.append(period, period[-1] + 1).repeat(2)[1:-1]
            axes.plot(
                edges, price.repeat(2), linewidth=1.2, label=literal(legend), **series_style(seat)
            )
            benchmark(axes, edges, nash.repeat(2), seat)
        finish(axes, "Period", "Price in the first market")

    def over_time(metric: str, label: str, figure: Any) -> None:
        axes = figure.add_subplot(xscale="log")
        for seat, legend in enumerate(legends):
            band(axes, *curve(tables["over_time"], metric=metric, firm=seat), seat, legend)
            if metric == "price":
                benchmark(
                    axes,
                    [1, summary["periods"]],
                    [summary["firms"][seat]["nash_price"]["mean"]] * 2,
                    seat,
                )
        if metric in _LOGARITHMIC:
            log_limits([axes])
        finish(
            axes, "Period", label, percent=metric in COLUMNS and COLUMNS[metric].spec.endswith("%")
        )

    def consumers(figure: Any) -> None:
        axes = figure.add_subplot(xscale="log")
        band(axes, *curve(tables["consumers"]), 0, "All customers")
        axes.axhline(0, color=GREY, linestyle=":", label="At the Nash prices")
        finish(axes, "Period", "Change in consumer surplus", percent=True)

    if len(summary["firms"]) > _MOST_LINES:
        yield f"The plots show the first {_MOST_LINES} firms."
    if "first_market" in tables:
        yield Figure("first_market", "The prices posted in one market, the first.", first_market)
    if not seasonal:  # the checkpoints are too few to follow a season
        draw = partial(over_time, "price", "Mean price over markets")
        yield Figure("prices", "Posted prices, as means over markets with 95% bands.", draw)
    for key in (*_LOGARITHMIC, "profit", "profit_gain"):
        if (label := headings.get(key)) and any(
            firm[key]["mean"] is not None for firm in summary["firms"]
        ):
            yield Figure(
                key, f"{label} up to each period, with 95% bands.", partial(over_time, key, label)
            )
    if "consumers" in tables and summary["consumer_surplus_change"]["mean"] is not None:
        caption = "Customers' gain against the Nash prices, by the trapezoid rule, as a share of their spending there."
        yield Figure("consumer_surplus_change", caption, consumers)
