"""``cdl run``."""

from typing import Annotated

import typer

from ...cli import common


def command(
    scenario: common.ScenarioArgument,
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
    no_report: common.NoReport = False,
    as_json: common.Json = False,
) -> None:
    """Play a scenario and score every firm."""
    with common.running(out):
        loaded = common.checked_scenario(
            scenario,
            settings,
            firms,
            mechanism=mechanism,
            markets=markets,
            periods=periods,
            seed=seed,
        )
        from .api import run

        execution = common.execution(out, workers, scheduler, fresh, no_report)
        results = run(loaded, full_path=full_path, **execution)
    common.present(results, as_json, out)
