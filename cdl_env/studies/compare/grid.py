"""The grid of a comparison has one run for each agent in each setting. All runs are checked before any is played."""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, checked
from ...plugins.agents import agent_class, build_agents, split_mechanism
from ...scenario import Firm, Scenario, ScenarioLike, load_scenario
from ...scenario.agent_lists import AgentLike, listed_agents
from ...scenario.options import write_value
from ...scenario.overrides import Route, route_of
from ...scenario.schema import MAX_SEATS, plain
from ...support.text import numbered
from .keys import RIVALS, Target, targets_of, with_option

MAX_RUNS = 2_000


@dataclass(frozen=True)
class Run:
    """One agent in one setting.

    Attributes:
        setting: The setting's place in the grid.
        vary: Each varied key's value there, as JSON can hold it.
        scenario: Runs that differ only in an option that their agent lacks share this object, which is played once.
    """

    agent: str
    setting: int
    vary: dict[str, Any]
    scenario: Scenario


class Grid:
    """All the runs of a comparison, from the arguments of ``compare``.

    Attributes:
        scenario: The scenario before anything is varied.
        labels: The agents' names in the results. No two are the same.
        rivals: The rivals' name in the results, or None if the rivals vary or there are none.
        self_play: Whether each agent is scored in every seat, and not only in seat 0.
        vary: For each key, its ``values`` and, if it is only an option, the ``agents`` that take it.
    """

    def __init__(
        self,
        source: ScenarioLike | None,
        agents: AgentLike | Iterable[AgentLike],
        rivals: AgentLike | None,
        vary: Mapping[str, Iterable[Any]] | None,
        overrides: Mapping[str, Any],
    ) -> None:
        compared, others = (
            checked("agents", _firms, agents),
            [] if rivals is None else checked(RIVALS, _firms, rivals),
        )
        if not compared:
            raise InputError("agents: name the agents to compare, as in --agents cdl adaptive lego")
        if len(others) > 1:
            raise InputError(
                "rivals: name one agent. To meet several in turn, write --vary rivals=A,B"
            )
        in_seats = {
            key: value for key, value in overrides.items() if _in_a_seat(route_of(key), value)
        }
        self.scenario = load_scenario(
            source, **{key: overrides[key] for key in overrides if key not in in_seats}
        )
        lists = _value_lists({} if vary is None else vary)
        if len(compared) * math.prod(map(len, lists.values())) > MAX_RUNS:
            raise InputError(
                f"vary: agents × settings is over the limit of {MAX_RUNS:,}. Use fewer values"
            )
        self.labels = numbered(firm.display_name for firm in compared)
        shown = {key: _shown(key, values) for key, values in lists.items()}
        nested = overrides["platform"] if isinstance(overrides.get("platform"), Mapping) else ()
        chosen = {"mechanism", "platform.mechanism"} & {
            key.strip() for key in (*lists, *overrides, *nested)
        }
        if self.scenario.platform.mechanism != "cdl" and not chosen:
            compared, others = _under_cdl(compared), _under_cdl(others)
            lists |= {RIVALS: _under_cdl(lists[RIVALS])} if RIVALS in lists else {}
        targets = targets_of(lists, self.scenario, compared, lists.get(RIVALS, others))
        self.self_play = not others and RIVALS not in lists
        self.rivals = others[0].display_name if others and RIVALS not in lists else None
        self.vary: list[dict[str, Any]] = [
            {"key": key, "values": shown[key]}
            | {
                "agents": [self.labels[at] for at in target.agents]
                if target.agents and target.route is None
                else None
            }
            for key, target in targets.items()
        ]
        self.runs, distinct = list[Run](), dict[tuple[int, ...], Scenario]()
        for setting, places in enumerate(
            itertools.product(*(range(len(values)) for values in lists.values()))
        ):
            point, named = (
                {k: each[k][at] for k, at in zip(lists, places, strict=True)}
                for each in (lists, shown)
            )
            changes = [(targets[key], value) for key, value in point.items()]
            try:
                seated = _seated(
                    self.scenario,
                    compared,
                    point.get(RIVALS, next(iter(others), None)),
                    changes,
                    in_seats,
                )
            except InputError as error:
                raise InputError(
                    f"at {setting_label(named)}: {error}" if named else str(error)
                ) from error
            for agent, run in enumerate(seated):
                affecting = (
                    at
                    for at, target in zip(places, targets.values(), strict=True)
                    if target.affects(agent)
                )
                self.runs.append(
                    Run(
                        self.labels[agent],
                        setting,
                        named,
                        distinct.setdefault((agent, *affecting), run),
                    )
                )
        if others and all(len(run.scenario.firms) == 1 for run in self.runs):
            raise InputError(
                "rivals: the scenario has one firm, so they have no seat. Remove them, or set firms=2"
            )
        if sum(run.scenario.markets for run in self.runs) > MAX_SEATS:
            raise InputError(
                f"markets: agents × settings × markets is over the limit of {MAX_SEATS:,}. Use fewer"
            )


def setting_label(vary: Mapping[str, Any]) -> str:
    """A setting as ``--with`` would give it, such as ``noise.sd=0.4, firms=3``."""
    return ", ".join(f"{key}={value_label(value)}" for key, value in vary.items())


def value_label(value: Any) -> str:
    """Write one value of a varied key as tables and figures show it."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else write_value(value)


def _firms(agents: AgentLike | Iterable[AgentLike]) -> list[Firm]:
    firms = [Firm.of(agent) for agent in listed_agents(agents)]
    for firm in firms:
        agent_class(firm.agent)
    return firms


def _under_cdl(firms: Sequence[Firm]) -> list[Firm]:
    """Give each plain ``cdl`` agent the paper's mechanism. Otherwise it would follow the scenario's."""
    return [
        with_option(firm, "mechanism", "cdl")
        if firm.without_label().label.lower() == "cdl"
        else firm
        for firm in firms
    ]


def _in_a_seat(route: Route, value: Any) -> bool:
    """Whether a change is to the agent in some seat, and so must wait until the agents are seated."""
    if route[0] != "firms" or (len(route) == 1 and isinstance(value, numbers.Real)):
        return False
    if len(route) == 1 or route[-1] == "agent" or route[1:] == ("0",):
        raise InputError(
            "firms: the compared agents take the seats. Give a number of firms, and any others as rivals"
        )
    return True


def _value_lists(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping) or not all(isinstance(key, str) for key in vary):
        raise InputError(
            f'vary: give each key\'s values, such as {{"noise.sd": [0.1, 0.4]}}, not {vary!r:.60}'
        )
    lists = {}
    for key, values in vary.items():
        if (
            isinstance(values, str | Mapping)
            or not isinstance(values, Iterable)
            or not (listed := list(values))
        ):
            raise InputError(f"vary: {key}: give a list of one or more values, not {values!r:.60}")
        if isinstance(values, set | frozenset):
            listed.sort(
                key=lambda value: (0, value) if isinstance(value, numbers.Real) else (1, str(value))
            )
        listed = [
            value.tolist() if hasattr(value, "dtype") and not value.shape else value
            for value in listed
        ]
        lists[key] = checked(f"vary: {RIVALS}", _firms, listed) if key == RIVALS else listed
    return lists


def _shown(key: str, values: Sequence[Any]) -> list[Any]:
    """Convert a key's values to JSON values. Those that would print alike are numbered."""
    simple = [value for value in values if isinstance(value, numbers.Real | str)]
    if repeated := [value for value in simple if simple.count(value) > 1]:
        raise InputError(f"vary: {key} has the value {value_label(repeated[0])} twice. Keep one")
    shown = [
        value.display_name
        if isinstance(value, Firm)
        else getattr(value, "__name__", None) or plain(value)
        for value in values
    ]
    labels = list(map(value_label, shown))
    return shown if len(set(labels)) == len(labels) else numbered(labels)


def _seated(
    scenario: Scenario,
    compared: Sequence[Firm],
    rivals: Firm | None,
    changes: Sequence[tuple[Target, Any]],
    in_seats: Mapping[str, Any],
) -> list[Scenario]:
    """Return a setting's scenario for each compared agent, with that agent seated."""
    compared, in_seats, overrides = list(compared), dict(in_seats), dict[str, Any]()
    for target, value in changes:
        if target.route is not None:
            (in_seats if _in_a_seat(target.route, value) else overrides)[".".join(target.route)] = (
                value
            )
        if target.option is not None:
            for place in target.agents:
                compared[place] = with_option(compared[place], target.option, value)
            if target.rivals and rivals is not None:
                rivals = with_option(rivals, target.option, value)
    scenario = load_scenario(scenario, **overrides)
    others = len(scenario.firms) - 1
    runs = [
        load_scenario(scenario, firms=[firm, *[rivals or firm] * others], **in_seats)
        for firm in compared
    ]
    for run in runs:
        for firm, agent in zip(run.firms[:2], build_agents(run), strict=False):
            if (
                run.platform.mechanism == "none"
                and agent.enrolment == "learner"
                and split_mechanism(firm)[1] is None
            ):
                raise InputError(
                    f"{firm.name} needs a platform, and the scenario has none. Set mechanism=cdl"
                )
    return runs
