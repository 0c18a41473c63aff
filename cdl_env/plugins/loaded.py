"""The user's modules that this process has really loaded, and what their files held at the time.

Import statements cannot tell: a module may come from ``import *``, from a computed name, or from
a pickle. So this looks at ``sys.modules`` before and after a user's code runs.
"""

import importlib
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ..support.storage import file_digest
from .snapshot import locate, original
from .sources import FILE_MODULE, file_of, is_library, really_imported


@dataclass(frozen=True, eq=False)
class _Module:
    """One of the user's modules.

    Attributes:
        spec: Its ``__spec__``, which ``importlib.reload`` replaces.
        path: The user's own file, even if a study's copy of it was loaded.
        digest: The hash of that file when the module was first seen.
        importer: Whose code imported it: a file's path, a module's name, or a shard of work.
            It is ``None`` if the user's program did, and may have changed it since.
    """

    name: str
    module: object
    spec: object
    path: str
    digest: str | None
    importer: object


_lock = threading.RLock()
#: By ``id``, because helpers in different folders take turns under one name.
_seen: dict[int, _Module] = {}


@contextmanager
def noting_imports(importer: object) -> Iterator[None]:
    """Put down to ``importer`` the user's modules that are first loaded inside this block."""
    _users_modules()
    try:
        yield
    finally:
        new = [each for each in _users_modules(importer) if each.importer is importer]
        if isinstance(importer, Path):
            really_imported.setdefault(importer, set()).update(Path(each.path) for each in new)


def loaded_digests() -> dict[str, str | None]:
    """The file of each of the user's loaded modules, except the main script, and its hash then."""
    main = sys.modules.get("__main__")
    return {each.path: each.digest for each in _users_modules() if each.module is not main}


def may_differ_in_memory(digests: Mapping[str, str]) -> list[str]:
    """Those of these files that the program imported itself, or that were edited after import."""
    return sorted(
        each.path
        for each in _users_modules()
        if each.path in digests and (each.importer is None or each.digest != digests[each.path])
    )


def forget_edited() -> None:
    """If a helper has been edited, unload all that came with it, so that it is imported afresh.

    What the program imported, or named as ``package.module:name``, is the program's to reload.
    """
    with _lock:
        helpers = [each for each in _users_modules() if not isinstance(each.importer, str | None)]
        edited = [
            each.importer for each in helpers if file_digest(locate(each.path)) != each.digest
        ]
        for each in helpers:
            if each.importer in edited:
                sys.modules.pop(each.name, None)
                forget_bytecode(Path(each.path))


def forget_bytecode(file: Path) -> None:
    """Remove a file's cached bytecode, which misses an edit that keeps the size and the second."""
    with suppress(OSError):
        os.unlink(importlib.util.cache_from_source(str(locate(file))))
    importlib.invalidate_caches()


def _users_modules(importer: object = None) -> list[_Module]:
    """The user's modules that are loaded now. Any that are new are put down to ``importer``."""
    found = []
    with _lock:
        for name, module in list(sys.modules.items()):
            file = file_of(name)
            if file is None or name.startswith(FILE_MODULE) or is_library(name):
                continue
            spec = vars(module).get("__spec__")
            known = _seen.get(id(module))
            if known is None or known.spec is not spec:
                known = _Module(name, module, spec, original(file), file_digest(file), importer)
                _seen[id(module)] = known
            found.append(known)
    return found
