"""``cdl collusion`` from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...scenario import ScenarioLike
from ...scenario.loading import check_keywords
from ..opening import Execution, open_study, study_function
from .any_agents.setup import Seated, is_policy_folder, prepare_test
from .any_agents.study import agent_study
from .result import CollusionResult
from .setup import PERIOD_CAP, prepare, set_aside
from .study import collusion_study


@study_function()
def collusion(
    scenario: ScenarioLike | None = None,
    *,
    agents: Seated | None = None,
    periods: int | None = None,
    firms: int | None = None,
    markets: int | None = None,
    seed: int | None = None,
    prices: int | None = None,
    memory: int | None = None,
    learning_rate: float | None = None,
    discount: float | None = None,
    exploration_decay: float | None = None,
    patience: int | None = None,
    max_periods: int = PERIOD_CAP,
    market: Mapping[str, Any] | None = None,
    execution: Execution,
    **overrides: Any,
) -> CollusionResult:
    """Test whether agents collude: how much they earn, and whether they punish a price cut.

    Without ``agents``, tabular Q-learners play the scenario's market, less its noise, until their
    policies settle. That is the experiment of Calvano et al. (2020), or of Klein (2021) where two
    firms take turns. The options from ``prices`` to ``max_periods`` are theirs, and only
    ``discount`` among them goes with ``agents``.

    Args:
        scenario: A preset, file, dictionary or ``Scenario``. The default is the preset ``calvano``.
            A folder from ``cdl train`` gives both the scenario and the agents.
        agents: One agent for all seats, or one for each: names, ``file.py:Class`` references,
            classes, firms, or folders from ``cdl train``. A folder from ``--seeds`` plays one
            market for each seed.
        periods: For how long the ``agents`` play before the test. The default is the scenario's
            horizon. Without ``agents``, it is only for Klein's markets, which play all of 500,000.
        firms: How many firms, in place of the scenario's number.
        markets: How many independent runs. The default is the scenario's, or 1,000 with neither a
            scenario nor agents.
        seed: In place of the scenario's.
        prices: How many prices the grid has; the default is 15. A market with a ``price_step``
            gives its own grid.
        memory: How many past periods make a state. The default, and Klein's only value, is 1.
        learning_rate: The weight of a new observation. Calvano's is 0.15, and Klein's 0.3.
        discount: The weight of the next period, in judging a cut and for the Q-learners. The
            default is 0.95.
        exploration_decay: They explore with probability exp(−exploration_decay × period).
            Calvano's is 4e-6, and Klein's takes that probability to 1e-6 at the horizon.
        patience: A market has converged once no greedy price has changed for this many periods.
            Calvano's is 100,000, and stops the market. Klein's is 10,000.
        max_periods: A market stops here in any case, and is counted as unconverged.
        market: Changes to the market, such as ``{"cost": [1, 0.75]}``.
        **overrides: Further changes to the scenario, as for ``load_scenario``.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.collusion("calvano", agents="grim_trigger", periods=20, markets=2)
        >>> result.finding, round(result.profit_gain.mean, 2)
        ('punishment', 1.0)
    """
    keywords = {key: value for key, value in overrides.items() if key.isidentifier()}
    check_keywords(collusion, keywords)
    options = _given(
        prices=prices,
        memory=memory,
        learning_rate=learning_rate,
        exploration_decay=exploration_decay,
        patience=patience,
    )
    overrides |= _given(markets=markets, seed=seed, periods=periods, market=market)
    if isinstance(scenario, str | os.PathLike) and is_policy_folder(scenario):
        if agents is None:
            agents = scenario
        scenario = Path(scenario) / "scenario.toml"

    if agents is not None:
        if options or max_periods != PERIOD_CAP:
            name = next(iter(options), "max_periods")
            raise InputError(
                f"{name}: is for the study without agents. Set periods, and options as in "
                "agent:key=value"
            )
        test = prepare_test(scenario, agents, firms, discount, overrides)
        with open_study(execution) as study:
            return agent_study(study, *test)

    options |= _given(discount=discount)
    played, learning = prepare(firms, max_periods, options, scenario, **overrides)
    warnings = [] if scenario is None else set_aside(scenario, played)
    with open_study(execution) as study:
        return collusion_study(study, played, learning, warnings)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
