"""Weighing a firm's data against the prior that its first price was about right.

The unknown is η = margin × β / demand, which is 1 at the best price. Either the first price was about right, and
η is near today's margin over the first; or nothing is known, and η is 1 ± 1. The data decide between the two.
"""

import math

from ...support.arrays import kernel
from .tuning import Tuning


@kernel
def weigh(seen: float, precision: float, moved: float, furthest: float, tuning: Tuning) -> tuple[float, float]:
    """The posterior mean and standard deviation of η.

    Args:
        seen, precision: The data's estimate of η, and 1 over its variance.
        moved: Today's margin over the first.
        furthest: The largest squared logarithm of that so far. It stands in for the evidence that moved the
            price, which may have been forgotten since.
    """
    near = (tuning.near * max(moved, 1.0)) ** 2
    if_right, if_not = near + 1 / precision, 1 + 1 / precision
    against = (math.log(if_right / if_not) + (seen - moved) ** 2 / if_right - (seen - 1) ** 2 / if_not) / 2
    against = min(max(against + tuning.wander * furthest, -500.0), 500.0)
    right = tuning.trust / (tuning.trust + (1 - tuning.trust) * math.exp(against))

    anchored = (precision * seen + moved / near) / (precision + 1 / near)
    free = (precision * seen + 1) / (precision + 1)
    variance = right / (precision + 1 / near) + (1 - right) * (1 / (precision + 1) + right * (anchored - free) ** 2)
    return right * anchored + (1 - right) * free, math.sqrt(variance)
