"""Each firm's performance in each market, from expected demand. Agents never see any of it."""

import numpy as np

from ..support.arrays import Floats, Ints, kernel
from .engine import Engine

_BEST, _PROFIT, _PENALTY, _GAP, _DISTANCE, _PRICE = range(6)


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, or NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


class Metrics:
    """Sums over the periods played, kept at the ``checkpoints``, an ascending array of periods.

    With π a firm's expected profit in a period, after penalties, and * marking the Nash equilibrium, the
    metrics at a checkpoint T are:

    ============================ ==============================================================
    revenue_loss                 Σ (best-response profit − π) / Σ best-response profit
    revenue_difference           Σ abs(π* − π) / (T π*), as in Theorem 2
    net_revenue_difference       abs(Σ (π* − π)) / (T π*), as in equation (5)
    profit                       Σ π / T
    penalty                      fees and profit lost to cuts in visibility, per period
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
        shape = self.nash_prices.shape
        self._totals, self._rates = np.zeros((6, *shape)), np.zeros((6, *shape))
        self._kept = np.empty((6, len(checkpoints), *shape))
        self._prices = np.empty((2, len(checkpoints), *shape))
        self._ahead = checkpoints.tolist()[::-1]

    def play(self, prices: Floats, periods: int) -> None:
        """Advance the engine by a span, and count it."""
        engine, market = self._engine, self._engine.market
        signal = None if engine.platform is None else engine.platform.signal
        engine.advance(prices, periods)
        best = market.best_response(prices)[1]
        _accumulate(
            self._totals,
            self._rates,
            periods,
            prices,
            market.cost,
            engine.demand,
            engine.penalty(),
            best,
            self.nash_prices,
            self.nash_profit,
        )
        # A checkpoint inside the span is read off the constant rates, so checkpoints never change the run.
        while self._ahead and self._ahead[-1] <= engine.period:
            index = len(self._checkpoints) - len(self._ahead)
            self._kept[:, index] = self._totals - self._rates * (engine.period - self._ahead.pop())
            self._prices[:, index] = prices
            if signal is not None:
                followed = engine.enrolled & (prices == signal.prices)
                self._prices[1, index] = np.where(followed, signal.base_prices, prices)

    def values(self) -> dict[str, Floats]:
        """Every metric, ``[markets, checkpoints, firms]``. NaN marks one that is undefined in a market."""
        means = self._kept / self._checkpoints[:, None, None]
        values = {
            "revenue_loss": ratio(means[_BEST] - means[_PROFIT], means[_BEST]),
            "revenue_difference": ratio(means[_GAP], self.nash_profit),
            "net_revenue_difference": ratio(np.abs(means[_PROFIT] - self.nash_profit), self.nash_profit),
            "profit": means[_PROFIT],
            "penalty": means[_PENALTY],
            "nash_distance": ratio(means[_DISTANCE], self.nash_prices),
            "mean_price": means[_PRICE],
            "price": self._prices[0],
            "base_price": self._prices[1],
        }
        return {name: array.transpose(1, 0, 2) for name, array in values.items()}


@kernel
def _accumulate(
    totals: Floats,
    rates: Floats,
    periods: int,
    prices: Floats,
    cost: Floats,
    demand: Floats,
    penalty: Floats,
    best: Floats,
    nash_prices: Floats,
    nash_profit: Floats,
) -> None:
    for k in range(prices.shape[0]):
        for i in range(prices.shape[1]):
            earned = (prices[k, i] - cost[k, i]) * demand[k, i]
            # The posted price is itself a candidate, so rounding cannot make a loss negative.
            rates[_BEST, k, i] = max(best[k, i], earned)
            rates[_PROFIT, k, i] = earned - penalty[k, i]
            rates[_PENALTY, k, i] = penalty[k, i]
            rates[_GAP, k, i] = abs(nash_profit[k, i] - rates[_PROFIT, k, i])
            rates[_DISTANCE, k, i] = abs(prices[k, i] - nash_prices[k, i])
            rates[_PRICE, k, i] = prices[k, i]
            for layer in range(len(rates)):
                totals[layer, k, i] += periods * rates[layer, k, i]
