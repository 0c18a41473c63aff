"""The adaptive mechanism: CDL's contract, with experiments sized by what the firms report.

At a margin m, own slope β and noise σ, an experiment of ±δ costs a firm βδ² a period, and an error
e in its slope costs it (me)² / 4β. With e² = σ² / Σδ² and no known horizon, the sum of the two is
least at

    δ² = mσ / (2√2 β √t),

which by period t has gathered the information Σδ² = 2δ²t. No constant here has a unit of price or
quantity.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Bools, Floats
from ..base import Platform
from ..estimation import Estimator
from ..reports import Reports
from ..steps import (
    best_responses,
    bounded,
    centred,
    check_extras,
    margin_at,
    share_at_limit,
    within_reach,
)
from ..stranded import Rescue
from .design import orthogonal_signs
from .estimation import PooledEstimator, PooledReports

# δ in stage 0, as a share of the price range.
_FIRST_DELTA = 0.1
# δ² in units of mσ / (β √t).
_EXPLORATION = 1 / (2 * math.sqrt(2))
# δ is at most this share of the margin.
_MOST_DELTA = 0.6
# The largest factor by which δ² departs from its rule, to make up for missing or spare information.
_CATCH_UP = 10.0


class AdaptivePlatform(Platform):
    """All learners experiment at once, by ±δ in an orthogonal design, and pool their stages.

    Reports must include ``noise``. With ``beta_error`` too, as ``estimator()`` gives it, δ also
    answers to how much each firm already knows.

    Args:
        initial_interval: The length of the first intervals, and the least of any.
        growth: Each stage multiplies the time that has passed by about this.

    Example:
        >>> from cdl_env.platform import AdaptivePlatform
        >>> platform = AdaptivePlatform(first_prices=[2.0, 3.0], min_price=0, max_price=10)
        >>> platform.signal.prices
        array([[3., 4.]])
        >>> platform.advance()
        >>> platform.signal.prices
        array([[1., 4.]])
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
        growth: float = 1.15,
    ) -> None:
        if not (initial_interval >= 1 and growth >= 1):
            raise ValueError("initial_interval and growth must each be at least 1")
        self._initial_interval = int(initial_interval)
        self._growth = growth
        self._elapsed = 0  # at the end of the stage that is open
        self._reports: Reports | None = None
        self._rescue = Rescue()
        super().__init__(first_prices, min_price, max_price, cost, learners)

    def plan_stage(self, stage: int) -> tuple[int, int, Floats]:
        """Step 0. Experiments are centred on the base prices, or as near as the limits allow."""
        learners = int(self.learners.sum())
        # Turning the design over in every other stage cancels the bias from products of two firms'
        # experiments.
        signs = (-1) ** stage * orthogonal_signs(learners)
        intervals = len(signs)
        self._signs = np.zeros((intervals, len(self.learners)))
        self._signs[:, self.learners] = signs

        length = max(self._initial_interval, round((self._growth - 1) * self._elapsed / intervals))
        width = self.max_price - self.min_price
        if self._reports is None:
            delta = _FIRST_DELTA * width * length**-0.25
        else:
            # More periods than coefficients leave a residual, which shows the noise.
            length = max(length, math.ceil((learners + 2) / intervals))
            delta = self._choose_delta(self._reports, self._elapsed + intervals * length / 2)
        delta = np.maximum(delta, self._rescue.least_delta(self))
        delta = np.where(self.learners, np.minimum(delta, width / 2), 0.0)
        self._elapsed += intervals * length
        self._centre = centred(self, self.base_prices, delta)
        self._rescue.record_plan(
            self, intervals * length, self._centre - delta, self._centre + delta
        )
        return intervals, length, delta

    def set_prices(self, interval: int) -> tuple[Floats, Bools]:
        """Step 1: every learner adds or subtracts its δ."""
        return self._centre + self._signs[interval] * self._delta, self.learners

    def estimator(self) -> Estimator:
        """Step 2: least squares on each stage, and then a pool of the stages."""
        return PooledEstimator(self.cost, self.learners)

    def compute_equilibrium(self, reports: Reports) -> Floats:
        """Step 3, within reach of the prices at which the reports were estimated."""
        check_extras(self, "adaptive", reports, "noise")
        if getattr(reports, "beta_error", None) is not None:
            check_extras(self, "adaptive", reports, "beta_error")
        self._reports = reports
        low, high = within_reach(self, self._centre, self._delta, self.max_price - self.min_price)
        return self._solve(reports, low, high)

    def _choose_delta(self, reports: Reports, period: float) -> Floats:
        """δ for a stage whose middle is at ``period``. It is largest where there is no slope."""
        assert reports.noise is not None
        margin = margin_at(self, self.base_prices, self.max_price - self.min_price)
        with np.errstate(all="ignore"):
            square = _EXPLORATION * margin * reports.noise / (reports.beta * math.sqrt(period))
            if isinstance(reports, PooledReports) and reports.beta_error is not None:
                wanted = 2 * square * period
                held = (reports.noise / reports.beta_error) ** 2
                square *= np.clip(np.nan_to_num(wanted / held, nan=1.0), 1 / _CATCH_UP, _CATCH_UP)
                best = best_responses(self, reports, self.base_prices)
                error = margin * reports.beta_error / (2 * reports.beta)
                square *= share_at_limit(self, best, error, period)
            delta = np.where(reports.beta > 0, np.sqrt(square), np.inf)
        return bounded(delta, margin, _MOST_DELTA)
