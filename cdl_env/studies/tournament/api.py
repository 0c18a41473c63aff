"""``cdl tournament`` from Python."""

from collections.abc import Iterable

from ...scenario import ScenarioLike
from ..opening import open_study
from ..stored import Folder
from .field import AgentLike, load_field
from .study import TournamentResult, tournament_study
from .suites import load_suite


def tournament(
    agents: AgentLike | Iterable[AgentLike] | None = None,
    *,
    add: AgentLike | Iterable[AgentLike] = (),
    suite: ScenarioLike | None = None,
    markets: int | None = None,
    periods: int | None = None,
    seed: int | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    fresh: bool = False,
) -> TournamentResult:
    """Play every pairing of some agents over a suite of markets, and rank them.

    Args:
        agents: Names, ``file.py:Class`` references, classes or ``Firm``s. The default is the built-in field.
        add: More agents, to play beside those.
        suite: ``"standard-v1"`` (the default), ``"duopoly-v1"``, or any scenario, whose markets are then played.
        markets: Markets in each of the suite's settings.
        periods: The horizon.
        seed: The seed of the markets, shocks and agents.
        out: A folder for the results and the report. The same call resumes an interrupted run.
        workers: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run there.
        progress: Show progress on standard error.
        fresh: Compute again what ``out`` already holds.
    """
    field, loaded = load_field(agents, add), load_suite(suite, markets=markets, periods=periods, seed=seed)
    with open_study(out, workers, scheduler, progress, fresh) as study:
        return tournament_study(study, loaded, field)
