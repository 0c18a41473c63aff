"""``cdl collusion``."""

from typing import Annotated

import typer

from ...cli import common
from ...cli.common import count_option, option

_SCENARIO = typer.Argument(
    metavar="[SCENARIO]", help="A file, a preset or a folder from `cdl train`. Default: calvano."
)
_AGENTS = common.agents_option(
    "--agents",
    "Test these agents: one for all seats, or one for each. An agent is a name from `cdl list`, "
    "file.py:Class, or a folder from `cdl train`, with any options as name:key=value.",
)
_PERIODS = count_option("--periods", "T", "How long the agents play before the test.")
_FIRMS = count_option("--firms", "N", "How many firms. Default: the scenario's.")
_MARKETS = count_option("--markets", "N", "Runs. Default: the scenario's, or 1000.")
_PRICES = count_option("--prices", "N", "Prices on the grid. Default: 15.")
_MEMORY = count_option("--memory", "K", "Past periods in a state. Default: 1.")
_RATE = option("--learning-rate", "X", "Weight of new data. Default: 0.15.")
_DISCOUNT = option(
    "--discount",
    "X",
    "Weight of the next period in judging a cut, and for the Q-learners. Default: 0.95.",
)
_DECAY = option("--exploration-decay", "X", "Explore with probability exp(-X t). Default: 4e-6.")
_PATIENCE = count_option(
    "--patience", "T", "Stop after this many periods with no change of policy. Default: 1e5."
)
_CAP = count_option(
    "--max-periods", "T", "Stop here anyway, and count the market as unconverged. Default: 1e8."
)


def command(
    scenario: Annotated[str | None, _SCENARIO] = None,
    agents: Annotated[list[str] | None, _AGENTS] = None,
    periods: Annotated[int | None, _PERIODS] = None,
    firms: Annotated[int | None, _FIRMS] = None,
    markets: Annotated[int | None, _MARKETS] = None,
    seed: common.Seed = None,
    prices: Annotated[int | None, _PRICES] = None,
    memory: Annotated[int | None, _MEMORY] = None,
    learning_rate: Annotated[float | None, _RATE] = None,
    discount: Annotated[float | None, _DISCOUNT] = None,
    exploration_decay: Annotated[float | None, _DECAY] = None,
    patience: Annotated[int | None, _PATIENCE] = None,
    max_periods: Annotated[int | None, _CAP] = None,
    settings: common.With = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    out: common.Out = None,
    fresh: common.Fresh = False,
    no_report: common.NoReport = False,
    as_json: common.Json = False,
) -> None:
    """Test whether agents collude.

    For example: cdl collusion calvano_grid --agents dqn --periods 20000

    Without --agents it plays tabular Q-learners as in Calvano et al. (2020), or as in Klein (2021)
    on the preset klein. The options from --prices to --max-periods are theirs, and --agents takes
    only --discount among them.
    """
    with common.running(out):
        from .api import collusion

        chosen = common.changes(
            settings,
            agents=agents or None,
            periods=periods,
            firms=firms,
            markets=markets,
            seed=seed,
            prices=prices,
            memory=memory,
            learning_rate=learning_rate,
            discount=discount,
            exploration_decay=exploration_decay,
            patience=patience,
            max_periods=max_periods,
        )
        execution = common.execution(out, workers, scheduler, fresh, no_report)
        results = collusion(scenario, **chosen, **execution)
    common.present(results, as_json, out)
