"""What the least-squares policies share: a running linear fit of their own demand, and prices from it."""

import numpy as np

from cdl_env.agent import Agent, Outcome, Seat
from cdl_env.platform.regression import LeastSquares
from cdl_env.support.arrays import Floats, kernel


@kernel
def greedy_price(level: Floats, slope: Floats, cost: Floats, low: Floats, high: Floats) -> Floats:
    """The price in [low, high] that maximises (p − cost)(level + slope · p). All are ``[markets]``."""
    prices = np.empty(len(level))
    for k in range(len(level)):
        if slope[k] < 0:
            prices[k] = min(max((cost[k] - level[k] / slope[k]) / 2, low[k]), high[k])
        else:
            prices[k] = high[k] if level[k] + slope[k] * (low[k] + high[k] - cost[k]) >= 0 else low[k]
    return prices


@kernel
def keep_away(prices: Floats, centre: Floats, width: Floats, low: Floats, high: Floats) -> Floats:
    """The nearest price in [low, high] that is at least ``width`` from ``centre``. All are ``[markets]``.

    Where the range holds no such price, it is the end that is farther from the centre.
    """
    moved = prices.copy()
    for k in range(len(prices)):
        if abs(prices[k] - centre[k]) < width[k]:
            above, below = high[k] - centre[k], centre[k] - low[k]
            upward = prices[k] >= centre[k] if min(above, below) >= width[k] else above >= below
            moved[k] = min(centre[k] + width[k], high[k]) if upward else max(centre[k] - width[k], low[k])
    return moved


class LinearDemandAgent(Agent):
    """Regresses its sales on its own price and, unless it ignores them, on its rivals' prices.

    Attributes:
        columns: The firms whose prices are regressors, itself first.
        data: Every period so far.
        width: The width of its price range, ``[markets]``.
    """

    def __init__(self, ignore_rivals: bool = False) -> None:
        self._ignore_rivals = ignore_rivals

    def start(self, seat: Seat) -> None:
        rivals = [] if self._ignore_rivals else np.flatnonzero(seat.rivals).tolist()
        self.columns = np.array([seat.firm, *rivals])
        self.data = LeastSquares(seat.markets, len(self.columns))
        self.width = seat.max_price - seat.min_price
        # Rounding error in the moments must not pass for price variation.
        self._floor = 1e-6 * self.width

    def observe(self, outcome: Outcome) -> None:
        self.data.add(*self._period(outcome))

    @property
    def mean_price(self) -> Floats:
        """The mean of its own past prices, ``[markets]``."""
        return self.data.moments[:, 0, -1].copy()

    def demand_line(self, prices: Floats) -> tuple[Floats, Floats]:
        """The level and slope of fitted demand in its own price, with rivals at ``prices``: each ``[markets]``."""
        intercepts, fitted = self.data.fit(self._floor)
        slopes, prices = fitted[:, 0], prices.take(self.columns, axis=1)
        return intercepts[:, 0] + np.einsum("mf,mf->m", slopes[:, 1:], prices[:, 1:]), slopes[:, 0].copy()

    def best_price(self, level: Floats, slope: Floats) -> Floats:
        """The most profitable price in range on a demand line."""
        return greedy_price(level, slope, self.seat.cost, self.seat.min_price, self.seat.max_price)

    def _period(self, outcome: Outcome) -> tuple[Floats, Floats]:
        return outcome.prices.take(self.columns, axis=1), outcome.sales.reshape(-1, 1)
