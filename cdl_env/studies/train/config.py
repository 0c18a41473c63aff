"""The arguments of ``cdl train``, checked and with every default filled in."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...envs.batched import BatchedEnv, Seats, reserve_seats
from ...envs.interface import Interface, PriceGrid, checked, flag
from ...envs.sb3.algorithms import ALGORITHMS, DISCOUNTS, hyperparameters_of
from ...errors import InputError
from ...policies.portable import PortableSetup
from ...scenario import Firm, Scenario, ScenarioLike, load_scenario
from ...scenario.schema import MAX_PERIODS, MAX_SEED, plain
from ...scenario.values import number, one_of, whole_number
from ...simulation.draws import pinned
from ..tournament.field import load_field
from ..tournament.suites import Suite

#: A policy's rivals in a suite: a platform, agents that fit demand, a bandit, repricers, and fixed and random prices.
DEFAULT_RIVALS = ("cdl", "cils", "myopic", "lego", "ucb", "match", "undercut", "fixed", "random")

_STEPS, _SUITE_STEPS = 100_000, 1_000_000
_MARKETS, _SUITE_MARKETS = 32, 16
_EPISODE_PERIODS = 256
_DQN_PRICES = 21
_ONE_SCENARIO = ("independent", "enrolled", "choose_report", "fixed_market")
_MOST_STEPS = 10**12
_MOST_ROWS = 100_000
_MOST_STORED = 10**9  # numbers in the models' buffers


@dataclass(frozen=True)
class TrainingConfig:
    """The arguments of ``cdl_env.train``. ``scenario`` has placeholder agents in the trained ``seats``."""

    scenario: Scenario
    algo: str
    steps: int
    seats: list[int]
    independent: bool
    fixed_market: bool
    discount: float
    num_markets: int
    episode_periods: int
    options: dict[str, Any]
    hyperparameters: dict[str, Any]

    @classmethod
    def of(
        cls,
        source: ScenarioLike | None,
        overrides: Mapping[str, Any],
        *,
        algo: str,
        steps: int | None,
        seats: Seats,
        rivals: Any,
        independent: bool,
        discount: float | None,
        num_markets: int | None,
        episode_periods: int | None,
        history: int,
        price_grid: PriceGrid,
        enrolled: bool,
        choose_report: bool,
        fixed_market: bool,
        hyperparameters: Mapping[str, Any],
    ) -> "TrainingConfig":
        """Check a user's arguments."""
        scenario, chosen = reserve_seats(source, seats, rivals, **overrides)
        algo = checked("algo", one_of(*ALGORITHMS), algo)
        if price_grid is not None and algo in ("sac", "td3"):
            raise InputError(f"price_grid: {algo} needs continuous prices. Leave it out, or use ppo, a2c or dqn")
        if price_grid is None and algo == "dqn":
            price_grid = _DQN_PRICES
        if discount is None:
            discount = DISCOUNTS[algo]
        if not 0 <= checked("discount", number, discount) < 1:
            raise InputError(f"discount: must be at least 0 and below 1, since markets never end, not {discount!r}")
        if episode_periods is None:
            episode_periods = min(scenario.periods, _EPISODE_PERIODS)
        if num_markets is None:
            num_markets = _MARKETS
        interface = Interface.of(scenario, history, True, 1.0, price_grid, choose_report)
        config = cls(
            pinned(scenario) if checked("fixed_market", flag, fixed_market) else scenario,
            algo,
            checked("steps", whole_number, _STEPS if steps is None else steps, 1, _MOST_STEPS),
            chosen,
            checked("independent", flag, independent) and len(chosen) > 1,
            bool(fixed_market),
            number(discount),
            checked("num_markets", whole_number, num_markets, 1, _MOST_ROWS // len(chosen)),
            checked("episode_periods", whole_number, episode_periods, 1, MAX_PERIODS),
            {name: getattr(interface, name) for name in ("history", "price_grid", "choose_report")}
            | {"enrolled": checked("enrolled", flag, enrolled) or interface.choose_report},
            hyperparameters_of(algo, hyperparameters),
        )
        if config.steps <= (warmup := config.hyperparameters.get("learning_starts", 0)):
            raise InputError(
                f"steps: {algo} starts to learn only after {warmup:,}. Give more, or lower learning_starts"
            )
        config._check_memory(len(config.env().observation_space.low))
        return config

    @property
    def rows(self) -> int:
        """How many transitions each policy gets from one period."""
        return self.num_markets * (1 if self.independent else len(self.seats))

    @property
    def training_periods(self) -> int:
        """How many periods the markets are played for: enough for ``steps``, and a whole number of updates."""
        per_update = self.hyperparameters.get("n_steps") or self.hyperparameters["train_freq"]
        return -(-self.steps // (self.rows * per_update)) * per_update

    def env(self, sales_scale: float = 1.0) -> BatchedEnv:
        """Create the markets to train in."""
        options: dict[str, Any] = self.options | {"sales_scale": sales_scale, "periods": self.episode_periods}
        return BatchedEnv(self.scenario, self.num_markets, self.seats, **options)

    def scenario_with(self, firm: Firm, **overrides: Any) -> Scenario:
        """Return the scenario with ``firm`` in every trained seat."""
        firms = [firm if seat in self.seats else rival for seat, rival in enumerate(self.scenario.firms)]
        return load_scenario(self.scenario, firms=firms, **overrides)

    def settings(self) -> dict[str, Any]:
        """Everything that decides the results. The scenario refers to the policy by a path relative to the folder."""
        return vars(self) | {"scenario": self.scenario_with(Firm("sb3", path=".")).to_dict()}

    def warnings(self) -> list[str]:
        """Warn if demand changes during the scoring in a way that training episodes are too short to show."""
        needed = max(map(_periods_to_see_changes, self._scored()))
        if needed <= self.episode_periods:
            return []
        return [
            f"Training episodes of {self.episode_periods:,} periods end before a step or a whole season of demand "
            f"that the policy is scored on. Train with episode_periods above {needed - 1:,}."
        ]

    def _scored(self) -> Sequence[Scenario]:
        return [self.scenario]

    def _check_memory(self, fields: int) -> None:
        kept = self.hyperparameters.get("buffer_size") or self.hyperparameters["n_steps"] * self.rows
        if 2 * kept * fields * (len(self.seats) if self.independent else 1) > _MOST_STORED:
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
        longest = max(suite.settings, key=lambda setting: setting.periods)
        single = TrainingConfig.of(longest, {}, rivals=None, **options)
        checked("num_markets", whole_number, single.num_markets, 1, _MOST_ROWS // len(suite.settings))
        config = cls(**vars(single), suite=suite, rivals=[entry.seated for entry in field])
        config._check_memory(config.setup().fields)
        return config

    @property
    def rows(self) -> int:
        return self.num_markets * len(self.suite.settings)

    def setup(self, sales_scale: float = 1.0) -> PortableSetup:
        """How the policy sees and acts."""
        return PortableSetup(self.episode_periods, self.options["history"], sales_scale, self.options["price_grid"], 0)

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

    def settings(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name != "scenario"}
        settings = [setting.to_dict() for setting in self.suite.settings]
        return own | {"suite": self.suite.name, "settings": settings, "rivals": plain(self.rivals)}

    def _scored(self) -> Sequence[Scenario]:
        return self.suite.settings


def _periods_to_see_changes(scenario: Scenario) -> int:
    changes = scenario.market.changes or ()
    steps = [change.step.at + 1 for change in changes if change.step and change.step.at < scenario.periods]
    seasons = [min(math.ceil(change.season.period), scenario.periods) for change in changes if change.season]
    return max([0, *steps, *seasons])


def training_seed(scenario: Scenario) -> int:
    """Return a seed that no scenario can have, so that a policy is never scored on a market that it trained on."""
    return scenario.seed + MAX_SEED + 1
