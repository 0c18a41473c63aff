"""Calling an agent. Matches and the agents that wrap other agents all do it through a driver."""

from time import perf_counter
from typing import NoReturn

import numpy as np

from ..agent import Agent, Compliant, Observation, Outcome, Seat
from ..errors import FAULTS, AgentError, InputError, describe
from ..platform import Report
from ..platform.reports import check_report
from ..plugins.agents import build_agent
from ..plugins.remote import RemoteAgent
from ..scenario import Firm
from ..support.arrays import Floats, Ints, Rows

_EVERY_ROW = slice(None)


class Driver:
    """One agent in one seat, in some or all markets of a batch.

    It starts the agent, asks it for a price only when its last one no longer holds, checks its
    answers, and turns any failure into an ``AgentError``. Each method takes what the seat sees in
    the whole batch, and hands the agent its own rows.

    Args:
        agent: A ``Firm``, from which a new agent is built, or an agent that has not played yet.
        firm: The seat, from 0.
        rows: The markets that it plays, in the order in which it knows them. The default is all.
        label: What errors call it. The default is the agent's name.

    Attributes:
        rows: Those markets, as an index. Change them with ``move``.
        prices: The prices that the agent last gave, one row for each of its markets.
        due: The period in which it next sets a price.
        period: The period that its errors name.
        seconds: The time that it has spent acting and learning.
    """

    prices: Floats
    rows: Rows

    def __init__(
        self, agent: Firm | Agent, firm: int, rows: Ints | None = None, label: str | None = None
    ) -> None:
        if isinstance(agent, Firm):
            self.agent = build_agent(agent)
            self.label = label or agent.name
        else:
            self.agent = agent
            self.label = label or type(agent).__name__
        self.firm = firm
        self.due = 0
        self.seconds = 0.0
        self.period = 0
        self.move(rows)

    @property
    def learns(self) -> bool:
        """Whether the agent has any use for outcomes."""
        return type(self.agent).observe is not Agent.observe

    @property
    def only_follows(self) -> bool:
        """Whether the whole seat just posts what its platform asks, and need not be called."""
        act = getattr(self.agent.act, "__func__", None)
        hold = getattr(self.agent.hold, "__func__", None)
        return self._whole and act is Compliant.act and hold is Compliant.hold

    def move(self, rows: Ints | None) -> None:
        """Play these markets from now on. The agent takes its memory and its held prices along."""
        self._whole = rows is None
        if rows is None:
            self.rows = _EVERY_ROW
        elif (np.diff(rows) == 1).all():
            self.rows = slice(int(rows[0]), int(rows[-1]) + 1)  # much quicker than a list of rows
        else:
            self.rows = rows

    def start(self, seat: Seat) -> None:
        """Seat the agent, at the beginning of a game."""
        agent = self.agent
        self.firm = seat.firm
        self.due = self.period = 0
        declared = _declarations(agent)
        try:
            agent.seat = seat if self._whole else seat.take(self.rows)
            self.prices = np.zeros(agent.seat.cost.shape)
            agent.start(agent.seat)
            if _declarations(agent) != declared:
                raise InputError(
                    "start is too late to set enrolment, clairvoyant or pretraining_periods. "
                    "Set them in the class or its constructor"
                )
        except FAULTS as error:
            self._blame(error)

    def give_notice(self, observation: Observation) -> None:
        """Let an agent that calls a server start its calls, before ``act`` waits for them."""
        if isinstance(self.agent, RemoteAgent) and self.due <= observation.period:
            self.agent.ask(observation if self._whole else observation.take(self.rows))

    def act(self, observation: Observation) -> Floats:
        """The agent's ``prices``, which are new ones if it is due. They are not clipped yet."""
        period = observation.period
        if period < self.due:
            return self.prices
        self.period = period
        if not self._whole:
            observation = observation.take(self.rows)
        began = perf_counter()
        try:
            price = self.agent.act(observation)
            hold = self.agent.hold(observation)
        except FAULTS as error:
            self._blame(error)
        self.seconds += perf_counter() - began
        try:
            self.prices[...] = price
        except (TypeError, ValueError):
            each = "market" if self.prices.ndim == 1 else "market and product"
            self._refuse(f"returned {price!r:.60}: act must give one price per {each}")
        if type(hold) is not int or hold < 1:
            hold = self._checked_hold(hold)
        self.due = period + hold
        return self.prices

    def check_prices(self) -> None:
        """Raise ``AgentError`` unless the agent's last prices are finite."""
        if not np.isfinite(self.prices).all():
            self._refuse("returned NaN, infinity or None: act must give finite prices")

    def observe(self, outcome: Outcome) -> None:
        """Tell the agent about a span."""
        if not self._whole:
            outcome = outcome.take(self.rows)
        began = perf_counter()
        try:
            self.agent.observe(outcome)
        except FAULTS as error:
            self._blame(error)
        self.period += outcome.periods
        self.seconds += perf_counter() - began

    def report(self, honest: Report) -> Report:
        """The seat's report, with the agent's own in its markets and ``honest`` in any others."""
        own = honest if self._whole else honest.take(self.rows)
        markets, firms = own.gamma.shape
        try:
            filed = self.agent.report(own)
        except FAULTS as error:
            self._blame(error)
        try:
            check_report(filed, markets, firms)
        except ValueError as error:
            self._refuse(f"gave an unusable report: {error}")
        if self._whole:
            return filed
        whole = Report(honest.alpha.copy(), honest.beta.copy(), honest.gamma.copy())
        whole.alpha[self.rows] = filed.alpha
        whole.beta[self.rows] = filed.beta
        whole.gamma[self.rows] = filed.gamma
        return whole

    def _checked_hold(self, hold: object) -> int:
        if not isinstance(hold, int | np.integer) or hold < 1:
            self._refuse(f"holds for {hold!r:.60} periods: hold must give one integer, at least 1")
        return int(hold)

    def _blame(self, error: BaseException) -> NoReturn:
        """Raise what the agent raised as an ``AgentError``."""
        if isinstance(error, AgentError):
            reason = f"uses {error.agent}, which {error.reason}"
        elif isinstance(error, InputError):
            reason = f"cannot play: {error}"
        else:
            reason = f"in period {self.period + 1} raised {describe(error)}"
        raise AgentError(self.firm, self.label, reason) from error

    def _refuse(self, reason: str) -> NoReturn:
        raise AgentError(self.firm, self.label, f"in period {self.period + 1} {reason}") from None


def _declarations(agent: Agent) -> tuple[object, ...]:
    return agent.enrolment, agent.clairvoyant, agent.pretraining_periods
