"""The tables of docs/findings/adaptive.md: ``python benchmarks/adaptive.py [TABLE ...] [--markets N] [--seed S]``.

Both mechanisms meet the same markets, first prices and shocks. Figures are means over markets and ``cdl`` firms.
"""

import argparse
import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from unittest import mock

import numpy as np

from cdl_env.platform import steps
from cdl_env.platform.adaptive import estimation as adaptive_estimation
from cdl_env.platform.adaptive import mechanism as adaptive
from cdl_env.platform.adaptive import pooling as adaptive_pooling
from cdl_env.platform.adaptive.mechanism import AdaptivePlatform
from cdl_env.scenario import load_scenario
from cdl_env.simulation.draws import noise_sd
from cdl_env.simulation.play import simulate
from cdl_env.support.arrays import Floats

Setting = dict[str, Any]
Rows = Iterator[list[str]]


def between(low: float, high: float) -> dict[str, list[float]]:
    return {"uniform": [low, high]}


def on(preset: str, **changes: Any) -> Setting:
    return {"preset": preset, **changes}


def rescaled(price: float, quantity: float) -> Setting:
    """The preset ``linear`` in other units."""
    slope = quantity / price
    return on(
        "linear",
        alpha=between(3 * quantity, 5 * quantity),
        beta=between(0.8 * slope, 0.9 * slope),
        gamma=between(0.6 * slope, 0.7 * slope),
        max_price=6 * price,
        noise={"sd": 0.16 * quantity},
    )


def crowded(firms: int) -> Setting:
    """The preset ``linear``, with its cross effect shared among more rivals."""
    return on("linear", firms=firms, gamma=between(0.6 / (firms - 1), 0.7 / (firms - 1)))


POISSON = {"kind": "poisson"}
TABLE_1 = {f"linear, σ {sd}": on("linear", noise={"sd": sd}) for sd in (0.16, 0.32, 0.48)} | {
    f"{family}, κ {share:.0%}": on(family, noise={"relative": share})
    for family in ("logit", "exponential", "semilog")
    for share in (0.05, 0.10, 0.15)
}
ELSEWHERE = {
    "linear, prices × 100": rescaled(100, 1),
    "linear, prices ÷ 100": rescaled(0.01, 1),
    "linear, quantities × 100": rescaled(1, 100),
    "linear, 1 firm": on("linear", firms=1),
    "linear, 5 firms": on("linear_5"),
    "linear, 10 firms": crowded(10),
    "linear, 20 firms": crowded(20),
    "logit, 10 firms": on("logit", firms=10),
    "logit, 20 firms": on("logit", firms=20),
    "linear, cost 1": on("linear", cost=1),
    "linear, costs 1 to 3, prices to 10": on("linear", cost=between(1, 3), max_price=10),
    "logit, costs 1 to 4, prices to 12": on("logit", cost=between(1, 4), max_price=12),
    "exponential, costs 2 to 6, prices to 15": on("exponential", cost=between(2, 6), max_price=15),
    "logit, 3 unequal firms": on("logit", firms=3, alpha=[2, 5, 9], beta=[0.5, 1, 2], cost=[0, 1, 2], max_price=8),
    "linear, Poisson": on("linear", noise=POISSON),
    "logit, Poisson": on("logit", noise=POISSON),
    "exponential, Poisson, a sale in 50 periods": on("exponential", alpha=between(-3.6, -3.2), noise=POISSON),
    "linear, Nash on the limit of 3": on("linear", max_price=3),
    "linear, Nash near the limit of 4": on("linear", max_price=4),
    "logit, Nash on the lower limit of 5": on("logit", min_price=5, max_price=10),
    "logit, 2 learners and 3 clairvoyant firms": on("modified_cdl"),
    "linear, beside a `random` firm": on("linear_3", firms=["cdl", "cdl", "random"]),
    "linear, beside a `myopic` firm": on("linear_3", firms=["cdl", "cdl", "myopic"]),
    "logit, no noise": on("logit", noise={"sd": 0}),
    "linear, no noise": on("linear", noise={"sd": 0}),
    "linear, prices 3 to 4.6": on("linear", min_price=3, max_price=4.6),
    "logit, prices to 40": on("logit", max_price=40),
    "logit, prices to 3,000": on("logit", max_price=3000),
    "linear, prices to 40": on("linear", max_price=40),
}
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
    """CDL's δ at that time, when its interval is about 1 / (learners + 1) of the time that has passed."""
    return np.full(platform.cost.shape, min(1.0, (period / (platform.learners.sum() + 1)) ** -0.25))


LEVELS_APART = (adaptive_estimation, "_MOST_TO_COMPARE", 0)
STEADY = (adaptive, "_CATCH_UP", 1.0)
RESTLESS = (adaptive, "doubt_at_limit", lambda *_: 1.0)
#: For each idea, the attributes to replace in order to take it away.
ABLATIONS: dict[str, list[tuple[Any, str, Any]]] = {
    "Experiments one firm at a time, upward": [(adaptive, "orthogonal_signs", one_at_a_time)],
    "No pooling, nor the two rules that need it": [(adaptive_pooling, "_DRIFT", 1e9), LEVELS_APART, STEADY, RESTLESS],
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
    """Means over a market's learners, ``[markets, checkpoints]``, and the floor at the last checkpoint."""

    loss: Floats
    difference: Floats
    price_error: Floats
    price_error_squared: Floats
    floor: float


def measure(setting: Setting, mechanism: str, checkpoints: Sequence[int] = (500, 10_000)) -> Measured:
    changes = {name: value for name, value in setting.items() if name != "preset"}
    scenario = load_scenario(setting["preset"], **changes, mechanism=mechanism, periods=checkpoints[-1], seed=SEED)
    played = simulate(scenario, np.arange(MARKETS), checkpoints)
    learners, market = [firm.agent == "cdl" for firm in scenario.firms], played.market
    error = played.metrics["base_price"] / market.nash_prices[:, None] - 1
    values = played.metrics["revenue_loss"], played.metrics["revenue_difference"], error, error**2
    noise = noise_sd(scenario, market, np.arange(len(market.cost))) / market.mean_demand(market.nash_prices)
    loss, difference, error, squared = (value[:, :, learners].mean(axis=2) for value in values)
    return Measured(loss, difference, error, squared, float(noise.mean()) / math.sqrt(checkpoints[-1]))


def half_width(values: Floats) -> float:
    """Half of the 95% interval of a mean over markets."""
    return 1.96 * float(values.std(ddof=1)) / math.sqrt(len(values))


def ratio(top: Floats, bottom: Floats) -> str:
    """The ratio of two paired means, with its 95% interval by the delta method."""
    value = top.mean() / bottom.mean()
    return f"{value:.2f} ± {half_width(top - value * bottom) / bottom.mean():.2f}"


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
    periods = (10_000, 100_000, 1_000_000)
    errors = ["Mean price error at 10⁴", "At 10⁶", "Its root mean square"]
    yield ["Market", "Loss at 10⁴", "10⁵", "10⁶", "Slope", "Loss ÷ floor at 10⁶", *errors]
    for name, setting in TABLE_1.items():
        ours = measure(setting, "adaptive", periods)
        loss, error = ours.loss.mean(axis=0), ours.price_error[:, -1]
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
    def losses(**changes: Any) -> Floats:
        return np.array([measure(setting | changes, "adaptive").loss[:, 1].mean() for setting in ABLATED_ON.values()])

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


TABLES: dict[str, Callable[[], Rows]] = {table.__name__: table for table in (paper, elsewhere, rates, ablation, speed)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"Any of {', '.join(TABLES)}. The default is all.")
    parser.add_argument("--markets", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"no table is named {', '.join(sorted(unknown))}. Choose from {', '.join(TABLES)}")
    MARKETS, SEED = arguments.markets, arguments.seed
    for table in arguments.tables or TABLES:
        print(f"\n{table}\n")
        for number, row in enumerate(TABLES[table]()):
            print("| " + " | ".join(row) + " |" + ("" if number else "\n" + "| --- " * len(row) + "|"), flush=True)
