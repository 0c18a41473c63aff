"""Compiling loops with Numba.

Numba is imported only when the first kernel is called, because that import takes longer than everything else that a
command does before it can report a mistake.
"""

import inspect
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: The kernels that Numba has not been told about yet. Once it has, other kernels can call them.
_undeclared: list[tuple[Any, Any]] = []


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile a module-level function on first use, with Numba's ``options``, and cache it on disk if possible."""
    options = {"error_model": "numpy", **options}
    compiled: Any = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = _compile(function, options, cache=True)
        try:
            return compiled(*arguments)
        except Exception as error:
            if _came_from_kernel(error, compiled, arguments):
                raise
        with suppress(Exception):
            compiled.recompile()  # this empties the damaged cache, so that the next run can fill it again
        compiled = _compile(function, options, cache=False)
        return compiled(*arguments)

    call.is_kernel = True  # type: ignore[attr-defined]
    _undeclared.append((call, options))
    return cast(_Function, call)


def _compile(function: Any, options: Any, cache: bool) -> Any:
    import numba

    while _undeclared:
        _declare(*_undeclared.pop())
    if cache:
        with suppress(RuntimeError, OSError):  # there is nowhere to write
            # Numba names a cache after the function, and notices edits to the function's own file only.
            function.__qualname__ = f"{function.__name__}_{_checksum(function.__globals__):08x}"
            return numba.njit(cache=True, **options)(function)
    return numba.njit(**options)(function)


def _declare(call: Any, options: Any) -> None:
    from numba.extending import overload

    overload(call, jit_options=options, strict=False)(lambda *arguments: call.__wrapped__)


def _checksum(module: dict[str, Any]) -> int:
    """A checksum of the other modules whose kernels this one imports, directly or through them."""
    kernels = (
        value
        for value in module.values()
        if inspect.isfunction(value) and hasattr(value, "is_kernel")
    )
    others = [
        vars(sys.modules[name])
        for name in sorted({k.__module__ for k in kernels} - {module["__name__"]})
    ]
    return zlib.crc32(
        b"".join(
            Path(other["__file__"]).read_bytes() + b"%d" % _checksum(other) for other in others
        )
    )


def _came_from_kernel(error: Exception, compiled: Any, arguments: tuple[Any, ...]) -> bool:
    """Whether the kernel ran and raised this error. Otherwise reading or writing its cache may have."""
    import numba

    if inspect.isfunction(compiled):  # NUMBA_DISABLE_JIT is set
        return True
    return (
        not isinstance(error, OSError)
        and tuple(map(numba.typeof, arguments)) in compiled.signatures
    )
