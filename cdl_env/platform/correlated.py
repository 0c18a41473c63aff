"""A mechanism that shows how the timing of experiments decides where prices end.

Each firm fits a line to its own price alone. If a rival's experiments have the correlation ρ with
its own, the rival's effect on its sales is taken for part of its own slope. With sales
a − b p + g q and no cost, two such firms see the slope b − ρg, and their prices tend to

    a / (2b − g (1 + ρ)).

That is the Nash price at ρ = 0, and the monopoly price at ρ = 1. The paper's schedule, in which
firms take turns and fit every price, has no such bias.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ..support.arrays import Bools, Floats
from .base import Platform
from .estimation import Estimator, check_observed, linear_reports
from .regression import LeastSquares
from .reports import Reports
from .steps import centred, within_reach

# The first stage has this many periods, and each later one is longer by this factor.
_FIRST_STAGE = 20
_GROWTH = 1.2
# δ is this share of the price range, over the fourth root of the stage's length.
_DELTA = 0.2


class CorrelatedPlatform(Platform):
    """Experiments whose signs are correlated, among firms that each fit only their own price.

    In every period each learner adds ±δ, and after each stage it best-responds to its own fit. No
    firm is told to collude, yet ``rho`` chooses any price from below Nash up to monopoly. It is
    for studying that effect, and no way to learn prices well.

    Args:
        rho: The correlation between any two learners' signs. For n learners it is at least
            −1/(n − 1), or −1/n if n is odd. Products of one owner are correlated like any others.

    Example:
        >>> from cdl_env.platform import CorrelatedPlatform
        >>> platform = CorrelatedPlatform([3.0, 3.0], min_price=0, max_price=6, rho=1)
        >>> first, second = platform.signal.prices[0]
        >>> bool(first == second)
        True
    """

    def __init__(
        self,
        first_prices: ArrayLike,
        min_price: ArrayLike,
        max_price: ArrayLike,
        cost: ArrayLike = 0.0,
        learners: Sequence[bool] | Bools | None = None,
        *,
        rho: Annotated[float, Field(ge=-1, le=1)] = 0.0,
    ) -> None:
        self._rho = rho
        super().__init__(first_prices, min_price, max_price, cost, learners)

    def plan_stage(self, stage: int) -> tuple[int, int, Floats]:
        """Step 0: longer stages with smaller experiments, which span a price step at least."""
        count = int(self.learners.sum())
        least = _balanced_correlation(count)
        if not least <= self._rho <= 1:
            raise ValueError(f"rho must be from {least:.4g} to 1 for {count} learners")
        periods = math.floor(_FIRST_STAGE * _GROWTH**stage)
        width = self.max_price - self.min_price
        delta = _DELTA * width * periods**-0.25
        if self.price_step is not None:
            delta = np.minimum(np.maximum(delta, self.price_step / 2), width / 2)
        delta = delta * self.learners
        self._centre = centred(self, self.base_prices, delta)
        return periods, 1, delta

    def set_prices(self, interval: int) -> tuple[Floats, Bools]:
        """Step 1: every learner adds or subtracts its δ."""
        moves = np.zeros(self.base_prices.shape)
        moves[:, self.learners] = self._signs()
        return self._centre + moves * self._delta, self.learners

    def estimator(self) -> Estimator:
        """Step 2: each learner fits the prices of its own owner, and no rival's."""
        return OwnPriceLeastSquares(self)

    def compute_equilibrium(self, reports: Reports) -> Floats:
        """Step 3: each learner's best response to its own report."""
        width = self.max_price - self.min_price
        low, high = within_reach(self, self._centre, self._delta, width)
        return self.solve(reports, low, high)

    def _signs(self) -> Floats:
        """±1 for each market and learner, with the correlation ρ.

        In a share of the periods the signs are linked: all alike for a positive ρ, or as evenly
        split as they can be for a negative one. In the other periods they are independent.
        """
        count = int(self.learners.sum())
        draws = self.random.uniform(count)
        common = np.where(self.random.uniform(1) < 0.5, -1.0, 1.0)
        if self._rho >= 0:
            linked = common
            share = self._rho
        else:
            ranks = draws.argsort(axis=1).argsort(axis=1)
            linked = np.where(ranks % 2 == 0, common, -common)
            share = self._rho / _balanced_correlation(count)
        independent = np.where(draws < 0.5, -1.0, 1.0)
        return np.where(self.random.uniform(1) < share, linked, independent)


def _balanced_correlation(count: int) -> float:
    """The correlation between two of ``count`` signs that are split as evenly as they can be."""
    return -1 / count if count % 2 else -1 / max(count - 1, 1)


class OwnPriceLeastSquares(Estimator):
    """Least squares of each learner's sales on its owner's prices, over this stage alone."""

    def __init__(self, platform: Platform) -> None:
        self._platform = platform
        self._start_stage()

    def observe(
        self, prices: Floats, sales: Floats, periods: int = 1, squares: Floats | None = None
    ) -> None:
        learners = self._platform.learners
        prices = prices.compress(learners, axis=1)
        sales = sales.compress(learners, axis=1)
        check_observed(prices, sales)
        for columns, data in self._fits:
            data.add(prices[:, columns], sales[:, columns], periods)

    def estimate(self) -> Reports:
        learners = self._platform.learners
        markets, count = len(self._platform.cost), int(learners.sum())
        intercepts = np.zeros((markets, count))
        slopes = np.zeros((markets, count, count))
        for columns, data in self._fits:
            intercepts[:, columns], slopes[:, columns[:, None], columns] = data.fit()
        self._start_stage()
        return linear_reports(intercepts, slopes, learners)

    def _start_stage(self) -> None:
        platform = self._platform
        owners = np.arange(len(platform.learners)) if platform.owners is None else platform.owners
        owners = np.asarray(owners)[platform.learners]
        self._fits = []
        for owner in np.unique(owners):
            columns = np.flatnonzero(owners == owner)
            data = LeastSquares(len(platform.cost), len(columns), len(columns))
            self._fits.append((columns, data))
