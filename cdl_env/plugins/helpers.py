"""The modules beside a user's file, which it imports by their bare names.

While the file loads, its folder comes first on Python's path, as it would for a script. Afterwards
a helper keeps its place in ``sys.modules`` only if the rest of the program has no other module of
that name. So two files may each have a ``utils.py``, unless both import it inside a function, which
runs after they have loaded.
"""

import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from ..errors import InputError
from .loaded import forget_bytecode
from .snapshot import locate
from .sources import imported_files, imports, location, with_imports

#: The folder of each helper that has kept its place in ``sys.modules``.
_placed: dict[str, Path] = {}
#: What has been added to Python's path for late imports from a folder. On a worker, that is the
#: folder's copy.
_on_path: dict[Path, Path] = {}


@contextmanager
def helpers_importable(path: Path) -> Iterator[None]:
    """Let the file at this absolute path import its helpers afresh.

    It shares any helper that the user's program has imported from the same folder.
    """
    home = path.parent
    folder = locate(path).parent  # during a study, a copy of ``home``
    _, *helpers = files = with_imports([path], home)
    late = _imported_late(files, home)
    for file in helpers:
        forget_bytecode(file)

    # No import statement may name it, so another folder's helper makes way for any namesake here.
    namesakes = {
        name
        for name, place in _placed.items()
        if place != folder and ((folder / f"{name}.py").is_file() or (folder / name).is_dir())
    }
    names = _names(helpers, home) | namesakes
    of_program = {name for name in names & sys.modules.keys() if not _is_placed(name)}
    names -= {name for name in of_program if _folder_of(name) == home}
    before = _remove(names)
    own_folders = (None, home, _on_path.get(home))
    taken = {name for name in names if name in of_program or _folder_of(name) not in own_folders}

    sys.path.insert(0, str(folder))
    try:
        if clashes := taken & _names(with_imports(late, home), home):
            raise InputError(
                f"it imports {min(clashes)} inside a function, but this program has another module "
                "of that name. Import it at the top of the file, or rename it"
            )
        yield
    finally:
        with suppress(ValueError):
            sys.path.remove(str(folder))
        _remove(taken)
        sys.modules.update({key: module for key, module in before.items() if _top(key) in taken})
        loaded = _names(with_imports([path], home)[1:], home) - of_program
        _placed.update(dict.fromkeys(loaded - taken, folder))
    if late:
        _keep_on_path(home, folder)


def _imported_late(files: Iterable[Path], home: Path) -> list[Path]:
    """The files in ``home`` that these import inside a function."""
    return [
        found
        for file in files
        for statement in imports(file)
        if statement.late
        for found in imported_files(statement, file, home)
    ]


def _keep_on_path(home: Path, folder: Path) -> None:
    """Put ``folder`` at the end of Python's path, in place of an earlier copy of ``home``."""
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


def _is_placed(name: str) -> bool:
    return name in _placed and _placed[name] == _folder_of(name)


def _folder_of(name: str) -> Path | None:
    place = location(name)
    return None if place is None else place.parent


def _top(module: str) -> str:
    return module.partition(".")[0]


def _remove(names: Collection[str]) -> dict[str, ModuleType]:
    """Take these modules, with their submodules, out of ``sys.modules``."""
    return {key: sys.modules.pop(key) for key in list(sys.modules) if _top(key) in names}
