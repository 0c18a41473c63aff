"""A game in progress. Every study and every environment plays its periods through a match."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..agent import Enrolment
from ..errors import FAULTS, InputError, describe
from ..market import Market
from ..market.checks import refuse_unprofitable
from ..market.path import Block
from ..platform import Report
from ..plugins.remote import RemoteAgent
from ..scenario import Scenario
from ..support.arrays import Bools, Floats, Ints, kernel
from ..support.progress import report_progress
from .driver import Driver
from .engine import Columns, Engine
from .seating import enrolments_of, fill_seats, start_drivers

#: Gives the report of one of the caller's seats, from its number and its honest report.
Reporter = Callable[[int, Report], Report]

_IN_RANGE = -1
_CLIPPED = -2
_ROUNDING = 1e-6  # as a share of max_price: a price rounded to float32 is not out of range
_SPANS_PER_PROGRESS_REPORT = 64


@kernel
def clip_prices(prices: Floats, low: Floats, high: Floats) -> int:
    """Clip in place. Returns the first firm whose price is not finite, or a negative number."""
    found = _IN_RANGE
    for n in range(prices.size):
        price = prices.flat[n]
        if not low.flat[n] <= price <= high.flat[n]:
            if not math.isfinite(price):
                return n % prices.shape[1]
            prices.flat[n] = min(max(price, low.flat[n]), high.flat[n])
            found = _CLIPPED
    return found


@dataclass(slots=True)
class Span:
    """Periods that have just been played at one set of prices. Arrays are ``[markets, firms]``.

    It holds what the step has since changed. Sales and profit are the engine's until the next step.

    Attributes:
        start: How many periods had passed before it.
        periods: Its length.
        prices: The prices that were posted.
        repeats: Whether the firms asked for the same prices as in the span before.
        block: The part of the markets' path in which it lies.
        sold_out: Which firms had no stock when it began, or ``None`` if stock is not limited.
        base_prices: The posted prices, less any experiment that a platform scheduled. They are
            ``None`` unless the span holds one of the match's ``checkpoints``.
    """

    start: int
    periods: int
    prices: Floats
    repeats: bool
    block: Block
    sold_out: Bools | None
    base_prices: Floats | None


class Match:
    """An engine and the drivers of its agents. Iterating over it plays it to the end.

    Args:
        ids: The markets' numbers, ``[markets]``, which may repeat.
        drivers: New drivers, for seats that the scenario's agents should not play. Several may
            share a seat's markets. Each other seat gets a new agent, as the scenario names it.
        open_seats: The seats that the caller plays, each with its enrolment.
        checkpoints: The periods at which scores are kept, ascending. The default is the last.
        seed, market: As for ``Engine``.
        make_engine: Takes the arguments of ``Engine``, for a match on real sales.

    Attributes:
        clipped: In how many periods each firm's price was out of its range, ``[markets, firms]``.
    """

    def __init__(
        self,
        scenario: Scenario,
        ids: Ints,
        *,
        drivers: Sequence[Driver] = (),
        open_seats: Mapping[int, Enrolment] | None = None,
        checkpoints: Sequence[int] | None = None,
        seed: int | None = None,
        market: Market | None = None,
        make_engine: Callable[..., Engine] = Engine,
    ) -> None:
        open_seats = open_seats or {}
        drivers = fill_seats(scenario, drivers, open_seats)
        enrolments = enrolments_of(drivers, open_seats)
        self.engine = engine = make_engine(scenario, ids, enrolments, seed, market)
        if not open_seats:  # a trainer is not stopped by one poor market among its many
            refuse_unprofitable(engine.market, ids)
        self._columns = start_drivers(scenario, engine, drivers)
        self.drivers = list(self._columns)
        self.checkpoints = list(checkpoints or [scenario.periods])
        self.clipped = np.zeros(engine.prices.shape, np.int64)

        self._followers = [driver.firm for driver in self.drivers if driver.only_follows]
        self._actors = self._by_seat([each for each in self.drivers if not each.only_follows])
        self._learners = self._by_seat([each for each in self.drivers if each.learns])
        self._remote = [each for each in self.drivers if isinstance(each.agent, RemoteAgent)]
        self._low, self._high = engine.market.min_price, engine.market.max_price
        self._held = engine.prices.copy()
        self._out_of_range: Bools | None = None
        self._last_asked = b""
        self._checkpoints_ahead = [math.inf, *reversed(self.checkpoints)]

    def __iter__(self) -> Iterator[Span]:
        return self.spans()

    def spans(self, until: int | None = None, most: int | None = None) -> Iterator[Span]:
        """Play on until ``until`` periods have passed, in spans of at ``most`` so many periods."""
        engine = self.engine
        until = engine.periods if until is None else until
        most = engine.periods if most is None else most
        count = 0
        while engine.period < until:
            yield self.step(most=min(most, until - engine.period))
            count += 1
            if count % _SPANS_PER_PROGRESS_REPORT == 0:
                report_progress(engine.period / engine.periods)

    def ask(self) -> tuple[Floats, int]:
        """The drivers' prices for the coming period, as a new array, and for how long they hold.

        The prices are clipped to the ranges. The caller's seats are left for it to fill. Asking
        again before the next step calls no agent again.
        """
        engine = self.engine
        if len(self._followers) == self._held.shape[1]:
            prices = engine.recommended().copy()  # a platform's prices are in range already
            periods = engine.periods_left
        else:
            periods = self._collect_prices()
            prices = self._clipped_prices()
        return prices, periods if periods == 1 else engine.playable(prices, periods)

    def step(
        self, prices: Floats | None = None, reports: Reporter | None = None, most: int | None = None
    ) -> Span:
        """Play a span, let the agents observe it, and close the stage if that has ended.

        Args:
            prices: Prices to play for one period, as a C array of floats in range, which the match
                keeps. If any seat has a driver, take them from ``ask`` and change your own. The
                default is to play the drivers' prices for as long as they hold.
            reports: Gives the reports of the caller's seats. The default is to report honestly.
            most: The longest span to play.
        """
        engine = self.engine
        if prices is None:
            prices, periods = self.ask()
            if most is not None and most < periods:
                periods = most
            asked = prices.tobytes()
            repeats = asked == self._last_asked
            self._last_asked = asked
        else:
            periods = 1
            repeats = False
            self._last_asked = b""

        start = engine.period
        block = engine.block
        sold_out = None if engine.rules is None else engine.sold_out()
        base_prices = None
        while self._checkpoints_ahead[-1] <= start + periods:
            self._checkpoints_ahead.pop()
            base_prices = engine.base_prices(prices)
        engine.advance(prices, periods, repeats)

        if self._out_of_range is not None:
            self.clipped += periods * self._out_of_range
        for columns, drivers in self._learners:
            outcome = engine.outcome(columns)
            for driver in drivers:
                driver.observe(outcome)
        if engine.reports_due:
            self._close_stage(reports)
        return Span(start, periods, engine.prices, repeats, block, sold_out, base_prices)

    def fork(self) -> Self:
        """A copy that goes on by itself, with the same random draws ahead of it."""
        try:
            return copy.deepcopy(self)
        except FAULTS as error:
            raise InputError(
                "agents: the test plays copies of the agents, and copy.deepcopy raised "
                f"{describe(error)}. Keep open files, locks and connections out of an agent's "
                "attributes, or give it a __deepcopy__ method"
            ) from error

    def _by_seat(self, drivers: Sequence[Driver]) -> list[tuple[Columns, list[Driver]]]:
        """Group the drivers that see the same columns, so that each view is made once."""
        groups: list[tuple[Columns, list[Driver]]] = []
        for driver in drivers:
            columns = self._columns[driver]
            for seen, members in groups:
                if seen == columns:
                    members.append(driver)
                    break
            else:
                groups.append((columns, [driver]))
        return groups

    def _collect_prices(self) -> int:
        """Bring the held prices up to date, and return for how many periods they all hold."""
        engine = self.engine
        held = self._held
        period = engine.period
        until = period + engine.periods_left
        for firm in self._followers:
            held[:, firm] = engine.recommended_to(firm)
        for driver in self._remote:  # all of them are asked before any answer is awaited
            driver.give_notice(engine.observation(self._columns[driver]))
        for columns, drivers in self._actors:
            observation = None
            for driver in drivers:
                if driver.due <= period:
                    observation = observation or engine.observation(columns)
                    driver.act(observation)
                if isinstance(columns, int):
                    held[driver.rows, columns] = driver.prices
                else:
                    rows = np.arange(len(held))[driver.rows]
                    held[rows[:, None], columns] = driver.prices
                if driver.due < until:
                    until = driver.due
        return until - period

    def _clipped_prices(self) -> Floats:
        prices = self._held.copy()
        found = clip_prices(prices, self._low, self._high)
        self._out_of_range = None
        if found == _CLIPPED:
            self._out_of_range = np.abs(prices - self._held) > _ROUNDING * self._high
        elif found != _IN_RANGE:
            for driver in self.drivers:
                driver.check_prices()
        return prices

    def _close_stage(self, reports: Reporter | None) -> None:
        def report_of(firm: int, report: Report) -> Report:
            drivers = [driver for driver in self.drivers if driver.firm == firm]
            if not drivers and reports is not None:
                return reports(firm, report)
            for driver in drivers:
                driver.period = self.engine.period
                report = driver.report(report)
            return report

        self.engine.close_stage(report_of)
