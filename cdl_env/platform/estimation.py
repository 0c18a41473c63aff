"""The firms' side of a mechanism: turning their own sales into honest reports."""

from abc import ABC, abstractmethod

import numpy as np

from ..support.arrays import Bools, Floats
from .regression import LeastSquares
from .reports import Reports


class Estimator(ABC):
    """What every learner computes in private. Firm i's report depends on no sales but its own."""

    @abstractmethod
    def observe(
        self, prices: Floats, sales: Floats, periods: int = 1, squares: Floats | None = None
    ) -> None:
        """Record ``periods`` periods at the posted ``prices``, with mean ``sales`` per period and, for more
        than one period, their sum of ``squares`` about that mean. All are ``[markets, firms]``."""

    @abstractmethod
    def estimate(self) -> Reports:
        """The honest reports for the stage that has just ended. Call it once a stage."""


class StageLeastSquares(Estimator):
    """Step 2: least squares of own sales on the learners' posted prices, over this stage alone."""

    def __init__(self, markets: int, learners: Bools) -> None:
        self._markets, self._learners = markets, learners
        self._columns = np.flatnonzero(learners)
        self._start_stage()

    def observe(
        self, prices: Floats, sales: Floats, periods: int = 1, squares: Floats | None = None
    ) -> None:
        self._data.add(
            prices.take(self._columns, axis=1), sales.take(self._columns, axis=1), periods
        )

    def estimate(self) -> Reports:
        intercepts, slopes = self._data.fit()
        self._start_stage()
        return linear_reports(intercepts, slopes, self._learners)

    def _start_stage(self) -> None:
        self._data = LeastSquares(self._markets, len(self._columns), len(self._columns))


def linear_reports(intercepts: Floats, slopes: Floats, learners: Bools) -> Reports:
    """Reports from a fit among the learners: ``[markets, learners]`` and ``[markets, learners, learners]``."""
    markets, firms, columns = len(intercepts), len(learners), np.flatnonzero(learners)
    alpha, gamma = np.zeros((markets, firms)), np.zeros((markets, firms, firms))
    alpha[:, columns] = intercepts
    gamma[:, columns[:, None], columns] = slopes
    own = np.arange(firms)
    beta = np.ascontiguousarray(-gamma[:, own, own])
    gamma[:, own, own] = 0.0
    return Reports(alpha, beta, gamma)
