"""What one firm believes about its demand, and how a stage changes that.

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

#: A record of the type ``BELIEF``.
Belief = Any
BELIEF = np.dtype(
    [
        ("cost", float),
        ("first_margin", float),
        ("span", float),
        ("periods", float),  # seen so far
        ("signed", bool),  # whether sales have ever been negative
        ("point", float, VARIABLES),  # the last stage's mean prices, and the level of demand at them
        ("weight", float),  # how many periods' sales that level is worth
        ("surprise", float),  # a fading sum of the level's errors of forecast, in standard errors
        ("products", float, (VARIABLES, VARIABLES)),  # the pool
        ("information", float),  # on the own slope, in the pool
        ("pooled_beta", float),
        ("pooled_price", float),  # where that information was gathered
        ("pooled_level", float),
        ("forgetting", float),  # the share of the pool that has lately been lost per period
        ("power_score", float),  # evidence on the power of demand with which the slope varies
        ("power_information", float),
        ("furthest", float),  # the largest squared logarithm of the margin over the first margin
        ("silence", float),  # the number of stages after which demand was 0, or lost in noise
        ("residuals", float),
        ("freedom", float),
        ("variance", float),  # σ²
        ("level", float),  # the answer: demand at the last stage's mean prices, and each price's effect on it
        ("slopes", float, VARIABLES),
        ("beta_error", float),
    ],
    align=True,
)

# What is left of the level's earlier surprises after a stage.
_SURPRISE_MEMORY = 0.7
# The rate of forgetting is averaged over about this share of the time that has passed.
_LATELY = 1 / 3
# A level of demand within this many standard errors of 0 may be no demand at all.
_DOUBTFUL_LEVEL = 1.5
# With this many degrees of freedom, σ² is taken to be twice the residuals' mean square. Few residuals of skewed
# sales mostly understate it.
_FEW_RESIDUALS = 6.0


@kernel
def learn(
    belief: Belief, means: Floats, products: Floats, periods: int, rivals: int, work: Floats, tuning: Tuning
) -> None:
    """Take in a stage, given the variables' ``means`` and centred cross-``products``. ``work`` is scratch space."""
    own = min(rivals, MOST_GROUPS)
    margin = max(abs(means[own] - belief.cost), math.sqrt(products[own, own] / periods), LEAST_MARGIN * belief.span)
    mean_square = means[own + 1] ** 2 + products[own + 1, own + 1] / periods + 1e-200
    belief.periods += periods
    if belief.periods == periods:
        belief.variance = belief.residuals = tuning.first_noise**2 * mean_square
        belief.freedom, belief.weight, weight = 1.0, periods, 1.0
        belief.pooled_price, belief.pooled_level = means[own], means[own + 1]
        belief.point[own + 1] = means[own + 1]
    else:
        # One huge sale must pass neither for a change in the level nor for a slope.
        scatter = max(_residuals(belief, products, own) / max(periods - 1, 1) / belief.variance, 1.0)
        weight = min(tuning.outlying / scatter, 1.0)
        _track_level(belief, means, periods, scatter, own, margin, tuning)
        _forget(belief, means[own], products, periods, own, margin, tuning)
    for column in range(own + 1):
        belief.point[column] = means[column]

    neutral = _neutral_beta(belief, own, margin)
    _pool(belief, means, products, weight, own, rivals, neutral, work, tuning)
    _track_noise(belief, products, periods, own, neutral, work, tuning)
    # Rounding error must not pass for noise.
    belief.variance = max(belief.variance, 1e-12 * mean_square)
    _choose_beta(belief, own, margin, tuning)
    _solve_cross_effects(belief, own, work)


@kernel
def _track_level(
    belief: Belief, means: Floats, periods: int, scatter: float, own: int, margin: float, tuning: Tuning
) -> None:
    """A Kalman filter, whose process noise is 0 until one error of forecast, or a run of them, is too large."""
    forecast = belief.point[own + 1]
    # The slopes of a firm that sells nothing are its prior's. Its cuts must not make it count on sales that never come.
    if forecast**2 * belief.weight > _DOUBTFUL_LEVEL**2 * belief.variance:
        for column in range(own + 1):
            forecast += belief.slopes[column] * (means[column] - belief.point[column])
    error, move = means[own + 1] - forecast, means[own] - belief.point[own]
    doubt = 1 / belief.weight + (belief.beta_error * move) ** 2 / belief.variance
    if belief.signed:  # a level could be all noise, so it is not carried far. Otherwise any sale proves demand.
        doubt += 3 * (move / margin) ** 2
    spread = doubt + scatter / periods
    standard = error / math.sqrt(spread * belief.variance)
    belief.surprise = _SURPRISE_MEMORY * belief.surprise + standard
    doubt += spread * max(max(belief.surprise**2, standard**2) - tuning.surprise**2, 0.0)
    belief.weight = 1 / doubt + periods
    old, new = belief.point[own + 1], forecast + error * periods / belief.weight
    belief.point[own + 1] = new
    # Noise may go with the level, so what is known of it lasts only as far as the level does.
    change = 2 * (new - old) / (abs(new) + abs(old) + 2 * math.sqrt(belief.variance))
    kept = 1 / max(belief.freedom * change**2, 1.0)
    belief.residuals *= kept
    belief.freedom *= kept


@kernel
def _residuals(belief: Belief, stage: Floats, own: int) -> float:
    """The sum of squares that the slopes leave unexplained within a stage."""
    squares = stage[own + 1, own + 1]
    for row in range(own + 1):
        squares -= 2 * belief.slopes[row] * stage[row, own + 1]
        for column in range(own + 1):
            squares += belief.slopes[row] * belief.slopes[column] * stage[row, column]
    return max(squares, 0.0)


@kernel
def _rise(belief: Belief, own: int) -> float:
    """The relative change of demand since the pool was gathered. It lies between −2 and 2."""
    old, new = belief.pooled_level, belief.point[own + 1]
    return (new - old) / ((abs(new) + abs(old)) / 2 + math.sqrt(belief.variance / belief.weight))


@kernel
def _neutral_beta(belief: Belief, own: int, margin: float) -> float:
    """The slope at which today's price is best. It is steeper where the level is in doubt, so a firm that sells
    nothing cuts its price."""
    return max(abs(belief.point[own + 1]), _DOUBTFUL_LEVEL * math.sqrt(belief.variance / belief.weight)) / margin


@kernel
def _forget(belief: Belief, price: float, stage: Floats, periods: int, own: int, margin: float, tuning: Tuning) -> None:
    """Shrink the pool until its standard error covers its likely bias, given how far the firm has come from it.

    That is a ceiling on information and not a rate of decay, so prices that jitter, or that a rival makes cycle,
    cost it only once, and a market at rest costs it nothing.
    """
    rise = _rise(belief, own)
    gap = 2 * (price - belief.pooled_price) / (margin + abs(belief.pooled_price - belief.cost))
    relative_bias = tuning.drift**2 * (gap**2 + rise**2)

    # How this stage's slope differs from the pool's is evidence on how the slope varies with demand.
    if stage[own, own] > 0 and belief.information > 0:
        moment = -stage[own, own + 1]
        for column in range(own):
            moment += belief.slopes[column] * stage[own, column]
        scale = max(-belief.slopes[own], abs(belief.pooled_beta))
        change = (moment / stage[own, own] - belief.pooled_beta) / scale
        weight = 1 / (belief.variance * (1 / stage[own, own] + 1 / belief.information) / scale**2 + relative_bias)
        belief.power_score += weight * rise * (change - tuning.power * rise)
        belief.power_information += weight * rise**2

    bias = relative_bias * max(-belief.slopes[own], abs(belief.point[own + 1]) / margin) ** 2
    kept = 1 / max(belief.information * bias / belief.variance, 1.0)
    belief.information *= kept
    for row in range(own + 2):
        for column in range(own + 2):
            belief.products[row, column] *= kept
    share = 1 - (1 - periods / belief.periods) ** (1 / _LATELY)
    belief.forgetting += share * ((1 - kept) / periods - belief.forgetting)


@kernel
def _pool(
    belief: Belief,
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
            belief.products[row, column] += weight * stage[row, column]
            work[row, column] = belief.products[row, column]
    for group in range(own):
        members = (rivals + own - 1 - group) // own
        prior = belief.variance * rivals * members / (tuning.cross_error * neutral) ** 2
        work[group, group] += prior
        work[group, own + 1] += prior * tuning.cross * neutral / rivals
    for group in range(own):
        for row in range(group + 1, own + 1):
            factor = work[row, group] / work[group, group]
            for column in range(group + 1, own + 2):
                work[row, column] -= factor * work[group, column]
    information = max(work[own, own], 0.0)
    if information > 0:
        new = max(1 - belief.information / information, 0.0)
        belief.pooled_price += new * (belief.point[own] - belief.pooled_price)
        belief.pooled_level += new * (means[own + 1] - belief.pooled_level)
        belief.pooled_beta = -work[own, own + 1] / information
    belief.information = information


@kernel
def _solve_cross_effects(belief: Belief, own: int, work: Floats) -> None:
    for group in range(own - 1, -1, -1):
        left = work[group, own + 1]
        for column in range(group + 1, own + 1):
            left -= work[group, column] * belief.slopes[column]
        belief.slopes[group] = left / work[group, group]


@kernel
def _track_noise(
    belief: Belief, stage: Floats, periods: int, own: int, neutral: float, work: Floats, tuning: Tuning
) -> None:
    """σ², from the stage's residuals about the pooled fit. It errs on the high side while they are few."""
    prior = belief.variance / neutral**2
    belief.slopes[own] = -(belief.information * belief.pooled_beta + prior * neutral) / (belief.information + prior)
    _solve_cross_effects(belief, own, work)
    fitted = stage[own, own] / (belief.information + prior)
    for group in range(own):
        fitted += stage[group, group] / work[group, group]
    kept = math.exp(-periods / tuning.noise_memory)
    belief.residuals = kept * belief.residuals + _residuals(belief, stage, own)
    belief.freedom = kept * belief.freedom + max(periods - 1 - fitted, 0.5)
    belief.variance = belief.residuals / belief.freedom * (1 + _FEW_RESIDUALS / belief.freedom)


@kernel
def _choose_beta(belief: Belief, own: int, margin: float, tuning: Tuning) -> None:
    """Carry the pooled slope over to today's demand, and weigh it against the prior."""
    learnt = belief.power_score / (belief.power_information + tuning.power_error**-2)
    carried = math.exp(min(max(tuning.power + learnt, 0.0), 1.2) * _rise(belief, own))
    neutral = _neutral_beta(belief, own, margin)
    seen = belief.pooled_beta * carried / neutral
    precision = belief.information / belief.variance * (neutral / carried) ** 2 + 1e-12

    moved = margin / belief.first_margin
    belief.furthest = max(belief.furthest, math.log(moved) ** 2)
    level = belief.point[own + 1]
    belief.silence += level <= (math.sqrt(belief.variance) / 2 if belief.signed else 0.0)
    suspicion = tuning.wander * belief.furthest + tuning.silence * belief.silence
    eta, error, right = weigh(seen, precision, moved, suspicion, margin / belief.span, tuning)
    belief.level = level + right * (neutral * margin - level)  # a price that is about right has customers
    belief.slopes[own] = -max(eta, tuning.least_slope * error) * neutral
    belief.beta_error = error * neutral
