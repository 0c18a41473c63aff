"""Compiling loops with Numba.

Numba is imported only when the first kernel is called, because that import takes longer than
everything else that a command does before it can report a mistake.
"""

import inspect
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Dividing by zero gives inf or NaN, as in NumPy. No kernel is called from C, so none needs the
# wrapper for that, which takes time to compile.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}

#: The kernels that Numba has not been told about yet. Once it has, other kernels can call them.
_undeclared: list[tuple[Any, Any]] = []


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile a module-level function on first use, and cache it on disk if that is possible.

    One kernel can call another. With ``NUMBA_DISABLE_JIT=1`` they all run as plain Python.

    Args:
        options: Passed to ``numba.njit``.

    Example:
        >>> import numpy as np
        >>> from cdl_env.toolkit import kernel
        >>> @kernel
        ... def count_cuts(prices):
        ...     cuts = 0
        ...     for period in range(1, len(prices)):
        ...         cuts += prices[period] < prices[period - 1]
        ...     return cuts
        >>> int(count_cuts(np.array([3.0, 2.0, 2.5, 1.0])))
        2
    """
    options = _OPTIONS | options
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
        # The cache is damaged. This empties it, so that the next run can fill it again.
        with suppress(Exception):
            compiled.recompile()
        compiled = _compile(function, options, cache=False)
        return compiled(*arguments)

    call.is_kernel = True  # type: ignore[attr-defined]
    _undeclared.append((call, options))
    return cast(_Function, call)


def _compile(function: Any, options: Any, cache: bool) -> Any:
    import numba

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _without_warnings(function)
    while _undeclared:
        _declare(*_undeclared.pop())
    if cache:
        with suppress(RuntimeError, OSError):  # there is nowhere to write
            # Numba names a cache after the function, and notices edits to its own file only.
            function.__qualname__ = f"{function.__name__}_{_checksum(function.__globals__):08x}"
            return numba.njit(cache=True, **options)(function)
    return numba.njit(**options)(function)


def _without_warnings(function: Any) -> Any:
    """The plain function, as silent about overflow and division by zero as compiled code is."""

    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return call


def _declare(call: Any, options: Any) -> None:
    from numba.extending import overload

    overload(call, jit_options=options, strict=False)(lambda *arguments: call.__wrapped__)


def _checksum(module: dict[str, Any]) -> int:
    """A checksum of the other modules whose kernels this one imports, directly or through them."""
    names = {
        value.__module__
        for value in module.values()
        if inspect.isfunction(value) and hasattr(value, "is_kernel")
    }
    checksum = 0
    for name in sorted(names - {module["__name__"]}):
        other = vars(sys.modules[name])
        contents = Path(other["__file__"]).read_bytes() + b"%d" % _checksum(other)
        checksum = zlib.crc32(contents, checksum)
    return checksum


def _came_from_kernel(error: Exception, compiled: Any, arguments: tuple[Any, ...]) -> bool:
    """Whether the kernel ran and raised this error. Otherwise its cache may be at fault."""
    import numba

    if inspect.isfunction(compiled):  # NUMBA_DISABLE_JIT is set
        return True
    if isinstance(error, OSError):
        return False
    return tuple(map(numba.typeof, arguments)) in compiled.signatures
