"""Pooling a firm's stages into an estimate of its demand at today's prices.

Each stage is weighted by 1 / (its variance + its likely bias²). The bias does not shrink with more
data. So a stage at other prices keeps a bounded weight, while that of the stages near today's
prices grows without bound.

Precision is kept as information: an estimate's variance is σ² / information.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...support.arrays import Floats

# The slope is taken to vary as this power of demand, which is 0 if linear and 1 if exponential.
_SLOPE_POWER = 0.9
# How far a slope may have drifted, as a share of itself, per unit of distance.
_DRIFT = 0.4
# Further away than this, a stage's level says nothing about today's slopes.
_NEAR = 0.5
# Beyond this many stages the oldest are merged. At the default growth that takes over 10⁸ periods.
_MOST_STAGES = 128

# What is recorded of a stage. The stages are kept as ``[stages, these six, markets, learners]``.
_PERIODS, _PRICE, _MARGIN, _LEVEL, _SLOPE, _INFORMATION = range(6)


@dataclass(frozen=True)
class Fit:
    """Each learner's linear demand around the mean prices of a stage.

    Attributes:
        level: Demand at those prices, ``[markets, learners]``.
        slopes: ``[markets, learners, learners]``. Entry ``[k, i, j]`` is the effect of j's price on
            i's demand.
        information: On each firm's own slope, ``[markets, learners]``.
    """

    level: Floats
    slopes: Floats
    information: Floats


@dataclass(frozen=True)
class _Weights:
    """What each stage counts for today. The arrays are ``[stages, markets, learners]``.

    Attributes:
        of_slope: The weight of its own slope, as information.
        of_level: The weight of its level.
        factors: What carries its slopes over to today's demand.
    """

    of_slope: Floats
    of_level: Floats
    factors: Floats


class Pool:
    """The learners' records of their stages. Row i of every result uses no sales but firm i's.

    Args:
        compare_levels: Whether a change of demand between stages may be put down to the learners'
            prices.
    """

    def __init__(self, markets: int, learners: int, compare_levels: bool) -> None:
        self._compare_levels = compare_levels
        self._stages = np.zeros((0, 6, markets, learners))
        self._slopes = np.zeros((markets, learners, learners))
        self._information = np.zeros((markets, learners, learners))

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

        Args:
            variance: That of the shocks.
            beta: The slope that was last reported, which gives the bias its scale.
        """
        own = np.arange(prices.shape[1])
        record = np.empty(self._stages.shape[1:])
        record[_PERIODS] = periods
        record[_PRICE] = prices
        record[_MARGIN] = margins
        record[_LEVEL] = stage.level
        record[_SLOPE] = stage.slopes[:, own, own]
        record[_INFORMATION] = stage.information
        self._keep(record)

        # The slope at which today's price is best is a scale too, for a firm yet to see its own.
        sure_level = np.abs(stage.level) - 2 * np.sqrt(variance / periods)
        scale = np.maximum(beta, ratio(sure_level, margins))
        weights = _weigh(self._stages, variance, scale)
        # NumPy's own sum would add a lone market's stages in another order than a batch's.
        information = reduce(np.add, weights.of_slope)
        total = reduce(np.add, weights.of_slope * weights.factors * self._stages[:, _SLOPE])

        self._track_cross_effects(stage, variance, scale)
        self._slopes[:, own, own] = ratio(total, information)
        self._information[:, own, own] = information
        if self._compare_levels:
            return self._refined_by_levels(stage.level, weights)
        return Fit(stage.level, self._slopes.copy(), information)

    def _keep(self, record: Floats) -> None:
        """Append a stage's record. If there is no room, merge the oldest into the next."""
        if len(self._stages) == _MOST_STAGES:
            oldest, merged = self._stages[:2]
            periods = oldest[_PERIODS] + merged[_PERIODS]
            information = oldest[_INFORMATION] + merged[_INFORMATION]
            merged += ratio(oldest[_INFORMATION], information) * (oldest - merged)
            merged[_PERIODS] = periods
            merged[_INFORMATION] = information
            self._stages = self._stages[1:]
        self._stages = np.concatenate([self._stages, record[None]])

    def _track_cross_effects(self, stage: Fit, variance: Floats, scale: Floats) -> None:
        """Cross effects matter less. Each is a running mean that forgets as either price moves."""
        now = self._stages[-1]
        before = self._stages[-2] if len(self._stages) > 1 else now
        moved = ratio(now[_PRICE] - before[_PRICE], (now[_MARGIN] + before[_MARGIN]) / 2) ** 2
        rivals = max(scale.shape[1] - 1, 1)
        per_rival = ratio(np.ones(scale.shape), rivals * now[_MARGIN])
        typical = (scale * now[_MARGIN])[:, :, None] * per_rival[:, None]
        bias = _DRIFT**2 * (moved[:, :, None] + moved[:, None]) * (self._slopes**2 + typical**2)
        kept = variance[:, :, None] / (variance[:, :, None] + bias * self._information)
        self._information = kept * self._information + stage.information[:, None]
        share = ratio(stage.information[:, None], self._information)
        self._slopes += share * (stage.slopes - self._slopes)

    def _refined_by_levels(self, level: Floats, weights: _Weights) -> Fit:
        """Regress the stages' levels on their prices, with the pooled slopes as a prior.

        The unknowns are the changes to each firm's slopes and, last, to its latest ``level``.
        """
        stages = self._stages
        markets, learners = level.shape
        own = np.arange(learners)
        moves = _stages_last(stages[:, _PRICE] - stages[-1, _PRICE])
        rises = _stages_last(stages[:, _LEVEL] - stages[-1, _LEVEL])
        midway = _stages_last((1 + 1 / weights.factors) / 2)  # slopes halfway there, over today's
        x = np.ones((markets, learners, learners + 1, len(stages)))
        x[:, :, :-1] = midway[:, :, None] * moves[:, None]
        weighted = np.multiply(x, _stages_last(weights.of_level)[:, :, None], order="C")
        explained = self._slopes[:, :, None] @ x[:, :, :-1]
        residuals = np.subtract(rises[:, :, None], explained, order="C")
        products = weighted @ x.swapaxes(2, 3)
        products[:, :, own, own] += self._information

        covariance = invert(products)
        moments = (weighted * residuals).sum(axis=3)
        change = (covariance * moments[:, :, None]).sum(axis=3)
        return Fit(
            level=level + change[:, :, -1],
            slopes=self._slopes + change[:, :, :-1],
            information=ratio(np.ones(level.shape), covariance[:, own, own, own]),
        )


def ratio(top: Floats, bottom: Floats) -> Floats:
    """``top / bottom`` where ``bottom`` is positive, and 0 elsewhere."""
    return np.divide(top, bottom, out=np.zeros(bottom.shape), where=bottom > 0)


def invert(products: Floats) -> Floats:
    """Invert matrices of cross-products in any units. A variable that is all 0 gets zeros."""
    root = np.sqrt(products.diagonal(0, -2, -1))
    scale = root[..., None] * root[..., None, :]
    correlation = ratio(products, scale) + 1e-12 * np.eye(root.shape[-1])
    return ratio(np.asarray(np.linalg.inv(correlation), np.float64), scale)


def _stages_last(values: Floats) -> Floats:
    return np.moveaxis(values, 0, -1)


def _weigh(stages: Floats, variance: Floats, scale: Floats) -> _Weights:
    """Compare each stage with the last.

    The distance² between two stages is the sum of three relative changes, each squared: in the
    firm's margin, in its rivals' margins (their mean), and in its demand.
    """
    periods, price, margin, level, slope, information = stages.swapaxes(0, 1)
    rivals = max(variance.shape[1] - 1, 1)
    moved = ratio(price[-1] - price, (margin + margin[-1]) / 2) ** 2
    gap = moved + (moved.sum(axis=2, keepdims=True) - moved) / rivals
    errors = np.sqrt(variance / periods)
    rise = (level[-1] - level) / ((np.abs(level[-1]) + np.abs(level)) / 2 + errors + errors[-1])
    distance = gap + rise**2
    factors = np.exp(_SLOPE_POWER * rise)
    # Neighbouring stages share their bias, so it does not average out: older ones count it more.
    age = np.arange(len(stages))[::-1, None, None]
    with np.errstate(divide="ignore"):  # a stage without information gets no weight
        # Only the part of a slope that is beyond doubt may raise its bias. Weights that fell with
        # a slope's own error would favour the flat ones.
        certain = factors * (np.abs(slope) - 3 * np.sqrt(variance / information))
        bias = age * _DRIFT**2 * distance * np.maximum(scale, certain) ** 2 / variance
        of_slope = 1 / (factors**2 / information + bias)
    of_level = (distance <= _NEAR**2) / (1 / periods + bias * gap * margin[-1] ** 2)
    return _Weights(of_slope, of_level, factors)
