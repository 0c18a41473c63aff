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

from abc import ABC, abstractmethod

import numpy as np

from ....support.arrays import Bools, Floats
from ..panel import Panel

#: The model that ignores prices.
NO_PRICES = "none"
_BUYERS = (0.01, 0.99)  # the limits of σ


class Curve(ABC):
    """One family's form for a panel's products.

    Attributes:
        regressions: The products that each row of ``theta`` is fitted to.
        start: A ``theta`` with no price effects.
        limits: The least and the greatest ``theta``.
    """

    regressions: list[list[int]]
    start: Floats
    limits: tuple[Floats | float, Floats | float] = (-np.inf, np.inf)

    def __init__(self, family: str, centre: Floats) -> None:
        self.family, self.centre = family, centre
        self.additive = family in ("linear", "semilog")
        self.in_logs = family in ("loglog", "semilog")

    def moves(self, prices: Floats) -> Floats:
        """Return x, the distance of each price from its mean."""
        return np.log(prices / self.centre) if self.in_logs else prices / self.centre - 1

    @abstractmethod
    def factor(self, theta: Floats, moves: Floats, controls: Floats) -> Floats:
        """Return the factor g, ``[rows, products]``."""

    @abstractmethod
    def gradient(self, theta: Floats, moves: Floats, controls: Floats, factor: Floats, product: int) -> Floats:
        """How ln g of a product, or g itself in an additive family, changes with its regression's parameters."""

    @abstractmethod
    def elasticities(self, theta: Floats) -> Floats:
        """Return the elasticity of the row's sales in the column's price, at the mean prices."""

    @abstractmethod
    def parameters(self, theta: Floats, units: Floats, prices: Floats, firms: Bools) -> dict[str, Floats]:
        """Return a scenario's parameters for the ``firms``, while the other products stay at ``prices``.

        Args:
            units: Sales at the mean prices.
        """

    def set_units(self, units: Floats) -> None:  # noqa: B027
        """Record the sales at the mean prices, if the form depends on them."""


class Separate(Curve):
    """A family in which each product has a regression of its own."""

    def __init__(self, family: str, centre: Floats, controls: int) -> None:
        super().__init__(family, centre)
        self.regressions = [[product] for product in range(len(centre))]
        self.start = np.zeros((len(centre), len(centre) + controls))

    def moves(self, prices: Floats) -> Floats:
        return np.zeros_like(prices) if self.family == NO_PRICES else super().moves(prices)

    def factor(self, theta: Floats, moves: Floats, controls: Floats) -> Floats:
        index = moves @ self.elasticities(theta).T + np.einsum("ric,ic->ri", controls, theta[:, len(theta) :])
        return 1 + index if self.additive else _exp(index)

    def gradient(self, theta: Floats, moves: Floats, controls: Floats, factor: Floats, product: int) -> Floats:
        return np.hstack([moves, controls[:, product]])

    def elasticities(self, theta: Floats) -> Floats:
        return theta[:, : len(theta)]

    def parameters(self, theta: Floats, units: Floats, prices: Floats, firms: Bools) -> dict[str, Floats]:
        effects = self.elasticities(theta)
        # The index where the firms' prices, or their logarithms, are 0.
        origin = np.where(firms, 1.0 if self.in_logs else 0.0, prices)
        index, slopes = effects @ self.moves(origin), effects / (1.0 if self.in_logs else self.centre)
        if self.additive:
            alpha, slopes = units * (1 + index), units[:, None] * slopes
        else:
            alpha = np.log(units) + index
        slopes = slopes[firms][:, firms]
        return {"alpha": alpha[firms], "beta": -np.diag(slopes), "gamma": slopes - np.diag(np.diag(slopes))}


class Logit(Curve):
    """Logit demand in a market of unknown size. ``theta`` holds b, then c, then σ."""

    def __init__(self, centre: Floats, controls: int) -> None:
        super().__init__("logit", centre)
        self.regressions = [list(range(len(centre)))]
        self.start = np.append(np.zeros(len(centre) * (1 + controls)), 0.5)[None]
        free = np.full(self.start.size - 1, np.inf)
        self.limits = np.append(-free, _BUYERS[0]), np.append(free, _BUYERS[1])
        self._shares = np.full(len(centre), 1 / len(centre))

    def set_units(self, units: Floats) -> None:
        self._shares = units / units.sum()

    def factor(self, theta: Floats, moves: Floats, controls: Floats) -> Floats:
        slopes, effects, buyers = self._split(theta)
        appeal = _exp(slopes * moves + np.einsum("ric,ic->ri", controls, effects))
        return appeal / (1 - buyers + buyers * appeal @ self._shares)[:, None]

    def gradient(self, theta: Floats, moves: Floats, controls: Floats, factor: Floats, product: int) -> Floats:
        buyers = theta[0, -1]
        pull = (np.arange(len(self.centre)) == product) - buyers * self._shares * factor
        by_controls = (pull[:, :, None] * controls).reshape(len(moves), -1)
        return np.column_stack([pull * moves, by_controls, (1 - factor @ self._shares) / (1 - buyers)])

    def elasticities(self, theta: Floats) -> Floats:
        slopes, _, buyers = self._split(theta)
        return (np.eye(len(slopes)) - buyers * self._shares) * slopes

    def parameters(self, theta: Floats, units: Floats, prices: Floats, firms: Bools) -> dict[str, Floats]:
        slopes, _, buyers = self._split(theta)
        size = units.sum() / buyers
        alpha, beta = np.log(units / (size * (1 - buyers))) - slopes, -slopes / self.centre
        outside = np.logaddexp.reduce(np.append((alpha - beta * prices)[~firms], 0.0))
        return {"alpha": alpha[firms] - outside, "beta": beta[firms], "size": np.array(size)}

    def _split(self, theta: Floats) -> tuple[Floats, Floats, float]:
        products = len(self.centre)
        return theta[0, :products], theta[0, products:-1].reshape(products, -1), theta[0, -1]


def curve_of(family: str, panel: Panel) -> Curve:
    """Build the curve of a family, or of ``NO_PRICES``, around a panel's mean prices."""
    controls = panel.controls.shape[2]
    return Logit(panel.mean_price, controls) if family == "logit" else Separate(family, panel.mean_price, controls)


def _exp(index: Floats) -> Floats:
    return np.exp(np.clip(index, -50, 50))
