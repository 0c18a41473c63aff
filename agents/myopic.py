"""Greedy least squares, the policy of Figure 1 in Yang, Lee and Chen."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PositiveInt

from cdl_env.agent import Observation, Outcome, Seat
from cdl_env.errors import InputError
from cdl_env.platform.regression import LeastSquares
from cdl_env.support.arrays import Floats, Ints, kernel

from .linear_demand import COST, HIGH, LOW, LinearDemandAgent, fitted_line, greedy_price


class Myopic(LinearDemandAgent):
    """Fits linear demand by least squares in every period, then posts the price that looks best.

    It expects rivals to keep their last prices, and never experiments after its random start. While its data
    hold no variation in its own price, it keeps that price.

    Args:
        window: Fit only this many recent periods. The default is all of them.
        ignore_rivals: Leave rivals' prices out of the model, as a monopolist would.
        warmup: How many periods of random prices it starts with. The default is one more than the model has
            coefficients.
    """

    def __init__(
        self,
        window: PositiveInt | None = None,
        ignore_rivals: bool = False,
        warmup: PositiveInt | None = None,
    ) -> None:
        if window == 1:
            raise InputError("window must be at least 2, the fewest periods that show a slope")
        super().__init__(ignore_rivals)
        self._window, self._warmup = window, warmup

    def start(self, seat: Seat) -> None:
        super().start(seat)
        self._random_until = self._warmup or len(self.columns) + 2
        self._recent: deque[Outcome] = deque()
        self._removed = 0

    def act(self, observation: Observation) -> ArrayLike:
        if observation.period < self._random_until:
            return self.trial_prices(observation.period)
        if self.fused:
            return _price(*self.fit_at(observation.prices))
        level, slope = self.demand_line(observation.prices)
        return np.where(
            slope == 0, observation.prices[:, self.seat.firm], self.best_price(level, slope)
        )

    def observe(self, outcome: Outcome) -> None:
        self._add(outcome)
        if self._window is None or self._window >= self.seat.periods:
            return
        self._recent.append(Outcome(1, outcome.prices.copy(), outcome.sales.copy(), outcome.profit))
        if len(self._recent) > self._window:
            self._add(self._recent.popleft(), -1.0)
            self._removed += 1
            if (
                self._removed % self._window == 0
            ):  # start afresh, so that rounding error cannot build up
                self.data = LeastSquares(self.seat.markets, len(self.columns))
                for kept in self._recent:
                    self._add(kept)


@kernel
def _price(sums: Floats, count: float, limits: Floats, columns: Ints, prices: Floats) -> Floats:
    level, slope = fitted_line(sums, count, limits, columns, prices)
    greedy = greedy_price(level, slope, limits[COST], limits[LOW], limits[HIGH])
    return np.where(slope == 0, prices[:, columns[0]], greedy)
