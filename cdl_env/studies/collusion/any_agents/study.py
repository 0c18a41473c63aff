"""Running the test, and saying which of its measures need care."""

import re
from dataclasses import replace

import numpy as np

from ....diagnostics.markets import firms_named, first_markets, market_warnings
from ....diagnostics.play import clipping_warning
from ....harness.jobs import Arrays, Job
from ....harness.results import table
from ....harness.study import Study
from ....market.changes import FeatureEffect
from ....scenario import Firm, Scenario, load_scenario
from ....simulation.driver import Driver
from ....simulation.match import Match
from ....support.arrays import Ints
from ..page import conclusion
from ..result import CollusionResult, counted, gain, price_limits, response_table
from .anchors import anchors
from .measures import MEASURES, estimates, finding
from .play import forced_cuts, play_on, stranger_profit
from .schedule import Schedule

ROLES = ("cutter", "rivals", "cutter_without_cut", "rivals_without_cut")


def agent_study(
    study: Study,
    scenario: Scenario,
    schedule: Schedule,
    by_market: list[list[Firm]],
    warnings: list[str],
) -> CollusionResult:
    """Let the agents play, and then try them with forced cuts and with strangers."""
    firms = len(scenario.firms)
    policies = [policy for seat in by_market for policy in seat[: scenario.markets]]
    settings = {"scenario": scenario.to_dict(), "discount": schedule.discount}
    most_decisions = scenario.markets * schedule.periods_played(firms)
    decisions = [(firm, most_decisions) for firm in scenario.firms]
    study.begin("collusion", settings, [scenario], policies, decisions=decisions)
    # This test has no regret, and says itself which of its measures are null.
    of_markets = [text for text in market_warnings(scenario) if not re.search("null|regret", text)]

    # The horizon that the agents are told includes the follow-up.
    played = load_scenario(scenario, periods=schedule.periods + schedule.follow_up)
    same_markets = _same_markets(scenario)
    arguments = {"schedule": schedule, "by_market": by_market, "strangers": same_markets}
    # Strangers meet within a group of markets, so a shard must hold whole groups.
    size = max(Job(_play, played).width // firms, 1) * firms
    (scores,) = study.map([Job(_play, played, arguments, shard_size=size)], "Playing")

    measured = estimates(scenario, scores)
    found, clear = finding(measured, enforced=scenario.platform.enforcement is not None)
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
        "competition": "nash" if scores["has_nash"].all() else "best_responses_in_turn",
        "finding": found,
        "finding_is_clear": clear,
        **measured,
        "warnings": [*warnings, *of_markets, *_warnings(scenario, scores, same_markets)],
    }
    summary["conclusion"] = conclusion(summary)
    columns = {name: scores[name] for name in MEASURES}
    tables = {
        "markets": table({"market": np.arange(scenario.markets), **columns}),
        "response": response_table(scores["response"], ROLES, price_limits(scores)),
    }
    return CollusionResult.of(study.finish(summary, tables))


def _same_markets(scenario: Scenario) -> bool:
    """Whether all markets have the same parameters.

    Their shocks, first prices and features may differ.
    """
    if any(change.walk for change in scenario.market.changes or ()):
        return False
    market, _ = first_markets(scenario)
    drawn = [change.effect for change in market.changes if isinstance(change, FeatureEffect)]
    if market.noise is not None:
        drawn.append(market.noise)
    distinct, _ = replace(market, rule_streams=None).distinct(*drawn)
    return len(distinct) == 1


def _play(
    scenario: Scenario, ids: Ints, schedule: Schedule, by_market: list[list[Firm]], strangers: bool
) -> Arrays:
    """One shard: a row of scores for each market."""
    drivers = []
    for firm, policies in enumerate(by_market):
        if policies:
            drivers += [Driver(policies[k], firm, np.array([row])) for row, k in enumerate(ids)]
    match = Match(scenario, ids, drivers=drivers)
    match.ask()
    match.fork()  # an agent that cannot be copied should fail now, and not after all its learning
    market = match.engine.path.base
    low, high, random_profit, high_price = anchors(scenario, ids, market, schedule)

    play_on(match, schedule.periods - schedule.scored)
    prices, profits = play_on(match, schedule.scored)
    profit = profits.mean(axis=1)
    clipped = match.clipped.copy()
    among_strangers = np.full(len(ids), np.nan)
    if strangers:
        among_strangers = stranger_profit(match, schedule.follow_up)
    return {
        **forced_cuts(match, schedule),
        "profit": profit,
        "profit_gain": gain(profit, low.profit, high.profit),
        "random_profit": random_profit,
        "random_profit_gain": gain(random_profit, low.profit, high.profit),
        "competitive_profit": low.profit,
        "monopoly_profit": high.profit,
        "stranger_profit": among_strangers,
        "stranger_profit_gain": gain(among_strangers, low.later_profit, high.later_profit),
        "later_competitive_profit": low.later_profit,
        "later_monopoly_profit": high.later_profit,
        "price": prices.mean(axis=1),
        "price_gain": gain(prices, low.price, high_price).min(axis=1),
        "price_gap": (high_price - low.price).mean(axis=1),
        "competitive_price": low.price.mean(axis=1),
        "monopoly_price": high.price.mean(axis=1),
        "min_price": market.min_price,
        "max_price": market.max_price,
        "has_nash": np.isfinite(market.nash_prices).all(axis=1),
        "clipped": clipped,
    }


def _warnings(scenario: Scenario, scores: Arrays, same_markets: bool) -> list[str]:
    """Why a measure is null, or is not what its name suggests."""
    warnings = []
    clipped = scores["clipped"]
    seats = np.flatnonzero(clipped.any(axis=0))
    if len(seats):
        share = clipped[:, seats].mean() / scenario.periods
        warnings.append(clipping_warning(share, firms_named(scenario, seats)))
    warnings += _scale_warnings(scenario, scores)
    warnings += counted(
        np.isnan(scores["rival_response"]),
        "have no rival_response, because the rivals' usual price is 0",
    )
    warnings += counted(
        ~scores["repeats"],
        "went differently in two copies of the same game, so what a cut did is mixed with chance. "
        "An agent should draw from seat.random, and keep its state in its own attributes",
    )
    firms = len(scenario.firms)
    if not same_markets:
        warnings.append(
            "stranger_profit_gain is null, because the markets differ. Give each parameter one "
            "value."
        )
    elif scenario.markets < firms:
        warnings.append(f"stranger_profit_gain is null, because it takes at least {firms} markets.")
    return warnings


def _scale_warnings(scenario: Scenario, scores: Arrays) -> list[str]:
    """What stands for competition, and where there is no profit gain."""
    no_nash = ~scores["has_nash"]
    no_anchor = np.isnan(scores["competitive_profit"])
    no_room = np.isnan(scores["profit_gain"]) & ~no_anchor
    paced = ""
    no_gain = "have no profit gain, because joint monopoly earns no more than competition"
    if scenario.market.stock is not None:
        paced = ", and sell no faster than their stock lasts,"
        no_gain += (
            ". Where that is because even a cartel would sell its whole stock, read price_gain: 1 "
            "is as far above the competitive price as monopoly is above Nash without a stock"
        )
    return [
        *counted(
            no_anchor, "have no Nash price. While demand moves, they have no profit gain either"
        ),
        *counted(
            no_nash & ~no_anchor,
            f"have no Nash price. Firms that take turns to post a best response{paced} stand for "
            "competition there",
        ),
        *counted(no_room, no_gain),
    ]
