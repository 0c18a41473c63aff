"""The most that a firm can earn in a selling season: exactly for one seller, and otherwise as a bound."""

import math

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Bools, Floats, kernel
from .game import Game
from .responses import Responses

_TABLE_PRICES = 1024
_STRIDE = 32  # the dynamic programme tries every 32nd price of its table, and then all those near the best
_GAP = 1e-6  # the share of itself by which the fluid bound may be too high
_MOST_ROUNDS = 60


def fluid_optimum(
    game: Game, prices: Floats, absent: Bools, units: Floats, guess: Floats | None = None
) -> tuple[Floats, Floats]:
    """The most that each firm could earn from ``units`` if it sold exactly its mean demand, and the value of a unit.

    With each unit valued at λ above its salvage, the firm best-responds in each period at a cost that is higher by
    that value. What it earns so, plus the value of its whole stock, is convex in λ and never below the optimum
    (weak duality). This finds the least such bound, where the season's demand just meets the stock.

    Args:
        game: The markets in each period of the season, one period's rows after another's.
        prices, absent: All firms' prices in those rows, and who was sold out.
        units: ``[markets, firms]``, as the results are.
        guess: A value of λ to try first, such as the last season's.
    """
    assert game.stock is not None
    responses, season = Responses(game, prices, absent), (-1, *units.shape)
    salvage = game.stock.salvage[: len(units)]
    cost = game.cost[: len(units)] + salvage

    def evaluate(value: Floats) -> Floats:
        """λ, the bound there, and the bound's slope."""
        costs = np.tile(cost + value, (len(prices) // len(units), 1))
        best, demand = responses.best(costs)
        margin = best - costs
        demand = np.where(margin > 0, demand, 0.0)  # no firm has to sell at a loss
        earned, sold = (margin * demand).reshape(season).sum(axis=0), demand.reshape(season).sum(axis=0)
        return np.array([value, earned + (value + salvage) * units, units - sold])

    highest = np.maximum(game.max_price[: len(units)] - cost, 0.0)  # from here on nothing is worth selling
    left, right = evaluate(np.zeros(units.shape)), np.array([highest, (highest + salvage) * units, units])
    older, newer, last_gap = left, right, np.full(units.shape, np.inf)
    for attempt in range(_MOST_ROUNDS):
        with np.errstate(all="ignore"):
            # The tangents at the two ends meet below the minimum, which says how far off the bound can still be.
            meeting = (right[1] - left[1] + left[2] * left[0] - right[2] * right[0]) / (left[2] - right[2])
            gap = np.minimum(left[1], right[1]) - left[1] - left[2] * (meeting - left[0])
            secant = newer[0] - newer[2] * (newer[0] - older[0]) / (newer[2] - older[2])
        unsolved = (left[2] < 0) & (gap > _GAP * left[1].clip(max=right[1]))
        if not unsolved.any():
            break
        trial = guess if attempt == 0 and guess is not None else secant
        useful = (left[0] < trial) & (trial < right[0]) & (gap < last_gap / 2)
        older, newer, last_gap = newer, evaluate(np.where(unsolved, np.where(useful, trial, meeting), 0.0)), gap
        left, right = (
            np.where(unsolved & (newer[2] < 0), newer, left),
            np.where(unsolved & (newer[2] >= 0), newer, right),
        )
    value, bound, _ = np.where((left[2] >= 0) | (left[1] < right[1]), left, right)
    return bound, value


def dynamic_programme(game: Game) -> tuple[Floats, list[Floats]]:
    """Solve markets with one seller and Poisson sales, by backward induction on the stock and the periods left.

    Returns the expected profit of a season, ``[markets, 1]``, and for each market the best price in each state,
    ``[periods left + 1, stock + 1]``.
    """
    distinct, places = game.distinct()
    solved = [_solve_one(game.take(slice(row, row + 1))) for row in distinct]
    return np.array([[solved[place][0]] for place in places]), [solved[place][1] for place in places]


def _solve_one(game: Game) -> tuple[float, Floats]:
    from scipy.special import gammaln, xlogy

    stock = game.stock
    assert stock is not None
    # Scarcity never lowers the price, so the table starts from the best price with unlimited stock.
    nobody = np.zeros((1, 1), bool)
    lowest = Responses(game, game.max_price, nobody).best(game.cost + stock.salvage)[0].item()
    highest = game.max_price.item()
    table = game.take(np.zeros(_TABLE_PRICES, np.int64))
    prices = np.clip(np.geomspace(max(lowest, 1e-9 * highest), highest, _TABLE_PRICES), lowest, highest)
    prices = table.on_grid(prices[:, None])
    mean, sales = table.mean_demand(prices), np.arange(round(stock.units.item()))
    chances = np.exp(xlogy(sales, mean) - mean - gammaln(sales + 1))
    distinct = np.unique(prices, return_index=True)[1]
    choices = np.zeros((stock.season + 1, len(sales) + 1), np.int16)
    value = _induct(prices[distinct, 0] - game.cost.item(), chances[distinct], stock.salvage.item(), choices)
    return value, prices[distinct, 0][choices]


@kernel
def _induct(margins: Floats, chances: Floats, salvage: float, choices: NDArray[np.int16]) -> float:
    """``chances[p, n]`` is the chance that customers want n units at price p. Fills in the best ``choices``."""
    value = salvage * np.arange(choices.shape[1])
    for left in range(1, len(choices)):
        for stock in range(len(value) - 1, 0, -1):  # downwards, so that lower stocks still hold next period's values
            best, most = 0, -math.inf
            first, last, stride = 0, len(margins), max(len(margins) // _STRIDE, 1)
            for _ in range(2):
                for price in range(first, last, stride):
                    expected = sold_out = margins[price] * stock
                    for sales in range(stock):
                        expected += chances[price, sales] * (margins[price] * sales + value[stock - sales] - sold_out)
                    if expected > most:
                        best, most = price, expected
                first, last, stride = max(best - stride, 0), min(best + stride, len(margins)), 1
            value[stock], choices[left, stock] = most, best
    return value[-1]
