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

MAX_ENTRIES = 64
_PAPER_MECHANISM = Firm("cdl")


@dataclass(frozen=True)
class Entry:
    """An agent in the field, with what it declares about itself.

    Attributes:
        label: Its name in every table and figure. No other entry has the same.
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
        """The agent as a setting seats it. It names its mechanism, unless that is the setting's own, the paper's."""
        if self.mechanism in (None, _PAPER_MECHANISM):
            return self.firm
        return Firm(self.firm.agent, **self.firm.options, mechanism=self.mechanism)

    @cached_property
    def remote(self) -> bool:
        """Whether its prices are paid calls to a server."""
        return bool(remote_agents(build_agent(self.seated)))


def load_field(
    agents: AgentLike | Iterable[AgentLike] | None = None, add: AgentLike | Iterable[AgentLike] = ()
) -> list[Entry]:
    """The ``agents``, or the default field, and then those to ``add``. One that is named twice plays once."""
    distinct: dict[Hashable, Entry] = {}
    identities = Identities()
    for value in listed_agents(DEFAULT_FIELD if agents is None else agents) + listed_agents(add):
        entry = checked("agents", _entry, value)
        distinct.setdefault(identities.of([entry.firm, entry.mechanism]), entry)
    if not 1 <= len(distinct) <= MAX_ENTRIES:
        raise InputError(f"agents: name from 1 to {MAX_ENTRIES} agents, such as cdl and lego")
    labels = numbered(entry.label for entry in distinct.values())
    return [
        replace(entry, label=label) for entry, label in zip(distinct.values(), labels, strict=True)
    ]


def _entry(value: AgentLike) -> Entry:
    player, mechanism = split_mechanism(firm := Firm.of(value))
    if mechanism is not None:
        Mechanism.of(mechanism)
        if isinstance(mechanism.agent, str) and ":" not in mechanism.agent:
            mechanism = Firm(mechanism.agent.lower(), **mechanism.options)
    try:
        agent = build_agent(firm)
    except InputError as error:
        if error.__cause__ is None or isinstance(
            error.__cause__, InputError
        ):  # a mistake in its options
            raise
        return Entry(
            firm.display_name,
            player,
            fault=f"in its constructor raised {describe(error.__cause__)}",
        )
    mechanism = (mechanism or _PAPER_MECHANISM) if agent.enrolment == "learner" else None
    declared = bool(agent.clairvoyant), int(agent.pretraining_periods), agent.batch_limit
    caveat = str(agent.caveat or "") or None
    return Entry(firm.display_name, player, mechanism, agent.enrolment, *declared, caveat=caveat)
