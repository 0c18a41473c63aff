"""The modules beside a user's file, which it imports by their bare names.

Two files may each have a ``utils.py``, and a file's helper may be edited, yet ``sys.modules`` has one place for the
name. So each file's helpers take that place whenever the file imports anything.
"""

import builtins
import sys
import threading
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from .snapshot import absolute, locate
from .sources import file_of, is_installed

LOADING = threading.RLock()
_in_place: dict[str, "Helpers"] = {}


class Helpers:
    """The helpers of the file at ``path``, as they are in ``sources``. An installed package keeps its name."""

    def __init__(self, path: Path, sources: Mapping[Path, bytes]) -> None:
        beside = [file.relative_to(path.parent) for file in sources if file != path and path.parent in file.parents]
        names = {file.parts[0].removesuffix(".py") for file in beside} - {"__init__"}
        installed = [folder for folder in sys.path if is_installed(folder)]
        self._names = [name for name in names if PathFinder.find_spec(name, installed) is None]
        self._home, self.folder = absolute(path).parent, str(locate(path).absolute().parent)
        self.sources = {str(locate(file).absolute()): source for file, source in sources.items()}
        self._set_aside: dict[str, dict[str, ModuleType]] = {}

    def serve(self, module: ModuleType) -> None:
        """Make a module's imports find these helpers, even those that it makes later, inside a function."""
        if self._names:
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}

    def _import(self, *arguments: Any, **options: Any) -> ModuleType:
        with LOADING:
            for name in self._names:
                if _in_place.get(name) is not self:
                    self._take_place(name)
            return builtins.__import__(*arguments, **options)

    def _take_place(self, name: str) -> None:
        before, _in_place[name] = _in_place.get(name), self
        # One that the user has imported from this very folder is theirs to reload.
        if before is not None or self._home not in Path(file_of(name) or "").parents:
            found = {key: sys.modules.pop(key) for key in list(sys.modules) if key.partition(".")[0] == name}
            if before is not None:
                before._set_aside[name] = found
        sys.modules.update(self._set_aside.pop(name, {}))
        sys.path_importer_cache.pop(self.folder, None)
        if self.folder not in sys.path:  # for what is imported by a computed name, as unpickling does
            sys.path.append(self.folder)


class _Loader(SourceFileLoader):
    """Ignores cached bytecode, which passes for current after an edit that keeps the size and the second."""

    helpers: Helpers

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.helpers.sources.get(self.path) or self.get_data(self.path), self.path)

    def exec_module(self, module: ModuleType) -> None:
        self.helpers.serve(module)
        super().exec_module(module)


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if (helpers := _in_place.get(name.partition(".")[0])) is None:
            return None
        spec = PathFinder.find_spec(name, path or [helpers.folder])
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = loader = _Loader(name, spec.loader.path)
            loader.helpers = helpers
        return spec


sys.meta_path.insert(0, _Finder())
