"""The ways in which a study's caller may list agents."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from .overrides import read_firms
from .schema import Firm

AgentLike = str | type | Firm | Mapping[str, Any]


def listed_agents(agents: AgentLike | Iterable[AgentLike]) -> list[AgentLike]:
    """A list with one entry for each agent. One string such as ``"cdl,lego"`` may name several."""
    several = isinstance(agents, Iterable) and not isinstance(agents, str | Mapping | type)
    values: Any = agents if several else [agents]
    listed = []
    for value in values:
        listed += _split(value) if isinstance(value, str) else [value]
    return listed


def _split(text: str) -> list[Any]:
    """The agents in ``a,b:key=1,other=2,c``. A comma starts a new one unless ``key=`` follows."""
    stem, mark, rest = text.partition(".py:")
    if mark and os.path.isfile(f"{stem}.py"):  # a path may have commas of its own
        first, *others = _split(rest) or [""]
        return [stem + mark + first, *others]
    agents = read_firms([text])
    if isinstance(agents, list) and all(isinstance(agent, str | Mapping) for agent in agents):
        return agents
    return [text]
