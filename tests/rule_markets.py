"""Markets for the tests of rules, and their demand written out plainly, one market at a time."""

import numpy as np

import cdl_env
from cdl_env.simulation.draws import draw_markets
from cdl_env.simulation.play import simulate


def drawn(low, high):
    return {"uniform": [low, high]}


FAMILIES = {
    "linear": {"alpha": drawn(3, 5), "beta": drawn(1, 1.4), "gamma": drawn(0.1, 0.4)},
    "logit": {"alpha": drawn(2, 8), "beta": drawn(1.5, 3), "size": 10},
    "exponential": {"alpha": drawn(1, 2), "beta": drawn(0.6, 1), "gamma": drawn(0.05, 0.2)},
    "semilog": {"alpha": drawn(3, 4), "beta": drawn(3, 4), "gamma": drawn(0.2, 0.8)},
    "loglog": {"alpha": drawn(1, 2), "beta": drawn(1.6, 2.5), "gamma": drawn(0.1, 0.4)},
}
LOW, HIGH = 0.5, 4.5


def scenario(family, firms=2, markets=6, periods=12, **market):
    market = {
        "demand": family,
        **FAMILIES[family],
        "cost": drawn(0.5, 1),
        "min_price": LOW,
        "max_price": HIGH,
    } | market
    firms = ["random"] * firms if isinstance(firms, int) else firms
    return cdl_env.load_scenario(
        {"firms": firms, "markets": markets, "periods": periods, "market": market}
    )


def market_of(scenario):
    return draw_markets(scenario, np.arange(scenario.markets))


def play(scenario, checkpoints=None, **options):
    return simulate(scenario, np.arange(scenario.markets), checkpoints, **options)


def demand(family, market, k, prices, present):
    """Mean demand at ``prices``, ``[..., firms]``, where only the ``present`` firms sell."""
    alpha, beta = market.parameters["alpha"][k], market.parameters["beta"][k]
    if family == "logit":
        weights = np.exp(alpha - beta * prices) * present
        return market.size[k] * weights / (1 + weights.sum(axis=-1, keepdims=True))
    slopes, gone = np.diag(beta) - market.parameters["gamma"][k], ~present
    levels = np.where(gone, HIGH, prices)
    levels = np.log(levels) if family in ("semilog", "loglog") else levels
    if family in ("exponential", "loglog"):
        return np.exp(alpha - levels @ slopes.T) * present
    if gone.any():
        rest = alpha[gone] - levels[..., present] @ slopes[np.ix_(gone, present)].T
        levels[..., gone] = rest @ np.linalg.inv(slopes[np.ix_(gone, gone)]).T
    return market.floor(alpha - levels @ slopes.T) * present


def with_cheapest(family, market, k, prices, present, felt=None):
    felt, share = prices if felt is None else felt, market.cheapest_share
    offered = np.where(present, prices, np.inf)
    cheapest = (
        np.isclose(offered, offered.min(axis=-1, keepdims=True), rtol=1e-12, atol=0) & present
    )
    alone = sum(demand(family, market, k, felt, only) for only in np.eye(len(present), dtype=bool))
    won = cheapest / np.maximum(cheapest.sum(axis=-1, keepdims=True), 1)
    return (1 - share) * demand(family, market, k, felt, present) + share * won * alone


def profits(family, market, k, prices, present=None):
    present = np.ones(prices.shape[-1], bool) if present is None else present
    return (prices - market.cost[k]) * with_cheapest(family, market, k, prices, present)


def deviations(prices, firm, own):
    """``prices``, ``[firms]``, with that firm's replaced by each of ``own``."""
    return np.where(np.arange(len(prices)) == firm, np.asarray(own)[:, None], prices)
