"""Joint-monopoly prices under changes that never repeat, such as walks and features.

They are costly, so the changes' shifts are rounded to a grid, and each state of a market on that
grid is solved once. That loses joint profit only to second order.
"""

import numpy as np

from ..support.arrays import Bools, Floats, Ints, Keys, kernel
from ..support.streams import bits_at
from .changes import Change, FeatureEffect
from .families import FAMILIES, Logit
from .market import Market
from .monopoly import joint_prices, monopoly_prices
from .nash import quick_nash_prices

_SPACING = 0.02  # of the grid, for each change that is rounded
_STEEP_LOGIT = 10.0  # the alpha above which that spacing would move a utility by more than 0.1
_MOST_REMEMBERED = 1_000_000  # prices


def joint_monopoly(market: Market) -> Floats:
    """The joint-monopoly prices of a large batch of static markets."""
    # Features reach far more states than a walk does, which repays the compiled search.
    if market.features and market.curve in FAMILIES.values() and not market.shapes_demand:
        return joint_prices(market, market.min_price)
    nash = quick_nash_prices(market.plain)
    return monopoly_prices(market, np.where(np.isnan(nash), market.max_price, nash))


class MovingMonopoly:
    """The states of the ``base`` markets that have been solved so far."""

    def __init__(self, base: Market) -> None:
        self._base = base
        self._forget()

    def near(self, shifts: Floats, matters: Bools) -> Floats:
        """The prices at the grid's states that are nearest to ``shifts``.

        Args:
            shifts: ``[periods, markets, changes]``. The prices are ``[periods, markets, firms]``.
            matters: The changes that can move the prices, ``[changes]``.
        """
        base = self._base
        rounded = matters & ~np.array([change.repeats for change in base.changes])
        grid = np.column_stack([_spacing(base, change, rounded.sum()) for change in base.changes])
        shifts = np.where(rounded, np.rint(shifts / grid) * grid, shifts)
        shifts = shifts * matters + 0.0  # adding 0 turns −0 into 0
        if self._prices.size > _MOST_REMEMBERED:
            self._forget()

        periods, markets, changes = shifts.shape
        keys = _state_keys(shifts.view(np.int64))
        keys, first, which = np.unique(keys, return_index=True, return_inverse=True)
        is_new = np.searchsorted(self._keys, keys) == np.searchsorted(self._keys, keys, "right")
        if is_new.any():
            new = first[is_new]
            states = base.take(new % markets).moved(shifts.reshape(-1, changes)[new])
            self._remember(keys[is_new], joint_monopoly(states))
        rows = np.searchsorted(self._keys, keys)[which]
        return self._prices.take(rows, axis=0).reshape(periods, markets, -1)

    def _forget(self) -> None:
        self._keys = np.empty(0, np.uint64)  # in rising order
        self._prices = np.empty((0, self._base.cost.shape[1]))

    def _remember(self, keys: Keys, prices: Floats) -> None:
        places = np.searchsorted(self._keys, keys)
        self._keys = np.insert(self._keys, places, keys)
        self._prices = np.insert(self._prices, places, prices, axis=0)


def _spacing(market: Market, change: Change, rounded: int) -> Floats:
    """The grid of one among that many ``rounded`` changes, ``[markets]``."""
    spacing = np.full(len(market.cost), _SPACING * int(rounded))
    if isinstance(change, FeatureEffect) and change.adds:  # its shift is in the parameter's units
        sd = next(feature.sd for feature in market.features if feature.name == change.feature)
        usual = np.abs(change.effect) * sd
        return spacing * np.where(usual > 0, usual, 1e-9)
    if market.curve is Logit:
        steepness = np.abs(market.parameters["alpha"]).max(axis=1) / _STEEP_LOGIT
        return spacing / np.maximum(steepness, 1.0)
    return spacing


@kernel
def _state_keys(shifts: Ints) -> Keys:
    """A 64-bit hash of each period's market and the bits of its shifts, ``[periods × markets]``."""
    periods, markets, changes = shifts.shape
    keys = np.empty(periods * markets, np.uint64)
    for period in range(periods):
        for market in range(markets):
            key = bits_at(np.uint64(0), market)
            for change in range(changes):
                key = bits_at(key, shifts[period, market, change])
            keys[period * markets + market] = key
    return keys
