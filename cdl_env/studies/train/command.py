"""``cdl train``."""

from inspect import signature
from pathlib import Path
from typing import Annotated

import typer

from ...cli import common
from ...cli.common import count_option, option
from ...errors import InputError


def command(
    context: typer.Context,
    out: Annotated[
        Path,
        option("--out", "DIR", "Write the policy and its report here. The same command resumes."),
    ],
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="SCENARIO", help="A scenario file, a preset or a suite.", show_default=False
        ),
    ] = None,
    suite: Annotated[
        str | None,
        option(
            "--suite",
            "SUITE",
            "Train one policy for a tournament's suite, or a scenario played as one.",
        ),
    ] = None,
    mechanism: common.Mechanism = None,
    settings: common.With = None,
    algo: Annotated[
        str | None,
        option(
            "--algo", "NAME,...", "ppo (the default), a2c, sac, td3 or dqn; or one for each seat."
        ),
    ] = None,
    steps: Annotated[
        int | None,
        count_option(
            "--steps",
            "N",
            "Transitions for each policy. Default: 1e5; more with a stock or a suite.",
        ),
    ] = None,
    seeds: Annotated[
        int | None, count_option("--seeds", "N", "Train N times, with intervals over the seeds.")
    ] = None,
    seats: Annotated[
        str | None, option("--seats", "K,...", "The seats to train, from 0, or all. Default: 0.")
    ] = None,
    independent: Annotated[
        bool, typer.Option("--independent", help="A policy for each seat, not one shared.")
    ] = False,
    rival: Annotated[
        list[str] | None,
        option(
            "--rival",
            "AGENT",
            "Every rival, as in fixed:price=3; or repeat it for each, or for a suite's mix.",
        ),
    ] = None,
    discount: Annotated[
        float | None,
        option(
            "--discount", "X", "Per period. Default: 0.9 for ppo and a2c, else 0.5; 1 with a stock."
        ),
    ] = None,
    history: Annotated[
        int | None, count_option("--history", "K", "Periods of prices and sales seen. Default: 1.")
    ] = None,
    observe: Annotated[
        str | None,
        option(
            "--observe", "FIELD,...", "What a policy sees, as in price,rival_prices. Default: all."
        ),
    ] = None,
    price_grid: Annotated[
        int | None,
        count_option(
            "--price-grid",
            "N",
            "Choose among N evenly spaced prices. Default: 21 for dqn, else any.",
        ),
    ] = None,
    enrolled: Annotated[
        bool, typer.Option("--enrolled", help="Enrol the seats with the platform.")
    ] = False,
    choose_report: Annotated[
        bool,
        typer.Option(
            "--choose-report", help="Enrol the seats, and let them distort their reports."
        ),
    ] = False,
    fixed_market: Annotated[
        bool, typer.Option("--fixed-market", help="Train and score in market 0 only.")
    ] = False,
    num_markets: Annotated[
        int | None,
        count_option(
            "--num-markets", "N", "Markets trained in at once. Default: 32; 128 with a stock."
        ),
    ] = None,
    episode_periods: Annotated[
        int | None,
        count_option("--episode-periods", "T", "The length of a training episode. Default: 256."),
    ] = None,
    change: Annotated[
        list[str] | None,
        option(
            "--set", "KEY=VALUE", "Change a hyperparameter, as in learning_rate=1e-3. May repeat."
        ),
    ] = None,
    markets: common.Markets = None,
    periods: common.Periods = None,
    seed: common.Seed = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    fresh: common.Fresh = False,
    as_json: common.Json = False,
) -> None:
    """Train an RL policy and score it beside CDL, or across a suite in a tournament.

    --markets and --periods are for the scoring, which uses markets unseen in training. --workers and --scheduler are
    for the scoring too, and with --seeds also for the training.
    """
    with common.running(out):
        from ...scenario.options import read_options
        from .api import train

        if scenario is None and suite is None:
            raise InputError(
                "SCENARIO: name a scenario file, a preset or a suite, as in `cdl train linear --out ppo`"
            )
        overrides = common.changes(
            settings, mechanism=mechanism, markets=markets, periods=periods, seed=seed
        )
        if bare := [item for item in change or () if "=" not in item]:
            raise InputError(f"--set: {bare[0]!r:.60} has no value. Write KEY=VALUE")
        # Most options go to `train` as they are, under their own names.
        options = {
            name: value
            for name, value in context.params.items()
            if name in signature(train).parameters
        }
        options["rivals"] = rival[0] if rival and len(rival) == 1 else rival or None
        options["hyperparameters"] = (
            read_options(f"--set:{','.join(change)}")[1] if change else None
        )
        results = train(**common.given(**options), **overrides, progress=True)
    common.present(results, as_json, out)
