"""Turning mean demand into sales: with noise, the market's rules, and a platform's penalties."""

import copy

import numpy as np

from ..market.shocks import Shocks
from ..platform import Reports
from ..platform.enforcement.audit import Audit
from ..platform.enforcement.enforcer import Enforcer
from ..scenario import Enforcement
from ..support.arrays import Bools, Floats
from .rules import Rules


class SalesModel:
    """A span's sales and penalties. Arrays are ``[markets, firms]``, and each is overwritten in place.

    Attributes:
        sales: The last period's sales.
        mean_sales: Sales per period over the last span.
        fee: What the platform charged per period over that span.
        shown: The factor by which it scaled each firm's demand then.
        visibility: That factor for the coming period, unless a new offence cuts it.
    """

    def __init__(self, shocks: Shocks, rules: Rules | None) -> None:
        self._shocks, self._rules, shape = shocks, rules, shocks.scale.shape
        self.mean_sales, self.sales, self._squares, self.fee = (np.zeros(shape) for _ in range(4))
        self.shown, self.visibility = np.ones(shape), np.ones(shape)

    def sell(
        self, prices: Floats, demand: Floats, start: int, periods: int
    ) -> tuple[Floats, Floats]:
        """Sell a span. Returns what the firms estimate from: mean sales, and the sum of squares about that."""
        self._shocks.sell(demand, start, periods, self.mean_sales, self.sales, self._squares)
        if self._rules is not None:
            self._settle(self._rules, prices)
        return self.mean_sales, self._squares

    def _settle(self, rules: Rules, prices: Floats) -> None:
        sold = rules.settle(prices, self.sales)
        if rules.limits_sales:
            self.sales[:] = self.mean_sales[:] = sold


class EnforcedSales(SalesModel):
    """Sales under the ``terms`` of ``[platform.enforcement]``, for a platform with these ``members``, ``[firms]``."""

    def __init__(
        self,
        shocks: Shocks,
        rules: Rules | None,
        terms: Enforcement,
        members: Bools,
        learners: Bools,
    ) -> None:
        super().__init__(shocks, rules)
        self.terms, markets = terms, len(self.sales)
        self.enforcer = Enforcer(markets, members, terms.tolerance, terms.duration, terms.outsiders)
        self._audit = (
            Audit(markets, learners, terms.false_alarm_rate)
            if terms.audit and learners.any()
            else None
        )
        self._show_visibility()

    def penalise(self, prices: Floats, scheduled: Floats, periods: int) -> None:
        """Set the coming span's fees and cuts in visibility. Call it before ``sell``."""
        penalised = self.enforcer.check_prices(prices, scheduled, periods)
        self.shown[:], self.fee[:] = (
            np.where(penalised, self.terms.visibility, 1.0),
            penalised * self.terms.fee,
        )
        self._show_visibility()

    def sell(
        self, prices: Floats, demand: Floats, start: int, periods: int
    ) -> tuple[Floats, Floats]:
        """A firm knows its cut in visibility, and undoes it before it estimates."""
        shown = self.shown
        if self._shocks.whole:  # fewer customers, but still whole ones
            sales, squares = super().sell(prices, shown * demand, start, periods)
            sales, squares = sales / shown, squares / shown**2
        else:
            self._shocks.sell(demand, start, periods, self.mean_sales, self.sales, self._squares)
            sales, squares = self.mean_sales.copy(), self._squares
            self.mean_sales *= shown
            self.sales *= shown
            if self._rules is not None:
                self._settle(self._rules, prices)
                sales = self.mean_sales / shown
        if self._audit is not None:
            self._audit.observe(prices, sales, periods, squares)
        return sales, squares

    def record_estimates(self, honest: Reports) -> None:
        """Take note of a stage's estimates, before the firms file their reports."""
        self._honest = None if self._audit is None else copy.deepcopy(honest)

    def audit_reports(self, filed: Reports) -> None:
        """Test the reports that they filed."""
        if self._audit is not None and self._honest is not None:
            self.enforcer.record_audit(self._audit.close_stage(self._honest, filed))
            self._show_visibility()

    def _show_visibility(self) -> None:
        self.visibility[:] = np.where(self.enforcer.penalised, self.terms.visibility, 1.0)
