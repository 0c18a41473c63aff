"""``cdl train``."""

from inspect import signature
from pathlib import Path
from typing import Annotated

import typer

from ...cli import common
from ...cli.common import count_option, option
from ...errors import InputError

_Scenario = Annotated[
    str | None,
    typer.Argument(
        metavar="SCENARIO", help="A scenario file, a preset or a suite.", show_default=False
    ),
]
_Out = Annotated[
    Path, option("--out", "DIR", "Write the policy and its report here. The same command resumes.")
]
_Suite = Annotated[
    str | None,
    option("--suite", "SUITE", "Train one policy for a suite, or a scenario played as one."),
]
_Algo = Annotated[
    str | None,
    option(
        "--algo", "NAME[,NAME]", "ppo (the default), a2c, sac, td3 or dqn; or one for each seat."
    ),
]
_Steps = Annotated[
    int | None,
    count_option(
        "--steps", "N", "Transitions for each policy. Default: 1e5; more with a stock or a suite."
    ),
]
_Seeds = Annotated[
    int | None, count_option("--seeds", "N", "Train N times, with intervals over the seeds.")
]
_Seats = Annotated[
    str | None, option("--seats", "K[,K]", "The seats to train, from 0, or all. Default: 0.")
]
_Independent = Annotated[
    bool, typer.Option("--independent", help="A policy for each seat, not one shared.")
]
_Rivals = Annotated[
    list[str] | None,
    common.agents_option(
        "--rival", "Every rival, as in fixed:price=3; or one for each, or a suite's mix."
    ),
]
_Discount = Annotated[
    float | None,
    option(
        "--discount", "X", "Per period. Default: 0.9 for ppo and a2c, else 0.5; 1 with a stock."
    ),
]
_History = Annotated[
    int | None, count_option("--history", "K", "Periods of prices and sales seen. Default: 1.")
]
_Observe = Annotated[
    str | None,
    option("--observe", "FIELDS", "What a policy sees, as in price,rival_prices. Default: all."),
]
_PriceGrid = Annotated[
    int | None,
    count_option(
        "--price-grid", "N", "Choose among N evenly spaced prices. Default: 21 for dqn, else any."
    ),
]
_Enrolled = Annotated[bool, typer.Option("--enrolled", help="Enrol the seats with the platform.")]
_ChooseReport = Annotated[
    bool, typer.Option("--choose-report", help="Enrol the seats, and let them distort reports.")
]
_FixedMarket = Annotated[
    bool, typer.Option("--fixed-market", help="Train and score in market 0 only.")
]
_NumMarkets = Annotated[
    int | None,
    count_option(
        "--num-markets", "N", "Markets trained in at once. Default: 32; 128 with a stock."
    ),
]
_EpisodePeriods = Annotated[
    int | None,
    count_option("--episode-periods", "T", "The length of a training episode. Default: 256."),
]
_Changes = Annotated[
    list[str] | None,
    option("--set", "KEY=VALUE", "Change a hyperparameter, as in learning_rate=1e-3. May repeat."),
]


def command(
    context: typer.Context,
    out: _Out,
    scenario: _Scenario = None,
    suite: _Suite = None,
    mechanism: common.Mechanism = None,
    settings: common.With = None,
    algo: _Algo = None,
    steps: _Steps = None,
    seeds: _Seeds = None,
    seats: _Seats = None,
    independent: _Independent = False,
    rival: _Rivals = None,
    discount: _Discount = None,
    history: _History = None,
    observe: _Observe = None,
    price_grid: _PriceGrid = None,
    enrolled: _Enrolled = False,
    choose_report: _ChooseReport = False,
    fixed_market: _FixedMarket = False,
    num_markets: _NumMarkets = None,
    episode_periods: _EpisodePeriods = None,
    change: _Changes = None,
    markets: common.Markets = None,
    periods: common.Periods = None,
    seed: common.Seed = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    fresh: common.Fresh = False,
    no_report: common.NoReport = False,
    as_json: common.Json = False,
) -> None:
    """Train an RL policy and score it beside CDL, or across a suite in a tournament.

    --markets and --periods are for the scoring, which uses markets unseen in training. --workers
    and --scheduler are for the scoring too, and with --seeds also for the training.
    """
    with common.running(out):
        from ...scenario.agent_lists import listed_agents
        from ...scenario.options import read_options
        from .api import train

        if scenario is None and suite is None:
            raise InputError(
                "SCENARIO: name a scenario file, a preset or a suite, as in "
                "`cdl train linear --out ppo`"
            )
        overrides = common.changes(
            settings, mechanism=mechanism, markets=markets, periods=periods, seed=seed
        )
        # Most options go to `train` as they are, under their own names.
        keywords = signature(train).parameters
        options = {name: value for name, value in context.params.items() if name in keywords}
        options |= common.execution(out, workers, scheduler, fresh, no_report)
        if rival:
            rivals = listed_agents(rival)
            options["rivals"] = rivals[0] if len(rivals) == 1 else rivals
        if change:
            if bare := [item for item in change if "=" not in item]:
                raise InputError(f"--set: {bare[0]!r:.60} has no value. Write KEY=VALUE")
            _, options["hyperparameters"] = read_options(f"--set:{','.join(change)}")
        results = train(**common.given(**options), **overrides)
    common.present(results, as_json, out)
