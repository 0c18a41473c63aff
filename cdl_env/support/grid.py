"""The prices that a price step allows: the lowest price plus a whole number of steps."""

import math

import numpy as np

from .arrays import Floats, kernel

_SLACK = 1e-3  # of a step, so that a step such as 0.1667 still reaches the top of the range


def steps_in(low: Floats, high: Floats, step: Floats) -> Floats:
    """How many whole steps fit into the range. The grid has one price more than that."""
    return np.floor((high - low) / step + _SLACK)


def on_grid(prices: Floats, low: Floats, high: Floats, step: Floats, shift: float = 0.5) -> Floats:
    """The nearest grid prices. All the arrays have one shape.

    A ``shift`` of 0 rounds down, and 1 gives the next price up.

    >>> import numpy as np
    >>> from cdl_env.toolkit import on_grid
    >>> ones = np.ones(2)
    >>> on_grid(np.array([1.3, 9.0]), low=ones, high=2 * ones, step=0.25 * ones)
    array([1.25, 2.  ])
    """
    if not prices.shape == low.shape == high.shape == step.shape:
        raise ValueError("prices, limits and step must have one shape")
    rounded = np.empty(prices.shape)
    _round(prices.ravel(), low.ravel(), high.ravel(), step.ravel(), float(shift), rounded.ravel())
    return rounded


@kernel
def _round(
    prices: Floats, low: Floats, high: Floats, step: Floats, shift: float, rounded: Floats
) -> None:
    for n in range(len(prices)):
        most = np.floor((high[n] - low[n]) / step[n] + _SLACK)
        steps = min(max(np.floor((prices[n] - low[n]) / step[n] + shift), 0.0), most)
        rounded[n] = math.nan if math.isnan(prices[n]) else min(low[n] + steps * step[n], high[n])
