"""The firms' side of a mechanism: turning their own sales into honest reports."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..support.arrays import Bools, Floats
from .regression import LeastSquares
from .reports import Reports


class Estimator(ABC):
    """What every learner computes in private. A report depends on no sales but its owner's.

    It learns from the prices that were posted, which need not be those that the platform asked
    for. To leave out a period whose sales are unknown, neither observe it nor advance the platform.

    Example:
        >>> import numpy as np
        >>> from cdl_env.platform import CDLPlatform
        >>> estimator = CDLPlatform(first_prices=[2.0], min_price=0, max_price=10).estimator()
        >>> estimator.observe(prices=np.array([[2.0]]), sales=np.array([[8.0]]))
        >>> estimator.observe(prices=np.array([[3.0]]), sales=np.array([[6.0]]))
        >>> estimator.estimate().beta.round(6)
        array([[2.]])
    """

    @abstractmethod
    def observe(
        self, prices: Floats, sales: Floats, periods: int = 1, squares: Floats | None = None
    ) -> None:
        """Record some periods at the same prices. The arrays are ``[markets, firms]``.

        Args:
            prices: Those that were posted.
            sales: The mean per period.
            periods: How many periods they were.
            squares: For more than one period, the sum of squares of sales about their mean.
        """

    @abstractmethod
    def estimate(self) -> Reports:
        """The honest reports for the stage that has just ended. Call it once a stage."""


class StageLeastSquares(Estimator):
    """Step 2: least squares of own sales on the learners' posted prices, over this stage alone."""

    def __init__(self, markets: int, learners: Bools) -> None:
        self._shape = markets, len(learners)
        self._learners = learners
        self._columns = np.flatnonzero(learners)
        self._start_stage()

    def observe(
        self, prices: Floats, sales: Floats, periods: int = 1, squares: Floats | None = None
    ) -> None:
        if not prices.shape == sales.shape == self._shape:
            raise ValueError(f"prices and sales must have the shape {list(self._shape)}")
        if not self._data.add_columns(prices, sales, self._columns, periods):
            check_observed(prices[:, self._columns], sales[:, self._columns])

    def estimate(self) -> Reports:
        intercepts, slopes = self._data.fit()
        self._start_stage()
        return linear_reports(intercepts, slopes, self._learners)

    def _start_stage(self) -> None:
        count = len(self._columns)
        self._data = LeastSquares(self._shape[0], regressors=count, responses=count)


def check_observed(prices: Floats, sales: Floats, learners: Bools | bool = True) -> None:
    """Raise ``ValueError`` unless a period's prices, and the ``learners``' sales, are finite."""
    if math.isfinite(np.vdot(prices, sales)):  # the quickest test
        return
    if not np.isfinite(prices).all():
        raise ValueError("prices must be finite numbers")
    if not np.isfinite(sales).all(where=learners):
        raise ValueError(
            "sales must be finite numbers. If a period's sales are unknown, leave it out: "
            "neither observe it nor advance the platform"
        )


def linear_reports(intercepts: Floats, slopes: Floats, learners: Bools) -> Reports:
    """Reports from a fit among the learners.

    Args:
        intercepts: ``[markets, learners]``.
        slopes: ``[markets, learners, learners]``, with the own-price effects on the diagonal.
        learners: ``[firms]``.
    """
    markets, firms = len(intercepts), len(learners)
    columns = np.flatnonzero(learners)
    alpha = np.zeros((markets, firms))
    alpha[:, columns] = intercepts
    gamma = np.zeros((markets, firms, firms))
    gamma[:, columns[:, None], columns] = slopes
    own = np.arange(firms)
    beta = np.ascontiguousarray(-gamma[:, own, own])
    gamma[:, own, own] = 0.0
    return Reports(alpha, beta, gamma)
