"""The robust mechanism's constants. None has a unit of price or quantity."""

import math
from typing import NamedTuple


class Tuning(NamedTuple):
    """One set for all markets, chosen on other seeds than those reported.

    Kernels take it as an argument, in a record with the same fields.
    """

    # Stages last this many periods at first, and then this share of the time that has passed.
    first_stage: int = 6
    stage_share: float = 0.15

    # δ in the first stage, and at most, as shares of the margin.
    first_delta: float = 0.25
    most_delta: float = 0.3
    # κ, the curvature of profit in the logarithm of the margin: 2 for linear demand, and 1 for
    # exponential.
    curvature: float = 1.25
    # Missing information is gathered over this share of the time for which it will serve.
    pace: float = 0.035
    # The least rate of experiments, as a share of that which would gather the wanted information by
    # the horizon.
    least_rate: float = 0.01
    # Information is expected to last at least this many periods.
    least_lifetime: float = 30.0

    # How far a slope may have changed, as a share of itself, per relative change in the margin or
    # in demand.
    drift: float = 0.4
    # The prior mean and standard deviation of the power of demand with which the slope varies.
    power: float = 0.7
    power_error: float = 0.5
    # An error in the forecast level counts as a change in demand beyond this many standard errors.
    jump: float = 4.0

    # The prior chance that the first price is about right, and the standard deviation of η if it
    # is.
    trust: float = 0.99
    near: float = 0.16
    # The log odds of that fall by this multiple of the squared logarithm of the margin's furthest
    # move. The move stands in for the evidence that caused it, which may have been forgotten since.
    move_evidence: float = 1.0
    # They also fall by this much for each stage that showed no demand.
    empty_evidence: float = 0.5
    # Where nothing is known, a margin under this share of the range is expected to be too small: η
    # is expected to be their ratio to this power.
    small_margin: float = 0.2
    pull: float = 0.1
    # The prior mean and standard deviation of all cross effects together, as shares of the own
    # slope.
    cross: float = 0.4
    cross_error: float = 0.25
    # A slope that the data cannot tell from zero is reported as this many standard errors.
    least_slope: float = 0.7

    # The noise assumed at first, as a share of sales, and the periods for which residuals are
    # remembered.
    first_noise: float = 0.12
    noise_memory: float = 300.0
    # A stage whose scatter is more than this multiple of the noise's variance is given less weight.
    outlying: float = 1.5

    # The next four do nothing at these values, and QUICK_START sets them.

    # δ is at most this share of the margin, unless the noise is so large that a greater δ is needed
    # to see a slope.
    quiet_delta: float = math.inf
    # The drift of a slope is multiplied by √(1 + (far × distance²)²), as a far slope says next to
    # nothing.
    far: float = 0.0
    # A relative move of the margin divides the weight of earlier residuals by 1 + this multiple of
    # it.
    noise_drift: float = 0.0
    # A price that is about right may be off by this share of itself, which is a large share of a
    # thin margin.
    near_price: float = 0.0

    # Whether to answer to customers' memory, and to a trend. The mechanism's options set both.
    memory: bool = False
    trend: bool = False
    # The chance with which an experiment is repeated while memory is being tested for, and once it
    # has shown.
    test_hold: float = 0.7
    long_hold: float = 0.98
    # The share of a slope's squared drift that still applies while demand follows a steady trend.
    trend_drift: float = 0.01
    # On a grid, a best response moves on by up to this share of a step, because a line understates
    # the way to go.
    nudge: float = 0.25


TUNING = Tuning()
#: Shorter and smaller first experiments, and less faith in old data and in a thin first margin.
QUICK_START = TUNING._replace(
    first_stage=4,
    first_delta=0.12,
    quiet_delta=0.12,
    far=5.0,
    noise_drift=10.0,
    near_price=0.055,
    move_evidence=4.0,
)
