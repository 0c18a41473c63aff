"""Running least squares with an intercept, batched over markets."""

import numpy as np

from ..support.arrays import Floats, frozen, kernel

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
        sums: ``[regressors + responses, regressors + 2, markets]``. For each variable, regressors first: its
            centred cross-product with each regressor up to itself, its centred sum of squares, and its mean.
            Markets come last, so that the loops over them use the processor's vector instructions.
    """

    def __init__(self, markets: int, regressors: int, responses: int = 1) -> None:
        self.count = 0.0
        self.sums = np.zeros((regressors + responses, regressors + 2, markets))
        self._values = np.empty((regressors + responses, markets))

    @property
    def moments(self) -> Floats:
        """A read-only copy of ``sums`` with markets first, and the regressors' cross-products in full."""
        moments = self.sums.transpose(2, 0, 1).copy()
        rows, columns = np.triu_indices(moments.shape[2] - 2, 1)
        moments[:, rows, columns] = moments[:, columns, rows]
        return frozen(moments)

    def add(self, x: Floats, y: Floats, weight: float = 1.0) -> None:
        """Count ``weight`` observations at ``x``, ``[markets, regressors]``, with mean ``y``,
        ``[markets, responses]``. A negative weight removes them again."""
        update(self.sums, self.count, np.concatenate([x.T, y.T], out=self._values), float(weight))
        self.count += weight

    def fit(self, floor: float | Floats = 0.0) -> tuple[Floats, Floats]:
        """The intercepts, ``[markets, responses]``, and the slopes, ``[markets, responses, regressors]``.

        A regressor gets a slope of exactly 0 when the earlier ones explain it, or leave it a standard
        deviation of at most ``floor`` (a number, or one per market).
        """
        fitted = coefficients(self.sums, self.count, np.zeros(self.sums.shape[2]) + floor)
        return fitted[:, -1].T.copy(), fitted[:, :-1].transpose(2, 0, 1).copy()


@kernel
def update(sums: Floats, count: float, values: Floats, weight: float) -> None:
    """Add an observation of the first variables, ``[variables, markets]``, to ``sums``. It overwrites ``values``."""
    regressors, markets = sums.shape[1] - 2, sums.shape[2]
    share = np.float64(weight) / (count + weight)
    for row in range(len(values)):
        gap, squares, mean = values[row], sums[row, regressors], sums[row, regressors + 1]
        for k in range(markets):
            gap[k] -= mean[k]
            squares[k] += count * share * gap[k] * gap[k]
            mean[k] += share * gap[k]
        for column in range(min(row + 1, regressors)):
            for k in range(markets):
                sums[row, column, k] += count * share * gap[k] * values[column, k]


@kernel
def coefficients(sums: Floats, count: float, floor: Floats) -> Floats:
    """Each response's slopes and then its intercept, ``[responses, regressors + 1, markets]``."""
    variables, regressors, markets = sums.shape[0], sums.shape[1] - 2, sums.shape[2]
    lower, size = _factor(sums, count, floor), np.empty(markets)
    for row in range(regressors, variables):
        intercept, squares, mean = (
            lower[row, regressors],
            sums[row, regressors],
            sums[row, regressors + 1],
        )
        for k in range(markets):
            intercept[k], size[k] = (
                mean[k],
                _ROUNDING * np.sqrt(abs(squares[k]) + count * (mean[k] * mean[k])),
            )
        for column in range(regressors - 1, -1, -1):
            slope, pivot, centre = (
                lower[row, column],
                lower[column, column],
                sums[column, regressors + 1],
            )
            for later in range(column + 1, regressors):
                for k in range(markets):
                    slope[k] -= lower[later, column, k] * lower[row, later, k]
            for k in range(markets):
                slope[k] = slope[k] / pivot[k] if pivot[k] > 0 and abs(slope[k]) > size[k] else 0.0
                intercept[k] -= slope[k] * centre[k]
    return lower[regressors:]


@kernel
def _factor(sums: Floats, count: float, floor: Floats) -> Floats:
    """The Cholesky factor, with the responses as extra rows and a column to spare. Unusable regressors get zeros."""
    variables, regressors, markets = sums.shape[0], sums.shape[1] - 2, sums.shape[2]
    lower = np.empty((variables, regressors + 1, markets))
    for column in range(regressors):
        pivot = lower[column, column]
        for row in range(column, variables):
            left, whole = lower[row, column], sums[row, column]
            for k in range(markets):
                left[k] = whole[k]
            for earlier in range(column):
                for k in range(markets):
                    left[k] -= lower[row, earlier, k] * lower[column, earlier, k]
            if row == column:
                for k in range(markets):
                    usable = (left[k] > count * (floor[k] * floor[k])) & (
                        left[k] > _COLLINEAR * whole[k]
                    )
                    left[k] = np.sqrt(left[k]) if usable else 0.0
            else:
                for k in range(markets):
                    left[k] = left[k] / pivot[k] if pivot[k] > 0 else 0.0
    return lower
