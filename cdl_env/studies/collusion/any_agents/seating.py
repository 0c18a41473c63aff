"""Seats in which different markets are played by different agents: strangers, or a trained policy for each."""

import copy
from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ....agent import Agent, Observation, Outcome, Seat
from ....platform import Report, Signal
from ....plugins.remote import RemoteAgent
from ....support.arrays import Ints
from ....support.streams import Stream


def _take(value: Any, rows: Ints) -> Any:
    """Some markets of what an agent is shown."""
    if isinstance(value, np.ndarray):
        return value[rows]
    if isinstance(value, dict):
        return {name: _take(item, rows) for name, item in value.items()}
    if isinstance(value, Signal):
        return value.take(rows)
    if is_dataclass(value) and not isinstance(value, type):
        return replace(
            value,
            **{field.name: _take(getattr(value, field.name), rows) for field in fields(value)},
        )
    return value


class RoutedSeat(Agent):
    """Passes each market of a batch on to the agent that plays it.

    Args:
        parts: Agents, each with the rows of the batch that it plays, in the order in which it knows them.
    """

    def __init__(self, parts: Sequence[tuple[Agent, Ints]]) -> None:
        self._parts, self.enrolment = parts, parts[0][0].enrolment

    def start(self, seat: Seat) -> None:
        for agent, rows in self._parts:
            agent.seat = replace(
                _take(seat, rows), markets=len(rows), random=Stream(seat.random.keys[rows])
            )
            agent.start(agent.seat)

    def ask(self, observation: Observation) -> None:
        """Pass on the early notice that a ``RemoteAgent`` gets."""
        for agent, rows in self._parts:
            cast(RemoteAgent, agent).ask(_take(observation, rows))

    def act(self, observation: Observation) -> ArrayLike:
        prices = np.empty(len(observation.prices))
        for agent, rows in self._parts:
            prices[rows] = agent.act(_take(observation, rows))
        return prices

    def hold(self, observation: Observation) -> int:
        return min(agent.hold(_take(observation, rows)) for agent, rows in self._parts)

    def observe(self, outcome: Outcome) -> None:
        for agent, rows in self._parts:
            agent.observe(_take(outcome, rows))

    def report(self, honest: Report) -> Report:
        filed = copy.deepcopy(honest)
        for agent, rows in self._parts:
            part = agent.report(_take(honest, rows))
            filed.alpha[rows], filed.beta[rows], filed.gamma[rows] = (
                part.alpha,
                part.beta,
                part.gamma,
            )
        return filed
