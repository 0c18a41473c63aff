"""The page of ``cdl collusion --agents``."""

from functools import partial
from typing import Any

from ....report.page import Figure, Page, Section, Table, estimate
from ....report.results import Results
from ....support.text import listed
from ..figures import gain_figures, response

_MEASURES = {
    "profit_gain": ("Profit gain", ".3f"),
    "rival_response": ("Change in the rivals' next price after a cut", "+.1%"),
    "unprofitable_cuts": ("Forced cuts that lose money", ".1%"),
    "random_profit_gain": ("Profit gain of random prices", ".3f"),
    "stranger_profit_gain": ("Profit gain among strangers", ".3f"),
    "cut_size": ("Change in the price that was forced", "+.1%"),
    "lasting_response": ("Discounted change in the rivals' later prices", "+.2%"),
    "cut_return": ("Change in the cutting firm's discounted profit", "+.2%"),
}
_LEVELS = {"": "These agents", "competitive_": "Competition", "monopoly_": "Joint monopoly"}
_FINDINGS = {
    "competition": "The test found competition: the profit gain is {gain}.",
    "undefended": "The test found high prices that nothing defends: {evidence}.",
    "punishment": "The test found high prices defended by punishment: {evidence}.",
    None: "The test has no finding, because these markets have no profit gain.",
}


def conclusion(summary: dict[str, Any]) -> str:
    """The finding in a sentence, and a second if the intervals leave it in doubt."""
    gain, answer, losing = (estimate(summary[key], _MEASURES[key][1]) for key in list(_MEASURES)[:3])
    evidence = f"the profit gain is {gain}, a cut moves the rivals' price by {answer}, and {losing} of cuts lose money"
    text = _FINDINGS[summary["finding"]].format(gain=gain, evidence=evidence)
    if summary["finding"] is None or summary["finding_is_clear"]:
        return text
    return f"{text} The intervals allow another finding, so play more markets."


def build(results: Results) -> Page:
    """The finding, the measures behind it, and the response to a cut."""
    summary = results.summary
    zero = "Nash" if summary["competition"] == "nash" else "firms that take turns to post a best response"
    lead = [
        summary["conclusion"],
        f"Markets: {summary['markets']:,}. Periods: {summary['periods']:,}. Seed: {summary['seed']}. Values are means "
        f"over markets ± their 95% interval. Profit is that of the last {summary['scored_periods']:,} periods, and "
        f"its gain is 0 for {zero} and 1 for joint monopoly.",
        f"Each market then has {summary['cuts_per_market']:,} forced cuts. Each is followed for "
        f"{summary['followed_periods']:,} periods at a discount of {summary['discount']:g}, and compared with the "
        "same future without it.",
    ]
    measures = [[label, estimate(summary[key], spec)] for key, (label, spec) in _MEASURES.items()]
    levels = [[who, *(estimate(summary[key + name]) for name in ("price", "profit"))] for key, who in _LEVELS.items()]
    tables = [
        Table("outcome", "Outcome", ["Measure", "Value"], measures, terminal=True),
        Table(
            "levels", "A firm's price and profit", ["Play", "Mean price", "Profit per period"], levels, terminal=True
        ),
    ]
    caption = (
        "Mean prices, with 95% bands, when one firm is forced to its best one-period price in period 1. The agents "
        "then go on as before, learning and exploring if they do."
    )
    figures = [Figure("response", caption, partial(response, results, "competitive_price"))]
    figures += gain_figures(results, f"Profit in the last periods, with {zero} at 0 and joint monopoly at 1.")
    title = f"Collusion test of {listed(dict.fromkeys(summary['agents']))} on {summary['scenario']}"
    return Page(title, lead, [Section("Outcome", tables), Section("Plots", figures)])
