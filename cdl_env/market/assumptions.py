"""What makes a market's benchmarks senseless, found at its Nash prices."""

from collections.abc import Callable

import numpy as np

from ..support.arrays import Bools, Floats
from .changes import FeatureEffect
from .families import FAMILIES, Exponential, Logit, Loglog, Semilog
from .market import Market

_CHUNK = 512  # periods
#: The families in which a parameter is a logarithm, or multiplies one.
_IN_LOGS = {"alpha": (Logit, Exponential, Loglog), "beta": (Semilog, Loglog)}
_SLACK = 1e-4  # more than the error of a numerical slope


def market_faults(market: Market) -> dict[str, Bools]:
    """For each fault, the firms that have it, ``[markets, firms]``.

    The paper asks for its Assumption 1 on the whole price range. It is checked here at the Nash
    prices, where it decides what the benchmarks mean.
    """
    solved = ~np.isnan(market.nash_prices)
    nash = np.where(solved, market.nash_prices, market.typical_prices)
    demand = market.mean_demand(nash)
    own, cross = _split(demand_slopes(market, nash))
    near = 1e-7 * nash
    # In Bertrand's market prices should be at cost.
    at_cost = (nash <= market.cost + near) & bool(market.cheapest_share)
    at_nash = {
        "rising": (own >= 0) & (demand > 0),
        "no_dominance": _lacks_dominance(market, nash, own, cross),
        "on_max_price": (nash >= market.max_price - near) & (demand > 0),
        "on_min_price": (nash <= market.min_price + near) & (demand > 0) & ~at_cost,
        "negative": demand < 0,
        "priced_out": (demand >= 0) & (market.profit(nash) <= 0) & ~at_cost,
        "at_cost": at_cost,
        "complements": np.einsum("kij,kj->ki", cross, nash) < -_SLACK * np.abs(own * nash),
    }
    faults = {name: found & solved for name, found in at_nash.items()}
    # A range that starts at cost is not faulted for the commission, which raises the break-even.
    below_cost = market.min_price < market.net(market.cost) * (1 - 1e-9)
    return faults | {"no_nash": ~solved, "below_cost": below_cost}


def _lacks_dominance(market: Market, nash: Floats, own: Floats, cross: Floats) -> Bools:
    """Assumption 1(iii), which the paper states both on demand and on profit.

    In the built-in families the form on demand implies the other.
    """
    lacking = _amplifies(np.maximum(cross, 0.0), own, 1 + _SLACK)
    if market.curve not in FAMILIES.values():
        bend, pull = _split(_profit_curvature(market, nash))
        lacking |= _amplifies(np.abs(pull), bend, 1.0)
    return lacking


def demand_slopes(market: Market, prices: Floats) -> Floats:
    """How firm i's demand, before any floor, changes with firm j's price: ``[markets, i, j]``."""
    slopes = _slopes(market.demand.mean, market, prices)
    return slopes if market.size is None else market.size[:, :, None] * slopes


def extremes(market: Market, periods: int) -> list[Market]:
    """A moving market, standing still in the periods in which its changes go furthest.

    Those are where each change is least and greatest, and where they push prices, or sales,
    furthest together. A market that does not move is its own extreme.
    """
    if not market.moves:
        return [market]
    markets = len(market.cost)
    count = len(market.changes)
    on_price = [{"beta": -1, "size": 0}.get(change.parameter, 1) for change in market.changes]
    on_sales = [-1 if change.parameter == "beta" else 1 for change in market.changes]
    directions = np.vstack([np.eye(count), on_price, on_sales])
    directions = np.unique(np.vstack([directions, -directions]), axis=0)

    furthest = np.empty((0, markets, count))
    chunk = None
    for start in range(0, periods, _CHUNK):
        chunk = market.periods_after(chunk, min(_CHUNK, periods - start))
        candidates = np.concatenate([furthest, chunk.shifts])
        chosen = (candidates @ directions.T).argmax(axis=0)
        furthest = candidates[chosen.T, np.arange(markets)]
    return [market.moved(state) for state in furthest]


def magnified(market: Market, states: list[Market]) -> Bools:
    """The firms whose sales double or halve under a factor on a parameter that acts on logarithms.

    The effect of such a factor depends on the units of price and quantity.

    Args:
        states: The market's ``extremes``.
    """
    reached = np.zeros(market.cost.shape[1], bool)
    for change in market.changes:
        is_factor = not (isinstance(change, FeatureEffect) and change.adds)
        if is_factor and market.curve in _IN_LOGS.get(change.parameter, ()):
            reached |= change.firms
    nash = market.typical_prices
    start = market.plain.mean_demand(nash)
    sales = np.array([state.plain.mean_demand(nash) for state in states])
    swung = ((sales > 2 * start) | (sales < start / 2)).any(axis=0)
    return reached & swung & (start > 0)


def _slopes(
    function: Callable[[Floats], Floats], market: Market, prices: Floats, share: float = 1e-4
) -> Floats:
    """Central differences inside the price range, where a user's curve is sure to be defined."""
    centre, step = _inside(market, prices, share)
    markets, firms = prices.shape
    slopes = np.empty((markets, firms, firms))
    for firm in range(firms):
        move = np.where(np.arange(firms) == firm, step, 0.0)
        rise = function(centre + move) - function(centre - move)
        slopes[:, :, firm] = rise / (2 * step[:, [firm]])
    return slopes


def _inside(market: Market, prices: Floats, share: float) -> tuple[Floats, Floats]:
    """The nearest prices with room for a step to either side, and that step."""
    width = market.max_price - market.min_price
    step = share * np.minimum(width, np.where(prices > 0, prices, np.inf))
    return np.clip(prices, market.min_price + step, market.max_price - step), step


def _profit_curvature(market: Market, prices: Floats) -> Floats:
    """∂²π_i / ∂p_i ∂p_j.

    Over its diagonal it gives the slopes of best responses, as if no limit held them.
    """

    def profit(at: Floats) -> Floats:
        return (at - market.cost) * market.demand.mean(at)

    def marginal_profit(at: Floats) -> Floats:
        own, _ = _split(_slopes(profit, market, at, share=5e-3))
        return own

    centre, _ = _inside(market, prices, share=2e-2)
    return _slopes(marginal_profit, market, centre, share=5e-3)


def _split(effects: Floats) -> tuple[Floats, Floats]:
    """Each market's diagonal, and its matrix without that."""
    return np.einsum("kii->ki", effects), effects * ~np.eye(effects.shape[1], dtype=bool)


def _amplifies(cross: Floats, own: Floats, limit: float) -> Bools:
    """The firms whose cross effects sum to ``limit`` times their own.

    A firm's row alone would depend on the units of each rival's price. So it counts only in
    markets where the spectral radius reaches the limit too.
    """
    falling = np.where(own < 0, -own, np.inf)
    effects = np.nan_to_num(cross / falling[:, :, None], posinf=0.0)
    strong: Bools = effects.sum(axis=2) >= limit
    suspect = strong.any(axis=1)
    radius = np.abs(np.linalg.eigvals(effects[suspect])).max(axis=1, keepdims=True)
    strong[suspect] &= radius >= limit
    return strong
