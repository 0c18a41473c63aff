"""One firm's model of its demand, and how each stage updates it.

A firm regresses its sales on its own price and its rivals' within each stage. So a change between
stages, in the market or in any firm's base price, is no evidence on a slope. The stages'
cross-products are pooled. The pool is kept as information, in which an estimate's variance is
σ² / information, so that it can be reread with a better σ.

The variables are in this order: the prices of the groups of rivals, the firm's own price (at the
index ``model.own``), and its sales.

The kernels here and in ``dynamics`` use loops over numbers and allocate nothing. Array expressions
and assignments to slices would double the time that the first run takes to compile them, and each
further level of calls adds to it too.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Floats, kernel
from ..steps import LEAST_MARGIN
from .prior import weigh
from .tuning import Tuning

#: Beyond this many, rivals share regressors. Otherwise a firm's work would grow as their cube.
MOST_GROUPS = 4
_VARIABLES = MOST_GROUPS + 2

#: A record of the type ``MODEL``.
Model = Any

# The level's earlier errors of forecast keep this share of their weight after each stage.
_ERROR_MEMORY = 0.7
# The rate of forgetting is averaged over about this share of the time that has passed.
_RECENT_SHARE = 1 / 3
# A level of demand within this many standard errors of 0 may be no demand at all.
_ZERO_LEVEL = 1.5
# With this many degrees of freedom, σ² is taken to be twice the residuals' mean square. Few
# residuals of skewed sales mostly understate it.
_FEW_RESIDUALS = 6.0
# What a sale is worth to the firm's owner counts as at least this share of the margin.
_LEAST_NET = 0.2


def record_type(*fields: tuple[Any, ...]) -> np.dtype[Any]:
    """A type of record whose fields are attributes, in compiled code and in a debugger alike."""
    return np.dtype((np.record, np.dtype(list(fields), align=True)))


MODEL = record_type(
    # What is given.
    ("cost", float),
    ("first_margin", float),
    ("span", float),
    ("near", float),  # the standard deviation of η, if the first price is about right
    ("rivals", float),  # their number
    ("own", np.int64),  # the number of groups, and so the index of the firm's own price
    ("members", float, MOST_GROUPS),  # the number of rivals in each group
    ("drift_share", float),  # the share of the slope's squared drift that applies
    ("recapture", float),  # what its owner's other products earn from each sale that it loses
    # The last stage.
    ("means", float, _VARIABLES),
    ("stage", float, (_VARIABLES, _VARIABLES)),  # its centred cross-products
    ("margin", float),
    ("net_margin", float),  # that, less the recapture
    ("periods", float),  # seen so far
    ("signed", bool),  # whether sales have ever been negative
    # The level of demand.
    ("point", float, _VARIABLES),  # the last stage's mean prices, and the level at them
    ("weight", float),  # how many periods' sales that level is worth
    ("recent_errors", float),  # a fading sum of its errors of forecast, in standard errors
    # The pool.
    ("products", float, (_VARIABLES, _VARIABLES)),
    ("information", float),  # on the own slope
    ("pooled_beta", float),
    ("pooled_price", float),  # where that information was gathered
    ("pooled_level", float),
    ("forgetting", float),  # the share of the pool that has lately been lost per period
    ("power_score", float),  # evidence on the power of demand with which the slope varies
    ("power_information", float),
    # Evidence against the first price.
    ("furthest", float),  # the largest squared logarithm of the margin over the first margin
    ("empty_stages", float),  # the stages after which demand was 0, or lost in noise
    # The noise.
    ("residuals", float),
    ("freedom", float),
    ("variance", float),  # σ²
    # The answer.
    ("level", float),  # demand at the last stage's mean prices
    ("slopes", float, _VARIABLES),  # each price's effect on it
    ("beta", float),
    ("beta_error", float),
)


@kernel
def learn(models: NDArray[Any], periods: int, work: Floats, tuning: Tuning) -> None:
    """Update each of a flat array of models from its last stage's means and cross-products.

    ``work`` is scratch space, of the shape of those products.
    """
    for number in range(len(models)):
        model = models[number]
        own, means, stage, point = model.own, model.means, model.stage, model.point
        price, sales = means[own], means[own + 1]
        spread = math.sqrt(stage[own, own] / periods)
        model.margin = max(max(abs(price - model.cost), spread), LEAST_MARGIN * model.span)
        model.net_margin = max(model.margin - model.recapture, _LEAST_NET * model.margin)
        mean_square = sales**2 + stage[own + 1, own + 1] / periods + 1e-200
        model.periods += periods
        if model.periods == periods:
            model.variance = tuning.first_noise**2 * mean_square
            model.residuals = model.variance
            model.freedom = 1.0
            model.weight = periods
            model.pooled_price, model.pooled_level = price, sales
            point[own + 1] = sales
            weight = 1.0
        else:
            # One huge sale must not be mistaken for a change in the level, or for a slope.
            scatter = max(_residuals(model) / max(periods - 1.0, 1.0) / model.variance, 1.0)
            weight = min(tuning.outlying / scatter, 1.0)
            _track_level(model, periods, scatter, tuning)
            _forget(model, periods, tuning)
        for column in range(own + 1):
            point[column] = means[column]

        neutral = _neutral_beta(model)
        _pool(model, weight, neutral, work, tuning)
        _track_noise(model, periods, neutral, work, tuning)
        model.variance = max(model.variance, 1e-12 * mean_square)  # above rounding error
        _choose_beta(model, tuning)
        _solve_cross_effects(model, work)


@kernel
def _track_level(model: Model, periods: int, scatter: float, tuning: Tuning) -> None:
    """A Kalman filter of the level of demand.

    Its process noise is 0 until one error of forecast, or a run of them, is too large.
    """
    own, means, point = model.own, model.means, model.point
    old = point[own + 1]
    forecast = old
    # A firm that sells nothing has only its prior's slopes, so it must not expect its price cuts
    # to bring sales.
    if old**2 * model.weight > _ZERO_LEVEL**2 * model.variance:
        for column in range(own + 1):
            forecast += model.slopes[column] * (means[column] - point[column])
    error = means[own + 1] - forecast
    move = means[own] - point[own]
    uncertainty = 1 / model.weight + (model.beta_error * move) ** 2 / model.variance
    # Where sales can be negative, a level may be pure noise, so it says little about other prices.
    if model.signed:
        uncertainty += 3 * (move / model.margin) ** 2
    spread = uncertainty + scatter / periods
    standard = error / math.sqrt(spread * model.variance)
    model.recent_errors = _ERROR_MEMORY * model.recent_errors + standard
    surprise = max(model.recent_errors**2, standard**2)
    uncertainty += spread * max(surprise - tuning.jump**2, 0.0)
    model.weight = 1 / uncertainty + periods
    new = forecast + error * periods / model.weight
    point[own + 1] = new

    # The noise may scale with the level, so a change in the level discounts the earlier residuals.
    change = 2 * (new - old) / (abs(new) + abs(old) + 2 * math.sqrt(model.variance))
    kept = 1 / max(model.freedom * change**2, 1.0)
    model.residuals *= kept
    model.freedom *= kept


@kernel
def _residuals(model: Model) -> float:
    """The sum of squares that the slopes leave unexplained within the stage."""
    stage, slopes = model.stage, model.slopes
    sales = model.own + 1
    squares = stage[sales, sales]
    for row in range(sales):
        squares -= 2 * slopes[row] * stage[row, sales]
        for column in range(sales):
            squares += slopes[row] * slopes[column] * stage[row, column]
    return max(squares, 0.0)


@kernel
def _rise(model: Model) -> float:
    """The relative change of demand since the pool was gathered. It lies between −2 and 2."""
    old, new = model.pooled_level, model.point[model.own + 1]
    return (new - old) / ((abs(new) + abs(old)) / 2 + math.sqrt(model.variance / model.weight))


@kernel
def _neutral_beta(model: Model) -> float:
    """The slope at which today's price is best for the firm's owner.

    It is steeper where the level may be 0, so that a firm that sells nothing cuts its price.
    """
    least = _ZERO_LEVEL * math.sqrt(model.variance / model.weight)
    level = max(abs(model.point[model.own + 1]), least)
    return level / model.net_margin


@kernel
def _forget(model: Model, periods: int, tuning: Tuning) -> None:
    """Shrink the pool until its standard error covers its likely bias at today's price and demand.

    This caps the information and does not make it decay. Prices that go back and forth therefore
    discard information only once, and nothing is discarded while the market stands still.
    """
    own, margin, products = model.own, model.margin, model.products
    price = model.means[own]
    last_price, level = model.point[own], model.point[own + 1]
    rise = _rise(model)
    gap = 2 * (price - model.pooled_price) / (margin + abs(model.pooled_price - model.cost))
    distance = gap**2 + rise**2
    far = 1 + (tuning.far * distance) ** 2
    relative_bias = tuning.drift**2 * distance * model.drift_share * far
    _learn_power(model, rise, relative_bias, tuning)

    bias = relative_bias * max(-model.slopes[own], abs(level) / margin) ** 2
    kept = 1 / max(model.information * bias / model.variance, 1.0)
    model.information *= kept
    for row in range(own + 2):
        for column in range(own + 2):
            products[row, column] *= kept
    share = 1 - (1 - periods / model.periods) ** (1 / _RECENT_SHARE)
    model.forgetting += share * ((1 - kept) / periods - model.forgetting)

    # Residuals at other prices include the line's misfit there, which would hide today's slope.
    # Where sales are rare, residuals are mostly true noise, and too scarce to discard.
    move = 2 * abs(price - last_price) / (margin + abs(last_price - model.cost))
    move *= min(level**2 / model.variance, 1.0)
    model.residuals /= 1 + tuning.noise_drift * move
    model.freedom /= 1 + tuning.noise_drift * move


@kernel
def _learn_power(model: Model, rise: float, relative_bias: float, tuning: Tuning) -> None:
    """Compare the stage's slope with the pool's, to learn how the slope varies with demand."""
    own, stage, slopes = model.own, model.stage, model.slopes
    squares = stage[own, own]
    if not (squares > 0 and model.information > 0):
        return
    moment = -stage[own, own + 1]
    for column in range(own):
        moment += slopes[column] * stage[own, column]
    scale = max(-slopes[own], abs(model.pooled_beta))
    change = (moment / squares - model.pooled_beta) / scale
    variance = model.variance * (1 / squares + 1 / model.information) / scale**2
    weight = 1 / (variance + relative_bias)
    model.power_score += weight * rise * (change - tuning.power * rise)
    model.power_information += weight * rise**2


@kernel
def _pool(model: Model, weight: float, neutral: float, work: Floats, tuning: Tuning) -> None:
    """Add the stage, and leave in ``work`` the normal equations with rivals' prices eliminated."""
    own, stage, products = model.own, model.stage, model.products
    for row in range(own + 2):
        for column in range(own + 2):
            products[row, column] += weight * stage[row, column]
            work[row, column] = products[row, column]
    for group in range(own):
        prior = model.variance * model.rivals * model.members[group]
        prior /= (tuning.cross_error * neutral) ** 2
        work[group, group] += prior
        work[group, own + 1] += prior * tuning.cross * neutral / model.rivals
    for group in range(own):
        for row in range(group + 1, own + 1):
            factor = work[row, group] / work[group, group]
            for column in range(group + 1, own + 2):
                work[row, column] -= factor * work[group, column]
    information = max(work[own, own], 0.0)
    if information > 0:
        new = max(1 - model.information / information, 0.0)
        model.pooled_price += new * (model.point[own] - model.pooled_price)
        model.pooled_level += new * (model.means[own + 1] - model.pooled_level)
        model.pooled_beta = -work[own, own + 1] / information
    model.information = information


@kernel
def _solve_cross_effects(model: Model, work: Floats) -> None:
    """Find the rivals' slopes, given the firm's own, by back substitution in ``work``."""
    own, slopes = model.own, model.slopes
    for group in range(own - 1, -1, -1):
        left = work[group, own + 1]
        for column in range(group + 1, own + 1):
            left -= work[group, column] * slopes[column]
        slopes[group] = left / work[group, group]


@kernel
def _track_noise(model: Model, periods: int, neutral: float, work: Floats, tuning: Tuning) -> None:
    """σ², from the stage's residuals about the pooled fit. It errs high while they are few."""
    own, stage = model.own, model.stage
    prior = model.variance / neutral**2
    information = model.information + prior
    model.slopes[own] = -(model.information * model.pooled_beta + prior * neutral) / information
    _solve_cross_effects(model, work)
    fitted = stage[own, own] / information
    for group in range(own):
        fitted += stage[group, group] / work[group, group]
    kept = math.exp(-periods / tuning.noise_memory)
    model.residuals = kept * model.residuals + _residuals(model)
    model.freedom = kept * model.freedom + max(periods - 1 - fitted, 0.5)
    model.variance = model.residuals / model.freedom * (1 + _FEW_RESIDUALS / model.freedom)


@kernel
def _choose_beta(model: Model, tuning: Tuning) -> None:
    """Carry the pooled slope over to today's demand, and weigh it against the prior."""
    learnt = model.power_score / (model.power_information + 1 / tuning.power_error**2)
    power = min(max(tuning.power + learnt, 0.0), 1.2)
    carried = math.exp(power * _rise(model))
    neutral = _neutral_beta(model)
    seen = model.pooled_beta * carried / neutral
    precision = model.information / model.variance * (neutral / carried) ** 2 + 1e-12

    moved = model.margin / model.first_margin
    model.furthest = max(model.furthest, math.log(moved) ** 2)
    level = model.point[model.own + 1]
    nothing = math.sqrt(model.variance) / 2 if model.signed else 0.0
    if level <= nothing:
        model.empty_stages += 1
    against = tuning.move_evidence * model.furthest + tuning.empty_evidence * model.empty_stages
    share = model.margin / model.span
    eta, error, right = weigh(seen, precision, moved, against, share, model.near, tuning)

    # A price that is about right has customers.
    model.level = level + right * (neutral * model.net_margin - level)
    model.beta = max(eta, tuning.least_slope * error) * neutral
    model.slopes[model.own] = -model.beta
    model.beta_error = error * neutral
