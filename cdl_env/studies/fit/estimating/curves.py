"""The demand families, written about the mean prices so that their slopes are elasticities.

A product's mean sales in a store are the store's level times a factor g, which is 1 at the mean prices p̄ and the
mean controls. With x_j = ln(p_j / p̄_j) for loglog and semilog, x_j = p_j / p̄_j − 1 for the others, and controls z:

===================== ============================================================================================
loglog, exponential   g_i = exp(Σ_j e_ij x_j + c_i z_i)
semilog, linear       g_i = 1 + Σ_j e_ij x_j + c_i z_i
logit                 g_i = exp(u_i) / (1 − σ + σ Σ_j w_j exp(u_j)), with u_j = b_j x_j + c_j z_j
===================== ============================================================================================

σ is the share of all customers who buy one of the products at the mean prices, and w_j the product's part of those.
``theta`` has a row for each regression: one for each product, or a single one for logit.
"""

import numpy as np

from ....support.arrays import Bools, Floats
from ..panel import Panel

#: The model that ignores prices.
NO_PRICES = "none"
_BUYERS = (0.01, 0.99)  # the limits of σ


class Curve:
    """A family's form for a panel's products, in which each product has a regression of its own.

    Attributes:
        regressions: The products that each row of ``theta`` is fitted to.
        start: A ``theta`` with no price effects.
        limits: The least and the greatest values of a row of ``theta``, ``[2, parameters]``.
        shares: Each product's part w of the sales at the mean prices, which the fit keeps up to date.
    """

    def __init__(self, family: str, panel: Panel) -> None:
        self.family, self.centre = family, panel.mean_price
        self.additive, self.in_logs = (
            family in ("linear", "semilog"),
            family in ("loglog", "semilog"),
        )
        _, products, controls = panel.controls.shape
        self.regressions = [[product] for product in range(products)]
        self.start = np.zeros((products, products + controls))
        self.limits = np.outer([-np.inf, np.inf], np.ones(products + controls))
        self.shares = np.full(products, 1 / products)

    def moves(self, prices: Floats) -> Floats:
        """Return x, the distance of each price from its mean."""
        if self.family == NO_PRICES:
            return np.zeros_like(prices)
        return np.log(prices / self.centre) if self.in_logs else prices / self.centre - 1

    def factor(self, theta: Floats, moves: Floats, controls: Floats) -> Floats:
        """Return the factor g, ``[rows, products]``."""
        index = moves @ self.elasticities(theta).T + np.einsum(
            "ric,ic->ri", controls, theta[:, len(theta) :]
        )
        return 1 + index if self.additive else _exp(index)

    def gradient(
        self, theta: Floats, moves: Floats, controls: Floats, factor: Floats, product: int
    ) -> Floats:
        """How ln g of a product, or g itself in an additive family, changes with its regression's parameters."""
        return np.hstack([moves, controls[:, product]])

    def elasticities(self, theta: Floats) -> Floats:
        """Return the elasticity of the row's sales in the column's price, at the mean prices."""
        return theta[:, : len(theta)]

    def parameters(
        self, theta: Floats, units: Floats, prices: Floats, firms: Bools
    ) -> dict[str, Floats]:
        """Return a scenario's parameters for the ``firms``, while the other products stay at ``prices``.

        Args:
            units: Sales at the mean prices.
        """
        effects = self.elasticities(theta)
        # The index where the firms' prices, or their logarithms, are 0.
        origin = np.where(firms, 1.0 if self.in_logs else 0.0, prices)
        index, slopes = (
            effects @ self.moves(origin),
            effects / (1.0 if self.in_logs else self.centre),
        )
        if self.additive:
            alpha, slopes = units * (1 + index), units[:, None] * slopes
        else:
            alpha = np.log(units) + index
        slopes = slopes[firms][:, firms]
        return {
            "alpha": alpha[firms],
            "beta": -np.diag(slopes),
            "gamma": slopes - np.diag(np.diag(slopes)),
        }


class Logit(Curve):
    """Logit demand in a market of unknown size, in one regression. ``theta`` holds b, then c, then σ."""

    def __init__(self, family: str, panel: Panel) -> None:
        super().__init__(family, panel)
        _, products, controls = panel.controls.shape
        self.regressions = [list(range(products))]
        self.start = np.append(np.zeros(products * (1 + controls)), 0.5)[None]
        self.limits = np.column_stack(
            [np.outer([-np.inf, np.inf], np.ones(self.start.size - 1)), _BUYERS]
        )

    def factor(self, theta: Floats, moves: Floats, controls: Floats) -> Floats:
        slopes, effects, buyers = self._split(theta)
        appeal = _exp(slopes * moves + np.einsum("ric,ic->ri", controls, effects))
        return appeal / (1 - buyers + buyers * appeal @ self.shares)[:, None]

    def gradient(
        self, theta: Floats, moves: Floats, controls: Floats, factor: Floats, product: int
    ) -> Floats:
        buyers = theta[0, -1]
        pull = (np.arange(len(self.centre)) == product) - buyers * self.shares * factor
        by_controls = (pull[:, :, None] * controls).reshape(len(moves), -1)
        return np.column_stack(
            [pull * moves, by_controls, (1 - factor @ self.shares) / (1 - buyers)]
        )

    def elasticities(self, theta: Floats) -> Floats:
        slopes, _, buyers = self._split(theta)
        return (np.eye(len(slopes)) - buyers * self.shares) * slopes

    def parameters(
        self, theta: Floats, units: Floats, prices: Floats, firms: Bools
    ) -> dict[str, Floats]:
        slopes, _, buyers = self._split(theta)
        size = units.sum() / buyers
        alpha, beta = np.log(units / (size * (1 - buyers))) - slopes, -slopes / self.centre
        outside = np.logaddexp.reduce(np.append((alpha - beta * prices)[~firms], 0.0))
        return {"alpha": alpha[firms] - outside, "beta": beta[firms], "size": np.array(size)}

    def _split(self, theta: Floats) -> tuple[Floats, Floats, float]:
        products = len(self.centre)
        return theta[0, :products], theta[0, products:-1].reshape(products, -1), theta[0, -1]


def _exp(index: Floats) -> Floats:
    return np.exp(np.clip(index, -50, 50))
