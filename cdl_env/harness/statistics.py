"""Means over markets with 95% intervals, from moments that shards can pool."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats

#: The least and the greatest value that a quantity can take. Either may be an array.
Limits = tuple[ArrayLike, ArrayLike]
UNLIMITED: Limits = (-np.inf, np.inf)
NOT_NEGATIVE: Limits = (0.0, np.inf)
SHARE: Limits = (0.0, 1.0)


@dataclass(frozen=True)
class Estimate:
    """A mean over markets and its 95% interval. ``None`` marks a value that is undefined.

    Example:
        >>> import numpy as np
        >>> from cdl_env import Estimate
        >>> loss = Estimate.of(np.array([0.02, 0.03, 0.04]))
        >>> round(loss.mean, 3), [round(end, 3) for end in loss.ci95]
        (0.03, [0.005, 0.055])
    """

    mean: float | None
    ci95: tuple[float | None, float | None]

    @classmethod
    def from_bounds(cls, bounds: Floats) -> "Estimate":
        """From ``[mean, low, high]``, as ``interval`` gives them."""
        mean, low, high = (float(value) if math.isfinite(value) else None for value in bounds)
        return cls(mean, (low, high))

    @classmethod
    def of(cls, values: Floats, limits: Limits = UNLIMITED) -> "Estimate":
        """From one value per market, leaving out NaN. The interval stays within ``limits``."""
        return cls.from_bounds(interval(moments(values), limits))

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Estimate":
        """The reverse of ``to_dict``."""
        low, high = data["ci95"]
        return cls(data["mean"], (low, high))

    def to_dict(self) -> dict[str, Any]:
        """``{"mean": x, "ci95": [low, high]}``."""
        return {"mean": self.mean, "ci95": list(self.ci95)}


def moments(values: Floats) -> Floats:
    """The count, mean and centred sum of squares over the first axis, without NaN: ``[3, ...]``."""
    known = ~np.isnan(values)
    count = known.sum(axis=0)
    mean = np.where(known, values, 0.0).sum(axis=0) / np.maximum(count, 1)
    squares = (np.where(known, values - mean, 0.0) ** 2).sum(axis=0)
    return np.stack([count, mean, squares])


def pool(shards: Floats) -> Floats:
    """The moments of all markets from those of each shard, ``[shards, 3, ...]``."""
    counts, means, squares = np.moveaxis(shards, 1, 0)
    count = counts.sum(axis=0)
    mean = (counts / np.maximum(count, 1) * means).sum(axis=0)
    pooled_squares = (squares + counts * (means - mean) ** 2).sum(axis=0)
    return np.stack([count, mean, pooled_squares])


def interval(pooled: Floats, limits: Limits = UNLIMITED) -> Floats:
    """The mean and the ends of its Student t interval, ``[3, ...]``, within ``limits``.

    They are NaN where there are too few markets.
    """
    from scipy.special import stdtrit

    count, mean, squares = pooled
    freedom = np.where(count > 1, count - 1, np.nan)
    distinct, positions = np.unique(freedom, return_inverse=True)  # the quantile is slow
    quantile = stdtrit(distinct, 0.975)[positions].reshape(count.shape)
    half = quantile * np.sqrt(squares / (freedom * count))
    mean = np.where(count > 0, mean, np.nan)
    return within(np.stack([mean, mean - half, mean + half]), limits)


def within(bounds: Floats, limits: Limits) -> Floats:
    """``[mean, low, high]`` with the interval cut to what is possible.

    The true mean lies within the limits, so the cut loses no coverage. The mean never changes, and
    stays inside its interval.
    """
    mean, low, high = bounds
    least, greatest = limits
    low = np.maximum(low, np.fmin(least, mean))
    high = np.minimum(high, np.fmax(greatest, mean))
    return np.stack([mean, low, high])


def ratio_moments(numerator: Floats, denominator: Floats) -> Floats:
    """What ``ratio_interval`` needs, over the first axis: ``[3, 3, ...]``. ``pool`` takes it."""
    parts = np.broadcast_arrays(numerator, denominator, numerator + denominator)
    return moments(np.stack(parts, axis=1))


def ratio_interval(pooled: Floats, limits: Limits = UNLIMITED) -> Floats:
    """The ratio of two means with its delta-method interval, ``[3, ...]``, within ``limits``.

    It is NaN unless the second mean is positive.
    """
    counts, means, squares = pooled
    top, bottom, _ = means
    top_squares, bottom_squares, sum_squares = squares
    bottom = np.where(bottom > 0, bottom, np.nan)
    quotient = top / bottom
    cross = (sum_squares - top_squares - bottom_squares) / 2
    residual_squares = top_squares - 2 * quotient * cross + quotient**2 * bottom_squares
    quotient_squares = np.maximum(residual_squares, 0.0) / bottom**2
    return interval(np.stack([counts[0], quotient, quotient_squares]), limits)


def ratio_values(numerator: Floats, denominator: Floats) -> Floats:
    """Each market's part in the ratio of two means over the first axis.

    Their mean is the ratio and their spread gives its delta-method interval, so they pair like any
    market's values. They are NaN unless the second mean is positive.
    """
    bottom = denominator.mean(axis=0)
    bottom = np.where(bottom > 0, bottom, np.nan)
    quotient = numerator.mean(axis=0) / bottom
    return quotient + (numerator - quotient * denominator) / bottom


def slope_values(x: ArrayLike, values: Floats) -> Floats:
    """Each market's part in the least-squares slope of log(mean of ``values``) on log ``x``.

    ``values`` is ``[markets, len(x)]``. A market's values are correlated along ``x``, so the
    interval must come from the spread between markets, and not from the fit's residuals. The slope
    is NaN unless every mean is positive.
    """
    centred = np.log(x) - np.log(x).mean()
    means = values.mean(axis=0)
    if len(centred) < 2 or not np.all(means > 0):
        return np.full(len(values), np.nan)
    weights = centred / (centred @ centred)
    return weights @ np.log(means) + (values / means - 1) @ weights


def p_value(differences: Floats) -> float | None:
    """The two-sided p of the t-test that paired differences have mean 0.

    It is ``None`` if all of them are 0, or there is only one.
    """
    from scipy.special import stdtr

    count, mean, squares = moments(differences)
    if count < 2 or mean == squares == 0:
        return None
    if not squares:
        return 0.0
    standard_error = np.sqrt(squares / (count - 1) / count)
    return float(2 * stdtr(count - 1, -abs(mean) / standard_error))
