"""Loading what ``file.py:name`` and ``package.module:name`` refer to.

A file becomes a module whose name holds its path. It is run again once it or a helper beside it has been edited.
"""

import importlib
import sys
import threading
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from importlib.metadata import EntryPoint
from pathlib import Path
from types import ModuleType
from typing import Any
from urllib.parse import quote

from ..errors import FAULTS, InputError, describe, did_you_mean
from ..scenario import Firm
from ..support.entry_points import registered, registered_name
from .helpers import helpers_importable
from .snapshot import absolute, temporary_folder
from .snapshot import locate as locate
from .sources import FILE_MODULE, file_of, is_installed, module_files, with_imports

#: On a cluster's worker, the objects that came with the work, by reference.
sent: ContextVar[Mapping[str, object] | None] = ContextVar("sent", default=None)
_LOADING = threading.RLock()
_imported: set[str] = set()
#: For each file that was loaded by its path, its source and its helpers' at that time.
_loaded: dict[Path, list[bytes]] = {}
#: The source of every user's file that was first imported from here, at that time.
_as_imported: dict[str, bytes] = {}


def load_object(reference: str, kind: type = object) -> Any:
    """Whatever ``package.module:name`` or ``path/to/file.py:name`` names: a function, a network, a class."""
    if reference in (carried := sent.get() or {}):
        return carried[reference]
    source, _, name = reference.rpartition(":")
    if not source:
        raise InputError(
            f"{reference!r} names no object. Write file.py:name or package.module:name"
        )
    module = _module(source)
    found = getattr(module, name, None)
    if found is None or not isinstance(found, kind):
        choices = [
            key
            for key, value in vars(module).items()
            if isinstance(value, kind) and key[:2] != "__"
        ]
        raise InputError(
            f"{source!r} has no {'class' if kind is type else 'object'} {name!r}. {did_you_mean(name, choices)}"
        )
    if not source.endswith(".py"):
        _imported.add(reference)
    return found


def entry_point(name: str, *kinds: str) -> EntryPoint | None:
    """What an installed package has registered under this name, as the first of these kinds that has it."""
    return next(
        (registered(kind)[found] for kind in kinds if (found := registered_name(kind, name))), None
    )


def load_entry(entry: EntryPoint) -> Any:
    """The object that an entry point names."""
    try:
        _import_module(entry.module)
        return entry.load()
    except FAULTS as error:
        raise InputError(
            f"{entry.name} is registered as {entry.value}, which raised {describe(error)}"
        ) from error


def code_files(named: object) -> list[Path]:
    """The user's source files behind a class, a ``Firm``, a registered name or a reference.

    The file that is named counts even if it only imports its class, or has a helper make it.
    """
    if not isinstance(named, str):
        return (
            code_files(named.agent)
            if isinstance(named, Firm)
            else module_files(getattr(named, "__module__", ""))
        )
    if entries := [
        entry for kind in ("agents", "mechanisms") if (entry := entry_point(named, kind))
    ]:
        return [
            file
            for entry in entries
            for file in code_files(load_entry(entry)) + module_files(entry.module)
        ]
    source = named.rpartition(":")[0]
    return module_files(_module(source).__name__) + code_files(load_object(named)) if source else []


def imported_objects(files: Container[str]) -> dict[str, object]:
    """What this process has loaded as ``package.module:name`` from those of these files that are not installed."""
    paths = {reference: file_of(reference.rpartition(":")[0]) or "" for reference in _imported}
    return {
        ref: load_object(ref)
        for ref, path in paths.items()
        if path in files and not is_installed(path)
    }


def _import_module(name: str) -> ModuleType:
    """Import a module, and note the source of the user's files that this runs."""
    with _LOADING, nullcontext() if name in sys.modules else _noting_sources(name):
        return importlib.import_module(name)


def may_differ_in_memory(sources: Mapping[str, bytes]) -> list[str]:
    """Those of these files that the user's program imported itself, or that were edited after their import."""
    imported = {path for path in _imported_files() if path in sources and not is_installed(path)}
    return sorted(path for path in imported if _as_imported.get(path) != sources[path])


def _module(source: str) -> ModuleType:
    try:
        return _load_file(Path(source)) if source.endswith(".py") else _import_module(source)
    except FAULTS as error:
        raise InputError(f"cannot load {source!r}: {describe(error)}") from error


def _load_file(given: Path) -> ModuleType:
    path = absolute(given)
    if not locate(path).is_file():
        raise InputError(
            "there is no such file. A path is relative to the scenario file or the working folder"
        )
    sources = [locate(file).read_bytes() for file in with_imports([path], path.parent)]
    name = FILE_MODULE + quote(str(path), errors="surrogateescape").replace(".", "%2E")
    with _LOADING:
        if _loaded.get(path) != sources or name not in sys.modules:
            _loaded.pop(path, None)
            module = sys.modules[name] = ModuleType(name)
            module.__file__, module.__package__ = str(path), ""
            code = compile(
                sources[0],
                str(given if given.is_file() else locate(path)),
                "exec",
                dont_inherit=True,
            )
            with helpers_importable(path), _noting_sources(name), _empty_numba_cache(sources):
                exec(code, vars(module))
            _loaded[path], _as_imported[str(path)] = sources, sources[0]
        return sys.modules[name]


def _imported_files() -> set[str]:
    return set(filter(None, map(file_of, list(sys.modules))))


@contextmanager
def _noting_sources(module: str) -> Iterator[None]:
    before = _imported_files()
    yield
    new = [file for file in module_files(module) if str(file) not in before]
    _as_imported.update({str(file): locate(file).read_bytes() for file in new})


@contextmanager
def _empty_numba_cache(sources: list[bytes]) -> Iterator[None]:
    """Make ``cache=True`` compile anew in a user's file, because Numba's cache misses an edit to a helper."""
    from numba import config

    usual = config.CACHE_DIR  # type: ignore[attr-defined]
    if any(b"numba" in source for source in sources):
        config.CACHE_DIR = str(temporary_folder())  # type: ignore[attr-defined]
    try:
        yield
    finally:
        config.CACHE_DIR = usual  # type: ignore[attr-defined]
