"""The semi-myopic policy of Besbes and Zeevi, Management Science 61(4), 2015."""

from typing import Annotated

import numpy as np
from cdl_agents.linear_demand import LinearDemandAgent
from numpy.typing import ArrayLike
from pydantic import Field

from cdl_env import InputError, Observation, Outcome
from cdl_env.platform import CDLPlatform
from cdl_env.toolkit import Floats


class BesbesZeevi(LinearDemandAgent):
    """The one-firm policy that CDL extends (Besbes and Zeevi 2015). In stage n it posts a price and
    then that price plus ρ I_n^(-1/4), for I_n periods each. It then moves to the best price on the
    line through the two.

    Args:
        rho: ρ, as a share of its price range. The default is CDL's experiment on the range from 0
            to 6.
        initial_interval: I_0, the length of the first stage's intervals.
        growth: v, by which the intervals grow: I_n = floor(I_0 v^n).
        pooled: Play the variant behind the paper's tables. It posts a price and then that price
            plus ρ t^(-1/4), for one period each, and fits its line to all periods so far.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["besbes_zeevi:pooled=true", "fixed"], periods=50)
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
                "initial_interval and growth do not apply with pooled, whose intervals are one "
                "period"
            )
        super().__init__(ignore_rivals=True, ignore_features=True)
        self._rho = rho
        self._initial_interval = initial_interval
        self._growth = growth
        self._pooled = pooled

    def act(self, observation: Observation) -> ArrayLike:
        if self._pooled:
            return self._pooled_price(observation)
        if observation.period == 0:
            self._start_stages(observation.prices[:, self.seat.firm])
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

    def _start_stages(self, first_price: Floats) -> None:
        """The policy in stages is CDL for one firm, with prices counted in units of ρ."""
        self._unit = self._rho * self.width
        known = first_price, self.seat.min_price, self.seat.max_price, self.seat.cost
        first, low, high, cost = ((values / self._unit)[:, None] for values in known)
        self._own_platform = CDLPlatform(
            first, low, high, cost, initial_interval=self._initial_interval, growth=self._growth
        )
        self._estimator = self._own_platform.estimator()

    def _pooled_price(self, observation: Observation) -> Floats:
        """It posts p in odd periods t, and p + ρ t^(-1/4) in even ones."""
        t = observation.period + 1
        if t % 2 == 0:
            return self._experiment(t)
        if t == 1:
            self._price = observation.prices[:, self.seat.firm].copy()
        else:
            self._price = self._refitted_price(observation.prices)
        return self._price

    def _experiment(self, t: int) -> Floats:
        step = self._rho * t**-0.25 * self.width
        if t == 2:  # from the top of the range, an experiment upward would never show a slope
            step = np.where(self._price < self.seat.max_price, step, -step)
        return np.clip(self._price + step, self.seat.min_price, self.seat.max_price)

    def _refitted_price(self, prices: Floats) -> Floats:
        """The point where fitted profit is flat, even on a line that slopes up, as in the paper."""
        level, slope = self.demand_line(prices)
        flat = (self.seat.cost - level / np.where(slope == 0, 1.0, slope)) / 2
        in_range = flat.clip(self.seat.min_price, self.seat.max_price)
        return np.where(slope == 0, self._price, in_range)
