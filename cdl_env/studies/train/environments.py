"""The environments that policies train in: one scenario, or all of a suite's settings at once."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import Space

from ...agent import Agent
from ...envs.actions import Actions
from ...envs.batched import BatchedEnv
from ...envs.observation import Vectors
from ...harness.statistics import Estimate, ratio_values
from ...plugins.agents import build_agents
from ...policies.portable import PortableSetup
from ...policies.seated import Setup
from ...scenario import Scenario
from ...scenario.schema import MAX_MARKETS, MAX_SEED
from ...scenario.values import Samples
from ...simulation.metrics import monopoly_gap, ratio
from ...simulation.play import Simulation, simulate
from ...support.arrays import Bools, Floats
from ...support.progress import listening
from .config import CURVE_MARKETS, TrainingConfig, warm_up_periods

# Adding this gives a seed that no scenario can have, so a policy is never scored on a market that it trained on.
_TRAINING_SEEDS = MAX_SEED + 1


def curve_point(values: Floats) -> dict[str, float | None]:
    """The mean of some scores and its interval, as columns of the learning curve."""
    found = Estimate.of(values)
    return {"mean": found.mean, "ci95_low": found.ci95[0], "ci95_high": found.ci95[1]}


class ScenarioEnv:
    """Plays episodes of one scenario. Arrays are ``[markets, seats, ...]``.

    A reward is a profit, standardised by the mean and the standard deviation of profit at random prices. The length
    of an episode or a selling season never depends on the actions, so this changes no best policy. It keeps values
    near 0 in any units.
    """

    def __init__(self, config: TrainingConfig) -> None:
        sales_scale, self._mean, self._spread = _measure_units(config.env())
        self._config, self._env = config, config.env(sales_scale)
        self._env.actions = Actions(
            self._env.interface, self._env.enrolments, config.continuous_seats
        )

    def spaces(self, seat: int) -> tuple[Space[Any], Space[Any]]:
        """A seat's observation and action spaces."""
        return self._env.observation_space, self._env.actions.space(seat)

    def setup(self, steps: int) -> Setup:
        """The set-up to save with a policy after ``steps`` transitions. Its pre-training includes the warm-up."""
        config = self._config
        setup = Setup.of(self._env.setup, warm_up_periods(config.scenario) * config.rows + steps)
        return replace(setup, continuous_seats=config.continuous_seats)

    def reset(self, episode: int) -> Vectors:
        """Start an episode. Its number and the seed decide its markets."""
        return _reset(self._env, episode)

    def step(self, actions: Sequence[Any]) -> tuple[Vectors, Floats, Bools]:
        """Play one period, given each seat's actions. The last array says where a selling season has ended."""
        vectors, rewards = self._env.step(actions)
        ended = np.full(rewards.shape, self._env.engine.season_ended)
        return vectors, (rewards * self._env.profit_units - self._mean) / self._spread, ended

    def score(self, agent: Callable[[int], Agent]) -> dict[str, Floats]:
        """Measure the learning curve's metrics. ``agent(k)`` creates the agent of the k-th trained seat."""
        played, names = (
            _simulate(self._env, agent, CURVE_MARKETS),
            ("profit", "revenue_loss", "mean_price"),
        )
        scores = {name: played.metrics[name][:, -1, self._env.seats] for name in names}
        if self._config.self_play:
            nash = played.nash_profit
            scores["profit_gain"] = ratio_values(
                scores["profit"] - nash, monopoly_gap(played.monopoly()[1], nash)
            )
        return scores


class SuiteEnv:
    """Does the job of ``ScenarioEnv`` for a suite.

    Each episode has every setting, each with its own rival, so that every update learns from a mix of both.
    """

    def __init__(self, config: TrainingConfig) -> None:
        self._config, settings = config, config.scenarios
        # For each setting, the units of each seat, or of one seat if all are alike.
        self._units = [
            [_measure_units(self._setting_env(index, 0, seat)) for seat in _distinct_seats(setting)]
            for index, setting in enumerate(settings)
        ]
        sales_scale = float(
            np.exp(np.log([seat[0] for setting in self._units for seat in setting]).mean())
        )
        warm_up = sum(
            warm_up_periods(each) * len(seats)
            for each, seats in zip(settings, self._units, strict=True)
        )
        history, grid = config.options["history"], config.options["price_grid"]
        rules = any(
            {"stock", "reprice_every"} & set(setting.market.rule_keys) for setting in settings
        )
        self._setup = PortableSetup(
            config.episode_periods, history, sales_scale, grid, warm_up * config.num_markets, rules
        )

    def envs(self, episode: int) -> list[BatchedEnv]:
        """Create the markets of every setting for one episode."""
        return [self._setting_env(index, episode) for index in range(len(self._config.scenarios))]

    def spaces(self, seat: int) -> tuple[Space[Any], Space[Any]]:
        return self._setup.spaces

    def setup(self, steps: int) -> PortableSetup:
        return replace(self._setup, pretraining_periods=self._setup.pretraining_periods + steps)

    def reset(self, episode: int) -> Vectors:
        self._envs = self.envs(episode)
        for env in self._envs:
            _reset(env, episode)
        units = (
            seats[env.seats[0] % len(seats)]
            for seats, env in zip(self._units, self._envs, strict=True)
        )
        self._mean, self._spread = np.repeat(
            [found[1:] for found in units], self._config.num_markets, 0
        ).swapaxes(0, 1)
        self._views = [self._setup.view(env.engine.seat(env.seats[0])) for env in self._envs]
        return self._vectors()

    def step(self, actions: Sequence[Any]) -> tuple[Vectors, Floats, Bools]:
        parts = zip(self._envs, self._views, np.split(actions[0], len(self._envs)), strict=True)
        profit = np.concatenate(
            [env.step([view.decode(chosen)[0]])[1] for env, view, chosen in parts]
        )
        ended = np.repeat(
            [[env.engine.season_ended] for env in self._envs], self._config.num_markets, 0
        )
        return self._vectors(), (profit - self._mean) / self._spread, ended

    def score(self, agent: Callable[[int], Agent]) -> dict[str, Floats]:
        envs, shares, losses = self.envs(0), [], []
        for env in envs:
            played = _simulate(env, agent, -(-CURVE_MARKETS // len(envs)))
            shares.append(ratio(played.metrics["profit"][:, -1], played.nash_profit)[:, env.seats])
            losses.append(played.metrics["revenue_loss"][:, -1, env.seats])
        return {"relative_profit": np.concatenate(shares), "revenue_loss": np.concatenate(losses)}

    def _setting_env(self, index: int, episode: int, seat: int | None = None) -> BatchedEnv:
        """Create one setting's markets, unscaled. The rival and the seat rotate from episode to episode."""
        config = self._config
        setting, (rounds, rival) = (
            config.scenarios[index],
            divmod(episode + index, len(config.rivals)),
        )
        if seat is None:  # a stride of two reaches all the seats within two rounds
            seat = (rounds + 2 * rival) % len(setting.firms)
        options: dict[str, Any] = {
            "rivals": config.rivals[rival],
            "periods": config.episode_periods,
            "scaled": False,
        }
        return BatchedEnv(setting, config.num_markets, seat, **options)

    def _vectors(self) -> Vectors:
        pairs = zip(self._envs, self._views, strict=True)
        return np.concatenate(
            [view.vectors(env.engine.observation(*env.seats)) for env, view in pairs]
        )[:, None]


def _distinct_seats(setting: Scenario) -> list[int | None]:
    """Return every seat, or ``[None]`` (any seat) if all firms draw their parameters in the same way."""
    differ = any(isinstance(value, tuple | Samples) for value in setting.market.per_firm().values())
    return list(range(len(setting.firms))) if differ else [None]


def _reset(env: BatchedEnv, episode: int) -> Vectors:
    env.skip(env.scenario.seed + _TRAINING_SEEDS, 1 + episode)  # the warm-up used the first episode
    return env.reset()


def _simulate(env: BatchedEnv, agent: Callable[[int], Agent], markets: int) -> Simulation:
    agents = build_agents(env.scenario)
    for row, seat in enumerate(env.seats):
        agents[seat] = agent(row)
    with listening(
        lambda fraction: None
    ):  # a progress bar shows the training, and not this episode
        return simulate(
            env.scenario, MAX_MARKETS + np.arange(markets), agents=agents
        )  # no run has these markets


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
            env.reset(None if period else scenario.seed + _TRAINING_SEEDS)
        env.step([[space.sample() for _ in range(env.markets)] for space in spaces])
        seen.append(env.info())
    sales, profit = (np.concatenate([info[name] for info in seen]) for name in ("sales", "profit"))
    sales_scale = float(np.clip(np.sqrt(np.mean(sales**2)), 1e-15, 1e15)) if sales.any() else 1.0
    spread = profit.std(axis=0)
    return (
        sales_scale,
        profit.mean(axis=0),
        np.where(spread > 0, spread, env.profit_units * sales_scale),
    )
