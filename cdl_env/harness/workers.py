"""Where shards run: in this process, in others on this machine, or on a Dask cluster."""

import itertools
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from ..errors import InputError
from ..plugins.snapshot import Snapshot
from ..scenario.values import whole_number
from ..support.progress import listening, note
from .cluster import Cluster
from .jobs import Arrays, Shard
from .tasks import TaskSerializer, UnsendableError, run_packed

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_WORTH_WORKERS = 4.0  # seconds of work; starting processes costs about one
_MAX_WORKERS = 1024
_IN_FLIGHT = 2048
_DIED = "a worker process died, perhaps for lack of memory; fewer workers may help"


def available_cores() -> int:
    """The cores that this process may use, within any container's limit."""
    import loky

    return loky.cpu_count()


class Workers:
    """Runs a study's shards. Results are the same anywhere, so work that cannot leave this process stays here,
    unless the user asked for workers and can mend the cause.

    Args:
        count: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run the shards there.
    """

    def __init__(self, count: int | None, scheduler: str | None) -> None:
        if count is not None and scheduler is not None:
            raise InputError("workers: a cluster brings its own. Give workers or scheduler, not both")
        try:
            self._count = None if count is None else whole_number(count, 1, _MAX_WORKERS)
        except ValueError as error:
            raise InputError(f"workers: {error}") from None
        if multiprocessing.current_process().daemon:  # as in a multiprocessing.Pool, it may have no children
            self._count = 1
        self._scheduler = scheduler
        self._pool: _Processes | Cluster | None = None

    def open(self, files: Snapshot) -> None:
        """Get ready for a study that has these files. A cluster that cannot run it is refused now."""
        self._files = files
        if self._scheduler is not None:
            self._pool = Cluster(self._scheduler)

    def check(self, work: object) -> None:
        """Refuse work that cannot be sent to the workers that the user asked for."""
        if self._scheduler is not None or (self._count or 1) > 1:
            try:
                TaskSerializer(self._files, remote=False).pack(work)
            except UnsendableError as error:
                raise InputError(f"{'scheduler' if self._scheduler else 'workers'}: {error}") from error

    def keep_here(self, reason: str) -> None:
        """Run all shards in this process, and tell a user who asked for others why."""
        if self._scheduler is not None or (self._count or 1) > 1:
            self._stay_here(reason)
        self._scheduler, self._count = None, 1

    def close(self) -> None:
        """Stop whatever is running."""
        if self._pool is not None:
            self._pool.close()
            self._pool = None

    def run(self, shards: list[Shard], partly: Callable[[float], None]) -> Iterator[tuple[Shard, Arrays]]:
        """Each shard with its arrays, as it finishes. ``partly`` is told the seconds' worth that is under way."""
        left = dict.fromkeys(shards)
        if shards and (pool := self._pool_for(shards)) is not None:
            try:
                for shard, arrays in self._run_in(pool, shards, partly):
                    del left[shard]
                    yield shard, arrays
            except UnsendableError as error:
                if self._scheduler is not None or self._count is not None:
                    raise InputError(f"{'scheduler' if self._scheduler else 'workers'}: {error}") from error
                self._stay_here(str(error).partition(". ")[0])
        for shard in left:
            with listening(lambda fraction: partly(fraction * shard.seconds)):  # noqa: B023
                arrays = shard.run(self._files)
            yield shard, arrays

    def _pool_for(self, shards: list[Shard]) -> "_Processes | Cluster | None":
        if self._scheduler is not None:
            return self._pool
        big = sum(shard.seconds for shard in shards) > _WORTH_WORKERS
        count = min(self._count or (available_cores() if big else 1), len(shards))
        if count > (self._pool.count if isinstance(self._pool, _Processes) else 1):
            self.close()
            try:
                self._pool = _Processes(count)
            except (OSError, ImportError, NotImplementedError) as error:  # as where there is no shared memory
                self._stay_here(f"this system cannot start others ({error})")
        return self._pool

    def _stay_here(self, reason: str) -> None:
        self.close()
        self._count = 1
        note(f"Running in one process, because {reason}.")

    def _run_in(
        self, pool: "_Processes | Cluster", shards: list[Shard], partly: Callable[[float], None]
    ) -> Iterator[tuple[Shard, Arrays]]:
        tasks = TaskSerializer(self._files, remote=isinstance(pool, Cluster))
        for job in {id(shard.job): shard.job for shard in shards}.values():
            tasks.pack(job)  # so that a job which cannot go is found before any has been played
        running: dict[Future[Arrays], Shard] = {}
        waiting = iter(shards)
        # Each task carries the users' files, so a big policy limits how many wait in memory at once.
        room = max(min(_IN_FLIGHT, 2**28 // (tasks.weight + 1)), 8)
        while True:
            for shard in itertools.islice(waiting, room - len(running)):
                running[pool.submit(run_packed, *tasks.pack(shard))] = shard
            if not running:
                return
            partly(0.0)
            done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
            failures = {future: error for future in done if (error := pool.failure(future)) is not None}
            for future in done - failures.keys():
                yield running.pop(future), future.result()
            if failures:
                raise next(iter(failures.values()))
            if running:
                pool.watch()


class _Processes:
    """Processes on this machine. Loky's, unlike the standard library's, need no ``__main__`` guard."""

    def __init__(self, count: int) -> None:
        import loky

        self.count = count
        self._executor = loky.ProcessPoolExecutor(
            count, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        try:
            return self._executor.submit(function, *arguments)
        except BrokenExecutor:
            raise OSError(_DIED) from None

    def watch(self) -> None:
        """Loky fails the tasks of a process that dies, so there is nothing to look out for."""

    def failure(self, future: Future[Any]) -> BaseException | None:
        return OSError(_DIED) if isinstance(future.exception(), BrokenExecutor) else future.exception()

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
