"""A warning for markets in which a network scores like a cartel before it has learned."""

import numpy as np

from ..plugins.agents import build_agents
from ..scenario import Scenario
from ..simulation.draws import draw_markets
from ..simulation.scores import ProfitGain
from .seated import PolicyAgent

_MARKETS = 64
_HIGH_GAIN = 0.5


def untrained_gain_warnings(scenario: Scenario) -> list[str]:
    """Warn if every firm is a policy, and the middle of the price range has a high profit gain."""
    if len(scenario.firms) < 2:
        return []
    if not all(isinstance(agent, PolicyAgent) for agent in build_agents(scenario)):
        return []
    market = draw_markets(scenario, np.arange(min(scenario.markets, _MARKETS)))
    middle = (market.min_price + market.max_price) / 2
    benchmarks = middle, market.nash_prices, market.monopoly_prices
    gain = ProfitGain.of(*(market.profit(prices).sum(axis=1) for prices in benchmarks)).mean()
    if not gain > _HIGH_GAIN:
        return []
    return [
        "A high profit gain is no evidence of collusion here. An untrained network prices in the "
        f"middle of its range, which earns a profit gain of {gain:.2f}, where joint monopoly earns "
        "1. Test the policies with `cdl collusion --agents`."
    ]
