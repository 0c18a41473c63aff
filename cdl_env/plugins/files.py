"""Users' files: loading classes from them, and carrying them to workers that do not have them."""

import ast
import atexit
import hashlib
import importlib
import io
import os
import pickle
import secrets
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import FAULTS, InputError, describe, did_you_mean

_USER_MODULE = "_cdl_user_"
_lock = threading.RLock()
_unpacked: dict[str, Path] = {}
_siblings_loaded: dict[str, str] = {}
_provided: ContextVar[tuple[str, Path] | None] = ContextVar("provided", default=None)


@dataclass(frozen=True)
class Snapshot:
    """The files that a study depends on, as they were when it began, by absolute path."""

    cwd: str
    contents: dict[str, bytes]

    @classmethod
    def of(cls, paths: Iterable[Path]) -> "Snapshot":
        """Read these files, and everything inside these folders."""
        files = [file for path in paths for file in (path.rglob("*") if path.is_dir() else [path])]
        contents = {os.path.abspath(file): file.read_bytes() for file in files if file.is_file()}
        return cls(os.getcwd(), dict(sorted(contents.items())))

    @cached_property
    def digest(self) -> str:
        """A hash of the files' names and contents, which stays the same if their folder moves."""
        parts = (Path(name).name.encode() + hashlib.sha256(data).digest() for name, data in self.contents.items())
        return hashlib.sha256(b"".join(parts)).hexdigest()

    @contextmanager
    def provided(self) -> Iterator[None]:
        """Make ``locate`` answer with copies of these files."""
        token = _provided.set((self.cwd, self._unpack()) if self.contents else None)
        try:
            yield
        finally:
            _provided.reset(token)

    def pack(self, value: object) -> bytes:
        """Pickle for a worker. A class imported from one of these files goes whole, unless it is installed."""
        import cloudpickle

        loose = [
            module
            for file in self.contents
            if (module := sys.modules.get(Path(file).stem)) is not None
            and getattr(module, "__file__", None) == file
            and "site-packages" not in file
        ]
        for module in loose:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(value)
        finally:
            for module in loose:
                cloudpickle.unregister_pickle_by_value(module)

    def _unpack(self) -> Path:
        key = repr((self.digest, list(self.contents)))
        with _lock:
            if key not in _unpacked:
                root = Path(tempfile.mkdtemp(prefix="cdl-"))
                atexit.register(shutil.rmtree, root, ignore_errors=True)
                for name, data in self.contents.items():
                    _under(root, name).parent.mkdir(parents=True, exist_ok=True)
                    _under(root, name).write_bytes(data)
                _unpacked[key] = root
            return _unpacked[key]


def _under(root: Path, absolute: str) -> Path:
    return root.joinpath(*Path(absolute).parts[1:])


def locate(path: str | Path) -> Path:
    """Where to read a file or folder that an agent lists in ``files``: during a study, the study's own copy."""
    provided = _provided.get()
    if provided is not None:
        copy = _under(provided[1], os.path.normpath(os.path.join(provided[0], path)))
        if copy.exists():
            return copy
    return Path(path)


def load_class(reference: str) -> type:
    """The class named by ``package.module:Class`` or ``path/to/file.py:Class``."""
    source, _, name = reference.rpartition(":")
    try:
        module = _load_file(Path(source)) if source.endswith(".py") else importlib.import_module(source)
    except FAULTS as error:
        raise InputError(f"cannot load {source!r}: {describe(error)}") from error
    found = getattr(module, name, None)
    if not isinstance(found, type):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"{source!r} has no class {name!r}. {did_you_mean(name, classes)}")
    return found


def source_files(cls: type) -> list[Path]:
    """The file that defines a user's class, and the files beside it that it imports."""
    module = sys.modules.get(cls.__module__)
    path = getattr(module, "__file__", None)
    if path is None or cls.__module__.partition(".")[0] in ("cdl_env", "cdl_agents") or not path.endswith(".py"):
        return []
    return _with_siblings(Path(path)) if locate(path).is_file() else []


def state_digest(thing: object) -> str:
    """A hash of an object's state, which its ``repr`` may hide, as a network's hides its weights.

    An object that cannot be pickled gets a new one each time, so it never passes for unchanged.
    """
    buffer = io.BytesIO()
    try:
        _ByValue(buffer).dump(thing)
    except Exception:
        return secrets.token_hex()
    return hashlib.sha256(buffer.getvalue()).hexdigest()


class _ByValue(pickle.Pickler):
    def persistent_id(self, obj: Any) -> Any:
        # A tensor's own pickle holds its address in memory.
        return repr(obj.tolist()) if hasattr(type(obj), "tolist") else None


def _with_siblings(path: Path) -> list[Path]:
    found = [path]
    for file in found:
        for node in ast.walk(ast.parse(locate(file).read_bytes(), str(file))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                names = [node.module] if node.module else [alias.name for alias in node.names]
            for name in set(names) - sys.stdlib_module_names:
                sibling = path.with_name(f"{name}.py")
                if sibling not in found and locate(sibling).is_file():
                    found.append(sibling)
    return found


def _load_file(path: Path) -> ModuleType:
    if not locate(path).is_file():
        raise InputError("there is no such file. A path is relative to the scenario file or the working folder")
    sources = {file: locate(file).read_bytes() for file in _with_siblings(path)}
    provided = _provided.get()
    absolute = os.path.normpath(os.path.join(provided[0] if provided else os.getcwd(), path))
    # Named by content, so that a long-lived process never runs a stale copy of an edited file.
    name = _USER_MODULE + hashlib.sha256(repr((absolute, *sources.values())).encode()).hexdigest()[:16]
    with _lock:
        if name in sys.modules:
            return sys.modules[name]
        for sibling in list(sources)[1:]:
            if sibling.stem in _siblings_loaded:
                sys.modules.pop(sibling.stem, None)
                if _siblings_loaded[sibling.stem] in sys.path:
                    sys.path.remove(_siblings_loaded[sibling.stem])
            _siblings_loaded[sibling.stem] = str(locate(sibling).resolve().parent)
            sys.path.append(_siblings_loaded[sibling.stem])
        importlib.invalidate_caches()
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = absolute
        try:
            exec(compile(sources[path], str(path), "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        return module
