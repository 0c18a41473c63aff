"""The environments that policies train in: one scenario, or all of a suite's settings at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import Space

from ...agent import Agent, Enrolment
from ...envs.actions import Actions
from ...envs.batched import BatchedEnv
from ...envs.interface import Interface
from ...envs.observation import Vectors
from ...harness.statistics import Estimate, ratio_values
from ...plugins.agents import build_agents
from ...policies.portable import PortableSetup
from ...policies.seated import Setup
from ...scenario import Scenario
from ...scenario.schema import MAX_MARKETS
from ...scenario.values import Samples
from ...simulation.metrics import monopoly_gap, ratio
from ...simulation.play import Simulation, simulate
from ...support.arrays import Bools, Floats
from .config import CURVE_MARKETS, SuiteConfig, TrainingConfig, training_seed, warm_up_periods


class TrainingEnv(ABC):
    """Plays episodes of equal length. Arrays are ``[markets, seats, ...]``.

    A reward is a profit, standardised by the mean and the standard deviation of profit at random prices. The length
    of an episode or a selling season never depends on the actions, so this changes no best policy. It keeps values
    near 0 in any units.
    """

    @abstractmethod
    def spaces(self, seat: int) -> tuple[Space[Any], Space[Any]]:
        """A seat's observation and action spaces."""

    @abstractmethod
    def setup(self, steps: int) -> Setup | PortableSetup:
        """The set-up to save with a policy after ``steps`` transitions. Its pre-training includes the warm-up."""

    @abstractmethod
    def reset(self, episode: int) -> Vectors:
        """Start an episode. Its number and the seed decide its markets."""

    @abstractmethod
    def step(self, actions: Sequence[Any]) -> tuple[Vectors, Floats, Bools]:
        """Play one period, given each seat's actions. The last array says where a selling season has ended."""

    @abstractmethod
    def score(self, agent: Callable[[int], Agent]) -> dict[str, Floats]:
        """Measure the learning curve's metrics over one episode, always in the same unseen markets.

        Args:
            agent: Creates the agent of a trained seat, given its position among the trained seats.
        """


def training_env(config: TrainingConfig) -> TrainingEnv:
    """Create the environment for a scenario or for a suite."""
    return _SuiteEnv(config) if isinstance(config, SuiteConfig) else _ScenarioEnv(config)


def curve_point(values: Floats) -> dict[str, float | None]:
    """The mean of some scores and its interval, as columns of the learning curve."""
    found = Estimate.of(values)
    return {"mean": found.mean, "ci95_low": found.ci95[0], "ci95_high": found.ci95[1]}


class _ScenarioEnv(TrainingEnv):
    def __init__(self, config: TrainingConfig) -> None:
        sales_scale, self._mean, self._spread = _measure_units(config.env())
        self._config, self._env = config, config.env(sales_scale)
        if config.continuous_seats:
            enrolments = [self._env.enrolment] * len(config.scenario.firms)
            self._env.actions = _MixedActions(self._env.interface, enrolments, config.continuous_seats)

    def spaces(self, seat: int) -> tuple[Space[Any], Space[Any]]:
        return self._env.observation_space, self._env.actions.space(seat)

    def setup(self, steps: int) -> Setup:
        config = self._config
        setup = Setup.of(self._env.setup, warm_up_periods(config.scenario) * config.rows + steps)
        return replace(setup, continuous_seats=config.continuous_seats)

    def reset(self, episode: int) -> Vectors:
        return _reset(self._env, episode)

    def step(self, actions: Sequence[Any]) -> tuple[Vectors, Floats, Bools]:
        vectors, rewards = self._env.step(actions)
        ended = np.full(rewards.shape, self._env.engine.season_ended)
        return vectors, (rewards * self._env.profit_units - self._mean) / self._spread, ended

    def score(self, agent: Callable[[int], Agent]) -> dict[str, Floats]:
        played, names = _simulate(self._env, agent, CURVE_MARKETS), ("profit", "revenue_loss", "mean_price")
        scores = {name: played.metrics[name][:, -1, self._env.seats] for name in names}
        if self._config.self_play:
            nash = played.nash_profit
            scores["profit_gain"] = ratio_values(scores["profit"] - nash, monopoly_gap(played.monopoly()[1], nash))
        return scores


class _MixedActions(Actions):
    """A grid of prices, except for the ``continuous`` seats."""

    def __init__(self, interface: Interface, enrolments: Sequence[Enrolment], continuous: Sequence[int]) -> None:
        super().__init__(interface, enrolments)
        grid, any_price = Actions(interface, enrolments), Actions(replace(interface, price_grid=None), enrolments)
        self._by_firm = [any_price if firm in continuous else grid for firm in range(interface.firms)]

    def space(self, firm: int) -> Any:
        return self._by_firm[firm].space(firm)

    def decode(self, firm: int, actions: Any, markets: int) -> tuple[Floats, Floats | None]:
        return self._by_firm[firm].decode(firm, actions, markets)


class _SuiteEnv(TrainingEnv):
    """Each episode has every setting, each with its own rival, so that every update learns from a mix of both."""

    def __init__(self, config: SuiteConfig) -> None:
        self._config = config
        # For each setting, the units of each seat, or of one seat if all are alike.
        self._units = [
            [_measure_units(config.setting_env(index, 0, seat)) for seat in _distinct_seats(setting)]
            for index, setting in enumerate(config.suite.settings)
        ]
        sales = [seat[0] for setting in self._units for seat in setting]
        self._setup = config.setup(float(np.exp(np.log(sales).mean())))
        measured = zip(config.suite.settings, self._units, strict=True)
        self._warm_up = config.num_markets * sum(warm_up_periods(each) * len(seats) for each, seats in measured)

    def spaces(self, seat: int) -> tuple[Space[Any], Space[Any]]:
        return self._setup.spaces

    def setup(self, steps: int) -> PortableSetup:
        return replace(self._setup, pretraining_periods=self._warm_up + steps)

    def reset(self, episode: int) -> Vectors:
        self._envs = self._config.envs(episode)
        for env in self._envs:
            _reset(env, episode)
        units = (seats[env.seats[0] % len(seats)] for seats, env in zip(self._units, self._envs, strict=True))
        self._mean, self._spread = np.repeat([found[1:] for found in units], self._config.num_markets, 0).swapaxes(0, 1)
        self._views = [self._setup.view(env.engine.seat(env.seats[0])) for env in self._envs]
        return self._vectors()

    def step(self, actions: Sequence[Any]) -> tuple[Vectors, Floats, Bools]:
        parts = zip(self._envs, self._views, np.split(actions[0], len(self._envs)), strict=True)
        profit = np.concatenate([env.step([view.decode(chosen)[0]])[1] for env, view, chosen in parts])
        ended = np.repeat([[env.engine.season_ended] for env in self._envs], self._config.num_markets, 0)
        return self._vectors(), (profit - self._mean) / self._spread, ended

    def score(self, agent: Callable[[int], Agent]) -> dict[str, Floats]:
        envs, shares, losses = self._config.envs(0), [], []
        for env in envs:
            played = _simulate(env, agent, -(-CURVE_MARKETS // len(envs)))
            shares.append(ratio(played.metrics["profit"][:, -1], played.nash_profit)[:, env.seats])
            losses.append(played.metrics["revenue_loss"][:, -1, env.seats])
        return {"relative_profit": np.concatenate(shares), "revenue_loss": np.concatenate(losses)}

    def _vectors(self) -> Vectors:
        pairs = zip(self._envs, self._views, strict=True)
        return np.concatenate([view.vectors(env.engine.observation(*env.seats)) for env, view in pairs])[:, None]


def _distinct_seats(setting: Scenario) -> list[int | None]:
    """Return every seat, or ``[None]`` (any seat) if all firms draw their parameters in the same way."""
    differ = any(isinstance(value, tuple | Samples) for value in setting.market.per_firm().values())
    return list(range(len(setting.firms))) if differ else [None]


def _reset(env: BatchedEnv, episode: int) -> Vectors:
    env.episodes.skip(training_seed(env.scenario), 1 + episode)  # the warm-up used the first episode
    return env.reset()


def _simulate(env: BatchedEnv, agent: Callable[[int], Agent], markets: int) -> Simulation:
    agents = build_agents(env.scenario)
    for row, seat in enumerate(env.seats):
        agents[seat] = agent(row)
    return simulate(env.scenario, MAX_MARKETS + np.arange(markets), agents=agents)  # no run has these numbers


def _measure_units(env: BatchedEnv) -> tuple[float, Floats, Floats]:
    """Warm up: post random prices for a few periods, and measure the units of the seats' own sales and profit.

    Returns the root mean square of sales, and the mean and standard deviation of each seat's profit.
    """
    scenario, seen = env.scenario, []
    spaces = [env.actions.space(seat) for seat in env.seats]
    for seat, space in zip(env.seats, spaces, strict=True):
        space.seed(scenario.seed + seat)
    for period in range(warm_up_periods(scenario)):
        if period % scenario.periods == 0:
            env.reset(None if period else training_seed(scenario))
        env.step([[space.sample() for _ in range(env.markets)] for space in spaces])
        seen.append(env.info())
    sales, profit = (np.concatenate([info[name] for info in seen]) for name in ("sales", "profit"))
    sales_scale = float(np.clip(np.sqrt(np.mean(sales**2)), 1e-15, 1e15)) if sales.any() else 1.0
    spread = profit.std(axis=0)
    return sales_scale, profit.mean(axis=0), np.where(spread > 0, spread, env.profit_units * sales_scale)
