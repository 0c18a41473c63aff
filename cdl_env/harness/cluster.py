"""A Dask scheduler's workers, which rerun the shards of any that is lost."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from .. import __version__
from ..errors import InputError
from ..support.progress import note

JOIN_SECONDS = 15.0
_CONNECT_SECONDS = 10.0
_WATCH_SECONDS = 5.0


class Cluster:
    """A connection to a scheduler that has workers, all with this version of cdl-env."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("scheduler: needs Dask. In the checkout, run: pip install '.[cluster]'") from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"scheduler: cannot reach {address!r} ({error}). Give the address that `dask scheduler` printed"
            ) from None
        self._address, self._executor = address, self._client.get_executor(pure=False)
        self._watched, self._idle = time.monotonic(), False
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start a task."""
        try:
            return self._executor.submit(function, *arguments)
        except Exception:
            self.watch()
            raise

    def watch(self) -> None:
        """Stop if the scheduler is gone, and say so if its workers are, since a queue may yet bring others."""
        if self._client.status != "running":
            raise self.lost()
        if time.monotonic() > self._watched + _WATCH_SECONDS:
            was_idle, self._idle = self._idle, not self._workers()
            self._watched = time.monotonic()
            if self._idle and not was_idle:
                note(f"The scheduler at {self._address} has lost all its workers. Waiting for new ones.")

    def failure(self, future: Future[Any]) -> BaseException | None:
        """What to raise for a finished task that has no result."""
        from distributed import KilledWorker

        if future.cancelled():
            return self.lost()
        if isinstance(future.exception(), KilledWorker):
            return OSError("the same shard killed several of the cluster's workers, perhaps for lack of memory")
        return future.exception()

    def lost(self) -> OSError:
        """The error for work that the scheduler has dropped."""
        return ConnectionError(f"the Dask scheduler at {self._address} was lost, or cancelled the work. Start it again")

    def close(self) -> None:
        """Disconnect, which cancels what is still running."""
        log = logging.getLogger("distributed.client")  # it logs a traceback if it was trying to reconnect
        disabled, log.disabled = log.disabled, True
        with suppress(Exception):
            self._client.close(timeout=2)
        log.disabled = disabled

    def _workers(self) -> int:
        try:
            return len(self._client.nthreads())
        except Exception as error:
            raise self.lost() from error

    def _check_workers(self) -> None:
        def version() -> str:  # nested, so that it is sent whole to a worker that lacks this module
            try:
                return f"cdl-env {__import__('cdl_env').__version__}"
            except ImportError:
                return "no cdl-env"

        deadline = time.monotonic() + JOIN_SECONDS
        demand = self.submit(int)  # an adaptive cluster starts a worker only once it has a task
        while not self._workers():
            if time.monotonic() > deadline:
                raise InputError(
                    f"scheduler: {self._address} has had no workers for {JOIN_SECONDS:g} seconds. "
                    f"Start some, as with `dask worker {self._address}`, and run this once they have joined"
                )
            time.sleep(0.1)
        demand.cancel()
        for worker, found in self._client.run(version, on_error="ignore").items():
            if found != f"cdl-env {__version__}":
                raise InputError(f"scheduler: the worker {worker} has {found}. Install cdl-env {__version__} there")
