"""What a varied key changes: the scenario, some agents' option, or the rivals."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, checked, did_you_mean
from ...plugins.agents import agent_class, split_mechanism
from ...plugins.mechanisms import SUPPLIED, mechanism_class
from ...plugins.options import options_of
from ...scenario import Firm, Scenario
from ...scenario.overrides import Route, route_of
from ...scenario.schema import OVERRIDES

RIVALS = "rivals"


@dataclass(frozen=True)
class Target:
    """The value that a varied key sets, and the agents that it applies to.

    Attributes:
        route: The path to the scenario's value, if the key names one.
        option: The option's name, if the key names an option.
        agents: The places of the compared agents that take the option.
        rivals: Whether the key applies to the rivals. If it names no option, its values replace them.
    """

    route: Route | None = None
    option: str | None = None
    agents: tuple[int, ...] = ()
    rivals: bool = False

    def affects(self, agent: int) -> bool:
        """Whether the key changes anything in the runs of the compared agent at this place."""
        return self.route is not None or self.rivals or agent in self.agents


def targets_of(
    keys: Iterable[str], scenario: Scenario, agents: Sequence[Firm], rivals: Sequence[Firm]
) -> dict[str, Target]:
    """Work out what each key changes. ``rivals`` lists every agent that plays the rivals in some setting."""
    targets: dict[str, Target] = {}
    for key in keys:
        new = checked(f"vary: {key}", _target, key, scenario, agents, rivals)
        for earlier, old in targets.items():
            seats = set(old.agents) & set(new.agents) or (old.rivals and new.rivals)
            if (old.route is not None and old.route == new.route) or (
                old.option == new.option and seats
            ):
                raise InputError(f"vary: {earlier} and {key} change the same value. Keep one")
        targets[key] = new
    return targets


def _target(key: str, scenario: Scenario, agents: Sequence[Firm], rivals: Sequence[Firm]) -> Target:
    """A bare option such as ``window`` applies to each compared agent that has it, but not to ``myopic:window=20``."""
    owner, option = re.fullmatch(r"(?:(.*)[.:])?(.*)", key.strip(), re.DOTALL).groups("")  # type: ignore[union-attr]
    option = option.replace("-", "_")
    if (owner, option) == ("", RIVALS):
        return Target(rivals=True)
    if owner == RIVALS:
        if not rivals:
            raise InputError("there are no rivals. Name them with --rivals")
        return Target(option=option, rivals=True)
    having = [place for place, firm in enumerate(agents) if option in _options(firm)]
    if owner in ("agent", "agents"):
        return Target(option=option, agents=_free(having or range(len(agents)), agents, option))
    # A key may call the agent ``mine.py:Mine`` just ``Mine``.
    if named := [
        at
        for at, firm in enumerate(agents)
        if f":{firm.name}".lower().endswith(f":{owner}".lower())
    ]:
        return Target(option=option, agents=_free(named, agents, option))
    route, bare = route_of(key), not owner
    of_rivals = (
        bare and not having and bool(rivals) and all(option in _options(firm) for firm in rivals)
    )
    if bare and route[0] == "market" and (having or of_rivals):
        if option in scenario.to_dict()["market"]:
            whose, name = ("agents", agents[having[0]].name) if having else (RIVALS, rivals[0].name)
            raise InputError(
                f"both the market and {name} have it. Write market.{option} or {whose}.{option}"
            )
    elif route[0] in Scenario.model_fields:
        # A mechanism that an agent brings has its own options, which the scenario's platform does not set.
        free = [
            at for at in having if route == ("platform", option) and not _fixes(agents[at], option)
        ]
        brought = [at for at in free if option in _options_of(split_mechanism(agents[at])[1])]
        return Target(route, option if brought else None, tuple(brought))
    if bare and having:
        return Target(option=option, agents=_free(having, agents, option))
    if of_rivals:
        return Target(option=option, rivals=True)
    if (
        bare
        and scenario.platform.mechanism != "none"
        and option in _options_of(scenario.platform.choice)
    ):
        return Target(("platform", option))
    hint = did_you_mean(
        key, {*OVERRIDES, "noise.sd", RIVALS, *(name for firm in agents for name in _options(firm))}
    )
    raise InputError(
        f"is neither a key of the scenario, such as noise.sd, nor an option of these agents. {hint}"
    )


def with_option(firm: Firm, option: str, value: Any) -> Firm:
    """Set an option of the agent or, if only its mechanism has that option, of its mechanism."""
    mechanism = split_mechanism(firm)[1]
    own = options_of(agent_class(firm.agent))
    if (
        mechanism is not None
        and mechanism is not firm
        and option not in own
        and option in _options_of(mechanism)
    ):
        option, value = "mechanism", Firm(mechanism.agent, **{**mechanism.options, option: value})
    return Firm(firm.agent, **{**firm.options, option: value})


def _options_of(mechanism: Firm | None) -> set[str]:
    return (
        set() if mechanism is None else set(options_of(mechanism_class(mechanism.agent), SUPPLIED))
    )


def _options(firm: Firm) -> set[str]:
    return set(options_of(agent_class(firm.agent))) | _options_of(split_mechanism(firm)[1])


def _fixes(firm: Firm, option: str) -> bool:
    """Whether an agent was named with a value for an option."""
    return any(named is not None and option in named.options for named in split_mechanism(firm))


def _free(places: Sequence[int], agents: Sequence[Firm], option: str) -> tuple[int, ...]:
    """Return those of ``places`` whose agents were given no value for the option."""
    free = tuple(place for place in places if not _fixes(agents[place], option))
    if not free:
        raise InputError(f"{agents[places[0]].label} fixes that option. Name the agent without it")
    return free
