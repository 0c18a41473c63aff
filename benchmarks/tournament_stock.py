"""`pacing` against the learners that ignore stock, on the presets stock and stock_duopoly.

Its constant was chosen with seeds 1 and 2. Run: python benchmarks/tournament_stock.py [SEED]

The table gives profit per season over 2,000 periods, which include all learning. `pacing` takes its
rival's price as given, so it is not the best answer to every rival: a firm can gain by pricing high
and letting its rival sell out, which `pacing` does not try.
"""

import sys

import numpy as np

import cdl_env
from cdl_env.harness.statistics import Estimate
from cdl_env.simulation.play import simulate

LEARNERS = """pacing cdl adaptive robust robust-v2 lego besbes_zeevi cvp cils thompson myopic ucb
    exp3 q_learning dqn"""
HEADINGS = (
    "Alone",
    "Against the field",
    "`stock_optimal`",
    "Itself",
    "`pacing`",
    "`pacing` against it",
)
DUOPOLY_SEASON = 20


def shown(values: np.ndarray, spec: str) -> str:
    """The mean over markets, and half of its 95% interval."""
    estimate = Estimate.of(values)
    _, high = estimate.ci95
    return f"{estimate.mean:{spec}}±{high - estimate.mean:{spec}}"


def season_profit(preset: str, firms: list[str], markets: int, seed: int) -> np.ndarray:
    """The first firm's profit per season in each market."""
    scenario = cdl_env.load_scenario(preset, firms=firms, seed=seed)
    played = simulate(scenario, np.arange(markets))
    return scenario.market.stock.season * played.metrics["profit"][:, -1, 0]


def main(seed: int) -> None:
    learners = LEARNERS.split()
    duopoly = cdl_env.tournament(learners, suite="stock_duopoly", markets=20, seed=seed, workers=1)
    rows = duopoly.tables["markets"].to_pandas()
    per_period = rows.pivot(index="market", columns="agent", values="profit_per_period")
    earned = {
        (pair["agent"], pair["opponent"]): DUOPOLY_SEASON * pair["profit_per_period"]["mean"]
        for pair in duopoly.summary["pairings"]
    }

    print("| Agent |", " | ".join(HEADINGS), "|")
    print("| --- |" + " --: |" * len(HEADINGS))
    for agent in (line.agent for line in duopoly.leaderboard):
        cells = [
            shown(season_profit("stock", [agent], 100, seed), ".2f"),
            shown(DUOPOLY_SEASON * per_period[agent].to_numpy(), ",.0f"),
            shown(season_profit("stock_duopoly", [agent, "stock_optimal"], 20, seed), ",.0f"),
            f"{earned[agent, agent]:,.0f}",
            f"{earned[agent, 'pacing']:,.0f}",
            f"{earned['pacing', agent]:,.0f}",
        ]
        print(f"| `{agent}` |", " | ".join(cells), "|")

    optimum = season_profit("stock", ["stock_optimal"], 100, seed)
    print("\nstock_optimal alone:", shown(optimum, ".2f"))
    for rival in learners:
        best = max(learners, key=lambda agent: earned[agent, rival])
        print(f"Against {rival}, {best} earns the most: {earned[best, rival]:,.0f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 7)
