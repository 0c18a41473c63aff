"""Where policies learn: one scenario, or all of a suite's settings side by side."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import Space

from ...agent import Agent
from ...envs.batched import BatchedEnv
from ...envs.observation import Vectors
from ...plugins.agents import build_agents
from ...policies.portable import PortableSetup
from ...policies.seated import Setup
from ...scenario import Scenario
from ...scenario.schema import MAX_MARKETS
from ...scenario.values import Samples
from ...simulation.play import Simulation, simulate
from ...support.arrays import Floats
from .plan import Plan, SuitePlan, training_seed

_PROBE_PERIODS = 8
_CURVE_MARKETS = 64


class Ground(ABC):
    """Episodes of equal length. Arrays are ``[markets, seats, ...]``.

    Rewards are profits, less their mean and over their spread at random prices. Episodes never terminate, so this
    changes no best policy; it keeps values near 0 for any units and any discount.
    """

    @abstractmethod
    def spaces(self, seat: int) -> tuple[Space[Any], Space[Any]]:
        """A seat's observation and action spaces."""

    @abstractmethod
    def setup(self, steps: int) -> Setup | PortableSetup:
        """What seats a policy that learned here from so many transitions. Its pre-training includes the probe's."""

    @abstractmethod
    def reset(self, episode: int) -> Vectors:
        """Start an episode. Its number and the seed decide its markets."""

    @abstractmethod
    def step(self, actions: Sequence[Any]) -> tuple[Vectors, Floats]:
        """Play one period, given each seat's actions."""

    @abstractmethod
    def score(self, agent: Callable[[int], Agent]) -> dict[str, Floats]:
        """The learning curve's metrics over one episode, always in the same unseen markets.

        Args:
            agent: Gives a new agent for the first trained seat, the second, and so on.
        """


def ground_of(plan: Plan) -> Ground:
    """The ground that a plan asks for."""
    return _SuiteGround(plan) if isinstance(plan, SuitePlan) else _ScenarioGround(plan)


class _ScenarioGround(Ground):
    def __init__(self, plan: Plan) -> None:
        sales_scale, self._mean, self._spread = _probe(plan.arena())
        self._arena, self._probed = plan.arena(sales_scale), _PROBE_PERIODS * plan.rows

    def spaces(self, seat: int) -> tuple[Space[Any], Space[Any]]:
        return self._arena.observation_space, self._arena.actions.space(seat)

    def setup(self, steps: int) -> Setup:
        return Setup.of(self._arena.setup, self._probed + steps)

    def reset(self, episode: int) -> Vectors:
        return _begin(self._arena, episode)

    def step(self, actions: Sequence[Any]) -> tuple[Vectors, Floats]:
        vectors, rewards = self._arena.step(actions)
        return vectors, (rewards * self._arena.profit_units - self._mean) / self._spread

    def score(self, agent: Callable[[int], Agent]) -> dict[str, Floats]:
        metrics = _played(self._arena, agent, _CURVE_MARKETS).metrics
        return {name: metrics[name][:, -1, self._arena.seats] for name in ("profit", "revenue_loss", "mean_price")}


class _SuiteGround(Ground):
    """Each episode has every setting, each with its own rival, so that every update learns from a mix of both."""

    def __init__(self, plan: SuitePlan) -> None:
        self._plan = plan
        # For each setting, what `_probe` finds in each seat, or in one where they are all alike.
        self._units = [
            [_probe(plan.arena_in(place, 0, seat)) for seat in _unlike_seats(setting)]
            for place, setting in enumerate(plan.suite.settings)
        ]
        sales = [seat[0] for setting in self._units for seat in setting]
        self._setup = plan.setup(float(np.exp(np.log(sales).mean())))
        self._probed = _PROBE_PERIODS * plan.num_markets * len(sales)

    def spaces(self, seat: int) -> tuple[Space[Any], Space[Any]]:
        return self._setup.spaces

    def setup(self, steps: int) -> PortableSetup:
        return replace(self._setup, pretraining_periods=self._probed + steps)

    def reset(self, episode: int) -> Vectors:
        self._arenas = self._plan.arenas(episode)
        for arena in self._arenas:
            _begin(arena, episode)
        units = (seats[arena.seats[0] % len(seats)] for seats, arena in zip(self._units, self._arenas, strict=True))
        self._mean, self._spread = np.repeat([found[1:] for found in units], self._plan.num_markets, 0).swapaxes(0, 1)
        self._views = [self._setup.view(arena.engine.seat(arena.seats[0])) for arena in self._arenas]
        return self._vectors()

    def step(self, actions: Sequence[Any]) -> tuple[Vectors, Floats]:
        parts = zip(self._arenas, self._views, np.split(actions[0], len(self._arenas)), strict=True)
        profit = np.concatenate([arena.step([view.decode(chosen)[0]])[1] for arena, view, chosen in parts])
        return self._vectors(), (profit - self._mean) / self._spread

    def score(self, agent: Callable[[int], Agent]) -> dict[str, Floats]:
        arenas, shares, losses = self._plan.arenas(0), [], []
        for arena in arenas:
            played = _played(arena, agent, -(-_CURVE_MARKETS // len(arenas)))
            shares.append((played.metrics["profit"][:, -1] / played.nash_profit)[:, arena.seats])
            losses.append(played.metrics["revenue_loss"][:, -1, arena.seats])
        return {"relative_profit": np.concatenate(shares), "revenue_loss": np.concatenate(losses)}

    def _vectors(self) -> Vectors:
        pairs = zip(self._arenas, self._views, strict=True)
        return np.concatenate([view.vectors(arena.engine.observation(*arena.seats)) for arena, view in pairs])[:, None]


def _unlike_seats(setting: Scenario) -> list[int | None]:
    """Every seat; or any one, where all firms draw their parameters alike."""
    differ = any(isinstance(value, tuple | Samples) for value in setting.market.per_firm().values())
    return list(range(len(setting.firms))) if differ else [None]


def _begin(arena: BatchedEnv, episode: int) -> Vectors:
    arena.episodes.skip(training_seed(arena.scenario), 1 + episode)  # the probe had the first
    return arena.reset()


def _played(arena: BatchedEnv, agent: Callable[[int], Agent], markets: int) -> Simulation:
    agents = build_agents(arena.scenario)
    for row, seat in enumerate(arena.seats):
        agents[seat] = agent(row)
    return simulate(arena.scenario, MAX_MARKETS + np.arange(markets), agents=agents)  # no run has these numbers


def _probe(arena: BatchedEnv) -> tuple[float, Floats, Floats]:
    """Post random prices for a few periods, to learn the units from the seats' own sales.

    Returns the root mean square of sales, and the mean and standard deviation of each seat's profit.
    """
    scenario, seen = arena.scenario, []
    spaces = [arena.actions.space(seat) for seat in arena.seats]
    for seat, space in zip(arena.seats, spaces, strict=True):
        space.seed(scenario.seed + seat)
    for period in range(_PROBE_PERIODS):
        if period % scenario.periods == 0:
            arena.reset(None if period else training_seed(scenario))
        arena.step([[space.sample() for _ in range(arena.markets)] for space in spaces])
        seen.append(arena.info())
    sales, profit = (np.concatenate([info[name] for info in seen]) for name in ("sales", "profit"))
    sales_scale = float(np.clip(np.sqrt(np.mean(sales**2)), 1e-15, 1e15)) if sales.any() else 1.0
    spread = profit.std(axis=0)
    return sales_scale, profit.mean(axis=0), np.where(spread > 0, spread, arena.profit_units * sales_scale)
