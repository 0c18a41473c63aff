"""The ways in which a study's caller may list agents."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from .overrides import read_firms
from .schema import Firm

AgentLike = str | type | Firm | Mapping[str, Any]


def listed_agents(agents: AgentLike | Iterable[AgentLike]) -> list[AgentLike]:
    """Return a list with one entry for each agent. A single string such as ``"cdl,lego"`` may name several."""
    several = isinstance(agents, Iterable) and not isinstance(agents, str | Mapping | type)
    values: Any = agents if several else [agents]
    return [
        agent
        for value in values
        for agent in (_split(value) if isinstance(value, str) else [value])
    ]


def _split(text: str) -> list[Any]:
    """The agents in ``a,b:key=1,other=2,c``: a comma starts a new one unless ``key=`` follows it."""
    stem, mark, rest = text.partition(".py:")
    if mark and os.path.isfile(f"{stem}.py"):  # a path may have commas of its own
        first, *others = _split(rest) or [""]
        return [stem + mark + first, *others]
    agents = read_firms([text])
    return (
        agents
        if isinstance(agents, list) and all(isinstance(one, str | Mapping) for one in agents)
        else [text]
    )
