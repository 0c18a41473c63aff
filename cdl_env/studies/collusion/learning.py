"""Q-learners left together in one market until their policies settle."""

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from ...errors import InputError
from ...market import Market
from ...market.checks import refuse_unprofitable
from ...qlearning import self_play
from ...qlearning.grids import calvano_grids, check_size, mean_profits, profit_table
from ...qlearning.q_rule import QTables
from ...qlearning.self_play import Position, Rates
from ...qlearning.states import PriceMemory
from ...scenario import Scenario
from ...scenario.schema import MAX_PERIODS
from ...scenario.values import Section, whole
from ...simulation.engine import Engine
from ...support.arrays import Floats, Ints
from ...support.grid import steps_in
from ...support.progress import report_progress
from .policies import AlternatingPolicies, Policies

# Python sees Ctrl-C only between calls of the compiled loop.
_PERIODS_PER_CALL = 200_000


class Learning(Section):
    """The options that all firms share, and the ``patience`` after which a market stops.

    The defaults are Calvano's.
    """

    prices: Annotated[int, Field(ge=2, le=1000)] = 15
    memory: Annotated[int, Field(ge=0, le=100)] = 1
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.15
    discount: Annotated[float, Field(ge=0, lt=1)] = 0.95
    exploration_decay: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 4e-6
    patience: Annotated[int, whole(1, MAX_PERIODS)] = 100_000

    @property
    def rates(self) -> Rates:
        """What the compiled loops take."""
        return Rates(self.learning_rate, self.discount, math.exp(-self.exploration_decay))

    def states(self, firms: int) -> int:
        """How many states a Q table has."""
        return self.prices ** (firms * self.memory)

    def check_size(self, firms: int) -> None:
        """Refuse a market whose tables would not fit."""
        states = self.states(firms)
        q_tables = firms * states * (self.prices + 2)
        profits = firms * self.prices**firms
        scoring = states * (3 * firms + 3)
        check_size(
            q_tables + profits + scoring,
            f"firms, prices, memory: the Q and profit tables of {firms:,} firms with "
            f"{self.prices:,} prices and memory {self.memory}",
            "Use fewer firms, fewer prices or less memory",
        )

    def seconds_per_market(self, scenario: Scenario) -> float:
        """A rough guess: exploration must fade, and then a large table takes its time to settle."""
        firms = len(scenario.firms)
        values = self.states(firms) * self.prices
        periods = 7 / max(self.exploration_decay, 1e-12) + 10 * values + self.patience
        playing = 1.5e-8 * min(periods, scenario.periods)
        return 1e-3 + firms * (playing + 1e-8 * values + 1e-7 * self.prices**firms)


class Learned(NamedTuple):
    """The market in one ``row`` of a ``batch``, when learning stopped.

    Attributes:
        state: The last state, as the ``policies`` number them.
        periods: How many were played until the market had converged, or else in all.
    """

    batch: Market
    row: int
    tables: QTables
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
            "market.price_step: these Q-learners need as many prices for every firm and in every "
            "market. Give all the same range and step, or use --agents q_learning"
        )
    return int(steps.flat[0]) + 1


def learn(scenario: Scenario, ids: Ints, learning: Learning) -> Iterator[Learned]:
    """Play each market in turn, on the path that ``q_learning`` agents would take."""
    batch = _Batch(scenario, ids, learning)
    play = batch.play_in_turn if takes_turns(scenario) else batch.play_together
    return map(play, range(len(ids)))


class _Batch:
    """Some markets, with the grids, random streams and first prices of their firms."""

    def __init__(self, scenario: Scenario, ids: Ints, learning: Learning) -> None:
        self._scenario = scenario
        self._learning = learning
        self._firms = range(len(scenario.firms))
        engine = Engine(scenario, ids, ["none"] * len(self._firms))
        self._market = engine.market
        refuse_unprofitable(self._market, ids)
        self._keys = np.stack([engine.seat(firm).random.keys for firm in self._firms], axis=1)
        self._grids = _grids(self._market, learning.prices)
        self._openings = PriceMemory(self._grids, learning.memory).opening(engine.prices)

    def play_together(self, row: int) -> Learned:
        """Calvano's experiment: start from the profits against random rivals, and stop if quiet."""
        learning = self._learning
        profits = profit_table(self._market, row, self._grids[row])
        means = np.array([mean_profits(profits, firm, learning.prices) for firm in self._firms])
        tables = QTables.of(means, learning.discount, learning.states(len(self._firms)))
        game = tables, profits, tuple(self._keys[row]), learning.rates
        position = self._opening(row)
        while position.period < self._scenario.periods and position.quiet < learning.patience:
            until = self._next_stop(row, position)
            position = self_play.simultaneous_play(*game, position, until, learning.patience)
        return Learned(
            batch=self._market,
            row=row,
            tables=tables,
            policies=Policies(tables.greedy, self._grids[row], profits),
            state=position.state,
            periods=position.period,
            converged=position.quiet >= learning.patience,
        )

    def play_in_turn(self, row: int) -> Learned:
        """Klein's experiment: start from Q = 0, and play the whole horizon."""
        learning = self._learning
        first_mover = int(np.argmin(self._scenario.market.reprice_offset or 0))
        profits = profit_table(self._market, row, self._grids[row])
        tables = QTables.of(np.zeros((2, learning.prices)), learning.discount, learning.prices)
        game = tables, profits, tuple(self._keys[row]), learning.rates
        position = self._opening(row)
        while position.period < self._scenario.periods:
            until = self._next_stop(row, position)
            position = self_play.alternating_play(*game, position, until, first_mover)
        next_mover = (first_mover + position.period) % 2
        last_profile = position.state % len(profits)
        return Learned(
            batch=self._market,
            row=row,
            tables=tables,
            policies=AlternatingPolicies.of(tables.greedy, self._grids[row], profits),
            state=next_mover * len(profits) + last_profile,
            periods=position.period - max(position.quiet - learning.patience, 0),
            converged=position.quiet >= learning.patience,
        )

    def _opening(self, row: int) -> Position:
        return Position(period=0, quiet=0, state=int(self._openings[row]), exploration=1.0)

    def _next_stop(self, row: int, position: Position) -> int:
        """Report progress, and say at which period the compiled loop should return."""
        horizon = self._scenario.periods
        report_progress((row + position.period / horizon) / len(self._grids))
        return min(position.period + _PERIODS_PER_CALL, horizon)


def _grids(market: Market, prices: int) -> Floats:
    """The market's own grid if it has a price step, or Calvano's: ``[markets, firms, prices]``."""
    if market.price_step is None:
        return calvano_grids(market, prices)
    each_step = [market.on_grid(market.min_price, steps) for steps in range(grid_size(market))]
    return np.stack(each_step, axis=2)
