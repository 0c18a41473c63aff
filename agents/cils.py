"""Constrained iterated least squares: Keskin and Zeevi, Operations Research 62(5), 2014."""

import numpy as np
from cdl_agents.linear_demand import (
    COST,
    FLOOR,
    HIGH,
    LOW,
    OWN,
    LinearDemandAgent,
    fitted_line,
    greedy_price,
    keep_away,
)
from numpy.typing import ArrayLike
from pydantic import PositiveFloat

from cdl_env import Observation
from cdl_env.toolkit import Floats, Ints, coefficients, kernel


class CILS(LinearDemandAgent):
    """Constrained iterated least squares (Keskin and Zeevi 2014): posts the greedy price, but in
    period t stays at least κ t^(-1/4) away from its mean price so far.

    With features it stays away from the price that they predict, because a price that only follows
    the features shows nothing of the slope.

    Args:
        kappa: κ, as a share of its price range.
        ignore_rivals: Leave rivals' prices out of the model, as the paper's monopolist does.
        ignore_features: Leave the market's features out of the model.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["cils:kappa=0.2", "fixed"], periods=50)
    """

    def __init__(
        self,
        kappa: PositiveFloat = 0.15,
        ignore_rivals: bool = False,
        ignore_features: bool = False,
    ) -> None:
        super().__init__(ignore_rivals, ignore_features)
        self._kappa = kappa

    def act(self, observation: Observation) -> ArrayLike:
        self.read_features(observation)
        if observation.period <= len(self.columns):
            return self.trial_prices(observation.period)
        gap = self._kappa * (observation.period + 1) ** -0.25
        fit = self.fit_at(observation.prices)
        usual = _predicted_price(*fit, len(self.features)) if self.features else self.mean_price
        if self.fused:
            return _price(*fit, usual, gap)
        greedy = np.asarray(self.best_price(*self.demand_line(observation.prices)))
        return keep_away(greedy, usual, gap * self.width, self.seat.min_price, self.seat.max_price)


@kernel
def _price(
    sums: Floats,
    count: float,
    limits: Floats,
    columns: Ints,
    inputs: Floats,
    usual: Floats,
    gap: float,
) -> Floats:
    """Equation (16) of the paper, with the ``gap`` as a share of the range."""
    level, slope = fitted_line(sums, count, limits, columns, inputs)
    low, high = limits[LOW], limits[HIGH]
    greedy = greedy_price(level, slope, limits[COST], low, high)
    return keep_away(greedy, usual, gap * (high - low), low, high)


@kernel
def _predicted_price(
    sums: Floats, count: float, limits: Floats, columns: Ints, inputs: Floats, features: int
) -> Floats:
    """Its own price as a regression on the features, which are the last regressors, predicts it.

    The sums for that regression are all among those of its demand.
    """
    markets = len(inputs)
    first = len(columns) - features
    part = np.zeros((features + 1, features + 2, markets))
    for k in range(markets):
        for row in range(features):
            for column in range(features + 2):
                part[row, column, k] = sums[first + row, first + column, k]
            part[features, row, k] = sums[first + row, OWN, k]
        for column in range(features, features + 2):  # the sum of squares, and the mean
            part[features, column, k] = sums[OWN, first + column, k]
    fitted = coefficients(part, count, limits[FLOOR])[0]
    predicted = fitted[features]  # the intercept
    for row in range(features):
        for k in range(markets):
            predicted[k] += fitted[row, k] * inputs[k, columns[first + row]]
    return predicted
