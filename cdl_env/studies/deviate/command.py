"""``cdl deviate``."""

from typing import Annotated, Any

from ...cli import common
from ...cli.common import option
from ...errors import InputError


def command(
    scenario: common.ScenarioArgument,
    firm: Annotated[
        str, option("--firm", "K", "The firm that deviates: its seat, from 0, or its name.")
    ] = "0",
    to: Annotated[
        list[str] | None,
        option(
            "--to",
            "AGENT",
            "name or name:key=value,key=value. May repeat. Default: search the catalogue.",
        ),
    ] = None,
    markets: common.Markets = None,
    periods: common.Periods = None,
    seed: common.Seed = None,
    settings: common.With = None,
    mechanism: common.Mechanism = None,
    enforce: Annotated[
        str | None,
        option("--enforce", "RULES", "Set keys of the enforcement table, as in fee=2,audit=true."),
    ] = None,
    find_penalty: Annotated[
        str | None,
        option("--find-penalty", "KIND", "fee or visibility: find the smallest that deters."),
    ] = None,
    min_gain: Annotated[
        float,
        option(
            "--min-gain",
            "SHARE",
            "For --find-penalty: a deviation pays if it gains more than this.",
        ),
    ] = 0.001,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    out: common.Out = None,
    fresh: common.Fresh = False,
    as_json: common.Json = False,
) -> None:
    """Measure what a firm gains by deviating, and what stops it."""
    with common.running(out):
        from ...scenario.options import read_options

        rules = {
            f"enforcement.{key}": value
            for key, value in read_options(f"--enforce:{enforce or ''}")[1].items()
        }
        if enforce is not None and not rules:
            raise InputError(
                f"--enforce: cannot read {enforce!r:.60}. Write key=value,..., as in fee=2,audit=true"
            )
        loaded = common.checked_scenario(
            scenario,
            settings,
            markets=markets,
            periods=periods,
            seed=seed,
            mechanism=mechanism,
            **rules,
        )
        from .api import deviate

        asked: dict[str, Any] = {
            "firm": firm,
            "to": to,
            "find_penalty": find_penalty,
            "min_gain": min_gain,
        }
        results = deviate(loaded, **asked, **common.execution(out, workers, scheduler, fresh))
    common.present(results, as_json, out)
