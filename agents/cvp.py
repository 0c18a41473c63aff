"""Controlled variance pricing: den Boer and Zwart, Management Science 60(3), 2014, Section 3.2."""

import math
from typing import Annotated

import numpy as np
from cdl_agents.linear_demand import (
    COST,
    HIGH,
    LOW,
    MEAN,
    OWN,
    LinearDemandAgent,
    fitted_line,
    greedy_price,
    keep_away,
)
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat

from cdl_env import InputError, Observation, Seat
from cdl_env.toolkit import Bools, Floats, Ints, kernel

_APART = 0.5  # the distance between the two initial prices, as a share of the range


class CVP(LinearDemandAgent):
    """Controlled variance pricing (den Boer and Zwart 2014): posts the greedy price, but leaves a
    taboo interval around its mean price whenever the variance of its t prices would fall below
    c t^(α−1).

    Args:
        c: The size of the variance bound, as a share of the square of its price range.
        alpha: α. The paper's regret bound needs more than 1/2, and is best just above it.
        ignore_rivals: Leave rivals' prices out of the model, as the paper's monopolist does.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["cvp:c=0.02", "fixed"], periods=50)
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
                f"c must be below {limit:.4g} at this alpha, so that its first two prices meet the "
                "bound"
            )
        super().__init__(ignore_rivals, ignore_features=True)
        self._c = c
        self._alpha = alpha

    def start(self, seat: Seat) -> None:
        super().start(seat)
        if seat.first_price is None:
            share = seat.random.uniform()
        else:
            share = (seat.first_price - seat.min_price) / self.width
        self._initial = seat.min_price + self.width * np.stack([share, (share + _APART) % 1])
        self._midpoint = self._initial.mean(axis=0)
        self._lower, self._upper = np.sort(self._initial, axis=0)

    def act(self, observation: Observation) -> ArrayLike:
        t = observation.period
        if t < len(self._initial):
            return self._initial[t]
        if t <= len(self.columns):
            return self.seat.random_prices()
        fallback = self._fallback()
        least = self._c * (t + 1) ** self._alpha
        growth = (t + 1) ** self._alpha - t**self._alpha
        taboo = math.sqrt(self._c * growth * (t + 1) / t)  # equation (6)
        if self.fused:
            return _price(*self.fit_at(observation.prices), fallback, least, taboo)
        level, slope = self.demand_line(observation.prices)
        sensible = (level > 0) & (slope < 0)
        greedy = np.where(sensible, self.best_price(level, slope), fallback)
        return _dispersed(greedy, sensible, self.data.sums, float(t), self.limits, least, taboo)

    def _fallback(self) -> Floats:
        """What stands for the greedy price where the fitted line makes no sense."""
        if len(self.columns) > 1:
            # Two firms that both fell back on two prices could alternate in step, and never tell
            # whose price matters.
            return self.seat.random_prices()
        return np.where(self.mean_price > self._midpoint, self._lower, self._upper)


@kernel
def _price(
    sums: Floats,
    t: float,
    limits: Floats,
    columns: Ints,
    inputs: Floats,
    fallback: Floats,
    least: float,
    taboo: float,
) -> Floats:
    level, slope = fitted_line(sums, t, limits, columns, inputs)
    sensible = (level > 0) & (slope < 0)
    best = greedy_price(level, slope, limits[COST], limits[LOW], limits[HIGH])
    greedy = np.where(sensible, best, fallback)
    return _dispersed(greedy, sensible, sums, t, limits, least, taboo)


@kernel
def _dispersed(
    greedy: Floats,
    sensible: Bools,
    sums: Floats,
    t: float,
    limits: Floats,
    least: float,
    taboo: float,
) -> Floats:
    """The greedy price, moved out of the taboo interval where its prices would vary too little.

    ``least`` bounds the prices' sum of squares, and ``taboo`` is half the interval. Both are for a
    range of 1.
    """
    low, high = limits[LOW], limits[HIGH]
    mean = sums[OWN, MEAN]
    squares = sums[OWN, OWN] + t / (t + 1) * (greedy - mean) ** 2
    free = squares >= least * (high - low) ** 2
    monopolist = len(sums) == 2  # its own price, and its sales
    if monopolist:  # it posts its fallback as it is, as in the paper
        free |= ~sensible
    return np.where(free, greedy, keep_away(greedy, mean, taboo * (high - low), low, high))
