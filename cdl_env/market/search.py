"""One-dimensional maximisation, batched over markets."""

from collections.abc import Callable

import numpy as np

from ..support.arrays import Floats

_EVEN = np.linspace(0, 1, 33)
# The halvings find a peak that sits near the bottom of a range far wider than it.
_GRID = np.concatenate([[0], 2.0 ** np.arange(-20, -5), _EVEN[1:]])
_SHRINK = (np.sqrt(5) - 1) / 2
_STEPS = 36
_ZOOMS = 4


def maximise(objective: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """The best point of a grid on [low, high], refined by golden section between its neighbours.

    All arrays are ``[markets]``. The answer is good to about 1e-8 of its size, the limit of any
    method that compares values. A peak narrower than the grid's spacing can be missed.
    """
    for _ in range(_ZOOMS):
        grid = np.minimum(low + _GRID[:, None] * (high - low), high)
        values = np.array([objective(point) for point in grid])
        best = np.argmax(values, axis=0)
        # The peak may be far inside the first cell.
        coarse = (best <= 1) & (grid[1] - low > 1e-3 * low)
        if not coarse.any():
            break
        high = np.where(coarse, grid[2], high)
    rows = np.arange(len(low))
    left = grid[np.maximum(best - 1, 0), rows]
    right = grid[np.minimum(best + 1, len(grid) - 1), rows]
    refined, value = _golden_section(objective, left, right)
    return np.where(value > values[best, rows], refined, grid[best, rows])


def _golden_section(
    objective: Callable[[Floats], Floats], left: Floats, right: Floats
) -> tuple[Floats, Floats]:
    """The peak between two ends, and the objective there."""
    inner = left + _SHRINK * (right - left)
    value = objective(inner)
    for _ in range(_STEPS):
        # `right` is always the end nearer to `inner`, so the two ends may swap sides.
        probe = right + _SHRINK * (left - right)
        probed = objective(probe)
        better = probed > value
        left = np.where(better, left, right)
        right = np.where(better, inner, probe)
        inner = np.where(better, probe, inner)
        value = np.where(better, probed, value)
    return inner, value
