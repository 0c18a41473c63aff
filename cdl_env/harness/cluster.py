"""A Dask scheduler's workers, which rerun the shards of any that is lost."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress

from .. import __version__
from ..errors import InputError
from ..support.progress import note

JOIN_SECONDS = 15.0
_CONNECT_SECONDS = 10.0


class Cluster:
    """A connection to a scheduler. Its ``executor`` runs tasks on the workers."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "scheduler: needs Dask. In the checkout, run: pip install '.[cluster]'"
            ) from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"scheduler: cannot reach {address!r} ({error}). "
                "Give the address that `dask scheduler` printed"
            ) from None
        self._address = address
        self._idle = False
        self.executor = self._client.get_executor(pure=False)

    @contextmanager
    def explaining_failures(self) -> Iterator[None]:
        """Turn Dask's errors for lost workers or a lost scheduler into ones that say so."""
        from distributed import KilledWorker
        from distributed.comm.core import CommClosedError

        try:
            yield
        except KilledWorker:
            raise OSError(
                "one shard killed several of the cluster's workers, perhaps for lack of memory"
            ) from None
        except Exception as error:
            cut_off = isinstance(error, CancelledError | CommClosedError)
            if self._client.status == "running" and not cut_off:
                raise
            raise ConnectionError(
                f"the Dask scheduler at {self._address} was lost, or cancelled the work. "
                "Start it again"
            ) from error

    def watch(self) -> None:
        """Raise if the scheduler is gone. If only its workers are, say so: others may come."""
        was_idle = self._idle
        self._idle = not self._client.nthreads()
        if self._idle and not was_idle:
            note(
                f"The scheduler at {self._address} has lost all its workers. Waiting for new ones."
            )

    def close(self) -> None:
        """Disconnect, which cancels what is still running."""
        log = logging.getLogger("distributed.client")
        disabled = log.disabled
        log.disabled = True  # it logs a traceback if it was trying to reconnect
        with suppress(Exception):
            self._client.close(timeout=2)
        log.disabled = disabled

    def check_workers(self) -> None:
        """Refuse a cluster that has no workers, or one with another version of cdl-env."""

        def version() -> str:  # nested, so that it is sent whole to a worker that lacks this module
            try:
                return f"cdl-env {__import__('cdl_env').__version__}"
            except ImportError:
                return "no cdl-env"

        deadline = time.monotonic() + JOIN_SECONDS
        demand = self.executor.submit(int)  # an adaptive cluster starts no worker without a task
        while not self._client.nthreads():
            if time.monotonic() > deadline:
                raise InputError(
                    f"scheduler: {self._address} has had no workers for {JOIN_SECONDS:g} seconds. "
                    f"Start some, as with `dask worker {self._address}`, and run this once they "
                    "have joined"
                )
            time.sleep(0.1)
        demand.cancel()
        for worker, found in self._client.run(version, on_error="ignore").items():
            if found != f"cdl-env {__version__}":
                raise InputError(
                    f"scheduler: the worker {worker} has {found}. "
                    f"Install cdl-env {__version__} there"
                )
