"""``cdl compare``."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...cli.common import (
    Fresh,
    Json,
    Markets,
    MoreFirms,
    Out,
    Periods,
    ScenarioArgument,
    Scheduler,
    Seed,
    With,
    Workers,
    changes,
    check_words,
    present,
)
from ...errors import InputError

if TYPE_CHECKING:
    from ...report.results import Results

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
    scenario: ScenarioArgument,
    more: MoreFirms = None,
    agents: Annotated[list[str] | None, typer.Option("--agents", metavar="AGENT...", help=_AGENTS)] = None,
    rivals: Annotated[str | None, typer.Option("--rivals", metavar="AGENT", help=_RIVALS)] = None,
    vary: Annotated[list[str] | None, typer.Option("--vary", metavar="KEY=V1,V2", help=_VARY)] = None,
    settings: With = None,
    markets: Markets = None,
    periods: Periods = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    fresh: Fresh = False,
    as_json: Json = False,
) -> None:
    """Compare agents on the same markets, over any settings.

    For example: cdl compare linear --agents cdl adaptive lego --vary noise.sd=0.1,0.2,0.4 --out results
    """

    def study() -> "Results":
        check_words(more, "--agents", bool(agents))
        overrides, varied = changes(settings, markets=markets, periods=periods, seed=seed), _read_vary(vary or [])
        from .api import compare

        return compare(
            scenario,
            [*(agents or []), *(more or [])],
            rivals=rivals,
            vary=varied,
            out=out,
            workers=workers,
            scheduler=scheduler,
            progress=True,
            fresh=fresh,
            **overrides,
        )

    present(study, as_json, out)


def _read_vary(texts: Sequence[str]) -> dict[str, list[Any]]:
    from ...scenario.options import read_value, split_items
    from ...scenario.overrides import read_firms

    varied: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not key or not values:
            raise InputError(f"--vary: cannot read {text!r:.60}. Write KEY=V1,V2, such as noise.sd=0.1,0.4")
        if key in varied:
            raise InputError(f"--vary: {key} is given twice. List all its values once, as {key}=V1,V2")
        if key.rpartition(".")[2] in ("rivals", "mechanism"):  # these may have options, and so commas, of their own
            varied[key] = read_firms([values])
        else:
            varied[key] = [read_value(item) for item in split_items(values)]
    return varied
