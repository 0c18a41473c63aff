"""Deep Q-learning, after Hettich (2021). The network's arithmetic is in ``dqn_network``."""

from itertools import pairwise, product
from typing import Annotated

import numpy as np
from cdl_agents import dqn_network
from cdl_agents.dqn_network import ONLINE, REWARD, TARGET
from numpy.typing import ArrayLike
from pydantic import Field

from cdl_env import Agent, Observation, Outcome, Seat
from cdl_env.toolkit import Floats, Ints, PriceGrid, check_size, even_grid

_Count = Annotated[int, Field(ge=1, le=10**9)]
_Share = Annotated[float, Field(ge=0, le=1)]
_BATCH_BYTES = 2**28
_MOST_TABULATED = 1000


class DQN(Agent):
    """Deep Q-learning with a network of its own in every market, which learns while it plays
    (Hettich 2021).

    Its state is every firm's last price. It chooses among evenly spaced prices from its cost, or
    its lowest price if that is higher, to its highest price. It makes one update for each price
    that it chooses.

    Args:
        prices: How many prices it chooses among.
        hidden: The units in each hidden layer.
        layers: How many hidden layers there are.
        learning_rate: Adam's rate.
        batch: How many past transitions an update learns from.
        replay: The most transitions that it remembers, at 20 bytes each in a duopoly. Hettich's
            remembers them all, so raise this for a longer run of his.
        target_every: After how many updates the target network is copied.
        discount: The weight of the next period's value. At 1 it maximises its average profit
            instead, and measures each profit against a running estimate of that average.
        average_rate: The rate at which it learns that average.
        final_exploration: Its chance of posting a random price falls geometrically from 1 to this
            at the horizon.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["dqn:hidden=8", "fixed"], markets=2, periods=20)
    """

    def __init__(
        self,
        prices: Annotated[int, Field(ge=2, le=1000)] = 15,
        hidden: _Count = 32,
        layers: Annotated[int, Field(ge=0, le=100)] = 2,
        learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.001,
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
        self._prices = prices
        self._widths = [hidden] * layers + [prices]
        self._rate = float(learning_rate)
        self._batch = batch
        self._replay = replay
        self._target_every = target_every
        self._discount = discount
        self._average_rate = float(average_rate) if discount == 1 else 0.0
        self._final_exploration = final_exploration
        # The number of firms is not known yet, so this is a duopoly's limit, with room to spare.
        self.batch_limit = max(_BATCH_BYTES // self._bytes_per_market(2, replay), 1)

    def start(self, seat: Seat) -> None:
        self._capacity = min(self._replay, seat.periods) + 1
        self._check_size(seat)
        self._start_networks(seat)
        self._memory = np.zeros((seat.markets, self._capacity, seat.firms + 3), np.float32)
        self.average_reward = np.zeros(seat.markets)

        low = np.clip(seat.cost, seat.min_price, seat.max_price)
        self._grid = PriceGrid(even_grid(low, seat.max_price, self._prices))
        self._low = low[:, None]
        self._width = np.where(seat.max_price > low, seat.max_price - low, 1.0)[:, None]
        self._unit = np.ones(seat.markets)
        self._choices = 0  # how many prices it has chosen
        self._begin_transition()

    def act(self, observation: Observation) -> ArrayLike:
        seat = self.seat
        if not observation.my_turn:
            return observation.prices[:, seat.firm]
        now = self._choices % self._capacity
        states = (observation.prices - self._low) / self._width
        rewards = self._earned / self._unit
        tabulated = len(self._tabulated)
        dqn_network.remember(self._memory, now, states, rewards, seat.firm, self._prices, tabulated)
        greedy = self._learn(now) if self._choices >= self._batch else self._greedy(states)
        self._choices += 1
        self._begin_transition()

        if observation.period == 0 and seat.first_price is not None:
            return seat.first_price
        coin, share = seat.random.uniform(2).T
        chance = self._final_exploration ** (observation.period / seat.periods)
        random = (share * self._prices).astype(np.int64)
        return self._grid.at(np.where(coin < chance, random, greedy))

    def observe(self, outcome: Outcome) -> None:
        self._earned += self._weight * outcome.profit
        self._weight *= self._discount

    def _begin_transition(self) -> None:
        """Where firms take turns, a transition lasts from one of its turns to the next."""
        self._earned = np.zeros(self.seat.markets)
        self._weight = 1.0

    def _start_networks(self, seat: Seat) -> None:
        self._sizes = np.array([seat.firms, *self._widths])
        bounds = dqn_network.first_bounds(self._sizes)
        self.networks = np.zeros((seat.markets, 4, len(bounds)), np.float32)
        self.networks[:, ONLINE] = bounds * (2 * seat.random.uniform(len(bounds)) - 1)
        # The target network changes seldom, so it is tabulated over the states in which all prices
        # are on the grid, if those are few.
        self._tabulated = np.empty((0, seat.firms), np.float32)
        if self._prices**seat.firms <= _MOST_TABULATED:
            shares = np.arange(self._prices) / (self._prices - 1)
            self._tabulated = np.array(list(product(shares, repeat=seat.firms)), np.float32)
        self._copy_target()

    def _greedy(self, states: Floats) -> Ints:
        one_case = states[:, None].astype(np.float32)
        q = dqn_network.q_values(self.networks, ONLINE, self._sizes, one_case)
        return q[:, 0].argmax(axis=1)

    def _learn(self, now: int) -> Ints:
        """Make one update, and return the greedy actions after it."""
        update = self._choices - self._batch + 1
        if update == 1:
            self._choose_unit()
        remembered = min(self._choices, self._capacity - 1)
        ages = (self.seat.random.uniform(self._batch) * remembered).astype(np.int64)
        rates = self._rate, self._average_rate, float(self._weight)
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
        """Count profit in the power of ten that brings its first batch within ±1.

        The rates were chosen for rewards of that size.
        """
        rewards = self._memory[:, : self._batch, REWARD]
        largest = np.abs(rewards).max(axis=1).astype(float)
        self._unit = 10 ** np.ceil(np.log10(np.where(largest > 0, largest, 1.0)))
        rewards /= self._unit[:, None]

    def _check_size(self, seat: Seat) -> None:
        values_and_errors = 16 * max(self._batch, _MOST_TABULATED) * sum(self._widths)
        needed = seat.markets * self._bytes_per_market(seat.firms, self._capacity)
        check_size(
            (needed + values_and_errors) // 8,
            f"hidden, layers, batch, replay: its networks and memories for {seat.markets:,} "
            "markets",
            "Lower one of those options, or use fewer markets",
        )

    def _bytes_per_market(self, firms: int, capacity: int) -> int:
        layers = pairwise([firms, *self._widths])
        parameters = sum((inputs + 1) * outputs for inputs, outputs in layers)
        memory = 4 * capacity * (firms + 3)
        table = 8 * _MOST_TABULATED * self._prices
        return 32 * parameters + memory + table + 24 * self._batch
