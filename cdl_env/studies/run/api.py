"""``cdl run`` from Python."""

from collections.abc import Sequence
from typing import Any

from ...errors import InputError, checked
from ...scenario import ScenarioLike, load_scenario
from ...scenario.loading import check_keywords
from ..opening import Execution, open_study, study_function
from .checkpoints import read_checkpoints
from .study import RunResult, run_study

MAX_PATH_ROWS = 50_000_000


@study_function()
def run(
    scenario: ScenarioLike | None = None,
    *,
    checkpoints: Sequence[int] | None = None,
    full_path: bool = False,
    execution: Execution,
    **overrides: Any,
) -> RunResult:
    """Play a scenario in all its markets and score every firm.

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``. The default is the
            preset ``linear``.
        checkpoints: The periods at which the ``over_time`` table gives the metrics. The last is
            always one.
        full_path: Also keep every period's prices and sales, as the table ``path``.
        **overrides: Changes to the scenario, as for ``load_scenario``: ``markets=1000``,
            ``firms=[...]``.

    Example:
        >>> from cdl_env import run
        >>> result = run("linear", firms=["nash", "nash"], markets=5, periods=10)
        >>> result.firms[0].revenue_loss.mean < 1e-9
        True
    """
    check_keywords(run, overrides)
    scenario = load_scenario(scenario, **overrides)
    periods = checked("checkpoints", read_checkpoints, checkpoints, scenario.periods)
    if full_path and scenario.markets * scenario.periods * len(scenario.firms) > MAX_PATH_ROWS:
        raise InputError(
            f"full_path: markets × periods × firms is over {MAX_PATH_ROWS:,}. Use fewer markets"
        )
    with open_study(execution) as study:
        return run_study(study, scenario, periods, full_path)
