"""The firms' side of the robust mechanism: each stage's periods in, reports out."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Bools, Floats, kernel
from ..estimation import Estimator
from ..reports import Reports
from ..steps import LEAST_MARGIN
from .dynamics import learn_dynamics, new_dynamics, revise
from .model import MODEL, MOST_GROUPS, VARIABLES, learn
from .tuning import Tuning


@dataclass(frozen=True)
class TrackedReports(Reports):
    """Reports that also say where they hold, and for how long.

    The effect of a firm that is no learner is in ``alpha``, at its mean price in the stage.

    Attributes:
        beta_error: The standard error of ``beta``, ``[markets, firms]``.
        prices: Every firm's mean posted price in the stage, ``[markets, firms]``.
        forgetting: The share of its information that each firm has lately lost per period, ``[markets, firms]``.
        hold: The chance with which each firm's experiment should repeat in the next period, ``[markets, firms]``.
        still: Whether each firm posted one price throughout the stage, ``[markets, firms]``.
    """

    noise: Floats = field()
    beta_error: Floats
    prices: Floats
    forgetting: Floats
    hold: Floats
    still: Bools


class TrackingEstimator(Estimator):
    """Step 2. Each learner fits all posted prices, whether their firms are enrolled or not.

    Args:
        first_prices, cost, span: ``[markets, firms]``; the last is the scale of each firm's prices.
        learners: ``[firms]``.
    """

    def __init__(
        self, first_prices: Floats, cost: Floats, span: Floats, learners: Bools, tuning: Tuning
    ) -> None:
        self._span, self._learners, self._tuning = span, learners, tuning
        columns = np.flatnonzero(learners)
        self._models = np.zeros((len(cost), len(columns)), MODEL)
        self._models["cost"], self._models["span"] = cost[:, columns], span[:, columns]
        self._models["first_margin"] = np.maximum(np.abs(first_prices - cost), LEAST_MARGIN * span)[
            :, columns
        ]
        thin = np.minimum(
            tuning.near_price * first_prices[:, columns] / self._models["first_margin"], 1.0
        )
        self._models["near"], self._models["drift_share"] = np.maximum(tuning.near, thin), 1.0
        self._dynamics = None
        if tuning.memory or tuning.trend:
            shares = first_prices / span
            rivals_price = (
                span * (shares.sum(axis=1, keepdims=True) - shares) / max(len(learners) - 1, 1)
            )
            self._dynamics = new_dynamics(rivals_price[:, columns], first_prices[:, columns])
        self._stage: list[Floats] = []

    def observe(
        self, prices: Floats, sales: Floats, periods: int = 1, squares: Floats | None = None
    ) -> None:
        if periods != 1:
            raise ValueError(
                "the robust mechanism changes prices in every period: observe one period at a time"
            )
        self._stage += prices.copy(), sales.copy()

    def estimate(self) -> TrackedReports:
        stage = np.array(self._stage, np.float64)
        if stage.shape[1:] != self._span.shape:
            shape = list(self._span.shape)
            raise ValueError(
                f"before each estimate, observe at least one period's prices and sales, of shape {shape}"
            )
        self._stage = []
        gamma, fields = _close_stage(
            stage, self._models, self._dynamics, self._learners, self._span, self._tuning
        )
        arrays: tuple[Any, ...] = (
            *fields[:2],
            gamma,
            *fields[2:],
            (stage[::2] == stage[0]).all(axis=0),
        )
        return TrackedReports(*arrays)


@kernel
def _close_stage(
    stage: Floats,
    models: NDArray[Any],
    dynamics: NDArray[Any] | None,
    learners: Bools,
    span: Floats,
    tuning: Tuning,
) -> tuple[Floats, Floats]:
    """Update the firms' records from a stage.

    Args:
        stage: Prices and sales in turn, ``[2 × periods, markets, firms]``.
        models, dynamics: ``[markets, learners]``.

    Returns:
        ``gamma``, and the other fields of ``TrackedReports`` in their order, ``[7, markets, firms]``.
    """
    periods, (markets, firms) = len(stage) // 2, span.shape
    own, columns = min(firms - 1, MOST_GROUPS), np.flatnonzero(learners)
    gamma, fields = np.zeros((markets, firms, firms)), np.zeros((7, markets, firms))
    alpha, prices = fields[0], fields[4]
    data, means = np.empty((VARIABLES, periods)), np.empty(VARIABLES)
    products, work = np.empty((VARIABLES, VARIABLES)), np.empty((VARIABLES, VARIABLES))
    for period in range(periods):
        for k in range(markets):
            for j in range(firms):
                prices[k, j] += stage[2 * period, k, j] / periods
    for k in range(markets):
        for learner in range(len(columns)):
            i, model = columns[learner], models[k, learner]
            data[:] = 0.0
            # A rival's price enters as a share of its span, times the firm's own span.
            for rival in range(firms - 1):
                j, group = rival + (rival >= i), rival % own
                scale = span[k, i] / span[k, j]
                for period in range(periods):
                    data[group, period] += scale * stage[2 * period, k, j]
            for period in range(periods):
                data[own, period], data[own + 1, period] = (
                    stage[2 * period, k, i],
                    stage[2 * period + 1, k, i],
                )
                model.signed |= data[own + 1, period] < 0
            _centre(data, own + 2, means, products)

            learn(model, means, products, periods, firms - 1, work, tuning)
            answer = (
                model.level,
                model.beta,
                np.sqrt(model.variance),
                model.beta_error,
                model.forgetting,
                0.0,
            )
            if dynamics is not None:
                learn_dynamics(dynamics[k, learner], model, data, means, firms - 1, tuning)
                answer = revise(answer, dynamics[k, learner], model, periods, tuning)
            level, beta, noise, beta_error, forgetting, hold = answer
            fields[:, k, i] = (
                level + beta * prices[k, i],
                beta,
                noise,
                beta_error,
                prices[k, i],
                forgetting,
                hold,
            )
            for rival in range(firms - 1):
                j = rival + (rival >= i)
                if learners[j]:
                    gamma[k, i, j] = (
                        model.slopes[rival % own] * span[k, i] / span[k, j] * (beta / model.beta)
                    )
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
