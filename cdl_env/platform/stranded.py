"""Keeping a price step from stranding a firm.

An experiment of less than half a step rounds away. A firm whose price stands still learns nothing,
and so never has a reason to move.
"""

import numpy as np

from ..support.arrays import Bools, Floats
from ..support.grid import on_grid
from .base import Platform

_ROUNDING = 1e-6  # of a step
# A firm's own experiments get this many periods in which to move its price for the first time.
_PATIENCE = 30


class Rescue:
    """Gives a stranded firm an experiment of a whole step. Arrays are ``[markets, firms]``.

    A firm is stranded if its price stood still in the last stage, and also:

    * its price has never varied, and 30 periods have passed; or
    * its price is no higher than its cost; or
    * its margin is at most half a step, and it is unsure of its slope.

    Attributes:
        stranded: Who is stranded, in the stage that was last planned.
    """

    def __init__(self) -> None:
        self.stranded: Bools | np.bool_ = np.False_
        self._still: Bools | np.bool_ = np.False_
        self._never_varied: Bools | np.bool_ = np.True_
        self._unsure: Bools | bool = False
        self._periods = 0

    def record(self, periods: int, still: Bools, unsure: Bools | bool = False) -> None:
        """Note a stage's length, whose price stood still in it, and who is unsure of its slope."""
        self._periods += periods
        self._still = still
        self._never_varied = self._never_varied & still
        self._unsure = unsure

    def record_plan(self, platform: Platform, periods: int, first: Floats, second: Floats) -> None:
        """Note a stage in which each firm is asked for these two prices."""
        if platform.price_step is not None:
            self.record(periods, posted(platform, first) == posted(platform, second))

    def least_delta(self, platform: Platform) -> Floats | float:
        """The smallest experiment for the coming stage: a step where stranded, and else 0."""
        if platform.price_step is None:
            return 0.0
        steps = (posted(platform, platform.base_prices) - platform.cost) / platform.price_step
        too_low = steps < np.where(self._unsure, 0.5, 0.0) + _ROUNDING
        overdue = self._never_varied & (self._periods >= _PATIENCE)
        self.stranded = overdue | (self._still & too_low)
        return np.where(self.stranded, platform.price_step, 0.0)


def posted(platform: Platform, prices: Floats) -> Floats:
    """What the platform's price step makes of these prices."""
    step = np.full(prices.shape, platform.price_step, np.float64)
    return on_grid(prices, platform.min_price, platform.max_price, step)
