"""Where shards run: in this process, in others on this machine, or on a Dask cluster."""

import itertools
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from ..errors import InputError, checked
from ..plugins.snapshot import Snapshot
from ..scenario.values import whole_number
from ..support.progress import listening, note
from .cluster import Cluster
from .fingerprint import further_modules
from .jobs import Arrays, Shard
from .tasks import Finished, UnsendableError, tasks

_Part = TypeVar("_Part")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_WORTH_WORKERS = 4.0  # seconds of work; starting processes costs about one
_MAX_WORKERS = 1024
_MOST_TASKS_WAITING = 2048
_MOST_BYTES_WAITING = 2**28


class Workers:
    """Runs a study's shards.

    Results are the same anywhere, so work that cannot leave this process runs in it.

    Args:
        count: How many local processes. The default is every core, once the work is big enough.
        scheduler: A Dask scheduler's address, to run the shards there.
    """

    def __init__(self, count: int | None, scheduler: str | None) -> None:
        if count is not None and scheduler is not None:
            raise InputError(
                "workers: a cluster brings its own. Give workers or scheduler, not both"
            )
        if count is not None:
            count = checked("workers", whole_number, count, 1, _MAX_WORKERS)
        if multiprocessing.current_process().daemon:  # as in a Pool, it may have no children
            count = 1
        self._count = count
        self._scheduler = scheduler
        self._cluster: Cluster | None = None
        self._processes: Executor | None = None
        self._started = 1  # how many processes are at work
        self._running = ExitStack()
        self._workers_modules: dict[str, str] = {}

    def open(self, files: Snapshot) -> None:
        """Get ready for a study that has these files. A cluster that cannot run it is refused."""
        self._files = files
        if self._scheduler is not None:
            self._cluster = Cluster(self._scheduler)
            self._running.callback(self._cluster.close)
            with self._cluster.explaining_failures():
                self._cluster.check_workers()

    def keep_here(self, reason: str) -> None:
        """Run all shards in this process. A user who would have had other workers is told why."""
        if self._scheduler is not None or (self._count or self._started) > 1:
            note(f"Running in one process, because {reason}.")
        self.close()
        self._scheduler = None
        self._count = 1

    def close(self) -> None:
        """Stop whatever is running."""
        self._running.close()
        self._cluster = None
        self._processes = None
        self._started = 1

    def modules(self) -> dict[str, str]:
        """The hashes of the user's further modules that this process or a worker has loaded."""
        return further_modules(self._files) | self._workers_modules

    def run(
        self, shards: list[Shard], partly: Callable[[float], None]
    ) -> Iterator[tuple[Shard, Arrays]]:
        """Each shard with its arrays, as it finishes.

        Args:
            partly: Is told how many seconds' worth of unfinished shards has been done.
        """
        left = dict.fromkeys(shards)
        executor: Executor | None
        if self._cluster is not None:
            executor = self._cluster.executor
        else:
            executor = self._local(len(shards), sum(shard.seconds for shard in shards))
        if shards and executor is not None:
            try:
                with self._cluster.explaining_failures() if self._cluster else _explaining_deaths():
                    for shard, finished in self._run_in(executor, shards, partly):
                        del left[shard]
                        self._workers_modules |= finished.modules
                        yield shard, finished.arrays
            except UnsendableError as error:
                self.keep_here(str(error))
        for shard in left:
            yield shard, self._run_here(shard, partly)

    def _run_here(self, shard: Shard, partly: Callable[[float], None]) -> Arrays:
        with listening(lambda fraction: partly(fraction * shard.seconds)):
            return shard.run(self._files)

    def share(self, function: Callable[[range], _Part], count: int, seconds: float) -> list[_Part]:
        """Deal the numbers below ``count`` out among local processes, which each call ``function``.

        This is for work that is no shard, such as drawing figures. ``seconds`` guesses its time.
        """
        executor = self._local(count, seconds) if seconds > _WORTH_WORKERS else None
        if executor is None:
            return [function(range(count))]
        hands = [range(first, count, self._started) for first in range(self._started)]
        with _explaining_deaths():
            return list(executor.map(function, hands))

    def _local(self, pieces: int, seconds: float) -> Executor | None:
        """Other processes, if work of this many pieces and seconds needs them."""
        import loky

        wanted = self._count or (loky.cpu_count() if seconds > _WORTH_WORKERS else 1)
        count = min(wanted, pieces)
        if count > self._started:
            self.close()
            self._started = count
            try:
                self._start(count)
            except (OSError, ImportError, NotImplementedError) as error:  # as without /dev/shm
                self.keep_here(f"this system cannot start others ({error})")
        return self._processes

    def _start(self, count: int) -> None:
        """Start processes. Loky's, unlike Python's own, need no ``__main__`` guard."""
        import loky

        # They end by being killed, so their temporary files go in a folder that outlives them.
        folder = tempfile.mkdtemp(prefix="cdl-")
        self._running.callback(shutil.rmtree, folder, ignore_errors=True)
        processes = loky.ProcessPoolExecutor(
            count, initializer=_start_worker, initargs=(os.getpid(), folder), env=_ONE_THREAD
        )
        self._running.callback(processes.shutdown, kill_workers=True)
        self._processes = processes

    def _run_in(
        self, executor: Executor, shards: list[Shard], partly: Callable[[float], None]
    ) -> Iterator[tuple[Shard, Finished]]:
        waiting = tasks(shards, self._files, remote=self._cluster is not None)
        running: dict[Future[Finished], Shard] = {}
        # Each task carries the users' files, so a big policy limits how many may wait at once.
        task_bytes = sum(map(len, self._files.contents.values())) + 1
        room = max(min(_MOST_TASKS_WAITING, _MOST_BYTES_WAITING // task_bytes), 8)
        while True:
            for shard, task in itertools.islice(waiting, room - len(running)):
                running[executor.submit(task)] = shard
            if not running:
                return
            partly(0.0)
            done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
            for future in sorted(done, key=_failed):  # so that a failure loses no finished shard
                yield running.pop(future), future.result()
            if not done and self._cluster is not None:
                self._cluster.watch()


#: The workers that code with no ``Study`` at hand may use, as a report does for its figures.
available_workers: ContextVar[Workers | None] = ContextVar("available_workers", default=None)


@contextmanager
def _explaining_deaths() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor:
        raise OSError(
            "a worker process died, perhaps for lack of memory; fewer workers may help"
        ) from None


def _failed(future: Future[Finished]) -> bool:
    return future.cancelled() or future.exception() is not None


def _start_worker(parent: int, folder: str) -> None:
    """Leave Ctrl-C and standard output to the parent, and exit if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # what agents print must not spoil ``--json``
    tempfile.tempdir = folder

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
