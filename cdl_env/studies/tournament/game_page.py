"""The section of a tournament's page on the game of choosing an algorithm."""

from collections.abc import Mapping
from typing import Any

from ...report.page import Entry, Table, estimate, number
from .ranking import METRICS, MONEY

_MOST_EQUILIBRIA = 12


def choices(horizons: Mapping[Any, Entry], agents: int) -> list[str | Table]:
    """The games at each horizon, or under the key ``None`` for a suite that has only one."""
    first_game = next(iter(horizons.values()))["games"][0]
    unit = first_game.get("payoff", "relative_profit")
    rows = []
    switches = []
    notes = ["The last column is the share of bootstrap resamples in which it is an equilibrium."]
    for periods, part in horizons.items():
        labels = [f"{periods:,}"] if periods else []
        for game in part["games"]:
            rows += [[*labels, str(game["firms"]), *row] for row in _equilibria(game, unit)]
            notes += _limits_of_search(game, agents, _over(periods))
            if game["best_replies"]:
                switches.append(_switches(game, unit, periods))

    labels = ["Firms", "Choice"] if None in horizons else ["Periods", "Firms", "Choice"]
    equilibria = Table(
        name="equilibria",
        caption="Equilibria of the game of choosing an algorithm",
        columns=[*labels, METRICS[unit].heading, "Holds in"],
        rows=rows,
        note=" ".join(dict.fromkeys(notes)),
        text_columns=len(labels),
        terminal=None in horizons,
    )
    measure = "per period" if unit == MONEY else "relative to Nash"
    rules = (
        "Each firm chooses an agent before it knows its market or its seat, and earns that agent's "
        f"profit {measure}. In an equilibrium no firm gains by choosing another from this field."
    )
    return [rules, equilibria, *switches]


def _over(periods: int | None) -> str:
    return f", over {periods:,} periods" if periods else ""


def _equilibria(game: Entry, unit: str) -> list[list[str]]:
    if game["equilibria"]:
        return [_equilibrium(each, unit) for each in game["equilibria"][:_MOST_EQUILIBRIA]]
    return [["none found" if game["firms"] == 2 else "none with one agent for all", "", ""]]


def _equilibrium(found: Entry, unit: str) -> list[str]:
    agents = found["agents"]
    profits = found[unit]
    if found["kind"] == "mixed":
        chances = zip(agents, found["probabilities"], strict=True)
        choice = "each draws " + ", ".join(f"{agent} {chance:.1%}" for agent, chance in chances)
        profits = profits[:1]  # all that are mixed earn the same
    elif found["kind"] == "symmetric":
        choice = f"all use {agents[0]}"
    else:
        choice = " against ".join(agents)
    column = METRICS[unit]
    earned = ", ".join(format(column.factor * profit, column.spec) for profit in profits)
    return [choice, earned, number(found["bootstrap_share"], ".0%")]


def _limits_of_search(game: Entry, agents: int, where: str) -> list[str]:
    """Say which equilibria the table may lack."""
    firms = game["firms"]
    count = len(game["equilibria"])
    notes = []
    if count > _MOST_EQUILIBRIA:
        notes.append(
            f"With {firms} firms{where} there are {count}; summary.json and --json list all."
        )
    if firms > 2:
        notes.append("With more than two firms, only those in which all use one agent are sought.")
    elif (largest := game["largest_mixture"]) < agents:
        notes.append(f"Mixtures of more than {largest} agents were not sought{where}.")
    return notes


def _switches(game: Entry, unit: str, periods: int | None) -> Table:
    if unit == MONEY:
        heading = "Its gain per period"
        spec = "+.3g"
    else:
        heading = "Its gain, as a share of Nash profit"
        spec = "+.2%"
    firms = game["firms"]
    return Table(
        name=f"switches_{firms}_{periods}" if periods else f"switches_{firms}",
        caption=f"What one of {firms} firms gains by switching alone{_over(periods)}",
        columns=["All firms use", "Best switch", heading],
        rows=[
            [reply["opponent"], reply["best_reply"], estimate(reply["gain"], spec)]
            for reply in game["best_replies"]
        ],
        text_columns=2,
    )
