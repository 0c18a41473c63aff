"""Users' files as they were when a study began, for this process and for workers that do not have them."""

import atexit
import hashlib
import os
import shutil
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..support.storage import atomic

_lock = threading.RLock()
_unpacked: dict[object, Path] = {}
_provided: ContextVar[tuple[str, Path | None] | None] = ContextVar("provided", default=None)


@dataclass(frozen=True)
class Snapshot:
    """The contents of some files, by absolute path, and the working folder that relative paths start from."""

    cwd: str
    contents: dict[str, bytes]

    @classmethod
    def of(cls, paths: Iterable[Path], out: Path | None = None) -> "Snapshot":
        """Read these files, and everything inside these folders but what a run leaves there: caches, and ``out``."""
        files = [
            file
            for path in dict.fromkeys(paths)
            for file in (_inside(path, out) if path.is_dir() else [path])
        ]
        contents = {os.path.abspath(file): file.read_bytes() for file in files if file.is_file()}
        return cls(os.getcwd(), dict(sorted(contents.items())))

    def provided(self) -> AbstractContextManager[None]:
        """Make ``locate`` answer with copies of these files."""
        return holding(_provided, (self.cwd, self._unpack()) if self.contents else None)

    def _unpack(self) -> Path:
        """The folder of the copies. Studies that have the same files share it."""
        key = tuple((name, hashlib.sha256(data).digest()) for name, data in self.contents.items())
        with _lock:
            root = _unpacked[key] = _unpacked.get(key) or temporary_folder()
            for name, data in self.contents.items():
                if not (
                    copy := _under(root, name)
                ).exists():  # a long-lived process may outlast its temporary files
                    with atomic(copy) as temporary:
                        temporary.write_bytes(data)
        return root


def temporary_folder() -> Path:
    """A new folder, which is removed when this process ends."""
    folder = Path(tempfile.mkdtemp(prefix="cdl-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@contextmanager
def holding(variable: ContextVar[Any], value: object) -> Iterator[None]:
    """Give a context variable a value inside a ``with`` block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def relative_to(folder: str) -> AbstractContextManager[None]:
    """Make relative paths start from this folder, unless a study has said where they start."""
    return holding(_provided, _provided.get() or (folder, None))


def absolute(path: str | Path) -> Path:
    """A path from the root, as the process that began the study would read it."""
    provided = _provided.get()
    return Path(
        os.path.normpath(os.path.join(provided[0], path)) if provided else os.path.abspath(path)
    )


def locate(path: str | Path) -> Path:
    """Where to read a file or folder that an agent lists in ``files``: during a study, the study's own copy."""
    provided = _provided.get()
    if provided is not None:
        copy = absolute(path) if provided[1] is None else _under(provided[1], absolute(path))
        if copy.exists():
            return copy
    return Path(path)


def _inside(folder: Path, out: Path | None) -> list[Path]:
    folder = Path(os.path.abspath(folder))
    files = [
        file for file in folder.rglob("*") if "__pycache__" not in file.relative_to(folder).parts
    ]
    return (
        [file for file in files if out not in file.parents]
        if out and folder in out.parents
        else files
    )


def _under(root: Path, name: str | Path) -> Path:
    return root.joinpath(*Path(name).parts[1:])
