"""Who plays in a tournament."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from ...agent import Enrolment
from ...errors import InputError, checked, describe
from ...plugins.agents import build_agent, split_mechanism
from ...plugins.identity import Identities
from ...plugins.mechanisms import Mechanism
from ...plugins.remote import remote_agents
from ...scenario import Firm
from ...scenario.agent_lists import AgentLike, listed_agents
from ...suites.suite import DEFAULT_FIELD
from ...support.text import numbered

MAX_ENTRANTS = 64
_PAPER_MECHANISM = Firm("cdl")


@dataclass(frozen=True)
class Entrant:
    """An agent in the field, with what it declares about itself.

    Attributes:
        label: Its name in every table and figure. No other entrant has the same.
        firm: The agent, without any option ``mechanism``.
        mechanism: The mechanism that it follows, if it enrols as a learner; otherwise ``None``.
        fault: What its constructor raised, if anything. It then forfeits without playing.
    """

    label: str
    firm: Firm
    mechanism: Firm | None = None
    enrolment: Enrolment = "none"
    clairvoyant: bool = False
    pretraining_periods: int = 0
    batch_limit: int | None = None
    fault: str | None = None
    caveat: str | None = None

    @property
    def seated(self) -> Firm:
        """The agent as a setting seats it. It names its mechanism, unless that is the paper's."""
        if self.mechanism in (None, _PAPER_MECHANISM):
            return self.firm
        return Firm(self.firm.agent, **self.firm.options, mechanism=self.mechanism)

    @cached_property
    def remote(self) -> bool:
        """Whether its prices are paid calls to a server."""
        return bool(remote_agents(build_agent(self.seated)))


def load_field(
    agents: AgentLike | Iterable[AgentLike] | None = None, add: AgentLike | Iterable[AgentLike] = ()
) -> list[Entrant]:
    """The ``agents``, or the default field, and then those to ``add``. Each plays only once."""
    named = listed_agents(DEFAULT_FIELD if agents is None else agents) + listed_agents(add)
    identities = Identities()
    distinct: dict[Hashable, Entrant] = {}
    for value in named:
        entrant = checked("agents", _entrant, value)
        distinct.setdefault(identities.of([entrant.firm, entrant.mechanism]), entrant)
    field = list(distinct.values())
    if not 1 <= len(field) <= MAX_ENTRANTS:
        raise InputError(f"agents: name from 1 to {MAX_ENTRANTS} agents, such as cdl and lego")
    labels = numbered(entrant.label for entrant in field)
    return [replace(entrant, label=label) for entrant, label in zip(field, labels, strict=True)]


def _entrant(value: AgentLike) -> Entrant:
    named = Firm.of(value)
    firm, mechanism = split_mechanism(named)
    mechanism = _PAPER_MECHANISM if mechanism is None else _checked_mechanism(mechanism)
    try:
        agent = build_agent(named)
    except InputError as error:
        fault = constructor_fault(error)
        if fault is None:
            raise
        return Entrant(named.display_name, firm, fault=fault)
    return Entrant(
        label=named.display_name,
        firm=firm,
        mechanism=mechanism if agent.enrolment == "learner" else None,
        enrolment=agent.enrolment,
        clairvoyant=bool(agent.clairvoyant),
        pretraining_periods=int(agent.pretraining_periods),
        batch_limit=agent.batch_limit,
        caveat=str(agent.caveat) if agent.caveat else None,
    )


def constructor_fault(error: InputError) -> str | None:
    """Why an agent could not be built, or None if the error is a mistake in its options."""
    if error.__cause__ is None or isinstance(error.__cause__, InputError):
        return None
    return f"in its constructor raised {describe(error.__cause__)}"


def _checked_mechanism(mechanism: Firm) -> Firm:
    """A mechanism whose options are valid, with any registered name in lower case."""
    Mechanism.of(mechanism)
    if isinstance(mechanism.agent, str) and ":" not in mechanism.agent:
        return Firm(mechanism.agent.lower(), **mechanism.options)
    return mechanism
