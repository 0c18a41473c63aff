"""``cdl run``."""

from typing import Annotated

import typer

from ...cli import common


def command(
    scenario: common.ScenarioArgument,
    more: common.MoreAgents = None,
    firms: common.Firms = None,
    mechanism: common.Mechanism = None,
    settings: common.With = None,
    markets: common.Markets = None,
    periods: common.Periods = None,
    seed: common.Seed = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    out: common.Out = None,
    full_path: Annotated[
        bool, typer.Option("--full-path", help="Store every period's prices and sales.")
    ] = False,
    fresh: common.Fresh = False,
    as_json: common.Json = False,
) -> None:
    """Play a scenario and score every firm."""
    with common.running(out):
        sizes = {"markets": markets, "periods": periods, "seed": seed}
        loaded = common.checked_scenario(
            scenario, settings, firms, more, mechanism=mechanism, **sizes
        )
        from .study import run

        results = run(
            loaded, full_path=full_path, **common.execution(out, workers, scheduler, fresh)
        )
    common.present(results, as_json, out)
