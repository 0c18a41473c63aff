"""``cdl tournament``."""

from typing import TYPE_CHECKING, Annotated

import typer

from ...cli.common import Fresh, Json, Markets, Out, Periods, Scheduler, Seed, With, Workers, changes, present
from ...errors import InputError

if TYPE_CHECKING:
    from ...report.results import Results

_AGENTS = (
    "The field, in place of the default: agents and mechanisms from `cdl list`, or file.py:Class, "
    "with any options as name:key=value. Separate them with spaces or commas."
)
_SUITE = "standard-v1 (the default), duopoly-v1, retail-v1, dynamic-v1, or the markets of a scenario file or preset."
_RANK_BY = (
    "profit (the default), revenue_loss, customers (what they pay), nash_distance, profit_gain, regret "
    "or profit_per_period."
)


def command(
    # An option takes one word, so the rest of `--agents a b c` arrives here.
    more: Annotated[list[str] | None, typer.Argument(metavar="[AGENT]...", hidden=True)] = None,
    agents: Annotated[list[str] | None, typer.Option("--agents", metavar="AGENT...", help=_AGENTS)] = None,
    add: Annotated[
        list[str] | None, typer.Option("--add", metavar="AGENT...", help="Add to the field: --add mine.py:Mine.")
    ] = None,
    suite: Annotated[str | None, typer.Option("--suite", metavar="NAME", help=_SUITE)] = None,
    rank_by: Annotated[str | None, typer.Option("--rank-by", metavar="METRIC", help=_RANK_BY)] = None,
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
    """Play every pairing of a field of agents, and rank them.

    The default suite has 16 settings, each with 16 markets of 2,000 periods; --markets is per setting.
    """

    def study() -> "Results":
        if more and not (agents or add):
            raise InputError(f"{more[0]!r}: put --agents before the whole field, or --add before additions to it")
        from .api import tournament

        return tournament(
            agents or None,
            add=[*(more or []), *(add or [])] if agents else [*(add or []), *(more or [])],
            suite=suite,
            rank_by=rank_by,
            out=out,
            workers=workers,
            scheduler=scheduler,
            progress=True,
            fresh=fresh,
            **changes(settings, markets=markets, periods=periods, seed=seed),
        )

    present(study, as_json, out)
