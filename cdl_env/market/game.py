"""A batch of markets as a pricing game: what each firm earns at any prices, under the rules."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Bools, Floats, Ints, Keys
from ..support.streams import Stream
from .changes import Periods, next_periods
from .families import FAMILIES
from .primitives import Primitives
from .rules.base import Curve, defines
from .rules.checked import CheckedRule, OwnRule
from .rules.customers import CheapestSeller

_CHUNK = 1024  # periods


@dataclass(frozen=True, eq=False)
class Game(Primitives):
    """The truth about a batch of markets, before anything is solved.

    Its demand is that of the long run, where prices are held and no firm is sold out.

    Attributes:
        rules: The user's own rules.
        rule_streams: The keys of their random numbers, ``[markets, rules]``.
    """

    rules: tuple[OwnRule, ...] = ()
    rule_streams: Keys | None = None

    @property
    def has_benchmarks(self) -> bool:
        """Whether the best responses that scores need can be found."""
        return self.no_benchmarks_reason is None

    @property
    def no_benchmarks_reason(self) -> str | None:
        """Why they cannot, as a clause that completes "It is null where ..."."""
        if self.unsolvable_reason is not None:
            return self.unsolvable_reason
        for rule in self.rules:
            if defines(rule.cls, "payments"):
                return f"the rule {rule.name} makes payments, which best responses leave out"
            if not rule.steady:
                return f"the long_run of the rule {rule.name} changes during play"
        return None

    @property
    def unsolvable_reason(self) -> str | None:
        """Why not even a clairvoyant can work out a best response, as such a clause."""
        for rule in self.rules:
            if rule.hides_long_run:
                return f"the rule {rule.name} changes the game and has no method long_run"
        if not self.multiproduct:
            return None
        several = "an owner has several products and"
        if self.stock is not None:
            return f"{several} stock is limited"
        if self.cheapest_share:
            return f"{several} some customers see only the cheapest seller"
        for rule in self.rules:
            if rule.has_long_run:
                return f"{several} the rule {rule.name} shapes demand"
        return None

    @property
    def has_rules(self) -> bool:
        """Whether a rule may change the game of the long run."""
        built_in = self.price_step is not None or self.cheapest_share or self.stock is not None
        return bool(built_in or self.rules)

    @property
    def shapes_demand(self) -> bool:
        """Whether a rule changes the demand of the long run, which may then jump."""
        return bool(self.cheapest_share) or any(rule.has_long_run for rule in self.rules)

    @cached_property
    def plain(self) -> Self:
        """The same markets without their rules."""
        if not self.has_rules:
            return self
        return replace(
            self, price_step=None, cheapest_share=0.0, stock=None, rules=(), rule_streams=None
        )

    @cached_property
    def own_long_run(self) -> list[Callable[[Curve, Floats], Floats]]:
        """The ``long_run`` methods that the user's rules define."""
        middle = (self.min_price + self.max_price) / 2
        started = self.start_own_rules(middle if self.first_price is None else self.first_price)
        return [rule.long_run for rule in started if defines(rule.cls, "long_run")]

    def start_own_rules(self, first_price: Floats) -> list[CheckedRule]:
        """New instances of the user's rules, started on these markets."""
        started = [CheckedRule(rule) for rule in self.rules]
        for place, rule in enumerate(started):
            assert self.rule_streams is not None
            random = Stream(self.rule_streams[:, place])
            rule.start(replace(self, first_price=first_price, rules=()), random)
        return started

    def long_run_curve(self) -> Curve:
        """Mean demand as a function of prices that are held."""
        cheapest = [CheapestSeller(self.cheapest_share).demand] if self.cheapest_share else []
        return Curve(self, [*self.own_long_run, *cheapest])

    def mean_demand(self, prices: ArrayLike) -> Floats:
        """Each firm's expected sales."""
        prices = self.shaped(prices)
        if self.rules or self.curve not in FAMILIES.values():
            # A market may have no Nash price, and a user's code is never handed NaN.
            missing = np.isnan(prices)
            if missing.any():
                demand = self.mean_demand(np.where(missing, self.max_price, prices))
                return np.where(missing, np.nan, demand)
        if self.cheapest_share or self.rules:
            return self.long_run_curve()(prices)
        return self.sold(self.demand.mean(prices))

    def profit(self, prices: ArrayLike) -> Floats:
        """Each firm's expected profit, after any commission."""
        prices = self.shaped(prices)
        return self.margin(prices) * self.mean_demand(prices)

    def joint_profit(self, prices: ArrayLike) -> Floats:
        """The sum of all firms' expected profits, ``[markets]``."""
        return self.profit(prices).sum(axis=1)

    def keep_better(self, best: Floats, found: Floats) -> Bools:
        """Overwrite ``best`` in the markets where ``found`` has more joint profit; return those.

        A gain that rounding could explain does not count.
        """
        reached = self.joint_profit(best)
        better = self.joint_profit(found) - reached > 1e-10 * np.abs(reached)
        best[better] = found[better]
        return better

    def distinct(self, *more: Floats) -> tuple[Ints, Ints]:
        """One row for each kind of market, and each market's place among those rows.

        Markets are of one kind if they agree in all their values, and in the arrays ``more``.
        """
        arrays = [*self.parameters.values(), self.cost, self.min_price, self.max_price]
        if self.stock is not None:
            arrays += [self.stock.units, self.stock.salvage]
        optional = (self.size, self.price_step, self.rule_streams)
        columns = [
            values.reshape(len(values), -1)
            for values in (*arrays, *optional, *more)
            if values is not None
        ]
        table = np.ascontiguousarray(np.hstack(columns))
        rows_as_bytes = table.view(f"V{table[0].nbytes}").ravel()
        _, rows, places = np.unique(rows_as_bytes, return_index=True, return_inverse=True)
        return rows, places

    def solve_distinct(self, solve: Callable[[Self, Floats], Floats], start: Floats) -> Floats:
        """``solve(self, start)`` for a slow solver, which sees a repeated market only once."""
        distinct, places = self.distinct(start)
        return solve(self.take(distinct), start[distinct])[places]

    def periods_after(self, last: Periods | None, count: int) -> Periods:
        """The features and changes in the ``count`` periods after ``last``, or from the start."""
        return next_periods(self.features, self.changes, len(self.cost), last, count)

    def at(self, period: int) -> Self:
        """A static market with the parameters that hold once ``period`` periods have passed."""
        if not self.moves:
            return self
        periods = self.periods_after(None, min(_CHUNK, period + 1))
        while periods.end <= period:
            periods = self.periods_after(periods, min(_CHUNK, period + 1 - periods.end))
        return self.moved(periods.shifts[-1])
