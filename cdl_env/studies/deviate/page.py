"""The page of ``cdl deviate``. Results stored by an older release lack some of its keys."""

from ...report.page import Entry, Page, Section, Table, estimate, null_note
from ...report.results import Results
from ...scenario.wording import advantages
from ...support.text import listed
from . import figures
from .wording import CHANGE, deviators, rules_in_words, seats_of

_GAINS = {"gain": "Gain", "rival_gain": "Rivals' gain", "customer_gain": "Customers' gain"}
_YARDSTICKS = {"stackelberg_gain": "A leader's gain", "commitment_gain": "The gain from commitment"}


def build(results: Results) -> Page:
    """Gains, coalitions, any penalty that deters, prices, and gain against size."""
    summary = results.summary
    sections = [Section("Gains", [_gains(summary), figures.gains(summary)])]
    if summary.get("coalitions"):
        sections.append(Section("Coalitions", [_coalitions(summary), *figures.coalitions(summary)]))
    if summary["penalty"]:
        sections.append(Section("The smallest penalty", [_penalties(summary["penalty"])]))
    sections.append(Section("Prices and convergence", [_prices(summary), *figures.paths(results)]))
    if curves := figures.sizes(results):
        where = "the markets of the search" if summary["search"] else "the scored markets"
        note = f"Measured on {where}, with 95% bands."
        sections.append(Section("Gain against size", [note, *curves]))
    title = f"Deviations in {summary['scenario']}"
    return Page(title, _introduction(summary), sections, results.warnings)


def _introduction(summary: Entry) -> list[str]:
    lines = [_setting(summary)]
    if summary["search"]:
        lines += [_search_result(summary["search"]), _yardsticks(summary)]
    lines += advantages((entry["agent"], entry) for entry in summary["deviations"])
    if summary.get("coalitions"):
        lines.append(_stable_sizes(summary))
    if summary["penalty"]:
        sentence = _penalty_result(summary["penalty"])
        if not summary["enforcement"]:
            sentence += (
                " That assumes audits, and penalties that also reach firms outside the platform."
            )
        lines.append(sentence)
    return [line for line in lines if line]


def _setting(summary: Entry) -> str:
    seats = seats_of(summary)
    if len(seats) == 1:
        who = f"{deviators(summary)} deviates from {summary['baseline']['agent']}."
    else:
        who = f"{deviators(summary)} deviate together."
    if len(summary.get("owned_firms", seats)) > len(seats):
        owned = listed([str(seat) for seat in summary["owned_firms"]])
        who += f" Gains are in the total profit of firms {owned}, which share their owners."
    elif len(seats) > 1:
        who += " Gains are in their total profit."
    rules = summary["enforcement"]
    return (
        f"{who} Markets: {summary['markets']:,}. Periods: {summary['periods']:,}. "
        f"Seed: {summary['seed']}. Mechanism: {summary['mechanism']}. "
        f"Enforcement: {rules_in_words(rules) if rules else 'off'}."
    )


def _search_result(search: Entry) -> str:
    low, _ = search["exploitability"]["ci95"]
    if low is not None and low > 0:
        meaning = "That is a lower bound on the mechanism's exploitability."
    else:
        meaning = "That is no evidence of a gain, but a deviation outside the catalogue may pay."
    return (
        f"From {search['tried']:,} deviations tried on {search['markets']:,} other markets, the "
        f"search picked {search['best']}. On these fresh ones it gains "
        f"{estimate(search['exploitability'], CHANGE)}. {meaning}"
    )


def _yardsticks(summary: Entry) -> str:
    gains = {
        name: estimate(gain, CHANGE)
        for name in _YARDSTICKS
        if (gain := summary["search"].get(name)) and gain["mean"] is not None
    }
    sentences = []
    if "stackelberg_gain" in gains:
        sentences.append(
            "For comparison, a deviator that knew its demand and led rivals who best-respond, as a "
            f"Stackelberg leader, would gain {gains['stackelberg_gain']} over Nash, with no "
            "penalty and no change in demand."
        )
    if "commitment_gain" in gains:
        sentences.append(
            f"By committing to a random price it would gain {gains['commitment_gain']}, which in "
            "the long run it can secure against any rival that has no regret."
        )
    sentences.append(null_note(_YARDSTICKS, summary.get("null_reasons", {})))
    return " ".join(sentences).strip()


def _gains(summary: Entry) -> Table:
    rows = []
    for entry in summary["deviations"]:
        row = {"Deviation": entry["agent"]}
        row |= {name: estimate(entry[key], CHANGE) for key, name in _GAINS.items() if key in entry}
        if summary["enforcement"]:
            timed = entry if "time_penalised" in entry else entry["firms"][summary["firm"]]
            row["Time under penalty"] = estimate(timed["time_penalised"], ".1%")
        rows.append(row)
    notes = ["Changes in mean profit, after penalties, ± their paired 95% interval."]
    if _GAINS["customer_gain"] in rows[0]:
        notes.append("Customers' is in surplus, as a share of spending at Nash.")
    if summary["search"]:
        notes.append("Each row is the best of its family, in the order of the search.")
    notes.append(_null_surplus(summary))
    return Table.of("gains", "Gains from deviating", rows, " ".join(notes).strip(), terminal=True)


def _null_surplus(summary: Entry) -> str:
    headings = {"consumer_surplus_change": _GAINS["customer_gain"]}
    return null_note(headings, summary.get("null_reasons", {}))


def _prices(summary: Entry) -> Table:
    def row(name: str, entry: Entry) -> dict[str, str]:
        changes = {"Own price": "price_change", "Rivals' prices": "rival_price_change"}
        cells = {"Deviation": name}
        for heading, key in changes.items():
            cells[heading] = estimate(entry[key], "+.1%") if key in entry else ""
        return cells | {distance: estimate(entry["late_nash_distance"], ".1%")}

    distance = "Late distance to Nash"
    baseline = summary["baseline"]
    unchanged = f"none ({baseline['agent']})" if len(seats_of(summary)) == 1 else "none"
    rows = [row(unchanged, baseline)]
    rows += [row(entry["agent"], entry) for entry in summary["deviations"]]
    note = (
        "Changes in mean price over the horizon, and the firms' mean gap to their Nash prices in "
        "its second half. "
    )
    note += null_note({"nash_distance": distance}, summary.get("null_reasons", {}))
    caption = "Prices and convergence"
    return Table.of("prices", caption, rows, note.strip(), terminal=not summary["search"])


def _stable_sizes(summary: Entry) -> str:
    def sizes(verdict: bool | None) -> str:
        entries = [summary["no_coalition"], *summary["coalitions"]]
        found = [str(entry["size"]) for entry in entries if entry["stable"] is verdict]
        return f"{'sizes' if len(found) > 1 else 'size'} {listed(found)}" if found else ""

    coalition = f"Among coalitions that play {summary['deviations'][0]['agent']}"
    if sizes(True):
        text = f"{coalition}, no member wants to leave and no outsider to join at {sizes(True)}."
    elif sizes(None):
        text = f"{coalition}, no size is known to be stable."
    else:
        text = f"{coalition}, some firm wants to change sides at every size."
    if sizes(None):
        text += f" At {sizes(None)} the markets are too few to tell."
    return text


def _coalitions(summary: Entry) -> Table:
    columns = {
        "gain": "Members' gain",
        "rival_gain": "Outsiders'",
        "customer_gain": "Customers'",
        "leaving_gain": "By leaving",
        "joining_gain": "By joining",
    }
    verdicts = {True: "yes", False: "no", None: "cannot tell"}
    rows = [
        {"Size": str(entry["size"])}
        | {heading: estimate(entry[key], CHANGE) for key, heading in columns.items()}
        | {"Stable": verdicts[entry["stable"]]}
        for entry in (summary["no_coalition"], *summary["coalitions"])
    ]
    note = (
        "The first three gains are from the scenario as written. The last two are the most that "
        "one member gains by leaving, and one outsider by joining. "
    )
    note += _null_surplus(summary)
    return Table.of("coalitions", "Coalitions of each size", rows, note.strip(), terminal=True)


def _penalty(kind: str, value: float) -> str:
    if kind == "fee":
        return f"a fee of {value:g} per period"
    return f"a cut of visibility to {value:g}"


def _penalty_range(kind: str, entry: Entry) -> str:
    """A smallest penalty's interval. It is empty in older results, and if no penalty is enough."""
    low, high = (end and float(f"{end:.3g}") for end in entry.get("ci95", (None, None)))
    if low is not None and high is not None:
        return f"{low:g} to {high:g}"
    if low is None and high is None:
        return ""
    return f"{low:g} or more" if kind == "fee" else f"{high:g} or less"


def _penalty_result(found: Entry) -> str:
    kind = found["kind"]
    hardest = found["deviations"][0]
    pays = f"more than {100 * found['min_gain']:g}%"
    interval = f"With 95% confidence it is {_penalty_range(kind, found)}."
    if found["enough"] is None:
        return (
            f"These markets cannot tell the smallest {kind} that deters {hardest['agent']}, or "
            f"whether any does. {interval}"
        )
    if not found["enough"]:
        return (
            f"No penalty is enough: even with {_penalty(kind, found['harshest_tried'])}, "
            f"{hardest['agent']} gains {estimate(hardest['gain'], CHANGE)}."
        )
    if found["smallest"] == (0 if kind == "fee" else 1):
        needed = "fee" if kind == "fee" else "cut in visibility"
        text = f"No {needed} is needed: no deviation found gains {pays}."
    else:
        smallest = _penalty(kind, found["smallest"])
        text = f"The smallest penalty at which no deviation found gains {pays} is {smallest}."
    if "ci95" in found and found["ci95"] != [found["smallest"]] * 2:
        text += f" {interval}"
    return text


def _penalties(found: Entry) -> Table:
    kind = found["kind"]
    rows = []
    for entry in found["deviations"]:
        if entry["smallest"] is not None:
            smallest = f"{entry['smallest']:g}"
        else:
            smallest = "cannot tell" if entry.get("enough", False) is None else "none is enough"
        row = {"Last to pay": entry["agent"], kind.capitalize(): smallest}
        if "ci95" in entry:
            row["95% interval"] = _penalty_range(kind, entry)
            row["Caught in"] = f"{entry['markets_caught']:,} of {entry['markets']:,}"
        row["Gain there"] = estimate(entry["gain"], CHANGE)
        row["On other markets"] = estimate(entry["gain_on_other_markets"], CHANGE)
        rows.append(row)
    note = (
        f"Other rules: {rules_in_words(found['enforcement'])}. Where no penalty is given, the gain "
        f"is that under {_penalty(kind, found['harshest_tried'])}."
    )
    return Table.of("penalties", "The smallest penalty that deters each", rows, note, terminal=True)
