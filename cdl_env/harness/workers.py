"""Where shards run: in this process, in others on this machine, or on a Dask cluster."""

import itertools
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import nullcontext
from typing import Any

from ..errors import InputError, checked
from ..plugins.snapshot import Snapshot
from ..scenario.values import whole_number
from ..support.progress import listening, note
from .cluster import Cluster
from .jobs import Arrays, Shard
from .tasks import UnsendableError, tasks

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_WORTH_WORKERS = 4.0  # seconds of work; starting processes costs about one
_MAX_WORKERS = 1024
_IN_FLIGHT = 2048


class Workers:
    """Runs a study's shards. Results are the same anywhere, so work that cannot leave this process runs in it.

    Args:
        count: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run the shards there.
    """

    def __init__(self, count: int | None, scheduler: str | None) -> None:
        if count is not None and scheduler is not None:
            raise InputError(
                "workers: a cluster brings its own. Give workers or scheduler, not both"
            )
        self._count = (
            None if count is None else checked("workers", whole_number, count, 1, _MAX_WORKERS)
        )
        if (
            multiprocessing.current_process().daemon
        ):  # as in a multiprocessing.Pool, it may have no children
            self._count = 1
        self._scheduler = scheduler
        self._cluster: Cluster | None = None
        self._processes: Any = None
        self._started = 1

    def open(self, files: Snapshot) -> None:
        """Get ready for a study that has these files. A cluster that cannot run it is refused now."""
        self._files = files
        if self._scheduler is not None:
            self._cluster = Cluster(self._scheduler)
            with self._cluster.explaining_failures():
                self._cluster.check_workers()

    def keep_here(self, reason: str) -> None:
        """Run all shards in this process. A user who would have had other workers is told why."""
        if self._scheduler is not None or (self._count or self._started) > 1:
            note(f"Running in one process, because {reason}.")
        self.close()
        self._scheduler, self._count = None, 1

    def close(self) -> None:
        """Stop whatever is running."""
        if self._cluster is not None:
            self._cluster.close()
        if self._processes is not None:
            self._processes.shutdown(kill_workers=True)
        self._cluster, self._processes, self._started = None, None, 1

    def run(
        self, shards: list[Shard], partly: Callable[[float], None]
    ) -> Iterator[tuple[Shard, Arrays]]:
        """Each shard with its arrays, as it finishes. ``partly`` is told the seconds' worth that is under way."""
        left = dict.fromkeys(shards)
        if (
            shards
            and (executor := self._cluster.executor if self._cluster else self._local(shards))
            is not None
        ):
            try:
                with self._cluster.explaining_failures() if self._cluster else nullcontext():
                    for shard, arrays in self._run_in(executor, shards, partly):
                        del left[shard]
                        yield shard, arrays
            except UnsendableError as error:
                self.keep_here(str(error))
            except BrokenExecutor:
                raise OSError(
                    "a worker process died, perhaps for lack of memory; fewer workers may help"
                ) from None
        for shard in left:
            with listening(lambda fraction: partly(fraction * shard.seconds)):  # noqa: B023
                arrays = shard.run(self._files)
            yield shard, arrays

    def _local(self, shards: list[Shard]) -> Executor | None:
        """Other processes, if the work needs them. Loky's, unlike Python's own, need no ``__main__`` guard."""
        import loky

        big = sum(shard.seconds for shard in shards) > _WORTH_WORKERS
        count = min(self._count or (loky.cpu_count() if big else 1), len(shards))
        if count > self._started:
            self.close()
            self._started = count
            try:
                self._processes = loky.ProcessPoolExecutor(
                    count, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
                )
            except (
                OSError,
                ImportError,
                NotImplementedError,
            ) as error:  # as where there is no shared memory
                self.keep_here(f"this system cannot start others ({error})")
        return self._processes

    def _run_in(
        self, executor: Executor, shards: list[Shard], partly: Callable[[float], None]
    ) -> Iterator[tuple[Shard, Arrays]]:
        waiting = tasks(shards, self._files, remote=self._cluster is not None)
        running: dict[Future[Arrays], Shard] = {}
        # Each task carries the users' files, so a big policy limits how many wait in memory at once.
        room = max(min(_IN_FLIGHT, 2**28 // (sum(map(len, self._files.contents.values())) + 1)), 8)
        while True:
            running |= {
                executor.submit(task): shard
                for shard, task in itertools.islice(waiting, room - len(running))
            }
            if not running:
                return
            partly(0.0)
            done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
            # Finished shards go first, so that a failure loses none of them.
            for future in sorted(
                done, key=lambda future: future.cancelled() or future.exception() is not None
            ):
                yield running.pop(future), future.result()
            if not done and self._cluster is not None:
                self._cluster.watch()


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
