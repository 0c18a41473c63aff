"""The tables of docs/findings/adaptive.md, and more.

    python benchmarks/adaptive.py [TABLE ...] [--markets N] [--seed S]

Both mechanisms meet the same markets, first prices and shocks. Figures are means over markets and
``cdl`` firms.
"""

import contextlib
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from unittest import mock

import numpy as np
from mechanism_tables import (
    ARGUMENTS,
    ELSEWHERE,
    TABLE_1,
    Rows,
    Setting,
    crowded,
    half_width,
    main,
    on,
    ratio,
    scenario_of,
)

from cdl_env.platform import steps
from cdl_env.platform.adaptive import estimation as adaptive_estimation
from cdl_env.platform.adaptive import mechanism as adaptive
from cdl_env.platform.adaptive import pooling as adaptive_pooling
from cdl_env.platform.adaptive.mechanism import AdaptivePlatform
from cdl_env.simulation.draws import noise_sd
from cdl_env.simulation.play import simulate
from cdl_env.support.arrays import Floats

ABLATED_ON = {
    "linear": on("linear"),
    "logit, κ 15%": TABLE_1["logit, κ 15%"],
    "exponential": on("exponential"),
    "semilog": on("semilog"),
    "logit, 10 firms": ELSEWHERE["logit, 10 firms"],
    "linear, Poisson": ELSEWHERE["linear, Poisson"],
    "on the limit": ELSEWHERE["linear, Nash on the limit of 3"],
    "logit, prices to 40": ELSEWHERE["logit, prices to 40"],
}


def one_at_a_time(learners: int) -> Floats:
    return np.vstack([np.zeros(learners), np.eye(learners)])


def delta_in_price_units(platform: AdaptivePlatform, reports: Any, period: float) -> Floats:
    """CDL's δ at that time."""
    interval = period / (platform.learners.sum() + 1)
    return np.full(platform.cost.shape, min(1.0, interval**-0.25))


LEVELS_APART = (adaptive_estimation, "_MOST_TO_COMPARE", 0)
STEADY = (adaptive, "_CATCH_UP", 1.0)
RESTLESS = (adaptive, "share_at_limit", lambda *_: 1.0)
#: For each idea, the attributes to replace in order to take it away.
ABLATIONS: dict[str, list[tuple[Any, str, Any]]] = {
    "Experiments one firm at a time, upward": [(adaptive, "orthogonal_signs", one_at_a_time)],
    "No pooling, nor the two rules that need it": [
        (adaptive_pooling, "_DRIFT", 1e9),
        LEVELS_APART,
        STEADY,
        RESTLESS,
    ],
    "Pooling by information alone": [
        (adaptive_pooling, "_DRIFT", 0.0),
        (adaptive_pooling, "_SLOPE_POWER", 0.0),
        LEVELS_APART,
    ],
    "Slopes not carried over with demand": [(adaptive_pooling, "_SLOPE_POWER", 0.0)],
    "Levels not compared": [LEVELS_APART],
    "CDL's δ": [(AdaptivePlatform, "_choose_delta", delta_in_price_units)],
    "No catching up": [STEADY],
    "No stopping at a limit": [RESTLESS],
    "No least slope": [(adaptive_estimation, "_LEAST_SLOPE", 0.0)],
    "No bound on moves": [(steps, "_FALL", 1e9), (steps, "_RISE", 1e9)],
}


@dataclass(frozen=True)
class Measured:
    """Means over a market's learners, ``[markets, checkpoints]``, and the floor at the end."""

    loss: Floats
    difference: Floats
    price_error: Floats
    price_error_squared: Floats
    floor: float


def measure(
    setting: Setting, mechanism: str, checkpoints: Sequence[int] = (500, 10_000)
) -> Measured:
    scenario = scenario_of(setting, mechanism=mechanism, periods=checkpoints[-1])
    played = simulate(scenario, np.arange(ARGUMENTS.markets), checkpoints)
    learners = [firm.agent == "cdl" for firm in scenario.firms]
    market = played.market

    def mean(values: Floats) -> Floats:
        return values[:, :, learners].mean(axis=2)

    error = played.metrics["base_price"] / market.nash_prices[:, None] - 1
    noise = noise_sd(scenario, market) / market.mean_demand(market.nash_prices)
    return Measured(
        loss=mean(played.metrics["revenue_loss"]),
        difference=mean(played.metrics["revenue_difference"]),
        price_error=mean(error),
        price_error_squared=mean(error**2),
        floor=float(noise.mean()) / math.sqrt(checkpoints[-1]),
    )


def compare(ours: Measured, theirs: Measured) -> list[str]:
    return [
        f"{ours.loss[:, 1].mean():.5f}",
        f"{theirs.loss[:, 1].mean():.5f}",
        ratio(theirs.loss[:, 1], ours.loss[:, 1]),
        f"{theirs.loss[:, 0].mean() / ours.loss[:, 0].mean():.2f}",
        f"{ours.difference[:, 1].mean():.4f}",
        f"{theirs.difference[:, 1].mean():.4f}",
    ]


COMPARED = ["Loss", "CDL's", "Ratio", "Ratio at T = 500", "Difference", "CDL's"]


def paper() -> Rows:
    yield ["Market", *COMPARED, "Loss ÷ floor"]
    ratios = []
    for name, setting in TABLE_1.items():
        ours, theirs = measure(setting, "adaptive"), measure(setting, "cdl")
        ratios.append(theirs.loss.mean(axis=0) / ours.loss.mean(axis=0))
        yield [name, *compare(ours, theirs), f"{ours.loss[:, 1].mean() / ours.floor:.1f}"]
    early, late = np.exp(np.log(ratios).mean(axis=0))
    yield ["Geometric mean", "", "", f"{late:.2f}", f"{early:.2f}", "", "", ""]


def elsewhere() -> Rows:
    yield ["Market", *COMPARED]
    for name, setting in ELSEWHERE.items():
        yield [name, *compare(measure(setting, "adaptive"), measure(setting, "cdl"))]


def rates() -> Rows:
    """The loss over long horizons, and the last base price over the Nash price, less 1.

    The slope is that of log loss against log T. On curved demand prices are slightly high. That
    offset falls with time, as a bias left by distant stages would not.
    """
    periods = (10_000, 100_000, 1_000_000)
    errors = ["Mean price error at 10⁴", "At 10⁶", "Its root mean square"]
    yield ["Market", "Loss at 10⁴", "10⁵", "10⁶", "Slope", "Loss ÷ floor at 10⁶", *errors]
    for name, setting in TABLE_1.items():
        ours = measure(setting, "adaptive", periods)
        loss = ours.loss.mean(axis=0)
        error = ours.price_error[:, -1]
        yield [
            name,
            *(f"{value:.6f}" for value in loss),
            f"{np.polyfit(np.log(periods), np.log(loss), 1)[0]:.3f}",
            f"{loss[-1] / ours.floor:.2f}",
            f"{ours.price_error[:, 0].mean():+.2%}",
            f"{error.mean():+.2%} ± {half_width(error):.2%}",
            f"{math.sqrt(ours.price_error_squared[:, -1].mean()):.2%}",
        ]


def ablation() -> Rows:
    """The loss with one idea taken away, over the loss with all of them. Nothing is tuned again.

    Pooling matters most, and on curved demand it must be weighted by distance. Experimenting all at
    once gains little with two firms and much with ten. Carrying slopes over costs a little on
    linear and logit demand, and repays it on exponential and semi-log. The two rules that need
    pooling are catching up and stopping at a limit.
    """

    def losses(**changes: Any) -> Floats:
        return np.array(
            [
                measure(setting | changes, "adaptive").loss[:, 1].mean()
                for setting in ABLATED_ON.values()
            ]
        )

    yield ["Change", *ABLATED_ON]
    whole = losses()
    for name, replacements in ABLATIONS.items():
        with contextlib.ExitStack() as stack:
            for replacement in replacements:
                stack.enter_context(mock.patch.object(*replacement))
            yield [name, *(f"{value:.2f}" for value in losses() / whole)]
    for growth in (1.5, 2):
        yield [f"`growth = {growth}`", *(f"{value:.2f}" for value in losses(growth=growth) / whole)]


def speed() -> Rows:
    def seconds(setting: Setting, mechanism: str) -> float:
        measure(setting, mechanism, (100,))  # compiles
        start = time.process_time()
        measure(setting, mechanism)
        return time.process_time() - start

    yield ["Market", "CPU time ÷ CDL's"]
    for name, setting in (("linear", on("linear")), ("linear, 20 firms", crowded(20))):
        yield [name, f"{seconds(setting, 'adaptive') / seconds(setting, 'cdl'):.1f}"]


if __name__ == "__main__":
    main(__doc__, (paper, elsewhere, rates, ablation, speed), markets=1000)
