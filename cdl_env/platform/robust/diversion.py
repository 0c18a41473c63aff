"""Where a product's customers go, among the other products of its owner.

An owner's prices rest on the diversion ratio D_kj = γ_kj / β_j: the sales that product k gains for
each one that j loses by a higher price. It is learnt as a ratio, because the two slopes fall
together as j's customers leave. An old γ_kj beside a new β_j would drive j's price up for ever.
"""

import numpy as np

from ...support.arrays import Bools, Floats
from .tuning import Tuning


class Diversion:
    """A Kalman filter for each D_kj, ``[markets, k, j]``. It may drift as either demand moves.

    Args:
        span: The scale of each firm's prices, ``[markets, firms]``.

    Attributes:
        siblings: The pairs for which it is wanted, ``[firms, firms]``.
        ratios: The estimates.
    """

    def __init__(self, siblings: Bools, span: Floats, tuning: Tuning) -> None:
        self.siblings = siblings
        rivals = len(siblings) - 1
        # A dearer product is expected to gain fewer units.
        units = span[:, None, :] / span[:, :, None]
        self._first_ratios = tuning.cross / rivals * units
        self.ratios = self._first_ratios
        self._first_variance = (tuning.cross_error * units) ** 2 / rivals
        self._variance = self._first_variance
        self._drift = tuning.drift
        self._level: Floats | None = None

    def start_afresh(self, firms: Bools) -> None:
        """Go back to the prior for every pair with one of these firms, ``[markets, firms]``."""
        pairs = firms[:, :, None] | firms[:, None, :]
        self.ratios = np.where(pairs, self._first_ratios, self.ratios)
        self._variance = np.where(pairs, self._first_variance, self._variance)

    def update(
        self, prices: Floats, sales: Floats, slopes: Floats, level: Floats, variance: Floats
    ) -> None:
        """Add a stage.

        Args:
            prices, sales: ``[periods, markets, firms]``.
            slopes: Each price's effect on each demand by the firms' models, ``[markets, k, j]``.
            level: Each firm's demand, ``[markets, firms]``.
            variance: That of its noise, likewise.
        """
        if self._level is not None:
            size = (np.abs(level) + np.abs(self._level)) / 2 + np.sqrt(variance / len(prices))
            rise = ((level - self._level) / size) ** 2
            distance = rise[:, :, None] + rise[:, None, :]
            drift = self._drift**2 * distance * (self.ratios**2 + self._first_variance)
            self._variance = self._variance + drift
        self._level = level

        moves = _centred(prices)
        residuals = _centred(sales) - slopes @ moves
        squares = (moves**2).sum(axis=2)[:, None, :]
        # The product of j's moves with k's sales, less the other prices' effects on those.
        moments = residuals @ moves.swapaxes(1, 2) + slopes * squares
        beta = -slopes.diagonal(0, 1, 2)[:, None, :]
        weight = beta / variance[:, :, None]
        self._variance = 1 / (1 / self._variance + weight * beta * squares)
        errors = moments - self.ratios * beta * squares
        self.ratios = self.ratios + self._variance * weight * errors


def _centred(values: Floats) -> Floats:
    """A stage's values less their means, ``[markets, firms, periods]``."""
    values = np.ascontiguousarray(values.transpose(1, 2, 0))
    return values - values.mean(axis=2, keepdims=True)
