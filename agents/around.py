"""Agents that wrap another agent."""

from pathlib import Path
from typing import Any

from cdl_env import Agent, Observation, Outcome, Report, Seat
from cdl_env.toolkit import Floats, InnerAgent


class Around(Agent):
    """Wraps an inner agent, and declares whatever that one does, except its enrolment.

    Args:
        option: The name of the option that gave the inner agent, for errors.
        inner: A name, name:key=value, or a table.
    """

    def __init__(self, option: str, inner: Any) -> None:
        self._driver = InnerAgent(inner, option)
        self._inner = self._driver.agent
        self.clairvoyant = self._inner.clairvoyant
        self.batch_limit = self._inner.batch_limit
        self.pretraining_periods = self._inner.pretraining_periods
        self.caveat = self.caveat or self._inner.caveat

    def files(self) -> list[Path]:
        return self._driver.files()

    @property
    def _due(self) -> int:
        """The period in which the inner agent next sets a price."""
        return self._driver.due

    def _seat_inner(self, seat: Seat) -> None:
        self._driver.start(seat)

    def _inner_price(self, observation: Observation) -> Floats:
        return self._driver.act(observation)


class Overlay(Around):
    """Changes the prices of a ``base`` agent, which still learns and reports.

    It enrols if that agent does.
    """

    def __init__(self, base: Any) -> None:
        super().__init__("base", base)
        self.enrolment = self._inner.enrolment

    def start(self, seat: Seat) -> None:
        self._driver.start(seat)

    def observe(self, outcome: Outcome) -> None:
        self._driver.observe(outcome)

    def report(self, honest: Report) -> Report:
        return self._driver.report(honest)
