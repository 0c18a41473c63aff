"""Features under the robust mechanism: a step before its estimator, and an offset to its prices.

With x the features that a firm is shown, less their typical values, its margin is taken to move by
the factor exp(w·x), and its sales by exp(v·x). Both are fitted within stages and divided out, so
the estimator sees a market whose features never move.

A feature then moves the logarithm of profit by w + v. That says nothing yet about the best price: a
feature that only brings more customers leaves it alone. So the logarithm of the best margin is
taken to move by θ (w + v), and each feature's θ is learnt from how it changes what the secret
experiments earn. It is 0 for the size of a market, and 1/2 for the intercept of linear demand.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...support.arrays import Floats
from ..base import Platform
from ..stranded import Rescue
from .estimation import TrackedReports, TrackingEstimator
from .tuning import Tuning

# The prior standard deviation of w and v, per quarter of the range over which a feature was seen.
_EFFECT = 0.15
# A period's weight in the fit of w and v goes with its date to this power, as w changes over time.
_RECENCY = 2.0
# The prior chance that θ is 0, and its prior mean and standard deviation otherwise.
_NO_RESPONSE = 0.5
_RESPONSE = 0.6
_RESPONSE_ERROR = 0.3
# The curvature of relative profit in the logarithm of the margin: 1 to 2 for the usual families.
_CURVATURE = 1.5
# The noise in relative profit that is assumed at first, and how many periods that guess is worth.
_FIRST_NOISE = 0.3
_FIRST_PERIODS = 4.0
# Features are taken to move the logarithm of sales, or of a margin, by at most this much.
_MOST_EFFECT = 3.0
# They move the logarithm of the margin that the platform asks for by at most this much.
_MOST_OFFSET = 1.2


@dataclass(frozen=True)
class Response:
    """How each firm's best margin moves with features. Arrays are ``[markets, firms, features]``.

    Attributes:
        typical: The features' values at which the rest of the reports hold.
        slopes: The change in the logarithm of the best margin, per unit of each feature.
        lowest, highest: The range in which each was seen. The slopes are not extended beyond it.
    """

    typical: Floats
    slopes: Floats
    lowest: Floats
    highest: Floats

    def factor(self, features: list[Floats]) -> Floats:
        """The best margin at these features over that at the typical ones, ``[markets, firms]``."""
        values = np.minimum(np.maximum(np.stack(features, axis=2), self.lowest), self.highest)
        total = (self.slopes * (values - self.typical)).sum(axis=2)
        return np.exp(np.minimum(np.maximum(total, -_MOST_OFFSET), _MOST_OFFSET))


@dataclass(frozen=True)
class FeatureReports(TrackedReports):
    """Reports on demand at typical features, and on the ``response`` to other values."""

    response: Response


class FeatureEstimator(TrackingEstimator):
    """Step 2 with features. Where the platform is shown none, it is its base class.

    It reads each period's features and experiments from the platform, so observe a period before
    the platform advances.
    """

    def __init__(
        self, platform: Platform, first_prices: Floats, span: Floats, tuning: Tuning, rescue: Rescue
    ) -> None:
        super().__init__(platform, first_prices, span, tuning, rescue)
        self._platform = platform
        self._features: list[list[Floats]] = []
        self._asked: list[Floats] = []
        self._base_prices: list[Floats] = []
        self._fits: tuple[_Effects, _Responses] | None = None

    def observe(
        self, prices: Floats, sales: Floats, periods: int = 1, squares: Floats | None = None
    ) -> None:
        platform = self._platform
        if platform.features and len(self._features) != len(self._prices):
            raise ValueError("features must be shown from the first period of a stage")
        super().observe(prices, sales, periods, squares)
        if platform.features:
            self._features.append(list(platform.features.values()))
            self._asked.append(platform.signal.prices)
            self._base_prices.append(platform.signal.base_prices)

    def estimate(self) -> TrackedReports:
        if not self._features:
            return super().estimate()
        prices, sales = self._close_stage()
        # From here on periods are the last axis, and features the one before it.
        features = np.array(self._features).transpose(2, 3, 1, 0).copy()
        asked = _by_firm(np.array(self._asked))
        base_prices = _by_firm(np.array(self._base_prices))
        self._features, self._asked, self._base_prices = [], [], []
        if self._fits is None:
            self._fits = _Effects(features[..., 0]), _Responses(features.shape[:3])
        effects, responses = self._fits

        cost = self._cost[:, :, None]
        margins = _by_firm(prices) - cost
        sold = _by_firm(np.where(self._learners, sales, 0.0))
        features = effects.update(features, np.stack([margins, sold], axis=2))
        factors = effects.factors(features)
        margins /= factors[:, :, 0]
        sold /= factors[:, :, 1]

        on_profit = effects.slopes.sum(axis=2)
        responses.update(
            predicted=on_profit[..., None] * features,
            offsets=self._offsets(base_prices),
            experiments=_made((asked - base_prices) / factors[:, :, 0], margins),
            gains=self._gains(margins * sold),
        )
        reports = self._fit(_by_period(margins + cost), _by_period(sold))
        reports = replace(reports, still=(prices == prices[0]).all(axis=0))
        slopes = responses.estimate() * on_profit
        response = Response(effects.typical, slopes, effects.lowest, effects.highest)
        return FeatureReports(**vars(reports), response=response)

    def _offsets(self, base_prices: Floats) -> Floats:
        """How far the features moved the logarithm of the margin that was asked for."""
        usual = self._platform.base_prices[:, :, None]
        change = _ratio(base_prices - usual, np.abs(usual - self._cost[:, :, None]))
        return np.log(np.clip(1 + change, np.exp(-_MOST_OFFSET), np.exp(_MOST_OFFSET)))

    def _gains(self, profits: Floats) -> Floats:
        """Each owner's profit over its mean in the stage, as a share of each product's profit."""
        gains = _centred(profits)
        if self._diversion is not None:
            gains += self._diversion.siblings.astype(float) @ gains
        return _ratio(gains, _size(profits))


class _Effects:
    """The fit of w and v, by one step of Gauss and Newton's method in each stage.

    Args:
        first: The first period's features, ``[markets, firms, features]``.

    Attributes:
        typical: The features' means so far, of that shape.
        lowest, highest: Their extremes so far, likewise.
        slopes: w and v, ``[markets, firms, 2, features]``.
    """

    def __init__(self, first: Floats) -> None:
        markets, firms, count = first.shape
        self.typical = first.copy()
        self.slopes = np.zeros((markets, firms, 2, count))
        self.lowest = first.copy()
        self.highest = first.copy()
        self._periods = 0
        self._products = np.zeros((markets, firms, count, count))
        self._moments = np.zeros(self.slopes.shape)

    def update(self, features: Floats, values: Floats) -> Floats:
        """Add a stage, and return its features less their typical values.

        Args:
            features: ``[markets, firms, features, periods]``.
            values: Margins and sales, ``[markets, firms, 2, periods]``.
        """
        periods = features.shape[-1]
        kept = (self._periods / (self._periods + periods)) ** _RECENCY
        self._periods += periods
        change = (features - self.typical[..., None]).sum(axis=-1) / self._periods
        self.typical = self.typical + change
        self.lowest = np.minimum(self.lowest, features.min(axis=-1))
        self.highest = np.maximum(self.highest, features.max(axis=-1))
        features = features - self.typical[..., None]

        within = _centred(features)
        transposed = within.swapaxes(2, 3)
        products = within @ transposed
        errors = _relative(values / self.factors(within))
        self._products = kept * self._products + products
        self._moments = kept * self._moments + self.slopes @ products + errors @ transposed
        # What is not yet explained counts as noise, so that a few rare sales are not fitted.
        equations = self._products[:, :, None] + self._prior(noise=(errors**2).mean(axis=-1))
        self.slopes = np.linalg.solve(equations, self._moments[..., None])[..., 0]
        return features

    def factors(self, features: Floats) -> Floats:
        """exp(w·x) and exp(v·x), ``[markets, firms, 2, periods]``."""
        return np.exp(np.clip(self.slopes @ features, -_MOST_EFFECT, _MOST_EFFECT))

    def _prior(self, noise: Floats) -> Floats:
        """What the prior adds to the normal equations, given each variable's noise variance."""
        scale = (self.highest - self.lowest) / 4
        scale = np.where(scale > 0, scale, 1.0)  # a feature that never moved gets no effect
        # The floor keeps features that move together from making the equations singular.
        noise = np.maximum(noise, 1e-9 * self._periods)
        diagonal = noise[..., None] * (scale[:, :, None] / _EFFECT) ** 2
        return diagonal[..., None] * np.eye(scale.shape[-1])


class _Responses:
    """The fit of θ, ``[markets, firms, features]``.

    An experiment e, as a share of the margin, gains κe times the distance to the best logarithm of
    the margin. With the platform's offset ℓ, that makes a regression without bias:

        gain / κ + eℓ = e Σ θ_k (w_k + v_k) x_k + noise.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._information = np.zeros((*shape, shape[-1]))
        self._scores = np.zeros(shape)
        self._variance = np.full(shape[:2], _FIRST_NOISE**2)
        self._periods = _FIRST_PERIODS

    def update(
        self, predicted: Floats, offsets: Floats, experiments: Floats, gains: Floats
    ) -> None:
        """Add a stage.

        Args:
            predicted: (w_k + v_k) x_k, ``[markets, firms, features, periods]``.
            offsets: ℓ, ``[markets, firms, periods]``.
            experiments: e, likewise.
            gains: The relative gains in profit, likewise.
        """
        periods = gains.shape[-1]
        kept = (self._periods / (self._periods + periods)) ** (_RECENCY + 1)
        self._periods += periods
        variance = (gains**2).sum(axis=-1) / max(periods - 1, 1)
        self._variance = kept * self._variance + (1 - kept) * variance
        # A stage that is noisier than usual gets less weight.
        weight = _CURVATURE**2 / np.maximum(self._variance, variance / 2)

        regressors = predicted * experiments[:, :, None]
        weighted = regressors * weight[..., None, None]
        outcomes = gains / _CURVATURE + experiments * offsets
        self._information += weighted @ regressors.swapaxes(2, 3)
        self._scores += (weighted @ outcomes[..., None])[..., 0]

    def estimate(self) -> Floats:
        """The posterior mean of θ, under a prior that is either exactly 0 or normal."""
        prior = _RESPONSE_ERROR**-2
        covariance = np.linalg.inv(self._information + prior * np.eye(self._scores.shape[-1]))
        mean = (covariance @ (self._scores + prior * _RESPONSE)[..., None])[..., 0]
        variance = covariance.diagonal(0, -2, -1)
        # The Bayes factor for 0 is the normal posterior's density there over the normal prior's.
        exponent = (prior * _RESPONSE**2 - mean**2 / variance) / 2
        for_zero = np.exp(np.maximum(exponent, -100)) / np.sqrt(prior * variance)
        return mean * (1 - _NO_RESPONSE) / (1 - _NO_RESPONSE + _NO_RESPONSE * for_zero)


def _made(asked: Floats, margins: Floats) -> Floats:
    """The part of the margins' movement that follows the experiments ``asked`` for, as a share.

    The rest of a posted price may be an answer to the features, and says nothing about θ.
    """
    asked = _centred(asked)
    followed = _ratio(
        (asked * margins).sum(axis=-1, keepdims=True), (asked**2).sum(axis=-1, keepdims=True)
    )
    return _ratio(followed * asked, _size(margins))


def _by_firm(values: Floats) -> Floats:
    return np.ascontiguousarray(values.transpose(1, 2, 0))


def _by_period(values: Floats) -> Floats:
    return np.ascontiguousarray(values.transpose(2, 0, 1))


def _centred(values: Floats) -> Floats:
    return values - values.mean(axis=-1, keepdims=True)


def _size(values: Floats) -> Floats:
    return np.abs(values).mean(axis=-1, keepdims=True)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """``top / bottom``, or 0 where ``bottom`` is 0."""
    return top / np.where(bottom > 0, bottom, np.inf)


def _relative(values: Floats) -> Floats:
    """Each value over the stage's mean, less 1. It fades to 0 where values of both signs cancel."""
    mean = values.mean(axis=-1, keepdims=True)
    return (values - mean) * _ratio(mean, _size(values) ** 2)
