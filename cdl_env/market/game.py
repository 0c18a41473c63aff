"""A batch of markets as a pricing game: a demand curve with its firms' costs, price ranges and rules."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats, Ints, Keys
from ..support.grid import on_grid
from ..support.streams import Stream
from .changes import Change
from .demand import Demand
from .families import FAMILIES
from .residual import Residual
from .rules.base import Curve, MarketRule, defines, has_benchmarks
from .rules.checked import CheckedRule
from .rules.customers import CheapestSeller
from .rules.stock import Stock

_CHUNK = 1024


@dataclass(frozen=True, eq=False)
class Game:
    """The truth about a batch of markets, before anything is solved. Every array is ``[markets, firms]``.

    Its demand is that of the long run, where prices are held and no firm is sold out.

    Attributes:
        curve: The demand curve's class, built with ``parameters`` as keyword arguments.
        floored: Whether mean demand stops at zero, as it must for Poisson sales and limited stock.
        size: A factor on each firm's demand, if there is one.
        first_price: Where the firms start, if the scenario says.
        changes: How it moves over time. Everything else here is the market before any change; ``at`` gives it
            in one period.
        noise: The scenario's ``noise.sd`` or ``noise.relative``, as drawn for these markets.
        price_step, cheapest_share, stock: Those rules' settings.
        rules: The classes of a user's own rules.
        rule_streams: The keys of their random numbers, ``[markets, rules]``.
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
    noise: Floats | None = None
    price_step: Floats | None = None
    cheapest_share: float = 0.0
    stock: Stock | None = None
    rules: tuple[type[MarketRule], ...] = ()
    rule_streams: Keys | None = None

    @property
    def moves(self) -> bool:
        """Whether demand changes over time."""
        return bool(self.changes)

    @property
    def has_benchmarks(self) -> bool:
        """Whether each of the user's rules says enough for best responses to be found."""
        return all(map(has_benchmarks, self.rules))

    @cached_property
    def demand(self) -> Demand:
        """The demand curve, before any floor, size or rule."""
        return self.curve(**self.parameters)

    @cached_property
    def alone(self) -> Residual:
        """Each firm's demand if all its rivals are absent, before any floor or size."""
        return self.demand.residual(self.max_price, np.ones(self.cost.shape, bool), self.max_price)

    @cached_property
    def plain(self) -> Self:
        """The same markets without their rules."""
        if (
            self.price_step is None
            and not self.cheapest_share
            and self.stock is None
            and not self.rules
        ):
            return self
        return replace(
            self, price_step=None, cheapest_share=0.0, stock=None, rules=(), rule_streams=None
        )

    @cached_property
    def own_long_run(self) -> list[Callable[[Curve, Floats], Floats]]:
        """The ``long_run`` methods that the user's rules define."""
        first = (
            (self.min_price + self.max_price) / 2 if self.first_price is None else self.first_price
        )
        return [
            rule.long_run for rule in self.start_own_rules(first) if defines(rule.cls, "long_run")
        ]

    def start_own_rules(self, first_price: Floats) -> list[CheckedRule]:
        """New instances of the user's rules, started on these markets."""
        started = [CheckedRule(cls) for cls in self.rules]
        for place, rule in enumerate(started):
            assert self.rule_streams is not None
            rule.start(
                replace(self, first_price=first_price, rules=()),
                Stream(self.rule_streams[:, place]),
            )
        return started

    def long_run_curve(self) -> Curve:
        """Mean demand as a function of prices that are held."""
        cheapest = [CheapestSeller(self.cheapest_share).demand] if self.cheapest_share else []
        return Curve(self, [*self.own_long_run, *cheapest])

    def mean_demand(self, prices: ArrayLike) -> Floats:
        """Each firm's expected sales."""
        prices = self.shaped(prices)
        if (self.rules or self.curve not in FAMILIES.values()) and (
            missing := np.isnan(prices)
        ).any():
            # A market may have no Nash price, and a user's code is never handed NaN.
            return np.where(
                missing, np.nan, self.mean_demand(np.where(missing, self.max_price, prices))
            )
        if self.cheapest_share or self.rules:
            return self.long_run_curve()(prices)
        return self.sold(self.demand.mean(prices))

    def profit(self, prices: ArrayLike) -> Floats:
        """Each firm's expected profit."""
        prices = self.shaped(prices)
        return (prices - self.cost) * self.mean_demand(prices)

    def on_grid(self, prices: Floats, shift: float = 0.5) -> Floats:
        """The nearest prices that the price step allows. A ``shift`` of 0 rounds down, and 1 gives the next one up."""
        if self.price_step is None:
            return prices
        return on_grid(prices, self.min_price, self.max_price, self.price_step, shift)

    def floor(self, demand: Floats) -> Floats:
        """Apply the floor, if there is one, to a value of the demand curve."""
        return np.maximum(demand, 0.0) if self.floored else demand

    def sold(self, demand: Floats) -> Floats:
        """Expected sales from a value of the demand curve: floored, and times the size."""
        demand = self.floor(demand) if self.floored else demand
        return demand if self.size is None else self.size * demand

    def take(self, rows: Ints | slice) -> Self:
        """Some of the markets, as a batch of their own."""

        def cut(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                return value[rows] if isinstance(rows, slice) else value.take(rows, axis=0)
            return (
                replace(value, units=cut(value.units), salvage=cut(value.salvage))
                if type(value) is Stock
                else value
            )

        rows = np.flatnonzero(rows) if getattr(rows, "dtype", None) == np.bool_ else rows  # type: ignore[arg-type]
        parts = {field.name: cut(getattr(self, field.name)) for field in fields(self)}
        parts["parameters"] = {name: cut(values) for name, values in self.parameters.items()}
        parts["changes"] = tuple(change.take(rows) for change in self.changes)
        return type(self)(**parts)

    def distinct(self, *more: Floats) -> tuple[Ints, Ints]:
        """One row for each market that differs from the others or in ``more``, and each market's place among those."""
        stock = () if self.stock is None else (self.stock.units, self.stock.salvage)
        others = (
            values
            for values in (self.size, self.price_step, self.rule_streams)
            if values is not None
        )
        arrays = (
            *self.parameters.values(),
            self.cost,
            self.min_price,
            self.max_price,
            *stock,
            *others,
            *more,
        )
        rows = np.ascontiguousarray(
            np.hstack([values.reshape(len(values), -1) for values in arrays])
        )
        return np.unique(
            rows.view(f"V{rows[0].nbytes}").ravel(), return_index=True, return_inverse=True
        )[1:]

    def solve_distinct(self, solve: Callable[[Self, Floats], Floats], start: Floats) -> Floats:
        """``solve(self, start)``, for a slow solver. A batch may hold one market many times, which is solved once."""
        distinct, places = self.distinct(start)
        return solve(self.take(distinct), start[distinct])[places]

    def at(self, period: int) -> Self:
        """A static market with the parameters that hold once ``period`` periods have passed."""
        logs = np.zeros((1, len(self.cost), len(self.changes)))
        for start in range(0, period + 1 if self.moves else 0, _CHUNK):
            logs = self.log_factors(start, min(_CHUNK, period + 1 - start), logs[-1])
        return self.moved(logs[-1]) if self.moves else self

    def log_factors(self, start: int, count: int, before: Floats) -> Floats:
        """Each change's ``logs``, ``[count, markets, changes]``, from their values in the period before."""
        return np.stack(
            [change.logs(start, count, before[:, n]) for n, change in enumerate(self.changes)],
            axis=2,
        )

    def moved(self, logs: Floats) -> Self:
        """A static market in which each change's factor has these logarithms, ``[markets, changes]``."""
        parameters, size = dict(self.parameters), self.size
        for change, log in zip(self.changes, logs.T, strict=True):
            factor = np.where(change.firms, np.exp(np.ascontiguousarray(log))[:, None], 1.0)
            if change.parameter in parameters:
                parameters[change.parameter] = parameters[change.parameter] * factor
            else:
                size = factor if size is None else size * factor
        return replace(self, parameters=parameters, size=size, changes=())

    def shaped(self, prices: ArrayLike) -> Floats:
        """Prices as a C array of the full shape, which compiled loops need because they do not check bounds."""
        array = np.asarray(prices, np.float64, order="C")
        return (
            array
            if array.shape == self.cost.shape
            else np.broadcast_to(array, self.cost.shape).copy()
        )
