"""The page of ``cdl tournament``."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...report.page import UNDEFINED, Figure, Page, Section, Table, estimate, number
from ...report.results import Results
from .figures import heat_map, ranking
from .leaderboard import (
    Line,
    cell,
    defined,
    further_table,
    headings,
    headline_metrics,
    headline_tables,
    marks_explained,
    name,
    other_metrics,
    profit_metric,
    shown_order,
    who_leads,
)
from .ranking import DEFAULT_RANKING, METRICS, MONEY

_MOST_EQUILIBRIA = 12
_SETTING_AXES = dict.fromkeys(["standard", "duopoly"], "Setting: demand, number of firms, noise and costs")
_SETTING_AXES["retail"] = "Setting: product and periods"


def build(results: Results) -> Page:
    """The leaderboard, the pairings, and the game of choosing an algorithm."""
    summary, standings = results.summary, results.summary["leaderboard"]
    horizons = {part["periods"]: part for part in summary.get("horizons", ())}
    lead = [who_leads(part["leaderboard"], f"Over {periods:,} periods, of") for periods, part in horizons.items()]
    lead = [*(lead or [who_leads(standings, "Of")]), _method(summary, list(horizons) or [summary["periods"]])]
    bases = [f"In {setting}: {text}" for setting, text in summary.get("regret_basis", {}).items()]
    lead += bases if len(bases) < 2 else ["The report's section on settings says where revenue loss is only a bound."]
    sections = []
    if standings:
        rank_by = summary.get("rank_by", DEFAULT_RANKING)
        for periods, part in horizons.items():
            parts = _ranking_parts(part["leaderboard"], rank_by, f"_{periods}", f" at {periods:,} periods", True)
            sections.append(Section(f"{periods:,} periods", parts))
        parts = _ranking_parts(standings, rank_by, "", " over all horizons" * bool(horizons), not horizons)
        parts.append(further_table(standings, in_money=len(summary["settings"]) == 1))
        sections.append(Section("All horizons" if horizons else "Leaderboard", parts))
        sections.append(Section("Pairings", _pairings(summary)))
        sections.append(Section("Choosing an algorithm", _choices(horizons or {None: summary}, len(standings))))
        sections.append(Section("Settings", [*_by_setting(results), *bases]))
    else:
        lead.append("Every agent forfeited.")
    if summary["forfeits"]:
        rows = [[lost["agent"], lost["setting"] or UNDEFINED, lost["reason"]] for lost in summary["forfeits"]]
        note = "No pairing with these agents counts."
        forfeits = Table("forfeits", "Forfeits", ["Agent", "Setting", "Reason"], rows, note, 3, terminal=True)
        sections.append(Section("Forfeits", [forfeits]))
    return Page(f"Tournament on {summary['suite']}", list(filter(None, lead)), sections, results.warnings)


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
        for key in dict.fromkeys([rank_by, *defined(standings, [profit_metric(standings), "revenue_loss"])])
        if headline
    ]
    return [*headline_tables(standings, rank_by, stem, where, headline), *figures]


def _heat_maps(
    means: dict[str, Any],
    standings: Sequence[Line],
    columns: Sequence[str],
    across: str,
    names: Sequence[str],
    end: str,
) -> list[Table | Figure]:
    """A heat map for each metric, from its means, ``[agents, columns]``, in the order of the standings."""
    order, longest = shown_order(standings), min(max(map(len, columns)), 26)
    rows = [name(standings[at]) for at in order]
    size = (max(2.8 + 0.42 * len(columns), 5.6), max(1.3 + 0.055 * longest + 0.36 * len(standings), 4.2))
    return [
        Figure(
            stem, f"{METRICS[key].heading}, {end}", partial(heat_map, values[order], rows, columns, key, across), size
        )
        for stem, (key, values) in zip(names, means.items(), strict=False)
        if not np.isnan(values).all()
    ]


def _pairings(summary: Line) -> list[Table | Figure]:
    standings, pairings = summary["leaderboard"], summary["pairings"]
    count, order = len(standings), shown_order(standings)
    means = {
        key: np.array([pairing[key]["mean"] for pairing in pairings], float).reshape(count, count)[:, order]
        for key in headline_metrics(standings)
    }
    names, end = [name(standings[at]) for at in order], "for the row's agent when all its rivals use the column's."
    figures = _heat_maps(means, standings, names, "Opponent", [f"pairings_{key}" for key in means], end)
    keys = headline_metrics(standings) + other_metrics(standings)
    rows = [[name(standings[at]), *(cell(pairings[at * (count + 1)], key) for key in keys)] for at in order]
    return [*figures, Table("self_play", "Self-play: every firm uses the same agent", ["Agent", *headings(keys)], rows)]


def _by_setting(results: Results) -> list[Table | Figure]:
    settings, standings, rows = results.summary["settings"], results.summary["leaderboard"], results.tables["pairings"]
    shape = len(settings), len(standings), len(standings)
    stored = rows["agent"].to_numpy().reshape(shape)[0, :, 0].tolist()
    order = [stored.index(line["agent"]) for line in standings]
    means = {
        key: rows[key].to_numpy().reshape(shape).mean(axis=2).T[order]
        for key in (profit_metric(standings), "revenue_loss")
    }
    across = _SETTING_AXES.get(results.summary["suite"].partition("-v")[0], "Setting")
    end = "in each setting, over all opponents."
    return _heat_maps(means, standings, settings, across, ["settings", "settings_revenue_loss"], end)


def _choices(horizons: dict[Any, Line], agents: int) -> list[str | Table]:
    """The games at each horizon, or under the key ``None`` for a suite that has one."""
    rows, switches = [], []
    unit = next(iter(horizons.values()))["games"][0].get("payoff", "relative_profit")
    notes = ["The last column is the share of bootstrap resamples in which it is an equilibrium."]
    for periods, part in horizons.items():
        label, stem, where = (
            ([f"{periods:,}"], f"_{periods}", f", over {periods:,} periods") if periods else ([], "", "")
        )
        for game in part["games"]:
            firms, found = game["firms"], game["equilibria"]
            rows += [[*label, str(firms), *_equilibrium(equilibrium, unit)] for equilibrium in found[:_MOST_EQUILIBRIA]]
            if not found:
                rows.append([*label, str(firms), "none found" if firms == 2 else "none with one agent for all", "", ""])
            if len(found) > _MOST_EQUILIBRIA:
                notes.append(f"With {firms} firms{where} there are {len(found)}; summary.json and --json list all.")
            if firms > 2:
                notes.append("With more than two firms, only those in which all use one agent are sought.")
            elif game["largest_mixture"] < agents:
                notes.append(f"Mixtures of more than {game['largest_mixture']} agents were not sought{where}.")
            if game["best_replies"]:
                switches.append(_switches(game, unit, stem, where))
    columns = [*["Periods"] * (None not in horizons), "Firms", "Choice", METRICS[unit].heading, "Holds in"]
    caption, note = "Equilibria of the game of choosing an algorithm", " ".join(dict.fromkeys(notes))
    return [
        "Each firm chooses an agent before it knows its market or its seat, and earns that agent's profit "
        f"{'per period' if unit == MONEY else 'relative to Nash'}. In an equilibrium no firm gains by choosing "
        "another from this field.",
        Table("equilibria", caption, columns, rows, note, len(columns) - 2, terminal=None in horizons),
        *switches,
    ]


def _switches(game: Line, unit: str, stem: str, where: str) -> Table:
    spec, gain = ("+.3g", "Its gain per period") if unit == MONEY else ("+.2%", "Its gain, as a share of Nash profit")
    rows = [[reply["opponent"], reply["best_reply"], estimate(reply["gain"], spec)] for reply in game["best_replies"]]
    columns = ["All firms use", "Best switch", gain]
    caption = f"What one of {game['firms']} firms gains by switching alone{where}"
    return Table(f"switches_{game['firms']}{stem}", caption, columns, rows, text_columns=2)


def _equilibrium(found: Line, unit: str) -> list[str]:
    agents, profits, column = found["agents"], found[unit], METRICS[unit]
    if found["kind"] == "mixed":
        parts = (f"{agent} {chance:.1%}" for agent, chance in zip(agents, found["probabilities"], strict=True))
        choice, profits = f"each draws {', '.join(parts)}", profits[:1]
    else:
        choice = f"all use {agents[0]}" if found["kind"] == "symmetric" else " against ".join(agents)
    earned = ", ".join(format(column.factor * profit, column.spec) for profit in profits)
    return [choice, earned, number(found["bootstrap_share"], ".0%")]
