"""``cdl compare``."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from ...cli import common
from ...cli.common import agents_option, option
from ...errors import InputError

_SCENARIO = "A scenario file or a preset; or a suite, such as learning-v1, for a scorecard."
_AGENTS = (
    "Agents or mechanisms from `cdl list`, or file.py:Class, with any options as name:key=value. "
    "Each is tested against the first."
)
_RIVALS = (
    "Seat each agent in seat 0 against this one. Default: each plays itself, or a suite's rivals."
)
_VARY = (
    "Repeat at each value of a scenario's key or an agent's option, such as noise.sd=0.1,0.4 or "
    "window=50,500 or scenario=linear,logit. Several make a grid."
)
#: The keys whose values may have options, and so commas, of their own.
_NAMING_KEYS = ("rivals", "mechanism")


def command(
    scenario: Annotated[
        str | None, typer.Argument(metavar="SCENARIO", help=_SCENARIO, show_default=False)
    ] = None,
    agents: Annotated[list[str] | None, agents_option("--agents", _AGENTS)] = None,
    rivals: Annotated[list[str] | None, agents_option("--rivals", _RIVALS)] = None,
    vary: Annotated[list[str] | None, option("--vary", "KEY=V1,V2", _VARY)] = None,
    settings: common.With = None,
    markets: common.Markets = None,
    periods: common.Periods = None,
    seed: common.Seed = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    out: common.Out = None,
    fresh: common.Fresh = False,
    no_report: common.NoReport = False,
    as_json: common.Json = False,
) -> None:
    """Compare agents on the same markets, or score them on a suite.

    A scorecard: cdl compare learning-v1 --agents mine.py:Mine adaptive

    A sweep: cdl compare linear --agents cdl adaptive --vary noise.sd=0.1,0.2,0.4 --out results
    """
    with common.running(out):
        overrides = common.changes(settings, markets=markets, periods=periods, seed=seed)
        varied = _read_vary(vary or [])
        if scenario is None and "scenario" not in varied:
            raise InputError(
                "SCENARIO: name a scenario file, a preset or a suite before --agents, as in "
                "`cdl compare learning-v1 --agents adaptive`"
            )
        from .api import compare

        results = compare(
            scenario,
            agents or [],
            rivals=rivals or None,
            vary=varied,
            **common.execution(out, workers, scheduler, fresh, no_report),
            **overrides,
        )
    common.present(results, as_json, out)


def _read_vary(texts: Sequence[str]) -> dict[str, list[Any]]:
    from ...scenario.options import read_value, split_items
    from ...scenario.overrides import read_firms

    varied: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not key or not values:
            raise InputError(
                f"--vary: cannot read {text!r:.60}. Write KEY=V1,V2, such as noise.sd=0.1,0.4"
            )
        if key in varied:
            raise InputError(
                f"--vary: {key} is given twice. List all its values once, as {key}=V1,V2"
            )
        if key.rpartition(".")[2] in _NAMING_KEYS:
            varied[key] = read_firms([values])
        else:
            varied[key] = [read_value(item) for item in split_items(values)]
    return varied
