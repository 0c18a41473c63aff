"""Which code is a user's own, and which files it is made of.

Import statements are read to copy a helper for workers before it has been imported, as one inside a
function has not. Whether stored work is stale is judged by what was really loaded: see ``loaded``.
"""

import ast
import importlib.util
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from .snapshot import locate

#: How the name of a module begins if it was loaded as ``file.py:name``.
FILE_MODULE = "cdl_env.plugins.files."
#: For each file that was loaded by its path, the user's files that running it has imported.
really_imported: dict[Path, set[Path]] = {}
_OURS = {"cdl_env", "cdl_agents"}
_STANDARD = os.path.dirname(os.__file__) + os.sep
_INSTALLED = {"site-packages", "dist-packages"}


class Import(NamedTuple):
    """What an import statement names.

    Attributes:
        name: The parts of the dotted name.
        level: How many dots lead it.
        late: Whether the statement is inside a function.
    """

    name: list[str]
    level: int
    late: bool


def is_ours(module: str) -> bool:
    """Whether a module ships with cdl-env."""
    return module.partition(".")[0] in _OURS and not module.startswith(FILE_MODULE)


@cache
def is_installed(path: str | Path) -> bool:
    """Whether a file or folder belongs to Python or to an installed package."""
    return str(path).startswith(_STANDARD) or not _INSTALLED.isdisjoint(Path(path).parts)


def file_of(module: str) -> str | None:
    """The file that a module was loaded from. A notebook has none, nor has standard input."""
    path = getattr(sys.modules.get(module), "__dict__", {}).get("__file__")
    return os.path.abspath(path) if isinstance(path, str) and not path.startswith("<") else None


def location(module: str) -> Path | None:
    """The file or the package's folder that ``import module`` would give, if there is one."""
    try:
        spec = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    place = next(iter(spec.submodule_search_locations or ()), spec.origin)
    return None if place is None else Path(os.path.abspath(place))


def is_library(module: str) -> bool:
    """Whether a module is part of Python, of cdl-env or of an installed package."""
    path = file_of(module)
    if path is not None:
        return is_ours(module) or is_installed(path) or not path.endswith(".py")
    top = module.partition(".")[0]
    return top in sys.stdlib_module_names or (top != module and is_library(top))


@contextmanager
def by_value(names: Iterable[str]) -> Iterator[None]:
    """Have cloudpickle store these modules' code whole, for a process that lacks their files."""
    import cloudpickle

    taken = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = [sys.modules[name] for name in set(names) - taken if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def module_files(module: str) -> list[Path]:
    """The file of a module that does not ship with cdl-env, and the user's files it imports."""
    path = file_of(module)
    if path is None or is_ours(module) or not path.endswith(".py") or not locate(path).is_file():
        return []
    files = [Path(path)]
    if not module.startswith(FILE_MODULE):
        packages = accumulate(module.split(".")[:-1], "{}.{}".format)
        files += [Path(file) for file in map(file_of, packages) if file is not None]
    if is_installed(path):
        return files
    return with_imports(files, Path(path).parent, anywhere=True)


def with_imports(files: Iterable[Path], folder: Path, anywhere: bool = False) -> list[Path]:
    """Some Python files, and then the files in ``folder`` that they import, directly or not.

    Args:
        anywhere: Also look for the user's modules elsewhere on Python's path.
    """
    found = list(dict.fromkeys(files))
    for file in found:  # the list grows as helpers are found
        helpers = []
        for statement in imports(file):
            named = imported_files(statement, file, folder)
            if anywhere and not named:
                named = _imported_from_elsewhere(statement, file)
            helpers += named
        helpers += sorted(each for each in really_imported.get(file, ()) if locate(each).is_file())
        found += [helper for helper in dict.fromkeys(helpers) if helper not in found]
    return found


def _imported_from_elsewhere(statement: Import, importer: Path) -> list[Path]:
    place = location(statement.name[0])
    if place is None or is_installed(place):
        return []
    return imported_files(statement, importer, place.parent)


def imported_files(statement: Import, importer: Path, folder: Path) -> list[Path]:
    """The files that one import would run, if ``folder`` were on Python's path."""
    name, level, _ = statement
    if not level and (name[0] in sys.stdlib_module_names or name[0] in _OURS):
        return []
    roots = importer.parents[level - 1 : level] if level else [folder]
    stems = [root.joinpath(*name[: depth + 1]) for root in roots for depth in range(len(name))]
    candidates = [file for stem in stems for file in (Path(f"{stem}.py"), stem / "__init__.py")]
    return [file for file in candidates if locate(file).is_file()]


def imports(file: Path) -> list[Import]:
    """What a file's import statements name."""
    return _imports(locate(file).read_bytes())


@lru_cache(maxsize=256)
def _imports(source: bytes) -> list[Import]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # running the file gives a better message
        return []
    functions = [node for node in nodes if isinstance(node, ast.FunctionDef)]
    in_functions = {inner for function in functions for inner in ast.walk(function)}
    found = []
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            level = getattr(node, "level", 0)
            package = getattr(node, "module", None)
            for alias in node.names:
                name = f"{package}.{alias.name}" if package else alias.name
                found.append(Import(name.split("."), level, late=node in in_functions))
    return found
