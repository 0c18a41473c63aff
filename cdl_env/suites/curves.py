"""Demand curves that only a suite uses."""

import numpy as np

from ..market import Demand
from ..support.arrays import Floats


class TwoSegments(Demand):
    """Ordinary and premium customers, who give profit two peaks. Rivals' prices have no effect.

    State it by ``price``, ``units`` and ``elasticity = "optimal"``. With x the margin as a multiple
    of the margin at ``price``, and s(x) = 1 / (1 + exp(5 (x − 1.3))), mean demand is

        units × (s(x) + premium_share × s(x / premium)).

    So profit has one peak near x = 1, and another near x = ``premium``.
    """

    def mean(self, prices: Floats) -> Floats:
        margin = 1 + self.elasticity * (prices / self.price - 1)
        ordinary = _buying(margin)
        premium = self.premium_share * _buying(margin / self.premium)
        return self.units * (ordinary + premium)

    def best_response(
        self, prices: Floats, cost: Floats, low: Floats, high: Floats
    ) -> tuple[Floats, Floats]:
        """The better of the two peaks, which one search can mistake if they are nearly level."""
        valley = np.clip(self.price * (1 + 1 / self.elasticity), low, high)  # x = 2
        lower, lower_demand = super().best_response(prices, cost, low, valley)
        upper, upper_demand = super().best_response(prices, cost, valley, high)
        lower_is_best = (lower - cost) * lower_demand >= (upper - cost) * upper_demand
        best = np.where(lower_is_best, lower, upper)
        return best, self.mean(best)


def _buying(margin: Floats) -> Floats:
    """The logistic function s, in a form that cannot overflow."""
    return (1 - np.tanh(2.5 * (margin - 1.3))) / 2
