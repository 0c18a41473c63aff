"""Residual demand: each firm's demand by its own price, while its rivals stay as they are."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..support.arrays import Floats
from .search import maximise


class Residual:
    """Residual demand with numerical best prices. Arrays are ``[markets, firms]``.

    Args:
        own: Given a firm and its price, ``[markets]``, this returns that firm's demand.
    """

    def __init__(self, own: Callable[[int, Floats], Floats]) -> None:
        self._own = own

    @staticmethod
    def of(mean: Callable[[Floats], Floats], prices: Floats) -> "Residual":
        """The residual demand of the curve ``mean`` around ``prices``."""
        return Residual(partial(_one_moved, mean, prices))

    def at(self, prices: Floats) -> Floats:
        """What each firm would sell if it alone moved to its price in ``prices``."""
        return np.stack([self._own(firm, price) for firm, price in enumerate(prices.T)], axis=1)

    def best(self, cost: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Each firm's most profitable price from ``low`` to ``high``, and its demand there."""
        best = np.empty(cost.shape)
        for firm in range(cost.shape[1]):
            profit = partial(self._profit, firm, cost[:, firm])
            best[:, firm] = maximise(profit, low[:, firm], high[:, firm])
        return best, self.at(best)

    def mixed_peaks(
        self,
        other: "Residual",
        share: float,
        floored: bool,
        peak: Floats,
        cost: Floats,
        low: Floats,
        high: Floats,
    ) -> list[Floats]:
        """Prices that include the best one in the range, if a ``share`` of demand is ``other``'s.

        Args:
            floored: Whether each of the two curves stops at zero.
            peak: The best price on this curve alone, over the whole range.
        """

        def mixed(firm: int, price: Floats) -> Floats:
            parts = np.array([self._own(firm, price), other._own(firm, price)])
            first, second = np.maximum(parts, 0.0) if floored else parts
            return (1 - share) * first + share * second

        return [Residual(mixed).best(cost, low, high)[0]]

    def _profit(self, firm: int, cost: Floats, price: Floats) -> Floats:
        return (price - cost) * self._own(firm, price)


def _one_moved(
    mean: Callable[[Floats], Floats], prices: Floats, firm: int, price: Floats
) -> Floats:
    trial = prices.copy()
    trial[:, firm] = price
    return mean(trial)[:, firm].copy()
