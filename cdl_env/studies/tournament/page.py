"""The page of ``cdl tournament``."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...report.page import UNDEFINED, Figure, Page, Section, Table, estimate, number
from ...report.results import Results
from .figures import heat_map, ranking

Line = Mapping[str, Any]

_MOST_EQUILIBRIA = 12
# Each column's heading, the factor that gives its unit, and its format.
_COLUMNS = {
    "relative_profit": ("Profit, % of Nash", 100, ".1f"),
    "revenue_loss": ("Revenue loss, %", 100, ".2f"),
    "nash_distance": ("Distance to Nash, %", 100, ".1f"),
    "profit_gain": ("Profit gain", 1, ".2f"),
}
_TIME = {"seconds_per_decision": ("ns per decision", 1e9, ",.0f")}


def build(results: Results) -> Page:
    """The leaderboard, the pairings, and the game of choosing an algorithm."""
    summary, board = results.summary, results.summary["leaderboard"]
    lead = [
        f"Settings: {len(summary['settings'])}. Markets in each: {summary['markets']:,}. "
        f"Periods: {summary['periods']:,}. Seed: {summary['seed']}. Values are means over all opponents, itself "
        "included, with 95% bootstrap intervals."
    ]
    lead += [
        f"{line['agent']} had {line['pretraining_periods']:,} periods of pre-training."
        for line in board
        if line["pretraining_periods"]
    ]
    if knowing := [line["agent"] for line in board if line["clairvoyant"]]:
        lead.append(f"Clairvoyant (*), that is, given the true demand: {', '.join(knowing)}.")
    sections = []
    if board:
        names = [_name(line) for line in board]
        height = 1.2 + 0.26 * len(board)
        figures = [
            Figure(metric, f"{_COLUMNS[metric][0]}, with 95% intervals.", partial(ranking, board, names, metric, label),
                   (5.6, height))
            for metric, label in (("relative_profit", "Profit relative to Nash"), ("revenue_loss", "Revenue loss"))
        ]  # fmt: skip
        sections.append(Section("Leaderboard", [_leaderboard(board), *figures]))
        sections.append(Section("Pairings", _pairings(results, names)))
        sections.append(Section("Choosing an algorithm", _games(summary["games"], len(board))))
        sections.append(Section("Settings", [_by_setting(results, names)]))
    else:
        lead.append("Every agent forfeited.")
    if summary["forfeits"]:
        rows = [[lost["agent"], lost["setting"] or UNDEFINED, lost["reason"]] for lost in summary["forfeits"]]
        note = "No pairing with these agents counts."
        forfeits = Table("forfeits", "Forfeits", ["Agent", "Setting", "Reason"], rows, note, 3, terminal=True)
        sections.append(Section("Forfeits", [forfeits]))
    return Page(f"Tournament on {summary['suite']}", lead, sections, results.warnings)


def _name(line: Line) -> str:
    return line["agent"] + ("*" if line["clairvoyant"] else "")


def _interval(value: Line, factor: float, spec: str) -> str:
    mean, low, high = (None if x is None else factor * x for x in (value["mean"], *value["ci95"]))
    return number(mean, spec) + ("" if low is None else f" [{number(low, spec)}, {number(high, spec)}]")


def _narrow(value: Line, factor: float, spec: str) -> str:
    """The mean ± half its interval, without the spaces that would take the leaderboard past 80 columns."""
    scaled = [None if x is None else factor * x for x in (value["mean"], *value["ci95"])]
    return estimate({"mean": scaled[0], "ci95": scaled[1:]}, spec).replace(" ", "")


def _spans(ranks: Sequence[int]) -> str:
    """Ascending ranks as ``2, 4-6``."""
    runs = [[rank for _, rank in run] for _, run in itertools.groupby(enumerate(ranks), lambda at: at[1] - at[0])]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _leaderboard(board: Sequence[Line]) -> Table:
    columns, ranks = _COLUMNS | _TIME, {line["agent"]: line["rank"] for line in board}
    rows = [
        [str(line["rank"]), _name(line), _spans([ranks[other] for other in line["tied_with"]])]
        + [_narrow(line[key], factor, spec) for key, (_, factor, spec) in columns.items()]
        for line in board
    ]
    pairs = [
        f"{line['rank']} and {ranks[other]}"
        for line in board
        for other in line["tied_with"]
        if ranks[other] > line["rank"]
    ]
    if not pairs:
        ties = "All ranks can be told apart: no paired 95% interval of a difference holds 0." * (len(board) > 1)
    else:
        named = f"Ranks {'; '.join(pairs)}" if len(pairs) <= 8 else "The ranks under Ties"
        ties = f"{named} cannot be told apart: no paired 95% interval of their difference excludes 0."
    headings = ["#", "Agent", "Ties", *(heading for heading, *_ in columns.values())]
    note = f"± is half the width of the interval. Ranked by profit. {ties}".strip()
    return Table("leaderboard", "Leaderboard", headings, rows, note, text_columns=3, terminal=True)


def _pairings(results: Results, names: Sequence[str]) -> list[Table | Figure]:
    count, pairings = len(names), results.summary["pairings"]

    def means(metric: str) -> Any:
        return np.array([pairing[metric]["mean"] for pairing in pairings], float).reshape(count, count)

    size = (max(2.8 + 0.42 * count, 5.6), max(1.9 + 0.36 * count, 4.2))
    captions = {
        "relative_profit": "Profit of the row's agent, as a percentage of Nash, when all its rivals use the column's.",
        "revenue_loss": "Revenue loss of the row's agent, in percent, when all its rivals use the column's.",
    }
    figures = [
        Figure(f"pairings_{metric}", caption, partial(heat_map, means(metric), names, names, metric, "Opponent"), size)
        for metric, caption in captions.items()
        if not np.isnan(means(metric)).all()
    ]
    rows = [
        [name, *(_interval(pairing[key], factor, spec) for key, (_, factor, spec) in _COLUMNS.items())]
        for name, pairing in zip(names, pairings[:: count + 1], strict=True)
    ]
    headings = ["Agent", *(heading for heading, *_ in _COLUMNS.values())]
    return [*figures, Table("self_play", "Self-play: every firm uses the same agent", headings, rows)]


def _by_setting(results: Results, names: Sequence[str]) -> Figure:
    settings, rows = results.summary["settings"], results.tables["pairings"]
    shape = len(settings), len(names), len(names)
    stored = rows["agent"].to_numpy().reshape(shape)[0, :, 0].tolist()
    order = [stored.index(line["agent"]) for line in results.summary["leaderboard"]]
    means = rows["relative_profit"].to_numpy().reshape(shape).mean(axis=2).T[order]
    size = (max(2.8 + 0.42 * len(settings), 5.6), max(2.6 + 0.36 * len(names), 4.2))
    caption = "Profit as a percentage of Nash in each setting, over all opponents."
    return Figure("settings", caption, partial(heat_map, means, names, settings, "relative_profit", "Setting"), size)


def _games(games: Sequence[Line], agents: int) -> list[str | Table]:
    rows, notes = [], ["The last column is the share of bootstrap resamples in which it is an equilibrium."]
    for game in games:
        firms, found = game["firms"], game["equilibria"]
        rows += [[str(firms), *_equilibrium(equilibrium)] for equilibrium in found[:_MOST_EQUILIBRIA]]
        if not found:
            rows.append([str(firms), "none found" if firms == 2 else "none in which all use one agent", "", ""])
        if len(found) > _MOST_EQUILIBRIA:
            notes.append(f"With {firms} firms there are {len(found)}; summary.json and --json list them all.")
        if firms > 2:
            notes.append(f"With {firms} firms, only those in which all use one agent are sought.")
        elif game["largest_mixture"] < agents:
            notes.append(f"Mixtures of more than {game['largest_mixture']} agents were not sought.")
    headings = ["Firms", "Choice", "Profit, % of Nash", "Holds in"]
    caption = "Equilibria of the game of choosing an algorithm"
    blocks: list[str | Table] = [
        "Each firm chooses an agent before it knows its market or its seat, and earns that agent's profit relative "
        "to Nash. In an equilibrium no firm gains by choosing another from this field.",
        Table("equilibria", caption, headings, rows, " ".join(notes), text_columns=2, terminal=True),
    ]
    for game in games:
        replies = [
            [reply["opponent"], reply["best_reply"], _interval(reply["gain"], 100, "+.2f")]
            for reply in game["best_replies"]
        ]
        if replies:
            headings = ["All firms use", "Best switch", "Its gain, % of Nash profit"]
            caption = f"What one of {game['firms']} firms gains by switching alone"
            blocks.append(Table(f"switches_{game['firms']}", caption, headings, replies, text_columns=2))
    return blocks


def _equilibrium(found: Line) -> list[str]:
    agents, profits = found["agents"], found["relative_profit"]
    if found["kind"] == "mixed":
        parts = (f"{agent} {chance:.1%}" for agent, chance in zip(agents, found["probabilities"], strict=True))
        choice, profits = f"each draws {', '.join(parts)}", profits[:1]
    else:
        choice = f"all use {agents[0]}" if found["kind"] == "symmetric" else " against ".join(agents)
    return [choice, ", ".join(f"{100 * profit:.1f}" for profit in profits), number(found["bootstrap_share"], ".0%")]
