"""The arguments of ``cdl train``, checked and with every default filled in."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...envs.batched import BatchedEnv, Seats, reserve_seats
from ...envs.interface import Interface, PriceGrid, checked, flag
from ...errors import InputError
from ...policies.portable import PortableSetup
from ...scenario import Firm, Scenario, ScenarioLike, load_scenario
from ...scenario.schema import MAX_PERIODS, MAX_SEED, plain
from ...scenario.values import whole_number
from ...simulation.draws import pinned
from ..tournament.field import load_field
from ..tournament.suites import Suite
from .algorithms import Algorithm, choose_algorithms, default_grid

#: A policy's rivals in a suite: a platform, agents that fit demand, a bandit, repricers, and fixed and random prices.
DEFAULT_RIVALS = ("cdl", "cils", "myopic", "lego", "ucb", "match", "undercut", "fixed", "random")
#: The learning curve has a point before training, and this many more. Each is measured in this many markets.
CURVE_POINTS, CURVE_MARKETS = 20, 64

_STEPS, _SEASON_STEPS, _SUITE_STEPS = 100_000, 500_000, 1_000_000
_MARKETS, _SUITE_MARKETS = 32, 16
_EPISODE_PERIODS, _WARM_UP_PERIODS = 256, 8
_MARKETS_A_CALL = 128  # a seated network is called once a period for this many markets
_TOURNAMENT_COST = 4  # the rivals also play one another
_ONE_SCENARIO = ("independent", "enrolled", "choose_report", "fixed_market")
_MOST_STEPS = 10**12
_MOST_ROWS = 100_000
_MOST_STORED = 10**9  # numbers in the models' buffers


@dataclass(frozen=True)
class TrainingConfig:
    """The arguments of ``cdl_env.train``. ``scenario`` has placeholder agents in the trained ``seats``.

    Attributes:
        algorithms: One that the seats share, or one for each seat.
        options: The options of the environment.
        continuous_seats: The seats that choose any price, where ``options`` has a grid only for the sake of DQN.
    """

    scenario: Scenario
    algorithms: list[Algorithm]
    steps: int
    seats: list[int]
    fixed_market: bool
    num_markets: int
    episode_periods: int
    options: dict[str, Any]
    continuous_seats: list[int]

    @classmethod
    def of(
        cls,
        source: ScenarioLike | None,
        overrides: Mapping[str, Any],
        *,
        algo: str | Sequence[str],
        steps: int | None,
        seats: Seats,
        rivals: Any,
        independent: bool,
        discount: float | None,
        num_markets: int | None,
        episode_periods: int | None,
        history: int,
        observe: str | Sequence[str] | None,
        price_grid: PriceGrid,
        enrolled: bool,
        choose_report: bool,
        fixed_market: bool,
        hyperparameters: Mapping[str, Any],
    ) -> "TrainingConfig":
        """Check a user's arguments."""
        scenario, chosen = reserve_seats(source, seats, rivals, **overrides)
        season, independent = season_length(scenario), checked("independent", flag, independent)
        algorithms = choose_algorithms(algo, len(chosen), independent, discount, hyperparameters, season is not None)
        continuous = []
        if price_grid is None and any(each.name == "dqn" for each in algorithms):
            price_grid = default_grid(scenario)
            continuous = [seat for seat, each in zip(chosen, algorithms, strict=False) if each.name != "dqn"]
        elif price_grid is not None and (unfit := [each.name for each in algorithms if each.name in ("sac", "td3")]):
            raise InputError(f"price_grid: {unfit[0]} needs continuous prices. Leave it out, or use ppo, a2c or dqn")
        if steps is None:
            steps = _SEASON_STEPS if season else _STEPS
        if episode_periods is None:
            episode_periods = min(scenario.periods, _EPISODE_PERIODS)
            if season and season <= scenario.periods:  # a whole number of selling seasons
                episode_periods = max(episode_periods // season, 1) * season
        if num_markets is None:
            num_markets = _MARKETS
        interface = Interface.of(scenario, history, True, 1.0, price_grid, choose_report, observe)
        config = cls(
            pinned(scenario) if checked("fixed_market", flag, fixed_market) else scenario,
            algorithms,
            checked("steps", whole_number, steps, 1, _MOST_STEPS),
            chosen,
            bool(fixed_market),
            checked("num_markets", whole_number, num_markets, 1, _MOST_ROWS // len(chosen)),
            checked("episode_periods", whole_number, episode_periods, 1, MAX_PERIODS),
            {name: getattr(interface, name) for name in ("history", "price_grid", "choose_report")}
            | {"enrolled": checked("enrolled", flag, enrolled) or interface.choose_report}
            | ({} if observe is None else {"observe": interface.observe}),
            continuous,
        )
        for each in algorithms:
            if config.steps <= (start := each.hyperparameters.get("learning_starts", 0)):
                raise InputError(
                    f"steps: {each.name} starts to learn only after {start:,}. Give more, or lower learning_starts"
                )
        config._check_memory(len(config.env().observation_space.low))
        return config

    @property
    def algo(self) -> str:
        """The algorithm's name, or each seat's if they differ, as in ``ppo,dqn``."""
        names = [each.name for each in self.algorithms]
        return names[0] if len(set(names)) == 1 else ",".join(names)

    @property
    def seed(self) -> int:
        """The seed that the user gave, or else the scenario's or the suite's."""
        return self.scenario.seed

    @property
    def independent(self) -> bool:
        """Whether each of several seats has a policy of its own."""
        return len(self.algorithms) > 1

    @property
    def self_play(self) -> bool:
        """Whether there are several firms, and all of them train."""
        return len(self.seats) == len(self.scenario.firms) > 1

    @property
    def rows(self) -> int:
        """How many transitions each policy gets from one period."""
        return self.num_markets * (1 if self.independent else len(self.seats))

    @property
    def training_periods(self) -> int:
        """How many periods the markets are played for: enough for ``steps``, and a whole number of updates."""
        per_update = math.lcm(*(each.periods_per_update for each in self.algorithms))
        return -(-self.steps // (self.rows * per_update)) * per_update

    def env(self, sales_scale: float = 1.0) -> BatchedEnv:
        """Create the markets to train in."""
        options: dict[str, Any] = self.options | {"sales_scale": sales_scale, "periods": self.episode_periods}
        return BatchedEnv(self.scenario, self.num_markets, self.seats, **options)

    def scenario_with(self, firms: Sequence[Firm], **overrides: Any) -> Scenario:
        """Return the scenario with these agents in the trained seats. One agent fills all of them."""
        placed = dict(zip(self.seats, itertools.cycle(firms)))
        lineup = [placed.get(seat, rival) for seat, rival in enumerate(self.scenario.firms)]
        return load_scenario(self.scenario, firms=lineup, **overrides)

    def policies(self, folder: Path) -> list[Firm]:
        """The agents that play the policies in a folder, each labelled with its algorithm."""
        return [Firm("sb3", path=str(folder), label=each.name) for each in self.algorithms]

    def settings(self, policy: str = ".") -> dict[str, Any]:
        """Everything that decides the results. ``policy`` is the policy's path, relative to the study's folder."""
        settings = {"scenario": self.scenario_with([Firm("sb3", path=policy)]).to_dict()}
        names = ("algo", "steps", "seats", "independent", "fixed_market", "num_markets", "episode_periods", "options")
        settings |= {name: getattr(self, name) for name in names}
        for name in ("discount", "hyperparameters"):
            by_algorithm = {each.name: getattr(each, name) for each in self.algorithms}
            settings[name] = by_algorithm.get(self.algo, by_algorithm)  # by name only where the algorithms differ
        return settings | ({"continuous_seats": self.continuous_seats} if self.continuous_seats else {})

    def periods_played(self) -> tuple[int, int]:
        """Roughly how many periods the training plays, its learning curve included, and how many the scoring does."""
        batches = math.ceil(self.scenario.markets / _MARKETS_A_CALL) * (2 if self.self_play else 1)
        return self.training_periods + (CURVE_POINTS + 1) * self.episode_periods, batches * self.scenario.periods

    def most_decisions(self) -> int:
        """An upper bound on the prices that one rival sets, for a rival that pays for each."""
        total, curve = 0, (CURVE_POINTS + 1) * self.episode_periods * CURVE_MARKETS
        for each in self._scored():
            training = (warm_up_periods(each) + self.training_periods) * self.num_markets
            total += training + curve + 2 * each.periods * each.markets
        return total

    def warnings(self) -> list[str]:
        """Warn if training episodes are too short to show a change in demand, or the end of a selling season."""
        needed = max(map(_periods_to_see_changes, self._scored()))
        if needed <= self.episode_periods:
            return []
        return [
            f"Training episodes of {self.episode_periods:,} periods end before a step in demand or a whole season "
            f"that the policy is scored on. Train with episode_periods above {needed - 1:,}."
        ]

    def _scored(self) -> Sequence[Scenario]:
        return [self.scenario]

    def _check_memory(self, fields: int) -> None:
        settings = [each.hyperparameters for each in self.algorithms]
        if 2 * fields * sum(each.get("buffer_size") or each["n_steps"] * self.rows for each in settings) > _MOST_STORED:
            raise InputError(
                "history: these observations need too much memory. Shorten it, train fewer seats, or lower "
                "num_markets, n_steps or buffer_size"
            )


@dataclass(frozen=True)
class SuiteConfig(TrainingConfig):
    """Trains one policy in ``num_markets`` markets of each setting. ``scenario`` is the longest of the settings."""

    suite: Suite
    rivals: Sequence[Firm]

    @classmethod
    def across(cls, suite: Suite, *, rivals: Any, **options: Any) -> "SuiteConfig":
        """Check a user's arguments, which are those of ``TrainingConfig.of``."""
        unset = {"seats": (0, "0", [0])} | dict.fromkeys(_ONE_SCENARIO, (False,))
        for name, values in unset.items():
            if options[name] not in values:
                raise InputError(
                    f"{name}: a suite trains one policy for every seat, outside any platform. Leave {name} out, or "
                    "train on a scenario"
                )
        if options["observe"] is not None:
            raise InputError("observe: a suite's policy has fixed inputs. Leave observe out, or train on a scenario")
        if np.ndim(options["price_grid"]):
            raise InputError("price_grid: a suite's price ranges vary. Give a number of evenly spaced prices")
        try:
            field = load_field(DEFAULT_RIVALS if rivals is None else rivals)
        except InputError as error:
            raise InputError(f"rivals: {str(error).removeprefix('agents: ')}") from error
        options |= {
            name: usual
            for name, usual in (("steps", _SUITE_STEPS), ("num_markets", _SUITE_MARKETS))
            if options[name] is None
        }
        single = TrainingConfig.of(_longest(suite), {}, rivals=None, **options)
        checked("num_markets", whole_number, single.num_markets, 1, _MOST_ROWS // len(suite.settings))
        config = cls(**vars(single), suite=suite, rivals=[entry.seated for entry in field])
        config._check_memory(config.setup().fields)
        return config

    def on(self, suite: Suite) -> "SuiteConfig":
        """The same training on the same suite with another seed."""
        return replace(self, suite=suite, scenario=_longest(suite))

    @property
    def seed(self) -> int:
        return self.suite.seed

    @property
    def rows(self) -> int:
        return self.num_markets * len(self.suite.settings)

    def setup(self, sales_scale: float = 1.0) -> PortableSetup:
        """How the policy sees and acts."""
        rules = any({"stock", "reprice_every"} & set(setting.market.rule_keys) for setting in self.suite.settings)
        history, grid = self.options["history"], self.options["price_grid"]
        return PortableSetup(self.episode_periods, history, sales_scale, grid, 0, sees_rules=rules)

    def setting_env(self, index: int, episode: int, seat: int | None = None) -> BatchedEnv:
        """Create one setting's markets, unscaled. The rival and the seat rotate from episode to episode."""
        setting, (rounds, rival) = self.suite.settings[index], divmod(episode + index, len(self.rivals))
        if seat is None:  # a stride of two reaches all the seats within two rounds
            seat = (rounds + 2 * rival) % len(setting.firms)
        options: dict[str, Any] = {"rivals": self.rivals[rival], "periods": self.episode_periods, "scaled": False}
        return BatchedEnv(setting, self.num_markets, seat, **options)

    def envs(self, episode: int) -> list[BatchedEnv]:
        """Create the markets of every setting for one episode."""
        return [self.setting_env(index, episode) for index in range(len(self.suite.settings))]

    def settings(self, policy: str = ".") -> dict[str, Any]:
        own = {name: value for name, value in super().settings().items() if name != "scenario"}
        settings = [setting.to_dict() for setting in self.suite.settings]
        return own | {"suite": self.suite.name, "settings": settings, "rivals": plain(self.rivals)}

    def periods_played(self) -> tuple[int, int]:
        settings = self.suite.settings
        scored = sum(each.periods * math.ceil(each.markets * len(self.rivals) / _MARKETS_A_CALL) for each in settings)
        return super().periods_played()[0] * len(settings), _TOURNAMENT_COST * scored

    def most_decisions(self) -> int:
        seats = max(len(setting.firms) for setting in self.suite.settings)
        return super().most_decisions() * seats * (len(self.rivals) + 1)

    def _scored(self) -> Sequence[Scenario]:
        return self.suite.settings


def _longest(suite: Suite) -> Scenario:
    """The setting that decides the defaults: that with the longest selling season, or else the longest horizon."""
    return max(suite.settings, key=lambda setting: (season_length(setting) or 0, setting.periods))


def season_length(scenario: Scenario) -> int | None:
    """The periods in a selling season, if the market has a stock."""
    stock = scenario.market.stock
    return None if stock is None else stock.season


def warm_up_periods(scenario: Scenario) -> int:
    """How long the warm-up lasts. The first periods of a selling season are not typical, so it covers a whole one."""
    return max(_WARM_UP_PERIODS, season_length(scenario) or 0)


def _periods_to_see_changes(scenario: Scenario) -> int:
    changes = scenario.market.changes or ()
    steps = [change.step.at + 1 for change in changes if change.step and change.step.at < scenario.periods]
    seasons = [min(math.ceil(change.season.period), scenario.periods) for change in changes if change.season]
    return max([min(season_length(scenario) or 0, scenario.periods), *steps, *seasons])


def training_seed(scenario: Scenario) -> int:
    """Return a seed that no scenario can have, so that a policy is never scored on a market that it trained on."""
    return scenario.seed + MAX_SEED + 1
