"""How much a log's prices move, which limits what can be estimated."""

import numpy as np

from ....support.arrays import Floats
from ..panel import Panel

_NOTHING = 1e-5


class Variation:
    """How much each product's price moves within stores.

    Attributes:
        total: Its standard deviation, as a share of the price.
        own: The same for the part that other prices, controls and levels do not explain. Prices may be tied by a
            ratio or by a difference, so this is the lesser of both measures.
        periods: The effective number of periods in which the price moves.
        constant: Which prices never change.
        identified: Which prices ever move by themselves, so that their effect can be estimated.
    """

    def __init__(self, panel: Panel) -> None:
        relative = panel.price / panel.mean_price
        logs, levels = (values - panel.store_means(values) for values in (np.log(relative), relative))
        squares = panel.by_period(logs**2)
        self.total, self.own = logs.std(axis=0), np.minimum(_unexplained(panel, logs), _unexplained(panel, levels))
        self.periods = squares.sum(axis=0) ** 2 / np.maximum((squares**2).sum(axis=0), 1e-300)
        self.constant, self.identified = self.total < _NOTHING, self.own >= _NOTHING


def _unexplained(panel: Panel, prices: Floats) -> Floats:
    left, equal = [], np.ones(len(prices))
    prices = prices - panel.fit_levels(prices, equal)
    for product in range(prices.shape[1]):
        controls = panel.controls[:, product]
        others = np.hstack([np.delete(prices, product, axis=1), controls - panel.fit_levels(controls, equal)])
        weights = np.linalg.lstsq(others.T @ others, others.T @ prices[:, product], rcond=1e-12)[0]
        left.append((prices[:, product] - others @ weights).std())
    return np.array(left)
