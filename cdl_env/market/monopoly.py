"""The prices that maximise joint profit within the price limits."""

import itertools
from dataclasses import replace

import numpy as np

from ..support.arrays import Bools, Floats
from ..support.grid import steps_in
from .families import Linear, Logit
from .game import Game
from .nash import SolverError
from .responses import best_response
from .search import maximise

_EXTRA_STARTS = 4
_SWEEPS = 150
_MOST_TO_ENUMERATE = 8
_RANKING_SWEEPS = 12
_JUMP_SWEEPS = 8
_MOST_GRID_POINTS = 700


def monopoly_prices(game: Game, start: Floats) -> Floats:
    """Maximise Σ_i profit_i, searching from the prices ``start`` among others.

    The answer is the global maximum for logit demand of one size, and wherever joint profit is concave. Otherwise it is
    the best of several climbs, each verified to end where no change of one price gains anything.
    """
    if game.price_step is not None:
        return _climb_grid(game, monopoly_prices(replace(game, price_step=None), start))
    if game.cheapest_share or game.own_long_run:
        return game.solve_distinct(_climb_with_jumps, start)
    size, parameters = game.size, game.parameters
    if size is not None and game.curve is Linear:
        sized = {
            name: values * (size[:, :, None] if name == "gamma" else size)
            for name, values in parameters.items()
        }
        game = replace(game, parameters=sized, size=None)
    if game.curve is not Logit:
        return game.solve_distinct(_best_climb, start)
    prices = _logit_prices(replace(game, size=None), start)
    if size is not None and (uneven := (size != size[:, :1]).any(axis=1)).any():
        prices[uneven] = game.take(np.flatnonzero(uneven)).solve_distinct(
            _best_climb, start[uneven]
        )
    return prices


def _keep_better(game: Game, best: Floats, found: Floats) -> Bools:
    """Overwrite ``best`` in the markets where ``found`` earns more by more than rounding, and return those."""
    reached = _joint(game, best)
    better = _joint(game, found) - reached > 1e-10 * np.abs(reached)
    best[better] = found[better]
    return better


def _climb_grid(game: Game, near: Floats) -> Floats:
    """Round to the price grid, and then move any one price, any two or all by a step for as long as that gains."""
    assert game.price_step is not None
    single = list(np.eye(near.shape[1]))
    pairs = itertools.combinations(single if len(single) <= _MOST_TO_ENUMERATE else [], 2)
    moves = [
        np.ones(len(single)),
        *single,
        *(one + sign * other for one, other in pairs for sign in (1, -1)),
    ]
    moves += [-move for move in moves]
    best, gained = game.on_grid(near), np.ones(len(near), bool)
    if (
        game.cheapest_share or game.own_long_run
    ):  # profit has many peaks, so a small grid is tried whole
        points = int(_MOST_GRID_POINTS ** (1 / len(single)))
        points = min(
            points, int(steps_in(game.min_price, game.max_price, game.price_step).max()) + 1
        )
        for steps in itertools.product(range(points), repeat=len(single)):
            _keep_better(
                game, best, game.on_grid(game.min_price + np.array(steps) * game.price_step)
            )
    while gained.any():
        gained = np.any(
            [
                _keep_better(game, best, game.on_grid(best + move * game.price_step))
                for move in moves
            ],
            axis=0,
        )
    return best


def _climb_with_jumps(game: Game, start: Floats) -> Floats:
    """Climb where demand jumps at equal prices. One common price comes first, so that like firms share a tie."""
    best = _best_level(game, np.zeros(start.shape))
    for prices in [best.copy(), start.copy(), *_starts(game)[:2]]:
        for _ in range(_JUMP_SWEEPS):
            found = _sweep(game, prices.copy())[0]
            # Prices that are level, or just apart, can only gain by moving together.
            _keep_better(game, found, _best_level(game, found))
            if not _keep_better(game, prices, found).any():
                break
        _keep_better(game, best, prices)
    return best


def _best_level(game: Game, prices: Floats) -> Floats:
    """The best prices that have the same differences as these, as far as the limits allow."""
    above_lowest = prices - prices.min(axis=1, keepdims=True)

    def at(level: Floats) -> Floats:
        return np.minimum(np.maximum(level[:, None] + above_lowest, game.min_price), game.max_price)

    return at(
        maximise(
            lambda level: _joint(game, at(level)),
            game.min_price.min(axis=1),
            game.max_price.max(axis=1),
        )
    )


def _best_climb(game: Game, first: Floats) -> Floats:
    best = _climb(game, first)
    if _quadratic(game):  # joint profit has one peak if own prices outweigh the rivals'
        effects = np.abs(
            game.parameters["gamma"] + game.parameters["gamma"].transpose(0, 2, 1)
        ).sum(axis=2)
        if (effects < 2 * game.parameters["beta"]).all():
            return best
    for start in _starts(game):
        _keep_better(game, best, _climb(game, start))
    return best


def _joint(game: Game, prices: Floats) -> Floats:
    return game.profit(prices).sum(axis=1)


def _quadratic(game: Game) -> bool:
    return game.curve is Linear and not (game.floored or game.cheapest_share or game.own_long_run)


def _logit_prices(game: Game, start: Floats) -> Floats:
    """Joint profit is at least R exactly when some p has Σ (p_i − c_i − R) exp(α_i − β_i p_i) ≥ R.

    That sum peaks at p_i = c_i + R + 1/β_i, clipped, so the optimum is the R that those prices earn.
    """

    def prices(target: Floats) -> Floats:
        peak = game.cost + target[:, None] + 1 / game.parameters["beta"]
        return np.clip(peak, game.min_price, game.max_price)

    reached = _joint(game, start)
    beyond = np.maximum((game.max_price - game.cost).max(axis=1), 0.0)
    for _ in range(100):
        middle = (reached + beyond) / 2
        if np.all((middle == reached) | (middle == beyond)):
            break
        earned = _joint(game, prices(middle)) >= middle
        reached, beyond = np.where(earned, middle, reached), np.where(earned, beyond, middle)
    return prices(reached)


def _starts(game: Game) -> list[Floats]:
    """The most profitable of: all at the top, all at the bottom, and one firm selling while the rest do not."""
    firms = game.cost.shape[1]
    alone = best_response(game, game.max_price)[0]
    starts = [game.max_price, game.min_price]
    starts += [np.where(np.arange(firms) == firm, alone, game.max_price) for firm in range(firms)]
    order = np.argsort([-_joint(game, start) for start in starts], axis=0, kind="stable")
    chosen = list(np.array(starts)[order[:_EXTRA_STARTS], np.arange(len(alone))])
    if game.curve is Linear and game.floored and 2 < firms <= _MOST_TO_ENUMERATE:
        chosen.append(_best_sellers(game))
    return chosen


def _best_sellers(game: Game) -> Floats:
    """Floored linear demand has a peak for each set of firms that sell while the rest price themselves out.

    Returns prices near the highest of those peaks.
    """
    best = game.max_price.copy()
    for sellers in itertools.product((False, True), repeat=best.shape[1]):
        gamma = game.parameters["gamma"] * np.array(sellers)[:, None]
        among, prices = (
            replace(game, parameters={**game.parameters, "gamma": gamma}),
            game.max_price.copy(),
        )
        for firm in np.flatnonzero(sellers).tolist() * _RANKING_SWEEPS:
            prices[:, firm] = _best_linear_price(among, prices, firm)
        _keep_better(game, best, prices)
    return best


def _climb(game: Game, start: Floats) -> Floats:
    prices = start.copy()
    rows = np.arange(len(prices))
    for sweep in range(2 * _SWEEPS):
        batch = game.take(rows)
        if sweep == _SWEEPS:  # a narrow ridge, which one price at a time climbs too slowly
            for row in rows:
                prices[row] = _follow_gradient(game.take(np.array([row])), prices[row])
        prices[rows], done = _sweep(batch, prices[rows])
        rows = rows[~done]
        if not len(rows):
            return prices
    raise SolverError(
        f"found no joint-monopoly prices: joint profit still changes near {np.round(prices[rows[0]], 4).tolist()}"
        ". Check that demand is finite and smooth over the whole price range."
    )


def _sweep(game: Game, prices: Floats) -> tuple[Floats, Bools]:
    """Give each firm in turn the price that is best for all; also say in which markets none gained."""
    before, profit = prices.copy(), game.profit(prices)
    exact = _quadratic(game)
    for firm in range(prices.shape[1]):
        prices[:, firm] = (_best_linear_price if exact else _best_price)(game, prices, firm)
    if exact:
        return prices, np.all(np.abs(prices - before) <= 1e-11 * np.abs(prices), axis=1)
    return prices, _joint(game, prices) - profit.sum(axis=1) <= 1e-13 * np.abs(profit).sum(axis=1)


def _best_linear_price(game: Game, prices: Floats, firm: int) -> Floats:
    alpha, beta, gamma = (game.parameters[name] for name in ("alpha", "beta", "gamma"))
    index = alpha[:, firm] + (gamma[:, firm] * prices).sum(axis=1)
    diverted = (gamma[:, :, firm] * (prices - game.cost)).sum(axis=1)
    peak = ((index + diverted) / beta[:, firm] + game.cost[:, firm]) / 2
    return np.clip(peak, game.min_price[:, firm], game.max_price[:, firm])


def _best_price(game: Game, prices: Floats, firm: int) -> Floats:
    moved, margin = game.demand.along(prices, firm), prices - game.cost
    trial, ruled = prices.copy(), game.cheapest_share or game.own_long_run

    def joint(price: Floats) -> Floats:
        margin[:, firm] = price - game.cost[:, firm]
        trial[:, firm] = price
        return np.einsum(
            "mf,mf->m", margin, game.mean_demand(trial) if ruled else game.sold(moved(price))
        )

    found = maximise(joint, game.min_price[:, firm], game.max_price[:, firm])
    return np.where(joint(found) > joint(prices[:, firm]), found, prices[:, firm])


def _follow_gradient(game: Game, start: Floats) -> Floats:
    from scipy.optimize import minimize

    low, high = game.min_price[0], game.max_price[0]
    unit = np.maximum(np.abs(start), 1e-6 * (np.abs(start).max() or high))
    scale = np.abs(game.profit(start)).sum() or 1.0
    found = minimize(
        lambda point: -_joint(game, point * unit)[0] / scale,
        start / unit,
        method="L-BFGS-B",
        jac="3-point",
        bounds=list(zip(low / unit, high / unit, strict=True)),
        options={"ftol": 1e-16, "gtol": 1e-12},
    )
    prices = np.clip(found.x * unit, low, high)
    return _linear_peak(game, prices) if _quadratic(game) else prices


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
