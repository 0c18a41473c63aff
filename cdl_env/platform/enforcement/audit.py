"""Auditing reports against sales: the one part of a platform that is shown the firms' sales."""

import numpy as np

from ...support.arrays import Bools, Floats
from ..regression import LeastSquares
from ..reports import Reports

# Errors below this share of sales are rounding, even where there is no noise to hide them.
_ROUNDING = 1e-6


class Audit:
    """Fails a report that explains its stage's sales worse than chance allows.

    With RSS a report's sum of squared errors over the stage's n periods, k coefficients, and s² the residual
    variance of the best linear fit, a report fails when

        RSS(report) − RSS(the mechanism's own estimate) > k s² F(1 − false_alarm_rate; k, n − k).

    The mechanism's own estimate scores 0, so it passes whatever the shape of demand. No line has a lower RSS
    than the best fit, so a firm that reports its true linear demand, under normal shocks, fails no more often
    than the F test rejects: with probability ``false_alarm_rate``. A stage with n ≤ k is not audited.
    """

    def __init__(self, markets: int, learners: Bools, false_alarm_rate: float) -> None:
        self._shape, self._columns = (markets, len(learners)), np.flatnonzero(learners)
        self._rate = false_alarm_rate
        self._start_stage()

    def observe(self, prices: Floats, sales: Floats, periods: int, squares: Floats) -> None:
        """Record a span, as ``Estimator.observe`` does."""
        self._data.add(
            prices.take(self._columns, axis=1), sales.take(self._columns, axis=1), periods
        )
        if periods > 1:
            self._within += squares

    def close_stage(self, honest: Reports, filed: Reports) -> Bools:
        """Which of the ``filed`` reports fail, ``[markets, firms]``, given the mechanism's own estimates."""
        from scipy.special import fdtri

        failed = np.zeros(self._shape, bool)
        learners, periods = len(self._columns), self._data.count
        freedom = periods - learners - 1
        if freedom > 0:
            slopes, sales = self._data.fit()[1], self._data.moments[:, learners:]
            spread = sales[:, :, learners] + self._within[:, self._columns]
            variance = (
                np.maximum(spread - (slopes * sales[:, :, :learners]).sum(axis=2), 0.0) / freedom
            )
            # Older releases of SciPy give NaN for the quantile at 0.
            critical = fdtri(learners + 1, freedom, 1 - self._rate) if self._rate < 1 else 0.0
            allowed = (learners + 1) * variance * critical
            allowed += _ROUNDING**2 * (spread + periods * sales[:, :, -1] ** 2)
            with np.errstate(over="ignore", invalid="ignore"):  # a report too large to square fails
                excess = self._misfit(filed, slopes) - self._misfit(honest, slopes)
            failed[:, self._columns] = ~(excess <= allowed)
        self._start_stage()
        return failed

    def _misfit(self, reports: Reports, best_slopes: Floats) -> Floats:
        """Each learner's RSS less that of the best fit, ``[markets, learners]``."""
        columns, learners, moments = self._columns, len(self._columns), self._data.moments
        slopes = reports.gamma[:, columns[:, None], columns]
        slopes[:, range(learners), range(learners)] = -reports.beta[:, columns]
        mean_prices, mean_sales = moments[:, :learners, -1], moments[:, learners:, -1]
        level = reports.alpha[:, columns] + (slopes * mean_prices[:, None]).sum(axis=2) - mean_sales
        tilt = slopes - best_slopes
        return self._data.count * level**2 + (tilt @ moments[:, :learners, :learners] * tilt).sum(
            axis=2
        )

    def _start_stage(self) -> None:
        self._data = LeastSquares(self._shape[0], len(self._columns), len(self._columns))
        self._within = np.zeros(self._shape)  # squares about each span's own mean
