"""What every study shares: running shards anywhere, keeping each finished one, and storing the results."""

import itertools
import json
import os
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa

from .. import __version__
from ..errors import InputError, MarketWarning
from ..plugins.agents import agent_files, build_agents
from ..plugins.files import Snapshot, source_files, state_digest
from ..plugins.mechanisms import mechanism_files
from ..scenario import Firm, Scenario
from ..scenario.schema import objects_in
from ..scenario.values import whole_number
from ..simulation.draws import demand_class
from ..support.progress import ProgressBar, listening
from ..support.storage import FORMAT_VERSION, atomic
from .folder import claimed, versions
from .jobs import Arrays, Job, Shard, run_packed
from .results import Stored, write_results
from .workers import available_cores, cluster_workers, local_workers

_WORTH_WORKERS = 4.0  # seconds of work; starting processes costs about one
_MAX_WORKERS = 1024
_IN_FLIGHT = 2048


class Study:
    """One command's run. Inside ``with``: ``begin`` once, ``map`` as often as needed, then ``finish``.

    Args:
        out: The folder for shards and results. Without one, nothing is written.
        workers: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run the shards there.
        progress: Whether to show progress on standard error.
        fresh: Whether to compute again what the folder already holds.
        publish: Writes the report, given the results and the folder.
    """

    def __init__(
        self,
        out: str | os.PathLike[str] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = False,
        fresh: bool = False,
        publish: Callable[[Stored, Path], object] | None = None,
    ) -> None:
        if workers is not None and scheduler is not None:
            raise InputError("workers: a cluster brings its own. Give workers or scheduler, not both")
        try:
            self._workers = None if workers is None else whole_number(workers, 1, _MAX_WORKERS)
        except ValueError as error:
            raise InputError(f"workers: {error}") from None
        self.out = None if out is None else Path(out).expanduser()
        self.progress, self.fresh = progress, fresh
        self._scheduler, self._publish = scheduler, publish
        self._resources = ExitStack()
        self._executor: Executor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._resources.__exit__(*error)

    def begin(
        self,
        kind: str,
        settings: Mapping[str, Any],
        scenarios: Iterable[Scenario] = (),
        firms: Iterable[Firm] = (),
    ) -> None:
        """Check the agents, freeze the users' files and claim the folder.

        Args:
            settings: Everything that decides the results, as JSON can hold it. A key ``scenario`` is also
                stored as a scenario file.
            scenarios, firms: All the scenarios, and any further agents, that the jobs will use.
        """
        paths, seats = [], list(firms)
        for scenario in scenarios:
            build_agents(scenario)
            paths += source_files(demand_class(scenario)) + mechanism_files(scenario)
            seats += scenario.firms
        paths += [path for firm in {repr(firm): firm for firm in seats}.values() for path in agent_files(firm)]
        self._kind, self._settings = kind, json.loads(json.dumps(settings))
        self._files = Snapshot.of(paths)
        self._resources.enter_context(self._files.provided())
        if self._scheduler is not None:
            self._executor = self._resources.enter_context(cluster_workers(self._scheduler))
        if self.out is not None:
            objects = [thing for thing in objects_in(seats) if not isinstance(thing, type)]
            digest = self._files.digest + (state_digest(objects) if objects else "")
            self._resources.enter_context(claimed(self.out, kind, settings, digest))

    def map(self, jobs: Sequence[Job], label: str = "Simulating") -> list[Arrays]:
        """Each job's arrays for all its markets. Shards that the folder already holds are not run again."""
        plans = [job.shards() for job in jobs]
        shards = {shard.key: shard for plan in plans for shard in plan}
        done = {key: arrays for key in shards if (arrays := self._load(key)) is not None}
        todo = sorted((shard for key, shard in shards.items() if key not in done), key=lambda s: -s.seconds)
        bar = ProgressBar(label, sum(shard.seconds for shard in todo), self.progress)
        try:
            for shard, arrays in self._run(todo, bar.show):
                self._save(shard.key, arrays)
                done[shard.key] = arrays
                bar.advance(shard.seconds)
        finally:
            bar.close()
        return [
            {name: np.concatenate([done[shard.key][name] for shard in plan]) for name in done[plan[0].key]}
            for plan in plans
        ]

    def finish(self, summary: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> Stored:
        """The results, stored and reported if there is a folder. ``summary["warnings"]`` are also raised."""
        summary = json.loads(json.dumps(summary, allow_nan=False))
        results = Stored(self._kind, self._settings, dict(summary), dict(tables), versions())
        if self.out is not None:
            write_results(results, self.out)
            if self._publish is not None:
                self._publish(results, self.out)
        for message in results.warnings:
            warnings.warn(message, MarketWarning, stacklevel=4)
        return results

    def _run(self, shards: list[Shard], partly: Callable[[float], None]) -> Iterator[tuple[Shard, Arrays]]:
        if self._executor is None and len(shards) > 1:
            big = sum(shard.seconds for shard in shards) > _WORTH_WORKERS
            count = min(self._workers or (available_cores() if big else 1), len(shards))
            if count > 1:
                self._executor = self._resources.enter_context(local_workers(count))
        if self._executor is not None:
            yield from self._farm_out(self._executor, shards, partly)
            return
        for shard in shards:
            with listening(lambda fraction: partly(fraction * shard.seconds)):  # noqa: B023
                arrays = shard.run(self._files)
            yield shard, arrays

    def _farm_out(
        self, executor: Executor, shards: list[Shard], partly: Callable[[float], None]
    ) -> Iterator[tuple[Shard, Arrays]]:
        running: dict[Future[Arrays], Shard] = {}
        waiting = iter(shards)
        # Each task carries the users' files, so a big policy limits how many wait in memory at once.
        weight = sum(map(len, self._files.contents.values()))
        room = max(min(_IN_FLIGHT, 2**28 // (weight + 1)), 8)
        while True:
            for shard in itertools.islice(waiting, room - len(running)):
                running[executor.submit(run_packed, self._files.pack((shard, self._files)), __version__)] = shard
            if not running:
                return
            partly(0.0)
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                if isinstance(future.exception(), BrokenExecutor):
                    raise OSError("a worker process died, perhaps for lack of memory; fewer workers may help")
                yield running.pop(future), future.result()

    def _load(self, key: str) -> Arrays | None:
        if self.out is None or self.fresh:
            return None
        try:
            with (self.out / "shards" / f"{key}.npz").open("rb") as file, np.load(file) as stored:
                arrays = dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):  # missing, or failing its checksum
            return None
        return arrays if arrays.pop("format_version", None) == FORMAT_VERSION else None

    def _save(self, key: str, arrays: Arrays) -> None:
        if self.out is not None:
            with atomic(self.out / "shards" / f"{key}.npz") as path, path.open("wb") as file:
                np.savez(file, format_version=FORMAT_VERSION, **arrays)  # type: ignore[arg-type]
