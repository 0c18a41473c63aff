"""The report of ``cdl collusion``. It shows whichever measures the summary holds."""

from functools import partial
from typing import Any

from ...report.page import Figure, Page, Section, Table, estimate, number
from ...report.results import Results
from ...support.text import listed
from . import figures

_MEASURES = {
    "profit_gain": ("Profit gain", ".3f"),
    "profit_gain_sd": ("Its standard deviation", ".3f"),
    "rival_response": ("Change in the rivals' next price after a cut", "+.1%"),
    "unprofitable_cuts": ("Forced cuts that lose money", ".1%"),
    "random_profit_gain": ("Profit gain of random prices", ".3f"),
    "stranger_profit_gain": ("Profit gain among strangers", ".3f"),
    "cut_size": ("Change in the price that was forced", "+.1%"),
    "lasting_response": ("Discounted change in the rivals' later prices", "+.2%"),
    "cut_return": ("Change in the cutting firm's discounted profit", "+.2%"),
    "constant_price_share": ("Markets on a constant price", ".1%"),
    "equilibrium_share": ("Markets in an equilibrium", ".1%"),
    "monopoly_equilibrium_share": ("Markets in an equilibrium at joint monopoly", ".1%"),
    "profit": ("A firm's profit per period", ".4g"),
    "competitive_profit": ("That profit under competition", ".4g"),
    "monopoly_profit": ("That profit under joint monopoly", ".4g"),
    "price": ("Price", ".4g"),
    "price_gain": ("Price gain", ".3f"),
    "competitive_price": ("Competitive price", ".6g"),
    "nash_price": ("Nash price", ".6g"),
    "monopoly_price": ("Monopoly price", ".6g"),
    "consumer_surplus_change": ("Change in consumer surplus", "+.1%"),
    "regret_per_period": ("A firm's regret per period", ".3g"),
    "revenue_loss": ("That regret as a share of best-response profit", ".1%"),
    "periods_to_converge": ("Periods to converge", ",.0f"),
    "unconverged": ("Markets unconverged", ","),
}
_EVIDENCE = (
    "a cut moves the rivals' next price by {rival_response}, and {unprofitable_cuts} of cuts lose "
    "money"
)
_FINDINGS = {
    "competition": "competition",
    "undefended": "high prices that nothing defends",
    "punishment": "high prices defended by punishment",
}
_PLOTS = {
    "response": "Mean prices, with 95% bands, when a firm is forced to cut its price in period 1.",
    "profit_gain": "Each market's profit gain, with competition at 0 and joint monopoly at 1.",
    "convergence": "Periods until a market's policies had settled, among those that did.",
}


def build(results: Results) -> Page:
    """What was found, the measures behind it, and the response to a price cut."""
    summary = results.summary
    tables = [_outcome(summary)]
    if "agents" in summary:
        who = f"test of {listed(dict.fromkeys(summary['agents']))}"
        lead = [summary["conclusion"], _test_method(summary)]
    else:
        who = "among Q-learners"
        lead = [*_experiment_finding(summary), _experiment_method(summary)]
        tables.append(_cycles(summary))
    lead.append(
        f"Firms: {summary['firms']}. Markets: {summary['markets']:,}. Seed: {summary['seed']}. "
        "Values are means over markets with their 95% interval, and a gain is a ratio of means."
    )
    sections = [Section("Outcome", tables)]
    if plots := _plots(results):
        sections.append(Section("Plots", plots))
    return Page(f"Collusion {who} on {results.settings['scenario']['name']}", lead, sections)


def conclusion(summary: dict[str, Any]) -> str:
    """The test's finding in a sentence, and a second if the intervals leave it in doubt."""
    finding = summary["finding"]
    if finding is None:
        return "The test has no finding, because these markets have no profit gain."
    if summary["profit_gain"]["mean"] is None:
        evidence = "joint monopoly would earn no more here, and the price gain is {price_gain}"
    elif finding == "competition":
        evidence = "the profit gain is {profit_gain}"
    else:
        evidence = "the profit gain is {profit_gain} where random prices score {random_profit_gain}"
    if finding != "competition":
        evidence += f", {_EVIDENCE}"
    text = f"The test found {_FINDINGS[finding]}: {evidence.format(**_written(summary))}."
    if summary["finding_is_clear"]:
        return text
    return f"{text} The intervals allow another finding, so play more markets."


def _plots(results: Results) -> list[Figure]:
    """The plots whose measure has a value."""
    plots = []
    for name, measure, draw in (
        ("response", "unprofitable_cuts", figures.response),
        ("profit_gain", "profit_gain", figures.gains),
        ("convergence", "periods_to_converge", figures.times),
    ):
        if results.summary.get(measure, {}).get("mean") is not None:
            plots.append(Figure(name, _PLOTS[name], partial(draw, results)))
    return plots


def _test_method(summary: dict[str, Any]) -> str:
    zero = "firms that take turns to post a best response"
    if summary["competition"] == "nash":
        zero = "Nash"
    return (
        "Profit is that of the last {scored_periods:,} of {periods:,} periods, and its gain is 0 "
        "for {zero} and 1 for joint monopoly. Each market then has {cuts_per_market:,} cuts, in "
        "which a firm is forced to its best one-period price. A cut is followed for "
        "{followed_periods:,} periods at a discount of {discount:g}, and compared with the same "
        "future without it."
    ).format(**summary, zero=zero)


def _experiment_finding(summary: dict[str, Any]) -> list[str]:
    """Whether the Q-learners earn more than at Nash, if the whole interval says so."""
    if summary["profit_gain"]["mean"] is None:
        return []
    low, high = summary["profit_gain"]["ci95"]
    if low is None or low <= 0 <= high:
        found = "These markets are too few to tell the firms' profit from that at Nash"
    else:
        found = f"The firms end on {'more' if low > 0 else 'less'} profit than at Nash"
    gain = _written(summary)["profit_gain"]
    return [f"{found}: their profit gain is {gain}, with Nash at 0 and joint monopoly at 1."]


def _experiment_method(summary: dict[str, Any]) -> str:
    if summary.get("alternating"):
        play = "The firms take turns and start from Q = 0. A market plays"
    else:
        play = (
            "The true demand gives the first Q values and, without a price step, the grid. A "
            "market plays at most"
        )
    return (
        "Each firm has {prices} prices, memory {memory}, learning rate {learning_rate:g}, discount "
        "{discount:g} and exploration exp(-{exploration_decay:g} t). {play} {max_periods:,} "
        "periods, and has converged once no greedy price has changed for {patience:,}. It is "
        "scored on its limit cycle. At each point of that cycle, each firm is forced once to its "
        "most profitable lower price."
    ).format(**summary["learning"], play=play, max_periods=summary["max_periods"])


def _written(values: dict[str, Any]) -> dict[str, str]:
    """The measures among some values, as text."""
    written = {}
    for key, (_, spec) in _MEASURES.items():
        if key in values:
            write = estimate if isinstance(values[key], dict) else number
            written[key] = write(values[key], spec)
    return written


def _outcome(summary: dict[str, Any]) -> Table:
    published = _written(summary.get("published") or {})
    rows = []
    for key, text in _written(summary).items():
        heading, _ = _MEASURES[key]
        rows.append({"Measure": heading, "This run": text})
        if published:
            rows[-1]["Published"] = published.get(key, "")
    note = ""
    if published:
        source = "Calvano, Calzolari, Denicolò and Pastorello (2020)"
        if summary.get("alternating"):
            source = "Klein (2021)"
        note = (
            f"Published: {source}, over 1,000 markets. Those figures have sampling error of their "
            "own."
        )
    return Table.of("outcome", "Outcome", rows, note, terminal=True)


def _cycles(summary: dict[str, Any]) -> Table:
    rows = [
        {
            "Cycle length": str(entry["length"]),
            "Markets": f"{entry['markets']:,}",
            "Share": f"{entry['share']:.1%}",
            "Profit gain": estimate(entry["profit_gain"], ".3f"),
        }
        for entry in summary["cycle_lengths"]
    ]
    return Table.of("cycles", "Limit cycles", rows, terminal=True)
