"""Bandits on a price grid. They see their own profit and nothing of their rivals."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat

from cdl_env.agent import Agent, Observation, Outcome, Seat
from cdl_env.simulation.q_tables import even_grid
from cdl_env.support.arrays import Floats, Ints, kernel

Arms = Annotated[int, Field(ge=2, le=10_000)]

_COUNT, _MEAN, _SQUARES, _ROOT = range(4)


class _Bandit(Agent):
    """Keeps the grid, ``[markets, prices]``, and the unit of profit, ``[markets]``."""

    def __init__(self, prices: int, profit_scale: float | None) -> None:
        self._prices, self._profit_scale = prices, profit_scale

    def start(self, seat: Seat) -> None:
        self._grid = even_grid(np.clip(seat.cost, seat.min_price, seat.max_price), seat.max_price, self._prices)
        self._rows = np.arange(seat.markets)
        self._scale = np.full(seat.markets, self._profit_scale or 0.0)

    def _post(self, arms: Ints) -> Floats:
        self._arms = arms
        return self._grid[self._rows, arms]

    def _widen_scale(self, profit: Floats) -> None:
        if self._profit_scale is None:
            np.maximum(self._scale, profit, out=self._scale)


class UCB(_Bandit):
    """The UCB1-Tuned bandit on a price grid, as in Hansen, Misra and Pai (2021). It tries each price once, in
    random order, and then posts the one whose profit has the highest upper confidence bound.

    Args:
        prices: How many prices the grid has, from its cost or lowest price to its highest.
        profit_scale: The profit that counts as a reward of 1. The default is the largest profit or loss so far.
    """

    def __init__(self, prices: Arms = 15, profit_scale: PositiveFloat | None = None) -> None:
        super().__init__(prices, profit_scale)

    def start(self, seat: Seat) -> None:
        super().start(seat)
        self._order = seat.random.uniform(self._prices).argsort(axis=1)
        self._record = np.zeros((seat.markets, 4, self._prices))

    def act(self, observation: Observation) -> ArrayLike:
        if observation.period < self._prices:
            return self._post(self._order[:, observation.period].copy())
        return self._post(_highest_bound(self._record, self._scale, math.log(observation.period)))

    def observe(self, outcome: Outcome) -> None:
        self._widen_scale(np.abs(outcome.profit))
        _count(self._record, self._arms, outcome.profit)


@kernel
def _highest_bound(record: Floats, scale: Floats, log_t: float) -> Ints:
    """Maximise mean + sqrt(ln t / n · min(1/4, variance + sqrt(2 ln t / n))), in units of ``scale``."""
    arms = np.zeros(len(record), np.int64)
    root, doubled = math.sqrt(log_t), math.sqrt(2 * log_t)
    for k in range(len(record)):
        highest = -np.inf
        for arm in range(record.shape[2]):
            mean, shrink = record[k, _MEAN, arm], record[k, _ROOT, arm]
            bound = mean + root * shrink * scale[k] / 2
            if bound > highest:
                variance = record[k, _SQUARES, arm] * shrink**2 + scale[k] ** 2 * doubled * shrink
                if variance < scale[k] ** 2 / 4:
                    bound = mean + root * shrink * math.sqrt(variance)
                if bound > highest:
                    highest, arms[k] = bound, arm
    return arms


@kernel
def _count(record: Floats, arms: Ints, profit: Floats) -> None:
    for k in range(len(arms)):
        arm = arms[k]
        record[k, _COUNT, arm] += 1
        gap = profit[k] - record[k, _MEAN, arm]
        record[k, _MEAN, arm] += gap / record[k, _COUNT, arm]
        record[k, _SQUARES, arm] += gap * (profit[k] - record[k, _MEAN, arm])
        record[k, _ROOT, arm] = 1 / math.sqrt(record[k, _COUNT, arm])


class Exp3(_Bandit):
    """The Exp3 bandit on a price grid (Auer, Cesa-Bianchi, Freund and Schapire 2002): exponential weights, whose
    regret to the best fixed price is bounded whatever the rivals do.

    Args:
        prices: How many prices the grid has, from its cost or lowest price to its highest.
        gamma: γ, the share of uniform exploration. The default is the best for its bound at the horizon.
        profit_scale: The profit that counts as a reward of 1. The default is the largest seen so far.
    """

    def __init__(
        self,
        prices: Arms = 15,
        gamma: Annotated[float, Field(gt=0, le=1)] | None = None,
        profit_scale: PositiveFloat | None = None,
    ) -> None:
        super().__init__(prices, profit_scale)
        self._given_gamma = gamma

    def start(self, seat: Seat) -> None:
        super().start(seat)
        arms = self._prices
        self._gamma = self._given_gamma or min(1.0, math.sqrt(arms * math.log(arms) / ((math.e - 1) * seat.periods)))
        self._weights = np.full((seat.markets, arms), 1 / arms)

    def act(self, observation: Observation) -> ArrayLike:
        return self._post(_sample(self._weights, self._gamma, self.seat.random.uniform()))

    def observe(self, outcome: Outcome) -> None:
        self._widen_scale(outcome.profit)
        _reweigh(self._weights, self._gamma, self._arms, outcome.profit, self._scale)


@kernel
def _sample(weights: Floats, gamma: float, uniform: Floats) -> Ints:
    """Draw arm j with probability (1 − γ) w_j + γ / K. Each market's weights sum to 1."""
    arms, even = np.zeros(len(weights), np.int64), gamma / weights.shape[1]
    for k in range(len(weights)):
        total, passed = 0.0, 0
        for arm in range(weights.shape[1] - 1):
            total += (1 - gamma) * weights[k, arm] + even
            passed += total < uniform[k]
        arms[k] = passed
    return arms


@kernel
def _reweigh(weights: Floats, gamma: float, arms: Ints, profit: Floats, scale: Floats) -> None:
    even = gamma / weights.shape[1]
    for k in range(len(weights)):
        if profit[k] > 0:  # a loss is a reward of 0
            chance = (1 - gamma) * weights[k, arms[k]] + even
            weights[k, arms[k]] *= math.exp(even * min(profit[k] / scale[k], 1.0) / chance)
            total = 0.0
            for arm in range(weights.shape[1]):
                total += weights[k, arm]
            for arm in range(weights.shape[1]):
                weights[k, arm] *= 1 / total
