"""The plots of ``cdl run``."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...report.page import Entry, Figure
from ...report.plots import GREY, band, benchmark, curve, finish, literal, log_limits
from ...report.results import Results
from ...scenario.wording import firm_legend
from ...simulation.scores import SCORES
from ...support.arrays import Floats
from ...support.palette import series_style

#: With more firms than this, each is a thin line, and the legend names their agents.
_MOST_BANDS = 7
#: These span orders of magnitude, so they get a logarithmic axis if all their values are positive.
_LOGARITHMIC = ("revenue_loss", "regret", "revenue_difference", "nash_distance")


def figures(
    results: Results, headings: Mapping[str, str], seasonal: bool
) -> Iterator[str | Figure]:
    """Prices, each score in ``headings`` that has a value, and consumer surplus, over time."""
    summary = results.summary
    firms = summary["firms"]
    bands = "with 95% bands" if len(firms) <= _MOST_BANDS else "with a line for each firm"
    if "first_market" in results.tables:
        caption = "The prices posted in one market, the first."
        yield Figure("first_market", caption, partial(_draw_first_market, results, seasonal))
    if not seasonal:  # the checkpoints are too few to follow a season
        draw = partial(_draw_over_time, results, "price", "Mean price over markets")
        yield Figure("prices", f"Posted prices, as means over markets, {bands}.", draw)
    for key in (*_LOGARITHMIC, "profit", "profit_gain"):
        if key in headings and any(firm[key]["mean"] is not None for firm in firms):
            draw = partial(_draw_over_time, results, key, headings[key])
            yield Figure(key, f"{headings[key]} up to each period, {bands}.", draw)
    if "consumers" in results.tables and summary["consumer_surplus_change"]["mean"] is not None:
        caption = (
            "Customers' gain against the Nash prices, by the trapezoid rule, as a share of their "
            "spending there."
        )
        yield Figure("consumer_surplus_change", caption, partial(_draw_consumers, results))


def _draw_first_market(results: Results, seasonal: bool, figure: Any) -> None:
    axes = figure.add_subplot(xscale="linear" if seasonal else "log")
    firms = results.summary["firms"]
    rows = results.tables["first_market"]
    periods, prices, nash = (
        rows[name].to_numpy().reshape(-1, len(firms)) for name in ("period", "price", "nash_price")
    )
    # A price is drawn as a step, from its period to the next one that was kept.
    edges = np.append(periods[:, 0], periods[-1, 0] + 1).repeat(2)[1:-1]
    prices = prices.repeat(2, axis=0)
    nash = nash.repeat(2, axis=0)
    if len(firms) > _MOST_BANDS:
        _draw_many(axes, firms, edges, prices)
        _draw_mean_nash(axes, edges, nash.mean(axis=1))
    else:
        for seat, firm in enumerate(firms):
            label = literal(firm_legend(seat, firm))
            axes.plot(edges, prices[:, seat], linewidth=1.2, label=label, **series_style(seat))
            benchmark(axes, edges, nash[:, seat], seat)
    finish(axes, "Period", "Price in the first market")


def _draw_over_time(results: Results, metric: str, label: str, figure: Any) -> None:
    axes = figure.add_subplot(xscale="log")
    firms = results.summary["firms"]
    columns = curve(results.tables["over_time"], metric=metric)
    periods, mean, low, high = (column.reshape(-1, len(firms)) for column in columns)
    periods = periods[:, 0]
    horizon = np.array([1, results.summary["periods"]])
    nash = np.array([firm["nash_price"]["mean"] for firm in firms], float)
    if len(firms) > _MOST_BANDS:
        _draw_many(axes, firms, periods, mean)
        if metric == "price":
            _draw_mean_nash(axes, horizon, np.full(2, nash.mean()))
    else:
        for seat, firm in enumerate(firms):
            legend = firm_legend(seat, firm)
            band(axes, periods, mean[:, seat], low[:, seat], high[:, seat], seat, legend)
            if metric == "price":
                benchmark(axes, horizon, np.full(2, nash[seat]), seat)
    if metric in _LOGARITHMIC:
        log_limits([axes])
    finish(axes, "Period", label, percent=metric in SCORES and SCORES[metric].spec.endswith("%"))


def _draw_many(axes: Any, firms: list[Entry], x: Floats, values: Floats) -> None:
    """Draw a thin line for each firm, in one style for each agent."""
    seats: dict[str, list[int]] = {}
    for seat, firm in enumerate(firms):
        seats.setdefault(firm["label"], []).append(seat)
    for index, (agent, theirs) in enumerate(seats.items()):
        first, *_ = axes.plot(x, values[:, theirs], linewidth=0.8, **series_style(index))
        first.set_label(literal(f"{agent} ({len(theirs)} of {len(firms)})"))


def _draw_mean_nash(axes: Any, x: Floats, nash: Floats) -> None:
    if np.isfinite(nash).any():
        axes.plot(x, nash, ":", color=GREY, label="Mean Nash price")


def _draw_consumers(results: Results, figure: Any) -> None:
    axes = figure.add_subplot(xscale="log")
    band(axes, *curve(results.tables["consumers"]), 0, "All customers")
    axes.axhline(0, color=GREY, linestyle=":", label="At the Nash prices")
    finish(axes, "Period", "Change in consumer surplus", percent=True)
