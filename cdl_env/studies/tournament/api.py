"""``cdl tournament`` from Python."""

from collections.abc import Iterable
from typing import Any

from ...scenario import ScenarioLike
from ...scenario.agent_lists import AgentLike
from ...scenario.loading import check_keywords
from ..opening import Folder, open_study
from .field import load_field
from .ranking import ranking_metric
from .study import TournamentResult, tournament_study
from .suites import load_suite


def tournament(
    agents: AgentLike | Iterable[AgentLike] | None = None,
    *,
    add: AgentLike | Iterable[AgentLike] = (),
    suite: ScenarioLike | None = None,
    rank_by: str | None = None,
    markets: int | None = None,
    periods: int | None = None,
    seed: int | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    fresh: bool = False,
    **overrides: Any,
) -> TournamentResult:
    """Play every pairing of some agents over a suite of markets, and rank them.

    Args:
        agents: Names, ``file.py:Class`` references, classes or ``Firm`` objects, of agents or of mechanisms. The
            default is the suite's own field.
        add: More agents, to play beside those.
        suite: ``"standard-v1"`` (the default), ``"duopoly-v1"``, ``"retail-v1"``, ``"dynamic-v1"``, or any
            scenario, whose markets are then played.
        rank_by: ``"relative_profit"`` (the default), ``"revenue_loss"``, ``"consumer_surplus_change"``,
            ``"nash_distance"``, ``"profit_gain"``, ``"regret"`` or ``"profit_per_period"``. The last is also used
            if the markets leave the chosen one undefined. Another ranking reuses what ``out`` holds.
        markets: Markets in each of the suite's settings.
        periods: The horizon.
        seed: The seed of the markets, shocks and agents.
        out: A folder for the results and the report. The same call resumes an interrupted run.
        workers: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run there.
        progress: Show progress on standard error.
        fresh: Replace what ``out`` holds, and reuse none of it.
        **overrides: Changes to the markets of every setting, as for ``load_scenario``: ``cost=0.5``.
    """
    check_keywords(tournament, overrides)
    loaded = load_suite(suite, markets=markets, periods=periods, seed=seed, **overrides)
    metric = loaded.rank_by if rank_by is None else ranking_metric(rank_by)
    field = load_field(loaded.field if agents is None else agents, add)
    with open_study(out, workers, scheduler, progress, fresh) as study:
        return tournament_study(study, loaded, field, metric)
