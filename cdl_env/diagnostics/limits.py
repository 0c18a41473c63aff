"""The values that a score can take in a scenario, which no interval may pass."""

import numpy as np

from ..scenario import Scenario
from ..scenario.values import Relative, limits

_PRICES = (
    "price",
    "base_price",
    "mean_price",
    "final_price",
    "final_base_price",
    "nash_price",
    "monopoly_price",
)
_GAPS = ("nash_distance", "late_nash_distance", "revenue_difference", "net_revenue_difference")
_EARNINGS = ("profit", "nash_profit", "monopoly_profit", "penalty")
_POSITIVE_FAMILIES = ("logit", "exponential", "loglog")


def score_limits(scenario: Scenario, name: str) -> tuple[float, float]:
    """The least and the greatest value of a score, for any firm. An unknown end is infinite."""
    if name in _PRICES:
        lowest, _ = _extremes(scenario, "min_price")
        _, highest = _extremes(scenario, "max_price")
        return lowest, highest
    if name == "time_penalised":
        return 0.0, 1.0
    never_negative = (
        name in _GAPS
        or (name in ("regret", "revenue_loss") and _benchmark_is_unbeatable(scenario))
        or (name in ("units", "platform_revenue") and _sales_are_never_negative(scenario))
        or (name in _EARNINGS and _sells_at_no_loss(scenario))
    )
    at_most_all = name == "revenue_loss" and _sells_at_no_loss(scenario)
    return 0.0 if never_negative else -np.inf, 1.0 if at_most_all else np.inf


def _extremes(scenario: Scenario, key: str) -> tuple[float, float]:
    ranges = scenario.market.limits(key, len(scenario.firms))
    return float(np.min(ranges)), float(np.max(ranges))


def _benchmark_is_unbeatable(scenario: Scenario) -> bool:
    """Luck can beat it under limited stock, and a varying price can where demand has a memory."""
    market = scenario.market
    return market.stock is None and market.reference is None and not market.rules


def _sales_are_never_negative(scenario: Scenario) -> bool:
    market = scenario.market
    floored = market.floor or market.noise.kind == "poisson" or market.stock is not None
    return bool(floored or market.demand in _POSITIVE_FAMILIES) and not market.rules


def _sells_at_no_loss(scenario: Scenario) -> bool:
    """Whether no price in the range, and no fee, can make a period's profit negative."""
    rules = scenario.platform.enforcement
    charges_fees = rules is not None and rules.fee > 0
    return _covers_cost(scenario) and not charges_fees and _sales_are_never_negative(scenario)


def _covers_cost(scenario: Scenario) -> bool:
    """Whether each firm's lowest price pays for its own cost, in every market."""
    market = scenario.market
    firms = len(scenario.firms)
    lowest = market.min_price
    if isinstance(lowest, Relative) and lowest.key == "of_margin" and not market.commission:
        return bool(np.min(limits(lowest.value, firms)) >= 0)
    lowest_prices = np.min(market.limits("min_price", firms), axis=1)
    highest_costs = np.max(market.limits("cost", firms), axis=1)
    kept = 1 - (market.commission or 0.0)
    return bool((kept * lowest_prices >= highest_costs).all())
