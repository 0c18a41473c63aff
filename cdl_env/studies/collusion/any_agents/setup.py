"""Who plays the test, and in which markets."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from ....errors import InputError, checked
from ....plugins.agents import build_agents, own_platform
from ....scenario import Firm, Scenario, ScenarioLike, load_scenario
from ....scenario.agent_lists import AgentLike, listed_agents
from ....scenario.loading import preset_names
from ....scenario.schema import MAX_FIRMS
from ....scenario.values import whole_number
from ....simulation.draws import draw_markets
from ....support.entry_points import registered
from ..setup import PRESET, refuse_owners
from .schedule import Schedule

DISCOUNT = 0.95
#: One agent or several. A folder stands for the policy that it holds.
Seated = AgentLike | os.PathLike[str] | Iterable[AgentLike | os.PathLike[str]]


def prepare_test(
    source: ScenarioLike | None,
    agents: Seated,
    firms: int | None,
    discount: float | None,
    overrides: Mapping[str, Any],
) -> tuple[Scenario, Schedule, list[list[Firm]], list[str]]:
    """Seat the agents in the scenario's markets, and check everything.

    Returns:
        The scenario, the schedule, each seat's trained policy for each market if it has such, and
        warnings.
    """
    discount = DISCOUNT if discount is None else discount
    if not isinstance(discount, int | float) or not 0 < discount <= 0.999:
        raise InputError(
            f"discount: must be above 0 and at most 0.999, not {discount!r:.60}. It weighs a cut's "
            "future"
        )
    base = load_scenario(PRESET if source is None else source)
    scenario = load_scenario(base, firms=_seats(agents, firms, len(base.firms)), **overrides)
    refuse_owners(scenario)
    if not draw_markets(scenario, np.arange(1)).has_benchmarks:
        raise InputError(
            "market.rules: the test needs best responses and monopoly prices. Give your rule a "
            "long_run"
        )

    by_market = [_policies_by_seed(firm) for firm in scenario.firms]
    warnings: list[str] = []
    if any(by_market):
        scenario, warnings = _one_market_per_seed(scenario, by_market, "markets" in overrides)
    elif all(agent.pretraining_periods for agent in build_agents(scenario)):
        warnings.append(
            "Every market has the same trained policies, so the intervals leave out how much "
            "training varies, and the strangers are not really strangers. Train with `cdl train "
            "--seeds 10`, and test that folder."
        )
    if scenario.platform.mechanism == "none" and _needs_a_platform(scenario):
        scenario = load_scenario(scenario, mechanism="cdl")
    return scenario, Schedule.of(scenario, float(discount)), by_market, warnings


def is_policy_folder(value: Any) -> bool:
    """Whether this is a folder from ``cdl train`` or ``save_policy``.

    The name of an agent or a preset never is.
    """
    if not isinstance(value, str | os.PathLike):
        return False
    if value in preset_names() or value in registered("agents"):
        return False
    folder = Path(value)
    if (folder / "policy.json").is_file():
        return True
    return folder.is_dir() and bool(_policies_by_seed(Firm("sb3", path=folder)))


def _seats(agents: Seated, firms: int | None, usual: int) -> list[Firm]:
    """An agent for each seat. The number of firms is that of the agents, if there are several."""
    named: list[Any] = [agents] if is_policy_folder(agents) else listed_agents(cast(Any, agents))
    seats = []
    for agent in named:
        if is_policy_folder(agent):
            agent = Firm("sb3", path=os.fspath(agent))
        seats.append(checked("agents", Firm.of, agent))
    if firms is None:
        firms = len(seats) if len(seats) > 1 else usual
    count = checked("firms", whole_number, firms, 2, MAX_FIRMS)
    if len(seats) not in (1, count):
        raise InputError(
            f"agents: name one agent for every seat, or one for each of the {count} firms"
        )
    return seats * (count // len(seats))


def _policies_by_seed(firm: Firm) -> list[Firm]:
    """The seat's agent for each seed, if it names a folder from ``cdl train --seeds``."""
    if firm.agent != "sb3" or not isinstance(firm.options.get("path"), str | os.PathLike):
        return []
    from ...train.seeds import policies_by_seed  # slow to import

    policies = policies_by_seed(Path(firm.options["path"]))
    return [
        Firm("sb3", **{"label": firm.display_name, **firm.options, **policy.options})
        for policy in policies
    ]


def _one_market_per_seed(
    scenario: Scenario, by_market: list[list[Firm]], markets_given: bool
) -> tuple[Scenario, list[str]]:
    """The scenario with the first seed's policies and no more markets than seeds, and warnings."""
    seeds = min(len(policies) for policies in by_market if policies)
    asked = scenario.markets if markets_given else seeds
    warnings = []
    if asked > seeds:
        warnings.append(
            f"The test plays one market for each of the {seeds} trained seeds, and not {asked:,}."
        )
    seats = zip(by_market, scenario.firms, strict=True)
    seated = [policies[0] if policies else firm for policies, firm in seats]
    return load_scenario(scenario, firms=seated, markets=min(asked, seeds)), warnings


def _needs_a_platform(scenario: Scenario) -> bool:
    """Whether some learner brings no mechanism of its own."""
    for firm, agent in zip(scenario.firms, build_agents(scenario), strict=True):
        mechanism, _ = own_platform(firm) or (None, False)
        if agent.enrolment == "learner" and mechanism is None:
            return True
    return False
