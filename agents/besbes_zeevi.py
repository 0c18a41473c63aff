"""The semi-myopic policy of Besbes and Zeevi, Management Science 61(4), 2015."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from cdl_env.agent import Observation, Outcome
from cdl_env.errors import InputError
from cdl_env.platform import CDLPlatform

from .linear_demand import LinearDemandAgent


class BesbesZeevi(LinearDemandAgent):
    """The one-firm policy that CDL extends (Besbes and Zeevi 2015). In stage n it posts a price and then that price
    plus ρ I_n^(-1/4), for I_n periods each. It then moves to the best price on the line through the two.

    Args:
        rho: ρ, as a share of its price range. The default is CDL's experiment on the range from 0 to 6.
        initial_interval: I_0, the length of the first stage's intervals.
        growth: v, by which the intervals grow: I_n = floor(I_0 v^n).
        pooled: Play the variant behind the paper's tables. It posts a price and then that price plus ρ t^(-1/4), for
            one period each, and fits its line to all periods so far.
    """

    def __init__(
        self,
        rho: Annotated[float, Field(ge=1e-6, le=1e6)] = 1 / 6,
        initial_interval: Annotated[int, Field(ge=1, le=10**9)] = 1,
        growth: Annotated[float, Field(ge=1, le=1000)] = 2.0,
        pooled: bool = False,
    ) -> None:
        if pooled and (initial_interval, growth) != (1, 2):
            raise InputError(
                "initial_interval and growth do not apply with pooled, whose intervals are one period"
            )
        super().__init__(ignore_rivals=True)
        self._rho, self._initial_interval, self._growth, self._pooled = (
            rho,
            initial_interval,
            growth,
            pooled,
        )

    def act(self, observation: Observation) -> ArrayLike:
        if self._pooled:
            return self._pooled_price(observation)
        if observation.period == 0:
            # The policy is CDL for one firm, with prices counted in units of ρ.
            seat, self._unit = self.seat, self._rho * self.width
            known = observation.prices[:, seat.firm], seat.min_price, seat.max_price, seat.cost
            first, low, high, cost = ((values / self._unit)[:, None] for values in known)
            self._own_platform = CDLPlatform(
                first, low, high, cost, initial_interval=self._initial_interval, growth=self._growth
            )
            self._estimator = self._own_platform.estimator()
        return self._own_platform.signal.prices[:, 0] * self._unit

    def hold(self, observation: Observation) -> int:
        return 1 if self._pooled else self._own_platform.periods_left

    def observe(self, outcome: Outcome) -> None:
        if self._pooled:
            super().observe(outcome)
            return
        posted = outcome.prices[:, self.seat.firm] / self._unit
        self._estimator.observe(posted[:, None], outcome.sales[:, None], outcome.periods)
        self._own_platform.advance(outcome.periods)
        if self._own_platform.reports_due:
            self._own_platform.submit(self._estimator.estimate())

    def _pooled_price(self, observation: Observation) -> ArrayLike:
        """It posts p in odd periods and p + ρ t^(-1/4) in even ones, and then refits its line to all periods."""
        seat, t = self.seat, observation.period + 1
        if t == 1:
            self._price = observation.prices[:, seat.firm].copy()
        elif t % 2:
            level, slope = self.demand_line(observation.prices)
            # The paper's numbers need the point where profit is flat even on a line that slopes up.
            flat = (seat.cost - level / np.where(slope == 0, 1.0, slope)) / 2
            self._price = np.where(
                slope == 0, self._price, flat.clip(seat.min_price, seat.max_price)
            )
        else:
            step = self._rho * t**-0.25 * self.width
            if t == 2:  # from the top of the range, an experiment upward would never show a slope
                step = np.where(self._price < seat.max_price, step, -step)
            return np.clip(self._price + step, seat.min_price, seat.max_price)
        return self._price
