"""Constrained iterated least squares: Keskin and Zeevi, Operations Research 62(5), 2014."""

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PositiveFloat

from cdl_env.agent import Observation
from cdl_env.support.arrays import Floats, Ints, kernel

from .linear_demand import COST, HIGH, LOW, LinearDemandAgent, fitted_line, greedy_price, keep_away


class CILS(LinearDemandAgent):
    """Constrained iterated least squares (Keskin and Zeevi 2014): posts the greedy price, but in period t stays
    at least κ t^(-1/4) away from its mean price so far.

    Args:
        kappa: κ, as a share of its price range.
        ignore_rivals: Leave rivals' prices out of the model, as the paper's monopolist does.
    """

    def __init__(self, kappa: PositiveFloat = 0.15, ignore_rivals: bool = False) -> None:
        super().__init__(ignore_rivals)
        self._kappa = kappa

    def act(self, observation: Observation) -> ArrayLike:
        if observation.period <= len(self.columns):
            return self.trial_prices(observation.period)
        gap = self._kappa * (observation.period + 1) ** -0.25
        if self.fused:
            return _price(*self.fit_at(observation.prices), gap)
        greedy = np.asarray(self.best_price(*self.demand_line(observation.prices)))
        return keep_away(
            greedy, self.mean_price, gap * self.width, self.seat.min_price, self.seat.max_price
        )


@kernel
def _price(
    sums: Floats, count: float, limits: Floats, columns: Ints, prices: Floats, gap: float
) -> Floats:
    """Equation (16) of the paper, with the ``gap`` as a share of the range."""
    level, slope = fitted_line(sums, count, limits, columns, prices)
    low, high = limits[LOW], limits[HIGH]
    greedy = greedy_price(level, slope, limits[COST], low, high)
    return keep_away(greedy, sums[0, -1], gap * (high - low), low, high)
