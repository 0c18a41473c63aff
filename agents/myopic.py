"""Greedy least squares, the policy of Figure 1 in Yang, Lee and Chen."""

from collections import deque

import numpy as np
from cdl_agents.linear_demand import (
    COST,
    HIGH,
    LOW,
    OWN,
    LinearDemandAgent,
    fitted_line,
    greedy_price,
)
from numpy.typing import ArrayLike
from pydantic import PositiveInt

from cdl_env import InputError, Observation, Outcome, Seat
from cdl_env.toolkit import Floats, Ints, LeastSquares, kernel


class Myopic(LinearDemandAgent):
    """Fits linear demand by least squares in every period, then posts the price that looks best.

    It expects rivals to keep their last prices, and never experiments after its random start. While
    its data hold no variation in its own price, it keeps that price.

    Args:
        window: Fit only this many recent periods. The default is all of them.
        ignore_rivals: Leave rivals' prices out of the model, as a monopolist would.
        warmup: How many periods of random prices it starts with. The default is one more than the
            model has coefficients.
        ignore_features: Leave the market's features out of the model.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["myopic:window=20", "fixed"], periods=50)
    """

    def __init__(
        self,
        window: PositiveInt | None = None,
        ignore_rivals: bool = False,
        warmup: PositiveInt | None = None,
        ignore_features: bool = False,
    ) -> None:
        if window == 1:
            raise InputError("window must be at least 2, the fewest periods that show a slope")
        super().__init__(ignore_rivals, ignore_features)
        self._window = window
        self._warmup = warmup

    def start(self, seat: Seat) -> None:
        super().start(seat)
        self._random_until = self._warmup or len(self.columns) + 2
        self._recent: deque[tuple[Floats, Floats]] = deque()
        self._removed = 0

    def act(self, observation: Observation) -> ArrayLike:
        self.read_features(observation)
        if observation.period < self._random_until:
            return self.trial_prices(observation.period)
        if self.fused:
            return _price(*self.fit_at(observation.prices))
        level, slope = self.demand_line(observation.prices)
        last = observation.prices[:, self.seat.firm]
        return np.where(slope == 0, last, self.best_price(level, slope))

    def observe(self, outcome: Outcome) -> None:
        inputs = self.inputs(outcome.prices)
        self._add(inputs, outcome.sales)
        if self._window is None or self._window >= self.seat.periods:
            return
        self._recent.append((inputs.copy(), outcome.sales.copy()))
        if len(self._recent) <= self._window:
            return
        self._add(*self._recent.popleft(), weight=-1.0)
        self._removed += 1
        if self._removed % self._window == 0:
            self._refit()

    def _refit(self) -> None:
        """Count the window afresh, so that rounding error cannot build up."""
        self.data = LeastSquares(self.seat.markets, len(self.columns))
        for inputs, sales in self._recent:
            self._add(inputs, sales)


@kernel
def _price(sums: Floats, count: float, limits: Floats, columns: Ints, inputs: Floats) -> Floats:
    level, slope = fitted_line(sums, count, limits, columns, inputs)
    greedy = greedy_price(level, slope, limits[COST], limits[LOW], limits[HIGH])
    return np.where(slope == 0, inputs[:, columns[OWN]], greedy)
