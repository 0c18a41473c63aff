"""``cdl collusion`` from Python."""

from collections.abc import Mapping
from typing import Any

from ...scenario import ScenarioLike, load_scenario
from ...scenario.loading import check_keywords
from ..opening import open_study
from ..stored import Folder
from .setup import PERIOD_CAP, is_noisy, prepare
from .study import CollusionResult, collusion_study


def collusion(
    scenario: ScenarioLike | None = None,
    *,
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
    """Let Q-learners play until their policies settle, and measure how far they collude (Calvano et al. 2020).

    Args:
        scenario: Take the market from this preset, file, dictionary or ``Scenario``, less its noise. The default is
            the preset ``calvano``, in 1,000 markets.
        firms, markets, seed: In place of the scenario's.
        prices, memory, learning_rate, discount, exploration_decay: The options of ``q_learning``, for every
            firm. The defaults are the paper's: 15, 1, 0.15, 0.95 and 4e-6.
        patience: A market stops once no greedy price has changed for this many periods. The default is 100,000.
        max_periods: A market stops here in any case, and is counted as unconverged.
        market: Changes to its market, such as ``{"cost": [1, 0.75]}``. Not noise.
        out: A folder for the results and the report. The same call resumes an interrupted run.
        workers: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run there.
        progress: Show progress on standard error.
        fresh: Replace what ``out`` holds, and reuse none of it.
        **overrides: Further changes to the market, as for ``load_scenario``.
    """
    check_keywords(collusion, {key: value for key, value in overrides.items() if key.isidentifier()})
    options = {
        "prices": prices,
        "memory": memory,
        "learning_rate": learning_rate,
        "discount": discount,
        "exploration_decay": exploration_decay,
        "patience": patience,
    }
    given = {name: value for name, value in options.items() if value is not None}
    overrides |= {name: value for name, value in (("markets", markets), ("seed", seed)) if value is not None}
    source = None if scenario is None else load_scenario(scenario)
    played, learning = prepare(firms, max_periods, given, source, market=market or {}, **overrides)
    with open_study(out, workers, scheduler, progress, fresh) as study:
        return collusion_study(study, played, learning, had_noise=source is not None and is_noisy(source))
