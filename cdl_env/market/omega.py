"""The Wright omega function on arrays.

It is several times as fast as SciPy's, because NumPy takes logarithms in bulk.
"""

import math

import numpy as np

from ..support.arrays import Floats, kernel

_CROSSOVER = 1.5  # where the two first guesses are equally good, within 15%


def wright_omega(x: Floats) -> Floats:
    """The w with w + ln w = x, to rounding. Below −700 it stays at its value there."""
    flat = np.maximum(x, -700.0).ravel()
    w = np.exp(np.minimum(flat, _CROSSOVER))
    _guess(flat, w)
    for _ in range(2):
        _refine(flat, np.log(w), w)
    return w.reshape(x.shape)


@kernel
def _guess(x: Floats, w: Floats) -> None:
    """Turn exp(x) into a Padé approximant of Lambert's W there."""
    for n in range(len(x)):
        z = w[n]
        w[n] = z * (60 + z * (114 + 17 * z)) / (60 + z * (174 + 101 * z))
    for n in range(len(x)):
        if x[n] > _CROSSOVER:
            w[n] = x[n] - math.log(x[n])


@kernel
def _refine(x: Floats, logs: Floats, w: Floats) -> None:
    """A fourth-order step of Fritsch, Shafer and Crowley (1973)."""
    for n in range(len(x)):
        residual = x[n] - w[n] - logs[n]
        newton = residual / (1 + w[n])
        reach = 2 * (1 + w[n]) + 4 / 3 * residual
        w[n] *= 1 + newton * (reach - newton) / (reach - 2 * newton)
