"""Least-squares estimation, then gradient optimisation: Li, Shi and Mehrotra."""

import math

import numpy as np
from cdl_agents.linear_demand import COST, HIGH, LOW, LinearDemandAgent
from numpy.typing import ArrayLike
from pydantic import PositiveFloat

from cdl_env import Observation, Outcome, Seat
from cdl_env.toolkit import Bools, Floats, kernel, on_grid


class LEGO(LinearDemandAgent):
    """LEGO (Li, Shi and Mehrotra): posts random prices, estimates its price sensitivity β by least
    squares, then climbs its profit along the gradient sales − β (price − cost). It needs no
    coordination.

    Args:
        exploration: It explores for this many times the square root of the horizon.
        step: Its k-th step is step / (β k) times the gradient.
        beta: Its price sensitivity, if that is known. It then does not explore.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["lego:exploration=1", "fixed"], periods=50)
    """

    caveat = (
        "written from its paper's abstract alone, so its details and its rank may not be the "
        "authors'"
    )

    def __init__(
        self,
        exploration: PositiveFloat = 0.5,
        step: PositiveFloat = 1.0,
        beta: PositiveFloat | None = None,
    ) -> None:
        super().__init__(ignore_features=True)
        self._exploration = exploration
        self._step = float(step)
        self._known_beta = beta

    def start(self, seat: Seat) -> None:
        super().start(seat)
        wanted = math.ceil(min(self._exploration, 1e9) * math.sqrt(seat.periods))
        self._explores_until = max(wanted, len(self.columns) + 2)
        self._any_exploring = self._known_beta is None
        self._exploring = np.full(seat.markets, self._any_exploring)
        self._beta = np.full(seat.markets, self._known_beta or 1.0, float)
        self._steps_taken = np.zeros(seat.markets)
        self._rounded_away = np.zeros(seat.markets)
        self._stock: Floats | None = None

    def act(self, observation: Observation) -> ArrayLike:
        had_stock = self._stock
        self._stock = observation.stock
        if observation.period == 0:
            return self.trial_prices(0)
        if self._any_exploring and observation.period >= self._explores_until:
            self._estimate_beta(observation.prices)
        last = observation.prices[:, self.seat.firm].copy()
        if not observation.my_turn:
            return last

        sales = observation.sales
        climbed = _climb(
            last, sales, self.limits, self._beta, self._steps_taken, self._exploring, self._step
        )
        if had_stock is not None:  # sales that used up the stock say nothing of the gradient
            climbed = np.where(sales < had_stock, climbed, last)
        if self.seat.price_step is not None:
            climbed = self._on_steps(climbed, self.seat.price_step)
        if not self._any_exploring:
            return climbed
        # An exploring market has drawn in every period, so its draws are the same in any batch.
        return np.where(self._exploring, self.seat.random_prices(), climbed)

    def observe(self, outcome: Outcome) -> None:
        if self._any_exploring:
            super().observe(outcome)

    def _estimate_beta(self, prices: Floats) -> None:
        """End the exploration of each market whose fit says that demand falls with price."""
        _, slope = self.demand_line(prices)
        ready = self._exploring & (slope < 0)
        self._beta[ready] = -slope[ready]
        self._exploring[ready] = False
        self._any_exploring = bool(self._exploring.any())

    def _on_steps(self, prices: Floats, price_step: Floats) -> Floats:
        """Round to the price step. What is lost is carried over, so that small moves add up."""
        low, high = self.seat.min_price, self.seat.max_price
        wanted = (prices + self._rounded_away).clip(low, high)
        rounded = on_grid(wanted, low, high, price_step)
        self._rounded_away = np.where(self._exploring, 0.0, wanted - rounded)
        return rounded


@kernel
def _climb(
    prices: Floats,
    sales: Floats,
    limits: Floats,
    beta: Floats,
    steps_taken: Floats,
    exploring: Bools,
    step: float,
) -> Floats:
    """One step up the gradient of profit, which counts where a market has stopped exploring."""
    steps_taken += ~exploring
    gradient = sales - beta * (prices - limits[COST])
    climbed = prices + step / (beta * np.maximum(steps_taken, 1.0)) * gradient
    return np.minimum(np.maximum(climbed, limits[LOW]), limits[HIGH])
