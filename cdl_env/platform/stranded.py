"""Keeping a firm from being stranded at a price at which it learns nothing.

An experiment of less than half a price step rounds away. One that is a share of the margin vanishes
at the firm's cost. Either way the firm would never have a reason to move.
"""

import numpy as np

from ..support.arrays import Bools, Floats
from ..support.grid import on_grid
from .base import Platform

_ROUNDING = 1e-6  # of a step
# A firm's own experiments get this many periods in which to move its price for the first time.
_PATIENCE = 30
# As shares of the span: a first margin that is small, one that is clear of the firm's cost, one
# that is as good as none, and the experiment that takes a firm away from its cost.
_SMALL_MARGIN = 0.05
_CLEAR = 0.15
_NO_MARGIN = 1e-3
_ESCAPE = 0.1


class Rescue:
    """Gives a stranded firm an experiment that it can learn from. Arrays are ``[markets, firms]``.

    Under a price step, a firm is stranded if its price stood still in the last stage, and also:

    * its price has never varied, and 30 periods have passed; or
    * its price is no higher than its cost; or
    * its margin is at most half a step, and it is unsure of its slope.

    Without one, it is stranded if it started near its cost, has never been clear of it, and is at
    its cost after 30 periods, or twice as late as it last was. Only a mechanism whose first
    experiments go with the margin needs to ask about this.

    Attributes:
        stranded: Who is stranded, in the stage that was last planned.
    """

    def __init__(self) -> None:
        self.stranded: Bools | np.bool_ = np.False_
        self._still: Bools | np.bool_ = np.False_
        self._never_varied: Bools | np.bool_ = np.True_
        self._unsure: Bools | bool = False
        self._due = np.array(np.inf)  # the period from which a firm at its cost is stranded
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

    def least_delta(self, platform: Platform, span: Floats | None = None) -> Floats | float:
        """The smallest experiment for the coming stage, which is 0 but for stranded firms.

        Args:
            span: The scale of each firm's prices. Without it, only a price step can strand a firm.
        """
        if platform.price_step is not None:
            return self._on_grid(platform)
        return 0.0 if span is None else self._at_cost(platform, span)

    def _at_cost(self, platform: Platform, span: Floats) -> Floats:
        share = (platform.base_prices - platform.cost) / span
        if self._periods == 0:
            self._due = np.where(share < _SMALL_MARGIN, _PATIENCE, np.inf)
        self._due = np.where(share > _CLEAR, np.inf, self._due)
        self.stranded = (self._periods >= self._due) & (np.abs(share) < _NO_MARGIN)
        self._due = np.where(self.stranded, 2 * self._periods, self._due)
        return np.where(self.stranded, _ESCAPE * span, 0.0)

    def _on_grid(self, platform: Platform) -> Floats:
        assert platform.price_step is not None
        steps = (posted(platform, platform.base_prices) - platform.cost) / platform.price_step
        too_low = steps < np.where(self._unsure, 0.5, 0.0) + _ROUNDING
        overdue = self._never_varied & (self._periods >= _PATIENCE)
        self.stranded = overdue | (self._still & too_low)
        return np.where(self.stranded, platform.price_step, 0.0)


def posted(platform: Platform, prices: Floats) -> Floats:
    """What the platform's price step makes of these prices."""
    step = np.full(prices.shape, platform.price_step, np.float64)
    return on_grid(prices, platform.min_price, platform.max_price, step)
