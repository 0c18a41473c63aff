"""Units of work: a function over a scenario's markets, cut into shards that any process can run."""

import math
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..agent import Agent
from ..plugins.agents import agent_class, build_agents
from ..plugins.loaded import noting_imports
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
    """``function(scenario, ids, **arguments)`` for a scenario's markets, a shard at a time.

    The function, defined at module level, returns named arrays of numbers or text. The shards'
    arrays are joined along their first axis, which has a row for each market or one for the shard.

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
        """The most markets in a shard. It never depends on the workers, so neither does any sum."""
        return self.shard_size or _default_width(self.scenario)

    def shards(self) -> list["Shard"]:
        """Its pieces, each with its share of the time."""
        markets = len(self.ids)
        seconds = self.seconds or _guessed_seconds(self.scenario, markets)
        pieces = [self.ids[start : start + self.width] for start in range(0, markets, self.width)]
        return [Shard(self, ids, seconds * len(ids) / markets) for ids in pieces]


@dataclass(frozen=True, eq=False)
class Shard:
    """Some markets of a job. ``seconds`` guesses its time."""

    job: Job
    ids: range
    seconds: float

    def run(self, files: Snapshot) -> Arrays:
        """Compute it here."""
        job = self.job
        with files.provided(), noting_imports(object()) if files.sources else nullcontext():
            return job.function(job.scenario, np.array(self.ids), **job.arguments)


def _steps_every_period(agents: list[Agent]) -> bool:
    """Whether some agent never holds its price, so that no span of periods is played at once."""
    return any(type(agent).hold is Agent.hold for agent in agents)


def _default_width(scenario: Scenario) -> int:
    """A number of markets that bounds a shard's memory, and the work lost to a crash."""
    agents = build_agents(scenario)
    periods = scenario.periods
    firms = len(agents)
    if not _steps_every_period(agents):
        width = max(50_000_000 // (periods * firms), 4)
    elif all(issubclass(agent_class(firm.agent), Agent) for firm in scenario.firms):
        # A step has a fixed cost, which only a wide batch can spread, however long the horizon is.
        width = max(10_000_000 // (min(periods, 10_000) * firms), 50)
    else:  # an agent for each market gains nothing from width
        width = max(5_000_000 // (periods * firms), 50)
    limits = [1000, 10_000 // firms, 500_000 // firms**2]
    limits += [agent.batch_limit for agent in agents if agent.batch_limit]
    return max(min(width, *limits), 1)


def _guessed_seconds(scenario: Scenario, markets: int) -> float:
    """A rough guess of the time that so many markets take on one core."""
    firms = len(scenario.firms)
    if _steps_every_period(build_agents(scenario)):
        per_price = 1.5e-7
        per_shard = 5e-5 * scenario.periods
    else:
        per_price = 4e-9
        per_shard = 0.02
    per_market = scenario.periods * firms * per_price + 3e-5 * firms + 1e-7 * firms**3
    shards = math.ceil(markets / _default_width(scenario))
    return markets * per_market + shards * per_shard
