"""``cdl train`` from Python."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ...envs.batched import Seats
from ...envs.interface import PriceGrid, checked
from ...envs.sb3.runtime import require_rl
from ...errors import InputError, MarketWarning
from ...scenario import ScenarioLike, load_scenario
from ...scenario.loading import check_keywords
from ...scenario.values import whole_number
from ...support.progress import note
from ..opening import open_study
from ..run.api import run
from ..stored import Folder
from ..tournament.api import tournament
from ..tournament.suites import SUITE_NAMES, load_suite
from .config import SuiteConfig, TrainingConfig
from .seeds import seeds_study
from .study import Scorer, TrainResult, train_study

_MOST_SEEDS = 1_000
_SHORT_SCORING = 20_000  # periods, which take a few seconds


def train(
    scenario: ScenarioLike | None = None,
    *,
    out: Folder,
    suite: ScenarioLike | None = None,
    algo: str | Sequence[str] = "ppo",
    steps: int | None = None,
    seeds: int | None = None,
    seats: Seats = 0,
    rivals: Any = None,
    independent: bool = False,
    discount: float | None = None,
    num_markets: int | None = None,
    episode_periods: int | None = None,
    history: int = 1,
    observe: str | Sequence[str] | None = None,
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
        algo: ``"ppo"``, ``"a2c"``, ``"sac"``, ``"td3"`` or ``"dqn"``. Or one for each trained seat, such as
            ``"ppo,dqn"``, which makes the seats independent.
        steps: How many transitions each policy learns from, rounded up to a whole update. The default is
            100,000; 500,000 in a market with selling seasons; and 1,000,000 across a suite.
        seeds: Train this many times, with the scenario's seed and those after it, into ``out/seed_0`` and so on.
            The results then have intervals over the seeds.
        seats: The seat to train, several, or ``"all"``.
        rivals: Agents for the other seats, in place of the scenario's. Across a suite, those to meet in turn.
        independent: Give each seat a policy of its own. Otherwise they share one.
        discount: The discount factor per period. The default is 0.9 for PPO and A2C, and 0.5 for the others.
            In a market with selling seasons it is 1.
        num_markets: How many markets are played at once in training. The default is 32, or 16 in each of a
            suite's settings.
        episode_periods: The length of a training episode. The default is 256, or the horizon if that is shorter,
            rounded to whole selling seasons.
        history, observe, price_grid, enrolled, choose_report, fixed_market: As for the environments.
        hyperparameters: Changes to the algorithm's tuned settings, by Stable-Baselines3's names. Among several
            algorithms, a name changes all that have it, and ``"dqn_batch_size"`` changes one.
        workers, scheduler: Where the scoring runs, as for ``run``. With ``seeds``, the training runs there too.
        progress: Show progress on standard error.
        fresh: Replace what ``out`` holds, and reuse none of it.
        **overrides: Changes to the scenario, as for ``load_scenario``. Its ``seed`` also seeds the training.
    """
    require_rl("Training")
    check_keywords(train, overrides)
    if scenario is not None and suite is not None:
        raise InputError("suite: it takes the place of the scenario. Give one of them")
    if isinstance(scenario, str) and scenario in SUITE_NAMES:
        suite = scenario
    options: dict[str, Any] = {
        "algo": algo,
        "steps": steps,
        "seats": seats,
        "rivals": rivals,
        "independent": independent,
        "discount": discount,
        "num_markets": num_markets,
        "episode_periods": episode_periods,
        "history": history,
        "observe": observe,
        "price_grid": price_grid,
        "enrolled": enrolled,
        "choose_report": choose_report,
        "fixed_market": fixed_market,
        "hyperparameters": hyperparameters or {},
    }
    score: Scorer = run if suite is None else partial(tournament, suite=suite, **overrides)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)  # the results warn about the markets that are scored
        if suite is None:
            config = TrainingConfig.of(scenario, overrides, **options)
        else:
            config = SuiteConfig.across(load_suite(suite, **overrides), **options)
    if seeds is not None:
        seeds = checked("seeds", whole_number, seeds, 1, _MOST_SEEDS)
    with open_study(out, workers, scheduler, progress, fresh) as study:
        _announce_long_scoring(config)
        if seeds is None:
            return train_study(study, config, partial(score, workers=workers, scheduler=scheduler, progress=progress))
        trainings: dict[int, tuple[TrainingConfig, Scorer]] = {}
        for seed in range(config.seed, config.seed + seeds):
            if isinstance(config, SuiteConfig):
                reseeded = load_suite(suite, **overrides | {"seed": seed})
                trainings[seed] = config.on(reseeded), partial(score, seed=seed, workers=1)
            else:
                trainings[seed] = (
                    replace(config, scenario=load_scenario(config.scenario, seed=seed)),
                    partial(score, workers=1),
                )
        return seeds_study(study, trainings)


def _announce_long_scoring(config: TrainingConfig) -> None:
    training, scoring = config.periods_played()
    if scoring > max(_SHORT_SCORING, 3 * training):
        note(
            f"Scoring plays {config.scenario.markets:,} markets for {config.scenario.periods:,} periods, which will "
            "take much longer than the training. To shorten it, stop now and run again with --fresh and fewer "
            "--periods or --markets (in Python, fresh=True, periods= and markets=)."
        )
