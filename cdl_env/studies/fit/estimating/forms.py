"""The demand families, written about the mean prices so that their slopes are elasticities.

A product's mean sales in a store are the store's level times a factor g, which is 1 at the mean
prices p̄ and the mean controls. With x_j = ln(p_j / p̄_j) for loglog and semilog, x_j = p_j / p̄_j − 1
for the others, and controls z:

===================== ==========================================================================
loglog, exponential   g_i = exp(u_i), with the index u_i = Σ_j e_ij x_j + c_i z_i
semilog, linear       g_i = 1 + u_i, with the same index
logit                 g_i = exp(u_i) / (1 − σ + σ Σ_j w_j exp(u_j)), with u_j = b_j x_j + c_j z_j
===================== ==========================================================================

σ is the share of all customers who buy one of the products at the mean prices, and w_j the
product's part of those. ``theta`` has a row for each regression: one for each product, or a single
one for logit. Each row begins with a slope for each price.
"""

import numpy as np

from ....support.arrays import Bools, Floats
from ..panel import Panel

#: The model that ignores prices.
NO_PRICES = "none"
_BUYERS = (0.01, 0.99)  # the limits of σ


class Form:
    """A family's form for a panel's products, in which each product has a regression of its own.

    Attributes:
        regressions: The products that each row of ``theta`` is fitted to.
        start: A ``theta`` with no price effects.
        limits: The least and the greatest values of a row of ``theta``, ``[2, parameters]``.
        shares: Each product's part w of the sales at the mean prices. The fit keeps it up to date.
    """

    def __init__(self, family: str, panel: Panel) -> None:
        self.family = family
        self.centre = panel.mean_price
        self.additive = family in ("linear", "semilog")
        self.in_logs = family in ("loglog", "semilog")
        _, products, controls = panel.controls.shape
        self.regressions = [[product] for product in range(products)]
        self.start = np.zeros((products, products + controls))
        self.limits = _unlimited(products + controls)
        self.shares = np.full(products, 1 / products)

    def moves(self, prices: Floats) -> Floats:
        """Return x, the distance of each price from its mean."""
        if self.family == NO_PRICES:
            return np.zeros_like(prices)
        if self.in_logs:
            return np.log(prices / self.centre)
        return prices / self.centre - 1

    def index(self, theta: Floats, moves: Floats, controls: Floats) -> Floats:
        """Return the index u, ``[rows, products]``."""
        return moves @ self.elasticities(theta).T + self._from_controls(theta, controls)

    def factor(self, theta: Floats, moves: Floats, controls: Floats) -> Floats:
        """Return the factor g, ``[rows, products]``."""
        index = self.index(theta, moves, controls)
        return 1 + index if self.additive else _exp(index)

    def gradient(
        self, theta: Floats, moves: Floats, controls: Floats, factor: Floats, product: int
    ) -> Floats:
        """Return how a product's ln g, or an additive g, changes with its row of ``theta``."""
        return np.hstack([moves, controls[:, product]])

    def elasticities(self, theta: Floats) -> Floats:
        """Return the elasticity of the row's sales in the column's price, at the mean prices."""
        return theta[:, : len(self.centre)]

    def control_slopes(self, theta: Floats) -> Floats:
        """Return c, ``[products, controls]``."""
        return theta[:, len(self.centre) :]

    def sales_slopes(self, theta: Floats, control: int) -> Floats:
        """Return how the row's ln g changes with the column's value of a control, at the means."""
        return np.diag(self.control_slopes(theta)[:, control])

    def parameters(
        self, theta: Floats, units: Floats, prices: Floats, controls: Floats, firms: Bools
    ) -> dict[str, Floats]:
        """Return a scenario's parameters for the ``firms``.

        Args:
            units: Sales at the mean prices and controls.
            prices: Where the other products stay.
            controls: Where the controls stay, ``[products, controls]``.
        """
        effects = self.elasticities(theta)
        # alpha is the index where the firms' prices, or their logarithms, are 0.
        origin = np.where(firms, 1.0 if self.in_logs else 0.0, prices)
        index = effects @ self.moves(origin) + self._from_controls(theta, controls)
        slopes = effects if self.in_logs else effects / self.centre
        if self.additive:
            alpha = units * (1 + index)
            slopes = units[:, None] * slopes
        else:
            alpha = np.log(units) + index
        slopes = slopes[firms][:, firms]
        own = np.diag(slopes)
        return {"alpha": alpha[firms], "beta": -own, "gamma": slopes - np.diag(own)}

    def _from_controls(self, theta: Floats, controls: Floats) -> Floats:
        """Return c z for each product."""
        return np.einsum("...ic,ic->...i", controls, self.control_slopes(theta))


class LogitForm(Form):
    """Logit demand in a market of unknown size. ``theta`` is one row: b, then c, then σ."""

    def __init__(self, family: str, panel: Panel) -> None:
        super().__init__(family, panel)
        _, products, controls = panel.controls.shape
        slopes = products * (1 + controls)
        self.regressions = [list(range(products))]
        self.start = np.append(np.zeros(slopes), 0.5)[None]
        self.limits = np.column_stack([_unlimited(slopes), _BUYERS])

    def index(self, theta: Floats, moves: Floats, controls: Floats) -> Floats:
        return self._price_slopes(theta) * moves + self._from_controls(theta, controls)

    def factor(self, theta: Floats, moves: Floats, controls: Floats) -> Floats:
        buyers = self._buyers(theta)
        appeal = _exp(self.index(theta, moves, controls))
        return appeal / (1 - buyers + buyers * appeal @ self.shares)[:, None]

    def gradient(
        self, theta: Floats, moves: Floats, controls: Floats, factor: Floats, product: int
    ) -> Floats:
        buyers = self._buyers(theta)
        is_own = np.arange(len(self.centre)) == product
        by_index = is_own - buyers * self.shares * factor
        by_controls = (by_index[:, :, None] * controls).reshape(len(moves), -1)
        by_buyers = (1 - factor @ self.shares) / (1 - buyers)
        return np.column_stack([by_index * moves, by_controls, by_buyers])

    def elasticities(self, theta: Floats) -> Floats:
        return self._by_index(theta) * self._price_slopes(theta)

    def control_slopes(self, theta: Floats) -> Floats:
        products = len(self.centre)
        return theta[0, products:-1].reshape(products, -1)

    def sales_slopes(self, theta: Floats, control: int) -> Floats:
        return self._by_index(theta) * self.control_slopes(theta)[:, control]

    def parameters(
        self, theta: Floats, units: Floats, prices: Floats, controls: Floats, firms: Bools
    ) -> dict[str, Floats]:
        slopes = self._price_slopes(theta)
        buyers = self._buyers(theta)
        size = units.sum() / buyers
        alpha = np.log(units / (size * (1 - buyers))) - slopes
        alpha += self._from_controls(theta, controls)
        beta = -slopes / self.centre
        # The products that are held join the option of buying nothing.
        held = (alpha - beta * prices)[~firms]
        outside = np.logaddexp.reduce(np.append(held, 0.0))
        return {"alpha": alpha[firms] - outside, "beta": beta[firms], "size": np.array(size)}

    def _by_index(self, theta: Floats) -> Floats:
        """Return how the row's ln g changes with the column's index, at the means."""
        return np.eye(len(self.centre)) - self._buyers(theta) * self.shares

    def _price_slopes(self, theta: Floats) -> Floats:
        return theta[0, : len(self.centre)]

    @staticmethod
    def _buyers(theta: Floats) -> float:
        return theta[0, -1]


def _unlimited(parameters: int) -> Floats:
    return np.outer([-np.inf, np.inf], np.ones(parameters))


def _exp(index: Floats) -> Floats:
    return np.exp(np.clip(index, -50, 50))
