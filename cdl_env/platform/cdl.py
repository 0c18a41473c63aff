"""The paper's mechanism: Yang, Lee and Chen, "Competitive Demand Learning", 2.2 and 3.4."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Bools, Floats
from .base import Platform
from .stranded import Rescue


class CDLPlatform(Platform):
    """The paper's mechanism: after a baseline interval, each learner in turn adds δ_n to its price.

    Steps 0 and 1 are ``plan_stage`` and ``set_prices`` here, Step 2 is ``StageLeastSquares``, and
    Step 3 is ``Platform.compute_equilibrium``.

    Args:
        initial_interval: I_0, the length of the first stage's intervals.
        growth: v, the factor by which each stage's intervals are longer.

    Example:
        >>> from cdl_env.platform import CDLPlatform
        >>> platform = CDLPlatform([2.0, 3.0], min_price=0, max_price=6, initial_interval=16)
        >>> platform.advance(16)
        >>> platform.signal.prices
        array([[2.5, 3. ]])
    """

    def __init__(
        self,
        first_prices: ArrayLike,
        min_price: ArrayLike,
        max_price: ArrayLike,
        cost: ArrayLike = 0.0,
        learners: Sequence[bool] | Bools | None = None,
        *,
        initial_interval: int = 1,
        growth: float = 2.0,
    ) -> None:
        if not (initial_interval >= 1 and growth >= 1):
            raise ValueError("initial_interval and growth must each be at least 1")
        self._initial_interval = initial_interval
        self._growth = growth
        self._rescue = Rescue()
        super().__init__(first_prices, min_price, max_price, cost, learners)

    def plan_stage(self, stage: int) -> tuple[int, int, Floats]:
        """Step 0: I_n = floor(I_0 v^n) and δ_n = I_n^(-1/4).

        A firm with no room for δ_n above its price experiments downward. One with room in neither
        direction goes as far as it can in the roomier one. A firm that a price step has stranded
        experiments by a whole step.
        """
        # The last factor keeps 100 × 1.15, which rounds to just under 115, from losing a period.
        length = math.floor(self._initial_interval * self._growth**stage * (1 + 1e-13))
        delta = np.maximum(length**-0.25, self._rescue.least_delta(self))
        above = self.max_price - self.base_prices
        below = self.base_prices - self.min_price
        upward = (above >= delta) | (above >= below)
        self._move = np.where(upward, np.minimum(delta, above), -np.minimum(delta, below))
        intervals = 1 + int(self.learners.sum())
        moved = self.base_prices + self._move
        self._rescue.record_plan(self, intervals * length, self.base_prices, moved)
        return intervals, length, np.abs(self._move)

    def set_prices(self, interval: int) -> tuple[Floats, Bools]:
        """Step 1: in interval m the m-th learner experiments, and in interval 0 nobody does."""
        experimenting = self.learners & (np.cumsum(self.learners) == interval)
        return self.base_prices + experimenting * self._move, experimenting
