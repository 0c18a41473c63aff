"""The grid of a comparison: a run for each agent in each setting, checked before any is played."""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, checked
from ...scenario import Firm, Scenario, ScenarioLike, load_scenario
from ...scenario.agent_lists import AgentLike
from ...scenario.overrides import Route, route_of
from ...scenario.schema import MAX_SEATS
from ...support.text import numbered
from .keys import RIVALS, SCENARIO, Target, targets_of, with_option
from .seating import against, check_seated, compared_agents, entrant_seats, named_rival
from .values import setting_label, shown_values, value_lists

MAX_RUNS = 2_000


@dataclass(frozen=True)
class Run:
    """One agent in one setting.

    Attributes:
        setting: The setting's place in the grid.
        vary: Each varied key's value there, as JSON can hold it.
        scenario: Runs that differ only in an option that their agent lacks share this object, which
            is played once.
    """

    agent: str
    setting: int
    vary: dict[str, Any]
    scenario: Scenario


class Grid:
    """All the runs of a comparison, from the arguments of ``compare``.

    Attributes:
        scenario: The scenario before anything is varied, or the first if it is varied itself.
        name: What the results call it.
        labels: The agents' names in the results. No two are the same.
        rivals: The rivals' name in the results, or None if the rivals vary or there are none.
        self_play: Whether each agent takes every seat.
        vary: For each key, its ``values`` and, if it is only an option, the ``agents`` with it.
        runs: Each setting's runs in turn, in the order of the agents.
    """

    def __init__(
        self,
        source: ScenarioLike | None,
        agents: AgentLike | Iterable[AgentLike],
        rivals: AgentLike | None,
        vary: Mapping[str, Iterable[Any]] | None,
        overrides: Mapping[str, Any],
    ) -> None:
        self._agents = compared_agents(agents)
        self._rival = named_rival(rivals)
        self._values = value_lists({} if vary is None else vary)
        if len(self._agents) * math.prod(map(len, self._values.values())) > MAX_RUNS:
            raise InputError(
                f"vary: agents × settings is over the limit of {MAX_RUNS:,}. Use fewer values"
            )
        self._shown = {key: shown_values(key, values) for key, values in self._values.items()}
        self.labels = numbered(firm.display_name for firm in self._agents)

        scenarios = self._load_scenarios(source, overrides)
        self.scenario = scenarios[0]
        self.name = ", ".join(scenario.name for scenario in scenarios)
        has_other_mechanism = any(each.platform.mechanism != "cdl" for each in scenarios)
        if has_other_mechanism and not _chooses_mechanism(self._values, overrides):
            self._give_cdl_the_papers_mechanism()

        all_rivals = self._values.get(RIVALS, [self._rival] if self._rival else [])
        self.self_play = not all_rivals
        self.rivals = None
        if self._rival is not None and RIVALS not in self._values:
            self.rivals = self._rival.display_name

        self._targets = targets_of(self._values, self.scenario, self._agents, all_rivals)
        self.vary = [self._describe(key) for key in self._targets]
        self.runs = self._all_runs()
        self._check_runs()

    def _load_scenarios(
        self, source: ScenarioLike | None, overrides: Mapping[str, Any]
    ) -> list[Scenario]:
        """Load the scenario, or each of the varied ones, and set aside the changes to seats."""
        self._in_seats = {}
        changes: dict[str, Any] = {}
        for key, value in overrides.items():
            if _in_a_seat(route_of(key), value):
                self._in_seats[key] = value
            else:
                changes[key] = value

        def load(scenario: ScenarioLike | None) -> Scenario:
            return load_scenario(scenario, **changes)

        if SCENARIO not in self._values:
            return [load(source)]
        self._values[SCENARIO] = [checked("vary", load, each) for each in self._values[SCENARIO]]
        return self._values[SCENARIO]

    def _give_cdl_the_papers_mechanism(self) -> None:
        """Otherwise a plain ``cdl`` agent would follow the scenario's mechanism."""
        self._agents = [_under_cdl(firm) for firm in self._agents]
        if self._rival is not None:
            self._rival = _under_cdl(self._rival)
        if RIVALS in self._values:
            self._values[RIVALS] = [_under_cdl(firm) for firm in self._values[RIVALS]]

    def _describe(self, key: str) -> dict[str, Any]:
        target = self._targets[key]
        agents = None
        if target.agents and target.route is None:
            agents = [self.labels[place] for place in target.agents]
        return {"key": key, "values": self._shown[key], "agents": agents}

    def _all_runs(self) -> list[Run]:
        runs = []
        shared: dict[tuple[int, ...], Scenario] = {}
        ranges = [range(len(values)) for values in self._values.values()]
        for setting, point in enumerate(itertools.product(*ranges)):
            places = dict(zip(self._values, point, strict=True))
            shown = {key: self._shown[key][place] for key, place in places.items()}
            try:
                seated = self._seated({key: self._values[key][at] for key, at in places.items()})
            except InputError as error:
                if not shown:
                    raise
                raise InputError(f"at {setting_label(shown)}: {error}") from error
            for agent, scenario in enumerate(seated):
                felt = [place for key, place in places.items() if self._targets[key].affects(agent)]
                played = shared.setdefault((agent, *felt), scenario)
                runs.append(Run(self.labels[agent], setting, shown, played))
        return runs

    def _seated(self, values: Mapping[str, Any]) -> list[Scenario]:
        """A setting's scenario for each compared agent, with that agent seated."""
        agents = list(self._agents)
        rival = values.get(RIVALS, self._rival)
        in_seats = dict(self._in_seats)
        overrides: dict[str, Any] = {}
        for key, value in values.items():
            target = self._targets[key]
            if target.route is not None:
                changes = in_seats if _in_a_seat(target.route, value) else overrides
                changes[".".join(target.route)] = value
            if target.option is not None:
                agents = _with_option_where_targeted(agents, target, value)
                if target.rivals and rival is not None:
                    rival = with_option(rival, target.option, value)

        scenario = load_scenario(values.get(SCENARIO, self.scenario), **overrides)
        seated = []
        for agent in agents:
            firms = against(scenario, agent, [rival or agent] * len(scenario.firms))
            seated.append(load_scenario(scenario, firms=firms, **in_seats))
            check_seated(seated[-1])
        return seated

    def _check_runs(self) -> None:
        scenarios = [run.scenario for run in self.runs]
        has_rivals = any(len(entrant_seats(each)) < len(each.firms) for each in scenarios)
        if self._rival is not None and not has_rivals:
            raise InputError(
                "rivals: the scenario has one firm or one owner, so they have no seat. "
                "Remove them, or set firms=2"
            )
        if sum(scenario.markets for scenario in scenarios) > MAX_SEATS:
            raise InputError(
                f"markets: agents × settings × markets is over the limit of {MAX_SEATS:,}. "
                "Use fewer"
            )


def _with_option_where_targeted(agents: Sequence[Firm], target: Target, value: Any) -> list[Firm]:
    assert target.option is not None
    return [
        with_option(firm, target.option, value) if place in target.agents else firm
        for place, firm in enumerate(agents)
    ]


def _chooses_mechanism(varied: Iterable[str], overrides: Mapping[str, Any]) -> bool:
    """Whether the user sets or varies the mechanism, beyond what the scenario says."""
    keys = [*varied, *overrides]
    if isinstance(overrides.get("platform"), Mapping):
        keys += overrides["platform"]
    return any(key.strip() in ("mechanism", "platform.mechanism") for key in keys)


def _under_cdl(firm: Firm) -> Firm:
    if firm.without_label().label.lower() == "cdl":
        return with_option(firm, "mechanism", "cdl")
    return firm


def _in_a_seat(route: Route, value: Any) -> bool:
    """Whether a change is to the agent in some seat, and so must wait until all are seated."""
    section, *inside = route
    if section != "firms" or (not inside and isinstance(value, numbers.Real)):
        return False
    if inside in ([], ["0"]) or inside[-1] == "agent":
        raise InputError(
            "firms: the compared agents take the seats. "
            "Give a number of firms, and any others as rivals"
        )
    return True
