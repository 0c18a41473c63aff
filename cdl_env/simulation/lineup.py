"""Agents in their seats: asking them for prices and reports, and telling them what happened."""

import operator
from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from ..agent import Agent
from ..errors import FAULTS, AgentError, InputError, describe
from ..platform import Report
from ..platform.reports import check_report
from ..scenario import Scenario
from ..support.arrays import Floats, kernel
from .engine import Engine

_DECLARED = operator.attrgetter("enrolment", "clairvoyant", "pretraining_periods")


@kernel
def clip_prices(prices: Floats, low: Floats, high: Floats) -> int:
    """Clip in place. Returns the first firm with a price that is not finite, or -1."""
    for market in range(prices.shape[0]):
        for firm in range(prices.shape[1]):
            if not np.isfinite(prices[market, firm]):
                return firm
            prices[market, firm] = min(max(prices[market, firm], low[market, firm]), high[market, firm])
    return -1


class Lineup:
    """Some or all of an engine's seats, filled with agents. Any failure of theirs becomes an ``AgentError``."""

    def __init__(self, scenario: Scenario, engine: Engine, agents: Mapping[int, Agent]) -> None:
        self._engine, self._agents = engine, dict(agents)
        self._names = [firm.name for firm in scenario.firms]
        self._held = engine.prices.copy()
        self._due = dict.fromkeys(agents, 0)
        self._listeners = [firm for firm, agent in agents.items() if type(agent).observe is not Agent.observe]
        for firm, agent in agents.items():
            if agent.enrolment == "learner" and not engine.learners[firm]:
                raise InputError(
                    f'platform.mechanism: is "none", but firms[{firm}] ({self._names[firm]}) needs a platform. '
                    'Choose "cdl" or "adaptive", or seat another agent'
                )
            try:
                declared = _DECLARED(agent)
                agent.seat = engine.seat(firm, agent.clairvoyant)
                agent.start(agent.seat)
                if _DECLARED(agent) != declared:
                    raise InputError(
                        "start is too late to set enrolment, clairvoyant or pretraining_periods. "
                        "Set them in the class or its constructor"
                    )
            except FAULTS as error:
                self._blame(firm, error)

    def post(self) -> tuple[Floats, int]:
        """The prices for the coming period, as a new array, and for how many periods they can be played.

        Seats without an agent are left for the caller to fill.
        """
        engine = self._engine
        span = engine.periods_left
        for firm, agent in self._agents.items():
            if self._due[firm] <= engine.period:
                try:
                    observation = engine.observation(firm)
                    price, hold = agent.act(observation), agent.hold(observation)
                except FAULTS as error:
                    self._blame(firm, error)
                try:
                    self._held[:, firm] = price
                except (TypeError, ValueError):
                    self._refuse(firm, f"returned {price!r:.60}: act must give one price per market")
                if not isinstance(hold, int | np.integer) or hold < 1:
                    self._refuse(firm, f"holds for {hold!r:.60} periods: hold must give one integer, at least 1")
                self._due[firm] = engine.period + int(hold)
            span = min(span, self._due[firm] - engine.period)
        faulty = clip_prices(self._held, engine.market.min_price, engine.market.max_price)
        if faulty >= 0:
            self._refuse(faulty, "returned NaN, infinity or None: act must give finite prices")
        return self._held.copy(), span if span == 1 else engine.playable(self._held, span)

    def observe(self) -> None:
        """Tell the agents about the span that the engine has just played."""
        for firm in self._listeners:
            try:
                self._agents[firm].observe(self._engine.outcome(firm))
            except FAULTS as error:
                self._blame(firm, error)

    def report(self, firm: int, honest: Report) -> Report:
        """A seat's report, for ``Engine.close_stage``. A seat without an agent reports honestly."""
        if firm not in self._agents:
            return honest
        try:
            report = self._agents[firm].report(honest)
        except FAULTS as error:
            self._blame(firm, error)
        try:
            check_report(report, *self._held.shape)
        except ValueError as error:
            self._refuse(firm, f"gave an unusable report: {error}")
        return report

    def _blame(self, firm: int, error: BaseException) -> NoReturn:
        if isinstance(error, InputError):
            raise AgentError(firm, self._names[firm], f"cannot play: {error}") from error
        reason = f"in period {self._engine.period + 1} raised {describe(error)}"
        raise AgentError(firm, self._names[firm], reason) from error

    def _refuse(self, firm: int, reason: str) -> NoReturn:
        raise AgentError(firm, self._names[firm], f"in period {self._engine.period + 1} {reason}") from None
