"""Bootstrap intervals. Every statistic is worked out on the same resamples, so comparisons are paired."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...harness.statistics import Estimate
from ...support.arrays import Floats
from ...support.streams import Stream, stream_keys

RESAMPLES = 2_000


@dataclass(frozen=True)
class Resampled:
    """A statistic, and its value in each resample, ``[resamples, ...]``. One observation has no resamples."""

    mean: Floats
    draws: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> "Resampled":
        """The mean over the first axis, with ``weights`` from ``resample``."""
        return cls(values.mean(axis=0), np.tensordot(weights, values, 1))

    @classmethod
    def average(cls, statistics: Iterable["Resampled"]) -> "Resampled":
        """The mean of several statistics."""
        count, mean, draws = 0, np.zeros(()), np.zeros(())
        for statistic in statistics:
            count, mean, draws = count + 1, mean + statistic.mean, draws + statistic.draws
        return cls(mean / count, draws / count)

    def __getitem__(self, index: Any) -> "Resampled":
        index = index if isinstance(index, tuple) else (index,)
        return Resampled(self.mean[index], self.draws[:, *index])

    def __sub__(self, other: "Resampled") -> "Resampled":
        return Resampled(self.mean - other.mean, self.draws - other.draws)

    def over_last_axis(self) -> "Resampled":
        """The mean along the last axis."""
        return Resampled(self.mean.mean(axis=-1), self.draws.mean(axis=-1))

    def bounds(self) -> Floats:
        """The value and the ends of its 95% percentile interval, ``[3, ...]``; NaN where undefined."""
        if not len(self.draws):
            return np.stack([self.mean, self.mean * np.nan, self.mean * np.nan])
        return np.stack([self.mean, *np.quantile(self.draws, [0.025, 0.975], axis=0)])

    def estimate(self) -> dict[str, Any]:
        """A single value as ``{"mean": x, "ci95": [low, high]}``."""
        return Estimate.from_bounds(self.bounds()).to_dict()


def resample(count: int, seed: int) -> Floats:
    """Each of ``count`` observations' weight in each resample, ``[resamples, count]``.

    A resample draws one fewer than ``count``, which makes the variance of a mean unbiased in small samples.
    """
    if count < 2:
        return np.empty((0, count))
    uniform = Stream(stream_keys(seed, np.arange(RESAMPLES), "bootstrap", 1)[:, 0]).uniform(count - 1)
    drawn = (uniform * count).astype(int) + count * np.arange(RESAMPLES)[:, None]
    return np.bincount(drawn.ravel(), minlength=RESAMPLES * count).reshape(RESAMPLES, count) / (count - 1)
