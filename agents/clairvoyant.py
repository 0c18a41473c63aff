"""A firm that knows its demand curve: Section 3.4 of Yang, Lee and Chen."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from cdl_env import Agent, Observation


class Clairvoyant(Agent):
    """Knows its demand and best-responds once a stage. Beside cdl firms, this is the paper's
    modified CDL.

    It prices for its owner's total profit. Without a platform, it takes the owner's other products
    to be priced likewise, so seat it in all of them.

    Args:
        every_period: Re-price in every period, not only between stages. It always does so if there
            is no platform or if demand moves, as it does with features.
        respond_to: When re-pricing every period, answer the prices that the platform has scheduled
            for this period ("schedule"), or those posted in the last one ("last"). Firms outside
            the platform are taken to keep their last prices either way.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["clairvoyant", "cdl"], periods=50)
    """

    enrolment = "clairvoyant"
    clairvoyant = True

    def __init__(
        self, every_period: bool = False, respond_to: Literal["schedule", "last"] = "schedule"
    ) -> None:
        self._every_period = every_period
        self._respond_to = respond_to

    def act(self, observation: Observation) -> ArrayLike:
        truth = self.seat.truth
        assert truth is not None
        signal = observation.signal
        if signal is not None and not (self._every_period or truth.moves):
            return observation.recommended
        enrolments = np.array(self.seat.enrolments)
        knowing = enrolments == "clairvoyant"
        if signal is None:
            prices, _ = truth.best_response(observation.prices)
        elif self._respond_to == "last":
            prices, _ = truth.best_response(observation.prices, knowing)
        else:
            expected = np.where(enrolments == "none", observation.prices, signal.prices)
            prices = truth.equilibrium(expected, knowing)
        return prices[:, self.seat.firm]

    def hold(self, observation: Observation) -> int:
        assert self.seat.truth is not None
        if observation.signal is None or self.seat.truth.moves:
            return 1
        rivals_are_foreseen = self._respond_to == "schedule" and "none" not in self.seat.enrolments
        if self._every_period and not rivals_are_foreseen:
            return 1
        return observation.periods_left
