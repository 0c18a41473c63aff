"""The settings that an environment plays: one scenario, or those of a list or a suite."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..agent import Enrolment
from ..errors import InputError, nearest
from ..plugins.agents import build_agents
from ..plugins.scenarios import UserFiles
from ..scenario import Scenario, ScenarioLike, load_scenario, preset_names
from ..simulation.platforms import group_firms
from ..suites import SUITE_NAMES, Suite, is_suite, load_suite
from ..support.streams import Stream, stream_keys
from .options import EnvOptions
from .seats import Seats, means_all, reserve_seats

#: What an environment takes as its ``scenario``.
Scenarios = ScenarioLike | Suite | Sequence[ScenarioLike] | None


class Setting:
    """A scenario in which the caller plays ``seats``, and its agents and platform play the rest.

    Args:
        enrol: Whether the seats join the scenario's platform. Otherwise each is enrolled as the
            scenario's agent for it would be.

    Attributes:
        enrolments: Each firm's. It is ``"none"`` for a firm that has no platform to follow.
        signals: Whether a platform publishes signals to the seats.
    """

    def __init__(self, scenario: Scenario, seats: list[int], enrol: bool = False) -> None:
        if enrol and scenario.platform.mechanism == "none":
            raise InputError(
                'platform.mechanism: is "none", so no seat can enrol or report. Choose a '
                'mechanism, such as "cdl"'
            )
        self.scenario = scenario
        self.seats = seats
        self.files = UserFiles(scenario)
        declared: list[Enrolment] = [
            "learner" if enrol and firm in seats else agent.enrolment
            for firm, agent in enumerate(build_agents(scenario))
        ]
        groups = group_firms(scenario, declared)
        self.enrolments: list[Enrolment] = [
            enrolment if any(group.members[firm] for group in groups) else "none"
            for firm, enrolment in enumerate(declared)
        ]
        self.signals = any(group.public or group.members[seats].any() for group in groups)


def is_several(source: Scenarios) -> bool:
    """Whether this is a suite or a list of scenarios, even a list of one."""
    return is_suite(source) or isinstance(source, list | tuple)


def load_settings(
    source: Any, seats: Seats, options: EnvOptions, changes: Mapping[str, Any]
) -> list[Setting]:
    """The settings of what an environment was given as its ``scenario``."""

    def load(scenario: ScenarioLike | None, seats: Seats) -> Setting:
        reserved, numbers = reserve_seats(scenario, seats, options.rivals, **changes)
        return Setting(reserved, numbers, enrol=options.enrolled or options.choose_report)

    if not is_several(source):
        _check_spelling(source)
        return [load(source, seats)]
    if is_suite(source):
        source = (source if isinstance(source, Suite) else load_suite(source)).training
    if not source:
        raise InputError('scenario: the list is empty. Give scenarios, as in ["linear", "logit"]')
    if means_all(seats) and len({len(load_scenario(each, **changes).firms) for each in source}) > 1:
        seats = 0
    settings = []
    for place, scenario in enumerate(source):
        try:
            settings.append(load(scenario, seats))
        except InputError as error:
            name = scenario.name if isinstance(scenario, Scenario) else place
            raise InputError(f"scenario[{name}]: {error}") from error
    if any(setting.seats != settings[0].seats for setting in settings):
        raise InputError("seats: those names have other seats in each scenario. Give numbers")
    return settings


def _check_spelling(source: Any) -> None:
    """Catch a misspelt suite, for which ``load_scenario`` would suggest a preset."""
    if not isinstance(source, str) or os.path.exists(os.path.expanduser(source)):
        return
    if (meant := nearest(source, [*SUITE_NAMES, *preset_names()])) in SUITE_NAMES:
        raise InputError(
            f"scenario: {source!r} is no file, preset or suite. Did you mean {meant!r}?"
        )


def share_out(
    settings: Sequence[Setting], markets: int, seed: int, episode: int
) -> list[tuple[Setting, slice]]:
    """Choose an episode's settings, and give each its rows of the batch.

    The settings take turns, in an order that the seed shuffles. The one whose turn it is shares
    the batch equally with all that have its horizon. So the markets of a batch end together, and
    over the episodes every setting gets about as many of them as any other.
    """
    if len(settings) == 1:
        return [(settings[0], slice(0, markets))]
    keys = stream_keys(seed, np.zeros(1, np.int64), "order of settings", len(settings))
    order = np.argsort(Stream(keys).uniform()[0])
    queue = [settings[index] for index in np.roll(order, -episode)]
    horizon = queue[0].scenario.periods
    chosen = [each for each in queue if each.scenario.periods == horizon][:markets]
    edges = [markets * place // len(chosen) for place in range(len(chosen) + 1)]
    return [(each, slice(*edges[place : place + 2])) for place, each in enumerate(chosen)]
