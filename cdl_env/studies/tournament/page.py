"""The page of ``cdl tournament``."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...report.page import UNDEFINED, Figure, Page, Section, Table, estimate, number
from ...report.results import Results
from .figures import heat_map_figure, ranking
from .leaderboard import (
    OTHER_METRICS,
    Line,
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
from .ranking import DEFAULT_RANKING, METRICS, MONEY

_MOST_EQUILIBRIA = 12
_SETTING_AXES = dict.fromkeys(
    ["standard", "duopoly"], "Setting: demand, number of firms, noise and costs"
)
_SETTING_AXES["retail"] = "Setting: product and periods"


def build(results: Results) -> Page:
    """The leaderboard, the pairings, and the game of choosing an algorithm."""
    summary, standings = results.summary, results.summary["leaderboard"]
    horizons = {part["periods"]: part for part in summary.get("horizons", ())}
    lead = [
        who_leads(part["leaderboard"], f"Over {periods:,} periods, of")
        for periods, part in horizons.items()
    ]
    lead = [
        *(lead or [who_leads(standings, "Of")]),
        _method(summary, list(horizons) or [summary["periods"]]),
    ]
    bases = [f"In {setting}: {text}" for setting, text in summary.get("regret_basis", {}).items()]
    lead += (
        bases
        if len(bases) < 2
        else ["The report's section on settings says where revenue loss is only a bound."]
    )
    sections = []
    if standings:
        rank_by = summary.get("rank_by", DEFAULT_RANKING)
        for periods, part in horizons.items():
            parts = _ranking_parts(
                part["leaderboard"], rank_by, f"_{periods}", f" at {periods:,} periods", True
            )
            sections.append(Section(f"{periods:,} periods", parts))
        parts = _ranking_parts(
            standings, rank_by, "", " over all horizons" * bool(horizons), not horizons
        )
        parts.append(further_table(standings, in_money=len(summary["settings"]) == 1))
        sections.append(Section("All horizons" if horizons else "Leaderboard", parts))
        sections.append(Section("Pairings", _pairings(summary)))
        sections.append(
            Section("Choosing an algorithm", _choices(horizons or {None: summary}, len(standings)))
        )
        sections.append(Section("Settings", [*_by_setting(results), *bases]))
    else:
        lead.append("Every agent forfeited.")
    if summary["forfeits"]:
        rows = [
            [lost["agent"], lost["setting"] or UNDEFINED, lost["reason"]]
            for lost in summary["forfeits"]
        ]
        note = "No pairing with these agents counts."
        forfeits = Table(
            "forfeits", "Forfeits", ["Agent", "Setting", "Reason"], rows, note, 3, terminal=True
        )
        sections.append(Section("Forfeits", [forfeits]))
    return Page(
        f"Tournament on {summary['suite']}", list(filter(None, lead)), sections, results.warnings
    )


def _method(summary: Line, horizons: Sequence[int]) -> str:
    customers = bool(defined(summary["leaderboard"], ["consumer_surplus_change"]))
    return (
        f"Settings: {len(summary['settings'])}. Markets in each: {summary['markets']:,}. "
        f"Periods: {' and '.join(f'{periods:,}' for periods in horizons)}. Seed: {summary['seed']}. Values are means "
        "over all opponents, itself included. ± is half of a 95% bootstrap interval, and Ties lists the ranks that a "
        "paired comparison cannot tell from the row's. Profit also rewards keeping rivals' prices high. Revenue loss "
        "is the profit missed against the best answer to the rivals' prices."
        + " Customers pay is the surplus that they lose against Nash, as a share of their spending there."
        * customers
    )


def _ranking_parts(
    standings: Sequence[Line], rank_by: str, stem: str, where: str, headline: bool
) -> list[Table | Figure]:
    figures = [
        Figure(
            f"{key}{stem}",
            f"{METRICS[key].heading}{where}, with 95% intervals. {marks_explained(standings)}".strip(),
            partial(ranking, standings, key),
            (5.6, 1.5 + 0.26 * len(standings)),
        )
        for key in dict.fromkeys(
            [rank_by, *defined(standings, [profit_metric(standings), "revenue_loss"])]
        )
        if headline
    ]
    return [*headline_tables(standings, rank_by, stem, where, headline), *figures]


def _pairings(summary: Line) -> list[Table | Figure]:
    lines, keys = in_shown_order(summary["leaderboard"]), headline_metrics(summary["leaderboard"])
    agents, names = [line["agent"] for line in lines], list(map(name, lines))
    met = {(pairing["agent"], pairing["opponent"]): pairing for pairing in summary["pairings"]}
    figures = []
    for key in keys:
        means = np.array([[met[a, b][key]["mean"] for b in agents] for a in agents], float)
        caption = (
            f"{METRICS[key].heading}, for the row's agent when all its rivals use the column's."
        )
        figures.append(
            heat_map_figure(f"pairings_{key}", caption, means, names, names, key, "Opponent")
        )
    keys += defined(lines, OTHER_METRICS)
    rows = [
        {"Agent": shown} | cells(met[a, a], keys) for a, shown in zip(agents, names, strict=True)
    ]
    return [*figures, Table.of("self_play", "Self-play: every firm uses the same agent", rows)]


def _by_setting(results: Results) -> list[Figure]:
    summary, rows = results.summary, results.tables["pairings"]
    settings, lines = summary["settings"], in_shown_order(summary["leaderboard"])
    across, figures = _SETTING_AXES.get(summary["suite"].partition("-v")[0], "Setting"), []
    for stem, key in (
        ("settings", profit_metric(lines)),
        ("settings_revenue_loss", "revenue_loss"),
    ):
        own = np.array(
            [rows[key].to_numpy()[rows["agent"].to_numpy() == line["agent"]] for line in lines]
        )
        means = own.reshape(len(lines), len(settings), -1).mean(axis=2)
        caption = f"{METRICS[key].heading}, in each setting, over all opponents."
        if not np.isnan(means).all():
            figures.append(
                heat_map_figure(stem, caption, means, list(map(name, lines)), settings, key, across)
            )
    return figures


def _choices(horizons: dict[Any, Line], agents: int) -> list[str | Table]:
    """The games at each horizon, or under the key ``None`` for a suite that has one."""
    rows, switches = [], []
    unit = next(iter(horizons.values()))["games"][0].get("payoff", "relative_profit")
    notes = ["The last column is the share of bootstrap resamples in which it is an equilibrium."]
    for periods, part in horizons.items():
        stem, where = (f"_{periods}", f", over {periods:,} periods") if periods else ("", "")
        for game in part["games"]:
            firms, found = game["firms"], game["equilibria"]
            label = [f"{periods:,}", str(firms)] if periods else [str(firms)]
            none = [*label, "none found" if firms == 2 else "none with one agent for all", "", ""]
            rows += [[*label, *_equilibrium(each, unit)] for each in found[:_MOST_EQUILIBRIA]] or [
                none
            ]
            if len(found) > _MOST_EQUILIBRIA:
                notes.append(
                    f"With {firms} firms{where} there are {len(found)}; summary.json and --json list all."
                )
            if firms > 2:
                notes.append(
                    "With more than two firms, only those in which all use one agent are sought."
                )
            elif game["largest_mixture"] < agents:
                notes.append(
                    f"Mixtures of more than {game['largest_mixture']} agents were not sought{where}."
                )
            if game["best_replies"]:
                switches.append(_switches(game, unit, stem, where))
    columns = [
        *["Periods"] * (None not in horizons),
        "Firms",
        "Choice",
        METRICS[unit].heading,
        "Holds in",
    ]
    caption, note = (
        "Equilibria of the game of choosing an algorithm",
        " ".join(dict.fromkeys(notes)),
    )
    return [
        "Each firm chooses an agent before it knows its market or its seat, and earns that agent's profit "
        f"{'per period' if unit == MONEY else 'relative to Nash'}. In an equilibrium no firm gains by choosing "
        "another from this field.",
        Table(
            "equilibria", caption, columns, rows, note, len(columns) - 2, terminal=None in horizons
        ),
        *switches,
    ]


def _switches(game: Line, unit: str, stem: str, where: str) -> Table:
    spec, gain = (
        ("+.3g", "Its gain per period")
        if unit == MONEY
        else ("+.2%", "Its gain, as a share of Nash profit")
    )
    rows = [
        [reply["opponent"], reply["best_reply"], estimate(reply["gain"], spec)]
        for reply in game["best_replies"]
    ]
    columns = ["All firms use", "Best switch", gain]
    caption = f"What one of {game['firms']} firms gains by switching alone{where}"
    return Table(f"switches_{game['firms']}{stem}", caption, columns, rows, text_columns=2)


def _equilibrium(found: Line, unit: str) -> list[str]:
    agents, profits, column = found["agents"], found[unit], METRICS[unit]
    if found["kind"] == "mixed":
        parts = (
            f"{agent} {chance:.1%}"
            for agent, chance in zip(agents, found["probabilities"], strict=True)
        )
        choice, profits = f"each draws {', '.join(parts)}", profits[:1]
    else:
        choice = (
            f"all use {agents[0]}" if found["kind"] == "symmetric" else " against ".join(agents)
        )
    earned = ", ".join(format(column.factor * profit, column.spec) for profit in profits)
    return [choice, earned, number(found["bootstrap_share"], ".0%")]
