"""The page of ``cdl collusion`` without ``--agents``."""

from functools import partial
from typing import Any

import numpy as np

from ...harness.statistics import Estimate
from ...report.page import UNDEFINED, Figure, Page, Section, Table, estimate, number
from ...report.results import Results
from .figures import column, gain_figures, response, times

_LONG_CYCLE = 6  # this length and longer ones share a row
_ON_THE_CYCLE = {
    "profit": ("A firm's profit per period", ".4g"),
    "price": ("Price", ".4g"),
    "nash_price": ("Nash price", ".6g"),
    "monopoly_price": ("Monopoly price", ".6g"),
    "consumer_surplus_change": ("Change in consumer surplus", "+.1%"),
    "regret_per_period": ("A firm's regret per period", ".3g"),
    "revenue_loss": ("That regret as a share of best-response profit", ".1%"),
}
_SHARES = {
    "constant_price_share": "Markets on a constant price",
    "equilibrium_share": "Markets in an equilibrium",
    "monopoly_equilibrium_share": "Markets in an equilibrium at joint monopoly",
}
_SOURCES = {False: "Calvano, Calzolari, Denicolò and Pastorello (2020)", True: "Klein (2021)"}


def build(results: Results) -> Page:
    """Profit gain, limit cycles, time to converge and the response to a price cut."""
    summary = results.summary
    lead = [
        *_what_happened(summary),
        f"Firms: {summary['firms']}. Markets: {summary['markets']:,}. Seed: {summary['seed']}. "
        "Values are means over markets ± their 95% interval.",
        *_method(summary),
    ]
    figures = []
    if summary["unprofitable_cuts"]["mean"] is not None:
        caption = (
            "Mean prices, with 95% bands, when one firm is forced to post its most profitable lower price in period 1 "
            "and all then follow their policies. Each firm takes a turn, at each point of the cycle."
        )
        figures.append(Figure("response", caption, partial(response, results, "nash_price")))
    figures += gain_figures(results, "Profit on the limit cycle, with Nash at 0 and joint monopoly at 1.")
    if summary["periods_to_converge"]["mean"] is not None:
        caption = "Periods until a market's policies had settled, among those that did."
        figures.append(Figure("convergence", caption, partial(times, results)))
    sections = [Section("Outcome", [_outcome(summary), _cycles(results)])]
    if figures:
        sections.append(Section("Plots", figures))
    return Page(f"Collusion among Q-learners on {results.settings['scenario']['name']}", lead, sections)


def _method(summary: dict[str, Any]) -> list[str]:
    learning = summary["learning"]
    rule = (
        f"Each firm has {learning['prices']} prices, memory {learning['memory']}, learning rate "
        f"{learning['learning_rate']:g}, discount {learning['discount']:g} and exploration "
        f"exp(-{learning['exploration_decay']:g} t)."
    )
    settled = f"no greedy price has changed for {learning['patience']:,} periods"
    if summary.get("alternating"):
        return [
            f"{rule} The firms take turns, and each updates its Q values, which start at 0, from one turn to its next.",
            f"A market plays {summary['max_periods']:,} periods, and has converged if by then {settled}. It is scored "
            "on its limit cycle.",
        ]
    return [
        f"{rule} Its first Q values come from the true demand, and so does its grid unless the market has a step.",
        f"A market stops once {settled}, or at {summary['max_periods']:,}. It is scored on its limit cycle.",
    ]


def _what_happened(summary: dict[str, Any]) -> list[str]:
    """Say whether the firms earn more than at Nash, but only if the whole interval says so."""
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
    periods = summary["periods_to_converge"]
    extremes = UNDEFINED if periods["min"] is None else f"{periods['min']:,.0f} to {periods['max']:,.0f}"
    rows = {
        "profit_gain": ["Profit gain", estimate(summary["profit_gain"], ".3f")],
        "profit_gain_sd": ["Its standard deviation", number(summary["profit_gain_sd"], ".3f")],
        **{key: [label, _share(summary[key])] for key, label in _SHARES.items() if key in summary},
        **{key: [text, estimate(summary[key], spec)] for key, (text, spec) in _ON_THE_CYCLE.items() if key in summary},
        "unprofitable_cuts": ["Forced cuts that do not pay", estimate(summary["unprofitable_cuts"], ".1%")],
        "periods": ["Periods to converge", estimate(periods, ",.0f")],
        "extremes": ["Their range", extremes],
        "unconverged": ["Markets unconverged", f"{summary['unconverged']:,}"],
    }
    columns, note = ["Measure", "This run"], ""
    if published := summary["published"]:
        for key, row in rows.items():
            row.append(
                "" if key not in published else f"{100 * published[key]:g}%" if key in _SHARES else str(published[key])
            )
        columns.append("Published")
        note = f"Published: {_SOURCES[bool(summary.get('alternating'))]}, over 1,000 markets."
        note += " Those figures have sampling error of their own."
    return Table("outcome", "Outcome", columns, list(rows.values()), note, terminal=True)


def _share(entry: dict[str, Any]) -> str:
    low, high = entry["ci95"]
    spec = ".1%" if high - low < 0.2 else ".0%"
    return f"{entry['mean']:{spec}} ({low:{spec}} to {high:{spec}})"


def _cycles(results: Results) -> Table:
    lengths, gains = np.minimum(column(results, "cycle_length"), _LONG_CYCLE), column(results, "profit_gain")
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
