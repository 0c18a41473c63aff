"""Keeping other runs out of a folder."""

import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from ..support.storage import UNSUPPORTED

LOCK = ".lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder. The hold ends if this process dies, so a killed run never blocks the next."""
    with ExitStack() as held:
        try:
            held.enter_context(_system_lock(folder / LOCK))
        except (BlockingIOError, TimeoutError):
            raise InputError(f"out: {folder} is in use by another run. Wait for it, or choose another folder") from None
        yield


@contextmanager
def _system_lock(path: Path) -> Iterator[None]:
    try:
        import fcntl
    except ImportError:  # Windows
        from filelock import FileLock

        with FileLock(path, timeout=0):
            yield
        return
    # Without locks, filelock either raises or leaves a marker that can outlive a killed run.
    with path.open("a") as file, ExitStack() as held:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            held.callback(fcntl.flock, file.fileno(), fcntl.LOCK_UN)  # a forked child may still have the file open
        except OSError as error:
            if error.errno not in UNSUPPORTED:
                raise
            held.enter_context(_signed(path))
        yield


@contextmanager
def _signed(path: Path) -> Iterator[None]:
    """Where there are no locks, name this process in the file. Only a run on this machine can tell if it lives."""
    host, _, process = path.read_text(errors="replace").rpartition(" ")
    if host == socket.gethostname() and process.isdecimal():
        with suppress(ProcessLookupError, PermissionError, OverflowError):
            os.kill(int(process), 0)
            raise BlockingIOError
    path.write_text(f"{socket.gethostname()} {os.getpid()}")
    try:
        yield
    finally:
        with suppress(OSError):
            path.write_text("")
