"""``cdl train`` from Python."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

from ...envs.arena import Seats
from ...envs.interface import PriceGrid
from ...envs.sb3.runtime import require_rl
from ...errors import MarketWarning
from ...scenario import ScenarioLike
from ...scenario.loading import check_keywords
from ..opening import open_study
from ..run.api import run
from ..stored import Folder
from .plan import Plan
from .study import TrainResult, train_study


def train(
    scenario: ScenarioLike | None = None,
    *,
    out: Folder,
    algo: str = "ppo",
    steps: int = 100_000,
    seats: Seats = 0,
    rivals: Any = None,
    independent: bool = False,
    discount: float | None = None,
    num_markets: int = 32,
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

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``. The default is the preset ``linear``.
        out: The folder for the policy, the results and the report. The same call resumes an interrupted run.
        algo: ``"ppo"``, ``"a2c"``, ``"sac"``, ``"td3"`` or ``"dqn"``.
        steps: How many transitions each policy learns from, rounded up to a whole update.
        seats: The seat to train, several, or ``"all"``.
        rivals: Agents for the other seats, in place of the scenario's.
        independent: Give each seat a policy of its own. Otherwise they share one.
        discount: The discount factor per period. The default is 0.9 for PPO and A2C, and 0.5 for the others.
        num_markets: How many markets are played at once in training.
        episode_periods: The length of a training episode. The default is 256, or the horizon if that is shorter.
        history, price_grid, enrolled, choose_report, fixed_market: As for the environments.
        hyperparameters: Changes to the algorithm's tuned settings, by Stable-Baselines3's names.
        workers, scheduler: Where the scoring runs, as for ``run``. Training runs in this process.
        progress: Show progress on standard error.
        fresh: Compute again what ``out`` already holds.
        **overrides: Changes to the scenario, as for ``load_scenario``. Its ``seed`` also seeds the training.
    """
    require_rl("Training")
    check_keywords(train, overrides)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)  # the results warn about the markets that are scored
        plan = Plan.of(
            scenario,
            overrides,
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
    open_study(None, workers, scheduler, progress, fresh)  # refuses bad values now, not after the training
    with open_study(out, None, None, progress, fresh) as study:
        return train_study(study, plan, partial(run, workers=workers, scheduler=scheduler, progress=progress))
