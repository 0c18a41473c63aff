"""Sales: mean demand with the period's shock."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.arrays import Floats, Keys, kernel
from ..support.streams import normal_at, poisson_at, uniform_at

_NORMAL, _UNIFORM, _LOGNORMAL = range(3)
_KINDS = {"normal": _NORMAL, "uniform": _UNIFORM, "lognormal": _LOGNORMAL}


@dataclass(frozen=True)
class Shocks:
    """A batch's noise. Arrays are ``[markets, firms]``.

    Attributes:
        kind: ``normal`` or ``uniform``, which add to mean demand and are not floored;
            ``lognormal``, a factor with mean 1; or ``poisson``.
        scale: The standard deviation of what is added, or of the factor's logarithm.
        keys: The streams to draw from.
    """

    kind: str
    scale: Floats
    keys: Keys

    @property
    def whole(self) -> bool:
        """Whether sales are whole numbers."""
        return self.kind == "poisson"

    def sell(
        self, demand: Floats, start: int, periods: int, mean: Floats, last: Floats, squares: Floats
    ) -> None:
        """Draw ``periods`` periods of sales at constant mean ``demand``, from period ``start``.

        Fills in their ``mean``, the ``last`` period's, and the sum of ``squares`` about the mean.
        """
        sales = mean, last, squares
        # Two kernels, so that a first run does not compile the Poisson sampler for nothing.
        if self.kind in _KINDS:
            _sell(_KINDS[self.kind], self.scale, self.keys, demand, start, periods, sales)
        else:
            _sell_whole(self.keys, demand, start, periods, sales)


@kernel
def _summary(
    centre: float, total: float, squares: float, last: float, periods: int
) -> tuple[float, float, float]:
    """The three results of ``sell``, from sums that are taken about a centre for precision."""
    if periods == 1:
        return centre + last, centre + last, 0.0
    return centre + total / periods, centre + last, max(squares - total * total / periods, 0.0)


@kernel
def _sell(
    kind: int, scale: Floats, keys: Keys, demand: Floats, start: int, periods: int, sales: Any
) -> None:
    total, last, squares = sales
    noisy = False
    for n in range(demand.size):
        total.flat[n] = last.flat[n] = squares.flat[n] = 0.0
        noisy |= bool(scale.flat[n] > 0)
    for period in range(start, start + periods if noisy else start):
        for n in range(demand.size):
            size = scale.flat[n]
            shock = 0.0
            if size > 0 and kind == _UNIFORM:
                shock = size * math.sqrt(12.0) * (uniform_at(keys.flat[n], period) - 0.5)
            elif size > 0:
                shock = size * normal_at(keys.flat[n], period)
                if kind == _LOGNORMAL:
                    shock = demand.flat[n] * (math.exp(shock - size * size / 2) - 1)
            last.flat[n] = shock
            total.flat[n] += shock
            squares.flat[n] += shock * shock
    for n in range(demand.size):
        summary = _summary(demand.flat[n], total.flat[n], squares.flat[n], last.flat[n], periods)
        total.flat[n], last.flat[n], squares.flat[n] = summary


@kernel
def _sell_whole(keys: Keys, demand: Floats, start: int, periods: int, sales: Any) -> None:
    means, lasts, spreads = sales
    for n in range(demand.size):
        whole = np.rint(demand.flat[n])  # a whole centre keeps the sums exact
        total = squares = shock = 0.0
        for period in range(start, start + periods):
            shock = poisson_at(keys.flat[n], period, demand.flat[n]) - whole
            total += shock
            squares += shock * shock
        summary = _summary(whole, total, squares, shock, periods)
        means.flat[n], lasts.flat[n], spreads.flat[n] = summary
