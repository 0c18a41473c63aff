"""``cdl run``."""

from typing import TYPE_CHECKING, Annotated

import typer

from ...cli.common import (
    Firms,
    Fresh,
    Json,
    Markets,
    Mechanism,
    MoreFirms,
    Out,
    Periods,
    ScenarioArgument,
    Scheduler,
    Seed,
    With,
    Workers,
    checked_scenario,
    present,
)

if TYPE_CHECKING:
    from ...report.results import Results


def command(
    scenario: ScenarioArgument,
    more: MoreFirms = None,
    firms: Firms = None,
    mechanism: Mechanism = None,
    settings: With = None,
    markets: Markets = None,
    periods: Periods = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    full_path: Annotated[bool, typer.Option("--full-path", help="Store every period's prices and sales.")] = False,
    fresh: Fresh = False,
    as_json: Json = False,
) -> None:
    """Play a scenario and score every firm."""

    def study() -> "Results":
        sizes = {"markets": markets, "periods": periods, "seed": seed}
        loaded = checked_scenario(scenario, settings, firms, more, mechanism=mechanism, **sizes)
        from .api import run

        return run(
            loaded, full_path=full_path, out=out, workers=workers, scheduler=scheduler, progress=True, fresh=fresh
        )

    present(study, as_json, out)
