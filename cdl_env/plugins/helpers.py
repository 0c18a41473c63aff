"""The modules beside a user's file, which it imports by their bare names.

While the file loads, its folder comes first on Python's path, as it would for a script. Afterwards a helper keeps its
place in ``sys.modules`` only if the rest of the program has no other module of that name. So two files may each have
a ``utils.py``, unless both import it inside a function, which runs after they have loaded.
"""

import importlib
import importlib.util
import os
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from ..errors import InputError
from .snapshot import locate
from .sources import imported_files, imports, location, with_imports

#: The folder of each helper that has kept its place in ``sys.modules``.
_placed: dict[str, Path] = {}
#: What has been added to Python's path for late imports from a folder. On a worker, that is the folder's copy.
_on_path: dict[Path, Path] = {}


@contextmanager
def helpers_importable(path: Path) -> Iterator[None]:
    """Let the file at this absolute path import its helpers afresh, but share any that the user has imported."""
    home, folder = path.parent, locate(path).parent
    files = with_imports([path], home)
    names = _names(files[1:], home)
    users = {
        name
        for name in names & sys.modules.keys()
        if name not in _placed or _placed[name] != _folder_of(name)
    }
    names -= {name for name in users if _folder_of(name) == home}
    late = [
        found
        for file in files
        for each in imports(file)
        if each.late
        for found in imported_files(each, file, home)
    ]

    for file in files[
        1:
    ]:  # cached bytecode passes for current after an edit that keeps the size and the second
        with suppress(OSError):
            os.unlink(importlib.util.cache_from_source(str(locate(file))))
    importlib.invalidate_caches()
    before = _remove(names)
    taken = {
        name
        for name in names
        if name in users or _folder_of(name) not in (None, home, _on_path.get(home))
    }
    sys.path.insert(0, str(folder))
    try:
        for name in sorted(taken & _names(with_imports(late, home), home)):
            raise InputError(
                f"it imports {name} inside a function, but this program has another module of that name. "
                "Import it at the top of the file, or rename it"
            )
        yield
    finally:
        with suppress(ValueError):
            sys.path.remove(str(folder))
        _remove(taken)
        sys.modules.update(
            {key: module for key, module in before.items() if key.partition(".")[0] in taken}
        )
        _placed.update(dict.fromkeys(names - taken, folder))
    if late:
        if home in _on_path and str(_on_path[home]) in sys.path:
            sys.path.remove(str(_on_path[home]))
        _on_path[home] = folder
        sys.path.append(str(folder))


def _names(files: Iterable[Path], folder: Path) -> set[str]:
    """The top-level names under which these files are imported from a folder."""
    return {
        file.relative_to(folder).parts[0].removesuffix(".py")
        for file in files
        if folder in file.parents
    }


def _folder_of(name: str) -> Path | None:
    return None if (place := location(name)) is None else place.parent


def _remove(names: Collection[str]) -> dict[str, ModuleType]:
    """Take these modules, with their submodules, out of ``sys.modules``."""
    return {
        key: sys.modules.pop(key) for key in list(sys.modules) if key.partition(".")[0] in names
    }
