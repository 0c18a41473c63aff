"""Agents that play other markets than their own batch's rows: strangers, and a trained policy for each market."""

from collections.abc import Sequence
from dataclasses import astuple, fields, is_dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ....agent import Agent, Observation, Outcome, Seat
from ....platform import Report, Signal
from ....plugins.remote import RemoteAgent
from ....support.arrays import Ints
from ....support.streams import Stream


def stranger_rows(markets: int, firms: int, firm: int) -> Ints:
    """From which market the agent in a seat comes, ``[markets]``.

    The markets form groups of ``firms``, in which every seat comes from another market. Those left over stay.
    """
    rows = np.arange(markets)
    return np.where(rows < markets - markets % firms, rows - rows % firms + (rows + firm) % firms, rows)


def _take(value: Any, rows: Ints) -> Any:
    """Some markets of what an agent is shown."""
    if isinstance(value, np.ndarray):
        return value[rows]
    if isinstance(value, dict):
        return {name: _take(item, rows) for name, item in value.items()}
    if isinstance(value, Signal):
        return value.take(rows)
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{field.name: _take(getattr(value, field.name), rows) for field in fields(value)})
    return value


class Visitor(Agent):
    """An agent that has started already, and now plays market k with what it learned in market ``rows[k]``."""

    def __init__(self, agent: Agent, rows: Ints) -> None:
        self._agent, self._rows, self._hosts = agent, rows, np.argsort(rows)

    def ask(self, observation: Observation) -> None:
        """Pass on the early notice that a ``RemoteAgent`` gets."""
        cast(RemoteAgent, self._agent).ask(_take(observation, self._hosts))

    def act(self, observation: Observation) -> ArrayLike:
        self._seen = _take(observation, self._hosts)
        return np.broadcast_to(self._agent.act(self._seen), len(self._rows))[self._rows]

    def hold(self, observation: Observation) -> int:
        return self._agent.hold(self._seen)

    def observe(self, outcome: Outcome) -> None:
        self._agent.observe(_take(outcome, self._hosts))

    def report(self, honest: Report) -> Report:
        filed = astuple(self._agent.report(_take(honest, self._hosts)))
        return _take(Report(*map(np.broadcast_to, filed, map(np.shape, astuple(honest)))), self._rows)


class PolicyPerMarket(Agent):
    """Seats a trained policy of its own in each market. Such policies neither learn nor hold their prices."""

    def __init__(self, policies: Sequence[Agent]) -> None:
        self._policies, self.enrolment = policies, policies[0].enrolment
        self._rows = np.arange(len(policies))[:, None]

    def start(self, seat: Seat) -> None:
        for policy, row in zip(self._policies, self._rows, strict=True):
            policy.seat = replace(_take(seat, row), markets=1, random=Stream(seat.random.keys[row]))
            policy.start(policy.seat)

    def act(self, observation: Observation) -> ArrayLike:
        pairs = zip(self._policies, self._rows, strict=True)
        return np.concatenate([np.ravel(policy.act(_take(observation, row))) for policy, row in pairs])

    def report(self, honest: Report) -> Report:
        pairs = zip(self._policies, self._rows, strict=True)
        reports = [astuple(policy.report(_take(honest, row))) for policy, row in pairs]
        return Report(*map(np.concatenate, zip(*reports, strict=True)))
