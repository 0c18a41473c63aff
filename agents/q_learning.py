"""Tabular Q-learning, from Calvano, Calzolari, Denicolò and Pastorello (2020)."""

import math
from typing import Annotated, Literal

import numpy as np
from cdl_agents.repricers import cheapest
from numpy.typing import ArrayLike
from pydantic import Field

from cdl_env import Agent, Observation, Outcome, Seat
from cdl_env.toolkit import (
    Floats,
    Ints,
    PriceGrid,
    PriceMemory,
    QTables,
    calvano_grids,
    check_size,
    even_grid,
    profits_against_random,
)

_SAMPLING_SHARE = 0.05
_DECAYS_PER_HORIZON = 20.0
_PERIODS_PER_VALUE = 100
_BATCH_BYTES = 2**27


class QLearning(Agent):
    """Q-learning on a price grid, with the latest prices as its state (Calvano et al. 2020).

    By default it knows nothing of demand, and fits its exploration and its state to the horizon.
    The preset calvano has the paper's settings. A scenario's first price replaces the nearest grid
    price, and is posted first. Where firms take turns, it updates from one of its turns to the next
    (Klein 2021), as in the preset klein.

    Args:
        prices: How many prices the grid has.
        memory: How many past periods make a state.
        learning_rate: The weight of a new observation.
        discount: The weight of the next period's value.
        exploration_decay: It posts a random price with probability exp(−exploration_decay ×
            period). The default is 20 / horizon.
        state: What it remembers of a period: every firm's price ("all_prices"), or only the lowest
            among its rivals ("lowest_rival"). "auto" takes all prices if the horizon has 100
            periods for each Q value.
        grid: "range" runs from its cost, or its lowest price if that is higher, to its highest
            price. "calvano" runs from Nash to monopoly and 10% of that gap beyond each, which makes
            it clairvoyant.
        initial_q: "sampled" tries every price in random order for 5% of the horizon, then starts Q
            at each one's discounted mean profit. "calvano" starts at the true discounted profit
            against uniformly random rivals, which makes it clairvoyant. "zero" starts at 0.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["q_learning:memory=2", "fixed"], periods=50)
    """

    def __init__(
        self,
        prices: Annotated[int, Field(ge=2, le=1000)] = 15,
        memory: Annotated[int, Field(ge=0, le=100)] = 1,
        learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.15,
        discount: Annotated[float, Field(ge=0, lt=1)] = 0.95,
        exploration_decay: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None,
        state: Literal["auto", "all_prices", "lowest_rival"] = "auto",
        grid: Literal["range", "calvano"] = "range",
        initial_q: Literal["sampled", "calvano", "zero"] = "sampled",
    ) -> None:
        self._prices = prices
        self._remembered_periods = memory
        self._rate = learning_rate
        self._discount = discount
        self._decay = exploration_decay
        self._state_kind = state
        self._grid_kind = grid
        self._initial_q = initial_q
        self.clairvoyant = "calvano" in (grid, initial_q)
        # The number of firms is not known yet, so this is a duopoly's limit, with room to spare.
        prices_seen = 2 if state == "all_prices" else 1
        self.batch_limit = max(_BATCH_BYTES // (8 * self._table_size(prices_seen)), 1)

    def start(self, seat: Seat) -> None:
        self._sees_all = self._wants_all_prices(seat)
        check_size(
            seat.markets * self._table_size(seat.firms if self._sees_all else 1),
            f"memory: its Q tables for {seat.markets:,} markets",
            'Use less memory, fewer prices or fewer markets, or state = "lowest_rival"',
        )
        grids = self._grids(seat)
        self._grid = PriceGrid(grids[:, seat.firm], seat.first_price)
        seen_grids = grids if self._sees_all else grids[:, [seat.firm]]
        self._memory = PriceMemory(seen_grids, self._remembered_periods)
        self._rivals = np.flatnonzero(seat.rivals)
        self._start_values(grids)

        decay = _DECAYS_PER_HORIZON / seat.periods if self._decay is None else self._decay
        self._retention = math.exp(-decay)
        self._exploration = 1.0
        self._period = 0
        # The turn that it has not yet learned from: its state and price, the profit since, and the
        # weight of the next period's profit.
        self._turn_state: Ints | None = None
        self._posted = np.zeros(seat.markets, np.int64)
        self._earned = np.zeros(seat.markets)
        self._weight = 1.0

    def act(self, observation: Observation) -> ArrayLike:
        if self._period == 0:
            self._state = self._memory.opening(self._seen(observation.prices))
        if self._period < self._passes * self._prices:
            self._chosen = self._next_sample()
            return self._grid.at(self._chosen)
        if observation.my_turn:
            self._close_turn()
        if self._period == 0 and self._grid.first is not None:
            self._chosen = self._grid.first
        else:
            random = self.seat.random
            self._chosen = self.tables.choose(self._state, random, self._period, self._exploration)
        return self._grid.at(self._chosen)

    def observe(self, outcome: Outcome) -> None:
        self._posted = self._grid.nearest(outcome.prices[:, self.seat.firm], self._chosen)
        if self._period < self._passes * self._prices:
            self._count_sample(outcome.profit)
        if self._weight == 1:  # this is the first period of a turn, as the discount is below 1
            self._earned = outcome.profit
        else:
            self._earned = self._earned + self._weight * outcome.profit
        self._weight *= self._discount
        self._state = self._memory.after(self._state, self._seen(outcome.prices))
        self._exploration *= self._retention
        self._period += 1

    def _close_turn(self) -> None:
        """Learn from its last turn, and begin the next."""
        if self._turn_state is not None:
            self.tables.learn(
                self._turn_state,
                self._posted,
                self._earned,
                after=self._state,
                rate=self._rate,
                discount=self._weight,
            )
        self._turn_state = self._state
        self._weight = 1.0

    def _start_values(self, grids: Floats) -> None:
        """Set the first Q values, or prepare to sample them in some passes over the grid."""
        seat = self.seat
        self._passes = 0
        profits = np.zeros((seat.markets, self._prices))
        if self._initial_q == "sampled":
            self._passes = max(int(_SAMPLING_SHARE * seat.periods / self._prices), 1)
            self._sampled = np.zeros_like(profits)
            self._tries = np.zeros_like(profits)
        elif self._initial_q == "calvano":
            assert seat.truth is not None
            check_size(
                self._prices**seat.firms * seat.firms,
                f"initial_q: the profits at every combination of {seat.firms} firms' prices",
                'Use fewer prices, or initial_q = "sampled"',
            )
            profits = profits_against_random(seat.truth, grids, seat.firm)
        if not self._passes:
            self.tables = QTables.of(profits, self._discount, self._memory.states)

    def _next_sample(self) -> Ints:
        """The next place in a pass over the grid."""
        place = self._period % self._prices
        if place == 0:
            # That is one draw a period, so the draws of `choose` go on where these end.
            draws = self.seat.random.uniform(self._prices)
            opening = self._period == 0
            self._order = self._grid.opening_order(draws) if opening else draws.argsort(axis=1)
        return self._order[:, place]

    def _count_sample(self, profit: Floats) -> None:
        """Add a period to the sample. After the last, start Q at each price's mean profit."""
        markets = np.arange(self.seat.markets)
        self._sampled[markets, self._posted] += profit / self._passes
        self._tries[markets, self._posted] += 1
        if self._period + 1 == self._passes * self._prices:
            means = self._sampled * (self._passes / np.maximum(self._tries, 1))
            self.tables = QTables.of(means, self._discount, self._memory.states)

    def _table_size(self, prices_seen: int) -> int:
        """How many numbers one market's ``QTables`` hold."""
        states: int = self._prices ** (prices_seen * self._remembered_periods)
        return states * (self._prices + 2)

    def _wants_all_prices(self, seat: Seat) -> bool:
        if seat.firms == 1:
            return True
        if self._state_kind != "auto":
            return self._state_kind == "all_prices"
        values = self._prices ** (seat.firms * self._remembered_periods + 1)
        return values * _PERIODS_PER_VALUE <= seat.periods

    def _grids(self, seat: Seat) -> Floats:
        """The grid that it takes each firm to use, ``[markets, firms, prices]``."""
        if self._grid_kind == "calvano":
            assert seat.truth is not None
            return calvano_grids(seat.truth, self._prices)
        lowest = np.clip(seat.cost, seat.min_price, seat.max_price)
        own = even_grid(lowest, seat.max_price, self._prices)
        return np.broadcast_to(own[:, None], (seat.markets, seat.firms, self._prices))

    def _seen(self, posted: Floats) -> Floats:
        """The prices that make its state, ``[markets, seen]``."""
        return posted if self._sees_all else cheapest(posted, self._rivals)[:, None]
