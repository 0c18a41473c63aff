"""Running least squares with an intercept, batched over markets."""

import numpy as np

from ..support.arrays import Floats, kernel

# A regressor counts as collinear when the earlier ones explain all but this share of its variance.
_COLLINEAR = 1e-10
# An effect this small beside the response is rounding error. Whole-number sales often tie exactly, and the
# sign of that error must not decide whether demand slopes down.
_ROUNDING = 1e-12


class LeastSquares:
    """Fits ``y = intercept + slopes · x`` in every market, in memory that does not grow with the data.

    It keeps means and centred cross-products, updated by Welford's rule, so tiny experiments on large
    prices lose no precision.

    Attributes:
        count: The number of observations, the same in every market.
        moments: ``[markets, regressors + responses, regressors + 2]``. For each variable, regressors first:
            its centred cross-product with each regressor, its centred sum of squares, and its mean.
    """

    def __init__(self, markets: int, regressors: int, responses: int = 1) -> None:
        self.count = 0.0
        self.moments = np.zeros((markets, regressors + responses, regressors + 2))

    def add(self, x: Floats, y: Floats, weight: float = 1.0) -> None:
        """Count ``weight`` observations at ``x``, ``[markets, regressors]``, with mean ``y``,
        ``[markets, responses]``. A negative weight removes them again."""
        _add(self.moments, self.count, x, y, float(weight))
        self.count += weight

    def fit(self, floor: float | Floats = 0.0) -> tuple[Floats, Floats]:
        """The intercepts, ``[markets, responses]``, and the slopes, ``[markets, responses, regressors]``.

        A regressor gets a slope of exactly 0 when the earlier ones explain it, or leave it a standard
        deviation of at most ``floor`` (a number, or one per market).
        """
        return _fit(self.moments, self.count, np.zeros(len(self.moments)) + self.count * floor**2)


@kernel
def _add(moments: Floats, count: float, x: Floats, y: Floats, weight: float) -> None:
    markets, variables, regressors = moments.shape[0], moments.shape[1], moments.shape[2] - 2
    if x.shape != (markets, regressors) or y.shape != (markets, variables - regressors):
        raise ValueError("x must be [markets, regressors] and y [markets, responses]")
    share = weight / (count + weight)
    for market in range(markets):
        # Backwards, so that each regressor's mean is still the old one for every row that needs it.
        for row in range(variables - 1, -1, -1):
            value = x[market, row] if row < regressors else y[market, row - regressors]
            gap = value - moments[market, row, regressors + 1]
            for column in range(min(row + 1, regressors)):
                other = x[market, column] - moments[market, column, regressors + 1]
                moments[market, row, column] += count * share * gap * other
                if column < row < regressors:
                    moments[market, column, row] = moments[market, row, column]
            moments[market, row, regressors] += count * share * gap * gap
            moments[market, row, regressors + 1] += share * gap


@kernel
def _fit(moments: Floats, count: float, floor: Floats) -> tuple[Floats, Floats]:
    markets, variables, regressors = moments.shape[0], moments.shape[1], moments.shape[2] - 2
    intercepts = np.empty((markets, variables - regressors))
    slopes = np.zeros((markets, variables - regressors, regressors))
    lower = np.empty((variables, regressors))  # Cholesky factor, with the responses as extra rows
    for market in range(markets):
        for column in range(regressors):
            for row in range(column, variables):
                left = moments[market, row, column]
                for earlier in range(column):
                    left -= lower[row, earlier] * lower[column, earlier]
                if row == column:
                    usable = left > max(floor[market], _COLLINEAR * moments[market, row, row])
                    lower[row, column] = np.sqrt(left) if usable else 0.0
                else:
                    lower[row, column] = left / lower[column, column] if lower[column, column] > 0 else 0.0
        for response in range(variables - regressors):
            intercept = moments[market, regressors + response, regressors + 1]
            size = np.sqrt(abs(moments[market, regressors + response, regressors]) + count * intercept**2)
            for column in range(regressors - 1, -1, -1):
                if lower[column, column] > 0:
                    left = lower[regressors + response, column]
                    for later in range(column + 1, regressors):
                        left -= lower[later, column] * slopes[market, response, later]
                    if abs(left) > _ROUNDING * size:
                        slopes[market, response, column] = left / lower[column, column]
                    intercept -= slopes[market, response, column] * moments[market, column, regressors + 1]
            intercepts[market, response] = intercept
    return intercepts, slopes
