"""Deep Q-learning, after Hettich (2021). The network's arithmetic is in ``dqn_network``."""

from itertools import pairwise
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from cdl_env.agent import Agent, Observation, Outcome, Seat
from cdl_env.qlearning import q_tables
from cdl_env.support.arrays import Ints

from . import dqn_network
from .dqn_network import ONLINE, REWARD, TARGET

_Count = Annotated[int, Field(ge=1, le=10**9)]
_Share = Annotated[float, Field(ge=0, le=1)]
_BATCH_BYTES = 2**28
_MOST_TABULATED = 1000


class DQN(Agent):
    """Deep Q-learning with a network of its own in every market, which learns while it plays (Hettich 2021).

    Its state is every firm's last price. It chooses among evenly spaced prices from its cost, or its lowest price if
    that is higher, to its highest price. It makes one update for each price that it chooses.

    Args:
        prices: How many prices it chooses among.
        hidden: The units in each hidden layer.
        layers: How many hidden layers there are.
        learning_rate: Adam's rate.
        batch: How many past transitions an update learns from.
        replay: The most transitions that it remembers.
        target_every: After how many updates the target network is copied.
        discount: The weight of the next period's value. At 1 it maximises its average profit instead, and measures
            each profit against a running estimate of that average.
        average_rate: The rate at which it learns that average.
        final_exploration: Its chance of posting a random price falls geometrically from 1 to this at the horizon.
    """

    def __init__(
        self,
        prices: q_tables.GridSize = 15,
        hidden: _Count = 32,
        layers: Annotated[int, Field(ge=0, le=100)] = 2,
        learning_rate: q_tables.LearningRate = 0.001,
        batch: _Count = 32,
        replay: _Count = 200_000,
        target_every: _Count = 100,
        discount: _Share = 1.0,
        average_rate: _Share = 0.01,
        final_exploration: _Share = 0.015**2,
    ) -> None:
        if replay < batch:
            raise ValueError(
                f"replay: must hold at least one batch of {batch:,}. Raise replay, or lower batch"
            )
        self._widths, self._batch, self._replay = [hidden] * layers + [prices], batch, replay
        self._rate, self._discount, self._average_rate = learning_rate, discount, average_rate
        self._target_every, self._final_exploration = target_every, final_exploration
        # The number of firms is not known yet, so this is a duopoly's limit, with room to spare.
        self.batch_limit = max(_BATCH_BYTES // self._bytes_per_market(2, replay), 1)

    def start(self, seat: Seat) -> None:
        capacity, prices = min(self._replay, seat.periods) + 1, self._widths[-1]
        needed = seat.markets * self._bytes_per_market(seat.firms, capacity)
        needed += (
            16 * max(self._batch, _MOST_TABULATED) * sum(self._widths)
        )  # the layers' values and errors
        q_tables.check_size(
            needed // 8,
            f"hidden, layers, batch, replay: its networks and memories for {seat.markets:,} markets",
            "Lower one of those options, or use fewer markets",
        )
        self._sizes = np.array([seat.firms, *self._widths])
        bounds = dqn_network.first_bounds(self._sizes)
        self.networks = np.zeros((seat.markets, 4, len(bounds)), np.float32)
        self.networks[:, ONLINE] = bounds * (2 * seat.random.uniform(len(bounds)) - 1)
        self.average_reward = np.zeros(seat.markets)
        self._memory = np.zeros((seat.markets, capacity, seat.firms + 3), np.float32)
        # The target network changes seldom, so it is tabulated over the states in which all prices are on the grid.
        profiles = np.arange(prices**seat.firms if prices**seat.firms <= _MOST_TABULATED else 0)
        self._tabulated = (q_tables.digits(profiles, prices, seat.firms) / (prices - 1)).astype(
            np.float32
        )
        self._copy_target()
        low = np.clip(seat.cost, seat.min_price, seat.max_price)
        self._low, self._width = (
            low[:, None],
            np.where(seat.max_price > low, seat.max_price - low, 1.0)[:, None],
        )
        self._grid = q_tables.even_grid(low, seat.max_price, prices)
        self._markets, self._unit = np.arange(seat.markets), np.ones(seat.markets)
        self._choices = 0  # how many prices it has chosen
        # Where firms take turns, a transition lasts from one of its turns to the next.
        self._earned, self._weight = np.zeros(seat.markets), 1.0

    def act(self, observation: Observation) -> ArrayLike:
        seat, prices, now = self.seat, self._widths[-1], self._choices % self._memory.shape[1]
        if not observation.my_turn:
            return observation.prices[:, seat.firm]
        states, rewards = (observation.prices - self._low) / self._width, self._earned / self._unit
        dqn_network.remember(
            self._memory, now, states, rewards, seat.firm, prices, len(self._tabulated)
        )
        if self._choices >= self._batch:
            greedy = self._learn(now)
        else:
            q = dqn_network.q_values(
                self.networks, ONLINE, self._sizes, states[:, None].astype(np.float32)
            )
            greedy = q[:, 0].argmax(axis=1)
        self._choices += 1
        self._earned, self._weight = np.zeros(seat.markets), 1.0
        if observation.period == 0 and seat.first_price is not None:
            return seat.first_price
        explores, place = seat.random.uniform(2).T
        chance = self._final_exploration ** (observation.period / seat.periods)
        return self._grid[
            self._markets, np.where(explores < chance, (place * prices).astype(np.int64), greedy)
        ]

    def observe(self, outcome: Outcome) -> None:
        self._earned += self._weight * outcome.profit
        self._weight *= self._discount

    def _learn(self, now: int) -> Ints:
        """Make one update, and return the greedy actions after it."""
        update, remembered = (
            self._choices - self._batch + 1,
            min(self._choices, self._memory.shape[1] - 1),
        )
        if update == 1:
            self._choose_unit()
        ages = (self.seat.random.uniform(self._batch) * remembered).astype(np.int64)
        rates = (
            float(self._rate),
            float(self._average_rate * (self._discount == 1)),
            float(self._weight),
        )
        greedy = dqn_network.learn(
            self.networks,
            self._sizes,
            self._memory,
            self._table,
            now,
            ages,
            self.average_reward,
            update,
            rates,
        )
        if update % self._target_every == 0:
            self._copy_target()
        return greedy

    def _copy_target(self) -> None:
        self.networks[:, TARGET] = self.networks[:, ONLINE]
        states = np.tile(self._tabulated, (self.seat.markets, 1, 1))
        q = dqn_network.q_values(self.networks, TARGET, self._sizes, states)
        self._table = q, q.max(axis=2)

    def _choose_unit(self) -> None:
        """Count profit in the power of ten that brings its first batch within ±1, as the rates were chosen for that."""
        rewards = self._memory[:, : self._batch, REWARD]
        largest = np.abs(rewards).max(axis=1).astype(float)
        self._unit = 10 ** np.ceil(np.log10(np.where(largest > 0, largest, 1.0)))
        rewards /= self._unit[:, None]

    def _bytes_per_market(self, firms: int, capacity: int) -> int:
        parameters = sum(
            (inputs + 1) * outputs for inputs, outputs in pairwise([firms, *self._widths])
        )
        table = 8 * _MOST_TABULATED * self._widths[-1]
        return 32 * parameters + 4 * capacity * (firms + 3) + table + 24 * self._batch
