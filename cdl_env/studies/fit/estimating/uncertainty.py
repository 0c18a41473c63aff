"""How far the estimates may be from the truth.

Each period's influence on every parameter is summed over stores and products, which allows any correlation within a
period. Newey-West weights on those sums allow correlation over time (Driscoll and Kraay's estimator). Such errors are
too small in a hundred periods, so each period's influence is scaled up by its leverage, and intervals use Student's t
with the degrees of freedom that the weights leave.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtri, stdtrit
from statsmodels.stats.sandwich_covariance import S_hac_simple

from ....support.arrays import Floats
from .regression import Model, independent

_MOST_BLOCKS = 500  # a longer log's periods are summed in this many runs


class Estimates:
    """A model's parameters and the average store's sales, with their joint covariance.

    Attributes:
        units: Sales at the mean prices. With them, the curve at the log's prices sells what the log did, so they
            include what the controls add on average.
        lags: Over how many periods errors may be correlated.
        size: How many numbers are estimated.
        elasticities: Of the row's sales in the column's price, and their 95% limits: ``[3, products, products]``.
    """

    def __init__(self, model: Model) -> None:
        self.model, panel = model, model.panel
        factor = model.curve.factor(model.theta, model.moves, np.zeros_like(panel.controls))
        factor = np.maximum(factor, 0.0)
        self.units = panel.quantity.sum(axis=0) / factor.sum(axis=0)
        run = -(-panel.periods // _MOST_BLOCKS)
        influence = self._influence(partial(panel.by_period, run=run))
        self.size = influence.shape[1]
        # The elasticities are linear in each parameter, so a unit step gives a derivative.
        mean, steps = model.curve.elasticities(model.theta), np.eye(self.size, model.theta.size)
        slopes = np.array(
            [
                model.curve.elasticities(model.theta + s.reshape(model.theta.shape)) - mean
                for s in steps
            ]
        )
        blocks, width = (
            len(influence),
            _bandwidth(influence @ np.diagonal(slopes, axis1=1, axis2=2)),
        )
        self.lags = run * width - 1
        self._covariance = S_hac_simple(influence, nlags=width - 1) / (1 - width / blocks)
        self._critical = float(stdtrit(1.5 * blocks / width, 0.975))
        variance = (np.tensordot(self._covariance, slopes, 1) * slopes).sum(axis=0)
        half = self._critical * np.sqrt(np.maximum(variance, 0.0))
        self.elasticities = np.stack([mean, mean - half, mean + half])

    def errors(self, count: int, random: np.random.Generator) -> Floats:
        """Joint draws of the estimates' errors, as wide as the intervals, in pairs of opposite sign."""
        spread = np.sqrt(np.maximum(np.diag(self._covariance), 1e-300))
        sizes, axes = np.linalg.eigh(self._covariance / np.outer(spread, spread))
        root = (
            (axes * np.sqrt(np.maximum(sizes, 0.0)))
            @ axes.T
            * spread
            * self._critical
            / ndtri(0.975)
        )
        half = random.standard_normal((-(-count // 2), len(root))) @ root
        return np.stack([half, -half], axis=1).reshape(-1, len(root))[:count]

    def shifted(self, error: Floats) -> tuple[Floats, Floats]:
        """``theta`` and ``units`` with one of those errors added."""
        theta = self.model.theta + error[: self.model.theta.size].reshape(self.model.theta.shape)
        return np.clip(theta, *self.model.curve.limits), self.units * np.exp(error[theta.size :])

    def _influence(self, by_block: Callable[[Floats], Floats]) -> Floats:
        """Return the influence of each block of periods on ``theta`` and on the logarithm of ``units``."""
        model, fitted = self.model, self.model.fitted
        on_units = by_block(model.panel.quantity - fitted) / fitted.sum(axis=0)
        on_theta = np.zeros((len(on_units), *model.theta.shape))
        for row, products in enumerate(model.curve.regressions):
            equations = [model.equation(product) for product in products]
            free = independent(np.vstack([equation.design for equation in equations]))
            designs = [equation.design[:, free] for equation in equations]
            bread = np.linalg.inv(sum(design.T @ design for design in designs))
            for equation, design in zip(equations, designs, strict=True):
                pull = design @ bread
                leverage = np.minimum(by_block((pull * design).sum(axis=1)), 0.8)
                on_theta[:, row, free] += (
                    by_block(pull * equation.residual[:, None]) / (1 - leverage)[:, None]
                )
            for product in products:
                weight = model.levels[:, product] if model.curve.additive else fitted[:, product]
                on_units[:, product] -= (
                    on_theta[:, row] @ (weight @ model.gradient(product)) / fitted[:, product].sum()
                )
        influence = np.hstack([on_theta.reshape(len(on_units), -1), on_units])
        return influence - influence.mean(axis=0)


def _bandwidth(series: Floats) -> int:
    """Apply Andrews's rule to the most persistent column, with Newey and West's rule as the lower limit."""
    length = len(series)
    persistence = (series[1:] * series[:-1]).sum(axis=0) / np.maximum(
        (series**2).sum(axis=0), 1e-300
    )
    rho = np.clip(persistence.max(), 0.0, 0.97)
    andrews = 1.1447 * (length * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3)
    return int(min(max(1 + 4 * (length / 100) ** (2 / 9), np.ceil(andrews)), length / 4))


def noise(model: Model) -> Floats:
    """Each product's coefficient of variation about its fitted sales."""
    panel, fitted = model.panel, model.fitted
    # Where fitted sales can be near 0, a ratio to them is unstable, so the store's mean is the scale.
    scale = np.where(
        panel.counted | model.curve.additive, panel.store_means(panel.quantity), fitted
    )
    scale = np.where(scale > 0, scale, 1.0)
    spent = (
        len(np.unique(panel.store))
        + model.theta.size / len(panel.names)
        + panel.periods * panel.period_levels
    )
    squares = (((panel.quantity - fitted) / scale) ** 2).sum(axis=0) / ((fitted / scale) ** 2).sum(
        axis=0
    )
    return np.sqrt(squares / max(1 - spent / len(fitted), 0.25))
