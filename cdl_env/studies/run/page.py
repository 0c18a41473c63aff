"""The page of ``cdl run``. Results stored by an older release have fewer metrics to show."""

from collections.abc import Mapping, Sequence

from ...diagnostics.scores import USUAL_REASONS
from ...report.page import Entry, Page, Section, Table, estimate, null_note
from ...report.results import Results
from ...scenario.wording import advantages, firm_title, has_costs, market_in_words, moves, rounded
from ...simulation.scores import SCORES
from .figures import figures

_EARNINGS = ("revenue_loss", "regret", "revenue_difference", "profit", "profit_gain", "penalty")
_PRICES = (
    "final_base_price",
    "mean_price",
    "nash_price",
    "monopoly_price",
    "nash_distance",
    "units",
)
_EVENTS = (
    "A bad slope is a report in which demand does not fall with the firm's price. That and the two "
    "counts of equilibria in the reported game are in stages."
)
_ON_LIMIT = (
    "A monopoly price is held down by max_price in some or all markets, so profit gain depends on "
    "that limit."
)


def build(results: Results) -> Page:
    """A summary in words, tables of scores and prices, and their plots over time."""
    summary = results.summary
    scenario = results.settings["scenario"]
    firms = summary["firms"]
    money = "profit" if has_costs(scenario) else "revenue"
    seasonal = moves(scenario) or "stock" in scenario["market"]
    headings = _headings(firms, money, seasonal)

    terms = " ".join(f"{heading}: {SCORES[key].meaning}." for key, heading in headings.items())
    sections = [
        Section("Results", [*_tables(summary, headings), terms]),
        Section("Over time", list(figures(results, headings, seasonal))),
    ]
    if any(count for firm in firms for count in firm["events"].values()):
        sections.append(Section("The platform", [_events(firms)]))
    introduction = [_outcome(summary, money), *_set_up(summary, scenario)]
    return Page(f"Run of {summary['scenario']}", introduction, sections)


def _headings(firms: Sequence[Entry], money: str, seasonal: bool) -> dict[str, str]:
    """The scores that say something about this run, each with its heading."""
    settles = not seasonal and firms[0]["nash_price"]["mean"] is not None
    hidden = {"mean_price" if settles else "final_base_price"}
    if not any(firm["penalty"]["mean"] for firm in firms):
        hidden.add("penalty")
    if len(firms) == 1:
        hidden.add("profit_gain")
    shown = [key for key in (*_EARNINGS, *_PRICES) if key in firms[0] and key not in hidden]
    headings = {key: SCORES[key].heading.format(Money=money.capitalize()) for key in shown}
    if settles:
        headings["final_base_price"] = SCORES["final_price"].heading  # the only one that is shown
    return headings


def _tables(summary: Entry, headings: Mapping[str, str]) -> list[Table]:
    firms = summary["firms"]
    missing = {key for key in headings if any(firm[key]["mean"] is None for firm in firms)}
    usual_reasons = {key: reason for key, reason in USUAL_REASONS.items() if key in missing}
    reasons = summary.get("null_reasons") or usual_reasons

    def table(name: str, caption: str, keys: Sequence[str], note: str) -> Table:
        columns = {key: headings[key] for key in keys if key in headings}
        rows = [
            {"Firm": firm_title(seat, firm)} | _cells(firm, columns)
            for seat, firm in enumerate(firms)
        ]
        note = f"{note} {null_note(columns, reasons)}".strip()
        return Table.of(name, caption, rows, note, terminal=True)

    on_limit = summary.get("monopoly_on_limit") and len(firms) > 1
    tables = [
        table("scores", "Scores", _EARNINGS, summary.get("regret_basis") or ""),
        table("prices", "Prices and sales", _PRICES, _ON_LIMIT if on_limit else ""),
    ]
    if summary.get("owners"):
        tables.append(_owners(summary, headings, reasons))
    return tables


def _owners(summary: Entry, headings: Mapping[str, str], reasons: Mapping[str, str]) -> Table:
    columns = {key: headings[key] for key in ("revenue_loss", "regret", "profit")}
    rows = []
    for owner in summary["owners"]:
        firms = [summary["firms"][seat]["name"] or str(seat) for seat in owner["firms"]]
        labels = {"Owner": str(owner["name"]), "Firms": ", ".join(firms)}
        rows.append(labels | _cells(owner, columns))
    note = (
        "An owner's best response moves all its prices at once. Each firm's loss and regret are "
        f"its owner's. {null_note(columns, reasons)}"
    )
    return Table.of("owners", "Owners", rows, note.strip(), text_columns=2, terminal=True)


def _cells(entry: Entry, headings: Mapping[str, str]) -> dict[str, str]:
    return {heading: estimate(entry[key], SCORES[key].spec) for key, heading in headings.items()}


def _outcome(summary: Entry, money: str) -> str:
    """Say what happened, in a sentence for each main score that has a value."""
    sentences = []
    if distance := _spread(summary["firms"], "nash_distance"):
        sentences.append(f"On average, a firm's price was {distance} away from Nash.")
    if loss := _spread(summary["firms"], "revenue_loss"):
        best = f"the {money} that best responses would have earned"
        if summary.get("regret_basis"):
            best = f"the benchmark {money}"
        who = "An owner" if summary.get("owners") else "A firm"
        sentences.append(f"{who} lost {loss} of {best}.")
        if loss.startswith("-"):
            sentences.append("A negative loss means that it beat the benchmark.")
    surplus = summary.get("consumer_surplus_change")
    if surplus and surplus["mean"] is not None:
        sentences.append(
            f"Against Nash, consumer surplus changed by {estimate(surplus, '+.2%')} of spending."
        )
    if not sentences:
        sentences.append(f"No benchmark is known for this run, so read {money} and sales.")
    taken = summary.get("platform_revenue")
    if taken and taken["mean"]:
        sentences.append(f"The platform took {estimate(taken)} per period.")
    return " ".join(sentences)


def _spread(firms: Sequence[Entry], key: str) -> str:
    """The least and the greatest of the firms' means, as in ``1.2% to 3%``, or just one of them."""
    means = [firm[key]["mean"] for firm in firms if firm[key]["mean"] is not None]
    if not means:
        return ""
    least, greatest = (f"{rounded(round(100 * end, 4), 2)}%" for end in (min(means), max(means)))
    return least if least == greatest else f"{least} to {greatest}"


def _set_up(summary: Entry, scenario: Entry) -> list[str]:
    firms = summary["firms"]
    platform = scenario["platform"]
    mechanisms = dict.fromkeys(firm.get("mechanism", platform["mechanism"]) for firm in firms)
    used = ", ".join(filter(None, mechanisms)) or "none"
    if platform.get("objective") == "joint":
        used += ", pricing for its firms' joint profit"
    if "enforcement" in platform:
        used += ", with enforcement"
    values = "Values are means over markets ± their 95% interval."
    if summary["markets"] == 1:
        values = "One market gives no intervals."
    return [
        f"{market_in_words(scenario)} Mechanism: {used}. Markets: {summary['markets']:,}. "
        f"Periods: {summary['periods']:,}. Seed: {summary['seed']}. {values}",
        *advantages((firm.get("name") or f"Firm {seat}", firm) for seat, firm in enumerate(firms)),
    ]


def _events(firms: Sequence[Entry]) -> Table:
    rows = []
    for seat, firm in enumerate(firms):
        row = {"Firm": firm_title(seat, firm)}
        for name, count in firm["events"].items():
            row[name.replace("_", " ").capitalize()] = f"{count:,}"
        rows.append(row)
    return Table.of("events", "Special cases, summed over markets", rows, _EVENTS)
