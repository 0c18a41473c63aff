"""The tables of docs/findings/robust.md: ``python benchmarks/robust.py [TABLE ...] [--markets N] [--seed S]``.

All line-ups in a row meet the same markets, first prices and shocks. Losses are in percent.
"""

import argparse
from typing import Any
from unittest import mock

import numpy as np
from mechanism_tables import (
    ELSEWHERE,
    TABLE_1,
    Rows,
    Setting,
    between,
    crowded,
    half_width,
    on,
    print_tables,
    ratio,
    read_arguments,
)

from cdl_env.platform import RobustPlatform
from cdl_env.platform.robust import mechanism
from cdl_env.scenario import load_scenario
from cdl_env.simulation.play import Simulation, simulate
from cdl_env.support.arrays import Floats

MECHANISMS = ("cdl", "adaptive", "robust")
GOODS = ("coffee", "milk", "cereal", "ice_cream", "soup", "detergent", "pasta", "snacks")


def changing(preset: str, parameter: str, **change: Any) -> Setting:
    return on(preset, changes=[{"parameter": parameter, **change}])


SEASON = changing("linear", "alpha", season={"period": 365, "amplitude": 0.2})
FALL = changing("linear", "alpha", step={"at": 5000, "factor": 0.6})
MOVING = {
    "a 20% season of 365 periods in α": SEASON,
    "α falls by 40% halfway": FALL,
    "α walks by 0.003": changing("linear", "alpha", walk=0.003),
    "β rises by 30% halfway": changing("linear", "beta", step={"at": 5000, "factor": 1.3}),
    "a 20% season of 52 periods in α": changing("linear", "alpha", season={"period": 52, "amplitude": 0.2}),
}
# Demand at the old Nash prices stays as it was.
PIVOT = on(
    "linear",
    alpha=4,
    beta=0.85,
    gamma=0.65,
    changes=[
        {"parameter": "beta", "step": {"at": 5000, "factor": 1.4}},
        {"parameter": "alpha", "step": {"at": 5000, "factor": 1 + 0.4 * 0.85 / 1.05}},
    ],
)


def play(setting: Setting, mechanism: Any = "robust", share: float = 1.0, **more: Any) -> Simulation:
    """``share`` is that of the usual number of markets."""
    changes = {name: value for name, value in setting.items() if name != "preset"} | more
    scenario = load_scenario(setting["preset"], **changes, mechanism=mechanism, seed=ARGUMENTS.seed)
    return simulate(scenario, np.arange(max(round(share * ARGUMENTS.markets), 2)))


def loss(played: Simulation, firms: Any = slice(None)) -> Floats:
    """Each market's mean revenue loss over these firms, in percent."""
    return 100 * played.metrics["revenue_loss"][:, -1, firms].mean(axis=1)


def shown(values: Floats, sign: str = "") -> str:
    digits = int(np.clip(1 - np.floor(np.log10(half_width(values) + 1e-9)), 1, 3))
    return f"{values.mean():{sign}.{digits}f} ± {half_width(values):.{digits}f}".replace("-", "−")


def gain(played: Simulation, complying: Simulation) -> str:
    """Firm 0's gain in profit, in percent."""
    profit, usual = played.metrics["profit"][:, -1, 0], complying.metrics["profit"][:, -1, 0]
    return shown(100 * (profit - usual) / usual.mean(), "+")


def outside() -> Rows:
    yield ["", "CDL", "Adaptive", "Robust"]
    linear = on("linear")
    usual = [play(linear, name) for name in MECHANISMS]
    for rival in ("undercut:step=0.1688", "cils"):
        left = [play(linear, name, firms=[rival, "cdl"]) for name in MECHANISMS]
        yield [f"Gain of a rival that leaves for `{rival}`", *map(gain, left, usual)]
    yield ["Loss beside that `cils`", *(shown(loss(played, [1])) for played in left)]
    for label, setting in (MOVING | {"β rises by 40% halfway, and sales do not show it": PIVOT}).items():
        yield [f"Loss: {label}", *(shown(loss(play(setting, name))) for name in MECHANISMS)]
    yield ["Loss in the paper's world", *(shown(loss(played)) for played in usual)]


def beside_adaptive(setting: Setting, share: float = 1.0) -> tuple[list[str], float]:
    learners = [firm == "cdl" for firm in firms] if isinstance(firms := setting.get("firms"), list) else slice(None)
    if setting["preset"] == "modified_cdl":
        learners = [firm.agent == "cdl" for firm in load_scenario("modified_cdl").firms]
    ours, theirs = (loss(play(setting, name, share), learners) for name in ("robust", "adaptive"))
    return [f"{ours.mean():.3f}", f"{theirs.mean():.3f}", ratio(ours, theirs)], ours.mean() / theirs.mean()


def paper() -> Rows:
    yield ["Market", "Loss", "Adaptive's", "Ratio"]
    ratios = []
    for name, setting in TABLE_1.items():
        cells, value = beside_adaptive(setting)
        ratios.append(value)
        yield [name, *cells]
    yield ["Geometric mean", "", "", f"{np.exp(np.log(ratios).mean()):.2f}"]


def rates() -> Rows:
    periods = (1_000, 10_000, 100_000)
    yield ["Market", "Loss at T = 10³", "10⁴", "10⁵", "Slope"]
    for preset in ("linear", "logit", "exponential", "semilog"):
        losses = [loss(play(on(preset), share=0.5, periods=horizon)).mean() for horizon in periods]
        slope = np.polyfit(np.log(periods), np.log(losses), 1)[0]
        yield [preset, *(f"{value:.3f}" for value in losses), f"{slope:.2f}".replace("-", "−")]


def elsewhere() -> Rows:
    yield ["Market", "Loss", "Adaptive's", "Ratio"]
    for name, setting in (ELSEWHERE | {"linear, 100 firms": crowded(100)}).items():
        firms = setting.get("firms")
        yield [name, *beside_adaptive(setting, min(0.5, 2 / firms) if isinstance(firms, int) else 0.5)[0]]


def today() -> Rows:
    """From given first prices: the retail presets, or a scenario of your own with a ``first_price``."""
    agents = ("keep", "robust", "robust:trust=0", "adaptive", "thompson")
    yield ["Start", "Periods", *(f"`{agent}`" for agent in agents)]
    markets = [on(ARGUMENTS.scenario)] if ARGUMENTS.scenario else [on(f"retail_{good}") for good in GOODS]
    scenarios = [load_scenario(setting["preset"]) for setting in markets]
    for start in ("today's prices", "bad prices, given as today's"):
        for periods in (104, 1000, 10_000):
            losses = [[] for _ in agents]
            for setting, scenario in zip(markets, scenarios, strict=True):
                firms, changes = len(scenario.firms), {"periods": periods}
                if start != "today's prices":
                    limits = (
                        np.broadcast_to(limit, firms)
                        for limit in (scenario.market.min_price, scenario.market.max_price)
                    )
                    changes["first_price"] = [
                        between(float(low), float(high)) for low, high in zip(*limits, strict=True)
                    ]
                share = min(1.0, 2000 / periods) / len(markets) ** 0.5
                for values, agent in zip(losses, agents, strict=True):
                    values.append(loss(play(setting, share=share, firms=[agent] * firms, **changes)))
            yield [start, f"{periods:,}", *(shown(np.concatenate(values)) for values in losses)]


def coordination() -> Rows:
    """The lone firm's rivals post their Nash prices, so it alone learns."""
    yield ["Market", "Mechanism", "A firm alone", "Each alone", "One platform", "`coordinate = true`"]
    markets = {"linear": (on("linear"), 2), "logit, 10 firms": (on("logit"), 10), "linear, season": (SEASON, 2)}
    for label, (setting, firms) in markets.items():
        for name in MECHANISMS:
            share = min(1.0, 2 / firms)
            lone = play(setting, name, firms=["cdl", *["nash"] * (firms - 1)])
            rest = [play(setting, name, share, firms=[agent] * firms) for agent in ("alone", "cdl")]
            if name == "robust":
                rest.append(play(setting, "robust:coordinate=true", share, firms=firms))
            cells = [shown(loss(lone, [0])), *(shown(loss(played)) for played in rest), ""]
            yield [label, name, *cells[:4]]
    bluff = ["free_ride:always=true,intercept_scale=5", "cdl"]
    gains = (
        gain(play(on("linear"), n, firms=bluff), play(on("linear"), n)) for n in ("robust", "robust:coordinate=true")
    )
    yield ["Gain of a bluff on linear", "robust", "", "", *gains]


def customers() -> Rows:
    yield ["Line-up", "Mechanism", "Prices over Nash", "Change in consumer surplus"]
    lineups = {
        "Both comply": ["cdl", "cdl"],
        "Each alone": ["alone", "alone"],
        "One leaves for `cils`": ["cils", "cdl"],
    }
    for label, firms in lineups.items():
        for name in MECHANISMS:
            played = play(on("linear"), name, firms=firms)
            prices = (played.metrics["mean_price"][:, -1] / played.nash_prices - 1).mean(axis=1)
            surplus = played.market_metrics["consumer_surplus_change"][:, -1]
            yield [label, name, shown(100 * prices, "+"), shown(100 * surplus, "+")]


class NoHorizon(RobustPlatform):
    def __init__(self, *market: Any) -> None:
        self.horizon = None
        super().__init__(*market)


#: For each idea, the mechanism and the constants that take it away.
ABLATIONS: dict[str, tuple[Any, dict[str, float]]] = {
    "No prior on the first price": ("robust:trust=0", {}),
    "Rivals' prices not fitted": ("robust", {"cross": 0.0, "cross_error": 1e-9}),
    "The level never jumps": ("robust", {"jump": 1e9}),
    "Slopes never forgotten": ("robust", {"drift": 0.0}),
    "Slopes not carried over with demand": ("robust", {"power": 0.0, "power_error": 1e-9}),
    "The power not learnt": ("robust", {"power_error": 1e-9}),
    "Outlying stages at full weight": ("robust", {"outlying": 1e9}),
    "Experiments ignore forgetting": ("robust", {"least_lifetime": 1e12}),
    "No horizon": (NoHorizon, {}),
    "`stage_length = 8`": ("robust:stage_length=8", {}),
    "`stage_length = 128`": ("robust:stage_length=128", {}),
}


def ablation() -> Rows:
    markets = {
        "linear": (on("linear"), [0, 1]),
        "exponential": (on("exponential"), [0, 1]),
        "semilog": (on("semilog"), [0, 1]),
        "season": (SEASON, [0, 1]),
        "α falls": (FALL, [0, 1]),
        "β rises": (MOVING["β rises by 30% halfway"], [0, 1]),
        "beside `match`": (on("linear", firms=["cdl", "match"]), [0]),
        "cereal": (on("retail_cereal", periods=1000), slice(None)),
        "snacks": (on("retail_snacks", periods=1000), slice(None)),
    }

    def losses(name: Any) -> Floats:
        return np.array([loss(play(setting, name, 0.5), firms).mean() for setting, firms in markets.values()])

    yield ["Change", *markets]
    whole = losses("robust")
    for label, (name, constants) in ABLATIONS.items():
        with mock.patch.object(mechanism, "TUNING", mechanism.TUNING._replace(**constants)):
            yield [label, *(f"{value:.2f}" for value in losses(name) / whole)]


if __name__ == "__main__":
    own = argparse.ArgumentParser(add_help=False)
    own.add_argument("--scenario", help="For the table today: a scenario with a first_price and fixed price limits.")
    tables = outside, paper, rates, elsewhere, today, coordination, customers, ablation
    ARGUMENTS = read_arguments(__doc__, tables, own, markets=200)
    print_tables(ARGUMENTS)
