"""A log that is ready to fit."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...support.arrays import Bools, Floats, Ints

#: How many of the last periods give the recent prices and costs.
RECENT = 8
#: A price whose standard deviation is under this share of it does not move.
NO_SPREAD = 1e-5
_FEW_UNITS = 30
_SWEEPS = 500


@dataclass(frozen=True, eq=False)
class FeatureColumn:
    """A control that the scenario will hold too.

    Attributes:
        index: Its place among the panel's controls, which hold (value − mean) / spread.
        mean, spread: ``[products]``. The spread is infinite where the value never changes.
        series: Its values in the store with the most periods, ``[periods, products]``.
        shared: Whether all products always have the same value, as they have the same weather.
        is_flag: Whether every value is 0 or 1.
    """

    name: str
    index: int
    mean: Floats
    spread: Floats
    series: Floats
    shared: bool
    is_flag: bool


@dataclass(frozen=True, eq=False)
class Panel:
    """A row for each store and period that has every product's price and quantity, in time order.

    Attributes:
        period, store: The period and the store of each row, numbered from 0, ``[rows]``.
        price, quantity, cost: ``[rows, products]``. A cost that is not recorded is NaN.
        controls: Standardised, ``[rows, products, controls]``.
        calendar: The regressors of ``trend`` and, with dates, ``weekday`` and ``month``, by period.
        period_levels: Whether each period has a level of its own, as each store has.
        owners: The name of each product's owner, if the user gave them.
    """

    names: list[str]
    period: Ints
    store: Ints
    price: Floats
    quantity: Floats
    cost: Floats
    controls: Floats
    calendar: dict[str, Floats] = field(default_factory=dict)
    period_levels: bool = False
    features: list[FeatureColumn] = field(default_factory=list)
    owners: list[str] | None = None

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
        """The products that sell nothing at times, or so few units that logarithms are biased."""
        has_zeros = (self.quantity == 0).any(axis=0)
        whole = (self.quantity == np.round(self.quantity)).all(axis=0)
        few = np.quantile(self.quantity, 0.1, axis=0) < _FEW_UNITS
        return has_zeros | (whole & few)

    @cached_property
    def price_moves(self) -> Floats:
        """The logarithm of each price, less its store's mean."""
        logs = np.log(self.price)
        return logs - self.store_means(logs)

    @cached_property
    def own_spread(self) -> Floats:
        """The spread of each price, as a share of it, that other prices, controls and levels leave.

        Prices may be tied by a ratio or by a difference, so this is the lesser of both measures.
        """
        by_ratio = self._unexplained_spread(self.price_moves)
        by_difference = self._unexplained_spread(self.price / self.mean_price)
        return np.minimum(by_ratio, by_difference)

    @property
    def identified(self) -> Bools:
        """Which prices ever move by themselves, so that their effect can be estimated."""
        return self.own_spread >= NO_SPREAD

    def recent(self, values: Floats) -> Floats:
        """Return the mean over the rows of the last periods."""
        first = np.unique(self.period)[-RECENT:][0]
        return values[self.period >= first].mean(axis=0)

    def by_period(self, values: Floats, run: int = 1) -> Floats:
        """Sum over each period's rows, or over each run of so many periods."""
        sums = self._period_sums @ values
        return np.add.reduceat(sums, np.arange(0, self.periods, run))

    def store_means(self, values: Floats, stores: Ints | None = None) -> Floats:
        """For each row, or each of ``stores``, return its store's mean of ``[rows, columns]``."""
        rows = np.maximum(np.bincount(self.store), 1)
        means = self._store_sums @ values / rows[:, None]
        return means[self.store if stores is None else stores]

    def fit_levels(self, values: Floats, weight: Floats) -> Floats:
        """Regress ``[rows, columns]`` on ``weight`` times the levels, and return each row's level.

        With levels for both stores and periods, each kind is fitted in turn until neither moves.
        """
        levels = np.zeros_like(values)
        for _ in range(_SWEEPS if self.period_levels else 1):
            for summing, group in self._groups:
                residuals = values - weight[:, None] * levels
                sums = summing @ (weight[:, None] * residuals)
                step = sums / np.maximum(summing @ weight**2, 1e-100)[:, None]
                levels += step[group]
            if np.abs(step).max(initial=0) < 1e-11:
                break
        return levels

    def scale_levels(self, factor: Floats) -> Floats:
        """Return each row's level, at which ``factor`` adds up to the sales of its store.

        Where periods have levels, it adds up to their sales too.
        """
        levels = np.ones_like(factor)
        for summing, group in self._groups:
            fitted = np.maximum(summing @ (levels * factor), 1e-9)
            levels *= (summing @ self.quantity / fitted)[group]
        return levels

    def take(self, rows: Bools) -> "Panel":
        """Select some rows. Stores and periods keep their numbers."""
        arrays = ("period", "store", "price", "quantity", "cost", "controls")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def _unexplained_spread(self, prices: Floats) -> Floats:
        """Return the spread that is left of each column after regressing it on all the rest."""
        equal = np.ones(len(prices))
        prices = prices - self.fit_levels(prices, equal)
        spreads = np.empty(len(self.names))
        for product, own in enumerate(prices.T):
            controls = self.controls[:, product]
            controls = controls - self.fit_levels(controls, equal)
            others = np.hstack([np.delete(prices, product, axis=1), controls])
            weights = np.linalg.lstsq(others.T @ others, others.T @ own, rcond=1e-12)[0]
            spreads[product] = (own - others @ weights).std()
        return spreads

    @cached_property
    def _store_sums(self) -> sparse.csr_array:
        return _summing(self.store)

    @cached_property
    def _period_sums(self) -> sparse.csr_array:
        return _summing(self.period)

    @property
    def _groups(self) -> list[tuple[sparse.csr_array, Ints]]:
        """The kinds of level, in the order of a sweep: how to sum by each, and each row's own."""
        stores = (self._store_sums, self.store)
        if self.period_levels:
            return [stores, (self._period_sums, self.period), stores]
        return [stores]


def _summing(group: Ints) -> sparse.csr_array:
    """Return the matrix that sums the rows of each group."""
    rows = np.arange(len(group))
    return sparse.csr_array((np.ones(len(group)), (group, rows)))
