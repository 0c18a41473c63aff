"""``cdl compare`` from Python."""

from collections.abc import Iterable, Mapping
from typing import Any

from ...scenario import ScenarioLike
from ...scenario.agent_lists import AgentLike
from ...scenario.loading import check_keywords
from ..opening import open_study
from ..stored import Folder
from .grid import Grid
from .study import CompareResult, compare_study


def compare(
    scenario: ScenarioLike | None = None,
    agents: AgentLike | Iterable[AgentLike] = (),
    *,
    rivals: AgentLike | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    fresh: bool = False,
    **overrides: Any,
) -> CompareResult:
    """Score several agents on the same markets and shocks, and test each against the first.

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``. The default is the preset ``linear``.
            Of its own firms, only their number counts.
        agents: Names of agents or mechanisms, ``file.py:Class`` references, classes or firms. Each plays itself
            in every seat, and is scored as the mean over seats.
        rivals: An agent for every seat but 0. Each of the ``agents`` then sits in seat 0, and is scored there.
        vary: Each key's values, such as ``{"noise.sd": [0.1, 0.4], "firms": [2, 3]}``. Several keys make a grid.
            A key is one of the scenario's, an option of some of the agents (``"window"``), of one of them
            (``"myopic.window"``) or of the rivals (``"rivals.window"``), or ``"rivals"``.
        out: A folder for the results and the report. The same call resumes an interrupted run.
        workers: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run there.
        progress: Show progress on standard error.
        fresh: Replace what ``out`` holds, and reuse none of it.
        **overrides: Changes to the scenario, as for ``load_scenario``: ``markets=1000``, ``firms=3``.
    """
    check_keywords(compare, overrides)
    grid = Grid(scenario, agents, rivals, vary, overrides)
    with open_study(out, workers, scheduler, progress, fresh) as study:
        return compare_study(study, grid)
