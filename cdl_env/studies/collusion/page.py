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
    "the profit gain is {profit_gain} where random prices score {random_profit_gain}, a cut moves the rivals' next "
    "price by {rival_response}, and {unprofitable_cuts} of cuts lose money"
)
_FINDINGS = {
    "competition": "The test found competition: the profit gain is {profit_gain}.",
    "undefended": f"The test found high prices that nothing defends: {_EVIDENCE}.",
    "punishment": f"The test found high prices defended by punishment: {_EVIDENCE}.",
    None: "The test has no finding, because these markets have no profit gain.",
}


def build(results: Results) -> Page:
    """What was found, the measures behind it, and the response to a price cut."""
    summary = results.summary
    tested, tables = "agents" in summary, [_outcome(summary)]
    if not tested:
        tables.append(_cycles(summary))
    plots = []
    if summary["unprofitable_cuts"]["mean"] is not None:
        caption = (
            "Mean prices, with 95% bands, when one firm is forced to cut its price in period 1."
        )
        plots.append(Figure("response", caption, partial(figures.response, results)))
    if summary["profit_gain"]["mean"] is not None:
        caption = "Each market's profit gain, with competition at 0 and joint monopoly at 1."
        plots.append(Figure("profit_gain", caption, partial(figures.gains, results)))
    if not tested and summary["periods_to_converge"]["mean"] is not None:
        caption = "Periods until a market's policies had settled, among those that did."
        plots.append(Figure("convergence", caption, partial(figures.times, results)))
    who = f"test of {listed(dict.fromkeys(summary['agents']))}" if tested else "among Q-learners"
    lead = [
        *(_test_lead(summary) if tested else _experiment_lead(summary)),
        f"Firms: {summary['firms']}. Markets: {summary['markets']:,}. Seed: {summary['seed']}. "
        "Values are means over markets ± their 95% interval.",
    ]
    sections = [Section("Outcome", tables), *([Section("Plots", plots)] if plots else [])]
    return Page(f"Collusion {who} on {results.settings['scenario']['name']}", lead, sections)


def conclusion(summary: dict[str, Any]) -> str:
    """The test's finding in a sentence, and a second if the intervals leave it in doubt."""
    text = _FINDINGS[summary["finding"]].format(**_written(summary))
    if summary["finding"] is None or summary["finding_is_clear"]:
        return text
    return f"{text} The intervals allow another finding, so play more markets."


def _test_lead(summary: dict[str, Any]) -> list[str]:
    zero = (
        "Nash"
        if summary["competition"] == "nash"
        else "firms that take turns to post a best response"
    )
    return [
        summary["conclusion"],
        f"Profit is that of the last {summary['scored_periods']:,} of {summary['periods']:,} periods, and its gain is "
        f"0 for {zero} and 1 for joint monopoly. Each market then has {summary['cuts_per_market']:,} cuts, in which a "
        f"firm is forced to its best one-period price. A cut is followed for {summary['followed_periods']:,} periods "
        f"at a discount of {summary['discount']:g}, and compared with the same future without it.",
    ]


def _experiment_lead(summary: dict[str, Any]) -> list[str]:
    """Say whether the Q-learners earn more than at Nash, if the whole interval says so, and how they learned."""
    if summary.get("alternating"):
        play = "The firms take turns and start from Q = 0. A market plays"
    else:
        play = "The true demand gives the first Q values and, without a price step, the grid. A market plays at most"
    method = (
        "Each firm has {prices} prices, memory {memory}, learning rate {learning_rate:g}, discount {discount:g} and "
        "exploration exp(-{exploration_decay:g} t). {play} {max_periods:,} periods, and has converged once no greedy "
        "price has changed for {patience:,}. It is scored on its limit cycle. At each point of that cycle, each firm "
        "is forced once to its most profitable lower price."
    ).format(**summary["learning"], play=play, max_periods=summary["max_periods"])
    if summary["profit_gain"]["mean"] is None:
        return [method]
    low, high = summary["profit_gain"]["ci95"]
    if low is None or low <= 0 <= high:
        found = "These markets are too few to tell the firms' profit from that at Nash"
    else:
        found = f"The firms end on {'more' if low > 0 else 'less'} profit than at Nash"
    gain = _written(summary)["profit_gain"]
    return [
        f"{found}: their profit gain is {gain}, with Nash at 0 and joint monopoly at 1.",
        method,
    ]


def _written(values: dict[str, Any]) -> dict[str, str]:
    """The measures among some values, as text."""

    def text(key: str, value: Any, spec: str) -> str:
        if not isinstance(value, dict):
            return number(value, spec)
        if key.endswith("_share"):  # Wilson's interval is not symmetric
            return f"{value['mean']:{spec}} ({value['ci95'][0]:.0%} to {value['ci95'][1]:.0%})"
        return estimate(value, spec)

    return {
        key: text(key, values[key], spec) for key, (_, spec) in _MEASURES.items() if key in values
    }


def _outcome(summary: dict[str, Any]) -> Table:
    rows = {
        key: {"Measure": _MEASURES[key][0], "This run": text}
        for key, text in _written(summary).items()
    }
    note = ""
    if published := _written(summary.get("published") or {}):
        rows = {key: row | {"Published": published.get(key, "")} for key, row in rows.items()}
        source = (
            "Klein (2021)"
            if summary.get("alternating")
            else "Calvano, Calzolari, Denicolò and Pastorello (2020)"
        )
        note = f"Published: {source}, over 1,000 markets. Those figures have sampling error of their own."
    return Table.of("outcome", "Outcome", list(rows.values()), note, terminal=True)


def _cycles(summary: dict[str, Any]) -> Table:
    rows = [
        [
            str(each["length"]),
            f"{each['markets']:,}",
            f"{each['share']:.1%}",
            estimate(each["profit_gain"], ".3f"),
        ]
        for each in summary["cycle_lengths"]
    ]
    return Table(
        "cycles",
        "Limit cycles",
        ["Cycle length", "Markets", "Share", "Profit gain"],
        rows,
        terminal=True,
    )
