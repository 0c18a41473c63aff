"""Kernels that also run as plain NumPy, so that a run which calls one a few times never waits for the compiler.

In a wide kernel, ``for k in each(markets)`` is a loop when compiled, and otherwise one pass with ``k`` a slice of all
markets. The two forms give the same bits, provided that such a loop keeps to arithmetic, square roots, ``choose`` and
NumPy's ``minimum`` and ``maximum``: exponentials and logarithms round differently in the two.
"""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import numpy as np

from .arrays import Kernel

_Function = TypeVar("_Function", bound=Callable[..., Any])

_PATIENCE = 20_000  # NumPy operations: about a tenth of the time that a kernel takes to compile


class _WideKernel(Kernel):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any], operations: Callable[..., int]) -> None:
        super().__init__(function, options)
        self._operations, self._left = operations, _PATIENCE

    def __call__(self, *arguments: Any) -> Any:
        self._left -= self._operations(*arguments)
        if self._left < 0:
            return self.compiled(*arguments)
        with np.errstate(all="ignore"):
            return self.py_func(*arguments)


def wide_kernel(operations: Callable[..., int], lean: bool = False) -> Callable[[_Function], _Function]:
    """A ``kernel``, or a ``lean_kernel``, that is compiled only once NumPy has spent long enough on it.

    Args:
        operations: From a call's arguments, about how many NumPy operations it takes.
    """

    def decorate(function: _Function) -> _Function:
        return cast(_Function, _WideKernel(function, {"_nrt": not lean}, operations))

    return decorate


class _Each:
    def __call__(self, count: int) -> Iterable[Any]:
        return (slice(count),)

    @property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target

        return cpu_target.typing_context.resolve_value_type(range)


class _Choose(Kernel):
    def __call__(self, *arguments: Any) -> Any:
        return np.where(*arguments)


def _choose(condition: bool, chosen: float, otherwise: float) -> float:
    return chosen if condition else otherwise


#: ``range``, for a loop whose passes do not depend on each other.
each = _Each()
#: ``np.where``, for the values in such a loop.
choose = _Choose(_choose, {})
