"""Controlled variance pricing: den Boer and Zwart, Management Science 60(3), 2014, Section 3.2."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat

from cdl_env.agent import Observation, Seat
from cdl_env.errors import InputError
from cdl_env.support.arrays import Bools, Floats, Ints, kernel

from .linear_demand import COST, HIGH, LOW, LinearDemandAgent, fitted_line, greedy_price, keep_away

_APART = 0.5  # the distance between the two initial prices, as a share of the range


class CVP(LinearDemandAgent):
    """Controlled variance pricing (den Boer and Zwart 2014): posts the greedy price, but leaves a taboo interval
    around its mean price whenever the variance of its t prices would fall below c t^(α−1).

    Args:
        c: The size of the variance bound, as a share of the square of its price range.
        alpha: α. The paper's regret bound needs more than 1/2, and is best just above it.
        ignore_rivals: Leave rivals' prices out of the model, as the paper's monopolist does.
    """

    def __init__(
        self,
        c: PositiveFloat = 0.05,
        alpha: Annotated[float, Field(gt=0, lt=1)] = 0.5001,
        ignore_rivals: bool = False,
    ) -> None:
        limit = 2**-alpha * _APART**2 * min(1, 1 / (3 * alpha))
        if c >= limit:
            raise InputError(
                f"c must be below {limit:.4g} at this alpha, so that its first two prices meet the bound"
            )
        super().__init__(ignore_rivals)
        self._c, self._alpha = c, alpha

    def start(self, seat: Seat) -> None:
        super().start(seat)
        share = (
            seat.random.uniform()
            if seat.first_price is None
            else (seat.first_price - seat.min_price) / self.width
        )
        self._initial = seat.min_price + self.width * np.stack([share, (share + _APART) % 1])
        self._midpoint = self._initial.mean(axis=0)
        self._lower, self._upper = np.sort(self._initial, axis=0)

    def act(self, observation: Observation) -> ArrayLike:
        seat, t, alpha = self.seat, observation.period, self._alpha
        if t <= len(self.columns):
            return self._initial[t] if t < 2 else seat.random_prices()
        if len(self.columns) > 1:
            # Two firms that both fell back on two prices could alternate in step, and never tell whose price matters.
            fallback = seat.random_prices()
        else:
            fallback = np.where(self.mean_price > self._midpoint, self._lower, self._upper)
        taboo = math.sqrt(self._c * ((t + 1) ** alpha - t**alpha) * (t + 1) / t)  # equation (6)
        terms = fallback, self._c * (t + 1) ** alpha, taboo
        if self.fused:
            return _price(*self.fit_at(observation.prices), *terms)
        level, slope = self.demand_line(observation.prices)
        best, sensible = self.best_price(level, slope), (level > 0) & (slope < 0)
        past = self.mean_price, self.data.sums[0, 0], float(t)
        return _dispersed(best, sensible, *past, self.limits, len(self.columns) == 1, *terms)


@kernel
def _price(
    sums: Floats,
    t: float,
    limits: Floats,
    columns: Ints,
    prices: Floats,
    fallback: Floats,
    least: float,
    taboo: float,
) -> Floats:
    level, slope = fitted_line(sums, t, limits, columns, prices)
    best, sensible = (
        greedy_price(level, slope, limits[COST], limits[LOW], limits[HIGH]),
        (level > 0) & (slope < 0),
    )
    return _dispersed(
        best,
        sensible,
        sums[0, -1],
        sums[0, 0],
        t,
        limits,
        len(columns) == 1,
        fallback,
        least,
        taboo,
    )


@kernel
def _dispersed(
    best: Floats,
    sensible: Bools,
    mean: Floats,
    squares: Floats,
    t: float,
    limits: Floats,
    monopolist: bool,
    fallback: Floats,
    least: float,
    taboo: float,
) -> Floats:
    """``least`` bounds the prices' sum of squares and ``taboo`` is half the interval, both for a range of 1."""
    low, high, greedy = limits[LOW], limits[HIGH], np.where(sensible, best, fallback)
    dispersed = squares + t / (t + 1) * (greedy - mean) ** 2 >= least * (high - low) ** 2
    # A monopolist posts its fallback as it is, as in the paper.
    free = dispersed | ~sensible if monopolist else dispersed
    return np.where(free, greedy, keep_away(greedy, mean, taboo * (high - low), low, high))
