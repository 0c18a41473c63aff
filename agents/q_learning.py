"""Tabular Q-learning, from Calvano, Calzolari, Denicolò and Pastorello (2020). The rule is in ``qlearning/q_rule``."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from cdl_env.agent import Agent, Observation, Outcome, Seat
from cdl_env.qlearning import q_rule, q_tables
from cdl_env.support.arrays import Floats, Ints

from .repricers import cheapest

_SAMPLING_SHARE = 0.05
_DECAYS_PER_HORIZON = 20.0
_PERIODS_PER_VALUE = 100
_BATCH_BYTES = 2**27


class QLearning(Agent):
    """Q-learning on a price grid, with the latest prices as its state (Calvano et al. 2020).

    By default it knows nothing of demand, and fits its exploration and its state to the horizon. The preset
    calvano has the paper's settings. A scenario's first price replaces the nearest grid price, and is posted first.
    Where firms take turns, it updates from one of its turns to the next (Klein 2021), as in the preset klein.

    Args:
        prices: How many prices the grid has.
        memory: How many past periods make a state.
        learning_rate: The weight of a new observation.
        discount: The weight of the next period's value.
        exploration_decay: It posts a random price with probability exp(−exploration_decay × period). The
            default is 20 / horizon.
        state: What it remembers of a period: every firm's price ("all_prices"), or only the lowest among its
            rivals ("lowest_rival"). "auto" takes all prices if the horizon has 100 periods for each Q value.
        grid: "range" runs from its cost, or its lowest price if that is higher, to its highest price. "calvano"
            runs from Nash to monopoly and 10% of that gap beyond each, which makes it clairvoyant.
        initial_q: "sampled" tries every price in random order for 5% of the horizon, then starts Q at each one's
            discounted mean profit. "calvano" starts at the true discounted profit against uniformly random
            rivals, which makes it clairvoyant. "zero" starts at 0.
    """

    def __init__(
        self,
        prices: q_tables.GridSize = 15,
        memory: q_tables.Memory = 1,
        learning_rate: q_tables.LearningRate = 0.15,
        discount: q_tables.Discount = 0.95,
        exploration_decay: q_tables.Decay | None = None,
        state: Literal["auto", "all_prices", "lowest_rival"] = "auto",
        grid: Literal["range", "calvano"] = "range",
        initial_q: Literal["sampled", "calvano", "zero"] = "sampled",
    ) -> None:
        self._prices, self._memory, self._rate, self._discount = (
            prices,
            memory,
            learning_rate,
            discount,
        )
        self._decay, self._state_kind, self._grid_kind, self._initial_q = (
            exploration_decay,
            state,
            grid,
            initial_q,
        )
        self.clairvoyant = "calvano" in (grid, initial_q)
        # The number of firms is not known yet, so this is a duopoly's limit, with room to spare.
        states = prices ** ((2 if state == "all_prices" else 1) * memory)
        self.batch_limit = max(_BATCH_BYTES // (8 * states * (prices + 2)), 1)

    def start(self, seat: Seat) -> None:
        prices = self._prices
        learnable = prices ** (seat.firms * self._memory + 1) * _PERIODS_PER_VALUE <= seat.periods
        wanted = learnable if self._state_kind == "auto" else self._state_kind == "all_prices"
        self._sees_all = wanted or seat.firms == 1
        self._states = prices ** ((seat.firms if self._sees_all else 1) * self._memory)
        q_tables.check_size(
            seat.markets * self._states * (prices + 2),
            f"memory: its Q tables for {seat.markets:,} markets",
            'Use less memory, fewer prices or fewer markets, or state = "lowest_rival"',
        )
        grids = self._grids(seat)
        self._grid, self._rows = grids[:, seat.firm].copy(), np.arange(seat.markets)
        self._first = (
            None
            if seat.first_price is None
            else q_tables.pass_through(self._grid, seat.first_price)
        )
        self._rivals, self._starts = np.flatnonzero(seat.rivals), self._rows * prices
        self._seen_grids = grids if self._sees_all else grids[:, [seat.firm]]
        self._spacing = q_tables.spacing(self._seen_grids)
        self._retention = math.exp(
            -(_DECAYS_PER_HORIZON / seat.periods if self._decay is None else self._decay)
        )
        self._period, self._exploration = 0, 1.0
        # Of the turn that it has not yet learned from: the state, its price, the profit since, and the next weight.
        self._turn_state: Ints | None = None
        self._posted, self._earned, self._weight = (
            np.zeros(seat.markets, np.int64),
            np.zeros(seat.markets),
            1.0,
        )
        if self._initial_q == "sampled":
            self._passes = max(int(_SAMPLING_SHARE * seat.periods / prices), 1)
            self._sampled, self._tries = np.zeros((2, seat.markets, prices))
        else:
            self._passes = 0
            profits = (
                self._true_profits(grids)
                if self._initial_q == "calvano"
                else np.zeros_like(self._grid)
            )
            self.tables = q_tables.first_tables(profits, self._discount, self._states)

    def act(self, observation: Observation) -> ArrayLike:
        period, random = self._period, self.seat.random
        if period == 0:
            self._state = q_tables.opening_states(
                self._seen(observation.prices), self._seen_grids, self._memory
            )
        sampling = period < self._passes * self._prices
        if observation.my_turn and not sampling:
            if self._turn_state is not None:
                q_rule.learn_in_markets(
                    self.tables,
                    self._turn_state,
                    self._posted,
                    self._earned,
                    self._state,
                    self._rate,
                    self._weight,
                )
            self._turn_state, self._weight = self._state, 1.0
        if sampling:
            # One draw a period, so the rule's draws, numbered by period, go on where these end.
            if period % self._prices == 0:
                self._order = q_tables.shuffled(
                    random.uniform(self._prices), None if period else self._first
                )
            self._chosen = self._order[:, period % self._prices]
        elif period == 0 and self._first is not None:
            self._chosen = self._first
        else:
            self._chosen = q_rule.choose_in_markets(
                self.tables.greedy,
                self._state,
                random.keys,
                period,
                self._exploration,
                self._prices,
            )
        return self._grid.take(self._starts + self._chosen)

    def observe(self, outcome: Outcome) -> None:
        # A rule or a test may have posted another price than the one chosen, and the profit is that price's.
        self._posted = q_rule.posted_places(
            self._grid, self._chosen, outcome.prices, self.seat.firm
        )
        sampling_left = self._passes * self._prices - self._period
        if sampling_left > 0:
            self._sampled[self._rows, self._posted] += outcome.profit / self._passes
            self._tries[self._rows, self._posted] += 1
            if sampling_left == 1:
                means = self._sampled * (self._passes / np.maximum(self._tries, 1))
                self.tables = q_tables.first_tables(means, self._discount, self._states)
        # The weight is 1 only in the first period of a turn, because the discount is below 1.
        self._earned = (
            outcome.profit if self._weight == 1 else self._earned + self._weight * outcome.profit
        )
        self._weight *= self._discount
        seen = self._seen(outcome.prices)
        self._state = q_rule.remember(self._state, seen, *self._spacing, self._prices, self._states)
        self._period, self._exploration = (
            self._period + 1,
            q_rule.fade(self._exploration, self._retention),
        )

    def _grids(self, seat: Seat) -> Floats:
        """The grid that it takes each firm to use, ``[markets, firms, prices]``."""
        if self._grid_kind == "calvano":
            assert seat.truth is not None
            return q_tables.calvano_grids(seat.truth, self._prices)
        own = q_tables.even_grid(
            np.clip(seat.cost, seat.min_price, seat.max_price), seat.max_price, self._prices
        )
        return np.broadcast_to(own[:, None], (seat.markets, seat.firms, self._prices))

    def _true_profits(self, grids: Floats) -> Floats:
        seat = self.seat
        assert seat.truth is not None
        q_tables.check_size(
            self._prices**seat.firms * seat.firms,
            f"initial_q: the profits at every combination of {seat.firms} firms' prices",
            'Use fewer prices, or initial_q = "sampled"',
        )
        tables = (q_tables.profit_table(seat.truth, row, grids[row]) for row in range(seat.markets))
        return np.array(
            [q_tables.mean_profits(profits, seat.firm, self._prices) for profits in tables]
        )

    def _seen(self, posted: Floats) -> Floats:
        if self._sees_all:
            return posted
        return cheapest(posted, self._rivals)[:, None]
