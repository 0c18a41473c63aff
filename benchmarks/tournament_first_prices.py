"""When learning repays its cost: revenue loss in self-play on the retail presets.

Firms start alternately above and below their listed prices.
Run: python benchmarks/tournament_first_prices.py
"""

import numpy as np

from cdl_env import load_scenario, load_suite
from cdl_env.simulation.play import simulate

AGENTS = ("keep", "robust", "thompson", "cils")
SHIFTS = (0, 0.05, 0.1, 0.15)


def loss(agent: str, periods: int, shift: float) -> str:
    """The mean over the suite, and half of its 95% interval."""
    suite = load_suite("retail-v1", periods=periods)
    losses = []
    for setting in suite.settings:
        good = suite.capabilities[setting.name]
        preset = load_scenario(f"retail_{good}", periods=periods, seed=setting.seed)
        listed = np.array(preset.market.price)
        signs = (-1) ** np.arange(len(listed))
        first = listed * (1 + shift * signs)
        scenario = load_scenario(preset, firms=[agent] * len(first), first_price=first)
        played = simulate(scenario, np.arange(setting.markets))
        losses.append(played.metrics["revenue_loss"].mean(axis=(1, 2)))
    means = 100 * np.mean(losses, axis=0)
    return f"{means.mean():.2f}±{1.96 * means.std(ddof=1) / np.sqrt(len(means)):.2f}"


if __name__ == "__main__":
    print(f"| Periods | First prices moved by | {' | '.join(AGENTS)} |")
    print("|" + " --: |" * (2 + len(AGENTS)))
    for periods in (104, 1000):
        for shift in SHIFTS:
            cells = [loss(agent, periods, shift) for agent in AGENTS]
            print(f"| {periods:,} | {shift:.0%} | {' | '.join(cells)} |")
