"""The tournament's intervals and resamples.

A statistic is an array, ``[markets, ...]``: each market number's mean over the settings. All have
the same markets, so their sums and differences are statistics too, and are paired.
"""

from typing import Any

import numpy as np

from ...harness.statistics import UNLIMITED, Estimate, Limits, interval, moments, within
from ...support.arrays import Floats
from ...support.streams import Stream, stream_keys

RESAMPLES = 2_000


def widened_interval(statistic: Floats, limits: Limits = UNLIMITED) -> Floats:
    """The mean and the ends of its 95% interval, ``[3, ...]``; NaN if any market's value is.

    Losses are skewed, so Student's t interval covers as little as 87% with four markets. With n
    markets it is therefore widened by the factor 1 + 2/n, since its shortfall is of the order 1/n.
    """
    _, low, high = interval(moments(statistic))
    mean = statistic.mean(axis=0)
    half_width = (1 + 2 / len(statistic)) * (high - low) / 2
    return within(np.stack([mean, mean - half_width, mean + half_width]), limits)


def as_entry(bounds: Floats) -> dict[str, Any]:
    """``[mean, low, high]`` as a summary holds it: ``{"mean": x, "ci95": [low, high]}``."""
    return Estimate.from_bounds(bounds).to_dict()


def resampled_means(values: Floats, seed: int) -> Floats:
    """The means of bootstrap resamples of the first axis, ``[resamples, ...]``.

    A resample draws one value fewer than there are, which makes the variance of a mean unbiased
    in small samples. So one value has no resamples.
    """
    count = len(values)
    if count < 2:
        return np.empty((0, *values.shape[1:]))
    resamples = np.arange(RESAMPLES)
    stream = Stream(stream_keys(seed, resamples, "bootstrap", 1)[:, 0])
    drawn = (stream.uniform(count - 1) * count).astype(int)
    cells = drawn + count * resamples[:, None]
    times_drawn = np.bincount(cells.ravel(), minlength=RESAMPLES * count).reshape(RESAMPLES, count)
    return np.tensordot(times_drawn / (count - 1), values, 1)
