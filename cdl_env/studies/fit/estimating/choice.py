"""Choosing a family by how well it predicts later periods from earlier ones."""

import itertools

import numpy as np
from scipy.special import xlogy

from ....support.arrays import Floats
from ..options import FAMILIES
from ..panel import Panel
from .curves import NO_PRICES
from .regression import Model

_FOLDS = 3
_MOST_CELLS = 50_000  # a larger log's families are compared on part of it
_LEAST_FORECAST = 0.02  # of the store's mean sales; a line may forecast less than nothing


class Choice:
    """A comparison of the families, which predict the later half of the periods in three runs from earlier ones.

    Attributes:
        errors: Each family's held-out error, as a share of that of the model that ignores prices.
        family: The family with the least error.
        periods: How many periods were held out.
    """

    def __init__(self, panel: Panel) -> None:
        edges, part = (
            np.linspace(panel.periods // 2, panel.periods, _FOLDS + 1).astype(int),
            _sample(panel),
        )
        folds = []
        for start, stop in itertools.pairwise(
            edges
        ):  # only stores that were there before can be predicted
            earlier = part.period < start
            if (
                later := ~earlier & (part.period < stop) & np.isin(part.store, part.store[earlier])
            ).any():
                folds.append((part.take(earlier), part.take(later)))
        losses = {
            name: sum(_losses(name, *fold) for fold in folds) for name in (NO_PRICES, *FAMILIES)
        }
        without = np.maximum(losses.pop(NO_PRICES), 1e-12)
        self.errors = (
            {name: float(np.mean(loss / without)) for name, loss in losses.items()} if folds else {}
        )
        self.family = min(
            self.errors, key=lambda name: round(self.errors[name], 9), default=FAMILIES[0]
        )
        self.periods = int(edges[-1] - edges[0]) if folds else 0


def _sample(panel: Panel) -> Panel:
    every = -(-panel.price.size // _MOST_CELLS)
    stores = 1 if panel.period_levels else min(every, int(panel.store.max()) + 1)
    kept = panel.store % stores == 0
    if (
        every > stores
    ):  # a random part of the periods, since a regular one could fall in step with a season
        kept &= (np.random.default_rng(0).random(panel.periods) < stores / every)[panel.period]
    return panel.take(kept)


def _losses(family: str, earlier: Panel, later: Panel) -> Floats:
    """The Poisson deviance of sales as a share of the store's mean, ``[products]``.

    The true mean minimises this loss whatever the noise, and the loss is defined for sales of 0.
    """
    usual = earlier.store_means(earlier.quantity, later.store)
    seen, usual = usual > 0, np.where(usual > 0, usual, 1.0)
    forecast = np.maximum(Model(family, earlier).predict(later) / usual, _LEAST_FORECAST)
    sales = later.quantity / usual
    return (seen * (xlogy(sales, sales / forecast) - sales + forecast)).sum(axis=0)
