"""``cdl compare``."""

from collections.abc import Sequence
from typing import Annotated, Any

from ...cli import common
from ...cli.common import option
from ...errors import InputError

_AGENTS = (
    "Agents or mechanisms from `cdl list`, or file.py:Class, with any options as name:key=value. Each is tested "
    "against the first."
)
_RIVALS = "Seat each agent in seat 0 against this one. Default: each plays itself."
_VARY = (
    "Repeat at each value of a scenario's key or an agent's option, such as noise.sd=0.1,0.4 or firms=2,3 or "
    "window=50,500. Several make a grid."
)


def command(
    scenario: common.ScenarioArgument,
    more: common.MoreAgents = None,
    agents: Annotated[list[str] | None, option("--agents", "AGENT...", _AGENTS)] = None,
    rivals: Annotated[str | None, option("--rivals", "AGENT", _RIVALS)] = None,
    vary: Annotated[list[str] | None, option("--vary", "KEY=V1,V2", _VARY)] = None,
    settings: common.With = None,
    markets: common.Markets = None,
    periods: common.Periods = None,
    seed: common.Seed = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    out: common.Out = None,
    fresh: common.Fresh = False,
    as_json: common.Json = False,
) -> None:
    """Compare agents on the same markets, over any settings.

    For example: cdl compare linear --agents cdl adaptive lego --vary noise.sd=0.1,0.2,0.4 --out results
    """
    with common.running(out):
        common.check_words(more, "--agents", bool(agents))
        overrides = common.changes(settings, markets=markets, periods=periods, seed=seed)
        named, varied = [*(agents or []), *(more or [])], _read_vary(vary or [])
        from .study import compare

        execution = common.execution(out, workers, scheduler, fresh)
        results = compare(scenario, named, rivals=rivals, vary=varied, **execution, **overrides)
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
        if key.rpartition(".")[2] in (
            "rivals",
            "mechanism",
        ):  # these may have options, and so commas, of their own
            varied[key] = read_firms([values])
        else:
            varied[key] = [read_value(item) for item in split_items(values)]
    return varied
