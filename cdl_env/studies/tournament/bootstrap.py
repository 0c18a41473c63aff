"""Bootstrap intervals.

A resampled statistic is an array, ``[1 + resamples, ...]``: its value, and then its value in each resample. All are
worked out on the same resamples, so their sums, ratios and differences are resampled statistics too, and are paired.
"""

from typing import Any

import numpy as np

from ...harness.statistics import Estimate
from ...support.arrays import Floats
from ...support.streams import Stream, stream_keys

RESAMPLES = 2_000


def resample(count: int, seed: int) -> Floats:
    """Each of ``count`` observations' weight in each resample, ``[resamples, count]``. One observation has none.

    A resample draws one fewer than ``count``, which makes the variance of a mean unbiased in small samples.
    """
    if count < 2:
        return np.empty((0, count))
    uniform = Stream(stream_keys(seed, np.arange(RESAMPLES), "bootstrap", 1)[:, 0]).uniform(
        count - 1
    )
    drawn = (uniform * count).astype(int) + count * np.arange(RESAMPLES)[:, None]
    return np.bincount(drawn.ravel(), minlength=RESAMPLES * count).reshape(RESAMPLES, count) / (
        count - 1
    )


def resampled_mean(values: Floats, weights: Floats) -> Floats:
    """The mean over the first axis, with ``weights`` from ``resample``."""
    return np.concatenate([values.mean(axis=0, keepdims=True), np.tensordot(weights, values, 1)])


def bounds(statistic: Floats) -> Floats:
    """The value and the ends of its 95% percentile interval, ``[3, ...]``; NaN where undefined."""
    draws = statistic[1:] if len(statistic) > 1 else statistic * np.nan
    return np.stack([statistic[0], *np.quantile(draws, [0.025, 0.975], axis=0)])


def estimate(statistic: Floats) -> dict[str, Any]:
    """A single statistic as ``{"mean": x, "ci95": [low, high]}``."""
    return Estimate.from_bounds(bounds(statistic)).to_dict()
