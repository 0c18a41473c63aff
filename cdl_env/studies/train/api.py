"""``cdl train`` from Python."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...envs.interface import Interface, PriceGrid, flag
from ...envs.sb3.runtime import require_rl
from ...envs.seats import Seats, reserve_seats
from ...errors import InputError, MarketWarning, checked
from ...scenario import Firm, Scenario, ScenarioLike
from ...scenario.loading import check_keywords
from ...scenario.schema import MAX_PERIODS
from ...scenario.values import whole_number
from ...simulation.draws import draw_markets, pinned
from ...support.grid import steps_in
from ...support.progress import note
from ..opening import Folder, open_study
from ..tournament.field import load_field
from ..tournament.suites import SUITE_NAMES, load_suite
from .algorithms import choose_algorithms
from .config import TrainingConfig, longest_setting, season_length
from .seeds import seeds_study
from .study import TrainResult, train_study

#: A policy's rivals in a suite: a platform, agents that fit demand, a bandit, repricers, and fixed and random prices.
DEFAULT_RIVALS = ("cdl", "cils", "myopic", "lego", "ucb", "match", "undercut", "fixed", "random")

# The default steps, and markets played at once. With a stock, few sales decide a season, so rewards are much noisier.
_PLAIN_SIZE, _SEASON_SIZE, _SUITE_SIZE = (100_000, 32), (2_000_000, 128), (1_000_000, 16)
_EPISODE_PERIODS = 256
_DQN_PRICES, _MOST_DQN_PRICES = 21, 50
_MOST_STEPS, _MOST_ROWS, _MOST_SEEDS = 10**12, 100_000, 1_000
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
            100,000; 2,000,000 in a market with selling seasons; and 1,000,000 across a suite.
        seeds: Train this many times, with the scenario's seed and those after it, into ``out/seed_0`` and so on.
            The results then have intervals over the seeds.
        seats: The seat to train, several, or ``"all"``.
        rivals: Agents for the other seats, in place of the scenario's. Across a suite, those to meet in turn.
        independent: Give each seat a policy of its own. Otherwise they share one.
        discount: The discount factor per period. The default is 0.9 for PPO and A2C, and 0.5 for the others.
            In a market with selling seasons it is 1.
        num_markets: How many markets are played at once in training. The default is 32; 128 with selling seasons;
            and 16 in each of a suite's settings.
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
    flags = {"independent": independent, "enrolled": enrolled, "choose_report": choose_report}
    flags = {
        name: checked(name, flag, value)
        for name, value in (flags | {"fixed_market": fixed_market}).items()
    }
    if suite is None:
        across, source, field = None, {}, []
        market, chosen = reserve_seats(scenario, seats, rivals, **overrides)
    else:
        _check_suite_options(flags | {"seats": seats not in (0, "0", [0])}, observe, price_grid)
        across, source, field = (
            load_suite(suite, **overrides),
            {"suite": suite, **overrides},
            _suite_rivals(rivals),
        )
        market, chosen = reserve_seats(longest_setting(across), 0)

    season = season_length(market)
    algorithms = choose_algorithms(
        algo, len(chosen), independent, discount, hyperparameters or {}, season > 0
    )
    names, continuous = [each.name for each in algorithms], []
    if price_grid is None and "dqn" in names:
        price_grid = _dqn_grid(market)
        continuous = [seat for seat, name in zip(chosen, names, strict=False) if name != "dqn"]
    elif price_grid is not None and (unfit := [name for name in names if name in ("sac", "td3")]):
        raise InputError(
            f"price_grid: {unfit[0]} needs continuous prices. Leave it out, or use ppo, a2c or dqn"
        )
    interface = Interface.of(market, history, True, 1.0, price_grid, choose_report, observe)
    options = {
        name: getattr(interface, name) for name in ("history", "price_grid", "choose_report")
    }
    options["enrolled"] = flags["enrolled"] or flags["choose_report"]
    if observe is not None:
        options["observe"] = interface.observe
    usual_steps, usual_markets = _SUITE_SIZE if across else _SEASON_SIZE if season else _PLAIN_SIZE
    most_markets = _MOST_ROWS // len(across.settings if across else chosen)
    config = TrainingConfig(
        pinned(market) if fixed_market else market,
        algorithms,
        _count("steps", steps, usual_steps, _MOST_STEPS),
        chosen,
        flags["fixed_market"],
        _count("num_markets", num_markets, usual_markets, most_markets),
        _count(
            "episode_periods", episode_periods, _usual_episode(market.periods, season), MAX_PERIODS
        ),
        options,
        continuous,
        across,
        source,
        field,
    )
    with warnings.catch_warnings(
        action="ignore", category=MarketWarning
    ):  # the results warn of the scored markets
        config.check()
    trainings = _count("seeds", seeds, 1, _MOST_SEEDS)
    with open_study(out, workers, scheduler, progress, fresh) as study:
        _announce_long_scoring(config)
        if seeds is None:
            return train_study(
                study, config, workers=workers, scheduler=scheduler, progress=progress
            )
        first = (across or market).seed
        return seeds_study(
            study, {seed: config.with_seed(seed) for seed in range(first, first + trainings)}
        )


def _count(name: str, given: int | None, usual: int, most: int) -> int:
    return checked(name, whole_number, usual if given is None else given, 1, most)


def _usual_episode(horizon: int, season: int) -> int:
    """The default length of a training episode. It is a whole number of selling seasons, if the horizon has one."""
    periods = min(horizon, _EPISODE_PERIODS)
    return max(periods // season, 1) * season if 0 < season <= horizon else periods


def _dqn_grid(scenario: Scenario) -> int:
    """How many evenly spaced prices DQN chooses among: all that a price step allows, unless they are many."""
    market = draw_markets(scenario, np.arange(1))
    if market.price_step is None:
        return _DQN_PRICES
    prices = int(steps_in(market.min_price, market.max_price, market.price_step).max()) + 1
    return prices if prices <= _MOST_DQN_PRICES else _DQN_PRICES


def _check_suite_options(given: Mapping[str, bool], observe: Any, price_grid: Any) -> None:
    for name in filter(given.get, given):
        raise InputError(
            f"{name}: a suite trains one policy for every seat, outside any platform. Leave {name} out, or train on "
            "a scenario"
        )
    if observe is not None:
        raise InputError(
            "observe: a suite's policy has fixed inputs. Leave observe out, or train on a scenario"
        )
    if np.ndim(price_grid):
        raise InputError(
            "price_grid: a suite's price ranges vary. Give a number of evenly spaced prices"
        )


def _suite_rivals(rivals: Any) -> list[Firm]:
    try:
        return [entry.seated for entry in load_field(DEFAULT_RIVALS if rivals is None else rivals)]
    except InputError as error:
        raise InputError(f"rivals: {str(error).removeprefix('agents: ')}") from error


def _announce_long_scoring(config: TrainingConfig) -> None:
    training, scoring = config.periods_played()
    if scoring > max(_SHORT_SCORING, 3 * training):
        note(
            f"Scoring plays {config.scenario.markets:,} markets for {config.scenario.periods:,} periods, which will "
            "take much longer than the training. To shorten it, stop now and run again with --fresh and fewer "
            "--periods or --markets (in Python, fresh=True, periods= and markets=)."
        )
