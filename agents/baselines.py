"""Agents that learn nothing."""

import numpy as np
from numpy.typing import ArrayLike

from cdl_env.agent import Agent, Observation
from cdl_env.errors import InputError


class Fixed(Agent):
    """Posts one price throughout.

    Args:
        price: The price. The default is the middle of the firm's range.
    """

    def __init__(self, price: float | None = None) -> None:
        self._price = price

    def act(self, observation: Observation) -> ArrayLike:
        return (
            (self.seat.min_price + self.seat.max_price) / 2 if self._price is None else self._price
        )

    def hold(self, observation: Observation) -> int:
        return self.seat.periods


class Keep(Fixed):
    """Stays at the price where it starts: the scenario's first_price, or else a random one."""

    def __init__(self) -> None:
        super().__init__()

    def act(self, observation: Observation) -> ArrayLike:
        return observation.prices[:, self.seat.firm]


class Random(Agent):
    """Draws a price uniformly from its range in every period."""

    def act(self, observation: Observation) -> ArrayLike:
        return self.seat.random_prices()


class Nash(Agent):
    """Knows the market and posts its Nash price in every period, whatever its rivals do."""

    clairvoyant = True

    def act(self, observation: Observation) -> ArrayLike:
        assert self.seat.truth is not None
        prices = self.seat.truth.nash_prices[:, self.seat.firm]
        if np.isnan(prices).any():
            raise InputError(
                "this market has no Nash price. Seat clairvoyant, or under limited stock stock_optimal"
            )
        return prices

    def hold(self, observation: Observation) -> int:
        assert self.seat.truth is not None
        return 1 if self.seat.truth.moves else self.seat.periods
