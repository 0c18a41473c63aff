"""What a varied key changes: the scenario, an option of agents or of a rule, or the rivals."""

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
from ...simulation.own_code import rule_options

RIVALS = "rivals"
SCENARIO = "scenario"


@dataclass(frozen=True)
class Target:
    """The value that a varied key sets, and the agents that it applies to.

    Attributes:
        route: The path to the scenario's value, if the key names one.
        option: The option's name, if the key names an option.
        agents: The places of the compared agents that take the option.
        rivals: Whether it applies to the rivals. If it names no option, its values replace them.
        scenario: Whether its values replace the whole scenario.
    """

    route: Route | None = None
    option: str | None = None
    agents: tuple[int, ...] = ()
    rivals: bool = False
    scenario: bool = False

    def affects(self, agent: int) -> bool:
        """Whether the key changes anything in the runs of the compared agent at this place."""
        return self.route is not None or self.rivals or self.scenario or agent in self.agents

    def overlaps(self, other: "Target") -> bool:
        """Whether two keys set one value."""
        if self.route is not None and self.route == other.route:
            return True
        same_seats = set(self.agents) & set(other.agents) or (self.rivals and other.rivals)
        return self.option == other.option and bool(same_seats)


def targets_of(
    keys: Iterable[str], scenario: Scenario, agents: Sequence[Firm], rivals: Sequence[Firm]
) -> dict[str, Target]:
    """Work out what each key changes. ``rivals`` lists those of every setting."""
    targets: dict[str, Target] = {}
    for key in keys:
        target = checked(f"vary: {key}", _target, key, scenario, agents, rivals)
        for earlier, other in targets.items():
            if target.overlaps(other):
                raise InputError(f"vary: {earlier} and {key} change the same value. Keep one")
        targets[key] = target
    return targets


def _target(key: str, scenario: Scenario, agents: Sequence[Firm], rivals: Sequence[Firm]) -> Target:
    if key == SCENARIO:
        return Target(scenario=True)
    if key == RIVALS:
        return Target(rivals=True)
    *prefix, option = re.split(r"[.:](?=[^.:]*$)", key.strip())
    option = option.replace("-", "_")
    if prefix:
        target = _prefixed_target(prefix[0], option, agents, rivals)
        target = target or _rule_target(option, scenario, prefix[0])
        target = target or _scenario_target(route_of(key), option, agents)
    else:
        target = _bare_target(option, scenario, agents, rivals)
    if target is not None:
        return target
    options = {name for firm in agents for name in _options(firm)}
    options |= {name for _, names in rule_options(scenario) for name in names}
    hint = did_you_mean(key, {*OVERRIDES, "noise.sd", RIVALS, SCENARIO, *options})
    raise InputError(
        f"is neither a key of the scenario, such as noise.sd, nor an option of these agents "
        f"or rules. {hint}"
    )


def _prefixed_target(
    whose: str, option: str, agents: Sequence[Firm], rivals: Sequence[Firm]
) -> Target | None:
    """The target of ``rivals.window``, ``agents.window`` or ``myopic.window``."""
    if whose == RIVALS:
        if not rivals:
            raise InputError("there are no rivals. Name them with --rivals")
        return Target(option=option, rivals=True)
    if whose in ("agent", "agents"):
        places = _having(option, agents) or range(len(agents))
    else:  # a key may call the agent ``mine.py:Mine`` just ``Mine``
        ending = f":{whose}".lower()
        places = [at for at, firm in enumerate(agents) if f":{firm.name}".lower().endswith(ending)]
    return _option_target(option, places, agents) if places else None


def _bare_target(
    option: str, scenario: Scenario, agents: Sequence[Firm], rivals: Sequence[Firm]
) -> Target | None:
    """The target of one word, which may be a key of the scenario or anybody's option."""
    route = route_of(option)
    having = _having(option, agents)
    rivals_have_it = bool(rivals) and all(option in _options(firm) for firm in rivals)

    if route[0] == "market" and (having or rivals_have_it):
        if option in scenario.to_dict()["market"]:
            whose = "agents" if having else RIVALS
            firm = agents[having[0]] if having else rivals[0]
            raise InputError(
                f"both the market and {firm.name} have it. "
                f"Write market.{option} or {whose}.{option}"
            )
    elif target := _scenario_target(route, option, agents):
        return target

    rule = _rule_target(option, scenario)
    if rule is not None and (having or rivals_have_it):
        whose = "agents" if having else RIVALS
        raise InputError(
            f"both a market rule and an agent have it. Write rules.{option} or {whose}.{option}"
        )
    if rule is not None:
        return rule
    if having:
        return _option_target(option, having, agents)
    if rivals_have_it:
        return Target(option=option, rivals=True)
    platform = scenario.platform
    if platform.mechanism != "none" and option in _mechanism_options(platform.choice):
        return Target(route=("platform", option))
    return None


def _rule_target(option: str, scenario: Scenario, named: str | None = None) -> Target | None:
    """The target of an option of any of the user's rules, or of the class that is ``named``."""
    places = [
        place
        for place, (name, options) in enumerate(rule_options(scenario))
        if option in options and (named is None or named.rpartition(":")[2] == name)
    ]
    if len(places) > 1:
        raise InputError(
            f"several rules have it. Name one by its place: rules.{places[0]}.{option}"
        )
    return Target(route=("market", "rules", str(places[0]), option)) if places else None


def _scenario_target(route: Route, option: str, agents: Sequence[Firm]) -> Target | None:
    """The target of a key of the scenario.

    An option of the platform also reaches each mechanism that an agent brings, because the
    scenario's platform does not set the options of those.
    """
    if route[0] not in Scenario.model_fields:
        return None
    if route != ("platform", option):
        return Target(route=route)
    bringing = tuple(
        place
        for place, firm in enumerate(agents)
        if option in _mechanism_options(_mechanism_of(firm)) and not _fixes(firm, option)
    )
    return Target(route=route, option=option if bringing else None, agents=bringing)


def _option_target(option: str, places: Sequence[int], agents: Sequence[Firm]) -> Target:
    """An option of the agents at ``places``, but for those that were named with a value for it."""
    free = tuple(place for place in places if not _fixes(agents[place], option))
    if not free:
        raise InputError(f"{agents[places[0]].label} fixes that option. Name the agent without it")
    return Target(option=option, agents=free)


def with_option(firm: Firm, option: str, value: Any) -> Firm:
    """Set an option of the agent or, if only its mechanism has that option, of its mechanism."""
    mechanism = _mechanism_of(firm)
    if mechanism is not None and mechanism is not firm:
        is_own = option in options_of(agent_class(firm.agent))
        if not is_own and option in _mechanism_options(mechanism):
            return _with(firm, "mechanism", _with(mechanism, option, value))
    return _with(firm, option, value)


def _with(firm: Firm, option: str, value: Any) -> Firm:
    return Firm(firm.agent, **{**firm.options, option: value})


def _mechanism_of(firm: Firm) -> Firm | None:
    _, mechanism = split_mechanism(firm)
    return mechanism


def _mechanism_options(mechanism: Firm | None) -> set[str]:
    if mechanism is None:
        return set()
    return set(options_of(mechanism_class(mechanism.agent), SUPPLIED))


def _options(firm: Firm) -> set[str]:
    return set(options_of(agent_class(firm.agent))) | _mechanism_options(_mechanism_of(firm))


def _having(option: str, agents: Sequence[Firm]) -> list[int]:
    return [place for place, firm in enumerate(agents) if option in _options(firm)]


def _fixes(firm: Firm, option: str) -> bool:
    """Whether an agent was named with a value for an option."""
    return any(named is not None and option in named.options for named in split_mechanism(firm))
