"""Agents that wrap another agent."""

from pathlib import Path
from typing import Any

import numpy as np

from cdl_env.agent import Agent, Observation, Outcome, Seat
from cdl_env.errors import InputError
from cdl_env.platform import Report
from cdl_env.plugins.agents import agent_files, build_agent, own_platform
from cdl_env.scenario import Firm
from cdl_env.support.arrays import Floats


class Around(Agent):
    """Wraps an inner agent, and asks it for a new price only when it has stopped holding its last one."""

    def __init__(self, option: str, inner: Any) -> None:
        try:
            self._firm = Firm.of(inner)
            self._inner = build_agent(self._firm)
            if own_platform(self._firm) is not None:
                raise InputError(
                    f"{self._firm.label} brings a platform, which only a whole seat can. Write cdl here, and give "
                    "the outer agent the option mechanism"
                )
        except ValueError as error:
            raise InputError(f"{option}: {error}") from error
        self.clairvoyant, self.batch_limit = self._inner.clairvoyant, self._inner.batch_limit
        self.pretraining_periods = self._inner.pretraining_periods

    def files(self) -> list[Path]:
        return agent_files(self._firm)

    def _seat_inner(self, seat: Seat) -> None:
        self._due = 0
        self._inner.seat = seat
        self._inner.start(seat)

    def _inner_price(self, observation: Observation) -> Floats:
        if self._due <= observation.period:
            self._price = np.array(self._inner.act(observation), np.float64)
            self._due = observation.period + self._inner.hold(observation)
        return self._price


class Overlay(Around):
    """Changes the prices of a ``base`` agent, which still learns and reports. It enrols if that agent does."""

    def __init__(self, base: Any) -> None:
        super().__init__("base", base)
        self.enrolment = self._inner.enrolment

    def start(self, seat: Seat) -> None:
        self._seat_inner(seat)

    def observe(self, outcome: Outcome) -> None:
        self._inner.observe(outcome)

    def report(self, honest: Report) -> Report:
        return self._inner.report(honest)
