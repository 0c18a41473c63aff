"""What makes a market's benchmarks senseless, found at its Nash prices."""

from collections.abc import Callable

import numpy as np

from ..support.arrays import Bools, Floats
from .families import FAMILIES
from .market import Market

_CHUNK = 512  # periods
_IN_LOGS = {"alpha": ("logit", "exponential", "loglog"), "beta": ("semilog", "loglog")}
_SLACK = 1e-4  # more than the error of a numerical slope


def market_faults(market: Market) -> dict[str, Bools]:
    """For each fault, the firms that have it, ``[markets, firms]``.

    The paper asks for its Assumption 1 on the whole price range. It is checked here at the Nash prices, where
    it decides what the benchmarks mean.
    """
    low, high, solved = market.min_price, market.max_price, ~np.isnan(market.nash_prices)
    nash = np.where(solved, market.nash_prices, market.typical_prices)
    slopes, demand = demand_slopes(market, nash), market.mean_demand(nash)
    own, cross = _split(slopes)
    # Assumption 1(iii) has two forms in the paper. In the built-in families the one on demand implies the other.
    no_dominance = _amplifies(np.maximum(cross, 0.0), own, 1 + _SLACK)
    if market.curve not in FAMILIES.values():
        bend, pull = _split(_profit_curvature(market, nash))
        no_dominance |= _amplifies(np.abs(pull), bend, 1.0)
    near = 1e-7 * nash
    at_cost = (nash <= market.cost + near) & bool(
        market.cheapest_share
    )  # as it should be in Bertrand's market
    at_nash = {
        "rising": (own >= 0) & (demand > 0),
        "no_dominance": no_dominance,
        "on_max_price": (nash >= high - near) & (demand > 0),
        "on_min_price": (nash <= low + near) & (demand > 0) & ~at_cost,
        "negative": demand < 0,
        "priced_out": (demand >= 0) & (market.profit(nash) <= 0) & ~at_cost,
        "at_cost": at_cost,
        "complements": np.einsum("kij,kj->ki", cross, nash) < -_SLACK * np.abs(own * nash),
    }
    faults = {name: found & solved for name, found in at_nash.items()}
    return faults | {"no_nash": ~solved, "below_cost": low < market.cost * (1 - 1e-9)}


def demand_slopes(market: Market, prices: Floats) -> Floats:
    """How firm i's demand, before any floor, changes with firm j's price: ``[markets, i, j]``."""
    slopes = _slopes(market.demand.mean, market, prices)
    return slopes if market.size is None else market.size[:, :, None] * slopes


def extremes(market: Market, periods: int) -> list[Market]:
    """A moving market, standing still in the periods in which its changes go furthest. Any other is its own extreme.

    Those are where each factor is least and greatest, and where they push prices, or sales, furthest together.
    """
    if not market.moves:
        return [market]
    markets, count = len(market.cost), len(market.changes)
    on_price = [{"beta": -1, "size": 0}.get(change.parameter, 1) for change in market.changes]
    on_sales = [-1 if change.parameter == "beta" else 1 for change in market.changes]
    directions = np.vstack([np.eye(count), on_price, on_sales])
    directions = np.unique(np.vstack([directions, -directions]), axis=0)
    logs, furthest = np.zeros((1, markets, count)), np.empty((0, markets, count))
    for start in range(0, periods, _CHUNK):
        logs = market.log_factors(start, min(_CHUNK, periods - start), logs[-1])
        candidates = np.concatenate([furthest, logs])
        furthest = candidates[(candidates @ directions.T).argmax(axis=0).T, np.arange(markets)]
    return [market.moved(state) for state in furthest]


def magnified(market: Market, states: list[Market]) -> Bools:
    """The firms whose sales double or halve under a change in a parameter that is a logarithm, or multiplies one.

    The effect of such a factor depends on the units of price and quantity. ``states`` are the market's ``extremes``.
    """
    nash = market.typical_prices
    start = market.plain.mean_demand(nash)
    in_logs = [
        name for name, families in _IN_LOGS.items() if market.curve in map(FAMILIES.get, families)
    ]
    reached = np.any(
        [change.firms & (change.parameter in in_logs) for change in market.changes], axis=0
    )
    sales = np.array([state.plain.mean_demand(nash) for state in states])
    return reached & ((sales > 2 * start) | (sales < start / 2)).any(axis=0) & (start > 0)


def _slopes(
    function: Callable[[Floats], Floats], market: Market, prices: Floats, share: float = 1e-4
) -> Floats:
    """Central differences that stay inside the price range, where a user's curve is sure to be defined."""
    centre, step = _inside(market, prices, share)
    slopes = np.empty((*prices.shape, prices.shape[1]))
    for firm in range(prices.shape[1]):
        move = np.where(np.arange(prices.shape[1]) == firm, step, 0.0)
        slopes[:, :, firm] = (function(centre + move) - function(centre - move)) / (
            2 * step[:, [firm]]
        )
    return slopes


def _inside(market: Market, prices: Floats, share: float) -> tuple[Floats, Floats]:
    """The nearest prices with room for a step to either side, and that step."""
    step = share * np.minimum(
        market.max_price - market.min_price, np.where(prices > 0, prices, np.inf)
    )
    return np.clip(prices, market.min_price + step, market.max_price - step), step


def _profit_curvature(market: Market, prices: Floats) -> Floats:
    """∂²π_i / ∂p_i ∂p_j. Over its diagonal it gives the slopes of best responses, as if no limit held them."""

    def marginal_profit(at: Floats) -> Floats:
        return _split(
            _slopes(lambda p: (p - market.cost) * market.demand.mean(p), market, at, 5e-3)
        )[0]

    return _slopes(marginal_profit, market, _inside(market, prices, 2e-2)[0], 5e-3)


def _split(effects: Floats) -> tuple[Floats, Floats]:
    """Each market's diagonal, and its matrix without that."""
    return np.einsum("kii->ki", effects), effects * ~np.eye(effects.shape[1], dtype=bool)


def _amplifies(cross: Floats, own: Floats, limit: float) -> Bools:
    """The firms whose cross effects sum to ``limit`` times their own, in markets where the spectral radius does too.

    A firm's row alone would depend on the units of each rival's price.
    """
    effects = np.nan_to_num(cross / np.where(own < 0, -own, np.inf)[:, :, None], posinf=0.0)
    strong: Bools = effects.sum(axis=2) >= limit
    suspect = strong.any(axis=1)
    strong[suspect] &= (
        np.abs(np.linalg.eigvals(effects[suspect])).max(axis=1, keepdims=True) >= limit
    )
    return strong
