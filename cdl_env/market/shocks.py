"""Sales: mean demand plus the period's shock."""

import math

import numpy as np

from ..support.arrays import Floats, Keys, kernel
from ..support.streams import normal_at, poisson_at, uniform_at

NOISE_KINDS = ("normal", "uniform", "poisson")
_NORMAL, _UNIFORM, POISSON = range(3)

# The layers of the array that `sell` fills.
MEAN, LAST, SQUARES = range(3)


@kernel
def sell(kind: int, sd: Floats, keys: Keys, demand: Floats, start: int, periods: int, sales: Floats) -> None:
    """Draw ``periods`` periods of sales at constant mean ``demand``, beginning with period ``start``.

    Fills ``sales``, ``[3, markets, firms]``, with their mean, the last period's, and the sum of squares
    about the mean. Additive shocks have standard deviation ``sd``, ``[markets]``, and are not floored.
    """
    for market in range(demand.shape[0]):
        for firm in range(demand.shape[1]):
            key, mean = keys[market, firm], demand[market, firm]
            # Sums are taken about a centre, for precision. A whole one keeps those of whole sales exact.
            centre = np.rint(mean) if kind == POISSON else mean
            total = squares = shock = 0.0
            if kind == POISSON or sd[market] > 0:
                for period in range(start, start + periods):
                    if kind == _NORMAL:
                        shock = sd[market] * normal_at(key, period)
                    elif kind == _UNIFORM:
                        shock = sd[market] * math.sqrt(12.0) * (uniform_at(key, period) - 0.5)
                    else:
                        shock = poisson_at(key, period, mean) - centre
                    total += shock
                    squares += shock * shock
            sales[MEAN, market, firm] = centre + total / periods
            sales[LAST, market, firm] = centre + shock
            sales[SQUARES, market, firm] = max(squares - total * total / periods, 0.0)
