"""Pooling a firm's stages into an estimate of its demand at today's prices.

Each stage is weighted by 1 / (its variance + its likely bias²). The bias does not shrink with more data, so a
stage at other prices keeps a bounded weight, while that of the stages near today's prices grows without bound.

Precision is kept as information: an estimate's variance is σ² / information.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...support.arrays import Floats

# The slope is taken to vary as this power of demand: 0 is right for linear demand, and 1 for exponential.
_SLOPE_POWER = 0.9
# How far a slope may have drifted, as a share of itself, per unit of distance.
_DRIFT = 0.4
# Further away than this, a stage's level says nothing about today's slopes.
_NEAR = 0.5
# Beyond this many stages the oldest are merged. At the default growth that takes over 10⁸ periods.
_MOST_STAGES = 128

_PERIODS, _PRICE, _MARGIN, _LEVEL, _SLOPE, _INFORMATION = range(6)


@dataclass(frozen=True)
class Fit:
    """Each learner's linear demand around the mean prices of a stage.

    Attributes:
        level: Demand at those prices, ``[markets, learners]``.
        slopes: ``[markets, learners, learners]``; entry ``[k, i, j]`` is the effect of j's price on i's demand.
        information: On each firm's own slope, ``[markets, learners]``.
    """

    level: Floats
    slopes: Floats
    information: Floats


class Pool:
    """The learners' records of their stages. Row i of every result uses no sales but firm i's.

    Args:
        compare_levels: Whether a change of demand between stages may be put down to the learners' prices.
    """

    def __init__(self, markets: int, learners: int, compare_levels: bool) -> None:
        self._compare_levels = compare_levels
        self._stages = np.zeros((0, 6, markets, learners))
        self._slopes, self._information = np.zeros((2, markets, learners, learners))

    def add(
        self,
        stage: Fit,
        periods: float,
        prices: Floats,
        margins: Floats,
        variance: Floats,
        beta: Floats,
    ) -> Fit:
        """Add a stage, and return the pooled fit around its ``prices``.

        ``variance`` is that of the shocks, and ``beta`` the slope last reported, which gives the bias its scale.
        """
        own = np.arange(prices.shape[1])
        own_slope = stage.slopes[:, own, own]
        self._record(
            np.full(prices.shape, periods),
            prices,
            margins,
            stage.level,
            own_slope,
            stage.information,
        )
        # The slope at which today's price would be best is a scale too, for a firm that has yet to see its own.
        scale = np.maximum(
            beta, ratio(np.abs(stage.level) - 2 * np.sqrt(variance / periods), margins)
        )
        slope, information, level_weights, factors = _weigh(self._stages, variance, scale)

        self._track_cross_effects(stage, variance, scale)
        self._slopes[:, own, own], self._information[:, own, own] = slope, information
        if not self._compare_levels:
            return Fit(stage.level, self._slopes.copy(), information)

        products, residuals = _level_equations(
            self._stages, level_weights, factors, self._slopes, self._information
        )
        covariance = invert(products)
        change = (covariance * residuals[:, :, None]).sum(axis=3)
        information = ratio(np.ones(prices.shape), covariance[:, own, own, own])
        return Fit(stage.level + change[:, :, -1], self._slopes + change[:, :, :-1], information)

    def _track_cross_effects(self, stage: Fit, variance: Floats, scale: Floats) -> None:
        """Cross effects matter less, so each is a running mean, which forgets as either firm's price moves."""
        before, now = self._stages[-2:][0], self._stages[-1]
        moved = ratio(now[_PRICE] - before[_PRICE], (now[_MARGIN] + before[_MARGIN]) / 2) ** 2
        rivals = max(scale.shape[1] - 1, 1)
        typical = (scale * now[_MARGIN])[:, :, None] * ratio(
            np.ones(scale.shape), rivals * now[_MARGIN]
        )[:, None]
        bias = _DRIFT**2 * (moved[:, :, None] + moved[:, None]) * (self._slopes**2 + typical**2)
        kept = variance[:, :, None] / (variance[:, :, None] + bias * self._information)
        self._information = kept * self._information + stage.information[:, None]
        self._slopes += ratio(stage.information[:, None], self._information) * (
            stage.slopes - self._slopes
        )

    def _record(self, *fields: Floats) -> None:
        if len(self._stages) == _MOST_STAGES:
            first, second = self._stages[:2]
            periods, information = (
                first[[_PERIODS, _INFORMATION]] + second[[_PERIODS, _INFORMATION]]
            )
            second += ratio(first[_INFORMATION], information) * (first - second)
            second[_PERIODS], second[_INFORMATION] = periods, information
        self._stages = np.concatenate([self._stages[1 - _MOST_STAGES :], np.stack(fields)[None]])


def ratio(top: Floats, bottom: Floats) -> Floats:
    """``top / bottom`` where ``bottom`` is positive, and 0 elsewhere."""
    return np.divide(top, bottom, out=np.zeros(bottom.shape), where=bottom > 0)


def invert(products: Floats) -> Floats:
    """Invert matrices of cross-products, whatever their variables' units. A variable that is all 0 gets zeros."""
    root = np.sqrt(products.diagonal(0, -2, -1))
    scale = root[..., None] * root[..., None, :]
    correlation = ratio(products, scale) + 1e-12 * np.eye(root.shape[-1])
    return ratio(np.asarray(np.linalg.inv(correlation), np.float64), scale)


def _weigh(
    stages: Floats, variance: Floats, scale: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Compare each of ``stages``, ``[stages, 6, markets, learners]``, with the last.

    The distance² between two stages is the sum of three relative changes, each squared: in the firm's margin,
    in its rivals' margins (their mean), and in its demand.

    Returns:
        The pooled own slope and the information on it, ``[markets, learners]``. Then, ``[stages, markets,
        learners]``, the weight of each stage's level, and the factor that carries its slopes over to today.
    """
    periods, price, margin, level, slope, information = stages.swapaxes(0, 1)
    moved = ratio(price[-1] - price, (margin + margin[-1]) / 2) ** 2
    gap = moved + (moved.sum(axis=2, keepdims=True) - moved) / max(variance.shape[1] - 1, 1)
    errors = np.sqrt(variance / periods)
    rise = (level[-1] - level) / ((np.abs(level[-1]) + np.abs(level)) / 2 + errors + errors[-1])
    distance, factors = gap + rise**2, np.exp(_SLOPE_POWER * rise)
    # Neighbouring stages share their bias, so it does not average out among them: older ones count it more.
    age = np.arange(len(stages))[::-1, None, None]
    with np.errstate(divide="ignore"):  # a stage without information gets no weight
        # Only the part of a slope that is beyond doubt may raise its bias: weights that fell with a slope's own
        # error would favour the flat ones.
        certain = factors * (np.abs(slope) - 3 * np.sqrt(variance / information))
        bias = age * _DRIFT**2 * distance * np.maximum(scale, certain) ** 2 / variance
        weights = 1 / (factors**2 / information + bias)
    level_weights = (distance <= _NEAR**2) / (1 / periods + bias * gap * margin[-1] ** 2)
    # NumPy's own sum would add a lone market's stages in another order, and round them otherwise than a batch's.
    pooled, total = reduce(np.add, weights), reduce(np.add, weights * factors * slope)
    return ratio(total, pooled), pooled, level_weights, factors


def _level_equations(
    stages: Floats, weights: Floats, factors: Floats, slopes: Floats, information: Floats
) -> tuple[Floats, Floats]:
    """The normal equations of the stages' levels on their prices, with the pooled ``slopes`` as a prior.

    The unknowns are the changes to each firm's slopes and, last, to its latest level.
    """
    # Stages become the last axis, so that x is [markets, learners, unknowns, stages].
    moves, rises = (
        np.moveaxis(stages[:, field] - stages[-1, field], 0, -1) for field in (_PRICE, _LEVEL)
    )
    midway = np.moveaxis((1 + 1 / factors) / 2, 0, -1)  # the slopes halfway there, against today's
    x, own = np.ones((*rises.shape[:2], rises.shape[1] + 1, len(stages))), np.arange(rises.shape[1])
    x[:, :, :-1] = midway[:, :, None] * moves[:, None]
    weighted = np.multiply(x, np.moveaxis(weights, 0, -1)[:, :, None], order="C")
    residuals = np.subtract(rises[:, :, None], slopes[:, :, None] @ x[:, :, :-1], order="C")
    products = weighted @ x.swapaxes(2, 3)
    products[:, :, own, own] += information
    return products, (weighted * residuals).sum(axis=3)
