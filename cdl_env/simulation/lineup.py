"""Agents in their seats: asking them for prices and reports, and telling them what happened."""

import operator
from collections.abc import Mapping
from typing import NoReturn, cast

import numpy as np

from ..agent import Agent, Compliant
from ..errors import FAULTS, AgentError, InputError, describe
from ..platform import Report
from ..platform.reports import check_report
from ..plugins.remote import RemoteAgent
from ..scenario import Scenario
from ..support.arrays import Bools, Floats, Ints
from .engine import Engine
from .match import clip_prices as clip_prices

_DECLARED = operator.attrgetter("enrolment", "clairvoyant", "pretraining_periods")


_FINE, _CLIPPED = -1, -2
_ROUNDING = 1e-6  # as a share of max_price: a price rounded to float32 is not out of range


class Lineup:
    """Some or all of an engine's seats, filled with agents. Any failure of theirs becomes an ``AgentError``.

    Attributes:
        clipped: In how many periods each firm's price was out of its range, ``[markets, firms]``.
    """

    def __init__(self, scenario: Scenario, engine: Engine, agents: Mapping[int, Agent]) -> None:
        self._engine, self._agents = engine, dict(agents)
        self._names = [firm.name for firm in scenario.firms]
        self._low, self._high = engine.market.min_price, engine.market.max_price
        self._held = engine.prices.copy()
        self.clipped = np.zeros(self._held.shape, np.int64)
        self._outside: tuple[int, Bools] | None = None
        for firm, agent in agents.items():
            if agent.enrolment == "learner" and not engine.learners[firm]:
                raise InputError(
                    f'platform.mechanism: is "none", but firms[{firm}] ({self._names[firm]}) needs a platform. '
                    'Choose a mechanism, such as "cdl", or seat another agent'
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
                self._raise_agent_error(firm, error)
        self._followers = [firm for firm, agent in agents.items() if _only_follows(agent)]
        self._actors = {
            firm: agent for firm, agent in agents.items() if firm not in self._followers
        }
        self._due = dict.fromkeys(self._actors, 0)
        self._remote = [firm for firm, agent in agents.items() if isinstance(agent, RemoteAgent)]
        self._observers = [
            firm for firm, agent in agents.items() if type(agent).observe is not Agent.observe
        ]

    def reseat(self, firm: int, agent: Agent, rows: Ints) -> None:
        """Give a seat to an agent that has started already. Market k takes over the price held in ``rows[k]``."""
        self._agents[firm], self._held[:, firm] = agent, self._held[rows, firm]
        if firm in self._actors:
            self._actors[firm] = agent

    def post(self) -> tuple[Floats, int]:
        """The prices for the coming period, as a new array, and for how many periods they can be played.

        Seats without an agent are left for the caller to fill.
        """
        engine, held, due = self._engine, self._held, self._due
        period, span = engine.period, engine.periods_left
        if len(self._followers) == held.shape[1]:  # a platform's prices are in range already
            prices = engine.recommended().copy()
            return prices, span if span == 1 else engine.playable(prices, span)
        for firm in self._followers:
            held[:, firm] = engine.recommended_to(firm)
        for firm in self._remote:  # all of them are asked before any answer is awaited
            cast(RemoteAgent, self._agents[firm]).ask(engine.observation(firm))
        for firm, agent in self._actors.items():
            if due[firm] <= period:
                observation = engine.observation(firm)
                try:
                    price, hold = agent.act(observation), agent.hold(observation)
                except FAULTS as error:
                    self._raise_agent_error(firm, error)
                try:
                    held[:, firm] = price
                except (TypeError, ValueError):
                    self._refuse(
                        firm, f"returned {price!r:.60}: act must give one price per market"
                    )
                if type(hold) is not int or hold < 1:
                    if not isinstance(hold, int | np.integer) or hold < 1:
                        self._refuse(
                            firm,
                            f"holds for {hold!r:.60} periods: hold must give one integer, at least 1",
                        )
                    hold = int(hold)
                due[firm] = period + hold
            if due[firm] - period < span:
                span = due[firm] - period
        prices = held.copy()
        found = clip_prices(prices, self._low, self._high)
        if found >= 0:
            self._refuse(found, "returned NaN, infinity or None: act must give finite prices")
        self._outside = (
            (period, np.abs(prices - held) > _ROUNDING * self._high) if found == _CLIPPED else None
        )
        return prices, span if span == 1 else engine.playable(prices, span)

    def observe(self) -> None:
        """Tell the agents about the span that the engine has just played."""
        if self._outside is not None:
            self.clipped += (self._engine.period - self._outside[0]) * self._outside[1]
        for firm in self._observers:
            try:
                self._agents[firm].observe(self._engine.outcome(firm))
            except FAULTS as error:
                self._raise_agent_error(firm, error)

    def report(self, firm: int, honest: Report) -> Report:
        """A seat's report, for ``Engine.close_stage``. A seat without an agent reports honestly."""
        if firm not in self._agents:
            return honest
        try:
            report = self._agents[firm].report(honest)
        except FAULTS as error:
            self._raise_agent_error(firm, error)
        try:
            check_report(report, *self._held.shape)
        except ValueError as error:
            self._refuse(firm, f"gave an unusable report: {error}")
        return report

    def _raise_agent_error(self, firm: int, error: BaseException) -> NoReturn:
        if isinstance(error, InputError):
            raise AgentError(firm, self._names[firm], f"cannot play: {error}") from error
        reason = f"in period {self._engine.period + 1} raised {describe(error)}"
        raise AgentError(firm, self._names[firm], reason) from error

    def _refuse(self, firm: int, reason: str) -> NoReturn:
        raise AgentError(
            firm, self._names[firm], f"in period {self._engine.period + 1} {reason}"
        ) from None


def _only_follows(agent: Agent) -> bool:
    return all(
        getattr(getattr(agent, name), "__func__", None) is getattr(Compliant, name)
        for name in ("act", "hold")
    )
