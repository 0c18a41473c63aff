"""Finding agents by name, and building them from their options."""

import os
import typing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..agent import Agent, Compliant, Enrolment, Observation, Seat, SimpleAgent, SimpleObservation
from ..errors import FAULTS, InputError, checked, describe, did_you_mean
from ..platform import Platform
from ..scenario import Firm, Scenario
from ..scenario.values import whole_number
from ..support.entry_points import registered
from .files import code_files, entry_point, load_entry, load_object
from .mechanisms import Mechanism, names_mechanism, scenario_mechanism
from .options import checked_options, options_of, own_copy, takes_any

_FOLLOWER = "cdl"


def agent_class(agent: str | type) -> type[Agent] | type[SimpleAgent]:
    """The class that plays for a registered name, ``package.module:Class`` or ``path/to/file.py:Class``."""
    if isinstance(found := _named(agent), Firm):
        return agent_class(found.agent)
    return agent_class(_FOLLOWER) if issubclass(found, Platform) else found


def split_mechanism(firm: Firm) -> tuple[Firm, Firm | None]:
    """The agent in a seat, and the mechanism that it brings, if any.

    A mechanism named as an agent is ``cdl`` under that mechanism. Any learner may bring one as its option
    ``mechanism``, unless its constructor has an argument of that name. One that takes options of any name keeps a
    value that names no mechanism.
    """
    cls = _named(firm.agent)
    if isinstance(cls, Firm):
        return split_mechanism(Firm(cls.agent, **{**cls.options, **firm.options}))
    if issubclass(cls, Platform):
        return Firm(_FOLLOWER), firm
    options = dict(firm.options)
    if "mechanism" not in options or "mechanism" in options_of(cls):
        return firm, None
    if takes_any(cls) and not (
        cls.enrolment == "learner" and names_mechanism(options["mechanism"])
    ):
        return firm, None
    mechanism = options.pop("mechanism")
    named = None if mechanism is None else checked(f"{firm.name}'s mechanism", Firm.of, mechanism)
    return Firm(firm.agent, **options), named


def own_platform(firm: Firm) -> tuple[Mechanism | None, bool] | None:
    """The mechanism that a seat brings, and whether it runs it alone; ``None`` if it follows the scenario's."""
    player, named = split_mechanism(firm)
    cls = agent_class(player.agent)
    alone = issubclass(cls, Compliant) and cls.alone
    return (None if named is None else Mechanism.of(named), alone) if named or alone else None


def build_agent(firm: Firm) -> Agent:
    """A new agent, with its options checked against the type annotations of its constructor."""
    player, mechanism = split_mechanism(firm)
    cls = agent_class(player.agent)
    make = partial(_instance, cls, checked_options(cls, player))
    try:
        agent = make() if issubclass(cls, Agent) else _OnePerMarket(make)
    except FAULTS as error:
        raise InputError(f"{firm.name}: {describe(error)}") from error
    _check_declarations(agent, firm.name)
    if mechanism is not None:
        if agent.enrolment != "learner":
            raise InputError(
                f"{firm.name} does not learn with a platform, so it has no mechanism. Remove that option"
            )
        Mechanism.of(mechanism)
    return agent


def build_agents(scenario: Scenario) -> list[Agent]:
    """A new agent for every seat. This also checks the scenario's mechanism."""
    scenario_mechanism(scenario)
    agents = []
    for seat, firm in enumerate(scenario.firms):
        try:
            agents.append(build_agent(firm))
        except InputError as error:
            raise InputError(f"firms[{seat}]: {error}") from error
    return agents


def agent_files(firm: Firm) -> list[Path]:
    """Every file that a seat's behaviour depends on: a user's source code, and what the agent declares."""
    agent = build_agent(firm)
    try:
        listed: Any = agent.files()
        declared = [
            Path(path) for path in ([listed] if isinstance(listed, str | os.PathLike) else listed)
        ]
    except FAULTS as error:
        raise InputError(
            f"{firm.name}: files() must give a list of paths, but {describe(error)}"
        ) from error
    return list(dict.fromkeys(code_files(firm) + code_files(split_mechanism(firm)[1]) + declared))


def _named(agent: Any) -> Any:
    """The class of agent or platform that a name refers to, or the ``Firm`` if a file or module defines one."""
    if isinstance(agent, str):
        name = agent.lower().replace("-", "_")
        known = [*registered("agents"), *registered("mechanisms")]
        if (entry := entry_point(agent, "agents", "mechanisms")) is not None:
            return _named(load_entry(entry))
        if (head := name.partition(":")[0]) in known and not name.rpartition(":")[2].isidentifier():
            raise InputError(f"name each option, as in '{head}:key=value'. `cdl list` shows them")
        elif ":" in agent:
            agent = load_object(agent)
        elif name.endswith(".py"):
            raise InputError(f"name the class too, as in '{agent}:MyAgent'")
        elif name.replace(" ", "_") == "modified_cdl":
            raise InputError(
                "modified CDL is 'cdl' firms beside 'clairvoyant' ones: see the preset modified_cdl"
            )
        else:
            raise InputError(f"unknown agent {agent!r}. {did_you_mean(name, set(known))}")
    if not (
        isinstance(agent, Firm)
        or (isinstance(agent, type) and issubclass(agent, Agent | SimpleAgent | Platform))
    ):
        raise InputError(
            f"{agent!r:.80} must be a subclass of cdl_env.Agent or cdl_env.SimpleAgent, a Firm, or what "
            "cdl_env.from_policy makes of a function"
        )
    return agent


def _instance(cls: type, options: dict[str, Any]) -> Any:
    return cls(**own_copy(options))


def _check_declarations(agent: Agent, name: str) -> None:
    """Check what an agent says about itself, and turn its counts into plain integers."""
    if agent.enrolment not in typing.get_args(Enrolment):
        hint = did_you_mean(str(agent.enrolment), typing.get_args(Enrolment))
        raise InputError(f"{name}'s enrolment {agent.enrolment!r:.60} is unknown. {hint}")
    if agent.enrolment == "clairvoyant" and not agent.clairvoyant:
        raise InputError(
            f"{name}'s enrolment gets it prices from the true demand. Make it an Agent with clairvoyant = True, "
            'or enrol it as a "learner"'
        )
    for count, least in (("pretraining_periods", 0), ("batch_limit", 1)):
        value = getattr(agent, count)
        if value is not None or count != "batch_limit":
            whole = checked(f"{name}'s {count}", whole_number, value, least, 2**63 - 1)
            if type(value) is not int:
                setattr(agent, count, whole)


class _OnePerMarket(Agent):
    """Seats a ``SimpleAgent`` in a batch, with one instance and one random generator per market."""

    def __init__(self, make: typing.Callable[[], SimpleAgent]) -> None:
        self._make, self._sample = make, make()
        self.enrolment = self._sample.enrolment
        self.pretraining_periods = getattr(self._sample, "pretraining_periods", 0)

    def files(self) -> list[Path]:
        files = getattr(self._sample, "files", None)
        return files() if callable(files) else []

    def start(self, seat: Seat) -> None:
        generators = [np.random.default_rng(int(key)) for key in seat.random.keys]
        self._agents = [self._make() for _ in generators]
        own = seat.cost, seat.min_price, seat.max_price, seat.price_step, seat.salvage
        columns = ([None] * seat.markets if values is None else values.tolist() for values in own)
        self._known = list(zip(*columns, generators, strict=True))

    def act(self, observation: Observation) -> ArrayLike:
        seat, period, fields = self.seat, observation.period, observation.rules.items()
        seen = zip(
            observation.prices,
            observation.sales.tolist(),
            observation.recommended.tolist(),
            strict=True,
        )
        prices = []
        for market, (agent, (last, sales, asked)) in enumerate(
            zip(self._agents, seen, strict=True)
        ):
            rules = {name: values[market] for name, values in fields} if fields else {}
            cost, low, high, step, salvage, random = self._known[market]
            known = seat.firm, cost, low, high, random, seat.periods
            prices.append(
                agent.act(
                    SimpleObservation(period, last, sales, asked, *known, rules, step, salvage)
                )
            )
        return prices
