"""Q-learners left together in one market until their policies settle."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ...errors import InputError
from ...market import Market
from ...market.checks import refuse_unprofitable
from ...qlearning import q_rule, q_tables
from ...scenario import Scenario
from ...scenario.schema import MAX_PERIODS
from ...scenario.values import Section, whole
from ...simulation.engine import Engine
from ...support.arrays import Floats, Ints
from ...support.grid import steps_in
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
        state: The last state, as ``Policies`` or ``AlternatingPolicies`` number them.
        periods: How many were played until ``patience`` quiet ones in a row ended the learning, or else in all.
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


def _grids(market: Market, prices: int) -> Floats:
    """The market's own prices if it has a step, and otherwise the paper's, ``[markets, firms, prices]``."""
    if market.price_step is None:
        return q_tables.calvano_grids(market, prices)
    return np.stack([market.on_grid(market.min_price, steps) for steps in range(grid_size(market))], axis=2)


def learn(scenario: Scenario, ids: Ints, learning: Learning) -> Iterator[Learned]:
    """Play each market in turn for at most the scenario's horizon, on the path that ``q_learning`` agents take.

    Firms that take turns start from Q = 0 and play the whole horizon, as in Klein (2021).
    """
    firms, alternate = len(scenario.firms), takes_turns(scenario)
    engine = Engine(scenario, ids, ["none"] * firms)
    market = engine.market
    refuse_unprofitable(market, ids)
    anchors = market.nash_prices, market.monopoly_prices
    benchmarks = *anchors, *map(market.profit, anchors)
    keys = np.stack([engine.seat(firm).random.keys for firm in range(firms)], axis=1)
    grids = _grids(market, learning.prices)
    first_mover = int(np.argmin(scenario.market.reprice_offset or 0)) if alternate else 0
    openings = q_tables.opening_states(engine.prices, grids, learning.memory)
    rule = learning.learning_rate, learning.discount, math.exp(-learning.exploration_decay)
    for row in range(len(ids)):
        profits = q_tables.profit_table(market, row, grids[row])
        if alternate:
            tables = q_tables.first_tables(np.zeros((firms, learning.prices)), learning.discount, learning.prices)
        else:
            means = np.array([q_tables.mean_profits(profits, firm, learning.prices) for firm in range(firms)])
            tables = q_tables.first_tables(means, learning.discount, learning.states(firms))
        play, setting = (q_rule.alternating_play, first_mover) if alternate else (q_rule.self_play, learning.patience)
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
        alone, its_benchmarks = market.take(np.array([row])), (values[row] for values in benchmarks)
        yield Learned(alone, grids[row], profits, tables, state, period, converged, *its_benchmarks)
        del tables, profits  # so that two markets' tables are never held at once
