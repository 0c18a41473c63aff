"""Thompson sampling on a linear demand model."""

import math

import numpy as np
from cdl_agents.linear_demand import (
    COST,
    FLOOR,
    HIGH,
    LOW,
    MEAN,
    OWN,
    LinearDemandAgent,
    greedy_price,
)
from numpy.typing import ArrayLike

from cdl_env import Observation, Seat
from cdl_env.toolkit import Floats, Ints, LeastSquares, coefficients, kernel

# The posterior needs S⁻¹v for two vectors v, where S holds the regressors' centred cross-products:
# one picks out the firm's own price, and one holds the other regressors' gaps from their means. So
# the fit gets two extra responses beside sales, whose cross-products are set to those vectors. One
# factorisation then solves all three.
_SALES, _UNIT, _GAPS = range(3)
# The rows of its random numbers, made from uniform u and v: ln u, tan πv, the degrees of freedom n
# if no regressor is collinear, and u^(−2/n) − 1.
_LOG, _TANGENT, _FREEDOM, _STRETCH = range(4)
_DRAWN_AT_ONCE = 4096  # markets × periods


class Thompson(LinearDemandAgent):
    """Thompson sampling: draws a linear demand curve from its posterior, and posts that curve's
    best price.

    Shocks are taken to be normal with unknown variance. The prior is flat in the coefficients and
    in ln σ, so it has no scale to set.

    Args:
        ignore_rivals: Leave rivals' prices out of the model, as a monopolist would.
        ignore_features: Leave the market's features out of the model.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["thompson", "fixed"], periods=50)
    """

    def start(self, seat: Seat) -> None:
        super().start(seat)
        regressors = len(self.columns)
        self.data = LeastSquares(seat.markets, regressors, responses=3)
        self.data.sums[regressors + _UNIT, OWN] = 1.0
        # Three degrees of freedom are the fewest that give the posterior a variance.
        self._random_until = regressors + 4
        # A subclass may draw from the same stream, so its numbers are taken one period at a time.
        ahead = min(_DRAWN_AT_ONCE // seat.markets + 1, seat.periods) if self.fused else 1
        self._draws = np.empty((4, ahead, seat.markets))
        self._rows_used = ahead

    def act(self, observation: Observation) -> ArrayLike:
        self.read_features(observation)
        if observation.period < self._random_until:
            return self.trial_prices(observation.period)
        if self.fused:
            return _price(*self.fit_at(observation.prices), self._draws, self._next_row())
        return self.best_price(*self.draw_line(observation.prices))

    def draw_line(self, prices: Floats) -> tuple[Floats, Floats]:
        """A posterior draw of the level and slope that ``demand_line`` estimates."""
        return _draw(*self.fit_at(prices), self._draws, self._next_row())

    def _next_row(self) -> int:
        """The row of ``_draws`` that has this period's random numbers."""
        if self._rows_used == self._draws.shape[1]:
            self._draw_ahead()
            self._rows_used = 0
        self._rows_used += 1
        return self._rows_used - 1

    def _draw_ahead(self) -> None:
        """Make the random numbers of many periods at once, which is quicker."""
        draws = self._draws
        periods = draws.shape[1]
        radial, angular = self.seat.random.uniform(periods, 2).T.copy()
        draws[_LOG] = np.log(radial)
        draws[_TANGENT] = np.tan(np.pi * angular)
        draws[_FREEDOM] = self.data.count - 1 - len(self.columns) + np.arange(periods)[:, None]
        np.expm1(-2 * draws[_LOG] / draws[_FREEDOM], out=draws[_STRETCH])


@kernel
def _price(
    sums: Floats,
    count: float,
    limits: Floats,
    columns: Ints,
    inputs: Floats,
    draws: Floats,
    row: int,
) -> Floats:
    level, slope = _draw(sums, count, limits, columns, inputs, draws, row)
    return greedy_price(level, slope, limits[COST], limits[LOW], limits[HIGH])


@kernel
def _draw(
    sums: Floats,
    count: float,
    limits: Floats,
    columns: Ints,
    inputs: Floats,
    draws: Floats,
    row: int,
) -> tuple[Floats, Floats]:
    """Draw a level and a slope.

    The slope, and demand at the firm's mean price, are jointly Student t. Bailey's polar method
    draws two such numbers, and the Cholesky factor of their covariance mixes them.
    """
    regressors = len(columns)
    for j in range(1, regressors):
        sums[regressors + _GAPS, j] = inputs[:, columns[j]] - sums[j, regressors + 1]
    solved = coefficients(sums, count, limits[FLOOR])
    demand, residual, leverage, freedom = _forecast(sums, count, solved)

    stretch = draws[_STRETCH, row]
    for k in range(len(inputs)):
        if freedom[k] != draws[_FREEDOM, row, k]:
            stretch[k] = math.expm1(-2 * draws[_LOG, row, k] / freedom[k])

    levels = np.empty(len(inputs))
    slopes = np.empty(len(inputs))
    mean_price = sums[OWN, MEAN]
    for k in range(len(inputs)):
        tangent = draws[_TANGENT, row, k]
        radius = math.sqrt(max(residual[k], 0.0) * stretch[k]) / (1 + tangent * tangent)
        first = radius * (1 - tangent * tangent)
        second = radius * 2 * tangent
        spread = math.sqrt(solved[_UNIT, OWN, k])
        quotient = solved[_GAPS, OWN, k] / spread
        shared = quotient if spread > 0 else 0.0
        apart = math.sqrt(max(leverage[k] - shared * shared, 0.0))
        slopes[k] = solved[_SALES, OWN, k] + spread * first
        drawn_demand = demand[k] + (shared * first + apart * second)
        levels[k] = drawn_demand - slopes[k] * mean_price[k]
    return levels, slopes


@kernel
def _forecast(sums: Floats, count: float, solved: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Fitted demand at the firm's mean price, the residual sum of squares, that point's leverage,
    and the degrees of freedom. Each is ``[markets]``."""
    regressors = sums.shape[1] - 2
    markets = sums.shape[2]
    sales = sums[regressors + _SALES]
    gaps = sums[regressors + _GAPS]
    demand = sales[MEAN].copy()
    residual = sales[regressors].copy()
    leverage = np.full(markets, 1 / count)
    freedom = np.full(markets, count - 1)
    for j in range(regressors):
        for k in range(markets):
            residual[k] -= solved[_SALES, j, k] * sales[j, k]
            demand[k] += solved[_SALES, j, k] * gaps[j, k]
        for k in range(markets):
            leverage[k] += solved[_GAPS, j, k] * gaps[j, k]
            freedom[k] -= solved[_SALES, j, k] != 0
    return demand, residual, leverage, freedom
