"""Weighing a firm's data against the prior that its first price was about right.

The unknown is η = margin × β / demand, which is 1 at the best price. Either the first price was about right, and
η is near today's margin over the first; or nothing is known, and η is 1 ± 1. The data decide between the two.
"""

import math

from ...support.arrays import kernel
from .tuning import Tuning


@kernel
def weigh(
    seen: float,
    precision: float,
    moved: float,
    other_evidence: float,
    share: float,
    near: float,
    tuning: Tuning,
) -> tuple[float, float, float]:
    """The posterior mean and standard deviation of η, and the chance that the first price was about right.

    Args:
        seen, precision: The data's estimate of η, and 1 over its variance.
        moved: Today's margin over the first.
        other_evidence: Other evidence against the first price, as the logarithm of a likelihood ratio.
        share: Today's margin as a share of the range. A small one is more likely to be too small than too large,
            which brings back a price that a run of stages without a sale has driven down.
        near: The standard deviation of η at the first price, if that is about right.
    """
    near = (near * max(moved, 1.0)) ** 2
    guess = min(share / tuning.small_margin, 1.0) ** tuning.pull
    if_right, if_not = near + 1 / precision, 1 + 1 / precision
    against = (
        math.log(if_right / if_not) + (seen - moved) ** 2 / if_right - (seen - guess) ** 2 / if_not
    ) / 2
    against = min(max(against + other_evidence, -500.0), 500.0)
    right = tuning.trust / (tuning.trust + (1 - tuning.trust) * math.exp(against))

    anchored = (precision * seen + moved / near) / (precision + 1 / near)
    free = (precision * seen + guess) / (precision + 1)
    variance = right / (precision + 1 / near) + (1 - right) * (
        1 / (precision + 1) + right * (anchored - free) ** 2
    )
    return right * anchored + (1 - right) * free, math.sqrt(variance), right
