"""Which code is a user's own, and which files it is made of."""

import ast
import importlib.util
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from .snapshot import locate

#: How the name of a module begins if it was loaded as ``file.py:name``.
FILE_MODULE = "cdl_env.plugins.files."
_OURS = {"cdl_env", "cdl_agents"}
_STANDARD = os.path.dirname(os.__file__) + os.sep


class Import(NamedTuple):
    """A dotted name that a file imports. ``level`` counts its leading dots, and it is ``late`` inside a function."""

    name: list[str]
    level: int
    late: bool


def is_ours(module: str) -> bool:
    """Whether a module ships with cdl-env."""
    return module.partition(".")[0] in _OURS and not module.startswith(FILE_MODULE)


def is_installed(path: str | Path) -> bool:
    """Whether a file or folder belongs to Python or to an installed package."""
    return str(path).startswith(_STANDARD) or not {"site-packages", "dist-packages"}.isdisjoint(
        Path(path).parts
    )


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
    place = None if spec is None else next(iter(spec.submodule_search_locations or ()), spec.origin)
    return None if place is None else Path(os.path.abspath(place))


def is_library(module: str) -> bool:
    """Whether a module is part of Python, of cdl-env or of an installed package, and so not the user's own."""
    if (path := file_of(module)) is not None:
        return is_ours(module) or is_installed(path) or not path.endswith(".py")
    top = module.partition(".")[0]
    return top in sys.stdlib_module_names or (top != module and is_library(top))


@contextmanager
def by_value(names: Iterable[str]) -> Iterator[None]:
    """Have cloudpickle store these modules' classes and functions whole, for a process that lacks their files."""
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
    """The file of a module that does not ship with cdl-env, and the user's files that it imports."""
    path = file_of(module)
    if path is None or is_ours(module) or not path.endswith(".py") or not locate(path).is_file():
        return []
    packages = (
        [] if module.startswith(FILE_MODULE) else accumulate(module.split(".")[:-1], "{}.{}".format)
    )
    files = [Path(file) for file in (path, *map(file_of, packages)) if file is not None]
    return files if is_installed(path) else with_imports(files, Path(path).parent, anywhere=True)


def with_imports(files: Iterable[Path], folder: Path, anywhere: bool = False) -> list[Path]:
    """Some Python files, and then the files in ``folder`` that they import, directly or not.

    With ``anywhere``, it also finds the user's modules elsewhere on Python's path, but no installed package.
    """
    found = list(dict.fromkeys(files))
    for file in found:
        for each in imports(file):
            named = imported_files(each, file, folder)
            if (
                anywhere
                and not named
                and (place := location(each.name[0]))
                and not is_installed(place)
            ):
                named = imported_files(each, file, place.parent)
            found += [other for other in named if other not in found]
    return found


def imported_files(each: Import, importer: Path, folder: Path) -> list[Path]:
    """The files that one import would run, if ``folder`` were on Python's path."""
    if not each.level and each.name[0] in sys.stdlib_module_names | _OURS:
        return []
    roots = importer.parents[each.level - 1 : each.level] if each.level else [folder]
    stems = [
        root.joinpath(*each.name[: depth + 1]) for root in roots for depth in range(len(each.name))
    ]
    return [
        file
        for stem in stems
        for file in (Path(f"{stem}.py"), stem / "__init__.py")
        if locate(file).is_file()
    ]


def imports(file: Path) -> list[Import]:
    """Everything that a file may import."""
    return _imports(locate(file).read_bytes())


@lru_cache(maxsize=256)
def _imports(source: bytes) -> list[Import]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # running the file gives a better message
        return []
    in_functions = {
        inner for node in nodes if isinstance(node, ast.FunctionDef) for inner in ast.walk(node)
    }
    found = []
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, start = getattr(node, "level", 0), getattr(node, "module", None)
            for alias in node.names:
                name = f"{start}.{alias.name}" if start else alias.name
                found.append(Import(name.split("."), level, node in in_functions))
    return found
