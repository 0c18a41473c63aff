"""Users' files as they were when a study began, for this process and for its workers."""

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
from typing import Any, NamedTuple

from ..support.storage import atomic


class _Place(NamedTuple):
    """Where relative paths start, and the folder of a study's copies, if it has any."""

    cwd: str
    copies: Path | None


#: Where temporary folders go, if not in the system's own place for them.
scratch: ContextVar[str | None] = ContextVar("scratch", default=None)
_provided: ContextVar[_Place | None] = ContextVar("provided", default=None)
_lock = threading.RLock()
#: The folder of the copies of each set of files.
_unpacked: dict[object, Path] = {}
#: The user's own path for each copy.
_originals: dict[str, str] = {}


@dataclass(frozen=True)
class Snapshot:
    """Some files' contents, by absolute path, and the folder that relative paths start from."""

    cwd: str
    contents: dict[str, bytes]

    @classmethod
    def of(cls, paths: Iterable[Path], out: Path | None = None) -> "Snapshot":
        """Read these files, and all that these folders hold except caches and ``out``."""
        files = []
        for path in dict.fromkeys(paths):
            files += _inside(path, out) if path.is_dir() else [path]
        contents = {os.path.abspath(file): file.read_bytes() for file in files if file.is_file()}
        return cls(os.getcwd(), dict(sorted(contents.items())))

    @property
    def sources(self) -> list[Path]:
        """The Python files among them."""
        return [Path(name) for name in self.contents if name.endswith(".py")]

    def digests(self) -> dict[str, str]:
        """The hash of each file."""
        return {name: hashlib.sha256(data).hexdigest() for name, data in self.contents.items()}

    def provided(self) -> AbstractContextManager[None]:
        """Make ``locate`` answer with copies of these files."""
        return holding(_provided, _Place(self.cwd, self._unpack()) if self.contents else None)

    def _unpack(self) -> Path:
        """The folder of the copies. Studies that have the same files share it."""
        key = tuple(self.digests().items())
        with _lock:
            if key not in _unpacked:
                _unpacked[key] = temporary_folder()
            for name, data in self.contents.items():
                copy = _under(_unpacked[key], name)
                _originals[str(copy)] = name
                if not copy.exists():  # a long-lived process may outlast its temporary files
                    with atomic(copy) as temporary:
                        temporary.write_bytes(data)
            return _unpacked[key]


def temporary_folder() -> Path:
    """A new folder, which is removed when this process ends."""
    folder = Path(tempfile.mkdtemp(prefix="cdl-", dir=scratch.get()))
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
    return holding(_provided, _provided.get() or _Place(folder, copies=None))


def absolute(path: str | Path) -> Path:
    """A path from the root, as the process that began the study would read it."""
    place = _provided.get()
    if place is None:
        return Path(os.path.abspath(path))
    return Path(os.path.normpath(os.path.join(place.cwd, path)))


def locate(path: str | Path) -> Path:
    """Where to read a file or folder that an agent lists in ``files``.

    During a study this is the study's own copy, which workers have too. Otherwise it is ``path``.

    Example:
        >>> import cdl_env
        >>> cdl_env.locate("weights.npy").name
        'weights.npy'
    """
    place = _provided.get()
    if place is None:
        return Path(path)
    found = absolute(path)
    if place.copies is not None:
        found = _under(place.copies, found)
    return found if found.exists() else Path(path)


def original(file: str) -> str:
    """The user's own file, if this absolute path is a study's copy of one."""
    return _originals.get(file, file)


def _inside(folder: Path, out: Path | None) -> list[Path]:
    folder = Path(os.path.abspath(folder))
    files = [
        file for file in folder.rglob("*") if "__pycache__" not in file.relative_to(folder).parts
    ]
    if out is not None and folder in out.parents:
        return [file for file in files if out not in file.parents]
    return files


def _under(root: Path, name: str | Path) -> Path:
    return root.joinpath(*Path(name).parts[1:])
