"""Agents that learn nothing."""

import numpy as np
from numpy.typing import ArrayLike

from cdl_env import Agent, InputError, Observation


class Fixed(Agent):
    """Posts one price throughout.

    Args:
        price: The price. The default is the middle of the firm's range.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["fixed:price=2", "fixed"], periods=5)
        >>> result.firms[0].final_price.mean
        2.0
    """

    def __init__(self, price: float | None = None) -> None:
        self._price = price

    def act(self, observation: Observation) -> ArrayLike:
        if self._price is not None:
            return self._price
        return (self.seat.min_price + self.seat.max_price) / 2

    def hold(self, observation: Observation) -> int:
        return self.seat.periods


class Keep(Fixed):
    """Stays at the price where it starts: the scenario's first_price, or else a random one.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["keep"] * 2, first_price=3, periods=5)
        >>> result.firms[0].final_price.mean
        3.0
    """

    def __init__(self) -> None:
        super().__init__()

    def act(self, observation: Observation) -> ArrayLike:
        return observation.prices[:, self.seat.firm]


class Random(Agent):
    """Draws a price uniformly from its range in every period.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["random", "fixed"], periods=5)
    """

    def act(self, observation: Observation) -> ArrayLike:
        return self.seat.random_prices()


class Nash(Agent):
    """Knows the market and posts its Nash price in every period, whatever its rivals do.

    That is the price of its product in the equilibrium among owners, at this period's features.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("calvano", firms=["nash"] * 2, periods=5)
        >>> round(result.firms[0].final_price.mean, 3)
        1.473
    """

    clairvoyant = True

    def act(self, observation: Observation) -> ArrayLike:
        truth = self.seat.truth
        assert truth is not None
        prices = truth.nash_prices[:, self.seat.firm]
        if np.isnan(prices).any():
            other = "a learner, such as myopic" if truth.stock is None else "stock_optimal"
            raise InputError(f"this market has no Nash price. Seat {other}")
        return prices

    def hold(self, observation: Observation) -> int:
        assert self.seat.truth is not None
        return 1 if self.seat.truth.moves else self.seat.periods
