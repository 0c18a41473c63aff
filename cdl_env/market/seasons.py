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
_SOLVED = -1.0  # in place of a trial
#: The nearest points below and above the minimum, and the last two that were tried.
_LEFT, _RIGHT, _OLDER, _NEWER = range(4)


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
    responses, salvage = Responses(game, prices, absent), game.stock.salvage[: len(units)]
    cost = game.cost[: len(units)] + salvage
    highest = np.maximum(
        game.max_price[: len(units)] - cost, 0.0
    )  # from here on nothing is worth selling
    # For each firm, points that are a value of λ, the bound there and its slope.
    points = np.empty((units.size, 4, 3))
    points[:] = np.stack([highest, (highest + salvage) * units, units], axis=-1).reshape(-1, 1, 3)
    gaps, trials = np.full(units.size, np.inf), np.zeros(units.shape)
    for attempt in range(_MOST_ROUNDS):
        costs = np.tile(cost + np.maximum(trials, 0.0), (len(prices) // len(units), 1))
        best, demand = (values.reshape(-1, units.size) for values in responses.best(costs))
        _add_point(
            points, trials.ravel(), best, demand, cost.ravel(), salvage.ravel(), units.ravel()
        )
        if not _choose_trials(points, gaps, trials.ravel()):
            break
        if attempt == 0 and guess is not None:
            trials = np.where((trials > 0) & (guess > 0), guess, trials)
    left, right = points[:, _LEFT].T, points[:, _RIGHT].T
    value, bound, _ = np.where((left[2] < 0) & (left[1] < right[1]), left, right).reshape(
        3, *units.shape
    )
    return game.net(bound), value


@kernel
def _add_point(
    points: Floats,
    trials: Floats,
    best: Floats,
    demand: Floats,
    cost: Floats,
    salvage: Floats,
    units: Floats,
) -> None:
    """Sum a season's best responses, ``[periods, firms of all markets]``, to the bound at each firm's trial of λ."""
    earned, sold = np.zeros(len(units)), np.zeros(len(units))
    for period in range(len(best)):
        for n in range(len(units)):
            margin = best[period, n] - (cost[n] + trials[n])
            wanted = demand[period, n] if margin > 0 else 0.0  # no firm has to sell at a loss
            earned[n], sold[n] = earned[n] + margin * wanted, sold[n] + wanted
    for n in range(len(units)):
        if trials[n] >= 0:
            point = trials[n], earned[n] + (trials[n] + salvage[n]) * units[n], units[n] - sold[n]
            for part in range(3):
                points[n, _OLDER, part] = points[n, _NEWER, part]
                points[n, _NEWER, part] = points[n, _LEFT if point[2] < 0 else _RIGHT, part] = (
                    point[part]
                )


@kernel
def _choose_trials(points: Floats, gaps: Floats, trials: Floats) -> bool:
    """Choose each firm's next λ, or a negative one if its bound is tight enough. Returns whether any is left."""
    for n in range(len(trials)):
        (left, at_left, falling), (right, at_right, rising) = points[n, _LEFT], points[n, _RIGHT]
        (older, _, old_slope), (newer, _, slope) = points[n, _OLDER], points[n, _NEWER]
        trials[n] = _SOLVED
        if falling < 0:
            # The tangents on the two sides meet below the minimum, which says how far off the bound can still be.
            meeting = (at_right - at_left + falling * left - rising * right) / (falling - rising)
            gap = min(at_left, at_right) - at_left - falling * (meeting - left)
            if gap > _GAP * min(at_left, at_right):
                secant = (
                    newer - slope * (newer - older) / (slope - old_slope)
                    if slope != old_slope
                    else meeting
                )
                trials[n], gaps[n] = (
                    secant if left < secant < right and gap < gaps[n] / 2 else meeting,
                    gap,
                )
    return trials.max() >= 0


def dynamic_programme(game: Game) -> tuple[Floats, list[Floats]]:
    """Solve markets with one seller and Poisson sales, by backward induction on the stock and the periods left.

    Returns the expected profit of a season, ``[markets, 1]``, and for each market the best price in each state,
    ``[periods left + 1, stock + 1]``.
    """
    distinct, places = game.distinct()
    solved = [_solve_one(game.take(slice(row, row + 1))) for row in distinct]
    return np.array([[solved[place][0]] for place in places]), [
        solved[place][1] for place in places
    ]


def _solve_one(game: Game) -> tuple[float, Floats]:
    from scipy.special import gammaln, xlogy

    stock = game.stock
    assert stock is not None
    # Scarcity never lowers the price, so the table starts from the best price with unlimited stock.
    nobody = np.zeros((1, 1), bool)
    lowest = Responses(game, game.max_price, nobody).best(game.cost + stock.salvage)[0].item()
    highest = game.max_price.item()
    table = game.take(np.zeros(_TABLE_PRICES, np.int64))
    prices = np.clip(
        np.geomspace(max(lowest, 1e-9 * highest), highest, _TABLE_PRICES), lowest, highest
    )
    prices = table.on_grid(prices[:, None])
    mean, sales = table.mean_demand(prices), np.arange(round(stock.units.item()))
    chances = np.exp(xlogy(sales, mean) - mean - gammaln(sales + 1))
    distinct = np.unique(prices, return_index=True)[1]
    choices = np.zeros((stock.season + 1, len(sales) + 1), np.int16)
    value = _induct(
        prices[distinct, 0] - game.cost.item(), chances[distinct], stock.salvage.item(), choices
    )
    return float(game.net(np.array(value))), prices[distinct, 0][choices]


@kernel
def _induct(margins: Floats, chances: Floats, salvage: float, choices: NDArray[np.int16]) -> float:
    """``chances[p, n]`` is the chance that customers want n units at price p. Fills in the best ``choices``."""
    value = salvage * np.arange(choices.shape[1])
    for left in range(1, len(choices)):
        for stock in range(
            len(value) - 1, 0, -1
        ):  # downwards, so that lower stocks still hold next period's values
            best, most = 0, -math.inf
            first, last, stride = 0, len(margins), max(len(margins) // _STRIDE, 1)
            for _ in range(2):
                for price in range(first, last, stride):
                    expected = sold_out = margins[price] * stock
                    for sales in range(stock):
                        expected += chances[price, sales] * (
                            margins[price] * sales + value[stock - sales] - sold_out
                        )
                    if expected > most:
                        best, most = price, expected
                first, last, stride = max(best - stride, 0), min(best + stride, len(margins)), 1
            value[stock], choices[left, stock] = most, best
    return value[-1]
