"""Fitting a family to a panel, as a series of least-squares regressions with the levels projected out.

What is regressed depends on the family and on the product:

- loglog, exponential and logit: the logarithm of sales.
- The same, for a product with zero or small sales: sales themselves, with variance μ + aμ² about their mean μ.
  This is the negative binomial quasi-likelihood, which needs only the mean to be right.
- linear and semilog: sales as a share of the store's mean.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr
from scipy.optimize import lsq_linear

from ....support.arrays import Floats, Ints
from ..panel import Panel
from .curves import Curve, Logit

_ROUNDS = 60
_TOLERANCE = 1e-5
_TINY = 1e-100


@dataclass(frozen=True)
class Equation:
    """One product's weighted residuals, ``[rows]``, and their regressors, ``[rows, parameters]``.

    Both are free of the levels, whose own step is ``shift - drift @ step`` for a step in the parameters.
    """

    residual: Floats
    design: Floats
    shift: Floats
    drift: Floats


class Model:
    """A family fitted to a panel.

    Attributes:
        theta: The curve's parameters.
        levels: Each row's sales at the mean prices and controls, ``[rows, products]``. They make the fitted sales
            add up to the observed ones, which merely undoing a logarithm would not.
        factor: The curve's factor on those levels, ``[rows, products]``.
        converged: Whether the parameters converged.
    """

    def __init__(self, family: str, panel: Panel) -> None:
        self.panel = panel
        self.curve = (Logit if family == "logit" else Curve)(family, panel)
        self.moves = self.curve.moves(panel.price)
        self._scale = np.maximum(panel.store_means(panel.quantity), _TINY)
        self._logged = ~panel.counted & (not self.curve.additive)
        self._logs = np.log(np.where(self._logged, panel.quantity, 1.0))
        self._extra = np.zeros(len(panel.names))
        self._set_theta(self.curve.start)
        self._levels = self.levels.copy()  # those of the regressions
        self.converged = self._solve()

    @property
    def fitted(self) -> Floats:
        """Mean sales in each row."""
        return self.levels * self.factor

    def predict(self, panel: Panel) -> Floats:
        """Predict sales in other rows of the same stores. New periods' levels, if any, come from those rows."""
        factor = self.curve.factor(self.theta, self.curve.moves(panel.price), panel.controls)
        if panel.period_levels:
            return panel.scale_levels(np.maximum(factor, 1e-3)) * factor
        return self.panel.store_means(self.levels, panel.store) * factor

    def gradient(self, product: int) -> Floats:
        """The curve's gradient in each row."""
        return self.curve.gradient(
            self.theta, self.moves, self.panel.controls, self.factor, product
        )

    def _solve(self) -> bool:
        exact = (
            self._logged.all() and self.curve.family != "logit"
        )  # then one regression is the answer
        for done in range(_ROUNDS):
            steps = np.zeros_like(self.theta)
            for row, products in enumerate(self.curve.regressions):
                equations = [self.equation(product) for product in products]
                steps[row] = self._step(row, equations) * (1.0 if done < _ROUNDS // 3 else 0.5)
                if not exact:  # far from the answer, a full step can overshoot without end
                    steps[row] /= max(
                        1.0, np.abs(self.gradient(products[0]) @ steps[row]).max() / 3
                    )
                for product, equation in zip(products, equations, strict=True):
                    change = equation.shift - equation.drift @ steps[row]
                    size = np.abs(change).max() if self.panel.period_levels else np.abs(change)
                    self._levels[:, product] *= np.exp(change / np.maximum(size / 3, 1.0))
            self._set_theta(np.clip(self.theta + steps, *self.curve.limits))
            if exact or (done > 0 and np.abs(steps).max() < _TOLERANCE):
                return True
        return False

    def _step(self, row: int, equations: list[Equation]) -> Floats:
        residual, design = (
            np.concatenate([e.residual for e in equations]),
            np.vstack([e.design for e in equations]),
        )
        step, free = np.zeros(design.shape[1]), independent(design)
        if free.size:
            step[free] = lsq_linear(
                design[:, free], residual, (self.curve.limits - self.theta[row])[:, free], "bvls"
            ).x
        return step

    def _set_theta(self, theta: Floats) -> None:
        panel, self.theta = self.panel, theta
        self.factor = self.curve.factor(theta, self.moves, panel.controls)
        if (
            self.curve.additive
        ):  # where nothing sold and the line is below 0, demand is at its floor
            self.factor[(panel.quantity == 0) & (self.factor < 0)] = 0.0
        self.levels = panel.scale_levels(self.factor)
        units = np.maximum(self.levels.mean(axis=0), _TINY)
        self.curve.shares = units / units.sum()
        if panel.counted.any() and not self.curve.additive:
            mean = self.fitted
            # Weighted so that neither the largest stores nor rows that expect next to nothing decide it.
            weight = 1 / (1 + mean) ** 2
            excess = (weight * ((panel.quantity - mean) ** 2 - mean)).sum(axis=0)
            self._extra = np.clip(
                excess / np.maximum((weight * mean**2).sum(axis=0), _TINY), 0.0, 10.0
            )

    def equation(self, product: int) -> Equation:
        """Build a product's equation at the current parameters, scaled by the spread of its residuals."""
        panel, factor = self.panel, self.factor[:, product]
        sales, level = panel.quantity[:, product], self._levels[:, product]
        if self._logged[product]:
            residual, weight = self._logs[:, product] - np.log(level * factor), np.ones(len(sales))
        elif self.curve.additive:
            scale = self._scale[:, product]
            residual, weight = (sales - level * factor) / scale, level / scale * (factor != 0)
        else:
            mean = np.maximum(level * factor, _TINY)
            spread = np.sqrt(mean + self._extra[product] * mean**2)
            residual, weight = (sales - mean) / spread, mean / spread
        on_level = weight * factor if self.curve.additive else weight
        both = np.column_stack([residual, weight[:, None] * self.gradient(product)])
        levels = panel.fit_levels(both, on_level)
        both -= on_level[:, None] * levels
        both /= max(both[:, 0].std(), 1e-3)
        return Equation(both[:, 0], both[:, 1:], levels[:, 0], levels[:, 1:])


def independent(design: Floats) -> Ints:
    """Find the columns that are neither 0 nor a combination of the others."""
    triangle, order = qr(design.T @ design / len(design), mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    return np.sort(order[sizes > 1e-12 * max(sizes[0], 1.0)])
