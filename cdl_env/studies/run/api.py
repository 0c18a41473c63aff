"""``cdl run`` from Python."""

from collections.abc import Sequence
from typing import Any

from ...scenario import ScenarioLike, load_scenario
from ...scenario.loading import check_keywords
from ..opening import open_study
from ..stored import Folder
from .study import RunResult, run_study


def run(
    scenario: ScenarioLike | None = None,
    *,
    checkpoints: Sequence[int] | None = None,
    full_path: bool = False,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    fresh: bool = False,
    **overrides: Any,
) -> RunResult:
    """Play a scenario in all its markets and score every firm.

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``. The default is the preset ``linear``.
        checkpoints: The periods at which the ``over_time`` table gives the metrics. The last is always one.
        full_path: Also keep every period's prices and sales, as the table ``path``.
        out: A folder for the results and the report. The same call resumes an interrupted run.
        workers: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run there.
        progress: Show progress on standard error.
        fresh: Replace what ``out`` holds, and reuse none of it.
        **overrides: Changes to the scenario, as for ``load_scenario``: ``markets=1000``, ``firms=[...]``.
    """
    check_keywords(run, overrides)
    loaded = load_scenario(scenario, **overrides)
    with open_study(out, workers, scheduler, progress, fresh) as study:
        return run_study(study, loaded, checkpoints, full_path)
