"""The one rule for resuming: stored work is reused only if all that produced it is surely the same.

That is the agents with their options, the user's files, the installed packages that those import, and cdl-env.
Nothing can show that code or objects in Python's memory are the same, so a study that has any is played again.
"""

import hashlib
import platform
import sys
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

from .. import __version__
from ..plugins.files import may_differ_in_memory
from ..plugins.identity import Identities
from ..plugins.snapshot import Snapshot
from ..plugins.sources import imports, is_installed, is_ours, location

#: A file that imports one of these may run code that its import statements do not name.
_IMPORT_BY_NAME = {"importlib", "runpy"}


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
        hashes = [
            [Path(name).name, hashlib.sha256(data).hexdigest()]
            for name, data in files.contents.items()
        ]
        identities = Identities()
        described = identities.of(parts)
        packages, unknown = _imported_packages(
            [Path(name) for name in files.contents if name.endswith(".py")]
        )
        for thing in identities.objects.values():
            name = getattr(thing, "__name__", type(thing).__name__)
            return cls(
                hashes,
                None,
                f"{name} was passed in Python. To resume, name your code as file.py:name",
            )
        for path in may_differ_in_memory(files.contents):
            return cls(
                hashes,
                None,
                f"this program imported {Path(path).name}, which may differ from the file now",
            )
        for name in unknown:
            return cls(hashes, None, f"your code imports {name}, so not all of its files are known")
        ours = filter(None, map(location, ("cdl_env", "cdl_agents")))
        return cls(
            hashes,
            identities.of(
                [described, hashes, versions(), [*map(_source_hash, [*ours, *packages])]]
            ),
        )


def versions() -> dict[str, str]:
    """The releases in use."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}
    return {"cdl-env": __version__, "python": platform.python_version(), **libraries}


def _imported_packages(files: list[Path]) -> tuple[list[Path], list[str]]:
    """The installed packages that these files import or belong to, and the imports that cannot be followed."""
    own = {part.removesuffix(".py") for file in files for part in file.parts}
    names = {each.name[0] for file in files for each in imports(file) if not each.level}
    packages = {
        file.parent if file.name == "__init__.py" else file for file in files if is_installed(file)
    }
    unknown = names & _IMPORT_BY_NAME
    for name in names - sys.stdlib_module_names:
        if (place := location(name)) is not None and is_installed(place):
            packages.add(place)
        elif name not in own and not is_ours(name):
            unknown.add(name)
    return sorted(packages), sorted(unknown)


@cache
def _source_hash(package: Path) -> str:
    """A hash of a package's source, which may change under one version number."""
    digest = hashlib.sha256()
    for file in sorted(filter(Path.is_file, [package, *package.rglob("*.py")])):
        digest.update(file.read_bytes())
    return digest.hexdigest()
