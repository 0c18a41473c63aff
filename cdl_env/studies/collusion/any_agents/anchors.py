"""What the agents' profits are measured against: competition, joint monopoly and random prices.

Each result is ``[markets]``, and each profit is a firm's mean per period.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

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


def anchors(scenario: Scenario, ids: Ints, market: Market, schedule: Schedule) -> dict[str, Floats]:
    """The anchors over the scored periods, and as ``later_...`` over the follow-up. Prices are ``[markets, firms]``."""
    ends = np.array([schedule.periods - schedule.scored, schedule.periods, schedule.periods + schedule.follow_up])
    found: dict[str, Any] = {"has_nash": np.isfinite(market.nash_prices).all(axis=1)}
    for name, kind in ("competitive", "nash"), ("monopoly", "monopoly"):
        totals = np.array(benchmark(market, kind, np.maximum(ends, 1))) * ends[:, None]  # type: ignore[arg-type]
        prices, profits = np.diff(totals, axis=2) / np.diff(ends)[:, None]
        found[f"{name}_price"] = prices[:, 0]
        found[f"{name}_profit"], found[f"later_{name}_profit"] = profits.mean(axis=2).T
    first, last = ends[:2] if market.moves else (0, math.ceil(_TRIAL_PERIODS / schedule.season) * schedule.season)
    trial = _Trial(scenario if market.moves else load_scenario(scenario, periods=last), ids, first, last)
    if not market.moves and (scenario.market.stock is not None or not found["has_nash"].all()):
        for name, (price, profit) in _stand_ins(trial, market).items():
            kept = found["has_nash"] & (scenario.market.stock is None)
            found[f"{name}_price"] = np.where(kept[:, None], found[f"{name}_price"], price)
            found[f"{name}_profit"] = found[f"later_{name}_profit"] = np.where(kept, found[f"{name}_profit"], profit)
    return found | {"random_profit": trial.random_profit()}


class _Trial:
    """Plays prices with no agents and no platform, and scores the periods from ``first`` to just before ``last``."""

    def __init__(self, scenario: Scenario, ids: Ints, first: int, last: int) -> None:
        self.scenario, self._ids, self._first, self._last = scenario, ids, first, last

    def engine(self) -> Engine:
        return Engine(self.scenario, self._ids, ["none"] * len(self.scenario.firms))

    def profit(self, prices: Callable[[int], Floats]) -> Floats:
        """What ``prices(period)`` earn."""
        engine, total = self.engine(), np.zeros(len(self._ids))
        for period in range(self._last):
            engine.advance(prices(period))
            if period >= self._first:
                total += engine.expected_profit().mean(axis=1)
        return total / (self._last - self._first)

    def random_profit(self) -> Floats:
        """What the agent ``random`` would earn in every seat."""
        engine = self.engine()
        seats = [engine.seat(firm) for firm in range(len(self.scenario.firms))]
        return self.profit(lambda _: np.stack([seat.random_prices() for seat in seats], axis=1))


def _stand_ins(trial: _Trial, market: Market) -> dict[str, tuple[Floats, Floats]]:
    """The prices and profits that stand for competition and monopoly where the market has no Nash prices.

    Firms that take turns to post a best response stand for competition. A firm with limited stock counts only the
    sales that it could keep up for a whole season, so it never goes below the price that just sells its stock.
    """
    pace = np.full(market.cost.shape, np.inf)
    if market.stock is not None:  # a unit that is sold also costs its salvage
        pace = market.stock.units / market.stock.season
        market = replace(market, stock=None, cost=market.cost + market.stock.salvage)
    path, monopoly = _best_responses_in_turn(market, pace), market.monopoly_prices
    lasts = (market.mean_demand(monopoly) <= pace).all(axis=1)
    return {
        "competitive": (path.mean(axis=0), trial.profit(lambda period: path[period % len(path)].copy())),
        "monopoly": (monopoly, np.where(lasts, trial.profit(lambda _: monopoly.copy()), np.nan)),
    }


def _best_responses_in_turn(market: Market, pace: Floats) -> Floats:
    """The later part of that play, ``[moves, markets, firms]``. It may rest at one point, or cycle."""
    markets, firms = market.cost.shape
    count = 201 if market.cheapest_share else 2001  # firms that undercut by a tiny step would never finish a cycle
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
        profit = ((tried - copies.cost) * np.minimum(copies.mean_demand(tried), pace[rows]))[:, firm]
        path.append(tried[profit.reshape(markets, count).argmax(axis=1) + count * np.arange(markets)])
    return np.array(path[-_RESPONSES * 2 // 3 :])
