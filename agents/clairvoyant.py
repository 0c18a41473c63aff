"""A firm that knows its demand curve: Section 3.4 of Yang, Lee and Chen."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from cdl_env.agent import Agent, Observation


class Clairvoyant(Agent):
    """Knows its demand and best-responds once a stage. Beside cdl firms, this is the paper's modified CDL.

    Args:
        every_period: Re-price in every period, not only between stages. It always does so if there is no platform
            or if demand moves.
        respond_to: When re-pricing every period, answer the prices that the platform has scheduled for this
            period ("schedule"), or those posted in the last one ("last"). Firms outside the platform are
            taken to keep their last prices either way.
    """

    enrolment = "clairvoyant"
    clairvoyant = True

    def __init__(
        self, every_period: bool = False, respond_to: Literal["schedule", "last"] = "schedule"
    ) -> None:
        self._every_period, self._respond_to = every_period, respond_to

    def act(self, observation: Observation) -> ArrayLike:
        truth, signal = self.seat.truth, observation.signal
        assert truth is not None
        if signal is not None and not (self._every_period or truth.moves):
            return observation.recommended
        if signal is None or self._respond_to == "last":
            return truth.best_response(observation.prices)[0][:, self.seat.firm]
        enrolments = np.array(self.seat.enrolments)
        expected = np.where(enrolments == "none", observation.prices, signal.prices)
        return truth.equilibrium(expected, enrolments == "clairvoyant")[:, self.seat.firm]

    def hold(self, observation: Observation) -> int:
        foreseen = self._respond_to == "schedule" and "none" not in self.seat.enrolments
        steady = observation.signal is not None and (foreseen or not self._every_period)
        assert self.seat.truth is not None
        return observation.periods_left if steady and not self.seat.truth.moves else 1
