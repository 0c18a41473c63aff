"""The one engine behind every environment and study: a batch of markets and their platform."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..agent import Enrolment, Observation, Outcome, Seat
from ..market import Market
from ..market.shocks import LAST, MEAN, NOISE_KINDS, POISSON, SQUARES, sell
from ..platform import AdaptivePlatform, CDLPlatform, Platform, Report
from ..platform.base import EVENTS
from ..platform.enforcement.audit import Audit
from ..platform.enforcement.enforcer import Enforcer
from ..scenario import Scenario
from ..scenario.schema import Enforcement
from ..support.arrays import Floats, Ints
from ..support.streams import Stream, stream_keys
from .draws import draw_markets, noise_sd


class Engine:
    """Plays prices in a batch of markets. Arrays are ``[markets, firms]``.

    Call ``advance`` with the posted prices, then ``close_stage`` whenever ``reports_due``.

    Args:
        ids: The markets' numbers, ``[markets]``. With the seed they fix all randomness.
        enrolments: Each firm's standing with the platform.
        seed: Replaces the scenario's.
        market: Replaces the markets that the seed would draw; shocks still follow the seed.

    Attributes:
        period: How many periods have passed.
        prices: The last posted prices.
        demand: Mean demand at those prices, before any cut in visibility.
        sales: The last period's sales.
        mean_sales: Sales per period over the last span.
        fee: What the platform charged per period over the last span.
        visibility: The factor by which the platform scales each firm's demand in the coming period, unless
            a new offence cuts it.
        platform: ``None`` where no firm is enrolled.
    """

    def __init__(
        self,
        scenario: Scenario,
        ids: Ints,
        enrolments: Sequence[Enrolment],
        seed: int | None = None,
        market: Market | None = None,
    ) -> None:
        self.ids, self.periods = ids, scenario.periods
        self.seed = scenario.seed if seed is None else seed
        self.market = market = draw_markets(scenario, ids, self.seed) if market is None else market
        markets, firms = shape = market.cost.shape
        self.enrolments: tuple[Enrolment, ...] = (
            ("none",) * firms if scenario.platform.mechanism == "none" else tuple(enrolments)
        )
        self.enrolled = np.array(self.enrolments) != "none"
        self.learners = np.array(self.enrolments) == "learner"
        self._clairvoyants = self.enrolled & ~self.learners
        self._all_enrolled = bool(self.enrolled.all())

        self._noise = NOISE_KINDS.index(scenario.market.noise.kind)
        self._sd = noise_sd(scenario.market.noise, market)
        self._shock_keys = stream_keys(self.seed, ids, "shocks", firms)
        self._draws = np.zeros((3, markets, firms))
        self._view_draws()

        opening = Stream(stream_keys(self.seed, ids, "first prices", firms)).uniform()
        self.period, self._span = 0, 0
        self.prices: Floats = market.min_price + opening * (market.max_price - market.min_price)
        self.demand: Floats = np.zeros(shape)
        self.fee: Floats = np.zeros(shape)
        self.visibility: Floats = np.ones(shape)
        self.platform = self._open_platform(scenario) if self.enrolled.any() else None
        self._estimator = self.platform.estimator() if self.platform else None
        self.reports_due = False

        self._penalty = self.fee
        self._enforcer: Enforcer | None = None
        self._audit: Audit | None = None
        if scenario.platform.enforcement is not None:
            self._enforce(scenario.platform.enforcement)

    @property
    def periods_left(self) -> int:
        """For how many periods the platform's signal holds, within the horizon."""
        left = self.periods - self.period
        return left if self.platform is None else min(left, self.platform.periods_left)

    @property
    def events(self) -> dict[str, Ints]:
        """How often the platform has met each of its special cases, and with enforcement each kind of offence."""
        met = self.platform.events if self.platform else {name: np.zeros(self.fee.shape, np.int64) for name in EVENTS}
        return met if self._enforcer is None else met | self._enforcer.events

    def playable(self, prices: Floats, periods: int) -> int:
        """How many of ``periods`` periods at ``prices`` make one span: a span stops where a penalty ends."""
        if self._enforcer is None:
            return periods
        return min(periods, self._enforcer.steady_for(prices, self.recommended()))

    def advance(self, prices: Floats, periods: int = 1) -> None:
        """Play ``periods`` periods at ``prices``, which must be in range and which the engine keeps.

        A span may be no longer than ``periods_left``, and must be ``playable``.
        """
        self.prices, self._span = prices, periods
        self.demand = self.market.mean_demand(prices)
        if self._enforcer is None:
            sell(self._noise, self._sd, self._shock_keys, self.demand, self.period, periods, self._draws)
            sales, squares = self.mean_sales, self._squares
        else:
            sales, squares = self._sell_under(self._enforcer)
        self.period += periods
        if self.platform is not None and self._estimator is not None:
            self._estimator.observe(prices, sales, periods, squares)
            self.platform.advance(periods)
            self.reports_due = self.platform.reports_due

    def close_stage(self, report: Callable[[int, Report], Report]) -> None:
        """Collect ``report(firm, honest report)`` from each learner, and let the platform answer."""
        assert self.platform is not None
        assert self._estimator is not None
        reports = self._estimator.estimate()
        honest = reports if self._audit is None else copy.deepcopy(reports)
        for firm in np.flatnonzero(self.learners).tolist():
            reports.put(firm, report(firm, reports.of(firm)))
        if self._audit is not None and self._enforcer is not None:
            self._enforcer.sentence(self._audit.close_stage(honest, reports))
            self._show_visibility(self._enforcer)
        self.platform.submit(reports, self._clairvoyant_prices)
        self.reports_due = False

    def profit(self) -> Floats:
        """Realised profit per period over the last span, after fees."""
        return (self.prices - self.market.cost) * self.mean_sales - self.fee

    def penalty(self) -> Floats:
        """Expected profit per period that the platform's penalties took over the last span."""
        return self._penalty

    def recommended(self) -> Floats:
        """The prices that the platform asks for in the coming period; the last price for a firm outside it."""
        if self.platform is None:
            return self.prices
        asked = self.platform.signal.prices
        return asked if self._all_enrolled else np.where(self.enrolled, asked, self.prices)

    def seat(self, firm: int, clairvoyant: bool = False) -> Seat:
        """What one firm knows from the start."""
        market = self.market
        markets, firms = market.cost.shape
        own = (values[:, firm].copy() for values in (market.cost, market.min_price, market.max_price))
        cost, low, high = own
        random = Stream(stream_keys(self.seed, self.ids, "seat", 1, first_firm=firm)[:, 0])
        truth = market if clairvoyant else None
        return Seat(firm, firms, markets, self.periods, cost, low, high, self.enrolments, random, truth)

    def observation(self, firm: int) -> Observation:
        """What one firm sees now. Copies, because a view would carry its rivals' sales along."""
        signal = None if self.platform is None else self.platform.signal
        return Observation(
            self.period,
            self.prices.copy(),
            self.sales[:, firm].copy(),
            self.recommended()[:, firm].copy(),
            signal,
            self.periods_left,
            self.fee[:, firm].copy(),
            self.visibility[:, firm].copy(),
        )

    def outcome(self, firm: int) -> Outcome:
        """What one firm saw over the last span."""
        return Outcome(self._span, self.prices.copy(), self.mean_sales[:, firm].copy(), self.profit()[:, firm].copy())

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._view_draws()  # pickling turns views into separate arrays

    def _view_draws(self) -> None:
        self.mean_sales, self.sales, self._squares = (self._draws[layer] for layer in (MEAN, LAST, SQUARES))

    def _enforce(self, rules: Enforcement) -> None:
        markets = len(self.fee)
        self._rules, self._penalty = rules, np.zeros(self.fee.shape)
        self._enforcer = Enforcer(markets, self.enrolled, rules.tolerance, rules.duration, rules.outsiders)
        if rules.audit and self.learners.any():
            self._audit = Audit(markets, self.learners, rules.false_alarm_rate)
        self._show_visibility(self._enforcer)

    def _show_visibility(self, enforcer: Enforcer) -> None:
        self.visibility[:] = np.where(enforcer.penalised, self._rules.visibility, 1.0)

    def _sell_under(self, enforcer: Enforcer) -> tuple[Floats, Floats]:
        """Sell the span, with its penalties. Returns the mean and the squares of sales at full visibility:
        a firm knows its cut, and undoes it before it estimates."""
        penalised = enforcer.watch(self.prices, self.recommended(), self._span)
        shown = np.where(penalised, self._rules.visibility, 1.0)
        self.fee[:] = penalised * self._rules.fee
        self._penalty = self.fee + (1 - shown) * (self.prices - self.market.cost) * self.demand
        self._show_visibility(enforcer)
        if self._noise == POISSON:  # fewer customers, but still whole ones
            sell(self._noise, self._sd, self._shock_keys, shown * self.demand, self.period, self._span, self._draws)
            sales, squares = self.mean_sales / shown, self._squares / shown**2
        else:
            sell(self._noise, self._sd, self._shock_keys, self.demand, self.period, self._span, self._draws)
            sales, squares = self.mean_sales.copy(), self._squares.copy()
            self.mean_sales *= shown
            self.sales *= shown
        if self._audit is not None:
            self._audit.observe(self.prices, sales, self._span, squares)
        return sales, squares

    def _open_platform(self, scenario: Scenario) -> Platform:
        spec, market = scenario.platform, self.market
        settings = spec.model_dump(include={"initial_interval", "growth"}, exclude_none=True)
        mechanism = AdaptivePlatform if spec.mechanism == "adaptive" and self.learners.any() else CDLPlatform
        # With nobody to wait for, firms that know their demand start at their equilibrium.
        first = self.prices if self.learners.any() else self._clairvoyant_prices(self.prices)
        return mechanism(first, market.min_price, market.max_price, market.cost, self.learners, **settings)

    def _clairvoyant_prices(self, prices: Floats) -> Floats:
        """System (11), with firms outside the platform taken to stay at their last prices."""
        prices = np.where(self.enrolled, prices, self.prices)
        return self.market.equilibrium(prices, self._clairvoyants) if self._clairvoyants.any() else prices
