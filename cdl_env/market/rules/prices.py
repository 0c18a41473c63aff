"""Rules on the prices that firms can post."""

from collections.abc import Mapping

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.streams import Stream
from ..primitives import Primitives
from .base import MarketRule


class PriceStep(MarketRule):
    """A posted price is rounded to ``min_price`` plus a whole number of steps."""

    stepped = False

    def start(self, market: Primitives, random: Stream) -> None:
        self._market = market

    def posted(self, asked: Floats, last: Floats, period: int) -> Floats:
        return self._market.on_grid(asked)


class Turns(MarketRule):
    """A firm's price changes only in the periods t where t mod ``every`` = ``offset``.

    Both are ``[firms]``.
    """

    keeps_sales = True

    def __init__(self, every: Ints, offset: Ints) -> None:
        self._every = every
        self._offset = offset

    def start(self, market: Primitives, random: Stream) -> None:
        self._markets = len(market.cost)
        self._period = 0

    def observe(self, firm: int) -> Mapping[str, Floats]:
        has_turn = self._period % self._every[firm] == self._offset[firm]
        return {"my_turn": np.full(self._markets, float(has_turn))}

    def posted(self, asked: Floats, last: Floats, period: int) -> Floats:
        return np.where(period % self._every == self._offset, asked, last)

    def settle(self, prices: Floats, sales: Floats) -> Floats:
        self._period += 1
        return sales
