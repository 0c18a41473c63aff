"""Rules on how customers choose: by the cheapest seller, and by the prices they remember."""

import math

import numpy as np

from ...support.arrays import Bools, Floats, kernel
from ...support.streams import Stream
from ..families import Exponential, Linear, Logit
from ..primitives import Primitives
from .base import Curve, MarketRule

_TIE = 1e-12  # prices that differ by less than this share differ only by rounding


class CheapestSeller(MarketRule):
    """A ``share`` of customers sees only the cheapest seller, as if the others were absent."""

    stepped = False

    def __init__(self, share: float) -> None:
        self._share = share

    def demand(self, curve: Curve, prices: Floats) -> Floats:
        lowest, ties = cheapest_rivals(prices, curve.absent)
        return mixed_demand(self._share, curve(prices), curve.alone()(prices), prices, lowest, ties)

    long_run = demand


def cheapest_rivals(prices: Floats, absent: Bools | None) -> tuple[Floats, Floats]:
    """The lowest price among each firm's present rivals, or infinity, and how many post it."""
    offered = prices if absent is None else np.where(absent, np.inf, prices)
    lowest = np.empty(prices.shape)
    ties = np.empty(prices.shape)
    _cheapest_rivals(offered, lowest, ties)
    return lowest, ties


@kernel
def _cheapest_rivals(prices: Floats, lowest: Floats, ties: Floats) -> None:
    markets, firms = prices.shape
    for k in range(markets):
        for i in range(firms):
            least = math.inf
            count = 0.0
            for j in range(firms):
                if j != i and prices[k, j] <= least * (1 + _TIE):
                    is_lower = prices[k, j] < least * (1 - _TIE)
                    count = 1.0 if is_lower else count + 1
                    least = prices[k, j]
            lowest[k, i] = least
            ties[k, i] = count


@kernel
def mixed_demand(
    share: float, usual: Floats, alone: Floats, prices: Floats, lowest: Floats, ties: Floats
) -> Floats:
    """Demand from both kinds of customer, given what each would buy and ``cheapest_rivals``."""
    demand = np.empty(prices.shape)
    for n in range(demand.size):
        won = 0.0
        if prices.flat[n] < lowest.flat[n] * (1 - _TIE):
            won = 1.0
        elif prices.flat[n] <= lowest.flat[n] * (1 + _TIE):
            won = 1 / (1 + ties.flat[n])
        demand.flat[n] = (1 - share) * usual.flat[n] + share * won * alone.flat[n]
    return demand


class ReferencePrice(MarketRule):
    """Customers compare each price p with a running average r of that firm's past prices.

    Demand is taken at the felt price p + gain × min(p − r, 0) + loss × max(p − r, 0). Then r
    becomes memory × r + (1 − memory) × p. A price that is held becomes its own reference, so the
    long run is unchanged.
    """

    keeps_sales = True

    def __init__(self, memory: float, gain: float, loss: float) -> None:
        self._memory = memory
        self._gain = gain
        self._loss = loss

    def start(self, market: Primitives, random: Stream) -> None:
        assert market.first_price is not None
        self._reference = market.first_price.copy()
        # A felt price can be negative, where a curve in logarithms of prices is undefined. A
        # user's curve may be such a one.
        unlimited = market.curve in (Linear, Logit, Exponential)
        self._least = np.where(unlimited | (market.min_price == 0), -np.inf, market.min_price / 2)

    def demand(self, curve: Curve, prices: Floats) -> Floats:
        gap = prices - self._reference
        felt = prices + np.where(gap < 0, self._gain, self._loss) * gap
        return curve(np.maximum(felt, self._least))

    def settle(self, prices: Floats, sales: Floats) -> Floats:
        self._reference += (1 - self._memory) * (prices - self._reference)
        return sales
