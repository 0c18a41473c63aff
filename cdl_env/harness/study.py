"""What every study shares: running shards anywhere, keeping each finished one, and storing the results."""

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa

from ..errors import InputError, MarketWarning
from ..plugins.agents import agent_files, build_agents
from ..plugins.files import source_files
from ..plugins.identity import Identities
from ..plugins.mechanisms import mechanism_files
from ..plugins.snapshot import Snapshot
from ..scenario import Firm, Scenario
from ..scenario.schema import objects_in
from ..simulation.draws import demand_class
from ..support.progress import ProgressBar, note
from . import released
from .folder import StudyFolder, out_path
from .jobs import Arrays, Job, Shard
from .results import Stored, write_results
from .reuse import Reuse
from .shards import Kept, ShardStore
from .software import versions
from .workers import Workers


class Study:
    """One command's run. Inside ``with``: ``begin`` once, ``map`` as often as needed, then ``finish``.

    Args:
        out: The folder for shards and results. Without one, nothing is written.
        workers: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run the shards there.
        progress: Whether to show progress on standard error.
        fresh: Whether to replace the study that the folder holds, and reuse none of it.
        publish: Writes the report, given the results and the folder.
        published: The files that ``publish`` has written in a folder.

    Attributes:
        identities: Tells this study's agents apart, as they were when it began.
    """

    def __init__(
        self,
        out: str | os.PathLike[str] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = False,
        fresh: bool = False,
        publish: Callable[[Stored, Path], object] | None = None,
        published: Callable[[Path], Iterable[Path]] = lambda folder: (),
    ) -> None:
        self.workers, self.identities = Workers(workers, scheduler), Identities()
        self.out = None if out is None else out_path(out)
        self.progress, self.fresh = progress, fresh
        self._publish, self._published = publish, published
        self._resources = ExitStack()
        self._folder: StudyFolder | None = None
        self._listed: dict[str, list[Path]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self.workers.close()
        self._resources.__exit__(*error)

    def begin(
        self,
        kind: str,
        settings: Mapping[str, Any],
        scenarios: Iterable[Scenario] = (),
        firms: Iterable[Firm] = (),
        keeps: Callable[[Path], Iterable[Path]] = lambda folder: (),
    ) -> None:
        """Check the agents, freeze the users' files, reach the cluster and claim the folder.

        Args:
            settings: Everything that decides the results, as JSON can hold it. A key ``scenario`` is also
                stored as a scenario file.
            scenarios, firms: All the scenarios, and any further agents, that the jobs will use.
            keeps: The files that this kind of study writes in a folder itself, for ``fresh`` to remove.
        """
        try:
            self._kind, self._settings = kind, json.loads(json.dumps(settings, ensure_ascii=False).encode())
        except UnicodeEncodeError as error:
            near = error.object[max(error.start - 30, 0) : error.end + 10]
            raise InputError(
                f"results cannot record {near!a}, which is not UTF-8. Rename that file or option"
            ) from None
        parts: list[Firm | Scenario] = list(firms)
        for scenario in scenarios:
            build_agents(scenario)
            parts += [scenario, *scenario.firms]
        listed = [path for part in parts for path in self._files_of(part)]
        # After the constructors, which may prepare an option (as with a network's ``eval``), and before any play.
        objects = self.identities.of(list(map(_code_of, parts)), pin=True)
        files = Snapshot.of(listed + self.identities.files(), self.out)
        self._resources.enter_context(files.provided())
        if self.out is not None:
            hashes = [[Path(name).name, hashlib.sha256(data).hexdigest()] for name, data in files.contents.items()]
            identity = {"objects": objects, "files": sorted(hashes)}
            self._folder = StudyFolder(
                self.out, kind, settings, identity, listed, self.fresh, lambda at: [*keeps(at), *self._published(at)]
            )
            self._resources.enter_context(self._folder.claimed())
            self._store = ShardStore(self.out, reuse=not self.fresh)
            self.reuse = Reuse(self.out, self._is_users)
        self.workers.open(files)

    def map(self, jobs: Sequence[Job], label: str = "Simulating") -> list[Arrays]:
        """Each job's arrays for all its markets. What the folder holds is checked, and then not played again."""
        keys = [self.identities.of([job.function, job.scenario, job.arguments, job.ids])[:20] for job in jobs]
        distinct = dict(zip(keys, jobs, strict=True))
        done = {key: {shard.ids: shard.arrays for shard in kept} for key, kept in self._stored(distinct).items()}
        todo = {
            shard: key
            for key, job in distinct.items()
            for gap in _gaps(job.ids, done[key])
            for shard in job.shards(gap)
        }
        for shard, arrays in self._play(list(todo), label):
            ids = range(shard.ids[0], shard.ids[-1] + 1)
            if self._folder is not None:
                self._folder.before_writing()
                self._store.save(todo[shard], ids, arrays)
            done[todo[shard]][ids] = arrays
        return [_joined([done[key][ids] for ids in sorted(done[key], key=lambda ids: ids.start)]) for key in keys]

    def finish(self, summary: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> Stored:
        """The results, stored and reported if there is a folder. ``summary["warnings"]`` are also raised."""
        summary = json.loads(json.dumps(summary, allow_nan=False))
        reused = self.reuse.summary() if self._folder else None
        if self._folder and (doubts := self.reuse.doubts()):
            summary = {**summary, "warnings": [*summary.get("warnings", []), *doubts]}
        results = Stored(self._kind, self._settings, dict(summary), dict(tables), versions(), reused)
        if self._folder is not None:
            self._folder.before_finishing()
            write_results(results, self._folder.path)
            if self._publish is not None:
                self._publish(results, self._folder.path)
        if reused:
            note(reused["note"])
        for message in results.warnings:
            warnings.warn(message, MarketWarning, stacklevel=4)
        return results

    def _files_of(self, part: Firm | Scenario) -> list[Path]:
        """The files that an agent lists, or those of a scenario's curve and mechanism."""
        identity = self.identities.of(_code_of(part))
        if identity not in self._listed:
            if isinstance(part, Firm):
                self._listed[identity] = agent_files(part)
            else:
                self._listed[identity] = source_files(demand_class(part)) + mechanism_files(part)
        return self._listed[identity]

    def _is_users(self, job: Job) -> bool:
        parts: list[Firm | Scenario] = [job.scenario, *job.firms()]
        return any(self._files_of(part) or objects_in(_code_of(part)) for part in parts)

    def _stored(self, jobs: Mapping[str, Job]) -> dict[str, list[Kept]]:
        """The shards of each job that the folder holds, and that today's code would give again."""
        if self._folder is None:
            return {key: [] for key in jobs}
        older = self._folder.stored if "files" in (self._folder.stored or {}) else None
        stored = {
            key: self._store.load([key, released.shard_key(older, job)] if older else [key], job.ids)
            for key, job in jobs.items()
        }

        def play(shards: list[Shard]) -> list[Arrays]:
            played = dict(self._play(shards, "Checking stored work"))
            return [played[shard] for shard in shards]

        return self.reuse.checked(jobs, stored, play)

    def _play(self, shards: list[Shard], label: str) -> Iterator[tuple[Shard, Arrays]]:
        bar = ProgressBar(label, sum(shard.seconds for shard in shards), self.progress)
        try:
            for shard, arrays in self.workers.run(sorted(shards, key=lambda shard: -shard.seconds), bar.show):
                yield shard, arrays
                bar.advance(shard.seconds)
        finally:
            bar.close()


def _code_of(part: Firm | Scenario) -> object:
    """What may be, or name, a user's code in an agent or in a scenario's markets."""
    return part if isinstance(part, Firm) else [part.market.demand, part.platform.choice]


def _gaps(markets: range, done: Iterable[range]) -> list[range]:
    """The runs of markets between those that are done, which are in order."""
    edges = [markets.start, *(edge for ids in done for edge in (ids.start, ids.stop)), markets.stop]
    return list(map(range, edges[::2], edges[1::2]))


def _joined(shards: list[Arrays]) -> Arrays:
    """The shards' arrays end to end, without any that only an earlier release's shards have."""
    names = [name for name in min(shards, key=len) if all(name in shard for shard in shards)]
    return {name: np.concatenate([shard[name] for shard in shards]) for name in names}
