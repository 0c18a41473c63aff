"""A firm's second model of its demand, which looks across stages: for customers who remember, and for a trend.

With p the firm's price, w an index of its rivals' prices, and r_j and s_j their running averages at three speeds,

    sales = level + b p + c w + Σ h_j (p − r_j) + Σ k_j (w − s_j) + noise.

The long-run slope is b, and Σ h_j is what customers' memory adds to it in the short run. The level may stand still,
walk, follow a trend or move fast, and each of those cases is a Kalman filter. A filter is run on every variable, and
least squares on its errors of forecast gives the coefficients. The case with the highest recent likelihood is used.
"""

import math
from typing import Any

import numpy as np

from ...support.arrays import Floats, kernel
from .model import MOST_GROUPS, Model
from .tuning import Tuning

# The share of its gap that each running average closes in a period.
_SPEEDS = (0.4, 0.125, 0.04)
# The variables: three gaps of the rivals' price, three of the firm's own, the two prices, and sales.
_RIVAL_GAP, _OWN_GAP, _RIVALS, _OWN, _SALES, _VARIABLES = 0, 3, 6, 7, 8, 9
# The cases, and the variances over σ² that each adds to the level and to its trend in a period.
_STILL, _WALK, _TREND, _FAST, _CASES = range(5)
_LEVEL_NOISE, _TREND_NOISE = (1e-6, 5e-3, 0.0, 0.0), (0.0, 0.0, 3e-5, 1e-2)
# A moving level must raise twice the log likelihood by this much. Noise counts as at least this share of sales there,
# or else a fast filter would win in a market without noise, by fitting the model's own small errors.
_MOVING_EVIDENCE, _LEAST_NOISE = 6.0, 0.003
# The standard deviation of the shift in the level that a move of the prices brings, as a share of that move's effect.
_SHIFT = 0.3
# The priors' standard deviations for each h_j, and for each k_j given h_j, as shares of the slope.
_OWN_MEMORY, _RIVALS_MEMORY = 0.5, 0.1
# Memory has shown when Σ h_j exceeds this many standard errors and this share of the slope. Where the level moves, the
# share is larger: prices that follow the level then look a little like memory.
_MEMORY_EVIDENCE, _LEAST_MEMORY, _LEAST_MOVING_MEMORY = 3.5, 0.1, 0.4
# This model's σ² must then be at most this multiple of the other model's.
_WORST_FIT = 1.5
# Memory is tested for while it could exceed the first share of the slope, once the slope is known within the second.
_UNSETTLED, _TESTABLE = 0.25, 0.15
# A trend is steady if its correlation from one stage to the next is above this.
_STEADY = 0.6
# The other model's σ² counts as this many periods' residuals.
_FEW_PERIODS = 5.0

#: A firm's level of demand, β, σ, the error of β, its rate of forgetting, and its chance of repeating an experiment.
Answer = tuple[float, float, float, float, float, float]
#: A record of the type ``DYNAMICS``.
Dynamics = Any
DYNAMICS = np.dtype(
    [
        ("averages", float, _RIVALS),  # s_j, then r_j
        ("point", float, 2),  # the last stage's mean w and p
        ("rivals", float, MOST_GROUPS),  # its mean prices of the rivals
        ("pooled", float, 2),  # the margin and the sales at which the information on b was gathered
        ("forgetting", float),  # the share of that information that has lately been lost per period
        (
            "level",
            float,
            (_CASES, _VARIABLES),
        ),  # each filter's forecast of each variable for the coming period
        ("trend", float, (_CASES, _VARIABLES)),
        (
            "covariance",
            float,
            (_CASES, 3),
        ),  # over σ²: of the level, of level and trend, and of the trend
        ("products", float, (_CASES, _VARIABLES, _VARIABLES)),  # of the errors of forecast
        ("coefficients", float, (_CASES, _VARIABLES)),  # that of sales is −1
        ("errors", float, (_CASES, 2)),  # the variances of b and of Σ h_j, over σ²
        ("residuals", float, _CASES),  # the likelihood's fading sum of squared residuals
        ("log_spread", float, _CASES),  # its sum of the logarithms of their variances over σ²
        ("periods", float),  # its number of terms
        ("variance", float),  # σ²
        ("beta", float),  # −b
        ("beta_error", float),
        ("best", np.int64),  # the case in use
        ("last_trend", float),  # in demand at fixed prices
        ("steadiness", float),  # a fading sum that is positive while that trend is steady
        ("trending", bool),  # whether the trend can be extrapolated
        ("remembered", bool),  # whether memory has shown
        ("unsettled", bool),  # whether it is still being tested for
    ],
    align=True,
)


def new_dynamics(rivals_price: Floats, own_price: Floats) -> Any:
    """Records for firms whose customers are used to these prices. All are ``[markets, learners]``."""
    dynamics = np.zeros(own_price.shape, DYNAMICS)
    dynamics["point"] = np.stack([rivals_price, own_price], axis=-1)
    dynamics["averages"] = np.repeat(dynamics["point"], len(_SPEEDS), axis=-1)
    dynamics["covariance"][..., 0] = 1e8
    return dynamics


@kernel
def learn_dynamics(
    dynamics: Dynamics, model: Model, data: Floats, means: Floats, rivals: int, tuning: Tuning
) -> None:
    """Update the record from a stage's ``means`` and centred ``data``, whose variables are those of ``model``.

    Call it after ``learn``, because the priors take their scale from that model's slopes.
    """
    periods, own, first = data.shape[1], min(rivals, MOST_GROUPS), dynamics.periods == 0
    # The index weighs each rival by its effect. It is chained from stage to stage, so that new weights do not move it.
    weights, total, ratio = np.maximum(model.slopes[:own], 1e-3 * model.beta), 1e-300, 0.0
    for rival in range(rivals):
        total += weights[rival % own]
        ratio += model.slopes[rival % own] / model.beta
    rivals_price, series = 0.0 if first else dynamics.point[0], np.zeros((periods, _VARIABLES))
    for group in range(own):
        rivals_price += (1 / rivals if first else weights[group] / total) * (
            means[group] - dynamics.rivals[group]
        )
        dynamics.rivals[group] = means[group]
        for period in range(periods):
            series[period, _RIVALS] += weights[group] / total * data[group, period]
    moved = (rivals_price - dynamics.point[0]) ** 2 + (means[own] - dynamics.point[1]) ** 2
    dynamics.point[:] = rivals_price, means[own]
    for period in range(periods):
        series[period, _RIVALS] += rivals_price
        series[period, _OWN] = means[own] + data[own, period]
        series[period, _SALES] = means[own + 1] + data[own + 1, period]
        for gap in range(_RIVALS):
            series[period, gap] = (
                series[period, _RIVALS + gap // len(_SPEEDS)] - dynamics.averages[gap]
            )
            dynamics.averages[gap] += _SPEEDS[gap % len(_SPEEDS)] * series[period, gap]
    variance, kept = (
        (model.variance, 1.0)
        if first
        else (dynamics.variance, _forget(dynamics, model, periods, tuning))
    )
    fading, before = (
        math.exp(-periods / tuning.noise_memory),
        dynamics.products[:, _OWN, _OWN].copy(),
    )
    dynamics.periods = fading * dynamics.periods + periods

    least = np.inf
    for case in range(_CASES):
        # A line misses curved demand by the square of a move. Where the level moves, a move may also be its effect.
        shift = (_SHIFT * model.beta) ** 2 * moved * (moved / model.margin**2 + (case != _STILL))
        dynamics.covariance[case, 0] += shift / variance
        errors, log_spread = _filter(dynamics, case, series)
        dynamics.products[case] *= kept
        dynamics.products[case] += errors.T @ errors
        _solve(dynamics, case, model.beta, ratio, variance, tuning)
        residuals = errors @ dynamics.coefficients[case]
        dynamics.residuals[case] = fading * dynamics.residuals[case] + residuals @ residuals
        dynamics.log_spread[case] = fading * dynamics.log_spread[case] + log_spread
        squares = max(
            dynamics.residuals[case], dynamics.periods * (_LEAST_NOISE * model.level) ** 2, 1e-300
        )
        misfit = dynamics.periods * math.log(squares) + dynamics.log_spread[case]
        misfit += _MOVING_EVIDENCE * (case != _STILL)
        if misfit < least:
            least, dynamics.best = misfit, case

    best = dynamics.best
    new = 1 - kept * before[best] / (dynamics.products[best, _OWN, _OWN] + 1e-300)
    dynamics.pooled[0] += new * (dynamics.point[1] - model.cost - dynamics.pooled[0])
    dynamics.pooled[1] += new * (means[own + 1] - dynamics.pooled[1])
    dynamics.variance = (dynamics.residuals[best] + _FEW_PERIODS * model.variance) / max(
        dynamics.periods, _FEW_PERIODS
    )
    dynamics.beta_error = math.sqrt(dynamics.errors[best, 0] * dynamics.variance)
    dynamics.beta = max(
        -dynamics.coefficients[best, _OWN], tuning.least_slope * dynamics.beta_error
    )
    # While the level moves, the filter that holds it still would put the moves down to prices.
    dynamics.products[_STILL] = dynamics.products[best]
    _test_for_memory(dynamics, model)
    _test_for_trend(dynamics, fading)


@kernel
def _forget(dynamics: Dynamics, model: Model, periods: int, tuning: Tuning) -> float:
    """The share of the pool to keep, by the same rule as in ``model``."""
    beta, error = dynamics.beta, dynamics.beta_error
    if dynamics.remembered:
        # A long experiment moves a whole stage's price, so the distance is measured to the best price instead.
        margin = (_forecast(dynamics, 0.0) / beta + dynamics.point[1] - model.cost) / 2
        sales = beta * margin
    else:
        beta, margin, sales = model.beta, dynamics.point[1] - model.cost, model.level
    now = np.array([margin, sales])
    changes = 2 * (now - dynamics.pooled) / (np.abs(now) + np.abs(dynamics.pooled) + 1e-300)
    bias = tuning.drift**2 * (changes**2).sum() * model.drift_share
    kept = 1 / max(bias * (beta / error) ** 2, 1.0)
    dynamics.forgetting += min(3 * periods / model.periods, 1.0) * (
        (1 - kept) / periods - dynamics.forgetting
    )
    return kept


@kernel
def _filter(dynamics: Dynamics, case: int, series: Floats) -> tuple[Floats, float]:
    """Run one filter over a stage. Return its standardised errors, and the sum of their log variances over σ²."""
    level, trend = dynamics.level[case], dynamics.trend[case]
    of_level, of_both, of_trend = dynamics.covariance[case]
    errors, log_spread = np.empty(series.shape), 0.0
    for period in range(len(series)):
        weight = 1 / (1 + of_level)
        log_spread -= math.log(weight)
        of_level, of_both, of_trend = (
            of_level * weight,
            of_both * weight,
            of_trend - of_both**2 * weight,
        )
        for row in range(_VARIABLES):
            error = series[period, row] - level[row]
            trend[row] += of_both * error
            level[row] += of_level * error + trend[row]
            errors[period, row] = error * math.sqrt(weight)
        of_level += 2 * of_both + of_trend + _LEVEL_NOISE[case]
        of_both, of_trend = of_both + of_trend, of_trend + _TREND_NOISE[case]
    dynamics.covariance[case] = of_level, of_both, of_trend
    return errors, log_spread


@kernel
def _solve(
    dynamics: Dynamics, case: int, beta: float, ratio: float, variance: float, tuning: Tuning
) -> None:
    """Fill in one filter's coefficients and errors, by least squares with priors on the scale of ``beta``.

    Customers are expected to remember the rivals' prices as they do the firm's own, so that k_j is near
    −``ratio`` × h_j, as c is near −``ratio`` × b. That separates them even beside a rival that copies the firm's price.
    """
    work = dynamics.products[case].copy()
    # Without noise the priors would vanish in rounding error, and leave the equations singular.
    unit = max(variance / beta**2, 1e-9 * (work[_OWN, _OWN] + work[_RIVALS, _RIVALS]))
    alike = unit / _RIVALS_MEMORY**2
    for speed in range(len(_SPEEDS)):
        theirs, mine = _RIVAL_GAP + speed, _OWN_GAP + speed
        work[theirs, theirs] += alike
        work[mine, theirs] += alike * ratio
        work[mine, mine] += alike * ratio**2 + unit / _OWN_MEMORY**2
    work[_OWN, _OWN] += unit
    work[_SALES, _OWN] -= unit * beta
    alike = unit / tuning.cross_error**2
    work[_RIVALS, _RIVALS] += alike
    work[_OWN, _RIVALS] += alike * ratio
    work[_OWN, _OWN] += alike * ratio**2

    # Gaussian elimination on the lower triangle. Applied to the weights of Σ h_j too, it gives that sum's variance.
    weights, memory_variance = np.zeros(_VARIABLES), 0.0
    weights[_OWN_GAP:_RIVALS] = 1.0
    for pivot in range(_SALES):
        memory_variance += weights[pivot] ** 2 / work[pivot, pivot]
        for row in range(pivot + 1, _VARIABLES):
            factor = work[row, pivot] / work[pivot, pivot]
            weights[row] -= factor * weights[pivot]
            for column in range(pivot + 1, row + 1):
                work[row, column] -= factor * work[column, pivot]
    dynamics.errors[case] = 1 / work[_OWN, _OWN], memory_variance
    coefficients = dynamics.coefficients[case]
    coefficients[_SALES] = -1.0
    for pivot in range(_OWN, -1, -1):
        total = 0.0
        for row in range(pivot + 1, _VARIABLES):
            total -= work[row, pivot] * coefficients[row]
        coefficients[pivot] = total / work[pivot, pivot]


@kernel
def _test_for_memory(dynamics: Dynamics, model: Model) -> None:
    """Decide whether customers remember, and whether that is worth testing further."""
    memory, still = (
        abs(dynamics.coefficients[dynamics.best, _OWN_GAP:_RIVALS].sum()),
        dynamics.best == _STILL,
    )
    error = math.sqrt(dynamics.errors[dynamics.best, 1] * dynamics.variance)
    # On strongly curved demand this model fits worse than the other, and its misfit must not count as memory.
    fits = dynamics.variance < _WORST_FIT * model.variance
    shown = (fits and memory > _MEMORY_EVIDENCE * error) or (still and dynamics.remembered)
    dynamics.remembered = (
        shown and memory > (_LEAST_MEMORY if still else _LEAST_MOVING_MEMORY) * model.beta
    )
    testable = dynamics.variance < (_TESTABLE * model.beta) ** 2 * model.information
    dynamics.unsettled = still and testable and memory + error > _UNSETTLED * model.beta


@kernel
def _test_for_trend(dynamics: Dynamics, fading: float) -> None:
    """Decide whether demand has a trend that lasts from one stage to the next."""
    trend, last = (
        -(dynamics.coefficients[_TREND] * dynamics.trend[_TREND]).sum(),
        dynamics.last_trend,
    )
    dynamics.steadiness = (
        fading * dynamics.steadiness + trend * last - _STEADY * (trend**2 + last**2) / 2
    )
    dynamics.trending, dynamics.last_trend = (
        dynamics.best == _TREND and dynamics.steadiness > 0,
        trend,
    )


@kernel
def _forecast(dynamics: Dynamics, ahead: float) -> float:
    """Long-run demand at the firm's last mean price, ``ahead`` periods after the end of the stage."""
    coefficients, trend = dynamics.coefficients[dynamics.best], dynamics.trend[dynamics.best]
    level = -coefficients @ (dynamics.level[dynamics.best] + ahead * trend)
    # The rivals' mean price belongs to the middle of the last stage, which is twice as far back.
    rivals_price = dynamics.point[0] + 2 * ahead * trend[_RIVALS]
    return level + coefficients[_RIVALS] * rivals_price + coefficients[_OWN] * dynamics.point[1]


@kernel
def revise(
    answer: Answer, dynamics: Dynamics, model: Model, periods: int, tuning: Tuning
) -> Answer:
    """Replace the first model's ``answer`` where memory or a trend has shown. Stages last ``periods`` periods."""
    level, beta, noise, beta_error, forgetting, _ = answer
    trending = tuning.trend and dynamics.trending
    model.drift_share = tuning.trend_drift if trending else 1.0
    forecast = _forecast(dynamics, trending * periods / 2)
    if tuning.memory and dynamics.remembered:
        noise, forgetting = math.sqrt(dynamics.variance), dynamics.forgetting
        return forecast, dynamics.beta, noise, dynamics.beta_error, forgetting, tuning.long_hold
    hold = tuning.test_hold * (tuning.memory and dynamics.unsettled)
    return forecast if trending else level, beta, noise, beta_error, forgetting, hold
