"""Where two learners' prices end when one feature moves both firms' demand.

Sales are 2.5 + x − p + 0.6 q, where p is the firm's price, q its rival's, and x is uniform on
±0.5. The mean Nash price is 1.786, and the mean monopoly price 3.125. Each learner plays its like
three ways: both see x, neither does, and, as a control, x has no effect. A learner that leaves q
out of its model takes any part of q that moves with p for a weaker slope of its own, so it prices
too high. The three columns show how much of that is due to the feature.
"""

import numpy as np

import cdl_env
from cdl_env.simulation.play import simulate

MARKETS = 100
PERIODS = 10_000
SCORED = 2_000  # the last periods
LEARNERS = ["myopic", "cils", "thompson", "rps"]
AGENTS = [*LEARNERS, *(f"{name}:ignore_rivals=true" for name in LEARNERS), "robust-v2"]
#: The feature's effect, and the seats that see it.
CASES = {"Both see it": (1, [0, 1]), "Neither sees it": (1, []), "It has no effect": (0, [])}


def final_price(agent: str, effect: float, seen_by: list[int]) -> cdl_env.Estimate:
    """The two firms' mean price in the last periods."""
    moves = {"name": "x", "effect": effect, "add": True}
    market = {
        "alpha": 2.5,
        "beta": 1,
        "gamma": 0.6,
        "max_price": 4,
        "noise": {"sd": 0.2},
        "features": {"x": {"uniform": [-0.5, 0.5], "seen_by": seen_by}},
        "changes": [{"parameter": "alpha", "feature": moves}],
    }
    scenario = cdl_env.load_scenario({"firms": [agent] * 2, "periods": PERIODS, "market": market})
    checkpoints = np.array([PERIODS - SCORED, PERIODS])
    means = simulate(scenario, np.arange(MARKETS), list(checkpoints)).metrics["mean_price"]
    before, in_all = (means.mean(axis=2) * checkpoints).T
    return cdl_env.Estimate.of((in_all - before) / SCORED)


def main() -> None:
    """Print the table, with the half-widths of 95% intervals."""
    print(f"| Both firms | {' | '.join(CASES)} |")
    print("| --- |" + " --: |" * len(CASES))
    for agent in AGENTS:
        prices = [final_price(agent, *case) for case in CASES.values()]
        cells = [f"{price.mean:.2f} ± {price.ci95[1] - price.mean:.2f}" for price in prices]
        print(f"| `{agent}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
