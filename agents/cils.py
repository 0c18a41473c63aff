"""Constrained iterated least squares: Keskin and Zeevi, Operations Research 62(5), 2014."""

import numpy as np
from cdl_agents.linear_demand import (
    COST,
    FLOOR,
    HIGH,
    LOW,
    MEAN,
    OWN,
    LinearDemandAgent,
    fitted_line,
    greedy_price,
    keep_away,
)
from numpy.typing import ArrayLike
from pydantic import PositiveFloat

from cdl_env import Observation, Seat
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

    def start(self, seat: Seat) -> None:
        super().start(seat)
        self._first_feature = len(self.columns) - len(self.features)

    def act(self, observation: Observation) -> ArrayLike:
        self.read_features(observation)
        if observation.period <= len(self.columns):
            return self.trial_prices(observation.period)
        gap = self._kappa * (observation.period + 1) ** -0.25
        fit = self.fit_at(observation.prices)
        if self.fused:
            return _price(*fit, self._first_feature, gap)
        greedy = np.asarray(self.best_price(*self.demand_line(observation.prices)))
        usual = _usual_price(*fit, self._first_feature) if self.features else self.mean_price
        return keep_away(greedy, usual, gap * self.width, self.seat.min_price, self.seat.max_price)


@kernel
def _price(
    sums: Floats,
    count: float,
    limits: Floats,
    columns: Ints,
    inputs: Floats,
    first_feature: int,
    gap: float,
) -> Floats:
    """Equation (16) of the paper, with the ``gap`` as a share of the range."""
    level, slope = fitted_line(sums, count, limits, columns, inputs)
    low, high = limits[LOW], limits[HIGH]
    greedy = greedy_price(level, slope, limits[COST], low, high)
    if first_feature < len(columns):
        usual = _usual_price(sums, count, limits, columns, inputs, first_feature)
    else:
        usual = sums[OWN, MEAN]
    return keep_away(greedy, usual, gap * (high - low), low, high)


@kernel
def _usual_price(
    sums: Floats, count: float, limits: Floats, columns: Ints, inputs: Floats, first_feature: int
) -> Floats:
    """Its own price as a regression on the features predicts it.

    The features are the regressors from ``first_feature`` on. The sums for that regression are
    all among those of its demand.
    """
    features = len(columns) - first_feature
    part = np.zeros((features + 1, features + 2, len(inputs)))
    for row in range(features):
        whole = sums[first_feature + row]
        part[row] = whole[first_feature:]
        part[features, row] = whole[OWN]
    part[features, features:] = sums[OWN, len(columns) :]  # the sum of squares, and the mean
    fitted = coefficients(part, count, limits[FLOOR])[0]
    usual = fitted[features].copy()
    for row in range(features):
        usual += fitted[row] * inputs[:, columns[first_feature + row]]
    return usual
