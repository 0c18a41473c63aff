"""A firm's second model of its demand, which looks across stages for memory and for a trend.

With p the firm's price, w an index of its rivals' prices, and r_j and s_j their running averages
at three speeds,

    sales = level + b p + c w + Σ h_j (p − r_j) + Σ k_j (w − s_j) + noise.

The long-run slope is b, and Σ h_j is what customers' memory adds to it in the short run. The level
may stand still, walk, follow a trend or move fast, and each of those cases is a Kalman filter. A
filter is run on every variable, and least squares on its errors of forecast gives the
coefficients. The case with the highest recent likelihood is used.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Floats, kernel
from .model import MOST_GROUPS, Model, record_type
from .tuning import Tuning

#: A record of the type ``DYNAMICS``.
Dynamics = Any
#: A record of the type ``CASE``.
Case = Any

# The share of its gap that each running average closes in a period.
_SPEEDS = (0.4, 0.125, 0.04)
# The variables: three gaps of the rivals' price, three of the firm's own, both prices, and sales.
_RIVAL_GAP, _OWN_GAP, _RIVALS, _OWN, _SALES = 0, 3, 6, 7, 8
_VARIABLES = 9
# The cases, and the variances over σ² that each adds to the level and to its trend in a period.
_STILL, _WALK, _TREND, _FAST = range(4)
_LEVEL_NOISE = (1e-6, 5e-3, 0.0, 0.0)
_TREND_NOISE = (0.0, 0.0, 3e-5, 1e-2)
# A moving level must raise twice the log likelihood by this much.
_MOVING_EVIDENCE = 6.0
# In the likelihood, noise counts as at least this share of sales. Otherwise a fast filter would win
# in a market without noise, by fitting the model's own small errors.
_LEAST_NOISE = 0.003
# A move of the prices shifts the level, with this standard deviation as a share of its effect.
_SHIFT = 0.3
# The priors' standard deviations for each h_j, and for each k_j given h_j, as shares of the slope.
_OWN_MEMORY = 0.5
_RIVALS_MEMORY = 0.1
# Memory has shown when Σ h_j exceeds this many standard errors and this share of the slope.
_MEMORY_EVIDENCE = 3.5
_LEAST_MEMORY = 0.1
# Where the level moves the share is larger, as prices that follow it look a little like memory.
_LEAST_MOVING_MEMORY = 0.4
# This model's σ² must then be at most this multiple of the other model's.
_WORST_FIT = 1.5
# Memory is tested for while it could exceed this share of the slope,
_UNSETTLED = 0.25
# once the slope is known within this share.
_TESTABLE = 0.15
# A trend is steady if its correlation from one stage to the next is above this.
_STEADY = 0.6
# The other model's σ² counts as this many periods' residuals.
_FEW_PERIODS = 5.0

DYNAMICS = record_type(
    ("averages", float, _RIVALS),  # s_j, then r_j
    ("rivals_price", float),  # the last stage's mean w
    ("own_price", float),  # its mean p
    ("groups", float, MOST_GROUPS),  # its mean prices of the groups of rivals
    ("moved", float),  # the squared distance of (w, p) from that of the stage before
    ("cross_ratio", float),  # all cross effects together, over the own slope
    ("pooled_margin", float),  # where the information on b was gathered
    ("pooled_sales", float),
    ("forgetting", float),  # the share of that information that has lately been lost a period
    ("periods", float),  # the likelihood's number of terms
    ("variance", float),  # σ²
    ("beta", float),  # −b
    ("beta_error", float),
    ("best", np.int64),  # the case in use
    ("last_trend", float),  # in demand at fixed prices
    ("steadiness", float),  # a fading sum that is positive while that trend is steady
    ("trending", bool),  # whether the trend can be extrapolated
    ("remembered", bool),  # whether memory has shown
    ("unsettled", bool),  # whether it is still being tested for
    ("forecast", float),  # long-run demand at the last mean price, in the coming stage
)
#: One filter, and the least squares on its errors of forecast.
CASE = record_type(
    ("level_noise", float),
    ("trend_noise", float),
    ("moving", bool),  # whether it lets the level move
    ("level", float, _VARIABLES),  # its forecast of each variable for the coming period
    ("trend", float, _VARIABLES),
    ("level_variance", float),  # this and the next two are over σ²
    ("covariance", float),
    ("trend_variance", float),
    ("products", float, (_VARIABLES, _VARIABLES)),  # of the errors of forecast
    ("kept_squares", float),  # what was left of that of the own price, before the last stage
    ("coefficients", float, _VARIABLES),  # that of sales is −1
    ("slope_variance", float),  # of b, over σ²
    ("memory_variance", float),  # of Σ h_j, over σ²
    ("residuals", float),  # the likelihood's fading sum of squared residuals
    ("log_spread", float),  # its sum of the logarithms of their variances over σ²
)


def new_dynamics(rivals_price: Floats, own_price: Floats) -> tuple[NDArray[Any], NDArray[Any]]:
    """Records for firms whose customers are used to these prices, ``[markets, learners]``.

    Returns:
        The firms' dynamics, ``[markets, learners]``, and their cases, ``[markets, learners, 4]``.
    """
    dynamics = np.zeros(own_price.shape, DYNAMICS)
    dynamics["rivals_price"] = rivals_price
    dynamics["own_price"] = own_price
    dynamics["averages"][..., _RIVAL_GAP:_OWN_GAP] = rivals_price[..., None]
    dynamics["averages"][..., _OWN_GAP:_RIVALS] = own_price[..., None]
    cases = np.zeros((*own_price.shape, len(_LEVEL_NOISE)), CASE)
    cases["level_noise"] = _LEVEL_NOISE
    cases["trend_noise"] = _TREND_NOISE
    cases["moving"] = np.arange(len(_LEVEL_NOISE)) != _STILL
    cases["level_variance"] = 1e8
    return dynamics, cases


def learn_dynamics(
    dynamics: NDArray[Any], cases: NDArray[Any], models: NDArray[Any], data: Floats, tuning: Tuning
) -> None:
    """Update the firms' records from a stage's centred ``data``, in the variables of ``models``.

    Call it after ``learn``, because the priors take their scale from those models' slopes.

    Args:
        data: ``[markets, learners, variables, periods]``.
    """
    periods = data.shape[-1]
    _learn_each(
        dynamics.ravel(),
        cases.reshape(models.size, -1),
        models.ravel(),
        data.reshape(models.size, -1, periods),
        np.empty((periods, _VARIABLES)),
        np.empty((periods, _VARIABLES)),
        np.empty((_VARIABLES + 1, _VARIABLES)),
        tuning,
    )


@kernel
def _learn_each(
    all_dynamics: NDArray[Any],
    cases: NDArray[Any],
    models: NDArray[Any],
    data: Floats,
    series: Floats,
    errors: Floats,
    equations: Floats,
    tuning: Tuning,
) -> None:
    """``learn_dynamics`` on flat arrays of firms. The three arrays after ``data`` are scratch."""
    periods = len(series)
    fading = math.exp(-periods / tuning.noise_memory)
    for firm in range(len(models)):
        dynamics, model = all_dynamics[firm], models[firm]
        _index_prices(dynamics, model, data[firm], series)
        _add_gaps(dynamics, series)
        variance = model.variance
        kept = 1.0
        if dynamics.periods > 0:
            variance = dynamics.variance
            kept = _forget(dynamics, cases[firm, dynamics.best], model, periods, tuning)
        dynamics.periods = fading * dynamics.periods + periods

        least = math.inf
        for number in range(cases.shape[1]):
            case = cases[firm, number]
            case.level_variance += _shift(dynamics, case, model) / variance
            _filter(case, series, errors, fading)
            _pool(case, errors, kept)
            _add_priors(case, equations, model.beta, dynamics.cross_ratio, variance, tuning)
            _solve(case, equations)
            misfit = _misfit(case, errors, fading, dynamics.periods, model.level)
            if misfit < least:
                least = misfit
                dynamics.best = number

        best = cases[firm, dynamics.best]
        _adopt(dynamics, best, cases[firm, _STILL], model, tuning)
        _test_for_memory(dynamics, best, model)
        _test_for_trend(dynamics, cases[firm, _TREND], fading)
        trending = tuning.trend and dynamics.trending
        model.drift_share = tuning.trend_drift if trending else 1.0
        dynamics.forecast = _forecast(dynamics, best, periods / 2 if trending else 0.0)


@kernel
def _index_prices(dynamics: Dynamics, model: Model, data: Floats, series: Floats) -> None:
    """Fill in each period's w, p and sales.

    The index w weighs each rival by its effect. It is chained from stage to stage, so that new
    weights do not move it.
    """
    own, means, slopes = model.own, model.means, model.slopes
    least_weight = 1e-3 * model.beta
    total = 1e-300
    dynamics.cross_ratio = 0.0
    for group in range(own):
        total += model.members[group] * max(slopes[group], least_weight)
        dynamics.cross_ratio += model.members[group] * slopes[group] / model.beta

    first = dynamics.periods == 0
    index = 0.0 if first else dynamics.rivals_price
    for period in range(len(series)):
        series[period, _RIVALS] = 0.0
    for group in range(own):
        weight = max(slopes[group], least_weight) / total
        for period in range(len(series)):
            series[period, _RIVALS] += weight * data[group, period]
        if first:
            weight = 1 / model.rivals
        index += weight * (means[group] - dynamics.groups[group])
        dynamics.groups[group] = means[group]
    for period in range(len(series)):
        series[period, _RIVALS] += index
        series[period, _OWN] = means[own] + data[own, period]
        series[period, _SALES] = means[own + 1] + data[own + 1, period]

    dynamics.moved = (index - dynamics.rivals_price) ** 2 + (means[own] - dynamics.own_price) ** 2
    dynamics.rivals_price = index
    dynamics.own_price = means[own]


@kernel
def _add_gaps(dynamics: Dynamics, series: Floats) -> None:
    """Fill in each period's gaps w − s_j and p − r_j, and move the running averages on."""
    averages = dynamics.averages
    for period in range(len(series)):
        for gap in range(_RIVALS):
            price = series[period, _RIVALS if gap < _OWN_GAP else _OWN]
            series[period, gap] = price - averages[gap]
            averages[gap] += _SPEEDS[gap % len(_SPEEDS)] * series[period, gap]


@kernel
def _forget(dynamics: Dynamics, best: Case, model: Model, periods: int, tuning: Tuning) -> float:
    """The share of the pool to keep, by the same rule as in ``model``."""
    beta = model.beta
    margin = dynamics.own_price - model.cost
    sales = model.level
    if dynamics.remembered:
        # A long experiment moves a whole stage's price, so the distance is to the best price.
        beta = dynamics.beta
        margin = (_forecast(dynamics, best, 0.0) / beta + dynamics.own_price - model.cost) / 2
        sales = beta * margin
    distance = (
        _change(dynamics.pooled_margin, margin) ** 2 + _change(dynamics.pooled_sales, sales) ** 2
    )
    bias = tuning.drift**2 * distance * model.drift_share
    kept = 1 / max(bias * (beta / dynamics.beta_error) ** 2, 1.0)
    share = min(3 * periods / model.periods, 1.0)
    dynamics.forgetting += share * ((1 - kept) / periods - dynamics.forgetting)
    return kept


@kernel
def _change(old: float, new: float) -> float:
    """A relative change, between −2 and 2."""
    return 2 * (new - old) / (abs(new) + abs(old) + 1e-300)


@kernel
def _shift(dynamics: Dynamics, case: Case, model: Model) -> float:
    """The variance of the shift in the level that comes with the last move of the prices.

    A line misses curved demand by the square of a move. Where the level moves, the move of the
    prices may also be its effect.
    """
    share = dynamics.moved / model.margin**2
    if case.moving:
        share += 1.0
    return (_SHIFT * model.beta) ** 2 * dynamics.moved * share


@kernel
def _filter(case: Case, series: Floats, errors: Floats, fading: float) -> None:
    """Run one filter over a stage, and fill in its standardised ``errors`` of forecast."""
    level, trend = case.level, case.trend
    of_level, of_both, of_trend = case.level_variance, case.covariance, case.trend_variance
    log_spread = 0.0
    for period in range(len(series)):
        # The period's data shrink the variances, which are then also the gains.
        weight = 1 / (1 + of_level)
        log_spread -= math.log(weight)
        of_trend -= of_both**2 * weight
        of_both *= weight
        of_level *= weight
        for row in range(_VARIABLES):
            error = series[period, row] - level[row]
            trend[row] += of_both * error
            level[row] += of_level * error + trend[row]
            errors[period, row] = error * math.sqrt(weight)
        # A period passes.
        of_level += 2 * of_both + of_trend + case.level_noise
        of_both += of_trend
        of_trend += case.trend_noise
    case.level_variance, case.covariance, case.trend_variance = of_level, of_both, of_trend
    case.log_spread = fading * case.log_spread + log_spread


@kernel
def _pool(case: Case, errors: Floats, kept: float) -> None:
    """Add the errors' cross-products to what is kept of the earlier ones, on the lower triangle."""
    products = case.products
    case.kept_squares = kept * products[_OWN, _OWN]
    for row in range(_VARIABLES):
        for column in range(row + 1):
            total = 0.0
            for period in range(len(errors)):
                total += errors[period, row] * errors[period, column]
            products[row, column] = kept * products[row, column] + total


@kernel
def _add_priors(
    case: Case, equations: Floats, beta: float, ratio: float, variance: float, tuning: Tuning
) -> None:
    """Fill in the normal equations, with priors on the scale of ``beta``.

    Customers are expected to remember the rivals' prices as they do the firm's own, so that k_j is
    near −``ratio`` × h_j, as c is near −``ratio`` × b. That separates them even beside a rival
    that copies the firm's price.
    """
    products = case.products
    for row in range(_VARIABLES):
        for column in range(row + 1):
            equations[row, column] = products[row, column]
    # Without noise the priors would vanish in rounding error, and leave the equations singular.
    unit = max(variance / beta**2, 1e-9 * (products[_OWN, _OWN] + products[_RIVALS, _RIVALS]))
    alike = unit / _RIVALS_MEMORY**2
    for theirs in range(_RIVAL_GAP, _OWN_GAP):
        mine = theirs + _OWN_GAP
        equations[theirs, theirs] += alike
        equations[mine, theirs] += alike * ratio
        equations[mine, mine] += alike * ratio**2 + unit / _OWN_MEMORY**2
    equations[_OWN, _OWN] += unit
    equations[_SALES, _OWN] -= unit * beta
    alike = unit / tuning.cross_error**2
    equations[_RIVALS, _RIVALS] += alike
    equations[_OWN, _RIVALS] += alike * ratio
    equations[_OWN, _OWN] += alike * ratio**2


@kernel
def _solve(case: Case, equations: Floats) -> None:
    """Find the coefficients by Gaussian elimination on the lower triangle.

    An extra row holds the weights of Σ h_j. Eliminated with the rest, it gives that sum's variance.
    """
    for column in range(_VARIABLES):
        equations[_VARIABLES, column] = 1.0 if _OWN_GAP <= column < _RIVALS else 0.0
    case.memory_variance = 0.0
    for pivot in range(_SALES):
        case.memory_variance += equations[_VARIABLES, pivot] ** 2 / equations[pivot, pivot]
        for column in range(pivot + 1, _SALES):
            factor = equations[column, pivot] / equations[pivot, pivot]
            for row in range(column, _VARIABLES + 1):
                equations[row, column] -= factor * equations[row, pivot]
    case.slope_variance = 1 / equations[_OWN, _OWN]

    coefficients = case.coefficients
    coefficients[_SALES] = -1.0
    for pivot in range(_OWN, -1, -1):
        total = 0.0
        for row in range(pivot + 1, _VARIABLES):
            total -= equations[row, pivot] * coefficients[row]
        coefficients[pivot] = total / equations[pivot, pivot]


@kernel
def _misfit(case: Case, errors: Floats, fading: float, terms: float, level: float) -> float:
    """Add the stage's residuals to a case's likelihood, and return −2 × its logarithm."""
    coefficients = case.coefficients
    squares = 0.0
    for period in range(len(errors)):
        residual = 0.0
        for row in range(_VARIABLES):
            residual += errors[period, row] * coefficients[row]
        squares += residual**2
    case.residuals = fading * case.residuals + squares
    least = max(terms * (_LEAST_NOISE * level) ** 2, 1e-300)
    misfit = terms * math.log(max(case.residuals, least)) + case.log_spread
    return misfit + _MOVING_EVIDENCE if case.moving else misfit


@kernel
def _adopt(dynamics: Dynamics, best: Case, still: Case, model: Model, tuning: Tuning) -> None:
    """Take the noise and the long-run slope from the best case."""
    products, still_products = best.products, still.products
    new = 1 - best.kept_squares / (products[_OWN, _OWN] + 1e-300)
    dynamics.pooled_margin += new * (dynamics.own_price - model.cost - dynamics.pooled_margin)
    dynamics.pooled_sales += new * (model.means[model.own + 1] - dynamics.pooled_sales)
    squares = best.residuals + _FEW_PERIODS * model.variance
    dynamics.variance = squares / max(dynamics.periods, _FEW_PERIODS)
    dynamics.beta_error = math.sqrt(best.slope_variance * dynamics.variance)
    dynamics.beta = max(-best.coefficients[_OWN], tuning.least_slope * dynamics.beta_error)
    # While the level moves, the filter that holds it still would put the moves down to prices.
    for row in range(_VARIABLES):
        for column in range(row + 1):
            still_products[row, column] = products[row, column]


@kernel
def _test_for_memory(dynamics: Dynamics, best: Case, model: Model) -> None:
    """Decide whether customers remember, and whether that is worth testing further."""
    total = 0.0
    for gap in range(_OWN_GAP, _RIVALS):
        total += best.coefficients[gap]
    memory = abs(total)
    error = math.sqrt(best.memory_variance * dynamics.variance)
    still = not best.moving
    # On strongly curved demand this model fits worse than the other, which is not memory.
    fits = dynamics.variance < _WORST_FIT * model.variance
    shown = (fits and memory > _MEMORY_EVIDENCE * error) or (still and dynamics.remembered)
    least = _LEAST_MEMORY if still else _LEAST_MOVING_MEMORY
    dynamics.remembered = shown and memory > least * model.beta
    testable = dynamics.variance < (_TESTABLE * model.beta) ** 2 * model.information
    dynamics.unsettled = still and testable and memory + error > _UNSETTLED * model.beta


@kernel
def _test_for_trend(dynamics: Dynamics, case: Case, fading: float) -> None:
    """Decide whether the trend of the trending ``case`` lasts from one stage to the next."""
    trend = 0.0
    for row in range(_VARIABLES):
        trend -= case.coefficients[row] * case.trend[row]
    last = dynamics.last_trend
    needed = _STEADY * (trend**2 + last**2) / 2
    dynamics.steadiness = fading * dynamics.steadiness + trend * last - needed
    dynamics.trending = dynamics.best == _TREND and dynamics.steadiness > 0
    dynamics.last_trend = trend


@kernel
def _forecast(dynamics: Dynamics, best: Case, ahead: float) -> float:
    """Long-run demand at the firm's last mean price, ``ahead`` periods after the stage's end."""
    coefficients, trend = best.coefficients, best.trend
    level = 0.0
    for row in range(_VARIABLES):
        level -= coefficients[row] * (best.level[row] + ahead * trend[row])
    # The rivals' mean price belongs to the middle of the last stage, which is twice as far back.
    rivals_price = dynamics.rivals_price + 2 * ahead * trend[_RIVALS]
    return level + coefficients[_RIVALS] * rivals_price + coefficients[_OWN] * dynamics.own_price
