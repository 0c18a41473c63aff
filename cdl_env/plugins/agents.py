"""Finding agents by name, and building them from their options."""

import os
import typing
from functools import partial
from pathlib import Path
from typing import Any

from ..agent import Agent, Compliant, Enrolment, OwnerAgent, SimpleAgent
from ..errors import FAULTS, InputError, checked, describe, did_you_mean
from ..platform import Platform
from ..scenario import Firm, Scenario
from ..scenario.values import whole_number
from ..support.entry_points import registered
from .files import code_files, entry_point, load_entry, load_object
from .mechanisms import Mechanism, names_mechanism, scenario_mechanism
from .one_per_market import OnePerMarket
from .options import checked_options, options_of, own_copy, takes_any

_FOLLOWER = "cdl"


def agent_class(agent: str | type) -> type[Agent] | type[SimpleAgent]:
    """The class that plays for a registered name, ``module:Class`` or ``file.py:Class``."""
    found = _named(agent)
    if isinstance(found, Firm):
        return agent_class(found.agent)
    return agent_class(_FOLLOWER) if issubclass(found, Platform) else found


def split_mechanism(firm: Firm) -> tuple[Firm, Firm | None]:
    """The agent in a seat, and the mechanism that it brings, if any.

    A mechanism named as an agent is ``cdl`` under that mechanism. Any learner may bring one as its
    option ``mechanism``, unless its constructor has an argument of that name. One that takes
    options of any name keeps a value that names no mechanism.
    """
    cls = _named(firm.agent)
    if isinstance(cls, Firm):
        return split_mechanism(Firm(cls.agent, **{**cls.options, **firm.options}))
    if issubclass(cls, Platform):
        return Firm(_FOLLOWER), firm
    options = dict(firm.options)
    if "mechanism" not in options or "mechanism" in options_of(cls):
        return firm, None
    mechanism = options.pop("mechanism")
    if takes_any(cls) and not (cls.enrolment == "learner" and names_mechanism(mechanism)):
        return firm, None
    player = Firm(firm.agent, **options)
    if mechanism is None:
        return player, None
    return player, checked(f"{firm.name}'s mechanism", Firm.of, mechanism)


def own_platform(firm: Firm) -> tuple[Mechanism | None, bool] | None:
    """The mechanism that a seat brings, and whether it runs it alone.

    The answer is ``None`` for a seat that follows the scenario's platform.
    """
    player, named = split_mechanism(firm)
    cls = agent_class(player.agent)
    alone = issubclass(cls, Compliant) and cls.alone
    if named is not None:
        return Mechanism.of(named), alone
    return (None, True) if alone else None


def build_agent(firm: Firm) -> Agent:
    """A new agent, with its options checked against the type annotations of its constructor."""
    player, mechanism = split_mechanism(firm)
    cls = agent_class(player.agent)
    make = partial(_instance, cls, checked_options(cls, player))
    try:
        agent = make() if issubclass(cls, Agent) else OnePerMarket(make)
    except FAULTS as error:
        raise InputError(f"{firm.name}: {describe(error)}") from error
    _check_enrolment(agent, firm.name)
    _check_counts(agent, firm.name)
    if mechanism is not None:
        if agent.enrolment != "learner":
            raise InputError(
                f"{firm.name} does not learn with a platform, so it has no mechanism. "
                "Remove that option"
            )
        Mechanism.of(mechanism)
    return agent


def build_seat(scenario: Scenario, seat: int) -> Agent:
    """A new agent for one of a scenario's seats, which any error names."""
    try:
        return build_agent(scenario.firms[seat])
    except InputError as error:
        raise InputError(f"firms[{seat}]: {error}") from error


def build_agents(scenario: Scenario) -> list[Agent]:
    """A new agent for every seat. This also checks the scenario's mechanism."""
    scenario_mechanism(scenario)
    return [build_seat(scenario, seat) for seat in range(len(scenario.firms))]


def agent_files(firm: Firm) -> list[Path]:
    """Every file that a seat's behaviour depends on: a user's source, and what the agent lists."""
    agent = build_agent(firm)
    try:
        listed: Any = agent.files()
        if isinstance(listed, str | os.PathLike):
            listed = [listed]
        declared = [Path(path) for path in listed]
    except FAULTS as error:
        raise InputError(
            f"{firm.name}: files() must give a list of paths, but {describe(error)}"
        ) from error
    _, mechanism = split_mechanism(firm)
    return list(dict.fromkeys(code_files(firm) + code_files(mechanism) + declared))


def _named(agent: Any) -> Any:
    """The class of agent or platform that is meant, or the ``Firm`` that a user's file defines."""
    if isinstance(agent, str):
        agent = _load(agent)
    is_class = isinstance(agent, type) and issubclass(agent, Agent | SimpleAgent | Platform)
    if not (is_class or isinstance(agent, Firm)):
        raise InputError(
            f"{agent!r:.80} must be a subclass of cdl_env.Agent or cdl_env.SimpleAgent, a Firm, or "
            "what cdl_env.from_policy makes of a function"
        )
    return agent


def _load(text: str) -> Any:
    """What a registered name, ``module:Class`` or ``file.py:Class`` refers to."""
    entry = entry_point(text, "agents", "mechanisms")
    if entry is not None:
        return load_entry(entry)
    name = text.lower().replace("-", "_")
    known = {*registered("agents"), *registered("mechanisms")}
    head, *_ = name.split(":")
    *_, tail = name.split(":")
    if head in known and not tail.isidentifier():
        raise InputError(f"name each option, as in '{head}:key=value'. `cdl list` shows them")
    if ":" in text:
        return load_object(text)
    if name.endswith(".py"):
        raise InputError(f"name the class too, as in '{text}:MyAgent'")
    if name.replace(" ", "_") == "modified_cdl":
        raise InputError(
            "modified CDL is 'cdl' firms beside 'clairvoyant' ones: see the preset modified_cdl"
        )
    raise InputError(f"unknown agent {text!r}. {did_you_mean(name, known)}")


def _instance(cls: type, options: dict[str, Any]) -> Any:
    return cls(**own_copy(options))


def _check_enrolment(agent: Agent, name: str) -> None:
    choices = typing.get_args(Enrolment)
    if agent.enrolment not in choices:
        hint = did_you_mean(str(agent.enrolment), choices)
        raise InputError(f"{name}'s enrolment {agent.enrolment!r:.60} is unknown. {hint}")
    if agent.enrolment == "clairvoyant" and not agent.clairvoyant:
        raise InputError(
            f"{name}'s enrolment gets it prices from the true demand. Make it an Agent with "
            'clairvoyant = True, or enrol it as a "learner"'
        )
    if isinstance(agent, OwnerAgent) and agent.enrolment != "none":
        raise InputError(
            f"{name} is an OwnerAgent, which cannot enrol with a platform. Remove its enrolment, "
            "or write an Agent for one product"
        )


def _check_counts(agent: Agent, name: str) -> None:
    """Check the counts that an agent declares, and turn them into plain integers."""
    least = {"pretraining_periods": 0}
    if agent.batch_limit is not None:
        least["batch_limit"] = 1
    for count in least:
        value = getattr(agent, count)
        whole = checked(f"{name}'s {count}", whole_number, value, least[count], 2**63 - 1)
        if type(value) is not int:
            setattr(agent, count, whole)
