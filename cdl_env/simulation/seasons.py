"""Scoring limited stock: what each firm earned in each season, against the most that it could."""

import numpy as np

from ..market.seasons import dynamic_programme, fluid_optimum
from ..support.arrays import Floats
from .engine import Engine
from .match import Span

_CHUNK_VALUES = 2**17  # periods × markets × firms² that are solved at once


class SeasonScores:
    """Listens to a match with limited stock, and sums over the finished seasons.

    Attributes:
        totals: The best profit and the profit earned, ``[2, markets, firms]``. They are NaN until a
            season has ended.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._market = engine.path.base
        assert self._market.stock is not None
        self._stock = self._market.stock
        markets, firms = engine.prices.shape
        days = min(self._stock.season, engine.periods)
        self._prices = np.empty((days, markets, firms))
        self._absent = np.empty((days, markets, firms), bool)
        self._logs = np.empty((days, markets, len(self._market.changes)))
        self._earned = np.zeros((markets, firms))
        self._unit_value = np.zeros((markets, firms))  # the last season's, to start the next search
        self._exact: Floats | None = None
        self.totals = np.full((2, markets, firms), np.nan)

    def add(self, span: Span) -> None:
        """Count the period that the match has just played, and score the season if that ends it."""
        engine = self._engine
        day = span.start % self._stock.season
        self._absent[day] = span.sold_out
        self._prices[day] = span.prices
        if span.block.logs is not None:
            self._logs[day] = span.block.logs[span.start - span.block.start]
        self._earned += engine.profit()
        if engine.season_ended:
            earlier_best = self.totals[0] if engine.period > self._stock.season else 0.0
            self.totals = np.array([earlier_best + self._best(), self._earned])

    def _best(self) -> Floats:
        """The most that each firm could have earned in the season, against its rivals' prices."""
        days, markets, firms = self._prices.shape
        if not self._market.has_benchmarks:
            return np.full((markets, firms), np.nan)
        if self._stock.exact:
            if self._exact is None:
                self._exact = dynamic_programme(self._market)[0]
            return self._exact
        best = np.empty((markets, firms))
        count = max(_CHUNK_VALUES // (days * firms**2), 1)
        for first in range(0, markets, count):
            rows = slice(first, first + count)
            best[rows], self._unit_value[rows] = self._fluid_optimum(rows)
        return best

    def _fluid_optimum(self, rows: slice) -> tuple[Floats, Floats]:
        days, markets, firms = self._prices.shape
        each_day = self._market.take(np.tile(np.arange(markets)[rows], days))
        if self._market.moves:
            each_day = each_day.moved(self._logs[:, rows].reshape(len(each_day.cost), -1))
        return fluid_optimum(
            each_day,
            np.ascontiguousarray(self._prices[:, rows].reshape(-1, firms)),
            np.ascontiguousarray(self._absent[:, rows].reshape(-1, firms)),
            self._stock.units[rows],
            self._unit_value[rows],
        )
