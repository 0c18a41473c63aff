"""Units of work: a function over a scenario's markets, cut into shards that any process can run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..agent import Agent
from ..plugins.agents import agent_class, build_agents
from ..plugins.snapshot import Snapshot
from ..scenario import Scenario

Arrays = dict[str, NDArray[Any]]


def grouped(arrays: Arrays, group: str) -> Arrays:
    """The arrays named ``group/name``, by name."""
    return {
        name.partition("/")[2]: values
        for name, values in arrays.items()
        if name.startswith(f"{group}/")
    }


@dataclass(frozen=True)
class Job:
    """``function(scenario, ids, **arguments)`` for all of a scenario's markets, a shard of ``ids`` at a time.

    The function, defined at module level, returns named arrays of numbers or text. The shards' arrays are
    joined along their first axis, which has a row for each market or one for the shard.

    Attributes:
        markets: The markets' numbers, if not 0 up to the scenario's ``markets``.
        shard_size: Markets per shard, if the scenario's own agents are not a fair guide.
        seconds: A rough guess of the whole job's time on one core, likewise.
    """

    function: Callable[..., Arrays]
    scenario: Scenario
    arguments: Mapping[str, Any] = field(default_factory=dict)
    markets: range | None = None
    shard_size: int | None = None
    seconds: float | None = None

    @property
    def ids(self) -> range:
        """The markets' numbers."""
        return range(self.scenario.markets) if self.markets is None else self.markets

    @cached_property
    def width(self) -> int:
        """The most markets in a shard. It never depends on the workers, so neither does any sum over markets."""
        return self.shard_size or _default_size(self.scenario, len(self.ids))[0]

    def shards(self) -> list["Shard"]:
        """Its pieces, each with its share of the time."""
        seconds = self.seconds or _default_size(self.scenario, len(self.ids))[1]
        pieces = [
            self.ids[start : start + self.width] for start in range(0, len(self.ids), self.width)
        ]
        return [Shard(self, ids, seconds * len(ids) / len(self.ids)) for ids in pieces]


@dataclass(frozen=True, eq=False)
class Shard:
    """Some markets of a job. ``seconds`` guesses its time."""

    job: Job
    ids: range
    seconds: float

    def run(self, files: Snapshot) -> Arrays:
        """Compute it here."""
        with files.provided():
            return self.job.function(self.job.scenario, np.array(self.ids), **self.job.arguments)


def _default_size(scenario: Scenario, markets: int) -> tuple[int, float]:
    """A shard size that bounds memory and the work lost to a crash, and a guess of the seconds needed."""
    agents, periods = build_agents(scenario), scenario.periods
    firms = len(agents)
    stepping = any(type(agent).hold is Agent.hold for agent in agents)
    if not stepping:
        size = max(50_000_000 // (periods * firms), 4)
    elif all(issubclass(agent_class(firm.agent), Agent) for firm in scenario.firms):
        # A step has a fixed cost, which only a wide batch can spread, however long the horizon is.
        size = max(10_000_000 // (min(periods, 10_000) * firms), 50)
    else:  # an agent for each market gains nothing from width
        size = max(5_000_000 // (periods * firms), 50)
    limits = [
        1000,
        10_000 // firms,
        500_000 // firms**2,
        *(agent.batch_limit or size for agent in agents),
    ]
    size = max(min(size, *limits), 1)
    per_market = periods * firms * (1.5e-7 if stepping else 4e-9) + 3e-5 * firms + 1e-7 * firms**3
    return size, markets * per_market + (5e-5 * periods if stepping else 0.02) * -(-markets // size)
