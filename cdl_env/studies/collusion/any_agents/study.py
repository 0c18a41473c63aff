"""The test's measures, and what they add up to."""

import math
import re
from typing import Any

import numpy as np

from ....diagnostics.markets import firms_named, market_warnings
from ....diagnostics.play import clipping_warning
from ....harness.jobs import Arrays, Job
from ....harness.results import table
from ....harness.statistics import Estimate
from ....harness.study import Study
from ....plugins.agents import build_agent, build_agents
from ....scenario import Firm, Scenario
from ....simulation.metrics import monopoly_gap, ratio
from ....support.arrays import Floats, Ints
from ..study import CollusionResult, response_table
from .anchors import anchors
from .game import Game, forced_cuts, stranger_profit
from .page import conclusion
from .schedule import Schedule
from .seating import PolicyPerMarket
from .setup import AgentTest

#: Profits or prices are high once they are this share of the way from competition to monopoly.
HIGH = 0.2
ROLES = ("cutter", "rivals", "cutter_without_cut", "rivals_without_cut")


def agent_study(study: Study, test: AgentTest) -> CollusionResult:
    """Let the agents play, and then try them with forced cuts and with strangers."""
    scenario, played, schedule = test.scenario, test.played, test.schedule
    firms, same_markets = len(scenario.firms), test.same_markets
    policies = [policy for seat in test.by_market for policy in seat[: scenario.markets]]
    settings = {"scenario": scenario.to_dict(), "discount": schedule.discount}
    decisions = [(firm, scenario.markets * schedule.periods_played(firms)) for firm in scenario.firms]
    study.begin("collusion", settings, [scenario], policies, decisions=decisions)
    # This test has no regret, and says itself which of its measures are null.
    warnings = test.warnings + [text for text in market_warnings(scenario) if not re.search("null|regret", text)]
    # Strangers meet within a group of markets, so a shard must hold whole groups.
    size = max(Job(_play, played).width // firms, 1) * firms
    arguments = {"schedule": schedule, "by_market": test.by_market, "strangers": same_markets}
    (scores,) = study.map([Job(_play, played, arguments, shard_size=size)], "Playing")

    response, repeats, has_nash, clipped = map(scores.pop, ("response", "repeats", "has_nash", "clipped"))
    estimates = {name: Estimate.of(values).to_dict() for name, values in scores.items()}
    # The markets of a group share their agents, so the groups are what is independent.
    groups = scores["stranger_profit_gain"][: scenario.markets // firms * firms].reshape(-1, firms)
    estimates["stranger_profit_gain"] = Estimate.of(groups.mean(axis=1)).to_dict()
    if len(seats := np.flatnonzero(clipped.any(axis=0))):
        warnings.append(clipping_warning(clipped[:, seats].mean() / scenario.periods, firms_named(scenario, seats)))
    finding, clear = _finding(estimates, scenario.platform.enforcement is not None)
    summary = {
        "scenario": scenario.name,
        "agents": [firm.display_name for firm in scenario.firms],
        "firms": firms,
        "markets": scenario.markets,
        "periods": scenario.periods,
        "seed": scenario.seed,
        "discount": schedule.discount,
        "scored_periods": schedule.scored,
        "followed_periods": schedule.followed,
        "cuts_per_market": schedule.rounds * firms,
        "competition": "nash" if has_nash.all() else "best_responses_in_turn",
        "finding": finding,
        "finding_is_clear": clear,
        **estimates,
        "warnings": warnings + _warnings(scenario, scores, same_markets, has_nash, repeats),
    }
    summary["conclusion"] = conclusion(summary)
    markets = table({"market": np.arange(scenario.markets), **scores})
    return CollusionResult.of(study.finish(summary, {"markets": markets, "response": response_table(response, ROLES)}))


def _play(scenario: Scenario, ids: Ints, schedule: Schedule, by_market: list[list[Firm]], strangers: bool) -> Arrays:
    """One shard: a row of scores for each market."""
    agents = [
        PolicyPerMarket([build_agent(policies[market]) for market in ids]) if policies else agent
        for agent, policies in zip(build_agents(scenario), by_market, strict=True)
    ]
    game = Game(scenario, ids, agents)
    game.fork()  # an agent that cannot be copied should fail now, and not after all its learning
    known = anchors(scenario, ids, game.engine.path.base, schedule)
    game.play_until(schedule.periods - schedule.scored)
    prices, profits = game.means(schedule.scored)
    clipped, profit = game.lineup.clipped.copy(), profits.mean(axis=1)
    strange = stranger_profit(game, schedule.follow_up) if strangers else np.full(len(ids), math.nan)
    low, high = known["competitive_price"], known["monopoly_price"]
    return {
        "profit_gain": _gain(profit, known["competitive_profit"], known["monopoly_profit"]),
        **forced_cuts(game, schedule),
        "random_profit_gain": _gain(known["random_profit"], known["competitive_profit"], known["monopoly_profit"]),
        "stranger_profit_gain": _gain(strange, known["later_competitive_profit"], known["later_monopoly_profit"]),
        "profit": profit,
        "competitive_profit": known["competitive_profit"],
        "monopoly_profit": known["monopoly_profit"],
        "price": prices.mean(axis=1),
        "competitive_price": low.mean(axis=1),
        "monopoly_price": high.mean(axis=1),
        "price_gain": _gain(prices, low, high).min(axis=1),
        "has_nash": known["has_nash"],
        "clipped": clipped,
    }


def _gain(value: Floats, competitive: Floats, monopoly: Floats) -> Floats:
    return ratio(value - competitive, monopoly_gap(monopoly, competitive))


def _finding(estimates: dict[str, Any], enforced: bool) -> tuple[str | None, bool]:
    """The finding at the measures' means, and whether both ends of their intervals give it too.

    A cut can lose money with no punishment, by using up stock or lowering a reference price. So the rivals must also
    lower their prices, unless a platform does the punishing.
    """

    def found(end: int | None) -> str | None:
        def value(name: str, sign: int = 1) -> float:
            number = estimates[name]["mean"] if end is None else estimates[name]["ci95"][::sign][end]
            return math.nan if number is None else number

        if math.isnan(value("profit_gain")):
            return None
        if not (value("profit_gain") >= HIGH or value("price_gain") >= HIGH):
            return "competition"
        punished = value("unprofitable_cuts") > 0.5 and (enforced or value("lasting_response", -1) < 0)
        return "punishment" if punished else "undefended"

    return found(None), found(None) is not None and found(0) == found(None) == found(1)


def _warnings(scenario: Scenario, scores: Arrays, same_markets: bool, has_nash: Any, repeats: Any) -> list[str]:
    """Why a measure is null, or is not what its name suggests."""
    moves, firms = bool(scenario.market.changes), len(scenario.firms)
    no_gain = np.isnan(scores["profit_gain"])
    paced = ", and sell no faster than their stock lasts" if scenario.market.stock else ""
    counted = (
        (
            ~has_nash & (not moves),
            f"have no Nash price. Firms that take turns to post a best response{paced} stand for competition there",
        ),
        (
            no_gain & ~has_nash & moves,
            "have no profit gain, because they have no Nash price and nothing stands for it while demand moves",
        ),
        (
            no_gain & (has_nash | (not moves)),
            "have no profit gain, because they leave no room to collude: joint monopoly earns no more than competition"
            + (", or sells a firm out" if scenario.market.stock else ""),
        ),
        (np.isnan(scores["rival_response"]), "have no rival_response, because the rivals' price without the cut is 0"),
        (
            ~repeats,
            "went differently in two copies of the same game, so what a cut did is mixed with chance. An agent should "
            "draw from seat.random, and keep its state in its own attributes",
        ),
    )
    warnings = [f"{found.sum():,} of {scenario.markets:,} markets {text}." for found, text in counted if found.any()]
    if not same_markets:
        warnings.append("stranger_profit_gain is null, because the markets differ. Give each parameter one value.")
    elif scenario.markets < firms:
        warnings.append(f"stranger_profit_gain is null, because it takes at least {firms} markets.")
    return warnings
