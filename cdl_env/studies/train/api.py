"""``cdl train`` from Python."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ...envs.batched import Seats
from ...envs.interface import PriceGrid
from ...envs.sb3.runtime import require_rl
from ...errors import InputError, MarketWarning
from ...scenario import ScenarioLike
from ...scenario.loading import check_keywords
from ..opening import open_study
from ..run.api import run
from ..stored import Folder
from ..tournament.api import tournament
from ..tournament.suites import SUITE_NAMES, load_suite
from .config import SuiteConfig, TrainingConfig
from .study import TrainResult, train_study


def train(
    scenario: ScenarioLike | None = None,
    *,
    out: Folder,
    suite: ScenarioLike | None = None,
    algo: str = "ppo",
    steps: int | None = None,
    seats: Seats = 0,
    rivals: Any = None,
    independent: bool = False,
    discount: float | None = None,
    num_markets: int | None = None,
    episode_periods: int | None = None,
    history: int = 1,
    price_grid: PriceGrid = None,
    enrolled: bool = False,
    choose_report: bool = False,
    fixed_market: bool = False,
    hyperparameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    fresh: bool = False,
    **overrides: Any,
) -> TrainResult:
    """Train a pricing policy, save it for the agent ``sb3``, and score it beside CDL on markets it has not seen.

    Across a suite, one policy learns in all of its settings against a mix of rivals. It then fits any prices and any
    number of firms, and is scored in a tournament with those rivals.

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``; or a suite's name. The default is the
            preset ``linear``.
        out: The folder for the policy, the results and the report. The same call resumes an interrupted run.
        suite: In place of ``scenario``: a suite's name, or any scenario as a suite of one.
        algo: ``"ppo"``, ``"a2c"``, ``"sac"``, ``"td3"`` or ``"dqn"``.
        steps: How many transitions each policy learns from, rounded up to a whole update. The default is
            100,000, or 1,000,000 across a suite.
        seats: The seat to train, several, or ``"all"``.
        rivals: Agents for the other seats, in place of the scenario's. Across a suite, those to meet in turn.
        independent: Give each seat a policy of its own. Otherwise they share one.
        discount: The discount factor per period. The default is 0.9 for PPO and A2C, and 0.5 for the others.
        num_markets: How many markets are played at once in training. The default is 32, or 16 in each of a
            suite's settings.
        episode_periods: The length of a training episode. The default is 256, or the horizon if that is shorter.
        history, price_grid, enrolled, choose_report, fixed_market: As for the environments.
        hyperparameters: Changes to the algorithm's tuned settings, by Stable-Baselines3's names.
        workers, scheduler: Where the scoring runs, as for ``run``. Training runs in this process.
        progress: Show progress on standard error.
        fresh: Replace what ``out`` holds, and reuse none of it.
        **overrides: Changes to the scenario, as for ``load_scenario``. Its ``seed`` also seeds the training.
    """
    require_rl("Training")
    check_keywords(train, overrides)
    configure, score = _kind(scenario, suite, overrides)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)  # the results warn about the markets that are scored
        config = configure(
            algo=algo,
            steps=steps,
            seats=seats,
            rivals=rivals,
            independent=independent,
            discount=discount,
            num_markets=num_markets,
            episode_periods=episode_periods,
            history=history,
            price_grid=price_grid,
            enrolled=enrolled,
            choose_report=choose_report,
            fixed_market=fixed_market,
            hyperparameters=hyperparameters or {},
        )
    with open_study(out, workers, scheduler, progress, fresh) as study:
        return train_study(study, config, partial(score, workers=workers, scheduler=scheduler, progress=progress))


def _kind(
    scenario: ScenarioLike | None, suite: ScenarioLike | None, overrides: dict[str, Any]
) -> tuple[Callable[..., TrainingConfig], Callable[..., Any]]:
    """Return the function that checks the arguments, and the study that scores the policy."""
    if scenario is not None and suite is not None:
        raise InputError("suite: it takes the place of the scenario. Give one of them")
    if suite is None and not (isinstance(scenario, str) and scenario in SUITE_NAMES):
        return partial(TrainingConfig.of, scenario, overrides), run
    source = scenario if suite is None else suite
    return partial(SuiteConfig.across, load_suite(source, **overrides)), partial(tournament, suite=source, **overrides)
