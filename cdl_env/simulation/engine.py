"""The one engine behind every environment and study: a batch of markets and their platforms."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import cast

import numpy as np

from ..agent import Enrolment, Observation, Outcome, Seat
from ..errors import InputError
from ..market import Market
from ..market.families import FAMILIES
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

#: What one agent prices: a seat, or the list of an owner's seats.
Columns = int | list[int]


class Engine:
    """Plays prices in a batch of markets, for a ``Match``. Arrays are ``[markets, firms]``.

    Call ``advance`` with the prices that the firms ask for, then ``close_stage`` whenever
    ``reports_due``.

    Args:
        ids: The markets' numbers, ``[markets]``. With the seed they fix all randomness.
        enrolments: Each firm's standing with a platform.
        seed: Replaces the scenario's.
        market: Replaces the markets that the seed would draw; shocks and walks still follow the
            seed.

    Attributes:
        period: How many periods have passed.
        market: The truth in the coming period.
        path: The truth in all periods.
        block: The part of the path that holds the coming period.
        prices: The last posted prices.
        demand: Mean demand at those prices, before any cut in visibility.
        rules: The market's rules, if it has any.
        stepped: Whether demand or a rule depends on the period, so that every span is one period.
        sales, fee: The last period's, which are overwritten in place.
        sales_model: Those, with the last span's mean sales and penalties.
        enforced: Whether the platform can charge fees or cut visibility.
        platforms: The platforms at work: none where no firm is enrolled, and several where firms
            bring their own.
        feature_values: Every feature's values in the coming period, by name, ``[markets]``.
        seen_by: Which firms are shown each feature, ``[firms]``.
        enrolled, learners: Which firms have a platform, and which of them report, ``[firms]``.
    """

    def __init__(
        self,
        scenario: Scenario,
        ids: Ints,
        enrolments: Sequence[Enrolment],
        seed: int | None = None,
        market: Market | None = None,
    ) -> None:
        self.ids = ids
        self.periods = scenario.periods
        self.seed = scenario.seed if seed is None else seed
        self.period = 0
        self.reports_due = False
        self._span = 0
        self._profit: Floats | None = None
        self._draw_markets(scenario, market)
        self.prices = self._first_prices()
        self.demand: Floats = np.zeros(self.prices.shape)
        self._start_rules(scenario)
        self._open_platforms(scenario, enrolments)
        self._start_sales(scenario)
        self._start_features()

    # Setting up

    def _draw_markets(self, scenario: Scenario, given: Market | None) -> None:
        if given is None:
            base = draw_markets(scenario, self.ids, self.seed)
        else:
            base = with_new_shocks(given, scenario, self.ids, self.seed)
        self.path = MarketPath(base, self.periods)
        self.block = self.path.block(0)
        self._moves = base.moves
        self.market = self.path.at(0) if self._moves else base
        # A built-in curve that stands still was found to be finite when it was drawn.
        self._checks_demand = self._moves or bool(base.rules) or base.curve not in FAMILIES.values()

    def _first_prices(self) -> Floats:
        market = self.path.base
        if market.first_price is not None:
            return market.first_price.copy()
        firms = market.cost.shape[1]
        shares = Stream(stream_keys(self.seed, self.ids, "first prices", firms)).uniform()
        return market.on_grid(market.min_price + shares * (market.max_price - market.min_price))

    def _start_rules(self, scenario: Scenario) -> None:
        self.rules: Rules | None = None
        if scenario.market.rule_keys:
            self.rules = Rules(scenario.market, self.path.base, self.prices, self._stream("rules"))
        self.stepped = self._moves or (self.rules is not None and self.rules.stepped)

    def _open_platforms(self, scenario: Scenario, enrolments: Sequence[Enrolment]) -> None:
        groups = group_firms(scenario, enrolments)
        self.enrolled: Bools = np.zeros(len(enrolments), bool)
        for group in groups:
            self.enrolled |= group.members
        self.enrolments = _among(enrolments, self.enrolled)
        self.learners = np.array(self.enrolments) == "learner"
        self.platforms = [self._open_platform(group) for group in groups]
        self._one_for_all = len(groups) == 1 and bool(self.enrolled.all())

        # A firm outside every platform hears what the scenario's platform publishes.
        self._public = next((each for each in self.platforms if each.group.public), None)
        self._platform_of = [self._public] * len(enrolments)
        for runner in self.platforms:
            for firm in np.flatnonzero(runner.group.members):
                self._platform_of[firm] = runner

    def _open_platform(self, group: Group) -> PlatformRunner:
        market = self.market
        first = self.prices
        if not (group.members & self.learners).any():
            # With nobody to wait for, firms that know their demand start at their equilibrium.
            first = self._clairvoyant_prices(group.members, self.prices)
        stream_number = 0 if group.public else 1 + int(np.argmax(group.members))
        return PlatformRunner(
            group,
            self.learners,
            first,
            (market.min_price, market.max_price, market.cost),
            random=self._stream("platform", stream_number),
            horizon=self.periods,
            first_prices_given=market.first_price is not None,
            price_step=None if market.price_step is None else frozen(market.price_step),
            owners=market.owners,
        )

    def _start_sales(self, scenario: Scenario) -> None:
        shocks = draw_shocks(scenario, self.path.base, self.ids, self.seed)
        terms = scenario.platform.enforcement
        self._enforcement = None
        if terms is not None:
            policed = np.zeros(len(self.enrolled), bool)
            if self._public is not None:
                policed = self._public.group.members
            audited = policed & self.learners
            self._enforcement = EnforcedSales(shocks, self.rules, terms, policed, audited)
        self.enforced = terms is not None
        self.sales_model = self._enforcement or SalesModel(shocks, self.rules)
        self.sales = self.sales_model.sales
        self.fee = self.sales_model.fee

    def _start_features(self) -> None:
        self.seen_by = {feature.name: feature.seen_by for feature in self.path.base.features}
        self.feature_values: Mapping[str, Floats] = {}
        if self.seen_by:
            self.show_features(self.path.features_at(0))

    def _stream(self, purpose: str, number: int = 0) -> Stream:
        return Stream(stream_keys(self.seed, self.ids, purpose, 1, first_firm=number)[:, 0])

    # Playing

    @property
    def periods_left(self) -> int:
        """The longest span that can be played now: until a signal changes, within the horizon."""
        left = self.periods - self.period
        for runner in self.platforms:
            if runner.platform.periods_left < left:
                left = runner.platform.periods_left
        return left

    def posted(self, asked: Floats) -> Floats:
        """The prices that would be posted in the coming period, if the firms asked for these."""
        return asked if self.rules is None else self.rules.posted(asked, self.prices, self.period)

    def base_prices(self, asked: Floats) -> Floats:
        """What ``posted`` would be, if the firms that obey a platform left out its experiments."""
        base = asked
        for runner in self.platforms:
            signal = runner.platform.signal
            obeys = runner.group.members & (asked == signal.prices)
            base = np.where(obeys, signal.base_prices, base)
        return self.posted(base)

    def playable(self, asked: Floats, periods: int) -> int:
        """How many of ``periods`` periods at these prices make one span.

        In a ``stepped`` market that is always one, so that the length of a span gives no change
        away. Otherwise a span stops where a penalty ends.
        """
        if self.stepped:
            return 1
        if self._enforcement is None:
            return periods
        steady = self._enforcement.enforcer.steady_for(self.posted(asked), self._scheduled(asked))
        return min(periods, steady)

    def advance(self, asked: Floats, periods: int = 1, again: bool = False) -> None:
        """Play ``periods`` periods at the prices ``asked`` for.

        The prices are a C array of floats in range, which the engine keeps. A span may be no longer
        than ``periods_left``, and must be ``playable``. ``again`` says that the prices are the last
        span's, which saves working out demand.
        """
        if periods > 1 and self.stepped:
            raise ValueError("this market changes from period to period, so a span is one period")
        prices = asked if self.rules is None else self.posted(asked)
        sales, squares = self._sell(asked, prices, periods, again)
        self.prices = prices
        self.period += periods
        self._span = periods
        self._profit = None
        for runner in self.platforms:
            if runner.advance(prices, sales, periods, squares):
                self.reports_due = True
        if self._moves:
            self._move_on()

    def show_features(self, values: Mapping[str, Floats]) -> None:
        """Set the coming period's features, and show the platforms those that they may see."""
        self.feature_values = values
        for runner in self.platforms:
            runner.show_features(values, self.seen_by)

    def close_stage(self, report: Callable[[int, Report], Report]) -> None:
        """Collect ``report(firm, honest report)`` from each learner whose stage is over.

        Its platform then answers with the next stage's prices.
        """
        for runner in self.platforms:
            if not runner.platform.reports_due:
                continue
            reports = runner.estimate()
            auditor = self._enforcement if runner is self._public else None
            if auditor is not None:
                auditor.record_estimates(reports)
            for firm in np.flatnonzero(runner.learners).tolist():
                reports.put(firm, report(firm, reports.of(firm)))
            if auditor is not None:
                auditor.audit_reports(reports)
            runner.submit(reports, partial(self._clairvoyant_prices, runner.group.members))
        self.reports_due = False

    def _move_on(self) -> None:
        """Bring a moving market to the coming period."""
        period = self._coming()
        self.block = self.path.block(period)
        self.market = self.path.at(period)
        if self.seen_by:
            self.show_features(self.path.features_at(period))

    def _sell(
        self, asked: Floats, prices: Floats, periods: int, again: bool
    ) -> tuple[Floats, Floats]:
        """Sell a span at the posted ``prices``. Returns what ``SalesModel.sell`` does."""
        market = self.market
        if again and not self.stepped:
            demand = self.demand
        elif self.rules is None:
            demand = market.sold(market.demand.mean(prices))
        else:
            demand = self.rules.demand(market, prices)
        if self._checks_demand and not math.isfinite(demand.sum()):
            raise InputError(
                "market.demand: is NaN or infinite at some posted prices. "
                "Define it on the whole range"
            )
        self.demand = demand
        if self._enforcement is not None:
            self._enforcement.penalise(prices, self._scheduled(asked), periods)
        return self.sales_model.sell(prices, demand, self.period, periods)

    def _coming(self) -> int:
        return min(self.period, self.periods - 1)

    def _scheduled(self, asked: Floats) -> Floats:
        """What the rules make of the platform's prices: no firm is fined for what a rule did."""
        recommended = self.recommended()
        if self.rules is None or self._enforcement is None:
            return recommended
        tolerated = np.abs(asked - recommended) <= self._enforcement.terms.tolerance * recommended
        return self.posted(np.where(tolerated, asked, recommended))

    def _clairvoyant_prices(self, members: Bools, prices: Floats) -> Floats:
        """System (11), with firms outside the platform taken to stay at their last prices."""
        prices = np.where(members, prices, self.prices)
        knowing = members & ~self.learners
        return self.market.equilibrium(prices, knowing) if knowing.any() else prices

    # What has happened

    @property
    def season_ended(self) -> bool:
        """Whether the last period closed a selling season."""
        stock = self.market.stock
        return stock is not None and self.period > 0 and self.period % stock.season == 0

    @property
    def events(self) -> dict[str, Ints]:
        """How often the platforms have met each special case, and each kind of offence."""
        events = {name: np.zeros(self.prices.shape, np.int64) for name in EVENTS}
        for runner in self.platforms:
            for name in EVENTS:
                events[name] += runner.platform.events[name]
        if self._enforcement is not None:
            events |= self._enforcement.enforcer.events
        return events

    def sold_out(self) -> Bools | None:
        """Which firms open the coming period without stock; ``None`` if stock is not limited."""
        if self.rules is None or self.rules.stock is None:
            return None
        return self.rules.stock.sold_out

    def profit(self) -> Floats:
        """Realised profit per period over the last span, after fees and the rules' payments."""
        if self._profit is None:
            self._profit = self.market.margin(self.prices) * self.sales_model.mean_sales
            if self.enforced:
                self._profit -= self.fee
            if self.rules is not None:
                self._profit += self.rules.payments()
        return self._profit

    def scored_demand(self) -> Floats:
        """The demand that scores count, before any cut in visibility.

        That is its mean, or realised sales where a rule limits them.
        """
        if self.rules is not None and self.rules.limits_sales:
            return self.sales / self.sales_model.shown
        return self.demand

    def expected_profit(self) -> Floats:
        """Profit per period over the last span as scores count it, from ``scored_demand``."""
        margin = self.market.margin(self.prices)
        earned = margin * self.scored_demand() * self.sales_model.shown - self.fee
        return earned if self.rules is None else earned + self.rules.payments()

    # What each firm may see

    def products_of(self, firm: int) -> list[int]:
        """The seats that have the same owner as this one, itself included."""
        return np.flatnonzero(self.market.ownership[firm]).tolist()

    def features(self, firm: Columns) -> dict[str, Floats]:
        """The coming period's features that a firm is shown, or any of an owner's products."""
        if not self.seen_by:
            return {}
        return {name: self.feature_values[name].copy() for name in self._feature_names(firm)}

    def _feature_names(self, firm: Columns) -> list[str]:
        if isinstance(firm, list):
            return [name for name, seen in self.seen_by.items() if seen[firm].any()]
        return [name for name, seen in self.seen_by.items() if seen[firm]]

    def rule_fields(self, firm: Columns) -> dict[str, Floats]:
        """What the rules show before the coming period, by name, with markets on the first axis."""
        if not isinstance(firm, list):
            return self._shown_by_rules(firm)
        shown = [self._shown_by_rules(product) for product in firm]
        return {name: np.stack([each[name] for each in shown], axis=1) for name in shown[0]}

    def _shown_by_rules(self, firm: int) -> dict[str, Floats]:
        return {} if self.rules is None else self.rules.fields(firm)

    def recommended(self) -> Floats:
        """The prices asked for in the coming period; the last price for a firm with no platform.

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
        if runner is None or self.enrolments[firm] == "none":
            return self.prices[:, firm]
        return runner.platform.signal.prices[:, firm]

    def signal_for(self, firm: int) -> Signal | None:
        """What one firm is told: by its own platform, or if it has none, by the scenario's."""
        runner = self._platform_of[firm]
        return None if runner is None else runner.signal_for(firm, self.prices)

    def truth(self) -> Market:
        """What a clairvoyant firm is handed. It follows the market as that moves."""
        return cast(Market, CurrentMarket(self.path, self._coming)) if self._moves else self.market

    def seat(self, firm: Columns, clairvoyant: bool = False) -> Seat:
        """What one firm, or one owner, knows from the start."""
        market = self.market
        markets, firms = market.cost.shape
        first = firm[0] if isinstance(firm, list) else firm
        runner = self._platform_of[first]
        members = np.zeros(firms, bool) if runner is None else runner.group.members

        def own(values: Floats | None) -> Floats | None:
            return None if values is None else values[:, firm].copy()

        return Seat(
            firm=first,
            firms=firms,
            markets=markets,
            periods=self.periods,
            cost=market.cost[:, firm].copy(),
            min_price=market.min_price[:, firm].copy(),
            max_price=market.max_price[:, firm].copy(),
            enrolments=_among(self.enrolments, members),
            random=self._stream("seat", first),
            truth=self.truth() if clairvoyant else None,
            first_price=own(market.first_price),
            price_step=own(market.price_step),
            salvage=None if market.stock is None else own(market.stock.salvage),
            features=tuple(self._feature_names(firm)),
            owners=market.owners,
        )

    def observation(self, firm: Columns) -> Observation:
        """What one firm, or one owner, sees now. It is copied: a view would carry rivals' sales."""
        first = firm[0] if isinstance(firm, list) else firm
        runner = self._platform_of[first]
        recommended = self.prices
        signal = None
        periods_left = self.periods - self.period
        if runner is not None:
            signal = runner.signal_for(first, self.prices)
            periods_left = min(periods_left, runner.platform.periods_left)
            if self.enrolments[first] != "none":
                recommended = runner.platform.signal.prices
        return Observation(
            period=self.period,
            prices=self.prices.copy(),
            sales=self.sales[:, firm].copy(),
            recommended=recommended[:, firm].copy(),
            signal=signal,
            periods_left=periods_left,
            fee=self.fee[:, firm].copy(),
            visibility=self.sales_model.visibility[:, firm].copy(),
            rules=self.rule_fields(firm),
            features=self.features(firm),
        )

    def outcome(self, firm: Columns) -> Outcome:
        """What one firm, or one owner, saw over the last span."""
        sales = self.sales_model.mean_sales[:, firm].copy()
        profit = self.profit()[:, firm].copy()
        return Outcome(self._span, self.prices.copy(), sales, profit)


def _among(enrolments: Sequence[Enrolment], members: Bools) -> tuple[Enrolment, ...]:
    """The enrolments of these members, and ``"none"`` for every other firm."""
    return tuple(
        enrolment if member else "none"
        for enrolment, member in zip(enrolments, members, strict=True)
    )
