"""Each firm's performance in each market, from expected demand. Agents never see any of it."""

import numpy as np

from ..market import Market
from ..support.arrays import Floats, Ints, kernel
from .engine import Engine

_BEST, _PROFIT, _PENALTY, _GAP, _DISTANCE, _PRICE, _UNITS, _SURPLUS = range(8)
_LAYERS = 8


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, or NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


@kernel
def _surplus(price: float, demand: float, nash_price: float, nash_demand: float) -> float:
    return 0.5 * (demand + nash_demand) * (nash_price - price)


def consumer_surplus_change(market: Market, prices: Floats) -> Floats:
    """What customers gain at ``prices`` against the Nash prices, as a share of spending there, ``[markets]``."""
    nash = market.nash_prices
    nash_demand = market.mean_demand(nash)
    gained = _surplus.py_func(prices, market.mean_demand(prices), nash, nash_demand)  # type: ignore[attr-defined]
    return ratio(gained.sum(axis=1), (nash * nash_demand).sum(axis=1))


class Metrics:
    """Sums over the periods played, kept at the ``checkpoints``, an ascending array of periods.

    With π a firm's expected profit in a period, after penalties, and * marking the Nash equilibrium, the
    metrics at a checkpoint T are:

    ============================ ==============================================================
    revenue_loss                 Σ (best-response profit − π) / Σ best-response profit
    regret                       Σ (best-response profit − π)
    revenue_difference           Σ abs(π* − π) / (T π*), as in Theorem 2
    net_revenue_difference       abs(Σ (π* − π)) / (T π*), as in equation (5)
    profit                       Σ π / T
    penalty                      fees and profit lost to cuts in visibility, per period
    units                        expected sales per period
    nash_distance                Σ abs(p − p*) / (T p*)
    mean_price                   Σ p / T
    price                        the price posted in period T
    base_price                   that price, less any experiment that the platform scheduled
    ============================ ==============================================================
    """

    def __init__(self, engine: Engine, checkpoints: Ints) -> None:
        self._engine, self._checkpoints = engine, checkpoints
        self.nash_prices = engine.market.nash_prices
        self.nash_profit = engine.market.profit(self.nash_prices)
        self._nash_demand = engine.market.mean_demand(self.nash_prices)
        shape = self.nash_prices.shape
        self._totals, self._rates = np.zeros((_LAYERS, *shape)), np.zeros((_LAYERS, *shape))
        self._kept = np.empty((_LAYERS, len(checkpoints), *shape))
        self._prices = np.empty((2, len(checkpoints), *shape))
        self._ahead = checkpoints.tolist()[::-1]

    def play(self, prices: Floats, periods: int) -> None:
        """Advance the engine by a span, and count it."""
        engine, market = self._engine, self._engine.market
        kept = bool(self._ahead) and self._ahead[-1] <= engine.period + periods
        base_prices = _base_prices(engine, prices) if kept else prices
        engine.advance(prices, periods)
        best = market.best_response(prices)[1]
        _accumulate(
            self._totals,
            self._rates,
            periods,
            prices,
            market.cost,
            engine.demand,
            engine.till.fee,
            engine.till.shown,
            best,
            self.nash_prices,
            self._nash_demand,
        )
        # A checkpoint inside the span is read off the constant rates, so checkpoints never change the run.
        while self._ahead and self._ahead[-1] <= engine.period:
            index = len(self._checkpoints) - len(self._ahead)
            self._kept[:, index] = self._totals - self._rates * (engine.period - self._ahead.pop())
            self._prices[:, index] = prices, base_prices

    def values(self) -> dict[str, Floats]:
        """Every metric, ``[markets, checkpoints, firms]``. NaN marks one that is undefined in a market."""
        means = self._kept / self._checkpoints[:, None, None]
        values = {
            "revenue_loss": ratio(means[_BEST] - means[_PROFIT], means[_BEST]),
            "regret": self._kept[_BEST] - self._kept[_PROFIT],
            "revenue_difference": ratio(means[_GAP], self.nash_profit),
            "net_revenue_difference": ratio(np.abs(means[_PROFIT] - self.nash_profit), self.nash_profit),
            "profit": means[_PROFIT],
            "penalty": means[_PENALTY],
            "units": means[_UNITS],
            "nash_distance": ratio(means[_DISTANCE], self.nash_prices),
            "mean_price": means[_PRICE],
            "price": self._prices[0],
            "base_price": self._prices[1],
        }
        return {name: array.transpose(1, 0, 2) for name, array in values.items()}

    def market_values(self) -> dict[str, Floats]:
        """The metrics of a market as a whole, ``[markets, checkpoints]``."""
        gained = self._kept[_SURPLUS].sum(axis=2) / self._checkpoints[:, None]
        return {"consumer_surplus_change": ratio(gained, (self.nash_prices * self._nash_demand).sum(axis=1)).T}


def _base_prices(engine: Engine, prices: Floats) -> Floats:
    base = prices
    for host in engine.hosts:
        signal = host.platform.signal
        base = np.where(host.group.members & (prices == signal.prices), signal.base_prices, base)
    return base


@kernel
def _accumulate(
    totals: Floats,
    rates: Floats,
    periods: int,
    prices: Floats,
    cost: Floats,
    demand: Floats,
    fee: Floats,
    shown: Floats,
    best: Floats,
    nash_prices: Floats,
    nash_demand: Floats,
) -> None:
    for k in range(prices.shape[0]):
        for i in range(prices.shape[1]):
            earned = (prices[k, i] - cost[k, i]) * demand[k, i]
            penalty = fee[k, i] + (1 - shown[k, i]) * earned
            # The posted price is itself a candidate, so rounding cannot make a loss negative.
            rates[_BEST, k, i] = max(best[k, i], earned)
            rates[_PROFIT, k, i] = earned - penalty
            rates[_PENALTY, k, i] = penalty
            rates[_GAP, k, i] = abs((nash_prices[k, i] - cost[k, i]) * nash_demand[k, i] - rates[_PROFIT, k, i])
            rates[_DISTANCE, k, i] = abs(prices[k, i] - nash_prices[k, i])
            rates[_PRICE, k, i] = prices[k, i]
            rates[_UNITS, k, i] = shown[k, i] * demand[k, i]
            rates[_SURPLUS, k, i] = _surplus(prices[k, i], demand[k, i], nash_prices[k, i], nash_demand[k, i])
            for layer in range(_LAYERS):
                totals[layer, k, i] += periods * rates[layer, k, i]
