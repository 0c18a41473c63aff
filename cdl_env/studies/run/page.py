"""The page of ``cdl run``. Results stored by an older release have fewer metrics, and it shows those."""

from collections.abc import Sequence

from ...diagnostics.scores import USUAL_REASONS
from ...report.metrics import COLUMNS
from ...report.page import Entry, Page, Section, Table, estimate, null_note
from ...report.results import Results
from ...scenario.wording import advantages, firm_title, has_costs, market_in_words, moves, rounded
from .figures import figures

_SCORES = ("revenue_loss", "regret", "revenue_difference", "profit", "profit_gain", "penalty")
_PRICES = (
    "final_base_price",
    "mean_price",
    "nash_price",
    "monopoly_price",
    "nash_distance",
    "units",
)
_EVENTS = (
    "A bad slope is a report in which demand does not fall with the firm's price. That and the two counts of "
    "equilibria in the reported game are in stages."
)


def build(results: Results) -> Page:
    """Build the page: a summary in words, tables of scores and prices, and their plots over time."""
    summary, scenario = results.summary, results.settings["scenario"]
    firms, money = summary["firms"], "profit" if has_costs(scenario) else "revenue"
    titles = [firm_title(seat, firm) for seat, firm in enumerate(firms)]
    seasonal = moves(scenario) or "stock" in scenario["market"]
    settles = not seasonal and firms[0]["nash_price"]["mean"] is not None
    hidden = {"mean_price" if settles else "final_base_price"}
    hidden |= set() if any(firm["penalty"]["mean"] for firm in firms) else {"penalty"}
    hidden |= {"profit_gain"} if len(firms) == 1 else set()
    shown = [key for key in (*_SCORES, *_PRICES) if key in firms[0] and key not in hidden]
    headings = {key: COLUMNS[key].heading.format(Money=money.capitalize()) for key in shown}
    headings["final_base_price"] = COLUMNS[
        "final_price"
    ].heading  # a run shows only this final price
    missing = {key for key in shown if any(firm[key]["mean"] is None for firm in firms)}
    reasons = summary.get("null_reasons") or {
        key: USUAL_REASONS[key] for key in missing & USUAL_REASONS.keys()
    }

    def table(name: str, caption: str, keys: Sequence[str], note: str) -> Table:
        columns = {key: headings[key] for key in keys if key in shown}
        rows = [
            [title, *(estimate(firm[key], COLUMNS[key].spec) for key in columns)]
            for title, firm in zip(titles, firms, strict=True)
        ]
        note = f"{note} {null_note(columns, reasons)}".strip()
        return Table(name, caption, ["Firm", *columns.values()], rows, note, terminal=True)

    held = summary.get("monopoly_on_limit") and len(firms) > 1
    limit = "A monopoly price is held down by max_price in some or all markets, so profit gain depends on that limit."
    tables = [
        table("scores", "Scores", _SCORES, summary.get("regret_basis") or ""),
        table("prices", "Prices and sales", _PRICES, limit if held else ""),
    ]
    terms = " ".join(f"{headings[key]}: {COLUMNS[key].meaning}." for key in shown)
    sections = [
        Section("Results", [*tables, terms]),
        Section("Over time", list(figures(results, headings, seasonal))),
    ]
    if any(count for firm in firms for count in firm["events"].values()):
        sections.append(Section("The platform", [_events(titles, firms)]))
    return Page(
        f"Run of {summary['scenario']}",
        [_outcome(summary, money), *_set_up(summary, scenario)],
        sections,
    )


def _outcome(summary: Entry, money: str) -> str:
    """Say what happened, in a sentence for each main score that has a value."""

    def spread(key: str) -> str:
        means = sorted(
            firm[key]["mean"] for firm in summary["firms"] if firm[key]["mean"] is not None
        )
        return " to ".join(
            dict.fromkeys(f"{rounded(round(100 * end, 4), 2)}%" for end in means[:1] + means[-1:])
        )

    sentences = []
    if distance := spread("nash_distance"):
        sentences.append(f"On average, a firm's price was {distance} away from Nash.")
    if loss := spread("revenue_loss"):
        best = f"the {money} that best responses would have earned"
        sentences.append(
            f"A firm lost {loss} of {f'the benchmark {money}' if summary.get('regret_basis') else best}."
        )
        sentences += ["A negative loss means that it beat the benchmark."] * loss.startswith("-")
    if (surplus := summary.get("consumer_surplus_change")) and surplus["mean"] is not None:
        sentences.append(
            f"Against Nash, consumer surplus changed by {estimate(surplus, '+.2%')} of spending."
        )
    return " ".join(sentences) or f"No benchmark is known for this run, so read {money} and sales."


def _set_up(summary: Entry, scenario: Entry) -> list[str]:
    firms = summary["firms"]
    mechanisms = dict.fromkeys(
        firm.get("mechanism", scenario["platform"]["mechanism"]) for firm in firms
    )
    used = ", ".join(filter(None, mechanisms)) or "none"
    enforced = ", with enforcement" if "enforcement" in scenario["platform"] else ""
    values = "Values are means over markets ± their 95% interval."
    return [
        f"{market_in_words(scenario)} Mechanism: {used}{enforced}. Markets: {summary['markets']:,}. "
        f"Periods: {summary['periods']:,}. Seed: {summary['seed']}. "
        + (values if summary["markets"] > 1 else "One market gives no intervals."),
        *advantages((firm.get("name") or f"Firm {seat}", firm) for seat, firm in enumerate(firms)),
    ]


def _events(titles: Sequence[str], firms: Sequence[Entry]) -> Table:
    rows = [
        {"Firm": title}
        | {
            name.replace("_", " ").capitalize(): f"{count:,}"
            for name, count in firm["events"].items()
        }
        for title, firm in zip(titles, firms, strict=True)
    ]
    return Table.of("events", "Special cases, summed over markets", rows, _EVENTS)
