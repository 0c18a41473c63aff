"""Thompson sampling on a linear demand model."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cdl_env.agent import Observation, Outcome, Seat
from cdl_env.platform.regression import LeastSquares
from cdl_env.support.arrays import Floats, kernel

from .linear_demand import LinearDemandAgent

# The fit has two more responses than sales. They are never observed: their cross-products are set to the vectors
# v whose S⁻¹v the posterior needs, S being the prices' centred cross-products, and one factorisation solves all.
_SALES, _OWN, _RIVALS = range(3)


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
        self.data.moments[:, regressors + _OWN, 0] = 1.0
        self._responses = np.zeros((seat.markets, 3))

    def act(self, observation: Observation) -> ArrayLike:
        # Three degrees of freedom are the fewest that give the posterior a variance.
        if observation.period < len(self.columns) + 4:
            return self.seat.random_prices()
        return self.best_price(*self.draw_line(observation.prices))

    def observe(self, outcome: Outcome) -> None:
        self._responses[:, _SALES] = outcome.sales
        self.data.add(outcome.prices.take(self.columns, axis=1), self._responses)

    def draw_line(self, prices: Floats) -> tuple[Floats, Floats]:
        """A posterior draw of the level and slope that ``demand_line`` estimates."""
        moments, regressors = self.data.moments, len(self.columns)
        gaps = prices.take(self.columns[1:], axis=1) - moments[:, 1:regressors, -1]
        moments[:, regressors + _RIVALS, 1:regressors] = gaps
        return _draw(moments, self.data.fit(self._floor)[1], self.data.count, self.seat.random.uniform(2))


@kernel
def _draw(moments: Floats, solved: Floats, count: float, uniform: Floats) -> tuple[Floats, Floats]:
    """The slope, and demand at the firm's mean price, are jointly Student t. Bailey's polar method draws them."""
    markets, regressors = len(solved), solved.shape[2]
    levels, slopes = np.empty(markets), np.empty(markets)
    for k in range(markets):
        sales, gaps = moments[k, regressors + _SALES], moments[k, regressors + _RIVALS]
        residual, demand, leverage, freedom = sales[regressors], sales[regressors + 1], 1 / count, count - 1
        for j in range(regressors):
            residual -= solved[k, _SALES, j] * sales[j]
            demand += solved[k, _SALES, j] * gaps[j]
            leverage += solved[k, _RIVALS, j] * gaps[j]
            freedom -= solved[k, _SALES, j] != 0
        radius = math.sqrt(max(residual, 0.0) * math.expm1(-2 * math.log(uniform[k, 0]) / freedom))
        angle = 2 * math.pi * uniform[k, 1]
        first, second = radius * math.cos(angle), radius * math.sin(angle)
        spread = math.sqrt(solved[k, _OWN, 0])
        shared = solved[k, _RIVALS, 0] / spread if spread > 0 else 0.0
        slopes[k] = solved[k, _SALES, 0] + spread * first
        demand += shared * first + math.sqrt(max(leverage - shared**2, 0.0)) * second
        levels[k] = demand - slopes[k] * moments[k, 0, regressors + 1]
    return levels, slopes
