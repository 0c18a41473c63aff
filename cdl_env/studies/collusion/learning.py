"""Q-learners left together in one market until their policies settle."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ...market import Market
from ...market.checks import refuse_unprofitable
from ...qlearning import q_rule, q_tables
from ...scenario import Scenario
from ...scenario.schema import MAX_PERIODS
from ...scenario.values import Section, whole
from ...simulation.engine import Engine
from ...support.arrays import Floats, Ints
from ...support.progress import report_progress

# Python sees Ctrl-C only between calls of the compiled loop.
_PERIODS_PER_CALL = 200_000


class Learning(Section):
    """The ``q_learning`` options that all firms share, and the ``patience`` after which a market stops."""

    prices: q_tables.GridSize
    memory: q_tables.Memory
    learning_rate: q_tables.LearningRate
    discount: q_tables.Discount
    exploration_decay: q_tables.Decay
    patience: Annotated[int, whole(1, MAX_PERIODS)]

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


@dataclass(frozen=True)
class Learned:
    """One market when learning stopped.

    Attributes:
        market: A batch of one.
        grids: ``[firms, prices]``.
        profits: ``[profiles, firms]``.
        tables: One for each firm.
        periods: How many were played, the quiet ones at the end included.
        nash_prices, monopoly_prices, nash_profit, monopoly_profit: ``[firms]``.
    """

    market: Market
    grids: Floats
    profits: Floats
    tables: q_rule.Tables
    state: int
    periods: int
    converged: bool
    nash_prices: Floats
    monopoly_prices: Floats
    nash_profit: Floats
    monopoly_profit: Floats


def learn(scenario: Scenario, ids: Ints, learning: Learning) -> Iterator[Learned]:
    """Play each market in turn for at most the scenario's horizon, on the path that ``q_learning`` agents take."""
    firms = len(scenario.firms)
    engine = Engine(scenario, ids, ["none"] * firms)
    market = engine.market
    refuse_unprofitable(market, ids)
    anchors = market.nash_prices, market.monopoly_prices
    benchmarks = *anchors, *map(market.profit, anchors)
    keys = np.stack([engine.seat(firm).random.keys for firm in range(firms)], axis=1)
    grids = q_tables.calvano_grids(market, learning.prices)
    openings = q_tables.opening_states(engine.prices, grids, learning.memory)
    rule = learning.learning_rate, learning.discount, math.exp(-learning.exploration_decay)
    for row in range(len(ids)):
        profits = q_tables.profit_table(market, row, grids[row])
        means = np.array([q_tables.mean_profits(profits, firm, learning.prices) for firm in range(firms)])
        tables = q_tables.first_tables(means, learning.discount, learning.states(firms))
        position = period, quiet, state, _ = 0, 0, int(openings[row]), 1.0
        while period < scenario.periods and quiet < learning.patience:
            until = min(period + _PERIODS_PER_CALL, scenario.periods)
            position = q_rule.self_play(tables, profits, tuple(keys[row]), rule, position, until, learning.patience)
            period, quiet, state, _ = position
            report_progress((row + period / scenario.periods) / len(ids))
        converged = quiet >= learning.patience
        alone, its_benchmarks = market.take(np.array([row])), (values[row] for values in benchmarks)
        yield Learned(alone, grids[row], profits, tables, state, period, converged, *its_benchmarks)
        del tables, profits  # so that two markets' tables are never held at once
