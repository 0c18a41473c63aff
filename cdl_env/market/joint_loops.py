"""Compiled searches for the prices that maximise the total profit of a few products.

They are for the built-in families, whose formulas ``families`` has. Arrays of a batch are
``[markets, products]``. A product whose price must stay as it is has equal limits.
"""

import math
from typing import Any

import numpy as np

from ..support.arrays import Floats, Ints, kernel
from .family_loops import EXPONENTIAL, LINEAR, LOGLOG, SEMILOG
from .primitives import Primitives

_FINE = 1e-12  # the relative move in prices at which the last climb ends
_ROUGH = 1e-4  # the same for a climb that only asks how high its peak is
_GAIN = 1e-7  # the share by which one such peak must beat another
_MOST_SWEEPS = 2000
_FEW = 8  # up to this many products, the search goes on from every start, and not only the best
#: Where a climb keeps a product: nowhere, or at one end of its range.
_FREE, _TOP, _BOTTOM = range(3)
#: The rows of one market's table, which has a column for each product. The ceilings are the most
#: that a product could earn, anywhere and at the top of its range, whatever the other prices.
_ALPHA, _BETA, _SIZE, _COST, _LOW, _HIGH, _CEILING, _CEILING_AT_TOP = range(8)
#: The rows that a climb writes: its prices, their levels (the price, or its logarithm), and demand
#: before any floor.
_PRICE, _LEVEL, _DEMAND = range(8, 11)


@kernel
def logit_joint_prices(
    alpha: Floats,
    beta: Floats,
    size: Floats,
    cost: Floats,
    low: Floats,
    high: Floats,
    prices: Floats,
) -> None:
    """Move ``prices`` to the global optimum under logit demand, by Dinkelbach's method.

    With weights w = exp(α − βp), total profit is at least R exactly when
    Σ (size × (p − c) − R) w ≥ R. That sum peaks at p = c + R / size + 1 / β, clipped. So the
    prices that answer a profit R earn more than R, until R is the optimum.
    """
    markets, products = prices.shape
    for k in range(markets):
        for _ in range(_MOST_SWEEPS):
            shift = 0.0  # taken from every utility, so that no weight overflows
            for j in range(products):
                shift = max(shift, alpha[k, j] - beta[k, j] * prices[k, j])
            weights = math.exp(-shift)
            earned = 0.0
            for j in range(products):
                weight = math.exp(alpha[k, j] - beta[k, j] * prices[k, j] - shift)
                weights += weight
                earned += size[k, j] * (prices[k, j] - cost[k, j]) * weight
            profit = earned / weights

            settled = True
            for j in range(products):
                peak = cost[k, j] + profit / size[k, j] + 1 / beta[k, j]
                price = min(max(peak, low[k, j]), high[k, j])
                settled &= abs(price - prices[k, j]) <= _FINE * price
                prices[k, j] = price
            if settled:
                break


def climb_joint_prices(game: Primitives) -> Floats:
    """The prices at the highest peak of total profit that is found, in a family with cross effects.

    Profit can have a peak for each set of products that are priced out at the top of their range,
    which sends their customers to the others. With complements the bottom can pay too. A local
    search over those sets starts from the empty one, and from those that leave one product free.
    """
    curve = game.demand
    low, high = game.min_price, game.max_price
    most_demand = curve.highest_residual(low, high)
    peak, demand = most_demand.best(game.cost, low, high)
    rows = {
        _ALPHA: curve.alpha,
        _BETA: curve.beta,
        _SIZE: 1.0 if game.size is None else game.size,
        _COST: game.cost,
        _LOW: low,
        _HIGH: high,
        _CEILING: np.maximum((peak - game.cost) * game.sold(demand), 0.0),
        _CEILING_AT_TOP: np.maximum((high - game.cost) * game.sold(most_demand.at(high)), 0.0),
    }
    markets, products = low.shape
    tables = np.empty((markets, _DEMAND + 1, products))
    for row, values in rows.items():
        tables[:, row] = values
    best = np.empty((markets, products))
    _search(curve.family, game.floored, tables, curve.gamma, best)
    return best


@kernel
def _search(family: int, floored: bool, tables: Floats, gammas: Floats, best: Floats) -> None:
    markets, products = best.shape
    places = np.empty(products, np.int64)
    best_places = np.empty(products, np.int64)
    for k in range(markets):
        market = family, floored, tables[k], gammas[k]
        _place(best_places, _FREE, 0)
        if family != LINEAR or floored or not _is_concave(tables[k], gammas[k]):
            _find_places(market, places, best_places)
        _climb(market, best_places, -math.inf, _FINE)
        for j in range(products):
            best[k, j] = tables[k, _PRICE, j]


@kernel
def _find_places(market: Any, places: Ints, best: Ints) -> None:
    """Fill in the ``best`` places. ``places`` is room to work in."""
    products = len(places)
    _place(places, _FREE, 0)
    most = _climb(market, places, -math.inf, _ROUGH)
    most = _move_places(market, places, most, most, best)
    best_start = 0
    highest = -math.inf
    for j in range(products):
        _place(places, _TOP, j)
        profit = _climb(market, places, most, _ROUGH)
        most = _keep_if_better(places, profit, most, best)
        if products <= _FEW:
            most = _move_places(market, places, profit, most, best)
        elif profit > highest:
            best_start, highest = j, profit
    if highest > -math.inf:
        _place(places, _TOP, best_start)
        _move_places(market, places, highest, most, best)


@kernel
def _place(places: Ints, place: int, free: int) -> None:
    """Give all products one place, except the one that is ``free``."""
    for j in range(len(places)):
        places[j] = _FREE if j == free else place


@kernel
def _move_places(market: Any, places: Ints, reached: float, most: float, best: Ints) -> float:
    """Make the best change of one product's place, for as long as that beats the profit reached.

    Returns the ``most`` profit that is known, whose places are kept in ``best``.
    """
    _, _, _, gamma = market
    last_place = _TOP
    for effect in gamma.flat:
        last_place = _BOTTOM if effect < 0 else last_place
    while True:
        chosen = chosen_place = -1
        for j in range(len(places)):
            before = places[j]
            for place in range(last_place + 1):
                places[j] = place
                if place == before or _are_equal(places, best):
                    continue
                profit = _climb(market, places, most, _ROUGH)
                most = _keep_if_better(places, profit, most, best)
                if profit - reached > _GAIN * abs(profit):
                    reached = profit
                    chosen, chosen_place = j, place
            places[j] = before
        if chosen < 0:
            return most
        places[chosen] = chosen_place


@kernel
def _are_equal(places: Ints, others: Ints) -> bool:
    equal = True
    for j in range(len(places)):
        equal &= places[j] == others[j]
    return equal


@kernel
def _keep_if_better(places: Ints, profit: float, most: float, best: Ints) -> float:
    if not profit - most > _GAIN * abs(profit):
        return most
    for j in range(len(best)):
        best[j] = places[j]
    return profit


@kernel
def _is_concave(table: Floats, gamma: Floats) -> bool:
    """Whether each own price outweighs the others in the total profit of linear demand."""
    for i in range(len(gamma)):
        cross = 0.0
        for j in range(len(gamma)):
            cross += abs(table[_SIZE, i] * gamma[i, j] + table[_SIZE, j] * gamma[j, i])
        if cross >= 2 * table[_SIZE, i] * table[_BETA, i]:
            return False
    return True


@kernel
def _climb(market: Any, places: Ints, to_beat: float, tolerance: float) -> float:
    """Raise the free prices in turn from their lowest to a peak, and return the total profit there.

    A climb that will clearly not beat the profit ``to_beat`` stops early. One that cannot beat it
    returns minus infinity at once.
    """
    family, floored, table, gamma = market
    products = len(places)
    ceiling = 0.0
    for j in range(products):
        ceiling += table[_CEILING_AT_TOP if places[j] == _TOP else _CEILING, j]
    if ceiling < to_beat:
        return -math.inf

    in_logs = family >= SEMILOG
    proportional = family in (EXPONENTIAL, LOGLOG)
    for j in range(products):
        price = table[_HIGH if places[j] == _TOP else _LOW, j]
        table[_PRICE, j] = price
        table[_LEVEL, j] = math.log(price) if in_logs else price
        table[_DEMAND, j] = 0.0

    for sweep in range(_MOST_SWEEPS):
        largest_move = 0.0
        for j in range(products):
            linear = table[_ALPHA, j] - table[_BETA, j] * table[_LEVEL, j]
            for other in range(products):
                linear += gamma[j, other] * table[_LEVEL, other]
            table[_DEMAND, j] = math.exp(linear) if proportional else linear
            if places[j] != _FREE:
                continue

            # The first two derivatives of the other products' profit by this one's level. A free
            # product is taken to sell, since the search also tries it at the top.
            pull = 0.0
            bend = 0.0
            for other in range(products):
                is_free = places[other] == _FREE and table[_LOW, other] < table[_HIGH, other]
                if is_free or table[_DEMAND, other] > 0 or not floored:
                    margin = table[_PRICE, other] - table[_COST, other]
                    gain = table[_SIZE, other] * margin * gamma[other, j]
                    gain *= table[_DEMAND, other] if proportional else 1.0
                    pull += gain
                    bend += gain * gamma[other, j]

            before = table[_PRICE, j]
            own = table[_BETA, j], table[_COST, j], before, table[_DEMAND, j]
            price = _next_price(family, *own, pull / table[_SIZE, j], bend / table[_SIZE, j])
            price = min(max(price, table[_LOW, j]), table[_HIGH, j])
            if price != before:
                largest_move = max(largest_move, abs(price - before) / max(price, before))
                table[_PRICE, j] = price
                level = math.log(price) if in_logs else price
                linear -= table[_BETA, j] * (level - table[_LEVEL, j])
                table[_LEVEL, j] = level
                table[_DEMAND, j] = math.exp(linear) if proportional else linear

        if sweep and largest_move <= tolerance:
            break
        if sweep and largest_move <= 1e-2 and to_beat > -math.inf:
            profit = _total_profit(proportional, floored, table, gamma)
            if profit < to_beat - 10 * largest_move * abs(to_beat):
                return profit
    return _total_profit(proportional, floored, table, gamma)


@kernel
def _total_profit(proportional: bool, floored: bool, table: Floats, gamma: Floats) -> float:
    profit = 0.0
    for j in range(len(gamma)):
        linear = table[_ALPHA, j] - table[_BETA, j] * table[_LEVEL, j]
        for other in range(len(gamma)):
            linear += gamma[j, other] * table[_LEVEL, other]
        demand = math.exp(linear) if proportional else linear
        if demand > 0 or not floored:
            profit += table[_SIZE, j] * (table[_PRICE, j] - table[_COST, j]) * demand
    return profit


@kernel
def _next_price(
    family: int, beta: float, cost: float, price: float, demand: float, pull: float, bend: float
) -> float:
    """A product's next price, before the limits.

    Each of its sales takes some profit from the other products. With that added to its cost, its
    best price is that of a firm with one product.
    """
    if family == LINEAR:
        return (demand / beta + price + cost + pull / beta) / 2
    if family == SEMILOG:  # a step of Newton's method on the logarithm
        cost += pull / beta
        slope = demand / beta - 1 + cost / price
        return price * math.exp(slope / (1 + max(cost, 0.0) / price))

    lost_sales = beta * max(demand, 1e-150)
    cost += pull / lost_sales
    rate = (beta * pull + bend) / lost_sales  # at which that added cost moves with the level
    if family == EXPONENTIAL:
        return _newton(price, cost + 1 / beta, rate)
    if beta <= 1:
        return math.inf if (1 - beta) * price + beta * cost >= 0 else 0.0
    markup = beta / (beta - 1)
    return _newton(price, markup * cost, markup * rate / price)


@kernel
def _newton(price: float, target: float, rate: float) -> float:
    """A step towards the price that equals its own ``target``, which moves with it at ``rate``."""
    return price + (target - price) / (1 - rate) if rate < 0.9 else target
