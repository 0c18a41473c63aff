"""Kalman filters that fit a local demand curve, each with its own belief about change.

With m the margin, each fits

    log(mean sales) = a + b m + c rival + Σ_k (d_k + e_k x) feature_k,

where x = m / anchor − 1, and the anchor is the margin that the firm has lately charged. Then
b × anchor is the elasticity of sales in the margin, which is −1 at the best price. One filter also
has terms for a price above and below the one that customers remember.

Covariances are kept in units of the noise's variance, so that a better estimate of the noise
reweighs all earlier periods.
"""

import math
from typing import Any

import numpy as np

from cdl_env.toolkit import Bools, Floats, kernel

#: For each filter, the variance of a period's drift in the level of demand and in its elasticity.
_LEVEL_DRIFT = np.array([0.001, 0.015, 0.06, 0.002]) ** 2
_SLOPE_DRIFT = np.array([0.001, 0.012, 0.04, 0.002]) ** 2
_FILTERS = len(_LEVEL_DRIFT)
_STEADY, _DRIFTING, _REMEMBERING = 0, 1, 3

# The places of the terms. Each feature has two, from _FEATURES on.
_LEVEL, _SLOPE, _RIVAL, _ABOVE, _BELOW, _FEATURES = range(6)

_FIRST_NOISE = 0.05  # the variance of sales over their mean, until there is an estimate
_LEAST_NOISE = 1e-4
_PER_FILTER = 4
_SUMMARY = np.dtype(
    [
        ("count", "f8"),  # the periods since the first sale, which gives the filters their scale
        ("noise", "f8"),
        ("surprise", "f8"),
        ("anchor", "f8"),
        ("errors", "f8", (_FILTERS,)),
    ]
)


class Filters:
    """The filters of a batch of markets.

    Attributes:
        log_sales, elasticity: What the drifting filter expects at the anchor, as of ``write``.
    """

    size = _PER_FILTER * _FILTERS + 9

    def __init__(self, markets: int, features: int) -> None:
        terms = _FEATURES + 2 * features
        self._means = np.zeros((markets, _FILTERS, terms))
        self._covariances = np.zeros((markets, _FILTERS, terms, terms))
        self._summaries = np.zeros(markets, _SUMMARY)
        self._summaries["noise"] = _FIRST_NOISE
        self.log_sales = np.zeros(markets)
        self.elasticity = np.zeros(markets)

    def add(
        self,
        used: Bools,
        margin: Floats,
        anchor: Floats,
        remembered: Floats,
        rival: Floats,
        features: Floats,
        sales: Floats,
        sold_out: Bools,
    ) -> None:
        """Learn from a period in the ``used`` markets. Margins are shares of the largest."""
        state = self._means, self._covariances, self._summaries
        period = margin, anchor, remembered, rival, features, sales, sold_out
        _add(state, used, period)

    def write(
        self, anchor: Floats, rival: Floats, usual_rival: Floats, features: Floats, inputs: Floats
    ) -> None:
        """Fill ``inputs``, ``[markets, size]``, with what they expect of the coming period."""
        state = self._means, self._covariances, self._summaries
        expected = self.log_sales, self.elasticity
        _write(state, anchor, rival, usual_rival, features, expected, inputs)


@kernel
def _add(state: Any, used: Bools, period: Any) -> None:
    means, covariances, summaries = state
    margins, anchors, remembered, rival, features, sales, sold_out = period
    terms = np.zeros(means.shape[2])
    spread = np.zeros(means.shape[2])
    for market in range(len(used)):
        summary = summaries[market]
        margin, anchor = margins[market], anchors[market]
        if not used[market] or (summary["count"] == 0 and sales[market] <= 0):
            continue
        summary["count"] += 1
        if summary["count"] == 1:
            _begin(means[market], covariances[market], margin, sales[market])
            summary["anchor"] = margin
            continue

        terms[_LEVEL] = 1.0
        terms[_SLOPE] = margin
        terms[_RIVAL] = rival[market]
        for feature in range(features.shape[1]):
            value = features[market, feature]
            terms[_FEATURES + 2 * feature] = value
            terms[_FEATURES + 2 * feature + 1] = value * (margin / anchor - 1)
        gap = (margin - remembered[market]) / anchor
        terms[_ABOVE] = max(gap, 0.0)
        terms[_BELOW] = min(gap, 0.0)

        # The curve is only local, so it is trusted less after the anchor has moved.
        moved = math.log(anchor / summary["anchor"]) ** 2
        summary["anchor"] = anchor
        noise = summary["noise"]
        for place in range(_FILTERS):
            mean, covariance = means[market, place], covariances[market, place]
            level_drift = (_LEVEL_DRIFT[place] + 0.1 * moved) / noise
            slope_drift = (_SLOPE_DRIFT[place] + 2.0 * moved) / noise
            _widen(covariance, anchor, level_drift, slope_drift)
            error = _learn(mean, covariance, terms, sales[market], sold_out[market], spread)
            weight = max(0.02, 2 / (summary["count"] + 2))
            summary["errors"][place] += weight * (min(error**2, 100.0) - summary["errors"][place])
            if place == _DRIFTING:
                summary["surprise"] = error / math.sqrt(noise)
                weight = max(0.01, 2 / (summary["count"] + 4))
                summary["noise"] += weight * (min(error**2, 100.0) - noise)
                summary["noise"] = max(summary["noise"], _LEAST_NOISE)


@kernel
def _begin(means: Floats, covariances: Floats, margin: float, sales: float) -> None:
    """Start each filter at the first sale, in the belief that its price may be the best one."""
    for place in range(_FILTERS):
        means[place, _LEVEL] = math.log(sales) + 1
        means[place, _SLOPE] = -1 / margin
        covariance = covariances[place]
        _widen(covariance, margin, 1.0, 1.5 / _FIRST_NOISE)
        covariance[_RIVAL, _RIVAL] = 0.5 / _FIRST_NOISE
        if place == _REMEMBERING:
            covariance[_ABOVE, _ABOVE] = 0.25 / _FIRST_NOISE
            covariance[_BELOW, _BELOW] = 0.03 / _FIRST_NOISE
        for term in range(_FEATURES, len(covariance)):
            covariance[term, term] = 0.06 / _FIRST_NOISE


@kernel
def _widen(covariance: Floats, anchor: float, level: float, elasticity: float) -> None:
    """Add variance to the level and to the elasticity, both as they are at the anchor."""
    covariance[_LEVEL, _LEVEL] += level + elasticity
    covariance[_LEVEL, _SLOPE] -= elasticity / anchor
    covariance[_SLOPE, _LEVEL] -= elasticity / anchor
    covariance[_SLOPE, _SLOPE] += elasticity / anchor**2


@kernel
def _learn(
    mean: Floats,
    covariance: Floats,
    terms: Floats,
    sales: float,
    sold_out: bool,
    spread: Floats,
) -> float:
    """One Kalman step. Returns the standardised error.

    The error is a Box-Cox transform of sales over their forecast. While the filter is unsure it is
    the logarithm, which follows a steep curve. Once it is sure it is the ratio less 1, which is
    unbiased even if most periods have no sale.
    """
    count = len(terms)
    forecast = 0.0
    doubt = 0.0
    for row in range(count):
        forecast += mean[row] * terms[row]
        spread[row] = 0.0
        for column in range(count):
            spread[row] += covariance[row, column] * terms[column]
        doubt += spread[row] * terms[row]
    power = 1 / (1 + max(doubt, 0.0))
    log_ratio = min(math.log(sales) - forecast, 8.0) if sales > 0 else -math.inf
    if sold_out:  # demand was at least this high
        log_ratio = max(log_ratio, 0.0)
    error = max((math.exp(power * log_ratio) - 1) / power, -3.0)
    if log_ratio > 0 and error * (1 - power) > log_ratio:  # never forecast more than was sold
        error = log_ratio / (1 - power)
    for row in range(count):
        mean[row] += spread[row] * power * error
        for column in range(count):
            covariance[row, column] -= spread[row] * spread[column] * power
    return error * math.sqrt(power)


@kernel
def _write(
    state: Any,
    anchors: Floats,
    rival: Floats,
    usual_rival: Floats,
    features: Floats,
    expected: Any,
    inputs: Floats,
) -> None:
    means, covariances, summaries = state
    log_sales, elasticities = expected
    for market in range(len(anchors)):
        summary = summaries[market]
        anchor = anchors[market]
        inputs[market] = 0.0
        if summary["count"] == 0:
            continue
        for place in range(_FILTERS):
            mean = means[market, place]
            level_effect, slope_effect = _feature_effects(mean, features[market])
            elasticity = mean[_SLOPE] * anchor + slope_effect
            variance = covariances[market, place, _SLOPE, _SLOPE] * anchor**2 * summary["noise"]
            variance = max(variance, 1e-8)
            errors = summary["errors"][place] + 1e-9
            own = inputs[market, _PER_FILTER * place : _PER_FILTER * (place + 1)]
            own[0] = -3 * math.log(max(-elasticity, 0.1))  # how far off the best margin is
            own[1] = 0.5 * math.log(variance) + 1.8
            own[2] = 0.5 * (1 + elasticity) / math.sqrt(variance)
            own[3] = 6 * math.log(errors / (summary["errors"][_DRIFTING] + 1e-9))
            if place == _DRIFTING:
                own[3] = 0.6 * summary["surprise"]
                level = mean[_LEVEL] + mean[_SLOPE] * anchor + mean[_RIVAL] * rival[market]
                log_sales[market] = level + level_effect
                elasticities[market] = elasticity

        steady, remembering = means[market, _STEADY], means[market, _REMEMBERING]
        level_effect, slope_effect = _feature_effects(steady, features[market])
        rest = inputs[market, _PER_FILTER * _FILTERS :]
        rest[0] = 1.0
        rest[1] = 0.5 * math.log(summary["noise"]) + 1.3
        rest[2] = 3 * level_effect
        rest[3] = 4 * slope_effect
        rest[4] = 3 * level_effect * _slope_per_level(steady)
        rest[5] = 4 * means[market, _DRIFTING, _RIVAL] * (rival[market] - usual_rival[market])
        rest[6] = means[market, _DRIFTING, _RIVAL]
        rest[7] = 2 * remembering[_ABOVE]
        rest[8] = 4 * remembering[_BELOW]


@kernel
def _feature_effects(mean: Floats, features: Floats) -> tuple[float, float]:
    """What these features add to log sales, and to the elasticity."""
    level = 0.0
    slope = 0.0
    for feature in range(len(features)):
        level += mean[_FEATURES + 2 * feature] * features[feature]
        slope += mean[_FEATURES + 2 * feature + 1] * features[feature]
    return level, slope


@kernel
def _slope_per_level(mean: Floats) -> float:
    """How much the features move the elasticity, for each unit by which they move log sales.

    It is near 0 for features that only bring more customers, and near 1 for most others.
    """
    product = 0.0
    squares = 0.01
    for term in range(_FEATURES, len(mean), 2):
        product += mean[term] * mean[term + 1]
        squares += mean[term] ** 2
    return product / squares
