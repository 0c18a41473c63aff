"""The prices that maximise joint profit within the price limits."""

import itertools
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..support.arrays import Bools, Floats
from .families import Linear, Logit
from .nash import SolverError
from .search import maximise

if TYPE_CHECKING:
    from .market import Market

_EXTRA_STARTS = 4
_SWEEPS = 150
_MOST_TO_ENUMERATE = 8
_RANKING_SWEEPS = 12


def monopoly_prices(market: "Market") -> Floats:
    """Maximise Σ_i profit_i.

    The answer is the global maximum for logit demand of one size, and wherever joint profit is concave. Otherwise it is
    the best of several climbs, each verified to end where no change of one price gains anything.
    """
    size, parameters = market.size, market.parameters
    if size is not None and market.curve is Linear:
        sized = {name: values * (size[:, :, None] if name == "gamma" else size) for name, values in parameters.items()}
        market = replace(market, parameters=sized, size=None)
    if market.curve is Logit and size is not None:
        even = (size == size[:, :1]).all(axis=1)
        prices = _logit_prices(replace(market, size=None))
        if not even.all():
            prices[~even] = _climbed_once(market.take(np.flatnonzero(~even)))
        return prices
    return _logit_prices(market) if market.curve is Logit else _climbed_once(market)


def _climbed_once(market: "Market") -> Floats:
    """Climbing is slow, and a batch may hold one market many times, so only the distinct ones are solved."""
    sizes = [] if market.size is None else [market.size]
    arrays = *market.parameters.values(), market.cost, market.min_price, market.max_price, *sizes
    rows = np.ascontiguousarray(np.hstack([values.reshape(len(values), -1) for values in arrays]))
    _, distinct, places = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_index=True, return_inverse=True)
    return _best_climb(market) if len(distinct) == len(rows) else _best_climb(market.take(distinct))[places]


def _best_climb(market: "Market") -> Floats:
    best = _climb(market, market.nash_prices)
    for start in _starts(market):
        found = _climb(market, start)
        better = _joint(market, found) - _joint(market, best) > 1e-10 * np.abs(_joint(market, best))
        best[better] = found[better]
    return best


def _joint(market: "Market", prices: Floats) -> Floats:
    return market.profit(prices).sum(axis=1)


def _quadratic(market: "Market") -> bool:
    return market.curve is Linear and not market.floored


def _logit_prices(market: "Market") -> Floats:
    """Joint profit is at least R exactly when some p has Σ (p_i − c_i − R) exp(α_i − β_i p_i) ≥ R.

    That sum peaks at p_i = c_i + R + 1/β_i, clipped, so the optimum is the R that those prices earn.
    """

    def prices(target: Floats) -> Floats:
        peak = market.cost + target[:, None] + 1 / market.parameters["beta"]
        return np.clip(peak, market.min_price, market.max_price)

    reached = _joint(market, market.nash_prices)
    beyond = np.maximum((market.max_price - market.cost).max(axis=1), 0.0)
    for _ in range(100):
        middle = (reached + beyond) / 2
        earned = _joint(market, prices(middle)) >= middle
        reached, beyond = np.where(earned, middle, reached), np.where(earned, beyond, middle)
    return prices(reached)


def _starts(market: "Market") -> list[Floats]:
    """The most profitable of: all at the top, all at the bottom, and one firm selling while the rest do not."""
    firms = market.cost.shape[1]
    alone = market.best_response(market.max_price)[0]
    starts = [market.max_price, market.min_price]
    starts += [np.where(np.arange(firms) == firm, alone, market.max_price) for firm in range(firms)]
    order = np.argsort([-_joint(market, start) for start in starts], axis=0, kind="stable")
    chosen = list(np.array(starts)[order[:_EXTRA_STARTS], np.arange(len(alone))])
    if market.curve is Linear and market.floored and 2 < firms <= _MOST_TO_ENUMERATE:
        chosen.append(_best_sellers(market))
    return chosen


def _best_sellers(market: "Market") -> Floats:
    """Floored linear demand has a peak for each set of firms that sell while the rest price themselves out.

    Returns prices near the highest of those peaks.
    """
    best = market.max_price.copy()
    for sellers in itertools.product((False, True), repeat=best.shape[1]):
        gamma = market.parameters["gamma"] * np.array(sellers)[:, None]
        among, prices = replace(market, parameters={**market.parameters, "gamma": gamma}), market.max_price.copy()
        for firm in np.flatnonzero(sellers).tolist() * _RANKING_SWEEPS:
            prices[:, firm] = _best_linear_price(among, prices, firm)
        better = _joint(market, prices) > _joint(market, best)
        best[better] = prices[better]
    return best


def _climb(market: "Market", start: Floats) -> Floats:
    prices = start.copy()
    rows = np.arange(len(prices))
    for sweep in range(2 * _SWEEPS):
        batch = market.take(rows)
        if sweep == _SWEEPS:  # a narrow ridge, which one price at a time climbs too slowly
            for row in rows:
                prices[row] = _follow_gradient(market.take(np.array([row])), prices[row])
        prices[rows], done = _sweep(batch, prices[rows])
        rows = rows[~done]
        if not len(rows):
            return prices
    raise SolverError(
        f"found no joint-monopoly prices: joint profit still changes near {np.round(prices[rows[0]], 4).tolist()}"
        ". Check that demand is finite and smooth over the whole price range."
    )


def _sweep(market: "Market", prices: Floats) -> tuple[Floats, Bools]:
    """Give each firm in turn the price that is best for all; also say in which markets none gained."""
    before, profit = prices.copy(), market.profit(prices)
    exact = _quadratic(market)
    for firm in range(prices.shape[1]):
        prices[:, firm] = (_best_linear_price if exact else _best_price)(market, prices, firm)
    if exact:
        return prices, np.all(np.abs(prices - before) <= 1e-11 * np.abs(prices), axis=1)
    return prices, _joint(market, prices) - profit.sum(axis=1) <= 1e-13 * np.abs(profit).sum(axis=1)


def _best_linear_price(market: "Market", prices: Floats, firm: int) -> Floats:
    alpha, beta, gamma = (market.parameters[name] for name in ("alpha", "beta", "gamma"))
    index = alpha[:, firm] + (gamma[:, firm] * prices).sum(axis=1)
    diverted = (gamma[:, :, firm] * (prices - market.cost)).sum(axis=1)
    peak = ((index + diverted) / beta[:, firm] + market.cost[:, firm]) / 2
    return np.clip(peak, market.min_price[:, firm], market.max_price[:, firm])


def _best_price(market: "Market", prices: Floats, firm: int) -> Floats:
    moved, margin = market.demand.along(prices, firm), prices - market.cost

    def joint(price: Floats) -> Floats:
        margin[:, firm] = price - market.cost[:, firm]
        return np.einsum("mf,mf->m", margin, market.sold(moved(price)))

    found = maximise(joint, market.min_price[:, firm], market.max_price[:, firm])
    return np.where(joint(found) > joint(prices[:, firm]), found, prices[:, firm])


def _follow_gradient(market: "Market", start: Floats) -> Floats:
    from scipy.optimize import minimize

    low, high = market.min_price[0], market.max_price[0]
    unit = np.maximum(np.abs(start), 1e-6 * (np.abs(start).max() or high))
    scale = np.abs(market.profit(start)).sum() or 1.0
    found = minimize(
        lambda point: -_joint(market, point * unit)[0] / scale,
        start / unit,
        method="L-BFGS-B",
        jac="3-point",
        bounds=list(zip(low / unit, high / unit, strict=True)),
        options={"ftol": 1e-16, "gtol": 1e-12},
    )
    prices = np.clip(found.x * unit, low, high)
    return _linear_peak(market, prices) if _quadratic(market) else prices


def _linear_peak(market: "Market", near: Floats) -> Floats:
    """Solve one market's first-order conditions exactly for the prices that are not on a limit."""
    alpha, beta, gamma = (market.parameters[name][0] for name in ("alpha", "beta", "gamma"))
    low, high = market.min_price[0], market.max_price[0]
    slopes = np.diag(beta) - gamma
    curvature = slopes + slopes.T
    gradient = alpha + slopes.T @ market.cost[0] - curvature @ near
    free = np.minimum(near - low, high - near) > 1e-12 * near.max()
    prices = near.copy()
    prices[free] += np.linalg.lstsq(curvature[np.ix_(free, free)], gradient[free], rcond=None)[0]
    return np.clip(prices, low, high)
