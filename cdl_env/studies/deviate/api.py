"""``cdl deviate`` from Python."""

from collections.abc import Sequence
from typing import Any, Literal

from ...scenario import ScenarioLike, load_scenario
from ...scenario.agent_lists import AgentLike
from ..opening import Execution, open_study, study_function
from .question import Question
from .study import DeviationResult, deviate_study


@study_function()
def deviate(
    scenario: ScenarioLike | None = None,
    *,
    firm: int | str | Sequence[int | str] = 0,
    to: AgentLike | Sequence[AgentLike] | None = None,
    coalitions: bool = False,
    find_penalty: Literal["fee", "visibility"] | None = None,
    min_gain: float = 0.001,
    execution: Execution,
    **overrides: Any,
) -> DeviationResult:
    """Play a scenario as written, and again with firms deviating, on the same markets and shocks.

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``. The default is the
            preset ``linear``.
        firm: The firm that deviates: its seat, from 0, or its name. A list of them deviates
            together, and is judged by its total profit.
        to: What it deviates to: an agent, as ``"name:key=value"``, a ``Firm`` or a class, or a
            list of them. Without any, the catalogue is searched on other markets than those that
            are scored.
        coalitions: Also score the deviation, or the search's pick, for one firm, two, and so on
            up to all, and say at which sizes no firm wants to change sides.
        find_penalty: Also find the smallest fee, or cut in visibility, at which no deviation
            found still pays.
        min_gain: For those two options, the share of profit that a move must gain to count.
        **overrides: Changes to the scenario, as for ``load_scenario``: ``enforcement={"fee": 1}``.

    Example:
        >>> from cdl_env import deviate
        >>> lie = "misreport:intercept_scale=1.2"
        >>> result = deviate("linear_3", firm=[0, 1], to=lie, markets=5, periods=2000)
        >>> result.deviations[0].gain.mean > 0
        True
    """
    loaded = load_scenario(scenario, **overrides)
    question = Question.read(
        loaded,
        firm=firm,
        to=to,
        coalitions=coalitions,
        find_penalty=find_penalty,
        min_gain=min_gain,
    )
    with open_study(execution) as study:
        return deviate_study(study, loaded, question)
