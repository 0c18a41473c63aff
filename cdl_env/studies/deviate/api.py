"""``cdl deviate`` from Python."""

from collections.abc import Sequence
from typing import Any, Literal

from ...scenario import ScenarioLike, load_scenario
from ...scenario.agent_lists import AgentLike
from ..opening import Folder, open_study
from .study import DeviationResult, deviate_study


def deviate(
    scenario: ScenarioLike | None = None,
    *,
    firm: int | str = 0,
    to: AgentLike | Sequence[AgentLike] | None = None,
    find_penalty: Literal["fee", "visibility"] | None = None,
    min_gain: float = 0.001,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    fresh: bool = False,
    **overrides: Any,
) -> DeviationResult:
    """Play a scenario as written, and again with one firm deviating, on the same markets and shocks.

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``. The default is the preset ``linear``.
        firm: The firm that deviates: its seat, from 0, or its name.
        to: What it deviates to: an agent, as ``"name:key=value"``, a ``Firm`` or a class, or a list of them.
            Without any, the catalogue is searched on other markets than those that are scored.
        find_penalty: Also find the smallest fee, or cut in visibility, at which no deviation found still pays.
        min_gain: For that search, the share of profit that a deviation must gain to count as paying.
        out: A folder for the results and the report. The same call resumes an interrupted run.
        workers: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run there.
        progress: Show progress on standard error.
        fresh: Replace what ``out`` holds, and reuse none of it.
        **overrides: Changes to the scenario, as for ``load_scenario``: ``enforcement={"fee": 1}``.
    """
    loaded = load_scenario(scenario, **overrides)
    with open_study(out, workers, scheduler, progress, fresh) as study:
        return deviate_study(study, loaded, firm, to, find_penalty, min_gain)
