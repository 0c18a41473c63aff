"""Least-squares estimation, then gradient optimisation: Li, Shi and Mehrotra, Operations Research."""

import math

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PositiveFloat

from cdl_env.agent import Observation, Outcome, Seat
from cdl_env.support.arrays import Bools, Floats, kernel
from cdl_env.support.grid import on_grid

from .linear_demand import COST, HIGH, LOW, LinearDemandAgent


class LEGO(LinearDemandAgent):
    """LEGO (Li, Shi and Mehrotra): posts random prices, estimates its price sensitivity β by least squares, then
    climbs its profit along the gradient sales − β (price − cost). It needs no coordination.

    Args:
        exploration: It explores for this many times the square root of the horizon.
        step: Its k-th step is step / (β k) times the gradient.
        beta: Its price sensitivity, if that is known. It then does not explore.
    """

    caveat = "written from its paper's abstract alone, so its details and its rank may not be the authors'"

    def __init__(
        self,
        exploration: PositiveFloat = 0.5,
        step: PositiveFloat = 1.0,
        beta: PositiveFloat | None = None,
    ) -> None:
        super().__init__()
        self._exploration, self._step, self._known = exploration, float(step), beta

    def start(self, seat: Seat) -> None:
        super().start(seat)
        self._length = max(
            math.ceil(min(self._exploration, 1e9) * math.sqrt(seat.periods)), len(self.columns) + 2
        )
        self._exploring = np.full(seat.markets, self._known is None)
        self._any_exploring = self._known is None
        self._beta = np.full(seat.markets, self._known or 1.0, float)
        self._steps = np.zeros(seat.markets)
        self._rounded_away = np.zeros(seat.markets)
        self._stock: Floats | None = None

    def act(self, observation: Observation) -> ArrayLike:
        had_stock, self._stock = self._stock, observation.stock
        if observation.period == 0:
            return self.trial_prices(0)
        if self._any_exploring and observation.period >= self._length:
            # A market goes on exploring until its estimate says that demand falls with price.
            slope = self.demand_line(observation.prices)[1]
            ready = self._exploring & (slope < 0)
            self._beta[ready], self._exploring[ready] = -slope[ready], False
            self._any_exploring = bool(self._exploring.any())
        last = observation.prices[:, self.seat.firm].copy()
        if not observation.my_turn:
            return last
        climbed = _climb(
            last,
            observation.sales,
            self.limits,
            self._beta,
            self._steps,
            self._exploring,
            self._step,
        )
        if had_stock is not None:  # sales that used up the stock say nothing of the gradient
            climbed = np.where(observation.sales < had_stock, climbed, last)
        if (
            step := self.seat.price_step
        ) is not None:  # moves that are under a price step must still add up
            wanted = (climbed + self._rounded_away).clip(self.seat.min_price, self.seat.max_price)
            climbed = on_grid(wanted, self.seat.min_price, self.seat.max_price, step)
            self._rounded_away = np.where(self._exploring, 0.0, wanted - climbed)
        # An exploring market has drawn in every period, so its draws are the same in any batch.
        return (
            np.where(self._exploring, self.seat.random_prices(), climbed)
            if self._any_exploring
            else climbed
        )

    def observe(self, outcome: Outcome) -> None:
        if self._any_exploring:
            super().observe(outcome)


@kernel
def _climb(
    prices: Floats,
    sales: Floats,
    limits: Floats,
    beta: Floats,
    steps: Floats,
    exploring: Bools,
    step: float,
) -> Floats:
    """One projected step up the gradient of profit, counted in ``steps`` where a market has stopped exploring."""
    steps += ~exploring
    gradient = sales - beta * (prices - limits[COST])
    return np.minimum(
        np.maximum(prices + step / (beta * np.maximum(steps, 1.0)) * gradient, limits[LOW]),
        limits[HIGH],
    )
