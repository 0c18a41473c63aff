"""A batch of markets: a demand curve with its firms' costs and price ranges."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Bools, Floats, Ints
from .changes import Change
from .demand import Demand
from .monopoly import monopoly_prices
from .nash import nash_prices

_CHUNK = 1024


@dataclass(frozen=True, eq=False)
class Market:
    """The truth about a batch of markets. Every array is ``[markets, firms]``.

    Attributes:
        curve: The demand curve's class, built with ``parameters`` as keyword arguments.
        floored: Whether mean demand stops at zero, as it must for Poisson sales.
        size: A factor on each firm's demand, if there is one.
        first_price: Where the firms start, if the scenario says.
        changes: How it moves over time. Everything else here is the market before any change; ``at`` gives it
            in one period.
    """

    curve: type[Demand]
    parameters: Mapping[str, Floats]
    cost: Floats
    min_price: Floats
    max_price: Floats
    floored: bool = False
    size: Floats | None = None
    first_price: Floats | None = None
    changes: tuple[Change, ...] = ()

    @property
    def moves(self) -> bool:
        """Whether demand changes over time."""
        return bool(self.changes)

    @cached_property
    def demand(self) -> Demand:
        """The demand curve, before any floor or size."""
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
        return self.sold(self.demand.mean(self._shaped(prices)))

    def profit(self, prices: ArrayLike) -> Floats:
        """Each firm's expected profit."""
        prices = self._shaped(prices)
        return (prices - self.cost) * self.mean_demand(prices)

    def best_response(self, prices: ArrayLike) -> tuple[Floats, Floats]:
        """Each firm's best price if the others keep theirs, and its expected profit there."""
        best, demand = self.demand.best_response(self._shaped(prices), self.cost, self.min_price, self.max_price)
        return best, (best - self.cost) * self.sold(demand)

    def equilibrium(self, prices: ArrayLike, movers: Bools) -> Floats:
        """``prices``, with those of ``movers``, ``[firms]``, replaced by their equilibrium given the rest."""
        return nash_prices(self, self._shaped(prices), movers)

    def floor(self, demand: Floats) -> Floats:
        """Apply the floor, if there is one, to a value of the demand curve."""
        return np.maximum(demand, 0.0) if self.floored else demand

    def sold(self, demand: Floats) -> Floats:
        """Expected sales from a value of the demand curve: floored, and times the size."""
        demand = self.floor(demand) if self.floored else demand
        return demand if self.size is None else self.size * demand

    def take(self, rows: Ints | slice) -> "Market":
        """Some of the markets, as a batch of their own."""

        def cut(values: Any) -> Any:
            return values if values is None else values[rows] if isinstance(rows, slice) else values.take(rows, axis=0)

        rows = np.flatnonzero(rows) if getattr(rows, "dtype", None) == np.bool_ else rows  # type: ignore[arg-type]
        parameters = {name: cut(values) for name, values in self.parameters.items()}
        cost, low, high, size, first = map(
            cut, (self.cost, self.min_price, self.max_price, self.size, self.first_price)
        )
        changes = tuple(change.take(rows) for change in self.changes)
        return Market(self.curve, parameters, cost, low, high, self.floored, size, first, changes)

    def at(self, period: int) -> "Market":
        """The market once ``period`` periods have passed, standing still."""
        logs = np.zeros((1, len(self.cost), len(self.changes)))
        for start in range(0, period + 1 if self.moves else 0, _CHUNK):
            logs = self.log_factors(start, min(_CHUNK, period + 1 - start), logs[-1])
        return self.moved(logs[-1]) if self.moves else self

    def log_factors(self, start: int, count: int, before: Floats) -> Floats:
        """Each change's ``logs``, ``[count, markets, changes]``, from their values in the period before."""
        return np.stack([change.logs(start, count, before[:, n]) for n, change in enumerate(self.changes)], axis=2)

    def moved(self, logs: Floats) -> "Market":
        """The market, standing still, with each change at these logarithms, ``[markets, changes]``."""
        parameters, size = dict(self.parameters), self.size
        for change, log in zip(self.changes, logs.T, strict=True):
            factor = np.where(change.firms, np.exp(np.ascontiguousarray(log))[:, None], 1.0)
            if change.parameter in parameters:
                parameters[change.parameter] = parameters[change.parameter] * factor
            else:
                size = factor if size is None else size * factor
        return replace(self, parameters=parameters, size=size, changes=())

    def _shaped(self, prices: ArrayLike) -> Floats:
        # Compiled loops do not check bounds, so they must only ever meet the full shape.
        array = np.asarray(prices, np.float64, order="C")
        return array if array.shape == self.cost.shape else np.broadcast_to(array, self.cost.shape).copy()
