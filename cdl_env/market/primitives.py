"""The primitives of a batch of markets: demand, costs and price ranges, before any rule acts."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Bools, Floats, Ints
from ..support.grid import on_grid
from .changes import Change
from .demand import Demand
from .features import Feature
from .residual import Residual


@dataclass(frozen=True, eq=False)
class Stock:
    """The terms of a selling season.

    Attributes:
        units: What each firm starts a season with, ``[markets, firms]``.
        salvage: What a unit that is left earns. Like the cost, it is a break-even value: the
            price at which a sale would earn as much after commission.
        season: The season's length in periods.
        exact: Whether the dynamic programme for one seller applies to this market.
    """

    units: Floats
    salvage: Floats
    season: int
    exact: bool

    def take(self, rows: Ints | slice) -> "Stock":
        """The terms in some of the markets."""
        return replace(self, units=self.units[rows], salvage=self.salvage[rows])


@dataclass(frozen=True, eq=False)
class Primitives:
    """What a scenario says about a batch of markets, as drawn. Arrays are ``[markets, firms]``.

    Attributes:
        curve: The demand curve's class.
        parameters: The keyword arguments that the curve is built with.
        cost: The price at which a sale breaks even: the cost per unit over 1 − commission.
        min_price: The lowest price that a firm may post.
        max_price: The highest.
        floored: Whether mean demand stops at zero, as it must for Poisson sales and limited stock.
        size: A factor on each firm's demand, if there is one.
        first_price: Where the firms start, if the scenario says.
        changes: How the market moves over time. All else here is the market before any change.
        features: What sellers can see before they set a price. Changes may follow these.
        noise: The scenario's ``noise.sd`` or ``noise.relative``.
        price_step: The distance between the prices that can be posted, if there is one.
        cheapest_share: The share of customers who see only the cheapest seller.
        stock: The terms of limited stock, if there is any.
        commission: The platform's share of revenue.
        owners: Each seat's owner, numbered from 0, if the scenario has owners.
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
    features: tuple[Feature, ...] = ()
    noise: Floats | None = None
    price_step: Floats | None = None
    cheapest_share: float = 0.0
    stock: Stock | None = None
    commission: float = 0.0
    owners: tuple[int, ...] | None = None

    @property
    def moves(self) -> bool:
        """Whether demand or a feature changes over time."""
        return bool(self.changes)

    @property
    def multiproduct(self) -> bool:
        """Whether some owner has several products."""
        return self.owners is not None and len(set(self.owners)) < len(self.owners)

    @cached_property
    def portfolios(self) -> list[Ints]:
        """Each owner's seats. Without owners, each seat is on its own."""
        owners = np.arange(self.cost.shape[1]) if self.owners is None else np.array(self.owners)
        return [np.flatnonzero(owners == owner) for owner in range(owners.max() + 1)]

    @property
    def ownership(self) -> Bools:
        """The matrix that is true where one owner has both products, ``[firms, firms]``."""
        if self.owners is None:
            return np.eye(self.cost.shape[1], dtype=bool)
        return np.equal.outer(self.owners, self.owners)

    def by_owner(self, values: Floats) -> Floats:
        """Sum ``[..., firms]`` over each owner's products, to ``[..., owners]``."""
        return np.stack([values[..., seats].sum(axis=-1) for seats in self.portfolios], axis=-1)

    @cached_property
    def demand(self) -> Demand:
        """The demand curve, before any floor, size or rule."""
        return self.curve(**self.parameters)

    @cached_property
    def alone(self) -> Residual:
        """Each firm's demand if all its rivals are absent, before any floor or size."""
        everyone = np.ones(self.cost.shape, bool)
        return self.demand.residual(self.max_price, everyone, self.max_price)

    def net(self, amount: Floats) -> Floats:
        """What is left of an amount after the commission."""
        return (1 - self.commission) * amount if self.commission else amount

    def margin(self, prices: Floats) -> Floats:
        """What a unit that is sold at ``prices`` earns, after its cost and the commission."""
        return self.net(prices - self.cost)

    def on_grid(self, prices: Floats, shift: float = 0.5) -> Floats:
        """The nearest prices that the price step allows.

        A ``shift`` of 0 rounds down, and 1 gives the next price up.
        """
        if self.price_step is None:
            return prices
        return on_grid(prices, self.min_price, self.max_price, self.price_step, shift)

    def floor(self, demand: Floats) -> Floats:
        """Apply the floor, if there is one, to a value of the demand curve."""
        return np.maximum(demand, 0.0) if self.floored else demand

    def sold(self, demand: Floats) -> Floats:
        """Expected sales from a value of the demand curve: floored, and times the size."""
        demand = self.floor(demand)
        return demand if self.size is None else self.size * demand

    def shaped(self, prices: ArrayLike) -> Floats:
        """Prices as a C array of the full shape, since compiled loops do not check bounds."""
        array = np.asarray(prices, np.float64, order="C")
        if array.shape == self.cost.shape:
            return array
        return np.broadcast_to(array, self.cost.shape).copy()

    def take(self, rows: Ints | slice) -> Self:
        """Some of the markets, as a batch of their own."""
        if isinstance(rows, np.ndarray) and rows.dtype == np.bool_:
            rows = np.flatnonzero(rows)

        def cut(value: Any) -> Any:
            if not isinstance(value, np.ndarray):
                return value
            return value[rows] if isinstance(rows, slice) else value.take(rows, axis=0)

        parts = {field.name: cut(getattr(self, field.name)) for field in fields(self)}
        parts["parameters"] = {name: cut(values) for name, values in self.parameters.items()}
        parts["changes"] = tuple(change.take(rows) for change in self.changes)
        parts["features"] = tuple(feature.take(rows) for feature in self.features)
        parts["stock"] = None if self.stock is None else self.stock.take(rows)
        return type(self)(**parts)

    def moved(self, shifts: Floats) -> Self:
        """A static market in which the changes stand at ``shifts``, ``[markets, changes]``."""
        parameters = dict(self.parameters)
        size = self.size
        for change, shift in zip(self.changes, shifts.T, strict=True):
            if change.parameter in parameters:
                parameters[change.parameter] = change.apply(parameters[change.parameter], shift)
            else:
                size = change.apply(1.0 if size is None else size, shift)
        return replace(self, parameters=parameters, size=size, changes=())
