"""Who plays in a tournament."""

import os
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...agent import Enrolment
from ...errors import InputError, describe
from ...plugins.agents import agent_class, agent_options, build_agent
from ...plugins.identity import Identities
from ...scenario import Firm
from ...scenario.options import split_items as split_items

AgentLike = str | type | Firm | Mapping[str, Any]

DEFAULT_FIELD = (
    *("cdl", "adaptive", "lego", "besbes_zeevi", "cvp", "cils", "thompson", "myopic"),
    *("ucb", "exp3", "q_learning", "match", "undercut", "grim_trigger", "fixed", "random", "nash"),
)
MAX_ENTRIES = 64


@dataclass(frozen=True)
class Entry:
    """An agent in the field, with what it declares about itself.

    Attributes:
        mechanism: The platform that it brings, if it is a learner; otherwise ``None``.
        fault: What its constructor raised, if anything. It then forfeits without playing.
    """

    label: str
    firm: Firm
    mechanism: str | None = None
    enrolment: Enrolment = "none"
    clairvoyant: bool = False
    pretraining_periods: int = 0
    batch_limit: int | None = None
    fault: str | None = None


def load_field(
    agents: AgentLike | Iterable[AgentLike] | None = None, add: AgentLike | Iterable[AgentLike] = ()
) -> list[Entry]:
    """The ``agents``, or the default field, and then those to ``add``. One that is named twice plays once."""
    distinct: dict[Hashable, Entry] = {}
    identities = Identities()
    for value in _listed(DEFAULT_FIELD if agents is None else agents) + _listed(add):
        try:
            entry = _entry(Firm.of(value))
        except ValueError as error:
            raise InputError(f"agents: {error}") from error
        distinct.setdefault(identities.of([entry.firm, entry.mechanism]), entry)
    if not 1 <= len(distinct) <= MAX_ENTRIES:
        raise InputError(f"agents: name from 1 to {MAX_ENTRIES} agents, such as cdl and lego")
    labels = identities.labels((entry.label, identity) for identity, entry in distinct.items())
    return [replace(entry, label=label) for entry, label in zip(distinct.values(), labels, strict=True)]


def _listed(agents: AgentLike | Iterable[AgentLike]) -> list[AgentLike]:
    several = isinstance(agents, Iterable) and not isinstance(agents, str | Mapping | type)
    values: Any = agents if several else [agents]
    return [agent for value in values for agent in (_split(value) if isinstance(value, str) else [value])]


def _split(text: str) -> list[str]:
    """The agents in ``a,b:key=1,other=2,c``: a comma starts a new one unless ``key=`` follows it."""
    stem, mark, rest = text.partition(".py:")
    if mark and os.path.isfile(f"{stem}.py"):  # a path may have commas of its own
        first, *others = _split(rest) or [""]
        return [stem + mark + first, *others]
    agents: list[str] = []
    for item in split_items(text):
        if agents and re.match(r"\s*[\w-]+\s*=", item):
            agents[-1] += f",{item}"
        else:
            agents.append(item)
    return agents


def _entry(firm: Firm) -> Entry:
    label, options = firm.label, dict(firm.options)
    if isinstance(firm.agent, str) and firm.agent.lower() == "adaptive":
        firm, options = Firm("cdl"), {"mechanism": "adaptive"} | options
    own = "mechanism" in agent_options(agent_class(firm.agent))
    mechanism = None if own else options.pop("mechanism", None)
    if mechanism not in (None, "cdl", "adaptive"):
        raise InputError(f"{firm.name}'s mechanism is {mechanism!r:.60}. Choose cdl or adaptive")
    firm = Firm(firm.agent, **options)
    try:
        agent = build_agent(firm)
    except InputError as error:
        if error.__cause__ is None or isinstance(error.__cause__, InputError):  # a mistake in its options
            raise
        return Entry(label, firm, fault=f"in its constructor raised {describe(error.__cause__)}")
    if agent.enrolment == "learner":
        mechanism = mechanism or "cdl"
    elif mechanism is not None:
        raise InputError(f"{firm.name} does not learn with a platform, so it has no mechanism. Remove that option")
    declared = bool(agent.clairvoyant), int(agent.pretraining_periods), agent.batch_limit
    return Entry(label, firm, mechanism, agent.enrolment, *declared)
