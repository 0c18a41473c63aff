"""``cdl deviate``."""

from typing import Annotated, Any

import typer

from ...cli import common
from ...cli.common import agents_option, option
from ...errors import InputError

_FIRM = "Who deviates: a seat, from 0, or a name. Several deviate together. Default: 0."
_TO = "What to: name or name:key=value,key=value. Default: search the catalogue."
_COALITIONS = "Also score the deviation for one firm, two, and so on up to all."
_ENFORCE = "Set keys of the enforcement table, as in fee=2,audit=true."
_FIND_PENALTY = "fee or visibility: find the smallest that deters."
_MIN_GAIN = "For --find-penalty and --coalitions: a move pays if it gains more than this."


def command(
    scenario: common.ScenarioArgument,
    firm: Annotated[list[str] | None, option("--firm", "K...", _FIRM)] = None,
    to: Annotated[list[str] | None, agents_option("--to", _TO)] = None,
    coalitions: Annotated[bool, typer.Option("--coalitions", help=_COALITIONS)] = False,
    markets: common.Markets = None,
    periods: common.Periods = None,
    seed: common.Seed = None,
    settings: common.With = None,
    mechanism: common.Mechanism = None,
    enforce: Annotated[list[str] | None, option("--enforce", "RULES", _ENFORCE)] = None,
    find_penalty: Annotated[str | None, option("--find-penalty", "KIND", _FIND_PENALTY)] = None,
    min_gain: Annotated[float, option("--min-gain", "SHARE", _MIN_GAIN)] = 0.001,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    out: common.Out = None,
    fresh: common.Fresh = False,
    no_report: common.NoReport = False,
    as_json: common.Json = False,
) -> None:
    """Measure what a firm or a coalition gains by deviating, and what stops it."""
    with common.running(out):
        loaded = common.checked_scenario(
            scenario,
            settings,
            markets=markets,
            periods=periods,
            seed=seed,
            mechanism=mechanism,
            **_enforcement(enforce or []),
        )
        from .api import deviate

        results = deviate(
            loaded,
            firm=firm or 0,
            to=to,
            coalitions=coalitions,
            find_penalty=find_penalty,
            min_gain=min_gain,
            **common.execution(out, workers, scheduler, fresh, no_report),
        )
    common.present(results, as_json, out)


def _enforcement(texts: list[str]) -> dict[str, Any]:
    """What each ``--enforce`` sets, as keywords of ``load_scenario``."""
    from ...scenario.options import read_options

    changes: dict[str, Any] = {}
    for text in texts:
        _, rules = read_options(f"--enforce:{text}")
        if not rules:
            raise InputError(
                f"--enforce: cannot read {text!r:.60}. Write key=value,..., as in fee=2,audit=true"
            )
        changes |= {f"enforcement.{key}": value for key, value in rules.items()}
    return changes
