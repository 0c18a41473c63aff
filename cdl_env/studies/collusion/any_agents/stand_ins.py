"""The prices that stand for competition and for joint monopoly where there are no Nash prices."""

from dataclasses import replace

import numpy as np

from ....market import Market
from ....support.arrays import Bools, Floats

_MOVES = 600
_PRICES_TRIED = 2001
# Firms that undercut each other by a tiny step would never finish a cycle.
_PRICES_TRIED_BY_UNDERCUTTERS = 201
_ROUNDINGS = 0.5, 0.0, 1.0  # to the nearest price of a grid, down, and up


class PacedMarket:
    """Markets in which a firm counts only the sales that its stock could keep up all season.

    That limit on a period's sales is its *pace*. It is infinite without limited stock.
    """

    def __init__(self, market: Market) -> None:
        self._pace = np.full(market.cost.shape, np.inf)
        self._market = market
        self._searched = market
        if market.stock is not None:
            self._pace = market.stock.units / market.stock.season
            # A unit that is sold also costs its salvage.
            self._market = replace(market, stock=None, cost=market.cost + market.stock.salvage)
            # On a coarse grid, firms get stuck below the price that just sells their stock.
            self._searched = replace(self._market, price_step=None)

    def best_responses_in_turn(self) -> Floats:
        """The prices after each move, ``[moves, markets, firms]``, of firms that take turns to
        post a best response. The first third is left out. They may rest at one point, or cycle."""
        market = self._searched
        markets, firms = market.cost.shape
        count = _PRICES_TRIED_BY_UNDERCUTTERS if market.cheapest_share else _PRICES_TRIED
        rows = np.arange(markets).repeat(count)
        copies = market.take(rows)
        shares = np.tile(np.linspace(0, 1, count), markets)[:, None]
        choices = copies.on_grid(copies.min_price + shares * (copies.max_price - copies.min_price))
        path = [market.min_price]
        for move in range(_MOVES):
            at_rest = move >= firms and np.array_equal(path[-1], path[-1 - firms])
            if at_rest:
                path.append(path[-1])
                continue
            firm = move % firms
            tried = path[-1][rows]
            tried[:, firm] = choices[:, firm]
            profit = _paced_profit(copies, tried, self._pace[rows])[:, firm]
            best = profit.reshape(markets, count).argmax(axis=1)
            path.append(tried[count * np.arange(markets) + best])
        return np.array([self._market.on_grid(prices) for prices in path[_MOVES // 3 + 1 :]])

    def monopoly_prices(self, competitive: Floats) -> tuple[Floats, Bools]:
        """The fixed prices with the most joint profit, and the markets where stock binds at them.

        Where it binds, a search starts from the prices for unlimited stock and from the
        ``competitive`` ones.
        """
        market = self._market
        prices = market.monopoly_prices
        binds = np.asarray((market.mean_demand(prices) > self._pace).any(axis=1))
        if not binds.any():
            return prices, binds

        distinct, places = self._searched.distinct(self._pace)
        candidates = [competitive]
        for start in prices, competitive:
            found = start[distinct]
            for place in np.flatnonzero(binds[distinct]):
                row = distinct[place]
                one = self._searched.take(slice(row, row + 1))
                found[place] = _climb_jointly(one, self._pace[row], start[row])
            candidates += [market.on_grid(found[places], shift) for shift in _ROUNDINGS]
        joint = [_paced_profit(market, each, self._pace).sum(axis=1) for each in candidates]
        best = np.array(candidates)[np.argmax(joint, axis=0), np.arange(len(prices))]
        return np.where(binds[:, None], best, prices), binds


def _paced_profit(market: Market, prices: Floats, pace: Floats) -> Floats:
    """Each firm's profit, before any commission."""
    return (prices - market.cost) * np.minimum(market.mean_demand(prices), pace)


def _climb_jointly(market: Market, pace: Floats, start: Floats) -> Floats:
    """One market's prices at a peak of joint profit, ``[firms]``.

    Profit has a kink where demand meets the pace. It is smooth once sales are variables too:
    maximise Σ (p − cost) s, with s ≤ pace and s ≤ demand(p). Each variable is scaled to [0, 1].
    """
    from scipy.optimize import minimize

    firms = len(start)
    low, high = market.min_price[0], market.max_price[0]
    most_sales = np.minimum(pace, market.mean_demand(market.min_price).sum())
    most_revenue = high @ most_sales

    def prices_at(point: Floats) -> Floats:
        return low + point[:firms].clip(0, 1) * (high - low)

    def loss(point: Floats) -> float:
        margins = prices_at(point) - market.cost[0]
        return float(-margins @ (point[firms:] * most_sales) / most_revenue)

    def unmet_demand(point: Floats) -> Floats:
        return market.mean_demand(prices_at(point))[0] / most_sales - point[firms:]

    sales = np.minimum(market.mean_demand(start)[0] / most_sales, 1.0)
    found = minimize(
        loss,
        np.concatenate([(start - low) / (high - low), sales]),
        method="SLSQP",
        bounds=[(0, 1)] * (2 * firms),
        constraints={"type": "ineq", "fun": unmet_demand},
        tol=1e-10,
    )
    return prices_at(found.x) if np.isfinite(found.x).all() else start
