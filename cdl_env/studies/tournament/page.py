"""The page of ``cdl tournament``."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ...report.page import UNDEFINED, Entry, Figure, Page, Section, Table
from ...report.results import Results
from .figures import heat_map_figure, ranking
from .game_page import choices
from .leaderboard import (
    OTHER_METRICS,
    cells,
    defined,
    further_table,
    headline_metrics,
    headline_tables,
    in_shown_order,
    marks_explained,
    name,
    profit_metric,
    who_leads,
)
from .ranking import DEFAULT_RANKING, METRICS

_SETTING_AXES = {
    "standard": "Setting: demand, number of firms, noise and costs",
    "duopoly": "Setting: demand, number of firms, noise and costs",
    "retail": "Setting: product and periods",
}


def build(results: Results) -> Page:
    """The leaderboard, the pairings, and the game of choosing an algorithm."""
    summary = results.summary
    horizons = {part["periods"]: part for part in summary.get("horizons", ())}
    bases = [f"In {setting}: {text}" for setting, text in summary.get("regret_basis", {}).items()]
    sections = []
    if summary["leaderboard"]:
        games = choices(horizons or {None: summary}, len(summary["leaderboard"]))
        sections += _rankings(summary, horizons)
        sections.append(Section("Pairings", _pairings(summary)))
        sections.append(Section("Choosing an algorithm", games))
        sections.append(Section("Settings", [*_by_setting(results), *bases]))
    if summary["forfeits"]:
        sections.append(Section("Forfeits", [_forfeits(summary["forfeits"])]))
    lead = _lead(summary, horizons, bases)
    return Page(f"Tournament on {summary['suite']}", lead, sections, results.warnings)


def _lead(summary: Entry, horizons: Mapping[int, Entry], bases: Sequence[str]) -> list[str]:
    if horizons:
        lead = [who_leads(part, f"Over {each:,} periods, of") for each, part in horizons.items()]
    else:
        lead = [who_leads(summary, "Of")]
    lead.append(_method(summary, list(horizons) or [summary["periods"]]))
    if len(bases) > 1:
        lead.append("The report's section on settings says where revenue loss is only a bound.")
    else:
        lead += bases
    if not summary["leaderboard"]:
        lead.append("Every agent forfeited.")
    return [paragraph for paragraph in lead if paragraph]


def _method(summary: Entry, horizons: Sequence[int]) -> str:
    periods = " and ".join(f"{each:,}" for each in horizons)
    text = (
        f"Settings: {len(summary['settings'])}. Markets in each: {summary['markets']:,}. "
        f"Periods: {periods}. Seed: {summary['seed']}. Values are means over all opponents, itself "
        "included. ± is half of a 95% interval, and Ties lists the ranks that a paired comparison "
        "cannot tell from the row's. Profit also rewards keeping rivals' prices high. Revenue loss "
        "is the profit missed against the best answer to the rivals' prices."
    )
    if defined(summary["leaderboard"], ["consumer_surplus_change"]):
        text += (
            " Customers pay is the surplus that they lose against Nash, as a share of their "
            "spending there."
        )
    return text


def _rankings(summary: Entry, horizons: Mapping[int, Entry]) -> list[Section]:
    """The leaderboard at each horizon, if there are several, and over the whole suite."""
    rank_by = summary.get("rank_by", DEFAULT_RANKING)
    sections = []
    for periods, part in horizons.items():
        blocks = _headline(part["leaderboard"], rank_by, f"_{periods}", f" at {periods:,} periods")
        sections.append(Section(f"{periods:,} periods", blocks))

    standings = summary["leaderboard"]
    further = further_table(standings, in_money=len(summary["settings"]) == 1)
    if horizons:
        tables = headline_tables(standings, rank_by, "", " over all horizons", terminal=False)
        return [*sections, Section("All horizons", [*tables, further])]
    return [Section("Leaderboard", [*_headline(standings, rank_by, "", ""), further])]


def _headline(
    standings: Sequence[Entry], rank_by: str, stem: str, where: str
) -> list[Table | Figure]:
    blocks: list[Table | Figure] = [*headline_tables(standings, rank_by, stem, where, True)]
    metrics = [rank_by, *defined(standings, [profit_metric(standings), "revenue_loss"])]
    size = (5.6, 1.5 + 0.26 * len(standings))
    for key in dict.fromkeys(metrics):
        caption = f"{METRICS[key].heading}{where}, with 95% intervals. {marks_explained(standings)}"
        blocks.append(Figure(key + stem, caption.strip(), partial(ranking, standings, key), size))
    return blocks


def _pairings(summary: Entry) -> list[Table | Figure]:
    lines = in_shown_order(summary["leaderboard"])
    agents = [line["agent"] for line in lines]
    names = [name(line) for line in lines]
    met = {(pairing["agent"], pairing["opponent"]): pairing for pairing in summary["pairings"]}
    keys = headline_metrics(lines)

    blocks: list[Table | Figure] = []
    for key in keys:
        heading = METRICS[key].heading
        blocks.append(
            heat_map_figure(
                stem=f"pairings_{key}",
                caption=f"{heading}, for the row's agent when all its rivals use the column's.",
                values=np.array([[met[a, b][key]["mean"] for b in agents] for a in agents], float),
                rows=names,
                columns=names,
                key=key,
                across="Opponent",
            )
        )
    keys += defined(lines, OTHER_METRICS)
    rows = [
        {"Agent": name(line), **cells(met[line["agent"], line["agent"]], keys)} for line in lines
    ]
    return [*blocks, Table.of("self_play", "Self-play: every firm uses the same agent", rows)]


def _by_setting(results: Results) -> list[Figure]:
    summary = results.summary
    pairings = results.tables["pairings"]
    agents = pairings["agent"].to_numpy()
    lines = in_shown_order(summary["leaderboard"])
    family, _, _ = summary["suite"].partition("-v")
    metrics = {"settings": profit_metric(lines), "settings_revenue_loss": "revenue_loss"}

    figures = []
    for stem, key in metrics.items():
        values = pairings[key].to_numpy()
        by_agent = np.array([values[agents == line["agent"]] for line in lines])
        means = by_agent.reshape(len(lines), len(summary["settings"]), -1).mean(axis=2)
        if np.isnan(means).all():
            continue
        figures.append(
            heat_map_figure(
                stem=stem,
                caption=f"{METRICS[key].heading}, in each setting, over all opponents.",
                values=means,
                rows=[name(line) for line in lines],
                columns=summary["settings"],
                key=key,
                across=_SETTING_AXES.get(family, "Setting"),
            )
        )
    return figures


def _forfeits(forfeits: Sequence[Entry]) -> Table:
    return Table(
        name="forfeits",
        caption="Forfeits",
        columns=["Agent", "Setting", "Reason"],
        rows=[[each["agent"], each["setting"] or UNDEFINED, each["reason"]] for each in forfeits],
        note="No pairing with these agents counts.",
        text_columns=3,
        terminal=True,
    )
