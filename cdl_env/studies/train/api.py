"""``cdl train`` from Python."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...envs.interface import Interface
from ...envs.options import EnvOptions, PriceGrid, flag
from ...envs.sb3.runtime import require_rl
from ...envs.seats import Seats, reserve_seats
from ...errors import InputError, MarketWarning, checked
from ...scenario import Firm, Scenario, ScenarioLike
from ...scenario.loading import check_keywords
from ...scenario.schema import MAX_PERIODS
from ...scenario.values import whole_number
from ...simulation.draws import draw_markets, pinned
from ...suites import SUITE_NAMES, Suite, load_suite
from ...support.grid import steps_in
from ...support.progress import note
from ..opening import Execution, Folder, open_study, study_function
from ..tournament.field import load_field
from .algorithms import Algorithm, choose_algorithms
from .config import TrainingConfig, longest_setting, pays_loss, season_length
from .seeds import seeds_study
from .study import TrainResult, train_study

#: A policy's rivals in a suite: a platform, agents that fit demand, a bandit, repricers, and fixed
#: and random prices.
DEFAULT_RIVALS = ("cdl", "cils", "myopic", "lego", "ucb", "match", "undercut", "fixed", "random")


class _Size(NamedTuple):
    """The default steps, and markets played at once."""

    steps: int
    markets: int


_PLAIN_SIZE = _Size(100_000, 32)
_SEASON_SIZE = _Size(2_000_000, 128)  # few sales decide a season, so rewards are much noisier
_SUITE_SIZE = _Size(1_000_000, 16)
_EPISODE_PERIODS = 256
_DQN_PRICES = 21
_MOST_DQN_PRICES = 50
_MOST_STEPS = 10**12
_MOST_ROWS = 100_000
_MOST_SEEDS = 1_000
_SHORT_SCORING = 20_000  # periods, which take a few seconds


@study_function()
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
    execution: Execution,
    **overrides: Any,
) -> TrainResult:
    """Train a pricing policy, save it for the agent ``sb3``, and score it beside CDL.

    It is scored on markets that it has not seen. Across a suite, one policy learns in all of the
    settings against a mix of rivals. It then fits any prices and any number of firms, and is scored
    in a tournament with those rivals. One training uses one core: ``workers`` and ``scheduler``
    are for the scoring, and with ``seeds`` also for the trainings.

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``; or a suite's name. The
            default is the preset ``linear``.
        out: The folder for the policy, the results and the report. The same call resumes an
            interrupted run.
        suite: In place of ``scenario``: a suite's name, or any scenario as a suite of one.
        algo: ``"ppo"``, ``"a2c"``, ``"sac"``, ``"td3"`` or ``"dqn"``. Or one for each trained
            seat, such as ``"ppo,dqn"``, which makes the seats independent.
        steps: How many transitions each policy learns from, rounded up to a whole update. The
            default is 100,000; 2,000,000 in a market with selling seasons; and 1,000,000 across a
            suite.
        seeds: Train this many times, with the scenario's seed and those after it, into
            ``out/seed_0`` and so on. The results then have intervals over the seeds.
        seats: The seat to train, several, or ``"all"``.
        rivals: Agents for the other seats, in place of the scenario's. Across a suite, those to
            meet in turn.
        independent: Give each seat a policy of its own. Otherwise they share one.
        discount: The discount factor per period. The default is 0.9 for PPO and A2C, and 0.5 for
            the others, so give it if algorithms that differ should be equally patient. In a market
            with selling seasons it is 1.
        num_markets: How many markets are played at once in training. The default is 32; 128 with
            selling seasons; and 16 in each of a suite's settings.
        episode_periods: The length of a training episode. The default is 256, or the horizon if
            that is shorter, rounded to whole selling seasons. Short episodes show the policy more
            markets, but none of a mechanism's later stages. You are warned if they miss a step in
            demand or a season.
        history, observe, enrolled, choose_report: As for ``batch_env``.
        price_grid: As for ``batch_env``. DQN always needs a grid: by default the prices that
            ``price_step`` allows, if there are at most 50, or else 21.
        fixed_market: Train and score in the scenario's market 0 alone.
        hyperparameters: Changes to the algorithm's tuned settings, by Stable-Baselines3's names,
            such as ``{"learning_rate": 1e-3, "net_arch": [128, 128]}``. The report lists them all.
            Among several algorithms, a name changes all that have it, and ``"dqn_batch_size"``
            changes one.
        **overrides: Changes to the scenario, as for ``load_scenario``. Its ``markets`` and
            ``periods`` size the scoring, and its ``seed`` also seeds the training.

    Examples:
        >>> import cdl_env
        >>> small = {"num_markets": 2, "markets": 2, "periods": 8, "workers": 1, "report": False}
        >>> result = cdl_env.train("linear", out="policy", algo="a2c", steps=16, **small)
        >>> result.firms[0].agent, result.cdl_firms[0].agent
        ('sb3', 'cdl')
    """
    require_rl("Training")
    check_keywords(train, overrides)
    if scenario is not None and suite is not None:
        raise InputError("suite: it takes the place of the scenario. Give one of them")
    if isinstance(scenario, str) and scenario in SUITE_NAMES:
        suite = scenario
    independent = checked("independent", flag, independent)
    options = EnvOptions(
        enrolled=enrolled,
        observe=observe,
        history=history,
        sales_scale=1.0,
        price_grid=price_grid,
        choose_report=choose_report,
        fixed_market=fixed_market,
    )
    if suite is None:
        loaded = None
        market, trained = reserve_seats(scenario, seats, rivals, **overrides)
        usual = _SEASON_SIZE if season_length(market) else _PLAIN_SIZE
    else:
        _check_suite_options(options, independent, seats)
        loaded = load_suite(suite, **overrides).markets_only()
        _refuse_owners(loaded)
        market, trained = reserve_seats(longest_setting(loaded), 0)
        usual = _SUITE_SIZE

    algorithms = choose_algorithms(
        algo,
        seats=len(trained),
        independent=independent,
        discount=discount,
        changes=hyperparameters or {},
        seasons=season_length(market) > 0 and not pays_loss(loaded),
    )
    options.price_grid, continuous_seats = _grid_for(algorithms, market, trained, price_grid)
    rows_a_market = len(loaded.training if loaded else trained)
    config = TrainingConfig(
        scenario=pinned(market) if options.fixed_market else market,
        algorithms=algorithms,
        steps=_count("steps", steps, usual.steps, _MOST_STEPS),
        seats=trained,
        fixed_market=options.fixed_market,
        num_markets=_count("num_markets", num_markets, usual.markets, _MOST_ROWS // rows_a_market),
        episode_periods=_count("episode_periods", episode_periods, _episode(market), MAX_PERIODS),
        options=_stored_options(options, Interface.of(market, trained, options)),
        continuous_seats=continuous_seats,
        suite=loaded,
        suite_source={"suite": suite, **overrides} if loaded else {},
        rivals=_suite_rivals(rivals) if loaded else [],
    )
    if seeds is not None:
        seeds = checked("seeds", whole_number, seeds, 1, _MOST_SEEDS)
    return _run(config, seeds, execution)


def _run(config: TrainingConfig, seeds: int | None, execution: Execution) -> TrainResult:
    # The results warn of the scored markets, so the environment need not.
    with warnings.catch_warnings(action="ignore", category=MarketWarning):
        config.check()
    with open_study(execution) as study:
        _announce_long_scoring(config)
        if seeds is None:
            return train_study(study, config)
        first = (config.suite or config.scenario).seed
        trainings = {seed: config.with_seed(seed) for seed in range(first, first + seeds)}
        return seeds_study(study, trainings)


def _count(name: str, given: int | None, usual: int, most: int) -> int:
    return checked(name, whole_number, usual if given is None else given, 1, most)


def _episode(scenario: Scenario) -> int:
    """The default length of a training episode. It has whole selling seasons, if any fits."""
    periods = min(scenario.periods, _EPISODE_PERIODS)
    season = season_length(scenario)
    if 0 < season <= scenario.periods:
        return max(periods // season, 1) * season
    return periods


def _stored_options(options: EnvOptions, interface: Interface) -> dict[str, Any]:
    """The environment's options as the study's folder records them."""
    stored: dict[str, Any] = {
        "history": interface.history,
        "price_grid": interface.price_grid,
        "choose_report": interface.choose_report,
        "enrolled": options.enrolled or options.choose_report,
    }
    if interface.observe is not None:
        stored["observe"] = interface.observe
    return stored


def _grid_for(
    algorithms: Sequence[Algorithm], scenario: Scenario, seats: Sequence[int], given: PriceGrid
) -> tuple[PriceGrid, list[int]]:
    """The price grid, and the seats that are free of it because only DQN needs it."""
    names = [each.name for each in algorithms]
    if given is None and "dqn" in names:
        others = [seat for seat, name in zip(seats, names, strict=False) if name != "dqn"]
        return _dqn_grid(scenario), others
    if given is not None and (unfit := [name for name in names if name in ("sac", "td3")]):
        raise InputError(
            f"price_grid: {unfit[0]} needs continuous prices. Leave it out, or use ppo, a2c or dqn"
        )
    return given, []


def _dqn_grid(scenario: Scenario) -> int:
    """How many prices DQN chooses among: all that a price step allows, unless they are many."""
    market = draw_markets(scenario, np.arange(1))
    if market.price_step is None:
        return _DQN_PRICES
    prices = int(steps_in(market.min_price, market.max_price, market.price_step).max()) + 1
    return prices if prices <= _MOST_DQN_PRICES else _DQN_PRICES


def _check_suite_options(options: EnvOptions, independent: bool, seats: Any) -> None:
    given = {
        "independent": independent,
        "enrolled": options.enrolled,
        "choose_report": options.choose_report,
        "fixed_market": options.fixed_market,
        "seats": seats not in (0, "0", [0]),
    }
    if refused := [name for name in given if given[name]]:
        raise InputError(
            f"{refused[0]}: a suite trains one policy for every seat, outside any platform. Leave "
            f"{refused[0]} out, or train on a scenario"
        )
    if options.observe is not None:
        raise InputError(
            "observe: a suite's policy has fixed inputs. Leave observe out, or train on a scenario"
        )
    if np.ndim(options.price_grid):  # type: ignore[arg-type]
        raise InputError(
            "price_grid: a suite's price ranges vary. Give a number of evenly spaced prices"
        )


def _refuse_owners(suite: Suite) -> None:
    """The tournament that scores the policy would refuse them, but only after the training."""
    for setting in suite.settings:
        owners = setting.market.owners or ()
        if len(set(owners)) < len(owners):
            raise InputError(
                "market.owners: across a suite every firm has one product. Remove owners, or train "
                "on the scenario without --suite"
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
            f"Scoring plays {config.scenario.markets:,} markets for {config.scenario.periods:,} "
            "periods, which will take much longer than the training. To shorten it, stop now and "
            "run again with --fresh and fewer --periods or --markets (in Python, fresh=True, "
            "periods= and markets=)."
        )
