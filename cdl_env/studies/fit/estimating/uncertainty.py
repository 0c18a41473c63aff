"""How far the estimates may be from the truth.

Each period's influence on every parameter is summed over stores and products, which allows any
correlation within a period. Newey-West weights on those sums allow correlation over time (Driscoll
and Kraay's estimator). Such errors are too small in a hundred periods, so each period's influence
is scaled up by its leverage, and intervals use Student's t with the degrees of freedom that the
weights leave.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, stdtrit
from statsmodels.stats.sandwich_covariance import S_hac_simple

from ....support.arrays import Floats
from ..panel import FeatureColumn
from .regression import Model, independent

_MOST_BLOCKS = 500  # a longer log's periods are summed in this many runs
_MOST_LEVERAGE = 0.8


class Estimates:
    """A model's parameters and the average store's sales, with their joint covariance.

    Attributes:
        units: Sales at the mean prices. With them, the curve at the log's prices sells what the
            log did, so they include what the controls add on average.
        lags: Over how many periods errors may be correlated.
        size: How many numbers are estimated: those of ``theta``, and then the ``units``.
        elasticities: Of the row's sales in the column's price, and their 95% limits,
            ``[3, products, products]``.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.units = self.units_under(np.zeros_like(model.panel.controls))
        self._run = -(-model.panel.periods // _MOST_BLOCKS)
        influence = self._influence()
        blocks, self.size = influence.shape

        derivatives = self._derivatives(model.curve.elasticities)
        width = _bandwidth(influence @ np.diagonal(derivatives, axis1=1, axis2=2))
        self.lags = self._run * width - 1
        self._covariance = S_hac_simple(influence, nlags=width - 1) / (1 - width / blocks)
        self._critical = float(stdtrit(1.5 * blocks / width, 0.975))
        self.elasticities = self._interval(model.curve.elasticities)

    def units_under(self, controls: Floats) -> Floats:
        """Return the level at which the curve, under these controls, sells what the log did."""
        model = self.model
        factor = model.curve.factor(model.theta, model.moves, controls)
        return model.panel.quantity.sum(axis=0) / np.maximum(factor, 0.0).sum(axis=0)

    def feature_effects(self, feature: FeatureColumn) -> Floats:
        """Return how one unit of a feature changes log sales, with 95% limits, ``[3, products]``.

        The unit is added for all products if they share the feature, and else for that one alone.
        """

        def effects(theta: Floats) -> Floats:
            slopes = self.model.curve.sales_slopes(theta, feature.index) / feature.spread
            return slopes.sum(axis=1) if feature.shared else np.diag(slopes)

        return self._interval(effects)

    def errors(self, count: int, random: np.random.Generator) -> Floats:
        """Draw the estimates' errors jointly, as wide as the intervals, in opposite pairs."""
        spread = np.sqrt(np.maximum(np.diag(self._covariance), 1e-300))
        sizes, axes = np.linalg.eigh(self._covariance / np.outer(spread, spread))
        root = (axes * np.sqrt(np.maximum(sizes, 0.0))) @ axes.T
        root = root * spread * self._critical / ndtri(0.975)
        half = random.standard_normal((-(-count // 2), self.size)) @ root
        return np.stack([half, -half], axis=1).reshape(-1, self.size)[:count]

    def shifted(self, error: Floats) -> tuple[Floats, Floats]:
        """Return ``theta`` and ``units`` with one of those errors added."""
        theta = self.model.theta
        on_theta, on_units = np.split(error, [theta.size])
        theta = np.clip(theta + on_theta.reshape(theta.shape), *self.model.curve.limits)
        return theta, self.units * np.exp(on_units)

    def _derivatives(self, function: Callable[[Floats], Floats]) -> Floats:
        """Differentiate a function of ``theta`` by each estimate, ``[size, ...]``.

        The function must be linear in each parameter, so that a unit step gives its derivative.
        """
        theta = self.model.theta
        steps = np.eye(self.size, theta.size).reshape(self.size, *theta.shape)
        return np.array([function(theta + step) for step in steps]) - function(theta)

    def _interval(self, function: Callable[[Floats], Floats]) -> Floats:
        """Return such a function's value and its 95% limits, by the delta method, ``[3, ...]``."""
        mean = function(self.model.theta)
        derivatives = self._derivatives(function)
        variance = (np.tensordot(self._covariance, derivatives, 1) * derivatives).sum(axis=0)
        half = self._critical * np.sqrt(np.maximum(variance, 0.0))
        return np.stack([mean, mean - half, mean + half])

    def _influence(self) -> Floats:
        """Return each block's influence on ``theta`` and on the logarithm of ``units``."""
        model = self.model
        fitted = model.fitted
        on_units = self._by_block(model.panel.quantity - fitted) / fitted.sum(axis=0)
        on_theta = []
        for products in model.curve.regressions:
            on_row = self._influence_on_row(products)
            on_theta.append(on_row)
            for product in products:
                # What the curve's parameters add to the fitted sales, the level takes away.
                weight = (model.levels if model.curve.additive else fitted)[:, product]
                on_sales = on_row @ (weight @ model.gradient(product))
                on_units[:, product] -= on_sales / fitted[:, product].sum()
        influence = np.hstack([*on_theta, on_units])
        return influence - influence.mean(axis=0)

    def _influence_on_row(self, products: list[int]) -> Floats:
        """Return each block's influence on the row of ``theta`` that is fitted to ``products``."""
        equations = [self.model.equation(product) for product in products]
        free = independent(np.vstack([equation.design for equation in equations]))
        designs = [equation.design[:, free] for equation in equations]
        inverse = np.linalg.inv(sum(design.T @ design for design in designs))
        blocks = -(-self.model.panel.periods // self._run)
        influence = np.zeros((blocks, self.model.theta.shape[1]))
        for equation, design in zip(equations, designs, strict=True):
            weights = design @ inverse
            leverage = np.minimum(self._by_block((weights * design).sum(axis=1)), _MOST_LEVERAGE)
            sums = self._by_block(weights * equation.residual[:, None])
            influence[:, free] += sums / (1 - leverage)[:, None]
        return influence

    def _by_block(self, values: Floats) -> Floats:
        return self.model.panel.by_period(values, self._run)


def _bandwidth(series: Floats) -> int:
    """Apply Andrews's rule to the most persistent column, with Newey and West's as the least."""
    length = len(series)
    squares = np.maximum((series**2).sum(axis=0), 1e-300)
    persistence = (series[1:] * series[:-1]).sum(axis=0) / squares
    rho = np.clip(persistence.max(), 0.0, 0.97)
    andrews = 1.1447 * (length * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3)
    newey_west = 1 + 4 * (length / 100) ** (2 / 9)
    return int(min(max(newey_west, np.ceil(andrews)), length / 4))


def noise(model: Model) -> Floats:
    """Return each product's coefficient of variation about its fitted sales."""
    panel = model.panel
    fitted = model.fitted
    # Where fitted sales can be near 0, a ratio to them is unstable, so the store's mean is used.
    can_be_small = panel.counted | model.curve.additive
    scale = np.where(can_be_small, panel.store_means(panel.quantity), fitted)
    scale = np.where(scale > 0, scale, 1.0)
    residual_squares = (((panel.quantity - fitted) / scale) ** 2).sum(axis=0)
    fitted_squares = ((fitted / scale) ** 2).sum(axis=0)

    unknowns = len(np.unique(panel.store)) + model.theta.size / len(panel.names)
    if panel.period_levels:
        unknowns += panel.periods
    freedom = max(1 - unknowns / len(fitted), 0.25)
    return np.sqrt(residual_squares / fitted_squares / freedom)
