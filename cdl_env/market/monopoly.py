"""The prices that maximise joint profit within the price limits."""

import itertools
from dataclasses import replace

import numpy as np

from ..support.arrays import Bools, Floats
from .families import FAMILIES, Exponential, Linear, Logit, Loglog, Semilog
from .game import Game
from .joint_loops import climb_joint_prices, logit_joint_prices
from .monopoly_grid import best_grid_prices
from .responses import SolverError, single_best_response
from .search import maximise

_EXTRA_STARTS = 4
_SWEEPS = 150
_MOST_TO_ENUMERATE = 8  # firms
_RANKING_SWEEPS = 12
_JUMP_SWEEPS = 8


def monopoly_prices(game: Game, start: Floats) -> Floats:
    """Maximise the sum of the firms' profits, searching from the prices ``start`` among others.

    The answer is the global maximum for logit demand of one size, and wherever joint profit is
    concave. Otherwise it is the best of several climbs, each verified to end where no change of
    one price gains anything.
    """
    prices = _smooth_monopoly(replace(game, price_step=None), start)
    if np.isnan(prices).any():
        raise SolverError(
            "found no joint-monopoly prices: joint profit still changes at the end of the search. "
            "Check that demand is finite and smooth over the whole price range."
        )
    return prices if game.price_step is None else best_grid_prices(game, prices)


def joint_prices(game: Game, start: Floats) -> Floats:
    """As ``monopoly_prices``, for where it is asked in every period. NaN marks a failed search.

    The built-in families have a compiled search, which is far faster once it has been compiled.
    The game must have no rule that shapes demand.
    """
    if game.curve is Logit:
        prices = start.copy()
        alpha, beta = game.parameters["alpha"], game.parameters["beta"]
        size = np.ones(start.shape) if game.size is None else game.size
        logit_joint_prices(alpha, beta, size, game.cost, game.min_price, game.max_price, prices)
    elif game.curve in FAMILIES.values():
        prices = climb_joint_prices(game)
    else:
        prices = _best_climb(replace(game, price_step=None), start)
    return prices if game.price_step is None else best_grid_prices(game, prices)


def _smooth_monopoly(game: Game, start: Floats) -> Floats:
    """The joint monopoly where there is no price step, or NaN."""
    if game.shapes_demand:
        return game.solve_distinct(_climb_with_jumps, start)
    if game.curve is Linear:
        game = _with_size_in_parameters(game)
    if game.curve is not Logit:
        return game.solve_distinct(_best_climb, start)
    prices = _logit_prices(replace(game, size=None), start)
    if game.size is not None:
        uneven = np.flatnonzero((game.size != game.size[:, :1]).any(axis=1))
        if len(uneven):
            prices[uneven] = game.take(uneven).solve_distinct(_best_climb, start[uneven])
    return prices


def _with_size_in_parameters(game: Game) -> Game:
    """The same linear demand with no size, so that the closed forms below apply."""
    if game.size is None:
        return game
    parameters = {
        "alpha": game.parameters["alpha"] * game.size,
        "beta": game.parameters["beta"] * game.size,
        "gamma": game.parameters["gamma"] * game.size[:, :, None],
    }
    return replace(game, parameters=parameters, size=None)


def _climb_with_jumps(game: Game, start: Floats) -> Floats:
    """Climb where demand jumps at equal prices.

    One common price comes first, so that firms which are alike share a tie.
    """
    best = _best_level(game, np.zeros(start.shape))
    for prices in [best.copy(), start.copy(), *_starts(game)[:2]]:
        for _ in range(_JUMP_SWEEPS):
            found, _ = _sweep(game, prices.copy())
            # Prices that are level, or just apart, can only gain by moving together.
            game.keep_better(found, _best_level(game, found))
            if not game.keep_better(prices, found).any():
                break
        game.keep_better(best, prices)
    return best


def _best_level(game: Game, prices: Floats) -> Floats:
    """The best prices that have the same differences as these, as far as the limits allow."""
    above_lowest = prices - prices.min(axis=1, keepdims=True)

    def at(level: Floats) -> Floats:
        return np.minimum(np.maximum(level[:, None] + above_lowest, game.min_price), game.max_price)

    low = game.min_price.min(axis=1)
    high = game.max_price.max(axis=1)
    return at(maximise(lambda level: game.joint_profit(at(level)), low, high))


def _best_climb(game: Game, first: Floats) -> Floats:
    best = _climb(game, first)
    if _is_quadratic(game):  # joint profit has one peak if own prices outweigh the rivals'
        gamma = game.parameters["gamma"]
        effects = np.abs(gamma + gamma.transpose(0, 2, 1)).sum(axis=2)
        if (effects < 2 * game.parameters["beta"]).all():
            return best
    for start in _starts(game):
        game.keep_better(best, _climb(game, start))
    if game.curve in (Exponential, Semilog, Loglog) and 2 < best.shape[1] <= _MOST_TO_ENUMERATE:
        # Those starts price out no firm or all but one, and the peak may lie between.
        game.keep_better(best, climb_joint_prices(game))
    return best


def _is_quadratic(game: Game) -> bool:
    return game.curve is Linear and not (game.floored or game.shapes_demand)


def _logit_prices(game: Game, start: Floats) -> Floats:
    """Joint profit is at least R exactly when some p has Σ (p − c − R) exp(α − βp) ≥ R.

    That sum peaks at p = c + R + 1/β, clipped, so the optimum is the R that those prices earn.
    This finds it by bisection.
    """
    game = replace(game, commission=0.0)

    def prices(target: Floats) -> Floats:
        peak = game.cost + target[:, None] + 1 / game.parameters["beta"]
        return np.clip(peak, game.min_price, game.max_price)

    reached = game.joint_profit(start)
    beyond = np.maximum((game.max_price - game.cost).max(axis=1), 0.0)
    for _ in range(100):
        middle = (reached + beyond) / 2
        if np.all((middle == reached) | (middle == beyond)):
            break
        earned = game.joint_profit(prices(middle)) >= middle
        reached = np.where(earned, middle, reached)
        beyond = np.where(earned, beyond, middle)
    return prices(reached)


def _starts(game: Game) -> list[Floats]:
    """The most profitable of: all at the top, all at the bottom, and one firm selling alone."""
    markets, firms = game.cost.shape
    alone, _ = single_best_response(game, game.max_price)
    starts = [game.max_price, game.min_price]
    starts += [np.where(np.arange(firms) == firm, alone, game.max_price) for firm in range(firms)]
    order = np.argsort([-game.joint_profit(start) for start in starts], axis=0, kind="stable")
    chosen = list(np.array(starts)[order[:_EXTRA_STARTS], np.arange(markets)])
    if game.curve is Linear and game.floored and 2 < firms <= _MOST_TO_ENUMERATE:
        chosen.append(_best_sellers(game))
    return chosen


def _best_sellers(game: Game) -> Floats:
    """Prices near the highest peak of floored linear demand.

    That has a peak for each set of firms that sell while the rest price themselves out.
    """
    best = game.max_price.copy()
    for sellers in itertools.product((False, True), repeat=best.shape[1]):
        gamma = game.parameters["gamma"] * np.array(sellers)[:, None]
        among = replace(game, parameters={**game.parameters, "gamma": gamma})
        prices = game.max_price.copy()
        for _ in range(_RANKING_SWEEPS):
            for firm in np.flatnonzero(sellers).tolist():
                prices[:, firm] = _best_linear_price(among, prices, firm)
        game.keep_better(best, prices)
    return best


def _climb(game: Game, start: Floats) -> Floats:
    """Sweep until no price gains. A market that never settles gets NaN."""
    prices = start.copy()
    rows = np.arange(len(prices))
    for sweep in range(2 * _SWEEPS):
        if sweep == _SWEEPS:  # a narrow ridge, which one price at a time climbs too slowly
            for row in rows:
                prices[row] = _follow_gradient(game.take(np.array([row])), prices[row])
        prices[rows], done = _sweep(game.take(rows), prices[rows])
        rows = rows[~done]
        if not len(rows):
            break
    prices[rows] = np.nan
    return prices


def _sweep(game: Game, prices: Floats) -> tuple[Floats, Bools]:
    """Give each firm in turn the price that is best for all, and say where none gained."""
    if _is_quadratic(game):
        before = prices.copy()
        for firm in range(prices.shape[1]):
            prices[:, firm] = _best_linear_price(game, prices, firm)
        return prices, np.all(np.abs(prices - before) <= 1e-11 * np.abs(prices), axis=1)
    profit = game.profit(prices)
    for firm in range(prices.shape[1]):
        prices[:, firm] = _best_price(game, prices, firm)
    gain = game.joint_profit(prices) - profit.sum(axis=1)
    return prices, gain <= 1e-13 * np.abs(profit).sum(axis=1)


def _best_linear_price(game: Game, prices: Floats, firm: int) -> Floats:
    alpha, beta, gamma = (game.parameters[name] for name in ("alpha", "beta", "gamma"))
    index = alpha[:, firm] + (gamma[:, firm] * prices).sum(axis=1)
    diverted = (gamma[:, :, firm] * (prices - game.cost)).sum(axis=1)
    peak = ((index + diverted) / beta[:, firm] + game.cost[:, firm]) / 2
    return np.clip(peak, game.min_price[:, firm], game.max_price[:, firm])


def _best_price(game: Game, prices: Floats, firm: int) -> Floats:
    moved = game.demand.along(prices, firm)
    margin = prices - game.cost
    trial = prices.copy()
    has_rule = game.shapes_demand

    def joint(price: Floats) -> Floats:
        margin[:, firm] = price - game.cost[:, firm]
        trial[:, firm] = price
        demand = game.mean_demand(trial) if has_rule else game.sold(moved(price))
        return np.einsum("mf,mf->m", margin, demand)

    found = maximise(joint, game.min_price[:, firm], game.max_price[:, firm])
    return np.where(joint(found) > joint(prices[:, firm]), found, prices[:, firm])


def _follow_gradient(game: Game, start: Floats) -> Floats:
    """Climb in one market by a quasi-Newton method."""
    from scipy.optimize import minimize

    low, high = game.min_price[0], game.max_price[0]
    unit = np.maximum(np.abs(start), 1e-6 * (np.abs(start).max() or high))
    scale = np.abs(game.profit(start)).sum() or 1.0
    found = minimize(
        lambda point: -game.joint_profit(point * unit)[0] / scale,
        start / unit,
        method="L-BFGS-B",
        jac="3-point",
        bounds=list(zip(low / unit, high / unit, strict=True)),
        options={"ftol": 1e-16, "gtol": 1e-12},
    )
    prices = np.clip(found.x * unit, low, high)
    return _linear_peak(game, prices) if _is_quadratic(game) else prices


def _linear_peak(game: Game, near: Floats) -> Floats:
    """Solve one market's first-order conditions exactly for the prices that are not on a limit."""
    alpha, beta, gamma = (game.parameters[name][0] for name in ("alpha", "beta", "gamma"))
    low, high = game.min_price[0], game.max_price[0]
    slopes = np.diag(beta) - gamma
    curvature = slopes + slopes.T
    gradient = alpha + slopes.T @ game.cost[0] - curvature @ near
    free = np.minimum(near - low, high - near) > 1e-12 * near.max()
    prices = near.copy()
    prices[free] += np.linalg.lstsq(curvature[np.ix_(free, free)], gradient[free], rcond=None)[0]
    return np.clip(prices, low, high)
