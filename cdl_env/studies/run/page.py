"""The page of ``cdl run``. Results stored by an older release have fewer metrics, and it shows those."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ...diagnostics.scores import USUAL_REASONS
from ...report.page import Figure, Page, Section, Table, estimate, null_note
from ...report.results import Results
from ...scenario.wording import firm_legend, firm_title, has_costs, market_in_words, moves, rounded
from ...support.text import listed
from . import figures

Entry = Mapping[str, Any]

_MOST_LINES = 7
#: In headings and sentences, {money} is "profit" where there are costs and "revenue" where there are none.
_SCORES = {
    "revenue_loss": ("{Money} loss", ".3%"),
    "regret": ("Regret", ".4g"),
    "revenue_difference": ("{Money} difference", ".2%"),
    "profit": ("{Money} per period", ".4g"),
    "profit_gain": ("Profit gain", ".3f"),
    "penalty": ("Penalty per period", ".4g"),
}
_PRICES = {
    "final_base_price": ("Final price", ".4g"),
    "mean_price": ("Mean price", ".4g"),
    "nash_price": ("Nash price", ".4g"),
    "monopoly_price": ("Monopoly price", ".4g"),
    "nash_distance": ("Distance to Nash", ".2%"),
    "units": ("Units per period", ".4g"),
}
COLUMNS = _SCORES | _PRICES
_PLOTS = {
    "revenue_loss": "Share of best-response {money} lost, up to each period.",
    "regret": "Best-response {money} lost, summed up to each period.",
    "revenue_difference": "Mean gap to Nash {money}, as a share of it, up to each period.",
    "nash_distance": "Mean gap to the Nash price, as a share of it, up to each period.",
    "profit": "{Money} per period, up to each period.",
    "profit_gain": "{Money} up to each period, with Nash at 0 and joint monopoly at 1.",
}
_TERMS = {
    "revenue_loss": "{Money} loss is the share of {money} that a firm gave up by not best-responding to its rivals.",
    "regret": "Regret is that loss in money, over the whole run.",
    "revenue_difference": "{Money} difference is the mean absolute gap to its Nash {money}, as a share of that.",
    "nash_distance": "Distance to Nash is the same for its price.",
    "profit_gain": "Profit gain is 0 at the Nash prices and 1 at the joint monopoly's.",
    "final_base_price": "The final price leaves out any experiment that a platform had scheduled.",
}
_EVENTS = (
    "A bad slope is a report in which demand does not fall with the firm's price. That and the two counts of "
    "equilibria in the reported game are in stages."
)


def build(results: Results) -> Page:
    """Build the page: a summary in words, tables of scores and prices, and their plots over time."""
    summary, scenario = results.summary, results.settings["scenario"]
    firms, money = summary["firms"], "profit" if has_costs(scenario) else "revenue"
    titles = [firm_title(seat, firm) for seat, firm in enumerate(firms)]

    def worded(text: str) -> str:
        return text.format(money=money, Money=money.capitalize())

    seasonal = moves(scenario) or "stock" in scenario["market"]
    settles = not seasonal and firms[0]["nash_price"]["mean"] is not None
    hidden = {"mean_price" if settles else "final_base_price"}
    hidden |= set() if any(firm["penalty"]["mean"] for firm in firms) else {"penalty"}
    hidden |= {"profit_gain"} if len(firms) == 1 else set()
    shown = {
        key: (worded(label), spec) for key, (label, spec) in COLUMNS.items() if key in firms[0] and key not in hidden
    }

    missing = {key for key in shown if any(firm[key]["mean"] is None for firm in firms)}
    reasons = summary.get("null_reasons") or {key: USUAL_REASONS[key] for key in missing & USUAL_REASONS.keys()}

    def table(name: str, caption: str, keys: Mapping[str, object], note: str) -> Table:
        columns = [key for key in keys if key in shown]
        rows = [
            [heading, *(estimate(firm[key], shown[key][1]) for key in columns)]
            for heading, firm in zip(titles, firms, strict=True)
        ]
        headings = {key: shown[key][0] for key in columns}
        note = f"{note} {null_note(headings, reasons)}".strip()
        return Table(name, caption, ["Firm", *headings.values()], rows, note, terminal=True)

    lines = [firm_legend(seat, firm) for seat, firm in enumerate(firms[:_MOST_LINES])]
    plots = _price_plots(results, lines, seasonal) + [
        Figure(key, worded(caption), partial(figures.over_time, results, lines, key, shown[key][0]))
        for key, caption in _PLOTS.items()
        if key in shown and any(firm[key]["mean"] is not None for firm in firms)
    ]
    if "consumers" in results.tables and summary["consumer_surplus_change"]["mean"] is not None:
        caption = "Customers' gain against the Nash prices, by the trapezoid rule, as a share of their spending there."
        plots.append(Figure("consumer_surplus_change", caption, partial(figures.consumers, results)))
    tables = [
        table("scores", "Scores", _SCORES, summary.get("regret_basis") or ""),
        table("prices", "Prices and sales", _PRICES, _benchmarks_note(summary, moves(scenario))),
    ]
    terms = " ".join(worded(text) for key, text in _TERMS.items() if key in shown)
    cut = [f"The plots show the first {_MOST_LINES} firms."] if len(firms) > _MOST_LINES else []
    sections = [Section("Results", [*tables, terms]), Section("Over time", [*cut, *plots])]
    if any(count for firm in firms for count in firm["events"].values()):
        sections.append(Section("The platform", [_events(titles, firms)]))
    lead = [_outcome(summary, money), *_setting(summary, scenario)]
    return Page(f"Run of {summary['scenario']}", lead, sections)


def _outcome(summary: Entry, money: str) -> str:
    """What happened, in a sentence or two."""
    firms, clauses = summary["firms"], []
    if priced := [firm for firm in firms if firm["nash_distance"]["mean"] is not None and firm["nash_price"]["mean"]]:
        distance = sum(firm["nash_distance"]["mean"] for firm in priced) / len(priced)
        net = sum(firm["mean_price"]["mean"] / firm["nash_price"]["mean"] - 1 for firm in priced) / len(priced)
        side = "away from" if abs(net) < 0.9 * distance else "above" if net > 0 else "below"
        clauses.append(
            f"prices were on average {_share(distance)} {side} Nash" if distance > 1e-6 else "prices were at Nash"
        )
    losses = [(firm["revenue_loss"], firm.get("name") or f"firm {seat}") for seat, firm in enumerate(firms)]
    if ranked := sorted((pair for pair in losses if pair[0]["mean"] is not None), key=lambda pair: pair[0]["mean"]):
        (least, best), (most, worst) = ranked[0], ranked[-1]
        lost = _share(sum(loss["mean"] for loss, _ in ranked) / len(ranked))
        if most["mean"] > 1.25 * least["mean"] + 1e-6 and (
            most["ci95"][0] is None or most["ci95"][0] > least["ci95"][1]
        ):
            lost = f"from {_share(least['mean'])} ({best}) to {_share(most['mean'])} ({worst})"
        who = "the firms" if len(firms) > 1 else "the firm"
        benchmark = f"the {money} that best responses would have earned"
        benchmark = f"the benchmark {money}" if summary.get("regret_basis") else benchmark
        clauses.append(f"{who} lost {lost} of {benchmark}" if most["mean"] > -1e-6 else f"{who} beat {benchmark}")
    earned = rounded(sum(firm["profit"]["mean"] for firm in firms) / len(firms))
    text = ", and ".join(clauses) or f"a firm's {money} per period was on average {earned}"
    sentences = [f"{text[0].upper()}{text[1:]}."]
    if (surplus := summary.get("consumer_surplus_change")) and surplus["mean"] is not None:
        sentences.append(f"Against Nash, consumer surplus changed by {estimate(surplus, '+.2%')} of spending.")
    return " ".join(sentences)


def _share(value: float) -> str:
    return f"{rounded(round(100 * value, 4), 2)}%"


def _setting(summary: Entry, scenario: Entry) -> list[str]:
    firms = summary["firms"]
    mechanisms = dict.fromkeys(firm.get("mechanism", scenario["platform"]["mechanism"]) for firm in firms)
    used = ", ".join(filter(None, mechanisms)) or "none"
    enforced = ", with enforcement" if "enforcement" in scenario["platform"] else ""
    values = "Values are means over markets ± their 95% interval."
    lines = [
        f"{market_in_words(scenario)} Mechanism: {used}{enforced}. Markets: {summary['markets']:,}. "
        f"Periods: {summary['periods']:,}. Seed: {summary['seed']}. "
        + (values if summary["markets"] > 1 else "One market gives no intervals.")
    ]
    lines += [
        f"Firm {firm.get('name') or seat} had {firm['pretraining_periods']:,} periods of pre-training."
        for seat, firm in enumerate(firms)
        if firm["pretraining_periods"]
    ]
    if knowing := [firm.get("name") or f"firm {seat}" for seat, firm in enumerate(firms) if firm["clairvoyant"]]:
        lines.append(f"The true demand was given to {listed(knowing)}.")
    return lines


def _benchmarks_note(summary: Entry, moving: bool) -> str:
    moving = moving and summary["firms"][0]["monopoly_price"]["mean"] is not None
    notes = ["Demand moves, so the Nash and monopoly prices are means over the periods."] if moving else []
    if (held := summary.get("monopoly_on_limit")) and len(summary["firms"]) > 1:
        where = "" if held == summary["markets"] else f" in {held:,} of the markets"
        notes.append(f"A monopoly price is held down by max_price{where}, so profit gain depends on that limit.")
    return " ".join(notes)


def _price_plots(results: Results, titles: Sequence[str], seasonal: bool) -> list[Figure]:
    plots = []
    if "first_market" in results.tables:
        when = ", in its last seasons" if "stock" in results.settings["scenario"]["market"] else ""
        draw = partial(figures.first_market, results, titles, seasonal)
        plots.append(Figure("first_market", f"The prices posted in one market, the first{when}.", draw))
    if not seasonal:  # the checkpoints are too few to follow a season
        caption = "Posted prices, as means over markets with 95% bands."
        plots.append(Figure("prices", caption, partial(figures.mean_prices, results, titles)))
    return plots


def _events(titles: Sequence[str], firms: Sequence[Entry]) -> Table:
    names = list(firms[0]["events"])
    rows = [
        [heading, *(f"{firm['events'][name]:,}" for name in names)] for heading, firm in zip(titles, firms, strict=True)
    ]
    headings = [name.replace("_", " ").capitalize() for name in names]
    return Table("events", "Special cases, summed over markets", ["Firm", *headings], rows, _EVENTS)
