"""Loading what ``file.py:name`` and ``package.module:name`` refer to.

A file becomes a module whose name holds its path and a hash of its code. So a long-lived process never runs a
stale copy of an edited file, and another process can import the module by name, as unpickling does.
"""

import hashlib
import importlib
import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from contextvars import ContextVar
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any
from urllib.parse import quote, unquote

from ..errors import FAULTS, InputError, describe, did_you_mean
from .helpers import LOADING, Helpers
from .snapshot import absolute
from .snapshot import locate as locate
from .sources import FILE_MODULE, file_of, is_installed, module_files, with_imports

__path__: list[str] = []  # users' files are this module's submodules

#: On a cluster's worker, the objects that came with the work, by reference.
sent: ContextVar[Mapping[str, object] | None] = ContextVar("sent", default=None)
_imported: set[str] = set()


def load_object(reference: str) -> Any:
    """Whatever ``package.module:name`` or ``path/to/file.py:name`` names: a function, a network, a class."""
    return _load(reference, object)


def load_class(reference: str) -> type:
    """The class named by ``package.module:Class`` or ``path/to/file.py:Class``."""
    return _load(reference, type)


def source_files(thing: object) -> list[Path]:
    """The file that defines a user's class or function, and the files beside it that it imports."""
    return module_files(thing.__module__)


def reference_files(reference: str) -> list[Path]:
    """The source files behind a reference that ``load_object`` takes."""
    return module_files(_module(reference.rpartition(":")[0]).__name__)


def imported_objects() -> dict[str, object]:
    """What this process has loaded as ``package.module:name`` from modules that are not installed."""
    modules = {reference: reference.rpartition(":")[0] for reference in _imported}
    return {
        ref: load_object(ref) for ref, name in modules.items() if (path := file_of(name)) and not is_installed(path)
    }


def _load(reference: str, kind: type) -> Any:
    if reference in (carried := sent.get() or {}):
        return carried[reference]
    source, _, name = reference.rpartition(":")
    if not source:
        raise InputError(f"{reference!r} names no object. Write file.py:name or package.module:name")
    module = _module(source)
    found = getattr(module, name, None)
    if found is None or not isinstance(found, kind):
        choices = [key for key, value in vars(module).items() if isinstance(value, kind) and key[:2] != "__"]
        raise InputError(
            f"{source!r} has no {'class' if kind is type else 'object'} {name!r}. {did_you_mean(name, choices)}"
        )
    if not source.endswith(".py"):
        _imported.add(reference)
    return found


def _module(source: str) -> ModuleType:
    try:
        return _load_file(Path(source)) if source.endswith(".py") else importlib.import_module(source)
    except FAULTS as error:
        raise InputError(f"cannot load {source!r}: {describe(error)}") from error


def _load_file(path: Path) -> ModuleType:
    if not locate(path).is_file():
        raise InputError("there is no such file. A path is relative to the scenario file or the working folder")
    sources = _read(path)
    name = f"{FILE_MODULE}{quote(str(absolute(path)), errors='surrogateescape').replace('.', '%2E')}@{_hash(sources)}"
    with LOADING:
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            try:
                _execute(module, path, sources)
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


def _read(path: Path) -> dict[Path, bytes]:
    return {file: locate(file).read_bytes() for file in with_imports(path)}


def _hash(sources: Mapping[Path, bytes]) -> str:
    return hashlib.sha256(repr(list(sources.values())).encode()).hexdigest()[:16]


def _execute(module: ModuleType, path: Path, sources: Mapping[Path, bytes]) -> None:
    Helpers(path, sources).serve(module)
    importlib.invalidate_caches()
    module.__file__, module.__package__ = str(absolute(path)), ""
    code = compile(sources[path], str(path), "exec", dont_inherit=True)
    compiles = any(b"numba" in source and b"cache" in source for source in sources.values())
    if compiles:
        from ..support.kernel_cache import caching_safely
    with caching_safely(module.__name__) if compiles else nullcontext():
        exec(code, vars(module))


class _Importer:
    """Imports a user's file by its module's name."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(FILE_MODULE):
            return None
        file = unquote(name.removeprefix(FILE_MODULE).rpartition("@")[0], errors="surrogateescape")
        if not locate(file).is_file():
            raise ModuleNotFoundError(f"this needs {file}. Put the file at that path on this machine", name=name)
        return ModuleSpec(name, _Loader(name, file))


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        with LOADING:
            _execute(module, Path(self.path), _read(Path(self.path)))


sys.meta_path.append(_Importer())
