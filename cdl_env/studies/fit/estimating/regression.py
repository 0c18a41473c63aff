"""Fitting a family to a panel, by Gauss-Newton steps with the stores' levels projected out.

What is regressed depends on the family and on the product:

- loglog, exponential and logit: the logarithm of sales.
- The same, for a product with zero or small sales: sales themselves, with variance μ + aμ² about
  their mean μ. This is the negative binomial quasi-likelihood, which needs only the right mean.
- linear and semilog: sales as a share of the store's mean.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr
from scipy.optimize import lsq_linear

from ....support.arrays import Floats, Ints
from ..panel import Panel
from .forms import Form, LogitForm

_ROUNDS = 60
_FULL_ROUNDS = 20  # later steps are halved, which ends a swing between two points
_LONGEST_STEP = 3.0  # in the index of any row, and in the logarithm of any level
_LAST_STEP = 1e-5
_TOLERANCE = 1e-3
_TINY = 1e-100


@dataclass(frozen=True)
class Equation:
    """One product's weighted residuals, ``[rows]``, and their regressors, ``[rows, parameters]``.

    Both are free of the levels. With a ``step`` in the parameters, the logarithms of the levels
    move by ``shift - drift @ step``.
    """

    residual: Floats
    design: Floats
    shift: Floats
    drift: Floats


class Model:
    """A family fitted to a panel.

    Attributes:
        curve: The family's form, whose parameters are ``theta``.
        levels: Each row's sales at the mean prices and controls, ``[rows, products]``. They make
            the fitted sales add up to the observed ones, which undoing a logarithm would not.
        factor: The curve's factor on those levels, ``[rows, products]``.
        dispersion: The a of each product's variance μ + aμ², where sales are fitted as counts.
    """

    def __init__(self, family: str, panel: Panel) -> None:
        self.panel = panel
        self.curve = LogitForm(family, panel) if family == "logit" else Form(family, panel)
        self.moves = self.curve.moves(panel.price)
        self.dispersion = np.zeros(len(panel.names))
        self._store_means = np.maximum(panel.store_means(panel.quantity), _TINY)
        self._in_logs = ~panel.counted & (not self.curve.additive)
        self._log_sales = np.log(np.where(self._in_logs, panel.quantity, 1.0))
        self._is_linear = bool(self._in_logs.all()) and family != "logit"
        self._set_theta(self.curve.start)
        self._regression_levels = self.levels.copy()
        self._solve()

    @property
    def fitted(self) -> Floats:
        """Mean sales in each row."""
        return self.levels * self.factor

    @cached_property
    def converged(self) -> bool:
        """Whether the first-order conditions hold, at a point that the data determine.

        Small steps do not show that, because a curve that has run away is flat in its slopes. So a
        further full step must move neither the fit nor a price's slope, and every price that moves
        by itself must still affect the fit. A control may run away, as for a day without any sales.
        """
        if self._is_linear:
            return True
        prices = np.flatnonzero(self.panel.identified)
        for row, products in enumerate(self.curve.regressions):
            residual, design = _stacked([self.equation(product) for product in products])
            step = self._full_step(row, residual, design)
            fit_stays = np.sqrt(np.mean((design @ step) ** 2)) < _TOLERANCE
            slopes_stay = (np.abs(step[prices]) < _TOLERANCE).all()
            determined = np.isin(prices, independent(design)).all()
            if not (fit_stays and slopes_stay and determined):
                return False
        return True

    def predict(self, panel: Panel) -> Floats:
        """Predict sales in other rows of the same stores. Any periods' levels come from those."""
        factor = self.curve.factor(self.theta, self.curve.moves(panel.price), panel.controls)
        if panel.period_levels:
            return panel.scale_levels(np.maximum(factor, 1e-3)) * factor
        return self.panel.store_means(self.levels, panel.store) * factor

    def gradient(self, product: int) -> Floats:
        """Return the curve's gradient in each row."""
        controls = self.panel.controls
        return self.curve.gradient(self.theta, self.moves, controls, self.factor, product)

    def equation(self, product: int) -> Equation:
        """Build a product's equation at the current parameters, scaled by its residuals' spread."""
        residual, weight = self._residuals(product)
        on_level = weight * self.factor[:, product] if self.curve.additive else weight
        columns = np.column_stack([residual, weight[:, None] * self.gradient(product)])
        levels = self.panel.fit_levels(columns, on_level)
        columns -= on_level[:, None] * levels
        columns /= max(columns[:, 0].std(), 1e-3)
        return Equation(
            residual=columns[:, 0], design=columns[:, 1:], shift=levels[:, 0], drift=levels[:, 1:]
        )

    def _residuals(self, product: int) -> tuple[Floats, Floats]:
        """Return a product's residuals, and the weight of the curve's gradient in them."""
        sales = self.panel.quantity[:, product]
        level = self._regression_levels[:, product]
        factor = self.factor[:, product]
        if self._in_logs[product]:
            return self._log_sales[:, product] - np.log(level * factor), np.ones(len(sales))
        if self.curve.additive:
            scale = self._store_means[:, product]
            return (sales - level * factor) / scale, level / scale * (factor != 0)
        mean = np.maximum(level * factor, _TINY)
        spread = np.sqrt(mean + self.dispersion[product] * mean**2)
        return (sales - mean) / spread, mean / spread

    def _solve(self) -> None:
        for done in range(_ROUNDS):
            steps = self._take_steps(1.0 if done < _FULL_ROUNDS else 0.5)
            if self._is_linear or (done > 0 and np.abs(steps).max() < _LAST_STEP):
                return

    def _take_steps(self, length: float) -> Floats:
        """Move every row of ``theta``, and the levels, by a share of the full step."""
        steps = np.zeros_like(self.theta)
        for row, products in enumerate(self.curve.regressions):
            equations = [self.equation(product) for product in products]
            steps[row] = length * self._full_step(row, *_stacked(equations))
            if not self._is_linear:
                # The limit is on the index, since where logit is flat a long step seems short.
                change = self.curve.index(steps, self.moves, self.panel.controls)[:, products]
                steps[row] /= max(1.0, np.abs(change).max() / _LONGEST_STEP)
            for product, equation in zip(products, equations, strict=True):
                self._move_levels(product, equation.shift - equation.drift @ steps[row])
        self._set_theta(np.clip(self.theta + steps, *self.curve.limits))
        return steps

    def _move_levels(self, product: int, change: Floats) -> None:
        # Levels of stores and periods together must all shrink alike, to remain such a sum.
        size = np.abs(change).max() if self.panel.period_levels else np.abs(change)
        self._regression_levels[:, product] *= np.exp(change / np.maximum(size / _LONGEST_STEP, 1))

    def _full_step(self, row: int, residual: Floats, design: Floats) -> Floats:
        """Return the least-squares step of a row of ``theta``, within its limits."""
        step = np.zeros(design.shape[1])
        free = independent(design)
        if free.size:
            room = self.curve.limits - self.theta[row]
            step[free] = lsq_linear(design[:, free], residual, room[:, free], method="bvls").x
        return step

    def _set_theta(self, theta: Floats) -> None:
        panel = self.panel
        self.theta = theta
        self.factor = self.curve.factor(theta, self.moves, panel.controls)
        if self.curve.additive:
            at_floor = (panel.quantity == 0) & (self.factor < 0)
            self.factor[at_floor] = 0.0
        self.levels = panel.scale_levels(self.factor)
        units = np.maximum(self.levels.mean(axis=0), _TINY)
        self.curve.shares = units / units.sum()
        if panel.counted.any() and not self.curve.additive:
            self.dispersion = _dispersion(panel.quantity, self.fitted)


def _dispersion(sales: Floats, mean: Floats) -> Floats:
    """Estimate the a of the variance μ + aμ², for each product."""
    # Weighted so that neither the largest stores nor rows that expect next to nothing decide it.
    weight = 1 / (1 + mean) ** 2
    excess = (weight * ((sales - mean) ** 2 - mean)).sum(axis=0)
    squares = np.maximum((weight * mean**2).sum(axis=0), _TINY)
    return np.clip(excess / squares, 0.0, 10.0)


def _stacked(equations: list[Equation]) -> tuple[Floats, Floats]:
    """Return the residuals and the regressors of equations that share their parameters."""
    residual = np.concatenate([equation.residual for equation in equations])
    design = np.vstack([equation.design for equation in equations])
    return residual, design


def independent(design: Floats) -> Ints:
    """Find the columns that are neither 0 nor a combination of the others."""
    triangle, order = qr(design.T @ design / len(design), mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    return np.sort(order[sizes > 1e-12 * max(sizes[0], 1.0)])
