"""How much a log's prices move, which limits what can be estimated."""

from dataclasses import dataclass

import numpy as np

from ....support.arrays import Bools, Floats
from ..panel import Panel

_NOTHING = 1e-5


@dataclass(frozen=True)
class Variation:
    """Standard deviations of each product's price within stores, as shares of the price.

    Attributes:
        own: The standard deviation of the part that the other prices and the product's controls do not explain.
        periods: The effective number of periods in which the price moves.
    """

    total: Floats
    own: Floats
    periods: Floats

    @classmethod
    def of(cls, panel: Panel) -> "Variation":
        """Prices may be tied by a ratio or by a difference, so this takes the lesser of both measures."""
        relative = panel.price / panel.mean_price
        logs, levels = (values - panel.store_means(values) for values in (np.log(relative), relative))
        squares = panel.by_period(logs**2)
        periods = squares.sum(axis=0) ** 2 / np.maximum((squares**2).sum(axis=0), 1e-300)
        return cls(logs.std(axis=0), np.minimum(_unexplained(panel, logs), _unexplained(panel, levels)), periods)

    @property
    def constant(self) -> Bools:
        """Which prices never change."""
        return self.total < _NOTHING

    @property
    def identified(self) -> Bools:
        """Which prices ever move by themselves, so that their effect can be estimated."""
        return self.own >= _NOTHING


def _unexplained(panel: Panel, prices: Floats) -> Floats:
    left = []
    for product in range(prices.shape[1]):
        controls = panel.controls[:, product]
        others = np.hstack([np.delete(prices, product, axis=1), controls - panel.store_means(controls)])
        weights = np.linalg.lstsq(others.T @ others, others.T @ prices[:, product], rcond=1e-12)[0]
        left.append((prices[:, product] - others @ weights).std())
    return np.array(left)
