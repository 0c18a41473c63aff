"""Running least squares with an intercept, batched over markets."""

import math
from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints, frozen, kernel

# A regressor counts as collinear when the earlier ones explain all but this share of its variance.
_COLLINEAR = 1e-10
# An effect this small beside the response is rounding error. Whole-number sales often tie exactly,
# and the sign of that error must not decide whether demand slopes down.
_ROUNDING = 1e-12


class LeastSquares:
    """Fits ``y = intercept + slopes · x`` in every market, in constant memory.

    It keeps means and centred cross-products, updated by Welford's rule, so tiny experiments on
    large prices lose no precision.

    Attributes:
        count: The number of observations, the same in every market.
        sums: ``[regressors + responses, regressors + 2, markets]``. There is a row for each
            variable, regressors first. It holds the variable's centred cross-product with each
            regressor up to itself, its centred sum of squares, and its mean. Markets come last, so
            that the loops over them use the processor's vector instructions.

    Example:
        >>> import numpy as np
        >>> from cdl_env.toolkit import LeastSquares
        >>> data = LeastSquares(markets=1, regressors=1)
        >>> for price in (1.0, 2.0, 3.0):
        ...     data.add(x=np.array([[price]]), y=np.array([[10 - 2 * price]]))
        >>> intercepts, slopes = data.fit()
        >>> intercepts.round(6), slopes.round(6)
        (array([[10.]]), array([[[-2.]]]))
    """

    def __init__(self, markets: int, regressors: int, responses: int = 1) -> None:
        self.count = 0.0
        self.sums = np.zeros((regressors + responses, regressors + 2, markets))
        self._values = np.empty((regressors + responses, markets))

    @property
    def moments(self) -> Floats:
        """A read-only copy of ``sums`` with markets first, and all the regressors' products."""
        moments = self.sums.transpose(2, 0, 1).copy()
        regressors = moments.shape[2] - 2
        rows, columns = np.triu_indices(regressors, 1)
        moments[:, rows, columns] = moments[:, columns, rows]
        return frozen(moments)

    def add(self, x: Floats, y: Floats, weight: float = 1.0) -> None:
        """Count some observations.

        Args:
            x: Where they were made, ``[markets, regressors]``.
            y: Their mean, ``[markets, responses]``.
            weight: How many they were. A negative weight removes them again.
        """
        values = np.concatenate([x.T, y.T], out=self._values)
        update(self.sums, self.count, values, float(weight))
        self.count += weight

    def add_columns(self, x: Floats, y: Floats, columns: Ints, weight: float = 1.0) -> bool:
        """``add`` these columns of both arrays, unless one is not finite. Say whether it did.

        This is one compiled call, for use in every period. It does not check the arrays' shapes.
        """
        added = _add_columns(self.sums, self.count, x, y, columns, self._values, float(weight))
        if added:
            self.count += weight
        return added

    def fit(self, floor: float | Floats = 0.0) -> tuple[Floats, Floats]:
        """The intercepts and slopes: ``[markets, responses]`` and that with ``regressors`` last.

        A regressor gets a slope of exactly 0 when the earlier ones explain it, or leave it a
        standard deviation of at most ``floor``, which is a number or one for each market.
        """
        markets = self.sums.shape[2]
        fitted = coefficients(self.sums, self.count, np.zeros(markets) + floor)
        intercepts, slopes = fitted[:, -1], fitted[:, :-1]
        return intercepts.T.copy(), slopes.transpose(2, 0, 1).copy()


class Moments(NamedTuple):
    """The sums of a ``LeastSquares`` by name. Markets come first, and products are centred.

    Attributes:
        mean_x: ``[markets, regressors]``.
        mean_y: ``[markets, responses]``.
        xx: ``[markets, regressors, regressors]``.
        yx: ``[markets, responses, regressors]``.
        yy: Each response's sum of squares, ``[markets, responses]``.
    """

    mean_x: Floats
    mean_y: Floats
    xx: Floats
    yx: Floats
    yy: Floats

    @classmethod
    def of(cls, data: LeastSquares) -> "Moments":
        moments = data.moments
        regressors = moments.shape[2] - 2
        of_x, of_y = moments[:, :regressors], moments[:, regressors:]
        return cls(
            mean_x=of_x[:, :, -1],
            mean_y=of_y[:, :, -1],
            xx=of_x[:, :, :regressors],
            yx=of_y[:, :, :regressors],
            yy=of_y[:, :, regressors],
        )


@kernel
def update(sums: Floats, count: float, values: Floats, weight: float) -> None:
    """Add an observation to the ``sums`` of a ``LeastSquares``. Other kernels can call this.

    Args:
        count: The number of observations before this one.
        values: Those of the first variables, ``[variables, markets]``. They are overwritten.
        weight: How many times it counts.

    Example:
        >>> import numpy as np
        >>> from cdl_env.toolkit import update
        >>> sums = np.zeros((2, 3, 1))  # one regressor, one response and one market
        >>> update(sums, 0.0, np.array([[1.0], [8.0]]), 1.0)
        >>> update(sums, 1.0, np.array([[3.0], [4.0]]), 1.0)
        >>> sums[:, -1, 0]  # the means
        array([2., 6.])
    """
    regressors, markets = sums.shape[1] - 2, sums.shape[2]
    share = np.float64(weight) / (count + weight)
    for row in range(len(values)):
        gap = values[row]
        squares = sums[row, regressors]
        mean = sums[row, regressors + 1]
        for k in range(markets):
            gap[k] -= mean[k]
            squares[k] += count * share * gap[k] * gap[k]
            mean[k] += share * gap[k]
        for column in range(min(row + 1, regressors)):
            for k in range(markets):
                sums[row, column, k] += count * share * gap[k] * values[column, k]


@kernel
def _add_columns(
    sums: Floats, count: float, x: Floats, y: Floats, columns: Ints, values: Floats, weight: float
) -> bool:
    finite = True
    for row, column in enumerate(columns):
        for k in range(len(x)):
            values[row, k] = x[k, column]
            values[len(columns) + row, k] = y[k, column]
            finite &= math.isfinite(x[k, column]) & math.isfinite(y[k, column])
    if finite:
        update(sums, count, values, weight)
    return finite


@kernel
def coefficients(sums: Floats, count: float, floor: Floats) -> Floats:
    """Solve the ``sums`` of a ``LeastSquares``, as its ``fit`` does. Other kernels can call this.

    Returns:
        Each response's slopes and then its intercept, ``[responses, regressors + 1, markets]``.

    Example:
        >>> import numpy as np
        >>> from cdl_env.toolkit import coefficients
        >>> sums = np.array([[[2.0], [2.0], [2.0]], [[-4.0], [8.0], [6.0]]])
        >>> coefficients(sums, 2.0, np.zeros(1))[0, :, 0].round(6)
        array([-2., 10.])
    """
    variables, markets = sums.shape[0], sums.shape[2]
    regressors = sums.shape[1] - 2
    lower = _factor(sums, count, floor)
    negligible = np.empty(markets)
    for row in range(regressors, variables):
        intercept = lower[row, regressors]
        squares = sums[row, regressors]
        mean = sums[row, regressors + 1]
        for k in range(markets):
            intercept[k] = mean[k]
            negligible[k] = _ROUNDING * np.sqrt(abs(squares[k]) + count * (mean[k] * mean[k]))
        for column in range(regressors - 1, -1, -1):
            slope = lower[row, column]
            pivot = lower[column, column]
            centre = sums[column, regressors + 1]
            for later in range(column + 1, regressors):
                for k in range(markets):
                    slope[k] -= lower[later, column, k] * lower[row, later, k]
            for k in range(markets):
                usable = pivot[k] > 0 and abs(slope[k]) > negligible[k]
                slope[k] = slope[k] / pivot[k] if usable else 0.0
                intercept[k] -= slope[k] * centre[k]
    return lower[regressors:]


@kernel
def _factor(sums: Floats, count: float, floor: Floats) -> Floats:
    """The Cholesky factor, with the responses as extra rows and a column to spare.

    Unusable regressors get zeros.
    """
    variables, markets = sums.shape[0], sums.shape[2]
    regressors = sums.shape[1] - 2
    lower = np.empty((variables, regressors + 1, markets))
    for column in range(regressors):
        pivot = lower[column, column]
        for row in range(column, variables):
            left = lower[row, column]
            whole = sums[row, column]
            for k in range(markets):
                left[k] = whole[k]
            for earlier in range(column):
                for k in range(markets):
                    left[k] -= lower[row, earlier, k] * lower[column, earlier, k]
            if row == column:
                for k in range(markets):
                    varies = left[k] > count * (floor[k] * floor[k])
                    distinct = left[k] > _COLLINEAR * whole[k]
                    left[k] = np.sqrt(left[k]) if varies & distinct else 0.0
            else:
                for k in range(markets):
                    left[k] = left[k] / pivot[k] if pivot[k] > 0 else 0.0
    return lower
