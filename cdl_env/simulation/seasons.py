"""Scoring limited stock: what each firm earned in the seasons so far, against the most that it could have."""

import numpy as np

from ..market.seasons import dynamic_programme, fluid_optimum
from ..support.arrays import Floats
from .engine import Engine

_CHUNK_VALUES = 2**17  # periods × markets × firms² that are solved at once


class SeasonScores:
    """Sums over the finished seasons, ``[markets, firms]``.

    Attributes:
        totals: The best profit and the profit earned, which are NaN until a season has ended.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine, self._market = engine, engine.path.base
        assert self._market.stock is not None
        self._stock, shape = self._market.stock, engine.prices.shape
        periods = min(self._stock.season, engine.periods)
        self._prices, self._absent = np.empty((periods, *shape)), np.empty((periods, *shape), bool)
        self._logs = np.empty((periods, shape[0], len(self._market.changes)))
        self._earned, self._unit_value = np.zeros(shape), np.zeros(shape)
        self._exact: Floats | None = None
        self.totals = np.full((2, *shape), np.nan)

    def play(self, asked: Floats) -> None:
        """Advance the engine by one period, and score the season if that ends it."""
        engine, day = self._engine, self._engine.period % self._stock.season
        assert engine.rules is not None
        assert engine.rules.stock is not None
        self._absent[day] = engine.rules.stock.sold_out
        if self._market.moves:
            self._logs[day] = engine.path.logs_at(engine.period)
        engine.advance(asked)
        self._prices[day] = engine.prices
        self._earned += engine.profit()
        if engine.season_ended:
            best = (
                self._best() if self._market.has_benchmarks else np.full(self._earned.shape, np.nan)
            )
            before = self.totals[0] if engine.period > self._stock.season else 0.0
            self.totals = np.array([before + best, self._earned])

    def _best(self) -> Floats:
        market, (season, markets, firms) = self._market, self._prices.shape
        if self._stock.exact:
            self._exact = dynamic_programme(market)[0] if self._exact is None else self._exact
            return self._exact
        best, count = np.empty((markets, firms)), max(_CHUNK_VALUES // (season * firms**2), 1)
        for first in range(0, markets, count):
            rows = slice(first, first + count)
            periods = market.take(np.tile(np.arange(markets)[rows], season))
            if market.moves:
                periods = periods.moved(self._logs[:, rows].reshape(len(periods.cost), -1))
            prices, absent = (
                values[:, rows].reshape(-1, firms) for values in (self._prices, self._absent)
            )
            best[rows], self._unit_value[rows] = fluid_optimum(
                periods,
                np.ascontiguousarray(prices),
                np.ascontiguousarray(absent),
                self._stock.units[rows],
                self._unit_value[rows],
            )
        return best
