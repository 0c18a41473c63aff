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
_SWEEPS = 500


@dataclass(frozen=True, eq=False)
class Panel:
    """A row for each store and period in which every product has a price and a quantity, in order of time.

    Attributes:
        period, store: The period and the store of each row, numbered from 0, ``[rows]``.
        price, quantity, cost: ``[rows, products]``. A cost that is not recorded is NaN.
        controls: ``[rows, products, controls]``.
        calendar: The regressors of ``trend``, and of ``weekday`` and ``month`` if there are dates, by period.
        period_levels: Whether each period has a level of its own, as each store has.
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
        return (self.quantity == 0).any(axis=0) | (
            whole & (np.quantile(self.quantity, 0.1, axis=0) < 30)
        )

    @cached_property
    def price_moves(self) -> Floats:
        """The logarithm of each price, less its store's mean."""
        return np.log(self.price) - self.store_means(np.log(self.price))

    @cached_property
    def own_spread(self) -> Floats:
        """The standard deviation of each price, as a share of it, that other prices, controls and levels leave.

        Prices may be tied by a ratio or by a difference, so this is the lesser of both measures.
        """
        spreads, equal = np.empty((2, len(self.names))), np.ones(len(self.price))
        for measure, prices in enumerate((self.price_moves, self.price / self.mean_price)):
            prices = prices - self.fit_levels(prices, equal)
            for product, controls in enumerate(self.controls.swapaxes(0, 1)):
                others = np.hstack(
                    [
                        np.delete(prices, product, axis=1),
                        controls - self.fit_levels(controls, equal),
                    ]
                )
                weights = np.linalg.lstsq(
                    others.T @ others, others.T @ prices[:, product], rcond=1e-12
                )[0]
                spreads[measure, product] = (prices[:, product] - others @ weights).std()
        return spreads.min(axis=0)

    @property
    def identified(self) -> Bools:
        """Which prices ever move by themselves, so that their effect can be estimated."""
        return self.own_spread >= NO_SPREAD

    def recent(self, values: Floats) -> Floats:
        """The mean over the rows of the last periods."""
        return values[self.period >= np.unique(self.period)[-RECENT:][0]].mean(axis=0)

    def by_period(self, values: Floats, run: int = 1) -> Floats:
        """Sum over each period's rows, or over each run of so many periods."""
        return np.add.reduceat(self._sums["period"] @ values, np.arange(0, self.periods, run))

    def store_means(self, values: Floats, stores: Ints | None = None) -> Floats:
        """For each row, or else for each of ``stores``, the mean of ``[rows, columns]`` in its store."""
        means = self._sums["store"] @ values / np.maximum(np.bincount(self.store), 1)[:, None]
        return means[self.store if stores is None else stores]

    def fit_levels(self, values: Floats, weight: Floats) -> Floats:
        """Regress ``[rows, columns]`` on ``weight`` times the levels, and return the level of each row.

        With levels for both stores and periods, each kind is fitted in turn until neither moves.
        """
        levels = np.zeros_like(values)
        for _ in range(_SWEEPS if self.period_levels else 1):
            for summing, group in self._groups:
                sums = summing @ (weight[:, None] * (values - weight[:, None] * levels))
                step = sums / np.maximum(summing @ weight**2, 1e-100)[:, None]
                levels += step[group]
            if np.abs(step).max(initial=0) < 1e-11:
                break
        return levels

    def scale_levels(self, factor: Floats) -> Floats:
        """Return the level of each row at which ``factor`` adds up to the sales of each store, or period too."""
        levels = np.ones_like(factor)
        for summing, group in self._groups:
            levels *= (summing @ self.quantity / np.maximum(summing @ (levels * factor), 1e-9))[
                group
            ]
        return levels

    def take(self, rows: Bools) -> "Panel":
        """Select some rows. Stores and periods keep their numbers."""
        arrays = ("period", "store", "price", "quantity", "cost", "controls")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    @cached_property
    def _sums(self) -> dict[str, sparse.csr_array]:
        ones, rows = np.ones(len(self.store)), np.arange(len(self.store))
        return {
            name: sparse.csr_array((ones, (getattr(self, name), rows)))
            for name in ("store", "period")
        }

    @property
    def _groups(self) -> list[tuple[sparse.csr_array, Ints]]:
        names = ("store", "period", "store") if self.period_levels else ("store",)
        return [(self._sums[name], getattr(self, name)) for name in names]
