"""One firm's model of its demand, and how each stage updates it.

A firm regresses its sales on its own price and its rivals' within each stage, so a change between stages, in the
market or in any firm's base price, is no evidence on a slope. The stages' cross-products are pooled. The pool
is kept as information, in which an estimate's variance is σ² / information, so it can be reread with a better σ.

The variables are ordered: the rivals' prices, the firm's own price (index ``own``), and its sales.
"""

import math
from typing import Any

import numpy as np

from ...support.arrays import Floats, kernel
from ..steps import LEAST_MARGIN
from .prior import weigh
from .tuning import Tuning

#: Beyond this many, rivals share regressors, which keeps a firm's work from growing as the cube of their number.
MOST_GROUPS = 4
VARIABLES = MOST_GROUPS + 2

#: A record of the type ``MODEL``.
Model = Any
MODEL = np.dtype(
    [
        ("cost", float),
        ("first_margin", float),
        ("span", float),
        ("near", float),  # the standard deviation of η, if the first price is about right
        ("drift_share", float),  # the share of the slope's squared drift that applies
        ("margin", float),  # in the last stage
        ("periods", float),  # seen so far
        ("signed", bool),  # whether sales have ever been negative
        (
            "point",
            float,
            VARIABLES,
        ),  # the last stage's mean prices, and the level of demand at them
        ("weight", float),  # how many periods' sales that level is worth
        (
            "recent_errors",
            float,
        ),  # a fading sum of the level's errors of forecast, in standard errors
        ("products", float, (VARIABLES, VARIABLES)),  # the pool
        ("information", float),  # on the own slope, in the pool
        ("pooled_beta", float),
        ("pooled_price", float),  # where that information was gathered
        ("pooled_level", float),
        ("forgetting", float),  # the share of the pool that has lately been lost per period
        ("power_score", float),  # evidence on the power of demand with which the slope varies
        ("power_information", float),
        ("furthest", float),  # the largest squared logarithm of the margin over the first margin
        ("empty_stages", float),  # the number of stages after which demand was 0, or lost in noise
        ("residuals", float),
        ("freedom", float),
        ("variance", float),  # σ²
        (
            "level",
            float,
        ),  # the answer: demand at the last stage's mean prices, and each price's effect on it
        ("slopes", float, VARIABLES),
        ("beta", float),
        ("beta_error", float),
    ],
    align=True,
)

# The level's earlier errors of forecast keep this share of their weight after each stage.
_ERROR_MEMORY = 0.7
# The rate of forgetting is averaged over about this share of the time that has passed.
_RECENT_SHARE = 1 / 3
# A level of demand within this many standard errors of 0 may be no demand at all.
_ZERO_LEVEL = 1.5
# With this many degrees of freedom, σ² is taken to be twice the residuals' mean square. Few residuals of skewed
# sales mostly understate it.
_FEW_RESIDUALS = 6.0


@kernel
def learn(
    model: Model,
    means: Floats,
    products: Floats,
    periods: int,
    rivals: int,
    work: Floats,
    tuning: Tuning,
) -> None:
    """Update the model from a stage's ``means`` and centred cross-``products``. ``work`` is scratch space."""
    own = min(rivals, MOST_GROUPS)
    margin = max(
        abs(means[own] - model.cost),
        math.sqrt(products[own, own] / periods),
        LEAST_MARGIN * model.span,
    )
    mean_square = means[own + 1] ** 2 + products[own + 1, own + 1] / periods + 1e-200
    model.periods, model.margin = model.periods + periods, margin
    if model.periods == periods:
        model.variance = model.residuals = tuning.first_noise**2 * mean_square
        model.freedom, model.weight, weight = 1.0, periods, 1.0
        model.pooled_price, model.pooled_level = means[own], means[own + 1]
        model.point[own + 1] = means[own + 1]
    else:
        # One huge sale must not be mistaken for a change in the level, or for a slope.
        scatter = max(_residuals(model, products, own) / max(periods - 1, 1) / model.variance, 1.0)
        weight = min(tuning.outlying / scatter, 1.0)
        _track_level(model, means, periods, scatter, own, margin, tuning)
        _forget(model, means[own], products, periods, own, margin, tuning)
    for column in range(own + 1):
        model.point[column] = means[column]

    neutral = _neutral_beta(model, own, margin)
    _pool(model, means, products, weight, own, rivals, neutral, work, tuning)
    _track_noise(model, products, periods, own, neutral, work, tuning)
    # The variance stays above rounding error.
    model.variance = max(model.variance, 1e-12 * mean_square)
    _choose_beta(model, own, margin, tuning)
    _solve_cross_effects(model, own, work)


@kernel
def _track_level(
    model: Model,
    means: Floats,
    periods: int,
    scatter: float,
    own: int,
    margin: float,
    tuning: Tuning,
) -> None:
    """A Kalman filter, whose process noise is 0 until one error of forecast, or a run of them, is too large."""
    forecast = model.point[own + 1]
    # A firm that sells nothing has only its prior's slopes, so it must not expect its price cuts to bring sales.
    if forecast**2 * model.weight > _ZERO_LEVEL**2 * model.variance:
        for column in range(own + 1):
            forecast += model.slopes[column] * (means[column] - model.point[column])
    error, move = means[own + 1] - forecast, means[own] - model.point[own]
    uncertainty = 1 / model.weight + (model.beta_error * move) ** 2 / model.variance
    if model.signed:  # Where sales can be negative, a level may be pure noise, so it says little about other prices.
        uncertainty += 3 * (move / margin) ** 2
    spread = uncertainty + scatter / periods
    standard = error / math.sqrt(spread * model.variance)
    model.recent_errors = _ERROR_MEMORY * model.recent_errors + standard
    uncertainty += spread * max(max(model.recent_errors**2, standard**2) - tuning.jump**2, 0.0)
    model.weight = 1 / uncertainty + periods
    old, new = model.point[own + 1], forecast + error * periods / model.weight
    model.point[own + 1] = new
    # The noise may scale with the level, so a change in the level discounts the earlier residuals.
    change = 2 * (new - old) / (abs(new) + abs(old) + 2 * math.sqrt(model.variance))
    kept = 1 / max(model.freedom * change**2, 1.0)
    model.residuals *= kept
    model.freedom *= kept


@kernel
def _residuals(model: Model, stage: Floats, own: int) -> float:
    """The sum of squares that the slopes leave unexplained within a stage."""
    squares = stage[own + 1, own + 1]
    for row in range(own + 1):
        squares -= 2 * model.slopes[row] * stage[row, own + 1]
        for column in range(own + 1):
            squares += model.slopes[row] * model.slopes[column] * stage[row, column]
    return max(squares, 0.0)


@kernel
def _rise(model: Model, own: int) -> float:
    """The relative change of demand since the pool was gathered. It lies between −2 and 2."""
    old, new = model.pooled_level, model.point[own + 1]
    return (new - old) / ((abs(new) + abs(old)) / 2 + math.sqrt(model.variance / model.weight))


@kernel
def _neutral_beta(model: Model, own: int, margin: float) -> float:
    """The slope at which today's price is best. It is steeper where the level may be 0, so that a firm that sells
    nothing cuts its price."""
    return (
        max(abs(model.point[own + 1]), _ZERO_LEVEL * math.sqrt(model.variance / model.weight))
        / margin
    )


@kernel
def _forget(
    model: Model, price: float, stage: Floats, periods: int, own: int, margin: float, tuning: Tuning
) -> None:
    """Shrink the pool until its standard error covers its likely bias, given how far the firm has come from it.

    This caps the information and does not make it decay. Prices that go back and forth therefore discard information
    only once, and nothing is discarded while the market stands still.
    """
    rise = _rise(model, own)
    gap = 2 * (price - model.pooled_price) / (margin + abs(model.pooled_price - model.cost))
    distance = gap**2 + rise**2
    relative_bias = (
        tuning.drift**2 * distance * model.drift_share * (1 + (tuning.far * distance) ** 2)
    )

    # How this stage's slope differs from the pool's is evidence on how the slope varies with demand.
    if stage[own, own] > 0 and model.information > 0:
        moment = -stage[own, own + 1]
        for column in range(own):
            moment += model.slopes[column] * stage[own, column]
        scale = max(-model.slopes[own], abs(model.pooled_beta))
        change = (moment / stage[own, own] - model.pooled_beta) / scale
        weight = 1 / (
            model.variance * (1 / stage[own, own] + 1 / model.information) / scale**2
            + relative_bias
        )
        model.power_score += weight * rise * (change - tuning.power * rise)
        model.power_information += weight * rise**2

    bias = relative_bias * max(-model.slopes[own], abs(model.point[own + 1]) / margin) ** 2
    kept = 1 / max(model.information * bias / model.variance, 1.0)
    model.information *= kept
    for row in range(own + 2):
        for column in range(own + 2):
            model.products[row, column] *= kept
    # Residuals at other prices include the line's misfit there, which would hide today's slope. Where
    # sales are rare, residuals are mostly true noise, and too scarce to discard.
    move = 2 * abs(price - model.point[own]) / (margin + abs(model.point[own] - model.cost))
    move *= min(model.point[own + 1] ** 2 / model.variance, 1.0)
    model.residuals /= 1 + tuning.noise_drift * move
    model.freedom /= 1 + tuning.noise_drift * move
    share = 1 - (1 - periods / model.periods) ** (1 / _RECENT_SHARE)
    model.forgetting += share * ((1 - kept) / periods - model.forgetting)


@kernel
def _pool(
    model: Model,
    means: Floats,
    stage: Floats,
    weight: float,
    own: int,
    rivals: int,
    neutral: float,
    work: Floats,
    tuning: Tuning,
) -> None:
    """Add a stage, and leave in ``work`` the normal equations with the rivals' prices eliminated."""
    for row in range(own + 2):
        for column in range(own + 2):
            model.products[row, column] += weight * stage[row, column]
            work[row, column] = model.products[row, column]
    for group in range(own):
        members = (rivals + own - 1 - group) // own
        prior = model.variance * rivals * members / (tuning.cross_error * neutral) ** 2
        work[group, group] += prior
        work[group, own + 1] += prior * tuning.cross * neutral / rivals
    for group in range(own):
        for row in range(group + 1, own + 1):
            factor = work[row, group] / work[group, group]
            for column in range(group + 1, own + 2):
                work[row, column] -= factor * work[group, column]
    information = max(work[own, own], 0.0)
    if information > 0:
        new = max(1 - model.information / information, 0.0)
        model.pooled_price += new * (model.point[own] - model.pooled_price)
        model.pooled_level += new * (means[own + 1] - model.pooled_level)
        model.pooled_beta = -work[own, own + 1] / information
    model.information = information


@kernel
def _solve_cross_effects(model: Model, own: int, work: Floats) -> None:
    for group in range(own - 1, -1, -1):
        left = work[group, own + 1]
        for column in range(group + 1, own + 1):
            left -= work[group, column] * model.slopes[column]
        model.slopes[group] = left / work[group, group]


@kernel
def _track_noise(
    model: Model,
    stage: Floats,
    periods: int,
    own: int,
    neutral: float,
    work: Floats,
    tuning: Tuning,
) -> None:
    """σ², from the stage's residuals about the pooled fit. It errs on the high side while they are few."""
    prior = model.variance / neutral**2
    model.slopes[own] = -(model.information * model.pooled_beta + prior * neutral) / (
        model.information + prior
    )
    _solve_cross_effects(model, own, work)
    fitted = stage[own, own] / (model.information + prior)
    for group in range(own):
        fitted += stage[group, group] / work[group, group]
    kept = math.exp(-periods / tuning.noise_memory)
    model.residuals = kept * model.residuals + _residuals(model, stage, own)
    model.freedom = kept * model.freedom + max(periods - 1 - fitted, 0.5)
    model.variance = model.residuals / model.freedom * (1 + _FEW_RESIDUALS / model.freedom)


@kernel
def _choose_beta(model: Model, own: int, margin: float, tuning: Tuning) -> None:
    """Carry the pooled slope over to today's demand, and weigh it against the prior."""
    learnt = model.power_score / (model.power_information + tuning.power_error**-2)
    carried = math.exp(min(max(tuning.power + learnt, 0.0), 1.2) * _rise(model, own))
    neutral = _neutral_beta(model, own, margin)
    seen = model.pooled_beta * carried / neutral
    precision = model.information / model.variance * (neutral / carried) ** 2 + 1e-12

    moved = margin / model.first_margin
    model.furthest = max(model.furthest, math.log(moved) ** 2)
    level = model.point[own + 1]
    model.empty_stages += level <= (math.sqrt(model.variance) / 2 if model.signed else 0.0)
    other_evidence = (
        tuning.move_evidence * model.furthest + tuning.empty_evidence * model.empty_stages
    )
    eta, error, right = weigh(
        seen, precision, moved, other_evidence, margin / model.span, model.near, tuning
    )
    model.level = level + right * (
        neutral * margin - level
    )  # a price that is about right has customers
    model.beta = max(eta, tuning.least_slope * error) * neutral
    model.slopes[own] = -model.beta
    model.beta_error = error * neutral
