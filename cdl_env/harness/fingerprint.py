"""The one rule for resuming: stored work is reused only if all that made it is surely the same.

That is the agents with their options, the user's files, the installed packages that those import,
and cdl-env. Nothing can show that code or objects in Python's memory are the same, so a study that
has any is played again. What is known before play is the ``Fingerprint``. Any further module of the
user's that was loaded during play is stored with the work, and checked by ``edited_module``.
"""

import hashlib
import os
import platform
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

from .. import __version__
from ..plugins.files import loaded_by_path
from ..plugins.identity import Identities
from ..plugins.loaded import loaded_digests, may_differ_in_memory
from ..plugins.snapshot import Snapshot
from ..plugins.sources import imports, is_installed, location
from ..support.storage import file_digest

#: A file that imports one of these may run code that never appears in ``sys.modules``.
_RUN_UNSEEN = {"importlib", "runpy"}


@dataclass(frozen=True)
class Fingerprint:
    """What a later run must share with this one, besides its settings, to reuse its work.

    Attributes:
        files: The name and hash of each of the user's files.
        digest: A hash of everything, or ``None`` if no later run can be sure.
        reason: Why stored work is played again, if it is. ``None`` where the user need not be told.
    """

    files: list[list[str]]
    digest: str | None
    reason: str | None = "it may come from other code or another version of cdl-env"

    @classmethod
    def of(cls, parts: object, files: Snapshot) -> "Fingerprint":
        """From a study's scenarios and agents, and their files."""
        hashes = [[Path(name).name, digest] for name, digest in files.digests().items()]
        identities = Identities()
        described = identities.of(parts)
        imported = {
            statement.name[0]
            for file in files.sources
            for statement in imports(file)
            if not statement.level
        }
        doubt = _doubt(identities, files, imported)
        if doubt is not None:
            return cls(hashes, digest=None, reason=doubt)
        packages = [_source_hash(package) for package in _packages(files.sources, imported)]
        return cls(hashes, identities.of([described, hashes, versions(), packages]))


def versions() -> dict[str, str]:
    """The releases in use."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}
    return {"cdl-env": __version__, "python": platform.python_version(), **libraries}


def further_modules(files: Snapshot) -> dict[str, str]:
    """The hash of each of the user's modules that this process has loaded, besides these files.

    A study without any code of the user's has none. A path inside the working folder is relative,
    so that a project can move.
    """
    if not files.sources:
        return {}
    return {
        path.removeprefix(os.path.join(files.cwd, "")): digest
        for path, digest in loaded_digests().items()
        if path not in files.contents and digest is not None
    }


def edited_module(stored: Mapping[str, str]) -> str | None:
    """The first of the stored ``further_modules`` that a run would now find changed, if any."""
    in_memory = loaded_digests() if stored else {}
    for path, digest in stored.items():
        if (in_memory.get(os.path.abspath(path)) or file_digest(path)) != digest:
            return path
    return None


def _doubt(identities: Identities, files: Snapshot, imported: set[str]) -> str | None:
    """Why no later run can be sure that it has the same code, or ``None`` if one can."""
    if identities.objects:
        thing = next(iter(identities.objects.values()))
        name = getattr(thing, "__name__", type(thing).__name__)
        return f"{name} was passed in Python. To resume, name your code as file.py:name"
    for path in may_differ_in_memory(files.digests()):
        if not loaded_by_path(path):
            return f"this program imported {Path(path).name}, which may differ from the file now"
    if unseen := imported & _RUN_UNSEEN:
        return f"your code imports {min(unseen)}, so not all of its files are known"
    return None


def _packages(sources: list[Path], imported: set[str]) -> list[Path]:
    """cdl-env, and the installed packages that these files belong to or import."""
    ours = [place for name in ("cdl_env", "cdl_agents") if (place := location(name))]
    places = {file.parent if file.name == "__init__.py" else file for file in sources}
    places |= {place for name in imported - sys.stdlib_module_names if (place := location(name))}
    return ours + sorted(filter(is_installed, places))


@cache
def _source_hash(package: Path) -> str:
    """A hash of a package's source, which may change under one version number."""
    digest = hashlib.sha256()
    for file in sorted(filter(Path.is_file, [package, *package.rglob("*.py")])):
        digest.update(file.read_bytes())
    return digest.hexdigest()
