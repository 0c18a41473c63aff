"""The leaderboard as a reader sees it: agents that start from nothing, and then the others."""

from collections.abc import Iterable, Sequence

from ...report.page import Entry, Table, estimate
from ...support.text import listed
from .ranking import METRICS, MONEY, MetricColumn

#: The metrics that are free of units, and not in the first table.
OTHER_METRICS = "nash_distance", "profit_gain"
_TIME = MetricColumn("time", "ns per decision", better=-1, factor=1e9, spec=",.0f")
_COLUMNS = {**METRICS, "seconds_per_decision": _TIME}
_SUPERLATIVES = {
    "relative_profit": ("highest mean profit", "% of Nash"),
    MONEY: ("highest mean profit", " a period"),
    "revenue_loss": ("lowest mean revenue loss", "%"),
}


def name(line: Entry) -> str:
    """The agent, marked * if it is clairvoyant, + if it is pre-trained and † for a caveat."""
    marks = {"*": line["clairvoyant"], "+": line["pretraining_periods"], "†": line.get("caveat")}
    return line["agent"] + "".join(mark for mark, applies in marks.items() if applies)


def from_nothing(line: Entry) -> bool:
    """Whether the agent was given neither the true demand nor any training."""
    return not (line["clairvoyant"] or line["pretraining_periods"])


def defined(standings: Sequence[Entry], keys: Iterable[str]) -> list[str]:
    """Those of the metrics that have a value for some agent."""
    return [
        key
        for key in keys
        if any(key in line and line[key]["mean"] is not None for line in standings)
    ]


def profit_metric(standings: Sequence[Entry]) -> str:
    """Profit relative to Nash, or profit in money where that is undefined."""
    return "relative_profit" if defined(standings, ["relative_profit"]) else MONEY


def headline_metrics(standings: Sequence[Entry]) -> list[str]:
    """The metrics of the first table."""
    return defined(standings, [profit_metric(standings), "revenue_loss", "consumer_surplus_change"])


def in_shown_order(standings: Sequence[Entry]) -> list[Entry]:
    """The lines, with the agents that start from nothing first."""
    return sorted(standings, key=lambda line: not from_nothing(line))


def cell(line: Entry, key: str) -> str:
    """The mean ± half its interval, without spaces, so that the leaderboard fits 80 columns."""
    column = _COLUMNS[key]

    def scaled(value: float | None) -> float | None:
        return None if value is None else column.factor * value

    ends = [scaled(end) for end in line[key]["ci95"]]
    if column.factor < 0:
        ends.reverse()
    text = estimate({"mean": scaled(line[key]["mean"]), "ci95": ends}, column.spec)
    return text.replace(" ± ", "±")


def cells(line: Entry, keys: Iterable[str]) -> dict[str, str]:
    """Some metrics' cells, by their headings."""
    return {_COLUMNS[key].heading: cell(line, key) for key in keys}


def who_leads(part: Entry, opening: str) -> str:
    """A sentence on who leads among the agents that start from nothing, if there are two.

    Args:
        part: The summary, or one of its horizons. Older results have no ``leaders``.
    """
    lines = {line["agent"]: line for line in part["leaderboard"] if from_nothing(line)}
    clauses = []
    for metric, leaders in part.get("leaders", {}).items():
        superlative, unit = _SUPERLATIVES[metric]
        names = [name(lines[agent]) for agent in leaders]
        if len(leaders) == 1:
            value = cell(lines[leaders[0]], metric)
            clauses.append(f"{names[0]} has the {superlative} ({value}{unit})")
        elif leaders:
            clauses.append(f"the {superlative} is a tie between {listed(names)}")
    if len(lines) < 2 or not clauses:
        return ""
    return f"{opening} the agents that start from nothing, {', and '.join(clauses)}."


def headline_tables(
    standings: Sequence[Entry], rank_by: str, stem: str, where: str, terminal: bool
) -> list[Table]:
    """The ranking of the agents that start from nothing, and where the others would come in it.

    Args:
        stem: Ends the tables' names.
        where: Says in their captions which part of the suite they cover.
    """
    ranked = [line for line in standings if from_nothing(line)]
    places = {line["agent"]: place for place, line in enumerate(ranked, start=1)}
    metrics = [*headline_metrics(standings), rank_by]
    ranked_rows: list[dict[str, str]] = []
    other_rows = []
    for line in standings:
        place = str(len(ranked_rows) + 1)
        ties = _as_ranges([places[other] for other in line["tied_with"] if other in places])
        scores = cells(line, metrics)
        if from_nothing(line):
            ranked_rows.append({"#": place, "Agent": name(line), "Ties": ties, **scores})
        elif ranked:
            other_rows.append({"Agent": name(line), "Would be #": place, "Ties": ties, **scores})
        else:
            other_rows.append({"Agent": name(line), **scores})

    def table(name: str, caption: str, rows: list[dict[str, str]], lines: list[Entry]) -> Table:
        note = f"Ranked by {METRICS[rank_by].noun}. {marks_explained(lines)}".strip()
        labels = 3 if ranked else 1
        return Table.of(name + stem, caption, rows, note, text_columns=labels, terminal=terminal)

    tables = []
    if ranked_rows:
        caption = f"Leaderboard{where}: agents that start from nothing"
        tables.append(table("leaderboard", caption, ranked_rows, ranked))
    if other_rows:
        caption = f"Set apart{where}: clairvoyant or pre-trained"
        others = [line for line in standings if not from_nothing(line)]
        tables.append(table("set_apart", caption, other_rows, others))
    return tables


def further_table(standings: Sequence[Entry], in_money: bool) -> Table:
    """The measures that the headline leaves out. Regret needs all markets to share one money."""
    wanted = [*OTHER_METRICS, "regret"] if in_money else [*OTHER_METRICS]
    keys = defined(standings, [*wanted, "seconds_per_decision"])
    rows = [{"Agent": name(line), **cells(line, keys)} for line in in_shown_order(standings)]
    note = "Compare times only within one tournament."
    if "profit_gain" in keys:
        note = f"Profit gain is 0 at Nash and 1 at joint monopoly. {note}"
    return Table.of("further_measures", "Further measures", rows, note)


def marks_explained(lines: Sequence[Entry]) -> str:
    """What the marks after these agents' names mean."""
    notes = []
    if any(line["clairvoyant"] for line in lines):
        notes.append("* Clairvoyant, that is, given the true demand.")
    for line in lines:
        if periods := line["pretraining_periods"]:
            notes.append(f"+ {line['agent']} had {periods:,} periods of pre-training.")
        if caveat := line.get("caveat"):
            notes.append(f"† {line['agent']}: {caveat.rstrip('.')}.")
    return " ".join(notes)


def _as_ranges(ranks: Sequence[int]) -> str:
    """Ascending ranks as ``2, 4-6``."""
    runs: list[list[int]] = []
    for rank in ranks:
        if runs and runs[-1][-1] == rank - 1:
            runs[-1].append(rank)
        else:
            runs.append([rank])
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
