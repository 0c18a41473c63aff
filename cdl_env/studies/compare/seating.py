"""Who is compared, and where they sit."""

from collections.abc import Iterable, Sequence

from ...errors import InputError, checked
from ...plugins.agents import agent_class, build_agents, split_mechanism
from ...scenario import Firm, Scenario
from ...scenario.agent_lists import AgentLike, listed_agents


def read_agents(agents: AgentLike | Iterable[AgentLike]) -> list[Firm]:
    """Each of the listed agents, which must exist."""
    firms = [Firm.of(agent) for agent in listed_agents(agents)]
    for firm in firms:
        agent_class(firm.agent)
    return firms


def compared_agents(agents: AgentLike | Iterable[AgentLike]) -> list[Firm]:
    """The agents that a user asks to compare."""
    compared = checked("agents", read_agents, agents)
    if not compared:
        raise InputError("agents: name the agents to compare, as in --agents cdl adaptive lego")
    return compared


def named_rival(rivals: AgentLike | None) -> Firm | None:
    """The one agent that a user names for the rivals, if any."""
    named = [] if rivals is None else checked("rivals", read_agents, rivals)
    if len(named) > 1:
        raise InputError("rivals: name one agent. To meet several in turn, write --vary rivals=A,B")
    return named[0] if named else None


def entrant_seats(scenario: Scenario) -> list[int]:
    """The seats of an agent that plays against rivals: 0, and any other of the same owner."""
    owners = scenario.market.owners
    if owners is None:
        return [0]
    return [seat for seat, owner in enumerate(owners) if owner == owners[0]]


def against(scenario: Scenario, entrant: Firm, rivals: Sequence[Firm]) -> list[Firm]:
    """An agent for each seat: the entrant in its own, and elsewhere that seat's of ``rivals``."""
    own = entrant_seats(scenario)
    return [entrant if seat in own else rival for seat, rival in enumerate(rivals)]


def check_seated(scenario: Scenario) -> None:
    """Refuse an agent whose options are wrong, or that needs a platform and has none."""
    agents = build_agents(scenario)
    if scenario.platform.mechanism != "none":
        return
    for firm, agent in zip(scenario.firms, agents, strict=True):
        _, brought = split_mechanism(firm)
        if agent.enrolment == "learner" and brought is None:
            raise InputError(
                f"{firm.name} needs a platform, and the scenario has none. Set mechanism=cdl"
            )
