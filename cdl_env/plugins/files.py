"""Loading what ``file.py:name`` and ``package.module:name`` refer to.

A file becomes a module whose name holds its path. It is run again once it or a helper has been
edited.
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
from .loaded import forget_edited, noting_imports
from .snapshot import absolute, temporary_folder
from .snapshot import locate as locate
from .sources import FILE_MODULE, file_of, is_installed, is_ours, module_files, with_imports

#: On a cluster's worker, the objects that came with the work, by reference.
sent: ContextVar[Mapping[str, object] | None] = ContextVar("sent", default=None)
_LOADING = threading.RLock()
#: Every reference of the form ``package.module:name`` that has been loaded.
_imported: set[str] = set()
#: For each file that was loaded by its path, its source and its helpers' at that time.
_loaded: dict[Path, dict[Path, bytes]] = {}


def load_object(reference: str, kind: type = object) -> Any:
    """Whatever ``package.module:name`` or ``path/to/file.py:name`` names, such as a class."""
    carried = sent.get() or {}
    if reference in carried:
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
            if isinstance(value, kind) and not key.startswith("__")
        ]
        noun = "class" if kind is type else "object"
        raise InputError(f"{source!r} has no {noun} {name!r}. {did_you_mean(name, choices)}")
    if not source.endswith(".py"):
        _imported.add(reference)
    return found


def entry_point(name: str, *kinds: str) -> EntryPoint | None:
    """What an installed package has registered under this name, as the first kind that has it."""
    for kind in kinds:
        if found := registered_name(kind, name):
            return registered(kind)[found]
    return None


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
    if isinstance(named, Firm):
        return code_files(named.agent)
    if not isinstance(named, str):
        return module_files(getattr(named, "__module__", ""))
    entries = [entry for kind in ("agents", "mechanisms") if (entry := entry_point(named, kind))]
    files = []
    for entry in entries:
        files += code_files(load_entry(entry)) + module_files(entry.module)
    source = named.rpartition(":")[0]
    if source and not entries:
        files += module_files(_module(source).__name__) + code_files(load_object(named))
    return files


def imported_objects(files: Container[str]) -> dict[str, object]:
    """What this process has loaded as ``package.module:name`` from these uninstalled files."""
    objects = {}
    for reference in list(_imported):
        path = file_of(reference.rpartition(":")[0])
        if path is not None and path in files and not is_installed(path):
            objects[reference] = load_object(reference)
    return objects


def loaded_by_path(file: str) -> bool:
    """Whether a file was loaded as ``file.py:name``, so that its module follows every edit."""
    return Path(file) in _loaded


def _module(source: str) -> ModuleType:
    try:
        return _load_file(Path(source)) if source.endswith(".py") else _import_module(source)
    except FAULTS as error:
        raise InputError(f"cannot load {source!r}: {describe(error)}") from error


def _import_module(name: str) -> ModuleType:
    """Import a module, and note which of the user's modules this loads."""
    nothing_to_note = name in sys.modules or is_ours(name)
    with _LOADING, nullcontext() if nothing_to_note else noting_imports(name):
        return importlib.import_module(name)


def _load_file(given: Path) -> ModuleType:
    path = absolute(given)
    if not locate(path).is_file():
        raise InputError(
            "there is no such file. A path is relative to the scenario file or the working folder"
        )
    name = FILE_MODULE + quote(str(path), errors="surrogateescape").replace(".", "%2E")
    with _LOADING:
        sources = _sources(path)
        if name not in sys.modules or _loaded.get(path) != sources:
            _loaded.pop(path, None)
            _run_file(path, name, sources, shown=given if given.is_file() else locate(path))
            _loaded[path] = _sources(path) | sources  # running it may have shown more helpers
        return sys.modules[name]


def _sources(path: Path) -> dict[Path, bytes]:
    """The source of a file and of its helpers."""
    return {file: locate(file).read_bytes() for file in with_imports([path], path.parent)}


def _run_file(path: Path, name: str, sources: dict[Path, bytes], shown: Path) -> None:
    """Run a file as a new module of this name. A traceback calls the file ``shown``."""
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    module.__package__ = ""
    code = compile(sources[path], str(shown), "exec", dont_inherit=True)
    forget_edited()
    with helpers_importable(path), noting_imports(path), _empty_numba_cache(sources):
        exec(code, vars(module))


@contextmanager
def _empty_numba_cache(sources: dict[Path, bytes]) -> Iterator[None]:
    """Make ``cache=True`` compile anew in a user's file: Numba's cache misses an edited helper."""
    from numba import config

    usual = config.CACHE_DIR  # type: ignore[attr-defined]
    if any(b"numba" in source for source in sources.values()):
        config.CACHE_DIR = str(temporary_folder())  # type: ignore[attr-defined]
    try:
        yield
    finally:
        config.CACHE_DIR = usual  # type: ignore[attr-defined]
