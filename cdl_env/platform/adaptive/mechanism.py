"""The adaptive mechanism: CDL's contract, with experiments sized by what the firms report.

At a margin m, own slope β and noise σ, an experiment of ±δ costs a firm βδ² a period, and an error e in its
slope costs it (me)² / 4β. With e² = σ² / Σδ² and no known horizon, the sum of the two is least at

    δ² = mσ / (2√2 β √t),

which by period t has gathered the information Σδ² = 2δ²t. No constant here has a unit of price or quantity.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Bools, Floats
from ..base import Platform
from ..estimation import Estimator
from ..reports import Reports
from .design import orthogonal_signs
from .estimation import PooledEstimator, PooledReports

# δ in stage 0, as a share of the price range.
_FIRST_DELTA = 0.1
# δ² in units of mσ / (β √t).
_EXPLORATION = 1 / (2 * math.sqrt(2))
# δ stays between these shares of the margin.
_LEAST_DELTA, _MOST_DELTA = 1e-6, 0.6
# The largest factor by which δ² departs from its rule, to make up for missing or spare information.
_CATCH_UP = 10.0
# A stage may lower a price by this share of its margin, or raise it by this multiple of it or, if that is more,
# by this share of the range: a run of stages without a sale can leave next to no margin.
_FALL, _RISE, _STEP = 0.9, 4.0, 0.1


class AdaptivePlatform(Platform):
    """All learners experiment at once, by ±δ in an orthogonal design, and report slopes pooled over stages.

    Reports must include ``noise``. With ``beta_error`` too, as ``estimator()`` gives it, δ also answers to how
    much each firm already knows.

    Args:
        initial_interval: The length of the first intervals, and the least of any.
        growth: Each stage multiplies the time that has passed by about this.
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
        self._initial_interval, self._growth = initial_interval, growth
        self._elapsed = 0  # at the end of the stage that is open
        self._reports: Reports | None = None
        super().__init__(first_prices, min_price, max_price, cost, learners)

    def estimator(self) -> Estimator:
        return PooledEstimator(self.cost, self.learners)

    def plan_stage(self, stage: int) -> tuple[int, int, Floats]:
        """Step 0. Experiments are centred on the base prices, or as near as the price limits allow."""
        learners = int(self.learners.sum())
        # Turning the design over in every other stage cancels the bias from products of two firms' experiments.
        signs = (-1) ** stage * orthogonal_signs(learners)
        intervals = len(signs)
        self._signs = np.zeros((intervals, len(self.learners)))
        self._signs[:, self.learners] = signs
        length = max(int(self._initial_interval), round((self._growth - 1) * self._elapsed / intervals))
        width = self.max_price - self.min_price
        if self._reports is None:
            delta = _FIRST_DELTA * width * length**-0.25
        else:
            length = max(length, math.ceil((learners + 2) / intervals))  # leaves a residual, to show the noise
            delta = np.minimum(self._choose_delta(self._reports, self._elapsed + intervals * length / 2), width / 2)
        delta = np.where(self.learners, delta, 0.0)
        self._elapsed += intervals * length
        self._centre = np.clip(self.base_prices, self.min_price + delta, self.max_price - delta)
        return intervals, length, delta

    def set_prices(self, interval: int) -> tuple[Floats, Bools]:
        """Step 1: every learner adds or subtracts its δ."""
        return self._centre + self._signs[interval] * self._delta, self.learners

    def compute_equilibrium(self, reports: Reports) -> Floats:
        """Step 3, within reach of the prices at which the reports were estimated."""
        self._reports = self._checked(reports)
        reach = np.maximum(self._margin(self._centre), self._delta)
        low = self._centre - _FALL * reach
        high = self._centre + np.maximum(_RISE * reach, _STEP * (self.max_price - self.min_price))
        return self._solve(reports, np.maximum(low, self.min_price), np.minimum(high, self.max_price))

    def _margin(self, prices: Floats) -> Floats:
        """The scale of a firm's price moves. It is never 0, so that a price can pass its cost."""
        return np.maximum(np.abs(prices - self.cost), 1e-4 * (self.max_price - self.min_price))

    def _choose_delta(self, reports: Reports, period: float) -> Floats:
        """δ for a stage whose middle is at ``period``. It is largest where a report gives no usable slope."""
        assert reports.noise is not None
        margin = self._margin(self.base_prices)
        with np.errstate(all="ignore"):
            square = _EXPLORATION * margin * reports.noise / (reports.beta * math.sqrt(period))
            if isinstance(reports, PooledReports) and reports.beta_error is not None:
                wanted, held = 2 * square * period, (reports.noise / reports.beta_error) ** 2
                square *= np.clip(np.nan_to_num(wanted / held, nan=1.0), 1 / _CATCH_UP, _CATCH_UP)
                square *= self._doubt(reports, margin * reports.beta_error / (2 * reports.beta), period)
            delta = np.where(reports.beta > 0, np.sqrt(square), np.inf)
        return np.fmax(np.fmin(delta, _MOST_DELTA * margin), _LEAST_DELTA * margin)

    def _doubt(self, reports: Reports, error: Floats, period: float) -> Floats:
        """1, but for a firm at a limit: 0 once its best response is √(ln t) times its ``error`` beyond it.

        At a limit that binds, an experiment costs in proportion to δ rather than δ², and changes no price. The
        threshold rises with time, so that a firm that stopped by mistake starts again.
        """
        others = self.learners & ~np.eye(len(self.learners), dtype=bool)
        intercept = reports.alpha + (np.where(others, reports.gamma, 0.0) * self.base_prices[:, None]).sum(axis=2)
        best = intercept / (2 * reports.beta) + self.cost / 2
        held = (self.base_prices == self.min_price) | (self.base_prices == self.max_price)
        beyond = np.where(held, np.nan_to_num((best - self.base_prices) / error), 0.0)
        return np.maximum(1 - beyond**2 / math.log(period), 0.0) ** 4

    def _checked(self, reports: Reports) -> Reports:
        shape = self.base_prices.shape
        extras = {"noise": reports.noise}
        if isinstance(reports, PooledReports) and reports.beta_error is not None:
            extras["beta_error"] = reports.beta_error
        for name, values in extras.items():
            given = np.asarray(values, float)
            if given.shape != shape or not (np.isfinite(given) & (given >= 0))[:, self.learners].all():
                raise ValueError(
                    f"the reports' {name} must be finite numbers, at least 0, of shape {list(shape)}: the adaptive "
                    "mechanism sizes its experiments by it. The platform's estimator() provides it"
                )
        return reports
