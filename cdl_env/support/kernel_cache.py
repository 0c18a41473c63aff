"""Numba's cache on disk, such that no state of it can stop a run or run stale code."""

import hashlib
import os
import pickle
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, dispatcher, serialize


def cache_safely(compiled: Any, depends_on: str) -> None:
    """Cache a ``numba.njit`` function, if there is anywhere to write.

    Numba notices edits to the function's own file only. ``depends_on`` is text that changes with any other.
    """
    with suppress(Exception):
        compiled._cache = _Cache(compiled.py_func, depends_on)


@contextmanager
def caching_safely(depends_on: str) -> Iterator[None]:
    """Give this cache to the functions that are defined meanwhile with ``cache=True``."""
    usual = dispatcher.Dispatcher.enable_caching
    setattr(dispatcher.Dispatcher, "enable_caching", lambda compiled: cache_safely(compiled, depends_on))  # noqa: B010
    try:
        yield
    finally:
        setattr(dispatcher.Dispatcher, "enable_caching", usual)  # noqa: B010


class _Cache(caching.FunctionCache):
    def __init__(self, function: Any, depends_on: str) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        stamp = repr((numba.__version__, self._impl.locator.get_source_stamp(), depends_on))
        self._cache_file: Any = _Files(Path(self.cache_path).absolute() / self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


class _Files:
    """A file for each signature, so that processes share no index to race over. Each has a checksum, because
    damaged machine code would crash the process, or run."""

    def __init__(self, stem: Path, stamp: str) -> None:
        self._stem, self._stamp = stem, stamp

    def load(self, key: tuple[Any, ...]) -> Any:
        stored = self._path(key).read_bytes()
        return pickle.loads(stored[32:]) if stored[:32] == self._checksum(key, stored[32:]) else None

    def save(self, key: tuple[Any, ...], data: Any) -> None:
        payload, temporary = serialize.dumps(data), Path(f"{self._stem}.{secrets.token_hex(8)}.tmp")
        try:
            temporary.write_bytes(self._checksum(key, payload) + payload)
            os.replace(temporary, self._path(key))
        finally:
            temporary.unlink(missing_ok=True)

    def flush(self) -> None:
        for file in self._stem.parent.glob("*.nbc"):
            if file.name.startswith(f"{self._stem.name}."):
                file.unlink(missing_ok=True)

    def _path(self, key: tuple[Any, ...]) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc")

    def _checksum(self, key: tuple[Any, ...], payload: bytes) -> bytes:
        return hashlib.sha256(repr((self._stamp, key)).encode() + payload).digest()
