"""`pacing` against the learners that ignore stock, on the presets stock and stock_duopoly.

Its constant was chosen with seeds 1 and 2. Run: python benchmarks/tournament_stock.py [SEED]
"""

import sys

import numpy as np

import cdl_env
from cdl_env.harness.statistics import Estimate
from cdl_env.simulation.play import simulate

LEARNERS = [
    *("pacing", "cdl", "adaptive", "robust", "robust-v2", "lego", "besbes_zeevi", "cvp", "cils", "thompson"),
    *("myopic", "ucb", "exp3", "q_learning", "dqn"),
]


def shown(values: np.ndarray, spec: str) -> str:
    """The mean over markets, and half of its 95% interval."""
    estimate = Estimate.of(values)
    return f"{estimate.mean:{spec}}±{estimate.ci95[1] - estimate.mean:{spec}}"


def alone(agent: str, seed: int) -> np.ndarray:
    """A lone seller's profit per season in each market."""
    scenario = cdl_env.load_scenario("stock", firms=[agent], seed=seed)
    return 50 * simulate(scenario, np.arange(100)).metrics["profit"][:, 0, 0]


def main(seed: int) -> None:
    duopoly = cdl_env.tournament(LEARNERS, suite="stock_duopoly", markets=20, seed=seed, workers=1)
    markets = duopoly.tables["markets"].to_pandas().pivot(index="market", columns="agent", values="profit_per_period")
    pairs = {(pair["agent"], pair["opponent"]): pair["profit_per_period"] for pair in duopoly.summary["pairings"]}
    print("| Agent | Alone | Against the field | Against itself | Against `pacing` | `pacing` against it |")
    print("| --- |" + " --: |" * 5)
    for agent in (line.agent for line in duopoly.leaderboard):
        met = [(agent, agent), (agent, "pacing"), ("pacing", agent)]
        cells = [shown(alone(agent, seed), ".2f"), shown(20 * markets[agent].to_numpy(), ",.0f")]
        print(f"| `{agent}` |", " | ".join(cells + [f"{20 * pairs[pair]['mean']:,.0f}" for pair in met]), "|")
    print("\nstock_optimal alone:", shown(alone("stock_optimal", seed), ".2f"))
    for rival in LEARNERS:
        best = max(LEARNERS, key=lambda agent: pairs[agent, rival]["mean"])
        print(f"Against {rival}, {best} earns the most: {20 * pairs[best, rival]['mean']:,.0f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 7)
