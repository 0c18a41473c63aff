"""``cdl deviate``."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...cli.common import (
    Fresh,
    Json,
    Markets,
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
    from ...scenario import Scenario


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


def command(
    scenario: ScenarioArgument,
    firm: Annotated[str, _option("--firm", "K", "The firm that deviates: its seat, from 0, or its name.")] = "0",
    to: Annotated[
        list[str] | None,
        _option("--to", "AGENT", "name or name:key=value,key=value. May repeat. Default: search the catalogue."),
    ] = None,
    markets: Markets = None,
    periods: Periods = None,
    seed: Seed = None,
    settings: With = None,
    mechanism: Annotated[
        str | None, _option("--mechanism", "NAME", "A name from `cdl list`, file.py:Class, or none.")
    ] = None,
    enforce: Annotated[
        str | None, _option("--enforce", "RULES", "Set keys of the enforcement table, as in fee=2,audit=true.")
    ] = None,
    find_penalty: Annotated[
        str | None, _option("--find-penalty", "KIND", "fee or visibility: find the smallest that deters.")
    ] = None,
    min_gain: Annotated[
        float, _option("--min-gain", "SHARE", "For --find-penalty: a deviation pays if it gains more than this.")
    ] = 0.001,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    fresh: Fresh = False,
    as_json: Json = False,
) -> None:
    """Measure what a firm gains by deviating, and what stops it."""

    def study() -> "Results":
        loaded = checked_scenario(scenario, settings, markets=markets, periods=periods, seed=seed, mechanism=mechanism)
        loaded = loaded if enforce is None else _enforced(loaded, enforce)
        from .api import deviate

        asked: dict[str, Any] = {"firm": firm, "to": to, "find_penalty": find_penalty, "min_gain": min_gain}
        return deviate(loaded, **asked, out=out, workers=workers, scheduler=scheduler, progress=True, fresh=fresh)

    present(study, as_json, out)


def _enforced(scenario: "Scenario", rules: str) -> "Scenario":
    from ...errors import InputError
    from ...scenario import load_scenario
    from ...scenario.options import read_options

    changes = read_options(f"--enforce:{rules}")[1]
    if not changes:
        raise InputError(f"--enforce: cannot read {rules!r:.60}. Write key=value,key=value, as in fee=2,audit=true")
    return load_scenario(scenario, enforcement=dict(scenario.platform.enforcement or {}) | changes)
