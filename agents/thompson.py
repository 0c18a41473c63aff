"""Thompson sampling on a linear demand model."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cdl_env.agent import Observation, Seat
from cdl_env.platform.regression import LeastSquares, coefficients
from cdl_env.support.arrays import Floats, Ints, kernel

from .linear_demand import COST, FLOOR, HIGH, LOW, LinearDemandAgent, greedy_price

# The fit has two more responses than sales. They are never observed: their cross-products are set to the vectors
# v whose S⁻¹v the posterior needs, S being the prices' centred cross-products, and one factorisation solves all.
_SALES, _OWN, _RIVALS = range(3)
_PERIODS_AHEAD = 16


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
        self._ahead: list[Floats] = []

    def act(self, observation: Observation) -> ArrayLike:
        # Three degrees of freedom are the fewest that give the posterior a variance.
        if observation.period < len(self.columns) + 4:
            return self.trial_prices(observation.period)
        return _price(*self.fit_at(observation.prices), self._next_draws())

    def draw_line(self, prices: Floats) -> tuple[Floats, Floats]:
        """A posterior draw of the level and slope that ``demand_line`` estimates."""
        return _draw(*self.fit_at(prices), self._next_draws())

    def _next_draws(self) -> Floats:
        """ln u and tan πv for uniform u and v, ``[2, markets]``. NumPy is quickest at many periods' at once."""
        if not self._ahead:
            draws = self.seat.random.uniform(_PERIODS_AHEAD, 2).transpose(1, 2, 0).copy()
            draws[:, 0], draws[:, 1] = np.log(draws[:, 0]), np.tan(np.pi * draws[:, 1])
            self._ahead = list(draws[::-1])
        return self._ahead.pop()


@kernel
def _price(sums: Floats, count: float, limits: Floats, columns: Ints, prices: Floats, polar: Floats) -> Floats:
    level, slope = _draw(sums, count, limits, columns, prices, polar)
    return greedy_price(level, slope, limits[COST], limits[LOW], limits[HIGH])


@kernel
def _draw(
    sums: Floats, count: float, limits: Floats, columns: Ints, prices: Floats, polar: Floats
) -> tuple[Floats, Floats]:
    """The slope, and demand at the firm's mean price, are jointly Student t. Bailey's polar method draws them."""
    markets, regressors = len(prices), len(columns)
    sales, gaps = sums[regressors + _SALES], sums[regressors + _RIVALS]
    for j in range(1, regressors):
        firm = columns[j]
        for k in range(markets):
            gaps[j, k] = prices[k, firm] - sums[j, regressors + 1, k]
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
    stretch = np.expm1(-2 * polar[0] / freedom)
    levels, slopes = np.empty(markets), np.empty(markets)
    for k in range(markets):
        tangent = polar[1, k]
        radius = math.sqrt(max(residual[k], 0.0) * stretch[k]) / (1 + tangent * tangent)
        first, second = radius * (1 - tangent * tangent), radius * 2 * tangent
        spread = math.sqrt(solved[_OWN, 0, k])
        quotient = solved[_RIVALS, 0, k] / spread
        shared = quotient if spread > 0 else 0.0
        slope = solved[_SALES, 0, k] + spread * first
        drawn = demand[k] + (shared * first + math.sqrt(max(leverage[k] - shared * shared, 0.0)) * second)
        levels[k], slopes[k] = drawn - slope * sums[0, regressors + 1, k], slope
    return levels, slopes
