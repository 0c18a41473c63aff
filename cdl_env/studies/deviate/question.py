"""What the user asks of ``cdl deviate``, read and checked."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from ...agent import OwnerAgent
from ...errors import InputError, checked
from ...plugins.agents import agent_class, build_agent
from ...scenario import Firm, Scenario
from ...scenario.agent_lists import AgentLike, listed_agents
from ...scenario.market_checks import seat_of
from ...scenario.schema import plain
from ...scenario.values import number, one_of, whole_number
from .coalition import Coalition
from .penalty import Penalty


@dataclass(frozen=True)
class Question:
    """The arguments of ``deviate``. With no ``deviations``, the catalogue is searched."""

    coalition: Coalition
    deviations: list[Firm]
    coalitions: bool
    penalty: Penalty | None
    min_gain: float

    @classmethod
    def read(
        cls,
        scenario: Scenario,
        *,
        firm: Any,
        to: Any,
        coalitions: Any,
        find_penalty: Any,
        min_gain: Any,
    ) -> Self:
        """Raise ``InputError``, naming the argument, unless all of them suit the scenario."""
        seats = checked("firm", _seats, scenario, firm)
        agents = [] if to is None else listed_agents(to)
        deviations = [checked("to", _deviation, agent) for agent in agents]
        min_gain = checked("min_gain", number, min_gain)
        if min_gain < 0:
            raise InputError("min_gain: cannot be negative. Give a share of profit, such as 0.001")
        if find_penalty is not None:
            find_penalty = checked("find_penalty", one_of("fee", "visibility"), find_penalty)
            if scenario.platform.mechanism == "none":
                raise InputError(
                    "find_penalty: there is no platform to impose one. Choose a mechanism, such "
                    'as "cdl"'
                )
        if not isinstance(coalitions, bool):
            raise InputError("coalitions: must be True or False. Give a coalition's seats as firm")
        if coalitions and len(deviations) > 1:
            raise InputError(
                f"coalitions: scores one deviation, but to names {len(deviations)}. Give one, or "
                "none to use the search's pick"
            )
        coalition = Coalition.of(scenario, seats)
        involved = [*deviations, *(scenario.firms[seat] for seat in seats)]
        if any(issubclass(agent_class(each.agent), OwnerAgent) for each in involved):
            coalition = Coalition.of(scenario, coalition.owned)  # it takes all its owner's seats
        return cls(coalition, deviations, coalitions, find_penalty, min_gain)

    @property
    def firm(self) -> int | list[int]:
        """The deviating seat, or a list if there are several, as results record it."""
        seats = self.coalition.seats
        return seats[0] if len(seats) == 1 else list(seats)

    def settings(self) -> dict[str, Any]:
        """What a folder records. It matches a released folder's, unless a newer option is used."""
        settings = {
            "firm": self.firm,
            "to": plain(self.deviations),
            "find_penalty": self.penalty,
            "min_gain": self.min_gain,
        }
        if self.coalitions:
            settings["coalitions"] = True
        return settings


def _seats(scenario: Scenario, firm: Any) -> list[int]:
    """The seats in a number, a name, text such as ``0,1``, or a list of any of those."""
    several = isinstance(firm, Iterable) and not isinstance(firm, str)
    seats = []
    for each in firm if several else [firm]:
        has_commas = isinstance(each, str) and each.strip() not in (scenario.names or ())
        seats += [_seat(scenario, part) for part in (each.split(",") if has_commas else [each])]
    if not seats:
        raise ValueError("is empty. Give at least one seat or name")
    for seat in seats:
        if seats.count(seat) > 1:
            raise ValueError(f"names seat {seat} twice. Give each member of a coalition once")
    return seats


def _seat(scenario: Scenario, firm: int | str) -> int:
    if isinstance(firm, str) and not firm.strip().lstrip("+-").isdecimal():
        return seat_of(firm.strip(), len(scenario.firms), scenario.names)
    return whole_number(firm, 0, len(scenario.firms) - 1)


def _deviation(agent: AgentLike) -> Firm:
    firm = Firm.of(agent)
    build_agent(firm)
    return firm
