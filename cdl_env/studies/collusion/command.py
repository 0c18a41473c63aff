"""``cdl collusion``."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...cli.common import Fresh, Json, Out, Scheduler, Seed, With, Workers, changes, count_option, present

if TYPE_CHECKING:
    from ...report.results import Results


def _real(name: str, text: str) -> Any:
    return typer.Option(name, metavar="X", help=text, show_default=False)


def command(
    scenario: Annotated[
        str | None,
        typer.Argument(metavar="[SCENARIO]", help="A file or preset to take the market from."),
    ] = None,
    firms: Annotated[int | None, count_option("--firms", "N", "How many firms. Default: 2.")] = None,
    markets: Annotated[
        int | None, count_option("--markets", "N", "How many independent markets. Default: 1000.")
    ] = None,
    seed: Seed = None,
    prices: Annotated[int | None, count_option("--prices", "N", "Prices on the grid. Default: 15.")] = None,
    memory: Annotated[int | None, count_option("--memory", "K", "Past periods in a state. Default: 1.")] = None,
    learning_rate: Annotated[float | None, _real("--learning-rate", "Weight of new data. Default: 0.15.")] = None,
    discount: Annotated[float | None, _real("--discount", "Weight of the next period. Default: 0.95.")] = None,
    exploration_decay: Annotated[
        float | None, _real("--exploration-decay", "Explore with probability exp(-X t). Default: 4e-6.")
    ] = None,
    patience: Annotated[
        int | None,
        count_option("--patience", "T", "Stop after this many periods with no change of policy. Default: 1e5."),
    ] = None,
    max_periods: Annotated[
        int | None,
        count_option("--max-periods", "T", "Stop here anyway, and count the market as unconverged. Default: 1e8."),
    ] = None,
    settings: With = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    fresh: Fresh = False,
    as_json: Json = False,
) -> None:
    """Measure how far Q-learners collude.

    The defaults are the baseline of Calvano et al. (2020).
    """

    def study() -> "Results":
        from .api import collusion

        chosen = changes(
            settings,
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
        return collusion(scenario, **chosen, out=out, workers=workers, scheduler=scheduler, progress=True, fresh=fresh)

    present(study, as_json, out)
