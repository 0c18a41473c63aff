"""What the agents' profits are measured against: competition, joint monopoly and random prices."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ....market import Market
from ....market.path import benchmark
from ....scenario import Scenario, load_scenario
from ....simulation.engine import Engine
from ....support.arrays import Floats, Ints
from .schedule import Schedule

#: For how many periods prices are played to find what they earn, where demand stands still.
_TRIAL_PERIODS = 10_000
_RESPONSES = 600


class Anchor(NamedTuple):
    """One end of the scale: its prices, ``[markets, firms]``, and a firm's mean profit per period, ``[markets]``."""

    price: Floats
    profit: Floats
    later_profit: Floats  # in the follow-up, and not in the scored periods


def anchors(
    scenario: Scenario, ids: Ints, market: Market, schedule: Schedule
) -> tuple[Anchor, Anchor, Floats]:
    """Competition, joint monopoly, and the profit of random prices."""
    ends = np.array(
        [
            schedule.periods - schedule.scored,
            schedule.periods,
            schedule.periods + schedule.follow_up,
        ]
    )
    low, high = _anchor(market, "nash", ends), _anchor(market, "monopoly", ends)
    if market.moves:
        return low, high, _trial_profit(scenario, ids, range(*ends[:2]), None)
    periods = math.ceil(_TRIAL_PERIODS / schedule.season) * schedule.season
    trial = partial(_trial_profit, load_scenario(scenario, periods=periods), ids, range(periods))
    if (no_nash := np.isnan(market.nash_prices).any(axis=1)).any():
        for anchor, (price, profit) in zip((low, high), _stand_ins(trial, market), strict=True):
            anchor.price[no_nash] = price[no_nash]
            anchor.profit[no_nash] = anchor.later_profit[no_nash] = profit[no_nash]
    return low, high, trial(None)


def _anchor(market: Market, kind: Literal["nash", "monopoly"], ends: Ints) -> Anchor:
    """``ends`` are the periods at which scoring starts, the follow-up starts, and the follow-up ends."""
    totals = np.array(benchmark(market, kind, np.maximum(ends, 1))) * ends[:, None]
    prices, profits = np.diff(totals, axis=2) / np.diff(ends)[:, None]
    return Anchor(prices[:, 0], *profits.mean(axis=2).T)


def _trial_profit(scenario: Scenario, ids: Ints, window: range, cycle: Floats | None) -> Floats:
    """What a ``cycle`` of prices, ``[periods, markets, firms]``, or else random prices earn in a window of periods."""
    engine = Engine(scenario, ids, ["none"] * len(scenario.firms))
    seats, total = [engine.seat(firm) for firm in range(len(scenario.firms))], np.zeros(len(ids))
    for period in range(window.stop):
        if cycle is None:
            engine.advance(np.stack([seat.random_prices() for seat in seats], axis=1))
        else:
            engine.advance(cycle[period % len(cycle)].copy())
        if period in window:
            total += engine.expected_profit().mean(axis=1)
    return total / len(window)


def _stand_ins(trial: Callable[[Floats], Floats], market: Market) -> list[tuple[Floats, Floats]]:
    """The prices and profits that stand for competition and for monopoly where the market has no Nash prices.

    Firms that take turns to post a best response stand for competition. A firm with limited stock counts only the
    sales that it could keep up for a whole season, so it never goes below the price that just sells its stock.
    """
    pace, searched = np.full(market.cost.shape, np.inf), market
    if market.stock is not None:  # a unit that is sold also costs its salvage
        pace = market.stock.units / market.stock.season
        market = replace(market, stock=None, cost=market.cost + market.stock.salvage)
        searched = replace(
            market, price_step=None
        )  # on a coarse grid, firms get stuck below that price
    path = np.array([market.on_grid(prices) for prices in _best_responses_in_turn(searched, pace)])
    monopoly = market.monopoly_prices
    lasts = np.asarray((market.mean_demand(monopoly) <= pace).all(axis=1))
    joint = (
        np.where(lasts[:, None], monopoly, np.nan),
        np.where(lasts, trial(monopoly[None]), np.nan),
    )
    return [(path.mean(axis=0), trial(path)), joint]


def _best_responses_in_turn(market: Market, pace: Floats) -> list[Floats]:
    """The prices after each move in the later part of that play. It may rest at one point, or cycle."""
    markets, firms = market.cost.shape
    count = (
        201 if market.cheapest_share else 2001
    )  # firms that undercut by a tiny step would never finish a cycle
    rows = np.arange(markets).repeat(count)
    copies, shares = market.take(rows), np.tile(np.linspace(0, 1, count), markets)[:, None]
    choices = copies.on_grid(copies.min_price + shares * (copies.max_price - copies.min_price))
    path = [market.min_price]
    for move in range(_RESPONSES):
        if move >= firms and np.array_equal(path[-1], path[-1 - firms]):  # every market is at rest
            path.append(path[-1])
            continue
        firm, tried = move % firms, path[-1][rows]
        tried[:, firm] = choices[:, firm]
        profit = ((tried - copies.cost) * np.minimum(copies.mean_demand(tried), pace[rows]))[
            :, firm
        ]
        path.append(
            tried[profit.reshape(markets, count).argmax(axis=1) + count * np.arange(markets)]
        )
    return path[_RESPONSES // 3 + 1 :]
