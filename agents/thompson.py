"""Thompson sampling on a linear demand model."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cdl_env.agent import Observation, Seat
from cdl_env.platform.regression import LeastSquares, coefficients
from cdl_env.support.arrays import Floats, Ints, kernel

from .linear_demand import COST, FLOOR, HIGH, LOW, LinearDemandAgent, greedy_price

# The posterior needs S⁻¹v for two vectors v, where S holds the prices' centred cross-products. So the fit gets two
# extra responses beside sales, whose cross-products are set to those vectors. One factorisation then solves all three.
_SALES, _OWN, _RIVALS = range(3)
# The rows of its random numbers, made from uniform u and v:
# ln u, tan πv, the degrees of freedom n if no price is collinear, and u^(−2/n) − 1.
_LOG, _TANGENT, _FREEDOM, _STRETCH = range(4)
_DRAWN_AT_ONCE = 4096  # markets × periods


class Thompson(LinearDemandAgent):
    """Thompson sampling: draws a linear demand curve from its posterior, and posts that curve's best price.

    Shocks are taken to be normal with unknown variance. The prior is flat in the coefficients and in ln σ, so it
    has no scale to set.

    Args:
        ignore_rivals: Leave rivals' prices out of the model, as a monopolist would.
    """

    def start(self, seat: Seat) -> None:
        super().start(seat)
        regressors = len(self.columns)
        self.data = LeastSquares(seat.markets, regressors, 3)
        self.data.sums[regressors + _OWN, 0] = 1.0
        # Three degrees of freedom are the fewest that give the posterior a variance.
        self._random_until = regressors + 4
        # A subclass may draw from the same stream, so its numbers are taken one period at a time.
        ahead = min(_DRAWN_AT_ONCE // seat.markets + 1, seat.periods) if self.fused else 1
        self._draws = np.empty((4, ahead, seat.markets))
        self._ahead: list[int] = []

    def act(self, observation: Observation) -> ArrayLike:
        if observation.period < self._random_until:
            return self.trial_prices(observation.period)
        if self.fused:
            return _price(*self.fit_at(observation.prices), self._draws, self._next_row())
        return self.best_price(*self.draw_line(observation.prices))

    def draw_line(self, prices: Floats) -> tuple[Floats, Floats]:
        """A posterior draw of the level and slope that ``demand_line`` estimates."""
        return _draw(*self.fit_at(prices), self._draws, self._next_row())

    def _next_row(self) -> int:
        """The index of this period's random numbers. They are made for many periods at once, which is quicker."""
        if not self._ahead:
            draws = self._draws
            radial, angular = self.seat.random.uniform(draws.shape[1], 2).T.copy()
            draws[_LOG], draws[_TANGENT] = np.log(radial), np.tan(np.pi * angular)
            draws[_FREEDOM] = (
                self.data.count - 1 - len(self.columns) + np.arange(draws.shape[1])[:, None]
            )
            np.expm1(-2 * draws[_LOG] / draws[_FREEDOM], out=draws[_STRETCH])
            self._ahead = list(range(draws.shape[1]))[::-1]
        return self._ahead.pop()


@kernel
def _price(
    sums: Floats,
    count: float,
    limits: Floats,
    columns: Ints,
    prices: Floats,
    draws: Floats,
    row: int,
) -> Floats:
    level, slope = _draw(sums, count, limits, columns, prices, draws, row)
    return greedy_price(level, slope, limits[COST], limits[LOW], limits[HIGH])


@kernel
def _draw(
    sums: Floats,
    count: float,
    limits: Floats,
    columns: Ints,
    prices: Floats,
    draws: Floats,
    row: int,
) -> tuple[Floats, Floats]:
    """The slope, and demand at the firm's mean price, are jointly Student t. Bailey's polar method draws them."""
    markets, regressors = len(prices), len(columns)
    sales, gaps = sums[regressors + _SALES], sums[regressors + _RIVALS]
    for j in range(1, regressors):
        gaps[j] = prices[:, columns[j]] - sums[j, regressors + 1]
    solved = coefficients(sums, count, limits[FLOOR])
    residual, demand = sales[regressors].copy(), sales[regressors + 1].copy()
    leverage, freedom = np.full(markets, 1 / count), np.full(markets, count - 1)
    for j in range(regressors):
        for k in range(markets):
            residual[k] -= solved[_SALES, j, k] * sales[j, k]
            demand[k] += solved[_SALES, j, k] * gaps[j, k]
        for k in range(markets):
            leverage[k] += solved[_RIVALS, j, k] * gaps[j, k]
            freedom[k] -= solved[_SALES, j, k] != 0
    stretch = draws[_STRETCH, row]
    for k in range(markets):
        if freedom[k] != draws[_FREEDOM, row, k]:
            stretch[k] = math.expm1(-2 * draws[_LOG, row, k] / freedom[k])
    levels, slopes = np.empty(markets), np.empty(markets)
    for k in range(markets):
        tangent = draws[_TANGENT, row, k]
        radius = math.sqrt(max(residual[k], 0.0) * stretch[k]) / (1 + tangent * tangent)
        first, second = radius * (1 - tangent * tangent), radius * 2 * tangent
        spread = math.sqrt(solved[_OWN, 0, k])
        quotient = solved[_RIVALS, 0, k] / spread
        shared = quotient if spread > 0 else 0.0
        slope = solved[_SALES, 0, k] + spread * first
        drawn = demand[k] + (
            shared * first + math.sqrt(max(leverage[k] - shared * shared, 0.0)) * second
        )
        levels[k], slopes[k] = drawn - slope * sums[0, regressors + 1, k], slope
    return levels, slopes
