"""Array types, and the decorator that compiles a loop."""

import gc
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Keys = NDArray[np.uint64]

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Kernel:
    """Stands in for a compiled function until it is first used, because importing Numba takes longer than
    all else that a command does before it can report a mistake."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.py_func, self._options = function, options

    @cached_property
    def compiled(self) -> Any:
        import numba

        from .kernel_cache import cache_safely

        options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": True} | self._options
        compiled: Any = numba.njit(**options)(self.py_func)
        compiled.compile = _uncollected()(compiled.compile)
        with suppress(OSError):  # an install with no source files
            checksums = [zlib.crc32(Path(file).read_bytes()) for file in sorted(_files_called(self.py_func))]
            cache_safely(compiled, repr((checksums, self._options)))
        self.py_func.__globals__[self.py_func.__name__] = compiled
        return compiled

    @property
    def _numba_type_(self) -> Any:
        """What Numba asks for when one kernel calls another."""
        return self.compiled._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)


@contextmanager
def _uncollected() -> Iterator[None]:
    """Pause the garbage collector, whose searches of the compiler's many objects take a tenth of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _files_called(function: Callable[..., Any]) -> set[str]:
    named = (getattr(function.__globals__.get(name), "py_func", None) for name in function.__code__.co_names)
    return {function.__code__.co_filename}.union(*(_files_called(f) for f in named if f not in (None, function)))


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile a module-level function with Numba on first use, and cache the result on disk where it can be."""
    return cast(_Function, Kernel(function, options))


def frozen(values: Any) -> Floats:
    """A read-only float copy, safe to hand to an agent."""
    array = np.array(values, dtype=np.float64, order="C")
    array.flags.writeable = False
    return array
