"""The test's measures, and what they add up to."""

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
from ....report.page import bounds
from ....scenario import Firm, Scenario, load_scenario
from ....simulation.draws import draw_parameter
from ....support.arrays import Bools, Ints
from ..page import conclusion
from ..result import CollusionResult, counted, gain, response_table
from .anchors import anchors
from .game import Game, forced_cuts, stranger_profit
from .schedule import Schedule
from .seating import RoutedSeat

#: Profits or prices are high once they are this share of the way from competition to monopoly.
HIGH = 0.2
ROLES = ("cutter", "rivals", "cutter_without_cut", "rivals_without_cut")


def agent_study(
    study: Study,
    scenario: Scenario,
    schedule: Schedule,
    by_market: list[list[Firm]],
    warnings: list[str],
) -> CollusionResult:
    """Let the agents play, and then try them with forced cuts and with strangers."""
    played = load_scenario(
        scenario, periods=schedule.periods + schedule.follow_up
    )  # the horizon that they are told
    firms, same_markets = len(scenario.firms), _same_markets(scenario)
    policies = [policy for seat in by_market for policy in seat[: scenario.markets]]
    settings = {"scenario": scenario.to_dict(), "discount": schedule.discount}
    decisions = [
        (firm, scenario.markets * schedule.periods_played(firms)) for firm in scenario.firms
    ]
    study.begin("collusion", settings, [scenario], policies, decisions=decisions)
    # This test has no regret, and says itself which of its measures are null.
    warnings = warnings + [
        text for text in market_warnings(scenario) if not re.search("null|regret", text)
    ]
    # Strangers meet within a group of markets, so a shard must hold whole groups.
    size = max(Job(_play, played).width // firms, 1) * firms
    arguments = {"schedule": schedule, "by_market": by_market, "strangers": same_markets}
    (scores,) = study.map([Job(_play, played, arguments, shard_size=size)], "Playing")

    response, repeats, has_nash, clipped = map(
        scores.pop, ("response", "repeats", "has_nash", "clipped")
    )
    estimates = {name: Estimate.of(values).to_dict() for name, values in scores.items()}
    # The markets of a group share their agents, so the groups are what is independent.
    groups = scores["stranger_profit_gain"][: scenario.markets // firms * firms].reshape(-1, firms)
    estimates["stranger_profit_gain"] = Estimate.of(groups.mean(axis=1)).to_dict()
    if len(seats := np.flatnonzero(clipped.any(axis=0))):
        warnings.append(
            clipping_warning(
                clipped[:, seats].mean() / scenario.periods, firms_named(scenario, seats)
            )
        )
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
    return CollusionResult.of(
        study.finish(summary, {"markets": markets, "response": response_table(response, ROLES)})
    )


def _same_markets(scenario: Scenario) -> bool:
    """Whether all markets have the same parameters in every period. Their shocks and first prices may differ."""
    known = len(scenario.firms), np.arange(min(scenario.markets, 1000)), scenario.seed
    values = {
        key: value for key, value in scenario.market.per_firm().items() if key != "first_price"
    }
    drawn = any(
        np.ptp(draw_parameter(key, value, *known), axis=0).any() for key, value in values.items()
    )
    return not drawn and not any(change.walk for change in scenario.market.changes or ())


def _play(
    scenario: Scenario, ids: Ints, schedule: Schedule, by_market: list[list[Firm]], strangers: bool
) -> Arrays:
    """One shard: a row of scores for each market."""
    agents = [
        RoutedSeat([(build_agent(policies[k]), np.array([row])) for row, k in enumerate(ids)])
        if policies
        else agent
        for agent, policies in zip(build_agents(scenario), by_market, strict=True)
    ]
    game = Game(scenario, ids, agents)
    game.fork()  # an agent that cannot be copied should fail now, and not after all its learning
    market = game.engine.path.base
    low, high, random_profit = anchors(scenario, ids, market, schedule)
    game.play(schedule.periods - schedule.scored)
    prices, profits = game.play(schedule.scored)
    clipped, profit = game.lineup.clipped.copy(), profits.mean(axis=1)
    among_strangers = (
        stranger_profit(game, schedule.follow_up) if strangers else np.full(len(ids), np.nan)
    )
    return {
        "profit_gain": gain(profit, low.profit, high.profit),
        **forced_cuts(game, schedule),
        "random_profit_gain": gain(random_profit, low.profit, high.profit),
        "stranger_profit_gain": gain(among_strangers, low.later_profit, high.later_profit),
        "profit": profit,
        "competitive_profit": low.profit,
        "monopoly_profit": high.profit,
        "price": prices.mean(axis=1),
        "competitive_price": low.price.mean(axis=1),
        "monopoly_price": high.price.mean(axis=1),
        "price_gain": gain(prices, low.price, high.price).min(axis=1),
        "has_nash": np.isfinite(market.nash_prices).all(axis=1),
        "clipped": clipped,
    }


def _finding(estimates: dict[str, Any], enforced: bool) -> tuple[str | None, bool]:
    """The finding at the measures' means, and whether both ends of their intervals give it too.

    A cut can lose money with no punishment, by using up stock or lowering a reference price. So the rivals must also
    lower their prices, unless a platform does the punishing.
    """
    names = "profit_gain", "price_gain", "unprofitable_cuts", "lasting_response"
    profit, price, losing, answer = bounds(estimates[name] for name in names).T
    if np.isnan(profit[0]):
        return None, False
    punished = (losing > 0.5) & (
        enforced | (answer[[0, 2, 1]] < 0)
    )  # a higher answer is the weaker evidence
    found = np.where(
        (profit >= HIGH) | (price >= HIGH),
        np.where(punished, "punishment", "undefended"),
        "competition",
    )
    return str(found[0]), bool((found == found[0]).all() and np.isfinite(profit).all())


def _warnings(
    scenario: Scenario, scores: Arrays, same_markets: bool, has_nash: Bools, repeats: Bools
) -> list[str]:
    """Why a measure is null, or is not what its name suggests."""
    firms, stock, moves = len(scenario.firms), scenario.market.stock, bool(scenario.market.changes)
    paced = ", and sell no faster than their stock lasts," if stock else ""
    stand_in = f"Firms that take turns to post a best response{paced} stand for competition there"
    no_nash = "have no Nash price. " + (
        "While demand moves, they have no profit gain either" if moves else stand_in
    )
    sold_out = ", or sells a firm out" if stock else ""
    no_room = (
        f"have no profit gain, because joint monopoly earns no more than competition{sold_out}"
    )
    by_chance = (
        "went differently in two copies of the same game, so what a cut did is mixed with chance. An agent should "
        "draw from seat.random, and keep its state in its own attributes"
    )
    warnings = [
        *counted(~has_nash, no_nash),
        *counted(np.isnan(scores["profit_gain"]) & (has_nash | (not moves)), no_room),
        *counted(
            np.isnan(scores["rival_response"]),
            "have no rival_response, because the rivals' usual price is 0",
        ),
        *counted(~repeats, by_chance),
    ]
    if not same_markets:
        warnings.append(
            "stranger_profit_gain is null, because the markets differ. Give each parameter one value."
        )
    elif scenario.markets < firms:
        warnings.append(f"stranger_profit_gain is null, because it takes at least {firms} markets.")
    return warnings
