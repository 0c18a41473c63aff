"""Units of work: a function over a scenario's markets, cut into shards that any process can run."""

import contextlib
import hashlib
import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..agent import Agent
from ..plugins.agents import build_agents
from ..plugins.files import Snapshot
from ..scenario import Scenario
from ..scenario.schema import plain

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Job:
    """``function(scenario, ids, **arguments)`` for all of a scenario's markets, a shard of ``ids`` at a time.

    The function, defined at module level, returns named arrays of numbers or text. The shards' arrays are
    joined along their first axis.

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

    def shards(self) -> list["Shard"]:
        """The job's pieces. They never depend on the workers, so neither does any sum over markets."""
        markets = range(self.scenario.markets) if self.markets is None else self.markets
        size, seconds = self.shard_size, self.seconds
        if size is None or seconds is None:
            usual_size, usual_seconds = _plan(self.scenario, len(markets))
            size, seconds = size or usual_size, seconds or usual_seconds
        name = f"{self.function.__module__}.{self.function.__qualname__}"
        identity = json.dumps([name, self.scenario.to_dict(), plain(self.arguments)], sort_keys=True)
        key = hashlib.sha256(identity.encode()).hexdigest()[:20]
        pieces = [markets[start : start + size] for start in range(0, len(markets), size)]
        return [Shard(self, ids, f"{key}-{ids.start}-{ids.stop}", seconds * len(ids) / len(markets)) for ids in pieces]


@dataclass(frozen=True)
class Shard:
    """Some markets of a job. ``key`` names its file, and ``seconds`` guesses its time."""

    job: Job
    ids: range
    key: str
    seconds: float

    def run(self, files: Snapshot) -> Arrays:
        """Compute it here."""
        with files.provided():
            return self.job.function(self.job.scenario, np.array(self.ids), **self.job.arguments)


def run_packed(packed: bytes, version: str) -> Arrays:
    """A worker's entry point. What agents print goes to standard error, to keep ``--json`` clean."""
    import cloudpickle

    from .. import __version__
    from ..errors import InputError

    if version != __version__:
        raise InputError(f"scheduler: a worker has cdl-env {__version__}, not {version}. Install the same version")
    shard, files = cloudpickle.loads(packed)
    with contextlib.redirect_stdout(sys.stderr):
        return shard.run(files)


def _plan(scenario: Scenario, markets: int) -> tuple[int, float]:
    """A shard size that bounds memory and the work lost to a crash, and a guess of the seconds needed."""
    agents, periods = build_agents(scenario), scenario.periods
    firms = len(agents)
    stepping = any(type(agent).hold is Agent.hold for agent in agents)
    # Period-by-period play has a fixed cost per step, which only a wide batch can spread.
    size = max(5_000_000 // (periods * firms), 50) if stepping else max(50_000_000 // (periods * firms), 4)
    limits = [1000, 10_000 // firms, 500_000 // firms**2, *(agent.batch_limit or size for agent in agents)]
    size = max(min(size, *limits), 1)
    per_market = periods * firms * (1.5e-7 if stepping else 4e-9) + 3e-5 * firms + 1e-7 * firms**3
    return size, markets * per_market + (5e-5 * periods if stepping else 0.02) * -(-markets // size)
