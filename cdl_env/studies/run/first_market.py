"""The prices of a run's first market, kept densely enough to plot."""

import numpy as np

from ...market.path import MarketPath
from ...scenario import Scenario
from ...simulation.draws import draw_markets
from ...simulation.engine import Engine
from ...support.arrays import Floats, Ints

_MOST_PERIODS = 2000
_MOST_PRICES = 40_000
_SEASONS = 3


def kept_periods(scenario: Scenario) -> Ints:
    """All the periods of a short run, or enough of a long one for a linear or logarithmic axis.

    Under limited stock they are those of the last few seasons, because prices follow the season.
    """
    count = min(_MOST_PERIODS, _MOST_PRICES // len(scenario.firms))
    periods = scenario.periods
    if (stock := scenario.market.stock) is not None:
        first = max(periods - _SEASONS * stock.season, 0) + 1
        return np.unique(np.rint(np.linspace(first, periods, count)).astype(np.int64))
    spread = np.concatenate(
        [np.geomspace(1, periods, count // 4), np.linspace(1, periods, min(count, periods))]
    )
    return np.unique(np.rint(spread).astype(np.int64))


class FirstMarket:
    """Watches a simulation, and keeps its first market's ``prices`` in the ``kept_periods``."""

    def __init__(self, scenario: Scenario) -> None:
        self._ahead = kept_periods(scenario).tolist()[::-1]
        self.prices: list[Floats] = []

    def __call__(self, engine: Engine) -> None:
        while self._ahead and self._ahead[-1] <= engine.period:
            self._ahead.pop()
            self.prices.append(engine.prices[0].copy())


def nash_path(scenario: Scenario) -> Floats:
    """The first market's Nash prices in the ``kept_periods``, ``[periods, firms]``."""
    market = draw_markets(scenario, np.arange(1))
    passed = kept_periods(scenario) - 1
    if not market.moves:
        return market.nash_prices.repeat(len(passed), axis=0)
    path = MarketPath(market, scenario.periods)
    prices = []
    for period in passed.tolist():
        block = path.block(period)
        prices.append(block.nash_prices[period - block.start, 0])
    return np.array(prices)
