"""Finding agents by name, and building them from their options."""

import copy
import inspect
import os
import typing
from functools import cache, partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ConfigDict, TypeAdapter, ValidationError

from ..agent import Agent, Enrolment, Observation, Seat, SimpleAgent, SimpleObservation
from ..errors import FAULTS, InputError, describe, did_you_mean
from ..scenario import Firm, Scenario
from ..scenario.values import explained, whole_number
from .files import load_class, source_files

_OPTIONS = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)


@cache
def registered_agents() -> dict[str, EntryPoint]:
    """The entry points of the group ``cdl_env.agents``, by name."""
    return {entry.name: entry for entry in sorted(entry_points(group="cdl_env.agents"))}


def agent_class(agent: str | type) -> type[Agent] | type[SimpleAgent]:
    """The class behind a registered name, ``package.module:Class`` or ``path/to/file.py:Class``."""
    if isinstance(agent, str):
        name = agent.lower().replace("-", "_")
        entry = registered_agents().get(agent) or registered_agents().get(name)
        if entry is not None:
            agent = entry.load()
        elif (head := name.partition(":")[0]) in registered_agents() and not name.rpartition(":")[2].isidentifier():
            raise InputError(f"name each option, as in '{head}:key=value'. `cdl list` shows them")
        elif ":" in agent:
            agent = load_class(agent)
        elif name.endswith(".py"):
            raise InputError(f"name the class too, as in '{agent}:MyAgent'")
        elif name.replace(" ", "_") == "modified_cdl":
            raise InputError("modified CDL is 'cdl' firms beside 'clairvoyant' ones: see the preset modified_cdl")
        else:
            raise InputError(f"unknown agent {agent!r}. {did_you_mean(name, registered_agents())}")
    if not (isinstance(agent, type) and issubclass(agent, Agent | SimpleAgent)):
        raise InputError(f"{agent!r} must be a subclass of cdl_env.Agent or cdl_env.SimpleAgent")
    return agent


def agent_options(cls: type) -> dict[str, inspect.Parameter]:
    """An agent's options: the named arguments of its constructor."""
    parameters = inspect.signature(cls).parameters
    return {name: p for name, p in parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}


def build_agent(firm: Firm) -> Agent:
    """A new agent, with its options checked against the type annotations of its constructor."""
    cls = agent_class(firm.agent)
    make = partial(_instance, cls, _checked_options(cls, firm))
    try:
        agent = make() if issubclass(cls, Agent) else _OnePerMarket(make)
    except FAULTS as error:
        raise InputError(f"{firm.name}: {describe(error)}") from error
    _check_declarations(agent, firm.name)
    return agent


def build_agents(scenario: Scenario) -> list[Agent]:
    """A new agent for every seat."""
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
        declared = [Path(path) for path in ([listed] if isinstance(listed, str | os.PathLike) else listed)]
    except FAULTS as error:
        raise InputError(f"{firm.name}: files() must give a list of paths, but {describe(error)}") from error
    return source_files(agent_class(firm.agent)) + declared


def _instance(cls: type, options: dict[str, Any]) -> Any:
    """An instance with containers of its own, so that what it writes in them reaches no other market or seat."""
    own = {key: copy.deepcopy(v) for key, v in options.items() if isinstance(v, list | dict | set | np.ndarray)}
    return cls(**options | own)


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
            try:
                whole = whole_number(value, least, 2**63 - 1)
            except ValueError as error:
                raise InputError(f"{name}'s {count} {error}") from None
            if type(value) is not int:
                setattr(agent, count, whole)


def _checked_options(cls: type, firm: Firm) -> dict[str, Any]:
    known = agent_options(cls)
    takes_any = any(p.kind == p.VAR_KEYWORD for p in inspect.signature(cls).parameters.values())
    for name in firm.options:
        if name not in known and not takes_any:
            hint = did_you_mean(name, known) if known else "It takes none."
            raise InputError(f"{firm.name} has no option {name!r}. {hint}")
    for name, parameter in known.items():
        if parameter.default is parameter.empty and name not in firm.options:
            raise InputError(f'{firm.name} needs the option {name}: {{ agent = "{firm.name}", {name} = ... }}')
    options, validators = dict(firm.options), _validators(cls)
    for name in options.keys() & validators.keys():
        try:
            (options[name],) = validators[name].validate_python((options[name],))
        except ValidationError as error:
            reason = str(explained(error)).splitlines()[0].partition(": ")[2]
            raise InputError(f"{firm.name}'s option {name} is {options[name]!r:.60}: {reason}") from None
    return options


@cache
def _validators(cls: Any) -> dict[str, TypeAdapter[Any]]:
    try:
        hints = typing.get_type_hints(cls.__init__, include_extras=True)
    except NameError:  # annotations that only a type checker can resolve
        return {}
    # Wrapped in a tuple, because pydantic refuses a config for a bare dataclass or model.
    return {name: TypeAdapter(tuple[hint], config=_OPTIONS) for name, hint in hints.items()}  # type: ignore[valid-type]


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
        self._known = list(
            zip(seat.cost.tolist(), seat.min_price.tolist(), seat.max_price.tolist(), generators, strict=True)
        )

    def act(self, observation: Observation) -> ArrayLike:
        seen = zip(observation.prices, observation.sales.tolist(), observation.recommended.tolist(), strict=True)
        return [
            agent.act(SimpleObservation(observation.period, prices, sales, asked, self.seat.firm, *known))
            for agent, (prices, sales, asked), known in zip(self._agents, seen, self._known, strict=True)
        ]
