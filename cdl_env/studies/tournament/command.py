"""``cdl tournament``."""

from typing import Annotated

from ...cli import common
from ...cli.common import agents_option, option

_AGENTS = (
    "The field, in place of the default: agents and mechanisms from `cdl list`, or file.py:Class, "
    "with any options as name:key=value. Separate them with spaces or commas."
)
_ADD = "Add to the field: --add mine.py:Mine."
_SUITE = (
    "standard-v1 (the default), duopoly-v1, retail-v1, dynamic-v1, learning-v1, or the markets of "
    "a scenario file or preset."
)
_RANK_BY = (
    "profit (the default), revenue_loss, customers (what they pay), nash_distance, profit_gain, "
    "regret or profit_per_period."
)


def command(
    agents: Annotated[list[str] | None, agents_option("--agents", _AGENTS)] = None,
    add: Annotated[list[str] | None, agents_option("--add", _ADD)] = None,
    suite: Annotated[str | None, option("--suite", "NAME", _SUITE)] = None,
    rank_by: Annotated[str | None, option("--rank-by", "METRIC", _RANK_BY)] = None,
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
    """Play every pairing of a field of agents, and rank them.

    The default suite has 16 settings, each with 16 markets of 2,000 periods. --markets is the
    number in each setting.
    """
    with common.running(out):
        from .api import tournament

        results = tournament(
            agents or None,
            add=add or [],
            suite=suite,
            rank_by=rank_by,
            **common.execution(out, workers, scheduler, fresh, no_report),
            **common.changes(settings, markets=markets, periods=periods, seed=seed),
        )
    common.present(results, as_json, out)
