"""Bandits on a price grid. They see their own profit and nothing of their rivals."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat

from cdl_env.agent import Agent, Observation, Outcome, Seat
from cdl_env.qlearning.q_tables import even_grid, pass_through, shuffled
from cdl_env.support.arrays import Floats, Ints, kernel

Arms = Annotated[int, Field(ge=2, le=10_000)]

_COUNT, _MEAN, _SQUARES, _ROOT = range(4)


class _Bandit(Agent):
    """A bandit's price grid, ``[markets, prices]``, and the profit that counts as a reward of 1, ``[markets]``.

    A scenario's first price takes the place of the nearest grid price, and is posted first. Where firms take turns, a
    bandit chooses only on its own turn, and credits every period's profit to the price that stands.
    """

    def __init__(self, prices: int, profit_scale: float | None) -> None:
        self._prices, self._profit_scale = prices, profit_scale

    def start(self, seat: Seat) -> None:
        self._grid = even_grid(
            np.clip(seat.cost, seat.min_price, seat.max_price), seat.max_price, self._prices
        )
        self._first = (
            None if seat.first_price is None else pass_through(self._grid, seat.first_price)
        )
        self._starts = np.arange(seat.markets) * self._prices
        self._scale = np.full(seat.markets, self._profit_scale or 0.0)
        self._arms: Ints | None = None

    def _post(self, arms: Ints) -> Floats:
        self._arms = arms
        return self._grid.take(self._starts + arms)


class UCB(_Bandit):
    """The UCB1-Tuned bandit on a price grid, as in Hansen, Misra and Pai (2021). It tries each price once, in
    random order, and then posts the one whose profit has the highest upper confidence bound.

    Args:
        prices: How many prices the grid has, from its cost or lowest price to its highest.
        profit_scale: The profit that counts as a reward of 1. The default is the largest profit or loss so far.
        eliminate: As in the paper, drop a price for good once its upper bound is below another's lower bound, and
            break ties at random.
    """

    def __init__(
        self, prices: Arms = 15, profit_scale: PositiveFloat | None = None, eliminate: bool = False
    ) -> None:
        super().__init__(prices, profit_scale)
        self._eliminate = eliminate

    def start(self, seat: Seat) -> None:
        super().start(seat)
        self._order = shuffled(seat.random.uniform(self._prices), self._first)
        self._record = np.zeros((4, self._prices, seat.markets))
        self._periods_out_of_turn = 0

    def act(self, observation: Observation) -> ArrayLike:
        if not observation.my_turn:
            self._periods_out_of_turn += 1
            return observation.prices[:, self.seat.firm]
        if (turn := observation.period - self._periods_out_of_turn) < self._prices:
            return self._post(self._order[:, turn].copy())
        if not self._eliminate:
            return self._post(_highest(self._record, self._scale, math.log(observation.period)))
        means, bonuses = (
            self._record[_MEAN],
            _bonuses(self._record, self._scale, math.log(observation.period)),
        )
        bounds = means + bonuses
        means[
            bounds < (means - bonuses).max(axis=0)
        ] = -np.inf  # this drops a beaten price for good
        ties_so_far = (bounds == bounds.max(axis=0)).cumsum(axis=0)
        return self._post(
            (ties_so_far > self.seat.random.uniform() * ties_so_far[-1]).argmax(axis=0)
        )

    def observe(self, outcome: Outcome) -> None:
        if self._arms is not None:
            _count(
                self._record, self._arms, outcome.profit, self._scale, self._profit_scale is None
            )


@kernel
def _bonuses(record: Floats, scale: Floats, log_t: float) -> Floats:
    """sqrt(ln t / n · min(1/4, variance + sqrt(2 ln t / n))), in units of ``scale``: ``[prices, markets]``."""
    bonuses = np.empty(record.shape[1:])
    root, doubled = math.sqrt(log_t), math.sqrt(2 * log_t)
    for arm in range(record.shape[1]):
        for k in range(len(scale)):
            shrink, unit = record[_ROOT, arm, k], scale[k] * scale[k]
            variance = record[_SQUARES, arm, k] * (shrink * shrink) + unit * doubled * shrink
            bonuses[arm, k] = root * shrink * math.sqrt(min(variance, unit / 4))
    return bonuses


@kernel
def _highest(record: Floats, scale: Floats, log_t: float) -> Ints:
    """The lowest price whose mean plus bonus is the highest."""
    bonuses = _bonuses(record, scale, log_t)
    arms, highest = np.zeros(len(scale), np.int64), np.full(len(scale), -np.inf)
    for arm in range(len(bonuses)):
        for k in range(len(scale)):
            bound = record[_MEAN, arm, k] + bonuses[arm, k]
            arms[k] = arm if bound > highest[k] else arms[k]
            highest[k] = max(bound, highest[k])
    return arms


@kernel
def _count(record: Floats, arms: Ints, profit: Floats, scale: Floats, widen: bool) -> None:
    for k, arm in enumerate(arms):
        if widen:
            scale[k] = max(scale[k], abs(profit[k]))
        record[_COUNT, arm, k] += 1
        gap = profit[k] - record[_MEAN, arm, k]
        record[_MEAN, arm, k] += gap / record[_COUNT, arm, k]
        record[_SQUARES, arm, k] += gap * (profit[k] - record[_MEAN, arm, k])
        record[_ROOT, arm, k] = 1 / math.sqrt(record[_COUNT, arm, k])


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
        self._gamma = self._given_gamma or min(
            1.0, math.sqrt(arms * math.log(arms) / ((math.e - 1) * seat.periods))
        )
        self._weights = np.full((arms, seat.markets), 1 / arms)

    def act(self, observation: Observation) -> ArrayLike:
        if not observation.my_turn:
            return observation.prices[:, self.seat.firm]
        if observation.period == 0 and self._first is not None:
            return self._post(self._first)
        return self._post(_sample(self._weights, self._gamma, self.seat.random.uniform()))

    def observe(self, outcome: Outcome) -> None:
        if self._arms is not None:
            _reweigh(
                self._weights,
                self._gamma,
                self._arms,
                outcome.profit,
                self._scale,
                self._profit_scale is None,
            )


@kernel
def _sample(weights: Floats, gamma: float, uniform: Floats) -> Ints:
    """Draw arm j with probability (1 − γ) w_j + γ / K. Each market's weights, ``[prices, markets]``, sum to 1."""
    arms, total, even = (
        np.zeros(len(uniform), np.int64),
        np.zeros(len(uniform)),
        gamma / len(weights),
    )
    for arm in range(len(weights) - 1):
        for k in range(len(uniform)):
            total[k] += (1 - gamma) * weights[arm, k] + even
            arms[k] += total[k] < uniform[k]
    return arms


@kernel
def _reweigh(
    weights: Floats, gamma: float, arms: Ints, profit: Floats, scale: Floats, widen: bool
) -> None:
    even, total = gamma / len(weights), np.zeros(len(arms))
    for k, arm in enumerate(arms):
        if widen:
            scale[k] = max(scale[k], profit[k])
        if profit[k] > 0:  # a loss is a reward of 0
            chance = (1 - gamma) * weights[arm, k] + even
            weights[arm, k] *= math.exp(even * min(profit[k] / scale[k], 1.0) / chance)
    for row in weights:
        total += row
    weights *= 1 / total
