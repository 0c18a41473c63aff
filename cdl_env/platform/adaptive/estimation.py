"""The firms' side of the adaptive mechanism: least squares on each stage, then a pool of the stages."""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Bools, Floats
from ..estimation import StageLeastSquares, linear_reports
from ..reports import Reports
from .pooling import Fit, Pool, invert, ratio

# A slope that the data cannot tell from zero is reported as this many standard errors.
_LEAST_SLOPE = 0.7
# What is left of the earlier residuals' weight after a stage. Poisson noise changes with the level of sales.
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
    """Step 2. A firm whose price has never varied reports a ``beta`` of 0, and any other a positive one.

    Levels of different stages are compared only where every firm is a learner. Otherwise a clairvoyant firm's
    answer, or an outsider's new price, would be mistaken for an effect of the learners' prices.

    Args:
        cost: ``[markets, firms]``.
        learners: ``[firms]``.
    """

    def __init__(self, cost: Floats, learners: Bools) -> None:
        self._cost = cost.compress(learners, axis=1)
        markets, count = shape = self._cost.shape
        self._pool = Pool(markets, count, compare_levels=count == len(learners) <= _MOST_TO_COMPARE)
        self._residuals, self._freedom = np.zeros(shape), 0.0
        self._beta = np.zeros(shape)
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
        count, periods = len(self._columns), self._data.count
        of_prices, of_sales = self._data.moments[:, :count], self._data.moments[:, count:]
        prices = of_prices[:, :, -1]
        stage = Fit(of_sales[:, :, -1], self._data.fit()[1], _information(of_prices[:, :, :count]))
        variance = self._noise_variance(of_sales, stage.slopes)
        margins = np.maximum(np.abs(prices - self._cost), np.sqrt(of_prices[:, :, count] / periods))
        fit = self._pool.add(stage, periods, prices, margins, variance, self._beta)
        self._start_stage()

        error, own = np.sqrt(ratio(variance, fit.information)), np.arange(count)
        self._beta = np.maximum(-fit.slopes[:, own, own], _LEAST_SLOPE * error)
        fit.slopes[:, own, own] = -self._beta
        linear = linear_reports(
            fit.level - (fit.slopes * prices[:, None]).sum(axis=2), fit.slopes, self._learners
        )
        noise, beta_error = np.zeros((2, *linear.beta.shape))
        noise[:, self._columns], beta_error[:, self._columns] = np.sqrt(variance), error
        return PooledReports(linear.alpha, linear.beta, linear.gamma, noise, beta_error)

    def _start_stage(self) -> None:
        super()._start_stage()
        self._squares = np.zeros(self._cost.shape)
        self._unseen = 0  # degrees of freedom inside spans that came without their sum of squares

    def _noise_variance(self, of_sales: Floats, slopes: Floats) -> Floats:
        """σ², from the residuals of this stage and, with less weight, of earlier ones. It is never quite 0."""
        count, periods = len(self._columns), self._data.count
        total, level = of_sales[:, :, count], of_sales[:, :, -1]
        residuals = total - (slopes * of_sales[:, :, :count]).sum(axis=2) + self._squares
        mean_square = level**2 + total / periods
        # Rounding error must not count as noise, because δ grows with its square root and would magnify it.
        self._residuals = _NOISE_MEMORY * self._residuals + np.where(
            residuals > 1e-10 * total, residuals, 0.0
        )
        self._freedom = _NOISE_MEMORY * self._freedom + max(periods - self._unseen - count - 1, 0)
        variance = (
            self._residuals / self._freedom if self._freedom else _FIRST_NOISE**2 * mean_square
        )
        return np.maximum(variance, 1e-24 * mean_square + 1e-200)


def _information(products: Floats) -> Floats:
    """The part of each price's sum of squares that the other prices leave unexplained, ``[markets, learners]``.

    It is 0 for a price that stood still, or moved in step with the others.
    """
    squares = products.diagonal(0, 1, 2)
    unexplained = ratio(np.ones(squares.shape), invert(products).diagonal(0, 1, 2))
    return np.where(unexplained > 1e-8 * squares, unexplained, 0.0)
