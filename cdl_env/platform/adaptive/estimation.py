"""The firms' side of the adaptive mechanism: least squares on each stage, and then a pool."""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Bools, Floats
from ..estimation import StageLeastSquares, linear_reports
from ..regression import Moments
from ..reports import Reports
from .pooling import Fit, Pool, invert, ratio

# A slope that the data cannot tell from zero is reported as this many standard errors.
_LEAST_SLOPE = 0.7
# What is left of the earlier residuals' weight after a stage. Poisson noise changes with sales.
_NOISE_MEMORY = 0.8
# The noise assumed, as a share of sales, until a stage has more periods than coefficients.
_FIRST_NOISE = 0.1
# Comparing levels costs the fourth power of the number of firms, and gains less the more there are.
_MOST_TO_COMPARE = 6


@dataclass(frozen=True)
class PooledReports(Reports):
    """Reports that also say how well each firm knows its own slope.

    Attributes:
        beta_error: The standard error of ``beta``, ``[markets, firms]``.
    """

    beta_error: Floats | None = None


class PooledEstimator(StageLeastSquares):
    """Step 2. A firm whose price has never varied reports a ``beta`` of 0, and any other above 0.

    Levels of different stages are compared only where every firm is a learner. Otherwise a
    clairvoyant firm's answer, or an outsider's new price, would be mistaken for an effect of the
    learners' prices.

    Args:
        cost: ``[markets, firms]``.
        learners: ``[firms]``.
    """

    def __init__(self, cost: Floats, learners: Bools) -> None:
        self._cost = cost.compress(learners, axis=1)
        markets, count = self._cost.shape
        compare_levels = bool(learners.all()) and count <= _MOST_TO_COMPARE
        self._pool = Pool(markets, count, compare_levels)
        self._residuals = np.zeros((markets, count))
        self._freedom = 0.0
        self._beta = np.zeros((markets, count))
        super().__init__(markets, learners)

    def observe(
        self, prices: Floats, sales: Floats, periods: int = 1, squares: Floats | None = None
    ) -> None:
        super().observe(prices, sales, periods)
        if periods > 1 and squares is not None:
            self._squares += squares.take(self._columns, axis=1)
        elif periods > 1:
            self._unseen += periods - 1

    def estimate(self) -> PooledReports:
        periods = self._data.count
        moments = Moments.of(self._data)
        _, slopes = self._data.fit()
        stage = Fit(level=moments.mean_y, slopes=slopes, information=_information(moments.xx))
        prices = moments.mean_x
        spread = np.sqrt(moments.xx.diagonal(0, 1, 2) / periods)
        margins = np.maximum(np.abs(prices - self._cost), spread)
        variance = self._noise_variance(moments, slopes)
        fit = self._pool.add(stage, periods, prices, margins, variance, self._beta)
        self._start_stage()

        own = np.arange(len(self._columns))
        error = np.sqrt(ratio(variance, fit.information))
        self._beta = np.maximum(-fit.slopes[:, own, own], _LEAST_SLOPE * error)
        fit.slopes[:, own, own] = -self._beta
        intercepts = fit.level - (fit.slopes * prices[:, None]).sum(axis=2)
        linear = linear_reports(intercepts, fit.slopes, self._learners)
        return PooledReports(
            alpha=linear.alpha,
            beta=linear.beta,
            gamma=linear.gamma,
            noise=self._for_all_firms(np.sqrt(variance)),
            beta_error=self._for_all_firms(error),
        )

    def _start_stage(self) -> None:
        super()._start_stage()
        self._squares = np.zeros(self._cost.shape)
        self._unseen = 0  # degrees of freedom inside spans that came without their sum of squares

    def _for_all_firms(self, of_learners: Floats) -> Floats:
        values = np.zeros(self._shape)
        values[:, self._columns] = of_learners
        return values

    def _noise_variance(self, moments: Moments, slopes: Floats) -> Floats:
        """σ², from the residuals of this stage and, with less weight, of earlier ones.

        It is never quite 0.
        """
        periods = self._data.count
        residuals = moments.yy - (slopes * moments.yx).sum(axis=2) + self._squares
        # Rounding error must not count as noise: δ grows with its square root and would magnify it.
        residuals = np.where(residuals > 1e-10 * moments.yy, residuals, 0.0)
        freedom = max(periods - self._unseen - len(self._columns) - 1, 0)
        self._residuals = _NOISE_MEMORY * self._residuals + residuals
        self._freedom = _NOISE_MEMORY * self._freedom + freedom

        mean_square = moments.mean_y**2 + moments.yy / periods
        variance = _FIRST_NOISE**2 * mean_square
        if self._freedom > 0:
            variance = self._residuals / self._freedom
        return np.maximum(variance, 1e-24 * mean_square + 1e-200)


def _information(products: Floats) -> Floats:
    """The part of each price's sum of squares that the others leave unexplained.

    It is ``[markets, learners]``, and 0 for a price that stood still or moved in step with others.
    """
    squares = products.diagonal(0, 1, 2)
    unexplained = ratio(np.ones(squares.shape), invert(products).diagonal(0, 1, 2))
    return np.where(unexplained > 1e-8 * squares, unexplained, 0.0)
