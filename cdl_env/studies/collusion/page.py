"""The page of ``cdl collusion``."""

from functools import partial
from typing import Any

import numpy as np

from ...harness.statistics import Estimate
from ...report.page import UNDEFINED, Figure, Page, Section, Table, estimate, number
from ...report.plots import band, legend_below
from ...report.results import Results
from ...support.palette import COLOURS

_LONG_CYCLE = 6  # this length and longer ones share a row
_ON_THE_CYCLE = {
    "price": ("Price", ".4g"),
    "nash_price": ("Nash price", ".6g"),
    "monopoly_price": ("Monopoly price", ".6g"),
    "consumer_surplus_change": ("Change in consumer surplus", "+.1%"),
    "regret_per_period": ("A firm's regret per period", ".3g"),
    "revenue_loss": ("Its share of best-response profit", ".1%"),
}


def build(results: Results) -> Page:
    """Profit gain, limit cycles, time to converge and the response to a price cut."""
    summary, learning = results.summary, results.summary["learning"]
    lead = [
        *_what_happened(summary),
        f"Firms: {summary['firms']}. Markets: {summary['markets']:,}. Seed: {summary['seed']}. "
        "Values are means over markets ± their 95% interval.",
        f"Each firm has {learning['prices']} prices, memory {learning['memory']}, learning rate "
        f"{learning['learning_rate']:g}, discount {learning['discount']:g} and exploration "
        f"exp(-{learning['exploration_decay']:g} t). Its grid and first Q values come from the true demand.",
        f"A market stops once no greedy price has changed for {learning['patience']:,} periods, or at "
        f"{summary['max_periods']:,}. It is scored on its limit cycle.",
    ]
    figures = []
    if summary["unprofitable_cuts"]["mean"] is not None:
        caption = (
            "Mean prices, with 95% bands, when one firm is forced to post its most profitable lower price in period 1 "
            "and all then follow their policies. Each firm takes a turn, at each point of the cycle."
        )
        figures.append(Figure("response", caption, partial(_response, results)))
    if summary["profit_gain"]["mean"] is not None:
        caption = "Profit on the limit cycle, with Nash at 0 and joint monopoly at 1."
        figures.append(Figure("profit_gain", caption, partial(_gains, results)))
    if summary["periods_to_converge"]["mean"] is not None:
        caption = "Periods until a market stopped, among those that converged."
        figures.append(Figure("convergence", caption, partial(_times, results)))
    sections = [Section("Outcome", [_outcome(summary), _cycles(results)])]
    if figures:
        sections.append(Section("Plots", figures))
    return Page(f"Collusion among Q-learners on {results.settings['scenario']['name']}", lead, sections)


def _what_happened(summary: dict[str, Any]) -> list[str]:
    """A direction is named only if the whole interval has it."""
    gain, surplus = summary["profit_gain"], summary.get("consumer_surplus_change")
    if gain["mean"] is None:
        return []
    low, high = gain["ci95"]
    if low is None or low <= 0 <= high:
        found = "These markets are too few to tell the firms' profit from that at Nash"
    else:
        found = f"The firms end on {'more' if low > 0 else 'less'} profit than at Nash"
    text = f"{found}: their profit gain is {estimate(gain, '.3f')}, with Nash at 0 and joint monopoly at 1."
    if surplus is not None:
        text += f" Consumer surplus changes by {estimate(surplus, '+.1%')} of spending at Nash."
    return [text]


def _outcome(summary: dict[str, Any]) -> Table:
    published, times, constant = summary["published"], summary["periods_to_converge"], summary["constant_price_share"]
    low, high = constant["ci95"]
    share = ".1%" if high - low < 0.2 else ".0%"
    extremes = UNDEFINED if times["min"] is None else f"{times['min']:,.0f} to {times['max']:,.0f}"
    rows = [
        ["Profit gain", estimate(summary["profit_gain"], ".3f")],
        ["Its standard deviation", number(summary["profit_gain_sd"], ".3f")],
        ["Markets on a constant price", f"{constant['mean']:{share}} ({low:{share}} to {high:{share}})"],
        *([label, estimate(summary[key], spec)] for key, (label, spec) in _ON_THE_CYCLE.items() if key in summary),
        ["Forced cuts that do not pay", estimate(summary["unprofitable_cuts"], ".1%")],
        ["Periods to converge", estimate(times, ",.0f")],
        ["Their range", extremes],
        ["Markets unconverged", f"{summary['unconverged']:,}"],
    ]
    columns, note = ["Measure", "This run"], ""
    if published:
        theirs = [published["profit_gain"], published["profit_gain_sd"], f"{published['constant_price_share']:.0%}"]
        for row, value in zip(rows, theirs + [""] * len(rows), strict=False):
            row.append(str(value))
        columns.append("Published")
        note = "Published: Calvano, Calzolari, Denicolò and Pastorello (2020), over 1,000 markets."
        note += " Those figures have sampling error of their own."
    return Table("outcome", "Outcome", columns, rows, note, terminal=True)


def _cycles(results: Results) -> Table:
    lengths, gains = np.minimum(_column(results, "cycle_length"), _LONG_CYCLE), _column(results, "profit_gain")
    rows = [
        [
            f"{length} or more" if length == _LONG_CYCLE else str(length),
            f"{count:,}",
            f"{count / len(lengths):.{int(len(lengths) > 100)}%}",
            estimate(Estimate.of(gains[lengths == length]).to_dict(), ".3f"),
        ]
        for length, count in zip(*np.unique(lengths, return_counts=True), strict=True)
    ]
    return Table("cycles", "Limit cycles", ["Cycle length", "Markets", "Share", "Profit gain"], rows, terminal=True)


def _column(results: Results, name: str, table: str = "markets") -> Any:
    return results.tables[table][name].to_numpy()


def _response(results: Results, figure: Any) -> None:
    axes, summary = figure.add_subplot(), results.summary
    labels = {"cutter": "Firm that cuts", "rivals": "Its rival" if summary["firms"] == 2 else "Its rivals"}
    for index, (role, label) in enumerate(labels.items()):
        mine = _column(results, "role", "response") == role
        period, mean, low, high = (
            _column(results, name, "response")[mine] for name in ("period", "price", "ci95_low", "ci95_high")
        )
        band(axes, period, mean, low, high, index, label)
        axes.lines[-1].set(marker="o", markersize=3)
    axes.axhline(summary["monopoly_price"]["mean"], color="grey", linestyle="--", label="Monopoly price")
    axes.axhline(summary["nash_price"]["mean"], color="grey", linestyle=":", label="Nash price")
    axes.set(xlabel="Period", ylabel="Price", xticks=[0, 1, *period[5::5]])
    legend_below(axes)


def _gains(results: Results, figure: Any) -> None:
    axes, summary = figure.add_subplot(), results.summary
    gains = _column(results, "profit_gain")
    gains = gains[~np.isnan(gains)]
    _histogram(axes, gains, "Profit gain", (min(gains.min(), 0), max(gains.max(), 1)))
    axes.axvline(summary["profit_gain"]["mean"], color="black", label="Mean")
    if summary["published"]:
        axes.axvline(summary["published"]["profit_gain"], color=COLOURS[1], linestyle="--", label="Published mean")
    legend_below(axes)


def _times(results: Results, figure: Any) -> None:
    millions = _column(results, "periods")[_column(results, "converged")] / 1e6
    _histogram(figure.add_subplot(), millions, "Periods to converge, in millions", (0, millions.max()))


def _histogram(axes: Any, values: Any, label: str, limits: tuple[float, float]) -> None:
    axes.hist(values, bins=40, range=limits, color=COLOURS[0], edgecolor="white", linewidth=0.5)
    axes.set(xlabel=label, ylabel="Markets")
    axes.locator_params(axis="y", integer=True)
