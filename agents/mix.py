"""A population of agents in one seat."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import NonNegativeFloat

from cdl_env import Agent, InputError, Observation, Outcome, Report, Seat
from cdl_env.toolkit import InnerAgent


class Mix(Agent):
    """Plays one of several agents in each market, drawn at random.

    As a rival it stands for a population, so that a policy cannot learn the habits of one agent.
    A platform serves all of a seat's markets, so the agents must all enrol with it, or none.

    Args:
        agents: Each is a name, name:key=value, or a table.
        weights: How often each is drawn, relative to the others. The default is equally often.
    """

    def __init__(
        self,
        agents: list[Any] | None = None,
        weights: list[NonNegativeFloat] | None = None,
    ) -> None:
        agents = ["thompson", "match"] if agents is None else agents
        if not agents:
            raise InputError('agents: is empty. Give a list, such as ["thompson", "match"]')
        self._chances = _chances(weights, len(agents))
        self._drivers = [InnerAgent(agent, f"agents[{n}]") for n, agent in enumerate(agents)]
        self._members = members = [driver.agent for driver in self._drivers]
        if len({member.enrolment for member in members}) > 1:
            enrolled = [each.label for each in self._drivers if each.agent.enrolment != "none"]
            raise InputError(
                f"agents: only some of them enrol with the platform ({', '.join(enrolled)}), but a "
                "platform serves a seat in all markets. Mix agents that all enrol alike, or none"
            )
        self.enrolment = members[0].enrolment
        self.clairvoyant = any(member.clairvoyant for member in members)
        self.pretraining_periods = max(member.pretraining_periods for member in members)
        limits = [member.batch_limit for member in members if member.batch_limit is not None]
        self.batch_limit = min(limits, default=None)
        self.caveat = " ".join(dict.fromkeys(member.caveat for member in members if member.caveat))

    def files(self) -> list[Path]:
        return [file for driver in self._drivers for file in driver.files()]

    def start(self, seat: Seat) -> None:
        ends = np.cumsum(self._chances)[:-1]
        drawn = np.searchsorted(ends, seat.random.uniform())
        self._playing = []
        for number, driver in enumerate(self._drivers):
            rows = np.flatnonzero(drawn == number)
            if len(rows):
                driver.move(rows)
                driver.start(seat)
                self._playing.append(driver)

    def act(self, observation: Observation) -> ArrayLike:
        prices = np.empty(self.seat.markets)
        for driver in self._playing:
            prices[driver.rows] = driver.act(observation)
        return prices

    def observe(self, outcome: Outcome) -> None:
        for driver in self._playing:
            driver.observe(outcome)

    def report(self, honest: Report) -> Report:
        report = honest
        for driver in self._playing:
            report = driver.report(report)
        return report


def _chances(weights: list[float] | None, count: int) -> list[float]:
    if weights is None:
        return [1 / count] * count
    if len(weights) != count:
        raise InputError(f"weights: has {len(weights)} entries. Give one for each of the agents")
    total = sum(weights)
    if not 0 < total < np.inf:
        raise InputError("weights: must be finite, and not all 0. Give an agent a weight above 0")
    return [weight / total for weight in weights]
