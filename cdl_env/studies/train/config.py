"""The arguments of ``cdl train``, checked and with every default filled in."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...diagnostics.limits import score_limits
from ...envs.markets import MarketBatch
from ...envs.options import EnvOptions
from ...errors import InputError
from ...scenario import Firm, Scenario, load_scenario
from ...scenario.firm import plain
from ...suites import Suite, load_suite
from .algorithms import Algorithm

#: The learning curve has a point before training, and this many more.
CURVE_POINTS = 20
#: Each point is measured in this many markets.
CURVE_MARKETS = 64

_WARM_UP_PERIODS = 8
_MARKETS_A_CALL = 128  # a seated network is called once a period for this many markets
_TOURNAMENT_COST = 4  # the rivals also play one another
_MOST_STORED = 10**9  # numbers in the models' buffers


@dataclass(frozen=True, kw_only=True)
class TrainingConfig:
    """The arguments of ``cdl_env.train``.

    Attributes:
        scenario: It has placeholder agents in the trained ``seats``.
        algorithms: One that the seats share, or one for each seat.
        options: The options of the environment.
        continuous_seats: The seats that choose any price, where ``options`` has a grid only for
            the sake of DQN.
        suite: If there is one, a single policy trains in ``num_markets`` markets of each of its
            settings, against each of the ``rivals`` in turn. ``scenario`` is then the setting that
            decided the defaults.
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
        """The suite's settings that training may draw, or the one scenario."""
        return self.suite.training if self.suite else [self.scenario]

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
        seats = 1 if self.independent else len(self.seats)
        return self.num_markets * len(self.scenarios) * seats

    @property
    def training_periods(self) -> int:
        """How many periods are played: enough for ``steps``, and a whole number of updates."""
        per_update = math.lcm(*(each.periods_per_update for each in self.algorithms))
        return math.ceil(self.steps / (self.rows * per_update)) * per_update

    def with_seed(self, seed: int) -> "TrainingConfig":
        """The same training with another seed."""
        if self.suite is None:
            return replace(self, scenario=load_scenario(self.scenario, seed=seed))
        source: dict[str, Any] = self.suite_source | {"seed": seed}
        suite = load_suite(**source).markets_only()
        return replace(self, scenario=longest_setting(suite), suite=suite, suite_source=source)

    def env(self, sales_scale: float = 1.0) -> MarketBatch:
        """Create the markets to train in."""
        options = EnvOptions(**self.options, sales_scale=sales_scale)
        changes = {"periods": self.episode_periods}
        return MarketBatch.of(self.scenario, self.num_markets, self.seats, options, changes)

    def scenario_with(self, firms: Sequence[Firm], **overrides: Any) -> Scenario:
        """The scenario with these agents in the trained seats. One agent fills all of them."""
        placed = dict(zip(self.seats, itertools.cycle(firms)))
        lineup = [placed.get(seat, rival) for seat, rival in enumerate(self.scenario.firms)]
        return load_scenario(self.scenario, firms=lineup, **overrides)

    def policies(self, path: str, name_algorithm: bool = True) -> list[Firm]:
        """The trained seats' agents. Each has its seat's label, or else its algorithm's name."""
        firms = []
        for seat, algorithm in zip(self.seats, itertools.cycle(self.algorithms)):
            options = dict(self.scenario.firms[seat].options)
            if name_algorithm:
                options.setdefault("label", algorithm.name)
            firms.append(Firm("sb3", path=path, **options))
        return firms

    def settings(self, policy: str = ".") -> dict[str, Any]:
        """Everything that decides the results. ``policy`` is a path within the study's folder."""
        settings = {
            "algo": self.algo,
            "steps": self.steps,
            "seats": self.seats,
            "independent": self.independent,
            "fixed_market": self.fixed_market,
            "num_markets": self.num_markets,
            "episode_periods": self.episode_periods,
            "options": self.options,
            "discount": self._of_algorithms("discount"),
            "hyperparameters": self._of_algorithms("hyperparameters"),
        }
        if self.suite:
            settings["suite"] = self.suite.name
            settings["settings"] = [setting.to_dict() for setting in self.scenarios]
            settings["rivals"] = plain(self.rivals)
            return settings
        if self.continuous_seats:
            settings["continuous_seats"] = self.continuous_seats
        scenario = self.scenario_with(self.policies(policy, name_algorithm=False))
        return {"scenario": scenario.to_dict()} | settings

    def periods_played(self) -> tuple[int, int]:
        """Roughly how many periods the training and its curve play, and how many the scoring."""
        curve = (CURVE_POINTS + 1) * self.episode_periods
        training = (self.training_periods + curve) * len(self.scenarios)
        copies = len(self.rivals) if self.suite else 1
        one_run = sum(
            each.periods * math.ceil(each.markets * copies / _MARKETS_A_CALL)
            for each in self.scenarios
        )
        if self.suite:
            return training, _TOURNAMENT_COST * one_run
        runs = 2 if self.self_play else 1
        return training, runs * one_run

    def most_decisions(self) -> int:
        """An upper bound on the prices that one rival sets, for a rival that pays for each."""
        curve = (CURVE_POINTS + 1) * self.episode_periods * CURVE_MARKETS
        total = 0
        for each in self.scenarios:
            training = (warm_up_periods(each) + self.training_periods) * self.num_markets
            scoring = 2 * each.periods * each.markets
            seatings = len(each.firms) * (len(self.rivals) + 1) if self.suite else 1
            total += seatings * (training + curve + scoring)
        return total

    def check(self) -> None:
        """Refuse a training that cannot start, would learn nothing, or needs too much memory."""
        fields = len(self.env().observation_space.low)
        transitions = 0
        for each in self.algorithms:
            settings = each.hyperparameters
            transitions += settings.get("buffer_size") or settings["n_steps"] * self.rows
            start = settings.get("learning_starts", 0)
            if self.steps <= start:
                raise InputError(
                    f"steps: {each.name} starts to learn only after {start:,}. Give more, or lower "
                    "learning_starts"
                )
        if 2 * fields * transitions > _MOST_STORED:
            raise InputError(
                "history: these observations need too much memory. Shorten it, train fewer seats, "
                "or lower num_markets, n_steps or buffer_size"
            )

    def warnings(self) -> list[str]:
        """Warn if episodes are too short to show a change in demand, or a season's end."""
        needed = max(map(_periods_to_see_changes, self.scenarios))
        if needed <= self.episode_periods:
            return []
        return [
            f"Training episodes of {self.episode_periods:,} periods end before a step in demand or "
            "a whole season that the policy is scored on. Train with episode_periods above "
            f"{needed - 1:,}."
        ]

    def limits(self, score: str) -> tuple[float, float]:
        """The least and the greatest value that a score can take in any of the scenarios."""
        least, greatest = zip(*(score_limits(each, score) for each in self.scenarios), strict=True)
        return min(least), max(greatest)

    def _of_algorithms(self, name: str) -> Any:
        """An attribute of the one algorithm, or where they differ, each one's by its name."""
        by_algorithm = {each.name: getattr(each, name) for each in self.algorithms}
        return by_algorithm.get(self.algo, by_algorithm)


def longest_setting(suite: Suite) -> Scenario:
    """The setting with the longest selling season, or else horizon. It decides the defaults."""
    return max(suite.training, key=lambda setting: (season_length(setting), setting.periods))


def pays_loss(suite: Suite | None) -> bool:
    """Whether training on a suite is rewarded by its loss, since that is what the suite ranks by.

    The markets of such a suite differ so much in size that the largest would decide any profit.
    """
    return suite is not None and suite.rank_by == "revenue_loss"


def season_length(scenario: Scenario) -> int:
    """The periods in a selling season, or 0 if the market has no stock."""
    return 0 if scenario.market.stock is None else scenario.market.stock.season


def warm_up_periods(scenario: Scenario) -> int:
    """How long the warm-up lasts. It covers a whole selling season, whose start is not typical."""
    return max(_WARM_UP_PERIODS, season_length(scenario))


def _periods_to_see_changes(scenario: Scenario) -> int:
    needed = season_length(scenario)
    for change in scenario.market.changes or ():
        if change.step and change.step.at < scenario.periods:
            needed = max(needed, change.step.at + 1)
        if change.season:
            needed = max(needed, math.ceil(change.season.period))
    return min(needed, scenario.periods)
