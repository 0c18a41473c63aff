"""What the least-squares policies share: a running linear fit of their own demand, and prices from it.

A call into compiled code costs as much as the arithmetic of a hundred markets, so each built-in policy does all its
work in one compiled function. A user's subclass calls the methods instead, because it may have overridden them.
"""

import numpy as np

from cdl_env.agent import Agent, Outcome, Seat
from cdl_env.platform.regression import LeastSquares, coefficients, update
from cdl_env.support.arrays import Floats, Ints, kernel

# The rows of `LinearDemandAgent.limits`.
COST, LOW, HIGH, FLOOR = range(4)


@kernel
def greedy_price(level: Floats, slope: Floats, cost: Floats, low: Floats, high: Floats) -> Floats:
    """The price in [low, high] that maximises (p − cost)(level + slope · p). All are ``[markets]``."""
    prices = np.empty(len(level))
    for k in range(len(level)):
        peak = min(max((cost[k] - level[k] / slope[k]) / 2, low[k]), high[k])
        end = high[k] if level[k] + slope[k] * (low[k] + high[k] - cost[k]) >= 0 else low[k]
        prices[k] = peak if slope[k] < 0 else end
    return prices


@kernel
def keep_away(prices: Floats, centre: Floats, width: Floats, low: Floats, high: Floats) -> Floats:
    """The nearest price in [low, high] that is at least ``width`` from ``centre``. All are ``[markets]``.

    Where the range holds no such price, it is the end that is farther from the centre.
    """
    moved = np.empty(len(prices))
    for k in range(len(prices)):
        price, middle, least, bottom, top = prices[k], centre[k], width[k], low[k], high[k]
        above, below = top - middle, middle - bottom
        upward = price >= middle if min(above, below) >= least else above >= below
        edge = min(middle + least, top) if upward else max(middle - least, bottom)
        moved[k] = edge if abs(price - middle) < least else price
    return moved


@kernel
def _count(
    sums: Floats, count: float, columns: Ints, prices: Floats, sales: Floats, weight: float
) -> None:
    values = np.empty((len(columns) + 1, sums.shape[2]))
    for row, firm in enumerate(columns):
        values[row] = prices[:, firm]
    values[-1] = sales
    update(sums, count, values, weight)


@kernel
def fitted_line(
    sums: Floats, count: float, limits: Floats, columns: Ints, prices: Floats
) -> tuple[Floats, Floats]:
    """The level and slope of demand in the first column's price, with the other columns' at ``prices``."""
    fitted, level = coefficients(sums, count, limits[FLOOR])[0], np.zeros(len(prices))
    for row in range(1, len(columns)):
        level += fitted[row] * prices[:, columns[row]]
    return level + fitted[len(columns)], fitted[0]


class LinearDemandAgent(Agent):
    """Regresses its sales on its own price and, unless it ignores them, on its rivals' prices.

    Attributes:
        columns: The firms whose prices are regressors, itself first.
        data: Every period so far.
        width: The width of its price range, ``[markets]``.
        limits: Its cost, its lowest and highest price, and the least spread of prices that counts, ``[4, markets]``.
        fused: Whether its class is built in, and so may call its compiled function in place of the methods.
    """

    def __init__(self, ignore_rivals: bool = False) -> None:
        self._ignore_rivals = ignore_rivals

    def start(self, seat: Seat) -> None:
        rivals = [] if self._ignore_rivals else np.flatnonzero(seat.rivals).tolist()
        self.columns = np.array([seat.firm, *rivals])
        self.data = LeastSquares(seat.markets, len(self.columns))
        self.width = seat.max_price - seat.min_price
        # Rounding error in the moments must not pass for price variation.
        self.limits = np.array([seat.cost, seat.min_price, seat.max_price, 1e-6 * self.width])
        self.fused = type(self).__module__.startswith(f"{__package__}.")

    def observe(self, outcome: Outcome) -> None:
        self._add(outcome)

    def _add(self, outcome: Outcome, weight: float = 1.0) -> None:
        """Count a period; or, with a weight of −1, remove it again."""
        data = self.data
        _count(data.sums, data.count, self.columns, outcome.prices, outcome.sales, weight)
        data.count += weight

    def trial_prices(self, period: int) -> Floats:
        """Its prices until it has enough data to fit: the scenario's first price if there is one, then random ones."""
        drawn, first = self.seat.random_prices(), self.seat.first_price
        return first if period == 0 and first is not None else drawn

    def fit_at(self, prices: Floats) -> tuple[Floats, float, Floats, Ints, Floats]:
        """The arguments of ``fitted_line``, which are also the first arguments of each policy's compiled function."""
        return self.data.sums, self.data.count, self.limits, self.columns, prices

    @property
    def mean_price(self) -> Floats:
        """The mean of its own past prices, ``[markets]``."""
        return self.data.sums[0, -1].copy()

    def demand_line(self, prices: Floats) -> tuple[Floats, Floats]:
        """The level and slope of fitted demand in its own price, with rivals at ``prices``: each ``[markets]``."""
        return fitted_line(*self.fit_at(prices))

    def best_price(self, level: Floats, slope: Floats) -> Floats:
        """The most profitable price in range on a demand line."""
        return greedy_price(level, slope, self.seat.cost, self.seat.min_price, self.seat.max_price)
