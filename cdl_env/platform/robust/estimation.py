"""The firms' side of the robust mechanism: each stage's periods in, reports out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Bools, Floats, Ints, kernel
from ..adaptive.estimation import PooledReports
from ..estimation import Estimator
from ..steps import LEAST_MARGIN
from .dynamics import forecast, learn_dynamics, long_run_slope, new_dynamics
from .model import MODEL, MOST_GROUPS, VARIABLES, learn
from .tuning import Tuning


@dataclass(frozen=True)
class TrackedReports(PooledReports):
    """Reports that also say where they hold, and for how long.

    The effect of a firm that is no learner is in ``alpha``, at its mean price in the stage.

    Attributes:
        prices: Every firm's mean posted price in the stage, ``[markets, firms]``.
        forgetting: The share of its information that each firm has lately lost per period, ``[markets, firms]``.
        hold: The chance with which each firm's experiment should repeat in the next period, ``[markets, firms]``.
            Only ``DynamicEstimator`` gives it.
    """

    prices: Floats | None = None
    forgetting: Floats | None = None
    hold: Floats | None = None


class TrackingEstimator(Estimator):
    """Step 2. Each learner fits all posted prices, whether their firms are enrolled or not.

    Args:
        first_prices, cost, span: ``[markets, firms]``; the last is the scale of each firm's prices.
        learners: ``[firms]``.
    """

    def __init__(self, first_prices: Floats, cost: Floats, span: Floats, learners: Bools, tuning: Tuning) -> None:
        self._span, self._learners, self._tuning = span, learners, tuning
        self._columns = columns = np.flatnonzero(learners)
        self._models = np.zeros((len(cost), len(columns)), MODEL)
        self._models["cost"], self._models["span"] = cost[:, columns], span[:, columns]
        self._models["first_margin"] = np.maximum(np.abs(first_prices - cost), LEAST_MARGIN * span)[:, columns]
        thin = np.minimum(tuning.near_price * first_prices[:, columns] / self._models["first_margin"], 1.0)
        self._models["near"], self._models["drift_share"] = np.maximum(tuning.near, thin), 1.0
        self._stage: list[Floats] = []

    def observe(self, prices: Floats, sales: Floats, periods: int = 1, squares: Floats | None = None) -> None:
        if periods != 1:
            raise ValueError("the robust mechanism changes prices in every period: observe one period at a time")
        self._stage += prices.copy(), sales.copy()

    def estimate(self) -> TrackedReports:
        stage = np.array(self._stage, np.float64)
        if stage.shape[1:] != self._span.shape:
            shape = list(self._span.shape)
            raise ValueError(f"before each estimate, observe at least one period's prices and sales, of shape {shape}")
        self._stage = []
        gamma, fields = _close_stage(stage, self._models, self._columns, self._learners, self._span, self._tuning)
        alpha, beta, *extras = fields
        return TrackedReports(alpha, beta, gamma, *extras)


class DynamicEstimator(TrackingEstimator):
    """Also fits the model of ``dynamics``, whose answer it reports where customers remember or demand has a trend.

    Args:
        memory, trend: Whether to use each of those two findings.
    """

    def __init__(
        self,
        first_prices: Floats,
        cost: Floats,
        span: Floats,
        learners: Bools,
        tuning: Tuning,
        memory: bool,
        trend: bool,
    ) -> None:
        super().__init__(first_prices, cost, span, learners, tuning)
        self._uses = memory, trend
        self._dynamics = new_dynamics(self._rivals_price(first_prices), first_prices)[:, self._columns].copy()

    def estimate(self) -> TrackedReports:
        prices, sales = np.array(self._stage[::2], np.float64), np.array(self._stage[1::2], np.float64)
        reports = super().estimate()
        observed = np.stack([self._rivals_price(prices), prices, sales], axis=-1)
        fields = (
            reports.alpha,
            reports.beta,
            reports.gamma,
            reports.noise,
            reports.beta_error,
            reports.prices,
            reports.forgetting,
        )
        hold = _revise(self._dynamics, self._models, observed, self._columns, fields, *self._uses, self._tuning)
        return replace(reports, hold=hold)

    def _rivals_price(self, prices: Floats) -> Floats:
        """The mean of the other firms' prices, each rescaled from its span to the firm's own."""
        shares, rivals = prices / self._span, len(self._learners) - 1
        return self._span * (shares.sum(axis=-1, keepdims=True) - shares) / max(rivals, 1)


@kernel
def _revise(
    records: NDArray[Any],
    models: NDArray[Any],
    observed: Floats,
    columns: Ints,
    fields: Any,
    memory: bool,
    trend: bool,
    tuning: Tuning,
) -> Floats:
    """Update ``records`` from ``observed``, ``[periods, markets, firms, 3]``, and revise the reports' ``fields``."""
    alpha, beta, gamma, noise, beta_error, prices, forgetting = fields
    hold, rivals = np.zeros(alpha.shape), alpha.shape[1] - 1
    for k in range(len(alpha)):
        for learner, i in enumerate(columns):
            dynamics, model, cross = records[k, learner], models[k, learner], 0.0
            for rival in range(rivals):
                cross += model.slopes[rival % MOST_GROUPS]
            learn_dynamics(dynamics, model, observed[:, k, i], cross, tuning)
            trending = trend and dynamics.trending
            hold[k, i], model.drift_share = memory * dynamics.hold, tuning.trend_drift if trending else 1.0
            if memory and dynamics.remembered:
                forgetting[k, i] = dynamics.forgetting
                slope, beta_error[k, i] = long_run_slope(dynamics)
                beta[k, i], noise[k, i] = max(slope, tuning.least_slope * beta_error[k, i]), np.sqrt(dynamics.variance)
            elif not trending:
                continue
            alpha[k, i] = forecast(dynamics, len(observed), trend) + beta[k, i] * prices[k, i]
            for j in range(rivals + 1):
                gamma[k, i, j] *= beta[k, i] / model.beta
                alpha[k, i] -= gamma[k, i, j] * prices[k, j]
    return hold


@kernel
def _close_stage(
    stage: Floats, models: NDArray[Any], columns: Ints, learners: Bools, span: Floats, tuning: Tuning
) -> tuple[Floats, Floats]:
    """Update ``models``, ``[markets, learners]``, from prices and sales in turn, ``[2 × periods, markets, firms]``.

    Returns:
        ``gamma``, and the other fields of ``TrackedReports`` in their order, ``[6, markets, firms]``.
    """
    periods, (markets, firms) = len(stage) // 2, span.shape
    own = min(firms - 1, MOST_GROUPS)
    gamma, fields = np.zeros((markets, firms, firms)), np.zeros((6, markets, firms))
    alpha, beta, noise, beta_error, prices, forgetting = (
        fields[0],
        fields[1],
        fields[2],
        fields[3],
        fields[4],
        fields[5],
    )
    data, means = np.empty((VARIABLES, periods)), np.empty(VARIABLES)
    products, work = np.empty((VARIABLES, VARIABLES)), np.empty((VARIABLES, VARIABLES))
    for period in range(periods):
        for k in range(markets):
            for j in range(firms):
                prices[k, j] += stage[2 * period, k, j] / periods
    for k in range(markets):
        for learner in range(len(columns)):
            i, model = columns[learner], models[k, learner]
            # A rival's price enters as a share of its span, times the firm's own span.
            for rival in range(firms - 1):
                j, group = rival + (rival >= i), rival % own
                scale = span[k, i] / span[k, j]
                for period in range(periods):
                    data[group, period] = scale * stage[2 * period, k, j] + (
                        data[group, period] if rival >= own else 0.0
                    )
            for period in range(periods):
                data[own, period], data[own + 1, period] = stage[2 * period, k, i], stage[2 * period + 1, k, i]
                model.signed |= data[own + 1, period] < 0
            _centre(data, own + 2, means, products)

            learn(model, means, products, periods, firms - 1, work, tuning)
            beta[k, i], beta_error[k, i] = -model.slopes[own], model.beta_error
            noise[k, i], forgetting[k, i] = np.sqrt(model.variance), model.forgetting
            alpha[k, i] = model.level + beta[k, i] * prices[k, i]
            for rival in range(firms - 1):
                j = rival + (rival >= i)
                if learners[j]:
                    gamma[k, i, j] = model.slopes[rival % own] * span[k, i] / span[k, j]
                    alpha[k, i] -= gamma[k, i, j] * prices[k, j]
    return gamma, fields


@kernel
def _centre(data: Floats, variables: int, means: Floats, products: Floats) -> None:
    """Fill in the means and centred cross-products of the first rows of ``data``. A constant row gives exactly 0."""
    periods = data.shape[1]
    for row in range(variables):
        start, shift = data[row, 0], 0.0
        for period in range(periods):
            shift += data[row, period] - start
        means[row] = mean = start + shift / periods
        for period in range(periods):
            data[row, period] -= mean
        for column in range(row + 1):
            total = 0.0
            for period in range(periods):
                total += data[row, period] * data[column, period]
            products[row, column] = products[column, row] = total
