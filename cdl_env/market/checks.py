"""Refusing a market that cannot be played."""

import copy
import pickle

import numpy as np

from ..errors import InputError
from ..support.arrays import Floats, Ints
from .demand import Demand
from .families import FAMILIES, Exponential, Loglog
from .market import Market

# Far beyond any real demand, yet its square, summed over any horizon, still fits a float.
_MOST_DEMAND = 1e30
_ROUNDING = 1e-5  # allows for a curve computed in single precision


def check_curve(market: Market) -> None:
    """Refuse demand that is not finite on the whole range, or that contradicts itself."""
    _check_finite(market)
    if market.curve not in FAMILIES.values():
        _check_no_state(market)
        _check_own_curve(market)
    has_absent_firms = market.cheapest_share or market.stock is not None
    if has_absent_firms and not np.isfinite(market.alone.at(market.max_price)).all():
        key = "cheapest_share" if market.cheapest_share else "stock"
        raise InputError(
            f"market.{key}: needs the demand that is left when firms are absent, but rivals' "
            "prices outweigh the firms' own, so that demand is not finite. "
            "Raise beta or lower gamma"
        )


def _check_finite(market: Market) -> None:
    low, high = market.min_price, market.max_price
    demands = [market.demand.mean(prices.copy()) for prices in (low, (low + high) / 2, high)]
    if any(not isinstance(demand, np.ndarray) or demand.shape != low.shape for demand in demands):
        raise InputError(
            "market.demand: mean(prices) must return an array of shape [markets, firms]"
        )
    if market.curve in (Exponential, Loglog):
        low, high = (np.log(low), np.log(high)) if market.curve is Loglog else (low, high)
        alpha, beta, gamma = (market.parameters[name] for name in ("alpha", "beta", "gamma"))
        boost = np.maximum(gamma * high[:, None], gamma * low[:, None]).sum(axis=2)
        demands.append(np.exp(np.minimum(alpha - beta * low + boost, 700)))
    if not all(np.all(np.abs(demand) < _MOST_DEMAND) for demand in demands):
        raise InputError(
            f"market.demand: is undefined or over {_MOST_DEMAND:g} somewhere between min_price "
            "and max_price. Narrow the price range, or rescale the parameters"
        )


def _check_no_state(market: Market) -> None:
    """Ask a user's curve the same questions again. Its answers and attributes must stay."""
    curve = market.curve(**copy.deepcopy(market.parameters))
    middle = (market.min_price + market.max_price) / 2

    def demand_after(first: Floats) -> Floats:
        curve.mean(first.copy())
        return curve.mean(middle.copy()).copy()

    demand_after(market.max_price)  # the curve may fill a cache
    after_low = demand_after(market.min_price)
    after_high = demand_after(market.max_price)
    before = _attributes(curve)
    demand_after(market.max_price)
    if _attributes(curve) != before or not _close(after_low, after_high):
        raise InputError(
            "market.demand: mean(prices) must depend on the prices alone, because solvers and "
            "scores call it too. It must leave its attributes unchanged and draw no noise. For "
            "stock, or customers who remember, use the keys stock and reference, or write a "
            "cdl_env.MarketRule. Put shocks under market.noise"
        )


def _attributes(curve: Demand) -> bytes:
    try:
        return pickle.dumps(vars(curve))
    except (pickle.PicklingError, TypeError, AttributeError):
        values = vars(curve).values()
        return pickle.dumps([each for each in values if isinstance(each, np.ndarray | float | int)])


def _check_own_curve(market: Market) -> None:
    """Try a user's curve for the slips that would give wrong numbers and no error."""
    low, high = market.min_price, market.max_price
    scattered = np.arange(1, low.size + 1).reshape(low.shape) * np.sqrt(2) % 1
    varied = low + (high - low) * scattered
    handed = varied.copy()
    demand = market.demand.mean(handed).copy()
    if not np.array_equal(handed, varied):
        raise InputError("market.demand: mean(prices) must leave prices unchanged. Work on a copy")
    for row in ([0], [-1]):
        if not _close(market.take(np.array(row)).demand.mean(varied[row]), demand[row]):
            raise InputError(
                "market.demand: mean(prices) lets one market's prices or parameters change "
                "another's demand. Each row is a market: sum or average over firms with axis=1, "
                "keepdims=True"
            )
    if market.curve.best_response is not Demand.best_response:
        for prices in (low, varied, high):
            if fault := _fault_in_best_response(market, prices):
                raise InputError(f"market.demand: best_response {fault}")


def _fault_in_best_response(market: Market, prices: Floats) -> str | None:
    curve = market.demand
    cost = market.cost
    low, high = market.min_price, market.max_price
    answer = curve.best_response(prices.copy(), cost, low, high)
    if not isinstance(answer, tuple | list) or list(map(np.shape, answer)) != [low.shape] * 2:
        return (
            "must return the best prices and the mean demand at them, "
            "each of shape [markets, firms]"
        )
    best, demand = answer
    if not np.all((low <= best) & (best <= high)):
        return "gave a price outside the range: clip it between low and high"
    there = [curve.along(prices, firm)(own)[:, firm] for firm, own in enumerate(best.T)]
    if not _close(demand, np.transpose(there)):
        return (
            "gave a demand that is not mean's, "
            "when one firm moves to its best price and the others stay"
        )
    found, sold = Demand.best_response(curve, prices, cost, low, high)
    earned = (best - cost) * market.floor(demand)
    if not _close(earned, np.maximum(earned, (found - cost) * market.floor(sold))):
        return (
            "gave a price that earns less than another: "
            "correct it, or remove it to have it found numerically"
        )
    return None


def _close(values: Floats, expected: Floats) -> bool:
    slack = _ROUNDING * np.nanmax(np.abs(expected))
    return np.allclose(values, expected, rtol=_ROUNDING, atol=slack, equal_nan=True)


def refuse_unprofitable(market: Market, ids: Ints) -> None:
    """Refuse a market in which no firm can earn anything."""
    nash = market.plain.nash_prices  # a rule may take all profit away, as in Bertrand's market
    unprofitable = ((nash <= market.cost) | (market.plain.mean_demand(nash) <= 0)).all(axis=1)
    if unprofitable.any():
        costs = "cost, commission" if market.commission else "cost"
        raise InputError(
            f"market: no firm can earn anything in market {ids[unprofitable][0]}: at the Nash "
            "prices none has both customers and a margin. "
            f"Raise alpha, or lower {costs}, beta or min_price"
        )
