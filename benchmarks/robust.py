"""The tables of docs/findings/robust.md: ``python benchmarks/robust.py [TABLE ...] [--markets N] [--seed S]``.

All line-ups in a row meet the same markets, first prices and shocks. Losses are in percent.
"""

from typing import Any
from unittest import mock

import numpy as np
from mechanism_tables import (
    ARGUMENTS,
    ELSEWHERE,
    MECHANISMS,
    POISSON,
    TABLE_1,
    Rows,
    Setting,
    between,
    crowded,
    duopoly,
    main,
    on,
    play,
    ratio,
    remembering,
    scenario_of,
    shown,
    substitutes,
)

from cdl_env import Demand
from cdl_env.platform import RobustPlatform
from cdl_env.platform.robust import mechanism
from cdl_env.simulation.play import Simulation
from cdl_env.studies.tournament.suites import load_suite
from cdl_env.support.arrays import Floats

VERSIONS = ("robust", "robust-v2")
GOODS = ("coffee", "milk", "cereal", "ice_cream", "soup", "detergent", "pasta", "snacks")


def changing(parameter: str, **change: Any) -> Setting:
    return on("linear", changes=[{"parameter": parameter, **change}])


def season(periods: int) -> Setting:
    return changing("alpha", season={"period": periods, "amplitude": 0.2})


def shop(**changes: Any) -> Setting:
    market = {"price": 10, "units": 100, "elasticity": 2.5, "cost": 8, "diversion": 0.3}
    return duopoly(
        2000,
        demand="exponential",
        **market | {"noise": {"kind": "lognormal", "relative": 0.1}} | changes,
    )


ORDINARY = {
    "`linear`": on("linear"),
    "With `reference`: memory 0.8, gain 1, loss 1": remembering(0.8),
    "Memory 0.95, gain 1, loss 1": remembering(0.95),
    "Memory 0.8, gain 0.5, loss 1.25": remembering(0.8, 0.5, 1.25),
    "With a 20% season of 365 periods in α": season(365),
    "The shop, prices in whole units": shop(price_step=1),
    "The shop, one unit a period, Poisson sales": shop(units=1, noise=POISSON),
    "Close substitutes": substitutes(20),
}
FALL, RISE = (
    changing("alpha", step={"at": 5000, "factor": 0.6}),
    changing("beta", step={"at": 5000, "factor": 1.3}),
)
MOVING = {
    "a 20% season of 150 periods in α": season(150),
    "one of 52 periods": season(52),
    "α falls by 40% halfway": FALL,
    "α walks by 0.003": changing("alpha", walk=0.003),
    "β rises by 30% halfway": RISE,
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


def loss(played: Simulation, firms: Any = slice(None)) -> Floats:
    """Each market's mean revenue loss over these firms, in percent."""
    return 100 * played.metrics["revenue_loss"][:, -1, firms].mean(axis=1)


def gain(played: Simulation, complying: Simulation) -> str:
    """Firm 0's gain in profit, in percent."""
    profit, usual = played.metrics["profit"][:, -1, 0], complying.metrics["profit"][:, -1, 0]
    return shown(100 * (profit - usual) / usual.mean(), "+")


def retail_loss(agent: str) -> Floats:
    """Self-play in the settings of ``retail-v1`` at 1,000 periods, as a mean over its eight goods."""
    settings = load_suite("retail-v1", periods=1000, seed=ARGUMENTS.seed).settings
    played = [
        play(on(each, seed=each.seed), "cdl", firms=[agent] * len(each.firms)) for each in settings
    ]
    return np.mean([loss(each) for each in played], axis=0)


def ordinary() -> Rows:
    yield ["Market", *MECHANISMS]
    for label, setting in ORDINARY.items():
        yield [label, *(shown(loss(play(setting, name))) for name in MECHANISMS)]
    label = f"`retail-v1` at 1,000 periods, where `keep` loses {shown(retail_loss('keep'))}"
    yield [label, *(shown(retail_loss(name)) for name in MECHANISMS)]


def outside() -> Rows:
    yield ["", *MECHANISMS]
    linear = on("linear")
    usual = [play(linear, name) for name in MECHANISMS]
    for rival in ("undercut:step=0.1688", "cils"):
        left = [play(linear, name, firms=[rival, "cdl"]) for name in MECHANISMS]
        yield [f"Gain of a rival that leaves for `{rival}`", *map(gain, left, usual)]
    yield ["Loss beside that `cils`", *(shown(loss(played, [1])) for played in left)]
    for label, setting in (
        MOVING | {"β rises by 40% halfway, and sales do not show it": PIVOT}
    ).items():
        yield [f"Loss: {label}", *(shown(loss(play(setting, name))) for name in MECHANISMS)]


def beside_adaptive(settings: dict[str, Setting], share: float) -> Rows:
    yield ["Market", "adaptive", *VERSIONS, *(f"{name} ÷ adaptive" for name in VERSIONS)]
    ratios = []
    for label, setting in settings.items():
        learners = [firm.agent == "cdl" for firm in scenario_of(setting).firms]
        fewer = min(share, 2 / len(learners))
        theirs, *ours = (
            loss(play(setting, name, fewer), learners) for name in ("adaptive", *VERSIONS)
        )
        ratios.append([each.mean() / theirs.mean() for each in ours])
        yield [
            label,
            *(f"{each.mean():.3f}" for each in (theirs, *ours)),
            *(ratio(each, theirs) for each in ours),
        ]
    yield [
        "Geometric mean",
        "",
        "",
        "",
        *(f"{value:.2f}" for value in np.exp(np.log(ratios).mean(axis=0))),
    ]


def paper() -> Rows:
    return beside_adaptive(TABLE_1, 1.0)


def elsewhere() -> Rows:
    return beside_adaptive(ELSEWHERE | {"linear, 100 firms": crowded(100)}, 0.5)


def rates() -> Rows:
    yield ["Market", "Mechanism", "Loss at T = 10³", "10⁴", "10⁵"]
    for preset in ("linear", "logit", "exponential", "semilog"):
        for name in VERSIONS:
            losses = [
                loss(play(on(preset), name, 0.5, periods=periods))
                for periods in (1_000, 10_000, 100_000)
            ]
            yield [preset, name, *(f"{values.mean():.3f}" for values in losses)]


def today() -> Rows:
    """From given first prices: the retail presets, or a scenario of your own with a ``first_price``."""
    yield ["Start", "Periods", *(f"`{agent}`" for agent in ARGUMENTS.agents)]
    markets = (
        [on(ARGUMENTS.scenario)] if ARGUMENTS.scenario else [on(f"retail_{good}") for good in GOODS]
    )
    for start in ("today's prices", "bad prices, given as today's"):
        for periods in (104, 1000, 10_000):
            losses = [[] for _ in ARGUMENTS.agents]
            for setting in markets:
                scenario, changes = scenario_of(setting), {"periods": periods}
                firms, market = len(scenario.firms), scenario.market
                if start != "today's prices":
                    limits = (
                        np.broadcast_to(limit, firms).tolist()
                        for limit in (market.min_price, market.max_price)
                    )
                    changes["first_price"] = list(map(between, *limits))
                share = min(1.0, 2000 / periods) / len(markets) ** 0.5
                for values, agent in zip(losses, ARGUMENTS.agents, strict=True):
                    values.append(
                        loss(play(setting, "robust", share, firms=[agent] * firms, **changes))
                    )
            yield [start, f"{periods:,}", *(shown(np.concatenate(values)) for values in losses)]


def coordination() -> Rows:
    """The lone firm's rivals post their Nash prices, so it alone learns."""
    yield [
        "Market",
        "Mechanism",
        "A firm alone",
        "Each alone",
        "One platform",
        "`coordinate = true`",
    ]
    markets = {
        "linear": (on("linear"), 2),
        "logit, 10 firms": (on("logit"), 10),
        "linear, season": (season(365), 2),
    }
    for label, (setting, firms) in markets.items():
        for name in MECHANISMS:
            share = min(1.0, 2 / firms)
            lone = play(setting, name, firms=["cdl", *["nash"] * (firms - 1)])
            rest = [play(setting, name, share, firms=[agent] * firms) for agent in ("alone", "cdl")]
            if name in VERSIONS:
                rest.append(play(setting, f"{name}:coordinate=true", share, firms=firms))
            cells = [shown(loss(lone, [0])), *(shown(loss(played)) for played in rest), ""]
            yield [label, name, *cells[:4]]
    bluff, linear = ["free_ride:always=true,intercept_scale=5", "cdl"], on("linear")
    for name in VERSIONS:
        gains = (
            gain(play(linear, n, firms=bluff), play(linear, n))
            for n in (name, f"{name}:coordinate=true")
        )
        yield ["Gain of a bluff on linear", name, "", "", *gains]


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


class TwoPeaks(Demand):
    """Many bargain hunters and a few loyal customers. Profit peaks near a price of 1.5, and higher near 10."""

    def mean(self, prices: Floats) -> Floats:
        return 30 * np.exp(-prices) + 3 * np.exp(-((prices / 14) ** 4))


def peaks() -> Rows:
    """One firm's loss over 2,000 periods."""
    agents = (*MECHANISMS, "cils", "ucb")
    yield ["First price", *(f"`{agent}`" for agent in agents)]
    market = {"demand": TwoPeaks, "max_price": 20, "noise": {"sd": 0.3}}
    for first in (1.5, 10):
        setting = on({"firms": 1, "periods": 2000, "market": market | {"first_price": first}})
        yield [
            str(first),
            *(shown(loss(play(setting, "cdl", 0.25, firms=[agent]))) for agent in agents),
        ]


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
        "season": (season(365), [0, 1]),
        "α falls": (FALL, [0, 1]),
        "β rises": (RISE, [0, 1]),
        "beside `match`": (on("linear", firms=["cdl", "match"]), [0]),
        "cereal": (on("retail_cereal", periods=1000), slice(None)),
        "snacks": (on("retail_snacks", periods=1000), slice(None)),
    }

    def losses(name: Any) -> Floats:
        return np.array(
            [loss(play(setting, name, 0.5), firms).mean() for setting, firms in markets.values()]
        )

    yield ["Change", *markets]
    whole = losses("robust")
    for label, (name, constants) in ABLATIONS.items():
        with mock.patch.object(mechanism, "TUNING", mechanism.TUNING._replace(**constants)):
            yield [label, *(f"{value:.2f}" for value in losses(name) / whole)]


def options() -> Rows:
    """The loss of ``robust-v2`` with one option turned off."""
    names = ("memory", "trend", "whole_steps", "quick_start")
    yield ["Market", "All on", *(f"No `{name}`" for name in names)]
    for label, setting in ORDINARY.items():
        mechanisms = ["robust-v2", *(f"robust-v2:{name}=false" for name in names)]
        yield [label, *(f"{loss(play(setting, name, 0.5)).mean():.3g}" for name in mechanisms)]


if __name__ == "__main__":
    main(
        __doc__,
        (
            ordinary,
            options,
            outside,
            paper,
            rates,
            elsewhere,
            today,
            coordination,
            customers,
            peaks,
            ablation,
        ),
        markets=200,
        scenario=(
            None,
            "For the table today: a scenario with a first_price and fixed price limits.",
        ),
        agents=(
            ("keep", *VERSIONS, "robust:trust=0", "robust-v2:trust=0", "adaptive"),
            "For today.",
        ),
    )
