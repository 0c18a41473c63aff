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

_ADDED_NOISE = ("normal", "uniform")


class SalesModel:
    """A span's sales and penalties. Each array is ``[markets, firms]``, and overwritten in place.

    Attributes:
        sales: The last period's sales.
        mean_sales: Sales per period over the last span.
        fee: What the platform charged per period over that span.
        shown: The factor by which it scaled each firm's demand then.
        visibility: That factor for the coming period, unless a new offence cuts it.
    """

    def __init__(self, shocks: Shocks, rules: Rules | None) -> None:
        self._shocks = shocks
        self._rules = rules
        shape = shocks.scale.shape
        self.sales = np.zeros(shape)
        self.mean_sales = np.zeros(shape)
        self._squares = np.zeros(shape)
        self.fee = np.zeros(shape)
        self.shown = np.ones(shape)
        self.visibility = np.ones(shape)

    def sell(
        self, prices: Floats, demand: Floats, start: int, periods: int
    ) -> tuple[Floats, Floats]:
        """Sell a span. Returns what firms estimate from: mean sales, and the squares about it."""
        self._shocks.sell(demand, start, periods, self.mean_sales, self.sales, self._squares)
        if self._rules is not None:
            self._settle(self._rules, prices, demand)
        return self.mean_sales, self._squares

    def _settle(self, rules: Rules, prices: Floats, demand: Floats) -> None:
        if rules.limits_sales and self._shocks.kind in _ADDED_NOISE:
            # Scores count these sales, so noise must not sell for a firm that has no customers.
            self.sales *= demand != 0
        sold = rules.settle(prices, self.sales)
        if rules.limits_sales:
            self.sales[:] = self.mean_sales[:] = sold


class EnforcedSales(SalesModel):
    """Sales under the ``terms`` of ``[platform.enforcement]``.

    Args:
        members: The firms that have the platform's schedule to keep, ``[firms]``.
        learners: Those of them whose reports can be audited.
    """

    def __init__(
        self,
        shocks: Shocks,
        rules: Rules | None,
        terms: Enforcement,
        members: Bools,
        learners: Bools,
    ) -> None:
        super().__init__(shocks, rules)
        self.terms = terms
        markets = len(self.sales)
        self.enforcer = Enforcer(markets, members, terms.tolerance, terms.duration, terms.outsiders)
        self._audit = None
        if terms.audit and learners.any():
            self._audit = Audit(markets, learners, terms.false_alarm_rate)
        self._honest: Reports | None = None
        self._show_visibility()

    def penalise(self, prices: Floats, scheduled: Floats, periods: int) -> None:
        """Set the coming span's fees and cuts in visibility. Call it before ``sell``."""
        penalised = self.enforcer.check_prices(prices, scheduled, periods)
        self.shown[:] = np.where(penalised, self.terms.visibility, 1.0)
        self.fee[:] = penalised * self.terms.fee
        self._show_visibility()

    def sell(
        self, prices: Floats, demand: Floats, start: int, periods: int
    ) -> tuple[Floats, Floats]:
        """A firm knows its cut in visibility, and undoes it before it estimates."""
        if self._shocks.whole:
            sales, squares = self._sell_to_fewer_customers(prices, demand, start, periods)
        else:
            sales, squares = self._sell_a_share(prices, demand, start, periods)
        if self._audit is not None:
            self._audit.observe(prices, sales, periods, squares)
        return sales, squares

    def record_estimates(self, honest: Reports) -> None:
        """Take note of a stage's estimates, before the firms file their reports."""
        if self._audit is not None:
            self._honest = copy.deepcopy(honest)

    def audit_reports(self, filed: Reports) -> None:
        """Test the reports that they filed."""
        if self._audit is not None and self._honest is not None:
            self.enforcer.record_audit(self._audit.close_stage(self._honest, filed))
            self._show_visibility()

    def _sell_to_fewer_customers(
        self, prices: Floats, demand: Floats, start: int, periods: int
    ) -> tuple[Floats, Floats]:
        """Cut mean demand, so that sales stay whole numbers."""
        sales, squares = super().sell(prices, self.shown * demand, start, periods)
        return sales / self.shown, squares / self.shown**2

    def _sell_a_share(
        self, prices: Floats, demand: Floats, start: int, periods: int
    ) -> tuple[Floats, Floats]:
        """Cut the sales, with their noise."""
        self._shocks.sell(demand, start, periods, self.mean_sales, self.sales, self._squares)
        uncut = self.mean_sales.copy()
        self.mean_sales *= self.shown
        self.sales *= self.shown
        if self._rules is not None:
            self._settle(self._rules, prices, demand)
            uncut = self.mean_sales / self.shown
        return uncut, self._squares

    def _show_visibility(self) -> None:
        self.visibility[:] = np.where(self.enforcer.penalised, self.terms.visibility, 1.0)
