"""Array types, and the decorator that compiles a loop."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .kernels import kernel as kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Keys = NDArray[np.uint64]
#: Some of the markets of a batch.
Rows = Ints | slice


def frozen(values: Any) -> Floats:
    """A read-only float copy, safe to hand to an agent."""
    array = np.array(values, dtype=np.float64, order="C")
    array.flags.writeable = False
    return array
