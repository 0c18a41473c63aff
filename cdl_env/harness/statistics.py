"""Means over markets with 95% intervals, from moments that shards can pool."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats


@dataclass(frozen=True)
class Estimate:
    """A mean over markets and its 95% interval. ``None`` marks a value that is undefined."""

    mean: float | None
    ci95: tuple[float | None, float | None]

    @classmethod
    def from_bounds(cls, bounds: Floats) -> "Estimate":
        """From ``[mean, low, high]``, as ``interval`` gives them."""
        mean, low, high = (float(value) if math.isfinite(value) else None for value in bounds)
        return cls(mean, (low, high))

    @classmethod
    def of(cls, values: Floats) -> "Estimate":
        """From one value per market, leaving out NaN."""
        return cls.from_bounds(interval(moments(values)))

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Estimate":
        """The reverse of ``to_dict``."""
        return cls(data["mean"], (data["ci95"][0], data["ci95"][1]))

    def to_dict(self) -> dict[str, Any]:
        """``{"mean": x, "ci95": [low, high]}``."""
        return {"mean": self.mean, "ci95": list(self.ci95)}


def moments(values: Floats) -> Floats:
    """The count, mean and centred sum of squares over the first axis, leaving out NaN: ``[3, ...]``."""
    known = ~np.isnan(values)
    count = known.sum(axis=0)
    mean = np.where(known, values, 0.0).sum(axis=0) / np.maximum(count, 1)
    return np.stack([count, mean, (np.where(known, values - mean, 0.0) ** 2).sum(axis=0)])


def pool(shards: Floats) -> Floats:
    """The moments of all markets from those of each shard, ``[shards, 3, ...]``."""
    counts, means, squares = np.moveaxis(shards, 1, 0)
    count = counts.sum(axis=0)
    mean = (counts / np.maximum(count, 1) * means).sum(axis=0)
    return np.stack([count, mean, (squares + counts * (means - mean) ** 2).sum(axis=0)])


def interval(pooled: Floats) -> Floats:
    """The mean and the ends of its Student t interval, ``[3, ...]``, NaN where there are too few markets."""
    from scipy.special import stdtrit

    count, mean, squares = pooled
    freedom = np.where(count > 1, count - 1, np.nan)
    distinct, where = np.unique(freedom, return_inverse=True)
    half = stdtrit(distinct, 0.975)[where].reshape(count.shape) * np.sqrt(
        squares / (freedom * count)
    )
    mean = np.where(count > 0, mean, np.nan)
    return np.stack([mean, mean - half, mean + half])


def ratio_moments(numerator: Floats, denominator: Floats) -> Floats:
    """What ``ratio_interval`` needs, over the first axis: ``[3, 3, ...]``. It pools like any moments."""
    return moments(
        np.stack(np.broadcast_arrays(numerator, denominator, numerator + denominator), axis=1)
    )


def ratio_interval(pooled: Floats) -> Floats:
    """The ratio of two means with its delta-method interval, ``[3, ...]``; NaN unless the second is positive."""
    counts, (top, bottom, _), (top_squares, bottom_squares, sum_squares) = pooled
    bottom = np.where(bottom > 0, bottom, np.nan)
    quotient = top / bottom
    cross = (sum_squares - top_squares - bottom_squares) / 2
    squares = (
        np.maximum(top_squares - 2 * quotient * cross + quotient**2 * bottom_squares, 0.0)
        / bottom**2
    )
    return interval(np.stack([counts[0], quotient, squares]))


def ratio_values(numerator: Floats, denominator: Floats) -> Floats:
    """Each market's part in the ratio of two means over the first axis; NaN unless the second is positive.

    Their mean is the ratio and their spread gives its delta-method interval, so they pair like any market's values.
    """
    bottom = denominator.mean(axis=0)
    bottom = np.where(bottom > 0, bottom, np.nan)
    quotient = numerator.mean(axis=0) / bottom
    return quotient + (numerator - quotient * denominator) / bottom


def slope_values(x: ArrayLike, values: Floats) -> Floats:
    """Likewise for the least-squares slope of log(mean of ``values``) on log ``x``, from ``[markets, len(x)]``.

    A market's values are correlated along ``x``, so the interval must come from the spread between markets, and not
    from the fit's residuals. The slope is NaN unless every mean is positive.
    """
    centred, means = np.log(x) - np.log(x).mean(), values.mean(axis=0)
    if len(centred) < 2 or not np.all(means > 0):
        return np.full(len(values), np.nan)
    weights = centred / (centred @ centred)
    return weights @ np.log(means) + (values / means - 1) @ weights


def p_value(differences: Floats) -> float | None:
    """The two-sided p of the t-test that paired differences have mean 0; None if all are 0, or there is only one."""
    from scipy.special import stdtr

    count, mean, squares = moments(differences)
    if count < 2 or mean == squares == 0:
        return None
    return (
        float(2 * stdtr(count - 1, -abs(mean) / np.sqrt(squares / (count - 1) / count)))
        if squares
        else 0.0
    )
