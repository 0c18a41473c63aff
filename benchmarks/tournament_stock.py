"""`pacing` against the learners that ignore stock, on the presets stock and stock_duopoly.

Its constant was chosen with seeds 1 and 2. Run: python benchmarks/tournament_stock.py [SEED]
"""

import sys

import numpy as np

import cdl_env
from cdl_env.harness.statistics import Estimate
from cdl_env.simulation.play import simulate

LEARNERS = [
    *(
        "pacing",
        "cdl",
        "adaptive",
        "robust",
        "robust-v2",
        "lego",
        "besbes_zeevi",
        "cvp",
        "cils",
        "thompson",
    ),
    *("myopic", "ucb", "exp3", "q_learning", "dqn"),
]


def shown(values: np.ndarray, spec: str) -> str:
    """The mean over markets, and half of its 95% interval."""
    estimate = Estimate.of(values)
    return f"{estimate.mean:{spec}}±{estimate.ci95[1] - estimate.mean:{spec}}"


def season_profit(preset: str, firms: list[str], markets: int, seed: int) -> np.ndarray:
    """The first firm's profit per season in each market."""
    scenario = cdl_env.load_scenario(preset, firms=firms, seed=seed)
    return (
        scenario.market.stock.season
        * simulate(scenario, np.arange(markets)).metrics["profit"][:, 0, 0]
    )


def main(seed: int) -> None:
    duopoly = cdl_env.tournament(LEARNERS, suite="stock_duopoly", markets=20, seed=seed, workers=1)
    markets = (
        duopoly.tables["markets"]
        .to_pandas()
        .pivot(index="market", columns="agent", values="profit_per_period")
    )
    pairs = {
        (pair["agent"], pair["opponent"]): pair["profit_per_period"]
        for pair in duopoly.summary["pairings"]
    }
    print(
        "| Agent | Alone | Against the field | `stock_optimal` | Itself | `pacing` | `pacing` against it |"
    )
    print("| --- |" + " --: |" * 6)
    for agent in (line.agent for line in duopoly.leaderboard):
        cells = [
            shown(season_profit("stock", [agent], 100, seed), ".2f"),
            shown(20 * markets[agent].to_numpy(), ",.0f"),
            shown(season_profit("stock_duopoly", [agent, "stock_optimal"], 20, seed), ",.0f"),
            *(
                f"{20 * pairs[pair]['mean']:,.0f}"
                for pair in [(agent, agent), (agent, "pacing"), ("pacing", agent)]
            ),
        ]
        print(f"| `{agent}` |", " | ".join(cells), "|")
    print(
        "\nstock_optimal alone:", shown(season_profit("stock", ["stock_optimal"], 100, seed), ".2f")
    )
    for rival in LEARNERS:
        best = max(LEARNERS, key=lambda agent: pairs[agent, rival]["mean"])
        print(f"Against {rival}, {best} earns the most: {20 * pairs[best, rival]['mean']:,.0f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 7)
