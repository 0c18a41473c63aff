"""``cdl tournament`` from Python."""

from collections.abc import Iterable
from typing import Any

from ...scenario import ScenarioLike
from ...scenario.agent_lists import AgentLike
from ...scenario.loading import check_keywords
from ...suites import Suite, load_suite
from ..opening import Execution, open_study, study_function
from .field import load_field
from .ranking import ranking_metric
from .study import TournamentResult, tournament_study


@study_function()
def tournament(
    agents: AgentLike | Iterable[AgentLike] | None = None,
    *,
    add: AgentLike | Iterable[AgentLike] = (),
    suite: ScenarioLike | Suite | None = None,
    rank_by: str | None = None,
    markets: int | None = None,
    periods: int | None = None,
    seed: int | None = None,
    execution: Execution,
    **overrides: Any,
) -> TournamentResult:
    """Play every pairing of some agents over a suite of markets, and rank them.

    Args:
        agents: Names, ``file.py:Class`` references, classes or ``Firm`` objects, of agents or of
            mechanisms. The default is the suite's own field.
        add: More agents, to play beside those.
        suite: ``"standard-v1"`` (the default), ``"duopoly-v1"``, ``"retail-v1"``, ``"dynamic-v1"``,
            ``"learning-v1"``, or any scenario. Only its markets are used.
        rank_by: ``"relative_profit"``, ``"revenue_loss"``, ``"consumer_surplus_change"``,
            ``"nash_distance"``, ``"profit_gain"``, ``"regret"`` or ``"profit_per_period"``. The
            default is the first, unless the suite names another. The last is also used if the
            markets leave the chosen one undefined. Another ranking reuses what ``out`` holds.
        markets: Markets in each of the suite's settings.
        periods: The horizon.
        seed: The seed of the markets, shocks and agents.
        **overrides: Changes to the markets of every setting, as for ``load_scenario``.

    Examples:
        >>> import cdl_env
        >>> result = cdl_env.tournament(["random", "nash"], suite="linear", markets=8, periods=20)
        >>> [line.agent for line in result.leaderboard]
        ['nash', 'random']
    """
    check_keywords(tournament, overrides)
    loaded = load_suite(suite, markets=markets, periods=periods, seed=seed, **overrides)
    loaded = loaded.markets_only()
    metric = loaded.rank_by if rank_by is None else ranking_metric(rank_by)
    field = load_field(loaded.field if agents is None else agents, add)
    with open_study(execution) as study:
        return tournament_study(study, loaded, field, metric)
