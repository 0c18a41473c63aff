"""Limited stock, which is refilled at the start of every selling season."""

from collections.abc import Mapping

import numpy as np

from ...support.arrays import Bools, Floats, kernel
from ...support.streams import Stream
from ..primitives import Primitives
from .base import Curve, MarketRule

_DUST = 1e-9  # a share of the stock that is left over only by rounding


class LimitedStock(MarketRule):
    """Sales stop at the stock, and a firm that opens a period without stock is absent.

    Attributes:
        sold_out: The firms that open the coming period without stock.
    """

    def start(self, market: Primitives, random: Stream) -> None:
        assert market.stock is not None
        self._terms = market.stock
        self._periods_left = market.stock.season
        self._salvage = market.net(market.stock.salvage)
        self._left = market.stock.units.copy()
        self._salvaged: Floats | float = 0.0
        self.sold_out: Bools = self._left <= 0

    def observe(self, firm: int) -> Mapping[str, Floats]:
        shown = _show(self._left, firm, self._periods_left)
        return {"stock": shown[0], "season_left": shown[1], "rivals_in_stock": shown[2:].T}

    def demand(self, curve: Curve, prices: Floats) -> Floats:
        return curve.without(self.sold_out)(prices)

    def settle(self, prices: Floats, sales: Floats) -> Floats:
        sold = _take(sales, self._terms.units, self._left)
        self._periods_left -= 1
        self._salvaged = 0.0
        if not self._periods_left:
            self._salvaged = self._salvage * self._left
            self._left = self._terms.units.copy()
            self._periods_left = self._terms.season
        self.sold_out = self._left <= 0
        return sold

    def payments(self) -> Floats | float:
        return self._salvaged


@kernel
def _show(left: Floats, firm: int, periods_left: int) -> Floats:
    """A row for the firm's stock, one for the periods left, and whether each rival has stock."""
    markets, firms = left.shape
    shown = np.empty((firms + 1, markets))
    for k in range(markets):
        shown[0, k] = left[k, firm]
        shown[1, k] = periods_left
        for rival in range(firms - 1):
            shown[2 + rival, k] = left[k, rival + (rival >= firm)] > 0
    return shown


@kernel
def _take(wanted: Floats, units: Floats, left: Floats) -> Floats:
    """Take sales from the stock that is ``left``. They are never negative, whatever the noise."""
    sold = np.empty(wanted.shape)
    for n in range(sold.size):
        sold.flat[n] = min(max(wanted.flat[n], 0.0), left.flat[n])
        left.flat[n] -= sold.flat[n]
        if left.flat[n] <= _DUST * units.flat[n]:
            left.flat[n] = 0.0
    return sold
