"""Reinforcement learning from nothing: a one-step actor-critic with linear functions, one learner per market."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from cdl_env.agent import Agent, Observation, Outcome, Seat
from cdl_env.support.arrays import Floats, kernel

_Rate = Annotated[float, Field(gt=0, le=1)]
_Arrays = tuple[Floats, ...]
_SETTLING = 50  # periods after which exploration and the learning rate start to fall
_AVERAGING = 0.1  # the weight of the newest period in a running average
_CRITIC_RATE = 0.1


class OnlineRL(Agent):
    """Starts from nothing and learns by actor-critic during the scored periods, separately in each market.

    Its state is how far each firm's last price was from its recent average. Its price is normal, with a mean
    that is linear in the state. Errors are measured against their own recent size, so it needs no units.

    Args:
        discount: How much the next period's value counts. At 0 it learns a best response.
        learning_rate: The actor's first step, as a share of its price range. It falls with the square root of
            time.
        exploration: The first standard deviation of its price, as a share of its range. It falls with the
            cube root of time.
    """

    def __init__(
        self,
        discount: Annotated[float, Field(ge=0, lt=1)] = 0.0,
        learning_rate: _Rate = 0.02,
        exploration: _Rate = 0.08,
    ) -> None:
        self._discount, self._learning_rate, self._exploration = (
            float(discount),
            learning_rate,
            exploration,
        )

    def start(self, seat: Seat) -> None:
        self._width = seat.max_price - seat.min_price
        first = seat.first_price
        self._level = (
            seat.random.uniform() if first is None else (first - seat.min_price) / self._width
        )
        self._actor, self._critic, self._state, self._usual_prices = np.zeros(
            (4, seat.markets, seat.firms)
        )
        self._usual_profit, self._usual_square = np.zeros((2, seat.markets))
        self._noise = np.zeros(seat.markets)
        self._learned = 0

    def act(self, observation: Observation) -> ArrayLike:
        if observation.period == 0 and self.seat.first_price is not None:
            return self.seat.first_price
        if (
            observation.my_turn is None or observation.my_turn
        ):  # between turns, the last choice earns the profit
            self._noise = self.seat.random.normal()
        spread = self._exploration * (1 + self._learned / _SETTLING) ** (-1 / 3)
        share = self._level + np.einsum("mf,mf->m", self._actor, self._state) + spread * self._noise
        return np.clip(
            self.seat.min_price + self._width * share, self.seat.min_price, self.seat.max_price
        )

    def observe(self, outcome: Outcome) -> None:
        if self._learned == 0:
            self._usual_prices[:], self._usual_profit[:] = outcome.prices, outcome.profit
        step = self._learning_rate / math.sqrt(1 + self._learned / _SETTLING)
        memory = self._level, self._actor, self._critic, self._state
        averages = self._usual_prices, self._usual_profit, self._usual_square
        _update(
            memory,
            averages,
            outcome.prices,
            outcome.profit,
            self._width,
            self._discount,
            step * self._noise,
        )
        self._learned += 1


@kernel
def _update(
    memory: _Arrays,
    averages: _Arrays,
    prices: Floats,
    profit: Floats,
    width: Floats,
    discount: float,
    step: Floats,
) -> None:
    """One temporal-difference error moves the critic, and the actor by ``step``, which has the sign of its noise."""
    (level, actor, critic, state), (usual_prices, usual_profit, usual_square) = memory, averages
    following = np.empty(state.shape[1])
    for k in range(len(state)):
        surprise = profit[k] - usual_profit[k]
        error, size = surprise, 0.1
        for j in range(len(following)):
            following[j] = min(max((prices[k, j] - usual_prices[k, j]) / width[k], -1.0), 1.0)
            error += critic[k, j] * (discount * following[j] - state[k, j])
            size += state[k, j] ** 2
        usual_profit[k] += _AVERAGING * surprise
        usual_square[k] += _AVERAGING * (error**2 - usual_square[k])
        push = step[k] * error / math.sqrt(usual_square[k]) if usual_square[k] > 0 else 0.0
        level[k] = min(max(level[k] + push, 0.0), 1.0)
        for j in range(len(following)):
            actor[k, j] += push * state[k, j]
            critic[k, j] += _CRITIC_RATE * error * state[k, j] / size
            usual_prices[k, j] += _AVERAGING * (prices[k, j] - usual_prices[k, j])
            state[k, j] = following[j]
