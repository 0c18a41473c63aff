"""What ``cdl train`` was asked to do, checked and with every default filled in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...envs.arena import Arena, Seats, vacate
from ...envs.interface import Interface, PriceGrid, checked, flag
from ...envs.sb3.algorithms import ALGORITHMS, DISCOUNTS, hyperparameters_of
from ...errors import InputError
from ...scenario import Firm, Scenario, ScenarioLike, load_scenario
from ...scenario.schema import MAX_PERIODS, MAX_SEED
from ...scenario.values import number, one_of, whole_number
from ...simulation.draws import pinned

_EPISODE_PERIODS = 256
_DQN_PRICES = 21
_MOST_STEPS = 10**12
_MOST_ROWS = 100_000
_MOST_STORED = 10**9  # numbers in the models' buffers


@dataclass(frozen=True)
class Plan:
    """The arguments of ``cdl_env.train``. ``scenario`` has stand-ins in the trained ``seats``."""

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
        steps: int,
        seats: Seats,
        rivals: Any,
        independent: bool,
        discount: float | None,
        num_markets: int,
        episode_periods: int | None,
        history: int,
        price_grid: PriceGrid,
        enrolled: bool,
        choose_report: bool,
        fixed_market: bool,
        hyperparameters: Mapping[str, Any],
    ) -> "Plan":
        """Check a user's arguments."""
        scenario, chosen = vacate(source, seats, rivals, **overrides)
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
        interface = Interface.of(scenario, history, True, 1.0, price_grid, choose_report)
        plan = cls(
            pinned(scenario) if checked("fixed_market", flag, fixed_market) else scenario,
            algo,
            checked("steps", whole_number, steps, 1, _MOST_STEPS),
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
        if plan.steps <= (warmup := plan.hyperparameters.get("learning_starts", 0)):
            raise InputError(
                f"steps: {algo} starts to learn only after {warmup:,}. Give more, or lower learning_starts"
            )
        plan._check_memory(len(plan.arena().observation_space.low))
        return plan

    @property
    def rows(self) -> int:
        """How many transitions each policy gets from one period."""
        return self.num_markets * (1 if self.independent else len(self.seats))

    @property
    def training_periods(self) -> int:
        """How many periods the markets are played for: enough for ``steps``, and a whole number of updates."""
        per_update = self.hyperparameters.get("n_steps") or self.hyperparameters["train_freq"]
        return -(-self.steps // (self.rows * per_update)) * per_update

    @property
    def training_seed(self) -> int:
        """Beyond any scenario's seed, so that no policy is ever scored on a market that it was trained on."""
        return self.scenario.seed + MAX_SEED + 1

    def arena(self, sales_scale: float = 1.0) -> Arena:
        """The markets to train in."""
        options: dict[str, Any] = self.options | {"sales_scale": sales_scale, "periods": self.episode_periods}
        return Arena(self.scenario, self.num_markets, self.seats, **options)

    def seating(self, firm: Firm, **overrides: Any) -> Scenario:
        """The scenario with ``firm`` in every trained seat."""
        firms = [firm if seat in self.seats else rival for seat, rival in enumerate(self.scenario.firms)]
        return load_scenario(self.scenario, firms=firms, **overrides)

    def settings(self) -> dict[str, Any]:
        """Everything that decides the results. Stored in the folder, its scenario seats the policy beside it."""
        return vars(self) | {"scenario": self.seating(Firm("sb3", path=".")).to_dict()}

    def _check_memory(self, fields: int) -> None:
        kept = self.hyperparameters.get("buffer_size") or self.hyperparameters["n_steps"] * self.rows
        if 2 * kept * fields * (len(self.seats) if self.independent else 1) > _MOST_STORED:
            raise InputError(
                "history: these observations need too much memory. Shorten it, train fewer seats, or lower "
                "num_markets, n_steps or buffer_size"
            )
