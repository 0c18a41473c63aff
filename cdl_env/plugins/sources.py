"""Which code is a user's own, and which files it is made of."""

import ast
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .snapshot import locate

#: How the name of a module begins if it was loaded as ``file.py:name``.
FILE_MODULE = "cdl_env.plugins.files."
_OURS = {"cdl_env", "cdl_agents"}
_STANDARD = os.path.dirname(os.__file__) + os.sep


def is_ours(module: str) -> bool:
    """Whether a module ships with cdl-env."""
    return module.partition(".")[0] in _OURS and not module.startswith(FILE_MODULE)


def is_installed(path: str | Path) -> bool:
    """Whether a file or folder belongs to Python or to an installed package."""
    return str(path).startswith(_STANDARD) or not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts)


def file_of(module: str) -> str | None:
    """The file that a module was loaded from. A notebook has none, nor has standard input."""
    path = getattr(sys.modules.get(module), "__file__", None)
    return path if isinstance(path, str) and not path.startswith("<") else None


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
    """The source files of a module that does not ship with cdl-env."""
    path = file_of(module)
    if path is None or is_ours(module) or not path.endswith(".py") or not locate(path).is_file():
        return []
    return [Path(path)] if is_installed(path) else with_imports(Path(path))


def with_imports(path: Path) -> list[Path]:
    """A Python file, and then the files and packages beside it that it imports, directly or not."""
    top = path.parent
    while locate(top / "__init__.py").is_file() and top != top.parent:
        top = top.parent
    found = [path]
    for file in found:
        for level, name in _imports(file):
            roots = file.parents[level - 1 : level] if level else dict.fromkeys([path.parent, top])
            stems = [root.joinpath(*name[: depth + 1]) for root in roots for depth in range(len(name))]
            for candidate in (c for stem in stems for c in (Path(f"{stem}.py"), stem / "__init__.py")):
                if candidate not in found and locate(candidate).is_file():
                    found.append(candidate)
    return found


def _imports(file: Path) -> Iterator[tuple[int, list[str]]]:
    """Each dotted name that a file may import, with its number of leading dots."""
    try:
        tree = ast.parse(locate(file).read_bytes())
    except (SyntaxError, ValueError):  # running it says so better
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, start = getattr(node, "level", 0), getattr(node, "module", None)
            for alias in node.names:
                name = (f"{start}.{alias.name}" if start else alias.name).split(".")
                if level or not (name[0] in sys.stdlib_module_names or name[0] in _OURS):
                    yield level, name
