"""The scenario that the Q-learners play, and how they learn."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from ...errors import InputError
from ...plugins.agents import agent_class, agent_options
from ...scenario import Firm, Scenario, ScenarioLike, load_scenario
from ...scenario.overrides import overridden, route_of
from ...scenario.schema import MAX_FIRMS, MAX_PERIODS
from ...scenario.values import explained, whole_number
from .learning import Learning

PRESET = "calvano"
MARKETS = 1000
PATIENCE = 100_000
PERIOD_CAP = 100_000_000


def prepare(
    firms: int | None = None,
    max_periods: int = PERIOD_CAP,
    options: Mapping[str, Any] | None = None,
    source: ScenarioLike | None = None,
    **overrides: Any,
) -> tuple[Scenario, Learning]:
    """The preset's learners in its market or that of ``source``, with ``overrides``; and their way of learning, with
    ``options``. All is checked, the tables' size too."""
    for key in overrides:
        _check_key(key)
    preset = load_scenario(PRESET, markets=MARKETS)
    base = preset if source is None else load_scenario(source, noise=None)
    firms = _count("firms", len(base.firms) if firms is None else firms, 2, MAX_FIRMS)
    max_periods = _count("max_periods", max_periods, 1, MAX_PERIODS)
    seat = preset.firms[0]
    defaults = {name: option.default for name, option in agent_options(agent_class(seat.agent)).items()}
    paper = {name: value for name, value in {**defaults, **seat.options}.items() if name in Learning.model_fields}
    try:
        learning = Learning.model_validate({**paper, "patience": PATIENCE, **(options or {})})
    except ValidationError as error:
        raise explained(error) from None
    learning.check_size(firms)
    seat = Firm(seat.agent, **{**seat.options, **learning.model_dump(exclude={"patience"})})
    unhosted = {**dict(base), "platform": preset.platform}
    if dict(overridden(unhosted, overrides)["market"]).get("changes"):
        raise InputError(
            "market.changes: policies settle, and have a limit cycle, only where demand stands still. Hold it still "
            "with --with changes=[], or let Q-learners play the moving market with `cdl compare --agents q_learning`"
        )
    scenario = load_scenario(unhosted, firms=[seat] * firms, periods=max_periods, **overrides)
    if is_noisy(scenario):
        raise InputError("market.noise: this benchmark has none. Remove it, or play the scenario with cdl run")
    return scenario, learning


def is_noisy(scenario: Scenario) -> bool:
    """Whether sales differ from mean demand."""
    noise = scenario.market.noise
    return noise.kind == "poisson" or any(np.any(np.asarray(size)) for size in (noise.sd, noise.relative))


def _check_key(key: str) -> None:
    """Refuse a change to the scenario that the benchmark would not heed."""
    reasons = {
        "periods": "each market runs until its policies settle. Set the cap with max_periods",
        "firms": "every firm is the same Q-learner. Use options such as discount and learning_rate",
        "platform": "there is no platform in this benchmark. Play the scenario with cdl run",
    }
    if (section := route_of(key)[0]) in reasons:
        raise InputError(f"{key}: {reasons[section]}")


def _count(name: str, value: Any, least: int, most: int) -> int:
    try:
        return whole_number(value, least, most)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
