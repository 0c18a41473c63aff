"""The environments that policies train in: one scenario, or all of a suite's settings at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space

from ...agent import Agent
from ...envs.fields import Vectors
from ...envs.markets import MarketBatch
from ...envs.options import EnvOptions
from ...envs.rewards import of_owners
from ...envs.setup import Setup
from ...harness.statistics import Estimate, Limits, ratio_values
from ...policies.portable import PortableSetup, PortableView
from ...scenario import Scenario
from ...scenario.schema import MAX_MARKETS, MAX_SEED
from ...scenario.values import LARGEST, Samples
from ...simulation.driver import Driver
from ...simulation.play import Simulation, simulate
from ...simulation.scores import ratio
from ...support.arrays import Bools, Floats
from ...support.progress import listening
from .config import CURVE_MARKETS, TrainingConfig, pays_loss, warm_up_periods

# Adding this gives a seed that no scenario can have, so a policy is never scored on a market that
# it trained on.
_TRAINING_SEEDS = MAX_SEED + 1


def curve_point(values: Floats, limits: Limits) -> dict[str, float | None]:
    """The mean of some scores and its interval, as columns of the learning curve."""
    found = Estimate.of(values, limits)
    low, high = found.ci95
    return {"mean": found.mean, "ci95_low": low, "ci95_high": high}


class Units(NamedTuple):
    """What the warm-up measures at random prices.

    Attributes:
        sales: The root mean square of the seats' sales.
        mean, spread: The mean and the standard deviation of each seat's profit, ``[seats]``.
    """

    sales: float
    mean: Floats
    spread: Floats


class ScenarioEnv:
    """Plays episodes of one scenario. Arrays are ``[markets, seats, ...]``.

    A reward is a profit, standardised by the mean and the standard deviation of profit at random
    prices. The length of an episode or a selling season never depends on the actions, so this
    changes no best policy. It keeps values near 0 in any units.
    """

    def __init__(self, config: TrainingConfig) -> None:
        self._config = config
        self._units = _warm_up(config.env())
        self._env = env = config.env(self._units.sales)
        env.actions = env.interface.actions(env.settings[0].enrolments, config.continuous_seats)

    def spaces(self, seat: int) -> tuple[Space[Any], Space[Any]]:
        """A seat's observation and action spaces."""
        return self._env.observation_space, self._env.actions.space(seat)

    def setup(self, steps: int) -> Setup:
        """The set-up of a policy after the warm-up and ``steps`` transitions."""
        config = self._config
        return replace(
            self._env.setups[0],
            seats=config.seats,
            pretraining_periods=warm_up_periods(config.scenario) * config.rows + steps,
            continuous_seats=config.continuous_seats,
        )

    def reset(self, episode: int) -> Vectors:
        """Start an episode. Its number and the seed decide its markets."""
        return _reset(self._env, episode)

    def step(self, actions: Sequence[Any]) -> tuple[Vectors, Floats, Bools]:
        """Play one period, given each seat's actions.

        Returns the observations, the rewards, and where a selling season has ended.
        """
        vectors, _ = self._env.step(actions)
        rewards = (_profit(self._env) - self._units.mean) / self._units.spread
        return vectors, rewards, np.full(rewards.shape, self._env.episode.engine.season_ended)

    def score(self, agent: Callable[[int], Agent]) -> dict[str, Floats]:
        """Measure the learning curve's metrics. ``agent(k)`` makes the k-th trained seat's."""
        played = _simulate(self._env, agent, CURVE_MARKETS)
        names = "profit", "revenue_loss", "mean_price"
        scores = {name: played.metrics[name][:, -1, self._env.seats] for name in names}
        if self._config.self_play:
            scores["profit_gain"] = ratio_values(*played.profit_gain())
        return scores


class SuiteEnv:
    """Does the job of ``ScenarioEnv`` for a suite.

    Each episode has every setting, each with its own rival, so that every update learns from a mix
    of both.
    """

    def __init__(self, config: TrainingConfig) -> None:
        self._config = config
        # For each setting, the units of each seat, or of one seat if all are alike.
        self._units: list[list[Units]] = []
        warm_up = 0
        for index, setting in enumerate(config.scenarios):
            seats = _distinct_seats(setting)
            self._units.append([_warm_up(self._setting_env(index, 0, seat)) for seat in seats])
            warm_up += warm_up_periods(setting) * len(seats)
        sales = [units.sales for setting in self._units for units in setting]
        rules = {key for setting in config.scenarios for key in setting.market.rule_keys}
        self._setup = PortableSetup(
            periods=config.episode_periods,
            history=config.options["history"],
            sales_scale=float(np.exp(np.log(sales).mean())),
            price_grid=config.options["price_grid"],
            pretraining_periods=warm_up * config.num_markets,
            sees_rules=bool(rules & {"stock", "reprice_every"}),
        )

    def envs(self, episode: int) -> list[MarketBatch]:
        """Create the markets of every setting for one episode."""
        return [self._setting_env(index, episode) for index in range(len(self._config.scenarios))]

    def spaces(self, seat: int) -> tuple[Space[Any], Space[Any]]:
        return self._setup.spaces

    def setup(self, steps: int) -> PortableSetup:
        return replace(self._setup, pretraining_periods=self._setup.pretraining_periods + steps)

    def reset(self, episode: int) -> Vectors:
        self._envs = self.envs(episode)
        self._views = []
        for env in self._envs:
            _reset(env, episode)
            self._views.append(PortableView(self._setup, env.episode.engine.seat(env.seats[0])))
        return self._vectors()

    def step(self, actions: Sequence[Any]) -> tuple[Vectors, Floats, Bools]:
        (chosen,) = actions
        by_setting = np.split(chosen, len(self._envs))
        rewards = []
        ended = []
        for index, env in enumerate(self._envs):
            prices, _ = self._views[index].decode(by_setting[index])
            _, reward = env.step([prices])
            if env.options.reward == "profit":
                by_seat = self._units[index]
                units = by_seat[env.seats[0] % len(by_seat)]
                reward = (reward - units.mean) / units.spread
            rewards.append(reward)
            ended.append(np.full(reward.shape, env.episode.engine.season_ended))
        return self._vectors(), np.concatenate(rewards), np.concatenate(ended)

    def score(self, agent: Callable[[int], Agent]) -> dict[str, Floats]:
        envs = self.envs(0)
        shares = []
        losses = []
        for env in envs:
            played = _simulate(env, agent, math.ceil(CURVE_MARKETS / len(envs)))
            shares.append(ratio(played.metrics["profit"][:, -1], played.nash_profit)[:, env.seats])
            losses.append(played.metrics["revenue_loss"][:, -1, env.seats])
        return {"relative_profit": np.concatenate(shares), "revenue_loss": np.concatenate(losses)}

    def _setting_env(self, index: int, episode: int, seat: int | None = None) -> MarketBatch:
        """Create one setting's markets, unscaled. The rival and the seat rotate by episode."""
        config = self._config
        setting = config.scenarios[index]
        rounds, rival = divmod(episode + index, len(config.rivals))
        if seat is None:  # a stride of two reaches all the seats within two rounds
            seat = (rounds + 2 * rival) % len(setting.firms)
        reward = "loss" if pays_loss(config.suite) else "profit"
        options = EnvOptions(rivals=config.rivals[rival], reward=reward, scaled=False)
        changes = {"periods": config.episode_periods}
        return MarketBatch.of(setting, config.num_markets, seat, options, changes)

    def _vectors(self) -> Vectors:
        vectors = [
            view.vectors(env.episode.engine.observation(env.seats[0]))
            for env, view in zip(self._envs, self._views, strict=True)
        ]
        return np.concatenate(vectors)[:, None]


def _distinct_seats(setting: Scenario) -> list[int | None]:
    """Return every seat, or ``[None]`` for any seat if all firms draw their parameters alike."""
    differ = any(isinstance(value, tuple | Samples) for value in setting.market.per_firm().values())
    return list(range(len(setting.firms))) if differ else [None]


def _reset(env: MarketBatch, episode: int) -> Vectors:
    seed = env.settings[0].scenario.seed + _TRAINING_SEEDS
    env.skip(seed, 1 + episode)  # the warm-up used the first episode
    return env.reset()


def _profit(env: MarketBatch) -> Floats:
    """The last period's profit of each seat's owner, unscaled."""
    engine = env.episode.engine
    return of_owners(engine.market, engine.profit())[:, env.seats]


def _simulate(env: MarketBatch, agent: Callable[[int], Agent], markets: int) -> Simulation:
    drivers = [Driver(agent(row), seat) for row, seat in enumerate(env.seats)]
    ids = MAX_MARKETS + np.arange(markets)  # no run has these markets
    with listening(lambda fraction: None):  # a progress bar shows the training, not this episode
        return simulate(env.settings[0].scenario, ids, drivers=drivers)


def _warm_up(env: MarketBatch) -> Units:
    """Post random prices for a few periods, and measure the seats' own sales and profit."""
    scenario = env.settings[0].scenario
    spaces = [env.actions.space(seat) for seat in env.seats]
    for seat, space in zip(env.seats, spaces, strict=True):
        space.seed(scenario.seed + seat)
    env.reset(scenario.seed + _TRAINING_SEEDS)
    sales = []
    profits = []
    for _ in range(warm_up_periods(scenario)):
        if env.episode.over:
            env.reset()
        env.step([[space.sample() for _ in range(env.markets)] for space in spaces])
        sales.append(env.info()["sales"])
        profits.append(_profit(env))
    sold, profit = np.concatenate(sales), np.concatenate(profits)
    scale = float(np.clip(np.sqrt(np.mean(sold**2)), 1 / LARGEST, LARGEST)) if sold.any() else 1.0
    spread = profit.std(axis=0)
    if_constant = env.interface.profit_units(env.episode.engine)[0, env.seats] * scale
    return Units(scale, profit.mean(axis=0), np.where(spread > 0, spread, if_constant))
