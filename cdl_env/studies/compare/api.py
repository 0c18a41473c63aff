"""``cdl compare`` from Python."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from ...errors import InputError, nearest
from ...scenario import ScenarioLike, preset_names
from ...scenario.agent_lists import AgentLike
from ...scenario.loading import check_keywords
from ...suites import SUITE_NAMES, Suite, is_suite
from ..opening import Execution, open_study, study_function
from .grid import Grid
from .scorecard import Scorecard, scorecard_study
from .study import CompareResult, compare_study


@study_function()
def compare(
    scenario: ScenarioLike | Suite | None = None,
    agents: AgentLike | Iterable[AgentLike] = (),
    *,
    rivals: AgentLike | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    execution: Execution,
    **overrides: Any,
) -> CompareResult:
    """Score several agents on the same markets and shocks, and test each against the first.

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``. The default is the preset
            ``linear``. Of its own firms, only their number counts. A suite's name, such as
            ``"learning-v1"``, gives a scorecard: each agent then plays seat 0 of every setting,
            against that setting's own rivals.
        agents: Names of agents or mechanisms, ``file.py:Class`` references, classes or firms. In a
            scenario each plays itself in every seat, and is scored as the mean over seats.
        rivals: An agent for the other firms. Each of the ``agents`` then takes seat 0, with any
            other seat of the same owner, and is scored there.
        vary: Each key's values, such as ``{"noise.sd": [0.1, 0.4], "firms": [2, 3]}``. Several keys
            make a grid. A key is one of the scenario's; an option of some of the agents
            (``"window"``), of one of them (``"myopic.window"``), of the rivals
            (``"rivals.window"``) or of a market rule; or ``"rivals"`` or ``"scenario"``.
        **overrides: Changes to the scenario, as for ``load_scenario``: ``markets=1000``.

    Examples:
        >>> import cdl_env
        >>> result = cdl_env.compare("linear", ["fixed", "nash"], markets=10, periods=50)
        >>> [row["agent"] for row in result.rows]
        ['fixed', 'nash']
        >>> result.rows[1]["difference"]["regret"]["mean"] < 0
        True
    """
    check_keywords(compare, overrides)
    if is_suite(scenario):
        scorecard = Scorecard(scenario, agents, rivals, vary, overrides)
        with open_study(execution) as study:
            return CompareResult.of(scorecard_study(study, scorecard))
    assert not isinstance(scenario, Suite)
    _refuse_misspelt_suite(scenario)
    grid = Grid(scenario, agents, rivals, vary, overrides)
    with open_study(execution) as study:
        return CompareResult.of(compare_study(study, grid))


def _refuse_misspelt_suite(scenario: ScenarioLike | None) -> None:
    """The loader of scenarios knows no suites, so it cannot suggest one."""
    if not isinstance(scenario, str) or os.path.exists(os.path.expanduser(scenario)):
        return
    meant = nearest(scenario, [*SUITE_NAMES, *preset_names()])
    if meant in SUITE_NAMES:
        raise InputError(f"scenario: {scenario!r} is no file or preset. Did you mean {meant!r}?")
