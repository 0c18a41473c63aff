"""Choosing a family by how well it predicts later periods from earlier ones."""

import itertools

import numpy as np
from scipy.special import xlogy

from ....errors import InputError
from ....support.arrays import Floats
from ..options import FAMILIES
from ..panel import Panel
from .forms import NO_PRICES
from .regression import Model

_FOLDS = 3
_MOST_CELLS = 50_000  # a larger log's families are compared on part of it
_LEAST_FORECAST = 0.02  # of the store's mean sales; a line may forecast less than nothing

_Fold = tuple[Panel, Panel]  # the earlier rows, and the later ones that they predict


class Choice:
    """A comparison of the families, which predict the later half of the periods in three runs.

    Attributes:
        errors: Each family's held-out error, as a share of that of the model that ignores prices.
        periods: How many periods were held out.
    """

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._models: dict[str, Model] = {}
        edges = np.linspace(panel.periods // 2, panel.periods, _FOLDS + 1).astype(int)
        folds = _folds(_sample(panel), edges)
        self.errors: dict[str, float] = {}
        self.periods = 0
        if folds:
            without_prices = np.maximum(_losses(NO_PRICES, folds), 1e-12)
            for family in FAMILIES:
                self.errors[family] = float(np.mean(_losses(family, folds) / without_prices))
            self.periods = int(edges[-1] - edges[0])

    def model(self, family: str) -> Model:
        """Return a family fitted to the whole panel."""
        if family not in self._models:
            self._models[family] = Model(family, self._panel)
        return self._models[family]

    @property
    def best(self) -> str | None:
        """The family with the least error among those whose fit converges, if any does."""
        ranked = sorted(FAMILIES, key=lambda family: round(self.errors.get(family, 0.0), 9))
        return next((family for family in ranked if self.model(family).converged), None)

    @property
    def family(self) -> str:
        """The ``best`` family. The log is refused if there is none."""
        if self.best is None:
            raise InputError(
                "log: no family's fit converges, as when nothing ever sells above some price. "
                "Give a longer log, sum its periods with --per, or choose products with --only"
            )
        return self.best

    @property
    def not_converged(self) -> list[str]:
        """The families that have been fitted to the whole panel, and did not converge."""
        return [family for family, model in self._models.items() if not model.converged]


def _sample(panel: Panel) -> Panel:
    """Cut a large panel down, by leaving out stores and, if that is not enough, periods."""
    times_too_large = -(-panel.price.size // _MOST_CELLS)
    stores = int(panel.store.max()) + 1
    every = 1 if panel.period_levels else min(times_too_large, stores)
    kept = panel.store % every == 0
    if times_too_large > every:
        # The periods are random, since regular ones could fall in step with a season.
        chosen = np.random.default_rng(0).random(panel.periods) < every / times_too_large
        kept &= chosen[panel.period]
    return panel.take(kept)


def _folds(panel: Panel, edges: Floats) -> list[_Fold]:
    """Split the rows at each edge. Only stores that were there before can be predicted."""
    folds = []
    for start, stop in itertools.pairwise(edges):
        earlier = panel.period < start
        known_store = np.isin(panel.store, panel.store[earlier])
        later = ~earlier & (panel.period < stop) & known_store
        if later.any():
            folds.append((panel.take(earlier), panel.take(later)))
    return folds


def _losses(family: str, folds: list[_Fold]) -> Floats:
    """Return the Poisson deviance of sales as a share of the store's mean, ``[products]``.

    The true mean minimises this loss whatever the noise, and the loss is defined for sales of 0.
    """
    losses = []
    for earlier, later in folds:
        usual = earlier.store_means(earlier.quantity, later.store)
        has_sold = usual > 0
        usual = np.where(has_sold, usual, 1.0)
        forecast = np.maximum(Model(family, earlier).predict(later) / usual, _LEAST_FORECAST)
        sales = later.quantity / usual
        deviance = xlogy(sales, sales / forecast) - sales + forecast
        losses.append((has_sold * deviance).sum(axis=0))
    return np.sum(losses, axis=0)
