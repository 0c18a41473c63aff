"""Auditing reports against sales: the one part of a platform that is shown the firms' sales."""

import numpy as np

from ...support.arrays import Bools, Floats
from ..regression import LeastSquares, Moments
from ..reports import Reports

# Errors below this share of sales are rounding, even where there is no noise to hide them.
_ROUNDING = 1e-6


class Audit:
    """Fails a report that explains its stage's sales worse than chance allows.

    Let RSS be a report's sum of squared errors over the stage's n periods, k the number of
    coefficients, and s² the residual variance of the best linear fit. A report fails when

        RSS(report) − RSS(the mechanism's own estimate) > k s² F(1 − false_alarm_rate; k, n − k).

    The mechanism's own estimate scores 0, so it passes whatever the shape of demand. No line has a
    lower RSS than the best fit. So under normal shocks, a firm that reports its true linear demand
    fails no more often than the F test rejects, which is with probability ``false_alarm_rate``. A
    stage with n ≤ k is not audited.
    """

    def __init__(self, markets: int, learners: Bools, false_alarm_rate: float) -> None:
        self._shape = markets, len(learners)
        self._columns = np.flatnonzero(learners)
        self._rate = false_alarm_rate
        self._start_stage()

    def observe(self, prices: Floats, sales: Floats, periods: int, squares: Floats) -> None:
        """Record a span, as ``Estimator.observe`` does."""
        columns = self._columns
        self._data.add(prices.take(columns, axis=1), sales.take(columns, axis=1), periods)
        if periods > 1:
            self._within += squares

    def close_stage(self, honest: Reports, filed: Reports) -> Bools:
        """Which ``filed`` reports fail, ``[markets, firms]``, given the mechanism's estimates."""
        failed = np.zeros(self._shape, bool)
        if self._data.count > len(self._columns) + 1:
            moments = Moments.of(self._data)
            _, best = self._data.fit()
            with np.errstate(over="ignore", invalid="ignore"):  # a report too large to square fails
                excess = self._misfit(filed, best, moments) - self._misfit(honest, best, moments)
            failed[:, self._columns] = ~(excess <= self._allowed(best, moments))
        self._start_stage()
        return failed

    def _allowed(self, best_slopes: Floats, moments: Moments) -> Floats:
        """The excess RSS that chance and rounding can explain, ``[markets, learners]``."""
        from scipy.special import fdtri

        periods = self._data.count
        coefficients = len(self._columns) + 1
        freedom = periods - coefficients
        spread = moments.yy + self._within[:, self._columns]
        variance = np.maximum(spread - (best_slopes * moments.yx).sum(axis=2), 0.0) / freedom
        # Older releases of SciPy give NaN for the quantile at 0.
        critical = fdtri(coefficients, freedom, 1 - self._rate) if self._rate < 1 else 0.0
        rounding = _ROUNDING**2 * (spread + periods * moments.mean_y**2)
        return coefficients * variance * critical + rounding

    def _misfit(self, reports: Reports, best_slopes: Floats, moments: Moments) -> Floats:
        """Each learner's RSS less that of the best fit, ``[markets, learners]``."""
        columns = self._columns
        own = np.arange(len(columns))
        slopes = reports.gamma[:, columns[:, None], columns]
        slopes[:, own, own] = -reports.beta[:, columns]
        predicted = reports.alpha[:, columns] + (slopes * moments.mean_x[:, None]).sum(axis=2)
        tilt = slopes - best_slopes
        from_level = self._data.count * (predicted - moments.mean_y) ** 2
        from_slopes = (tilt @ moments.xx * tilt).sum(axis=2)
        return from_level + from_slopes

    def _start_stage(self) -> None:
        count = len(self._columns)
        self._data = LeastSquares(self._shape[0], regressors=count, responses=count)
        self._within = np.zeros(self._shape)  # squares about each span's own mean
