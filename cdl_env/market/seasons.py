"""The most that a firm can earn in a selling season: exactly for one seller, or as a bound."""

import math

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Bools, Floats, kernel
from .game import Game
from .responses import Responses

_TABLE_PRICES = 1024
#: The dynamic programme tries every 32nd price of its table, and then all those near the best.
_STRIDE = 32
_GAP = 1e-6  # the share of itself by which the fluid bound may be too high
_MOST_ROUNDS = 60
_SOLVED = -1.0  # in place of a trial
#: The nearest points below and above the minimum, and the last two that were tried.
_LEFT, _RIGHT, _OLDER, _NEWER = range(4)
#: The parts of a point: a value of λ, the bound there, and its slope.
_VALUE, _BOUND, _SLOPE = range(3)


def fluid_optimum(
    game: Game, prices: Floats, absent: Bools, units: Floats, guess: Floats | None = None
) -> tuple[Floats, Floats]:
    """The most that each firm could earn from ``units``, and the value of a unit to it.

    The firm is taken to sell exactly its mean demand. With each unit valued at λ above its
    salvage, it best-responds in each period at a cost that is higher by that value. What it earns
    so, plus the value of its whole stock, is convex in λ and never below the optimum (weak
    duality). This finds the least such bound, where the season's demand just meets the stock.

    Args:
        game: The markets in each period of the season, one period's rows after another's.
        prices, absent: All firms' prices in those rows, and who was sold out.
        units: ``[markets, firms]``, as the results are.
        guess: A value of λ to try first, such as the last season's.
    """
    assert game.stock is not None
    markets = len(units)
    periods = len(prices) // markets
    responses = Responses(game, prices, absent)
    salvage = game.stock.salvage[:markets]
    cost = game.cost[:markets] + salvage
    # From this value of λ on, nothing is worth selling.
    highest = np.maximum(game.max_price[:markets] - cost, 0.0)
    points = np.empty((units.size, 4, 3))
    points[:] = np.stack([highest, (highest + salvage) * units, units], axis=-1).reshape(-1, 1, 3)
    gaps = np.full(units.size, np.inf)
    trials = np.zeros(units.shape)
    terms = cost.ravel(), salvage.ravel(), units.ravel()

    for attempt in range(_MOST_ROUNDS):
        costs = np.tile(cost + np.maximum(trials, 0.0), (periods, 1))
        best, demand = (values.reshape(periods, -1) for values in responses.best(costs))
        _add_point(points, trials.ravel(), best, demand, *terms)
        if not _choose_trials(points, gaps, trials.ravel()):
            break
        if attempt == 0 and guess is not None:
            trials = np.where((trials > 0) & (guess > 0), guess, trials)

    left, right = points[:, _LEFT].T, points[:, _RIGHT].T
    left_is_lower = (left[_SLOPE] < 0) & (left[_BOUND] < right[_BOUND])
    lowest = np.where(left_is_lower, left, right).reshape(3, *units.shape)
    return game.net(lowest[_BOUND]), lowest[_VALUE]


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
    """Sum a season's best responses to the bound at each firm's trial of λ.

    They are ``[periods, firms of all markets]``.
    """
    earned = np.zeros(len(units))
    sold = np.zeros(len(units))
    for period in range(len(best)):
        for n in range(len(units)):
            margin = best[period, n] - (cost[n] + trials[n])
            wanted = demand[period, n] if margin > 0 else 0.0  # no firm has to sell at a loss
            earned[n] += margin * wanted
            sold[n] += wanted
    for n in range(len(units)):
        if not trials[n] >= 0:
            continue
        bound = earned[n] + (trials[n] + salvage[n]) * units[n]
        slope = units[n] - sold[n]
        side = _LEFT if slope < 0 else _RIGHT
        for part, number in enumerate((trials[n], bound, slope)):
            points[n, _OLDER, part] = points[n, _NEWER, part]
            points[n, _NEWER, part] = points[n, side, part] = number


@kernel
def _choose_trials(points: Floats, gaps: Floats, trials: Floats) -> bool:
    """Choose each firm's next λ, unless its bound is tight enough. Returns whether any is left."""
    for n in range(len(trials)):
        trials[n] = _SOLVED
        left, at_left, falling = points[n, _LEFT]
        right, at_right, rising = points[n, _RIGHT]
        if not falling < 0:
            continue
        # The tangents on the two sides meet below the minimum, which says how far off the bound can
        # still be.
        meeting = (at_right - at_left + falling * left - rising * right) / (falling - rising)
        gap = min(at_left, at_right) - at_left - falling * (meeting - left)
        if not gap > _GAP * min(at_left, at_right):
            continue
        trials[n] = meeting
        older, _, old_slope = points[n, _OLDER]
        newer, _, slope = points[n, _NEWER]
        if slope != old_slope and gap < gaps[n] / 2:
            secant = newer - slope * (newer - older) / (slope - old_slope)
            if left < secant < right:
                trials[n] = secant
        gaps[n] = gap
    return trials.max() >= 0


def dynamic_programme(game: Game) -> tuple[Floats, list[Floats]]:
    """Solve markets with one seller and Poisson sales, by backward induction.

    Returns the expected profit of a season, ``[markets, 1]``, and for each market the best price in
    each state, ``[periods left + 1, stock + 1]``.
    """
    distinct, places = game.distinct()
    solved = [_solve_one(game.take(slice(row, row + 1))) for row in distinct]
    profits, policies = zip(*(solved[place] for place in places), strict=True)
    return game.net(np.array(profits)[:, None]), list(policies)


def _solve_one(game: Game) -> tuple[float, Floats]:
    from scipy.special import gammaln, xlogy

    stock = game.stock
    assert stock is not None
    prices = _table_of_prices(game, stock.salvage)
    mean = game.take(np.zeros(len(prices), np.int64)).mean_demand(prices[:, None])
    sales = np.arange(round(stock.units.item()))
    chances = np.exp(xlogy(sales, mean) - mean - gammaln(sales + 1))
    choices = np.zeros((stock.season + 1, len(sales) + 1), np.int16)
    value = _induct(prices - game.cost.item(), chances, stock.salvage.item(), choices)
    return value, prices[choices]


def _table_of_prices(game: Game, salvage: Floats) -> Floats:
    """The prices that one market's programme chooses from, in rising order."""
    # Scarcity never lowers the price, so the table starts from the best price with unlimited stock.
    best, _ = Responses(game, game.max_price).best(game.cost + salvage)
    lowest = best.item()
    highest = game.max_price.item()
    spaced = np.geomspace(max(lowest, 1e-9 * highest), highest, _TABLE_PRICES)
    copies = game.take(np.zeros(_TABLE_PRICES, np.int64))
    return np.unique(copies.on_grid(np.clip(spaced, lowest, highest)[:, None]))


@kernel
def _induct(margins: Floats, chances: Floats, salvage: float, choices: NDArray[np.int16]) -> float:
    """Fill in the best ``choices``, and return the value of a full stock.

    ``chances[p, n]`` is the chance that customers want n units at price p.
    """
    value = salvage * np.arange(choices.shape[1])
    for left in range(1, len(choices)):
        # Downwards, so that lower stocks still hold the next period's values.
        for stock in range(len(value) - 1, 0, -1):
            best = 0
            most = -math.inf
            first, last = 0, len(margins)
            for stride in (max(len(margins) // _STRIDE, 1), 1):
                for price in range(first, last, stride):
                    expected = sold_out = margins[price] * stock
                    for sales in range(stock):
                        outcome = margins[price] * sales + value[stock - sales]
                        expected += chances[price, sales] * (outcome - sold_out)
                    if expected > most:
                        best, most = price, expected
                first, last = max(best - stride, 0), min(best + stride, len(margins))
            value[stock] = most
            choices[left, stock] = best
    return value[-1]
