"""Q-learners left together in one market until their policies settle."""

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from ...errors import InputError
from ...market import Market
from ...market.checks import refuse_unprofitable
from ...qlearning import q_rule, q_tables
from ...scenario import Scenario
from ...scenario.schema import MAX_PERIODS
from ...scenario.values import Section, whole
from ...simulation.engine import Engine
from ...support.arrays import Ints
from ...support.grid import steps_in
from ...support.progress import report_progress
from .policies import AlternatingPolicies, Policies

# Python sees Ctrl-C only between calls of the compiled loop.
_PERIODS_PER_CALL = 200_000


class Learning(Section):
    """The options that all firms share, and the ``patience`` after which a market stops. The defaults are Calvano's."""

    prices: q_tables.GridSize = 15
    memory: q_tables.Memory = 1
    learning_rate: q_tables.LearningRate = 0.15
    discount: q_tables.Discount = 0.95
    exploration_decay: q_tables.Decay = 4e-6
    patience: Annotated[int, whole(1, MAX_PERIODS)] = 100_000

    def states(self, firms: int) -> int:
        """How many states a Q table has."""
        return self.prices ** (firms * self.memory)

    def check_size(self, firms: int) -> None:
        """Refuse a market whose tables would not fit."""
        states = self.states(firms)
        scoring = states * (3 * firms + 3)
        q_tables.check_size(
            firms * (states * (self.prices + 2) + self.prices**firms) + scoring,
            f"firms, prices, memory: the Q and profit tables of {firms:,} firms with {self.prices:,} prices and "
            f"memory {self.memory}",
            "Use fewer firms, fewer prices or less memory",
        )

    def seconds_per_market(self, scenario: Scenario) -> float:
        """A rough guess: exploration must fade, and then a large table takes its time to settle."""
        firms = len(scenario.firms)
        values = self.states(firms) * self.prices
        periods = 7 / max(self.exploration_decay, 1e-12) + 10 * values + self.patience
        return 1e-3 + firms * (
            1.5e-8 * min(periods, scenario.periods) + 1e-8 * values + 1e-7 * self.prices**firms
        )


class Learned(NamedTuple):
    """The market in one ``row`` of a ``batch``, when learning stopped.

    Attributes:
        state: The last state, as the ``policies`` number them.
        periods: How many were played until the market had converged, or else in all.
    """

    batch: Market
    row: int
    tables: q_rule.Tables
    policies: Policies
    state: int
    periods: int
    converged: bool


def takes_turns(scenario: Scenario) -> bool:
    """Whether some firm cannot change its price in every period."""
    return bool(np.max(scenario.market.reprice_every or 1) > 1)


def grid_size(market: Market) -> int:
    """How many prices the market's price step allows."""
    assert market.price_step is not None
    steps = steps_in(market.min_price, market.max_price, market.price_step)
    if np.ptp(steps) > 0:
        raise InputError(
            "market.price_step: these Q-learners need as many prices for every firm and in every market. Give all "
            "the same range and step, or use --agents q_learning"
        )
    return int(steps.flat[0]) + 1


def learn(scenario: Scenario, ids: Ints, learning: Learning) -> Iterator[Learned]:
    """Play each market in turn for at most the scenario's horizon, on the path that ``q_learning`` agents take.

    Firms that take turns start from Q = 0 and play the whole horizon, as in Klein (2021).
    """
    firms, alternate = len(scenario.firms), takes_turns(scenario)
    engine = Engine(scenario, ids, ["none"] * firms)
    market = engine.market
    refuse_unprofitable(market, ids)
    keys = np.stack([engine.seat(firm).random.keys for firm in range(firms)], axis=1)
    if market.price_step is None:
        grids = q_tables.calvano_grids(market, learning.prices)
    else:
        grids = np.stack(
            [market.on_grid(market.min_price, steps) for steps in range(grid_size(market))], axis=2
        )
    first_mover = int(np.argmin(scenario.market.reprice_offset or 0)) if alternate else 0
    openings = q_tables.opening_states(engine.prices, grids, learning.memory)
    rule = learning.learning_rate, learning.discount, math.exp(-learning.exploration_decay)
    for row in range(len(ids)):
        profits = q_tables.profit_table(market, row, grids[row])
        if alternate:
            tables = q_tables.first_tables(
                np.zeros((firms, learning.prices)), learning.discount, learning.prices
            )
        else:
            means = np.array(
                [q_tables.mean_profits(profits, firm, learning.prices) for firm in range(firms)]
            )
            tables = q_tables.first_tables(means, learning.discount, learning.states(firms))
        play, setting = (
            (q_rule.alternating_play, first_mover)
            if alternate
            else (q_rule.self_play, learning.patience)
        )
        position = period, quiet, state, _ = 0, 0, int(openings[row]), 1.0
        while period < scenario.periods and (alternate or quiet < learning.patience):
            until = min(period + _PERIODS_PER_CALL, scenario.periods)
            position = play(tables, profits, tuple(keys[row]), rule, position, until, setting)
            period, quiet, state, _ = position
            report_progress((row + period / scenario.periods) / len(ids))
        converged = quiet >= learning.patience
        if alternate:
            state = (first_mover + period) % 2 * len(profits) + state % len(profits)
            period -= max(quiet - learning.patience, 0)
        policies = (AlternatingPolicies.of if alternate else Policies)(
            tables.greedy, grids[row], profits
        )
        yield Learned(market, row, tables, policies, state, period, converged)
        del tables, policies, profits  # so that two markets' tables are never held at once
