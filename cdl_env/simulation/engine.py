"""The one engine behind every environment and study: a batch of markets and their platforms."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

import numpy as np

from ..agent import Enrolment, Observation, Outcome, Seat
from ..market import Market
from ..market.path import CurrentMarket, MarketPath
from ..platform import Report, Signal
from ..platform.base import EVENTS
from ..scenario import Scenario
from ..support.arrays import Bools, Floats, Ints, frozen
from ..support.streams import Stream, stream_keys
from .draws import draw_markets, draw_shocks, with_new_shocks
from .platforms import Group, PlatformRunner, group_firms
from .rules import Rules
from .sales import EnforcedSales, SalesModel


class Engine:
    """Plays prices in a batch of markets. Arrays are ``[markets, firms]``.

    Call ``advance`` with the prices that the firms ask for, then ``close_stage`` whenever ``reports_due``.

    Args:
        ids: The markets' numbers, ``[markets]``. With the seed they fix all randomness.
        enrolments: Each firm's standing with a platform.
        seed: Replaces the scenario's.
        market: Replaces the markets that the seed would draw; shocks and walks still follow the seed.

    Attributes:
        period: How many periods have passed.
        market: The truth in the coming period.
        path: The truth in all periods.
        prices: The last posted prices.
        demand: Mean demand at those prices, before any cut in visibility.
        rules: The market's rules, if it has any.
        stepped: Whether demand or a rule depends on the period, so that every span is one period long.
        sales, fee: The last period's, which are overwritten in place.
        sales_model: Those, with the last span's mean sales and penalties.
        platforms: The platforms at work: none where no firm is enrolled, and several where firms bring their own.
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
        market = (
            draw_markets(scenario, ids, self.seed)
            if market is None
            else with_new_shocks(market, scenario, ids, self.seed)
        )
        self.path, self._moves = MarketPath(market, self.periods), market.moves
        self.market = self.path.at(0) if self._moves else market
        _, firms = shape = market.cost.shape
        groups, nobody = group_firms(scenario, enrolments), np.zeros(firms, bool)
        self.enrolled: Bools = np.any([nobody, *(group.members for group in groups)], axis=0)
        self.enrolments = _among(enrolments, self.enrolled)
        self.learners = np.array(self.enrolments) == "learner"

        opening = Stream(stream_keys(self.seed, ids, "first prices", firms)).uniform()
        self.period, self._span = 0, 0
        self._profit: Floats | None = None
        self.prices: Floats = market.on_grid(
            market.min_price + opening * (market.max_price - market.min_price)
        )
        if market.first_price is not None:
            self.prices = market.first_price.copy()
        self.rules: Rules | None = None
        if scenario.market.rule_keys:
            random = Stream(stream_keys(self.seed, ids, "rules", 1)[:, 0])
            self.rules = Rules(scenario.market, market, self.prices, random)
        self.stepped = self._moves or (self.rules is not None and self.rules.stepped)
        self.demand: Floats = np.zeros(shape)
        self.platforms = [self._open(group) for group in groups]
        self._public = public = next(
            (runner for runner in self.platforms if runner.group.public), None
        )
        self._platform_of = [
            next((runner for runner in self.platforms if runner.group.members[i]), public)
            for i in range(firms)
        ]
        self._one_for_all = len(groups) == 1 and bool(self.enrolled.all())
        self.reports_due = False

        shocks, terms = draw_shocks(scenario, market, ids, self.seed), scenario.platform.enforcement
        policed = nobody if public is None else public.group.members
        self._enforcement = None
        if terms is not None:
            self._enforcement = EnforcedSales(
                shocks, self.rules, terms, policed, policed & self.learners
            )
        self.sales_model, self.enforced = (
            self._enforcement or SalesModel(shocks, self.rules),
            terms is not None,
        )
        self.sales, self.fee = self.sales_model.sales, self.sales_model.fee
        self._zeros, self._ones = np.zeros(len(ids)), np.ones(len(ids))

    @property
    def periods_left(self) -> int:
        """The longest span that can be played now: until some signal changes, within the horizon."""
        left = self.periods - self.period
        for runner in self.platforms:
            if runner.platform.periods_left < left:
                left = runner.platform.periods_left
        return left

    @property
    def season_ended(self) -> bool:
        """Whether the last period closed a selling season."""
        stock = self.market.stock
        return stock is not None and self.period > 0 and self.period % stock.season == 0

    @property
    def events(self) -> dict[str, Ints]:
        """How often the platforms have met each special case, and with enforcement each kind of offence."""
        none = np.zeros(self.prices.shape, np.int64)
        events = {
            name: sum((runner.platform.events[name] for runner in self.platforms), none)
            for name in EVENTS
        }
        return events if self._enforcement is None else events | self._enforcement.enforcer.events

    def posted(self, asked: Floats) -> Floats:
        """The prices that would be posted in the coming period, if the firms asked for these."""
        return asked if self.rules is None else self.rules.posted(asked, self.prices, self.period)

    def playable(self, asked: Floats, periods: int) -> int:
        """How many of ``periods`` periods at these prices make one span.

        In a ``stepped`` market that is always one, so that the length of a span gives no change away.
        Otherwise a span stops where a penalty ends.
        """
        if self.stepped or self._enforcement is None:
            return 1 if self.stepped else periods
        return min(
            periods,
            self._enforcement.enforcer.steady_for(self.posted(asked), self._scheduled(asked)),
        )

    def advance(self, asked: Floats, periods: int = 1, again: bool = False) -> None:
        """Play ``periods`` periods at the prices ``asked`` for, a C array of floats in range, which the engine keeps.

        A span may be no longer than ``periods_left``, and must be ``playable``. ``again`` says that the prices are
        the last span's, which saves working out demand.
        """
        if self.stepped and periods > 1:
            raise ValueError("this market changes from period to period, so a span is one period")
        market, rules = self.market, self.rules
        prices = asked if rules is None else rules.posted(asked, self.prices, self.period)
        if self._enforcement is not None:
            self._enforcement.penalise(prices, self._scheduled(asked), periods)
        if self.stepped or not again:
            self.demand = (
                market.sold(market.demand.mean(prices))
                if rules is None
                else rules.demand(market, prices)
            )
        self.prices, self._span, self._profit = prices, periods, None
        sales, squares = self.sales_model.sell(prices, self.demand, self.period, periods)
        self.period += periods
        if self._moves:
            self.market = self.path.at(self._coming())
        for runner in self.platforms:
            self.reports_due |= runner.advance(prices, sales, periods, squares)

    def close_stage(self, report: Callable[[int, Report], Report]) -> None:
        """Collect ``report(firm, honest report)`` from the learners whose stage is over, for the platform to answer."""
        for runner in self.platforms:
            if runner.platform.reports_due:
                reports, auditor = (
                    runner.estimate(),
                    self._enforcement if runner is self._public else None,
                )
                if auditor is not None:
                    auditor.record_estimates(reports)
                for firm in np.flatnonzero(runner.learners).tolist():
                    reports.put(firm, report(firm, reports.of(firm)))
                if auditor is not None:
                    auditor.audit_reports(reports)
                runner.submit(reports, partial(self._clairvoyant_prices, runner.group.members))
        self.reports_due = False

    def profit(self) -> Floats:
        """Realised profit per period over the last span, after fees and the rules' payments, such as salvage."""
        if self._profit is None:
            self._profit = (self.prices - self.market.cost) * self.sales_model.mean_sales
            if self.enforced:
                self._profit -= self.fee
            if self.rules is not None:
                self._profit += self.rules.payments()
        return self._profit

    def scored_demand(self) -> Floats:
        """The demand that scores count, before any cut in visibility: its mean, or sales where a rule limits them."""
        if self.rules is not None and self.rules.limits_sales:
            return self.sales / self.sales_model.shown
        return self.demand

    def expected_profit(self) -> Floats:
        """Profit per period over the last span as scores count it: ``profit``, but from ``scored_demand``."""
        earned = (
            self.prices - self.market.cost
        ) * self.scored_demand() * self.sales_model.shown - self.fee
        return earned if self.rules is None else earned + self.rules.payments()

    def rule_fields(self, firm: int) -> dict[str, Floats]:
        """What the rules show one firm before the coming period, by name, with markets on the first axis."""
        return {} if self.rules is None else self.rules.fields(firm)

    def recommended(self) -> Floats:
        """The prices asked for in the coming period; the last price for a firm outside every platform.

        A firm may be shown its own column only.
        """
        if self._one_for_all:
            return self.platforms[0].platform.signal.prices
        asked = self.prices
        for runner in self.platforms:
            asked = np.where(runner.group.members, runner.platform.signal.prices, asked)
        return asked

    def recommended_to(self, firm: int) -> Floats:
        """One firm's column of ``recommended``, as a view."""
        runner = self._platform_of[firm]
        outside = runner is None or self.enrolments[firm] == "none"
        return self.prices[:, firm] if outside else runner.platform.signal.prices[:, firm]  # type: ignore[union-attr]

    def signal_for(self, firm: int) -> Signal | None:
        """What one firm is told: by its own platform, or if it has none, by the scenario's."""
        runner = self._platform_of[firm]
        return None if runner is None else runner.signal_for(firm, self.prices)

    def seat(self, firm: int, clairvoyant: bool = False) -> Seat:
        """What one firm knows from the start."""
        market, runner = self.market, self._platform_of[firm]
        markets, firms = market.cost.shape
        own = (
            values[:, firm].copy() for values in (market.cost, market.min_price, market.max_price)
        )
        cost, low, high = own
        random = Stream(stream_keys(self.seed, self.ids, "seat", 1, first_firm=firm)[:, 0])
        enrolments = _among(
            self.enrolments, np.zeros(firms, bool) if runner is None else runner.group.members
        )
        first = None if market.first_price is None else market.first_price[:, firm].copy()
        truth = self.truth() if clairvoyant else None
        step = None if market.price_step is None else market.price_step[:, firm].copy()
        salvage = None if market.stock is None else market.stock.salvage[:, firm].copy()
        return Seat(
            firm,
            firms,
            markets,
            self.periods,
            cost,
            low,
            high,
            enrolments,
            random,
            truth,
            first,
            step,
            salvage,
        )

    def truth(self) -> Market:
        """What a clairvoyant firm is handed. It follows the market as that moves."""
        return cast(Market, CurrentMarket(self.path, self._coming)) if self._moves else self.market

    def observation(self, firm: int) -> Observation:
        """What one firm sees now. Copies, because a view would carry its rivals' sales along."""
        model, runner, prices = self.sales_model, self._platform_of[firm], self.prices
        recommended, signal, left = prices[:, firm], None, self.periods - self.period
        if runner is not None:
            recommended, signal = self.recommended_to(firm), runner.signal_for(firm, prices)
            left = min(left, runner.platform.periods_left)
        if self.enforced:
            fee, visibility = model.fee[:, firm].copy(), model.visibility[:, firm].copy()
        else:
            fee, visibility = self._zeros.copy(), self._ones.copy()
        sales = model.sales[:, firm].copy()
        fields = {} if self.rules is None else self.rules.fields(firm)
        return Observation(
            self.period,
            prices.copy(),
            sales,
            recommended.copy(),
            signal,
            left,
            fee,
            visibility,
            fields,
        )

    def outcome(self, firm: int) -> Outcome:
        """What one firm saw over the last span."""
        return Outcome(
            self._span,
            self.prices.copy(),
            self.sales_model.mean_sales[:, firm].copy(),
            self.profit()[:, firm].copy(),
        )

    def _coming(self) -> int:
        return min(self.period, self.periods - 1)

    def _scheduled(self, asked: Floats) -> Floats:
        """What the rules make of the platform's prices, so that no firm is fined for a price that a rule set."""
        recommended = self.recommended()
        if self.rules is None or self._enforcement is None:
            return recommended
        tolerated = np.abs(asked - recommended) <= self._enforcement.terms.tolerance * recommended
        return self.posted(np.where(tolerated, asked, recommended))

    def _open(self, group: Group) -> PlatformRunner:
        market, members = self.market, group.members
        # With nobody to wait for, firms that know their demand start at their equilibrium.
        first = (
            self.prices
            if (members & self.learners).any()
            else self._clairvoyant_prices(members, self.prices)
        )
        slot = 0 if group.public else 1 + int(np.argmax(members))
        random = Stream(stream_keys(self.seed, self.ids, "platform", 1, first_firm=slot)[:, 0])
        limits = market.min_price, market.max_price, market.cost
        known = {
            "random": random,
            "horizon": self.periods,
            "first_prices_given": market.first_price is not None,
        }
        known["price_step"] = None if market.price_step is None else frozen(market.price_step)
        return PlatformRunner(group, self.learners, first, limits, **known)

    def _clairvoyant_prices(self, members: Bools, prices: Floats) -> Floats:
        """System (11), with firms outside the platform taken to stay at their last prices."""
        prices, knowing = np.where(members, prices, self.prices), members & ~self.learners
        return self.market.equilibrium(prices, knowing) if knowing.any() else prices


def _among(enrolments: Sequence[Enrolment], members: Bools) -> tuple[Enrolment, ...]:
    return tuple(
        enrolment if member else "none"
        for enrolment, member in zip(enrolments, members, strict=True)
    )
