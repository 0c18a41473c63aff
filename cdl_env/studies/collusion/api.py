"""``cdl collusion`` from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...scenario import ScenarioLike
from ...scenario.loading import check_keywords
from ..opening import Folder, open_study
from .any_agents.setup import Seated, is_policy_folder, prepare_test
from .any_agents.study import agent_study
from .result import CollusionResult
from .setup import PERIOD_CAP, prepare, set_aside
from .study import collusion_study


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
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    fresh: bool = False,
    **overrides: Any,
) -> CollusionResult:
    """Test whether agents collude: how much they earn, and whether they punish a price cut.

    Without ``agents``, tabular Q-learners play the scenario's market, less its noise, until their policies settle.
    That is the experiment of Calvano et al. (2020), or of Klein (2021) where two firms take turns.

    Args:
        scenario: A preset, file, dictionary or ``Scenario``. The default is the preset ``calvano``. A folder from
            ``cdl train`` gives both the scenario and the agents.
        agents: One agent for all seats, or one for each: names, ``file.py:Class`` references, classes, firms, or
            folders from ``cdl train``. A folder from ``--seeds`` plays one market for each seed.
        periods: For how long the ``agents`` play before the test. The default is the scenario's horizon.
        firms, markets, seed: In place of the scenario's. With neither a scenario nor agents there are 1,000 markets.
        discount: The weight of the next period in judging a cut; the default is 0.95. Without ``agents`` the
            Q-learners use it too.
        prices, memory, learning_rate, exploration_decay: Without ``agents``, the Q-learners' options. The defaults
            are Calvano's 15, 1, 0.15 and 4e-6, or Klein's.
        patience: Without ``agents``, a market stops once no greedy price has changed for this many periods. The
            default is 100,000.
        max_periods: Without ``agents``, a market stops here in any case, and is counted as unconverged.
        market: Changes to the market, such as ``{"cost": [1, 0.75]}``.
        out: A folder for the results and the report. The same call resumes an interrupted run.
        workers: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run there.
        progress: Show progress on standard error.
        fresh: Replace what ``out`` holds, and reuse none of it.
        **overrides: Further changes to the scenario, as for ``load_scenario``.
    """
    check_keywords(
        collusion, {key: value for key, value in overrides.items() if key.isidentifier()}
    )
    options = _given(
        prices=prices,
        memory=memory,
        learning_rate=learning_rate,
        exploration_decay=exploration_decay,
    )
    options |= _given(patience=patience)
    overrides |= _given(markets=markets, seed=seed, periods=periods, market=market)
    if isinstance(scenario, str | os.PathLike) and is_policy_folder(scenario):
        agents, scenario = scenario if agents is None else agents, Path(scenario) / "scenario.toml"
    if agents is not None:
        if options or max_periods != PERIOD_CAP:
            name = next(iter(options), "max_periods")
            raise InputError(
                f"{name}: is for the study without agents. Set periods, and options as in agent:key=value"
            )
        test = prepare_test(scenario, agents, firms, discount, overrides)
        with open_study(out, workers, scheduler, progress, fresh) as study:
            return agent_study(study, *test)
    played, learning = prepare(
        firms, max_periods, options | _given(discount=discount), scenario, **overrides
    )
    with open_study(out, workers, scheduler, progress, fresh) as study:
        return collusion_study(
            study, played, learning, [] if scenario is None else set_aside(scenario, played)
        )


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
