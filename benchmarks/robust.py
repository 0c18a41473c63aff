"""The tables of docs/findings/robust.md, and more.

    python benchmarks/robust.py [TABLE ...] [--markets N] [--seed S]

All line-ups in a row meet the same markets, first prices and shocks. Losses are in percent.
"""

from pathlib import Path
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
    half_width,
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
from cdl_env.report.plots import GREY, house_style, legend_below
from cdl_env.simulation.play import Simulation
from cdl_env.suites import load_suite
from cdl_env.support.arrays import Floats

IMAGE = Path(__file__).parents[1] / "docs/images/correlated.png"
VERSIONS = ("robust", "robust-v2")
GOODS = ("coffee", "milk", "cereal", "ice_cream", "soup", "detergent", "pasta", "snacks")


def changing(parameter: str, **change: Any) -> Setting:
    return on("linear", changes=[{"parameter": parameter, **change}])


def season(periods: int) -> Setting:
    return changing("alpha", season={"period": periods, "amplitude": 0.2})


def shop(**changes: Any) -> Setting:
    market = {"price": 10, "units": 100, "elasticity": 2.5, "cost": 8, "diversion": 0.3}
    market["noise"] = {"kind": "lognormal", "relative": 0.1}
    return duopoly(2000, demand="exponential", **market | changes)


def with_features(preset: str, parameter: str) -> Setting:
    """Three standard normal features, of which the first moves this parameter."""
    change = {"parameter": parameter, "feature": {"name": "first", "effect": 0.25}}
    features = {name: {"normal": 1} for name in ("first", "second", "third")}
    return on(preset, features=features, changes=[change])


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
FALL = changing("alpha", step={"at": 5000, "factor": 0.6})
RISE = changing("beta", step={"at": 5000, "factor": 1.3})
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
WAVE = np.sin(2 * np.pi * np.arange(200) / 200)
FEATURES = {
    "α of `linear`": with_features("linear", "alpha"),
    "β of `exponential`": with_features("exponential", "beta"),
    "The size of `exponential`": with_features("exponential", "size"),
    "Nothing, on `linear`": on("linear", features=with_features("linear", "alpha")["features"]),
    # The factor exp(feature) is 1 + 0.15 sin(2πt / 200).
    "α of `linear`, as a 15% season of 200 periods": on(
        "linear",
        features={"wave": {"values": np.log1p(0.15 * WAVE).tolist()}},
        changes=[{"parameter": "alpha", "feature": {"name": "wave", "effect": 1}}],
    ),
}


def loss(played: Simulation, firms: Any = slice(None)) -> Floats:
    """Each market's mean revenue loss over these firms, in percent."""
    return 100 * played.metrics["revenue_loss"][:, -1, firms].mean(axis=1)


def gain(played: Simulation, complying: Simulation) -> str:
    """Firm 0's gain in profit, in percent."""
    profit = played.metrics["profit"][:, -1, 0]
    usual = complying.metrics["profit"][:, -1, 0]
    return shown(100 * (profit - usual) / usual.mean(), "+")


def retail_loss(agent: str) -> Floats:
    """Self-play in ``retail-v1`` at 1,000 periods, as a mean over its eight goods."""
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
    moving = MOVING | {"β rises by 40% halfway, and sales do not show it": PIVOT}
    for label, setting in moving.items():
        yield [f"Loss: {label}", *(shown(loss(play(setting, name))) for name in MECHANISMS)]


def features() -> Rows:
    yield ["The feature acts on", "`ignore_features=true`", "`robust-v2`", "Its worst firm"]
    for label, setting in FEATURES.items():
        ignoring = play(setting, "robust-v2:ignore_features=true")
        using = play(setting, "robust-v2")
        worst = 100 * using.metrics["revenue_loss"][:, -1].max()
        yield [label, shown(loss(ignoring)), shown(loss(using)), f"{worst:.2f}"]


def owners() -> Rows:
    yield ["Mechanism", "Loss on the preset `owners`", "Its worst owner"]
    for name in MECHANISMS:
        played = play(on("owners"), name)
        worst = 100 * played.metrics["revenue_loss"][:, -1].max()
        yield [name, shown(loss(played)), f"{worst:.2f}"]


def correlated() -> Rows:
    """Final prices under ``correlated``, with sales 1 − p + q / 2. It draws the docs' figure."""
    setting = on("linear", alpha=1, beta=1, gamma=0.5, max_price=2, noise={"sd": 0.02})
    rhos = np.linspace(-1, 1, 9)
    means = []
    yield ["ρ", "Price", "Formula"]
    for rho in rhos:
        played = play(setting, f"correlated:rho={rho}", periods=3000)
        prices = played.metrics["base_price"][:, -1].mean(axis=1)
        means.append(prices.mean())
        measured = f"{prices.mean():.3f} ± {half_width(prices):.3f}"
        yield [f"{rho:g}", measured, f"{limit_price(rho):.3f}"]
    draw_correlated(rhos, means)


def limit_price(rho: Any) -> Any:
    return 1 / (2 - 0.5 * (1 + rho))


def draw_correlated(rhos: Floats, prices: list[float]) -> None:
    from matplotlib.figure import Figure

    with house_style():
        figure = Figure(figsize=(6.4, 3.8), layout="constrained")
        axes = figure.subplots()
        for name, rho in (("Nash", 0), ("Monopoly", 1)):
            axes.axhline(limit_price(rho), color=GREY, linestyle=":")
            axes.text(-1, limit_price(rho) - 0.012, name, color=GREY, va="top")
        fine = np.linspace(-1, 1, 101)
        axes.plot(fine, limit_price(fine), label="a / (2b − g(1 + ρ))")
        axes.plot(rhos, prices, "o", label="Simulated")
        axes.set(xlabel="Correlation of the firms' experiments, ρ", ylabel="Final price")
        legend_below(axes)
        figure.savefig(IMAGE, dpi=110)


def beside_adaptive(settings: dict[str, Setting], share: float) -> Rows:
    yield ["Market", "adaptive", *VERSIONS, *(f"{name} ÷ adaptive" for name in VERSIONS)]
    ratios = []
    for label, setting in settings.items():
        learners = [firm.agent == "cdl" for firm in scenario_of(setting).firms]
        fewer = min(share, 2 / len(learners))
        theirs = loss(play(setting, "adaptive", fewer), learners)
        ours = [loss(play(setting, name, fewer), learners) for name in VERSIONS]
        ratios.append([each.mean() / theirs.mean() for each in ours])
        means = [f"{each.mean():.3f}" for each in (theirs, *ours)]
        yield [label, *means, *(ratio(each, theirs) for each in ours)]
    geometric = np.exp(np.log(ratios).mean(axis=0))
    yield ["Geometric mean", "", "", "", *(f"{value:.2f}" for value in geometric)]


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
    """From given first prices: the retail presets, or your own scenario with a ``first_price``."""
    yield ["Start", "Periods", *(f"`{agent}`" for agent in ARGUMENTS.agents)]
    names = [ARGUMENTS.scenario] if ARGUMENTS.scenario else [f"retail_{good}" for good in GOODS]
    starts = {
        "today's prices": [on(name) for name in names],
        "bad prices, given as today's": [from_random_prices(name) for name in names],
    }
    for start, settings in starts.items():
        for periods in (104, 1000, 10_000):
            losses = [self_play(settings, agent, periods) for agent in ARGUMENTS.agents]
            yield [start, f"{periods:,}", *map(shown, losses)]


def from_random_prices(name: str) -> Setting:
    scenario = scenario_of(on(name))
    lows = np.broadcast_to(scenario.market.min_price, len(scenario.firms)).tolist()
    highs = np.broadcast_to(scenario.market.max_price, len(scenario.firms)).tolist()
    return on(name, first_price=list(map(between, lows, highs)))


def self_play(settings: list[Setting], agent: str, periods: int) -> Floats:
    """The losses in all the settings' markets, with this agent in every seat."""
    share = min(1.0, 2000 / periods) / len(settings) ** 0.5
    losses = []
    for setting in settings:
        firms = [agent] * len(scenario_of(setting).firms)
        losses.append(loss(play(setting, "robust", share, firms=firms, periods=periods)))
    return np.concatenate(losses)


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
    bluffing = ["free_ride:always=true,intercept_scale=5", "cdl"]
    linear = on("linear")
    for version in VERSIONS:
        names = version, f"{version}:coordinate=true"
        gains = [gain(play(linear, name, firms=bluffing), play(linear, name)) for name in names]
        yield ["Gain of a bluff on linear", version, "", "", *gains]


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
    """Many bargain hunters and a few loyal customers. Profit peaks near 1.5, and higher near 10."""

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
    """The loss of ``robust`` with one idea taken away, over the loss with all of them.

    Nothing is tuned again. Forgetting is insurance: it costs much under a season in α, where the
    slope never changes, and repays that when the slope does. Short stages follow moving demand
    better, and take longer to simulate.
    """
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
            features,
            owners,
            correlated,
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
