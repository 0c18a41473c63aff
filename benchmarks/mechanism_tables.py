"""What the benchmarks of mechanisms share: markets, a way to play them, and a command line."""

import argparse
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from cdl_env import MarketWarning, Scenario, load_scenario
from cdl_env.simulation.play import Simulation, simulate
from cdl_env.support.arrays import Floats

Setting = dict[str, Any]
Rows = Iterator[list[str]]

MECHANISMS = ("cdl", "adaptive", "robust", "robust-v2")
#: The command line's arguments, once ``main`` has read them.
ARGUMENTS = argparse.Namespace()


def between(low: float, high: float) -> dict[str, list[float]]:
    return {"uniform": [low, high]}


def on(preset: Any, **changes: Any) -> Setting:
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


def remembering(memory: float, gain: float = 1, loss: float = 1) -> Setting:
    """The preset ``linear``, with customers who remember prices."""
    return on("linear", reference={"memory": memory, "gain": gain, "loss": loss})


def duopoly(periods: int, **market: Any) -> Setting:
    return on({"firms": 2, "periods": periods, "market": market})


def substitutes(beta: float, **changes: Any) -> Setting:
    """A logit duopoly whose Nash margin is about 2 / ``beta``, on a cost of 1."""
    market = {
        "alpha": 2 * beta,
        "beta": beta,
        "cost": 1,
        "min_price": 1,
        "max_price": 3,
        "noise": {"relative": 0.1},
    }
    return duopoly(2000, demand="logit", **market, **changes)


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
    "logit, 3 unequal firms": on(
        "logit", firms=3, alpha=[2, 5, 9], beta=[0.5, 1, 2], cost=[0, 1, 2], max_price=8
    ),
    "linear, Poisson": on("linear", noise=POISSON),
    "logit, Poisson": on("logit", noise=POISSON),
    "exponential, Poisson, a sale in 50 periods": on(
        "exponential", alpha=between(-3.6, -3.2), noise=POISSON
    ),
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


def scenario_of(setting: Setting, **more: Any) -> Scenario:
    changes = {"seed": ARGUMENTS.seed} | setting | more
    return load_scenario(changes.pop("preset"), **changes)


def play(setting: Setting, mechanism: Any, share: float = 1.0, **more: Any) -> Simulation:
    """``share`` is that of the usual number of markets."""
    markets = max(round(share * ARGUMENTS.markets), 2)
    return simulate(scenario_of(setting, mechanism=mechanism, **more), np.arange(markets))


def half_width(values: Floats) -> float:
    """Half of the 95% interval of a mean over markets."""
    return 1.96 * float(values.std(ddof=1)) / math.sqrt(len(values))


def ratio(top: Floats, bottom: Floats) -> str:
    """The ratio of two paired means, with its 95% interval by the delta method."""
    value = top.mean() / bottom.mean()
    return f"{value:.2f} ± {half_width(top - value * bottom) / bottom.mean():.2f}"


def shown(values: Floats, sign: str = "") -> str:
    """A mean over markets, with its 95% interval."""
    digits = int(np.clip(1 - np.floor(np.log10(half_width(values) + 1e-9)), 1, 3))
    return f"{values.mean():{sign}.{digits}f} ± {half_width(values):.{digits}f}".replace("-", "−")


def main(
    description: str, tables: Sequence[Callable[[], Rows]], markets: int, **options: tuple[Any, str]
) -> None:
    """Print the tables that the command line names, as Markdown.

    Each of ``options`` is a further flag, given as its default and its help text.
    """
    known = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "tables", nargs="*", metavar="TABLE", help=f"Any of {', '.join(known)}. The default is all."
    )
    parser.add_argument("--markets", type=int, default=markets)
    parser.add_argument("--seed", type=int, default=0)
    for name, (default, text) in options.items():
        nargs = "+" if isinstance(default, tuple) else None
        parser.add_argument(f"--{name}", default=default, help=text, nargs=nargs)
    parser.parse_args(namespace=ARGUMENTS)
    if unknown := set(ARGUMENTS.tables) - set(known):
        parser.error(
            f"no table is named {', '.join(sorted(unknown))}. Choose from {', '.join(known)}"
        )
    warnings.simplefilter("ignore", MarketWarning)
    for name in ARGUMENTS.tables or known:
        print(f"\n{name}\n")
        for number, row in enumerate(known[name]()):
            print("| " + " | ".join(row) + " |", flush=True)
            if number == 0:
                print("| --- " * len(row) + "|")
