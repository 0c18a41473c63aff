"""A batch of markets: a demand curve with its firms' costs and price ranges."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Bools, Floats, Ints
from .demand import Demand
from .monopoly import monopoly_prices
from .nash import nash_prices


@dataclass(frozen=True, eq=False)
class Market:
    """The truth about a batch of markets. Every array is ``[markets, firms]``.

    Attributes:
        curve: The demand curve's class, built with ``parameters`` as keyword arguments.
        floored: Whether mean demand stops at zero, as it must for Poisson sales.
    """

    curve: type[Demand]
    parameters: Mapping[str, Floats]
    cost: Floats
    min_price: Floats
    max_price: Floats
    floored: bool = False

    @cached_property
    def demand(self) -> Demand:
        """The demand curve, before any floor."""
        return self.curve(**self.parameters)

    @property
    def nash_prices(self) -> Floats:
        """Prices at which each firm's price is its best response. Raises ``SolverError`` if none is found."""
        return self._nash_prices.copy()  # agents read these too, and must not move what they are scored against

    @property
    def monopoly_prices(self) -> Floats:
        """The prices that maximise the firms' joint profit. Raises ``SolverError`` if the search fails."""
        return self._monopoly_prices.copy()

    @cached_property
    def _nash_prices(self) -> Floats:
        return nash_prices(self, self.min_price, np.ones(self.cost.shape[1], bool))

    @cached_property
    def _monopoly_prices(self) -> Floats:
        return monopoly_prices(self)

    def mean_demand(self, prices: ArrayLike) -> Floats:
        """Each firm's expected sales."""
        return self.floor(self.demand.mean(self._shaped(prices)))

    def profit(self, prices: ArrayLike) -> Floats:
        """Each firm's expected profit."""
        prices = self._shaped(prices)
        return (prices - self.cost) * self.mean_demand(prices)

    def best_response(self, prices: ArrayLike) -> tuple[Floats, Floats]:
        """Each firm's best price if the others keep theirs, and its expected profit there."""
        best, demand = self.demand.best_response(self._shaped(prices), self.cost, self.min_price, self.max_price)
        return best, (best - self.cost) * self.floor(demand)

    def equilibrium(self, prices: ArrayLike, movers: Bools) -> Floats:
        """``prices``, with those of ``movers``, ``[firms]``, replaced by their equilibrium given the rest."""
        return nash_prices(self, self._shaped(prices), movers)

    def floor(self, demand: Floats) -> Floats:
        """Apply the floor, if there is one, to a value of the demand curve."""
        return np.maximum(demand, 0.0) if self.floored else demand

    def take(self, rows: Ints) -> "Market":
        """Some of the markets, as a batch of their own."""
        return replace(
            self,
            parameters={name: values[rows] for name, values in self.parameters.items()},
            cost=self.cost[rows],
            min_price=self.min_price[rows],
            max_price=self.max_price[rows],
        )

    def _shaped(self, prices: ArrayLike) -> Floats:
        # Compiled loops do not check bounds, so they must only ever meet the full shape.
        array = np.asarray(prices, np.float64, order="C")
        return array if array.shape == self.cost.shape else np.broadcast_to(array, self.cost.shape).copy()
