"""``cdl collusion``."""

from typing import Annotated

import typer

from ...cli import common
from ...cli.common import count_option, option

_SCENARIO = "A file, a preset or a folder from `cdl train`. Default: calvano."
_AGENTS = (
    "Test these agents: one for all seats, or one for each. An agent is a name from `cdl list`, file.py:Class, or a "
    "folder from `cdl train`, with any options as name:key=value."
)
_DISCOUNT = "Weight of the next period in judging a cut, and for the Q-learners. Default: 0.95."
_DECAY = "Explore with probability exp(-X t). Default: 4e-6."
_PATIENCE = "Stop after this many periods with no change of policy. Default: 1e5."
_LEARNING = (
    "prices",
    "memory",
    "learning_rate",
    "discount",
    "exploration_decay",
    "patience",
    "max_periods",
)
_CAP = "Stop here anyway, and count the market as unconverged. Default: 1e8."


def command(
    context: typer.Context,
    scenario: Annotated[str | None, typer.Argument(metavar="[SCENARIO]", help=_SCENARIO)] = None,
    more: common.MoreAgents = None,
    agents: Annotated[list[str] | None, option("--agents", "AGENT...", _AGENTS)] = None,
    periods: Annotated[
        int | None, count_option("--periods", "T", "How long the agents play before the test.")
    ] = None,
    firms: Annotated[
        int | None, count_option("--firms", "N", "How many firms. Default: the scenario's.")
    ] = None,
    markets: Annotated[
        int | None, count_option("--markets", "N", "Runs. Default: the scenario's, or 1000.")
    ] = None,
    seed: common.Seed = None,
    prices: Annotated[
        int | None, count_option("--prices", "N", "Prices on the grid. Default: 15.")
    ] = None,
    memory: Annotated[
        int | None, count_option("--memory", "K", "Past periods in a state. Default: 1.")
    ] = None,
    learning_rate: Annotated[
        float | None, option("--learning-rate", "X", "Weight of new data. Default: 0.15.")
    ] = None,
    discount: Annotated[float | None, option("--discount", "X", _DISCOUNT)] = None,
    exploration_decay: Annotated[float | None, option("--exploration-decay", "X", _DECAY)] = None,
    patience: Annotated[int | None, count_option("--patience", "T", _PATIENCE)] = None,
    max_periods: Annotated[int | None, count_option("--max-periods", "T", _CAP)] = None,
    settings: common.With = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    out: common.Out = None,
    fresh: common.Fresh = False,
    as_json: common.Json = False,
) -> None:
    """Test whether agents collude.

    For example: cdl collusion calvano_grid --agents dqn --periods 20000

    Without --agents it plays tabular Q-learners as in Calvano et al. (2020), or as in Klein (2021) on the preset klein.
    The options from --prices to --max-periods are theirs, and --agents takes only --discount among them.
    """
    with common.running(out):
        common.check_words(more, "--agents", bool(agents))
        from .api import collusion

        passed_on = {
            name: context.params[name]
            for name in ("periods", "firms", "markets", "seed", *_LEARNING)
        }
        chosen = common.changes(
            settings, agents=[*agents, *(more or [])] if agents else None, **passed_on
        )
        results = collusion(scenario, **chosen, **common.execution(out, workers, scheduler, fresh))
    common.present(results, as_json, out)
