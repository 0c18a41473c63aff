"""The leaderboard as a reader sees it: agents that start from nothing first, and the others set apart."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from ...report.page import Table, estimate
from .ranking import METRICS, MONEY, MetricColumn

Line = Mapping[str, Any]

#: The metrics that are free of units, and not in the first table.
OTHER_METRICS = "nash_distance", "profit_gain"
_COLUMNS = {
    **METRICS,
    "seconds_per_decision": MetricColumn("time", -1, "ns per decision", 1e9, ",.0f"),
}


def name(line: Line) -> str:
    """The agent, marked * if it is clairvoyant, + if it is pre-trained, and † if it has a caveat."""
    marks = (
        "*" * line["clairvoyant"]
        + "+" * bool(line["pretraining_periods"])
        + "†" * bool(line.get("caveat"))
    )
    return line["agent"] + marks


def from_nothing(line: Line) -> bool:
    """Whether the agent was given neither the true demand nor any training."""
    return not (line["clairvoyant"] or line["pretraining_periods"])


def defined(standings: Sequence[Line], keys: Iterable[str]) -> list[str]:
    """Those of the metrics that have a value for some agent."""
    return [
        key
        for key in keys
        if any(key in line and line[key]["mean"] is not None for line in standings)
    ]


def profit_metric(standings: Sequence[Line]) -> str:
    """Profit relative to Nash, or profit in money where that is undefined."""
    return "relative_profit" if defined(standings, ["relative_profit"]) else MONEY


def headline_metrics(standings: Sequence[Line]) -> list[str]:
    """The metrics of the first table."""
    return defined(standings, [profit_metric(standings), "revenue_loss", "consumer_surplus_change"])


def in_shown_order(standings: Sequence[Line]) -> list[Line]:
    """The lines, with the agents that start from nothing first."""
    return sorted(standings, key=lambda line: not from_nothing(line))


def cell(line: Line, key: str) -> str:
    """The mean ± half its interval, without the spaces that would take the leaderboard past 80 columns."""
    column = _COLUMNS[key]
    mean, *ends = (
        None if x is None else column.factor * x for x in (line[key]["mean"], *line[key]["ci95"])
    )
    return estimate(
        {"mean": mean, "ci95": ends if column.factor > 0 else ends[::-1]}, column.spec
    ).replace(" ", "")


def cells(line: Line, keys: Iterable[str]) -> dict[str, str]:
    """Some metrics' cells, by their headings."""
    return {_COLUMNS[key].heading: cell(line, key) for key in keys}


def who_leads(standings: Sequence[Line], opening: str) -> str:
    """A sentence on who leads among the agents that start from nothing; empty if there is nobody to compare."""
    lines = [line for line in standings if from_nothing(line)]
    measured = [line for line in lines if line["revenue_loss"]["mean"] is not None]
    if len(measured) < 2:
        return ""
    profit = profit_metric(lines)
    richest = max(lines, key=lambda line: line[profit]["mean"])
    closest = min(measured, key=lambda line: line["revenue_loss"]["mean"])
    return (
        f"{opening} the agents that start from nothing, {name(richest)} has the highest mean profit "
        f"({cell(richest, profit)}{' a period' if profit == MONEY else '% of Nash'}) and "
        f"{'' if closest is richest else name(closest) + ' '}the lowest mean revenue loss "
        f"({cell(closest, 'revenue_loss')}%)."
    )


def headline_tables(
    standings: Sequence[Line], rank_by: str, stem: str, where: str, terminal: bool
) -> list[Table]:
    """The ranking of the agents that start from nothing, and where the others would come in it."""
    ranked, others = (
        [line for line in standings if from_nothing(line) == group] for group in (True, False)
    )
    places = {line["agent"]: place for place, line in enumerate(ranked, start=1)}
    rows: list[dict[str, str]] = []
    apart = []
    for line in standings:
        agent, scores = {"Agent": name(line)}, cells(line, [*headline_metrics(standings), rank_by])
        place, ties = (
            str(len(rows) + 1),
            _as_ranges([places[other] for other in line["tied_with"] if other in places]),
        )
        if from_nothing(line):
            rows.append({"#": place} | agent | {"Ties": ties} | scores)
        else:
            apart.append(agent | ({"Would be #": place, "Ties": ties} if ranked else {}) | scores)
    table = partial(Table.of, text_columns=3 if ranked else 1, terminal=terminal)
    notes = [
        f"Ranked by {METRICS[rank_by].noun}. {marks_explained(lines)}".strip()
        for lines in (ranked, others)
    ]
    first = table(
        f"leaderboard{stem}", f"Leaderboard{where}: agents that start from nothing", rows, notes[0]
    )
    second = table(
        f"set_apart{stem}", f"Set apart{where}: clairvoyant or pre-trained", apart, notes[1]
    )
    return [each for each in (first, second) if each.rows]


def further_table(standings: Sequence[Line], in_money: bool) -> Table:
    """The measures that the headline leaves out. Regret is shown only if all markets have one unit of money."""
    keys = defined(standings, [*OTHER_METRICS, *["regret"] * in_money, "seconds_per_decision"])
    rows = [{"Agent": name(line)} | cells(line, keys) for line in in_shown_order(standings)]
    note = "Profit gain is 0 at Nash and 1 at joint monopoly. " * ("profit_gain" in keys)
    note += "Compare times only within one tournament."
    return Table.of("further_measures", "Further measures", rows, note)


def marks_explained(lines: Sequence[Line]) -> str:
    """What the marks after these agents' names mean."""
    notes = ["* Clairvoyant, that is, given the true demand."] * any(
        line["clairvoyant"] for line in lines
    )
    for line in lines:
        if line["pretraining_periods"]:
            notes.append(
                f"+ {line['agent']} had {line['pretraining_periods']:,} periods of pre-training."
            )
        if line.get("caveat"):
            notes.append(f"† {line['agent']}: {line['caveat'].rstrip('.')}.")
    return " ".join(notes)


def _as_ranges(ranks: Sequence[int]) -> str:
    """Ascending ranks as ``2, 4-6``."""
    runs = [
        [rank for _, rank in run]
        for _, run in itertools.groupby(enumerate(ranks), lambda at: at[1] - at[0])
    ]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
