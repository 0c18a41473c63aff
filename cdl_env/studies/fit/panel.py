"""A log that is ready to fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...support.arrays import Bools, Floats, Ints

#: How many of the last periods give the recent prices and costs.
RECENT = 8


@dataclass(frozen=True, eq=False)
class Panel:
    """A row for each store and period in which every product has a price and a quantity, in order of time.

    Attributes:
        period, store: The period and the store of each row, numbered from 0, ``[rows]``.
        price, quantity, cost: ``[rows, products]``. A cost that is not recorded is NaN.
        controls: ``[rows, products, controls]``.
    """

    names: list[str]
    period: Ints
    store: Ints
    price: Floats
    quantity: Floats
    cost: Floats
    controls: Floats

    @property
    def periods(self) -> int:
        """How many periods there are."""
        return int(self.period[-1]) + 1

    @cached_property
    def mean_price(self) -> Floats:
        """Each product's mean price, at which its elasticities are given."""
        return self.price.mean(axis=0)

    @cached_property
    def counted(self) -> Bools:
        """The products that sell nothing at times, or so few whole units that their logarithm is biased."""
        whole = (self.quantity == np.round(self.quantity)).all(axis=0)
        return (self.quantity == 0).any(axis=0) | (whole & (np.quantile(self.quantity, 0.1, axis=0) < 30))

    def recent(self, values: Floats) -> Floats:
        """The mean over the rows of the last periods."""
        return values[self.period >= np.unique(self.period)[-RECENT:][0]].mean(axis=0)

    def runs(self, most: int) -> Ints:
        """Split the periods into at most ``most`` equal runs, and return the first period of each."""
        return np.arange(0, self.periods, -(-self.periods // most))

    def by_store(self, values: Floats) -> Floats:
        """Sums over each store's rows."""
        return self._stores @ values

    def by_period(self, values: Floats) -> Floats:
        """Sums over each period's rows."""
        return self._periods @ values

    def store_means(self, values: Floats) -> Floats:
        """The mean of its store for each row of ``[rows, columns]``."""
        return (self.by_store(values) / np.maximum(np.bincount(self.store), 1)[:, None])[self.store]

    def take(self, rows: Bools) -> "Panel":
        """Select some rows. Stores and periods keep their numbers."""
        arrays = ("period", "store", "price", "quantity", "cost", "controls")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    @cached_property
    def _stores(self) -> sparse.csr_array:
        return _summing(self.store)

    @cached_property
    def _periods(self) -> sparse.csr_array:
        return _summing(self.period)


def _summing(groups: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
