"""Weighing a firm's data against the prior that its first price was about right.

The unknown is η = margin × β / demand, which is 1 at the best price. Either the first price was
about right, and η is near today's margin over the first; or nothing is known, and η is 1 ± 1. The
data decide between the two.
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
    """Apply Bayes' rule to η.

    Args:
        seen: The data's estimate of η.
        precision: 1 over that estimate's variance.
        moved: Today's margin over the first.
        other_evidence: Other evidence against the first price, as a log likelihood ratio.
        share: Today's margin as a share of the range. A small one is more likely to be too small
            than too large, which brings back a price that stages without a sale have driven down.
        near: The standard deviation of η at the first price, if that is about right.

    Returns:
        The mean and standard deviation of η, and the chance that the first price was about right.
    """
    near_variance = (near * max(moved, 1.0)) ** 2
    guess = min(share / tuning.small_margin, 1.0) ** tuning.pull

    # The variance of the estimate in either case, and the log likelihood ratio.
    if_right = near_variance + 1 / precision
    if_not = 1 + 1 / precision
    misfit_if_right = (seen - moved) ** 2 / if_right
    misfit_if_not = (seen - guess) ** 2 / if_not
    against = (math.log(if_right / if_not) + misfit_if_right - misfit_if_not) / 2
    against = min(max(against + other_evidence, -500.0), 500.0)
    right = tuning.trust / (tuning.trust + (1 - tuning.trust) * math.exp(against))

    # The posterior in either case, and their mixture.
    anchored_precision = precision + 1 / near_variance
    anchored = (precision * seen + moved / near_variance) / anchored_precision
    free = (precision * seen + guess) / (precision + 1)
    free_variance = 1 / (precision + 1) + right * (anchored - free) ** 2
    variance = right / anchored_precision + (1 - right) * free_variance
    return right * anchored + (1 - right) * free, math.sqrt(variance), right
