"""When learning repays its cost: revenue loss in self-play on the retail presets, from first prices that are off.

Firms start alternately above and below their listed prices. Run: python benchmarks/tournament_first_prices.py
"""

import numpy as np

from cdl_env import load_scenario
from cdl_env.simulation.play import simulate
from cdl_env.suites import load_suite

AGENTS = ("keep", "robust", "thompson", "cils")
SHIFTS = (0, 0.05, 0.1, 0.15)


def loss(agent: str, periods: int, shift: float) -> str:
    """The mean over the suite, and half of its 95% interval."""
    losses = []
    for setting in load_suite("retail-v1", periods=periods).settings:
        preset = load_scenario(
            f"retail_{setting.name.rpartition('_')[0]}", periods=periods, seed=setting.seed
        )
        first = [
            price * (1 + shift * (-1) ** seat) for seat, price in enumerate(preset.market.price)
        ]
        scenario = load_scenario(preset, firms=[agent] * len(first), first_price=first)
        losses.append(
            simulate(scenario, np.arange(setting.markets)).metrics["revenue_loss"].mean(axis=(1, 2))
        )
    means = 100 * np.mean(losses, axis=0)
    return f"{means.mean():.2f}±{1.96 * means.std(ddof=1) / np.sqrt(len(means)):.2f}"


if __name__ == "__main__":
    print(
        f"| Periods | First prices moved by | {' | '.join(AGENTS)} |\n|"
        + " --: |" * (2 + len(AGENTS))
    )
    for periods in (104, 1000):
        for shift in SHIFTS:
            print(
                f"| {periods:,} | {shift:.0%} | {' | '.join(loss(agent, periods, shift) for agent in AGENTS)} |"
            )
