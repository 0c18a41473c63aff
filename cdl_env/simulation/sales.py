"""Turning mean demand into sales: freely, or under a platform's penalties."""

import copy
from typing import Any

import numpy as np

from ..market.shocks import LAST, MEAN, SQUARES, Shocks
from ..platform import Reports
from ..platform.enforcement.audit import Audit
from ..platform.enforcement.enforcer import Enforcer
from ..scenario import Enforcement
from ..support.arrays import Bools, Floats, Ints
from .rules import Rules


class SalesModel:
    """Sales with no penalties. Arrays are ``[markets, firms]``, and each is overwritten in place.

    Attributes:
        sales: The last period's sales.
        mean_sales: Sales per period over the last span.
        fee: What the platform charged per period over that span.
        shown: The factor by which it scaled each firm's demand then.
        visibility: That factor for the coming period, unless a new offence cuts it.
    """

    def __init__(self, shocks: Shocks, shape: tuple[int, ...], market_rules: Rules | None) -> None:
        self._market_rules = market_rules
        self._shocks, self._draws = shocks, np.zeros((3, *shape))
        self.fee, self.shown, self.visibility = np.zeros(shape), np.ones(shape), np.ones(shape)
        self._view_draws()

    @property
    def events(self) -> dict[str, Ints]:
        """Counts of each kind of offence."""
        return {}

    def playable(self, prices: Floats, scheduled: Floats, periods: int) -> int:
        """How many of ``periods`` periods at ``prices`` make one span, given the prices ``scheduled``."""
        return periods

    def sell(
        self, prices: Floats, scheduled: Floats, demand: Floats, start: int, periods: int
    ) -> tuple[Floats, Floats]:
        """Sell a span. Returns what the firms estimate from: mean sales, and the sum of squares about that."""
        self._shocks.sell(demand, start, periods, self._draws)
        if self._market_rules is not None:
            self._settle(prices)
        return self.mean_sales, self._squares

    def record_estimates(self, honest: Reports) -> None:
        """Take note of a stage's estimates, before the firms file their reports."""

    def audit_reports(self, filed: Reports) -> None:
        """Take the reports that they filed."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._view_draws()  # pickling turns views into separate arrays

    def _settle(self, prices: Floats) -> bool:
        """Let the market's rules settle a period's sales, and say whether they may have changed them."""
        if self._market_rules is None:
            return False
        sold = self._market_rules.settle(prices, self.sales)
        if self._market_rules.limits_sales:
            self.sales[:] = self.mean_sales[:] = sold
        return self._market_rules.limits_sales

    def _view_draws(self) -> None:
        self.mean_sales, self.sales, self._squares = (self._draws[layer] for layer in (MEAN, LAST, SQUARES))


class EnforcedSales(SalesModel):
    """Sales under the rules of ``[platform.enforcement]``, for a platform with these ``members``, ``[firms]``."""

    def __init__(
        self,
        shocks: Shocks,
        shape: tuple[int, ...],
        market_rules: Rules | None,
        rules: Enforcement,
        members: Bools,
        learners: Bools,
    ) -> None:
        super().__init__(shocks, shape, market_rules)
        self._rules = rules
        self._enforcer = Enforcer(shape[0], members, rules.tolerance, rules.duration, rules.outsiders)
        self._audit = Audit(shape[0], learners, rules.false_alarm_rate) if rules.audit and learners.any() else None
        self._show_visibility()

    @property
    def events(self) -> dict[str, Ints]:
        return self._enforcer.events

    def playable(self, prices: Floats, scheduled: Floats, periods: int) -> int:
        """A span stops where a penalty ends."""
        return min(periods, self._enforcer.steady_for(prices, scheduled))

    def sell(
        self, prices: Floats, scheduled: Floats, demand: Floats, start: int, periods: int
    ) -> tuple[Floats, Floats]:
        """A firm knows its cut in visibility, and undoes it before it estimates."""
        penalised = self._enforcer.check_prices(prices, scheduled, periods)
        shown = self.shown
        shown[:], self.fee[:] = np.where(penalised, self._rules.visibility, 1.0), penalised * self._rules.fee
        self._show_visibility()
        if self._shocks.whole:  # fewer customers, but still whole ones
            sales, squares = super().sell(prices, scheduled, shown * demand, start, periods)
            sales, squares = sales / shown, squares / shown**2
        else:
            self._shocks.sell(demand, start, periods, self._draws)
            sales, squares = self.mean_sales.copy(), self._squares.copy()
            self.mean_sales *= shown
            self.sales *= shown
            if self._settle(prices):
                sales = self.sales / shown
        if self._audit is not None:
            self._audit.observe(prices, sales, periods, squares)
        return sales, squares

    def record_estimates(self, honest: Reports) -> None:
        if self._audit is not None:
            self._honest = copy.deepcopy(honest)

    def audit_reports(self, filed: Reports) -> None:
        if self._audit is not None:
            self._enforcer.record_audit(self._audit.close_stage(self._honest, filed))
            self._show_visibility()

    def _show_visibility(self) -> None:
        self.visibility[:] = np.where(self._enforcer.penalised, self._rules.visibility, 1.0)
