"""Reinforcement learning from nothing: a one-step actor-critic with linear functions."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from cdl_env import Agent, Observation, Outcome, Seat
from cdl_env.toolkit import Floats, kernel, on_grid

_Rate = Annotated[float, Field(gt=0, le=1)]
_SETTLING = 50  # periods after which exploration and the learning rate start to fall
_AVERAGING = 0.1  # the weight of the newest period in a running average
_CRITIC_RATE = 0.1
_MOST_NOISE = 3.0  # the standard deviations for which a price that it did not choose can count


class _Learned(NamedTuple):
    """What the learner of each market holds. Prices are shares of the firm's range.

    Attributes:
        level: Its mean price in the usual state, ``[markets]``.
        actor, critic: The weights on the state of its mean price and of its value,
            ``[markets, firms]``.
        state: How far each firm's last price was from its usual one, ``[markets, firms]``.
        usual_prices, usual_profit, usual_square: Running averages of the prices, of its profit,
            and of its squared error.
    """

    level: Floats
    actor: Floats
    critic: Floats
    state: Floats
    usual_prices: Floats
    usual_profit: Floats
    usual_square: Floats


class OnlineRL(Agent):
    """Starts from nothing and learns by actor-critic during the scored periods, separately in each
    market.

    Its state is how far each firm's last price was from its recent average. Its price is normal,
    with a mean that is linear in the state. Errors are measured against their own recent size, so
    it needs no units.

    Args:
        discount: How much the next period's value counts. At 0 it learns a best response.
        learning_rate: The actor's first step, as a share of its price range. It falls with the
            square root of time.
        exploration: The first standard deviation of its price, as a share of its range. It falls
            with the cube root of time.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["online_rl:discount=0.9", "fixed"], periods=50)
    """

    def __init__(
        self,
        discount: Annotated[float, Field(ge=0, lt=1)] = 0.0,
        learning_rate: _Rate = 0.02,
        exploration: _Rate = 0.08,
    ) -> None:
        self._discount = float(discount)
        self._learning_rate = learning_rate
        self._exploration = exploration

    def start(self, seat: Seat) -> None:
        self._width = seat.max_price - seat.min_price
        if seat.first_price is None:
            level = seat.random.uniform()
        else:
            level = (seat.first_price - seat.min_price) / self._width
        each_firm = seat.markets, seat.firms
        self._learned = _Learned(
            level=level,
            actor=np.zeros(each_firm),
            critic=np.zeros(each_firm),
            state=np.zeros(each_firm),
            usual_prices=np.zeros(each_firm),
            usual_profit=np.zeros(seat.markets),
            usual_square=np.zeros(seat.markets),
        )
        self._noise = np.zeros(seat.markets)
        self._periods = 0

    def act(self, observation: Observation) -> ArrayLike:
        seat = self.seat
        learned = self._learned
        self._spread = self._exploration * (1 + self._periods / _SETTLING) ** (-1 / 3)
        self._mean = learned.level + np.einsum("mf,mf->m", learned.actor, learned.state)
        if not observation.my_turn:  # between turns, the last choice earns the profit
            self._asked = observation.prices[:, seat.firm]
        elif observation.period == 0 and seat.first_price is not None:
            self._asked = seat.first_price
        else:
            self._noise = seat.random.normal()
            share = self._mean + self._spread * self._noise
            price = seat.min_price + self._width * share
            self._asked = np.clip(price, seat.min_price, seat.max_price)
        return self._asked

    def observe(self, outcome: Outcome) -> None:
        if self._periods == 0:
            self._learned.usual_prices[:] = outcome.prices
            self._learned.usual_profit[:] = outcome.profit
        self._credit_posted(outcome.prices[:, self.seat.firm])
        rate = self._learning_rate / math.sqrt(1 + self._periods / _SETTLING)
        step = rate * self._noise
        _update(*self._learned, outcome.prices, outcome.profit, self._width, self._discount, step)
        self._periods += 1

    def _credit_posted(self, posted: Floats) -> None:
        """Where another price was posted than its own, take the noise that would have given it."""
        seat = self.seat
        expected = self._asked
        if seat.price_step is not None:
            expected = on_grid(expected, seat.min_price, seat.max_price, seat.price_step)
        replaced = posted != expected
        if replaced.any():
            share = (posted - seat.min_price) / self._width
            noise = np.clip((share - self._mean) / self._spread, -_MOST_NOISE, _MOST_NOISE)
            self._noise = np.where(replaced, noise, self._noise)


@kernel
def _update(
    level: Floats,
    actor: Floats,
    critic: Floats,
    state: Floats,
    usual_prices: Floats,
    usual_profit: Floats,
    usual_square: Floats,
    prices: Floats,
    profit: Floats,
    width: Floats,
    discount: float,
    step: Floats,
) -> None:
    """Move the critic by one temporal-difference error, and the actor by that times ``step``."""
    following = np.empty(state.shape[1])
    for k in range(len(state)):
        surprise = profit[k] - usual_profit[k]
        error = surprise
        size = 0.1  # of the state, with a little added so that it can divide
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
