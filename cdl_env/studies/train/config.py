"""The arguments of ``cdl train``, checked and with every default filled in."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...envs.batched import BatchedEnv
from ...errors import InputError
from ...scenario import Firm, Scenario, load_scenario
from ...scenario.firm import plain
from ..tournament.suites import Suite, load_suite
from .algorithms import Algorithm

#: The learning curve has a point before training, and this many more. Each is measured in this many markets.
CURVE_POINTS, CURVE_MARKETS = 20, 64

_WARM_UP_PERIODS = 8
_MARKETS_A_CALL = 128  # a seated network is called once a period for this many markets
_TOURNAMENT_COST = 4  # the rivals also play one another
_MOST_STORED = 10**9  # numbers in the models' buffers


@dataclass(frozen=True)
class TrainingConfig:
    """The arguments of ``cdl_env.train``. ``scenario`` has placeholder agents in the trained ``seats``.

    Attributes:
        algorithms: One that the seats share, or one for each seat.
        options: The options of the environment.
        continuous_seats: The seats that choose any price, where ``options`` has a grid only for the sake of DQN.
        suite: If there is one, a single policy trains in ``num_markets`` markets of each of its settings, against
            each of the ``rivals`` in turn. ``scenario`` is then the setting that decided the defaults.
        suite_source: The keywords that load the suite.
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
    suite: Suite | None
    suite_source: dict[str, Any]
    rivals: list[Firm]

    @property
    def algo(self) -> str:
        """The algorithm's name, or each seat's if they differ, as in ``ppo,dqn``."""
        names = [each.name for each in self.algorithms]
        return names[0] if len(set(names)) == 1 else ",".join(names)

    @property
    def scenarios(self) -> Sequence[Scenario]:
        """The suite's settings, or the one scenario."""
        return self.suite.settings if self.suite else [self.scenario]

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
        return self.num_markets * len(self.scenarios) * (1 if self.independent else len(self.seats))

    @property
    def training_periods(self) -> int:
        """How many periods the markets are played for: enough for ``steps``, and a whole number of updates."""
        settings = [each.hyperparameters for each in self.algorithms]
        per_update = math.lcm(*(each.get("n_steps") or each["train_freq"] for each in settings))
        return -(-self.steps // (self.rows * per_update)) * per_update

    def with_seed(self, seed: int) -> "TrainingConfig":
        """The same training with another seed."""
        if self.suite is None:
            return replace(self, scenario=load_scenario(self.scenario, seed=seed))
        source: dict[str, Any] = self.suite_source | {"seed": seed}
        suite = load_suite(**source)
        return replace(self, scenario=longest_setting(suite), suite=suite, suite_source=source)

    def env(self, sales_scale: float = 1.0) -> BatchedEnv:
        """Create the markets to train in."""
        options: dict[str, Any] = self.options | {
            "sales_scale": sales_scale,
            "periods": self.episode_periods,
        }
        return BatchedEnv(self.scenario, self.num_markets, self.seats, **options)

    def scenario_with(self, firms: Sequence[Firm], **overrides: Any) -> Scenario:
        """Return the scenario with these agents in the trained seats. One agent fills all of them."""
        placed = dict(zip(self.seats, itertools.cycle(firms)))
        lineup = [placed.get(seat, rival) for seat, rival in enumerate(self.scenario.firms)]
        return load_scenario(self.scenario, firms=lineup, **overrides)

    def policies(self, path: str, name_algorithm: bool = True) -> list[Firm]:
        """The trained seats' agents. Each has the label that the scenario gives its seat, or else its algorithm's."""
        labels = (
            {"label": each.name} if name_algorithm else {}
            for each in itertools.cycle(self.algorithms)
        )
        firms = (self.scenario.firms[seat] for seat in self.seats)
        return [
            Firm("sb3", path=path, **{**label, **firm.options})
            for firm, label in zip(firms, labels, strict=False)
        ]

    def settings(self, policy: str = ".") -> dict[str, Any]:
        """Everything that decides the results. ``policy`` is the policy's path, relative to the study's folder."""
        names = (
            "algo",
            "steps",
            "seats",
            "independent",
            "fixed_market",
            "num_markets",
            "episode_periods",
            "options",
        )
        settings = {name: getattr(self, name) for name in names}
        for name in ("discount", "hyperparameters"):
            by_algorithm = {each.name: getattr(each, name) for each in self.algorithms}
            settings[name] = by_algorithm.get(
                self.algo, by_algorithm
            )  # by name only where the algorithms differ
        if self.suite:
            played = [setting.to_dict() for setting in self.scenarios]
            return settings | {
                "suite": self.suite.name,
                "settings": played,
                "rivals": plain(self.rivals),
            }
        settings |= {"continuous_seats": self.continuous_seats} if self.continuous_seats else {}
        return {
            "scenario": self.scenario_with(self.policies(policy, name_algorithm=False)).to_dict()
        } | settings

    def periods_played(self) -> tuple[int, int]:
        """Roughly how many periods the training plays, its learning curve included, and how many the scoring does."""
        training = (self.training_periods + (CURVE_POINTS + 1) * self.episode_periods) * len(
            self.scenarios
        )
        copies, runs = (
            (len(self.rivals), _TOURNAMENT_COST) if self.suite else (1, 2 if self.self_play else 1)
        )
        scoring = sum(
            each.periods * math.ceil(each.markets * copies / _MARKETS_A_CALL)
            for each in self.scenarios
        )
        return training, runs * scoring

    def most_decisions(self) -> int:
        """An upper bound on the prices that one rival sets, for a rival that pays for each."""
        total, curve = 0, (CURVE_POINTS + 1) * self.episode_periods * CURVE_MARKETS
        for each in self.scenarios:
            training = (warm_up_periods(each) + self.training_periods) * self.num_markets
            seatings = len(each.firms) * (len(self.rivals) + 1) if self.suite else 1
            total += seatings * (training + curve + 2 * each.periods * each.markets)
        return total

    def check(self) -> None:
        """Refuse a training that cannot start, would learn nothing, or needs too much memory."""
        fields, transitions = len(self.env().observation_space.low), 0
        for each in self.algorithms:
            transitions += (
                each.hyperparameters.get("buffer_size")
                or each.hyperparameters["n_steps"] * self.rows
            )
            if self.steps <= (start := each.hyperparameters.get("learning_starts", 0)):
                raise InputError(
                    f"steps: {each.name} starts to learn only after {start:,}. Give more, or lower learning_starts"
                )
        if 2 * fields * transitions > _MOST_STORED:
            raise InputError(
                "history: these observations need too much memory. Shorten it, train fewer seats, or lower "
                "num_markets, n_steps or buffer_size"
            )

    def warnings(self) -> list[str]:
        """Warn if training episodes are too short to show a change in demand, or the end of a selling season."""
        needed = max(map(_periods_to_see_changes, self.scenarios))
        if needed <= self.episode_periods:
            return []
        return [
            f"Training episodes of {self.episode_periods:,} periods end before a step in demand or a whole season "
            f"that the policy is scored on. Train with episode_periods above {needed - 1:,}."
        ]


def longest_setting(suite: Suite) -> Scenario:
    """The setting that decides the defaults: that with the longest selling season, or else the longest horizon."""
    return max(suite.settings, key=lambda setting: (season_length(setting), setting.periods))


def season_length(scenario: Scenario) -> int:
    """The periods in a selling season, or 0 if the market has no stock."""
    return 0 if scenario.market.stock is None else scenario.market.stock.season


def warm_up_periods(scenario: Scenario) -> int:
    """How long the warm-up lasts. The first periods of a selling season are not typical, so it covers a whole one."""
    return max(_WARM_UP_PERIODS, season_length(scenario))


def _periods_to_see_changes(scenario: Scenario) -> int:
    changes = scenario.market.changes or ()
    steps = [
        change.step.at + 1
        for change in changes
        if change.step and change.step.at < scenario.periods
    ]
    seasons = [
        min(math.ceil(change.season.period), scenario.periods)
        for change in changes
        if change.season
    ]
    return max([min(season_length(scenario), scenario.periods), *steps, *seasons])
